"""Communities of a weighted graph: Louvain's method, and then merging those that are not distinct.

Modularity splits almost any graph, even that of the items of one factor, since a chosen graph keeps
a haphazard few of their many equal edges. Correlations do not depend on which were kept, so they
tell whether the parts measure different things. See docs/methods/graph.md.
"""

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.sparse import csr_array

from robustggm._options import optional_module
from robustggm._typing import Array, Seed
from robustggm.graphs._implied import implied_correlations

_RESTARTS = 10  # Louvain's method is greedy, and its result depends on the order of the nodes
# Empirical (benchmarks/communities.py). Parts of one factor have a ratio of 1 in the population,
# but a sparse graph implies as little as 0.75; distinct factors have their correlation.
_MOST_DISTINCT_RATIO = 0.75
_LEAST_WEIGHT = 1e-12  # so that every edge stays one


def find_communities(
    j: Array, k: Array, partial_corr: Array, p: int, rng: Seed, restarts: int = _RESTARTS
) -> Array:
    """Label the communities from 1, in the order of their variables."""
    sizes = np.abs(implied_correlations(j, k, partial_corr, p))
    # Pratt's measure of what one end of an edge adds to the other's R squared. It discounts the
    # many weak edges that only offset indirect paths, which would else blur the borders.
    weights = np.maximum(np.abs(partial_corr) * sizes[j, k], _LEAST_WEIGHT)
    labels = merge_indistinct(_louvain(j, k, weights, p, rng, restarts), sizes)
    _, first_members, codes = np.unique(labels, return_index=True, return_inverse=True)
    return first_members.argsort().argsort()[codes] + 1


def _louvain(j: Array, k: Array, weights: Array, p: int, rng: Seed, restarts: int) -> Array:
    """Label from 0 the parts with the greatest modularity among several runs."""
    networkx = optional_module("networkx", "networkx")
    labels = np.arange(p)
    if len(j) == 0:
        return labels
    graph = networkx.empty_graph(p)
    order = np.lexsort((k, j))
    graph.add_weighted_edges_from(zip(*(x[order].tolist() for x in (j, k, weights))))
    seeds = np.random.default_rng(rng).integers(2**31, size=restarts).tolist()
    found = (networkx.community.louvain_communities(graph, seed=seed) for seed in seeds)
    best = max(found, key=lambda parts: round(networkx.community.modularity(graph, parts), 12))
    for label, members in enumerate(best):
        labels[list(members)] = label
    return labels


def merge_indistinct(labels: Array, sizes: Array) -> Array:
    """Merge the two most alike communities, for as long as any two are not distinct.

    `sizes` holds the absolute correlations.
    """
    while True:
        labels = np.unique(labels, return_inverse=True)[1]
        ratios = heterotrait_ratios(labels, sizes)
        np.fill_diagonal(ratios, 0.0)
        first, second = np.unravel_index(ratios.argmax(), ratios.shape)
        if ratios[first, second] <= _MOST_DISTINCT_RATIO:
            return labels
        labels = np.where(labels == second, first, labels)


def heterotrait_ratios(labels: Array, sizes: Array) -> Array:
    """Return the mean correlation between two communities over the geometric mean of those within.

    This heterotrait-monotrait ratio estimates the correlation of the factors behind them.
    """
    counts = np.bincount(labels)
    membership = csr_array((np.ones(len(labels)), (labels, np.arange(len(labels)))))
    totals = membership @ (membership @ sizes).T
    between = totals / np.outer(counts, counts)
    within = (totals.diagonal() - counts) / np.maximum(counts * (counts - 1), 1)
    within = np.where(counts > 1, np.maximum(within, _LEAST_WEIGHT), 1.0)
    return between / np.sqrt(np.outer(within, within))


def stays_with(reference: Array, labels: Array) -> Array:
    """Mark the variables that are in their own community, once the labels are best matched."""
    overlap = np.zeros((labels.max() + 1, reference.max() + 1))
    np.add.at(overlap, (labels, reference), 1)
    matched = np.full(len(overlap), -1)
    rows, columns = linear_sum_assignment(overlap, maximize=True)
    matched[rows] = columns
    return matched[labels] == reference
