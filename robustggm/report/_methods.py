"""What the reports say of each estimator."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from robustggm._checks import listing
from robustggm.report._figures import Figures
from robustggm.report._tables import Facts, number, yes_or_no


class Method(NamedTuple):
    """Its title, its own lines of the first table, and its own notes."""

    title: str
    facts: Callable[[Figures], Facts]
    remarks: Callable[[Figures], Iterable[str]] = lambda f: ()


def _trimmed(f: Figures) -> Facts:
    start = f.own["start"] if isinstance(f.own["start"], str) else "given"
    solver = [("Solver, start", f"{f.own['method']}, {start}")] * f.chooses_rows
    return [_kept(f), *solver]


def _reweighted(f: Figures) -> Facts:
    return [("Rows kept (not outliers)", f.h), ("Consistency factor", f"{f.own['factor']:.4f}")]


def _student(f: Figures) -> Facts:
    return [("Degrees of freedom", f"{f.own['df']:g}")]


def _power(f: Figures) -> Facts:
    return [("Beta", f"{f.own['beta']:g}"), ("Refit on the graph", yes_or_no(f.own["refit"]))]


def _cells(f: Figures) -> Facts:
    share = f.n_cells / (f.h * f.n_variables)
    return [
        _kept(f),
        ("Cells set aside", f"{f.n_cells} ({share:.1%})"),
        ("Cutoff", f"{f.own['cutoff']:g}"),
    ]


def _cell_remarks(f: Figures) -> Iterator[str]:
    yield (
        f"In the rows kept, {f.n_cells} cells are more than {f.own['cutoff']:g} standard "
        "deviations from what their row's trusted cells lead a pilot fit to expect; chance alone "
        f"gives about {f.own['chance'] * f.h * f.n_variables:.0f}. See cell_outliers, "
        "plot_cells() and impute()."
    )


def _copula(f: Figures) -> Facts:
    counts = len(f.own["ordinal"]), len(f.own["censored"])
    kinds = f"{counts[0]}, {counts[1]}, {f.n_variables - sum(counts)}"
    return [_kept(f), ("Ordinal, censored, continuous", kinds)]


def _copula_remarks(f: Figures) -> Iterator[str]:
    own = f.own
    text = "The matrices are on the scale of latent correlations."
    for kind in ("ordinal", "censored"):
        if len(own[kind]):
            text += f" Treated as {kind}: {listing((f.names[j] for j in own[kind]), 8)}."
    yield text
    if own["least_eigenvalue"] < -1e-10:
        yield (
            "The pairwise correlations were indefinite (least eigenvalue "
            f"{number(own['least_eigenvalue'])}). They were repaired, and none changed by more "
            f"than {number(own['repair'], 2)}."
        )
    if len(own["bounded"]):
        pairs = listing((f.names[j], f.names[k]) for j, k in own["bounded"])
        yield (
            f"Empty cells put the correlation of {pairs} at its bound. For the fit, those cells "
            "were given half a count."
        )


def _kept(f: Figures) -> tuple[str, str]:
    return "Rows kept (h)", f"{f.h} ({f.h / f.nobs:.0%})"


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
    "t": Method("t-Lasso", _student, lambda f: [_T]),
    "t*": Method("t*-Lasso", _student, lambda f: [_T_STAR]),
    "density power": Method("Robustified Likelihood", _power, lambda f: [_POWER]),
    "cells": Method("Cell-Trimmed Graphical Lasso", _cells, _cell_remarks),
    "copula": Method("Gaussian Copula Graphical Lasso", _copula, _copula_remarks),
}
