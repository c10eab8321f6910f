"""An estimate and a standard error for every pair, and the tests that follow from them."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from robustggm._typing import Array, Mask
from robustggm.storage._schema import stored


@stored("PairEstimates")
@dataclass(frozen=True, eq=False)
class PairEstimates:
    """Estimates for the pairs j < k, in the order of `np.triu_indices`; NaN without a test.

    Attributes
    ----------
    estimate, se : ndarray
        Precision entries and their standard errors, in the data's units.
    partial_corr, fisher_se : ndarray
        Partial correlations, and the standard errors of their inverse hyperbolic tangents.
    lam : float
        The penalty of the fit that was de-sparsified; 0 for the unpenalized inverse.
    nobs : int
        The rows used.
    converged : bool
    strained : bool
        Whether the columns are too nearly dependent for these rows to calibrate the tests.
    """

    estimate: Array
    se: Array
    partial_corr: Array
    fisher_se: Array
    lam: float
    nobs: int
    converged: bool = True
    strained: bool = False

    @property
    def z(self) -> Array:
        """The test statistics."""
        return self.estimate / self.se

    @property
    def pvalues(self) -> Array:
        """Two-sided normal p-values."""
        return 2 * ndtr(-np.abs(self.z))

    def interval(self, alpha: float) -> tuple[Array, Array]:
        """Return the confidence limits of the precision entries."""
        margin = -ndtri(alpha / 2) * self.se
        return self.estimate - margin, self.estimate + margin

    def partial_corr_interval(self, alpha: float) -> tuple[Array, Array]:
        """Return the confidence limits of the partial correlations, by Fisher's z."""
        centre = np.arctanh(self.partial_corr)
        margin = -ndtri(alpha / 2) * self.fisher_se
        return np.tanh(centre - margin), np.tanh(centre + margin)


def adjust(pvalues: Array, alpha: float, method: str) -> tuple[Mask, Array]:
    """Return the rejections and the adjusted p-values, among the pairs that have a test."""
    from statsmodels.stats import multitest  # slow to import

    try:
        multitest.multipletests([0.5, 0.5], alpha, method)
    except (ValueError, AttributeError):
        raise ValueError(
            f"method={method!r} is not accepted; use 'fdr_bh', 'fdr_by', 'holm', "
            "'bonferroni', or another method of statsmodels' multipletests."
        ) from None
    tested = ~np.isnan(pvalues)
    reject = np.zeros(len(pvalues), bool)
    adjusted = np.full(len(pvalues), np.nan)
    if tested.any():
        with np.errstate(divide="ignore"):
            found = multitest.multipletests(pvalues[tested], alpha, method)
        reject[tested], adjusted[tested] = found[:2]
    return reject, adjusted
