"""Columns one at a time: their order statistics, their ties and their robust scale."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from robustggm._typing import Array


def spaced_rows(n: int, most: int) -> Array:
    """Return all rows, or `most` of them, in order. They are the same on every run."""
    if n <= most:
        return np.arange(n)
    golden = np.arange(most) * 0.6180339887498949 % 1  # one from each stretch, off any period
    edges = np.arange(most + 1) * n // most
    return edges[:-1] + (golden * np.diff(edges)).astype(int)


def typical_columns(z: Array, most: int) -> Array:
    """Return all standardized columns, or `most` that span them, whatever their order and signs.

    They are ranked by how far their large values fall in rows with other large values.
    """
    if z.shape[1] <= most:
        return np.arange(z.shape[1])
    squares = np.square(np.clip(np.nan_to_num(z), -3, 3))
    return np.argsort(squares.sum(axis=1) @ squares)[spaced_rows(z.shape[1], most)]


def canonical_order(correlation: Array) -> Array:
    """Return an order of the variables that does not depend on the one that they came in."""
    return np.argsort(np.square(correlation).sum(axis=0), kind="stable")


def gaussian_rows(correlation: Array, n: int) -> Array:
    """Draw rows with these correlations. A variable's draws do not depend on its position."""
    order = canonical_order(correlation)
    root = np.linalg.cholesky(correlation[np.ix_(order, order)] + 1e-6 * np.eye(len(order)))
    rows = np.random.default_rng(0).standard_normal((n, len(order))) @ root.T
    return rows[:, np.argsort(order)]


class OrderStatistics(NamedTuple):
    """The sorted columns of a table, missing values last, and the number of values in each."""

    ordered: Array
    counts: Array

    @classmethod
    def of(cls, values: Array) -> "OrderStatistics":
        """Sort each column."""
        ordered = np.sort(np.ascontiguousarray(values.T), axis=1)
        return cls(ordered, np.count_nonzero(ordered == ordered, axis=1))

    def quantile(self, share: float) -> Array:
        """Return the value of each column that has this share below it."""
        ranks = np.rint(share * np.maximum(self.counts - 1, 0)).astype(int)
        return self.ordered[np.arange(len(ranks)), ranks]

    def share_of(self, values: Array) -> Array:
        """Return the share of each column that equals the value given for it."""
        return np.count_nonzero(self.ordered == values[:, None], axis=1) / np.maximum(
            self.counts, 1
        )

    @property
    def n_distinct(self) -> Array:
        """The number of different values in each column."""
        return 1 + np.count_nonzero(self.ordered[:, 1:] > self.ordered[:, :-1], axis=1)

    @property
    def end_share(self) -> Array:
        """The share at the floor or at the ceiling, whichever is larger."""
        return np.maximum(self.share_of(self.quantile(0)), self.share_of(self.quantile(1)))

    @property
    def modal_share(self) -> Array:
        """The share of the commonest value, if that is over a quarter."""
        return np.max([self.share_of(self.quantile(q)) for q in (0.25, 0.5, 0.75)], axis=0)

    @property
    def spread(self) -> Array:
        """A robust standard deviation, from the innermost pair of quantiles that differ."""
        return self._spread(self.quantile)

    def standardize(self, values: Array) -> Array:
        """Return robust z-scores of any rows. Negating a column exactly negates its scores."""
        with np.errstate(over="ignore"):
            return (values - self._mid_quantile(0.5)) / self._spread(self._mid_quantile)

    def _mid_quantile(self, share: float) -> Array:
        """Return `quantile`, or the mean of two values whose ranks are equally near."""
        ranks = np.round(share * np.maximum(self.counts - 1, 0), 6)
        columns = np.arange(len(ranks))
        lower = self.ordered[columns, np.ceil(ranks - 0.5).astype(int)]
        upper = self.ordered[columns, np.floor(ranks + 0.5).astype(int)]
        return np.asarray(lower / 2 + upper / 2)

    def _spread(self, quantile: Callable[[float], Array]) -> Array:
        spread = np.zeros(len(self.counts))
        for tail in (0.25, 0.1, 0.02, 0.0):
            if not spread.all():
                width = quantile(1 - tail) - quantile(tail)
                spread = np.where(spread > 0, spread, width / (-2 * ndtri(max(tail, 0.01))))
        return np.where(spread > 0, spread, 1.0)
