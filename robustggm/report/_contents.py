"""What a summary says. `summarize` lists its sections; each gives tables and notes."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from robustggm._options import listing
from robustggm.report._calls import quoted
from robustggm.report._facts import Chosen, FitFacts, Tests
from robustggm.report._margins import margins_notes
from robustggm.report._methods import METHODS, title_of
from robustggm.report._paragraph import OBSTACLES, assumption
from robustggm.report._summary import Report, Table
from robustggm.report._survey import survey_notes, survey_rows
from robustggm.report._tables import (
    Facts,
    bounds_table,
    cells_table,
    counted,
    edges_table,
    facts_table,
    in_words,
    number,
    outliers_table,
    yes_or_no,
)
from robustggm.screening._screen import LEVEL

Section = Iterator[Table | str]
_MORE_LABELS = 10
_MANY_DROPPED = 0.1
_MANY_OUTLIERS = 0.05  # of the rows: ten times what chance gives
_A_POPULATION = 0.2  # of the rows
_NOTICEABLE_EFFECT = 1.05
_FEW_ROWS = 50
_FEW_GROUPS = 30
_FEW_PAIRS = 45


class Layout(NamedTuple):
    """The options of a summary."""

    alpha: float
    max_rows: int
    scale: str
    detail: bool


def summarize(f: FitFacts, layout: Layout) -> Report:
    """Return the tables, and then the notes, each in the order of the sections."""
    parts = [
        _facts(f, layout.alpha),
        *_fit(f),
        *_rows(f),
        *(f"Data check: {finding}" for finding in f.findings),
        *f.remarks,
        *_edges(f, layout),
        *_outliers(f, layout.max_rows),
        *_cells(f),
        *([_stationarity(f)] if layout.detail else []),
        *_theory(f, layout.detail),
    ]
    tables = [part for part in parts if isinstance(part, Table)]
    return Report(tables, [part for part in parts if isinstance(part, str)])


def penalty_text(lam: Any) -> str:
    """Return the penalty in a few characters."""
    return "by edge" if np.ndim(lam) else number(float(lam), 4)


def _facts(f: FitFacts, alpha: float) -> Table:
    left: Facts = [("Variables", f.n_variables), ("Rows", f.nobs)]
    if f.n_dropped:
        left.append(("Rows dropped (missing)", f.n_dropped))
    if f.n_missing:
        share = f.n_missing / f.nobs / f.n_variables
        left.append(("Missing cells", f"{f.n_missing} ({share:.1%})"))
    left += METHODS[f.method].facts(f)
    if f.survey:
        left += survey_rows(f.survey)
    if f.covariates != ["Intercept"]:
        left.append(("Mean", counted(len(f.covariates), "coefficient") if f.covariates else "zero"))
    if not f.standardize:
        left.append(("Standardized", "no"))
    left.append(("Converged", yes_or_no(f.converged)))
    left.append(("KKT residual", f"{f.stationarity.kkt_residual:.1e}"))
    right: Facts = [*_penalty(f), ("Edges", f"{f.n_edges} of {f.n_pairs}")]
    if isinstance(f.tests, Tests):
        right.append((f"Significant at FDR {alpha:g}", f.tests.n_significant))
    right.append(("Log-likelihood", number(f.llf, 6)))
    right.append(("AIC, BIC", f"{number(f.aic, 5)}, {number(f.bic, 5)}"))
    if f.cov_type != "robust":
        right.append(("Covariance type", f.cov_type))
    return facts_table(title_of(f.method, f.structure), left, right)


def _penalty(f: FitFacts) -> Facts:
    if f.structure == "given":
        return [("Penalty", "none"), ("Graph", "given")]
    if f.structure == "concave":
        return [
            ("Penalty", f"concave, threshold {number(f.lam, 2)}"),
            ("Chosen by", "extended BIC, stepwise"),
        ]
    return [
        ("Lambda", penalty_text(f.lam) + (", diagonal too" if f.penalize_diagonal else "")),
        ("Chosen by", f.chosen.description if f.chosen else "the user"),
    ]


def _fit(f: FitFacts) -> Section:
    if not f.converged:
        yield "THE FIT HAS NOT CONVERGED. Fit again with a larger maxiter, tol or lam."
    if f.model_choice:
        name, reason, call = f.model_choice
        yield (
            f"fit_network chose {name}, because {reason}. The same result comes from {quoted(call)}"
        )
    yield from margins_notes(f)
    yield from METHODS[f.method].remarks(f)
    if f.skipped:
        yield (
            f"'.' passed over {listing(f.skipped)}, as it takes only numbers. A column of two "
            "labels becomes a variable when the formula names it. One of more labels can go right "
            "of '~', where covariate_edges() tests its links; adjust only for causes of the "
            "variables, and not for their outcomes."
        )
    if f.n_edges == 0:
        yield _why_empty(f)
    elif f.structure == "lasso" and f.tests is not None:
        faults = "shrinks the weights and keeps many false edges"
        if 2 * f.n_edges > f.n_pairs > 3:
            faults = "shrinks the weights and leaves a dense graph, with many false edges"
        if f.chooses_rows:
            faults += ". Trimming makes the precision too large"
        yield f"The lasso {faults}. For the graph to report, use refine()."
    if f.chosen:
        yield from choice_notes(f.chosen, f.n_edges, f.n_pairs, f.tests is not None)


def _why_empty(f: FitFacts) -> str:
    if f.structure == "given":
        return "The given graph is empty."
    if f.structure == "concave":
        return "The graph is empty: no edge improves the fit by as much as the extended BIC asks."
    if f.emptying_lam is None:
        return "The graph is empty: the penalty of every pair exceeds its covariance."
    return (
        f"The graph is empty: lam is at least {number(f.emptying_lam)}, which is the largest "
        "covariance of two variables. A smaller lam gives edges."
    )


def _rows(f: FitFacts) -> Section:
    if f.n_dropped > _MANY_DROPPED * (f.nobs + f.n_dropped):
        yield _why_dropped(f)
    if f.survey:
        yield from survey_notes(f.survey)
    if f.n_missing:
        yield "Every observed cell is used, and a row's distance is that of its observed cells."
    if f.covariate_df:
        yield f"The covariates use {f.covariate_df} degrees of freedom. " + (
            "The variances allow for them."
            if METHODS[f.method].corrects_df
            else "This method does not allow for them, so its variances are too small."
        )


def _why_dropped(f: FitFacts) -> str:
    dropped = f"{f.n_dropped} rows ({f.n_dropped / (f.nobs + f.n_dropped):.0%}) were dropped"
    if f.missing != "keep":
        where = "" if f.tests is not None else " in a model such as TrimmedGGM"
        unless = ", unless it is a covariate that is missing" if f.terms else ""
        return (
            f"{dropped} for missing values. With missing='keep'{where}, their other cells are "
            f"used{unless}."
        )
    if f.terms:
        return (
            f"{dropped}, because a covariate ({listing(f.covariate_columns)}) or else every "
            "variable is missing in them. To keep a row without its covariate, impute that "
            "covariate or make it a variable."
        )
    return f"{dropped}, because none of their variables is observed."


def choice_notes(
    chosen: Chosen, n_edges: int, n_pairs: int, is_told: bool = False
) -> Iterator[str]:
    """Explain a choice of the penalty that a user might doubt, unless told of false edges."""
    yield from chosen.failures
    if n_edges == 0 and chosen.criterion != "theory":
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
    if n_edges > 0.5 * n_pairs and n_pairs > 3 and not is_told:
        yield (
            f"The graph is dense ({n_edges / n_pairs:.0%} of pairs). The lam that predicts best "
            "keeps many false edges; for the graph to report, use refine() or a larger lam."
        )
    if chosen.criterion == "stars" and n_pairs <= _FEW_PAIRS and 4 * n_edges < np.sqrt(2 * n_pairs):
        yield "With so few pairs, one unstable edge can stop StARS. Compare EBIC's graph."


def _stationarity(f: FitFacts) -> Table:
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


def _theory(f: FitFacts, detail: bool) -> Section:
    if f.bounds is None:
        return
    if detail:
        yield bounds_table(f.bounds)
    holding = [str(i) for i, holds in enumerate(f.bounds["holds"], 1) if holds]
    asked = f"They ask for lam = {number(f.bounds.iloc[:, 0].min())} or more"
    more = "" if detail else "; see lambda_bounds"
    if holding:
        yield (
            f"The conditions of Corollary {', '.join(holding)} hold for the plug-in values. "
            f"{asked}, and their bounds are for that lam{more}."
        )
    else:
        yield (
            "The plug-in conditions of the paper's corollaries do not hold, as is usual, so their "
            f"bounds guarantee nothing. {asked}{more}."
        )


def _edges(f: FitFacts, layout: Layout) -> Section:
    if len(f.edges):
        yield edges_table(f.edges, f.n_reported, layout.alpha, layout.scale)
    if isinstance(f.tests, Exception):
        yield f"The edges cannot be tested. {f.tests}"
    elif f.tests == "slow":
        yield (
            "The tests of edges are left out, because they are slow with so many variables. Ask "
            "for them with summary(inference=True) or edge_tests()."
        )
    if not isinstance(f.tests, Tests):
        return
    tests = f.tests
    rows = f"the {tests.nobs} rows that are not outliers"
    if f.outliers is None:
        rows = f"all {f.nobs} rows, taken to be free of outliers"
    source = "the unpenalized inverse"
    if tests.lam:
        source = f"a de-sparsified fit (lam {number(tests.lam)})"
    weight = (
        "Weights are those of the graph. " if layout.scale == "partial" and f.n_reported else ""
    )
    yield (
        f"{weight}Estimates come from {source} on {rows}. The p-values test Fisher's z of the "
        f"partial correlation, and assume {assumption(f)}. Their calibration rests on simulation."
    )
    yield from _dependence(f, tests)
    if removed := f.n_reported - f.n_edges:
        yield (
            f"{counted(removed, 'significant pair is', 'significant pairs are')} not in the graph. "
            "The table lists such pairs with the weight 0, as edge_table() does."
        )
    doubts = {
        "there are more variables than rows, so they tend to be conservative": f.n_variables
        > tests.nobs,
        f"there are only {tests.nobs} rows": tests.nobs < _FEW_ROWS,
        f"there are only {f.n_units} groups": f.cov_type == "cluster"
        and not f.design
        and (f.n_units or 0) < _FEW_GROUPS,
        "the columns are strongly correlated and cannot be inverted reliably, so the intervals "
        "of edges are not calibrated and can fall short": tests.strained,
    }
    if any(doubts.values()):
        yield f"Treat the p-values with caution: {'; '.join(d for d in doubts if doubts[d])}."


def _dependence(f: FitFacts, tests: Tests) -> Section:
    """Say what `cov_type` changes besides the standard errors."""
    if f.cov_type == "nonrobust" and f.structure == "concave":
        yield (
            "The threshold of the refined graph follows the standard errors. These take the rows "
            "to be Gaussian, so the graph can differ from that under cov_type='robust'."
        )
    if f.cov_type not in ("cluster", "HAC"):
        return
    effects = ["raises the threshold of the refined graph"] if f.structure == "concave" else []
    if tests.lost_inverse:
        effects.append("leaves too few rows for the unpenalized inverse, so the estimates change")
    elif tests.lam:
        effects.append("raises the penalty of the de-sparsified lasso behind the estimates")
    else:
        effects.append("enlarges the bias correction of the precision entries")
    if tests.design_effect > _NOTICEABLE_EFFECT or tests.lost_inverse:
        nominal = f.design.effective_n if f.design else tests.nobs
        text = (
            f"Dependence lowers the effective sample size from {nominal:.0f} to about "
            f"{nominal / tests.design_effect:.0f}. Besides widening the intervals, that "
            f"{in_words(effects)}."
        )
    else:
        text = (
            "The rows are about as informative as independent ones. Allowing for dependence still "
            f"lowers the effective sample size a little, which {in_words(effects)}."
        )
    if f.cov_type == "cluster" and not f.design:
        text += " Clustering does not remove differences between the groups' means from the edges."
    yield text


def _outliers(f: FitFacts, max_rows: int) -> Section:
    if f.outliers is None:
        return
    chance = f"chance alone gives about {LEVEL * f.nobs:.1f}"
    note = f"{len(f.outliers)} of {f.nobs} rows are outliers at p < {LEVEL:g}; {chance}."
    reasons = f.outliers["reason"].value_counts()
    if len(reasons) > 1:
        note += f" By reason: {', '.join(f'{why} ({n})' for why, n in reasons.items())}."
    if not f.of_method.get("screens", True):
        note = "The rows were not tested for outliers."
    if f.obstacle:
        note = (
            f"The test for outliers cannot be used here, because {OBSTACLES[f.obstacle]}. No row "
            "is left out of the tests of edges for its distance."
        )
    if len(others := f.outliers.index[max_rows:]):
        note += (
            f" Those beyond the table are {listing(map(str, others[:_MORE_LABELS]), _MORE_LABELS)}"
        )
        note += ", ... (see outliers)." if len(others) > _MORE_LABELS else "."
    if not f.outliers["distance"].iloc[:max_rows].is_monotonic_decreasing and not f.obstacle:
        note += " They are in order of p-value, not of distance, as the test makes its own fit."
    yield note
    if len(f.outliers) > _A_POPULATION * f.nobs:
        yield (
            "So many outliers are more likely a second population than errors. The network is then "
            "that of the other rows alone; see in rows what sets the two apart."
        )
    if f.is_steadiness_unchecked and len(f.outliers) > max(_MANY_OUTLIERS * f.nobs, 5):
        yield (
            "Many rows were set aside. If they are part of a mixture, and not errors, the p-values "
            "can be too small. The data check for that could not run, because it needs at most 60 "
            "variables, and at least 80 rows and 8 rows a variable or covariate. Compare "
            "bootstrap(), which looks for outliers anew in each replicate."
        )
    if missed := np.count_nonzero(~f.outliers["left_out"]):
        yield (
            f"The fit has to keep h rows, and so includes {missed} of the outliers. A smaller h "
            "would let it trim them."
        )
    if len(f.outliers):
        yield outliers_table(f.outliers.iloc[:max_rows], len(f.outliers))


def _cells(f: FitFacts) -> Section:
    if f.cells is not None and len(f.cells):
        yield cells_table(f.cells, f.n_cells)
