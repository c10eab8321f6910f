"""Measures of how central each variable is. An edge's length is 1 / |partial correlation|."""

import numpy as np
from numba import types
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from robustggm._typing import Array
from robustggm.glasso._compile import MATRIX, VECTOR, kernel

MEASURES = ("degree", "strength", "expected_influence", "closeness", "betweenness")
_SOURCES_AT_ONCE = 256
_EQUAL = 1 + 1e-12  # lengths within this ratio tie
_WHOLE = types.intp[::1]
_ROW = types.float64[::1]


@kernel((MATRIX, types.intp[:, ::1], _WHOLE, _WHOLE, VECTOR, _ROW, _ROW, _ROW))
def _accumulate(
    distances: Array,
    orders: Array,
    starts: Array,
    ends: Array,
    lengths: Array,
    paths: Array,
    shares: Array,
    out: Array,
) -> None:
    """Add to each node its share of the shortest paths from some sources, as Brandes does."""
    for i in range(len(distances)):
        far = distances[i]
        order = orders[i]
        reached = 0
        while reached < len(order) and far[order[reached]] < np.inf:
            node = order[reached]
            paths[node] = reached == 0
            shares[node] = 0.0
            for edge in range(starts[node], starts[node + 1]):
                before = ends[edge]
                if far[before] < far[node] and far[before] + lengths[edge] <= _EQUAL * far[node]:
                    paths[node] += paths[before]
            reached += 1
        for place in range(reached - 1, 0, -1):
            node = order[place]
            out[node] += shares[node]
            for edge in range(starts[node], starts[node + 1]):
                before = ends[edge]
                if far[before] < far[node] and far[before] + lengths[edge] <= _EQUAL * far[node]:
                    shares[before] += paths[before] / paths[node] * (1 + shares[node])


def centralities(edges: Array, partial_corr: Array, p: int) -> dict[str, Array]:
    """Measure a graph whose edges are flat positions j * p + k."""
    j, k = np.divmod(edges, p)
    values = np.tile(partial_corr, 2)
    ends = np.r_[j, k]
    totals = np.full(p, np.inf)
    between = np.zeros(p)
    graph = csr_array(
        (1 / np.abs(values), (ends.astype(np.int32), np.r_[k, j].astype(np.int32))), (p, p)
    )
    links = (graph.indptr.astype(np.intp), graph.indices.astype(np.intp), graph.data)
    degree = np.bincount(ends, minlength=p)
    linked = np.flatnonzero(degree)
    for first in range(0, len(linked), _SOURCES_AT_ONCE):
        sources = linked[first : first + _SOURCES_AT_ONCE]
        distances = dijkstra(graph, indices=sources)
        totals[sources] = distances.sum(axis=1)
        _accumulate(distances, distances.argsort(axis=1), *links, np.empty(p), np.empty(p), between)
    sums = (np.bincount(ends, terms, p).astype(float) for terms in (np.abs(values), values))
    return dict(zip(MEASURES, (degree, *sums, 1 / totals, between / 2)))
