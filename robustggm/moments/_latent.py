"""Correlations of a latent Gaussian of which each column is a monotone image."""

import enum
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from numba import types, uint64
from scipy.special import ndtr, ndtri

from robustggm._options import NoFitError
from robustggm._progress import tick
from robustggm._resources import require_memory
from robustggm._typing import Array
from robustggm.data._sample import Sample
from robustggm.data._survey import kish_share, weights_of
from robustggm.glasso._compile import MATRIX, kernel
from robustggm.moments._polychoric import FAR, influence_tables, polychoric
from robustggm.moments._probit import mean_between
from robustggm.storage._schema import stored

MOST_CATEGORIES = 60
LEAST_TOGETHER = 5  # rows in which a pair must be observed to have a correlation
_BINS = 12
_MISSING = 255  # above every category
_POINT_MASS = 0.05
_HEAP = 2  # times as common as any other value


class Scale(enum.IntEnum):
    """How a column enters. The numbers are part of the file format."""

    CONTINUOUS = 0
    CENSORED = 1  # continuous, but for a point mass such as a floor
    ORDINAL = 2
    ROUNDED = 3  # continuous, but on so coarse a grid that it is treated as a censored one is


def continuous_scale(column: Array) -> Scale:
    """Tell whether one value is too common for ranks to stand for the latent variable, and why."""
    counts = np.unique(column[~np.isnan(column)], return_counts=True)[1]
    mode = int(counts.argmax())
    if counts[mode] < max(3, _POINT_MASS * counts.sum()):
        return Scale.CONTINUOUS
    return Scale.CENSORED if counts[mode] > _HEAP * np.delete(counts, mode).max() else Scale.ROUNDED


@stored("Scoring")
@dataclass(frozen=True, eq=False)
class Scoring:
    """Each column's distinct values, and the mean of the latent variable at each.

    With covariates that mean depends on the row. It then follows from the latent `bounds`
    between the values, and from the coefficients of the latent mean.
    """

    values: list[Array]
    scores: list[Array]
    variances: Array  # of the scores; the rest of the latent variance is hidden by ties
    bounds: list[Array] | None = None
    coef: Array | None = None

    def apply(self, rows: Array, design: Array) -> Array:
        """Return the scores of any rows; a value not seen lies between its neighbours."""
        out = np.empty(rows.shape[::-1])
        for j, column in enumerate(np.ascontiguousarray(rows.T)):
            values = self.values[j]
            scores = self.scores[j]
            above = _places(values, column)
            below = above - (values.take(above, mode="clip") != column)
            if self.bounds is None or self.coef is None:
                out[j] = (scores.take(below, mode="clip") + scores.take(above, mode="clip")) / 2
            else:
                mean = design @ self.coef[:, j]
                lower = self.bounds[j][:-1].take(below, mode="clip") - mean
                upper = self.bounds[j][1:].take(above, mode="clip") - mean
                out[j] = mean + mean_between(lower, upper)
        return np.where(np.isnan(rows), np.nan, out.T)

    def undo(self, scores: Array) -> Array:
        """Return the values seen whose scores are nearest."""
        columns = [
            values[np.searchsorted((means[1:] + means[:-1]) / 2, column)]
            for column, values, means in zip(scores.T, self.values, self.scores)
        ]
        return np.column_stack(columns)

    def covariance(self, latent: Array) -> Array:
        """Return the covariance of the scores, to first order in the latent correlations."""
        share = self.variances
        return latent * np.outer(share, share) + np.diag(share * (1 - share))


class Correlations(NamedTuple):
    """Pairwise latent correlations, and the pairs whose empty cells were given half a count.

    NaN marks a pair that is hardly ever observed, or in whose common rows one column is constant.
    """

    matrix: Array
    bounded: Array


class Coded:
    """A sample as normal scores, and as categories: its own, or about twelfths.

    Any sampling weights enter the cut points, the correlations and the influence terms.
    """

    can_simulate = True  # whether `influence` takes latent rows other than the sample's

    def __init__(self, sample: Sample, scales: Array) -> None:
        n, p = sample.endog.shape
        self.scales = scales
        self.has_missing = sample.has_missing
        self.weights = weights_of(sample)
        self.scores = np.empty((p, n)).T
        self.codes = np.empty((p, n), np.uint8)
        self.coef = np.zeros((sample.design.shape[1], p))
        self.modal_shares = np.empty(p)
        values = []
        scores = []
        variances = np.empty(p)
        self.cuts = []
        for j, column in enumerate(np.ascontiguousarray(sample.endog.T)):
            distinct, shares = tabulate(column, self.weights)
            if len(distinct) < 2:
                raise NoFitError(
                    f"Column {sample.names[j]!r} has one value in the rows that count. Drop it."
                )
            place = _places(distinct, column)
            cuts, masses, means = _latent_intervals(shares)
            ends = np.arange(len(shares)) if scales[j] == Scale.ORDINAL else _bins(shares)
            categories = np.searchsorted(ends, np.arange(len(shares)), "right") - 1
            categories[-1] = _MISSING
            variances[j] = min(masses @ means**2, 1)
            self.scores[:, j] = np.append(means, np.nan).take(place)
            self.codes[j] = categories.take(place)
            self.modal_shares[j] = masses.max()
            values.append(distinct)
            scores.append(means)
            self.cuts.append(cuts[ends])
        self.scoring = Scoring(values, scores, variances)
        self.sizes = np.array([len(c) - 1 for c in self.cuts], np.intp)
        self.codes = np.minimum(self.codes, np.uint8(self.sizes.max()))
        first, second = np.triu_indices(p, 1)
        tabled = (scales[first] != Scale.CONTINUOUS) | (scales[second] != Scale.CONTINUOUS)
        self.tabled = (first[tabled], second[tabled])
        self.smooth = np.flatnonzero(scales == Scale.CONTINUOUS)

    def of_rows(self, rows: Array) -> "Coded | None":
        """Code some rows at once, if all columns are ordinal and keep their categories."""
        assert self.weights is None
        if (self.scales != Scale.ORDINAL).any():
            return None
        codes = self.codes.take(rows, axis=1)
        width = int(self.sizes.max()) + 1
        flat = codes + width * np.arange(len(codes))[:, None]
        counts = np.bincount(flat.ravel(), minlength=len(codes) * width).reshape(-1, width)[:, :-1]
        if (np.count_nonzero(counts, axis=1) < self.sizes).any():
            return None
        shares = np.cumsum(np.pad(counts, ((0, 0), (1, 0))), axis=1) / counts.sum(axis=1)[:, None]
        cuts, masses, means = _latent_intervals(shares)
        coded = object.__new__(Coded)
        for name in ("scales", "has_missing", "weights", "coef", "sizes", "tabled", "smooth"):
            setattr(coded, name, vars(self)[name])
        coded.codes = codes
        coded.scores = np.pad(means, ((0, 0), (0, 1)), constant_values=np.nan).take(flat).T
        coded.modal_shares = masses.max(axis=1)
        coded.cuts = [row[: size + 1] for row, size in zip(cuts, self.sizes)]
        scores = [row[:size] for row, size in zip(means, self.sizes)]
        variances = np.minimum((masses * means**2).sum(axis=1), 1)
        coded.scoring = Scoring(self.scoring.values, scores, variances)
        return coded

    @cached_property
    def correlations(self) -> Correlations:
        """The latent correlation of each pair."""
        return self._correlate(None, 0.0)

    @cached_property
    def effective_n(self) -> Array:
        """The continuous rows that would tell as much of each pair, if it is uncorrelated.

        Each column keeps the share of its information that is the variance of its scores.
        """
        shares = self.scoring.variances
        return (
            np.maximum(self.together - 1, 1) * np.outer(shares, shares) * kish_share(self.weights)
        )

    @cached_property
    def together(self) -> Array:
        """The number of rows that observe each pair."""
        n, p = self.scores.shape
        if not self.has_missing:
            return np.full((p, p), float(n))
        seen = (~np.isnan(self.scores)).astype(float)
        return seen.T @ seen

    @cached_property
    def _weight_together(self) -> Array:
        """The weight of those rows. A pair without any has 1, so that it can be divided by."""
        if self.weights is None or not self.has_missing:
            return np.maximum(self.together, 1)
        seen = ~np.isnan(self.scores)
        return np.where(self.together > 0, (seen.T * self.weights) @ seen, 1.0)

    @cached_property
    def _padded_cuts(self) -> Array:
        padded = np.full((len(self.cuts), self.sizes.max() + 1), FAR)
        for row, cuts in zip(padded, self.cuts):
            row[: len(cuts)] = cuts
        return padded

    def _correlate(self, tables: Array | None, start: Array | float) -> Correlations:
        """Correlate normal scores for two continuous columns, and else the pair's table."""
        j, k = self.tabled
        n, p = self.scores.shape
        width = int(self.sizes.max()) + 1
        found = np.empty((len(j), 3))
        found[:, 0] = start
        weights = np.ones(n) if self.weights is None else self.weights
        cuts = self._padded_cuts
        tables = np.empty((0, width, width)) if tables is None else tables
        step = 1 + 10**8 // (n + 100 * width**2)
        for part in (slice(i, i + step) for i in range(0, len(j), step)):
            tick()
            polychoric(
                self.codes,
                weights,
                cuts,
                ndtr(cuts),
                self.sizes,
                j[part],
                k[part],
                found[part],
                tables[part],
                np.empty((4, width, width)),
            )
        matrix = np.eye(p)
        of_scores = score_correlations(self.scores[:, self.smooth], self.weights)
        matrix[np.ix_(self.smooth, self.smooth)] = of_scores
        rho, openness, _ = found.T
        matrix[j, k] = matrix[k, j] = np.where(openness == 2, np.nan, rho)
        matrix[self.together < min(LEAST_TOGETHER, n)] = np.nan
        np.fill_diagonal(matrix, 1.0)
        is_bounded = (openness == 1) & ~np.isnan(matrix[j, k])
        return Correlations(matrix, np.column_stack([j, k])[is_bounded])

    def influence(self) -> "CorrelationInfluence":
        """Return what each row adds to the error of the correlations."""
        width = int(self.sizes.max()) + 1
        require_memory(
            12 * len(self.tabled[0]) * width**2, "Testing these edges", "Use fewer variables."
        )
        tables = np.zeros((len(self.tabled[0]), width, width))
        j, k = self.tabled
        rho = self.correlations.matrix
        known = np.nan_to_num(rho)
        self._correlate(tables, known[j, k])
        seen = self._weight_together.diagonal()
        terms = np.empty(tables.shape, np.float32)
        for part in (slice(i, i + 4096) for i in range(0, len(j), 4096)):
            a, b = j[part], k[part]
            cuts = self._padded_cuts[a], self._padded_cuts[b]
            counts = self._weight_together[a, b], seen[a], seen[b]
            terms[part] = influence_tables(tables[part], *cuts, known[a, b], counts)
        terms[np.isnan(rho[j, k])] = 0.0
        return partial(self._influence, terms, known)

    def influence_on_coefficients(self) -> Array:
        """Return what each row adds to the error of `coef`, by variable, row and coefficient."""
        n, p = self.scores.shape
        return np.zeros((p, n, len(self.coef)))

    def _influence(self, tables: Array, rho: Array, latent: Array | None) -> Iterator[Array]:
        """Yield p x p x rows blocks: of the sample, or of latent rows with its missing values."""
        p = len(rho)
        codes = self.codes
        scores = self.scores.T
        seen = ~np.isnan(self.scores.T)
        count = self._weight_together
        if latent is not None:
            seen = np.resize(seen.T, latent.shape).T
            places = [np.searchsorted(cuts[1:-1], z) for cuts, z in zip(self.cuts, latent.T)]
            codes = np.where(seen, places, self.sizes.max())
            scores = np.where(seen, latent.T, np.nan)
        step = max(16, 2**16 // p**2)
        smooth = self.scales == Scale.CONTINUOUS
        for rows in (slice(i, i + step) for i in range(0, codes.shape[1], step)):
            block = np.ascontiguousarray(codes[:, rows], np.uint8)
            out = np.empty((p, *block.shape), np.float32)
            _look_up(block, np.ascontiguousarray(scores[:, rows]), smooth, tables, rho, count, out)
            if self.weights is not None:
                out *= self.weights[rows].astype(np.float32)
            tick()
            yield out


CorrelationInfluence = Callable[[Array | None], Iterator[Array]]


@kernel(
    (
        types.uint8[:, ::1],
        MATRIX,
        types.boolean[::1],
        types.float32[:, :, ::1],
        MATRIX,
        MATRIX,
        types.float32[:, :, ::1],
    )
)
def _look_up(
    codes: Array, scores: Array, smooth: Array, tables: Array, rho: Array, count: Array, out: Array
) -> None:
    pair = 0
    n = codes.shape[1]
    for j in range(len(rho)):
        for i in range(n):
            out[j, j, i] = 0.0
        for k in range(j + 1, len(rho)):
            if smooth[j] and smooth[k]:
                for i in range(n):
                    a, b = scores[j, i], scores[k, i]
                    term = (a * b - rho[j, k] * (a * a + b * b) / 2) / count[j, k]
                    out[j, k, i] = 0.0 if np.isnan(term) else term
            else:
                for i in range(n):
                    out[j, k, i] = tables[uint64(pair), codes[j, i], codes[k, i]]
                pair += 1
            for i in range(n):
                out[k, j, i] = out[j, k, i]


def score_correlations(scores: Array, weights: Array | None = None) -> Array:
    """Return Pearson's correlation of each pair, in the rows that observe both."""
    seen = (~np.isnan(scores)).astype(float)
    z = np.nan_to_num(scores)
    weighted = seen if weights is None else seen * weights[:, None]
    count = np.maximum(seen.T @ weighted, 1e-300)
    sums = z.T @ weighted
    squares = (z * z).T @ weighted - sums**2 / count
    roots = z if weights is None else z * np.sqrt(weights)[:, None]
    products = roots.T @ roots - sums * sums.T / count
    return products / np.sqrt(np.maximum(squares * squares.T, 1e-300))


def _latent_intervals(shares: Array) -> tuple[Array, Array, Array]:
    """Return the cut points at these cumulative shares, and each interval's mass and mean."""
    cuts = np.clip(ndtri(shares), -FAR, FAR)
    heights = np.exp(-0.5 * cuts**2) / np.sqrt(2 * np.pi)
    masses = shares[..., 1:] - shares[..., :-1]
    return cuts, masses, (heights[..., :-1] - heights[..., 1:]) / np.maximum(masses, 1e-300)


def tabulate(column: Array, weights: Array | None = None) -> tuple[Array, Array]:
    """Return the distinct values, and the share of the cells below each, followed by 1."""
    if weights is not None:
        seen = ~np.isnan(column)
        values, places = np.unique(column[seen], return_inverse=True)
        cumulative = np.append(0, np.cumsum(np.bincount(places, weights[seen])))
        return values, cumulative / max(cumulative[-1], 1e-300)
    ordered = np.sort(column)[: np.count_nonzero(column == column)]
    starts = np.append(0, np.flatnonzero(ordered[1:] != ordered[:-1]) + 1)[: len(ordered)]
    return ordered[starts], np.append(starts, len(ordered)) / max(len(ordered), 1)


def _places(values: Array, column: Array) -> Array:
    """Return how many of the sorted values lie below each cell; all of them if it is missing."""
    if len(values) > _BINS:
        return np.searchsorted(values, column)
    return len(values) - (column <= values[:, None]).view(np.int8).sum(axis=0, dtype=np.int8)


def _bins(shares: Array) -> Array:
    """Return the boundaries nearest the twelfths, and both sides of each point mass."""
    nearest = np.searchsorted((shares[1:] + shares[:-1]) / 2, np.linspace(0, 1, _BINS + 1))
    masses = np.flatnonzero(np.diff(shares) >= _POINT_MASS)
    return np.unique(np.r_[nearest, masses, masses + 1])
