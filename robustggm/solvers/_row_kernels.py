"""The data step of trimming in compiled code: the nearest rows, and their moments."""

from typing import NamedTuple

import numpy as np
from numba import types, uint64

from robustggm._typing import Array, Mask
from robustggm.glasso._compile import MATRIX, VECTOR, inline, kernel
from robustggm.glasso._simd import add_row
from robustggm.solvers._problem import TIE

WILD = 1e100  # values are clipped here, so that their squares do not overflow
_BLOCK = 64
_ROWS = types.float64[:, ::1]
_ROW = types.float64[::1]
_FLAGS = types.boolean[::1]


@kernel((MATRIX, _FLAGS, _FLAGS, types.boolean, _ROW, _ROWS, _ROW))
def _exchange(
    z: Array, before: Mask, kept: Mask, centred: bool, mean: Array, cov: Array, row: Array
) -> float:
    """Update the moments of the rows `before` to those of `kept`; return the digits' worst loss."""
    p, n = z.shape
    was = 0
    count = 0
    loss = 1.0
    for i in range(n):
        was = was + before[i]
        count = count + kept[i]
    for j in range(p):
        row[p + j] = 0.0
        row[2 * p + j] = was * cov[j, j]
        for k in range(p):
            cov[j, k] *= was
    for i in range(n):
        if kept[i] != before[i]:
            sign = 1.0 if kept[i] else -1.0
            for j in range(p):
                row[j] = z[j, i] - mean[j]
                row[p + j] += sign * row[j]
                row[2 * p + j] += row[j] * row[j]
            for j in range(p):
                for k in range(uint64(j + 1)):
                    cov[j, k] += sign * row[j] * row[k]
    for j in range(p):
        row[j] = row[p + j] / count * centred
        mean[j] += row[j]
        for k in range(j + 1):
            cov[j, k] = cov[k, j] = cov[j, k] / count - row[j] * row[k]
        loss = max(loss, row[2 * p + j] / (count * cov[j, j]) if cov[j, j] > 1e-100 else np.inf)
    return loss


@inline
def _select(values: Array, count: int, rank: int) -> float:
    """Return the value of this rank among the first `count`, which are reordered."""
    low, high = 0, count - 1
    while low < high:
        pivot = values[rank]
        a = low
        b = high
        while a <= b:
            while values[a] < pivot:
                a += 1
            while values[b] > pivot:
                b -= 1
            if a <= b:
                values[a], values[b] = values[b], values[a]
                a, b = a + 1, b - 1
        low, high = a if b < rank else low, b if rank < a else high
    return values[rank]


@kernel((MATRIX, VECTOR, MATRIX, _FLAGS, types.intp, _FLAGS, _ROW, _ROW, _ROW))
def _choose(
    z: Array,
    mean: Array,
    precision: Array,
    kept: Mask,
    h: int,
    best: Mask,
    distances: Array,
    block: Array,
    work: Array,
) -> float:
    """Write the distances and the h nearest rows, and return their gain as `choose_rows` does."""
    p, n = z.shape
    for first in range(0, n, _BLOCK):
        size = min(_BLOCK, n - first)
        out = distances[first : first + _BLOCK]
        for i in range(size):
            out[i] = 0.0
        for j in range(p):
            centred = block[j * _BLOCK :]
            source = z[j, first:]
            for i in range(size):
                centred[i] = source[i] - mean[j]
            for i in range(_BLOCK):
                work[i] = 0.5 * precision[j, j] * centred[i]
            for k in range(j):
                if precision[j, k] != 0:
                    add_row(work, precision[j, k], block, k * _BLOCK, _BLOCK)
            for i in range(size):
                out[i] += 2 * work[i] * centred[i]
    # Only rows between the nearest one left out and the farthest one kept can change sides.
    low = np.inf
    high = -np.inf
    count = 0
    for i in range(n):
        low, high = (
            min(low, np.inf if kept[i] else distances[i]),
            max(high, distances[i] if kept[i] else -np.inf),
        )
        best[i] = kept[i]
        count = count + kept[i]
    if count != h:
        low, high = -np.inf, np.inf
    elif high <= low:
        return 0.0
    count = 0
    places = h
    for i in range(n):
        work[count] = distances[i]
        count += low <= distances[i] <= high
        places -= distances[i] < low
    cutoff = _select(work, count, places - 1)
    places = h
    for i in range(n):
        best[i] = distances[i] < cutoff
        places -= best[i]
    leaving = entering = 0.0
    for i in range(n):
        if distances[i] == cutoff and places > 0:
            best[i] = True
            places = places - 1
        if best[i] != kept[i]:
            leaving = leaving + distances[i] * kept[i]
            entering = entering + distances[i] * best[i]
    return (leaving - entering) / h if leaving - entering >= TIE * leaving else 0.0


class Rows(NamedTuple):
    """A set of kept rows, with their mean and covariance."""

    kept: Mask
    mean: Array
    cov: Array


class Narrow:
    """Residuals about a robust mean, in the units solved in, laid out for the kernels."""

    def __init__(self, residuals: Array, centred: bool) -> None:
        self.z = np.clip(np.ascontiguousarray(residuals.T), -WILD, WILD)
        self.centred = centred

    def rows(self, kept: Mask, near: Rows | None = None) -> Rows:
        """Return the moments of some rows: from those of `near`, unless that loses a digit."""
        if near is not None:
            mean = near.mean.copy()
            cov = near.cov.copy()
            work = np.empty(3 * len(self.z))
            if _exchange(self.z, near.kept, kept, self.centred, mean, cov, work) < 10:
                return Rows(kept, mean, cov)
        columns = np.compress(kept, self.z, axis=1)
        mean = columns.mean(axis=1) * self.centred
        columns -= mean[:, None]
        return Rows(kept, mean, columns @ columns.T / columns.shape[1])

    def choose(self, rows: Rows, precision: Array, h: int) -> tuple[Mask, float, Array]:
        """Return the h nearest rows, their gain over the present ones, and all distances."""
        p, n = self.z.shape
        best = np.empty(n, bool)
        distances = np.empty(n)
        block = np.zeros(p * _BLOCK)
        work = np.empty(n + _BLOCK)
        gain = _choose(self.z, rows.mean, precision, rows.kept, h, best, distances, block, work)
        return best, gain, distances
