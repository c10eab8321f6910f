"""Positive definite matrices: checks, forms and norms."""

import mmap
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numba import types, uint64

from robustggm._typing import Array
from robustggm.glasso._cholesky import TILE, cholesky, invert_factor, log_determinant
from robustggm.glasso._compile import MATRIX, VECTOR, kernel
from robustggm.glasso._sparse import SparseFactor
from robustggm.storage._schema import stored

_SPARSE_SHARE = 0.2
_VERY_SPARSE_SHARE, _SPARSE_FROM = 0.03, 400  # where a sparse factorization pays
_LOW_RANK_FROM = 1500
_LAZY_FROM = 3000  # variables


@kernel((MATRIX, VECTOR, types.float64, types.float32[:, ::1]))
def _rescale(cov: Array, unit: Array, diagonal: float, out: Array) -> None:
    for j in range(len(cov)):
        for k in range(len(cov)):
            out[j, k] = cov[j, k] * unit[j] * unit[k]
        out[j, j] = diagonal


def is_semidefinite(cov: Array) -> bool:
    """Tell whether a symmetric matrix is semi-definite, up to single precision rounding."""
    p = len(cov)
    slack = 2e-7 * np.sqrt(p)  # on the correlation scale
    if p > _LOW_RANK_FROM and _is_low_rank_product(cov, slack):
        return True
    if (
        _SPARSE_FROM < p <= _LOW_RANK_FROM
    ):  # single precision is twice as fast, and nearly always decides
        unit = cov.diagonal() ** -0.5
        ridged = np.empty((p, p), np.float32)
        _rescale(cov, unit, 1 + slack, ridged)
        if cholesky(ridged, overwrite=True) is not None:
            return True
    ridged = cov.copy()
    ridged.flat[:: p + 1] *= 1 + slack
    return cholesky(ridged, overwrite=True) is not None


def _is_low_rank_product(cov: Array, slack: float) -> bool:
    """Tell whether a short pivoted Cholesky factor gives the matrix, as with few rows."""
    p = len(cov)
    unit = cov.diagonal() ** -0.5
    factor = np.zeros((p // 16, p))
    left = np.ones(p)
    for rank in range(len(factor)):
        j = left.argmax()
        if left[j] < 1e-11:
            break
        column = cov[j] * unit * unit[j] - factor[:rank, j] @ factor[:rank]
        factor[rank] = column / np.sqrt(left[j])
        left -= factor[rank] ** 2
    else:
        return False
    factor = factor[:rank]
    squares = 0.0
    for first in range(0, p, 128):
        rows = slice(first, first + 128)
        error = cov[rows, first:] * unit[first:] * unit[rows, None]
        error -= factor[:, rows].T @ factor[:, first:]
        squares += 2 * float(np.vdot(error, error))
    return squares <= slack**2  # the Frobenius norm bounds every eigenvalue


@kernel((MATRIX, VECTOR, types.float64, types.float64[:, ::1]))
def symmetrize(matrix: Array, unit: Array, tol: float, out: Array) -> int:
    """Average with the transpose; return the flat position of a pair beyond `tol`, or -1."""
    p = len(matrix)
    for first in range(0, p, TILE):
        for j in range(uint64(first), uint64(p)):
            for k in range(uint64(first), min(uint64(first + TILE), j + uint64(1))):
                half = 0.5 * (matrix[k, j] - matrix[j, k])
                if not abs(half) * unit[j] * unit[k] <= tol:
                    return types.intp(k) * p + types.intp(j)
                out[j, k] = out[k, j] = matrix[j, k] + half
    return -1


def diagonal_matrix(diagonal: Array) -> Array:
    """Return a diagonal matrix whose zeros, if it is large, take no memory until written to.

    numpy asks for huge pages, in each of which one diagonal entry would claim them all.
    """
    p = len(diagonal)
    if p < _LAZY_FROM:
        return np.diag(diagonal)
    pages = mmap.mmap(-1, 8 * p * p, access=mmap.ACCESS_COPY)
    matrix = np.frombuffer(pages, float).reshape(p, p)
    np.fill_diagonal(matrix, diagonal)
    return matrix


def _factor(matrix: Array) -> Array | SparseFactor | None:
    is_sparse = len(matrix) >= _SPARSE_FROM and _looks_sparse(matrix, _VERY_SPARSE_SHARE)
    return SparseFactor.of(matrix) if is_sparse else cholesky(matrix)


@stored("Precision")
class Precision:
    """A positive definite matrix with its log determinant and, on demand, its inverse.

    Attributes
    ----------
    matrix : ndarray of shape (p, p)
    logdet : float
    """

    _factor: Array | SparseFactor | None = None

    def __init__(self, matrix: Array, logdet: float, inverse: Array | None = None) -> None:
        self.matrix = matrix
        self.logdet = logdet
        if inverse is not None:
            self.inverse = inverse

    @classmethod
    def of(cls, matrix: Array) -> "Precision | None":
        """Wrap a symmetric matrix; None unless it is positive definite."""
        factor = _factor(matrix)
        if factor is None:
            return None
        logdet = factor.logdet if isinstance(factor, SparseFactor) else log_determinant(factor)
        precision = cls(matrix, logdet)
        precision._factor = factor
        return precision

    @classmethod
    def from_variances(cls, variances: Array) -> "Precision":
        """Return the precision of independent variables."""
        logdet = -float(np.log(variances).sum())
        return cls(diagonal_matrix(1 / variances), logdet, diagonal_matrix(variances))

    @classmethod
    def from_covariance(cls, covariance: Array) -> "Precision | None":
        """Invert a covariance matrix; None unless it is positive definite."""
        own = cls.of(covariance)
        return None if own is None else cls(own.inverse, -own.logdet, covariance)

    @cached_property
    def inverse(self) -> Array:
        """The exactly symmetric inverse, made from the Cholesky factor."""
        factor = _factor(self.matrix) if self._factor is None else self._factor
        self._factor = None
        assert factor is not None
        return factor.invert() if isinstance(factor, SparseFactor) else invert_factor(factor)

    def times(self, factor: float) -> "Precision":
        """Return a positive multiple of the matrix."""
        logdet = self.logdet + len(self.matrix) * float(np.log(factor))
        return Precision(self.matrix * factor, logdet, self.inverse / factor)


@dataclass(eq=False)
class Guess:
    """Where a solve may begin: a precision matrix and something near its inverse."""

    matrix: Array
    inverse: Array


@kernel((MATRIX, MATRIX, types.float64[::1], types.float64[::1]))
def _sparse_forms(matrix: Array, columns: Array, partial: Array, out: Array) -> None:
    p, n = columns.shape
    for j in range(p):
        for i in range(n):
            partial[i] = 0.5 * matrix[j, j] * columns[j, i]
        for k in range(j):
            entry = matrix[j, k]
            if entry != 0:
                for i in range(n):
                    partial[i] += entry * columns[k, i]
        for i in range(n):
            out[i] += 2 * partial[i] * columns[j, i]


def _looks_sparse(matrix: Array, share: float = _SPARSE_SHARE) -> bool:
    probe = matrix[:: max(1, len(matrix) // 16)]
    return bool(np.count_nonzero(probe) < share * probe.size)


def quadratic_forms(matrix: Array, rows: Array) -> Array:
    """Return r' M r for each row r; one that overflows is infinite."""
    if len(matrix) > 100 and _looks_sparse(matrix):
        forms = np.zeros(len(rows))
        _sparse_forms(matrix, np.ascontiguousarray(rows.T), np.empty(len(rows)), forms)
    else:
        with np.errstate(over="ignore", invalid="ignore"):
            forms = np.einsum("ij,ij->i", rows @ matrix, rows)
    forms[~np.isfinite(forms)] = np.inf
    return forms


def spectral_norm(matrix: Array) -> float:
    """Return the largest eigenvalue, in size, of a symmetric matrix."""
    if len(matrix) <= 500 or not matrix.any():
        return float(np.abs(np.linalg.eigvalsh(matrix)).max())
    from scipy.sparse import csr_array
    from scipy.sparse.linalg import eigsh

    operator = csr_array(matrix) if _looks_sparse(matrix) else matrix
    start = np.random.default_rng(0).standard_normal(len(matrix))
    return abs(float(eigsh(operator, 1, v0=start, tol=1e-10, return_eigenvectors=False)[0]))


def squared_spectral_norm(rows: Array) -> float:
    """Return the square of the largest singular value; infinite if that overflows."""
    size = float(np.abs(rows).max(initial=0.0))
    if size in (0, np.inf):
        return size
    unit = (rows if len(rows) < rows.shape[1] else rows.T) / size
    return spectral_norm(unit @ unit.T) * size * size


def partial_correlations(precision: Array) -> Array:
    """Return the partial correlations of a precision matrix, with a unit diagonal."""
    unit = precision.diagonal() ** -0.5
    result = np.outer(unit, unit)
    result *= precision
    np.subtract(0.0, result, out=result)  # unlike negation, this leaves no -0.0
    np.fill_diagonal(result, 1.0)
    return result
