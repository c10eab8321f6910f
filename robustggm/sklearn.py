"""The trimmed models as scikit-learn estimators. They need the sklearn extra."""

from typing import Any

import numpy as np
import pandas as pd

from robustggm._options import optional_module
from robustggm.models._cells import CellTrimmedGGM
from robustggm.models._trimmed import TrimmedGGM

optional_module("sklearn", "sklearn")

from sklearn.covariance import EmpiricalCovariance  # noqa: E402
from sklearn.utils.validation import check_is_fitted, validate_data  # noqa: E402

__all__ = ["CellTrimmedGraphicalLasso", "TrimmedGraphicalLasso"]


def _with_names(estimator: Any, X: Any, values: Any) -> Any:
    """Return a pandas frame as it is, and other tables under the names that validation found."""
    if isinstance(X, pd.DataFrame):
        return X
    names = vars(estimator).get("feature_names_in_")
    return values if names is None else pd.DataFrame(values, columns=names)


def _adopt(estimator: Any, res: Any, n_iter: int) -> None:
    estimator.results_ = res
    estimator.alpha_ = res.lam
    estimator.n_iter_ = n_iter
    estimator.precision_ = np.array(res.precision)
    estimator.covariance_ = np.array(res.covariance)
    estimator.location_ = np.asarray(res.coef).sum(axis=0)  # the intercept, or zeros
    estimator.support_ = res.rows["weight"].to_numpy() > 0


class TrimmedGraphicalLasso(EmpiricalCovariance):
    """A robust replacement for ``sklearn.covariance.GraphicalLasso``.

    With ``h=1.0`` it solves the same problem. `score`, `mahalanobis`, `error_norm` and
    `get_precision` are scikit-learn's own.

    Parameters
    ----------
    alpha : float or {"cv", "ebic", "stars"}
        The penalty, called `lam` in the rest of this package.
    h : float, int or "cv"
        The share or the number of rows to keep.
    reweight : bool
        Refit on all rows that are not outliers.
    standardize : bool
        Apply the penalty to columns of unit scale. As in scikit-learn, it is off.
    assume_centered : bool
        Take the mean to be zero.
    method : str
        The solver.
    tol : float
        The bound on the KKT residual.
    max_iter : int, optional
    n_jobs : int, optional
    random_state : int
        Draws the folds or subsamples.

    Attributes
    ----------
    precision_, covariance_ : ndarray of shape (n_features, n_features)
    location_ : ndarray of shape (n_features,)
    support_ : ndarray of bool, shape (n_samples,)
        The rows in the fit.
    alpha_ : float
        The penalty used.
    n_iter_ : int
    results_ : TrimmedGGMResults or ReweightedResults
        For the summary, the tests of edges and the plots.
    """

    def __init__(
        self,
        alpha: Any = 0.01,
        *,
        h: Any = 0.8,
        reweight: bool = False,
        standardize: bool = False,
        assume_centered: bool = False,
        method: str = "alternating",
        tol: float = 1e-4,
        max_iter: int | None = None,
        n_jobs: int | None = None,
        random_state: int | None = 0,
    ) -> None:
        super().__init__(assume_centered=assume_centered)
        self.alpha = alpha
        self.h = h
        self.reweight = reweight
        self.standardize = standardize
        self.method = method
        self.tol = tol
        self.max_iter = max_iter
        self.n_jobs = n_jobs
        self.random_state = random_state

    def fit(self, X: Any, y: Any = None) -> "TrimmedGraphicalLasso":
        """Fit the estimator.

        Parameters
        ----------
        X : array_like of shape (n_samples, n_features)
        y : ignored

        Returns
        -------
        self
        """
        values = validate_data(self, X, ensure_min_features=2, ensure_min_samples=4)
        model = TrimmedGGM(
            _with_names(self, X, values),
            center=not self.assume_centered,
            standardize=self.standardize,
        )
        trimmed = model.fit(
            self.alpha,
            self.h,
            method=self.method,
            tol=self.tol,
            maxiter=self.max_iter,
            rng=self.random_state,
            n_jobs=self.n_jobs,
            progress=False,
        )
        _adopt(self, trimmed.reweight() if self.reweight else trimmed, trimmed.n_iter)
        return self


class CellTrimmedGraphicalLasso(EmpiricalCovariance):
    """`CellTrimmedGGM` as a scikit-learn estimator. It accepts NaN.

    Parameters
    ----------
    alpha, standardize, assume_centered, tol, max_iter, n_jobs, random_state
        As in `TrimmedGraphicalLasso`, whose attributes it also has.
    h, cutoff : float
        As in `CellTrimmedGGM.fit`.

    Attributes
    ----------
    cell_support_ : ndarray of bool, shape (n_samples, n_features)
        The cells that are observed and are not outliers.
    """

    def __init__(
        self,
        alpha: Any = 0.01,
        *,
        h: Any = 0.8,
        cutoff: float = 3.0,
        standardize: bool = False,
        assume_centered: bool = False,
        tol: float = 1e-4,
        max_iter: int | None = None,
        n_jobs: int | None = None,
        random_state: int | None = 0,
    ) -> None:
        super().__init__(assume_centered=assume_centered)
        self.alpha = alpha
        self.h = h
        self.cutoff = cutoff
        self.standardize = standardize
        self.tol = tol
        self.max_iter = max_iter
        self.n_jobs = n_jobs
        self.random_state = random_state

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def fit(self, X: Any, y: Any = None) -> "CellTrimmedGraphicalLasso":
        """Fit the estimator.

        Parameters
        ----------
        X : array_like of shape (n_samples, n_features)
        y : ignored

        Returns
        -------
        self
        """
        values = validate_data(
            self, X, ensure_min_features=2, ensure_min_samples=4, ensure_all_finite="allow-nan"
        )
        table = _with_names(self, X, values)
        center = not self.assume_centered
        model = CellTrimmedGGM(table, center=center, standardize=self.standardize, missing="keep")
        options = {"tol": self.tol, "maxiter": self.max_iter, "rng": self.random_state}
        res = model.fit(
            self.alpha, self.h, self.cutoff, n_jobs=self.n_jobs, progress=False, **options
        )
        _adopt(self, res, res.n_iter)
        self.cell_support_ = ~np.isnan(values)
        self.cell_support_[res.rows["used"].to_numpy()] &= ~np.asarray(res.cell_outliers)
        return self

    def mahalanobis(self, X: Any) -> Any:
        """Return the squared Mahalanobis distances of the observed cells of each row.

        Parameters
        ----------
        X : array_like of shape (n_samples, n_features)

        Returns
        -------
        ndarray
            A row without any observed cell has the distance 0.
        """
        values = self._checked(X)
        is_observed = ~np.isnan(values).all(axis=1)
        distances = np.zeros(len(values))
        if is_observed.any():
            distances[is_observed] = self.results_.mahalanobis(values[is_observed])
        return distances

    def score(self, X_test: Any, y: Any = None) -> float:
        """Return the mean log-likelihood of the observed cells of each row.

        Rows without any observed cell are left out, as they are in the fit.

        Parameters
        ----------
        X_test : array_like of shape (n_samples, n_features)
        y : ignored

        Returns
        -------
        float
        """
        values = self._checked(X_test)
        is_observed = ~np.isnan(values).all(axis=1)
        if not is_observed.any():
            raise ValueError("Every cell of X_test is missing, so there is nothing to score.")
        return float(self.results_.score(values[is_observed]))

    def _checked(self, X: Any) -> Any:
        check_is_fitted(self)
        return validate_data(self, X, reset=False, ensure_all_finite="allow-nan")
