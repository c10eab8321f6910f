"""Latent correlations where covariates shift the latent means (Muthén 1984).

Each column gets an ordered probit, so every row has limits of its own for its latent residual.
A pair's correlation maximizes the sum over the rows of the log mass of their rectangles.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from robustggm._options import NoFitError
from robustggm._resources import require_memory
from robustggm._typing import Array
from robustggm.data._sample import Sample
from robustggm.moments._latent import (
    LEAST_TOGETHER,
    Coded,
    CorrelationInfluence,
    Correlations,
    Scale,
    Scoring,
    score_correlations,
)
from robustggm.moments._order import spaced_rows
from robustggm.moments._polychoric import FAR
from robustggm.moments._probit import Probit, density, mass, ordered_probit

_ROWS_PER_SLOPE = 10  # with fewer, a probit's slopes are biased, and so is all that follows
_BOUND = 0.995
_LEAST_MASS = 1e-12
_CELLS_AT_ONCE = 2**15
_SIGNS = np.array([1.0, -1.0, -1.0, 1.0])[:, None, None]  # of a rectangle's corners


def coded_sample(sample: Sample, scales: Array) -> Coded:
    """Return a sample's scores and correlations, given its covariates if it has any."""
    return Shifted(sample, scales) if sample.has_covariates else Coded(sample, scales)


class Shifted(Coded):
    """`scores` are the expected latent residuals, and `cuts` those of the latent variables."""

    can_simulate = False

    def __init__(self, sample: Sample, scales: Array) -> None:
        super().__init__(sample, scales)
        centre = sample.design.mean(axis=0)
        basis = self._basis = _whitening_basis(sample.design - centre)
        covariates = (sample.design - centre) @ basis
        self.probits = [
            ordered_probit(codes.astype(int), size, covariates)
            for codes, size in zip(self.codes, self.sizes)
        ]
        self.coef = basis @ np.column_stack([probit.slopes for probit in self.probits])
        means = sample.design @ self.coef
        offsets = centre @ self.coef
        self.cuts = [probit.cuts + offset for probit, offset in zip(self.probits, offsets)]
        bounds = [
            cuts if scale == Scale.ORDINAL else _value_bounds(column, mean)
            for cuts, scale, column, mean in zip(self.cuts, scales, sample.endog.T, means.T)
        ]
        values = self.scoring.values
        places = [_middles(limits) for limits in bounds]
        scoring = Scoring(values, places, self.scoring.variances, bounds, self.coef)
        self.scores = scoring.apply(sample.endog, sample.design) - means
        variances = np.clip(np.nanmean(self.scores**2, axis=0), 1e-3, 1)
        self.scoring = Scoring(values, places, variances, bounds, self.coef)

    @cached_property
    def correlations(self) -> Correlations:
        """Correlate the residuals of two continuous columns, and else by the rectangles."""
        corr = score_correlations(self.scores)
        seen = (~np.isnan(self.scores)).astype(float)
        for j, k in self._chunks():
            corr[j, k] = corr[k, j] = _Rectangles(self.probits, j, k).maximize()
        corr[(self.together < min(LEAST_TOGETHER, len(seen))) | self._is_one_sided(seen)] = np.nan
        np.fill_diagonal(corr, 1.0)
        return Correlations(corr, np.empty((0, 2), int))

    def influence(self) -> CorrelationInfluence:
        """Return what each row adds to the error of the correlations."""
        n, p = self.scores.shape
        require_memory(2 * n * p * p, "Testing these edges with covariates", "Use fewer variables.")
        rho = np.nan_to_num(self.correlations.matrix)
        first, second = np.triu_indices(p, 1)
        place = np.full((p, p), len(first))  # the last row of terms stays 0, for the diagonal
        place[first, second] = place[second, first] = np.arange(len(first))
        terms = np.zeros((len(first) + 1, n), np.float32)
        for j, k in self._chunks():
            terms[place[j, k]] = _Rectangles(self.probits, j, k).influence(rho[j, k])
        for column in self.smooth.tolist():
            later = self.smooth[self.smooth > column]
            a, b = self.scores[:, column], self.scores[:, later].T
            products = a * b - rho[column, later, None] * (a * a + b * b) / 2
            counts = np.maximum(np.count_nonzero(~np.isnan(products), axis=1), 1)
            terms[place[column, later]] = np.nan_to_num(products) / counts[:, None]
        terms[place[np.isnan(self.correlations.matrix)]] = 0

        def blocks(_: Array | None) -> Iterator[Array]:
            step = max(16, 2**16 // p**2)
            return (terms[:, i : i + step][place] for i in range(0, n, step))

        return blocks

    def influence_on_coefficients(self) -> Array:
        """Return what each row adds to the error of `coef`, by variable, row and coefficient."""
        on_slopes = [probit.influence[:, -len(probit.slopes) :] for probit in self.probits]
        return np.array(on_slopes) @ self._basis.T

    def _chunks(self) -> Iterator[tuple[Array, Array]]:
        first, second = self.tabled
        step = max(_CELLS_AT_ONCE // len(self.scores), 1)
        for i in range(0, len(first), step):
            yield first[i : i + step], second[i : i + step]

    def _is_one_sided(self, seen: Array) -> Array:
        """Mark the pairs in whose common rows one column has a single category."""
        codes = self.codes.T * seen
        spreads = (codes**2).T @ seen * self.together - (codes.T @ seen) ** 2
        return (spreads < 0.5) | (spreads.T < 0.5)


def _whitening_basis(centred: Array) -> Array:
    """Return the combinations of the covariates that are uncorrelated and of unit variance."""
    sizes = centred.std(axis=0)
    unit = np.divide(1, sizes, out=np.zeros_like(sizes), where=sizes > 0)
    values, axes = np.linalg.eigh((centred * unit).T @ (centred * unit) / len(centred))
    spanning = values > 1e-10 * len(values)
    if _ROWS_PER_SLOPE * spanning.sum() > len(centred):
        raise NoFitError(
            f"CopulaGGM needs {_ROWS_PER_SLOPE} rows for each coefficient of the covariates, and "
            f"has {len(centred)} for {spanning.sum()}. Use fewer levels, or cov_type='cluster'."
        )
    return unit[:, None] * axes[:, spanning] / np.sqrt(values[spanning])


def _value_bounds(column: Array, means: Array) -> Array:
    """Return the latent values that part a column's distinct values.

    The latent variable is a mixture of normals about the rows' means, and each bound has as
    much of that mixture below it as of the column.
    """
    seen = ~np.isnan(column)
    shares = np.cumsum(np.unique(column[seen], return_counts=True)[1])[:-1] / seen.sum()
    means = np.sort(means[seen])
    grid = np.linspace(means[0] - 6, means[-1] + 6, 1000)
    below = ndtr(grid[:, None] - means[spaced_rows(len(means), 500)]).mean(axis=1)
    return np.r_[-FAR, np.interp(shares, below, grid), FAR]


def _middles(bounds: Array) -> Array:
    """Return a latent value for each interval, such that they are parted near the bounds."""
    inner = bounds[1:-1]
    if len(inner) == 1:
        return inner + np.array([-0.5, 0.5])
    middles = (inner[1:] + inner[:-1]) / 2
    return np.r_[2 * inner[0] - middles[0], middles, 2 * inner[-1] - middles[-1]]


class _Rectangles:
    """Some pairs of columns. Arrays have a row per pair and a column per row of the table."""

    def __init__(self, probits: list[Probit], j: Array, k: Array) -> None:
        self.first = [probits[i] for i in j]
        self.second = [probits[i] for i in k]
        a, b = (np.array([[c.lower, c.upper] for c in side]) for side in (self.first, self.second))
        self.a, self.b = a.swapaxes(0, 1), b.swapaxes(0, 1)
        x, y = self.a[[0, 0, 1, 1]], self.b[[0, 1, 0, 1]]
        self.products = x * y
        self.squares = (x * x + y * y) / 2
        self.angle = np.zeros(len(j))
        self.mass = mass(*self.a) * mass(*self.b)

    def maximize(self) -> Array:
        """Find the correlations by the secant method, kept within a bracket.

        The likelihood gains half the log of 1 - rho^2, which is nothing beside a few hundred
        rows, but keeps rare answers that never meet from driving it to a bound.
        """
        rho = np.zeros(len(self.angle))
        low, high = rho - _BOUND, rho + _BOUND
        last = last_score = rho
        for turn in range(40):
            scores = self._scores(rho)
            score = scores.sum(axis=1) - rho / (1 - rho**2)
            low, high = np.where(score > 0, rho, low), np.where(score > 0, high, rho)
            secant = (last_score - score) / np.where(rho == last, np.inf, rho - last)
            slope = np.where((secant > 0) & (turn > 1), secant, (scores**2).sum(axis=1) + 1)
            new = rho + score / slope
            new = np.where((low <= new) & (new <= high), new, (low + high) / 2)
            if np.abs(new - rho).max() < 1e-5:
                return new
            last, last_score, rho = rho, score, new
        return rho

    def influence(self, rho: Array) -> Array:
        """Return each row's score over the information, less what it does through the probits."""
        scores = self._scores(rho)
        terms = scores.copy()
        sd = np.sqrt(1 - rho**2)[:, None]
        for limits, other, columns in ((self.a, self.b, self.first), (self.b, self.a, self.second)):
            # The derivatives of the log mass by a column's two limits. By the information
            # equality, their products with the score tell how the score moves with them.
            given = (other[:, None] - rho[:, None] * limits) / sd
            by_limit = density(limits) * (ndtr(given[1]) - ndtr(given[0]))
            by_limit *= scores / np.maximum(self.mass, _LEAST_MASS)
            for pair, column in enumerate(columns):
                pull = by_limit[1, pair] @ column.of_upper - by_limit[0, pair] @ column.of_lower
                terms[pair] -= column.influence @ pull
        return terms / ((scores**2).sum(axis=1, keepdims=True) + 1)

    def _scores(self, rho: Array) -> Array:
        """Return the derivative of each rectangle's log mass by the correlation.

        By Plackett's identity the mass changes with the density at the corners. That is
        integrated in arcsin(rho), in which it is smooth, from the last correlation to this one.
        """
        angle = np.arcsin(rho)
        width = angle - self.angle
        nodes, weights = np.polynomial.legendre.leggauss(1 + int(10 * np.abs(width).max() ** 0.5))
        for node, weight in zip(nodes, weights):
            sine = np.sin(self.angle + width * (1 + node) / 2)
            self.mass = self.mass + (weight * width / 2)[:, None] * self._corners(sine)
        self.angle = angle
        slope = self._corners(rho) / np.cos(angle)[:, None]
        # A rectangle with next to no mass can only gain from a weaker correlation.
        lost = (-10 * rho / (1 - rho**2))[:, None]
        return np.where(self.mass > _LEAST_MASS, slope / np.maximum(self.mass, _LEAST_MASS), lost)

    def _corners(self, rho: Array) -> Array:
        exponent = (rho[:, None] * self.products - self.squares) / (1 - rho**2)[:, None]
        return (_SIGNS * np.exp(np.maximum(exponent, -60))).sum(axis=0) / (2 * np.pi)
