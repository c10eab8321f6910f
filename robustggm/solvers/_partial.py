"""Algorithm 1 of the paper: the best rows, then one proximal gradient step."""

import numpy as np

from robustggm._alternation import alternate
from robustggm._typing import Array
from robustggm.glasso._block import refuse_unbounded
from robustggm.glasso._linalg import Precision
from robustggm.glasso._radius import project
from robustggm.solvers._problem import Iterate, Problem, Solution, Stopping
from robustggm.solvers._registry import register

_MAXITER = 20_000
_MAX_HALVINGS = 60
_GROWTH = 1.1  # of the step with each turn, so that it can recover from a halving
_SUFFICIENT = 1e-4  # share of the promised decrease that a step must deliver
_ROUNDING = 1e-13  # relative change of the objective that is too small to trust


@register("partial")
def solve_partial(problem: Problem, start: Iterate, stop: Stopping) -> Solution:
    """Run Algorithm 1 with momentum, which restarts whenever the objective would rise."""
    return _solve(problem, start, stop, _MomentumSteps)


@register("partial_plain")
def solve_partial_plain(problem: Problem, start: Iterate, stop: Stopping) -> Solution:
    """Run Algorithm 1 with the paper's plain steps."""
    return _solve(problem, start, stop, _GradientSteps)


def _solve(
    problem: Problem, start: Iterate, stop: Stopping, kind: type["_GradientSteps"]
) -> Solution:
    """Take one composite gradient step for each update of the weights.

    The start's rows are the first update. Steps are measured on the correlation scale, which
    is the paper's step on standardized data and keeps it usable in other units; with a
    radius they are not, since the projection is Euclidean.
    """
    if problem.radius is None:
        refuse_unbounded(start.scatter.matrix, problem.penalty)
    steps = kind(start, stop.tol)
    point, trace = alternate(
        start,
        steps.descend,
        _keep_best_rows,
        steps.is_settled,
        stop.maxiter or _MAXITER,
        lambda point: point.objective,
    )
    # Two values that rise differ by rounding at most.
    return Solution(point, np.minimum.accumulate(trace).tolist())


def _keep_best_rows(point: Iterate) -> Iterate:
    """Take the data step: the h rows nearest the fit, and their covariance."""
    if point.weight_gap == 0:
        return point
    scatter = point.problem.scatter(point.most_likely_rows, near=point.scatter)
    return Iterate(point.problem, scatter, point.precision)


class _GradientSteps:
    """The structure step of Algorithm 1. Each line search begins at a Barzilai-Borwein step."""

    def __init__(self, start: Iterate, tol: float) -> None:
        variances = start.scatter.matrix.diagonal()
        self.metric = 1 / np.outer(variances, variances)
        if start.problem.radius is not None:
            self.metric = np.full_like(self.metric, self.metric.min())
        self.thresholds = start.problem.penalty.to_matrix() * self.metric
        self.tol = tol
        self.length = 1.0
        self.turn = 0
        self.is_stuck = False

    def descend(self, point: Iterate) -> Iterate:
        """Take one proximal gradient step."""
        after, length = _line_search(point, self.length, self.metric, self.thresholds)
        self.is_stuck = after is point
        secant = _barzilai_borwein(point.precision, after.precision, self.metric, self.turn)
        self.length = secant or length
        self.turn += 1
        return after

    def is_settled(self, point: Iterate) -> bool:
        """Tell whether the point is stationary, or no step can improve it."""
        return (self.is_stuck and point.weight_gap == 0) or point.is_stationary(self.tol)


class _MomentumSteps(_GradientSteps):
    """FISTA (Beck and Teboulle 2009), with the restarts of O'Donoghue and Candès (2015).

    Plain steps need about as many turns as the condition number, and these about its root.
    """

    def __init__(self, start: Iterate, tol: float) -> None:
        super().__init__(start, tol)
        self.previous = start.precision.matrix
        self.turns_since_restart = 0

    def descend(self, point: Iterate) -> Iterate:
        """Step from beyond the point; failing that, restart with a plain step."""
        after = self._from_ahead(point) if self.turns_since_restart else None
        if after is None:
            self.turns_since_restart = 0
            after, self.length = _line_search(point, self.length, self.metric, self.thresholds)
        self.is_stuck = after is point
        self.previous = point.precision.matrix
        self.turns_since_restart += 1
        return after

    def _from_ahead(self, point: Iterate) -> Iterate | None:
        current = point.precision.matrix
        momentum = self.turns_since_restart / (self.turns_since_restart + 3)
        ahead = Precision.of(current + momentum * (current - self.previous))
        if ahead is None:
            return None
        base = Iterate(point.problem, point.scatter, ahead)
        self.length *= _GROWTH
        for _ in range(_MAX_HALVINGS):
            after = _proximal_step(base, self.length, self.metric, self.thresholds)
            if (
                after is not None
                and _curvature(base, after) <= _squares(base, after, self.metric) / self.length
            ):
                break
            self.length /= 2
        else:
            return None
        change = after.objective - point.objective
        if abs(change) > _ROUNDING * (len(current) + abs(point.objective)):
            return after if change < 0 else None
        # Where rounding hides the objective, a step that turns against the momentum shows a rise.
        new = after.precision.matrix
        return after if np.vdot(new - ahead.matrix, (new - current) / self.metric) > 0 else None


def _proximal_step(point: Iterate, step: float, metric: Array, thresholds: Array) -> Iterate | None:
    """Follow the gradient and soft-threshold; None unless the result is positive definite.

    The Cholesky factor that checks that also gives the determinant and, later, the inverse.
    """
    problem = point.problem
    trial = (point.precision.inverse - point.scatter.matrix) * (step * metric)
    trial += point.precision.matrix
    bounds = step * thresholds
    trial -= np.minimum(np.maximum(trial, -bounds), bounds)
    if problem.radius is not None:
        trial = project(trial, problem.radius)
    precision = Precision.of(trial)
    return None if precision is None else Iterate(problem, point.scatter, precision)


def _squares(before: Iterate, after: Iterate, metric: Array) -> float:
    """Return the squared length of a move."""
    move = after.precision.matrix - before.precision.matrix
    return float(np.vdot(move, move / metric))


def _curvature(before: Iterate, after: Iterate) -> float:
    """Return a move times the change of the gradient along it."""
    move = after.precision.matrix - before.precision.matrix
    return float(np.vdot(move, before.precision.inverse - after.precision.inverse))


def _line_search(
    point: Iterate, step: float, metric: Array, thresholds: Array
) -> tuple[Iterate, float]:
    """Halve the step until the update is positive definite and lowers the objective."""
    for _ in range(_MAX_HALVINGS):
        after = _proximal_step(point, step, metric, thresholds)
        if after is not None and _descends(point, after, step, metric):
            return after, step
        step /= 2
    return point, 1.0


def _descends(point: Iterate, after: Iterate, step: float, metric: Array) -> bool:
    """Tell whether a proximal step lowers the objective enough.

    Near the solution, rounding hides the decrease. Convexity then bounds it through
    the change of the gradient, which keeps its digits for longer.
    """
    promised = _squares(point, after, metric) / (2 * step)
    decrease = point.objective - after.objective
    if abs(decrease) < _ROUNDING * (len(metric) + abs(point.objective)):
        curvature = _curvature(point, after)
        decrease = 2 * promised - curvature if curvature > 0 else 0.0
    return promised > 0 and decrease >= _SUFFICIENT * promised


def _barzilai_borwein(before: Precision, after: Precision, metric: Array, turn: int) -> float:
    """Return the long and the short secant step in turn; 0 if there is no curvature."""
    move = after.matrix - before.matrix
    change = before.inverse - after.inverse
    curvature = float(np.vdot(move, change))
    if curvature <= 0:
        return 0.0
    if turn % 2:
        return float(np.vdot(move, move / metric)) / curvature
    return curvature / float(np.vdot(change, change * metric))
