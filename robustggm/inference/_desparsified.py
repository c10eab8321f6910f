"""The sparse fit behind the tests of edges, where the rows are too few to invert.

Each round scales a pair's penalty by its two conditional standard deviations, without
which it would swamp strongly correlated columns, and lifts it from edges found strong,
whose shrinkage would make the intervals of edges too low.
"""

from typing import NamedTuple

import numpy as np

from robustggm._alternation import alternate
from robustggm._typing import Array
from robustggm.glasso._linalg import Precision
from robustggm.glasso._optimality import kkt_residual
from robustggm.glasso._penalty import Penalty
from robustggm.glasso._solve import solve
from robustggm.inference._trusted import Trusted

_LEAST_WEIGHT = 0.05  # of the penalty stays on any edge, so that a solution exists
_LEAST_VARIANCE = 1e-3  # given the other variables; it stops the penalty from vanishing
_ROUNDS = 6
_SETTLED = 0.1  # change of every conditional variance, in its logarithm
_TOL = 1e-4
_STEP_EXPONENT = 0.3  # empirical; see `step_variances`
_OVERFITTING = 2.0  # empirical; see `step_variances`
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


def step_variances(theta: Array, observed: Array, rise: Array, rows: Array, lam: float) -> Array:
    """Return the Gaussian variance of each pair j < k of theta + step.

    `observed` is theta, or what holes leave of it. Shrinkage makes the usual variance too large,
    the more so the larger the `rise` of the diagonal in the step. With correlated columns, strong
    edges get an allowance for overfitting. Both rules come from simulation.
    """
    j, k = np.triu_indices(len(theta), 1)
    diagonal = (
        observed.diagonal() * np.clip(1 - rise / observed.diagonal(), 0.5, 1) ** _STEP_EXPONENT
    )
    allowance = (_OVERFITTING * lam**2 * theta[j, k]) ** 2 * is_correlated(
        theta, float(np.median(rows))
    )
    return (diagonal[j] * diagonal[k] + observed[j, k] ** 2) / rows + allowance


class SparseFit(NamedTuple):
    """A sparse fit, with the covariance of the trusted rows under it."""

    precision: Precision
    covariance: Array
    converged: bool


class _Round(NamedTuple):
    precision: Precision
    kkt_residual: float
    change: float  # the largest of any conditional variance, in its logarithm


def adaptive_fit(trusted: Trusted, lam: float) -> SparseFit:
    """Solve a plain lasso, and then a few whose penalties adapt to the last solution."""

    def data_step(precision: Precision) -> tuple[Array, Precision]:
        cov = trusted.covariance(precision.matrix) if trusted.depends_on_fit else trusted.start
        return cov, precision

    def structure_step(moments: tuple[Array, Precision]) -> _Round:
        cov, before = moments
        penalty = adaptive_penalty(before.matrix, lam)
        after = solve(cov, penalty, _TOL, before)
        change = np.abs(np.log(after.matrix.diagonal() / before.matrix.diagonal())).max()
        return _Round(after, kkt_residual(cov, penalty, after), change)

    plain = solve(trusted.start, Penalty.of(lam, len(trusted.start)), 10 * _TOL)
    last, _ = alternate(
        data_step(plain),
        structure_step,
        lambda last: data_step(last.precision),
        lambda last: last.change < _SETTLED and not trusted.depends_on_fit,
        _ROUNDS,
    )
    covariance = trusted.covariance(last.precision.matrix)
    return SparseFit(last.precision, covariance, last.kkt_residual <= _TOL)


def adaptive_penalty(precision: Array, lam: float) -> Penalty:
    """Return the next round's penalty, for variables of about unit variance."""
    unit = precision.diagonal() ** -0.5
    weights = np.maximum(lam - np.abs(precision) * np.outer(unit, unit), _LEAST_WEIGHT * lam)
    unit = np.maximum(unit, np.sqrt(_LEAST_VARIANCE))
    return Penalty.of(weights * np.outer(unit, unit), len(unit))
