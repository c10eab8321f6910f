"""Reading a graph that the user gives, with its variables matched by name."""

from typing import Any

import numpy as np
import pandas as pd

from robustggm._options import listing
from robustggm._typing import Mask
from robustggm.data._matrices import named_frame, square_matrix

_ACCEPTED = (
    "use a boolean matrix or frame, a list of pairs of names, a networkx graph, or other results"
)


def read_graph(graph: Any, columns: pd.Index) -> Mask:
    """Return a symmetric matrix that marks the edges, and the diagonal."""
    if type(graph).__module__.startswith("networkx"):
        _positions(list(graph.nodes), columns)
        return _from_pairs(list(graph.edges()), columns)
    graph = named_frame(graph, "graph")
    if isinstance(graph, pd.DataFrame) and {"var1", "var2"} <= set(graph.columns) - set(columns):
        if "reject" in graph and len(graph) > 1 and not graph["reject"].all():
            raise ValueError("graph lists pairs that are not significant too; use query('reject').")
        return _from_pairs(list(zip(graph["var1"], graph["var2"])), columns)
    if isinstance(graph, str) or not np.iterable(graph):
        raise ValueError(f"graph={graph!r} is not accepted; {_ACCEPTED}.")
    if isinstance(graph, pd.DataFrame) or _is_matrix(graph, len(columns)):
        return _from_matrix(graph, columns)
    return _from_pairs(list(graph), columns)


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
            f"graph is not symmetric: the two entries for {listing(columns[odd[0]])} differ."
        )
    return edges | edges.T | np.eye(len(columns), dtype=bool)


def _from_pairs(pairs: list[Any], columns: pd.Index) -> Mask:
    edges = np.eye(len(columns), dtype=bool)
    for pair in pairs:
        if isinstance(pair, str) or not np.iterable(pair) or len(list(pair)) != 2:
            raise ValueError(f"graph holds {pair!r}, which is no pair of names; {_ACCEPTED}.")
    ends = _positions([name for pair in pairs for name in pair], columns)
    edges[ends[::2], ends[1::2]] = True
    return edges | edges.T


def _positions(names: list[Any], columns: pd.Index) -> list[int]:
    places = {name: j for j, name in enumerate(columns.tolist())}
    if unknown := [name for name in dict.fromkeys(names) if name not in places]:
        raise ValueError(
            f"graph names {listing(unknown)}, which is not among the variables: {listing(columns)}."
        )
    return [places[name] for name in names]
