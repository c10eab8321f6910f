"""Objects as JSON plus plain arrays, and back.

Decoding builds only the types named here and the classes of the schema, and
runs none of their code.
"""

import datetime
import decimal
import math
import re
import uuid
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from robustggm._options import listing
from robustggm._typing import Array
from robustggm.storage import _schema as schema
from robustggm.storage._migrations import migrated

_WRAPPED = ("NumpyEADtype", "PandasDtype")  # what pandas calls a plain numpy array
_RENAMED = {"A": "Y", "H": "h", "T": "min", "S": "s", "L": "ms", "U": "us", "N": "ns"}
# Labels that are written as text; a subclass stands before its base.
_TEXTUAL: dict[str, tuple[type, Callable[[Any], str], Callable[[str], Any]]] = {
    "float": (float, repr, float),
    "datetime": (datetime.datetime, str, pd.Timestamp),
    "date": (datetime.date, str, datetime.date.fromisoformat),
    "time": (datetime.time, str, datetime.time.fromisoformat),
    "timedelta": (datetime.timedelta, lambda v: str(pd.Timedelta(v)), pd.Timedelta),
    "decimal": (decimal.Decimal, str, decimal.Decimal),
    "uuid": (uuid.UUID, str, uuid.UUID),
    "bytes": (bytes, bytes.hex, bytes.fromhex),
}


class Encoder:
    """Turns an object into JSON, and collects its arrays. Shared objects are stored once."""

    def __init__(self) -> None:
        self.arrays: dict[str, Array] = {}
        self._names: dict[int, str] = {}
        self.objects: list[Any] = []
        self._seen: dict[int, tuple[Any, int]] = {}

    def encode(self, value: Any) -> Any:
        """Return the JSON for `value`: itself if simple, else [tag, parts...]."""
        if isinstance(value, np.generic) and value.dtype.kind in "biufU":
            value = value.item()
        if value is None or isinstance(value, bool | int | str):
            return value
        if isinstance(value, float) and math.isfinite(value):
            return value
        tag = schema.tag_of(value)
        if tag is not None:
            return ["object", self._object(tag, value)]
        tag, *parts = self._parts(value)
        node = [tag, *(parts if tag == "array" else map(self.encode, parts))]
        if isinstance(value, pd.Index | pd.DataFrame):
            self._check_return(value, node)
        return node

    def _check_return(self, value: pd.Index | pd.DataFrame, node: Any) -> None:
        """Refuse labels that would not come back as they are."""
        try:
            whole = _build(node, [], self.arrays.__getitem__).equals(value)
        except Exception:  # whatever stops pandas here would stop it in `load`
            whole = False
        if not whole:
            kinds = value.dtypes.unique() if isinstance(value, pd.DataFrame) else [value.dtype]
            raise ValueError(
                f"Cannot save labels or covariates of type {listing(map(str, kinds))} so that "
                "they load unchanged. Convert them to strings or numbers before fitting."
            )

    def _object(self, tag: str, value: Any) -> int:
        if id(value) not in self._seen:
            state = {name: self.encode(part) for name, part in schema.fields_of(value).items()}
            self._seen[id(value)] = value, len(self.objects)
            self.objects.append({"class": tag, "state": state})
        return self._seen[id(value)][1]

    def _parts(self, value: Any) -> list[Any]:
        if isinstance(value, np.ndarray) and value.dtype != object:
            name = self._names.setdefault(id(value), f"a{len(self.arrays)}")
            self.arrays[name] = value
            return ["array", name]
        if isinstance(value, list | tuple):
            return ["list" if isinstance(value, list) else "tuple", *value]
        if isinstance(value, pd.DataFrame):
            return ["frame", value.index, value.columns, *(c.array for _, c in value.items())]
        if isinstance(value, pd.Index):
            return _index_parts(value)
        if isinstance(value, pd.api.extensions.ExtensionArray):
            return _values_parts(value)
        return _label_parts(value)


def _index_parts(index: pd.Index) -> list[Any]:
    if isinstance(index, pd.RangeIndex):
        return ["range", index.name, index.start, index.stop, index.step]
    if isinstance(index, pd.MultiIndex):
        return ["multi", list(index.names), list(index.levels), list(index.codes)]
    if getattr(index, "freq", None) is not None and index.dtype.kind in "mM":
        return ["regular", index.name, index.array, *_offset_parts(index.freq)]
    return ["index", index.name, index.array]


def _offset_parts(freq: Any) -> list[Any]:
    """Return a frequency as the name of its class, its multiple and its options."""
    options = {key: value for key, value in freq.kwds.items() if key != "calendar"}
    return [type(freq).__name__, freq.n, [list(item) for item in options.items()]]


def _regular(name: Any, values: Any, kind: str, n: int, options: list[Any]) -> pd.Index:
    offset = getattr(pd.offsets, kind)
    index = pd.Index(values, name=name)
    if not issubclass(offset, pd.offsets.BaseOffset):
        raise TypeError(f"{kind} is no frequency")
    return type(index)(index, freq=offset(n, **dict(options)))


def _zone_name(zone: Any) -> str:
    """Return the name by which pandas finds a time zone again."""
    if type(zone).__module__.startswith("dateutil"):
        if file := re.search(r"tzfile\('(?:.*zoneinfo/)?(.+)'\)", repr(zone)):
            return "dateutil/" + file[1]
        if repr(zone) == "tzlocal()":
            return "tzlocal()"
    offset = zone.utcoffset(None)
    named = hasattr(zone, "key") or getattr(zone, "zone", None)
    return str(zone if named or offset is None else datetime.timezone(offset))


def _values_parts(values: Any) -> list[Any]:
    dtype = values.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        return ["categorical", values.codes, values.categories, bool(values.ordered)]
    if isinstance(dtype, pd.DatetimeTZDtype):
        return ["zoned", np.asarray(values.tz_convert(None)), _zone_name(dtype.tz)]
    if isinstance(values, pd.arrays.IntervalArray):
        return ["intervals", values.left, values.right, values.closed]
    plain = np.asarray(values).dtype if type(dtype).__name__ in _WRAPPED else dtype
    if isinstance(plain, np.dtype) and plain.kind in "biufmM":
        return ["values", np.asarray(values)]
    if isinstance(dtype, pd.ArrowDtype) and str(dtype) == "string[pyarrow]":
        return ["cells", "utf8[pyarrow]", *values]  # its own name would mean pandas' strings
    return ["cells", "object" if plain == np.dtype(object) else str(dtype), *values]


def _label_parts(value: Any) -> list[Any]:
    if value is pd.NA or value is pd.NaT:
        return ["missing", value is pd.NaT]
    if isinstance(value, np.datetime64 | np.timedelta64):
        return ["scalar", np.array([value])]
    if getattr(value, "tzinfo", None) is not None and isinstance(value, datetime.datetime):
        return ["scalar", pd.DatetimeIndex([value]).array]
    if isinstance(value, pd.Period):
        return ["period", value.ordinal, value.freqstr]
    if isinstance(value, pd.Interval):
        return ["interval", value.left, value.right, value.closed]
    for tag, (cls, write, _) in _TEXTUAL.items():
        if isinstance(value, cls):
            return [tag, write(value)]
    raise ValueError(
        f"Cannot save the label {value!r} of type {type(value).__name__}. Convert such "
        "labels to strings before fitting."
    )


def _period_alias(text: str) -> str:
    """Spell a period's frequency as this pandas does; version 2.2 renamed several."""
    is_new = tuple(map(int, pd.__version__.split(".")[:2])) >= (2, 2)
    names = _RENAMED if is_new else {new: old for old, new in _RENAMED.items()}
    return re.sub(
        r"^(period\[)?(\d*)([A-Za-z]+)", lambda m: (m[1] or "") + m[2] + names.get(m[3], m[3]), text
    )


def _cells(dtype: str, *cells: Any) -> Any:
    values = np.fromiter(cells, object, len(cells))
    if dtype in ("object", "str") and (dtype == "object" or pd.__version__ < "3"):
        return values
    return pd.array(values, dtype=_period_alias(dtype) if dtype.startswith("period[") else dtype)


def _frame(index: pd.Index, columns: pd.Index, *values: Any) -> pd.DataFrame:
    if any(len(column) != len(index) for column in values):  # pandas would fill them with NaN
        raise ValueError("the columns of a table differ in length")
    series = {i: pd.Series(v, dtype=v.dtype) for i, v in enumerate(values)}
    frame = pd.DataFrame(series, pd.RangeIndex(len(index)))
    return frame.set_axis(index).set_axis(columns, axis=1)


_BUILDERS: dict[str, Callable[..., Any]] = {
    "list": lambda *items: list(items),
    "tuple": lambda *items: items,
    "frame": _frame,
    "range": lambda name, *bounds: pd.RangeIndex(*bounds, name=name),
    "multi": lambda names, levels, codes: pd.MultiIndex(levels, codes, names=names),
    "index": lambda name, v: pd.Index(v, dtype=v.dtype, name=name, tupleize_cols=False),
    "regular": _regular,
    "intervals": pd.arrays.IntervalArray.from_arrays,
    "scalar": lambda values: values[0],
    "categorical": pd.Categorical.from_codes,
    "zoned": lambda utc, zone: pd.DatetimeIndex(utc, tz="UTC").tz_convert(zone).array,
    "values": lambda values: values,
    "cells": _cells,
    "missing": lambda is_time: pd.NaT if is_time else pd.NA,
    "period": lambda ordinal, freq: pd.Period(ordinal=ordinal, freq=_period_alias(freq)),
    "interval": pd.Interval,
    **{tag: read for tag, (_, _, read) in _TEXTUAL.items()},
}


def _build(node: Any, objects: list[Any], arrays: Callable[[str], Array]) -> Any:
    if not isinstance(node, list):
        return node
    tag, *parts = node
    if tag in ("array", "object"):
        return arrays(parts[0]) if tag == "array" else objects[parts[0]]
    return _BUILDERS[tag](*(_build(part, objects, arrays) for part in parts))


def decode(manifest: Mapping[str, Any], arrays: Callable[[str], Array]) -> Any:
    """Rebuild what an `Encoder` wrote, in this release or an earlier one."""
    built: list[Any] = []
    for entry in manifest["objects"]:
        fields = {name: _build(node, built, arrays) for name, node in entry["state"].items()}
        fields = migrated(manifest["format"], entry["class"], fields)
        built.append(schema.build(entry["class"], **fields))
    return _build(manifest["root"], built, arrays)
