"""The user's options for a picture of the network, matched to the variables by name."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from robustggm._options import check_choice, listing, warn
from robustggm._typing import Array
from robustggm.graphs._communities import find_communities
from robustggm.report import _layout
from robustggm.report._network import Nodes
from robustggm.results._analysis import Analysis
from robustggm.results._shown import Shown, shown_pairs


def nodes(
    analysis: Analysis,
    shown: Shown,
    layout: Any,
    groups: Any,
    labels: Any,
    rings: Array | None = None,
) -> Nodes:
    """Return the nodes as `plot_network` is asked to draw them."""
    names = analysis.data.columns.tolist()
    codes, group_names = group_codes(groups, names, shown, colours=True)
    texts = names
    if not isinstance(labels, bool | None):
        given = _per_name(labels, names, "labels")
        texts = [name if pd.isna(new) is True else new for name, new in zip(names, given)]
    texts = [_layout.wrapped(text) for text in texts]
    is_large = len(names) > _layout.MOST_LABELS
    placed = shown if is_large else _with_all_edges(analysis, shown)
    linked = np.union1d(shown.j, shown.k)
    spaced = [""] * len(names) if is_large else texts  # the labels that the layout leaves room for
    if is_large and labels is None:
        if shown.alpha is not None and len(linked) <= _layout.MOST_LABELS:
            spaced = [text if j in linked else "" for j, text in enumerate(texts)]
        texts = spaced
    if rings is not None and max(map(len, spaced)) > _layout.SHORT:
        spaced = [text + "\n\n" * bool(text) for text in spaced]  # its ring stands above a label
    if isinstance(layout, str):
        name = check_choice("layout", layout, _layout.LAYOUTS)
        sizes = np.abs(placed.partial_corr)
        places = _layout.place(name, spaced, placed.j, placed.k, sizes, codes)
    else:
        places = _positions(layout, names)
    return Nodes(places, [""] * len(names) if labels is False else texts, codes, group_names, rings)


def _with_all_edges(analysis: Analysis, shown: Shown) -> Shown:
    """Return the fit's edges if it has any, so that its pictures share their layout."""
    edges = shown_pairs(analysis)
    return edges if 2 * len(edges.j) >= len(shown.j) else shown


def group_codes(
    groups: Any, names: list[Any], shown: Shown, colours: bool = False
) -> tuple[Array, list[Any]]:
    """Return each variable's group, or -1, and the groups' names.

    For `colours`, a variable that is a community by itself has none.
    """
    if not isinstance(groups, str):
        return _groups(groups, names)
    check_choice("groups", groups, ["communities"])
    labels = find_communities(shown.j, shown.k, shown.partial_corr, len(names), 0)
    sizes = np.bincount(labels)
    texts = [None if colours and sizes[label] == 1 else f"community {label}" for label in labels]
    return _groups(texts, names)


def codes_for_bridges(groups: Any, analysis: Analysis) -> Array | None:
    """Return each variable's group, or None if no groups are given. Communities are the fit's."""
    if groups is None:
        return None
    return group_codes(groups, analysis.data.columns.tolist(), shown_pairs(analysis))[0]


def _per_name(given: Any, names: list[Any], what: str) -> list[Any]:
    """Return a value for each variable, and None where a mapping has none."""
    if callable(given):
        return [given(name) for name in names]
    if isinstance(given, Mapping | pd.Series):
        if not any(name in given for name in names):
            raise ValueError(f"{what} names none of the variables, which are {listing(names)}.")
        # A codebook may cover more than these variables. If it also lacks one, that may be a typo.
        variables = set(names)
        unknown = [key for key in given.keys() if key not in variables]  # noqa: SIM118
        unnamed = [name for name in names if name not in given]
        if unknown and unnamed:
            warn(
                f"{what} names {listing(unknown)}, which is not among the variables, and has "
                f"nothing for {listing(unnamed)}. Check the spelling."
            )
        return [given.get(name) for name in names]
    if isinstance(given, str) or not np.iterable(given) or len(values := list(given)) != len(names):
        raise ValueError(f"{what} must be a dict by variable, or a list of {len(names)} values.")
    return values


def _groups(groups: Any, names: list[Any]) -> tuple[Array, list[Any]]:
    if groups is None:
        return np.full(len(names), -1), []
    order = None
    if isinstance(groups, Mapping) and all(map(pd.api.types.is_list_like, groups.values())):
        members = [name for members_of_one in groups.values() for name in members_of_one]
        if odd := [name for name in members if name not in names or members.count(name) > 1]:
            raise ValueError(f"groups must list variables, each once; see {listing(odd)}.")
        order = list(groups)
        groups = {name: key for key, members_of_one in groups.items() for name in members_of_one}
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
