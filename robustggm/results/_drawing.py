"""The user's options for a picture of the network, matched to the variables by name."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from robustggm._checks import check_choice, listing
from robustggm._typing import Array
from robustggm.report import _layout
from robustggm.report._network import Nodes
from robustggm.results._analysis import Analysis


def nodes(analysis: Analysis, layout: Any, groups: Any, labels: Any) -> Nodes:
    """Return the nodes as `plot_network` is asked to draw them."""
    names = analysis.data.columns.tolist()
    codes, group_names = _groups(groups, names)
    texts = list(map(str, names))
    if not isinstance(labels, bool | None):
        texts = [
            text if new is None or pd.isna(new) is True else str(new)
            for text, new in zip(texts, _per_name(labels, names, "labels"))
        ]
    if isinstance(layout, str):
        j, k, values = analysis.ranked_edges()
        places = _layout.place(
            check_choice("layout", layout, _layout.LAYOUTS), texts, j, k, np.abs(values), codes
        )
    else:
        places = _positions(layout, names)
    is_labelled = len(names) <= _layout.MOST_LABELS if labels is None else labels is not False
    return Nodes(places, texts if is_labelled else None, codes, group_names)


def _per_name(given: Any, names: list[Any], what: str) -> list[Any]:
    """Return a value for each variable, and None where a mapping has none."""
    if callable(given):
        return [given(name) for name in names]
    if isinstance(given, Mapping | pd.Series):
        if not any(name in given for name in names):
            raise ValueError(f"{what} names none of the variables, which are {listing(names)}.")
        return [given.get(name) for name in names]
    if isinstance(given, str) or not np.iterable(given) or len(values := list(given)) != len(names):
        raise ValueError(f"{what} must be a dict by variable, or a list of {len(names)} values.")
    return values


def _groups(groups: Any, names: list[Any]) -> tuple[Array, list[Any]]:
    if groups is None:
        return np.full(len(names), -1), []
    order = None
    if isinstance(groups, Mapping) and all(map(pd.api.types.is_list_like, groups.values())):
        members = [name for own in groups.values() for name in own]
        if odd := [name for name in members if name not in names or members.count(name) > 1]:
            raise ValueError(f"groups must list variables, each once; see {listing(odd)}.")
        order = list(groups)
        groups = {name: key for key, own in groups.items() for name in own}
    labels = [None if pd.isna(v) is True else v for v in _per_name(groups, names, "groups")]
    order = order or [label for label in dict.fromkeys(labels) if label is not None]
    return np.array([-1 if label is None else order.index(label) for label in labels]), order


def _positions(layout: Any, names: list[Any]) -> Array:
    if isinstance(layout, pd.DataFrame):
        if {"x", "y"} <= set(layout.columns):
            layout = layout[["x", "y"]]
        layout = dict(zip(layout.index, layout.to_numpy()))
    rows = _per_name(layout, names, "layout")
    if absent := [name for name, row in zip(names, rows) if np.shape(row) != (2,)]:
        raise ValueError(f"layout has no x and y for {listing(absent)}.")
    places = np.array(rows, float)
    if not np.isfinite(places).all():
        raise ValueError("layout must hold finite positions.")
    return places
