"""Gathering the plain values that `report` makes a summary from."""

from typing import Any

import numpy as np
import pandas as pd

from robustggm._options import NoFitError
from robustggm.inference._desparsified import can_invert
from robustggm.moments._complete import covariate_df
from robustggm.report._advice import REASONS
from robustggm.report._canvas import row_names
from robustggm.report._facts import Chosen, FitFacts, Tests
from robustggm.results._analysis import Analysis, analysis_of
from robustggm.results._findings import advised
from robustggm.results._shown import reported_pairs
from robustggm.results._survey import survey_facts
from robustggm.selection._choice import Choice
from robustggm.selection._screen_noise import needs_checking

_SLOW_BEYOND = 1000  # variables
_PAIRS_OF_EMPTY_GRAPH = 5
_AS_IN_RESULTS = "nobs h lam penalize_diagonal n_edges llf aic bic converged stationarity cov_type"


def chosen(choice: Choice) -> Chosen:
    """Describe a choice of the penalty."""
    return Chosen(choice.criterion, choice.description, choice.end, choice.tally.notes())


def digest(res: Any, alpha: float, max_rows: int, inference: bool | None) -> FitFacts:
    """Describe a fit, with as much as its kind of results has."""
    analysis = analysis_of(res)
    data = analysis.data
    estimator = analysis.estimator
    fit = analysis.fit
    edges, tests = _edges(res, alpha, inference)
    n_reported = len(edges)
    if edges.empty and isinstance(tests, Tests):
        edges = _strongest_pairs(res.edge_tests(alpha))
    has_limit = (
        res.n_edges == 0
        and estimator.structure == "lasso"
        and not (np.ndim(fit.network.lam) or fit.network.multiplier)
    )
    advice = advised(analysis, type(res.model).__name__)
    screen = analysis.screen
    return FitFacts(
        method=estimator.base.name,
        structure=estimator.structure,
        of_method=estimator.base.facts(fit),
        model_choice=analysis.model_choice,
        names=data.columns.tolist(),
        cells=_cells(analysis, max_rows),
        n_cells=0 if fit.rows.cells is None else int(fit.rows.cells[fit.rows.kept].sum()),
        n_variables=len(data.columns),
        n_dropped=len(data.dropped),
        n_missing=int(np.isnan(data.endog).sum()) if data.sample.has_missing else 0,
        covariate_df=covariate_df(data.design, fit.rows.kept),
        n_units=analysis.dependence.n_units,
        maxlags=analysis.dependence.maxlags,
        obstacle=screen.obstacle if screen else None,
        is_steadiness_unchecked=screen is not None and not needs_checking(data.sample, screen),
        findings=[text for check, _, text in advice if check],
        remarks=[text for check, _, text in advice if not check],
        trimmed_h=_trimmed_h(analysis),
        missing=data.missing,
        survey=survey_facts(analysis),
        terms=list(data.terms),
        covariate_columns=data.covariate_frame().columns.tolist(),
        covariates=list(data.covariates),
        skipped=data.formula.skipped if data.formula else [],
        standardize=estimator.standardize,
        chosen=chosen(analysis.choice) if analysis.choice else None,
        emptying_lam=fit.largest_useful_penalty if has_limit else None,
        trace=fit.convergence.trace,
        tol=estimator.tol,
        chooses_rows=estimator.chooses_rows,
        bounds=res.lambda_bounds if estimator.has_bounds else None,
        edges=edges[:max_rows],
        n_reported=n_reported,
        tests=tests,
        outliers=_outliers(analysis),
        **{name: getattr(res, name) for name in _AS_IN_RESULTS.split()},
    )


def _edges(res: Any, alpha: float, inference: bool | None) -> tuple[pd.DataFrame, Any]:
    analysis = analysis_of(res)
    edges = res.edges().rename(columns={"partial_corr": "weight", "precision": "entry"})
    p = len(res.scale)
    if inference and not analysis.estimator.has_tests:
        raise ValueError(
            f"{type(res.model).__name__} has no calibrated tests of edges; leave out "
            "inference, or use bootstrap()."
        )
    if inference is False or not analysis.estimator.has_tests:
        return edges, None
    if inference is None and p > _SLOW_BEYOND:
        return edges, "slow"
    try:
        tests = res.edge_tests(alpha)
    except NoFitError as error:
        return edges, error
    shown = reported_pairs(analysis, tests).sort_values("reject", ascending=False, kind="stable")
    pairs = analysis.pairs
    n_significant = int(tests["reject"].sum())
    if_independent = can_invert(pairs.nobs, p, pairs.strained)
    as_they_are = can_invert(pairs.nobs / pairs.design_effect, p, pairs.strained)
    lost_inverse = pairs.lam > 0 and if_independent and not as_they_are
    return shown, Tests(
        pairs.lam, pairs.nobs, n_significant, pairs.strained, pairs.design_effect, lost_inverse
    )


def _strongest_pairs(tests: pd.DataFrame) -> pd.DataFrame:
    """Return the tests of the pairs that come nearest to being edges of an empty graph."""
    tests = tests.dropna(subset="partial_corr")
    strongest = tests["partial_corr"].abs().nlargest(_PAIRS_OF_EMPTY_GRAPH).index
    return tests.loc[strongest].assign(weight=0.0, entry=0.0)


def _trimmed_h(analysis: Analysis) -> int | None:
    """Return the rows that the fit kept, or the first fit behind it; None if it trims none."""
    if analysis.estimator.chooses_rows:
        return int(np.count_nonzero(analysis.fit.rows.kept))
    first = analysis.estimator.first_stage(analysis.fit)[0]
    facts = first.facts(analysis.fit)
    has_measurements = np.any(facts.get("judged", True))
    return facts["h"] if "h" in facts and first.share < 1 and has_measurements else None


def _outliers(analysis: Analysis) -> pd.DataFrame | None:
    if analysis.screen is None:
        return None
    fit = analysis.fit
    pvalues = analysis.screen.pvalues
    rows = np.flatnonzero(analysis.flagged)
    rows = rows[np.lexsort((-fit.rows.distances[rows], pvalues[rows]))]
    columns = {"distance": fit.rows.distances, "pvalue": pvalues, "left_out": ~fit.rows.kept}
    columns["reason"] = analysis.screen.reasons
    table = pd.DataFrame(
        {name: v[rows] for name, v in columns.items()}, row_names(analysis.data.index[rows])
    )
    return table.assign(reason=[REASONS[reason] for reason in table["reason"]])


def _cells(analysis: Analysis, count: int) -> pd.DataFrame | None:
    if analysis.fit.rows.cells is None:
        return None
    rows = np.flatnonzero(analysis.fit.rows.cells.any(axis=1) & analysis.fit.rows.kept)
    z, expected = analysis.cells(rows)
    i, j = np.nonzero(analysis.fit.rows.cells[rows])
    worst = np.argsort(-np.abs(z[i, j]), kind="stable")[:count]
    i = i[worst]
    j = j[worst]
    labels = {
        "row": row_names(analysis.data.index[rows[i]]),
        "column": analysis.data.columns[j].tolist(),
    }
    return pd.DataFrame(
        {
            **labels,
            "value": analysis.data.endog[rows[i], j],
            "expected": expected[i, j],
            "z": z[i, j],
        }
    )
