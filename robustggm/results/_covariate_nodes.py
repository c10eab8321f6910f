"""Covariates as further nodes in the picture of a network."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from robustggm.data._dataset import Dataset
from robustggm.report import _layout
from robustggm.report._network import Edges, Nodes


def with_covariates(
    nodes: Nodes, edges: Edges, links: pd.DataFrame, data: Dataset, labels: Any
) -> tuple[Nodes, Edges]:
    """Add a node for each term in `links`, some rows of ``covariate_edges``, and its edges.

    The variables stay where they are, so that pictures with and without covariates agree.
    """
    if links.empty:
        return nodes, edges
    p = len(nodes.places)
    terms = list(dict.fromkeys(links["term"]))
    variables = {name: j for j, name in enumerate(data.columns.tolist())}
    added = Edges(
        np.array([p + terms.index(term) for term in links["term"]]),
        np.array([variables[name] for name in links["variable"]]),
        links["weight"].to_numpy(float),
        np.array([len(data.terms[term]) > 1 for term in links["term"]]),
    )
    joined = Edges(*map(np.concatenate, zip(edges, added)))
    joined = joined.take(np.argsort(-np.abs(joined.values), kind="stable"))

    renamed = labels if isinstance(labels, Mapping | pd.Series) else {}
    texts = ["" if labels is False else _layout.wrapped(renamed.get(term, term)) for term in terms]
    all_labels = [*nodes.labels, *texts]
    places = _layout.add_nodes(nodes.places, all_labels, joined.j, joined.k, np.abs(joined.values))
    groups = np.pad(nodes.groups, (0, len(terms)), constant_values=-1)
    return Nodes(places, all_labels, groups, nodes.group_names, nodes.rings, len(terms)), joined
