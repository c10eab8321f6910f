"""Cholesky factors and their inverses, through LAPACK.

A call to LAPACK cannot be interrupted, and takes seconds on a large matrix. Large
matrices are therefore worked a panel at a time, which lets Ctrl-C in between.
"""

import numpy as np
from numba import types, uint64
from scipy.linalg import lapack, solve_triangular

from robustggm._typing import Array
from robustggm.glasso._compile import kernel

TILE = 32
_WHOLE_UP_TO = 3000
_PANEL = 256


@kernel((types.float64[:, ::1],))
def mirror_upper(matrix: Array) -> None:
    """Copy the upper triangle onto the lower one."""
    p = len(matrix)
    for first in range(0, p, TILE):
        for j in range(uint64(first), uint64(p)):
            for k in range(uint64(first), min(uint64(first + TILE), j)):
                matrix[j, k] = matrix[k, j]


def cholesky(matrix: Array, *, overwrite: bool = False) -> Array | None:
    """Factor a symmetric matrix; None unless it is positive definite.

    Only the lower triangle of the result is the factor.
    """
    if len(matrix) > _WHOLE_UP_TO:
        return _factor_by_panels(matrix.T if overwrite else matrix.copy().T)
    potrf = lapack.spotrf if matrix.dtype == np.float32 else lapack.dpotrf
    factor, info = potrf(matrix.T, lower=True, clean=False, overwrite_a=overwrite)
    return factor if info == 0 and np.isfinite(factor.diagonal()).all() else None


def invert_factor(factor: Array) -> Array:
    """Return the exactly symmetric inverse of the factored matrix, using up the factor."""
    if len(factor) > _WHOLE_UP_TO:
        return _invert_by_panels(factor)
    inverse = lapack.dpotri(factor, lower=True, overwrite_c=True)[0].T
    mirror_upper(inverse)
    return inverse


def log_determinant(factor: Array) -> float:
    """Return log det of the matrix that has this Cholesky factor."""
    return 2.0 * float(np.log(factor.diagonal()).sum())


def _factor_by_panels(work: Array) -> Array | None:
    for first in range(0, len(work), _PANEL):
        last = first + _PANEL
        panel = work[first:, first:last]
        with np.errstate(over="ignore", invalid="ignore"):
            panel -= (work[first:last, :first] @ work[first:, :first].T).T
        corner = cholesky(panel[:_PANEL].T)
        if corner is None:
            return None
        panel[:_PANEL], below = corner, panel[_PANEL:]
        if len(below):
            below[:] = solve_triangular(corner, below.T, lower=True, check_finite=False).T
    return work


def _invert_by_panels(work: Array) -> Array:
    """Grow the inverse from the last corner, which needs no more work than LAPACK's way."""
    for first in reversed(range(0, len(work), _PANEL)):
        own = slice(first, first + _PANEL)
        rest = slice(first + _PANEL, None)
        corner = np.array(work[own, own], order="F")
        slopes = work[rest, own].T
        if slopes.size:
            slopes = solve_triangular(corner, slopes, "T", lower=True, check_finite=False)
        cross = -slopes @ work[rest, rest]
        block = invert_factor(corner) - cross @ slopes.T
        work[own, own] = (block + block.T) / 2
        work[own, rest] = cross
        work[rest, own] = cross.T
    return work.T
