"""The influence of Gaussian-like rows on partial correlations and on coefficients."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from robustggm._typing import Array, Mask
from robustggm.data._sample import Sample
from robustggm.data._survey import kish_share, weights_of
from robustggm.inference._estimate import Influence, PairInfluence, RegressionInfluence
from robustggm.inference._losses import Losses
from robustggm.inference._missing import MissingValues, regular_inverse
from robustggm.moments import _complete as moments
from robustggm.moments._cells import judge_cells
from robustggm.moments._incomplete import complete

# The mean of m squared products of normals has the standard error sqrt(8 / m). A pair's ratio
# must exceed the common one by this many of them to be believed.
_NOISE_MARGIN = 2.0
_EXACT_FIT = 1e-6  # 1 less the leverage of a row that determines its own fitted value


@dataclass(frozen=True, eq=False)
class GaussianInfluence(Influence):
    """The inliers of a sample, with the moments that `gaussian_estimate` found."""

    sample: Sample
    inliers: Mask
    coef: Array
    scale: Array
    covariance: Array
    leverage: Array
    residual_df: int
    losses: Losses
    missing: MissingValues | None

    @property
    def least_ratio(self) -> float:  # type: ignore[override]
        """The variance ratio of Gaussian rows, some of which were set aside by chance."""
        return 1 / self.losses.efficiency

    @cached_property
    def sampling_weights(self) -> Array:
        """Those of the inliers, with the mean 1."""
        weights = weights_of(self.sample, self.inliers)
        return np.ones(np.count_nonzero(self.inliers)) if weights is None else weights

    def at(self, precision: Array, inverted: bool) -> PairInfluence:
        """Return the influence of the products of u = Theta r."""
        return _Products(self, precision, inverted)

    def residuals(self) -> tuple[Array, Array]:
        """Return the standardized residuals, and 1 less each row's leverage."""
        residuals = moments.residuals(self.sample, self.coef, self.scale, self.inliers)
        return residuals, np.maximum(1 - self.leverage[self.inliers], 0)

    def usable_share(self, sparse_fit: Callable[[], Array]) -> float:
        """Return 1 for complete rows."""
        return self.missing.usable_share if self.missing else 1.0

    def on_coefficients(self) -> Iterator[RegressionInfluence]:
        """Yield (X'WX)^-1 w_i x_i r_ij for each variable j."""
        residuals = self._working_residuals()
        for j, (weights, leverage) in enumerate(self._least_squares_weights()):
            errors = residuals[:, j] * self.scale[j]
            yield self._regression(weights, errors, leverage, self.residual_df)

    def on_direct_effects(self, precision: Array, inverted: bool) -> Iterator[RegressionInfluence]:
        """Yield the covariates' part in each variable's regression on them and on all others.

        With u = Theta r, variable j has the errors u_j / Theta_jj. The other variables have the
        inverse covariance Theta - Theta_j Theta_j' / Theta_jj, through which they enter the
        covariates' weights and the leverage.
        """
        residuals = self._working_residuals()
        u = residuals @ precision
        coef = self.coef / self.scale
        through_all = u @ coef.T
        distances = np.einsum("ij,ij->i", u, residuals)
        df = self.residual_df
        # In `precision`, the covariance has been widened by the consistency factor.
        pulls = self.sampling_weights * self.losses.factor / df
        for j, (weights, leverage) in enumerate(self._least_squares_weights()):
            errors = u[:, j] / precision[j, j]
            through_others = through_all - np.outer(errors, coef @ precision[:, j])
            weights = weights - through_others * pulls[:, None]
            if inverted and not self.missing:
                leverage = leverage + (distances - errors * u[:, j]) * pulls
            left = df - (len(precision) - 1) * inverted
            yield self._regression(weights, errors * self.scale[j], leverage, left, inverted)

    def _regression(
        self, weights: Array, errors: Array, leverage: Array, df: float, by_leverage: bool = True
    ) -> RegressionInfluence:
        """Divide each error by the root of 1 less its leverage, as HC2 does."""
        errors = errors / self.losses.slope_of_mean
        variance = float(errors @ errors) / df
        unexplained = 1 - leverage
        is_exact = unexplained < _EXACT_FIT  # its error is unknown, so a typical one stands in
        adjusted = errors / np.sqrt(np.where(is_exact, 1.0, unexplained))
        adjusted[is_exact] = np.sqrt(variance)
        if self.missing and by_leverage:  # the leverage then omits the other variables
            adjusted *= np.sqrt(self.residual_df / df)
        classical = None if self.missing else variance
        return RegressionInfluence(weights * adjusted[:, None], weights, classical, df)

    def _least_squares_weights(self) -> Iterator[tuple[Array, Array]]:
        """Yield WX (X'WX)^-1 and the leverages by variable. W is 0 where it is missing."""
        w = self.sampling_weights
        design = self.sample.design[self.inliers]
        weights = w[:, None] * design @ moments.gram_inverse(design, w)[0]
        for column in self.sample.endog.T:
            seen = ~np.isnan(column[self.inliers])
            if seen.all():
                yield weights, self.leverage[self.inliers]
            else:
                own = w[:, None] * design @ moments.gram_inverse(design, w * seen)[0]
                yield own * np.mean(w * seen), np.einsum("ij,ij->i", own, design) * seen

    def _working_residuals(self) -> Array:
        """Return the residuals; with missing values, each row's score over the mean information.

        A row's score for the mean is K_i r_i, with K_i the precision of its observed cells.
        """
        residuals = self.residuals()[0]
        if self.missing is None:
            return residuals
        fit = self.missing.sparse.precision if self.missing.sparse else None
        precision = fit or regular_inverse(self.covariance)
        assert precision is not None
        theta = precision.matrix
        filled = complete(residuals, theta, self.sampling_weights)
        information = theta - theta @ (filled.spread / len(residuals)) @ theta
        return np.linalg.solve(information, theta @ filled.rows.T).T


def mean_squared_terms(blocks: Iterable[tuple[Array, Array]]) -> tuple[Array, Array]:
    """Return by pair j < k the mean square of the influence on Fisher's z, and the rows in it.

    A block has rows v, which are 0 where missing, and a mask of the observed cells. The square of
    the term in `_Products` is expanded into moments, which matrix products give for all pairs.
    """
    second = square = square_square = cube_first = fourth = count = np.zeros(())
    for v, is_seen in blocks:
        squares = v * v
        seen = is_seen.astype(float)
        second = second + v.T @ v
        square = square + squares.T @ seen
        square_square = square_square + squares.T @ squares
        cube_first = cube_first + (squares * v).T @ v
        fourth = fourth + (squares * squares).T @ seen
        count = count + seen.T @ seen
    p = len(second)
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
    return sums / count[j, k] / (1 - c * c) ** 2, count[j, k]


class _Products(PairInfluence):
    """With v = Theta r standardized and c = corr(v_j, v_k), a row's term is proportional to

    (v_j v_k - c (v_j^2 + v_k^2) / 2) / (1 - c^2),

    its influence on Fisher's z of the partial correlation. It is 0 unless both cells are observed,
    and it is multiplied by the row's sampling weight.
    """  # noqa: D400

    def __init__(self, rows: GaussianInfluence, precision: Array, inverted: bool) -> None:
        self.rows = rows
        self.precision = precision
        self.inverted = inverted
        self.kish_share = kish_share(rows.sampling_weights)
        df = rows.residual_df * self.kish_share
        spare_df = max(df - len(precision), 8)
        # What the mean square of the terms comes to for Gaussian rows: residuals left out of the
        # inverse follow a t law, and those standardized by their own variance a beta law.
        gaussian_mean = (spare_df - 1) / (spare_df - 3) if inverted else df / (df + 2)
        self.divisor = gaussian_mean * rows.losses.slope**2

    def gaussian_ratios(self) -> float:
        return self.rows.least_ratio

    def independent_ratios(self) -> Array:
        """Believe a pair's own ratio only where it exceeds the common one by more than noise."""
        mean_squares, count = mean_squared_terms(
            (u / np.sqrt(np.maximum(shares, _EXACT_FIT)), shares > _EXACT_FIT)
            for u, shares in self._blocks()
        )
        ratios = mean_squares / self.divisor
        noise = np.sqrt(8 / count) / self.rows.losses.slope**2
        # The pairs share p variables, so their mean is about sqrt(p) times as precise.
        common = ratios.mean() - noise.mean() / np.sqrt(len(self.precision))
        return np.maximum(ratios - _NOISE_MARGIN * noise, common)

    def on_pairs(self, j: Array, k: Array) -> Array:
        v, roots = self._all_rows
        weights = self.rows.sampling_weights
        shares = roots[:, j] * roots[:, k]
        total = np.maximum(weights @ shares, _EXACT_FIT)
        first, second = (v[:, ends] * (shares > 0) for ends in (j, k))
        for values in (first, second):
            values /= np.sqrt(np.maximum(weights @ (values * values) / total, 1e-300))
        terms = first * second
        c = _bounded(weights @ terms / total)
        terms -= c / 2 * (first * first + second * second)
        terms -= shares * (weights @ terms / total)
        effective_n = self.kish_share * shares.sum(axis=0)
        terms *= np.sqrt(effective_n / self.divisor) / ((1 - c * c) * total)
        terms *= weights[:, None]
        return terms

    def on_diagonal(self, j: Array) -> Array:
        v, roots = self._all_rows
        weights = self.rows.sampling_weights[:, None]
        squares = weights * v[:, j] ** 2
        shares = weights * roots[:, j] ** 2
        return shares / shares.sum(axis=0) - squares / squares.sum(axis=0)

    @cached_property
    def _all_rows(self) -> tuple[Array, Array]:
        """All rows u, and the root of each cell's share of a degree of freedom."""
        u, shares = (np.vstack(parts) for parts in zip(*self._blocks()))
        return np.asfortranarray(u), np.asfortranarray(np.sqrt(np.broadcast_to(shares, u.shape)))

    def _blocks(self) -> Iterator[tuple[Array, Array]]:
        """Yield rows u, which are 0 where missing, and each row's or cell's share of a degree."""
        source = self.rows
        sample = source.sample
        for rows in moments.blocks(sample, np.flatnonzero(source.inliers)):
            residuals = moments.residuals(sample, source.coef, source.scale, rows)
            row_shares = np.maximum(1 - source.leverage[rows, None], 0)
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
                pull = distances[:, None] / source.residual_df
                u /= np.sqrt(np.maximum(1 - pull / np.maximum(row_shares, _EXACT_FIT), 0.01))
            yield u, shares


def _bounded(correlations: Array) -> Array:
    """Keep 1 - c^2 clear of rounding."""
    return np.clip(correlations, -0.9999, 0.9999)
