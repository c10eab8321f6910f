"""Telling what a column holds, and converting it to floats."""

import datetime
import enum
import re
from collections import Counter
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from robustggm._options import is_number, listing
from robustggm._typing import Array
from robustggm.data._censored import Replacements, censoring_advice, replacements, side_of
from robustggm.data._labels import is_common_scale, is_non_answer, plain, spelling

# What people type for a number: 1,5  12%  $1,200  <0.1  (3.2)  1'000  46 years  5.2 mmol/L
_NUMBER_LIKE = re.compile(
    r"[^\w#]*(?:(?:USD|EUR|GBP|CHF|JPY) )?\d+"
    r"(?:(?:,\d\d)*(?:[.,'’\s]\d{3})+)?(?:[.,]\d*)?(?:[eE][-+]?\d+)?"
    r"(?:[^\w\s]*\s*(?!(?:st|nd|rd|th)\b)(?P<unit>[^\W\d][^\d\s]*[23]?))?[^\w+]*"
)
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DATE_LIKE = re.compile(
    r"(?:(?:\d{4}([-./])\d\d?\1\d\d?|\d\d?([-./])\d\d?\2(?:\d\d){1,2}|(?:19|20)\d\d[-/][01]\d"
    rf"|\d\d?[-. ]*{_MONTH}[-, ]*\d{{2,4}}|{_MONTH} \d\d?,? \d{{4}})(?:[T ].*)?"
    r"|\d\d?:\d\d(?::[\d.]+)?(?: ?[ap]m)?)",
    re.IGNORECASE,
)
# A typeset minus, and the full-width signs and point. `float` reads full-width digits itself.
_ASCII = str.maketrans("\u2212\uff0d\uff0b\uff0e", "--+.")
_CELLS_READ = 1000  # A sample of so many cells is enough to tell what a column holds.
FEW_LEVELS = 12
HOW_TO_ORDER = (
    'Answers in words can be variables of CopulaGGM, or of a model with margins="auto", once they '
    "have an order: convert them with astype(pd.CategoricalDtype([lowest, ..., highest], "
    "ordered=True)), or read an SPSS file with convert_categoricals=False."
)

Levels = Mapping[Hashable, pd.Index]  # the ordered categories of some columns, lowest first


class Kind(enum.Enum):
    """What a column holds."""

    NUMBER = "numbers, well written or not"
    MEASURE = "text that looks like a measurement"
    TIME = "dates, times or durations"
    LABEL = "labels"


def kind_of(column: pd.Series) -> Kind:
    """Tell what a column holds. Booleans and categories are labels."""
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        n_numbers = sum(map(is_number, dtype.categories))
        return Kind.MEASURE if n_numbers > FEW_LEVELS else Kind.LABEL
    if dtype.kind in "mM" or isinstance(dtype, pd.PeriodDtype):
        return Kind.TIME
    if dtype.kind in "iufc":
        return Kind.NUMBER
    if dtype.kind == "b" or isinstance(dtype, pd.IntervalDtype):
        return Kind.LABEL
    known = column.dropna()
    cells = blank_to_missing(known.iloc[:: len(known) // _CELLS_READ + 1]).dropna().tolist()
    if any(isinstance(cell, bool | np.bool_) for cell in cells):
        return Kind.LABEL
    if 2 * sum(map(_is_time, cells)) > len(cells):
        return Kind.TIME
    matches = [_NUMBER_LIKE.fullmatch(str(cell).strip()) for cell in cells]
    units = Counter((match["unit"] or "").rstrip("s") for match in matches if match)
    bare = units.pop("", 0)
    if 2 * bare >= len(cells):
        return Kind.NUMBER
    has_unit = 2 * (bare + max(units.values(), default=0)) > len(cells)
    return Kind.MEASURE if has_unit or _has_decimals(cells) else Kind.LABEL


def _is_time(cell: Any) -> bool:
    if isinstance(cell, str):
        return bool(_DATE_LIKE.fullmatch(cell.strip()))
    times = datetime.date | datetime.time | datetime.timedelta | pd.Period | np.datetime64
    return isinstance(cell, times)


def _has_decimals(cells: list[Any]) -> bool:
    """Tell whether many different numbers stand among the words, as beside "ND"."""
    values = {parse_number(cell) for cell in cells} - {None}
    return len(values) > min(FEW_LEVELS, len(set(map(str, cells))) / 2)


def is_ordered(column: pd.Series) -> bool:
    """Tell whether a column is an ordered categorical."""
    return isinstance(column.dtype, pd.CategoricalDtype) and bool(column.dtype.ordered)


def blank_to_missing(column: pd.Series) -> pd.Series:
    """Return the column as objects or categories, with each blank cell missing."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        levels = column.cat.categories
        return column.cat.remove_categories(levels[levels.astype(str).str.strip() == ""])
    cells = column.astype(object)
    blank = [isinstance(cell, str) and not cell.strip() for cell in cells]
    return cells.where(~(cells.isna().to_numpy() | np.array(blank, bool)), None)


def distinct_cells(column: pd.Series) -> list[Any]:
    """Return the values that occur and are not blank; none if the cells are lists or the like."""
    try:
        cells = pd.Series(list(column.dropna().unique()), dtype=object)
    except TypeError:
        return []
    return list(blank_to_missing(cells).dropna())


def censored_columns(columns: Mapping[Hashable, pd.Series]) -> dict[Hashable, Replacements]:
    """Find the columns of measurements in which some cells say that a limit was passed.

    Most other values must be numbers, since "ND" is also a state, and "<18" a band of ages.
    """
    found = {}
    for name, column in columns.items():
        if column.dtype.kind != "O" or _is_free_text(column):
            continue
        cells = distinct_cells(column)
        if marks := [cell for cell in cells if side_of(cell)]:
            parsed = (parse_number(str(cell).replace(",", ".")) for cell in cells)
            numbers = [number for number in parsed if number is not None and np.isfinite(number)]
            if numbers and 2 * len(numbers) >= len(cells) - len(marks):
                found[name] = replacements(marks, numbers)
    return found


def first_cells(column: pd.Series) -> list[Any]:
    """Return the distinct values at the top of a column, which spares reading a long one."""
    return distinct_cells(column.iloc[:_CELLS_READ])


def _is_free_text(column: pd.Series) -> bool:
    """Tell whether a column begins with many different values, none of them like a number."""
    cells = first_cells(column)
    return len(cells) > _CELLS_READ / 2 and not any(
        side_of(cell) or _NUMBER_LIKE.fullmatch(str(cell).strip()) for cell in cells
    )


def parse_number(cell: Any) -> float | None:
    """Return a cell as a float: NaN if it is missing, and None if it is no real number."""
    if cell is None:
        return np.nan
    if isinstance(cell, str) and ("_" in cell or "nan" in cell.lower()):
        return None
    if isinstance(cell, np.datetime64 | np.timedelta64 | np.complexfloating):
        return None
    try:
        return float(
            cell if not isinstance(cell, str) or cell.isascii() else cell.translate(_ASCII)
        )
    except (TypeError, ValueError, OverflowError):
        return None


def _way_out(cell: Any, column: pd.Series) -> str:
    """Say what to do about a cell that is not a number."""
    text = str(cell).strip()
    if text == str(column.name).strip():
        return "The header seems to be repeated inside the table; remove that row."
    if censored := censored_columns({column.name: column}):
        return censoring_advice(censored)
    if side_of(cell):
        return "If it lies beyond a limit of detection, replace it by a number at or beyond it."
    if _is_time(cell):
        return "Leave out dates and times, make them the index, or convert them to numbers."
    if isinstance(column.dtype, pd.CategoricalDtype):  # as from a labelled file
        name = listing([column.name])
        value = "None" if is_non_answer(cell) else "number"
        meaning = "a missing value" if is_non_answer(cell) else "the number that it stands for"
        return (
            f"Replace the label by {meaning}: "
            f"data[{name}] = data[{name}].astype(object).replace({{{cell!r}: {value}}})"
        )
    if re.fullmatch(r"\([\d.,]+\)|[\d.,]+-|[\u2010-\u2014][\d.,]+", text):
        return "If it is a negative number, write it with a plain minus sign in front."
    if re.fullmatch(r"-?\d+(,\d+)+\.\d+", text):
        return "If commas separate the thousands, read the file with thousands=','."
    if "," in text and _NUMBER_LIKE.fullmatch(text):
        return "If the file has decimal commas, read it with decimal=',' (or thousands=',')."
    if _NUMBER_LIKE.fullmatch(text):
        return "Strip its units, symbols or separators first."
    if kind_of(column) is not Kind.LABEL:
        return "Correct it. If it marks a missing value, read the file with na_values=."
    return (
        "If it marks a missing value, read the file with na_values=. If the column holds "
        "labels, leave it out, make it the index, or put it right of '~' in a formula."
    )


def rows_above_the_data(column: pd.Series) -> int:
    """Return how many rows of text stand between the header and a column of numbers."""
    cells = blank_to_missing(column.astype(object).iloc[:_CELLS_READ])
    is_text = np.array([parse_number(cell) is None for cell in cells])
    count = int(np.flatnonzero(is_text).max(initial=-1)) + 1
    return count if count <= 3 and len(cells) >= count + 4 else 0


def column_to_floats(column: pd.Series) -> Array:
    """Return a column as floats, with NaN where it is missing."""
    if column.dtype.kind in "biuf":
        return column.to_numpy(dtype=float, na_value=np.nan)
    values = np.empty(len(column))
    for i, cell in enumerate(blank_to_missing(column.astype(object))):
        value = parse_number(cell)
        if value is None:
            raise ValueError(
                f"Column {listing([column.name])} holds {cell!r} in row "
                f"{listing([column.index[i]])}, which is not a real number. "
                + _way_out(cell, column)
            )
        values[i] = value
    return values


def _codes(column: pd.Series, levels: pd.Index) -> Array:
    cells = blank_to_missing(column.astype(object))
    places: dict[Any, float] = {level: code for code, level in enumerate(levels.tolist())}
    is_binary = len(levels) == len(set(map(spelling, levels))) == 2
    if is_binary or is_common_scale(levels.tolist()):  # a label may be spelled in several ways
        key = spelling if is_binary else plain
        by_key = {key(level): code for level, code in places.items()}
        places = {x: places.get(x, by_key.get(key(x), np.nan)) for x in cells.dropna().unique()}
    codes = cells.map(places).to_numpy(float)
    if len(unknown := cells[np.isnan(codes) & cells.notna().to_numpy()]):
        raise ValueError(
            f"Column {listing([column.name])} holds {listing(unknown.unique())}, which is not "
            f"among its categories: {listing(levels)}."
        )
    return codes


def _text_under_header(frame: pd.DataFrame, column: pd.Series) -> ValueError | None:
    """Explain text at the top of this column and of others, as exports of surveys have it."""
    counts = [rows_above_the_data(other) for _, other in frame.iloc[:, :50].items()]
    if not rows_above_the_data(column) or np.count_nonzero(counts) < max(2, len(counts) / 3):
        return None
    rows = list(range(1, max(counts) + 1))
    return ValueError(
        f"Column {listing([column.name])} begins with {listing(column.dropna().iloc[:1])}, and "
        "others also have text above their numbers: a row of wording or units seems to stand "
        f"under the header. Read the file with skiprows={rows}."
    )


def to_floats(frame: pd.DataFrame, levels: Levels | None = None, infinite: bool = False) -> Array:
    """Return a frame as a new C-ordered float matrix.

    A column that has `levels` becomes their positions. Other text is refused, and so is
    infinity unless `infinite` is true.
    """
    if not levels and all(
        isinstance(kind, np.dtype) and kind.kind in "iuf" for kind in set(frame.dtypes)
    ):
        values = np.array(frame.to_numpy(), dtype=float, order="C")
    else:
        values = np.empty(frame.shape)
        for j, (name, column) in enumerate(frame.items()):
            if levels and name in levels:
                values[:, j] = _codes(column, levels[name])
                continue
            try:
                values[:, j] = column_to_floats(column)
            except ValueError as error:
                raise _text_under_header(frame, column) or error from None
    if not infinite and np.isinf(values).any():
        i, j = np.argwhere(np.isinf(values))[0]
        raise ValueError(
            f"Column {listing([frame.columns[j]])} is infinite in row "
            f"{listing([frame.index[i]])}. Correct it, or make it NaN and use missing='drop'."
        )
    return values
