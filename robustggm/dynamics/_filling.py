"""Filling the missing values of occasions that serve as lags.

A missing lag is replaced by its mean given the rest of its occasion and the occasions before.
What that leaves out is uncorrelated with all the lags, so the slopes stay consistent (regression
calibration). A response is never filled: its observed cells enter the likelihood as they are.
"""

import numpy as np

from robustggm._typing import Array, Mask
from robustggm.data._sample import Sample
from robustggm.dynamics._series import Series, sample_of
from robustggm.moments import _complete as moments
from robustggm.moments._incomplete import complete, e_step, observed_moments

_EM_STEPS = 6  # each leaves about the share of missing values of the error before it
_PASSES = 2  # through time; the second serves a value that is missing twice running


def filled_deviations(series: Series, deviations: Array, outliers: Mask) -> Array:
    """Return deviations from the levels, with conditional means in place of missing values."""
    if not series.sample.has_missing:
        return deviations
    occasions = sample_of(deviations, series.covariates, series.sample)
    filled = _conditional_means(occasions, ~outliers)
    responses = series.responses[~series.follows(outliers)]
    for _ in range(_PASSES if series.lags else 0):
        pairs = series.pairs(deviations, filled, responses)
        filled[responses] = _conditional_means(pairs, ~outliers[responses])
    return filled


def _conditional_means(sample: Sample, inliers: Mask) -> Array:
    """Fit a Gaussian to the inliers by EM, and fill every row under it."""
    p = sample.n_variables
    residual_df = max(np.count_nonzero(inliers) - sample.design.shape[1], 1)
    ridge = min(0.5, p / residual_df)  # it keeps the inverse in existence with few rows
    coef, scale = observed_moments(sample, inliers)
    precision: Array = np.eye(p)
    for _ in range(_EM_STEPS):
        expected = e_step(sample, coef, scale, precision, inliers, residual_df)
        coef = expected.coef
        precision = np.linalg.inv((1 - ridge) * expected.scatter + ridge * np.eye(p))
    residuals = complete(moments.residuals(sample, coef, scale), precision).rows
    return np.where(np.isnan(sample.endog), sample.design @ coef + residuals * scale, sample.endog)
