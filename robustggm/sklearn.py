"""The Trimmed Graphical Lasso as a scikit-learn estimator. It needs the sklearn extra."""

from typing import Any

import numpy as np

from robustggm._checks import optional_module
from robustggm.models._trimmed import TrimmedGGM

optional_module("sklearn", "sklearn")

from sklearn.covariance import EmpiricalCovariance  # noqa: E402
from sklearn.utils.validation import validate_data  # noqa: E402

__all__ = ["TrimmedGraphicalLasso"]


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
        Refit on all rows that are no outliers.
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
            X if hasattr(X, "iloc") else values,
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
        self.results_ = res = trimmed.reweight() if self.reweight else trimmed
        self.precision_, self.covariance_ = (np.array(res.precision), np.array(res.covariance))
        self.location_ = np.asarray(res.coef).sum(axis=0)  # the intercept, or zeros
        self.support_ = np.asarray(res.weights) > 0
        self.alpha_, self.n_iter_ = res.lam, trimmed.n_iter
        return self
