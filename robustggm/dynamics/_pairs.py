"""The pairs that the estimates use, once the outliers are known."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from robustggm._typing import Array, Mask
from robustggm.data._sample import Sample
from robustggm.data._timeline import Timeline
from robustggm.dynamics._filling import filled_deviations
from robustggm.dynamics._series import Series, centred, sample_of
from robustggm.inference._estimate import Estimate
from robustggm.inference._gaussian import gaussian_estimate
from robustggm.inference._losses import Losses
from robustggm.screening._screen import Screen


@dataclass(frozen=True, eq=False)
class Pairs:
    """The pairs of a series in which neither the response nor a lag is an outlier."""

    series: Series
    outliers: Mask

    @cached_property
    def levels(self) -> Array:
        """Each occasion's level."""
        return self.series.levels(~self.outliers)

    @cached_property
    def deviations(self) -> Array:
        """The occasions less their levels."""
        return self.series.sample.endog - self.levels

    @cached_property
    def filled(self) -> Array:
        """The deviations, with conditional means in place of missing values."""
        return filled_deviations(self.series, self.deviations, self.outliers)

    @cached_property
    def judged(self) -> Array:
        """The responses whose lags are sound, if their subject has enough inliers to be centred."""
        series = self.series
        responses = series.responses[~series.follows(self.outliers)]
        if not series.has_levels:
            return responses
        subjects = series.timeline.subjects[responses]
        return responses[np.bincount(subjects, ~self.outliers[responses])[subjects] > 1]

    @cached_property
    def responses(self) -> Array:
        """The positions of the responses that count."""
        return self.judged[~self.outliers[self.judged]]

    @cached_property
    def timeline(self) -> Timeline:
        """Their times."""
        return self.series.timeline.take(self.responses)

    @property
    def n_levels(self) -> int:
        """The number of subjects' means that centring takes from these pairs."""
        return int(np.count_nonzero(self.timeline.sizes())) if self.series.has_levels else 0

    @cached_property
    def completed(self) -> Sample:
        """The regression of the filled responses, centred by subject if the series has levels."""
        pairs = self.series.pairs(self.filled, self.filled, self.responses)
        if not self.series.has_levels:
            return pairs
        design = centred(pairs.design, self.timeline)
        return sample_of(self.timeline.centred(pairs.endog), design, pairs)

    @cached_property
    def sample(self) -> Sample:
        """The same regression, with the responses' missing values back in place."""
        completed = self.completed
        is_missing = np.isnan(self.deviations[self.responses])
        return sample_of(np.where(is_missing, np.nan, completed.endog), completed.design, completed)

    @property
    def lag_columns(self) -> slice:
        """The columns of the design that hold the lags."""
        return slice(self.series.covariates.shape[1], None)

    def estimate(self, screen: Screen | None) -> Estimate:
        """Return the moments of that regression, allowing for the test that chose its rows."""
        sample = self.sample
        start = np.zeros((sample.design.shape[1], sample.n_variables))
        losses = Losses.of(screen, sample.n_variables)
        return gaussian_estimate(sample, np.ones(sample.nobs, bool), start, losses)

    def innovations(self, slopes: Array) -> Sample:
        """Return rows for the `judged` responses whose residuals are the innovations.

        Centred residuals must be taken at the corrected slopes, which no regression would find.
        Among m pairs they have 1 - 1 / m of their variance, and that is restored.
        """
        series = self.series
        if not series.has_levels:
            return series.pairs(series.sample.endog, self.filled, self.judged)
        timeline = series.timeline.take(self.judged)
        inliers = ~self.outliers[self.judged]
        counts = np.bincount(timeline.subjects, inliers)[timeline.subjects]
        factors = np.sqrt(counts / (counts - 1))[:, None]

        def rescaled(values: Array) -> Array:
            return factors * (values - timeline.subject_means(values, inliers)[timeline.subjects])

        residuals = self.filled[self.judged] - series.lagged(self.filled, self.judged) @ slopes.T
        values = np.where(np.isnan(self.deviations[self.judged]), np.nan, rescaled(residuals))
        design = rescaled(series.covariates[self.judged])
        design[:, ~self.completed.design[:, : design.shape[1]].any(axis=0)] = 0.0
        design[:, 0] = 1.0
        return sample_of(values, design, series.sample)
