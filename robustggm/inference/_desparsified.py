"""The sparse fit behind the tests of edges, where the rows are too few to invert.

Each round scales a pair's penalty by its two conditional standard deviations, without
which it would swamp strongly correlated columns, and lifts it from edges found strong,
whose shrinkage would make the intervals of edges too low.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from robustggm._typing import Array
from robustggm.glasso._block import MANY_VARIABLES
from robustggm.glasso._linalg import Precision
from robustggm.glasso._optimality import kkt_residual
from robustggm.glasso._penalty import Penalty
from robustggm.glasso._solve import solve, solve_step

_LEAST_WEIGHT = 0.05  # of the penalty stays on any edge, so that a solution exists
_LEAST_VARIANCE = 1e-3  # given the other variables; it stops the penalty from vanishing
_ROUNDS = 6
_SETTLED = 0.1  # change of every conditional variance, in its logarithm
_TOL = 1e-4
# With many variables, exact solves would take most of the time. They then stop at a
# small share of a standard error, 1 / sqrt(rows), and the de-sparsifying step mends most of that.
_SHARE_OF_ERROR = 0.1
# Columns count as correlated if the others explain 42% of a typical one, or 98% of any.
_MEAN_LOG_INFLATION, _LARGEST_INFLATION = 0.55, 50
_PLENTY = 5  # rows per variable at which inverting costs little power


def can_invert(rows: float, p: int, correlated: bool = False) -> bool:
    """Tell whether to test by the unpenalized inverse. Correlated columns are worth more power."""
    return rows >= max(p + 10, _PLENTY * p) or (correlated and rows >= max(p + 20, 2 * p))


def is_correlated(precision: Array, rows: float) -> bool:
    """Tell whether the other columns explain much: of a typical column, or nearly all of one."""
    logs = np.log(precision.diagonal())
    return bool(
        logs.mean() > _MEAN_LOG_INFLATION + rows**-0.5 or logs.max() > np.log(_LARGEST_INFLATION)
    )


def tolerance(p: int, rows: float, exact: float = _TOL) -> float:
    """Return the KKT residual at which a solve may stop, if its fit is only a means to an end."""
    return exact if p <= MANY_VARIABLES else max(exact, _SHARE_OF_ERROR / rows**0.5)


class SparseFit(NamedTuple):
    """A sparse fit and its penalty."""

    precision: Precision
    lam: float
    converged: bool


def adaptive_fit(
    covariance: Array, rows: float, e_step: Callable[[Array], Array] | None = None
) -> SparseFit:
    """Solve a plain lasso, and then a few whose penalties adapt to the last solution.

    With missing values, `e_step` gives each round the covariance expected under the last fit.
    """
    p = len(covariance)
    lam = float(np.sqrt(np.log(p) / rows))
    tol = tolerance(p, rows)
    fit = solve_step(covariance, Penalty.of(lam, p), tolerance(p, rows, 10 * _TOL))
    for _ in range(_ROUNDS):
        if e_step:
            covariance = e_step(fit.matrix)
        penalty = adaptive_penalty(fit.matrix, lam)
        fit, before = solve_step(covariance, penalty, tol, fit), fit
        change = np.abs(np.log(fit.matrix.diagonal() / before.matrix.diagonal())).max()
        if change < _SETTLED and not e_step:
            break
    if p > MANY_VARIABLES:  # the last step is the result, so it has to be checked
        fit = solve(covariance, penalty, tol, fit)
    return SparseFit(fit, lam, kkt_residual(covariance, penalty, fit) <= tol)


def adaptive_penalty(precision: Array, lam: float) -> Penalty:
    """Return the next round's penalty, for variables of about unit variance."""
    unit = precision.diagonal() ** -0.5
    weights = np.maximum(lam - np.abs(precision) * np.outer(unit, unit), _LEAST_WEIGHT * lam)
    unit = np.maximum(unit, np.sqrt(_LEAST_VARIANCE))
    return Penalty.of(weights * np.outer(unit, unit), len(unit))
