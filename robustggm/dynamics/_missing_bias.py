"""What missing values add to the bias of centring.

A filled value leans on its subject's mean, and so on later occasions. That has no closed form.
It is measured on series that are drawn from the fitted process, with and without the same cells.
"""

import numpy as np

from robustggm._typing import Array
from robustggm.data._timeline import Timeline
from robustggm.dynamics import _process as process
from robustggm.dynamics._pairs import Pairs
from robustggm.dynamics._series import Series, sample_of

# The bias is about twice the share of missing cells over the pairs per subject.
_NEGLIGIBLE = 0.002  # of that ratio
_REPLICATES = 6  # their noise is then about a fifth of a standard error
_LONGEST_GAP = 20  # steps, after which the process is taken to have forgotten


def is_biased_by_missing(pairs: Pairs) -> bool:
    """Tell whether enough cells are missing from short enough series to matter."""
    share = float(np.isnan(pairs.series.sample.endog).mean())
    return share * pairs.n_levels / len(pairs.responses) > _NEGLIGIBLE


def missing_bias(pairs: Pairs, slopes: Array, innovations: Array) -> tuple[Array, Array]:
    """Return how the missing cells move the centred slopes, and the covariance of the residuals."""
    series = pairs.series
    is_missing = np.isnan(series.sample.endog)
    random = np.random.default_rng(0)  # a fixed rule of integration, so that a fit is repeatable
    slope_bias, covariance_bias = np.zeros_like(slopes), np.zeros_like(innovations)
    for _ in range(_REPLICATES):
        values = _draw(process.stabilized(slopes), innovations, series.timeline, random)
        for sign, cells in ((1, np.where(is_missing, np.nan, values)), (-1, values)):
            sample = sample_of(cells, series.sample.design, series.sample)
            drawn = Pairs(Series(sample, series.timeline, series.lags), pairs.outliers)
            estimate = drawn.estimate(None)
            slope_bias += sign * estimate.coef[drawn.lag_columns].T
            covariance_bias += sign * estimate.covariance * np.outer(estimate.scale, estimate.scale)
    return slope_bias / _REPLICATES, covariance_bias / _REPLICATES


def _draw(
    slopes: Array, innovations: Array, timeline: Timeline, random: np.random.Generator
) -> Array:
    """Draw the stationary process at these times, with independent days."""
    p = len(slopes)
    starts_day = np.r_[True, np.diff(timeline.days) != 0]
    days = np.cumsum(starts_day) - 1
    clock = np.r_[0, np.cumsum(np.clip(np.diff(timeline.steps), 0, _LONGEST_GAP))]
    clock -= clock[starts_day][days]

    def noise(covariance: Array) -> Array:
        zeros = np.zeros(len(covariance))
        return random.multivariate_normal(zeros, covariance, days[-1] + 1, check_valid="ignore")

    states = noise(process.state_covariance(slopes, innovations))
    values = np.empty((len(days), p))
    for step in range(clock.max() + 1):
        now = clock == step
        values[now] = states[days[now], :p]
        states = np.hstack([states @ slopes.T + noise(innovations), states[:, :-p]])
    return values
