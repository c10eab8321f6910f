"""The normal scores of one column, continued beyond its range so that far values stay far."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from robustggm._typing import Array
from robustggm.moments._order import spaced_rows
from robustggm.storage._schema import stored

# Of a tail's logarithm, in units of its median distance from the centre. The first is a straight
# line, 1 suits a lognormal column with sigma = 1, and the last is a plain logarithm.
_CURVATURES = np.array([1e-6, 0.1, 0.2, 0.35, 0.6, 1, 2, 4, 10])
# Ranks add noise of the size of a normal sample's own departure from its scores, so they are used
# only where a test at this level finds a greater one.
_LEVEL = 0.01
_NEGLIGIBLE = 0.002  # a departure that moves no correlation by more than 0.001
_MOST_POINTS = 200  # to which a tail is fitted
_LARGEST_EXPONENT = 300  # keeps the inverse of a logarithmic tail finite


class Table(NamedTuple):
    """A column's distinct values, with the share and the normal score of each."""

    values: Array
    shares: Array
    scores: Array

    @classmethod
    def of(cls, column: Array, weights: Array | None = None) -> "Table":
        """Tabulate a column without NaNs.

        A value whose ranks cover the shares a to b gets the mean of a standard normal variable
        between those quantiles, which serves for columns with and without ties alike.
        """
        values, places = np.unique(column, return_inverse=True)
        shares = np.bincount(places, weights)
        shares = shares / shares.sum()
        cuts = ndtri(np.clip(np.cumsum(shares[:-1]), 0, 1))
        density = np.r_[0, np.exp(-0.5 * cuts**2), 0] / np.sqrt(2 * np.pi)
        return cls(values, shares, (density[:-1] - density[1:]) / shares)

    @property
    def cuts(self) -> Array:
        """The normal quantiles that part the values."""
        return ndtri(np.cumsum(self.shares[:-1]))

    @property
    def standardized(self) -> Array:
        """The values, with the mean 0 and the variance 1."""
        centred = self.values - self.shares @ self.values
        centred = centred / max(np.abs(centred).max(), 1e-300)  # so that no square overflows
        return np.asarray(centred / np.sqrt(max(self.shares @ centred**2, 1e-300)))

    def departure(self) -> float:
        """Return 1 less the squared correlation of the values with their scores."""
        covariance = self.shares @ (self.standardized * self.scores)
        return float(1 - covariance**2 / max(self.shares @ self.scores**2, 1e-300))


def usual_departure(n: int) -> float:
    """Return the `departure` up to which a column of n values counts as normal.

    The departure is 1 less Shapiro and Francia's statistic, whose logarithm is about normal
    (Royston 1993).
    """
    u = np.log(max(n, 5))
    v = np.log(u)
    mean = -1.2725 + 1.0521 * (v - u)
    sd = 1.0308 - 0.26758 * (v + 2 / u)
    return max(float(np.exp(mean - sd * ndtri(_LEVEL))), _NEGLIGIBLE)


@stored("Tail")
@dataclass(frozen=True)
class Tail:
    """The rising curve slope * log(1 + curvature * (x - origin)), for x beyond the origin."""

    origin: float
    curvature: float
    slope: float

    @classmethod
    def of(cls, table: Table) -> "Tail":
        """Return the curve that best follows the scores of the upper half of a column."""
        first = min(int(np.searchsorted(table.scores, -1e-9)), len(table.values) - 2)
        points = first + spaced_rows(len(table.values) - first, _MOST_POINTS)
        values, shares, scores = (part[points] for part in table)
        distances = values - values[0]
        shares = shares / shares.sum()
        curvatures = _CURVATURES / np.median(distances[1:])
        curves = np.log1p(np.outer(curvatures, distances))
        curves -= (curves @ shares)[:, None]
        covariances = curves @ (shares * scores)
        variances = curves**2 @ shares
        best = int(np.argmax(covariances**2 / variances)) if len(points) > 2 else 0
        return cls(values[0], curvatures[best], covariances[best] / variances[best])

    def rise(self, start: float, values: Array) -> Array:
        """Return how far the curve rises from `start` to some greater values."""
        return self.slope * np.log1p((values - start) * self._rate(start))

    def run(self, start: float, rises: Array) -> Array:
        """Return how far beyond `start` the curve has risen by so much."""
        return np.expm1(np.minimum(rises / self.slope, _LARGEST_EXPONENT)) / self._rate(start)

    def _rate(self, start: float) -> float:
        return self.curvature / (1 + self.curvature * max(start - self.origin, 0))


@stored("ColumnScores")
@dataclass(frozen=True, eq=False)
class ColumnScores:
    """An increasing map from a column's values to scores. `lower` is the tail of -x."""

    values: Array
    scores: Array
    lower: Tail
    upper: Tail

    @classmethod
    def of(cls, table: Table, within: float = np.inf) -> "ColumnScores":
        """Join the scores that are `within` so much of 0, and let the tails take over there."""
        inner = np.abs(table.scores) <= within
        mirrored = Table(-table.values[::-1], table.shares[::-1], -table.scores[::-1])
        return cls(table.values[inner], table.scores[inner], Tail.of(mirrored), Tail.of(table))

    def apply(self, column: Array) -> Array:
        """Return the scores of any values; NaN stays NaN."""
        least, most = self.values[[0, -1]]
        scores = np.interp(column, self.values, self.scores)
        with np.errstate(over="ignore"):
            scores += self.upper.rise(most, np.maximum(column, most))
            scores -= self.lower.rise(-least, np.maximum(-column, -least))
        return scores

    def undo(self, scores: Array) -> Array:
        """Return the values that have these scores."""
        least, most = self.values[[0, -1]]
        values = np.interp(scores, self.scores, self.values)
        values += self.upper.run(most, np.maximum(scores - self.scores[-1], 0))
        values -= self.lower.run(-least, np.maximum(self.scores[0] - scores, 0))
        return values

    def nearest(self, scores: Array) -> Array:
        """Return the values seen whose scores are nearest."""
        return self.values[np.searchsorted((self.scores[1:] + self.scores[:-1]) / 2, scores)]
