"""A whole solve in one compiled call, for problems so small that Python would take longer.

It is the descent of `_block` in double precision, and gives up wherever that would change gear.
"""

import math
import threading
from typing import NamedTuple

import numpy as np
from numba import types

from robustggm._typing import Array
from robustggm.glasso._compile import MATRIX, VECTOR, callee, inline, kernel
from robustggm.glasso._convert import load_guess, load_problem, read_precision
from robustggm.glasso._linalg import Guess, Precision
from robustggm.glasso._optimality import off_diagonal_violation
from robustggm.glasso._penalty import Penalty
from robustggm.glasso._simd import padded_zeros
from robustggm.glasso._sweep import sweep

MOST_VARIABLES = 40
_MOST_SWEEPS = 300
_PATIENCE = 8
_load_guess, _load_problem, _read_precision = map(
    callee, (load_guess, load_problem, read_precision)
)
_sweep = callee(sweep)
_violation = callee(off_diagonal_violation)
_local = threading.local()


@inline
def _factor(matrix: Array, p: int, out: Array) -> float:
    """Write the lower Cholesky factor; return the least pivot, or 0 if there is none."""
    least = np.inf
    for j in range(p):
        for k in range(j + 1):
            total = matrix[j, k]
            for m in range(k):
                total -= out[j, m] * out[k, m]
            if k < j:
                out[j, k] = total / out[k, k]
            elif total > 0:
                out[j, j] = math.sqrt(total)
                least = min(least, total)
            else:
                return 0.0
    return least


@inline
def _invert(factor: Array, p: int, out: Array) -> float:
    """Write the inverse, from its last row up, and return the log determinant."""
    logdet = 0.0
    for j in range(p - 1, -1, -1):
        root = factor[j, j]
        for k in range(p):
            out[j, k] = 0.0
        for m in range(j + 1, p):
            slope = factor[m, j] / root
            for k in range(p):
                out[j, k] -= slope * out[m, k]
        variance = 1 / (root * root)
        for k in range(j + 1, p):
            out[k, j] = out[j, k]
            variance -= factor[k, j] / root * out[j, k]
        out[j, j] = variance
        logdet = logdet + 2 * math.log(root)
    return logdet


_ROWS = types.float64[:, ::1]
_ROW = types.float64[::1]


@kernel(
    (
        MATRIX,
        MATRIX,
        VECTOR,
        MATRIX,
        MATRIX,
        types.float64,
        *[_ROWS] * 8,
        types.uint32[::1],
        _ROW,
        _ROW,
    )
)
def _descend(
    cov: Array,
    penalty: Array,
    diagonal: Array,
    guess: Array,
    dual: Array,
    tol: float,
    precision: Array,
    inverse: Array,
    S: Array,
    L: Array,
    W: Array,
    B: Array,
    factor: Array,
    scratch: Array,
    active: Array,
    gram: Array,
    unit: Array,
) -> tuple[float, float, float]:
    """Return the KKT residual, the log determinant and the objective; NaNs on giving up."""
    p = len(cov)
    for j in range(p):
        unit[j] = 1 / math.sqrt(cov[j, j] + diagonal[j])
    margin = 1 / max(_load_problem(cov, penalty, unit, S, L), 1.0)
    if len(guess):
        _load_guess(guess, dual, unit, S, L, W, B)
    is_warm = len(guess) > 0 and _factor(W, p, factor) > 1e-10
    for j in range(0 if is_warm else p):
        for k in range(p):
            W[j, k] = 1.0 if j == k else (1 - margin) * S[j, k]
            B[j, k] = B[j, k] if len(guess) else 0.0
    if margin <= 1e-8 and (is_warm or _factor(W, p, factor) > 1e-10):
        margin = 1e-3  # some pairs are free, but the start is well inside the cone
    change = np.inf
    best = np.inf
    idle = 0
    target = 0.3 * min(tol, 0.1 * margin)
    for turn in range(_MOST_SWEEPS if margin > 1e-8 else 0):
        inner = max(0.025 * min(change, margin), 1e-15)
        column, change = _sweep(
            S, L, W, B, active, gram, scratch, np.intp(0), inner, 0.35 * (turn > 0)
        )
        best, idle = (change, 0) if change <= best else (best, idle + 1)
        if column != p or idle > _PATIENCE:
            break
        if change <= target:
            for j in range(p):
                for k in range(p):
                    precision[j, k] = 0.0
            _read_precision(W, B, unit, precision)
            residual = np.inf
            logdet = 0.0
            value = 0.0
            if _factor(precision, p, factor) > 0:
                logdet = _invert(factor, p, inverse)
                residual = 0.0
                for j in range(p):
                    row = min(j, len(penalty) - 1)
                    scratch[3, j] = 1 / math.sqrt(cov[j, j])
                    residual = max(
                        residual, abs(inverse[j, j] - cov[j, j] - diagonal[j]) / cov[j, j]
                    )
                    value += (cov[j, j] + diagonal[j]) * precision[j, j]
                    for k in range(j):
                        if precision[j, k] != 0:
                            value += 2 * (
                                cov[j, k] * precision[j, k] + penalty[row, k] * abs(precision[j, k])
                            )
                residual = max(
                    residual, _violation(cov, penalty, scratch[3, :p], precision, inverse)
                )
            if residual <= tol:
                return residual, logdet, value - logdet
            target = change * min(0.5, max(0.01, 0.5 * tol / residual))
    return np.nan, np.nan, np.nan


class Solved(NamedTuple):
    """A solution within the tolerance."""

    precision: Precision
    residual: float
    objective: float


def _workspace(p: int) -> tuple[Array, ...]:
    """Return this thread's scratch arrays. Their padding stays zero."""
    if getattr(_local, "p", None) != p:
        squares = [padded_zeros(p, p, np.float64) for _ in range(5)]
        scratch = padded_zeros(4, p + 1, np.float64)
        gram = padded_zeros(p + 1, p, np.float64)
        active = np.zeros(squares[0].shape[1], np.uint32)
        _local.p = p
        _local.arrays = (*squares, scratch, active, gram.ravel(), np.empty(p))
    return _local.arrays


def solve_small(
    cov: Array, penalty: Penalty, tol: float, warm: Guess | Precision | None
) -> Solved | None:
    """Solve; None if the problem is too large, unpenalized or ill-conditioned for this way."""
    if (p := len(cov)) > MOST_VARIABLES or not penalty.rows.any():
        return None
    guess = (cov[:0], cov[:0]) if warm is None else (warm.matrix, warm.inverse)
    matrix = np.empty((p, p))
    inverse = np.empty((p, p))
    work = _workspace(p)
    residual, logdet, value = _descend(
        cov, penalty.rows, penalty.diagonal, *guess, tol, matrix, inverse, *work
    )
    if not math.isfinite(residual + value):
        _local.p = None  # the arrays may hold anything
        return None
    return Solved(Precision(matrix, logdet, inverse), residual, value)
