"""Careless answers to a questionnaire: one answer throughout, or answers at random."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtr, ndtri

from robustggm._typing import Array, Mask
from robustggm.data._sample import Sample
from robustggm.moments import _complete as moments
from robustggm.moments._incomplete import on_one_scale
from robustggm.moments._latent import Coded, Scale, repaired
from robustggm.screening._outliers import screen_rows
from robustggm.screening._screen import LEVEL, Reason, Screen

_LEAST_ITEMS = 5
_TRUSTED = 0.8  # of the rows, at the start
_CROWDED = 0.25  # the share of answers that makes an end of the scale a floor
_DRAWS = 500


def screen_answers(sample: Sample, scales: Array) -> Screen:
    """Set aside constant responders, and then the rows that are far from the others."""
    coded = Coded(sample, scales)
    pvalues = _constant_rows(sample, coded)
    z = np.ascontiguousarray(coded.scores)
    constant = pvalues < LEVEL
    p = sample.n_variables
    sizes = on_one_scale(np.nansum(z * z, axis=1), np.count_nonzero(~np.isnan(z), axis=1), p)
    count = max(int(_TRUSTED * np.count_nonzero(~constant)), 1)
    kept = moments.smallest(np.where(constant, np.inf, sizes), count)
    excluded = Screen.of((Reason.CONSTANT * constant).astype(np.int8))
    scores = Sample(z, sample.design, sample.names, sample.has_holes)
    screen = screen_rows(scores, kept, np.zeros((1, p)), excluded)
    if 2 * np.count_nonzero(scales == Scale.ORDINAL) > p:
        screen.reasons[screen.reasons == Reason.FAR] = Reason.RANDOM
    return replace(screen, pvalues=np.where(constant, pvalues, screen.pvalues))


def _constant_rows(sample: Sample, coded: Coded) -> Array:
    """Return the chance of an honest row like each constant one, if there are too many; else 1."""
    pvalues = np.ones(sample.nobs)
    items = coded.scales == Scale.ORDINAL
    if items.sum() < _LEAST_ITEMS:
        return pvalues
    items &= np.abs(coded.sizes - np.bincount(coded.sizes[items]).argmax()) <= 1
    values = sample.endog.T[items]
    seen = ~np.isnan(sample.endog.T[items])
    places = np.where(seen, coded.codes[items], np.nan)
    # One answer is one value, or one place on scales that are labelled differently.
    by_value, by_place = (np.fmin.reduce(own) == np.fmax.reduce(own) for own in (values, places))
    constant = (by_value | by_place) & (seen.sum(axis=0) >= max(_LEAST_ITEMS, 0.75 * len(values)))
    if not constant.any() or constant.mean() > 0.9:
        return pvalues
    others = values[:, ~constant]
    counts = np.maximum(seen[:, ~constant].sum(axis=1), 1)
    # To first order, categories scale a latent correlation by their scores' deviations.
    cov = np.cov(np.nan_to_num(coded.scores.T[items][:, ~constant]))
    spread = np.sqrt(coded.scoring.variances[items])
    unit = 1 / (np.sqrt(np.maximum(cov.diagonal(), 1e-12)) * spread)
    corr = np.clip(cov * np.outer(unit, unit), -0.99, 0.99)
    np.fill_diagonal(corr, 1.0)
    corr = repaired(corr)[0]
    level = np.fmax.reduce(places)
    for own in np.unique(level[constant]):
        rows = constant & (level == own)
        answer = np.fmax.reduce(values[:, rows], axis=1)[:, None]
        low, high = (
            (others < answer).sum(axis=1) / counts,
            1 - (others > answer).sum(axis=1) / counts,
        )
        if not _is_floor(low, high, corr):
            chance = _box_probability(ndtri(low), ndtri(high), corr)
            pvalues[rows] = chance if rows.sum() > 3 * sample.nobs * chance else 1.0
    return pvalues


def _is_floor(low: Array, high: Array, corr: Array) -> bool:
    """Tell whether an answer is a crowded end of a scale whose items all point one way."""
    at_end: Mask = (low == 0) | (high == 1)
    return bool(
        at_end.mean() > 0.9 and np.median(high - low) >= _CROWDED and np.mean(corr < -0.15) < 0.03
    )


def _box_probability(low: Array, high: Array, corr: Array) -> float:
    """Return the Gaussian mass of a box, by the GHK simulator with fixed draws."""
    root = np.linalg.cholesky(0.99 * corr + 0.01 * np.eye(len(corr)))
    draws = np.random.default_rng(0).random((len(corr), _DRAWS))
    mass = np.ones(_DRAWS)
    for j in range(len(corr)):
        mean = root[j, :j] @ draws[:j]
        a, b = (ndtr((end[j] - mean) / root[j, j]) for end in (low, high))
        mass *= b - a
        draws[j] = ndtri(np.clip(a + draws[j] * (b - a), 1e-15, 1 - 1e-15))
    return float(mass.mean())
