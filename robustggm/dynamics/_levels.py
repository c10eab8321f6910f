"""The subjects' own levels, and the part of their means that comes from within subjects.

A mean of a few occasions carries their noise, whose covariance is that of the process within
subjects. Left in, it would make edges between subjects out of edges within them.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import eigh

from robustggm._typing import Array
from robustggm.data._sample import Sample
from robustggm.data._timeline import Timeline
from robustggm.dynamics import _process as process
from robustggm.dynamics._pairs import Pairs
from robustggm.dynamics._series import sample_of
from robustggm.dynamics._temporal import Regression
from robustggm.estimators._fit import Fit
from robustggm.estimators._trimmed import Trimming
from robustggm.inference._estimate import Estimate
from robustggm.moments import _complete as moments
from robustggm.screening._screen import Screen
from robustggm.storage._schema import stored

_FOLDS = 8  # of the jackknife; its variances are averaged over all pairs, so few are enough


def subject_means(pairs: Pairs) -> Sample:
    """Return each subject's mean of its inliers, with the design of its stable covariates.

    The effects of changing covariates, as seen within subjects, are taken out first. A variable
    that a subject never gave has no mean.
    """
    series = pairs.series
    timeline = series.timeline
    inliers = ~pairs.outliers
    values = pairs.filled + pairs.levels
    changing = series.sample.design[:, ~series.is_stable_covariate]
    if changing.size:
        within = Sample(pairs.filled, series.covariates, ())
        effects = moments.regress(within, inliers)[1:]
        values = values - (changing - changing.mean(axis=0)) @ effects
    means = timeline.subject_means(values, inliers)
    means[np.isnan(timeline.subject_means(series.sample.endog, inliers))] = np.nan
    first_rows = np.searchsorted(timeline.subjects, np.arange(timeline.n_subjects))
    design = series.sample.design[np.ix_(first_rows, series.is_stable_covariate)]
    return sample_of(means, design, series.sample)


def noise_in_means(regression: Regression, occasions: Timeline) -> tuple[Array, float]:
    """Return the covariance of the noise in the means of these occasions, and its relative error.

    A mean of m occasions has the noise (1 / m^2) sum_st Gamma_(s - t), which is averaged over the
    subjects. The error is the jackknife's variance of an entry over the product of its diagonals.
    """
    sizes = occasions.sizes()
    weights = np.where(sizes > 0, 1 / np.maximum(sizes, 1) ** 2, 0) / np.count_nonzero(sizes)
    at_once = float(weights @ sizes)
    apart = occasions.weights_by_distance(weights, process.LONGEST_MEMORY)

    def noise(slopes: Array, innovations: Array) -> Array:
        if slopes.size == 0:
            return at_once * innovations
        slopes = process.stabilized(slopes)
        transition = process.companion(slopes)
        state = process.state_covariance(slopes, innovations)
        carried = process.power_series(transition, apart) @ transition @ state
        return (at_once * state + carried + carried.T)[: len(slopes), : len(slopes)]

    estimate = noise(*regression.corrected[:2])
    replicates = [noise(*_without_fold(regression, fold)) for fold in range(_FOLDS)]
    variances = (_FOLDS - 1) * np.var(replicates, axis=0)
    relative = variances / np.outer(estimate.diagonal(), estimate.diagonal())
    error = float(relative[np.triu_indices(len(estimate), 1)].mean())
    return estimate * np.outer(regression.scale, regression.scale), error


def _without_fold(regression: Regression, fold: int) -> tuple[Array, Array]:
    """Return the corrected slopes and covariance of the subjects outside one fold."""
    pairs = regression.pairs
    sample = pairs.completed
    stays = np.unique(pairs.timeline.subjects, return_inverse=True)[1] % _FOLDS != fold
    coef = moments.regress(sample, stays)
    divisor = regression.residual_df * stays.mean()
    covariance = moments.scatter(sample, stays, coef, regression.scale, divisor)
    slopes = coef[pairs.lag_columns].T / regression.units
    if regression.centring is None:
        return slopes, covariance
    return regression.centring.correct(slopes, covariance, rough=True)[:2]


@stored("Denoising")
@dataclass(frozen=True, eq=False, kw_only=True)
class Denoising(Trimming):
    """The trimmed estimator for rows that are measured with an error of known covariance.

    Attributes
    ----------
    noise : ndarray of shape (p, p)
        That covariance, in the data's units.
    noise_error : float
        The variance with which an entry of it was estimated, over the product of its diagonals.
    screens : bool
        Whether rows are tested.
    """

    noise: Array
    noise_error: float
    screens: bool

    def screen(self, sample: Sample, fit: Fit) -> Screen | None:
        """Test the rows as they were measured."""
        return super().screen(sample, fit) if self.screens else None

    def estimate(self, sample: Sample, fit: Fit, screen: Screen | None) -> Estimate:
        """Take the noise off the inliers' covariance, and lower their effective number.

        With T the covariance of the rows and Theta the inverse of T less the noise, an entry of
        Theta has the variance A_jj A_kk / n, where A = Theta T Theta takes the place of Theta.
        """
        measured = super().estimate(sample, fit, screen)
        total = measured.covariance
        noise = self.noise / np.outer(measured.scale, measured.scale)
        noise = _bounded_noise(noise, total, measured.residual_df)
        covariance = total - noise
        precision = np.linalg.pinv(covariance, hermitian=True)
        inflation = np.diag(precision @ total @ precision) / precision.diagonal()
        of_noise = inflation - 1
        j, k = np.triu_indices(len(total), 1)
        variances = inflation[j] * inflation[k] / measured.effective_n
        variances += self.noise_error * of_noise[j] * of_noise[k]
        return replace(
            measured, covariance=covariance, pairwise=covariance, effective_n=1 / variances
        )


def _bounded_noise(noise: Array, total: Array, residual_df: int) -> Array:
    """Lower the noise in any direction in which it would leave too little of the variance.

    The share that is left has a standard error of about sqrt(2 / n), so no less is believed.
    """
    ridged = total + 1e-8 * np.eye(len(total))
    shares, directions = eigh(noise, ridged)
    most = max(1 - np.sqrt(2 / residual_df), 0.0)
    root = total @ directions * np.sqrt(np.clip(shares, 0, most))
    return root @ root.T
