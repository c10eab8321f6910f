"""Tests of whether each pair differs between independent groups, or waves of the same subjects.

Nothing is refitted. Each fit's errors are sums of its rows' influence terms, so two waves are
correlated through the subjects that are inliers in both. See docs/methods/comparing.md.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import chdtrc, fdtrc

from robustggm._typing import Array, Mask
from robustggm.inference._groups import Group, covariance_across, stretches
from robustggm.inference._pairs import PairEstimates

_MOST_CORRELATION = 0.999  # between waves, so that copies of one table still have a test
# Empirical. De-sparsified latent correlations of few rows have heavy tails, like those of Student's
# law on this share of the rows. By the normal law, equal networks of 30 and 300 rows differed in up
# to 30% of samples.
_DF_PER_LATENT_ROW = 0.5


def wald(estimates: Array, covariance: Array) -> Array:
    """Return for each column Wald's statistic of "all rows are equal".

    `estimates` has the shape (K, m), and `covariance` (m, K, K). The statistic has K - 1 degrees
    of freedom.
    """
    count = len(estimates)
    contrasts = np.eye(count)[1:] - np.eye(count)[0]
    differences = (contrasts @ estimates).T[:, :, None]
    inverse = np.linalg.pinv(contrasts @ covariance @ contrasts.T, hermitian=True)
    return np.maximum((differences * (inverse @ differences)).sum(axis=(1, 2)), 0)


def wald_pvalues(statistics: Array, count: int, df: float) -> Array:
    """Refer the statistics of `count` networks to the F law, or to chi-squared if df is inf."""
    if np.isinf(df):
        return chdtrc(count - 1, statistics)
    return fdtrc(count - 1, df, statistics / (count - 1))


def linearized(z: Array, se: Array) -> Array:
    """Return the partial correlations on the tangent to Fisher's z at their weighted mean.

    A de-sparsified latent correlation has its error added to the correlation itself. Fisher's z
    would stretch a large error, which in few rows makes false differences.
    """
    mean = np.tanh(np.average(z, axis=0, weights=se**-2))
    return np.tanh(z) / (1 - mean**2)


def degrees_of_freedom(pairs: Sequence[PairEstimates], is_heavy_tailed: Sequence[bool]) -> float:
    """Return the degrees of freedom of the pairs' tests; inf for the normal law.

    They are the least of any survey's, and Satterthwaite's for a typical pair with heavy tails.
    """
    variances = np.array([np.nanmedian(own.fisher_se) ** 2 for own in pairs])
    shares = variances / variances.sum()
    reciprocal = sum(
        share**2 / (_DF_PER_LATENT_ROW * own.nobs)
        for share, own, counts in zip(shares, pairs, is_heavy_tailed)
        if counts
    )
    return float(min(1 / reciprocal if reciprocal else np.inf, *(own.df for own in pairs)))


def sidak(pvalues: Array) -> float:
    """Return the p-value of the least of some p-values; NaN if none is known."""
    known = pvalues[~np.isnan(pvalues)]
    if len(known) == 0:
        return np.nan
    return float(-np.expm1(len(known) * np.log1p(-min(known.min(), 1 - 1e-16))))


def wave_correlations(waves: Sequence[Group], is_tested: Mask) -> Array:
    """Return for each pair j < k the correlations of its Fisher's z across the waves."""
    count = len(waves)
    p = len(waves[0].order)
    j, k = np.triu_indices(p, 1)
    influences = [wave.covariance.influence for wave in waves]
    n_rows = max(wave.estimate.nobs for wave in waves)
    covariance = np.concatenate(
        [
            covariance_across(waves, [wave.on_fisher_z(j[pairs], k[pairs]) for wave in waves])
            for pairs in stretches(influences, n_rows, p, len(j))
        ]
    )
    sd = np.sqrt(np.maximum(covariance.diagonal(axis1=1, axis2=2), 1e-150))
    corr = covariance / (sd[:, :, None] * sd[:, None, :])
    corr[~is_tested] = 0.0

    # A pair's own correlation is too noisy to trust when it is high.
    typical = np.minimum(corr[is_tested].mean(axis=0), _MOST_CORRELATION)
    corr = np.minimum(corr, typical)
    corr[:, range(count), range(count)] = 1.0
    least = np.linalg.eigvalsh(corr)[:, :1, None]
    return corr + np.maximum(1 - _MOST_CORRELATION - least, 0) * np.eye(count)
