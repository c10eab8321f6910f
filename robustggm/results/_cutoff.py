"""Where the outlier test's cutoff falls among the distances of a fit."""

import numpy as np
from scipy.special import chdtri, ndtri

from robustggm._typing import Array, Mask
from robustggm.screening._screen import LEVEL, Screen

_CLEARANCE = 1.05  # the ratio that keeps the line visibly off the nearest points


def distance_cutoff(
    distances: Array, screen: Screen | None, has_bad_cell: Mask, p: int
) -> tuple[float, str]:
    """Return the height of a line among the squared distances, and what that line means.

    The test uses leave-one-out distances, so no height reproduces it exactly. The line is
    therefore estimated, and then moved so that only flagged rows lie above it, and as many of
    them as possible. A row whose bad cells were set aside may be far and yet not be flagged.
    """
    if screen is None or screen.obstacle or (screen.flagged | has_bad_cell).all():
        meaning = f"{1 - LEVEL:.1%} quantile of χ²({p}); no test of distances was made"
        return float(chdtri(p, LEVEL)), meaning
    inliers = ~screen.flagged & ~has_bad_cell
    farthest_inlier = distances[inliers].max()
    nearest_beyond = distances[screen.flagged & (distances > farthest_inlier)].min(initial=np.inf)
    estimate = _extrapolated(distances[inliers], screen.pvalues[inliers])
    low, high = farthest_inlier * _CLEARANCE, nearest_beyond / _CLEARANCE
    height = np.clip(estimate, low, high) if low < high else (farthest_inlier + nearest_beyond) / 2
    meaning = "approximate cutoff: all rows above it are flagged"
    return float(height), meaning + (" or have a bad cell" if has_bad_cell.any() else "")


def _extrapolated(distances: Array, pvalues: Array) -> float:
    """Return the distance at which the p-value would reach the test's level; 0 if unknown.

    The cube root of a squared distance is nearly normal (Wilson and Hilferty), so it is nearly
    linear in the normal quantile of its p-value. The line is fitted to the matched order
    statistics of the rows beyond the median.
    """
    is_outer = (pvalues > LEVEL) & (pvalues < 0.5)
    quantiles = np.sort(-ndtri(pvalues[is_outer]))
    roots = np.sort(np.cbrt(distances[is_outer]))
    if len(np.unique(quantiles)) < 3:
        return 0.0
    line = np.polynomial.Polynomial.fit(quantiles, roots, 1)
    return float(line(-ndtri(LEVEL)) ** 3)
