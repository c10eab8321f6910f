"""What the reports say of each estimator."""

from collections.abc import Callable
from typing import NamedTuple

from robustggm.report._figures import Figures
from robustggm.report._tables import Facts, yes_or_no


class Method(NamedTuple):
    """Its title, its own lines of the first table, and its own notes."""

    title: str
    facts: Callable[[Figures], Facts]
    remarks: tuple[str, ...] = ()


def _trimmed(f: Figures) -> Facts:
    start = f.own["start"] if isinstance(f.own["start"], str) else "given"
    solver = [("Solver, start", f"{f.own['method']}, {start}")] * f.chooses_rows
    return [("Rows kept (h)", f"{f.h} ({f.h / f.nobs:.0%})"), *solver]


def _reweighted(f: Figures) -> Facts:
    return [("Rows kept (no outliers)", f.h), ("Consistency factor", f"{f.own['factor']:.4f}")]


def _student(f: Figures) -> Facts:
    return [("Degrees of freedom", f"{f.own['df']:g}")]


def _power(f: Figures) -> Facts:
    return [("Beta", f"{f.own['beta']:g}"), ("Refit on the graph", yes_or_no(f.own["refit"]))]


_T = "The matrices are the t distribution's scatter and its inverse."
_T_STAR = "The matrices are the latent Gaussian's. The log-likelihood is a variational bound."
_POWER = (
    "This objective is our own derivation, unverified against Sun & Li (2012). The "
    "log-likelihood is the weighted Gaussian one."
)
METHODS = {
    "trimmed": Method("Trimmed Graphical Lasso", _trimmed),
    "plain": Method("Graphical Lasso", _trimmed),
    "reweighted": Method("Reweighted Graphical Lasso", _reweighted),
    "t": Method("t-Lasso", _student, (_T,)),
    "t*": Method("t*-Lasso", _student, (_T_STAR,)),
    "density power": Method("Robustified Likelihood", _power, (_POWER,)),
}
