"""The Trimmed Graphical Lasso."""

import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from robustggm._options import (
    check_between,
    check_choice,
    check_count,
    check_seed,
    is_number,
    refuses_weights,
)
from robustggm._parallel import Workers
from robustggm._typing import Array, Seed
from robustggm.data._matrices import check_penalty
from robustggm.estimators._contract import Estimator
from robustggm.estimators._trimmed import Trimming
from robustggm.models._base import GraphicalModel
from robustggm.models._model_data import stored_model
from robustggm.results._monitoring import MonitorResults
from robustggm.results._paths import PathResults, SelectionResults
from robustggm.results._screened import TrimmedGGMResults
from robustggm.selection._monitoring import fit_each_h, h_grid
from robustggm.selection._search import CRITERIA, Search
from robustggm.solvers._registry import get

_SHARES = (0.6, 0.7, 0.75, 0.8, 0.85, 0.9, 0.95, 1.0)


@stored_model
class TrimmedGGM(GraphicalModel[TrimmedGGMResults]):
    """A sparse Gaussian network, fitted to the h rows that are most likely under it.

    The other n - h rows are trimmed, so up to n - h outliers, however far out, cannot
    carry the estimate away. `monitor` shows how the fit depends on h.

    Parameters
    ----------
    endog : DataFrame or array_like of shape (n, p)
        A row per observation and a column per variable.
    exog : DataFrame or array_like of shape (n, q), optional
        Covariates. The mean is ``exog @ coef``, estimated on the kept rows.
    center : bool
        Give the mean an intercept.
    standardize : bool
        Apply the penalty to columns of unit robust scale, so that the graph does not
        depend on their units. Matrices are reported in the data's units either way.
    missing : {"raise", "drop", "keep"}
        What to do with rows that have missing values. "keep" uses every observed cell.
    margins : "auto" or dict, optional
        Take a table of mixed columns as it comes. Each column is taken as "measured", "skewed",
        "censored", "ordinal" or "binary", and a dict overrides the guess for some of them. The
        trimming then judges the rows by their measurements, given the other columns, and the graph
        is fitted to the normal scores of all rows that are not outliers.
    sampling_weights : label or array_like, optional
        A survey's weights, as a column's name or as one value per row. The estimates are then the
        population's, and the standard errors are the design's.

    Notes
    -----
    With residuals r_i, the estimate minimizes over Theta, the mean and the weights ::

        tr(Theta S_w) - log det Theta + lam * sum_{j != k} |Theta_jk|

    where ``S_w = sum_i w_i r_i r_i' / h``, each w_i is 0 or 1, and they sum to h. With
    ``center=False, standardize=False`` this is problem (3) of the paper.

    References
    ----------
    Yang, E. and Lozano, A. C. (2015). Robust Gaussian Graphical Modeling with the
    Trimmed Graphical Lasso. Advances in Neural Information Processing Systems 28.
    """

    _results_class = TrimmedGGMResults

    @refuses_weights
    def fit(
        self,
        lam: Any = "cv",
        h: Any = 0.8,
        *,
        method: str = "alternating",
        start: Any = "robust",
        radius: float | None = None,
        penalize_diagonal: bool = False,
        tol: float = 1e-4,
        maxiter: int | None = None,
        rng: Seed = 0,
        n_jobs: int | None = 1,
        progress: bool = True,
        cov_type: str = "robust",
        cov_kwds: Mapping[str, Any] | None = None,
    ) -> TrimmedGGMResults:
        """Fit the model.

        Parameters
        ----------
        lam : float, array_like or {"cv", "ebic", "stars", "theory"}
            The penalty: a number >= 0; a symmetric matrix, in which 0 leaves a pair
            free and inf forbids its edge; or a criterion of `select`.
        h : float, int, list or "cv"
            How many rows to keep: a share in (0.5, 1], rounded down, or a count in
            (n/2, n]. Cross-validation chooses among a list, or with ``"cv"`` among
            shares from 0.6 to 1.
        method : str
            A solver in `solvers.available`: ``"alternating"``, or ``"partial"``, the
            paper's Algorithm 1.
        start : str, array_like or results
            Where the solver starts, which matters because the problem is not convex.
            Besides ``"robust"`` there are the paper's ``"identity"``, ``"ridge"`` and
            ``"glasso"``. The last two are fitted to all rows, so they can mask outliers.
            A precision matrix in the data's units, or earlier results, also serve.
        radius : float, optional
            A bound on the sum of the absolute entries of the precision matrix. With
            `standardize`, it applies to the standardized variables.
        penalize_diagonal : bool
            Penalize the diagonal too, as R's glasso does by default.
        tol : float
            The solver stops once the optimality (KKT) conditions hold to within this.
        maxiter : int, optional
            The limit on the solver's iterations.
        rng : int or Generator
            Draws the folds or subsamples. Nothing else is random.
        n_jobs : int
            The number of joblib workers that fit the folds or subsamples; -1 for all cores.
        progress : bool
            Show a bar once the work has taken a few seconds.
        cov_type : {"robust", "nonrobust", "cluster", "HAC"}
            What the tests of edges assume. "robust" assumes independent rows with any
            tails, "nonrobust" Gaussian rows, "cluster" independent groups of rows, and
            "HAC" a time series. With the last two, cross-validation, subsampling and the
            bootstrap draw whole groups or blocks of rows.
        cov_kwds : dict, optional
            For "cluster", ``groups``: a column's name, or one value per input row. For
            "HAC", ``maxlags``, by default the cube root of n.

        Returns
        -------
        TrimmedGGMResults

        Raises
        ------
        NoFitError
            If the likelihood of these rows has no maximum.
        """
        return self._fit_or_select(
            lam,
            h=h,
            method=method,
            start=start,
            radius=radius,
            penalize_diagonal=penalize_diagonal,
            tol=tol,
            maxiter=maxiter,
            rng=rng,
            n_jobs=n_jobs,
            progress=progress,
            cov_type=cov_type,
            cov_kwds=cov_kwds,
        )

    def fit_path(
        self, lams: Any = None, h: Any = 0.8, *, n_lams: int = 20, **options: Any
    ) -> PathResults[TrimmedGGMResults]:
        """Fit a sequence of penalties, each started from the next larger one.

        Parameters
        ----------
        lams : array_like, optional
            The results come in this order. By default, a grid from the empty graph
            down to a dense one.
        h : float or int
            As in `fit`.
        n_lams : int
            The length of the default grid.
        **options
            `method`, `start`, `radius`, `penalize_diagonal`, `tol`, `maxiter`,
            `cov_type` and `cov_kwds`.

        Returns
        -------
        PathResults
        """
        return super().fit_path(lams, n_lams=n_lams, h=h, **options)

    def select(
        self, criterion: str = "cv", lams: Any = None, h: Any = 0.8, **options: Any
    ) -> SelectionResults[TrimmedGGMResults]:
        """Choose the penalty, and fit all rows with it.

        Parameters
        ----------
        criterion : {"cv", "ebic", "stars", "theory"}
        lams : array_like, optional
            The candidates. By default, a grid that grows and is refined as needed.
        h : float, int, list or "cv"
            As in `fit`. Several values are always compared by cross-validation, on the
            held-out rows that the smallest does not flag as outliers.
        **options
            The other options of `fit`, and ``n_folds=5``, ``gamma=0.5``,
            ``n_subsamples=20`` and ``threshold=0.05``, as in `GGM.select`.

        Returns
        -------
        SelectionResults
        """
        return super().select(criterion, lams, h=h, **options)

    @refuses_weights
    def monitor(
        self,
        lam: Any = "theory",
        h: Any = None,
        *,
        n_points: int = 50,
        rng: Seed = 0,
        n_jobs: int | None = 1,
        progress: bool = True,
        **options: Any,
    ) -> MonitorResults:
        """Fit the model at each h from just over n/2 to n, to see what trimming changes.

        Each fit is the one that ``fit(lam, h)`` gives. An h without a fit is reported in the
        results' table, and does not stop the others.

        Parameters
        ----------
        lam : float, array_like or {"theory", "cv", "ebic", "stars"}
            The penalty, as in `fit`. A criterion is applied anew at each h. The default is a
            closed form, which is quick and changes smoothly with h.
        h : list of float or int, optional
            The shares or counts of rows to keep, in place of the default grid.
        n_points : int
            The most values of h in the default grid. If there are more, evenly spaced ones
            are taken.
        rng : int or Generator
            Draws the folds or subsamples of a criterion. They are the same at every h.
        n_jobs : int
            The number of joblib workers; -1 for all cores.
        progress : bool
            Show a bar once the work has taken a few seconds.
        **options
            `method`, `start`, `radius`, `penalize_diagonal`, `tol`, `maxiter`,
            `cov_type` and `cov_kwds`, as in `fit`.

        Returns
        -------
        MonitorResults

        Raises
        ------
        NoFitError
            If no h has a fit.
        """
        workers = Workers(n_jobs, progress)
        dependence = self._dependence(options)
        grid = h_grid(self.nobs, check_count("n_points", n_points, 2))
        estimators = self._candidates({**options, "h": grid if h is None else h})
        if not isinstance(check_seed(rng), numbers.Integral):
            # A generator would move on from one h to the next, and so change the folds.
            rng = int(np.random.default_rng(rng).integers(2**63))
        penalty: Search | float | Array
        if isinstance(lam, str):
            criterion = check_choice("lam", lam, CRITERIA)
            penalty = Search(criterion, None, rng, Workers(progress=False), dependence)
        else:
            penalize_diagonal = options.get("penalize_diagonal", False)
            penalty = check_penalty(lam, self._data.columns, penalize_diagonal)
        fits, failures = fit_each_h(estimators, self._data.sample, penalty, workers)
        return MonitorResults(fits, failures, self._data.index, self._data.columns)

    def _estimators(
        self,
        shared: dict[str, Any],
        /,
        h: Any = 0.8,
        method: str = "alternating",
        radius: float | None = None,
    ) -> Mapping[int, Estimator]:
        get(method)
        radius = None if radius is None else check_between("radius", radius)
        n = self.nobs
        if isinstance(h, str) and h == "cv":
            counts = [max(int(share * n + 1e-9), n // 2 + 1) for share in _SHARES]
        else:
            several = np.ndim(h) == 1 and len(h) > 0
            counts = [rows_to_keep(value, n) for value in (h if several else [h])]
        return {
            count: self._on_margins(
                Trimming(h=count, nobs=n, method=method, radius=radius, **shared)
            )
            for count in counts
        }


def rows_to_keep(h: Any, n: int) -> int:
    """Return the number of rows that a share or a count asks for."""
    count = 0
    if is_number(h) and isinstance(h, numbers.Integral):
        count = int(h)
    elif is_number(h) and 0.5 < h <= 1:
        share = float(str(h) if isinstance(h, np.floating) else h)  # a float32 as written
        count = int(share * n * (1 + 1e-12))
    if not n < 2 * count <= 2 * n:
        raise ValueError(
            f"h={h!r} is not accepted; it must keep more than half of the {n} rows. Use a "
            f"float in (0.5, 1] for a share (1.0 keeps all), an int from {n // 2 + 1} to {n} "
            "for a count, or 'cv'."
        )
    return count
