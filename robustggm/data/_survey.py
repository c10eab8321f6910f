"""Sampling weights as the estimators use them, free of their units."""

from dataclasses import replace

import numpy as np

from robustggm._typing import Array, Mask
from robustggm.data._sample import Sample

_ROUNDING = 1e-12  # of the largest weight


def is_weighted(sample: Sample) -> bool:
    """Tell whether the rows have sampling weights that differ. Equal ones are as good as none."""
    weights = sample.sampling_weights
    return weights is not None and bool(np.ptp(weights) > _ROUNDING * weights.max())


def unweighted(sample: Sample) -> Sample:
    """Return the same rows without their sampling weights, as outlier detection sees them."""
    return sample if sample.sampling_weights is None else replace(sample, sampling_weights=None)


def relative_weights(sample: Sample, kept: Mask) -> Array:
    """Return weights that average 1 over the kept rows and are 0 elsewhere.

    If the sample is not weighted, that is the mask itself.
    """
    if not is_weighted(sample):
        return kept
    weights = np.where(kept, sample.sampling_weights, 0.0)  # type: ignore[arg-type]
    weights /= weights.max()  # so that their sum cannot overflow
    return weights * (np.count_nonzero(kept) / weights.sum())


def weights_of(sample: Sample, kept: Mask | None = None) -> Array | None:
    """Return the relative weights of the kept rows alone, or of all; None if they are equal."""
    if not is_weighted(sample):
        return None
    kept = np.ones(sample.nobs, bool) if kept is None else kept
    return relative_weights(sample, kept)[kept]


def kish_share(weights: Array | None) -> float:
    """Return Kish's effective sample size, as a share of the rows whose weight is not 0."""
    if weights is None or weights.dtype == bool:
        return 1.0
    return float(weights.sum() ** 2 / (weights @ weights) / np.count_nonzero(weights))
