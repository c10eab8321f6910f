"""Splitting the problem into the connected components of its solution."""

import numpy as np
from numba import types

from robustggm._typing import Array
from robustggm.glasso._compile import MATRIX, kernel
from robustggm.glasso._penalty import Penalty

_GROUP_SIZE = 48  # smaller components share a block, to spare the overhead of each
_WHOLE_SHARE = 0.85  # with this share in one block, splitting costs more than it saves


@kernel((MATRIX, MATRIX, types.intp[::1], types.intp[::1]))
def _label_components(cov: Array, penalty: Array, labels: Array, queue: Array) -> None:
    p = len(cov)
    head = 0
    tail = 0
    for seed in range(p):
        if labels[seed] < 0:
            labels[seed] = seed
            queue[tail] = seed
            tail += 1
        while head < tail < p:
            j = queue[head]
            head += 1
            row = min(j, len(penalty) - 1)
            for k in range(p):
                if abs(cov[j, k]) > penalty[row, k] and labels[k] < 0:
                    labels[k] = seed
                    queue[tail] = k
                    tail += 1


def independent_groups(cov: Array, penalty: Penalty) -> list[Array]:
    """Return groups of variables that the solution does not link; the rest stand alone.

    The optimality conditions make its components those of |S_jk| > penalty.
    """
    labels = np.full(len(cov), -1, dtype=np.intp)
    _label_components(cov, penalty.rows, labels, np.empty_like(labels))
    sizes = np.bincount(labels)[labels]
    if sizes.max() > _WHOLE_SHARE * len(labels):
        return [np.arange(len(labels))]
    order = np.lexsort((labels, -sizes))[: np.count_nonzero(sizes > 1)]
    groups = []
    first = 0
    for stop in (np.flatnonzero(np.diff(labels[order], append=-1)) + 1).tolist():
        if stop - first >= _GROUP_SIZE or stop == len(order):
            groups.append(np.sort(order[first:stop]))
            first = stop
    return groups


def cut(matrix: Array, group: Array) -> Array:
    """Return a group's block of a matrix; not a copy if the group has every variable."""
    return matrix if len(group) == len(matrix) else matrix[np.ix_(group, group)]


def lone_logdet(variances: Array, groups: list[Array]) -> float:
    """Return the sum of the log variances of the variables that are in no group."""
    logs = np.log(variances)
    for group in groups:
        logs[group] = 0.0
    return float(logs.sum())
