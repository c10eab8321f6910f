"""Which occasions are outliers, by the trimmed fit of the pairs and its test of rows.

An occasion is tested given its lags. One that has no lags, or an outlier among them, is tested
against the law of all occasions instead. See docs/methods/time.md.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from robustggm._typing import Array, Mask
from robustggm.dynamics._filling import filled_deviations
from robustggm.dynamics._series import Series, sample_of
from robustggm.dynamics._spread import standardizing_factors
from robustggm.estimators._trimmed import Trimming
from robustggm.moments._kinds import measurements
from robustggm.moments._margins import Maps
from robustggm.screening._measurements import (
    conditioning_design,
    judged_sample,
    judging_maps,
    wild_pvalues,
)
from robustggm.screening._outliers import screen_rows
from robustggm.screening._screen import Reason, Screen
from robustggm.screening._tied import tied_columns

# An occasion after an outlier may be far out because a real shock is still dying away. It is
# believed if its pair's p-value is above this, as nine in ten such pairs' are.
_CARRIED_ON = 0.1

# Each outlier spoils two pairs, so this share leaves room for a fifth of the occasions to be bad.
_USUAL_SHARE = 0.6


def judged_columns(series: Series, kinds: Array | None) -> Mask:
    """Mark the measurements, on which occasions are tested together.

    Without `kinds`, the test of rows allows for floored and binary columns itself. It cannot
    once centring by subject has hidden their ties.
    """
    values = series.sample.endog
    if kinds is not None:
        return measurements(values, kinds)
    return ~(tied_columns(values) & series.has_levels)


def usual_h(series: Series, judged: Mask) -> int:
    """Return the number of pairs to keep, unless the user says otherwise.

    It lies at least halfway from the pairs that a fit could match exactly to all of them. Those
    are as many as there are coefficients and variables, or as share one value of a variable.
    """
    n = len(series.responses)
    deviations = (series.sample.endog - series.levels(None))[np.ix_(series.responses, judged)]
    middle = pd.DataFrame(deviations).median().to_numpy()
    n_seen = np.maximum(np.isfinite(deviations).sum(axis=0), 1)
    most_tied = n * np.max((deviations == middle).sum(axis=0) / n_seen, initial=0)
    n_parameters = series.covariates.shape[1] + series.n_lagged + series.sample.n_variables
    halfway = (n + max(most_tied, n_parameters)) / 2
    return min(int(np.ceil(max(_USUAL_SHARE * n, halfway))), n)


def detect(
    series: Series, estimator: Trimming, judged: Mask, kinds: Array | None
) -> tuple[Screen, Maps]:
    """Test the measurements given the tied columns, and each tied column alone for wild values.

    With the `kinds` of the columns, skewed measurements are tested again on a scale that is fitted
    to the inliers. Those scales are returned too.
    """
    sample = series.sample
    pvalues = wild_pvalues(sample.endog[:, ~judged]).min(axis=1, initial=1.0)
    reasons = np.where(pvalues < 1, Reason.FAR, Reason.NONE).astype(np.int8)
    maps: Maps = [None] * int(judged.sum())
    rows = np.flatnonzero(~np.isnan(sample.endog[:, judged]).all(axis=1))
    if len(rows) == 0:
        return Screen(pvalues, reasons), maps
    design = conditioning_design(sample, judged)

    def test(maps: Maps) -> Screen:
        measured = replace(series, sample=judged_sample(sample, judged, maps, design))
        return _test_twice(measured.take(rows, series.timeline.renumbered(rows)), estimator)

    screen = test(maps)
    if kinds is not None:
        maps = judging_maps(sample.endog[np.ix_(rows, judged)], kinds[judged], ~screen.flagged)
        screen = test(maps) if any(maps) else screen
    pvalues[rows] = np.minimum(pvalues[rows], screen.pvalues)
    reasons[rows] = np.where(screen.flagged, screen.reasons, reasons[rows])
    return replace(screen, pvalues=pvalues, reasons=reasons).diluted(judged), maps


def _test_twice(series: Series, estimator: Trimming) -> Screen:
    """Test with medians for the levels and the missing lags, and then with the inliers' means."""
    deviations = series.sample.endog - series.levels(None)
    screen = _test(series, estimator, deviations, np.nan_to_num(deviations))
    if not (series.has_levels or series.sample.has_missing):
        return screen
    deviations = series.sample.endog - series.levels(~screen.flagged)
    filled = filled_deviations(series, deviations, screen.flagged)
    if series.has_levels:
        factors = standardizing_factors(filled, series.timeline, screen.flagged)[:, None]
        deviations, filled = deviations * factors, filled * factors
    return _test(series, estimator, deviations, filled)


def _test(series: Series, estimator: Trimming, deviations: Array, filled: Array) -> Screen:
    given_lags = estimator.set_aside(series.pairs(deviations, filled, series.responses))[0]
    alone = _test_without_lags(series, deviations, series.responses[~given_lags.flagged])
    return _attribute(series, given_lags, alone)


def _test_without_lags(series: Series, deviations: Array, inliers: Array) -> Screen:
    """Test each occasion against the stationary law, which these occasions estimate at first."""
    n, p = deviations.shape
    screen = Screen.of(np.zeros(n, np.int8))
    if series.lags == 0:
        return screen
    tested = np.arange(n)
    if series.has_levels:  # a subject's only occasion is its own level
        tested = np.flatnonzero(series.timeline.sizes()[series.timeline.subjects] > 1)
    occasions = sample_of(deviations[tested], series.covariates[tested], series.sample)
    start = np.zeros((occasions.design.shape[1], p))
    found = screen_rows(occasions, np.isin(tested, inliers), start, together=None)
    screen.pvalues[tested] = found.pvalues
    screen.reasons[tested] = found.reasons
    return screen


def _attribute(series: Series, given_lags: Screen, alone: Screen) -> Screen:
    """Judge each occasion by the test that its lags allow.

    A verdict depends only on earlier ones, so each turn settles one more link of every chain.
    """
    responses = series.responses
    is_carried_on = given_lags.pvalues > _CARRIED_ON
    after_outlier = np.where(is_carried_on, Reason.NONE, alone.reasons[responses])
    has_far_lags = given_lags.reasons == Reason.LEVERAGE  # which is no fault of the response
    reasons = alone.reasons.copy()
    reasons[responses] = given_lags.reasons
    while True:
        is_spoiled = series.follows(reasons != 0) | has_far_lags
        verdicts = np.where(is_spoiled, after_outlier, given_lags.reasons)
        if np.array_equal(verdicts, reasons[responses]):
            break
        reasons[responses] = verdicts
    pvalues = alone.pvalues.copy()
    by_pair = ~is_spoiled | is_carried_on
    pvalues[responses[by_pair]] = given_lags.pvalues[by_pair]
    return replace(given_lags, pvalues=pvalues, reasons=reasons)
