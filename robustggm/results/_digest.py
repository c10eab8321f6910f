"""Gathering the plain values that `report` makes a summary from."""

from typing import Any

import numpy as np
import pandas as pd

from robustggm._checks import NoFitError
from robustggm.moments._complete import spent_on_covariates
from robustggm.report._advice import REASONS
from robustggm.report._canvas import row_names
from robustggm.report._figures import Chosen, Figures, Tests
from robustggm.results._analysis import Analysis, analysis_of
from robustggm.selection._bootstrap import pair_numbers
from robustggm.selection._choice import Choice

_SLOW_BEYOND = 1000  # variables
_AS_IN_RESULTS = "nobs h lam penalize_diagonal n_edges llf aic bic converged stationarity cov_type"


def chosen(choice: Choice) -> Chosen:
    """Describe a choice of the penalty."""
    return Chosen(choice.criterion, choice.description, choice.end, choice.tally.notes())


def digest(res: Any, alpha: float, max_rows: int, inference: bool | None) -> Figures:
    """Describe a fit, with as much as its kind of results has."""
    own = analysis_of(res)
    data = own.data
    estimator = own.estimator
    fit = own.fit
    edges, tests = _edges(res, alpha, max_rows, inference)
    has_limit = res.n_edges == 0 and not (np.ndim(fit.lam) or fit.multiplier)
    return Figures(
        method=estimator.name,
        own=estimator.figures(fit),
        names=data.columns.tolist(),
        cells=_cells(own, max_rows),
        n_cells=0 if fit.cells is None else int(fit.cells[fit.weights].sum()),
        n_variables=len(data.columns),
        n_dropped=len(data.dropped),
        n_holes=int(np.isnan(data.endog).sum()) if data.sample.has_holes else 0,
        spent=spent_on_covariates(
            data.design,
            fit.weights if fit.weights.dtype == bool else np.ones(len(data.endog), bool),
        ),
        n_units=own.dependence.n_units,
        maxlags=own.dependence.maxlags,
        obstacle=own.screen.obstacle if own.screen else None,
        findings=res.data_checks()["advice"].tolist(),
        covariates=list(data.covariates),
        skipped=data.formula.skipped if data.formula else [],
        standardize=estimator.standardize,
        chosen=chosen(own.choice) if own.choice else None,
        emptying_lam=fit.largest_useful_penalty if has_limit else None,
        trace=fit.trace,
        tol=estimator.tol,
        chooses_rows=estimator.chooses_rows,
        bounds=getattr(res, "lambda_bounds", None),
        edges=edges,
        tests=tests,
        outliers=_outliers(own),
        **{name: getattr(res, name) for name in _AS_IN_RESULTS.split()},
    )


def _edges(res: Any, alpha: float, count: int, inference: bool | None) -> tuple[pd.DataFrame, Any]:
    own = analysis_of(res)
    edges = res.edges()[:count]
    p = len(res.scale)
    if inference and not hasattr(res, "edge_tests"):
        raise ValueError(
            f"{type(res.model).__name__} has no calibrated tests of edges; leave out "
            "inference, or use bootstrap()."
        )
    if inference is False or not hasattr(res, "edge_tests"):
        return edges, None
    if inference is None and p > _SLOW_BEYOND:
        return edges, "slow"
    try:
        tests = res.edge_tests(alpha)
    except NoFitError as error:
        return edges, error
    j, k, partial_corr = own.ranked_edges()
    places = pair_numbers(j * p + k, p)
    reject = tests["reject"].to_numpy()
    first = np.argsort(~reject[places], kind="stable")[:count]
    shown = tests.iloc[places[first]].assign(partial_corr=partial_corr[first])
    pairs = own.pairs
    untested = list(tests.loc[tests["pvalue"].isna(), ["var1", "var2"]].itertuples(False, None))
    return shown, Tests(pairs.lam, pairs.nobs, int(reject.sum()), pairs.strained, untested)


def _outliers(own: Analysis) -> pd.DataFrame | None:
    if own.screen is None:
        return None
    fit = own.fit
    pvalues = own.screen.pvalues
    rows = np.flatnonzero(own.flagged)
    rows = rows[np.lexsort((-fit.distances[rows], pvalues[rows]))]
    columns = {"distance": fit.distances, "pvalue": pvalues, "left_out": ~fit.weights}
    columns["reason"] = own.screen.reasons
    table = pd.DataFrame(
        {name: v[rows] for name, v in columns.items()}, row_names(own.data.index[rows])
    )
    return table.assign(reason=[REASONS[reason] for reason in table["reason"]])


def _cells(own: Analysis, count: int) -> pd.DataFrame | None:
    if own.fit.cells is None:
        return None
    rows = np.flatnonzero(own.fit.cells.any(axis=1) & own.fit.weights)
    z, expected = own.cells(rows)
    i, j = np.nonzero(own.fit.cells[rows])
    worst = np.argsort(-np.abs(z[i, j]), kind="stable")[:count]
    i = i[worst]
    j = j[worst]
    labels = {"row": row_names(own.data.index[rows[i]]), "column": own.data.columns[j].tolist()}
    return pd.DataFrame(
        {**labels, "value": own.data.endog[rows[i], j], "expected": expected[i, j], "z": z[i, j]}
    )
