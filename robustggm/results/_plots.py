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
from robustggm.report._network import Edges, network
from robustggm.report._tables import counted
from robustggm.results._covariate_nodes import with_covariates
from robustggm.results._cutoff import distance_cutoff
from robustggm.results._nodes import nodes
from robustggm.results._shown import require_tests, shown_pairs


def layout(
    self: Any, name: str = "spring", *, groups: Any = None, labels: Any = None
) -> pd.DataFrame:
    """Place the variables, so that several plots can share their positions.

    Parameters
    ----------
    name : {"spring", "circle"}
    groups, labels
        As in `plot_network`. On a circle, the members of a group stand together. Long labels
        get more room.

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
    covariates: bool = False,
) -> Any:
    """Draw the network: positive edges solid and blue, negative dashed and orange.

    Parameters
    ----------
    ax : matplotlib.axes.Axes, optional
    threshold : float
        Leave out edges whose partial correlation is smaller than this in size.
    groups : dict, Series, list, callable or "communities", optional
        Colours the nodes. Give the variables of each group or the group of each variable, or
        ``"communities"`` for the groups that `communities` finds.
    layout : {"spring", "circle"}, DataFrame, dict or array_like
        A name, or each variable's x and y, as from `layout`.
    significant : bool or float
        Draw the pairs that are significant at this false discovery rate (True means 0.05),
        whether or not the penalty kept them.
    max_weight : float, optional
        The partial correlation of the widest line, to share a scale between plots.
    labels : bool, dict, list or callable, optional
        Other names for the nodes, or False to draw them as dots. With more than 120 variables
        the default is dots, except that `significant` names the nodes of its edges.
    predictability : bool
        Draw each variable's `predictability` as a ring about its node.
    covariates : bool
        Also draw the significant rows of `covariate_edges`, at the false discovery rate of
        `significant` or else 0.05. Each term with such an edge is a square node. The edges of
        a factor with more than two levels have no sign, and are dotted and grey. With two
        levels, the sign compares the second level with the reference level.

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
    rings = (
        self.predictability().to_numpy() if check_flag("predictability", predictability) else None
    )
    drawn = nodes(analysis, pairs, layout, groups, labels, rings)
    edges = Edges.signed(j, k, values).take(shown)
    if check_flag("covariates", covariates):
        rate = 0.05 if alpha is None else alpha
        links = _significant_covariate_edges(self, rate)
        title += f"\n{counted(len(links), 'edge')} of covariates significant at FDR {rate:g}"
        is_strong = links["weight"].abs() >= threshold
        title += "" if is_strong.all() else f", {is_strong.sum()} shown"
        drawn, edges = with_covariates(drawn, edges, links[is_strong], self._data, labels)
    if max_weight is None:
        top = np.abs(np.append(values, edges.values)).max(initial=1e-9)
    else:
        top = check_between("max_weight", max_weight)
    return network(drawn, edges, top, title, ax)


def _significant_covariate_edges(self: Any, rate: float) -> pd.DataFrame:
    require_tests(self._analysis, "covariates=True")
    if not self._data.terms:
        raise ValueError(
            "covariates=True needs a model with covariates, and this one has none. Name them "
            "right of '~' in a formula, or give them as exog."
        )
    links = self.covariate_edges(rate)
    return links[links["pvalue_adj"] <= rate]


def plot_centrality(
    self: Any,
    ax: Any = None,
    *,
    measures: Any = ("strength", "closeness", "betweenness"),
    max_rows: int = 40,
    groups: Any = None,
) -> Any:
    """Draw centralities as z-scores, with the variables sorted by the first measure.

    Parameters
    ----------
    ax : matplotlib.axes.Axes, optional
    measures : str or list of str
        Columns of `centrality`.
    max_rows : int
        The most variables to show.
    groups : optional
        As in `centrality`. The bridge centralities need them.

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

    The outlier test does not use these squared Mahalanobis distances, but each row's distance
    from a fit to the other inliers. The dashed line shows about where its cutoff falls among
    the plotted distances. Every row above the line is flagged or has a cell set aside, and some
    below it may be flagged too. If no rows are tested, the line is the 99.5% quantile of the
    chi-squared distribution instead.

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
    flagged = self._analysis.flagged
    has_bad_cell = np.zeros_like(flagged) if fit.rows.cells is None else fit.rows.cells.any(axis=1)
    values = fit.rows.distances
    cutoff = distance_cutoff(values, self._analysis.screen, has_bad_cell, fit.n_variables)
    kinds = _row_plots.RowKinds(trimmed, flagged, has_bad_cell)
    return _row_plots.distances(values, labels, kinds, cutoff, n_labels, ax)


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
