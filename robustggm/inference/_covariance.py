"""The one covariance behind every test, built from the influence terms of an `Estimate`.

A precision entry is written -G sinh z, where z is Fisher's z of the partial correlation and
G = sqrt(Theta_jj Theta_kk) / cosh z. For Gaussian rows, the estimates of z and log G are
uncorrelated, and their variances do not depend on the truth. Tests are made on that scale.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from robustggm._resources import require_memory
from robustggm._typing import Array
from robustggm.data._dependence import Dependence
from robustggm.inference._coefficients import Coefficients, whitening
from robustggm.inference._desparsified import is_correlated
from robustggm.inference._estimate import Estimate, PairInfluence
from robustggm.inference._missing import regular_inverse
from robustggm.inference._pairs import PairEstimates
from robustggm.inference._sandwich import (
    MOST_COLUMNS,
    design_effect,
    rough_efficiency,
    variance_ratios,
)
from robustggm.inference._unshrunk import LEAST_SPARE_ROWS, Unshrunk, unshrunk_pairs


class Covariance:
    """The sampling covariance of pairs and coefficients. Each part is computed on first use.

    `dependence` is given for all rows of the sample, and kept for the inliers.
    """

    def __init__(self, estimate: Estimate, dependence: Dependence) -> None:
        self.estimate = estimate
        self.dependence = dependence.take(estimate.inliers)

    @cached_property
    def design_effect(self) -> float:
        """The number of rows that tell as much as one independent row."""
        return design_effect(self.estimate, self.dependence)

    @cached_property
    def unshrunk(self) -> Unshrunk:
        """The estimates of all pairs, with their variances for Gaussian rows."""
        return unshrunk_pairs(self.estimate, self.design_effect)

    @cached_property
    def influence(self) -> PairInfluence:
        """Each inlier's influence on those estimates."""
        return self.influence_at(self.unshrunk.precision, self.unshrunk.sparse is None)

    def influence_at(self, precision: Array, inverted: bool) -> PairInfluence:
        """Return the influence near any matrix. A survey's is the customary linearization."""
        return self.estimate.influence.at(precision, inverted and not self.dependence.is_survey)

    @cached_property
    def ratios(self) -> Array:
        """By pair, its variance over that for Gaussian rows with the same design effect."""
        return variance_ratios(self.estimate, self.influence, self.dependence, self.design_effect)

    @property
    def has_rough_efficiency(self) -> bool:
        """Whether `efficiency` does without the tests of pairs.

        With many variables they would cost more than a refinement. And a matrix that had to be
        regularized makes the full partial correlations far noisier than those of a sparse graph.
        """
        return self.estimate.n_variables > MOST_COLUMNS or self.estimate.is_regularized

    @property
    def efficiency(self) -> float:
        """The share of its nominal effective sample size that a typical pair turns out to have."""
        if self.has_rough_efficiency:
            return rough_efficiency(self.estimate, self.dependence)
        shares = self.unshrunk.effective_n / self.ratios / self.estimate.effective_n
        testable = self.estimate.testable
        of_inverse = float(np.median(shares[testable])) if testable.any() else 1.0
        if self.estimate.rounding is None:
            return of_inverse
        # Rounding errors add up with each variable that is held fixed. A sparse graph holds more of
        # them fixed than a marginal correlation does, and fewer than the inverse.
        return float(np.sqrt(of_inverse * rough_efficiency(self.estimate, self.dependence)))

    @cached_property
    def pairs(self) -> PairEstimates:
        """The estimate and the standard errors of every pair."""
        estimate = self.estimate
        found = self.unshrunk
        j, k = np.triu_indices(estimate.n_variables, 1)
        tested = np.where(estimate.testable, 1.0, np.nan)
        units = tested * estimate.scale[j] * estimate.scale[k]
        is_biased = estimate.is_regularized or found.sparse is not None
        typical = float(np.median(estimate.effective_n)) / self.design_effect
        return PairEstimates(
            estimate=found.entries / units,
            se=np.sqrt(found.entry_variances * self.ratios) / units,
            partial_corr=np.clip(found.partial_corr, -1 + 1e-12, 1 - 1e-12) * tested,
            fisher_se=np.sqrt(found.fisher_variances * self.ratios) * tested,
            lam=found.sparse.lam if found.sparse else 0.0,
            nobs=estimate.nobs,
            converged=found.sparse is None or found.sparse.converged,
            strained=is_biased and is_correlated(found.precision, typical),
            scale_se=np.sqrt(found.scale_variances * self.ratios) * tested,
            design_effect=self.design_effect,
            df=self.dependence.df,
        )

    def correlation(self, j: Array, k: Array) -> Array:
        """Return the correlations of the estimates of z for m pairs, and then of their log G.

        The sandwich estimate from G independent units is singular if they are fewer than the M
        pairs, and noisy well before. It therefore gets the weight G / (G + M), and the rest goes
        to the correlations for Gaussian rows.
        """
        m = len(j)
        correlation = _without_own_z(gaussian_correlation(self.unshrunk.precision, j, k))
        if self.dependence.cov_type == "nonrobust" and not self.influence.pairs_differ:
            return correlation
        what = f"The covariance of {m} pairs from {self.estimate.nobs} rows"
        require_memory(64 * m * self.estimate.nobs, what, "Give fewer pairs.")
        variables, places = np.unique(np.r_[j, k], return_inverse=True)
        on_diagonal = self.influence.on_diagonal(variables)
        on_scales = on_diagonal[:, places[:m]] + on_diagonal[:, places[m:]]
        sums = self.dependence.sums(np.hstack([self.influence.on_pairs(j, k), on_scales]))
        units = min(self.dependence.n_units or self.estimate.nobs, self.dependence.df)
        weight = units / (units + len(self.estimate.effective_n))
        mixed = weight * _without_own_z(sums.T @ sums) + (1 - weight) * correlation
        return _normalized(mixed)

    def moves(self, j: Array, k: Array) -> Array:
        """Return about how far each inlier moves Fisher's z of some pairs."""
        p = self.estimate.n_variables
        rows = np.zeros((p, p))
        rows[np.triu_indices(p, 1)] = self.unshrunk.effective_n * self.design_effect
        spent = 0 if self.unshrunk.sparse else p
        return self.influence.on_pairs(j, k) / np.sqrt(rows[j, k] - spent)

    def coefficients(self) -> Iterator[Coefficients]:
        """Yield each variable's coefficients of the mean, with their covariance."""
        for coef, influence in zip(self.estimate.coef.T, self.estimate.influence.on_coefficients()):
            yield Coefficients(coef, influence, self.dependence)

    def direct_effects(self) -> Iterator[tuple[Coefficients, Array]]:
        """Yield each variable's coefficients in its regression on all covariates and variables.

        They are B Theta_j / Theta_jj. With them comes the matrix that would be their covariance
        in a sample of one Gaussian row, by which they become partial correlations.
        """
        estimate = self.estimate
        inverse = regular_inverse(estimate.pairwise)
        has_rows = estimate.effective_n.min() >= estimate.n_variables + LEAST_SPARE_ROWS
        if inverse is not None and has_rows and not (estimate.missing and estimate.missing.sparse):
            precision = debiased = inverse.matrix
            influences = estimate.influence.on_direct_effects(precision, inverted=True)
        else:
            precision, debiased = self.unshrunk.precision, self.unshrunk.debiased
            influences = estimate.influence.on_direct_effects(precision, inverted=False)

        coef = estimate.coef / estimate.scale
        effects = coef @ debiased / debiased.diagonal() * estimate.scale
        slopes = coef @ precision
        whitener = whitening(estimate.design_moments)
        given_all = whitener @ whitener.T + slopes @ coef.T
        for j, influence in enumerate(influences):
            given_others = given_all - np.outer(slopes[:, j], slopes[:, j]) / precision[j, j]
            error_variance = estimate.scale[j] ** 2 / debiased[j, j]
            coefficients = Coefficients(effects[:, j], influence, self.dependence)
            yield coefficients, error_variance * given_others


def gaussian_correlation(precision: Array, j: Array, k: Array) -> Array:
    """Return the correlations of m pairs' z, and then of their log(Theta_jj Theta_kk).

    With C the precision matrix scaled to a unit diagonal, its entries ab and cd are estimated
    with the covariance C_ac C_bd + C_ad C_bc, as those of a Wishart matrix are.
    """
    m = len(j)
    unit = precision.diagonal() ** -0.5
    c = precision * np.outer(unit, unit)
    variables, places = np.unique(np.r_[j, k], return_inverse=True)
    a, b = np.r_[j, variables], np.r_[k, variables]
    of_entries = c[np.ix_(a, a)] * c[np.ix_(b, b)] + c[np.ix_(a, b)] * c[np.ix_(b, a)]

    # A partial correlation moves by -dC_jk + C_jk (dC_jj + dC_kk) / 2.
    pairs = np.arange(m)
    diagonals = m + places
    rows = np.r_[pairs, pairs, pairs, m + pairs, m + pairs]
    columns = np.r_[pairs, diagonals, diagonals]
    slopes = np.r_[-np.ones(m), c[j, k] / 2, c[j, k] / 2, np.ones(2 * m)]
    jacobian = csr_array((slopes, (rows, columns)), (2 * m, len(a)))
    return _normalized(jacobian @ (jacobian @ of_entries).T)


def _without_own_z(covariance: Array) -> Array:
    """Take out of each pair's scale its regression on that pair's z; return the correlations."""
    m = len(covariance) // 2
    correlation = _normalized(covariance)
    slopes = correlation.diagonal(m).copy()
    correlation[m:] -= slopes[:, None] * correlation[:m]
    correlation[:, m:] -= correlation[:, :m] * slopes
    return _normalized(correlation)


def _normalized(covariance: Array) -> Array:
    sd = np.sqrt(np.maximum(covariance.diagonal(), 1e-150))
    return covariance / np.outer(sd, sd)
