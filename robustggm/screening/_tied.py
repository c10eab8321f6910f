"""Scores for columns in which one value dominates, so that their other values look ordinary."""

import numpy as np
from scipy.special import ndtri

from robustggm._typing import Array, Mask
from robustggm.moments._order import OrderStatistics, spaced_rows

_ROWS_READ = 1000
_ANYWHERE, _AT_AN_END = 0.45, 0.25  # the shares from which a value dominates


def tied_columns(values: Array) -> Mask:
    """Mark the binary, floored and zero-inflated columns."""
    order = OrderStatistics.of(values[spaced_rows(len(values), _ROWS_READ)])
    tied = (order.modal_share >= _ANYWHERE) | (order.end_share >= _AT_AN_END)
    return np.asarray(tied & (order.n_distinct < 0.8 * order.counts))


def normal_scores(column: Array) -> Array:
    """Return the normal quantile of each value's mid-rank. A wild value stays far out.

    Ranks alone would hide it, so beyond most of a tail the score is at least what the
    logarithm of the distance from the mode extrapolates to.
    """
    seen = ~np.isnan(column)
    values, places, counts = np.unique(column[seen], return_inverse=True, return_counts=True)
    scores = ndtri((np.cumsum(counts) - counts / 2) / counts.sum())
    mode = int(counts.argmax())
    for sign, side in ((1, np.arange(mode + 1, len(values))), (-1, np.arange(mode)[::-1])):
        if len(side) > 1:
            logs = np.log(np.abs(values[side] - values[mode]))
            outwards = sign * scores[side]
            inner, outer = np.searchsorted(np.cumsum(counts[side]) / counts[side].sum(), [0.2, 0.7])
            slope = 1.0
            if logs[outer] > logs[inner]:
                slope = min((outwards[outer] - outwards[inner]) / (logs[outer] - logs[inner]), 1.0)
            line = outwards[outer] + slope * (logs[outer:] - logs[outer]) - 0.5
            scores[side[outer:]] = sign * np.maximum(outwards[outer:], line)
    out = np.full(len(column), np.nan)
    out[seen] = scores[places]
    return out
