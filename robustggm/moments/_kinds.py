"""What kind of column each variable is, as far as its ties tell."""

import enum

import numpy as np

from robustggm._typing import Array, Mask
from robustggm.moments._order import OrderStatistics

MOST_POINTS = 11  # of a rating scale, from 0 to 10
_TIED = 0.2  # the share of one value from which distances in a column are far from normal
_HEAP = 0.05  # the share at one end from which a column may be censored
_UNUSUAL = 2.0  # times the typical row's mean square, in the other columns
# Empirical (benchmarks/mixed.py items). Once half the columns are items of one coarse scale, their
# scores give more false edges than polychoric correlations do. Finer items lose little as scores,
# and indicators and unlike categories are seldom so strongly correlated, so they must be more.
_OF_ONE_SCALE, _OF_ANY_KIND = 0.5, 0.75
_LEAST_ITEMS = 5  # of a scale
_COARSE = 6  # points of a scale, at most


class Kind(enum.IntEnum):
    """How a column is taken. The numbers are part of the file format."""

    CONTINUOUS = 0  # measured or skewed, as its inliers will show
    MEASURED = 1
    SKEWED = 2
    CENSORED = 3
    ORDINAL = 4
    BINARY = 5


def has_few_values(order: OrderStatistics) -> Mask:
    """Mark the columns of two or three values, and those whose few values recur, as ratings do."""
    distinct = order.n_distinct
    is_repeat = order.ordered[:, 1:] == order.ordered[:, :-1]
    recurring = np.count_nonzero(np.diff(is_repeat, prepend=False) & is_repeat, axis=1)
    is_scale = (distinct <= np.minimum(MOST_POINTS, order.counts / 3)) & (2 * recurring >= distinct)
    return np.asarray((distinct <= 3) | is_scale)


def is_mostly_items(values: Array, is_ordered: Mask | bool = False) -> bool:
    """Tell whether a table is a questionnaire, perhaps with a few other columns."""
    order = OrderStatistics.of(values)
    is_item = has_few_values(order) | is_ordered
    points = order.n_distinct[is_item & (order.n_distinct > 2) & (order.n_distinct <= _COARSE)]
    # An item may lack one of its scale's points.
    of_one_scale = max((np.isin(points, (m - 1, m)).sum() for m in np.unique(points)), default=0)
    is_a_scale = of_one_scale >= _LEAST_ITEMS and of_one_scale > _OF_ONE_SCALE * len(is_item)
    return bool(is_a_scale or is_item.mean() >= _OF_ANY_KIND)


def guess_kinds(values: Array, is_ordered: Mask) -> Array:
    """Return a `Kind` for each column. `is_ordered` marks those that came as categories."""
    order = OrderStatistics.of(values)
    kinds = np.full(values.shape[1], Kind.CONTINUOUS, np.int8)
    is_few = has_few_values(order) | is_ordered
    for j in np.flatnonzero(~is_few & (order.n_distinct <= order.counts - 2)):
        distinct, counts = np.unique(order.ordered[j, : order.counts[j]], return_counts=True)
        least_tied = max(_TIED * order.counts[j], 5)
        ends = counts[[0, -1]]
        # A heap stands out from the values between the ends, as a rounded value does not.
        is_heap = ends >= max(_HEAP * order.counts[j], 3, 2 * counts[1:-1].max(initial=0))
        if ends.max() >= least_tied:
            kinds[j] = Kind.CENSORED
        elif counts.max() >= least_tied:
            kinds[j] = Kind.ORDINAL
        elif is_heap.any():
            at_limit = np.isin(values[:, j], distinct[[0, -1]][is_heap])
            others = ~is_few & (np.arange(len(kinds)) != j)
            if _are_ordinary(values, order, at_limit, others):
                kinds[j] = Kind.CENSORED
    kinds[is_few] = np.where(order.n_distinct[is_few] <= 2, Kind.BINARY, Kind.ORDINAL)
    return kinds


def _are_ordinary(values: Array, order: OrderStatistics, rows: Mask, columns: Mask) -> bool:
    """Tell whether rows that share a value are ordinary otherwise, and so are not just faulty."""
    if not columns.any():
        return True
    z = order.standardize(values)[:, columns]
    sizes = np.square(np.clip(np.nan_to_num(z, nan=1.0), -3, 3)).mean(axis=1)
    return bool(np.median(sizes[rows]) < _UNUSUAL * max(np.median(sizes), 1))


def measurements(values: Array, kinds: Array) -> Mask:
    """Mark the columns on which rows are judged. Those of a few censored values are among them."""
    is_measurement = kinds <= Kind.SKEWED
    censored = np.flatnonzero(kinds == Kind.CENSORED)
    is_measurement[censored] = OrderStatistics.of(values[:, censored]).end_share < _TIED
    return np.asarray(is_measurement)
