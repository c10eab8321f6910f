"""Objects as JSON plus plain arrays, and back.

Decoding builds only the types named here and the classes of the schema, and
runs none of their code.
"""

import datetime
import decimal
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from robustggm._typing import Array
from robustggm.storage import _schema as schema
from robustggm.storage._migrations import from_format_1

# Labels that are written as text; a subclass stands before its base.
_TEXTUAL: dict[str, tuple[type, Callable[[Any], str], Callable[[str], Any]]] = {
    "float": (float, repr, float),
    "datetime": (datetime.datetime, str, pd.Timestamp),
    "date": (datetime.date, str, datetime.date.fromisoformat),
    "time": (datetime.time, str, datetime.time.fromisoformat),
    "timedelta": (datetime.timedelta, lambda v: str(pd.Timedelta(v)), pd.Timedelta),
    "decimal": (decimal.Decimal, str, decimal.Decimal),
    "bytes": (bytes, bytes.hex, bytes.fromhex),
}


class Encoder:
    """Turns an object into JSON, and collects its arrays. Shared objects are stored once."""

    def __init__(self) -> None:
        self.arrays: dict[str, Array] = {}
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
        return [tag, *(parts if tag == "array" else map(self.encode, parts))]

    def _object(self, tag: str, value: Any) -> int:
        if id(value) not in self._seen:
            state = {name: self.encode(part) for name, part in schema.fields_of(value).items()}
            self._seen[id(value)] = value, len(self.objects)
            self.objects.append({"class": tag, "state": state})
        return self._seen[id(value)][1]

    def _parts(self, value: Any) -> list[Any]:
        if isinstance(value, np.ndarray) and value.dtype != object:
            name = f"a{len(self.arrays)}"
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
    return ["index", index.name, index.array]


def _values_parts(values: Any) -> list[Any]:
    dtype = values.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        return ["categorical", values.codes, values.categories, bool(values.ordered)]
    if isinstance(dtype, pd.DatetimeTZDtype):
        return ["zoned", np.asarray(values.tz_convert(None)), str(dtype.tz)]
    dtype = getattr(dtype, "numpy_dtype", dtype) if not values.isna().any() else dtype
    if isinstance(dtype, np.dtype) and dtype.kind in "biufmM":
        return ["values", np.asarray(values, dtype)]
    return ["cells", "object" if dtype == np.dtype(object) else str(values.dtype), *values]


def _label_parts(value: Any) -> list[Any]:
    if value is pd.NA or value is pd.NaT:
        return ["missing", value is pd.NaT]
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


def _cells(dtype: str, *cells: Any) -> Any:
    values = np.fromiter(cells, object, len(cells))
    if dtype in ("object", "str") and (dtype == "object" or pd.__version__ < "3"):
        return values
    return pd.array(values, dtype=dtype)


def _frame(index: pd.Index, columns: pd.Index, *values: Any) -> pd.DataFrame:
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
    "categorical": pd.Categorical.from_codes,
    "zoned": lambda utc, zone: pd.DatetimeIndex(utc, tz="UTC").tz_convert(zone).array,
    "values": lambda values: values,
    "cells": _cells,
    "missing": lambda is_time: pd.NaT if is_time else pd.NA,
    "period": lambda ordinal, freq: pd.Period(ordinal=ordinal, freq=freq),
    "interval": pd.Interval,
    **{tag: read for tag, (_, _, read) in _TEXTUAL.items()},
}


def decode(manifest: Mapping[str, Any], arrays: Mapping[str, Array]) -> Any:
    """Rebuild what an `Encoder` wrote, in this release or an earlier one."""
    built: list[Any] = []

    def build(node: Any) -> Any:
        if not isinstance(node, list):
            return node
        tag, *parts = node
        if tag in ("array", "object"):
            return arrays[parts[0]] if tag == "array" else built[parts[0]]
        return _BUILDERS[tag](*map(build, parts))

    for entry in manifest["objects"]:
        tag, fields = entry["class"], {name: build(node) for name, node in entry["state"].items()}
        if manifest["format"] == 1:
            fields = from_format_1(tag, fields)
        built.append(schema.build(tag, **fields))
    return build(manifest["root"])
