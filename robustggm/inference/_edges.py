"""The one test of pairs. Every model feeds it its trusted moments and each row's influence.

With enough rows the estimates come from the unpenalized inverse. With fewer, a sparse fit is
de-sparsified by one step along the likelihood's gradient. See docs/mathematics.md.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from robustggm._alternation import alternate
from robustggm._typing import Array
from robustggm.data._dependence import Dependence
from robustggm.glasso._linalg import Precision, partial_correlations
from robustggm.inference._desparsified import (
    SparseFit,
    adaptive_fit,
    can_invert,
    is_correlated,
    step_variances,
)
from robustggm.inference._pairs import PairEstimates
from robustggm.inference._sandwich import design_effect, variance_ratios
from robustggm.inference._trusted import Influence, Trusted
from robustggm.moments._repair import repaired

_SINGULAR = 1e10  # a variance inflation beyond which an inverse is rounding
_EM_MAXITER = 300
_EM_TOL = 0.003  # of a standard error
_LEAST_SPARE_ROWS = 5  # beyond p; with 3 or fewer, an inverse Wishart has no variance


class Tested(NamedTuple):
    """The tests, and what refits and comparisons take from them.

    Attributes
    ----------
    pairs : PairEstimates
    influence : Influence
    model_worth : ndarray
        What `worth` would be if the rows were independent and Gaussian.
    worth : ndarray
        For each pair, the independent Gaussian rows that would tell as much.
    """

    pairs: PairEstimates
    influence: Influence
    model_worth: Array
    worth: Array


class _Unshrunk(NamedTuple):
    """Estimates of all pairs, with their variances for independent Gaussian rows."""

    precision: Array  # at which the influence is taken
    entries: Array
    variances: Array
    partial_corr: Array
    worth: Array
    fisher_df: Array  # 1 over the variance of Fisher's z


def estimate_pairs(trusted: Trusted, dependence: Dependence) -> Tested:
    """Estimate and test all pairs."""
    p = len(trusted.scale)
    dependence = dependence.take(trusted.regular)
    effect = design_effect(trusted, dependence)
    typical = float(np.median(trusted.worth)) / effect
    lam = float(np.sqrt(np.log(p) / typical))

    @cache
    def sparse() -> SparseFit:
        return adaptive_fit(trusted, lam)

    usable = typical * trusted.usable_share(lambda: sparse().precision.matrix)
    found = None
    if can_invert(usable, p):
        found = _by_inverse(trusted, trusted.covariance(np.eye(p)), effect)
    elif can_invert(usable, p, is_correlated(sparse().precision.matrix, typical)):
        found = _by_inverse(trusted, sparse().covariance, effect)
    inverted = found is not None
    found = found or _by_step(trusted, sparse(), trusted.worth / effect, lam)

    influence = trusted.influence(found.precision, inverted)
    ratios = variance_ratios(trusted, influence, dependence, effect)
    is_biased = trusted.is_regularized or not inverted
    j, k = np.triu_indices(p, 1)
    tested = np.where(trusted.testable, 1.0, np.nan)
    units = tested * trusted.scale[j] * trusted.scale[k]
    pairs = PairEstimates(
        estimate=found.entries / units,
        se=np.sqrt(found.variances * ratios) / units,
        partial_corr=np.clip(found.partial_corr, -1 + 1e-12, 1 - 1e-12) * tested,
        fisher_se=np.sqrt(ratios / found.fisher_df) * tested,
        lam=0.0 if inverted else lam,
        nobs=trusted.nobs,
        converged=inverted or sparse().converged,
        strained=is_biased and is_correlated(found.precision, typical),
    )
    return Tested(pairs, influence, found.worth * effect, found.worth / ratios)


def unshrunk_covariance(trusted: Trusted) -> Array:
    """Return the trusted rows' covariance, on the scale of correlations, under no graph.

    Where holes leave too few rows for that, one step undoes the pull of a sparse fit.
    """
    if not trusted.depends_on_fit:
        return trusted.start
    p = len(trusted.scale)
    typical = float(np.median(trusted.worth))
    sparse = adaptive_fit(trusted, float(np.sqrt(np.log(p) / typical)))
    usable = typical * trusted.usable_share(lambda: sparse.precision.matrix)
    if can_invert(usable, p, True) and (inverse := _invert(trusted, sparse.covariance)):
        return inverse.inverse
    fitted = sparse.precision.inverse
    cov = fitted + trusted.pair_gains() * (sparse.covariance - fitted)
    units = np.sqrt(np.outer(cov.diagonal(), cov.diagonal()))
    return repaired(cov / units)[0] * units


def _by_inverse(trusted: Trusted, start: Array, effect: float) -> _Unshrunk | None:
    """Return the inverse, whose bias and variance the Wishart law gives; None if it has none."""
    inverse = _invert(trusted, start)
    if inverse is None:
        return None
    theta = inverse.matrix
    p = len(theta)
    worth = trusted.worth_of_inverse(theta, inverse.inverse)
    if worth is None or worth.min() / effect < p + _LEAST_SPARE_ROWS:
        return None
    worth = worth / effect
    j, k = np.triu_indices(p, 1)
    partial_corr = partial_correlations(theta)[j, k]
    unbiasing = (worth - p - 1) / worth
    per_row = theta[j, j] * theta[k, k] + theta[j, k] ** 2
    per_row += trusted.rescaling_variance(theta[j, k], partial_corr)
    variances = unbiasing**2 * per_row / (worth - p + 3)
    entries = unbiasing * theta[j, k]
    return _Unshrunk(theta, entries, variances, partial_corr, worth, worth - p)


class _Inverted(NamedTuple):
    """An inverse, or None if there is none, and the covariance that it leads to."""

    precision: Precision | None
    next_covariance: Array
    is_settled: bool


def _invert(trusted: Trusted, start: Array) -> Precision | None:
    """Return the unpenalized estimate, by EM if there are holes; None if it is singular."""

    def invert(cov: Array) -> _Inverted:
        precision = Precision.from_covariance(cov)
        if precision is None or precision.matrix.diagonal().max() > _SINGULAR:
            return _Inverted(None, cov, True)
        if not trusted.depends_on_fit:
            return _Inverted(precision, cov, True)
        after = trusted.covariance(precision.matrix)
        columns = precision.matrix * precision.matrix.diagonal() ** -0.5
        move = np.abs(columns.T @ (after - cov) @ columns).max()  # of a partial correlation
        return _Inverted(precision, after, move < _EM_TOL / np.sqrt(trusted.nobs))

    last, _ = alternate(
        start, invert, lambda x: x.next_covariance, lambda x: x.is_settled, _EM_MAXITER
    )
    return last.precision if last.is_settled else None


def _by_step(trusted: Trusted, sparse: SparseFit, worth: Array, lam: float) -> _Unshrunk:
    """De-sparsify, as Janková and van de Geer do: Theta + (Theta - Theta S Theta)."""
    theta = sparse.precision.matrix
    j, k = np.triu_indices(len(theta), 1)
    observed = trusted.observed_precision(theta)
    step = trusted.pair_gains() * (theta - theta @ sparse.covariance @ theta)
    debiased = theta + step
    diagonal = np.maximum(debiased.diagonal(), theta.diagonal())
    partial_corr = -debiased[j, k] / np.sqrt(diagonal[j] * diagonal[k])
    rise = step.diagonal() * trusted.has_relative_terms
    variances = step_variances(theta, observed, rise, worth, lam)
    variances += trusted.rescaling_variance(theta[j, k], partial_corr) / worth
    return _Unshrunk(theta, debiased[j, k], variances, partial_corr, worth, worth)
