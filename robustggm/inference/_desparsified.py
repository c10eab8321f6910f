"""The sparse fit behind the tests of edges, where the rows are too few to invert.

Each round scales a pair's penalty by its two conditional standard deviations, without
which it would swamp strongly correlated columns, and lifts it from edges found strong,
whose shrinkage would make the intervals of edges too low.
"""

from collections.abc import Callable

import numpy as np

from robustggm._typing import Array
from robustggm.glasso._linalg import Precision
from robustggm.glasso._optimality import kkt_residual
from robustggm.glasso._penalty import Penalty
from robustggm.glasso._solve import solve

_LEAST_WEIGHT = 0.05  # of the penalty stays on any edge, so that a solution exists
_LEAST_VARIANCE = 1e-3  # given the other variables; it stops the penalty from vanishing
_ROUNDS = 6
_SETTLED = 0.1  # change of every conditional variance, in its logarithm
_TOL = 1e-4
_PLENTY = 5  # rows per variable at which inverting costs little power


def can_invert(rows: float, p: int, correlated: bool = False) -> bool:
    """Tell whether to test by the unpenalized inverse. Correlated columns are worth more power."""
    return rows >= max(p + 10, _PLENTY * p) or (correlated and rows >= max(p + 20, 2 * p))


def is_correlated(precision: Array, rows: float) -> bool:
    """Tell whether the other columns explain much: of a typical column, or nearly all of one."""
    logs = np.log(precision.diagonal())
    return bool(logs.mean() > 0.55 + rows**-0.5 or logs.max() > np.log(50))


def step_variances(theta: Array, known: Array, step: Array, rows: Array, lam: float) -> Array:
    """Return the Gaussian variance of each pair j < k of theta + step.

    `known` is theta, or what holes leave of it. Shrinkage makes the usual variance too large,
    by as much as the step raises the diagonal. With correlated columns, strong
    edges get an allowance for overfitting. Both rules come from simulation.
    """
    j, k = np.triu_indices(len(theta), 1)
    diagonal = known.diagonal() * np.clip(1 - step.diagonal() / known.diagonal(), 0.5, 1) ** 0.3
    allowance = (2 * lam**2 * theta[j, k]) ** 2 * is_correlated(theta, float(np.median(rows)))
    return (diagonal[j] * diagonal[k] + known[j, k] ** 2) / rows + allowance


def adaptive_fit(
    corr: Array, lam: float, refresh: Callable[[Array], Array] | None = None
) -> tuple[Precision, Array, bool]:
    """Return the fit, the matrix that it was fitted to, and whether it converged.

    `refresh` gives that matrix anew for a precision matrix, as an E-step does.
    """
    penalty = Penalty.of(lam, len(corr))
    fit = solve(corr, penalty, 10 * _TOL)
    for _ in range(_ROUNDS):
        before = fit.matrix.diagonal()
        corr = corr if refresh is None else refresh(fit.matrix)
        penalty = adaptive_penalty(fit.matrix, lam)
        fit = solve(corr, penalty, _TOL, fit)
        if refresh is None and np.abs(np.log(fit.matrix.diagonal() / before)).max() < _SETTLED:
            break
    converged = kkt_residual(corr, penalty, fit) <= _TOL
    return fit, corr if refresh is None else refresh(fit.matrix), converged


def adaptive_penalty(precision: Array, lam: float) -> Penalty:
    """Return the next round's penalty, for variables of about unit variance."""
    unit = precision.diagonal() ** -0.5
    weights = np.maximum(lam - np.abs(precision) * np.outer(unit, unit), _LEAST_WEIGHT * lam)
    unit = np.maximum(unit, np.sqrt(_LEAST_VARIANCE))
    return Penalty.of(weights * np.outer(unit, unit), len(unit))
