"""Choosing a graph by a concave penalty, as a short series of weighted lassos.

The lasso shrinks its strong edges, and false edges enter to make up for that. A concave
penalty lifts itself from an edge that is strong, so none are needed. Its one parameter is the
threshold at which an edge pays for itself in the extended BIC. That threshold is computed and not
searched for, because the best of several jumps when one row changes. See docs/methods/graph.md.
"""

from typing import NamedTuple

import numpy as np

from robustggm._progress import stage
from robustggm._typing import Array, Mask
from robustggm.glasso._linalg import Precision
from robustggm.glasso._penalty import Penalty
from robustggm.glasso._solve import solve_step
from robustggm.structure._bic import edge_price
from robustggm.structure._stepwise import correct_graph

# Empirical (benchmarks/graph.py). More rounds of either kind did not find the true graph better.
_START_ROUNDS = 3
_REWEIGHTINGS = 3
_START_PENALTY = 0.8  # standard errors, times sqrt(log p), when the variables outnumber the rows
_LEAST_PENALTY = 0.1  # standard errors; it keeps a solution in existence, and quick to reach
_TOL = 0.05  # standard errors


class ChosenGraph(NamedTuple):
    """A graph, the partial correlation below which it dropped pairs, and a fit near its own."""

    graph: Mask
    threshold: float
    precision: Precision


@stage("Choosing the edges")
def choose_graph(corr: Array, sample_sizes: Array) -> ChosenGraph:
    """Return the graph that the concave penalty proposes, as the regressions correct it.

    `sample_sizes` holds each pair's effective sample size; 0 forbids the pair.
    """
    # The solver stops early, at a point that depends on the order in which it visits the columns.
    # Sorting them by their squared correlations gives one order, however the table was arranged.
    order = np.argsort((corr**2).sum(axis=1), kind="stable")
    there = np.ix_(order, order)
    back = np.ix_(order.argsort(), order.argsort())
    graph, threshold, fit = _choose_in_order(corr[there], sample_sizes[there])
    precision = Precision(fit.matrix[back], fit.logdet, fit.inverse[back])
    return ChosenGraph(graph[back], threshold, precision)


def _choose_in_order(corr: Array, sample_sizes: Array) -> ChosenGraph:
    p = len(corr)
    n = float(np.median(sample_sizes[np.triu_indices(p, 1)].clip(1)))
    with np.errstate(divide="ignore"):
        errors = sample_sizes**-0.5
    tol = _TOL / np.sqrt(n)

    fit = _start(corr, errors, n, tol)
    n_edges = p  # a first guess
    crowding: Array | float = 1.0  # the start is dense by design, and its neighbours do not count
    for _ in range(_REWEIGHTINGS):
        threshold = np.sqrt(edge_price(n, p, n_edges))
        weights = _tangent_weights(fit.matrix, threshold, errors) * crowding
        fit = solve_step(corr, Penalty.of(weights, p), tol, fit)
        n_edges = _count_edges(fit.matrix)
        crowding = _crowding(fit.matrix, n)

    graph = correct_graph(corr, sample_sizes, n, fit.matrix != 0)
    nearly_free = np.where(graph, _LEAST_PENALTY * errors, np.inf) * _units(fit.matrix)
    fit = solve_step(corr, Penalty.of(nearly_free, p), tol, fit)
    if not _beats_no_edges(corr, fit, sample_sizes, n):
        fit = Precision.from_variances(corr.diagonal().copy())

    # The partial correlation r whose deviance, -n log(1 - r^2), is the price of an edge.
    least_partial = np.sqrt(-np.expm1(-edge_price(n, p, _count_edges(fit.matrix)) / n))
    return ChosenGraph(fit.matrix != 0, float(least_partial), fit)


def _beats_no_edges(corr: Array, fit: Precision, sample_sizes: Array, n: float) -> bool:
    """Tell whether the edges together gain more deviance than their prices.

    Each alone may gain a little less, so without this unrelated columns would often get an edge.
    """
    p = len(corr)
    edges = np.triu(fit.matrix != 0, 1)
    if not edges.any():
        return False
    without_edges = p + np.log(corr.diagonal()).sum()
    with_edges = np.vdot(corr, fit.matrix) - fit.logdet
    prices = sum(edge_price(n, p, n_edges) for n_edges in range(np.count_nonzero(edges)))
    return bool(sample_sizes[edges].mean() * (without_edges - with_edges) > prices)


def _count_edges(matrix: Array) -> int:
    return (int(np.count_nonzero(matrix)) - len(matrix)) // 2


def _units(precision: Array) -> Array:
    """Return what turns a precision entry into a partial correlation, but for its sign."""
    conditional_sd = precision.diagonal() ** -0.5
    return np.outer(conditional_sd, conditional_sd)


def _crowding(precision: Array, n: float) -> Array:
    """Return a factor on each penalty, which is above 1 if an end has over n / 4 neighbours.

    So many neighbours overfit a variable. Its conditional variance falls, and with that its
    penalties, so that it would gather ever more of them.
    """
    degrees = np.count_nonzero(precision, axis=1) - 1
    excess = np.sqrt(np.maximum(degrees / (n / 4), 1))
    return np.outer(excess, excess)


def _tangent_weights(precision: Array, threshold: float, errors: Array) -> Array:
    """Return the slope of the concave penalty at these partial correlations.

    With z a partial correlation in standard errors and c the threshold, it is
    (1 + c / 2)^2 / (1 + z) * exp(-(z / 2c)^2). A lone pair then keeps an edge from about z = c.
    """
    units = _units(precision)
    z = np.abs(precision) * units / errors
    slope = (1 + threshold / 2) ** 2 / (1 + z) * np.exp(-((z / (2 * threshold)) ** 2))
    return np.maximum(slope, _LEAST_PENALTY) * errors * units


def _start(corr: Array, errors: Array, n: float, tol: float) -> Precision:
    """Return a light lasso on the scale of partial correlations, which each round estimates anew.

    The penalty fades as the rows come to outnumber the variables, so the start nears the inverse.
    """
    p = len(corr)
    level = _START_PENALTY * np.sqrt(np.log(p) * min(p / n, 1))
    fit = Precision.from_variances(corr.diagonal().copy())
    for _ in range(_START_ROUNDS):
        fit = solve_step(corr, Penalty.of(level * errors * _units(fit.matrix), p), 10 * tol, fit)
    return fit
