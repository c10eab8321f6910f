"""All measures of a variable's place in a graph, by name.

A graph is a list of edges: the positions `j` and `k` of their ends, and their partial correlations.
Groups are coded from 0, with -1 for a variable that has none.
"""

from collections.abc import Sequence

import numpy as np

from robustggm._options import check_choice
from robustggm._typing import Array
from robustggm.graphs._centrality import MEASURES, centralities
from robustggm.graphs._implied import predictability

BRIDGES = ("bridge_strength", "bridge_influence")
ALL_MEASURES = (*MEASURES, *BRIDGES, "predictability")


def check_measure(option: str, name: str, groups: Array | None) -> str:
    """Return the name of a measure that can be computed with these groups."""
    check_choice(option, name, ALL_MEASURES)
    if name in BRIDGES and groups is None:
        raise ValueError(
            f"{name} sums a variable's edges to other groups, so it needs groups=, such as a dict "
            'of each group\'s variables or "communities".'
        )
    return name


def node_measures(
    j: Array, k: Array, partial_corr: Array, p: int, names: Sequence[str], groups: Array | None
) -> Array:
    """Return a row for each measure in `names`, and a column for each variable."""
    measures: dict[str, Array] = {}
    if not set(names).isdisjoint(MEASURES):
        measures |= centralities(j * p + k, partial_corr, p)
    if groups is not None:
        measures |= bridges(j, k, partial_corr, groups)
    if "predictability" in names:
        measures["predictability"] = predictability(j, k, partial_corr, p)
    return np.array([measures[name] for name in names], float)


def bridges(j: Array, k: Array, partial_corr: Array, groups: Array) -> dict[str, Array]:
    """Sum each variable's edges to other groups (Jones, Ma and McNally 2021); NaN without one."""
    crosses = (groups[j] != groups[k]) & (groups[j] >= 0) & (groups[k] >= 0)
    ends = np.r_[j[crosses], k[crosses]]
    values = np.tile(partial_corr[crosses], 2)
    return {
        name: np.where(groups >= 0, np.bincount(ends, terms, len(groups)), np.nan)
        for name, terms in zip(BRIDGES, (np.abs(values), values))
    }
