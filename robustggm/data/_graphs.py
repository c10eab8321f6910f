"""Reading a graph that the user gives, with its variables matched by name."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import issparse

from robustggm._options import is_number, listing, warn
from robustggm._typing import Mask
from robustggm.data._matrices import named_frame, square_matrix

_ACCEPTED = (
    "use a square matrix or frame, an edge list with the columns var1 and var2, a list of pairs of "
    "names, a networkx graph, or other results"
)
# The usual names of an edge list's columns, in lower case. Only the last two imply a direction.
_UNDIRECTED_ENDS = [("var1", "var2"), ("from", "to"), ("source", "target"), ("node1", "node2")]
_DIRECTED_ENDS = [("parent", "child"), ("cause", "effect")]
_WEIGHTS = ["weight", "partial_corr", "pcor", "value", "estimate"]
_PVALUE = re.compile(r"[pq]|.*[pq].?val.*|.*adj.*|fdr")


def read_graph(graph: Any, columns: pd.Index) -> Mask:
    """Return a symmetric matrix that marks the edges, and the diagonal.

    A pair whose weight is 0 is no edge. A directed graph gives its moral graph.
    """
    edges = _edges(graph, columns)
    return edges | edges.T | np.eye(len(columns), dtype=bool)


def _edges(graph: Any, columns: pd.Index) -> Mask:
    """Mark each edge on at least one side of the diagonal."""
    if any(kind.__module__.startswith("networkx") for kind in type(graph).__mro__):
        return _from_networkx(graph, columns)
    if issparse(graph):
        return _from_matrix(graph.toarray(), columns)
    if isinstance(graph, pd.Series) and graph.index.nlevels == 2:
        return _from_pairs([(*pair, weight) for pair, weight in graph.items()], columns)
    if isinstance(graph, Mapping) and (pairs := _pairs_of_mapping(graph, columns)) is not None:
        return _from_pairs(pairs, columns)
    graph = named_frame(graph, "graph")
    if isinstance(graph, pd.DataFrame):
        return _from_frame(graph, columns)
    if isinstance(graph, str) or not np.iterable(graph):
        raise ValueError(f"graph={graph!r} is not accepted; {_ACCEPTED}.")
    if _is_matrix(graph, len(columns)):
        return _from_matrix(graph, columns)
    return _from_pairs(graph, columns)


def _from_networkx(graph: Any, columns: pd.Index) -> Mask:
    """Read a graph of any class, or a view of its edges or its adjacency."""
    if hasattr(graph, "is_directed"):
        _positions(list(graph.nodes), columns)
        marked = _from_pairs(graph.edges(data=True), columns)
        return _moral_graph(marked, columns) if graph.is_directed() else marked

    kind = type(graph).__name__
    if "Adjacency" in kind:
        pairs = [(a, b, data) for a in graph for b, data in graph[a].items()]
        return _moral_graph(_from_pairs(pairs, columns), columns)
    if "Edge" not in kind:
        raise ValueError(f"graph is a networkx {kind}, which holds no edges; {_ACCEPTED}.")
    # The edges of a multigraph have a key after their ends, which is no weight.
    if isinstance(graph, Mapping):
        pairs = [(*edge[:2], data) for edge, data in graph.items()]
    elif getattr(graph, "keys", False):
        pairs = [(*edge[:2], *edge[3:]) for edge in graph]
    else:
        pairs = list(graph)
    marked = _from_pairs(pairs, columns)
    if kind.startswith(("In", "Out")):  # only directed graphs have such views
        return _moral_graph(marked, columns)
    return marked


def _moral_graph(arrows: Mask, columns: pd.Index) -> Mask:
    """Join the parents of each variable, which are dependent given it, and say so.

    `arrows[j, k]` marks j -> k. A pair with both arrows counts as an undirected edge.
    """
    one_way = (arrows & ~arrows.T).astype(np.float32)
    share_a_child = one_way @ one_way.T > 0
    added = np.argwhere(np.triu(share_a_child & ~(arrows | arrows.T), 1))
    if len(added):
        names = columns.tolist()
        pairs = listing((names[j], names[k]) for j, k in added)
        warn(
            "graph is directed. Two parents of a variable are dependent given that variable, so "
            f"its moral graph is fitted, which adds {pairs}. To fit the skeleton alone, give an "
            "undirected graph."
        )
    return arrows | share_a_child


def _pairs_of_mapping(graph: Mapping[Any, Any], columns: pd.Index) -> list[Any] | None:
    """Read each variable's neighbours, or each pair's weight; None for the columns of a table."""
    variables = set(columns)
    if all(isinstance(key, tuple) and key not in variables for key in graph):
        return [(*pair, weight) for pair, weight in graph.items()]
    if variables.isdisjoint(graph) or not all(map(pd.api.types.is_list_like, graph.values())):
        return None
    if all(isinstance(neighbours, Mapping | pd.Series) for neighbours in graph.values()):
        return [(a, b, weight) for a in graph for b, weight in graph[a].items()]
    if len(graph) == len(columns) and _is_matrix([list(v) for v in graph.values()], len(columns)):
        return None
    return [(a, b) for a in graph for b in graph[a]]


def _from_frame(frame: pd.DataFrame, columns: pd.Index) -> Mask:
    """Read an edge list, or else a square matrix."""
    variables = set(columns)
    labels = {str(label).lower(): label for label in frame.columns if label not in variables}
    for ends in _UNDIRECTED_ENDS + _DIRECTED_ENDS:
        if set(ends) <= set(labels):
            marked = _from_edge_list(frame, labels[ends[0]], labels[ends[1]], columns)
            return _moral_graph(marked, columns) if ends in _DIRECTED_ENDS else marked
    if frame.shape == (len(columns), len(columns)) and not _holds_text(frame):
        return _from_matrix(frame, columns)
    of_names = [label for label in frame.columns if variables.intersection(frame[label])]
    if len(of_names) >= 2 and (_holds_text(frame) or frame.shape[0] != frame.shape[1]):
        return _from_edge_list(frame, of_names[0], of_names[1], columns)
    if frame.shape[0] != frame.shape[1] or _holds_text(frame):
        raise ValueError(
            f"graph is no {len(columns)} by {len(columns)} matrix of numbers, and no two of its "
            f"columns ({listing(frame.columns)}) name variables; {_ACCEPTED}."
        )
    return _from_matrix(frame, columns)


def _holds_text(frame: pd.DataFrame) -> bool:
    return any(isinstance(value, str) for value in frame.head(1).to_numpy(object).ravel())


def _from_edge_list(table: pd.DataFrame, first: Any, second: Any, columns: pd.Index) -> Mask:
    others = table.drop(columns=[first, second])
    verdicts = others.filter(["reject", "selected"])
    if "reject" in others and len(table) > 1 and not verdicts.all().any():
        choices = "query('reject')" + " or query('selected')" * ("selected" in others)
        raise ValueError(f"graph lists pairs that are not significant too; use {choices}.")
    weights = _weights(others)
    n_pairs = len(columns) * (len(columns) - 1) // 2
    if "frequency" in others and len(table) < n_pairs and (weights == 0).any():
        warn(
            f"Of the pairs picked from this bootstrap table, {(weights == 0).sum()} had the "
            "weight 0 in the fit, and are no edges. To count them, give only the columns var1 and "
            "var2."
        )
    return _from_pairs(zip(table[first], table[second], weights), columns)


def _weights(others: pd.DataFrame) -> pd.Series:
    """Return the column that is named as a weight, or else a lone column of numbers, or ones."""
    labels = {str(label).lower(): label for label in others.columns}
    if named := [labels[name] for name in _WEIGHTS if name in labels]:
        return others[named[0]]
    if len(labels) == 1 and not _PVALUE.fullmatch(next(iter(labels))):
        only = others.iloc[:, 0]
        if pd.api.types.is_numeric_dtype(only):
            return only
    return pd.Series(1, others.index)


def _is_matrix(graph: Any, p: int) -> bool:
    """Tell a matrix from a list of pairs. Arrays of numbers are matrices if they are square."""
    if not isinstance(graph, np.ndarray | list | tuple) or len(graph) == 0:
        return False
    try:
        values = np.asarray(graph)
    except ValueError:
        return False
    is_square = values.ndim == 2 and values.shape[0] == values.shape[1]
    is_numeric = values.dtype.kind in "bf" or (values.dtype.kind in "iu" and len(values) == p)
    return values.dtype.kind == "b" or (is_square and is_numeric)


def _from_matrix(graph: Any, columns: pd.Index) -> Mask:
    values = square_matrix(graph, "graph", columns)
    if np.isnan(values).any():
        raise ValueError("graph has missing entries; use True for an edge and False for none.")
    edges = values != 0
    is_triangle = not (np.triu(edges, 1).any() and np.tril(edges, -1).any())
    if not is_triangle and (odd := np.argwhere(edges != edges.T)).size:
        raise ValueError(
            f"graph is not symmetric: the two entries for {listing(columns[odd[0]])} differ. Give "
            "a directed graph as a networkx.DiGraph."
        )
    return edges


def _from_pairs(pairs: Iterable[Any], columns: pd.Index) -> Mask:
    """Mark [j, k] for each pair of names, unless a weight of 0 follows them."""
    names, is_edge = [], []
    for pair in pairs:
        parts = [] if isinstance(pair, str) or not np.iterable(pair) else list(pair)
        if len(parts) not in (2, 3):
            raise ValueError(f"graph holds {pair!r}, which is no pair of names; {_ACCEPTED}.")
        names += parts[:2]
        is_edge.append(len(parts) == 2 or _weight(*parts) != 0)
    ends = np.array(_positions(names, columns), int).reshape(-1, 2)[np.array(is_edge, bool)]
    edges = np.zeros((len(columns), len(columns)), bool)
    edges[ends[:, 0], ends[:, 1]] = True
    return edges


def _weight(first: Any, second: Any, given: Any) -> float:
    """Return a pair's weight, which may stand among networkx's attributes. None means 1."""
    weight = given.get("weight") if isinstance(given, Mapping) else given
    if weight is None:
        return 1.0
    if not (is_number(weight) or isinstance(weight, bool | np.bool_)) or pd.isna(weight):
        raise ValueError(
            f"graph gives the pair {listing([first, second])} the weight {weight!r}. Use a number, "
            "which is 0 for no edge, or give only pairs of names."
        )
    return float(weight)


def _positions(names: list[Any], columns: pd.Index) -> list[int]:
    places = {name: j for j, name in enumerate(columns.tolist())}
    if not all(map(pd.api.types.is_hashable, names)):
        raise ValueError(f"graph holds lists where names should be; {_ACCEPTED}.")
    if unknown := [name for name in dict.fromkeys(names) if name not in places]:
        raise ValueError(
            f"graph names {listing(unknown)}, which is not among the variables: {listing(columns)}."
        )
    return [places[name] for name in names]
