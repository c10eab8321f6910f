"""How far a matrix is from solving the graphical lasso."""

import numpy as np
from numba import uint64

from robustggm._typing import Array
from robustggm.glasso._cholesky import cholesky, log_determinant
from robustggm.glasso._compile import MATRIX, VECTOR, kernel
from robustggm.glasso._components import cut, independent_groups, lone_logdet
from robustggm.glasso._linalg import Precision
from robustggm.glasso._penalty import Penalty
from robustggm.glasso._simd import larger


def objective(cov: Array, penalty: Penalty, precision: Precision) -> float:
    """Return tr(S Theta) - log det Theta + penalty."""
    fit = float(np.vdot(cov, precision.matrix)) - precision.logdet
    return fit + penalty.value(precision.matrix)


@kernel((MATRIX, MATRIX, VECTOR, MATRIX, MATRIX))
def off_diagonal_violation(
    cov: Array, penalty: Array, unit: Array, precision: Array, inverse: Array
) -> float:
    """Return the part of `kkt_residual` that lies off the diagonal."""
    worst = 0.0
    for j in range(len(unit)):
        row = uint64(min(j, len(penalty) - 1))
        for k in range(j):
            slack = inverse[j, k] - cov[j, k]
            entry = precision[j, k]
            excess = abs(slack) - penalty[row, k]
            miss = abs((slack if entry > 0 else -slack) - penalty[row, k])
            worst = larger(worst, (excess if entry == 0 else miss) * unit[j] * unit[k])
    return worst


def kkt_residual(cov: Array, penalty: Penalty, precision: Precision) -> float:
    """Return the largest subgradient violation, entry jk over sqrt(S_jj S_kk)."""
    variances = cov.diagonal()
    inverse = precision.inverse
    on = (np.abs(inverse.diagonal() - variances - penalty.diagonal) / variances).max()
    unit = variances**-0.5
    off = off_diagonal_violation(cov, penalty.rows, unit, precision.matrix, inverse)
    return max(float(on), off) if np.isfinite(on) else np.inf


def duality_gap(cov: Array, penalty: Penalty, precision: Precision) -> float:
    """Bound from above what the objective could still fall by, from a feasible dual point.

    Between independent groups the point is zero, so each group is factored alone.
    """
    groups = independent_groups(cov, penalty)
    dual = len(cov) + lone_logdet(cov.diagonal() + penalty.diagonal, groups)
    for group in groups:
        blocks = (cut(matrix, group) for matrix in (cov, precision.matrix, precision.inverse))
        dual += _feasible_logdet(penalty.take(group), *blocks)
    return max(objective(cov, penalty, precision) - dual, 0.0)


def _feasible_logdet(penalty: Penalty, cov: Array, precision: Array, inverse: Array) -> float:
    """Move the inverse into the box |W - S| <= penalty, and return its log determinant.

    Putting the entries of edges on their bounds makes the gap second order in the
    residual, but far from the solution it can cost definiteness; then they are only
    clipped.
    """
    dual = np.empty_like(cov)
    for on_bounds in (True, False):
        np.subtract(inverse, cov, out=dual)
        np.clip(dual, -penalty.rows, penalty.rows, out=dual)
        if on_bounds:
            np.copysign(penalty.rows, precision, out=dual, where=precision != 0)
        np.fill_diagonal(dual, penalty.diagonal)
        dual += cov
        factor = cholesky(dual, overwrite=True)
        if factor is not None:
            return log_determinant(factor)
    return -np.inf


def largest_useful_penalty(cov: Array) -> float:
    """Return the smallest scalar penalty at which the graph is empty."""
    sizes = np.abs(cov)
    np.fill_diagonal(sizes, 0.0)
    return float(sizes.max())
