"""The moments of inliers with missing values, which depend on the precision matrix."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from robustggm._typing import Array, Mask
from robustggm.data._sample import Sample
from robustggm.data._survey import kish_share, relative_weights
from robustggm.glasso._linalg import Precision
from robustggm.inference._desparsified import SparseFit, adaptive_fit, can_invert
from robustggm.inference._information import entry_variances
from robustggm.inference._losses import Losses
from robustggm.moments._cells import lost_with_cells
from robustggm.moments._incomplete import e_step
from robustggm.moments._repair import repaired

_MOST_FOR_INFORMATION = 64  # variables; the information matrix has p^4 / 4 entries
_SINGULAR = 1e10  # a variance inflation beyond which an inverse is rounding
_EM_MAXITER = 300
_EM_TOL = 0.003  # of a standard error


def regular_inverse(covariance: Array) -> Precision | None:
    """Return the inverse of a matrix with about unit variances; None if it is singular."""
    precision = Precision.from_covariance(covariance)
    return None if precision is None or precision.matrix.diagonal().max() > _SINGULAR else precision


class ExpectedMoments(NamedTuple):
    """The result of an E-step. `of_missing` is the part of `covariance` that was not observed."""

    coef: Array
    covariance: Array
    of_missing: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class MissingValues:
    """The inliers of a sample whose NaNs stand for all cells that do not count.

    Attributes
    ----------
    together : ndarray of shape (p, p)
        The number of inliers that observe each pair.
    sparse : SparseFit or None
        The fit that gave the moments, if there are too few rows for maximum likelihood.
    """

    sample: Sample
    inliers: Mask
    scale: Array
    residual_df: int
    losses: Losses
    together: Array
    sparse: SparseFit | None = None

    @property
    def nobs(self) -> int:
        """The number of inliers."""
        return int(np.count_nonzero(self.inliers))

    @cached_property
    def weights(self) -> Array:
        """The relative sampling weight of every row, which is 0 for an outlier."""
        return relative_weights(self.sample, self.inliers)

    @cached_property
    def _row_share(self) -> float:
        """What a row counts for, once the mean is fitted and unequal weights are allowed for."""
        return self.residual_df / self.nobs * kish_share(self.weights)

    @cached_property
    def _weight_together(self) -> Array:
        """The weight of the inliers that observe each pair."""
        if self.weights.dtype == bool:
            return self.together
        seen = ~np.isnan(self.sample.endog)
        return (seen.T * self.weights) @ seen

    @property
    def effective_n(self) -> Array:
        """For each pair j < k, the effective sample size of the rows that observe it."""
        together = self.together[np.triu_indices(len(self.scale), 1)]
        return np.maximum(together, 1) * self._row_share

    @property
    def gains(self) -> Array:
        """By pair, what undoes the E-step's dilution of the evidence by rows that lack it."""
        return self.nobs / np.maximum(self._weight_together, 1)

    @property
    def usable_share(self) -> float:
        """The share of a pair's rows that an inverse can use, since it needs other columns too."""
        p = len(self.scale)
        if p > _MOST_FOR_INFORMATION or self.effective_n.min() < p:
            return 0.0
        return float(np.median(self.effective_n) / (self._row_share * self.nobs)) ** 2

    def expect(self, precision: Array, coef: Array) -> ExpectedMoments:
        """Take an E-step, and restore the variance that was lost with good rows and cells."""
        step = e_step(
            self.sample, coef, self.scale, precision, self.weights, self.residual_df, kept_only=True
        )
        covariance = step.of_filled * self.losses.factor + step.of_missing
        if self.losses.cutoff is not None:
            observed_share = self._weight_together.diagonal() / self.nobs
            covariance += np.diag(observed_share * lost_with_cells(precision, self.losses.cutoff))
        return ExpectedMoments(step.coef, covariance, step.of_missing)

    def sparse_fit(self, coef: Array, rows: float) -> tuple[SparseFit, ExpectedMoments]:
        """Return the adaptive lasso by EM, and the moments under it."""

        def expected_covariance(precision: Array) -> Array:
            nonlocal coef
            coef, covariance, _ = self.expect(precision, coef)
            return covariance

        start = expected_covariance(np.eye(len(self.scale)))
        fit = adaptive_fit(start, rows, expected_covariance)
        return fit, self.expect(fit.precision.matrix, coef)

    def maximum_likelihood(self, moments: ExpectedMoments) -> ExpectedMoments | None:
        """Run EM without a penalty; None if it meets a singular matrix or does not settle."""
        for _ in range(_EM_MAXITER):
            precision = regular_inverse(moments.covariance)
            if precision is None:
                return None
            after = self.expect(precision.matrix, moments.coef)
            columns = precision.matrix * precision.matrix.diagonal() ** -0.5
            move_of_partial_corr = columns.T @ (after.covariance - moments.covariance) @ columns
            if np.abs(move_of_partial_corr).max() < _EM_TOL / np.sqrt(self.nobs):
                return after._replace(covariance=moments.covariance)
            moments = after
        return None

    def effective_n_of_inverse(self, precision: Precision) -> Array | None:
        """Return by pair the complete rows that match Fisher's information; None if it has none."""
        theta = precision.matrix
        is_missing = np.isnan(self.sample.endog[self.inliers])
        variances = entry_variances(theta, precision.inverse, is_missing)
        if variances is None:
            return None
        j, k = np.triu_indices(len(theta), 1)
        per_row = theta[j, j] * theta[k, k] + theta[j, k] ** 2
        return per_row / variances * self._row_share


def unshrunk_moments(missing: MissingValues, coef: Array) -> tuple[MissingValues, ExpectedMoments]:
    """Return the moments under no graph, and `missing` with any sparse fit that they needed.

    They are those of maximum likelihood if the rows allow it. Otherwise one step undoes the pull
    of a sparse fit.
    """
    p = len(missing.scale)
    typical = float(np.median(missing.effective_n))
    usable = typical * missing.usable_share
    if can_invert(usable, p):
        best = missing.maximum_likelihood(missing.expect(np.eye(p), coef))
        if best is not None:
            return missing, best
    if missing.sparse:
        sparse, moments = missing.sparse, missing.expect(missing.sparse.precision.matrix, coef)
    else:
        sparse, moments = missing.sparse_fit(coef, typical)
    if can_invert(usable, p, correlated=True) and not can_invert(usable, p):
        best = missing.maximum_likelihood(moments)
        if best is not None:
            return missing, best
    fitted = sparse.precision.inverse
    covariance = fitted + missing.gains * (moments.covariance - fitted)
    units = np.sqrt(np.outer(covariance.diagonal(), covariance.diagonal()))
    covariance = repaired(covariance / units)[0] * units
    return replace(missing, sparse=sparse), moments._replace(covariance=covariance)
