"""Signs that a file was read wrongly, or holds rows and columns that are not observations."""

import re

import numpy as np
import pandas as pd

from robustggm._options import listing, warn
from robustggm._typing import Array

_UNNAMED = re.compile(r"Unnamed: \d+")
_DECIMAL = re.compile(r"(-?\d+(?:\.\d+)?(?:e-?\d+)?)(?:\.\d+)?")  # pandas numbers repeats
_LABEL_NAME = re.compile(r"(?i)(^|[\W_])(id|name|date|subject|sample|participant)($|[\W_])")
_SEPARATORS = {";": "sep=';' (and decimal=',' for decimal commas)", "\t": "sep='\\t'"}
_SEPARATORS["|"] = "sep='|'"


def is_spare(column: pd.Series) -> bool:
    """Tell whether a column has neither name nor values, as spreadsheets leave them."""
    return bool(_UNNAMED.fullmatch(str(column.name))) and bool(column.isna().all())


def _warn_if_shifted(frame: pd.DataFrame) -> None:
    """Notice data lines with one field more than the header, which moves every name."""
    index = frame.index
    first = frame.iloc[:, 0]
    last = frame.iloc[:, -1]
    if index.names != [None] or last.dtype != float or is_spare(last) or last.notna().any():
        return
    measured = index.dtype.kind == "f" or (
        index.dtype.kind == "i" and 0 not in index[:1] and not index.is_unique
    )
    if measured or (
        _LABEL_NAME.search(str(first.name)) and first.dtype == float and (first % 1).any()
    ):
        warn(
            f"Column {listing([last.name])} is empty and the row labels look like data. If the "
            "file's lines end in a separator, all names are shifted: read it with index_col=False."
        )


def refuse_misread(frame: pd.DataFrame) -> None:
    """Refuse a frame that `read_csv` has plainly split or headed wrongly."""
    if frame.shape[1] == 0:
        return
    _warn_if_shifted(frame)
    first = str(frame.columns[0])
    unnamed = [bool(_UNNAMED.fullmatch(str(name))) for name in frame.columns.tolist()[1:]]
    if frame.shape[1] == 1 or all(unnamed):
        for separator, remedy in _SEPARATORS.items():
            if separator in first.rstrip(separator) and not first.startswith("sep="):
                raise ValueError(
                    f"The table has one column, {first[:60]!r}: its fields seem to be "
                    f"separated by {separator!r}. Read it with {remedy}."
                )
    spilled = not isinstance(frame.index, pd.RangeIndex) and frame.index.names[0] is None
    below = [*frame.index[:3], *frame.iloc[:3, 0]] if spilled else frame.iloc[:3, 0]
    header_below = any(isinstance(cell, str | tuple) for cell in below)
    if header_below and (all(unnamed) or (spilled and frame.index.nlevels > 1)):
        is_number = [kind.kind in "iuf" for kind in frame.dtypes]
        if not any(is_number):
            raise ValueError(
                f"The table is headed {first[:60]!r} and has no column of numbers: a title "
                "or blank row seems to stand above the real header, or the separator is "
                "not a comma. Read it with skiprows= or sep=."
            )


def warn_of_mistakes(values: Array, columns: pd.Index) -> None:
    """Warn of variables and rows that are probably not observations."""
    n, p = values.shape
    rising = (np.diff(values[:10], axis=0) >= 1).all(axis=0) & (n >= 10)
    unnamed = [
        isinstance(name, str) and bool(_UNNAMED.fullmatch(name)) for name in columns.tolist()
    ]
    if p > 2 and all(unnamed[1:]):
        warn(
            f"Only the first column has a name ({listing(columns[:1])}): a title or a blank row "
            "seems to stand above the real header, which is fitted as a row. Read the file with "
            "skiprows=1."
        )
        return
    counters = [
        name
        for j, name in enumerate(columns.tolist())
        if unnamed[j] or (rising[j] and _counts(values[:, j]))
    ]
    if counters:
        warn(
            f"Column {listing(counters)} looks like a row counter, but is fitted as a "
            "variable. Drop it, or read the file with index_col=0."
        )
    if n == p and np.allclose(values, values.T, rtol=1e-6, atol=0):
        warn(
            "The data are square and symmetric, like a covariance or correlation matrix. "
            "A model needs the observations; for such a matrix use graphical_lasso."
        )
    if n > 4 and _ends_in_totals(values):
        warn("The last row is the sum of the others. If it is a row of totals, drop it.")
    if _header_is_a_row(values, columns):
        warn(
            f"The column names ({listing(columns, 3)}) look like a row of the data. If the "
            "file has no header, read it with header=None."
        )


def _ends_in_totals(values: Array) -> bool:
    """Tell whether each observed cell of the last row is the sum of its column's other cells."""
    is_observed = ~np.isnan(values[-1])
    with np.errstate(over="ignore", invalid="ignore"):
        sums = values[:-1].sum(axis=0, where=~np.isnan(values[:-1]))
        # The tolerance allows for a spreadsheet that shows rounded numbers.
        is_sum = np.isclose(sums, values[-1], rtol=1e-3, atol=0)
    # Small counts can equal their column's sum by chance, if that is the only cell observed.
    is_telling = is_observed.sum() > 1 or (values[:-1, is_observed] != 0).sum() > 10
    return bool(is_telling and is_sum[is_observed].all())


def _counts(values: Array) -> bool:
    """Tell whether whole numbers rise, mostly by one step. A sorted measurement does not."""
    steps = np.diff(values)
    return bool(
        (steps >= 1).all() and np.mean(steps == steps.min()) > 0.75 and not (values % 1).any()
    )


def _header_is_a_row(values: Array, columns: pd.Index) -> bool:
    numbers = []
    for name in columns:
        match = _DECIMAL.fullmatch(name) if isinstance(name, str) else None
        if match is None:
            return False
        numbers.append(float(match[1]))
    low, high = np.nanmin(values, axis=0), np.nanmax(values, axis=0)
    counting = (np.diff(numbers) == 1).all()
    return not counting and bool((abs(numbers - (low + high) / 2) <= 2 * (high - low)).all())
