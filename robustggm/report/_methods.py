"""What the reports say of each estimator."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from robustggm._options import listing
from robustggm.report._facts import FitFacts
from robustggm.report._tables import Facts, counted, number, percent, yes_or_no


class Method(NamedTuple):
    """Its title, its name in a paper, its own lines of the first table, and its own notes."""

    title: str
    citation: str
    facts: Callable[[FitFacts], Facts]
    remarks: Callable[[FitFacts], Iterable[str]] = lambda f: ()
    corrects_df: bool = True  # whether its variances allow for the covariates' degrees of freedom


def _trimmed(f: FitFacts) -> Facts:
    if f.structure != "lasso":
        return [_kept(f)]
    start = f.of_method["start"] if isinstance(f.of_method["start"], str) else "given"
    solver = [("Solver, start", f"{f.of_method['method']}, {start}")] * f.chooses_rows
    return [_kept(f), *solver]


def _reweighted(f: FitFacts) -> Facts:
    factor = f.of_method["factor"]
    return [("Rows kept (not outliers)", f.h), ("Consistency factor", f"{factor:.4f}")]


def _student(f: FitFacts) -> Facts:
    return [("Degrees of freedom", f"{f.of_method['df']:g}")]


def _power(f: FitFacts) -> Facts:
    return [
        ("Beta", f"{f.of_method['beta']:g}"),
        ("Refit on the graph", yes_or_no(f.of_method["refit"])),
    ]


def _cells(f: FitFacts) -> Facts:
    share = f.n_cells / (f.h * f.n_variables)
    return [
        _kept(f),
        ("Cells set aside", f"{f.n_cells} ({share:.1%})"),
        ("Cutoff", f"{f.of_method['cutoff']:g}"),
    ]


def _cell_remarks(f: FitFacts) -> Iterator[str]:
    yield (
        f"In the rows kept, {counted(f.n_cells, 'cell is', 'cells are')} over "
        f"{f.of_method['cutoff']:g} standard deviations from the value expected; chance alone "
        f"gives about {f.of_method['chance'] * f.h * f.n_variables:.0f}. See plot_cells() and "
        "impute()."
    )


def _copula(f: FitFacts) -> Facts:
    counts = len(f.of_method["ordinal"]), len(f.of_method["censored"])
    kinds = f"{counts[0]}, {counts[1]}, {f.n_variables - sum(counts)}"
    return [_kept(f), ("Ordinal, censored, continuous", kinds)]


def _copula_remarks(f: FitFacts) -> Iterator[str]:
    figures = f.of_method
    text = "The matrices are on the scale of latent correlations."
    for kind in ("ordinal", "censored"):
        if len(figures[kind]):
            text += f" Treated as {kind}: {listing((f.names[j] for j in figures[kind]), 8)}."
    yield text
    if figures["least_eigenvalue"] < -1e-10:
        yield (
            "The correlations are estimated one pair at a time, and their matrix was indefinite "
            f"(least eigenvalue {number(figures['least_eigenvalue'])}). Making it positive "
            f"definite changed none of them by more than {number(figures['repair'], 2)}."
        )
    if len(figures["bounded"]):
        pairs = listing((f.names[j], f.names[k]) for j, k in figures["bounded"])
        yield (
            f"Empty cells in the cross-table of {pairs} would put the correlation at its bound, so "
            "those cells were given half a count."
        )


def _kept(f: FitFacts) -> tuple[str, str]:
    keeps_inliers = f.structure != "lasso" or "kinds" in f.of_method
    name = "Rows kept (not outliers)" if keeps_inliers else "Rows kept (h)"
    return name, f"{f.h} ({percent(f.h, f.nobs)})"


_T = "The matrices are the t distribution's scatter and its inverse."
_T_STAR = (
    "The matrices are those of the latent Gaussian variables, and the log-likelihood is a "
    "variational lower bound."
)
_POWER = (
    "This objective is our own derivation, unverified against Sun & Li (2012). The "
    "log-likelihood is the weighted Gaussian one."
)
_PAPER = "the Trimmed Graphical Lasso (Yang & Lozano 2015)"
METHODS = {
    "trimmed": Method("Trimmed Graphical Lasso", _PAPER, _trimmed),
    "plain": Method(
        "Graphical Lasso", "the graphical lasso (Friedman, Hastie & Tibshirani 2008)", _trimmed
    ),
    "reweighted": Method(
        "Reweighted Graphical Lasso",
        f"{_PAPER}, refitted on all inliers",
        _reweighted,
    ),
    "t": Method(
        "t-Lasso",
        "the t-lasso (Finegold & Drton 2011)",
        _student,
        lambda f: [_T],
        corrects_df=False,
    ),
    "t*": Method(
        "t*-Lasso",
        "the t*-lasso (Finegold & Drton 2011)",
        _student,
        lambda f: [_T_STAR],
        corrects_df=False,
    ),
    "density power": Method(
        "Robustified Likelihood",
        "a robustified likelihood (after Sun & Li 2012)",
        _power,
        lambda f: [_POWER],
        corrects_df=False,
    ),
    "cells": Method(
        "Cell-Trimmed Graphical Lasso",
        "a graphical lasso that trims rows (Yang & Lozano 2015) and cells (after Raymaekers & "
        "Rousseeuw 2024)",
        _cells,
        _cell_remarks,
    ),
    "copula": Method(
        "Gaussian Copula Graphical Lasso",
        "a Gaussian copula model (Liu, Lafferty & Wasserman 2009), from normal scores and "
        "polychoric correlations (Olsson 1979)",
        _copula,
        _copula_remarks,
    ),
}


def title_of(method: str, structure: str) -> str:
    """Return the heading of a summary or a plot."""
    return (
        METHODS[method].title
        + {"lasso": "", "concave": ", refined", "given": ", given graph"}[structure]
    )
