"""Rows whose covariates are far out, and do not lie on the regression of the other rows.

Such rows draw a least squares mean to themselves, and then look ordinary. So they are judged
by a mean that was fitted without any of them.
"""

import numpy as np
from scipy.special import ndtri

from robustggm._typing import Array, Mask
from robustggm.data._sample import Sample
from robustggm.moments import _complete as moments
from robustggm.moments._incomplete import observed_moments
from robustggm.moments._order import OrderStatistics, spaced_rows

_FAR = 4.0  # robust standard deviations of a covariate
_CLIP = 3.0  # standard deviations of a residual, so that one bad cell does not fail its row
_MEASURED = 10  # distinct values, above which a covariate is a measurement and not a level
_MOST_FAR = 0.25  # of the rows; more make a skewed covariate, not a faulty one
_MANY_FAIL = 1 / 3  # of the far rows; the others are then faulty too, only less plainly


def far_covariates(design: Array) -> Mask:
    """Mark, by row and covariate, the measurements that are far from their bulk."""
    order = OrderStatistics.of(design[spaced_rows(len(design), 3000)])
    quartile_range = order.quantile(0.75) - order.quantile(0.25)
    is_measured = (order.n_distinct > _MEASURED) & (quartile_range > 0)
    return is_measured & (np.abs(design - order.quantile(0.5)) > _FAR * order.spread)


def bad_leverage(sample: Sample) -> Mask:
    """Mark the rows with far covariates whose variables do not follow them."""
    none = np.zeros(sample.nobs, bool)
    if not sample.has_covariates:
        return none
    far = np.asarray(far_covariates(sample.design).any(axis=1))
    leverage, rank = moments.leverages(sample.design, ~far)
    if not far.any() or far.mean() > _MOST_FAR or 5 * rank > sample.nobs:
        return none
    residuals = sample.endog - OrderStatistics.of(sample.endog[~far]).quantile(0.5)
    coef = None
    for _ in range(3):
        is_wild = np.abs(residuals) > _CLIP * OrderStatistics.of(residuals[~far]).spread
        coef = observed_moments(sample.without(is_wild), ~far, coef, check=False)[0]
        residuals = moments.residuals(sample, coef, 1.0)
    z = residuals / OrderStatistics.of(residuals[~far]).spread / np.sqrt(1 + leverage)[:, None]
    counts = np.maximum(np.count_nonzero(~np.isnan(z), axis=1), 1)
    sizes = np.cbrt(np.nansum(np.clip(z, -_CLIP, _CLIP) ** 2, axis=1) / counts)
    centre = np.median(sizes[~far])
    spread = np.median(np.abs(sizes[~far] - centre)) / ndtri(0.75)
    fails = far & (sizes > centre + ndtri(0.99) * spread)
    are_many = np.count_nonzero(fails) >= max(_MANY_FAIL * np.count_nonzero(far), 3)
    return far if are_many else fails
