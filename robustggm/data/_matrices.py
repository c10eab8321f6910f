"""Checking square matrices that users give: covariances, penalties and starts."""

from typing import Any

import numpy as np
import pandas as pd

from robustggm._options import check_between, is_number, listing
from robustggm._resources import check_memory
from robustggm._typing import Array
from robustggm.data._columns import to_floats
from robustggm.data._tables import to_table
from robustggm.glasso._linalg import Precision, is_semidefinite, symmetrize

_ROUNDING = 1e-6  # relative asymmetry that single precision can leave


def named_frame(value: Any, name: str) -> Any:
    """Return a table that has names as a frame, and anything else as it is."""
    has_names = hasattr(value, "columns") or getattr(getattr(value, "dtype", None), "names", None)
    return to_table(value, name, "").frame if has_names or isinstance(value, dict) else value


def square_matrix(value: Any, name: str, columns: pd.Index | None = None) -> Array:
    """Return `value` as a C-ordered float matrix; a frame is put in the order of `columns`.

    The result may be the caller's own array, and must not be written to.
    """
    value = named_frame(value, name)
    if isinstance(value, pd.DataFrame):
        value = _aligned(value, name, value.columns if columns is None else columns)
        value = to_floats(value, infinite=True)
    try:
        if np.iscomplexobj(value):
            raise TypeError("it is complex")
        masked = np.ma.isMaskedArray(value)
        matrix = np.asarray(value.astype(float).filled(np.nan) if masked else value, float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be a matrix of real numbers: {error}.") from None
    p = len(columns) if columns is not None else len(matrix) if matrix.ndim else 0
    if matrix.shape != (p, p) or p == 0:
        size = "square" if columns is None else f"{p} by {p}"
        raise ValueError(f"{name} must be a {size} matrix, but has shape {matrix.shape}.")
    return matrix.T if matrix.flags.f_contiguous else np.ascontiguousarray(matrix)


def _aligned(frame: pd.DataFrame, name: str, columns: pd.Index) -> pd.DataFrame:
    default = pd.RangeIndex(len(frame))
    if frame.shape[0] != frame.shape[1]:
        return frame
    if frame.columns.equals(default) and set(default) != set(columns):
        frame = frame.set_axis(frame.index, axis=1)
        if frame.index.equals(default):
            return frame
    if frame.index.equals(default) and set(default) != set(frame.columns):
        frame = frame.set_axis(frame.columns)
    for labels in (frame.index, frame.columns):
        odd = set(labels).symmetric_difference(columns)
        if odd or not labels.is_unique:
            odd = odd or set(labels[labels.duplicated()])
            raise ValueError(
                f"The rows and columns of {name} must each name every variable once; see "
                f"{listing(sorted(odd, key=str))}."
            )
    return frame.iloc[frame.index.get_indexer(columns), frame.columns.get_indexer(columns)]


def _symmetric(matrix: Array, name: str, columns: pd.Index) -> Array:
    """Return a finite matrix with a positive diagonal, its rounding asymmetry averaged out."""
    diagonal = matrix.diagonal()
    if (diagonal <= 0).any():
        raise ValueError(
            f"{name} is not positive on the diagonal, at {listing(columns[diagonal <= 0])}. "
            "If that variable is constant, drop it."
        )
    result = np.empty_like(matrix)
    faulty = symmetrize(matrix, diagonal**-0.5, _ROUNDING, result)
    if faulty >= 0:
        j, k = divmod(faulty, len(matrix))
        a, b = matrix[j, k], matrix[k, j]
        raise ValueError(
            f"{name} is not {'symmetric' if np.isfinite([a, b]).all() else 'finite'}: the two "
            f"entries for {listing(columns[[j, k]])} are {a:g} and {b:g}. Correct them."
        )
    return result


def positive_definite(value: Any, name: str, columns: pd.Index | None = None) -> Precision:
    """Return a symmetric positive definite matrix, factored, or refuse it."""
    matrix = square_matrix(value, name, columns)
    labels = pd.RangeIndex(len(matrix)) if columns is None else columns
    checked = Precision.of(_symmetric(matrix, name, labels))
    if checked is None:
        raise ValueError(f"{name} is not positive definite; give a precision matrix.")
    return checked


def check_covariance(value: Any) -> tuple[Array, pd.Index]:
    """Return a new, exactly symmetric, positive semi-definite matrix and its labels."""
    value = named_frame(value, "cov")
    shape = getattr(value, "shape", ())
    check_memory(min(shape) if len(shape) == 2 else 0)
    matrix = square_matrix(value, "cov")
    columns = value.columns if isinstance(value, pd.DataFrame) else pd.RangeIndex(len(matrix))
    matrix = _symmetric(matrix, "cov", columns)
    if not is_semidefinite(matrix):
        raise ValueError(
            "cov is not positive semi-definite, as happens with pairwise deletion or "
            "rounded entries. Compute it from complete rows, or repair it with "
            "statsmodels.stats.correlation_tools.cov_nearest."
        )
    return matrix, columns


def check_penalty(lam: Any, columns: pd.Index, penalize_diagonal: bool) -> float | Array:
    """Return `lam` as a float or as a new symmetric matrix."""
    if isinstance(lam, np.ndarray) and lam.ndim == 0:
        lam = lam.item()
    if is_number(lam) or np.isscalar(lam) or lam is None:
        return check_between("lam", lam, closed=True)
    matrix = square_matrix(lam, "lam", columns)
    if not (matrix >= 0).all():
        raise ValueError("lam has negative or missing entries; use numbers >= 0, or inf.")
    if not np.allclose(matrix, matrix.T, rtol=_ROUNDING, atol=0):
        raise ValueError("lam is not symmetric; give both entries of a pair the same penalty.")
    if penalize_diagonal and np.isinf(matrix.diagonal()).any():
        raise ValueError("lam is infinite on the diagonal; use penalize_diagonal=False.")
    return np.maximum(matrix, matrix.T)
