"""How far a matrix is from solving the graphical lasso."""

import numpy as np
from numba import types, uint64

from robustggm._typing import Array
from robustggm.glasso._compile import MATRIX, VECTOR, kernel
from robustggm.glasso._linalg import Precision, cholesky, log_determinant
from robustggm.glasso._penalty import Penalty
from robustggm.glasso._simd import larger


def objective(cov: Array, penalty: Penalty, precision: Precision) -> float:
    """Return tr(S Theta) - log det Theta + penalty."""
    fit = float(np.vdot(cov, precision.matrix)) - precision.logdet
    return fit + penalty.value(precision.matrix)


@kernel((MATRIX, MATRIX, VECTOR, MATRIX, MATRIX))
def _off_diagonal_violation(
    cov: Array, penalty: Array, unit: Array, precision: Array, inverse: Array
) -> float:
    worst = 0.0
    for j in range(len(unit)):
        row = uint64(min(j, len(penalty) - 1))
        for k in range(j):
            slack, entry = inverse[j, k] - cov[j, k], precision[j, k]
            excess = abs(slack) - penalty[row, k]
            miss = abs((slack if entry > 0 else -slack) - penalty[row, k])
            worst = larger(worst, (excess if entry == 0 else miss) * unit[j] * unit[k])
    return worst


def kkt_residual(cov: Array, penalty: Penalty, precision: Precision) -> float:
    """Return the largest subgradient violation, entry jk over sqrt(S_jj S_kk)."""
    variances, inverse = cov.diagonal(), precision.inverse
    on = (np.abs(inverse.diagonal() - variances - penalty.diagonal) / variances).max()
    unit = variances**-0.5
    off = _off_diagonal_violation(cov, penalty.rows, unit, precision.matrix, inverse)
    return max(float(on), off) if np.isfinite(on) else np.inf


def duality_gap(cov: Array, penalty: Penalty, precision: Precision) -> float:
    """Bound from above what the objective could still fall by, from a feasible dual point.

    The point is the inverse, moved into the box |W - S| <= penalty. Putting the
    entries of edges on their bounds makes the gap second order in the residual, but
    far from the solution it can cost definiteness; then they are only clipped.
    """
    p = len(cov)
    dual = np.empty_like(cov)
    for on_bounds in (True, False):
        np.subtract(precision.inverse, cov, out=dual)
        np.clip(dual, -penalty.rows, penalty.rows, out=dual)
        if on_bounds:
            np.copysign(
                penalty.rows, precision.matrix, out=dual, where=precision.matrix != 0
            )
        np.fill_diagonal(dual, penalty.diagonal)
        dual += cov
        factor = cholesky(dual, overwrite=True)
        if factor is not None:
            gap = objective(cov, penalty, precision) - log_determinant(factor) - p
            return max(gap, 0.0)
    return np.inf


@kernel((MATRIX, MATRIX, types.intp[::1], types.intp[::1]))
def _label_components(cov: Array, penalty: Array, labels: Array, queue: Array) -> None:
    p, head, tail = len(cov), 0, 0
    for seed in range(p):
        if labels[seed] < 0:
            labels[seed], queue[tail] = seed, seed
            tail += 1
        while head < tail < p:
            j = queue[head]
            head += 1
            row = min(j, len(penalty) - 1)
            for k in range(p):
                if abs(cov[j, k]) > penalty[row, k] and labels[k] < 0:
                    labels[k], queue[tail] = seed, k
                    tail += 1


def components(cov: Array, penalty: Penalty) -> Array:
    """Label the variables by their component in the solution's graph.

    The optimality conditions make these the components of |S_jk| > penalty.
    """
    labels = np.full(len(cov), -1, dtype=np.intp)
    _label_components(cov, penalty.rows, labels, np.empty_like(labels))
    return labels


def largest_useful_penalty(cov: Array) -> float:
    """Return the smallest scalar penalty at which the graph is empty."""
    sizes = np.abs(cov)
    np.fill_diagonal(sizes, 0.0)
    return float(sizes.max())
