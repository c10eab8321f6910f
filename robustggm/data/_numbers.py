"""Turning columns into floats, or saying exactly why not."""

import re
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from robustggm._checks import listing
from robustggm._typing import Array

# What people type for a number: 1,5  12%  $1,200  <0.1  (3.2)  12 kg  1'000
_NUMBER_LIKE = re.compile(r"\W*(?:[A-Z]{3} )?\d[\d.,'’\s]*(?:[eE][-+]?\d+)?\s*[^\W\d]{0,4}\W*")
_NUMBER_LIKE_SHARE = 0.1


def to_frame(values: Any, name: str, prefix: str) -> pd.DataFrame:
    """Return `values` as a frame; unnamed columns become prefix1, prefix2, ..."""
    if isinstance(values, pd.Series):
        values = values.to_frame(f"{prefix}1" if values.name is None else values.name)
    elif isinstance(values, dict):
        values = pd.DataFrame(values)
    if isinstance(values, pd.DataFrame):
        if not values.columns.is_unique:
            repeated = listing(values.columns[values.columns.duplicated()].unique())
            raise ValueError(f"{name} repeats the column name {repeated}. Rename them.")
        return values
    if np.ma.isMaskedArray(values):
        kind = float if values.dtype.kind in "biuf" else object
        values = np.ma.filled(values.astype(kind), np.nan)
    try:
        array = np.asarray(values)
    except ValueError:
        raise ValueError(f"The rows of {name} differ in length; make them equal.") from None
    if array.dtype.names:
        return pd.DataFrame(array)
    if array.ndim not in (1, 2):
        raise ValueError(
            f"{name} must be a table with a row per observation (a DataFrame or a dense "
            f"2-D array), not a {type(values).__name__} with {array.ndim} dimensions."
        )
    array = array[:, None] if array.ndim == 1 else array
    columns = [f"{prefix}{j + 1}" for j in range(array.shape[1])]
    return pd.DataFrame(array, columns=columns, copy=False)


def is_text(column: pd.Series) -> bool:
    """Tell whether a column holds strings or other Python objects."""
    return column.dtype == object or isinstance(column.dtype, pd.StringDtype)


def blank_to_missing(column: pd.Series) -> pd.Series:
    """Return the column as objects, with None for each missing or blank cell."""
    cells = column.astype(object)
    blank = [isinstance(cell, str) and not cell.strip() for cell in cells]
    return cells.where(~(cells.isna().to_numpy() | np.array(blank, bool)), None)


def is_meant_as_numbers(column: pd.Series) -> bool:
    """Tell whether a column holds numbers, well written or not, rather than labels."""
    if not is_text(column):
        return column.dtype.kind in "iufc"
    cells = blank_to_missing(column).dropna().iloc[:1000]
    hits = sum(bool(_NUMBER_LIKE.fullmatch(str(cell))) for cell in cells)
    return hits >= _NUMBER_LIKE_SHARE * len(cells)


def _parse(cell: Any) -> float | None:
    if cell is None:
        return np.nan
    if isinstance(cell, str) and ("_" in cell or "nan" in cell.lower()):
        return None
    if isinstance(cell, np.datetime64 | np.timedelta64 | np.complexfloating):
        return None
    try:
        return float(cell)
    except (TypeError, ValueError, OverflowError):
        return None


def _way_out(cell: Any, name: Hashable) -> str:
    text = str(cell).strip()
    if text == str(name).strip():
        return "The header seems to be repeated inside the table; remove that row."
    if "," in text and _NUMBER_LIKE.fullmatch(text):
        return "If the file has decimal commas, read it with decimal=',' (or thousands=',')."
    if _NUMBER_LIKE.fullmatch(text):
        return "Strip its units, signs or separators first."
    return (
        "If it marks a missing value, read it with na_values=; if the column holds "
        "labels, leave it out, make it the index, or use it as a covariate in C()."
    )


def column_to_floats(column: pd.Series) -> Array:
    """Return a column as floats, with NaN where it is missing."""
    if column.dtype.kind in "biuf":
        return column.to_numpy(dtype=float, na_value=np.nan)
    values = np.empty(len(column))
    for i, cell in enumerate(blank_to_missing(column)):
        value = _parse(cell)
        if value is None:
            raise ValueError(
                f"Column {listing([column.name])} holds {cell!r} in row "
                f"{listing([column.index[i]])}, which is not a real number. "
                + _way_out(cell, column.name)
            )
        values[i] = value
    return values


def to_floats(frame: pd.DataFrame) -> Array:
    """Return a frame as a new C-ordered float matrix, refusing text and infinity."""
    if all(isinstance(kind, np.dtype) and kind.kind in "iuf" for kind in set(frame.dtypes)):
        values = np.array(frame.to_numpy(), dtype=float, order="C")
    else:
        values = np.empty(frame.shape)
        for j, (_, column) in enumerate(frame.items()):
            values[:, j] = column_to_floats(column)
    if np.isinf(values).any():
        i, j = np.argwhere(np.isinf(values))[0]
        raise ValueError(
            f"Column {listing([frame.columns[j]])} is infinite in row "
            f"{listing([frame.index[i]])}. Correct it, or make it NaN and use missing='drop'."
        )
    return values
