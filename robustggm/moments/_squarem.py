"""EM that extrapolates its own steps: SQUAREM (Varadhan and Roland 2008).

With much missing information, each step of EM is only a little shorter than the one before. Two
steps r and r + v tell the ratio, and x + 2 a r + a^2 v with a = |r| / |v| is the sum of that
geometric series. A third step of EM follows, and is dropped if the leap did harm.
"""

from collections.abc import Callable
from typing import Generic, Protocol, TypeVar

import numpy as np

from robustggm._options import NoFitError
from robustggm._typing import Array
from robustggm.glasso._linalg import Precision

_PLAIN_TURNS = 6  # most fits have converged by then, and the first steps are far from geometric
_GROWTH = 4.0  # of the longest leap after one that helped, as in Varadhan's implementation
_SHORTEST = 1.5  # a shorter leap gains less than its E-step costs


class Parameters(Protocol):
    """A point of EM: the coefficients of the mean, and the precision matrix."""

    @property
    def coef(self) -> Array: ...

    @property
    def precision(self) -> Precision: ...


Point = TypeVar("Point", bound=Parameters)


class Squarem(Generic[Point]):
    """Takes the turns of one run of EM.

    Parameters
    ----------
    step : callable
        An M-step, followed by the E-step at its result.
    moved : callable
        Takes a point, new coefficients and a new precision matrix, and makes the E-step there.
    is_settled : callable
    is_no_worse : callable
        Compares the point after a leap with the one before it.
    """

    def __init__(
        self,
        step: Callable[[Point], Point],
        moved: Callable[[Point, Array, Precision], Point],
        is_settled: Callable[[Point], bool],
        is_no_worse: Callable[[Point, Point], bool],
    ) -> None:
        self._step = step
        self._moved = moved
        self._is_settled = is_settled
        self._is_no_worse = is_no_worse
        self._turns = 0
        self._longest = _GROWTH

    def turn(self, start: Point) -> Point:
        """Take one step of EM in the first turns, and later two steps and a leap."""
        self._turns += 1
        first = self._step(start)
        if self._turns <= _PLAIN_TURNS or self._is_settled(first):
            return first
        second = self._step(first)
        length = min(_leap_length(start, first, second), self._longest)
        if length < _SHORTEST or self._is_settled(second):
            return second
        third = self._leap(start, first, second, length)
        if third is None or not self._is_no_worse(third, second):
            self._longest = max(length / _GROWTH, _SHORTEST)
            return second
        self._longest = max(self._longest, _GROWTH * length)
        return third

    def _leap(self, start: Point, first: Point, second: Point, length: float) -> Point | None:
        """Return the step of EM that follows a leap; None if that leaves the model."""

        def extrapolated(x0: Array, x1: Array, x2: Array) -> Array:
            r = x1 - x0
            v = x2 - x1 - r
            return x0 + 2 * length * r + length**2 * v

        points = start, first, second
        matrix = extrapolated(*(point.precision.matrix for point in points))
        matrix[second.precision.matrix == 0] = 0.0  # an edge that has left stays out
        precision = Precision.of(matrix)
        if precision is None:
            return None
        coef = extrapolated(*(point.coef for point in points))
        try:
            return self._step(self._moved(second, coef, precision))
        except NoFitError:
            return None


def _leap_length(start: Parameters, first: Parameters, second: Parameters) -> float:
    """Return |r| / |v|, on the scale of partial correlations."""
    unit = second.precision.matrix.diagonal() ** -0.5
    units = np.outer(unit, unit)
    r = (first.precision.matrix - start.precision.matrix) * units
    v = (second.precision.matrix - first.precision.matrix) * units - r
    return float(np.linalg.norm(r) / max(float(np.linalg.norm(v)), 1e-300))
