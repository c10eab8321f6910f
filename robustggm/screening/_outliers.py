"""Which rows are really out of line.

A row that helped to fit a matrix looks too good under it, badly so when p is near
n, and no chi-squared cutoff holds. So each row is scored by a mean and a covariance
estimated without it, and the reference distribution is estimated from the scores.
"""

from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np
from scipy.special import ndtri, stdtr, stdtrit

from robustggm._typing import Array, Mask
from robustggm.data._sample import Sample
from robustggm.screening._directions import shifted_rows
from robustggm.screening._leave_one_out import Judge
from robustggm.screening._screen import LEVEL, Reason, Screen

_PASSES = 4  # of scoring; the flags hardly ever move after the third
_MAD_EFFICIENCY = 0.37  # for normal values, beside the standard deviation
_MOST_FLAGGED = 0.3  # of the rows, unless more were trimmed; any more must stand apart
_APART = 3.0  # times the cutoff, for their median squared distance; a smooth tail gives under 2
# A column has no bulk left once this share of its observed values is flagged. With fewer values
# than the least, they may all lie in outlying rows by chance.
_MOST_OF_A_COLUMN, _LEAST_OBSERVED = 0.75, 30
_LEAST_SLOPE = 0.6  # its estimate is noisy, and a slope near 0 would blow up every variance


class Scorer(Protocol):
    """What scores rows by the inliers. `representative` leaves out most of many copies."""

    n_variables: int
    representative: Mask

    def scores(self, inliers: Mask, earlier: Array) -> Array:
        """Return the cube root of each row's distance."""


def screen_rows(
    sample: Sample,
    kept: Mask,
    coef: Array,
    excluded: Screen | None = None,
    together: str | None = "rows",
) -> Screen:
    """Test every row alone, and then the rows that are not kept as a group.

    `together` is None to leave out the second test, and "cells" if another step will deal with
    directions that single cells explain.
    """
    reasons = np.zeros(sample.nobs, np.int8) if excluded is None else excluded.reasons
    screen = _both_tests(sample, kept, coef, reasons, together)
    if sample.has_missing and _empties_a_column(sample, screen.flagged, reasons == 0):
        return Screen((reasons == 0).astype(float), reasons, obstacle="rare column")
    return screen


def _empties_a_column(sample: Sample, flagged: Mask, eligible: Mask) -> bool:
    """Tell whether the flagged rows hold nearly all that was observed of some column."""
    seen = ~np.isnan(sample.endog[eligible])
    counts = np.count_nonzero(seen, axis=0)
    lost = np.count_nonzero(seen[flagged[eligible]], axis=0)
    return bool(((counts >= _LEAST_OBSERVED) & (lost > _MOST_OF_A_COLUMN * counts)).any())


def _both_tests(
    sample: Sample, kept: Mask, coef: Array, reasons: Array, together: str | None
) -> Screen:
    judge = Judge(sample, coef)
    alone = test_alone(judge, kept, reasons)
    if together is None or alone.obstacle:
        return alone
    # Ties give good rows common directions of their own.
    smooth = replace(sample, endog=sample.endog[:, ~judge.tied]) if judge.tied.any() else sample
    pvalues = shifted_rows(
        smooth, judge.coef[:, ~judge.tied], kept, alone.flagged, together == "cells"
    )
    shifted = (pvalues < LEVEL) & (reasons == 0)
    if not shifted.any():
        return alone
    screen = test_alone(judge, kept, np.where(shifted, np.int8(Reason.SHIFTED), reasons))
    return replace(screen, pvalues=np.where(shifted, pvalues, screen.pvalues))


def test_alone(judge: Scorer, kept: Mask, earlier: Array) -> Screen:
    """Test the rows without an `earlier` reason, against the kept rows and then the unflagged."""
    n = len(kept)
    reasons = earlier.copy()
    eligible = reasons == 0
    inliers = kept & eligible
    scores = np.full(n, np.nan)
    for _ in range(_PASSES):
        scores = judge.scores(inliers, scores)
        reference = eligible & np.isfinite(scores) & judge.representative
        if np.count_nonzero(reference & inliers) < 3:
            return Screen(eligible.astype(float), reasons, obstacle="few rows")
        law = fit_law(scores[reference], inliers[reference], judge.n_variables)
        inliers, before = eligible & ~(scores > law.cutoff), inliers
        if np.count_nonzero(inliers != before) <= n // 1000:
            break
    far = eligible & ~inliers
    if not _leaves_a_bulk(scores, far, kept, law):
        return Screen(eligible.astype(float), reasons, obstacle="no bulk")
    reasons[far] = Reason.FAR
    pvalues = stdtr(law.df, (law.centre - scores) / law.spread)
    pvalues = np.where(eligible, np.nan_to_num(pvalues, nan=1.0), 0.0)
    return Screen(pvalues, reasons, _slope(scores[reference], law, judge.n_variables))


class _Law(NamedTuple):
    """Student's law for the scores, since its centre and spread are themselves estimates."""

    centre: float
    spread: float
    df: float

    @property
    def cutoff(self) -> float:
        return self.centre - self.spread * float(stdtrit(self.df, LEVEL))


def _leaves_a_bulk(scores: Array, far: Mask, kept: Mask, law: _Law) -> bool:
    """Tell whether the far rows are a minority that stands apart, and not the rest of one cloud."""
    n = len(kept)
    count = np.count_nonzero(far)
    if count <= max(_MOST_FLAGGED * n, n - np.count_nonzero(kept) + 0.05 * n):
        return True
    return bool(2 * count < n and np.median(scores[far] / law.cutoff) ** 3 > _APART)


def fit_law(scores: Array, regular: Mask, p: int) -> _Law:
    """Take the median and the MAD of the regular scores, widening them until they settle."""
    least_variation = (2 / (9 * p)) ** 0.5 / (1 - 2 / (9 * p))  # that of a chi-squared's root
    bulk = scores[regular]
    for _ in range(20):
        count = len(bulk)
        centre = float(np.median(bulk))
        spread = float(np.median(np.abs(bulk - centre)) / ndtri(0.75))
        spread = max(spread, least_variation * centre, 1e-100)
        spread *= (1 + np.pi / 2 / count) ** 0.5  # a median has the variance pi / 2 / count
        law = _Law(centre, spread, max(_MAD_EFFICIENCY * count, 4))
        bulk = scores[scores <= law.cutoff]
        if abs(len(bulk) - count) <= count // 2000:
            break
    return law


def _slope(scores: Array, law: _Law, p: int) -> float:
    """Return 1 - 2 q^2 f(q) / ((p + 2) E[d; d < q]), with f the distances' density at q."""
    cutoff = law.cutoff
    width = 0.5 * law.spread
    density = max(int(np.sum(np.abs(scores - cutoff) < width)) - 1, 0) / (2 * width)
    total = float(np.power(scores[scores <= cutoff] / cutoff, 3).sum())
    return max(1 - 2 * cutoff * density / (3 * (p + 2) * max(total, 1e-300)), _LEAST_SLOPE)
