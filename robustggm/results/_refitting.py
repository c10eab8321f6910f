"""From the analysis of a first fit to that of a refined or a given graph."""

from dataclasses import replace

import numpy as np
import pandas as pd

from robustggm._options import NoFitError, listing, warn
from robustggm._progress import stage
from robustggm._resources import one_blas_thread
from robustggm._typing import Mask
from robustggm.estimators._refit import Refit, RefitFitter
from robustggm.inference._graph_test import test_graph
from robustggm.results._analysis import Analysis
from robustggm.selection._path import Tally

_HARDLY_ANY = 0.02  # efficiency; the heaviest tails that pass the screen leave ten times as much
_MOST_TESTED = 1000  # variables, up to which a summary tests the edges
_SINGULAR = 0.9999  # a partial correlation
_RELATIONS = {"dependence": "is a linear combination of", "ranks": "follows in its ranks from"}


def refit(
    analysis: Analysis, graph: Mask | None = None, is_from_these_rows: bool = True
) -> Analysis:
    """Fit a graph to the inliers of a first fit. Its outliers and its tests of pairs stay."""
    sample = analysis.data.sample
    first, first_lam = analysis.estimator.first_stage(analysis.fit)
    estimator = Refit(
        first=first,
        first_lam=first_lam,
        graph=graph,
        is_from_these_rows=is_from_these_rows,
        standardize=True,
        tol=min(first.tol, 1e-4 if graph is None else 1e-6),
    )
    with one_blas_thread():
        covariance = analysis.covariance()
        if graph is None:
            estimator = replace(estimator, efficiency=covariance.efficiency)
            if not covariance.has_rough_efficiency:
                analysis.keep_tests(covariance)
        fitter = RefitFitter(estimator, sample, analysis.fit, analysis.screen, covariance.estimate)
        try:
            fit = fitter.fit()
            is_singular = (np.abs(fit.network.edge_partial_corr) > _SINGULAR).any()
            if is_singular and covariance.estimate.missing and _dependent_columns(analysis):
                raise NoFitError  # EM walks towards a singular matrix without meeting it
        except NoFitError:
            if dependence := _dependent_columns(analysis):
                raise NoFitError(
                    f"{dependence}, so there is no fit without a penalty. Leave one of them out."
                ) from None
            raise
        fit = estimator.finish(fit, sample)
        missing = covariance.estimate.missing
        if missing and missing.sparse and sample.n_variables <= _MOST_TESTED:
            analysis.keep_tests(covariance)  # which later would have to repeat that sparse fit
    Tally().warn(fit)
    if covariance.estimate.is_regularized and (dependence := _dependent_columns(analysis)):
        warn(
            f"{dependence}, or nearly so. Such a column, like a total score beside its items, "
            "makes false edges among them. Leave one of them out."
        )
    elif estimator.efficiency < _HARDLY_ANY and analysis.dependence.units is None:
        warn(
            f"The rows keep only {estimator.efficiency:.1%} of their information about the partial "
            "correlations, so the refined graph has few edges. The columns are nearly dependent, "
            "as a total score and its items are; leave such a column out."
        )
    return replace(analysis, estimator=estimator, fit=fit, choice=None)


def _dependent_columns(analysis: Analysis) -> str | None:
    """Name any columns that the data checks found to be dependent, in their values or ranks."""
    for kind, variables, _ in analysis.findings:
        if kind in _RELATIONS:
            first, *others = analysis.data.columns[variables]
            return f"Column {listing([first])} {_RELATIONS[kind]} {listing(others)}"
    return None


def graph_test(analysis: Analysis) -> pd.Series:
    """Test the graph of an unpenalized fit."""
    estimator = analysis.estimator
    if not isinstance(estimator, Refit):
        raise ValueError(
            "graph_test needs an unpenalized fit, and this one is penalized. Use "
            "model.fit_graph(graph).graph_test(), best with a graph from other rows."
        )
    if estimator.is_from_these_rows:
        warn(
            "This graph was chosen on the same rows that test it, so the p-value is too large and "
            "the fit looks too good. To confirm a graph, use fit_graph on new rows."
        )
    graph = analysis.fit.network.precision != 0 if estimator.graph is None else estimator.graph
    with stage("Testing the graph", analysis.shows_progress), one_blas_thread():
        figures = test_graph(analysis.covariance(), graph)
    return pd.Series(figures, name="graph_test")
