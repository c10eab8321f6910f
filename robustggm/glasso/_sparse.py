"""The determinant and the inverse of a large sparse matrix, exactly.

Variables with few neighbours are eliminated one by one. Only the dense core that their
fill leaves goes to LAPACK, and the rest of the inverse follows by substitution.
"""

from typing import NamedTuple

import numpy as np
from numba import types, uint64

from robustggm._typing import Array
from robustggm.glasso._cholesky import TILE, cholesky, invert_factor, log_determinant
from robustggm.glasso._compile import MATRIX, VECTOR, kernel

_ROWS = types.float64[:, ::1]
_ROW = types.float64[::1]
_WHOLE = types.intp[::1]
_DENSE = 10  # a variable stays in the core if it neighbours more than one in this many


@kernel((_ROWS, _WHOLE, _WHOLE, _WHOLE, _WHOLE, _ROW, _ROW))
def _eliminate(
    work: Array,
    degrees: Array,
    order: Array,
    starts: Array,
    neighbours: Array,
    slopes: Array,
    pivots: Array,
) -> int:
    """Eliminate by least degree; return how many went, or -1 if the matrix is not definite."""
    p = len(work)
    end = 0
    for step in range(p):
        j = 0
        for k in range(p):
            j = k if degrees[k] < degrees[j] else j
        first = starts[step] = end
        if _DENSE * degrees[j] > p - step or end + p > len(slopes):
            return step
        order[step] = j
        pivots[step] = work[j, j]
        degrees[j] = 2 * p
        if not pivots[step] > 0:
            return -1
        for k in range(p):
            if work[j, k] != 0 and degrees[k] < 2 * p:
                neighbours[end] = k
                slopes[end] = work[j, k] / pivots[step]
                end += 1
        for a in range(first, end):
            row = work[neighbours[a]]
            entry = slopes[a] * pivots[step]
            new = -1
            for b in range(uint64(first), uint64(end)):
                k = uint64(neighbours[b])
                new += row[k] == 0
                row[k] -= entry * slopes[b]
            degrees[neighbours[a]] += new
    return p - 1  # not reached: the last variable counts itself as a neighbour


@kernel((MATRIX, _WHOLE, _WHOLE, _WHOLE, VECTOR, VECTOR, _ROWS))
def _substitute(
    core: Array,
    places: Array,
    starts: Array,
    neighbours: Array,
    slopes: Array,
    pivots: Array,
    out: Array,
) -> None:
    """Write the inverse, with the variables in the order of their elimination."""
    p = len(out)
    count = len(pivots)
    for a in range(len(core)):
        for b in range(len(core)):
            out[uint64(count + a), uint64(count + b)] = core[a, b]
    for last in range(count, 0, -TILE):  # columns are written a tile at a time
        first = max(last - TILE, 0)
        for j in range(last - 1, first - 1, -1):
            row = out[j, j + 1 :]
            for b in range(len(row)):
                row[b] = 0.0
            for a in range(starts[j], starts[j + 1]):
                m = places[neighbours[a]]
                for k in range(j + 1, min(m, last)):
                    out[m, k] = out[k, m]
                source = out[m, j + 1 :]
                for b in range(len(row)):
                    row[b] -= slopes[a] * source[b]
            out[j, j] = 1 / pivots[j]
            for a in range(starts[j], starts[j + 1]):
                out[j, j] -= slopes[a] * out[j, places[neighbours[a]]]
        for m in range(first, p):
            for k in range(uint64(first), uint64(min(m, last))):
                out[m, k] = out[k, m]


@kernel((MATRIX, _WHOLE, _ROWS))
def _gather(matrix: Array, places: Array, out: Array) -> None:
    for a in range(len(places)):
        row = matrix[places[a]]
        for b in range(len(places)):
            out[a, b] = row[uint64(places[b])]


@kernel((_ROWS, _WHOLE, _ROW))
def _permute(matrix: Array, places: Array, spare: Array) -> None:
    """Reorder rows and columns in place, following each cycle; `places` is spoiled."""
    p = len(places)
    for first in range(p):
        a = first
        for b in range(p if places[first] < p else 0):
            spare[b] = matrix[first, b]
        while places[a] < p:
            source = spare if places[a] == first else matrix[places[a]]
            for b in range(p):
                matrix[a, b] = source[uint64(places[b] - p * (places[b] >= p))]
            following = places[a]
            places[a] += p
            a = following if following != a else first


class SparseFactor(NamedTuple):
    """A factorization, which `invert` uses up."""

    logdet: float
    core: Array
    order: Array
    steps: tuple[Array, Array, Array, Array]
    work: Array

    @classmethod
    def of(cls, matrix: Array) -> "SparseFactor | None":
        """Factor a symmetric matrix; None unless it is positive definite."""
        p = len(matrix)
        work = matrix.copy()
        degrees = np.add.reduce((matrix != 0).view(np.uint8), 1, np.uint16).astype(np.intp)
        order = np.empty(p, np.intp)
        starts = np.empty(p, np.intp)
        pivots = np.empty(p)
        neighbours = np.empty(100 * p, np.intp)
        slopes = np.empty(100 * p)
        count = _eliminate(work, degrees, order, starts, neighbours, slopes, pivots)
        if count < 0 or not np.isfinite(pivots[:count]).all():
            return None
        order[count:] = np.flatnonzero(degrees < 2 * p)
        core = np.empty((p - count, p - count))
        _gather(work, order[count:], core)
        if (factor := cholesky(core, overwrite=True)) is None:
            return None
        logdet = log_determinant(factor) + float(np.log(pivots[:count]).sum())
        return cls(logdet, factor, order, (starts, neighbours, slopes, pivots[:count]), work)

    def invert(self) -> Array:
        """Return the exactly symmetric inverse."""
        places = np.argsort(self.order)
        p = len(self.order)
        _substitute(invert_factor(self.core), places, *self.steps, self.work)
        _permute(self.work, places, np.empty(p))
        return self.work
