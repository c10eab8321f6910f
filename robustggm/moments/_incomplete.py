"""Rows with missing values: what a Gaussian says of them, given their observed cells alone.

For a row with missing cells M, only the block Theta_MM is factored. A compiled loop does that row
by row. Where the block is large or many rows share it, LAPACK does it once for all of them.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numba import types, uint64

from robustggm._progress import tick
from robustggm._typing import Array, Mask
from robustggm.data._sample import Sample
from robustggm.glasso._compile import MATRIX, VECTOR, inline, kernel
from robustggm.moments import _complete as moments
from robustggm.moments._patterns import OVERHEAD, Pattern, columns_by_pattern, costly_patterns

_HUGE = 1e150


@inline
def invert_block(precision: Array, cells: Array, count: int, block: Array) -> float:
    """Write the inverse of a block of `precision` by sweeping; return the block's log det."""
    size = uint64(count)
    for a in range(size):
        for b in range(size):
            block[a, b] = precision[cells[a], cells[b]]
    logdet = 0.0
    product = 1.0
    for a in range(size):
        pivot = block[a, a]
        product *= pivot
        if not 1e-100 < product < 1e100:
            logdet = logdet + np.log(product)
            product = 1.0
        block[a, a] = 1.0
        for c in range(size):
            block[a, c] /= pivot
        for b in range(size):
            if b != a:
                factor = block[b, a]
                block[b, a] = 0.0
                for c in range(size):
                    block[b, c] -= factor * block[a, c]
    return logdet + np.log(product)


_OUT = types.float64[::1]
_ROWS = types.float64[:, ::1]


@kernel(
    (
        MATRIX,
        MATRIX,
        types.boolean[:, ::1],
        VECTOR,
        _ROWS,
        _ROWS,
        _OUT,
        _OUT,
        types.uint32[::1],
        _ROWS,
    )
)
def _condition(
    precision: Array,
    pulls: Array,
    missing: Mask,
    weights: Array,
    rows: Array,
    spread: Array,
    distances: Array,
    logdets: Array,
    cells: Array,
    block: Array,
) -> None:
    """Fill the missing values of `rows`, which are 0, and add their covariance to `spread`."""
    n, p = rows.shape
    for i in range(n):
        count = 0
        distance = 0.0
        for j in range(p):
            cells[count] = j
            count += missing[i, j]
            distance += rows[i, j] * pulls[i, j]
        logdets[i] = invert_block(precision, cells, count, block) if count else 0.0
        for a in range(count):
            mean = 0.0
            for b in range(count):
                mean -= block[a, b] * pulls[i, cells[b]]
                spread[cells[a], cells[b]] += weights[i] * block[a, b]
            rows[i, cells[a]] = mean
            distance += mean * pulls[i, cells[a]]
        distances[i] = max(distance, 0.0)


@kernel((_ROWS, types.boolean[:, ::1]))
def _clear(rows: Array, missing: Mask) -> int:
    """Mark the missing values and put 0 in their place; return the most that a row has."""
    most = 0
    for i in range(len(rows)):
        count = 0
        for j in range(rows.shape[1]):
            missing[i, j] = rows[i, j] != rows[i, j]
            rows[i, j] = 0.0 if missing[i, j] else min(max(rows[i, j], -_HUGE), _HUGE)
            count += missing[i, j]
        most = max(most, count)
    return most


class Completed(NamedTuple):
    """Residuals with their missing values replaced by conditional means, in the units solved in.

    Attributes
    ----------
    rows : ndarray of shape (n, p)
    spread : ndarray of shape (p, p)
        The weighted sum of the conditional covariances of the missing values.
    distances : ndarray of shape (n,)
        Squared Mahalanobis distances of the observed cells.
    logdets : ndarray of shape (n,)
        What the log determinant of each row's own precision matrix lacks of the whole one.
    """

    rows: Array
    spread: Array
    distances: Array
    logdets: Array


def complete(residuals: Array, precision: Array, weights: Array | None = None) -> Completed:
    """Condition on the observed cells. The NaNs of `residuals` are filled in place."""
    n, p = residuals.shape
    precision = np.ascontiguousarray(precision)
    weights = np.ones(n) if weights is None else weights.astype(float)
    out = Completed(residuals, np.zeros((p, p)), np.empty(n), np.empty(n))
    is_done = np.zeros(n, bool)
    for pattern in costly_patterns(residuals, precision, lambda rows, m: rows * m**3 > OVERHEAD):
        _complete_pattern(pattern, precision, weights, out)
        is_done[pattern.rows] = True
    if not is_done.any():
        _complete_by_rows(precision, weights, out)
        return out
    left = np.flatnonzero(~is_done)
    rest = Completed(residuals[left], out.spread, np.empty(len(left)), np.empty(len(left)))
    _complete_by_rows(precision, weights[left], rest)
    out.rows[left] = rest.rows
    out.distances[left] = rest.distances
    out.logdets[left] = rest.logdets
    return out


def _complete_by_rows(precision: Array, weights: Array, out: Completed) -> None:
    n, p = out.rows.shape
    cells = np.empty(p + 1, np.uint32)
    step = max(128, 2**15 // p)
    for rows in (slice(i, i + step) for i in range(0, n, step)):
        block = out.rows[rows]
        missing = np.empty(block.shape, bool)
        work = np.empty((_clear(block, missing) + 1,) * 2)
        outputs = block, out.spread, out.distances[rows], out.logdets[rows]
        _condition(precision, block @ precision, missing, weights[rows], *outputs, cells, work)


def _complete_pattern(pattern: Pattern, precision: Array, weights: Array, out: Completed) -> None:
    """Fill in -Theta_MM^-1 Theta_MO r_O, for all the rows that lack the cells M."""
    rows, missing, block = pattern
    filled = np.clip(out.rows[rows], -_HUGE, _HUGE)
    filled[:, missing] = 0.0
    pulls = filled @ precision
    filled[:, missing] = -pulls[:, missing] @ block.inverse
    out.rows[rows] = filled
    out.spread[np.ix_(missing, missing)] += weights[rows].sum() * block.inverse
    out.distances[rows] = np.maximum(np.einsum("ij,ij->i", filled, pulls), 0.0)
    out.logdets[rows] = block.logdet


@dataclass(frozen=True, eq=False)
class Expected:
    """What an E-step gives, in the units solved in.

    Attributes
    ----------
    completed : Completed
    coef : ndarray of shape (q, p)
        The coefficients of the filled rows' mean, in the data's units.
    of_filled : ndarray of shape (p, p)
        The covariance of the filled rows about that mean.
    of_missing : ndarray of shape (p, p)
        The mean conditional covariance of the missing values, which the filled rows lack.
    """

    completed: Completed
    coef: Array
    of_filled: Array
    of_missing: Array

    @cached_property
    def scatter(self) -> Array:
        """The expected covariance of the complete rows."""
        return self.of_filled + self.of_missing


def e_step(
    sample: Sample,
    coef: Array,
    scale: Array,
    precision: Array,
    kept: Array,
    residual_df: float,
    *,
    kept_only: bool = False,
    within_range: bool = False,
) -> Expected:
    """Return the moments that the kept rows are expected to have, given their observed cells.

    `kept` is a mask, or weights that average 1 over the kept rows. Fitting the mean leaves the
    filled rows `residual_df` degrees of freedom. It costs the covariance of the missing values
    none, so that is divided by the number of rows.

    `kept_only` leaves the other rows out of `completed`. `within_range` clips the filled rows to
    the range of the residuals that the kept rows show in each column.
    """
    tick()
    count = np.count_nonzero(kept)
    if kept_only and count < sample.nobs:
        rows = np.flatnonzero(kept)
        sample, kept = sample.take(rows), kept[rows]
    residuals = moments.residuals(sample, coef, scale)
    seen = residuals[kept > 0] if within_range else None
    completed = complete(residuals, precision, kept)
    if seen is not None:
        np.clip(completed.rows, np.fmin.reduce(seen), np.fmax.reduce(seen), out=completed.rows)
    filled = Sample(completed.rows, sample.design, sample.names)
    if sample.has_constant_mean:
        step = (kept @ completed.rows)[None] / count
    else:
        step = moments.regress(filled, kept, np.zeros_like(coef))
    of_filled = moments.scatter(filled, kept, step, np.ones_like(scale), residual_df)
    of_missing = (completed.spread + completed.spread.T) / (2 * count)
    return Expected(completed, coef + step * scale, of_filled, of_missing)


def well_observed(counts: Array) -> Mask:
    """Mark the rows with at least a quarter as many observed cells as a typical cell's row has.

    Nearly empty rows say little about the scale or the tails of the others, however many they are.
    """
    sizes = counts.astype(float)
    return np.asarray(4 * sizes * sizes.sum() >= sizes @ sizes)


def on_one_scale(distances: Array, observed: Array, p: int) -> Array:
    """Return the distance in p cells that is as unlikely as each row's in its own.

    Cube roots of chi-squared variables are nearly normal (Wilson and Hilferty). A common
    factor, such as trimming leaves in the covariance, is taken out first.
    """
    cells = np.maximum(observed, 1)
    variance = 2 / (9 * cells)
    full = 2 / (9 * p)
    roots = np.cbrt(distances / cells)
    factor = max(float(np.median((roots / (1 - variance))[well_observed(observed)])), 1e-100)
    z = (roots / factor - 1 + variance) / np.sqrt(variance)
    with np.errstate(over="ignore"):
        return p * (factor * np.maximum(1 - full + z * np.sqrt(full), 1e-3 * roots / factor)) ** 3


def observed_moments(
    sample: Sample, kept: Array, coef: Array | None = None, check: bool = True
) -> tuple[Array, Array]:
    """Return the mean's coefficients and the standard deviations, each from its own cells.

    `kept` is a mask, or the weights of the rows.
    """
    seen = ~np.isnan(sample.endog) & (kept > 0)[:, None]
    weights = seen * kept[:, None]
    design = sample.design
    values = np.where(seen, sample.endog, 0.0)
    coef = np.zeros((design.shape[1], values.shape[1])) if coef is None else coef.copy()
    if design.shape[1] == 1:
        coef = ((design.T * kept) @ values) / np.maximum((design**2).T @ weights, 1e-300)
    elif design.shape[1]:
        for columns in columns_by_pattern(seen):
            rows = np.flatnonzero(seen[:, columns[0]])
            part = Sample(values[rows[:, None], columns], design[rows], ())
            coef[:, columns] = moments.regress(part, kept[rows], coef[:, columns])
    with np.errstate(over="ignore"):
        squares = kept @ np.square(np.where(seen, values - design @ coef, 0.0))
        variances = squares / np.maximum(weights.sum(axis=0), 1e-300)
        rounding = (1e-14 * np.abs(coef).max(axis=0, initial=0)) ** 2
    if check:
        moments.check_variances(sample, variances, rounding, int(np.count_nonzero(kept)))
    return coef, np.sqrt(variances)
