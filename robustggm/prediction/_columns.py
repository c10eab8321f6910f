"""One column as the image of a latent normal variable: its values, its mean and its intervals."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, stdtr, stdtrit

from robustggm._typing import Array
from robustggm.moments._latent import MOST_CATEGORIES
from robustggm.moments._scores import ColumnScores, Table

_NODES = Table.of(np.arange(64.0)).scores  # the means of 64 equally likely slices of a normal law
_POINT_MASS = 0.05  # the share of the rows from which a value keeps its ties


class LatentLaw(NamedTuple):
    """The law of a latent variable in each row: Student's, or the normal one if `df` is inf."""

    centre: Array
    sd: Array
    df: Array | float = np.inf


class Column(ABC):
    """An increasing map from a latent variable to the data's units."""

    @abstractmethod
    def value(self, latent: Array) -> Array:
        """Return the column's values."""

    @abstractmethod
    def mean(self, law: LatentLaw) -> Array:
        """Return the column's mean in each row, if the latent variable is normal."""

    def interval(self, law: LatentLaw, alpha: float) -> tuple[Array, Array]:
        """Return the limits between which the column lies with probability 1 - alpha."""
        margin = -law.sd * stdtrit(law.df, alpha / 2)
        return self.value(law.centre - margin), self.value(law.centre + margin)


class Measured(Column):
    """A column that is normal as it stands."""

    def value(self, latent: Array) -> Array:
        """Return the latent values themselves."""
        return latent

    def mean(self, law: LatentLaw) -> Array:
        """Return the latent mean."""
        return law.centre


@dataclass(frozen=True, eq=False)
class Ranked(Column):
    """A column of many values, joined by lines and continued by the curves of its tails."""

    curve: ColumnScores
    least: float
    most: float

    @classmethod
    def of(cls, table: Table, cuts: Array, nobs: int) -> "Ranked":
        """Join the values. A point mass holds from one cut to the next, and bounds its end."""
        is_mass = table.shares >= max(_POINT_MASS, 2.5 / nobs)
        begins = np.where(is_mass, np.r_[table.scores[0], cuts], table.scores)
        ends = np.where(is_mass, np.r_[cuts, table.scores[-1]], table.scores)
        tails = ColumnScores.of(table)
        knots = np.column_stack([begins, ends]).ravel()
        curve = ColumnScores(np.repeat(table.values, 2), knots, tails.lower, tails.upper)
        least, most = table.values[[0, -1]]
        if not is_mass[0]:  # a positive column stays positive, so that it keeps its logarithm
            least = least / 2 if least >= 0 else -np.inf
        return cls(curve, least, most if is_mass[-1] else np.inf)

    def value(self, latent: Array) -> Array:
        """Return the column's values."""
        return np.clip(self.curve.undo(latent), self.least, self.most)

    def mean(self, law: LatentLaw) -> Array:
        """Average the values over equally likely slices of the latent law."""
        total = np.zeros(len(law.centre))
        for node in _NODES:
            total += self.value(law.centre + law.sd * node)
        return total / len(_NODES)


@dataclass(frozen=True, eq=False)
class Ordered(Column):
    """A column of a few values, which the `cuts` of its latent variable part."""

    values: Array
    cuts: Array

    def value(self, latent: Array) -> Array:
        """Return the column's values."""
        return self.values[np.searchsorted(self.cuts, latent)]

    def mean(self, law: LatentLaw) -> Array:
        """Add to the least value each step, times the chance of passing it."""
        passes = ndtr((law.centre[:, None] - self.cuts) / law.sd[:, None])
        return self.values[0] + passes @ np.diff(self.values)

    def interval(self, law: LatentLaw, alpha: float) -> tuple[Array, Array]:
        """Drop the less likely end of the scale for as long as that brings the level nearer.

        No run of values has the probability 1 - alpha exactly. The quantiles of a rating scale
        would always err on one side, and cover far too often.
        """
        n = len(law.centre)
        df = np.broadcast_to(law.df, n)[:, None]
        below_cuts = stdtr(df, (self.cuts - law.centre[:, None]) / law.sd[:, None])
        chances = np.diff(below_cuts, prepend=0.0, append=1.0)
        rows = np.arange(n)
        first, last = np.zeros(n, int), np.full(n, len(self.cuts))
        missed = np.zeros(n)
        for _ in self.cuts:
            of_first, of_last = chances[rows, first], chances[rows, last]
            least = np.minimum(of_first, of_last)
            drops = missed + least / 2 < alpha
            missed += least * drops
            first += drops & (of_first <= of_last)
            last -= drops & (of_first > of_last)
        return self.values[first], self.values[last]


def column_of(table: Table, cuts: Array, nobs: int) -> Column:
    """Return the map of a column whose `table` has scores on the latent scale."""
    is_few = len(table.values) <= min(MOST_CATEGORIES, max(nobs / 3, 2))
    return Ordered(table.values, cuts) if is_few else Ranked.of(table, cuts, nobs)
