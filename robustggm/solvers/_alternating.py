"""The paper's first algorithm: a graphical lasso, then the best rows, in turn."""

import numpy as np

from robustggm.glasso._linalg import Guess, Precision
from robustggm.glasso._radius import solve_in_ball
from robustggm.glasso._solve import MAX_SWEEPS, Descent
from robustggm.moments import _complete as moments
from robustggm.solvers._problem import Iterate, Problem, Scatter, Solution, Stopping, choose_rows
from robustggm.solvers._registry import register

_MAXITER = 500
_SKETCH_FROM = 60  # with fewer variables a full solve costs no more than a rough one


@register("alternating")
def solve_alternating(problem: Problem, start: Iterate, stop: Stopping) -> Solution:
    """Alternate minimization over the precision matrix and over the weights.

    While the rows keep changing, a rough solve that lowers the objective will do.
    """
    scatter = start.scatter
    trace = list[float]()
    warm: Guess | Precision | None = start.precision
    if np.count_nonzero(start.precision.matrix) == len(scatter.matrix):
        warm = None
    del start  # with thousands of variables, each matrix held is hundreds of megabytes
    maxiter = stop.maxiter or _MAXITER
    trims = problem.h < problem.sample.nobs
    hurry = trims and len(scatter.matrix) >= _SKETCH_FROM
    # Without trimming there is one round, and the limit is on its sweeps.
    sweeps = stop.maxiter if stop.maxiter and not trims else MAX_SWEEPS
    while True:
        ceiling = trace[-1] if trace else np.inf
        last = len(trace) + 1 == maxiter
        descent = None if problem.radius else Descent(scatter.matrix, problem.penalty, warm, sweeps)
        if descent is not None and hurry and not last:
            warm = descent.sketch()
            distances = moments.distances(problem.sample, scatter.coef, problem.scale, warm.matrix)
            kept, gain = choose_rows(distances, scatter.kept)
            rough = descent.certify(warm) if gain else None
            if rough and (value := Iterate(problem, scatter, rough).objective) <= ceiling:
                trace.append(value)
                del descent, rough
                scatter = problem.scatter(kept, near=scatter)
                continue
            warm = rough = None
        point = _minimize(problem, scatter, descent, warm, stop.tol, ceiling)
        trace.append(point.objective)
        if point.weight_gap == 0 or last:
            return Solution(point, trace)
        scatter = problem.scatter(point.most_likely_rows, near=scatter)
        warm = point.precision
        del descent, point


def _minimize(
    problem: Problem,
    scatter: Scatter,
    descent: Descent | None,
    warm: Guess | Precision | None,
    tol: float,
    ceiling: float,
) -> Iterate:
    """Minimize over the precision matrix, beyond `tol` if the objective would else rise."""
    while True:
        if descent is None:
            radius = problem.radius or np.inf
            precision = solve_in_ball(scatter.matrix, problem.penalty, radius, tol, warm)
        else:
            precision = descent.finish(tol)
        point = Iterate(problem, scatter, precision)
        if point.objective <= ceiling or tol < 1e-11:
            return point
        tol *= 0.01
