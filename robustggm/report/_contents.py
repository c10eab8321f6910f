"""What a summary says. `summarize` lists its sections; each gives tables and notes."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from robustggm._checks import listing
from robustggm.report._figures import Chosen, Figures, Tests
from robustggm.report._methods import METHODS
from robustggm.report._summary import Report, Table
from robustggm.report._tables import (
    Facts,
    bounds_table,
    cells_table,
    differences_table,
    edges_table,
    facts_table,
    number,
    outliers_table,
    pvalue,
    yes_or_no,
)
from robustggm.screening._screen import LEVEL

Section = Iterator[Table | str]
_MORE_LABELS = 10
_MANY_DROPPED = 0.1
_FEW_ROWS = 50
_FEW_GROUPS = 30
_FEW_PAIRS = 45


def summarize(f: Figures, alpha: float, max_rows: int) -> Report:
    """Return the tables, and then the notes, each in the order of the sections."""
    parts = [
        *_fit(f, alpha),
        *_rows(f),
        *(f"Data check: {finding}" for finding in f.findings),
        *_edges(f, alpha),
        *_outliers(f, max_rows),
        *_cells(f),
        _stationarity(f),
        *_theory(f),
    ]
    tables = [part for part in parts if isinstance(part, Table)]
    return Report(tables, [part for part in parts if isinstance(part, str)])


def penalty_text(lam: Any) -> str:
    """Return the penalty in a few characters."""
    return "by edge" if np.ndim(lam) else number(float(lam), 4)


def _fit(f: Figures, alpha: float) -> Section:
    method = METHODS[f.method]
    n_pairs = f.n_variables * (f.n_variables - 1) // 2
    mean = f"{len(f.covariates)} coefficient(s)" if f.covariates else "zero"
    left: Facts = [
        ("Variables", f.n_variables),
        ("Rows", f.nobs),
        ("Rows dropped (missing)", f.n_dropped),
        *[("Missing cells", f"{f.n_holes} ({f.n_holes / f.nobs / f.n_variables:.1%})")]
        * (f.n_holes > 0),
        *method.facts(f),
    ]
    if f.method != "copula":
        left.append(("Mean", "constant" if f.covariates == ["Intercept"] else mean))
        left.append(("Standardized", yes_or_no(f.standardize)))
    right: Facts = [
        ("Lambda", penalty_text(f.lam) + (", diagonal too" if f.penalize_diagonal else "")),
        ("Chosen by", f.chosen.description if f.chosen else "the user"),
        ("Edges", f"{f.n_edges} of {n_pairs}"),
        ("Log-likelihood", number(f.llf, 6)),
        ("AIC", number(f.aic, 6)),
        ("BIC", number(f.bic, 6)),
    ]
    if isinstance(f.tests, Tests):
        right.insert(3, (f"Significant at FDR {alpha:g}", f.tests.n_significant))
    if f.tests is not None or f.cov_type != "robust":
        right.append(("Covariance type", f.cov_type))
    yield facts_table(method.title, left, right)
    if not f.converged:
        yield "THE FIT HAS NOT CONVERGED. Raise maxiter, tol or lam, and refit."
    yield from method.remarks(f)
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


def _rows(f: Figures) -> Section:
    if f.n_dropped > _MANY_DROPPED * (f.nobs + f.n_dropped) and not f.n_holes:
        yield (
            f"{f.n_dropped} rows ({f.n_dropped / (f.nobs + f.n_dropped):.0%}) were dropped for "
            "missing values. With missing='keep', GGM, TrimmedGGM, CellTrimmedGGM and CopulaGGM "
            "use their other cells."
        )
    if f.n_holes:
        yield (
            "Every observed cell is used. Each row counts as one in h, in EBIC and in the folds; "
            "a pair's standard error rests on the cells observed. Distances are those of a row's "
            "observed cells."
        )
    if f.covariate_df:
        allows = f.method not in ("t", "t*", "density power")
        yield f"The covariates use {f.covariate_df} degrees of freedom. " + (
            "The variances allow for them."
            if allows
            else "This method does not allow for them, so its variances are too small."
        )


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
            "keeps many weak edges; read the significant ones, or use a larger lam."
        )
    if chosen.criterion == "stars" and n_pairs <= _FEW_PAIRS and 4 * n_edges < np.sqrt(2 * n_pairs):
        yield "With so few pairs, one unstable edge can stop StARS. Compare EBIC's graph."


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
    tests = f.tests
    n_pairs = f.n_variables * (f.n_variables - 1) // 2
    rows = f"the {tests.nobs} rows that are not outliers"
    if f.outliers is None:
        rows = f"all {f.nobs} rows, taken to be free of outliers"
    source = (
        f"a de-sparsified fit (lam {number(tests.lam)})" if tests.lam else "the unpenalized inverse"
    )
    assumed = {
        "robust": "independent rows with any tails",
        "nonrobust": "independent Gaussian rows",
        "cluster": f"{f.n_units} independent groups",
        "HAC": f"dependence up to {f.maxlags} lags",
    }
    yield (
        f"{tests.n_significant} of all {n_pairs} pairs are significant at a false discovery rate "
        f"of {alpha:g}; see edge_tests() and plot_network(significant=True). The tests come from "
        f"{source} on {rows}, and assume {assumed[f.cov_type]}. Their calibration rests on "
        "simulation, not on a theorem."
    )
    if f.n_edges:
        yield (
            "pcor is this fit's partial correlation. The estimate is the unshrunk precision "
            "entry, which has the opposite sign."
        )
    doubts = {
        "there are more variables than rows, so they tend to be conservative": f.n_variables
        > tests.nobs,
        f"there are only {tests.nobs} rows": tests.nobs < _FEW_ROWS,
        f"there are only {f.n_units} groups": f.cov_type == "cluster"
        and (f.n_units or 0) < _FEW_GROUPS,
        "the columns are strongly correlated and cannot be inverted reliably, so the intervals "
        "of edges are not calibrated and can fall short": tests.strained,
    }
    if any(doubts.values()):
        yield f"Treat the p-values with caution: {'; '.join(d for d in doubts if doubts[d])}."
    if tests.untested:
        yield f"Pairs hardly ever observed together have no test: {listing(tests.untested)}."


def _outliers(f: Figures, max_rows: int) -> Section:
    if f.outliers is None:
        return
    note = (
        f"{len(f.outliers)} of {f.nobs} rows are outliers at p < {LEVEL:g}, each judged by a "
        f"covariance fitted without it; chance alone gives about {LEVEL * f.nobs:.1f}."
    )
    if f.method == "copula":
        counts = ", ".join(
            f"{n} for {why}" for why, n in f.outliers["reason"].value_counts().items()
        )
        note = (
            f"{len(f.outliers)} of {f.nobs} rows were set aside before the fit at p < {LEVEL:g}"
            f"{f' ({counts})' * bool(counts)}; chance alone gives about {LEVEL * f.nobs:.1f}."
        )
        note = note if f.own["screens"] else "The rows were not screened."
    if f.obstacle:
        why = {
            "few rows": "too few rows are left once the mean has taken its degrees of freedom",
            "no bulk": "about a third of the rows would be flagged, so they have no Gaussian bulk",
        }
        note = f"No honest test of the rows' distances exists here: {why[f.obstacle]}."
    if len(others := f.outliers.index[max_rows:]):
        note += f" Next after the table: {listing(map(str, others[:_MORE_LABELS]), _MORE_LABELS)}"
        note += ", ... (see outliers)." if len(others) > _MORE_LABELS else "."
    yield note
    if missed := np.count_nonzero(~f.outliers["left_out"]):
        yield f"{missed} of the outliers are in the fit; consider a smaller h."
    if len(f.outliers):
        yield outliers_table(f.outliers.iloc[:max_rows], len(f.outliers))


def _cells(f: Figures) -> Section:
    if f.cells is not None and len(f.cells):
        yield cells_table(f.cells, f.n_cells)


def comparison(
    table: pd.DataFrame,
    shown: pd.DataFrame,
    overall: float,
    alpha: float,
    method: str,
    nobs: list[int],
) -> Report:
    """Summarize the comparison of two networks."""
    left: Facts = [("Rows tested, first", nobs[0]), ("Rows tested, second", nobs[1])]
    right: Facts = [
        ("P-value of equal networks", pvalue(overall)),
        (
            f"Pairs that differ at {alpha:g}",
            f"{table['reject'].sum()} of {table['pvalue'].count()}",
        ),
    ]
    note = (
        "The partial correlations are unshrunk, so the penalties play no part. The adjusted "
        f"p-values are by {method}. The groups must be independent, and a large p-value does not "
        "show that the networks are alike."
    )
    return Report(
        [facts_table("Comparison of two networks", left, right), differences_table(shown)], [note]
    )
