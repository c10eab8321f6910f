"""The de-sparsified graphical lasso: an estimate and a standard error for every pair.

The matrix that is de-sparsified comes from two solves. The second lifts the penalty
from robustggm.storage._schema import stored
from edges that the first found strong. A single solve shrinks those edges, which
makes the intervals of edges too low and those of non-edges too wide.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from robustggm._typing import Array, Mask
from robustggm.data._sample import Sample
from robustggm.glasso._optimality import kkt_residual
from robustggm.glasso._penalty import Penalty
from robustggm.glasso._solve import solve
from robustggm.moments import _complete as moments
from robustggm.solvers._starts import anchor_on
from robustggm.storage._schema import stored

_LEAST_WEIGHT = 0.05  # of the penalty stays on any edge, so that a solution exists
_TOL = 1e-4


@stored("PairEstimates")
@dataclass(frozen=True, eq=False)
class PairEstimates:
    """Estimates for the pairs j < k, in the order of `np.triu_indices`.

    Attributes
    ----------
    estimate, se : ndarray
        Precision entries and their standard errors, in the data's units.
    partial_corr : ndarray
    lam : float
        The penalty of the underlying fit, on the correlation scale.
    nobs : int
        The rows used.
    df : float
        What they are worth, after the mean's design and the screening for outliers.
    converged : bool
    """

    estimate: Array
    se: Array
    partial_corr: Array
    lam: float
    nobs: int
    df: float
    converged: bool

    @property
    def z(self) -> Array:
        """The test statistics."""
        return self.estimate / self.se

    @property
    def pvalues(self) -> Array:
        """Two-sided normal p-values."""
        return 2 * ndtr(-np.abs(self.z))

    def adjusted(self, alpha: float, method: str) -> tuple[Mask, Array]:
        """Return the rejections and the adjusted p-values of all pairs together."""
        from statsmodels.stats import multitest  # slow to import

        try:
            multitest.multipletests([0.5, 0.5], alpha, method)
        except (ValueError, AttributeError):
            raise ValueError(
                f"method={method!r} is not accepted; use 'fdr_bh', 'fdr_by', 'holm', "
                "'bonferroni', or another method of statsmodels' multipletests."
            ) from None
        with np.errstate(divide="ignore"):
            reject, adjusted, *_ = multitest.multipletests(self.pvalues, alpha, method)
        return reject, adjusted

    def interval(self, alpha: float) -> tuple[Array, Array]:
        """Return the confidence limits of the precision entries."""
        margin = -ndtri(alpha / 2) * self.se
        return self.estimate - margin, self.estimate + margin

    def partial_corr_interval(self, alpha: float) -> tuple[Array, Array]:
        """Return the confidence limits of the partial correlations, by Fisher's z."""
        centre, margin = np.arctanh(self.partial_corr), -ndtri(alpha / 2) / np.sqrt(self.df)
        return np.tanh(centre - margin), np.tanh(centre + margin)


def desparsify(sample: Sample, efficiency: float = 1.0) -> PairEstimates:
    """Estimate all pairs from Gaussian rows, each worth `efficiency` of an unscreened one."""
    n, p = sample.endog.shape
    everyone = np.ones(n, bool)
    anchor = anchor_on(sample, everyone)
    df = n - moments.gram_inverse(sample.design, everyone)[1]
    scale = anchor.spread * np.sqrt(n / df)
    corr = moments.scatter(sample, everyone, anchor.coef, scale, df)
    lam = float(np.sqrt(np.log(p) / df))
    first = solve(corr, Penalty.of(lam, p), _TOL)
    unit = first.matrix.diagonal() ** -0.5
    strength = np.abs(first.matrix) * np.outer(unit, unit)
    penalty = Penalty.of(np.maximum(lam - strength, _LEAST_WEIGHT * lam), p)
    fit = solve(corr, penalty, _TOL, first)
    theta = fit.matrix
    debiased = 2 * theta - theta @ corr @ theta

    j, k = np.triu_indices(p, 1)
    estimate, units = debiased[j, k], scale[j] * scale[k]
    se = np.sqrt((theta[j, j] * theta[k, k] + theta[j, k] ** 2) / (df * efficiency))
    diagonal = np.maximum(debiased.diagonal(), theta.diagonal())
    partial_corr = np.clip(-estimate / np.sqrt(diagonal[j] * diagonal[k]), -1 + 1e-12, 1 - 1e-12)
    converged = kkt_residual(corr, penalty, fit) <= _TOL
    return PairEstimates(
        estimate / units, se / units, partial_corr, lam, n, df * efficiency, converged
    )
