"""Weighted means, scatter matrices and distances, in blocks of rows.

Residuals are formed a block at a time, so tall data are never copied whole.
Coefficients are always in the data's units; `scale` divides each residual column.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numba import types
from scipy.sparse import csr_array

from robustggm._options import NoFitError
from robustggm._typing import Array
from robustggm.data._sample import Sample
from robustggm.glasso._compile import MATRIX, VECTOR, kernel
from robustggm.glasso._linalg import Precision, quadratic_forms

_BLOCK_CELLS = 2**16
_BLOCK_ROWS = 512
_RANK_TOLERANCE = 1e-13
_MANY_COLUMNS = 100  # of a design; with fewer, any way of inverting X'X is quick
_SPARSE = 0.05  # the share of a design's entries that may be nonzero
_LARGEST_INFLATION = 1e6  # of a variance, below which the columns are surely independent
_ALL = np.empty(0, np.intp)


def blocks(sample: Sample, rows: Array | None) -> Iterator[Any]:
    """Yield indexers that cover the given rows, or all, a cache-sized block at a time."""
    step = max(_BLOCK_ROWS, _BLOCK_CELLS // sample.n_variables)
    for first in range(0, sample.nobs if rows is None else len(rows), step):
        yield slice(first, first + step) if rows is None else rows[first : first + step]


@kernel(
    (MATRIX, types.Array(types.intp, 1, "C", readonly=True), VECTOR, VECTOR, types.float64[:, ::1])
)
def _centre(values: Array, rows: Array, mean: Array, unit: Array, out: Array) -> None:
    for i in range(len(out)):
        row = values[rows[i] if len(rows) else i]
        for j in range(len(mean)):
            out[i, j] = (row[j] - mean[j]) * unit[j]


def residuals(sample: Sample, coef: Array, scale: Array | float, rows: Any = slice(None)) -> Array:
    """Return the scaled residuals of some rows."""
    values = sample.endog
    p = sample.n_variables
    if sample.has_constant_mean and values.flags.c_contiguous:
        if isinstance(rows, slice):
            values = values[rows]
            rows = _ALL
        elif rows.dtype == bool:
            rows = np.flatnonzero(rows)
        block = np.empty((len(values if rows is _ALL else rows), p))
        _centre(
            values,
            np.ascontiguousarray(rows, np.intp),
            np.ascontiguousarray(coef[0]),
            np.ones(p) / scale,
            block,
        )
        return block
    with np.errstate(over="ignore"):
        block = np.subtract(values[rows], sample.design[rows] @ coef, order="C")
        block *= 1 / scale
    return block


def gram_inverse(design: Array, weights: Array) -> tuple[Array, int]:
    """Return a generalized inverse of X'WX, and its rank, whatever the columns' units."""
    gram = cross_products(design, weights)
    size = np.sqrt(gram.diagonal())
    unit = np.divide(1, size, out=np.zeros_like(size), where=size > 0)
    if len(gram) < 2:
        return np.diag(unit**2), int(np.count_nonzero(unit))
    gram *= unit * unit[:, None]
    if len(gram) > _MANY_COLUMNS:
        # Cholesky's factor is far quicker than eigenvectors. A column of zeros stands aside.
        regular = Precision.from_covariance(gram + np.diag(size == 0))
        if regular is not None and regular.matrix.diagonal().max() < _LARGEST_INFLATION:
            return regular.matrix * unit * unit[:, None], int(np.count_nonzero(unit))
    values, vectors = np.linalg.eigh(gram)
    spanning = values > _RANK_TOLERANCE * len(gram)
    vectors = vectors[:, spanning] * unit[:, None]
    return (vectors / values[spanning]) @ vectors.T, int(spanning.sum())


def cross_products(design: Array, weights: Array) -> Array:
    """Return X'WX. The indicators of a factor with many levels are multiplied as sparse."""
    if design.shape[1] > _MANY_COLUMNS:
        rows, columns = np.divmod(np.flatnonzero(design != 0), design.shape[1])
        if len(rows) < _SPARSE * design.size:
            sparse = csr_array((design[rows, columns], (rows, columns)), design.shape)
            return np.asarray((sparse.T @ sparse.multiply(weights[:, None])).toarray())
    return np.asarray((design.T * weights) @ design)


def regress(sample: Sample, weights: Array, coef: Array | None = None) -> Array:
    """Return weighted least squares coefficients, as a correction to `coef`.

    What the weighted rows leave undetermined, such as a factor level with no
    weight, stays as in `coef`.
    """
    inverse, _ = gram_inverse(sample.design, weights)
    if coef is None or len(coef) < 2:
        coef = inverse @ ((sample.design.T * weights) @ sample.endog)
        if len(coef) < 2:
            return coef
    moment = np.zeros_like(coef)
    for rows in blocks(sample, np.flatnonzero(weights)):
        moment += (sample.design[rows].T * weights[rows]) @ residuals(sample, coef, 1.0, rows)
    return coef + inverse @ moment


def _weighted(sample: Sample, weights: Array, coef: Array, scale: Any) -> Iterator[Array]:
    for rows in blocks(sample, None if weights.all() else np.flatnonzero(weights)):
        block = residuals(sample, coef, scale, rows)
        if (weights[rows] != 1).any():
            block *= np.sqrt(weights[rows])[:, None]
        yield block


def scatter(sample: Sample, weights: Array, coef: Array, scale: Array, divisor: float) -> Array:
    """Return sum(w r r') / divisor, exactly symmetric."""
    parts = _weighted(sample, weights, coef, scale * np.sqrt(divisor))
    with np.errstate(over="ignore", invalid="ignore"):
        block = next(parts)
        total = block.T @ block
        for block in parts:
            total += block.T @ block
    return total


def variances(sample: Sample, weights: Array, coef: Array, divisor: float) -> Array:
    """Return the diagonal of `scatter`, in the data's units."""
    total = np.zeros(sample.n_variables)
    with np.errstate(over="ignore"):
        for block in _weighted(sample, weights, coef, 1.0):
            total += np.einsum("ij,ij->j", block, block)
    return total / divisor


def distances(sample: Sample, coef: Array, scale: Array, precision: Array | None) -> Array:
    """Return each row's squared Mahalanobis distance; None stands for the identity."""
    out = np.empty(sample.nobs)
    for rows in blocks(sample, None):
        block = residuals(sample, coef, scale, rows)
        if precision is None:
            with np.errstate(over="ignore"):
                out[rows] = np.einsum("ij,ij->i", block, block)
        else:
            out[rows] = quadratic_forms(precision, block)
    return out


def smallest(values: Array, count: int) -> Array:
    """Mark the `count` smallest values; ties go to the earlier rows."""
    cutoff = np.partition(values, count - 1)[count - 1]
    chosen = values < cutoff
    chosen[np.flatnonzero(values == cutoff)[: count - np.count_nonzero(chosen)]] = True
    return chosen


def check_variances(sample: Sample, values: Array, floor: Array | float, count: int) -> None:
    """Refuse variances that have vanished or overflowed, naming their columns."""
    huge = ~(values < 1e305)
    if huge.any():
        raise NoFitError(
            f"Column {sample.naming(huge)} has values too "
            "large to square. Rescale it, correct them, or trim more rows."
        )
    vanished = (values <= floor) | (values < 1e-300)
    if vanished.any():
        raise NoFitError(
            f"Column {sample.naming(vanished)} has no "
            f"variance about its mean in the {count} rows that count, so the likelihood has "
            "no maximum. Drop it, drop the covariates that determine it, or trim fewer rows."
        )


def leverages(design: Array, weights: Array) -> tuple[Array, int]:
    """Return x'(X'WX)^-1 x for every row, and the rank of X'WX."""
    inverse, rank = gram_inverse(design, weights)
    with np.errstate(over="ignore", invalid="ignore"):
        return np.einsum("ij,ij->i", design @ inverse, design), rank


def covariate_df(design: Array, kept: Array) -> int:
    """Return the degrees of freedom that a covariance must allow for.

    They are those of the covariates, once they exceed a twentieth of the rows. Below that
    the estimate is the maximum likelihood one, as in the paper.
    """
    count = np.count_nonzero(kept)
    if 20 * (design.shape[1] - 1) <= count:
        return 0
    df = gram_inverse(design, kept)[1] - 1
    return df if 20 * df > count else 0
