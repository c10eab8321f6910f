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
from robustggm.moments._margins import spaced_rows
from robustggm.solvers._starts import concentrate

# Standard deviations. Cutting good rows here costs the direction 1.5% of its variance, which is
# about what the rows that are missed add when a tenth of them are shifted by 5.
CUTOFF = 3.2
_MOST_DIRECTIONS = 4
_ROWS_READ = 4000  # to find a direction; all rows are then projected on it
_OUTER_ROWS_PER_VARIABLE = 1.5  # with fewer, a row's own share in the direction would convict it
_ROWS_TO_CONCENTRATE = 15  # per variable; with fewer, concentration steps overfit
_MARGIN = 1.05  # on the largest eigenvalue of chance, for its own fluctuation
_CHANCE = 1e-3


class _Whitened(NamedTuple):
    """Rows whose inner ones have the identity for their covariance, and the matrix that did it."""

    rows: Array
    whitener: Array


def shifted_rows(
    sample: Sample, coef: Array, kept: Mask, flagged: Mask, spares_cells: bool
) -> Array:
    """Return each row's p-value along any direction that the rows not `kept` share; else 1.

    A direction counts only if it shows more rows than chance that are not yet `flagged`.
    With `spares_cells`, it does not count if single cells explain its rows better.
    """
    n, p = sample.endog.shape
    pvalues = np.ones(n)
    read = spaced_rows(n, _ROWS_READ)
    inner = kept[read]
    n_outer = np.count_nonzero(~inner)
    if p < 2 or not max(_OUTER_ROWS_PER_VARIABLE * p, 10) <= n_outer <= len(read) / 2:
        return pvalues
    z = _filled_residuals(sample, coef, kept)
    if np.count_nonzero(inner) >= _ROWS_TO_CONCENTRATE * p:
        inner = concentrate(z[read], inner)
    outer = ~inner
    for _ in range(_MOST_DIRECTIONS):
        whitened = _whiten(z[read], inner)
        axis = _common_axis(whitened.rows[outer], int(inner.sum()))
        if axis is None:
            break
        scores = _standardized(z @ (whitened.whitener @ axis))
        # Once more, from the rows that this has shown, which are purer than the outer ones.
        beyond = np.abs(scores[read]) > CUTOFF
        regular = ~beyond & (inner | ~flagged[read])
        if not beyond.any() or 2 * np.count_nonzero(regular) < len(read):
            break
        whitened = _whiten(z[read], regular)
        axis = _principal_axis(whitened.rows[beyond])[1]
        scores = _standardized(z @ (whitened.whitener @ axis))
        beyond = np.abs(scores) > CUTOFF
        n_new = np.count_nonzero(beyond & ~flagged)
        if n_new and bdtrc(n_new - 1, n, 2 * ndtr(-CUTOFF)) < _CHANCE:
            if spares_cells and _are_single_cells(whitened, axis, beyond[read]):
                break
            pvalues = np.minimum(pvalues, np.where(beyond, 2 * ndtr(-np.abs(scores)), 1.0))
        outer &= ~beyond[read]
        if np.count_nonzero(outer) < _OUTER_ROWS_PER_VARIABLE * p:
            break
    return pvalues


def _filled_residuals(sample: Sample, coef: Array, kept: Mask) -> Array:
    """Return residuals in units of the kept rows' spread, with any holes filled."""
    z = moments.residuals(sample, coef, 1.0)
    first_kept = np.flatnonzero(kept)[:_ROWS_READ]
    z /= np.maximum(np.nan_to_num(np.abs(z[first_kept])).mean(axis=0), 1e-150)
    np.clip(z, -1e8, 1e8, out=z)
    if sample.has_holes:
        p = sample.n_variables
        some = Sample(z[first_kept], np.ones((len(first_kept), 1)), sample.names, True)
        precision: Array = np.eye(p)
        for _ in range(3):
            rows = np.ones(some.nobs, bool)
            cov = e_step(some, np.zeros((1, p)), np.ones(p), precision, rows, some.nobs).scatter
            precision = np.linalg.inv(cov + 1e-3 * np.eye(p))
        complete(z, precision)
    return z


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


def _common_axis(outer: Array, n_inner: int) -> Array | None:
    """Return the axis along which the outer rows lie, if chance cannot explain it.

    By Marchenko and Pastur, p times the top eigenvalue of m directions at random is about
    (1 + sqrt(p / m))^2. Whitening by an estimate adds about the factor 1 + sqrt(p / n_inner).
    """
    m, p = outer.shape
    value, axis = _principal_axis(outer)
    by_chance = (1 + np.sqrt(p / m)) ** 2 * (1 + np.sqrt(p / n_inner))
    return axis if p * value > _MARGIN * by_chance else None


def _standardized(projections: Array) -> Array:
    """Scale by the median and the MAD of the values that are not beyond the cutoff."""
    bulk = projections
    for _ in range(5):
        centre = np.median(bulk)
        spread = max(np.median(np.abs(bulk - centre)) / ndtri(0.75), 1e-100)
        scores = (projections - centre) / spread
        bulk = projections[np.abs(scores) <= CUTOFF]
    return scores


def _are_single_cells(whitened: _Whitened, axis: Array, beyond: Mask) -> bool:
    """Tell whether one cell explains a third of these rows better than the axis does."""
    rows = whitened.rows[beyond]
    cell_axes = whitened.whitener / np.linalg.norm(whitened.whitener, axis=1, keepdims=True)
    by_cell = np.abs(rows @ cell_axes.T).max(axis=1, initial=0)
    return bool(3 * np.count_nonzero(by_cell > np.abs(rows @ axis)) >= len(rows))
