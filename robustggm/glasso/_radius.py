"""The graphical lasso under the constraint ||Theta||_1 <= R.

At its solution, the constraint acts as one more penalty on every entry, the
diagonal too. Its size is the Lagrange multiplier.
"""

import numpy as np

from robustggm._options import NoFitError
from robustggm._typing import Array
from robustggm.glasso._linalg import Guess, Precision
from robustggm.glasso._optimality import kkt_residual
from robustggm.glasso._penalty import Penalty, l1_norm
from robustggm.glasso._solve import solve

_ON_BOUNDARY = 1 - 1e-9


def multiplier(cov: Array, penalty: Penalty, precision: Precision, radius: float | None) -> float:
    """Return the multiplier that the optimality conditions imply, summed against Theta."""
    if radius is None or l1_norm(precision.matrix) < _ON_BOUNDARY * radius:
        return 0.0
    excess = len(cov) - np.vdot(cov, precision.matrix) - penalty.value(precision.matrix)
    return max(0.0, float(excess) / radius)


def into_ball(precision: Precision, radius: float | None) -> Precision:
    """Scale a matrix down until it meets the constraint."""
    if radius is None or (norm := l1_norm(precision.matrix)) <= radius:
        return precision
    return precision.times(radius / norm * (1 - 1e-14))


def project(matrix: Array, radius: float) -> Array:
    """Return the nearest matrix, in the Frobenius norm, that meets the constraint."""
    if l1_norm(matrix) <= radius:
        return matrix
    sizes = -np.sort(-np.abs(matrix[matrix != 0]))
    cut = ((np.cumsum(sizes) - radius) / np.arange(1, len(sizes) + 1)).max()
    return matrix - np.clip(matrix, -cut, cut)


def solve_in_ball(
    cov: Array, penalty: Penalty, radius: float, tol: float, warm: Guess | Precision | None
) -> Precision:
    """Solve under the constraint, by regula falsi (Illinois) on the multiplier."""
    inner = max(1e-3 * tol, 1e-12)
    try:
        fit = solve(cov, penalty, inner, warm)
        if l1_norm(fit.matrix) <= radius:
            return fit
        low_slack = radius / l1_norm(fit.matrix) - 1
        warm = fit
    except NoFitError:  # unbounded without the constraint
        low_slack = -1.0
    # tr(S Theta) + penalty + multiplier * R = p bounds the multiplier.
    low = 0.0
    high = len(cov) / radius
    high_slack = 0.0
    side = 0
    guess = high
    for _ in range(100):
        warm = solve(cov, penalty.plus(guess), inner, warm)
        slack = radius / l1_norm(warm.matrix) - 1
        fit = warm.times((1 + slack) * (1 - 1e-14))
        implied = penalty.plus(multiplier(cov, penalty, fit, radius))
        if kkt_residual(cov, implied, fit) <= tol:
            break
        if slack > 0:
            high = guess
            high_slack = slack
            low_slack = low_slack / (1 + (side > 0))
        else:
            low = guess
            low_slack = slack
            high_slack = high_slack / (1 + (side < 0))
        side = 1 if slack > 0 else -1
        guess = low + (high - low) * low_slack / (low_slack - high_slack - 1e-300)
    return fit
