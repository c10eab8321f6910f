"""Tests of the coefficients of one variable's regression."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import fdtrc, stdtr, stdtrit

from robustggm._typing import Array, Mask
from robustggm.data._dependence import Dependence
from robustggm.inference._estimate import RegressionInfluence

_RANK_TOLERANCE = 1e-9  # of an eigenvalue of a correlation matrix


@dataclass(frozen=True, eq=False)
class Coefficients:
    """Coefficients, with their influence and the dependence among the inliers."""

    estimate: Array
    influence: RegressionInfluence
    dependence: Dependence

    def transformed(self, matrix: Array) -> "Coefficients":
        """Return the linear combinations of these coefficients that the rows of a matrix give."""
        terms, weights = self.influence.terms @ matrix.T, self.influence.weights @ matrix.T
        influence = self.influence._replace(terms=terms, weights=weights)
        return replace(self, estimate=matrix @ self.estimate, influence=influence)

    def take(self, places: Array) -> "Coefficients":
        """Return some of the coefficients."""
        return self.transformed(np.eye(len(self.estimate))[places])

    @property
    def is_classical(self) -> bool:
        """Whether the errors are taken to be independent, Gaussian and of one variance."""
        is_nonrobust = self.dependence.cov_type == "nonrobust"
        return is_nonrobust and self.influence.error_variance is not None

    @cached_property
    def covariance(self) -> Array:
        """The classical covariance, or the sandwich.

        Under dependence no variance is taken below the one for independent rows. Otherwise a
        group's own mean, whose terms sum to 0 within the group, would seem to have no error. A
        survey's variances are the design's own all the same.
        """
        terms, weights, error_variance, _ = self.influence
        if self.is_classical:
            return error_variance * (weights.T @ weights)
        independent = terms.T @ terms
        if self.dependence.units is None and not self.dependence.is_survey:
            return independent
        sums = self.dependence.sums(terms)
        dependent = sums.T @ sums
        if self.dependence.is_survey:
            return dependent
        shortfall = 1 - dependent.diagonal() / np.maximum(independent.diagonal(), 1e-300)
        root = np.sqrt(np.maximum(shortfall, 0))
        return dependent + independent * np.outer(root, root)

    @property
    def se(self) -> Array:
        """The standard errors; NaN where no row bears on a coefficient."""
        variances = self.covariance.diagonal()
        return np.sqrt(np.where(variances > 0, variances, np.nan))

    @cached_property
    def df(self) -> Array:
        """Satterthwaite's degrees of freedom of each variance.

        A sandwich is a sum of squares to which a few rows or groups can give most, as when a
        level is rare. With a_g the share of unit g in it, it has 1 / sum(a_g^2) degrees.
        """
        residual_df = self.influence.residual_df
        if self.is_classical:
            return np.full(len(self.estimate), residual_df)
        squares = self.influence.weights**2
        if self.dependence.units is not None and self.dependence.is_survey:
            # The design's own degrees of freedom allow for its clusters. This adds rare levels.
            squares = self.dependence.totals(squares)
        elif self.dependence.units is not None:
            # The errors of a group may be anything from unrelated to equal.
            totals = self.dependence.totals(self.influence.weights)
            squares = np.maximum(self.dependence.totals(squares), totals**2)
        shares = squares / np.maximum(squares.sum(axis=0), 1e-300)
        df = 1 / np.maximum((shares**2).sum(axis=0), 1e-300)
        units = len(shares) - 1
        if self.dependence.maxlags is not None:
            # Bartlett's kernel has the degrees of freedom of blocks a third as long.
            df, units = 3 * df, 3 * units
        return np.clip(df, 1, max(min(residual_df, units, self.dependence.df), 1))

    @property
    def pvalues(self) -> Array:
        """Two-sided p-values by Student's law."""
        return 2 * stdtr(self.df, -np.abs(self.estimate / self.se))

    def interval(self, alpha: float) -> tuple[Array, Array]:
        """Return the confidence limits that agree with `pvalues`."""
        margin = -stdtrit(self.df, alpha / 2) * self.se
        return self.estimate - margin, self.estimate + margin

    def joint_test(self) -> tuple[int, float]:
        """Test that all these coefficients are 0; return their rank and the p-value.

        Wald's test would invert the sandwich, which is noisy for a factor of many levels. This is
        the classical F statistic, corrected by the mean and the spread of the design effects (Rao
        and Scott 1981). It is the exact F test for classical errors, and the t test for one.
        """
        if len(self.estimate) == 0:
            return 0, np.nan
        whitener = whitening(self.influence.weights.T @ self.influence.weights)
        rank = whitener.shape[1]
        design_effects = whitener.T @ self.covariance @ whitener
        if rank == 0 or not np.trace(design_effects) > 0:
            return rank, np.nan
        statistic = np.sum((self.estimate @ whitener) ** 2) / np.trace(design_effects)
        df_numerator = np.trace(design_effects) ** 2 / np.sum(design_effects**2)
        df_denominator = min(df_numerator * self.df.mean(), self.influence.residual_df)
        return rank, float(fdtrc(df_numerator, df_denominator, statistic))


def partial_correlation(effects: Array, covariance_per_row: Array, signed: bool) -> float:
    """Return the root of the share of the unexplained variance that some covariates explain."""
    if len(effects) == 0:
        return np.nan
    odds = float(np.sum((effects @ whitening(covariance_per_row)) ** 2))
    return float(np.sqrt(odds / (1 + odds)) * (np.sign(effects[0]) if signed else 1.0))


def estimable(contrasts: Array, design_moments: Array) -> Mask:
    """Mark the linear combinations of coefficients that a design of deficient rank determines."""
    whitener = whitening(design_moments)
    recovered = contrasts @ whitener @ whitener.T @ design_moments
    sizes = np.sqrt(design_moments.diagonal())
    unit = 1 / np.where(sizes > 0, sizes, 1.0)
    missed = np.abs((recovered - contrasts) * unit).max(axis=1, initial=0)
    return np.asarray(missed < 1e-5 * np.abs(contrasts * unit).max(axis=1, initial=0))


def whitening(covariance: Array) -> Array:
    """Return W with W' covariance W = I, and as many columns as the covariance has rank."""
    sd = np.sqrt(np.maximum(covariance.diagonal(), 0))
    unit = np.divide(1, sd, out=np.zeros_like(sd), where=sd > 0)
    values, axes = np.linalg.eigh(covariance * np.outer(unit, unit))
    spanning = values > _RANK_TOLERANCE
    return unit[:, None] * axes[:, spanning] / np.sqrt(values[spanning])
