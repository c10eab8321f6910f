"""Choosing a graph by a concave penalty, as a short series of weighted lassos.

The lasso shrinks its strong edges, and false edges enter to make up for that. A concave
penalty lifts itself from an edge that is strong, so none are needed. Its one parameter is
about the least partial correlation that stays, and BIC chooses that. See docs/mathematics.md.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from robustggm._typing import Array, Mask
from robustggm.glasso._linalg import Precision
from robustggm.glasso._penalty import Penalty
from robustggm.glasso._solve import solve

# In standard errors. BIC's own threshold, the root of log n, lies between 2 and 3.5.
_THRESHOLDS = np.geomspace(6, 1.4, 9)
_PATIENCE = 2  # thresholds without a better score, after which the search stops
_REWEIGHTINGS = 4
_LEAST_GAMMA = 0.25  # of the extended BIC; the value usual for psychological networks that explore
_START_ROUNDS = 3
_PLENTY = 5  # rows per variable, from which the inverse is a good start
_LEAST_PENALTY = 0.01  # standard errors; it keeps a solution in existence at any p
_TOL = 0.05  # standard errors


class ChosenGraph(NamedTuple):
    """A graph, the partial correlation below which it dropped pairs, and a fit near its own."""

    graph: Mask
    threshold: float
    precision: Precision


def choose_graph(corr: Array, worth: Array) -> ChosenGraph:
    """Return the graph with the least BIC along the path of the concave penalty.

    `worth` holds, by pair, the number of Gaussian rows that would tell as much; 0 forbids it.
    """
    p = len(corr)
    n = float(np.median(worth[np.triu_indices(p, 1)].clip(1)))
    with np.errstate(divide="ignore"):
        errors = worth**-0.5
    tol = _TOL / np.sqrt(n)
    # The deviance counts n rows for every pair, so an edge that has fewer must gain more.
    prices = np.log(max(n, 3)) * n / np.maximum(worth, 1e-6)
    start = _start(corr, errors, n, tol)
    empty = Precision.from_variances(corr.diagonal().copy())
    best = ChosenGraph(np.eye(p, dtype=bool), float(_THRESHOLDS[0] / np.sqrt(n)), empty)
    least = _bic(corr, empty, prices, n)
    graph = best.graph
    idle = 0
    for threshold in _THRESHOLDS:
        fit = start
        for _ in range(_REWEIGHTINGS):
            fit = solve(corr, _tangent_penalty(fit.matrix, threshold, errors), tol, fit)
        if np.array_equal(fit.matrix != 0, graph):
            continue
        graph = fit.matrix != 0
        nearly_free = np.where(graph, _LEAST_PENALTY * errors, np.inf) * _units(fit.matrix)
        refit = solve(corr, Penalty.of(nearly_free, p), tol, fit)
        score = _bic(corr, refit, prices, n)
        idle += 1
        if score < least:
            best = ChosenGraph(refit.matrix != 0, float(threshold / np.sqrt(n)), refit)
            least = score
            idle = 0
        if idle == _PATIENCE:
            break
    return best


def _bic(corr: Array, fit: Precision, prices: Array, n: float) -> float:
    """Return Chen and Chen's extended BIC, which also charges for the graphs of equal size."""
    deviance = n * (float(np.vdot(corr, fit.matrix)) - fit.logdet)
    edges = np.triu(fit.matrix != 0, 1)
    n_pairs = len(corr) * (len(corr) - 1) / 2
    size = min(float(edges.sum()), n_pairs / 2)  # no discount for being nearly complete
    log_graphs = gammaln(n_pairs + 1) - gammaln(size + 1) - gammaln(n_pairs - size + 1)
    # The least gamma at which the choice is consistent, when the pairs outnumber the rows.
    gamma = max(_LEAST_GAMMA, 1 - np.log(n) / (2 * np.log(max(n_pairs, 2))))
    # Any edge at all is the best of so many tries. Without this, 2% of unrelated pairs are joined.
    for_any_edge = np.log(n_pairs) if size else 0.0
    return deviance + float(prices[edges].sum() + 2 * gamma * log_graphs + for_any_edge)


def _units(precision: Array) -> Array:
    """Return what turns a precision entry into a partial correlation, but for its sign."""
    conditional_sd = precision.diagonal() ** -0.5
    return np.outer(conditional_sd, conditional_sd)


def _tangent_penalty(precision: Array, threshold: float, errors: Array) -> Penalty:
    """Return the slope of the concave penalty at these partial correlations.

    With z a partial correlation in standard errors and c the threshold, it is
    (1 + c / 2)^2 / (1 + z) * exp(-(z / 2c)^2). A lone pair then keeps an edge from about z = c.
    """
    units = _units(precision)
    z = np.abs(precision) * units / errors
    slope = (1 + threshold / 2) ** 2 / (1 + z) * np.exp(-((z / (2 * threshold)) ** 2))
    return Penalty.of(np.maximum(slope, _LEAST_PENALTY) * errors * units, len(precision))


def _start(corr: Array, errors: Array, n: float, tol: float) -> Precision:
    """Return the inverse, or else a light lasso on the scale of partial correlations."""
    p = len(corr)
    if n > _PLENTY * p and np.median(errors) * 2 > errors[~np.eye(p, dtype=bool)].max():
        inverse = Precision.from_covariance(corr)
        if inverse is not None and inverse.matrix.diagonal().max() < n:
            return inverse
    fit = Precision.from_variances(corr.diagonal().copy())
    for _ in range(_START_ROUNDS):
        light = 0.5 * np.sqrt(np.log(p)) * errors * _units(fit.matrix)
        fit = solve(corr, Penalty.of(light, p), 10 * tol, fit)
    return fit
