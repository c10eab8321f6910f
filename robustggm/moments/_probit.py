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
_TOL = 1e-7
_LEAST_MASS = 1e-300
_LEAST_EXPONENT = -700.0  # exp is slow where it underflows


def density(x: Array) -> Array:
    """Return the standard normal density."""
    return (
        np.exp(np.maximum(-0.5 * x * x, _LEAST_EXPONENT)) * (np.abs(x) < FAR) / np.sqrt(2 * np.pi)
    )


def mass(lower: Array, upper: Array) -> Array:
    """Return the standard normal mass between two limits, from the nearer tail."""
    flip = np.where(lower > 0, -1.0, 1.0)
    return np.maximum(np.abs(ndtr(flip * upper) - ndtr(flip * lower)), _LEAST_MASS)


def mean_between(lower: Array, upper: Array) -> Array:
    """Return the mean of a standard normal variable that lies between two limits."""
    means = (density(lower) - density(upper)) / mass(lower, upper)
    return np.where(upper - lower < 1e-4, (lower + upper) / 2, np.clip(means, lower, upper))


class Probit(NamedTuple):
    """A fitted column. A row's latent residual lies between its two `limits`.

    Attributes
    ----------
    cuts, slopes : ndarray
        The parameters; `cuts` run from -FAR to FAR.
    limits : ndarray of shape (2, n)
        The lower and the upper ones. At a missing value they are -FAR and FAR.
    mass : ndarray of shape (n,)
        The standard normal mass between them.
    of_lower, of_upper : ndarray of shape (n, m)
        The derivatives of the limits by the m parameters.
    influence : ndarray of shape (n, m)
        What each row adds to the error of the parameters, for each unit of its weight.
    """

    cuts: Array
    slopes: Array
    limits: Array
    mass: Array
    of_lower: Array
    of_upper: Array
    influence: Array


def ordered_probit(codes: Array, n_categories: int, covariates: Array, weights: Array) -> Probit:
    """Maximize the likelihood by Newton's method. A code of `n_categories` or more is missing."""
    seen = codes < n_categories
    inner = np.arange(n_categories - 1)
    has_lower = seen & (codes > 0)
    has_upper = codes < n_categories - 1
    # Here the derivatives have a row per parameter, which makes the sums over the table faster.
    of_lower = np.vstack([codes == inner[:, None] + 1, -covariates.T]) * has_lower
    of_upper = np.vstack([codes == inner[:, None], -covariates.T]) * has_upper
    ridge = np.r_[np.full(len(inner), 1e-10), np.full(covariates.shape[1], _RIDGE)]

    def evaluate(params: Array) -> tuple[Array, Array, float]:
        """Return the limits, the mass between them, and the log-likelihood."""
        lower = np.where(has_lower, params @ of_lower, -FAR)
        upper = np.where(has_upper, params @ of_upper, FAR)
        limits = np.clip([lower, upper], -FAR, FAR)
        masses = mass(*limits)
        if (np.diff(params[: len(inner)]) <= 0).any():
            return limits, masses, -np.inf
        return limits, masses, float(weights @ np.log(masses) - ridge @ params**2 / 2)

    cumulative = np.cumsum(np.bincount(codes[seen], weights[seen], n_categories))
    params = np.r_[ndtri(cumulative[:-1] / cumulative[-1]), np.zeros(covariates.shape[1])]
    limits, masses, likelihood = evaluate(params)
    for _ in range(_MAXITER):
        lower, upper = limits
        by_lower = -density(lower) / masses
        by_upper = density(upper) / masses
        scores = of_lower * by_lower + of_upper * by_upper
        information = (scores * weights) @ scores.T + np.diag(ridge)
        information += (of_lower * (weights * lower * by_lower)) @ of_lower.T
        information += (of_upper * (weights * upper * by_upper)) @ of_upper.T
        step = np.linalg.solve(information, scores @ weights - ridge * params)
        if np.abs(step).max() < _TOL:
            break
        before = likelihood
        limits, masses, likelihood = evaluate(params + step)
        while likelihood < before - 1e-9 and np.abs(step).max() > 1e-9:
            step /= 2
            limits, masses, likelihood = evaluate(params + step)
        params = params + step
    cuts = np.r_[-FAR, params[: len(inner)], FAR]
    influence = scores.T @ np.linalg.inv(information)
    return Probit(cuts, params[len(inner) :], limits, masses, of_lower.T, of_upper.T, influence)
