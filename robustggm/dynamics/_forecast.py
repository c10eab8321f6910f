"""Forecasts from the chosen slopes, for each subject from its last occasions on."""

from dataclasses import dataclass

import numpy as np

from robustggm._typing import Array
from robustggm.data._sample import Sample
from robustggm.dynamics._pairs import Pairs
from robustggm.moments import _complete as moments
from robustggm.storage._schema import stored

_RUN_IN = 10  # steps before the last lag, from which an absent or outlying lag is predicted


@stored("Forecaster")
@dataclass(frozen=True, eq=False)
class Forecaster:
    """The fitted equation y = offset + coef' x + slopes state, in the data's units.

    Attributes
    ----------
    slopes : ndarray of shape (p, Lp)
    coef : ndarray of shape (q, p)
        Of the design of the occasions.
    offsets : ndarray of shape (subjects, p)
        What each subject's own level adds.
    states : ndarray of shape (subjects, Lp)
        Each subject's last occasions, the latest first.
    """

    slopes: Array
    coef: Array
    offsets: Array
    states: Array

    @classmethod
    def of(cls, pairs: Pairs, slopes: Array) -> "Forecaster":
        """Fit the rest of the mean, given these slopes."""
        series = pairs.series
        timeline = series.timeline
        design = series.sample.design
        values = pairs.filled + pairs.levels
        remainders = values[pairs.responses] - series.lagged(values, pairs.responses) @ slopes.T
        everything = np.ones(len(remainders))
        offsets = np.zeros((timeline.n_subjects, len(slopes)))
        last = np.cumsum(timeline.sizes()) - 1
        if series.has_levels:
            covariates = pairs.completed.design[:, 1 : series.covariates.shape[1]]
            within = Sample(pairs.timeline.centred(remainders), covariates, ())
            coef = np.zeros((design.shape[1], len(slopes)))
            coef[~series.is_stable_covariate] = moments.regress(within, everything)
            # A subject without pairs gets the offset under which it would stay at its level.
            resting = pairs.levels - np.tile(pairs.levels, series.lags) @ slopes.T
            offsets = timeline.subject_means(resting - design @ coef)
            own = pairs.timeline.subject_means(remainders - design[pairs.responses] @ coef)
            has_pairs = np.flatnonzero(pairs.timeline.sizes())
            offsets[has_pairs] = own[has_pairs]
        else:
            coef = moments.regress(Sample(remainders, design[pairs.responses], ()), everything)
        drift = offsets + design[last] @ coef
        return cls(slopes, coef, offsets, _last_states(pairs, slopes, drift))

    def paths(self, designs: Array) -> Array:
        """Return forecasts by subject, step and variable. `designs` is by subject and step too."""
        states = self.states
        forecasts = self.offsets[:, None] + designs @ self.coef
        for step in range(forecasts.shape[1]):
            forecasts[:, step] += states @ self.slopes.T
            states = _advanced(states, forecasts[:, step])
        return forecasts


def _advanced(states: Array, latest: Array) -> Array:
    return np.hstack([latest, states])[:, : states.shape[1]]


def _last_states(pairs: Pairs, slopes: Array, drift: Array) -> Array:
    """Return each subject's last lags, with predictions for missed occasions and outliers."""
    series = pairs.series
    timeline = series.timeline
    last = np.cumsum(timeline.sizes()) - 1
    own_last = last[timeline.subjects]
    steps_back = timeline.steps[own_last] - timeline.steps
    is_usable = (timeline.days == timeline.days[own_last]) & ~pairs.outliers
    states = np.tile(pairs.levels[last], series.lags)
    for back in range(series.lags + _RUN_IN, -1, -1):
        latest = drift + states @ slopes.T
        seen = np.flatnonzero(is_usable & (steps_back == back))
        latest[timeline.subjects[seen]] = pairs.filled[seen] + pairs.levels[seen]
        states = _advanced(states, latest)
    return states
