"""Each row's distance from the inliers other than itself and its copies.

Their correlation matrix is shrunk towards the identity by the amount that predicts them best.
That takes one eigendecomposition at any p, whatever the user's penalty.
"""

from typing import NamedTuple

import numpy as np

from robustggm._progress import tick
from robustggm._typing import Array, Mask
from robustggm.data._sample import Sample
from robustggm.glasso._linalg import Precision
from robustggm.moments import _complete as moments
from robustggm.moments._incomplete import (
    Expected,
    complete,
    e_step,
    observed_moments,
    on_one_scale,
    well_observed,
)
from robustggm.moments._order import spaced_rows
from robustggm.screening._point_masses import copy_labels
from robustggm.screening._tied import normal_scores, tied_columns

_SHRINKAGES = np.array([1e-6, 1e-4, 1e-3, 0.01, 0.03, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 1.0])
_ROWS_FOR_SHRINKAGE = 1000
MOST_COPIES = 8  # more are honest ties, which may vouch for each other
_FIRST_EM_STEPS = 3  # later passes start from the last one's matrix, and take one
_LEAST_HIDDEN = 0.1  # of a tied column's variance, so that its commonest value is no point mass

_WIDENING = 1.0  # at 0, too many good rows are flagged where p is near n or beyond


class _Filled(NamedTuple):
    """Filled rows, their scale, and the covariance that missing values and ties hide."""

    sample: Sample
    scale: Array
    hidden: Array | None


class _Pull(NamedTuple):
    """How each row bears on the fit that it is measured by.

    Attributes
    ----------
    copies : ndarray
        How often the row is among the inliers; 0 if it is not.
    on_covariance : ndarray
        Removing it takes this multiple of r r' from the covariance.
    variance : ndarray
        Of its residual, beside that of an error, once the row is left out of the mean.
    testable : ndarray of bool
        False where only the row itself can predict its mean.
    """

    copies: Array
    on_covariance: Array
    variance: Array
    testable: Mask


class Judge:
    """Scores the rows of one sample, again and again as the inliers change.

    It keeps the `coef`, the `filled` rows and the `shrinkage` of its last pass.
    """

    def __init__(self, sample: Sample, coef: Array) -> None:
        self.labels = copy_labels(sample.endog)
        self.coef = coef.copy()
        self.representative = first_copies(self.labels, sample.nobs)
        if sample.has_missing:
            self.representative &= well_observed(np.count_nonzero(~np.isnan(sample.endog), axis=1))
        self.tied = tied_columns(sample.endog)
        if self.tied.any():
            values = sample.endog.copy()
            for j in np.flatnonzero(self.tied):
                values[:, j] = normal_scores(values[:, j])
            sample = Sample(values, sample.design, sample.names, sample.has_missing)
            self.coef[:, self.tied] = 0.0
        self.sample = sample
        self.n_variables = sample.n_variables
        self._em_precision: Array | None = None

    def scores(self, inliers: Mask, earlier: Array) -> Array:
        """Return the cube roots of the distances; NaN for a row that only it can predict."""
        tick()
        sample = self.sample
        leverage, rank = moments.leverages(sample.design, inliers)
        residual_df = max(int(np.count_nonzero(inliers)) - rank, 2)
        pull = self._pull(inliers, leverage, residual_df)
        filled = self._filled(inliers, residual_df)
        values, axes = _spectrum(filled, inliers, self.coef, residual_df)

        probe = np.flatnonzero(inliers & pull.testable)
        probe = probe[spaced_rows(len(probe), _ROWS_FOR_SHRINKAGE)]
        rows = moments.residuals(filled.sample, self.coef, filled.scale, probe)
        shrinkage = _best_shrinkage(rows, values, axes, _Pull(*(part[probe] for part in pull)))
        self.filled = filled
        self.shrinkage = shrinkage

        forms = self._forms(values, axes, shrinkage, filled.scale)
        distances = _without_own_row(forms, pull, shrinkage, residual_df)
        if sample.has_missing:
            observed = np.count_nonzero(~np.isnan(sample.endog), axis=1)
            distances = on_one_scale(np.minimum(distances, 1e300), observed, sample.n_variables)
        scores = np.where(pull.testable, np.cbrt(np.nan_to_num(distances, nan=1e300)), np.nan)
        if rank < sample.design.shape[1]:  # a level that has lost all its rows keeps their verdicts
            lost = _beyond_span(sample.design, inliers) & np.isfinite(earlier)
            scores = np.where(lost, earlier, scores)
        return scores

    def _pull(self, inliers: Mask, leverage: Array, residual_df: int) -> _Pull:
        copies = inliers.astype(float)
        if self.labels is not None and not self.sample.has_covariates:
            copies = np.bincount(self.labels, inliers)[self.labels]
            most = min(MOST_COPIES, np.count_nonzero(inliers) / 4)
            copies = np.where(copies > most, inliers, copies)
        # Leaving a row out of the mean divides its residual by this.
        unexplained = 1 - copies * np.minimum(leverage, 1e150)
        testable = unexplained > 1e-6
        unexplained[~testable] = 1.0
        variance = unexplained * (unexplained + leverage)
        return _Pull(copies, copies / unexplained / residual_df, variance, testable)

    def _filled(self, inliers: Mask, residual_df: int) -> _Filled:
        """Refit the mean and the scale, and fill any missing values."""
        sample = self.sample
        if sample.has_missing:
            self.coef, scale = observed_moments(sample, inliers, self.coef, check=False)
        else:
            self.coef = moments.regress(sample, inliers, self.coef)
            scale = np.sqrt(moments.variances(sample, inliers, self.coef, residual_df))
        # The scores of a tied column lack part of the latent variance, which is 1.
        lacking = np.maximum(1 - np.minimum(scale, 1) ** 2, _LEAST_HIDDEN) * self.tied
        scale = np.maximum(np.hypot(scale, np.sqrt(lacking)), 1e-150)
        by_ties = (np.sqrt(lacking) / scale) ** 2
        if not sample.has_missing:
            return _Filled(sample, scale, np.diag(by_ties) if self.tied.any() else None)
        expected = self._ridged_em(inliers, scale, by_ties, residual_df)
        values = expected.completed.rows * scale + sample.design @ self.coef
        filled = Sample(values, sample.design, sample.names)
        return _Filled(filled, scale, expected.of_missing + np.diag(by_ties))

    def _ridged_em(self, inliers: Mask, scale: Array, by_ties: Array, residual_df: int) -> Expected:
        """Take a few steps of EM under a ridge, for the covariance alone."""
        p = self.sample.n_variables
        ridge = min(0.5, p / residual_df)
        steps = _FIRST_EM_STEPS if self._em_precision is None else 1
        precision = np.eye(p) if self._em_precision is None else self._em_precision
        for _ in range(steps):
            expected = e_step(self.sample, self.coef, scale, precision, inliers, residual_df)
            cov = expected.scatter + np.diag(by_ties)
            ridged = (1 - ridge) * cov + ridge * np.eye(p)
            inverted = Precision.from_covariance(ridged)  # None only if rounding hides the ridge
            precision = inverted.matrix if inverted else np.linalg.inv(ridged)
        self._em_precision = precision
        return expected

    def _forms(self, values: Array, axes: Array, shrinkage: float, scale: Array) -> Array:
        """Return each row's quadratic form in the inverse of the shrunken correlations."""
        sample = self.sample
        if len(values) < sample.n_variables:
            rows = np.clip(moments.residuals(sample, self.coef, scale), -1e100, 1e100)
            return _wide_forms(rows, values, axes, np.array([shrinkage]))[:, 0]
        precision = (axes / ((1 - shrinkage) * values + shrinkage)) @ axes.T
        if sample.has_missing:
            return complete(moments.residuals(sample, self.coef, scale), precision).distances
        return moments.distances(sample, self.coef, scale, precision)


def _without_own_row(forms: Array, pull: _Pull, shrinkage: float, residual_df: int) -> Array:
    """Return each row's squared distance under the mean and covariance of the other rows.

    Removing a row is a change of rank one, so by Sherman and Morrison d becomes
    d / (1 - a d), with a its weight in the shrunken matrix.
    """
    with np.errstate(over="ignore", invalid="ignore"):
        remainder = np.maximum(1 - (1 - shrinkage) * pull.on_covariance * forms, 1e-6)
        distances = forms / np.where(pull.copies > 0, remainder, 1.0) / pull.variance
        # An inlier has also widened the variances that the matrix is shrunk towards. By the
        # fourth moment of a normal, that takes 3 / df of its distance; rescaling gives 1 / df back.
        widening = _WIDENING * pull.copies * (3 * shrinkage - 1) / max(residual_df, 10)
        return distances * (1 + widening)


def first_copies(labels: Array | None, n: int) -> Mask:
    """Mark the first few of each set of identical rows."""
    marked = np.ones(n, bool)
    if labels is not None:
        order = np.argsort(labels, kind="stable")
        place_in_set = np.arange(n) - np.searchsorted(labels[order], labels[order])
        marked[order] = place_in_set < MOST_COPIES
    return marked


def _beyond_span(design: Array, inliers: Mask) -> Mask:
    """Mark the rows whose covariates are no combination of the inliers'."""
    projector = moments.gram_inverse(design, inliers)[0] @ moments.cross_products(design, inliers)
    missed = np.abs(design @ projector - design)
    return np.asarray((missed > 1e-6 * np.abs(design).max(axis=0)).any(axis=1))


def _spectrum(filled: _Filled, inliers: Mask, coef: Array, residual_df: int) -> tuple[Array, Array]:
    """Return the correlation matrix's eigenvalues and axes; if wide, those that it spans."""
    sample, scale, hidden = filled
    if sample.n_variables <= np.count_nonzero(inliers) or hidden is not None:
        cov = moments.scatter(sample, inliers, coef, scale, residual_df)
        values, axes = np.linalg.eigh(cov if hidden is None else cov + hidden)
        return np.maximum(values, 0), axes
    z = moments.residuals(sample, coef, scale * np.sqrt(residual_df), inliers)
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


def _best_shrinkage(rows: Array, values: Array, axes: Array, pull: _Pull) -> float:
    """Minimize the leave-one-out deviance, which Sherman and Morrison give in closed form."""
    p = len(axes)
    forms = _wide_forms(rows, values, axes, _SHRINKAGES)
    remainder = np.maximum(1 - (1 - _SHRINKAGES) * pull.on_covariance[:, None] * forms, 1e-12)
    logdet = np.log(np.outer(values, 1 - _SHRINKAGES) + _SHRINKAGES).sum(axis=0)
    logdet += (p - len(values)) * np.log(_SHRINKAGES)
    # Capped, so that a wild row among the inliers does not choose the amount.
    distances = np.minimum(forms / pull.variance[:, None] / remainder, 1e4 * p)
    deviances = (distances + np.log(remainder) + logdet).sum(axis=0)
    return float(_SHRINKAGES[deviances.argmin()])
