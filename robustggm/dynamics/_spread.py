"""Factors that put deviations from subjects' means on one scale, for the test of outliers.

Without them the test would pick the occasions that merely have a larger variance. Setting those
aside biases the lags, and in a diary it costs the livelier subjects much of their data.
"""

import numpy as np
import pandas as pd

from robustggm._typing import Array, Mask
from robustggm.data._timeline import Timeline

_LEAST_OCCASIONS = 10  # for a subject's own spread; with fewer, its outliers could set the median
_LEAST_IN_CLASS = 100  # occasions, from which the median of a class is within about 3%
_MOST_RATIO = 2.0  # of a subject's spread to the usual one, so that a run of noise still shows


def standardizing_factors(deviations: Array, timeline: Timeline, outliers: Mask) -> Array:
    """Return a factor for each row of complete deviations from the means of the inliers."""
    # One of the m occasions in a mean has 1 - 1 / m of its variance, and any other 1 + 1 / m.
    counts = np.maximum(np.bincount(timeline.subjects, ~outliers), 2)[timeline.subjects]
    factors = np.where(outliers, 1 + 1 / counts, 1 - 1 / counts) ** -0.5

    scale = np.maximum(np.abs(deviations[~outliers]).mean(axis=0), 1e-300)
    sizes = factors * np.abs(deviations / scale).mean(axis=1)
    log_sizes = np.log(np.maximum(sizes, 1e-3))
    by_place = _by_neighbours(log_sizes, timeline)
    return factors * np.exp(-by_place - _by_subject(log_sizes - by_place, timeline))


def _by_neighbours(log_sizes: Array, timeline: Timeline) -> Array:
    """Return the excess size of occasions with as many direct neighbours as each one has.

    Neighbours are alike and pull the mean along, so the ends of a short series lie further out.
    """
    later = timeline.responses(1)
    neighbours = np.bincount(np.r_[later, later - 1], minlength=len(log_sizes))
    classes = pd.Series(log_sizes).groupby(neighbours)
    excess = classes.transform("median") - np.median(log_sizes)
    return np.where(classes.transform("size") >= _LEAST_IN_CLASS, excess, 0.0)


def _by_subject(log_sizes: Array, timeline: Timeline) -> Array:
    """Return the excess size of each occasion's subject, shrunk by the share that is chance."""
    counts = timeline.sizes()
    is_long = counts >= _LEAST_OCCASIONS
    if np.count_nonzero(is_long) < 2:
        return np.zeros(len(log_sizes))
    medians = pd.Series(log_sizes).groupby(timeline.subjects).median().to_numpy()
    within = 1.4826 * np.median(np.abs(log_sizes - medians[timeline.subjects]))  # as an SD
    chance = np.pi / 2 * within**2 / counts  # the variance of a median
    excess = (medians - np.median(medians[is_long])) * is_long
    real = max(float(np.mean((excess**2 - chance)[is_long])), 1e-12)
    bound = np.log(_MOST_RATIO)
    return np.clip(excess * real / (real + chance), -bound, bound)[timeline.subjects]
