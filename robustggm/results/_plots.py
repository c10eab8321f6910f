"""The plots that all results have. `GraphResults` takes them as its methods."""

from typing import Any

import numpy as np
import pandas as pd

from robustggm._options import (
    check_between,
    check_choice,
    check_count,
    check_flag,
    listing,
)
from robustggm.glasso._linalg import partial_correlations
from robustggm.graphs._centrality import MEASURES
from robustggm.report import _fit_plots, _row_plots
from robustggm.report import _graph_plots as plots
from robustggm.report._layout import LAYOUTS
from robustggm.report._methods import title_of
from robustggm.report._network import network
from robustggm.report._tables import counted
from robustggm.results._nodes import nodes
from robustggm.results._shown import shown_pairs


def layout(
    self: Any, name: str = "spring", *, groups: Any = None, labels: Any = None
) -> pd.DataFrame:
    """Place the variables, so that several plots can share their positions.

    Parameters
    ----------
    name : {"spring", "circle"}
    groups, labels
        As in `plot_network`. Groups order a circle, and long labels get more room.

    Returns
    -------
    DataFrame
        ``x`` and ``y`` by variable, between -1 and 1.
    """
    name = check_choice("name", name, LAYOUTS)
    places = nodes(self._analysis, shown_pairs(self._analysis), name, groups, labels).places
    return pd.DataFrame(places, self._data.columns, ["x", "y"])


def plot_network(
    self: Any,
    ax: Any = None,
    *,
    threshold: float = 0.0,
    groups: Any = None,
    layout: Any = "spring",
    significant: bool | float = False,
    max_weight: float | None = None,
    labels: Any = None,
    predictability: bool = False,
) -> Any:
    """Draw the network: positive edges solid and blue, negative dashed and orange.

    Parameters
    ----------
    ax : matplotlib.axes.Axes, optional
    threshold : float
        Leave out edges whose partial correlation is smaller than this in size.
    groups : dict, Series, list, callable or "communities", optional
        Colours the nodes: each group's variables, each variable's group, or `communities`.
    layout : {"spring", "circle"}, DataFrame, dict or array_like
        A name, or each variable's x and y, as from `layout`.
    significant : bool or float
        Draw instead all pairs that are significant at this false discovery rate, as in `edges`.
    max_weight : float, optional
        The partial correlation of the widest line, to share a scale between plots.
    labels : bool, dict, list or callable, optional
        Other names for the nodes, or False for dots. Beyond 120 variables they are dots
        unless asked for, or unless they have a significant edge.
    predictability : bool
        Draw each variable's `predictability` as a ring about its node.

    Returns
    -------
    matplotlib.figure.Figure
    """
    analysis = self._analysis
    pairs = shown_pairs(analysis, significant)
    j, k, values, _, alpha = pairs
    shown = np.abs(values) >= check_between("threshold", threshold, 0, 1, closed=True)
    title = f"{title_of(analysis.estimator.base.name, analysis.estimator.structure)}: "
    title += counted(self.n_edges, "edge")
    if alpha is not None:
        title += f"\n{counted(len(values), 'pair')} significant at FDR {alpha:g}"
    if not shown.all():
        title += f"\n{shown.sum()} shown, of at least {threshold:g}"
    top = (
        np.abs(values).max(initial=1e-9)
        if max_weight is None
        else check_between("max_weight", max_weight)
    )
    rings = (
        self.predictability().to_numpy() if check_flag("predictability", predictability) else None
    )
    drawn = nodes(analysis, pairs, layout, groups, labels, rings)
    return network(drawn, j[shown], k[shown], values[shown], top, title, ax)


def plot_centrality(
    self: Any,
    ax: Any = None,
    *,
    measures: Any = ("strength", "closeness", "betweenness"),
    max_rows: int = 40,
    groups: Any = None,
) -> Any:
    """Draw standardized centralities, in the order of the first.

    Parameters
    ----------
    ax : matplotlib.axes.Axes, optional
    measures : str or list of str
        Columns of `centrality`.
    max_rows : int
        The most variables to show.
    groups : optional
        As in `centrality`, for the measures of bridges.

    Returns
    -------
    matplotlib.figure.Figure
    """
    table = self.centrality(groups)
    names = [check_choice("measures", m, list(table)) for m in np.atleast_1d(measures).tolist()]
    if not names:
        raise ValueError(f"measures is empty; use one or more of {listing(MEASURES)}.")
    table = table[names].sort_values(names[0], ascending=False, kind="stable")
    table = (table - table.mean()) / table.std().replace(0, 1)
    return plots.centrality(table.iloc[: check_count("max_rows", max_rows)], len(table), ax)


def plot_partial_corr(self: Any, ax: Any = None, *, cluster: bool = False) -> Any:
    """Draw the partial correlations as a heat map.

    Parameters
    ----------
    ax : matplotlib.axes.Axes, optional
    cluster : bool
        Put linked variables next to each other.

    Returns
    -------
    matplotlib.figure.Figure
    """
    values = partial_correlations(self._fit.network.precision)
    return plots.heat_map(self.model.endog_names, values, check_flag("cluster", cluster), ax)


def plot_distances(self: Any, ax: Any = None, *, n_labels: int = 25) -> Any:
    """Draw each row's distance, marking trimmed and flagged rows.

    Parameters
    ----------
    ax : matplotlib.axes.Axes, optional
    n_labels : int
        The most rows to name, the farthest first.

    Returns
    -------
    matplotlib.figure.Figure
    """
    fit = self._fit
    labels = self._data.index
    trimmed = ~fit.rows.kept
    n_labels = check_count("n_labels", n_labels, 0)
    return _row_plots.distances(
        fit.rows.distances, labels, trimmed, self._analysis.flagged, n_labels, ax
    )


def plot_trace(self: Any, ax: Any = None) -> Any:
    """Draw the objective after each iteration.

    Parameters
    ----------
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.figure.Figure
    """
    estimator = self._analysis.estimator
    name = (
        estimator.facts(self._fit)["method"]
        if estimator.chooses_rows
        else title_of(estimator.base.name, estimator.structure)
    )
    return _fit_plots.trace(self._fit.convergence.trace, name, ax)
