"""Occasions in time, and the pairs of a response with its lags that a fit is made of."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from robustggm._typing import Array, Mask
from robustggm.data._sample import Sample
from robustggm.data._timeline import Timeline

# Further pairs per subject that has any. With fewer, nearly all subjects have two waves, and
# centring would leave almost nothing of them.
_LEAST_FURTHER_PAIRS = 0.25
_ROUNDING = 1e-10  # of a column's size; what centring leaves of a constant is far smaller


@dataclass(frozen=True, eq=False)
class Series:
    """The occasions of one series or of many subjects, in the order of their timeline.

    Attributes
    ----------
    sample : Sample
        The variables, and the design of the intercept and the covariates.
    timeline : Timeline
    lags : int
    """

    sample: Sample
    timeline: Timeline
    lags: int

    @cached_property
    def responses(self) -> Array:
        """The positions of the occasions that have all their lags. Each makes a pair."""
        return self.timeline.responses(self.lags)

    @cached_property
    def has_levels(self) -> bool:
        """Whether each subject has a mean of its own. That takes more than one pair of each."""
        sizes = np.bincount(self.timeline.subjects[self.responses], minlength=1)
        n_subjects = np.count_nonzero(sizes)
        return bool(n_subjects > 1 and sizes.sum() >= (1 + _LEAST_FURTHER_PAIRS) * n_subjects)

    @cached_property
    def is_stable_covariate(self) -> Mask:
        """Marks the columns of the design that never change within a subject."""
        changes = np.diff(self.sample.design, axis=0) != 0
        return np.asarray(~changes[np.diff(self.timeline.subjects) == 0].any(axis=0))

    @property
    def is_stable_variable(self) -> Mask:
        """Marks the variables that never change within a subject."""
        by_subject = pd.DataFrame(self.sample.endog).groupby(self.timeline.subjects)
        return ~(by_subject.max() > by_subject.min()).any().to_numpy()

    @cached_property
    def medians(self) -> Array:
        """Each variable's median."""
        return np.nanmedian(self.sample.endog, axis=0)

    @property
    def n_lagged(self) -> int:
        """The number of lagged values in a pair."""
        return self.lags * self.sample.n_variables

    def lagged(self, values: Array, responses: Array) -> Array:
        """Return the values 1, 2 and more steps before some responses, side by side."""
        before = [values[responses - lag] for lag in range(1, self.lags + 1)]
        return np.hstack([np.empty((len(responses), 0), values.dtype), *before])

    def follows(self, marked: Mask) -> Mask:
        """Mark the pairs that have one of these occasions among their lags."""
        return np.asarray(self.lagged(marked[:, None], self.responses).any(axis=1))

    def pairs(self, deviations: Array, filled: Array, responses: Array) -> Sample:
        """Return some responses, with a design of the covariates and then of the lags.

        The lags come from `filled`, which has no missing values.
        """
        design = np.hstack([self.covariates[responses], self.lagged(filled, responses)])
        return sample_of(deviations[responses], design, self.sample)

    @cached_property
    def covariates(self) -> Array:
        """The design of deviations from the levels, in which the stable covariates have no part."""
        design = self.sample.design
        if not self.has_levels:
            return design
        changing = centred(design[:, ~self.is_stable_covariate], self.timeline)
        return np.column_stack([np.ones(len(design)), changing])

    def levels(self, inliers: Mask | None) -> Array:
        """Return each occasion's level: its subject's mean of the inliers, or else a median."""
        values = self.sample.endog
        if not self.has_levels:
            # Without an intercept, the user's zero is the mean.
            return np.broadcast_to(self.medians * self.is_stable_covariate.any(), values.shape)
        subjects = self.timeline.subjects
        levels = pd.DataFrame(values).groupby(subjects).median().to_numpy()
        if inliers is not None:
            means = self.timeline.subject_means(values, inliers)
            levels = np.where(np.isnan(means), levels, means)
        return np.where(np.isnan(levels), self.medians, levels)[subjects]

    def take(self, rows: Array, timeline: Timeline) -> "Series":
        """Return some of the occasions, set in another timeline."""
        return replace(self, sample=self.sample.take(rows), timeline=timeline)


def sample_of(values: Array, design: Array, like: Sample) -> Sample:
    """Return a sample of the same variables."""
    return Sample(values, design, like.names, bool(np.isnan(values).any()))


def centred(values: Array, timeline: Timeline) -> Array:
    """Return rows less their subject's mean, with exact zeros for a column that had no other."""
    deviations = timeline.centred(values)
    sizes = np.abs(values).max(axis=0, initial=0)
    deviations[:, np.abs(deviations).max(axis=0, initial=0) <= _ROUNDING * sizes] = 0.0
    return deviations
