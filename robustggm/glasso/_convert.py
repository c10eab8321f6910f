"""Compiled moves between the user's matrices and the padded ones that `sweep` uses.

`unit` holds 1 / sqrt(S_jj + diagonal penalty), which leads to the correlation scale.
"""

from numba import types, uint64
from numba.cpython.unsafe.numbers import trailing_zeros

from robustggm._typing import Array
from robustggm.glasso._compile import FLOATS, MATRIX, VECTOR, kernel
from robustggm.glasso._simd import LANES, larger, nonzero

_HUGE = 1e30  # stands for an infinite bound, also in single precision


@kernel(*((MATRIX, MATRIX, VECTOR, t[:, ::1], t[:, ::1]) for t in FLOATS))
def load_problem(cov: Array, penalty: Array, unit: Array, S: Array, L: Array) -> float:
    """Fill S and L, and return the largest |S_jk| / L_jk off the diagonal."""
    p = len(unit)
    worst = 0.0
    for j in range(p):
        row = uint64(min(j, len(penalty) - 1))
        for k in range(p):
            factor = unit[j] * unit[k]
            bound = penalty[row, k] * factor
            bound = bound if (bound < _HUGE) & (k != j) else _HUGE
            S[j, k] = cov[j, k] * factor
            L[j, k] = bound
            worst = larger(worst, abs(cov[j, k] * factor) / (bound + 1 / _HUGE))
        S[j, j] = 1
    return worst


@kernel(*((MATRIX, MATRIX, VECTOR, *[t[:, ::1]] * 4) for t in FLOATS))
def load_guess(
    precision: Array, dual: Array, unit: Array, S: Array, L: Array, W: Array, B: Array
) -> None:
    """Fill B from a precision matrix, and W with the feasible point nearest `dual`."""
    for j in range(len(unit)):
        factor = -unit[j] / precision[j, j]
        for k in range(len(unit)):
            B[j, k] = factor * precision[j, k] / unit[k] if L[j, k] < _HUGE / 2 else 0.0
            slack = dual[j, k] * (unit[j] * unit[k]) - S[j, k]
            slack = slack if slack < L[j, k] else L[j, k]
            W[j, k] = S[j, k] + (slack if slack > -L[j, k] else -L[j, k])
        W[j, j] = 1


@kernel(*((t[:, ::1], t[:, ::1], VECTOR, types.float64[:, ::1]) for t in FLOATS))
def read_precision(W: Array, B: Array, unit: Array, out: Array) -> None:
    """Write the precision matrix that W and B imply into the zeros of `out`.

    An edge needs both of its regressions to have it, and gets their mean.
    """
    p = len(unit)
    for j in range(p):
        explained = 0.0
        for k in range(p):
            explained += types.float64(W[j, k]) * B[j, k]
        out[j, j] = 1 / (1 - explained if explained < 1 else 1e-16)
    for j in range(p):
        for first in range(j - j % LANES, p, LANES):
            bits = nonzero(B, j * B.shape[1] + first)
            while bits:
                k = first + trailing_zeros(bits)
                bits = bits & (bits - 1)
                if k > j and B[k, j] != 0:
                    mean = -0.5 * (B[j, k] * out[j, j] + B[k, j] * out[k, k])
                    out[j, k] = out[k, j] = mean * unit[j] * unit[k]
        out[j, j] *= unit[j] * unit[j]
