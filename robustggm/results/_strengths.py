"""The tables of a comparison's strengths and related measures."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from robustggm._options import NoFitError
from robustggm._typing import Array
from robustggm.graphs._measures import BRIDGES
from robustggm.inference._groups import Group
from robustggm.inference._pairs import adjust
from robustggm.inference._strengths import MOST_PARAMETERS, Measure, Strengths
from robustggm.storage._schema import stored


@stored("Measured", {"tables": None, "n_edges": None, "obstacle": None})
@dataclass(frozen=True, eq=False)
class Measured:
    """Each measure's name and table, the size of the common graph, and any obstacle to a test."""

    tables: list[tuple[str, pd.DataFrame]]
    n_edges: int | None
    obstacle: str | None


def measure_networks(
    groups: Sequence[Group],
    names: list[Hashable],
    variables: list[Hashable],
    communities: Array | None,
    differ: bool,
    obstacle: str | None,
    alpha: float,
    method: str,
) -> Measured:
    """Estimate every measure in every group, and test it unless there is an obstacle."""
    measures = _measures(communities)
    p = len(variables)
    values = {name: np.full((len(groups), 1 + p), np.nan) for name in measures}
    pvalues = {name: np.full(1 + p, np.nan) for name in measures}
    n_edges = None
    try:
        strengths = Strengths(groups, differ)
    except NoFitError:
        obstacle = "a group has too few rows, or collinear columns, for a fit on the common graph"
    else:
        n_edges = len(strengths.j)
        values = {name: strengths.values(measure) for name, measure in measures.items()}
        if strengths.n_parameters > MOST_PARAMETERS:
            obstacle = f"the common graph has more than {MOST_PARAMETERS} edges and variables"
        if obstacle is None:
            pvalues = strengths.pvalues(measures)

    tables = {}
    for name, measure in measures.items():
        if measure.kind != "signed":  # noise can take an estimate below 0, which no truth is
            values[name] = np.maximum(values[name], 0)
        if communities is not None and name in BRIDGES:
            has_none = np.r_[False, communities < 0]
            values[name][:, has_none] = pvalues[name][has_none] = np.nan
        adjusted = np.r_[pvalues[name][0], adjust(pvalues[name][1:], alpha, method)[1]]
        tables[name] = pd.DataFrame(
            np.column_stack([*values[name], pvalues[name], adjusted]),
            pd.Index(["global", *variables], tupleize_cols=False),
            pd.Index([*names, "pvalue", "pvalue_adj"], tupleize_cols=False),
        )
    return Measured(list(tables.items()), n_edges, obstacle)


def _measures(communities: Array | None) -> dict[str, Measure]:
    measures = {
        "strength": Measure("absolute"),
        "expected_influence": Measure("signed"),
        "predictability": Measure("predictability"),
    }
    if communities is not None:
        has_one = communities >= 0
        crosses = (communities[:, None] != communities) & has_one[:, None] & has_one
        measures["bridge_strength"] = Measure("absolute", crosses)
        measures["bridge_influence"] = Measure("signed", crosses)
    return measures
