"""The alternating solver's route for few variables and a constant mean.

Each step is one compiled call, since Python would take longer than the arithmetic.
"""

from typing import NamedTuple

import numpy as np

from robustggm._alternation import alternate
from robustggm._typing import Array, Mask
from robustggm.glasso._small import MOST_VARIABLES, Solved, solve_small
from robustggm.moments import _complete as moments
from robustggm.solvers._problem import (
    VANISHED,
    Iterate,
    Problem,
    Scatter,
    Solution,
    Stopping,
    stationary_point,
)
from robustggm.solvers._row_kernels import WILD, Narrow, Rows

_MOST_CELLS = 2**21  # the kernels work on a copy of the table
_FINEST_TOL = 1e-12
# The kernels update a covariance in place, which keeps its digits only within this range
# of a column's starting variance.
_LEAST_VARIANCE, _MOST_VARIANCE = 1e8 * VANISHED, 1e18


class _OutOfTheOrdinaryError(Exception):
    """The general route must take over."""


class _Point(NamedTuple):
    rows: Rows
    solved: Solved
    best_rows: Mask
    gain: float
    distances: Array


def solve_narrow(problem: Problem, start: Iterate, stop: Stopping, maxiter: int) -> Solution | None:
    """Solve by the compiled steps; None if the problem does not suit them."""
    sample = problem.sample
    is_small = sample.n_variables <= MOST_VARIABLES and sample.endog.size <= _MOST_CELLS
    has_one_mean = sample.has_constant_mean or not sample.design.size
    if not (is_small and has_one_mean) or problem.origin is None or problem.radius or stop.maxiter:
        return None
    steps = _Steps(problem, problem.origin, stop.tol)
    kept = np.array(start.scatter.kept)
    if problem.nearby is None:
        first = steps.narrow.rows(kept)
    else:
        mean = (start.scatter.coef - problem.origin).sum(axis=0) / problem.scale
        first = Rows(kept, mean, start.scatter.matrix)
    try:
        point, trace = alternate(
            first,
            steps.minimize_over_precision,
            steps.keep_best_rows,
            lambda point: point.gain == 0,
            maxiter,
            lambda point: point.solved.objective,
        )
    except _OutOfTheOrdinaryError:
        return None
    if point.gain:
        return None
    rows, (precision, residual, objective), *_, distances = point
    coef = problem.origin + rows.mean * problem.scale
    if distances.max() > WILD:
        distances = moments.distances(sample, coef, problem.scale, precision.matrix)
    iterate = Iterate(problem, Scatter(rows.kept, coef, rows.cov), precision)
    return Solution(stationary_point(iterate, objective, residual, distances), trace)


class _Steps:
    def __init__(self, problem: Problem, origin: Array, tol: float) -> None:
        if "narrow" not in problem.cache:
            residuals = moments.residuals(problem.sample, origin, problem.scale)
            problem.cache["narrow"] = Narrow(residuals, bool(problem.sample.design.size))
        self.narrow: Narrow = problem.cache["narrow"]
        self.problem = problem
        self.tol = tol
        self.warm = problem.nearby
        self.ceiling = np.inf  # the objective so far
        self.starting_variances = (problem.spread / problem.scale) ** 2

    def minimize_over_precision(self, rows: Rows) -> _Point:
        """Solve to the tolerance, and beyond it if the objective would else rise."""
        change = rows.cov.diagonal() / self.starting_variances
        if not _LEAST_VARIANCE < change.min() <= change.max() < _MOST_VARIANCE:
            raise _OutOfTheOrdinaryError
        tol = self.tol
        while tol >= _FINEST_TOL:
            solved = solve_small(rows.cov, self.problem.penalty, tol, self.warm)
            if solved is None:
                break
            self.warm = solved.precision
            if solved.objective <= self.ceiling:
                self.ceiling = solved.objective
                choice = self.narrow.choose(rows, solved.precision.matrix, self.problem.h)
                return _Point(rows, solved, *choice)
            tol *= 0.01
        raise _OutOfTheOrdinaryError

    def keep_best_rows(self, point: _Point) -> Rows:
        """Update the moments for the rows that change sides."""
        return self.narrow.rows(point.best_rows, point.rows)
