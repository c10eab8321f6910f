"""Reading the sampling weights of a survey."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from robustggm._options import listing, warn
from robustggm._typing import Array
from robustggm.data._columns import blank_to_missing, parse_number
from robustggm.data._tables import Table, rows_like, to_table


class SamplingWeights(NamedTuple):
    """Checked weights, and where they came from.

    Attributes
    ----------
    values : ndarray
        One for each row that was asked for. Some may be zero.
    name : label or None
        The name of their column, index level or Series.
    columns : list
        The column of the table that holds them, if one does.
    """

    values: Array
    name: Hashable
    columns: list[Hashable]


def read_weights(given: Any, table: Table, rows: Array) -> SamplingWeights:
    """Return the weights of some rows of a table, given by a column's name or as values."""
    frame = table.frame
    is_name = np.isscalar(given) or (isinstance(given, tuple) and len(given) != len(frame))
    if is_name:
        name, column = given, _named_column(given, frame).iloc[rows]
    else:
        name, column = _aligned(given, table, rows)
    values = _checked(column, "sampling_weights" + ("" if name is None else f" ({name!r})"))
    # A Series such as data.w / data.w.mean() is still that column, since the units do not matter.
    is_column = name in list(frame.columns) and (
        is_name or _are_proportional(frame[name].iloc[rows], values)
    )
    return SamplingWeights(values, name, [name] if is_column else [])


def warn_if_variable(weights: Array, values: Array, columns: pd.Index) -> None:
    """Warn if weights that came without a column's name are also fitted as a variable."""
    same = (values == weights[:, None]).all(axis=0)
    if same.any():
        name = listing(columns[same][:1])
        warn(
            f"The sampling weights are the values of column {name}, which is also fitted as a "
            f"variable. To leave it out of the network, pass sampling_weights={name}."
        )


def _named_column(name: Hashable, frame: pd.DataFrame) -> pd.Series:
    if name in list(frame.columns):
        return frame[name]
    if name in frame.index.names:
        return pd.Series(frame.index.get_level_values(name), frame.index)
    raise ValueError(
        f"sampling_weights={name!r} is not a column of the data, which has "
        f"{listing(frame.columns)}. Give a column's name, or one weight per row."
    )


def _aligned(given: Any, data: Table, rows: Array) -> tuple[Hashable, pd.Series]:
    """Match values to the rows: by label if both sides have labels, and otherwise in order."""
    table = to_table(given, "sampling_weights", "w")
    if table.frame.shape[1] != 1:
        raise ValueError(
            f"sampling_weights has {table.frame.shape[1]} columns; give one weight per row. "
            "Replicate weights are not supported."
        )
    index = data.frame.index
    if len(table.frame) == len(rows) != len(index):  # they are those of the subset alone
        frame = rows_like(table, index[rows], data.indexed, "sampling_weights")
    else:
        frame = rows_like(table, index, data.indexed, "sampling_weights").iloc[rows]
    return frame.columns[0] if table.named else None, frame.iloc[:, 0]


def _numbers(column: pd.Series) -> tuple[Array, Array]:
    """Return a column as floats, and a mask of the cells that are not numbers."""
    if column.dtype.kind in "iuf":
        return column.to_numpy(float, na_value=np.nan), np.zeros(len(column), bool)
    cells = blank_to_missing(column.astype(object))
    parsed = [None if isinstance(cell, bool | np.bool_) else parse_number(cell) for cell in cells]
    return np.array(parsed, float), np.array([number is None for number in parsed], bool)


def _checked(column: pd.Series, title: str) -> Array:
    values, is_text = _numbers(column)
    faults = (
        (is_text, "not a number", "Give each row the number of people or units it stands for."),
        (np.isnan(values), "missing", "Fill them in, or give a row the weight 0 to leave it out."),
        (np.isinf(values), "infinite", "A weight is one over a row's chance of being sampled."),
        (values < 0, "negative", "A weight is one over a row's chance of being sampled."),
    )
    for is_faulty, fault, advice in faults:
        if is_faulty.any():
            example = f", such as {listing(column[is_faulty][:1])}" if fault != "missing" else ""
            raise ValueError(
                f"{title} is {fault} in row {listing(column.index[is_faulty])}{example}. {advice}"
            )
    return values


def _are_proportional(column: pd.Series, weights: Array) -> bool:
    values = _numbers(column)[0]
    if not (np.isfinite(values).all() and values.any() and weights.any()):
        return False
    # The tolerance allows for weights that were rescaled in single precision.
    return np.allclose(values / np.abs(values).max(), weights / weights.max(), rtol=1e-5, atol=0)
