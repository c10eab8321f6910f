"""The `Estimate` of rows that are taken to be Gaussian, with or without missing values."""

import numpy as np

from robustggm._options import NoFitError
from robustggm._typing import Array, Mask
from robustggm.data._sample import Sample
from robustggm.data._survey import kish_share, relative_weights, weights_of
from robustggm.inference._desparsified import SparseFit
from robustggm.inference._estimate import Estimate
from robustggm.inference._gaussian_influence import GaussianInfluence
from robustggm.inference._losses import Losses
from robustggm.inference._missing import MissingValues, unshrunk_moments
from robustggm.moments import _complete as moments
from robustggm.moments._incomplete import observed_moments
from robustggm.moments._latent import LEAST_TOGETHER


def gaussian_estimate(
    sample: Sample, inliers: Mask, coef: Array, losses: Losses, sparse: SparseFit | None = None
) -> Estimate:
    """Return the moments of the inliers. `coef` supplies what they leave undetermined.

    A `sparse` fit of nearly the same table fills in the missing values, and spares a new one.
    """
    n = int(np.count_nonzero(inliers))
    p = sample.n_variables
    weights = relative_weights(sample, inliers)
    leverage, rank = moments.leverages(sample.design, weights)
    leverage *= weights
    residual_df = n - rank
    if residual_df < 2:
        raise NoFitError("The mean leaves no degrees of freedom. Use fewer covariates.")

    missing = None
    if sample.has_missing:
        coef, scale = observed_moments(sample, weights, coef)
        seen = (~np.isnan(sample.endog[inliers])).astype(float)
        missing = MissingValues(
            sample=sample,
            inliers=inliers,
            scale=scale,
            residual_df=residual_df,
            losses=losses,
            sparse=sparse,
            together=seen.T @ seen,
        )
        missing, (coef, covariance, _) = unshrunk_moments(missing, coef)
        effective_n = missing.effective_n
        testable = missing.together[np.triu_indices(p, 1)] >= min(LEAST_TOGETHER, n)
    else:
        coef = moments.regress(sample, weights, coef)
        scale, covariance = _correlations(sample, weights, coef, residual_df, losses.factor)
        effective_n = np.full(p * (p - 1) // 2, residual_df * kish_share(weights))
        testable = np.ones(len(effective_n), bool)

    return Estimate(
        inliers=inliers,
        coef=coef,
        design_moments=(sample.design.T * weights) @ sample.design / residual_df,
        scale=scale,
        covariance=covariance,
        pairwise=covariance,
        effective_n=effective_n,
        testable=testable,
        residual_df=residual_df,
        influence=GaussianInfluence(
            sample, inliers, coef, scale, covariance, leverage, residual_df, losses, missing
        ),
        missing=missing,
        likelihood_factor=residual_df / (n - moments.covariate_df(sample.design, inliers)),
        weights=weights_of(sample, inliers),
    )


def _correlations(
    sample: Sample, weights: Array, coef: Array, residual_df: int, factor: float
) -> tuple[Array, Array]:
    """Return the standard deviations and the correlations of complete rows."""
    first_rows = np.flatnonzero(weights)[:99]
    # In units of this size, no square overflows or vanishes.
    size = np.abs(moments.residuals(sample, coef, 1.0, first_rows)).max(axis=0)
    size[size == 0] = 1.0
    cov = moments.scatter(sample, weights, coef, size, residual_df)
    cov *= factor
    scale = np.sqrt(cov.diagonal()) * size
    rounding = (1e-14 * np.abs(coef).max(axis=0, initial=0)) ** 2
    moments.check_variances(sample, scale**2, rounding, int(np.count_nonzero(weights)))
    return scale, cov / np.sqrt(np.outer(cov.diagonal(), cov.diagonal()))
