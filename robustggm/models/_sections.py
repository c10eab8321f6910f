"""What a summary says: its tables, and the notes that explain them."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from robustggm._checks import listing
from robustggm._typing import Array, Mask
from robustggm.inference._outliers import LEVEL
from robustggm.models._estimates import Estimates
from robustggm.report._summary import Table
from robustggm.report._tables import (
    Facts,
    bounds_table,
    facts_table,
    number,
    outliers_table,
    yes_or_no,
)
from robustggm.selection._choice import Choice

_MORE_LABELS = 20


@dataclass(frozen=True)
class Sections:
    """A part of a summary. Parts are joined with ``+``."""

    tables: list[Table] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def __add__(self, other: "Sections") -> "Sections":
        return Sections(self.tables + other.tables, self.notes + other.notes)


def penalty_text(res: Estimates) -> str:
    """Return the penalty in a few characters."""
    return "by edge" if np.ndim(res._fit.lam) else number(float(res._fit.lam), 4)


def fit_sections(res: Estimates, title: str, choice: Choice | None) -> Sections:
    """Describe the data, the fit and its stationarity."""
    data, settings, p = res.model._data, res._settings, len(res._variables)
    n_pairs, n_terms = p * (p - 1) // 2, len(data.covariates)
    mean = f"{n_terms} coefficient(s)" if n_terms else "zero"
    left: Facts = [
        ("Variables", p),
        ("Rows", res.nobs),
        ("Rows dropped (missing)", len(data.dropped)),
        *settings.facts(res._fit),
        ("Mean", "constant" if list(data.covariates) == ["Intercept"] else mean),
        ("Standardized", yes_or_no(settings.standardize)),
    ]
    right: Facts = [
        ("Lambda", penalty_text(res) + (", diagonal too" if res.penalize_diagonal else "")),
        ("Chosen by", choice.description if choice else "the user"),
        ("Edges", f"{res.n_edges} of {n_pairs}"),
        ("Log-likelihood", number(res.llf, 6)),
        ("AIC", number(res.aic, 6)),
        ("BIC", number(res.bic, 6)),
    ]
    notes = list(res.model._remarks)
    if not res.converged:
        notes.insert(0, "THE FIT HAS NOT CONVERGED. Raise maxiter, tol or lam, and refit.")
    if data.formula and data.formula.skipped:
        notes.append(f"'.' passed over {listing(data.formula.skipped)}: not numeric.")
    if res.n_edges == 0:
        notes.append(_why_empty(res))
    if choice:
        notes += choice.notes(res.n_edges, n_pairs)
    return Sections([facts_table(title, left, right), _stationarity_table(res)], notes)


def _why_empty(res: Estimates) -> str:
    fit = res._fit
    if np.ndim(fit.lam) or fit.multiplier:
        return "The graph is empty: the penalty of every pair exceeds its covariance."
    limit = fit.largest_useful_penalty
    return (
        f"The graph is empty: lam is at least {number(limit)}, which the largest covariance "
        "sets. Edges appear below that."
    )


def _stationarity_table(res: Estimates) -> Table:
    figures = res.stationarity
    left: Facts = [
        ("Converged", yes_or_no(res.converged)),
        ("Iterations", res.n_iter),
        ("Objective", number(res._fit.trace[-1], 6) if res.n_iter else "n/a"),
    ]
    right: Facts = [
        ("KKT residual (tol)", f"{figures.kkt_residual:.1e} ({res._settings.tol:g})"),
        ("Duality gap", f"{figures.duality_gap:.1e}"),
    ]
    if res._settings.chooses_rows:
        right.append(("Weight gap", number(figures.weight_gap)))
    if figures.radius_active:
        right.append(("Radius", "binds"))
    return facts_table("Stationarity", left, right)


def theory_section(bounds: pd.DataFrame, lam: Any) -> Sections:
    """Tabulate the corollaries, and say in words whether their conditions hold."""
    holding = [str(i) for i, holds in enumerate(bounds["holds"], 1) if holds]
    verdict = (
        "The conditions of the corollaries do not hold, as is usual at ordinary sample "
        "sizes: their bounds guarantee nothing here, and are no guide to lam."
    )
    if holding:
        verdict = (
            f"The conditions of Corollary {', '.join(holding)} hold for the plug-in values. "
            "The bounds are for the lambda in the table"
            + ("." if np.ndim(lam) else f", not for this fit's {number(lam)}.")
        )
    source = "Plug-in: this fit stands in for the truth, the rows left out for the outliers."
    return Sections([bounds_table(bounds)], [f"{verdict} {source}"])


def outlier_section(res: Estimates, pvalues: Array, flagged: Mask, max_rows: int) -> Sections:
    """List the rows that the outlier test flags, the most extreme first."""
    fit, labels = res._fit, res.model._data.index
    rows = np.flatnonzero(flagged)
    rows = rows[np.lexsort((-fit.distances[rows], pvalues[rows]))]
    shown, others = rows[:max_rows], rows[max_rows:]
    note = (
        f"{len(rows)} of {res.nobs} rows are outliers at p < {LEVEL:g}, each judged by a "
        f"covariance fitted without it; chance alone gives about {LEVEL * res.nobs:.1f}."
    )
    if len(others):
        more = listing(map(str, labels[others[:_MORE_LABELS]]), _MORE_LABELS)
        note += f" Next after the table: {more}" + (
            ", ... (see outliers)." if len(others) > _MORE_LABELS else "."
        )
    notes = [note]
    if missed := np.count_nonzero(flagged & fit.weights):
        notes.append(f"{missed} of the outliers are in the fit; consider a smaller h.")
    if len(rows) == 0:
        return Sections([], notes)
    columns = labels[shown], fit.distances[shown], pvalues[shown], ~fit.weights[shown]
    return Sections([outliers_table(*columns, len(rows))], notes)
