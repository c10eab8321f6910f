"""Estimates of all pairs that are free of shrinkage, with their variances for Gaussian rows.

With enough rows they come from the unpenalized inverse. With fewer, a sparse fit is
de-sparsified by one step along the likelihood's gradient. See docs/mathematics.md.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from robustggm._typing import Array
from robustggm.glasso._linalg import partial_correlations
from robustggm.inference._desparsified import SparseFit, adaptive_fit, can_invert, is_correlated
from robustggm.inference._estimate import Estimate
from robustggm.inference._missing import regular_inverse

LEAST_SPARE_ROWS = 5  # beyond p; with 3 or fewer, an inverse Wishart has no variance
_STEP_EXPONENT = 0.3  # empirical; see `_by_step`
_OVERFITTING = 2.0  # empirical; see `_by_step`
_ROWS_SPENT = 3  # empirical: Fisher's 2 for a correlation, and 1 for a typical neighbour


class Unshrunk(NamedTuple):
    """Estimates of the pairs j < k, with their variances for independent Gaussian rows.

    Attributes
    ----------
    precision : ndarray of shape (p, p)
        The matrix at which the influence is taken: the inverse, or the sparse fit.
    debiased : ndarray of shape (p, p)
        The same, after any step that undoes its shrinkage.
    entries, entry_variances : ndarray
        Of the precision matrix.
    partial_corr, fisher_variances : ndarray
        The partial correlations, and the variances of their Fisher's z.
    scale_variances : ndarray
        Of log G, where an entry is -G sinh z.
    effective_n : ndarray
    sparse : SparseFit or None
        None if the inverse was used.
    """

    precision: Array
    debiased: Array
    entries: Array
    entry_variances: Array
    partial_corr: Array
    fisher_variances: Array
    scale_variances: Array
    effective_n: Array
    sparse: SparseFit | None = None


def unshrunk_pairs(estimate: Estimate, design_effect: float) -> Unshrunk:
    """Estimate all pairs from rows of which `design_effect` tell as much as an independent one."""
    p = estimate.n_variables
    typical = float(np.median(estimate.effective_n)) / design_effect

    @cache
    def sparse() -> SparseFit:
        if estimate.missing is None:
            return adaptive_fit(estimate.covariance, typical)
        if estimate.missing.sparse and design_effect == 1:
            return estimate.missing.sparse
        return estimate.missing.sparse_fit(estimate.coef, typical)[0]

    usable = typical * estimate.influence.usable_share(lambda: sparse().precision.matrix)
    has_rows = can_invert(usable, p) or (
        can_invert(usable, p, correlated=True) and is_correlated(sparse().precision.matrix, typical)
    )
    by_inverse = _by_inverse(estimate, design_effect) if has_rows else None
    return by_inverse or _by_step(estimate, sparse(), estimate.effective_n / design_effect)


def _by_inverse(estimate: Estimate, design_effect: float) -> Unshrunk | None:
    """Return the inverse, whose bias and variance the Wishart law gives; None if it has none."""
    missing = estimate.missing
    inverse = None if missing and missing.sparse else regular_inverse(estimate.pairwise)
    if inverse is None:
        return None
    theta = inverse.matrix
    p = len(theta)
    rows = missing.effective_n_of_inverse(inverse) if missing else estimate.effective_n
    if rows is None or rows.min() / design_effect < p + LEAST_SPARE_ROWS:
        return None
    rows = rows / design_effect

    j, k = np.triu_indices(p, 1)
    partial_corr = partial_correlations(theta)[j, k]
    rescaling = _rescaling_variance(estimate, partial_corr)
    unbiasing = (rows - p - 1) / rows
    per_row = theta[j, j] * theta[k, k] + (1 + rescaling) * theta[j, k] ** 2
    return Unshrunk(
        precision=theta,
        debiased=theta,
        entries=unbiasing * theta[j, k],
        entry_variances=unbiasing**2 * per_row / (rows - p + 3),
        partial_corr=partial_corr,
        fisher_variances=1 / (rows - p),
        scale_variances=(1 + rescaling) / (rows - p),
        effective_n=rows,
    )


def _by_step(estimate: Estimate, sparse: SparseFit, rows: Array) -> Unshrunk:
    """De-sparsify, as Janková and van de Geer do: Theta + (Theta - Theta S Theta).

    Three rules come from simulation. Shrinkage makes the usual variance of an entry too large, the
    more so the more the step raises the diagonal. Fisher's z gets the square root of the factor
    that this implies for it, since the whole factor made small samples reject too often. And among
    correlated columns, strong edges get an allowance for overfitting.
    """
    theta = sparse.precision.matrix
    j, k = np.triu_indices(len(theta), 1)
    if estimate.missing is None:
        step = theta - theta @ estimate.pairwise @ theta
        observed = theta
    else:
        expected = estimate.missing.expect(theta, estimate.coef)
        gains = estimate.missing.gains
        step = gains * (theta - theta @ expected.covariance @ theta)
        # The mean precision of the observed cells, in the rows that have each pair.
        observed = gains * (theta - theta @ expected.of_missing @ theta)
    debiased = theta + step
    diagonal = np.maximum(debiased.diagonal(), theta.diagonal())
    np.fill_diagonal(debiased, diagonal)
    partial_corr = -debiased[j, k] / np.sqrt(diagonal[j] * diagonal[k])

    narrowed = observed.diagonal()
    if not estimate.has_unit_variances:  # whose influence terms see the shrinkage themselves
        narrowed = narrowed * np.clip(1 - step.diagonal() / narrowed, 0.5, 1) ** _STEP_EXPONENT
    variances_at_zero = narrowed[j] * narrowed[k] / rows
    shrinkage = narrowed[j] * narrowed[k] / (diagonal[j] * diagonal[k])
    overfitting = (_OVERFITTING * sparse.lam**2) ** 2 * is_correlated(theta, float(np.median(rows)))
    rescaling = _rescaling_variance(estimate, partial_corr)
    of_strength = observed[j, k] ** 2 / rows + theta[j, k] ** 2 * (overfitting + rescaling / rows)
    return Unshrunk(
        precision=theta,
        debiased=debiased,
        entries=debiased[j, k],
        entry_variances=variances_at_zero + of_strength,
        partial_corr=partial_corr,
        fisher_variances=np.sqrt(shrinkage) / np.maximum(rows - _ROWS_SPENT, 2),
        scale_variances=(1 + rescaling) / rows + overfitting,
        effective_n=rows,
        sparse=sparse,
    )


def _rescaling_variance(estimate: Estimate, partial_corr: Array) -> Array:
    """Return what an entry's relative variance per row gains if the variances are fixed at 1.

    It is 1 + r^2, which is exact for two variables.
    """
    return (1 + partial_corr**2) * estimate.has_unit_variances
