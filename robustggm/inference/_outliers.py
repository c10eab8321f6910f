"""Which rows are really out of line.

A row that helped to fit a matrix looks too good under it, badly so when p is near
n, and no chi-squared cutoff holds. So each row is scored by a covariance estimated
without it, and the reference distribution is estimated from the scores themselves.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtr, chdtri, ndtri, stdtr

from robustggm._typing import Array, Mask
from robustggm.data._sample import Sample
from robustggm.moments import _complete as moments
from robustggm.storage._schema import stored

LEVEL = 0.005
_FOLDS = 5
_PASSES = 3
_MAD_EFFICIENCY = 0.37
_SHRINKAGES = np.array([1e-6, 1e-4, 1e-3, 0.01, 0.03, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 1.0])


@stored("Screen")
@dataclass(frozen=True, eq=False)
class Screen:
    """The test of each row."""

    pvalues: Array

    @property
    def flagged(self) -> Mask:
        """The outliers."""
        return self.pvalues < LEVEL


def consistency_factor(share: float, p: int) -> float:
    """Return what undoes the shrinking of a Gaussian covariance by keeping this share."""
    return share / float(chdtr(p + 2, chdtri(p, 1 - share)))


def screening_efficiency(p: int) -> float:
    """Return the efficiency, per remaining row, of a correlation after the outlier test.

    This is the asymptotic efficiency of an M-estimator of scatter that rejects rows
    beyond a cutoff q, namely the chi-squared(p + 4) probability below q.
    """
    return float(chdtr(p + 4, chdtri(p, LEVEL))) / (1 - LEVEL)


def regular_rows(sample: Sample, regular: Mask, coef: Array) -> Sample:
    """Copy the rows that are no outliers, their residuals widened by the consistency factor.

    The factor is that of the test's nominal level, not of the share it flagged:
    true outliers take nothing from the covariance of the good rows.
    """
    clean = sample.take(regular)
    widening = np.sqrt(consistency_factor(1 - LEVEL, sample.n_variables))
    coef = moments.regress(sample, regular, coef)
    for rows in moments.blocks(clean, None):
        clean.endog[rows] += (widening - 1) * moments.residuals(clean, coef, 1.0, rows)
    return clean


def screen_rows(sample: Sample, kept: Mask, coef: Array) -> Screen:
    """Test every row, trusting first the kept rows and then those not flagged."""
    trusted = kept
    for _ in range(_PASSES):
        scores = np.cbrt(_cross_fitted_distances(sample, trusted, coef))
        pvalues = _upper_tail(scores, trusted, sample.n_variables)
        trusted, before = pvalues >= LEVEL, trusted
        if np.count_nonzero(trusted != before) <= sample.nobs // 1000:
            break
    return Screen(pvalues)


def _upper_tail(scores: Array, regular: Mask, p: int) -> Array:
    """Fit a normal law to the regular scores, widening them until the cutoff settles.

    The tail is Student's, since the median and the MAD are themselves estimates.
    """
    least_variation = np.sqrt(2 / (9 * p)) / (1 - 2 / (9 * p))  # that of a chi-squared's root
    for _ in range(20):
        centre = np.median(scores[regular])
        spread = np.median(np.abs(scores[regular] - centre)) / ndtri(0.75)
        count = np.count_nonzero(regular)
        spread = max(spread, least_variation * centre, 1e-100) * np.sqrt(1 + np.pi / 2 / count)
        pvalues = stdtr(max(_MAD_EFFICIENCY * count, 4), (centre - scores) / spread)
        regular, before = pvalues >= LEVEL, regular
        if np.array_equal(regular, before):
            break
    return pvalues


def _cross_fitted_distances(sample: Sample, trusted: Mask, coef: Array) -> Array:
    """Score each fold by the trusted rows of the others.

    Their correlation matrix is shrunk towards the identity by the amount that best
    predicts the held-out trusted rows. That takes one eigendecomposition per fold at
    any p, and keeps the test independent of the penalty that the user chose.
    """
    spread = np.sqrt(moments.variances(sample, trusted, coef, trusted.sum()))
    spread[spread == 0] = 1e-150
    # Dealing by rank balances the folds, ignores the order of the rows, and keeps
    # copies of a row together, where they cannot vouch for each other.
    sizes = np.minimum(moments.distances(sample, coef, spread, None), 1e38).astype(np.float32)
    ranks = np.unique(sizes, return_inverse=True)[1]
    if len(np.unique(ranks[trusted] % _FOLDS)) < 3:
        ranks = np.argsort(np.argsort(~trusted, kind="stable"))
    distances = np.empty((sample.nobs, len(_SHRINKAGES)))
    loss = np.zeros(len(_SHRINKAGES))
    for fold in range(_FOLDS):
        rows = np.flatnonzero(ranks % _FOLDS == fold)
        training = trusted & (ranks % _FOLDS != fold)
        distances[rows], logdet = _held_out(sample, training, rows, coef, spread)
        # Capped, so that a wild row among the trusted ones does not choose the amount.
        capped = np.minimum(distances[rows[trusted[rows]]], 1e4 * sample.n_variables)
        loss += (capped + logdet).sum(axis=0)
    return distances[:, loss.argmin()].copy()


def _held_out(
    sample: Sample, training: Mask, rows: Array, coef: Array, spread: Array
) -> tuple[Array, Array]:
    """Return the distances of `rows`, and the log determinant, at each shrinkage."""
    count, p = int(training.sum()), sample.n_variables
    coef = moments.regress(sample, training, coef)
    scale = np.maximum(np.sqrt(moments.variances(sample, training, coef, count)), 1e-3 * spread)
    if p <= count:
        values, axes = np.linalg.eigh(moments.scatter(sample, training, coef, scale, count))
    else:
        z = moments.residuals(sample, coef, scale * np.sqrt(count), training)
        values, left = np.linalg.eigh(z @ z.T)
        spanning = values > 1e-10 * p
        values, axes = (values[spanning], z.T @ (left[:, spanning] / np.sqrt(values[spanning])))
    shrunk = np.outer(np.maximum(values, 0), 1 - _SHRINKAGES) + _SHRINKAGES
    logdet = np.log(shrunk).sum(axis=0) + (p - len(values)) * np.log(_SHRINKAGES)

    held = np.clip(moments.residuals(sample, coef, scale, rows), -1e100, 1e100)
    squares = np.square(held @ axes)
    distances = squares @ (1 / shrunk)
    if len(values) < p:
        outside = np.einsum("ij,ij->i", held, held) - squares.sum(axis=1)
        distances += np.outer(np.maximum(outside, 0), 1 / _SHRINKAGES)
    design = sample.design[rows]
    leverage = ((design @ moments.gram_inverse(sample.design, training)[0]) * design).sum(axis=1)
    return distances / (1 + np.minimum(leverage, 1e150))[:, None], logdet
