"""The compiled heart: block coordinate descent on the dual of the graphical lasso.

The dual maximizes log det W over |W - S| <= L. Its update of column j is a lasso,

    min  b'Wb / 2 - S[j]'b + L[j]'|b|,     then     W[j] = Wb,

and row j of B keeps that b. All four matrices are on the correlation scale, with
rows padded by `padded_zeros`. L is huge on the diagonal, which keeps B[j, j] at 0.

Writing a column of W would touch a cache line per entry. So only rows are written,
and columns are brought up to date `LANES` at a time; until then `_refresh` patches
any row that is about to be read. Indices are unsigned where that spares numba its
test for negative ones.
"""

import math

from numba import types, uint64
from numba.cpython.unsafe.numbers import trailing_zeros

from robustggm._typing import Array
from robustggm.glasso._compile import FLOATS, inline, kernel
from robustggm.glasso._simd import LANES, add_row, beyond, larger, nonzero

BROKE_DOWN = -1
_WORK_PER_CALL = 2e9  # multiply-adds; then Python gets its turn to notice Ctrl-C
_MAX_PASSES = 100
_MAX_ROUNDS = 30
_MOST_IN_A_LEAP = 48  # coordinates; for more, a factor costs more than the passes it saves
_LEAST_PIVOT = 1e-4  # below it, single precision would not give a useful step


@inline
def _clip(x: float, low: float, high: float) -> float:
    x = x if x > low else low
    return x if x < high else high


@inline
def _refresh(W: Array, k: int, first: int, stop: int) -> None:
    """Copy W[first:stop, k] into W[k, first:stop]."""
    for q in range(uint64(first), uint64(stop)):
        W[uint64(k), q] = W[q, uint64(k)]


@inline
def _leap(gram: Array, count: int, width: int, scratch: Array) -> None:
    """Move the non-zero coordinates towards their exact solution, until a sign would change.

    Passes alone crawl on collinear columns. The Cholesky factor borrows the lower triangle
    of `gram`, whose diagonal is 1.
    """
    gradient = scratch[0]
    beta = scratch[1]
    bound = scratch[2]
    step = scratch[3]
    share = 1.0
    for m in range(count):
        row = m * width
        pivot = 1.0
        pull = gradient[m] - (bound[m] if beta[m] > 0 else -bound[m])
        for k in range(m):
            total = gram[uint64(row + k)]
            for q in range(k):
                total -= gram[uint64(row + q)] * gram[uint64(k * width + q)]
            total = total * gram[uint64(k * width + k)] if beta[m] != 0 else 0
            gram[uint64(row + k)] = total
            pivot = pivot - total * total
            pull = pull - total * step[k]
        share = share if pivot > _LEAST_PIVOT else 0.0
        gram[uint64(row + m)] = 1 / math.sqrt(pivot) if beta[m] != 0 and share > 0 else 0.0
        step[m] = pull * gram[uint64(row + m)]
    for m in range(count - 1, -1, -1):
        step[m] *= gram[uint64(m * width + m)]
        gram[uint64(m * width + m)] = 1
        for k in range(m):
            step[k] -= gram[uint64(m * width + k)] * step[m]
            gram[uint64(m * width + k)] = gram[uint64(k * width + m)]
        if bound[m] > 0 and beta[m] * (beta[m] + share * step[m]) < 0:
            share = -beta[m] / step[m]
    for m in range(count if share > 0 else 0):
        step[m] *= share
        beta[m] += step[m]
        add_row(gradient, -step[m], gram, m * width, width)


@inline
def _solve_active(
    W: Array, active: Array, count: int, gram: Array, scratch: Array, tol: float
) -> int:
    """Solve the lasso on the active coordinates, and return the passes made.

    The rows of `scratch` hold their entries of S, B and L; the first becomes the
    negative gradient and the second the solution.
    """
    gradient = scratch[0]
    beta = scratch[1]
    bound = scratch[2]
    width = (count + LANES - 1) // LANES * LANES
    for m in range(count):
        k = active[m]
        row = uint64(m * width)
        for block in range(width // 8):
            for lane in range(8):
                q = uint64(8 * block + lane)
                gram[row + q] = W[k, active[q]]
        add_row(gradient, -beta[m], gram, m * width, width)
    for passes in range(1, _MAX_PASSES):
        moved = False
        slope = gradient[0]
        for m in range(count):
            # Soft thresholding, as the amount by which beta falls. The next slope is
            # formed in a register, so as not to wait for the vector store.
            fall = _clip(beta[m], -bound[m] - slope, bound[m] - slope)
            beta[m] -= fall
            slope = gradient[m + 1] + fall * gram[uint64(m * width + m + 1)]
            add_row(gradient, fall, gram, m * width, width)
            moved |= abs(fall) > tol
        if not moved:
            return passes
        if count <= _MOST_IN_A_LEAP and passes % (10 + count // 2) == 0:
            _leap(gram, count, width, scratch)
    return _MAX_PASSES


@inline
def _admit(S: Array, L: Array, W: Array, B: Array, j: int, w: Array, tol: float) -> bool:
    """Step along each inactive coordinate that violates its bound; True if one went far."""
    width = W.shape[1]
    moved = False
    for first in range(0, width, LANES):
        start = j * width + first
        bits = beyond(S, start, w, first, L) & ~nonzero(B, start)
        while bits:
            k = first + trailing_zeros(bits)
            bits = bits & (bits - 1)
            slope = S[j, k] - w[k]
            if abs(slope) > L[j, k]:
                B[j, k] = slope - _clip(slope, -L[j, k], L[j, k])
                _refresh(W, k, j - j % LANES, j)
                add_row(w, B[j, k], W, k * width, width)
                moved |= abs(B[j, k]) > tol
    return moved


@kernel(
    *((*[t[:, ::1]] * 4, types.uint32[::1], t[::1], t[:, ::1], types.intp, t, t) for t in FLOATS)
)
def sweep(
    S: Array,
    L: Array,
    W: Array,
    B: Array,
    active: Array,
    gram: Array,
    scratch: Array,
    start: int,
    tol: float,
    overshoot: float,
) -> tuple[int, float]:
    """Update the columns from `start` on, for a bounded time.

    Entries of W off the graph are over-relaxed by `overshoot`. Returns the next
    column, or `BROKE_DOWN` if W would lose definiteness, and the largest change.
    """
    p, width = W.shape
    w = scratch[3]
    zero = overshoot - overshoot
    change = zero
    work = 0.0
    for j in range(uint64(start), uint64(p)):
        column = types.intp(j)
        first = column - column % LANES
        _refresh(W, column, first, column)
        inner_tol = tol
        explained = zero
        for _ in range(_MAX_ROUNDS):
            count = 0
            for lane in range(0, width, LANES):
                bits = nonzero(B, column * width + lane)
                while bits:
                    active[uint64(count)] = lane + trailing_zeros(bits)
                    bits = bits & (bits - 1)
                    count += 1
            for m in range(count):
                k = active[m]
                _refresh(W, k, first, column)
                scratch[0, m] = S[j, k]
                scratch[1, m] = B[j, k]
                scratch[2, m] = L[j, k]
            passes = _solve_active(W, active, count, gram, scratch, inner_tol)
            work += (count + 1) * (passes * (count + 100) + width)
            for k in range(width):
                w[k] = 0
            for m in range(count):
                B[j, active[m]] = scratch[1, m]
                add_row(w, scratch[1, m], W, active[m] * width, width)
            moved = _admit(S, L, W, B, column, w, inner_tol)
            explained = zero
            for k in range(width):
                explained += w[k] * B[j, k]
            if not explained < 1:  # the Schur complement, 1 - b'Wb, must stay positive
                inner_tol *= types.float32(0.1)
            elif not moved and passes < _MAX_PASSES:
                break
        if not explained < 1:
            return BROKE_DOWN, change

        w[j] = 1
        for k in range(width):
            step = w[k] - W[j, k]
            change = larger(change, abs(step))
            relaxed = _clip(w[k] + overshoot * step, S[j, k] - L[j, k], S[j, k] + L[j, k])
            W[j, k] = relaxed if (B[j, k] == 0) & (overshoot > 0) else w[k]
        for k in range(uint64(first), j):
            W[k, j] = W[j, k]
        if column in (first + LANES - 1, p - 1):
            for k in range(p):
                _refresh(W, k, first, column + 1)
        if work > _WORK_PER_CALL:
            return column + 1, change
    return p, change
