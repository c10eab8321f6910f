"""The trusted moments of Gaussian-like rows, with or without holes, and their influence."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from robustggm._options import NoFitError
from robustggm._typing import Array, Mask
from robustggm.data._sample import Sample
from robustggm.inference._information import entry_variances
from robustggm.inference._trusted import Influence, Trusted
from robustggm.moments import _complete as moments
from robustggm.moments._cells import judge_cells, lost_with_cells
from robustggm.moments._incomplete import complete, e_step, observed_moments
from robustggm.moments._latent import LEAST_TOGETHER
from robustggm.screening._screen import LEVEL, Screen, consistency_factor, screening_efficiency

_MOST_FOR_INFORMATION = 64  # variables; the information matrix has p^4 / 4 entries
# The mean of m squared products of normals has the standard error sqrt(8 / m). A pair's ratio
# must exceed the common one by this many of them to be believed.
_NOISE_MARGIN = 2.0


class Losses(NamedTuple):
    """What setting aside good rows and cells by chance does to the rest.

    Attributes
    ----------
    factor : float
        Restores their covariance.
    efficiency : float
        What each row is then worth, if they are Gaussian.
    slope : float
        As in `Screen`, for any rows.
    cutoff : float or None
        Beyond which cells were set aside.
    """

    factor: float = 1.0
    efficiency: float = 1.0
    slope: float = 1.0
    cutoff: float | None = None

    @classmethod
    def of(cls, screen: Screen | None, p: int) -> "Losses":
        """Return those of the test of rows."""
        if screen is None or screen.obstacle:
            return cls()
        return cls(consistency_factor(1 - LEVEL, p), screening_efficiency(p), screen.slope)


class TrustedRows(Trusted):
    """The `regular` rows of a sample, whose holes stand for all cells that do not count."""

    def __init__(self, sample: Sample, regular: Mask, coef: Array, losses: Losses) -> None:
        self.sample = sample
        self.regular = regular
        self.losses = losses
        self.least_ratio = 1 / losses.efficiency
        self.depends_on_fit = sample.has_missing
        self.leverage, rank = moments.leverages(sample.design, regular)
        self.residual_df = self.nobs - rank
        if self.residual_df < 2:
            raise NoFitError("The mean leaves no degrees of freedom. Use fewer covariates.")
        divisor = self.nobs - moments.covariate_df(sample.design, regular)
        self.likelihood_factor = self.residual_df / divisor
        p = sample.n_variables
        if sample.has_missing:
            self.coef, self.scale = observed_moments(sample, regular, coef)
            seen = (~np.isnan(sample.endog[regular])).astype(float)
            self.together = seen.T @ seen
            self.start = self.covariance(np.eye(p))
        else:
            self.coef = moments.regress(sample, regular, coef)
            self.together = np.broadcast_to(float(self.nobs), (p, p))
            self.scale, self.start = self._complete_moments()
        together = self.together[np.triu_indices(p, 1)]
        self.worth = np.maximum(together, 1) * (self.residual_df / self.nobs)
        self.testable = together >= min(LEAST_TOGETHER, self.nobs)

    def _complete_moments(self) -> tuple[Array, Array]:
        """Return the standard deviations and the correlations."""
        sample = self.sample
        first_rows = np.flatnonzero(self.regular)[:99]
        # In units of this size, no square overflows or vanishes.
        size = np.abs(moments.residuals(sample, self.coef, 1.0, first_rows)).max(axis=0)
        size[size == 0] = 1.0
        cov = moments.scatter(sample, self.regular, self.coef, size, self.residual_df)
        cov *= self.losses.factor
        scale = np.sqrt(cov.diagonal()) * size
        rounding = (1e-14 * np.abs(self.coef).max(axis=0, initial=0)) ** 2
        moments.check_variances(sample, scale**2, rounding, self.nobs)
        return scale, cov / np.sqrt(np.outer(cov.diagonal(), cov.diagonal()))

    def covariance(self, precision: Array) -> Array:
        """Return the covariance; with holes, by an E-step that also moves the mean."""
        if not self.sample.has_missing:
            return self.start
        sample = self.sample
        expected = e_step(sample, self.coef, self.scale, precision, self.regular, self.residual_df)
        self.coef = expected.coef
        self._of_holes = expected.of_missing
        cov = expected.of_filled * self.losses.factor + expected.of_missing
        if self.losses.cutoff is not None:
            observed_share = self.together.diagonal() / self.nobs
            cov += np.diag(observed_share * lost_with_cells(precision, self.losses.cutoff))
        return cov

    def scores(self) -> tuple[Array, Array]:
        """Return the standardized residuals, and 1 less each row's leverage."""
        residuals = moments.residuals(self.sample, self.coef, self.scale, self.regular)
        return residuals, np.maximum(1 - self.leverage[self.regular], 0)

    def usable_share(self, sparse_fit: Callable[[], Array]) -> float:
        """Return 1 for complete rows. Holes cost the inverse more than they cost one pair."""
        p = self.sample.n_variables
        if self.sample.has_missing and (p > _MOST_FOR_INFORMATION or self.worth.min() < p):
            return 0.0
        return float(np.median(self.worth) / self.residual_df) ** 2

    def worth_of_inverse(self, precision: Array, covariance: Array) -> Array | None:
        """Return the rows that match the inverse of Fisher's information."""
        if not self.sample.has_missing:
            return self.worth
        holes = np.isnan(self.sample.endog[self.regular])
        variances = entry_variances(precision, covariance, holes)
        if variances is None:
            return None
        j, k = np.triu_indices(len(precision), 1)
        per_row = precision[j, j] * precision[k, k] + precision[j, k] ** 2
        return per_row / variances * (self.residual_df / self.nobs)

    def pair_gains(self) -> Array | float:
        """Return the number of rows over the number that observe each pair."""
        return self.nobs / np.maximum(self.together, 1) if self.sample.has_missing else 1.0

    def observed_precision(self, precision: Array) -> Array:
        """Return the mean precision of the observed cells, in the rows that have each pair."""
        if not self.sample.has_missing:
            return precision
        return self.pair_gains() * (precision - precision @ self._of_holes @ precision)

    def influence(self, precision: Array, inverted: bool) -> Influence:
        """Return the influence of the products of u = Theta r."""
        return _Products(self, precision, inverted)


class _Products(Influence):
    """With v = Theta r standardized and c = corr(v_j, v_k), a row's term is proportional to

    -(v_j v_k - c (v_j^2 + v_k^2) / 2) / (1 - c^2),

    the usual influence on Fisher's z of a correlation. It is 0 unless both cells are observed.
    """  # noqa: D400

    def __init__(self, rows: TrustedRows, precision: Array, inverted: bool) -> None:
        self.rows = rows
        self.precision = precision
        self.inverted = inverted
        df = rows.residual_df
        spare_df = max(df - len(precision), 8)
        # What the mean square of the terms comes to for Gaussian rows: residuals left out of the
        # inverse follow a t law, and those standardized by their own variance a beta law.
        gaussian_mean = (spare_df - 1) / (spare_df - 3) if inverted else df / (df + 2)
        self.divisor = gaussian_mean * rows.losses.slope**2

    def gaussian_ratios(self) -> float:
        return self.rows.least_ratio

    def independent_ratios(self) -> Array:
        """Sum the squared terms by matrix products, a block of rows at a time."""
        second = square = square_square = cube_first = fourth = count = np.zeros(())
        for u, shares in self._blocks():
            v = u / np.sqrt(np.maximum(shares, 1e-6))
            squares = v * v
            seen = (shares > 1e-6).astype(float)
            second = second + v.T @ v
            square = square + squares.T @ seen
            square_square = square_square + squares.T @ squares
            cube_first = cube_first + (squares * v).T @ v
            fourth = fourth + (squares * squares).T @ seen
            count = count + seen.T @ seen
        p = len(self.precision)
        j, k = np.triu_indices(p, 1)
        fourth = np.broadcast_to(fourth, (p, p))
        count = np.maximum(np.broadcast_to(count, (p, p)), 1)
        variance = np.maximum(square / count, 1e-150)  # of v_j, in the rows that have k too
        first, other = variance[j, k], variance[k, j]
        both = first * other
        c = _bounded(second[j, k] / count[j, k] / np.sqrt(both))
        cubes = cube_first[j, k] / first + cube_first[k, j] / other
        fourths = fourth[j, k] / first**2 + fourth[k, j] / other**2
        sums = (1 + c * c / 2) * square_square[j, k] / both
        sums += c * c / 4 * fourths - c * cubes / np.sqrt(both)
        ratios = sums / count[j, k] / (1 - c * c) ** 2 / self.divisor
        noise = np.sqrt(8 / count[j, k]) / self.rows.losses.slope**2
        # The pairs share p variables, so their mean is about sqrt(p) times as precise.
        common = ratios.mean() - noise.mean() / np.sqrt(p)
        return np.maximum(ratios - _NOISE_MARGIN * noise, common)

    def terms(self, j: Array, k: Array) -> Array:
        v, roots = self._all_rows
        shares = roots[:, j] * roots[:, k]
        count = np.maximum(shares.sum(axis=0), 1)
        first, second = (v[:, ends] * (shares > 0) for ends in (j, k))
        for values in (first, second):
            values /= np.sqrt(np.maximum(np.einsum("ij,ij->j", values, values) / count, 1e-300))
        terms = first * second
        c = _bounded(terms.sum(axis=0) / count)
        terms -= c / 2 * (first * first + second * second)
        terms -= shares * (terms.sum(axis=0) / count)
        terms *= -1 / ((1 - c * c) * np.sqrt(count * self.divisor))
        return terms

    @cached_property
    def _all_rows(self) -> tuple[Array, Array]:
        """All rows u, and the root of each cell's share of a degree of freedom."""
        u, shares = (np.vstack(parts) for parts in zip(*self._blocks()))
        return np.asfortranarray(u), np.asfortranarray(np.sqrt(np.broadcast_to(shares, u.shape)))

    def _blocks(self) -> Iterator[tuple[Array, Array]]:
        """Yield rows u, which are 0 at holes, and each row's or cell's share of a degree."""
        trusted = self.rows
        sample = trusted.sample
        for rows in moments.blocks(sample, np.flatnonzero(trusted.regular)):
            residuals = moments.residuals(sample, trusted.coef, trusted.scale, rows)
            row_shares = np.maximum(1 - trusted.leverage[rows, None], 0)
            shares = row_shares
            if sample.has_missing:
                # Given fewer cells, u has another variance. Each is divided by its own.
                shares = row_shares * ~np.isnan(residuals)
                u = np.nan_to_num(judge_cells(residuals, self.precision).z)
                distances = complete(residuals, self.precision).distances
            else:
                u = residuals @ self.precision
                distances = np.einsum("ij,ij->i", u, residuals)
            if self.inverted:  # undo the row's pull on the inverse, by Sherman and Morrison
                pull = distances[:, None] / trusted.residual_df
                u /= np.sqrt(np.maximum(1 - pull / np.maximum(row_shares, 1e-6), 0.01))
            yield u, shares


def _bounded(correlations: Array) -> Array:
    """Keep 1 - c^2 clear of rounding."""
    return np.clip(correlations, -0.9999, 0.9999)
