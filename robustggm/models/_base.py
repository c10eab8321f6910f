"""Fitting, paths and selection, as all models do them."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Generic

import numpy as np
import pandas as pd

from robustggm._options import (
    check_between,
    check_choice,
    check_count,
    check_flag,
    check_seed,
    refuses_weights,
)
from robustggm._parallel import Workers
from robustggm._progress import stage
from robustggm._resources import one_blas_thread
from robustggm._typing import Array, Seed
from robustggm.data._dependence import Dependence
from robustggm.data._graphs import read_graph
from robustggm.data._matrices import check_penalty, positive_definite
from robustggm.estimators._contract import Estimator, Fitter
from robustggm.estimators._fit import Fit
from robustggm.models._model_data import ModelData
from robustggm.results._analysis import Analysis, analysis_of
from robustggm.results._estimates import Estimates
from robustggm.results._overlap import shared_rows
from robustggm.results._paths import PathResults, Results, SelectionResults
from robustggm.results._refitting import refit
from robustggm.selection._choice import Choice
from robustggm.selection._path import Tally, check_grid, fit_grid
from robustggm.selection._search import CRITERIA, Search, fixed_penalty
from robustggm.solvers._given_starts import STARTS

_SHARED = ("start", "penalize_diagonal", "tol", "maxiter")


class GraphicalModel(ModelData, ABC, Generic[Results]):
    """A model. A subclass supplies `fit`, its estimators and its kind of results."""

    _results_class: type[Results]

    def fit_path(
        self, lams: Any = None, *, n_lams: int = 20, progress: bool = True, **options: Any
    ) -> PathResults[Results]:
        """Fit a sequence of penalties, each started from the next larger one.

        Parameters
        ----------
        lams : array_like, optional
            The results come in this order. By default, the method's own grid from the
            empty graph down to a dense one.
        n_lams : int
            The length of that grid.
        progress : bool
            Say on stderr what is being done, once the call has taken two seconds.
        **options
            The options of `fit` that define the estimator, `cov_type` and `cov_kwds`.

        Returns
        -------
        PathResults
        """
        dependence = self._dependence(options)
        estimator, *others = self._candidates(options).values()
        if others:
            raise ValueError("A path has one h; give it as a number, or use select().")
        grid = None if lams is None else check_grid(lams)
        n_lams = check_count("n_lams", n_lams)
        with stage("Fitting the path", progress):
            with one_blas_thread():
                fits, tally = fit_grid(estimator, self._data.sample, grid, n_lams)
            tally.warn()
            return PathResults([self._results(estimator, fit, None, dependence) for fit in fits])

    def select(
        self,
        criterion: str = "cv",
        lams: Any = None,
        *,
        n_folds: int = 5,
        gamma: float = 0.5,
        n_subsamples: int = 20,
        threshold: float = 0.05,
        rng: Seed = 0,
        n_jobs: int | None = 1,
        progress: bool = True,
        **options: Any,
    ) -> SelectionResults[Results]:
        """Choose the penalty, and fit all rows with it.

        Parameters
        ----------
        criterion : {"cv", "ebic", "stars", "theory"}
            The held-out likelihood, trimmed unless the model is `GGM`; the extended
            BIC; the stability of the graph under subsampling; or a closed form.
        lams : array_like, optional
            The candidates. By default, a grid that grows and is refined as needed.
        n_folds : int
            For CV.
        gamma : float
            For EBIC: the extra price of an edge.
        n_subsamples : int
            For StARS.
        threshold : float
            For StARS: the bound on the mean of 2 pi (1 - pi) over the pairs.
        rng : int or Generator
            Draws the folds or subsamples. The results do not depend on `n_jobs`.
        n_jobs : int
            The number of joblib workers; -1 for all cores.
        progress : bool
            Say on stderr what is being done, once the call has taken two seconds.
        **options
            The options of `fit` that define the estimator, `cov_type` and `cov_kwds`.

        Returns
        -------
        SelectionResults
        """
        dependence = self._dependence(options)
        candidates = self._candidates(options)
        grid = None if lams is None else check_grid(lams)
        workers = Workers(n_jobs, progress)
        tuning = n_folds, gamma, n_subsamples, threshold
        search = Search(criterion, grid, check_seed(rng), workers, dependence, *tuning)
        with stage("Fitting", progress):
            with one_blas_thread():
                estimator, fitter, choice = search.run(self._data.sample, candidates)
            best = self._fit_one(estimator, fitter, choice.lam, choice, dependence)
        return SelectionResults(best, choice)

    @refuses_weights
    def fit_graph(
        self,
        graph: Any,
        cov_type: str = "robust",
        cov_kwds: Mapping[str, Any] | None = None,
        **options: Any,
    ) -> Any:
        """Fit a given graph, without a penalty, to the rows and cells that are not outliers.

        Parameters
        ----------
        graph : array_like, DataFrame, list of pairs, networkx.Graph or results
            The pairs that may have an edge; in a matrix, those that are not 0. Variables are
            matched by name.
        cov_type, cov_kwds
            As in `TrimmedGGM.fit`.
        **options
            Other options of `fit`, for the first fit that finds the outliers.

        Returns
        -------
        results
            Their ``graph_test`` tells whether the graph is enough.
        """
        if not self._has_tests:
            raise ValueError(
                f"{type(self).__name__} has no fit_graph, which needs a screen and tests of edges. "
                "Use TrimmedGGM, CellTrimmedGGM, CopulaGGM or GGM."
            )
        is_from_these_rows = False
        if isinstance(graph, Estimates):
            source = analysis_of(graph)
            names = source.data.columns
            was_chosen = source.estimator.structure != "given"
            is_from_these_rows = was_chosen and shared_rows(self._data, source.data) > 2
            graph = pd.DataFrame(source.fit.network.precision != 0, names, names)
        edges = read_graph(graph, self._data.columns)
        with stage("Fitting the graph", options.get("progress", True)):
            first = self._fit_or_select("theory", cov_type=cov_type, cov_kwds=cov_kwds, **options)
            analysis = refit(analysis_of(first), edges, is_from_these_rows)
        return first._unpenalized_class()(self, analysis)

    @abstractmethod
    def _estimators(self, shared: dict[str, Any], /) -> Mapping[int, Estimator]:
        """Check the model's own options; return the estimator for each h to consider."""

    def _fit_or_select(
        self, lam: Any, rng: Seed = 0, n_jobs: int | None = 1, progress: bool = True, **options: Any
    ) -> Results:
        if isinstance(lam, str):
            if lam not in CRITERIA:
                raise ValueError(
                    f"lam={lam!r} is not accepted; use a number >= 0, a matrix, or one of "
                    f"{', '.join(map(repr, CRITERIA))}."
                )
            selection = GraphicalModel.select(
                self, lam, rng=rng, n_jobs=n_jobs, progress=progress, **options
            )
            return selection.best
        dependence = self._dependence(options)
        candidates = self._candidates(options)
        columns = self._data.columns
        estimator, *others = candidates.values()
        lam = check_penalty(lam, columns, estimator.penalize_diagonal)
        workers = Workers(n_jobs, progress)
        rng = check_seed(rng)
        with stage("Fitting", progress):
            if not others:
                return self._fit_one(estimator, None, lam, None, dependence)
            with one_blas_thread():
                search = fixed_penalty(lam, rng, workers, dependence)
                estimator, fitter, choice = search.run(self._data.sample, candidates)
            choice = replace(choice, description="the user; h by CV")
            return self._fit_one(estimator, fitter, lam, choice, dependence)

    def _fit_one(
        self,
        estimator: Estimator,
        fitter: Fitter | None,
        lam: float | Array,
        choice: Choice | None,
        dependence: Dependence,
    ) -> Results:
        with one_blas_thread():
            fit = (fitter or estimator.bind(self._data.sample)).fit(lam)
        (choice.tally if choice else Tally()).warn(fit)
        return self._results(estimator, fit, choice, dependence)

    def _results(
        self, estimator: Estimator, fit: Fit, choice: Choice | None, dependence: Dependence
    ) -> Results:
        fit = estimator.finish(fit, self._data.sample)
        return self._results_class(self, Analysis(self._data, estimator, fit, choice, dependence))

    def _dependence(self, options: dict[str, Any]) -> Dependence:
        """Take `cov_type` and `cov_kwds` out of the options, and check them."""
        cov_type = options.pop("cov_type", "robust")
        cov_kwds = options.pop("cov_kwds", None)
        return Dependence.of(self._data, cov_type, cov_kwds)

    def _candidates(self, options: dict[str, Any]) -> Mapping[int, Estimator]:
        own = {name: value for name, value in options.items() if name not in _SHARED}
        accepted = list(inspect.signature(self._estimators).parameters)[1:] if own else []
        if unknown := own.keys() - accepted:
            raise TypeError(
                f"{type(self).__name__} has no option {min(unknown)!r} here; its estimator "
                f"takes {', '.join([*accepted, *_SHARED, 'cov_type', 'cov_kwds'])}."
            )
        shared = {name: options[name] for name in _SHARED if name in options}
        return self._estimators(self._shared(**shared), **own)

    def _without_start(self, shared: dict[str, Any]) -> dict[str, Any]:
        if not (isinstance(shared["start"], str) and shared["start"] == "robust"):
            raise ValueError(f"{type(self).__name__} takes no start; leave it out.")
        return shared

    def _shared(
        self,
        start: Any = "robust",
        penalize_diagonal: bool = False,
        tol: float = 1e-4,
        maxiter: int | None = None,
    ) -> dict[str, Any]:
        data = self._data
        coef = None
        if isinstance(start, Estimates):
            other = analysis_of(start).data
            if other.columns.equals(data.columns) and other.covariates.equals(data.covariates):
                coef = data.shifted(np.asarray(start.coef))
            start = start.precision
        if isinstance(start, str):
            check_choice("start", start, STARTS)
        else:
            start = positive_definite(start, "start", data.columns).matrix
        return {
            "standardize": self._standardize,
            "penalize_diagonal": check_flag("penalize_diagonal", penalize_diagonal),
            "tol": check_between("tol", tol),
            "maxiter": None if maxiter is None else check_count("maxiter", maxiter),
            "start": start,
            "start_coef": coef,
        }
