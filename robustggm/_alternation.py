"""Alternating minimization: a structure step and a data step, in turn.

A structure step makes a precision matrix from moments. A data step decides, under that
matrix, which rows and cells count, and returns their moments. The paper's two algorithms,
trimming with missing values and the t models differ only in these two steps.
"""

from collections.abc import Callable
from typing import TypeVar

from robustggm._progress import tick

Moments = TypeVar("Moments")
Point = TypeVar("Point")


def alternate(
    moments: Moments,
    structure_step: Callable[[Moments], Point],
    data_step: Callable[[Point], Moments],
    is_settled: Callable[[Point], bool],
    maxiter: int,
    objective: Callable[[Point], float] | None = None,
) -> tuple[Point, list[float]]:
    """Return the last point, and the objective after each structure step if one is given."""
    trace = []
    turn = 0
    while True:
        point = structure_step(moments)
        del moments  # with thousands of variables, each matrix held is hundreds of megabytes
        turn += 1
        tick()
        if objective is not None:
            trace.append(objective(point))
        if turn == maxiter or is_settled(point):
            return point, trace
        moments = data_step(point)
        del point
