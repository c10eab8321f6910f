"""Checks of the shape of the distribution: ties, skew, heavy tails, outlying cells, two modes."""

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtr, stdtrit

from robustggm._typing import Array, Mask
from robustggm.checks._finding import CHANCE, Finding, standardized
from robustggm.moments._order import OrderStatistics

_FAR = 4.0  # standard deviations; a normal value is farther out 6 times in 100,000
_ODD = 3.0  # standard deviations
_MAD_EFFICIENCY = 0.37  # of a robust spread, beside the standard deviation
_LEAST_FOR_MODES = 40  # rows
_AXES = 3  # principal axes along which two modes are sought


def has_point_mass(order: OrderStatistics) -> Mask:
    """Mark columns with 30% of their rows on one value, or 12% on the floor or the ceiling."""
    inside = (order.modal_share > 0.3) & (order.counts >= 20)
    at_end = order.end_share * order.counts >= np.maximum(0.12 * order.counts, 8)
    return inside | at_end


def skewness(values: Array) -> Array:
    """Return the skewness of each column."""
    z, counts = standardized(values)
    return np.asarray((z * z * z).sum(axis=0) / counts)


def shape_findings(
    z: Array, order: OrderStatistics, inliers: Mask, continuous: Mask
) -> Iterator[Finding]:
    """Check the continuous columns of robustly standardized residuals.

    `order` has the order statistics of the same residuals, in any units.
    """
    skewed = continuous & _is_skewed(z[inliers], order)
    cells = _outlying_cells(z, continuous & ~skewed)
    bulk = z[inliers]
    if cells.any():  # they would pass for skew and for heavy tails
        bulk = np.where(np.abs(bulk) > 3.2, np.nan, bulk)
        skewed &= _is_skewed(bulk, order)
        yield Finding("cells", np.flatnonzero(cells.any(axis=0)), cells.mean())
    if skewed.any():
        yield Finding("skew", np.flatnonzero(skewed))
    yield from _heavy_tails(bulk, continuous & ~skewed)


def _is_skewed(z: Array, order: OrderStatistics) -> Mask:
    """Mark columns that lean to one side in their bulk as well as in their tail."""
    counts = np.maximum(np.count_nonzero(~np.isnan(z), axis=0), 1)
    skew = skewness(z)
    in_tail = np.abs(skew) > np.maximum(0.7, CHANCE * np.sqrt(6 / counts))
    low, median, high = (order.quantile(share) for share in (0.1, 0.5, 0.9))
    lean = np.sign(skew) * (high + low - 2 * median)
    in_bulk = lean > np.maximum(0.18, 2.4 / np.sqrt(counts)) * (high - low)
    return np.asarray(in_tail & in_bulk)


def _heavy_tails(z: Array, chosen: Mask) -> Iterator[Finding]:
    """Report a large mean excess kurtosis, with the columns that add most to it."""
    z, counts = standardized(z)
    excess = np.where(chosen, np.square(z * z).sum(axis=0) / counts - 3, 0.0)
    mean = excess.sum() / max(chosen.sum(), 1)
    standard_error = np.sqrt(24 / max(counts[chosen].sum(), 1))
    if mean > 0.25 + 2.5 * standard_error:
        yield Finding("tails", np.flatnonzero(excess > mean / 2), mean)


def _outlying_cells(z: Array, chosen: Mask) -> Mask:
    """Mark far cells in rows that are otherwise ordinary, if chance cannot explain them."""
    n = len(z)
    p = int(chosen.sum())
    sizes = np.nan_to_num(np.abs(z)) * chosen
    # The spread is an estimate, so the cutoff is Student's.
    far = sizes > -float(stdtrit(max(_MAD_EFFICIENCY * n, 4), ndtr(-_FAR)))
    odd = sizes > _ODD
    n_odd = odd.sum(axis=1)
    mean_square = np.where(odd, 0.0, sizes**2).sum(axis=1) / np.maximum(p - n_odd, 1)
    typical = np.median(mean_square)
    is_ordinary = mean_square < typical * (1 + CHANCE * np.sqrt(2 / max(p, 1)))
    has_far = far.any(axis=1)
    lone = has_far & is_ordinary & (n_odd <= max(1, p // 4))
    by_chance = 2 * ndtr(-_FAR) * n * p
    are_many = far[lone].sum() >= 3 + 3 * by_chance and 3 * lone.sum() > has_far.sum()
    if p < 3 or not are_many:
        return np.zeros_like(far)
    # With heavy tails, the other cells of such rows are large as well.
    if np.median(mean_square[lone]) > typical * (1.25 + 2 / np.sqrt(p * lone.sum())):
        return np.zeros_like(far)
    return np.asarray(far & lone[:, None])


def counts_around(values: Array, low: float, cut: float, high: float, width: float) -> Array:
    """Count the values in a window of this width about each of three points."""
    return np.asarray((np.abs(values[:, None] - [low, cut, high]) < width / 2).sum(axis=0))


def two_modes(z: Array, chosen: Mask, inliers: Mask) -> Iterator[Finding]:
    """Look for two modes along the first principal axes, and in single columns.

    A mode that has been set aside as outliers does no harm, and is not reported.
    """
    n = len(z)
    if n < _LEAST_FOR_MODES or not chosen.any():
        return
    columns = (z - z.mean(axis=0)) * chosen
    axes = np.random.default_rng(0).standard_normal((z.shape[1], min(_AXES, int(chosen.sum()))))
    for _ in range(6):  # of the power method, which is enough where there are two modes
        axes = np.linalg.qr(columns.T @ (columns @ axes))[0]
    views = np.hstack([columns @ axes, columns[:, chosen]])
    ordered = np.sort(views, axis=0)
    below = np.arange(1, n)[:, None]
    sums = np.cumsum(ordered, axis=0)[:-1]
    # The share of the variance between the two sides of each cut is at most 2 / pi if normal.
    between = sums**2 / (below * (n - below)) / np.maximum(views.var(axis=0), 1e-300)
    between[: n // 6] = between[-(n // 6) :] = 0
    for view in np.flatnonzero(between.max(axis=0) > 2 / np.pi + max(0.04, 1.1 / np.sqrt(n))):
        upper = views[:, view] > ordered[between[:, view].argmax(), view]
        smaller = upper if upper.mean() < 0.5 else ~upper
        if 6 * smaller.sum() < n or inliers[smaller].mean() < 0.2:
            continue
        if _has_dip(views[:, view], upper):
            gaps = np.abs(columns[upper].mean(axis=0) - columns[~upper].mean(axis=0))
            yield Finding("mixture", np.flatnonzero(gaps > gaps.max() / 2), smaller.mean())
            return


def _has_dip(values: Array, upper: Mask) -> bool:
    """Tell whether clearly fewer values lie midway between two groups than at their medians."""
    low = float(np.median(values[~upper]))
    high = float(np.median(values[upper]))
    at_low, midway, at_high = counts_around(values, low, (low + high) / 2, high, 0.4 * (high - low))
    at_mode = min(at_low, at_high)
    return bool(at_mode - midway > 2.5 * np.sqrt(at_mode + midway))
