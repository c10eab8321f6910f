"""The paper's first algorithm: a graphical lasso, then the best rows, in turn."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from robustggm._alternation import alternate
from robustggm._typing import Mask
from robustggm.glasso._linalg import Guess, Precision
from robustggm.glasso._radius import solve_in_ball
from robustggm.glasso._solve import MAX_SWEEPS, Descent
from robustggm.moments import _complete as moments
from robustggm.solvers._narrow import solve_narrow
from robustggm.solvers._problem import Iterate, Problem, Scatter, Solution, Stopping, choose_rows
from robustggm.solvers._registry import register

_MAXITER = 500
_SKETCH_FROM = 60  # with fewer variables a full solve costs no more than a rough one
_FINEST_TOL = 1e-11  # below this, rounding decides whether the objective falls


@register("alternating")
def solve_alternating(problem: Problem, start: Iterate, stop: Stopping) -> Solution:
    """Alternate minimization over the precision matrix and over the weights.

    With few variables, compiled kernels take the same steps. They hand back any problem
    that is out of the ordinary.
    """
    if solution := solve_narrow(problem, start, stop, _MAXITER):
        return solution
    steps = _Steps(problem, stop)
    is_diagonal = np.count_nonzero(start.precision.matrix) == len(start.scatter.matrix)
    first = [_Rows(start.scatter, None if is_diagonal else start.precision)]
    del start  # popped and deleted, so that its matrices are freed after the first turn
    point, trace = alternate(
        first.pop(),
        steps.minimize_over_precision,
        steps.keep_best_rows,
        lambda point: point.is_final,
        steps.maxiter,
        lambda point: point.objective,
    )
    assert point.iterate is not None
    return Solution(point.iterate, trace)


@dataclass
class _Rows:
    """The kept rows, and where the solve for them may begin."""

    scatter: Scatter
    warm: Guess | Precision | None


class _Point(NamedTuple):
    """What a structure step has reached. After a rough solve there is no `iterate`."""

    rows: _Rows
    best_rows: Mask
    objective: float
    iterate: Iterate | None

    @property
    def is_final(self) -> bool:
        return self.iterate is not None and self.iterate.weight_gap == 0


class _Steps:
    """Both steps. While the rows keep changing, a rough solve that lowers the objective will do."""

    def __init__(self, problem: Problem, stop: Stopping) -> None:
        self.problem = problem
        self.tol = stop.tol
        self.maxiter = stop.maxiter or _MAXITER
        trims = problem.h < problem.sample.nobs
        self.sketches = trims and problem.sample.n_variables >= _SKETCH_FROM
        # Without trimming there is one turn, and the limit is on its sweeps.
        self.max_sweeps = stop.maxiter if stop.maxiter and not trims else MAX_SWEEPS
        self.turn = 0
        self.ceiling = np.inf  # the objective so far

    def minimize_over_precision(self, rows: _Rows) -> _Point:
        """Take the structure step: the graphical lasso of the kept rows' covariance."""
        self.turn += 1
        descent = None
        point = None
        if not self.problem.radius:
            descent = Descent(rows.scatter.matrix, self.problem.penalty, rows.warm, self.max_sweeps)
            rows.warm = None  # the descent has taken what it needs of these large matrices
            if self.sketches and self.turn < self.maxiter:
                point = self._roughly(rows.scatter, descent)
        point = point or self._exactly(rows, descent)
        self.ceiling = point.objective
        return point

    def keep_best_rows(self, point: _Point) -> _Rows:
        """Take the data step: the h rows nearest the fit, and their covariance."""
        scatter = self.problem.scatter(point.best_rows, near=point.rows.scatter)
        return _Rows(scatter, point.rows.warm)

    def _roughly(self, scatter: Scatter, descent: Descent) -> _Point | None:
        """Return a rough solution, if it moves the rows and lowers the objective."""
        problem = self.problem
        sketch = descent.sketch()
        distances = moments.distances(problem.sample, scatter.coef, problem.scale, sketch.matrix)
        best_rows, gain = choose_rows(distances, scatter.kept)
        rough = descent.certify(sketch) if gain else None
        if rough is None:
            return None
        objective = Iterate(problem, scatter, rough).objective
        if objective > self.ceiling:
            return None
        return _Point(_Rows(scatter, sketch), best_rows, objective, None)

    def _exactly(self, rows: _Rows, descent: Descent | None) -> _Point:
        """Solve to the tolerance, and beyond it if the objective would else rise."""
        problem = self.problem
        tol = self.tol
        while True:
            if descent is None:
                radius = problem.radius or np.inf
                matrix = rows.scatter.matrix
                precision = solve_in_ball(matrix, problem.penalty, radius, tol, rows.warm)
            else:
                precision = descent.finish(tol)
            iterate = Iterate(problem, rows.scatter, precision)
            if iterate.objective <= self.ceiling or tol < _FINEST_TOL:
                solved = _Rows(rows.scatter, precision)
                return _Point(solved, iterate.most_likely_rows, iterate.objective, iterate)
            tol *= 0.01
