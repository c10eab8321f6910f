"""Which rows are really out of line.

A row that helped to fit a matrix looks too good under it, badly so when p is near
n, and no chi-squared cutoff holds. So each row is scored by a mean and a covariance
estimated without it, and the reference distribution is estimated from the scores.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, stdtr, stdtrit

from robustggm._typing import Array, Mask
from robustggm.data._sample import Sample
from robustggm.moments import _complete as moments
from robustggm.moments._incomplete import complete, observed_moments, on_one_scale
from robustggm.moments._margins import spaced_rows
from robustggm.screening._clumps import copy_labels
from robustggm.screening._screen import LEVEL, Reason, Screen
from robustggm.screening._tied import normal_scores, tied_columns

_PASSES = 4
_MAD_EFFICIENCY = 0.37
_SHRINKAGES = np.array([1e-6, 1e-4, 1e-3, 0.01, 0.03, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 1.0])
_ROWS_FOR_SHRINKAGE = 1000
_MOST_COPIES = 8  # more are honest ties, which may vouch for each other
_MOST_FLAGGED = 0.3  # of the rows, unless more were trimmed
_LEAST_SLOPE = 0.6


def screen_rows(sample: Sample, kept: Mask, coef: Array, excluded: Screen | None = None) -> Screen:
    """Test every row, trusting first the kept rows and then those not flagged."""
    n = sample.nobs
    reasons = np.zeros(n, np.int8) if excluded is None else excluded.reasons.copy()
    judge = _Judge(sample, coef)
    eligible = reasons == 0
    trusted = kept & eligible
    scores = np.full(n, np.nan)
    for _ in range(_PASSES):
        scores = judge.scores(trusted, scores)
        reference = eligible & np.isfinite(scores) & judge.representative
        if np.count_nonzero(reference & trusted) < 3:
            return Screen(eligible.astype(float), reasons, obstacle="few rows")
        law = _fit_law(scores[reference], trusted[reference], sample.n_variables)
        trusted, before = eligible & ~(scores > law.cutoff), trusted
        if np.count_nonzero(trusted != before) <= n // 1000:
            break
    far = eligible & ~trusted
    if np.count_nonzero(far) > max(_MOST_FLAGGED * n, n - np.count_nonzero(kept) + 0.05 * n):
        return Screen(eligible.astype(float), reasons, obstacle="no bulk")
    reasons[far] = Reason.FAR
    pvalues = stdtr(law.df, (law.centre - scores) / law.spread)
    pvalues = np.where(eligible, np.nan_to_num(pvalues, nan=1.0), 0.0)
    return Screen(pvalues, reasons, _slope(scores[reference], law, sample.n_variables))


class _Law(NamedTuple):
    """Student's law for the scores, since its centre and spread are themselves estimates."""

    centre: float
    spread: float
    df: float

    @property
    def cutoff(self) -> float:
        return self.centre - self.spread * float(stdtrit(self.df, LEVEL))


def _fit_law(scores: Array, regular: Mask, p: int) -> _Law:
    """Take the median and the MAD of the regular scores, widening them until they settle."""
    least_variation = (2 / (9 * p)) ** 0.5 / (1 - 2 / (9 * p))  # that of a chi-squared's root
    own = scores[regular]
    for _ in range(20):
        centre = float(np.median(own))
        count = len(own)
        spread = float(np.median(np.abs(own - centre)) / ndtri(0.75))
        spread = max(spread, least_variation * centre, 1e-100) * (1 + np.pi / 2 / count) ** 0.5
        law = _Law(centre, spread, max(_MAD_EFFICIENCY * count, 4))
        own = scores[scores <= law.cutoff]
        if abs(len(own) - count) <= count // 2000:
            break
    return law


def _slope(scores: Array, law: _Law, p: int) -> float:
    """Return 1 - 2 q^2 f(q) / ((p + 2) E[d; d < q]), with f the distances' density at q."""
    cutoff = law.cutoff
    width = 0.5 * law.spread
    density = max(int(np.sum(np.abs(scores - cutoff) < width)) - 1, 0) / (2 * width)
    total = float(np.power(scores[scores <= cutoff] / cutoff, 3).sum())
    return max(1 - 2 * cutoff * density / (3 * (p + 2) * max(total, 1e-300)), _LEAST_SLOPE)


class _Judge:
    """Scores each row by the trusted rows other than itself and its copies.

    Their correlation matrix is shrunk towards the identity by the amount that predicts
    them best. That takes one eigendecomposition at any p, whatever the user's penalty.
    """

    def __init__(self, sample: Sample, coef: Array) -> None:
        self.labels = copy_labels(sample.endog)
        self.coef = coef.copy()
        self.representative = np.ones(sample.nobs, bool)
        if self.labels is not None:
            order = np.argsort(self.labels, kind="stable")
            turn = np.arange(sample.nobs) - np.searchsorted(self.labels[order], self.labels[order])
            self.representative[order] = turn < _MOST_COPIES
        self.tied = tied_columns(sample.endog)
        if self.tied.any():
            values = sample.endog.copy()
            self.coef[:, self.tied] = 0.0
            for j in np.flatnonzero(self.tied):
                values[:, j] = normal_scores(values[:, j])
            sample = Sample(values, sample.design, sample.names, sample.has_holes)
        self.sample = sample
        self.precision = np.eye(sample.n_variables * sample.has_holes)
        self.steps = 3

    def scores(self, trusted: Mask, earlier: Array) -> Array:
        """Return the cube roots of the distances; NaN for a row that only it can predict."""
        sample = self.sample
        design = self.sample.design
        count = int(np.count_nonzero(trusted))
        leverage, rank = moments.leverages(design, trusted)
        copies = trusted.astype(float)
        if self.labels is not None and not sample.has_covariates:
            copies = np.bincount(self.labels, trusted)[self.labels]
            copies = np.where(copies > min(_MOST_COPIES, count / 4), trusted, copies)
        room = 1 - copies * np.minimum(leverage, 1e150)
        df = max(count - rank, 2)
        testable = room > 1e-6
        room[~testable] = 1.0
        filled, scale, extra = self._filled(trusted, df)
        values, axes = _spectrum(filled, trusted, self.coef, scale, extra, df)
        probe = np.flatnonzero(trusted & testable)
        probe = probe[spaced_rows(len(probe), _ROWS_FOR_SHRINKAGE)]
        rows = moments.residuals(filled, self.coef, scale, probe)
        own = (copies / room / df)[probe, None], (1 / (room * (room + leverage)))[probe, None]
        shrinkage = _best_shrinkage(rows, values, axes, *own)
        if sample.has_holes:  # filled cells agree with the matrix too well
            odds = (1 - shrinkage) * np.mean(~np.isnan(sample.endog[probe])) ** 6
            shrinkage /= shrinkage + odds
        forms = self._forms(values, axes, shrinkage, scale)
        with np.errstate(over="ignore", invalid="ignore"):
            spared = np.maximum(1 - (1 - shrinkage) * copies / room / df * forms, 1e-6)
            distances = forms / np.where(copies > 0, spared, 1.0) / (room * (room + leverage))
            # A trusted row has also widened the variances that it is divided by.
            distances *= 1 + copies * (3 * shrinkage - 1) / max(df, 10)
        if sample.has_holes:
            observed = np.count_nonzero(~np.isnan(sample.endog), axis=1)
            distances = on_one_scale(np.minimum(distances, 1e300), observed, sample.n_variables)
        scores = np.where(testable, np.cbrt(np.nan_to_num(distances, nan=1e300)), np.nan)
        if rank < design.shape[1]:  # a level that has lost all its rows keeps their verdicts
            projector = moments.gram_inverse(design, trusted)[0] @ ((design.T * trusted) @ design)
            lost = (np.abs(design @ projector - design) > 1e-6 * np.abs(design).max(0)).any(axis=1)
            scores = np.where(lost & np.isfinite(earlier), earlier, scores)
        return scores

    def _filled(self, trusted: Mask, df: int) -> tuple[Sample, Array, Array]:
        """Refit the mean; return rows without holes, their scale and the variance they lack."""
        sample = self.sample
        p = self.sample.n_variables
        if sample.has_holes:
            self.coef, scale = observed_moments(sample, trusted, self.coef, check=False)
        else:
            self.coef = moments.regress(sample, trusted, self.coef)
            scale = np.sqrt(moments.variances(sample, trusted, self.coef, df))
        lacking = np.where(self.tied, np.maximum(1 - np.minimum(scale, 1) ** 2, 0.1), 0.0)
        scale = np.maximum(np.hypot(scale, np.sqrt(lacking)), 1e-150)
        extra = np.diag((np.sqrt(lacking) / scale) ** 2) if self.tied.any() else np.zeros((0, 0))
        if not sample.has_holes:
            return sample, scale, extra
        extra = extra if extra.size else np.zeros((p, p))
        ridge = min(0.5, p / df)
        for _ in range(self.steps):  # of EM under a ridge, for the covariance alone
            done = complete(moments.residuals(sample, self.coef, scale), self.precision, trusted)
            own = done.rows[trusted]
            cov = (own.T @ own + done.spread) / df + extra
            self.precision = np.linalg.inv((1 - ridge) * cov + ridge * np.eye(p))
        self.steps = 1
        values = done.rows * scale + sample.design @ self.coef
        return Sample(values, sample.design, sample.names), scale, extra + done.spread / df

    def _forms(self, values: Array, axes: Array, shrinkage: float, scale: Array) -> Array:
        sample = self.sample
        shrunk = (1 - shrinkage) * values + shrinkage
        if len(values) < sample.n_variables:
            rows = np.clip(moments.residuals(sample, self.coef, scale), -1e100, 1e100)
            return _wide_forms(rows, values, axes, np.array([shrinkage]))[:, 0]
        precision = (axes / shrunk) @ axes.T
        if sample.has_holes:
            return complete(moments.residuals(sample, self.coef, scale), precision).distances
        return moments.distances(sample, self.coef, scale, precision)


def _spectrum(
    sample: Sample, trusted: Mask, coef: Array, scale: Array, extra: Array, df: int
) -> tuple[Array, Array]:
    """Return the correlation matrix's eigenvalues and axes; if wide, those that it spans."""
    if sample.n_variables <= np.count_nonzero(trusted) or extra.size:
        cov = moments.scatter(sample, trusted, coef, scale, df)
        values, axes = np.linalg.eigh(cov + extra if extra.size else cov)
        return np.maximum(values, 0), axes
    z = moments.residuals(sample, coef, scale * np.sqrt(df), trusted)
    values, left = np.linalg.eigh(z @ z.T)
    spanning = values > 1e-10 * sample.n_variables
    return values[spanning], z.T @ (left[:, spanning] / np.sqrt(values[spanning]))


def _wide_forms(rows: Array, values: Array, axes: Array, shrinkages: Array) -> Array:
    squares = np.square(rows @ axes)
    forms = squares @ (1 / (np.outer(values, 1 - shrinkages) + shrinkages))
    if len(values) < len(axes):
        outside = np.einsum("ij,ij->i", rows, rows) - squares.sum(axis=1)
        forms += np.outer(np.maximum(outside, 0), 1 / shrinkages)
    return forms


def _best_shrinkage(rows: Array, values: Array, axes: Array, own: Array, unit: Array) -> float:
    """Minimize the leave-one-out deviance, which Sherman and Morrison give in closed form."""
    p = len(axes)
    forms = _wide_forms(rows, values, axes, _SHRINKAGES)
    spared = np.maximum(1 - (1 - _SHRINKAGES) * own * forms, 1e-12)
    logdet = np.log(np.outer(values, 1 - _SHRINKAGES) + _SHRINKAGES).sum(axis=0)
    logdet += (p - len(values)) * np.log(_SHRINKAGES)
    # Capped, so that a wild row among the trusted ones does not choose the amount.
    losses = np.minimum(forms * unit / spared, 1e4 * p) + np.log(spared) + logdet
    return float(_SHRINKAGES[losses.sum(axis=0).argmin()])
