"""Converting any table to a pandas frame, and matching tables by their labels."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from robustggm._options import listing
from robustggm._typing import Array
from robustggm.data._codebook import NO_CODEBOOK, Codebook


class Table(NamedTuple):
    """A frame, whether its column and row labels are the user's, and its file's value labels."""

    frame: pd.DataFrame
    named: bool
    indexed: bool
    codebook: Codebook = NO_CODEBOOK


def default_names(prefix: str, count: int) -> list[str]:
    """Return the names of columns that came without any."""
    return [f"{prefix}{j + 1}" for j in range(count)]


def to_table(value: Any, name: str, prefix: str) -> Table:
    """Read pandas, polars, Arrow, a dict, a structured array or any 2-D array."""
    library = type(value).__module__.partition(".")[0]
    named = True
    indexed = isinstance(value, pd.DataFrame | pd.Series)
    if library == "polars":
        value = _from_polars(value, name)
    elif library == "pyarrow":
        value = _from_arrow(value)
    elif isinstance(value, Mapping):
        indexed = any(isinstance(column, pd.Series | Mapping) for column in value.values())
        value = _from_columns(value, name)
    elif getattr(getattr(value, "dtype", None), "names", None):
        fields = {field: _unmasked(np.atleast_1d(value[field])) for field in value.dtype.names}
        value = _from_columns(fields, name)
    elif isinstance(value, pd.api.extensions.ExtensionArray):
        value = pd.Series(value)
    elif not indexed:
        named = False
        value = _from_array(value, name, prefix)
    if isinstance(value, pd.Series):
        named = value.name not in (None, "")
        value = value.to_frame(value.name if named else f"{prefix}1")
    if not value.columns.is_unique:
        repeated = listing(value.columns[value.columns.duplicated()].unique())
        raise ValueError(f"{name} repeats the column name {repeated}. Rename them.")
    codebook = Codebook.of(value)
    if value.attrs:  # pandas would copy them in full for every column that is taken
        value = pd.DataFrame(value)
        value.attrs = {}
    return Table(_without_arrow(value), named, indexed, codebook)


def _unmasked(values: Any) -> Any:
    if not np.ma.isMaskedArray(values):
        return values
    return np.ma.filled(values.astype(float if values.dtype.kind in "biuf" else object), np.nan)


def _from_array(value: Any, name: str, prefix: str) -> pd.DataFrame:
    try:
        array = np.asarray(_unmasked(value))
    except ValueError:
        raise ValueError(f"The rows of {name} differ in length; make them equal.") from None
    if array.ndim not in (1, 2):
        raise ValueError(
            f"{name} must be a table with a row per observation (a DataFrame or a dense "
            f"2-D array), not a {type(value).__name__} with {array.ndim} dimensions."
        )
    array = array[:, None] if array.ndim == 1 else array
    return pd.DataFrame(array, columns=default_names(prefix, array.shape[1]), copy=False)


def _from_columns(columns: Mapping[Any, Any], name: str) -> pd.DataFrame:
    own = {}
    for key, column in columns.items():
        if type(column).__module__.startswith(("polars", "pyarrow")):
            column = to_table(column, name, "").frame.iloc[:, 0].array
        own[key] = _unmasked(column)
    one_row = not any(map(pd.api.types.is_list_like, own.values()))
    try:
        return pd.DataFrame([own] if one_row else own)
    except ValueError as error:
        raise ValueError(f"The columns of {name} do not form a table: {error}.") from None


def _from_polars(value: Any, name: str) -> pd.DataFrame | pd.Series:
    """Convert column by column, which needs no pyarrow."""
    if hasattr(value, "collect"):
        raise ValueError(f"{name} is a lazy polars frame; call its collect() first.")
    if hasattr(value, "get_columns"):
        return pd.DataFrame({own.name: _from_polars(own, name) for own in value.get_columns()})
    kind = type(value.dtype).__name__
    if kind in ("Enum", "Categorical"):
        levels = value.dtype.categories.to_list() if kind == "Enum" else None
        return pd.Series(pd.Categorical(value.to_list(), levels, kind == "Enum"), name=value.name)
    if value.dtype.is_nested():  # no variable, but a formula may pass over it
        return pd.Series(value.to_list(), name=value.name, dtype=object)
    if kind in ("Int128", "UInt128"):  # numpy has no such type
        cells = value.to_list()
        fits = max(abs(value.min() or 0), abs(value.max() or 0)) < 2**63
        return pd.Series(cells, name=value.name, dtype="Int64" if fits else object)
    if value.dtype.is_integer() and value.null_count() and _is_long(value.min(), value.max()):
        return pd.Series(pd.array(value.to_list()), name=value.name)
    column = pd.Series(value.to_numpy(), name=value.name)
    if kind == "Datetime" and value.dtype.time_zone:
        return column.dt.tz_localize("UTC").dt.tz_convert(value.dtype.time_zone)
    return column


def _is_long(least: int | None, most: int | None) -> bool:
    """Tell whether integers go beyond those that floats keep apart."""
    return max(abs(least or 0), abs(most or 0)) > 2**53


def _from_arrow(value: Any) -> pd.DataFrame | pd.Series:
    """Use Arrow's own conversion, with nullable integers where floats would merge them."""
    import pyarrow
    from pyarrow import compute

    is_column = isinstance(value, pyarrow.Array | pyarrow.ChunkedArray)
    has_long = any(
        column.null_count and _is_long(*compute.min_max(column).as_py().values())
        for column in ([value] if is_column else value.columns)
        if pyarrow.types.is_integer(column.type)
    )
    nullable = {pyarrow.int64(): pd.Int64Dtype(), pyarrow.uint64(): pd.UInt64Dtype()}
    return value.to_pandas(types_mapper=nullable.get if has_long else None)


def _without_arrow(frame: pd.DataFrame) -> pd.DataFrame:
    """Give Arrow's decimals, dictionaries and dates the types that the rest of pandas has."""
    odd = [j for j, kind in enumerate(frame.dtypes) if isinstance(kind, pd.ArrowDtype)]
    frame = frame.copy(deep=False) if odd else frame
    for j in odd:
        arrow = frame.iloc[:, j].array.__arrow_array__()
        frame.isetitem(j, _from_arrow(arrow).array)
    return frame


def rows_like(table: Table, index: pd.Index, indexed: bool, name: str) -> pd.DataFrame:
    """Return a table's rows in the order of `index`: by label if both sides have labels."""
    frame = table.frame
    if len(frame) != len(index):
        raise ValueError(
            f"{name} has {len(frame)} rows and the data have {len(index)}; they must have the "
            "same rows."
        )
    if indexed and table.indexed and not frame.index.equals(index):
        unique = frame.index.is_unique and index.is_unique
        order = frame.index.get_indexer(index) if unique else np.array([-1])
        if (order < 0).any():
            why = "different row labels" if unique else "repeated row labels in different orders"
            raise ValueError(f"{name} and the data have {why}. Align them first.")
        frame = frame.iloc[order]
    return frame.set_axis(index)


def columns_like(table: Table, columns: pd.Index, name: str, prefix: str) -> pd.DataFrame:
    """Return a table's columns in the order of `columns`: by name if both sides have names."""
    frame = table.frame
    absent = [column for column in columns if column not in frame.columns]
    if table.named and not absent:
        return frame.iloc[:, frame.columns.get_indexer(columns)]
    if table.named and list(columns) != default_names(prefix, len(columns)):
        raise ValueError(f"{name} lacks the column {listing(absent)}; add it.")
    if frame.shape[1] != len(columns):
        raise ValueError(
            f"{name} has {frame.shape[1]} columns; it needs {len(columns)}: {listing(columns)}."
        )
    return frame.set_axis(columns, axis=1)


def to_column(value: Any, index: pd.Index, indexed: bool, name: str) -> pd.Series:
    """Return one value for each row of the data."""
    table = to_table(value, name, name)
    if table.frame.shape[1] != 1:
        raise ValueError(f"{name} has {table.frame.shape[1]} columns; give one value per row.")
    return rows_like(table, index, indexed, name).iloc[:, 0]


def chosen_rows(subset: Any, data: Table) -> Array:
    """Return the positions of the rows that `subset` asks for."""
    index = data.frame.index
    positions = pd.Series(np.arange(len(index)), index)
    subset = subset(data.frame) if callable(subset) else subset
    accepted = "subset must be a list of row labels, or one boolean per row of data"
    if not isinstance(subset, slice) and not pd.api.types.is_list_like(subset):
        raise ValueError(f"{accepted}, not {subset!r}.")
    if not isinstance(subset, slice | tuple | pd.Index):
        subset = list(subset) if isinstance(subset, set) else subset
        cells = pd.Series(subset if isinstance(subset, list) else _cells(subset)).infer_objects()
        known = cells.dropna()
        is_flag = pd.api.types.infer_dtype(known) == "boolean"
        if is_flag or (len(cells) == len(index) and known.isin([0, 1]).all()):
            if isinstance(subset, pd.Series) and subset.index.is_unique and index.is_unique:
                subset = subset[subset.index.isin(index)]  # a mask of a larger table will do
            marks = to_column(subset, index, data.indexed, "subset")
            if marks.isna().any() and not isinstance(marks.dtype, pd.BooleanDtype):
                raise ValueError("subset has missing values; fill them with True or False.")
            return np.flatnonzero(marks.fillna(False).to_numpy(bool))
        subset = subset if isinstance(subset, list) else pd.Index(cells)
    try:
        rows = np.atleast_1d(positions.loc[subset])
    except (KeyError, IndexError, TypeError, pd.errors.IndexingError) as error:
        raise ValueError(f"{accepted}: {error}") from error
    if not index.is_unique and len(np.unique(rows)) < len(rows):
        raise ValueError(
            "subset is ambiguous, since the data repeat its row labels. Give one boolean per "
            "row, or reset the index."
        )
    return rows


def _cells(value: Any) -> pd.Series:
    return to_table(value, "subset", "subset").frame.iloc[:, 0]
