"""Latent correlations where covariates shift the latent means (Muthén 1984).

Each column gets an ordered probit, so every row has limits of its own for its latent residual.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from robustggm._options import NoFitError
from robustggm._progress import tick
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
    tabulate,
)
from robustggm.moments._polychoric import FAR
from robustggm.moments._probit import ordered_probit
from robustggm.moments._rectangles import Rectangles

_ROWS_PER_SLOPE = 10  # with fewer, a probit's slopes are biased, and so is all that follows
_CELLS_AT_ONCE = 2**14  # pairs times rows; their corners then stay in the processor's cache
_COMPONENTS = 500  # of the mixture that stands for all rows' latent distributions
_TOL = 1e-5
# A replicate's search ends with a step below this many times 1 / sqrt(n). The secant method is then
# within about a hundredth of a standard error.
_REPLICATE_TOL = 0.3
# A replicate's densities are in single precision up to this correlation. Beyond it, a rectangle's
# mass can be a tiny difference of larger ones.
_MOST_FOR_SINGLE = 0.75


def coded_sample(sample: Sample, scales: Array, start: Array | None = None) -> Coded:
    """Return a sample's scores and correlations, given its covariates if it has any.

    A replicate can `start` from the correlations of the whole sample.
    """
    return Shifted(sample, scales, start) if sample.has_covariates else Coded(sample, scales)


class Shifted(Coded):
    """`scores` are the expected latent residuals, and `cuts` those of the latent variables.

    Duplicate rows, as in a bootstrap replicate, are fitted once, with the sum of their weights.
    """

    can_simulate = False

    def __init__(self, sample: Sample, scales: Array, start: Array | None = None) -> None:
        super().__init__(sample, scales)
        self._start = start
        self._weights = np.ones(sample.nobs) if self.weights is None else self.weights
        distinct, self._copy_of = _distinct_rows(self.codes.T, sample.design)
        self._totals = np.bincount(self._copy_of, self._weights)
        centre = sample.design.mean(axis=0)
        basis = self._basis = _whitening_basis(sample.design - centre)
        covariates = (sample.design[distinct] - centre) @ basis
        self.probits = []
        for codes, size in zip(self.codes[:, distinct].astype(int), self.sizes):
            tick()
            self.probits.append(ordered_probit(codes, size, covariates, self._totals))
        self.coef = basis @ np.column_stack([probit.slopes for probit in self.probits])
        means = sample.design @ self.coef
        offsets = centre @ self.coef
        self.cuts = [probit.cuts + offset for probit, offset in zip(self.probits, offsets)]
        bounds = [
            cuts if scale == Scale.ORDINAL else _value_bounds(column, mean, self._weights)
            for cuts, scale, column, mean in zip(self.cuts, scales, sample.endog.T, means.T)
        ]
        values = self.scoring.values
        places = [_middles(limits) for limits in bounds]
        scoring = Scoring(values, places, self.scoring.variances, bounds, self.coef)
        self.scores = scoring.apply(sample.endog, sample.design) - means
        squares = self._weights @ np.nan_to_num(self.scores) ** 2
        variances = np.clip(squares / self._weight_together.diagonal(), 1e-3, 1)
        self.scoring = Scoring(values, places, variances, bounds, self.coef)

    @cached_property
    def correlations(self) -> Correlations:
        """Correlate the residuals of two continuous columns, and else by the rectangles."""
        corr = score_correlations(self.scores, self.weights)
        seen = (~np.isnan(self.scores)).astype(float)
        start, tol = np.zeros_like(corr), _TOL
        if self._start is not None:
            start, tol = np.nan_to_num(self._start), _REPLICATE_TOL / np.sqrt(len(seen))
        for j, k, rectangles in self._rectangles(start, self._start is not None):
            corr[j, k] = corr[k, j] = rectangles.maximize(start[j, k], tol)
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
        for j, k, rectangles in self._rectangles(rho):
            terms[place[j, k]] = rectangles.influence(rho[j, k])[:, self._copy_of]
        for column in self.smooth.tolist():
            later = self.smooth[self.smooth > column]
            a, b = self.scores[:, column], self.scores[:, later].T
            products = a * b - rho[column, later, None] * (a * a + b * b) / 2
            totals = self._weight_together[column, later, None]
            terms[place[column, later]] = np.nan_to_num(products) / totals
        terms *= self._weights
        terms[place[np.isnan(self.correlations.matrix)]] = 0

        def blocks(_: Array | None) -> Iterator[Array]:
            step = max(16, 2**16 // p**2)
            return (terms[:, i : i + step][place] for i in range(0, n, step))

        return blocks

    def influence_on_coefficients(self) -> Array:
        """Return what each row adds to the error of `coef`, by variable, row and coefficient."""
        on_slopes = [probit.influence[:, -len(probit.slopes) :] for probit in self.probits]
        return (np.array(on_slopes) @ self._basis.T)[:, self._copy_of] * self._weights[:, None]

    def _rectangles(
        self, rho: Array, is_rough: bool = False
    ) -> Iterator[tuple[Array, Array, Rectangles]]:
        """Yield a few pairs at a time. Those of like correlation need the same number of steps."""
        first, second = self.tabled
        order = np.argsort(np.abs(rho[first, second]), kind="stable")
        step = max(_CELLS_AT_ONCE // len(self._totals), 1)
        for i in range(0, len(order), step):
            tick()
            j, k = first[order[i : i + step]], second[order[i : i + step]]
            is_single = is_rough and np.abs(rho[j, k]).max() < _MOST_FOR_SINGLE
            dtype = np.float32 if is_single else np.float64
            yield j, k, Rectangles(self.probits, j, k, self._totals, dtype)

    def _is_one_sided(self, seen: Array) -> Array:
        """Mark the pairs in whose common rows one column has a single category."""
        codes = self.codes.T * seen
        spreads = (codes**2).T @ seen * self.together - (codes.T @ seen) ** 2
        return (spreads < 0.5) | (spreads.T < 0.5)


def _distinct_rows(codes: Array, design: Array) -> tuple[Array, Array]:
    """Return the position of each distinct row, and which of those each row is a copy of."""
    rows = np.ascontiguousarray(np.hstack([codes, np.ascontiguousarray(design).view(np.uint8)]))
    keys = rows.view(f"V{rows.shape[1]}").ravel()
    _, distinct, copy_of = np.unique(keys, return_index=True, return_inverse=True)
    return distinct, copy_of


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


def _value_bounds(column: Array, means: Array, weights: Array) -> Array:
    """Return the latent values that part a column's distinct values.

    The latent variable is a mixture of normals about the rows' means, and each bound has as
    much of that mixture below it as of the column.
    """
    seen = ~np.isnan(column)
    shares = tabulate(column, weights)[1][1:-1]
    order = np.argsort(means[seen])
    means, cumulative = means[seen][order], np.cumsum(weights[seen][order])
    count = min(len(means), _COMPONENTS)
    quantiles = means[
        np.searchsorted(cumulative, (np.arange(count) + 0.5) / count * cumulative[-1])
    ]
    grid = np.linspace(means[0] - 6, means[-1] + 6, 1000)
    below = ndtr(grid[:, None] - quantiles).mean(axis=1)
    return np.r_[-FAR, np.interp(shares, below, grid), FAR]


def _middles(bounds: Array) -> Array:
    """Return a latent value for each interval, such that they are parted near the bounds."""
    inner = bounds[1:-1]
    if len(inner) == 1:
        return inner + np.array([-0.5, 0.5])
    middles = (inner[1:] + inner[:-1]) / 2
    return np.r_[2 * inner[0] - middles[0], middles, 2 * inner[-1] - middles[-1]]
