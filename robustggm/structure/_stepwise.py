"""Correcting a graph by the likelihood ratios of each variable's regression on its neighbours.

A penalty treats all pairs as if their estimates were equally precise. Among strongly correlated
columns they are not, and the regressions tell which edges the data support. Each needs only the
correlations of a few neighbours, so no graph has to be refitted. See docs/methods/graph.md.
"""

import numpy as np

from robustggm._progress import tick
from robustggm._typing import Array, Mask
from robustggm.structure._bic import edge_price

# Empirical. A pair enters above this multiple of the price of an edge, and leaves below the price
# divided by it. Between the two the penalty's verdict stands, since it varies less with the rows.
_MARGIN = 4 / 3
_WIDE_MARGIN = 2.0  # for leaving, in a table so small that one row would otherwise change the graph
_LEAST_VARIANCE = 1e-8  # on the scale of correlations; it keeps collinear neighbours invertible


def correct_graph(corr: Array, sample_sizes: Array, n: float, graph: Mask) -> Mask:
    """Remove the edges that the regressions do not need, and add those that they clearly do.

    `sample_sizes` holds each pair's effective sample size, and `n` is the typical one. A pair that
    has left never returns, so the steps end.
    """
    p = len(corr)
    edges = graph & ~np.eye(p, dtype=bool)
    may_enter = ~graph & (sample_sizes > 0)
    ratios = np.zeros((p, p))  # row j holds those of the regression of variable j
    degrees = np.count_nonzero(edges, axis=1)
    changed = np.arange(p)
    is_stale = np.ones(p, bool)  # whether the ratios of a variable's absent pairs are out of date
    while len(changed):
        tick()
        # With n / 2 neighbours or more, anything seems to fit, so the other ends decide alone.
        has_room = degrees < n / 2
        ratios[changed] = 0.0
        for variable in changed[has_room[changed]]:
            neighbours = np.flatnonzero(edges[variable])
            losses = losses_on_leaving(corr, variable, neighbours)
            ratios[variable, neighbours] = sample_sizes[variable, neighbours] * losses
        price = edge_price(n, p, degrees.sum() // 2)
        j, k = _leaving(ratios, edges, price / _leaving_margin(n, p), has_room)

        if len(j) == 0:
            for variable in np.flatnonzero(is_stale & has_room).tolist():
                gains = gains_on_entering(corr, variable, np.flatnonzero(edges[variable]))
                is_open = may_enter[variable]
                ratios[variable, is_open] = (sample_sizes[variable] * gains)[is_open]
            is_stale[:] = False
            j, k = _entering(ratios, may_enter, price * _MARGIN, has_room)

        edges[j, k] = edges[k, j] = ~edges[j, k]
        may_enter[j, k] = may_enter[k, j] = False
        changed = np.union1d(j, k)
        is_stale[changed] = True
        degrees[changed] = np.count_nonzero(edges[changed], axis=1)
    return edges | np.eye(p, dtype=bool)


def _leaving_margin(n: float, p: int) -> float:
    """Return the wide margin for few rows, unless many variables bring many false edges."""
    by_rows = np.interp(n, [150, 300], [_WIDE_MARGIN, _MARGIN])
    by_variables = np.interp(p / n, [0.5, 1], [_WIDE_MARGIN, _MARGIN])
    return float(min(by_rows, by_variables))


def losses_on_leaving(corr: Array, variable: int, neighbours: Array) -> Array:
    """Return the deviance per row that a variable's regression loses without each neighbour."""
    inverse = _inverse_among(corr, neighbours)
    cross = corr[variable, neighbours]
    slopes = inverse @ cross
    residual_variance = max(corr[variable, variable] - slopes @ cross, _LEAST_VARIANCE)
    rises = slopes**2 / np.maximum(inverse.diagonal(), _LEAST_VARIANCE)
    return np.log1p(rises / residual_variance)


def gains_on_entering(corr: Array, variable: int, neighbours: Array) -> Array:
    """Return the deviance per row that the regression gains from each further variable.

    That is -log(1 - r^2), with r their partial correlation given the neighbours.
    """
    cross = corr[neighbours]
    slopes = _inverse_among(corr, neighbours) @ cross  # of every variable on these neighbours
    residual_variances = np.maximum(corr.diagonal() - (cross * slopes).sum(axis=0), _LEAST_VARIANCE)
    residual_covariances = corr[variable] - slopes[:, variable] @ cross
    squared_partial = residual_covariances**2 / (residual_variances[variable] * residual_variances)
    return -np.log(np.maximum(1 - squared_partial, _LEAST_VARIANCE))


def _inverse_among(corr: Array, variables: Array) -> Array:
    block = corr[variables[:, None], variables]
    return np.linalg.inv(block + _LEAST_VARIANCE * np.eye(len(variables)))


def _leaving(ratios: Array, edges: Mask, limit: float, has_room: Mask) -> tuple[Array, Array]:
    """Return the weakest of the edges whose two ratios fall short of the limit on average.

    An end counts inversely to its number of neighbours, since a hub's regression has little power
    to tell them apart.
    """
    j, k = _pairs(edges)
    weights = has_room / np.maximum(np.count_nonzero(edges, axis=1), 1)
    total = weights[j] * ratios[j, k] + weights[k] * ratios[k, j]
    mean = total / np.maximum(weights[j] + weights[k], 1e-300)
    is_weak = mean < limit
    return _first_at_both_ends(j[is_weak], k[is_weak], mean[is_weak])


def _entering(ratios: Array, may_enter: Mask, limit: float, has_room: Mask) -> tuple[Array, Array]:
    """Return the strongest of the absent pairs whose two ratios exceed the limit on average."""
    is_high = may_enter & (ratios > limit)
    j, k = _pairs(is_high | is_high.T)
    mean = (ratios[j, k] + ratios[k, j]) / 2
    is_strong = (mean > limit) & has_room[j] & has_room[k]
    return _first_at_both_ends(j[is_strong], k[is_strong], -mean[is_strong])


def _pairs(marked: Mask) -> tuple[Array, Array]:
    """Return the ends j < k of the pairs that a symmetric matrix marks."""
    j, k = np.divmod(np.flatnonzero(marked), len(marked))
    return j[j < k], k[j < k]


def _first_at_both_ends(j: Array, k: Array, keys: Array) -> tuple[Array, Array]:
    """Return the pairs that have the least key at both their ends.

    They share no variable, so changing one leaves the ratios of the others as they are.
    """
    ranks = keys.argsort(kind="stable").argsort()
    least = np.full(k.max(initial=0) + 1, len(keys))
    np.minimum.at(least, j, ranks)
    np.minimum.at(least, k, ranks)
    is_first = (least[j] == ranks) & (least[k] == ranks)
    return j[is_first], k[is_first]
