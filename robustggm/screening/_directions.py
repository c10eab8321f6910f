"""Rows that are shifted together, along a direction in which none of them stands out alone.

A shift of 6 standard deviations in one of 20 dimensions is borderline for a test of one row.
The rows that pass then widen that direction, and let the others in. As a group they are plain
to see: this is the spectral filter of Diakonikolas, Kane and others (2017).
"""

from typing import NamedTuple

import numpy as np
from scipy.special import bdtrc, ndtr, ndtri

from robustggm._typing import Array, Mask
from robustggm.data._sample import Sample
from robustggm.moments import _complete as moments
from robustggm.moments._incomplete import complete, e_step
from robustggm.moments._order import spaced_rows
from robustggm.screening._point_masses import copy_labels
from robustggm.solvers._starts import concentrate

# Standard deviations. Cutting good rows here costs the direction 1.5% of its variance, which is
# about what the rows that are missed add when a tenth of them are shifted by 5.
CUTOFF = 3.2
_MOST_DIRECTIONS = 4
_ROWS_READ = 4000  # to find a direction; all rows are then projected on it
_OUTER_ROWS_PER_VARIABLE = 1.5  # with fewer, a row's own share in the direction would convict it
_INNER_ROWS_PER_VARIABLE = 5  # with fewer, the kept rows are thin along some direction by chance
_ROWS_TO_CONCENTRATE = 15  # per variable; with fewer, concentration steps overfit
_MARGIN = 1.05  # on the largest eigenvalue of chance, for its own fluctuation
_OBSERVED = 0.9  # of a well observed row's variance; such a row understates the spread by 5%
_CROWD = 0.3  # the share of outer rows from which they could spoil the median and the MAD
_CHANCE = 1e-5  # small, since the direction was chosen to show many rows


class _Whitened(NamedTuple):
    """Rows whose inner ones have the identity for their covariance, and the matrix that did it."""

    rows: Array
    whitener: Array


def shifted_rows(
    sample: Sample, coef: Array, kept: Mask, flagged: Mask, spares_cells: bool
) -> Array:
    """Return each row's p-value along any direction that the rows not `kept` share; else 1.

    A direction counts only if it shows more rows than chance that are not yet `flagged`. With
    `spares_cells`, flagged rows count too, since their cells could else be blamed; but a
    direction that single cells explain better does not.
    """
    n, p = sample.endog.shape
    read = spaced_rows(n, _ROWS_READ)
    n_outer = np.count_nonzero(~kept[read])
    if p < 2 or not max(_OUTER_ROWS_PER_VARIABLE * p, 10) <= n_outer <= len(read) / 2:
        return np.ones(n)
    if len(read) - n_outer < _INNER_ROWS_PER_VARIABLE * p:
        return np.ones(n)
    table = _Table(sample, coef, read, kept[read])
    pvalues = _filter(table, kept[read], flagged, spares_cells)
    if pvalues.min() == 1 and len(read) - n_outer >= _ROWS_TO_CONCENTRATE * p:
        # A large penalty, or a start without a network, may have hidden the direction from the fit.
        pvalues = _filter(table, concentrate(table.z, kept[read]), flagged, spares_cells)
    return pvalues


class _Table:
    """Filled residuals, in units of the kept rows' spread; `z` has the rows that are read."""

    def __init__(self, sample: Sample, coef: Array, read: Array, kept: Mask) -> None:
        self.sample = sample
        self.coef = coef
        self.read = read
        inner = moments.residuals(sample, coef, 1.0, read[kept])
        self.scale = np.maximum(np.nan_to_num(np.abs(inner)).mean(axis=0), 1e-150)
        self.precision = _rough_precision(inner / self.scale) if sample.has_missing else None
        self.z = self._rows(read)
        # Copies, and residuals about a group's own mean, point the same way by construction.
        labels = copy_labels(sample.endog[read])
        distinct = 1.0 if labels is None else (labels.max() + 1) / len(read)
        self.independent = distinct * max(1 - sample.design.shape[1] / sample.nobs, 0.01)

    def project(self, direction: Array, start: Mask) -> Array:
        """Return the projections of all rows, standardized from the `start` among those read."""
        if len(self.read) == self.sample.nobs:
            projections = self.z @ direction
        else:
            blocks = moments.blocks(self.sample, None)
            projections = np.concatenate([self._rows(rows) @ direction for rows in blocks])
        first = np.zeros(len(projections), bool)
        first[self.read] = start
        return _standardized(projections, first | start.all(), self._best_observed(direction))

    def _best_observed(self, direction: Array) -> Mask:
        """Mark the rows that observe most of a direction's variance.

        Filled cells have none. Where a third of the rows lack a column, they would make the
        spread too small, and the other rows would look far.
        """
        if self.precision is None:
            return np.ones(self.sample.nobs, bool)
        covariances = np.linalg.solve(self.precision, direction)
        of_observed = np.where(np.isnan(self.sample.endog), np.nan, covariances)
        variances = complete(of_observed, self.precision).distances
        return np.asarray(variances >= _OBSERVED * np.quantile(variances, 0.75))

    def _rows(self, rows: Array | slice) -> Array:
        z = np.clip(moments.residuals(self.sample, self.coef, self.scale, rows), -1e8, 1e8)
        return z if self.precision is None else complete(z, self.precision).rows


def _rough_precision(z: Array) -> Array:
    """Take three steps of EM, which are enough to fill missing values by."""
    n, p = z.shape
    sample = Sample(np.clip(z, -1e8, 1e8), np.ones((n, 1)), range(p), True)
    precision: Array = np.eye(p)
    for _ in range(3):
        expected = e_step(sample, np.zeros((1, p)), np.ones(p), precision, np.ones(n, bool), n)
        precision = np.linalg.inv(expected.scatter + 1e-3 * np.eye(p))
    return precision


def _filter(table: _Table, inner: Mask, flagged: Mask, spares_cells: bool) -> Array:
    """Look for one direction after another among the rows read that are not `inner`."""
    z, read = table.z, table.read
    n, p = table.sample.endog.shape
    pvalues = np.ones(n)
    outer = ~inner
    by_inner = _whiten(z, inner)
    is_crowded = outer.mean() >= _CROWD and inner.sum() >= 2 * _INNER_ROWS_PER_VARIABLE * p
    start = inner if is_crowded else np.ones(len(z), bool)
    for _ in range(_MOST_DIRECTIONS):
        axis = _common_axis(by_inner.rows[outer], int(inner.sum()), table.independent)
        if axis is None:
            break
        # Once more, from the rows that this shows, which are purer than the outer ones.
        shown = np.abs(_standardized(by_inner.rows @ axis, start, np.ones(len(z), bool))) > CUTOFF
        regular = ~shown & (inner | ~flagged[read])
        if not shown.any() or 2 * np.count_nonzero(regular) < len(read):
            break
        whitened = _whiten(z, regular)
        axis = _principal_axis(whitened.rows[shown])[1]
        scores = table.project(whitened.whitener @ axis, start)
        beyond = np.abs(scores) > CUTOFF
        news = beyond if spares_cells else beyond & ~flagged
        if _are_more_than_chance(news, table.independent) and (start.all() or _stand_apart(scores)):
            if spares_cells and _are_single_cells(whitened, axis, beyond[read]):
                break
            pvalues = np.minimum(pvalues, np.where(beyond, 2 * ndtr(-np.abs(scores)), 1.0))
        outer &= ~beyond[read]
        if np.count_nonzero(outer) < _OUTER_ROWS_PER_VARIABLE * p:
            break
    return pvalues


def _are_more_than_chance(beyond: Mask, independent: float) -> bool:
    """Test the count of rows beyond the cutoff, of which the `independent` share counts."""
    count = round(int(beyond.sum()) * independent)
    trials = round(len(beyond) * independent)
    return count > 0 and bdtrc(count - 1, trials, 2 * ndtr(-CUTOFF)) < _CHANCE


def _stand_apart(scores: Array) -> bool:
    """Tell whether the rows beyond the cutoff are a group, and not the long tail of the others.

    A spread that starts from half the rows would cut such a tail short. A tail has more rows in
    the last standard deviation before the cutoff than a group leaves there.
    """
    beyond = np.abs(scores) > CUTOFF
    outwards = scores * np.sign(np.median(scores[beyond]))
    just_within = np.count_nonzero((outwards > CUTOFF - 1) & (outwards <= CUTOFF))
    return bool(3 * just_within < np.count_nonzero(beyond))


def _whiten(z: Array, inner: Mask) -> _Whitened:
    centred = z - z[inner].mean(axis=0)
    values, axes = np.linalg.eigh(np.cov(centred[inner], rowvar=False))
    whitener = axes / np.sqrt(np.maximum(values, 1e-8 * max(values[-1], 1e-100)))
    return _Whitened(centred @ whitener, whitener)


def _principal_axis(rows: Array) -> tuple[float, Array]:
    """Return the top eigenvalue and axis of rows scaled to unit length, so that no tail matters."""
    units = rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-150)
    values, axes = np.linalg.eigh(units.T @ units / len(units))
    return float(values[-1]), axes[:, -1]


def _common_axis(outer: Array, n_inner: int, independent: float) -> Array | None:
    """Return the axis along which the outer rows lie, if chance cannot explain it.

    By Marchenko and Pastur, p times the top eigenvalue of m directions at random is about
    (1 + sqrt(p / m))^2. Whitening by an estimate adds about the factor 1 + sqrt(p / n_inner).
    Only the `independent` share of the rows counts.
    """
    m, p = outer.shape
    value, axis = _principal_axis(outer)
    by_chance = (1 + np.sqrt(p / m / independent)) ** 2 * (1 + np.sqrt(p / n_inner / independent))
    return axis if p * value > _MARGIN * by_chance else None


def _standardized(projections: Array, start: Mask, usable: Mask) -> Array:
    """Scale by the median and the MAD of the `usable` values that are not beyond the cutoff."""
    bulk = projections[start & usable if np.count_nonzero(start & usable) > 2 else usable]
    for _ in range(5):
        centre = np.median(bulk)
        spread = max(np.median(np.abs(bulk - centre)) / ndtri(0.75), 1e-100)
        scores = (projections - centre) / spread
        bulk = projections[usable & (np.abs(scores) <= CUTOFF)]
    return scores


def _are_single_cells(whitened: _Whitened, axis: Array, beyond: Mask) -> bool:
    """Tell whether one cell explains a third of these rows better than the axis does."""
    rows = whitened.rows[beyond]
    cell_axes = whitened.whitener / np.linalg.norm(whitened.whitener, axis=1, keepdims=True)
    by_cell = np.abs(rows @ cell_axes.T).max(axis=1, initial=0)
    return bool(3 * np.count_nonzero(by_cell > np.abs(rows @ axis)) >= len(rows))
