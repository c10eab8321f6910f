"""Communities of a weighted graph, and the bridges between groups of variables."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from robustggm._options import optional_module
from robustggm._typing import Array, Seed
from robustggm.glasso._linalg import Precision

_RESTARTS = 10  # Louvain's method is greedy, and its result depends on the order of the nodes


def find_communities(
    j: Array, k: Array, partial_corr: Array, p: int, rng: Seed, restarts: int = _RESTARTS
) -> Array:
    """Label the communities of greatest modularity from 1, in the order of their variables.

    They come from networkx's Louvain method, on each edge's share in the variance explained.
    """
    networkx = optional_module("networkx", "networkx")
    graph = networkx.empty_graph(p)
    weights = _explained_shares(j, k, partial_corr, p)
    order = np.lexsort((k, j))
    graph.add_weighted_edges_from(zip(*(x[order].tolist() for x in (j, k, weights))))
    best = [{node} for node in range(p)]
    if len(j):
        seeds = np.random.default_rng(rng).integers(2**31, size=restarts).tolist()
        found = (networkx.community.louvain_communities(graph, seed=seed) for seed in seeds)
        best = max(found, key=lambda parts: round(networkx.community.modularity(graph, parts), 12))
    labels = np.empty(p, int)
    for label, members in enumerate(sorted(best, key=min), 1):
        labels[list(members)] = label
    return labels


def _explained_shares(j: Array, k: Array, partial_corr: Array, p: int) -> Array:
    """Return the size of each edge's partial correlation times its marginal one in the graph.

    That is Pratt's measure of what one end adds to the other's R squared. It discounts the many
    weak edges that only offset indirect paths, which would else blur the borders.
    """
    precision = np.eye(p)
    precision[j, k] = precision[k, j] = -partial_corr
    factored = Precision.of(precision)
    if factored is None:  # significant pairs alone need not make a Gaussian
        return partial_corr**2
    unit = factored.inverse.diagonal() ** -0.5
    return np.maximum(np.abs(partial_corr * factored.inverse[j, k]) * unit[j] * unit[k], 1e-12)


def stays_with(reference: Array, labels: Array) -> Array:
    """Mark the variables that are in their own community, once the labels are best matched."""
    overlap = np.zeros((labels.max() + 1, reference.max() + 1))
    np.add.at(overlap, (labels, reference), 1)
    matched = np.full(len(overlap), -1)
    rows, columns = linear_sum_assignment(overlap, maximize=True)
    matched[rows] = columns
    return matched[labels] == reference


def bridges(j: Array, k: Array, partial_corr: Array, groups: Array) -> dict[str, Array]:
    """Sum each variable's edges to other groups (Jones, Ma and McNally 2021); -1 is no group."""
    crosses = (groups[j] != groups[k]) & (groups[j] >= 0) & (groups[k] >= 0)
    ends = np.r_[j[crosses], k[crosses]]
    values = np.tile(partial_corr[crosses], 2)
    sums = {"bridge_strength": np.abs(values), "bridge_influence": values}
    return {
        name: np.where(groups >= 0, np.bincount(ends, terms, len(groups)), np.nan)
        for name, terms in sums.items()
    }
