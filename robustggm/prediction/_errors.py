"""The errors with which a precision matrix predicts each cell from the others in its row.

Each prediction is a linear regression, whose coefficients the network supplies. Its error is
measured on the inliers, since a penalized or trimmed fit misstates its own, and is then widened as
in least squares. See docs/methods/prediction.md.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from robustggm._typing import Array, Mask

_BANDWIDTH = 0.5  # standard errors; a wider kernel would count pairs that are plainly no edges
_LEAST_DF = 2.0  # a graph may give a variable more neighbours than there are rows


class _Pattern(NamedTuple):
    """One set M of unknown cells, and the precision matrix K = Theta - G Theta_M. of the others.

    Attributes
    ----------
    rows, unknown : ndarray of int
    covariance : ndarray
        Of the unknown cells given the others: the inverse of Theta_MM.
    gain : ndarray
        G = Theta_.M times that covariance.
    variances : ndarray of shape (p,)
        Of each cell given the other known ones, under the network.
    """

    rows: Array
    unknown: Array
    covariance: Array
    gain: Array
    variances: Array


def _patterns(precision: Array, is_unknown: Mask) -> Iterator[_Pattern]:
    labels = np.unique(np.packbits(is_unknown, axis=1), axis=0, return_inverse=True)[1].ravel()
    for rows in np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1]):
        unknown = np.flatnonzero(is_unknown[rows[0]])
        covariance = np.linalg.inv(precision[np.ix_(unknown, unknown)])
        gain = precision[:, unknown] @ covariance
        diagonal = precision.diagonal() - (gain * precision[:, unknown]).sum(axis=1)
        variances = 1 / np.maximum(diagonal, 1e-300)
        variances[unknown] = covariance.diagonal()
        yield _Pattern(rows, unknown, covariance, gain, variances)


def network_variances(precision: Array, is_unknown: Mask) -> Array:
    """Return the variance of each cell given the other known cells of its row."""
    variances = np.empty(is_unknown.shape)
    for pattern in _patterns(precision, is_unknown):
        variances[pattern.rows] = pattern.variances
    return variances


def slopes_spent(precision: Array, scatter: Array, residual_df: float, threshold: float) -> Array:
    """Return the degrees of freedom that each variable's regression spends on its slopes.

    A lasso or a given graph spends one on each edge. A graph that keeps, unshrunk, the partial
    correlations beyond a `threshold` also pays for its search. By Stein's lemma each pair adds the
    threshold times its density there, which a kernel estimates.
    """
    is_edge = precision != 0
    sd = precision.diagonal() ** -0.5
    one_step = np.where(is_edge, precision, precision @ scatter @ precision)
    z = np.abs(one_step) * np.outer(sd, sd) * np.sqrt(residual_df)
    cutoff = threshold * np.sqrt(residual_df)
    density = np.exp(-0.5 * ((z - cutoff) / _BANDWIDTH) ** 2) / np.sqrt(2 * np.pi) / _BANDWIDTH
    spent = is_edge + cutoff * density
    np.fill_diagonal(spent, 0.0)
    return np.minimum(spent.sum(axis=1), len(precision) - 1)


def prediction_variances(
    precision: Array,
    scatter: Array,
    residual_df: float,
    spent: Array,
    is_unknown: Mask,
    distances: Array,
    mean_leverage: Array,
) -> tuple[Array, Array]:
    """Return the variance of each cell's prediction error, and its degrees of freedom.

    Parameters
    ----------
    precision : ndarray of shape (p, p)
    scatter : ndarray of shape (p, p)
        The inliers' second moments about the fitted mean, with `residual_df` degrees of freedom.
    spent : ndarray of shape (p,)
        From `slopes_spent`. A row with unknown cells uses its share of them.
    is_unknown : ndarray of bool, shape (n, p)
    distances : ndarray of shape (n, p)
        The squared distance of the cells that each cell is predicted from.
    mean_leverage : ndarray of shape (n,)
        That of each row's covariates.
    """
    p = len(precision)
    sandwich = precision @ scatter @ precision
    mean_distance = float(np.vdot(precision, scatter))
    variances = np.empty(is_unknown.shape)
    dfs = np.empty(is_unknown.shape)
    for rows, unknown, covariance, gain, own in _patterns(precision, is_unknown):
        block = sandwich[np.ix_(unknown, unknown)]
        is_known = ~is_unknown[rows[0]]
        # The mean squared errors on the inliers. That of a known cell is (K S K)_jj / K_jj^2.
        change = (gain * (gain @ block - 2 * sandwich[:, unknown])).sum(axis=1)
        errors = (sandwich.diagonal() + change) * np.where(is_known, own, 0.0) ** 2
        errors[unknown] = (covariance @ block * covariance).sum(axis=1)
        errors = np.maximum(errors, 0.0)

        n_slopes = spent * (p - len(unknown) - is_known) / (p - 1)
        df = np.maximum(residual_df - n_slopes, _LEAST_DF)
        # The slopes' leverage averages n_slopes / residual_df on the inliers, and grows with the
        # row's distance. For the complete graph this is the leverage of least squares.
        usual = mean_distance - np.vdot(covariance, block) - is_known * errors / own
        relative_distances = distances[rows] / np.maximum(usual, 1e-12)
        leverage = mean_leverage[rows, None] + n_slopes / residual_df * relative_distances
        variances[rows] = errors * residual_df / df * (1 + leverage)
        dfs[rows] = df
    return variances, dfs
