"""One column's latent mean as a function of covariates: the ordered probit."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from robustggm._typing import Array
from robustggm.moments._polychoric import FAR

# On the slopes of uncorrelated covariates of unit variance, as a prior with the standard
# deviation 10 would be. It keeps them finite where a group always gives the same answer.
_RIDGE = 0.01
_MAXITER = 50
_LEAST_MASS = 1e-300


def density(x: Array) -> Array:
    """Return the standard normal density."""
    return np.exp(-0.5 * x * x) / np.sqrt(2 * np.pi)


def mass(lower: Array, upper: Array) -> Array:
    """Return the standard normal mass between two limits, from the nearer tail."""
    flip = np.where(lower > 0, -1.0, 1.0)
    return np.maximum(np.abs(ndtr(flip * upper) - ndtr(flip * lower)), _LEAST_MASS)


def mean_between(lower: Array, upper: Array) -> Array:
    """Return the mean of a standard normal variable that lies between two limits."""
    means = (density(lower) - density(upper)) / mass(lower, upper)
    return np.where(upper - lower < 1e-4, (lower + upper) / 2, np.clip(means, lower, upper))


class Probit(NamedTuple):
    """A fitted column. A row's latent residual lies between its `lower` and `upper` limit.

    Attributes
    ----------
    cuts, slopes : ndarray
        The parameters; `cuts` run from -FAR to FAR.
    lower, upper : ndarray of shape (n,)
        At a hole they are -FAR and FAR.
    of_lower, of_upper : ndarray of shape (n, m)
        The derivatives of the limits by the m parameters.
    influence : ndarray of shape (n, m)
        What each row adds to the error of the parameters.
    """

    cuts: Array
    slopes: Array
    lower: Array
    upper: Array
    of_lower: Array
    of_upper: Array
    influence: Array


def ordered_probit(codes: Array, n_categories: int, covariates: Array) -> Probit:
    """Maximize the likelihood by Newton's method. A code of `n_categories` or more is a hole."""
    seen = codes < n_categories
    inner = np.arange(n_categories - 1)
    has_lower = seen & (codes > 0)
    has_upper = codes < n_categories - 1
    of_lower = np.hstack([codes[:, None] == inner + 1, -covariates]) * has_lower[:, None]
    of_upper = np.hstack([codes[:, None] == inner, -covariates]) * has_upper[:, None]
    ridge = np.r_[np.full(len(inner), 1e-10), np.full(covariates.shape[1], _RIDGE)]

    def limits(params: Array) -> tuple[Array, Array]:
        lower = np.where(has_lower, np.clip(of_lower @ params, -FAR, FAR), -FAR)
        return lower, np.where(has_upper, np.clip(of_upper @ params, -FAR, FAR), FAR)

    def likelihood(params: Array) -> float:
        if (np.diff(params[: len(inner)]) <= 0).any():
            return -np.inf
        return float(np.log(mass(*limits(params))).sum() - ridge @ params**2 / 2)

    shares = np.cumsum(np.bincount(codes[seen], minlength=n_categories))[:-1] / seen.sum()
    params = np.r_[ndtri(shares), np.zeros(covariates.shape[1])]
    for _ in range(_MAXITER):
        lower, upper = limits(params)
        by_lower = -density(lower) / mass(lower, upper)
        by_upper = density(upper) / mass(lower, upper)
        scores = of_lower * by_lower[:, None] + of_upper * by_upper[:, None]
        information = scores.T @ scores + np.diag(ridge)
        information += (of_lower.T * (lower * by_lower)) @ of_lower
        information += (of_upper.T * (upper * by_upper)) @ of_upper
        step = np.linalg.solve(information, scores.sum(axis=0) - ridge * params)
        if np.abs(step).max() < 1e-7:
            break
        before = likelihood(params)
        while likelihood(params + step) < before - 1e-9 and np.abs(step).max() > 1e-9:
            step /= 2
        params = params + step
    cuts = np.r_[-FAR, params[: len(inner)], FAR]
    influence = np.linalg.solve(information, scores.T).T
    return Probit(cuts, params[len(inner) :], lower, upper, of_lower, of_upper, influence)
