"""When each occasion took place, and so which occasions may be lags of which."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from robustggm._typing import Array, Mask
from robustggm.storage._schema import stored


@stored("Timeline")
@dataclass(frozen=True, eq=False)
class Timeline:
    """Occasions in order of subject, day and time.

    Attributes
    ----------
    subjects : ndarray of int
        Each occasion's subject, numbered from 0.
    days : ndarray of int
        Each occasion's day. No two subjects share a number, and a subject without days has one.
    steps : ndarray of int
        The time within the day. Consecutive occasions differ by 1.
    """

    subjects: Array
    days: Array
    steps: Array

    @property
    def n_subjects(self) -> int:
        """The number of subjects."""
        return int(self.subjects.max()) + 1

    def take(self, rows: Array) -> "Timeline":
        """Return some of the occasions, with their numbers unchanged."""
        return Timeline(self.subjects[rows], self.days[rows], self.steps[rows])

    def renumbered(self, rows: Array) -> "Timeline":
        """Return some of the occasions, with the subjects that are left numbered from 0."""
        subjects = np.unique(self.subjects[rows], return_inverse=True)[1]
        return Timeline(subjects, self.days[rows], self.steps[rows])

    def responses(self, lags: int) -> Array:
        """Return the positions of the occasions that directly follow `lags` others."""
        later = np.arange(lags, len(self.steps))
        earlier = later - lags
        same_day = self.days[later] == self.days[earlier]
        none_missed = self.steps[later] - self.steps[earlier] == lags
        return later[same_day & none_missed]

    def sizes(self) -> Array:
        """Return the number of occasions of each subject."""
        return np.bincount(self.subjects)

    def subject_means(self, values: Array, counted: Mask | None = None) -> Array:
        """Return each subject's mean of the counted rows' observed cells; NaN if there is none."""
        seen = ~np.isnan(values)
        if counted is not None:
            seen &= counted[:, None]
        totals = self._members @ np.where(seen, values, 0.0)
        counts = self._members @ seen.astype(float)
        return np.divide(totals, counts, out=np.full_like(totals, np.nan), where=counts > 0)

    def centred(self, values: Array) -> Array:
        """Return rows less the mean of their subject."""
        return values - self.subject_means(values)[self.subjects]

    def weights_by_distance(self, weights: Array, longest: int) -> Array:
        """Sum a weight per subject over all its couples of occasions that lie d steps apart.

        Entry d - 1 is for the distance d. Occasions of different days are at no finite distance.
        """
        totals = np.zeros(longest)
        for offset in range(1, longest + 1):  # occasions are at least as many steps apart as rows
            distances = self.steps[offset:] - self.steps[:-offset]
            near = (self.days[offset:] == self.days[:-offset]) & (distances <= longest)
            if not near.any():
                break
            own_weights = weights[self.subjects[offset:][near]]
            totals += np.bincount(distances[near] - 1, own_weights, longest)
        return np.trim_zeros(totals, "b")

    @cached_property
    def _members(self) -> csr_array:
        n = len(self.subjects)
        return csr_array((np.ones(n), (self.subjects, np.arange(n))))
