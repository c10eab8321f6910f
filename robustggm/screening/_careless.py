"""The screen of a questionnaire: one answer throughout, or an unusual pattern of answers."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtr, ndtri

from robustggm._typing import Array, Mask
from robustggm.data._sample import Sample
from robustggm.data._survey import is_weighted, unweighted
from robustggm.moments import _complete as moments
from robustggm.moments._incomplete import on_one_scale
from robustggm.moments._kinds import is_mostly_items
from robustggm.moments._latent import Coded, Scale, score_correlations
from robustggm.moments._order import OrderStatistics, canonical_order, gaussian_rows
from robustggm.moments._repair import repaired
from robustggm.moments._shifted import coded_sample
from robustggm.screening._leverage import bad_leverage
from robustggm.screening._measurements import wild_measurements
from robustggm.screening._outliers import screen_rows
from robustggm.screening._population import readmit_rows
from robustggm.screening._replicates import SharedScreen
from robustggm.screening._screen import LEVEL, Reason, Screen

_LEAST_ITEMS = 5
_MOST_POINTS = 11  # of a scale on which one answer throughout is looked for
_WHOLE_FORM = 0.75  # of the items; a row with as many is judged as if it had them all
_FIRST_INLIERS = 0.8  # of the rows, at the start
_CROWDED = 0.25  # the share of answers that makes an end of the scale a floor
_DRAWS = 500  # of the simulator; the chance needs only its order of magnitude
# An answer that few give is far from the bulk by its nature. Up to this share of the rows, or
# this many, its column is left out of the screen.
SELDOM = 4 * LEVEL, 5
_LOPSIDED = 0.75  # the share of one answer from which distances are far from chi-squared
_SIMULATED_ROWS = 4000
_ROWS_TO_SHARE = 20  # per variable; a quarter of them still needs little shrinkage


def screen_answers(sample: Sample, scales: Array) -> Screen:
    """Set aside constant responders and bad covariates, and then rows far from the others."""
    screen = _unweighted_screen(unweighted(sample), scales)
    if not is_weighted(sample) or _are_mostly_ordinal(scales) or not screen.flagged.any():
        return screen
    # No outlier may bend the population's margins by more than an inlier could.
    assert sample.sampling_weights is not None
    weights = np.minimum(sample.sampling_weights, sample.sampling_weights[~screen.flagged].max())
    scores = coded_sample(replace(sample, sampling_weights=weights), scales).scores
    scored = replace(sample, endog=np.ascontiguousarray(scores), design=np.ones((sample.nobs, 1)))
    return readmit_rows(scored, screen, np.zeros((1, sample.n_variables)))


def _are_mostly_ordinal(scales: Array) -> bool:
    return bool(2 * np.count_nonzero(scales == Scale.ORDINAL) > len(scales))


def _unweighted_screen(sample: Sample, scales: Array) -> Screen:
    coded = Coded(sample, scales)
    pvalues = constant_rows(sample, coded)
    reasons = (Reason.CONSTANT * (pvalues < LEVEL)).astype(np.int8)
    if sample.has_covariates:
        plain = Sample(coded.scores, sample.design, sample.names, sample.has_missing)
        reasons[bad_leverage(plain) & (reasons == 0)] = Reason.LEVERAGE
    screen = Screen.of(reasons)
    modal_share = coded.modal_shares
    differing = (1 - modal_share) * np.count_nonzero(~np.isnan(coded.scores), axis=0)
    columns = np.flatnonzero((1 - modal_share > SELDOM[0]) & (differing > SELDOM[1] + 0.5))
    if len(columns) >= 2:
        screen = _far_rows(_residual_scores(sample, coded, screen)[:, columns], scales, screen)
        if modal_share[columns].max() >= _LOPSIDED:
            screen = _unless_usual(screen, coded, columns)
    if _are_mostly_ordinal(scales):
        screen.reasons[screen.reasons == Reason.FAR] = Reason.PATTERN
    screen = replace(screen, pvalues=np.where(reasons == Reason.CONSTANT, pvalues, screen.pvalues))
    wild = _wild_rows(sample, scales)
    is_new = (wild < 1) & np.isin(screen.reasons, (Reason.NONE, Reason.PATTERN))
    screen.pvalues[is_new], screen.reasons[is_new] = wild[is_new], Reason.FAR
    return screen


def _wild_rows(sample: Sample, scales: Array) -> Array:
    """Return the chance of each row's wildest measurement, in a questionnaire; else 1.

    Ranks would hide such a value as an age of 999.
    """
    is_item = scales == Scale.ORDINAL
    if is_item.all() or not is_mostly_items(sample.endog, is_item):
        return np.ones(sample.nobs)
    return wild_measurements(sample.endog[:, ~is_item]).min(axis=1)


def shared_screen(sample: Sample, coded: Coded, screen: Screen) -> SharedScreen | None:
    """Return what replicates can start from; None if each must be screened afresh."""
    if is_weighted(sample) and not _are_mostly_ordinal(coded.scales):  # rows are readmitted
        return None
    sample = unweighted(sample)
    is_lopsided = coded.modal_shares.max() >= _LOPSIDED
    if is_lopsided or screen.obstacle or sample.nobs < _ROWS_TO_SHARE * sample.n_variables:
        return None
    z = np.ascontiguousarray(_residual_scores(sample, coded, screen))
    scores = Sample(z, np.ones((len(z), 1)), sample.names, sample.has_missing)
    by_distance = np.isin(screen.reasons, (Reason.FAR, Reason.PATTERN))
    return SharedScreen.of(scores, screen, by_distance & (_wild_rows(sample, coded.scales) == 1))


def _residual_scores(sample: Sample, coded: Coded, excluded: Screen) -> Array:
    """Return the expected latent residuals, under a mean that the excluded rows do not move."""
    if not sample.has_covariates:
        return coded.scores
    adjusted = coded_sample(sample.take(~excluded.flagged), coded.scales)
    return adjusted.scoring.apply(sample.endog, sample.design) - sample.design @ adjusted.coef


def _far_rows(scores: Array, scales: Array, excluded: Screen) -> Screen:
    z = np.ascontiguousarray(scores)
    n, p = z.shape
    observed = np.count_nonzero(~np.isnan(z), axis=1)
    sizes = on_one_scale(np.nansum(z * z, axis=1), observed, p)
    count = max(int(_FIRST_INLIERS * np.count_nonzero(~excluded.flagged)), 1)
    kept = moments.smallest(np.where(excluded.flagged, np.inf, sizes), count)
    sample = Sample(z, np.ones((n, 1)), range(p), bool(observed.min() < p))
    # Ties and floors give honest answers common directions of their own.
    together = "rows" if (scales == Scale.CONTINUOUS).all() else None
    return screen_rows(sample, kept, np.zeros((1, p)), excluded, together)


def _unless_usual(screen: Screen, coded: Coded, columns: Array) -> Screen:
    """Acquit the far rows that are no farther than rows drawn from the fitted copula."""
    far = screen.reasons == Reason.FAR
    if not far.any():
        return screen
    z = np.nan_to_num(coded.scores[:, columns])
    corr = repaired(np.nan_to_num(coded.correlations.matrix[np.ix_(columns, columns)]))[0]
    latent = gaussian_rows(corr, _SIMULATED_ROWS)
    order = OrderStatistics.of(coded.scores[:, columns])
    ranks = np.minimum(ndtr(latent) * order.counts, order.counts - 1).astype(int)
    drawn = np.take_along_axis(order.ordered.T, ranks, axis=0)
    drawn *= np.resize(~np.isnan(coded.scores[:, columns]), drawn.shape)
    precision = np.linalg.inv(drawn.T @ drawn / len(drawn) + 1e-3 * np.eye(len(corr)))
    usual, distances = (np.einsum("ij,ij->i", rows @ precision, rows) for rows in (drawn, z))
    chance = 1 - np.searchsorted(np.sort(usual), distances * (1 - 1e-9)) / len(usual)
    acquitted = far & (chance >= LEVEL)
    pvalues = np.where(acquitted, chance, screen.pvalues)
    return replace(screen, pvalues=pvalues, reasons=screen.reasons * ~acquitted)


def constant_rows(sample: Sample, coded: Coded) -> Array:
    """Return the chance of an honest row like each constant one, if there are too many; else 1."""
    pvalues = np.ones(sample.nobs)
    n_points = np.array([len(values) for values in coded.scoring.values])
    is_item = (coded.scales == Scale.ORDINAL) | (n_points <= min(_MOST_POINTS, sample.nobs / 3))
    if is_item.sum() < _LEAST_ITEMS:
        return pvalues
    items = np.flatnonzero(is_item & (abs(n_points - np.bincount(n_points[is_item]).argmax()) <= 1))
    values = sample.endog.T[items]
    seen = ~np.isnan(values)
    places = [np.searchsorted(coded.scoring.values[j], row) for j, row in zip(items, values)]
    places_seen = np.where(seen, places, np.nan)
    # One answer is one value, or one place on scales that are labelled differently.
    by_value, by_place = (np.fmin.reduce(v) == np.fmax.reduce(v) for v in (values, places_seen))
    constant = (by_value | by_place) & (seen.sum(axis=0) >= _LEAST_ITEMS)
    if not constant.any() or constant.mean() > 0.9:
        return pvalues
    corr = _rough_correlations(coded, items, ~constant)
    others = values[:, ~constant]
    counts = np.maximum(seen[:, ~constant].sum(axis=1), 1)
    forms = (seen | (seen.mean(axis=0) >= _WHOLE_FORM)).T
    level = np.fmax.reduce(places_seen)
    for place in np.unique(level[constant]):
        rows = np.flatnonzero(constant & (level == place))
        answer = np.fmax.reduce(values[:, rows], axis=1)[:, None]
        low = (others < answer).sum(axis=1) / counts
        high = 1 - (others > answer).sum(axis=1) / counts
        given = ~np.isnan(answer[:, 0])
        if _is_floor(low[given], high[given], corr):
            continue
        kinds, kind_of_row = np.unique(forms[rows], axis=0, return_inverse=True)
        chances = np.array(
            [_box_probability(ndtri(low[k]), ndtri(high[k]), corr[np.ix_(k, k)]) for k in kinds]
        )[kind_of_row.ravel()]
        if len(rows) > 3 * sample.nobs * np.median(chances):
            pvalues[rows] = chances
    return pvalues


def _rough_correlations(coded: Coded, items: Array, rows: Mask) -> Array:
    """To first order, categories scale a latent correlation by their scores' deviations."""
    shares = coded.scoring.variances[items]
    corr = score_correlations(coded.scores[np.ix_(rows, items)]) / np.sqrt(np.outer(shares, shares))
    corr = np.clip(corr, -0.99, 0.99)
    np.fill_diagonal(corr, 1.0)
    return repaired(corr)[0]


def _is_floor(low: Array, high: Array, corr: Array) -> bool:
    """Tell whether an answer is a crowded end of a scale whose items all point one way."""
    at_end: Mask = (low == 0) | (high == 1)
    return bool(
        at_end.mean() > 0.9 and np.median(high - low) >= _CROWDED and np.mean(corr < -0.15) < 0.03
    )


def _box_probability(low: Array, high: Array, corr: Array) -> float:
    """Return the Gaussian mass of a box, by the GHK simulator with fixed draws."""
    order = canonical_order(corr)
    low, high, corr = low[order], high[order], corr[np.ix_(order, order)]
    root = np.linalg.cholesky(0.99 * corr + 0.01 * np.eye(len(corr)))
    draws = np.random.default_rng(0).random((len(corr), _DRAWS))
    mass = np.ones(_DRAWS)
    for j in range(len(corr)):
        mean = root[j, :j] @ draws[:j]
        a, b = (ndtr((end[j] - mean) / root[j, j]) for end in (low, high))
        mass *= b - a
        draws[j] = ndtri(np.clip(a + draws[j] * (b - a), 1e-15, 1 - 1e-15))
    return float(mass.mean())
