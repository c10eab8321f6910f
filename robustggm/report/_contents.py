"""What a summary says. `summarize` lists its sections; each gives tables and notes."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from robustggm._checks import listing
from robustggm.inference._outliers import LEVEL
from robustggm.report._figures import Chosen, Figures, Tests
from robustggm.report._methods import METHODS
from robustggm.report._summary import Report, Table
from robustggm.report._tables import (
    Facts,
    bounds_table,
    edges_table,
    facts_table,
    number,
    outliers_table,
    yes_or_no,
)

Section = Iterator[Table | str]
_MORE_LABELS = 20


def summarize(f: Figures, alpha: float, max_rows: int) -> Report:
    """Return the tables, and then the notes, each in the order of the sections."""
    parts = [*_fit(f), _stationarity(f), *_theory(f), *_edges(f, alpha), *_outliers(f, max_rows)]
    tables = [part for part in parts if isinstance(part, Table)]
    return Report(tables, [part for part in parts if isinstance(part, str)])


def penalty_text(lam: Any) -> str:
    """Return the penalty in a few characters."""
    return "by edge" if np.ndim(lam) else number(float(lam), 4)


def _fit(f: Figures) -> Section:
    method, n_pairs = METHODS[f.method], f.n_variables * (f.n_variables - 1) // 2
    mean = f"{len(f.covariates)} coefficient(s)" if f.covariates else "zero"
    left: Facts = [
        ("Variables", f.n_variables),
        ("Rows", f.nobs),
        ("Rows dropped (missing)", f.n_dropped),
        *method.facts(f),
        ("Mean", "constant" if f.covariates == ["Intercept"] else mean),
        ("Standardized", yes_or_no(f.standardize)),
    ]
    right: Facts = [
        ("Lambda", penalty_text(f.lam) + (", diagonal too" if f.penalize_diagonal else "")),
        ("Chosen by", f.chosen.description if f.chosen else "the user"),
        ("Edges", f"{f.n_edges} of {n_pairs}"),
        ("Log-likelihood", number(f.llf, 6)),
        ("AIC", number(f.aic, 6)),
        ("BIC", number(f.bic, 6)),
    ]
    yield facts_table(method.title, left, right)
    if not f.converged:
        yield "THE FIT HAS NOT CONVERGED. Raise maxiter, tol or lam, and refit."
    yield from method.remarks
    if f.skipped:
        yield f"'.' passed over {listing(f.skipped)}: not numeric."
    if f.n_edges == 0 and f.emptying_lam is None:
        yield "The graph is empty: the penalty of every pair exceeds its covariance."
    elif f.emptying_lam is not None:
        yield (
            f"The graph is empty: lam is at least {number(f.emptying_lam)}, which the largest "
            "covariance sets. Edges appear below that."
        )
    if f.chosen:
        yield from choice_notes(f.chosen, f.n_edges, n_pairs)


def choice_notes(chosen: Chosen, n_edges: int, n_pairs: int) -> Iterator[str]:
    """Explain a choice of the penalty that a user might doubt."""
    yield from chosen.failures
    if n_edges == 0:
        reason = "be stable" if chosen.criterion == "stars" else "score better"
        yield (
            f"No graph with edges was found to {reason} ({chosen.description}). The variables "
            "may be independent, or the rows too few; EBIC and StARS are stricter than CV."
        )
    if chosen.end == "upper":
        advice = "; try larger lams." if n_edges else ", where the graph is empty."
        yield "lam lies at the upper end of its grid" + advice
    elif chosen.end == "lower":
        yield (
            "lam lies at the lower end of its grid: the criterion would accept still less "
            "penalty, as is usual when rows far outnumber variables."
        )
    if n_edges > 0.5 * n_pairs and n_pairs > 3:
        yield (
            f"The graph is dense ({n_edges / n_pairs:.0%} of pairs). Choosing lam for fit "
            "keeps many weak edges; tests of the edges, or a larger lam, thin it."
        )


def _stationarity(f: Figures) -> Table:
    figures = f.stationarity
    left: Facts = [
        ("Converged", yes_or_no(f.converged)),
        ("Iterations", len(f.trace)),
        ("Objective", number(f.trace[-1], 6) if len(f.trace) else "n/a"),
    ]
    right: Facts = [
        ("KKT residual (tol)", f"{figures.kkt_residual:.1e} ({f.tol:g})"),
        ("Duality gap", f"{figures.duality_gap:.1e}"),
    ]
    if f.chooses_rows:
        right.append(("Weight gap", number(figures.weight_gap)))
    if figures.radius_active:
        right.append(("Radius", "binds"))
    return facts_table("Stationarity", left, right)


def _theory(f: Figures) -> Section:
    if f.bounds is None:
        return
    holding = [str(i) for i, holds in enumerate(f.bounds["holds"], 1) if holds]
    verdict = (
        "The conditions of the corollaries do not hold, as is usual at ordinary sample "
        "sizes: their bounds guarantee nothing here, and are no guide to lam."
    )
    if holding:
        verdict = (
            f"The conditions of Corollary {', '.join(holding)} hold for the plug-in values. "
            "The bounds are for the lambda in the table"
            + ("." if np.ndim(f.lam) else f", not for this fit's {number(f.lam)}.")
        )
    source = "Plug-in: this fit stands in for the truth, the rows left out for the outliers."
    yield from (bounds_table(f.bounds), f"{verdict} {source}")


def _edges(f: Figures, alpha: float) -> Section:
    if f.n_edges:
        yield edges_table(f.edges, f.n_edges, alpha)
    if isinstance(f.tests, Exception):
        yield f"The edges cannot be tested. {f.tests}"
    elif f.tests == "slow":
        yield (
            "Tests of edges are left out, being slow with so many variables. Ask for "
            "them with summary(inference=True) or edge_tests()."
        )
    if not isinstance(f.tests, Tests):
        return
    rows = f"the {f.tests.nobs} rows that are no outliers"
    if f.outliers is None:
        rows = f"all {f.nobs} rows, which it assumes free of outliers"
    if f.n_edges:
        yield (
            "pcor is this fit's partial correlation. The estimate is the precision entry, of "
            "opposite sign; it and its test come from a de-sparsified fit (lam "
            f"{number(f.tests.lam)}) on {rows}."
        )
    yield (
        f"{f.tests.n_significant} of all {f.n_variables * (f.n_variables - 1) // 2} pairs are "
        f"significant at a false discovery rate of {alpha:g}; see edge_tests(). The calibration "
        "of these tests rests on simulation, not on a theorem."
    )
    if f.tests.doubts:
        yield f"Treat the p-values with caution: {'; '.join(f.tests.doubts)}."


def _outliers(f: Figures, max_rows: int) -> Section:
    if f.outliers is None:
        return
    note = (
        f"{len(f.outliers)} of {f.nobs} rows are outliers at p < {LEVEL:g}, each judged by a "
        f"covariance fitted without it; chance alone gives about {LEVEL * f.nobs:.1f}."
    )
    if len(others := f.outliers.index[max_rows:]):
        note += f" Next after the table: {listing(map(str, others[:_MORE_LABELS]), _MORE_LABELS)}"
        note += ", ... (see outliers)." if len(others) > _MORE_LABELS else "."
    yield note
    if missed := np.count_nonzero(~f.outliers["left_out"]):
        yield f"{missed} of the outliers are in the fit; consider a smaller h."
    if len(f.outliers):
        yield outliers_table(f.outliers.iloc[:max_rows], len(f.outliers))
