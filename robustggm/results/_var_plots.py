"""The picture of networks in time. `VARResults` takes it as its method."""

from typing import Any

import numpy as np

from robustggm._options import check_between
from robustggm._typing import Array
from robustggm.dynamics._process import as_coefs
from robustggm.report import _layout
from robustggm.report._arrows import Panel, networks
from robustggm.report._tables import counted
from robustggm.results._analysis import analysis_of
from robustggm.results._nodes import nodes
from robustggm.results._shown import shown_pairs

_MOST_NAMED = 12  # nodes; the names of more would leave no room for arrows
_MOST_ON_CIRCLE = 10  # nodes; with more, a chord would pass through the nodes between its ends


def plot_networks(
    self: Any,
    *,
    threshold: float = 0.0,
    groups: Any = None,
    layout: Any = None,
    significant: bool | float = False,
    max_weight: float | None = None,
    labels: Any = None,
) -> Any:
    """Draw the temporal network of each lag beside the others, on one layout and one scale.

    An arrow runs from a variable to one that it predicts, and a loop is its own lag.

    Parameters
    ----------
    threshold, groups, significant, max_weight
        As in `GraphResults.plot_network`.
    layout : {"circle", "spring"}, DataFrame, dict or array_like, optional
        By default a circle for up to 10 variables. Springs follow the edges of all networks.
    labels : bool, dict, list or callable, optional
        Other names for the nodes, True for their own, or False for dots. By default, more than 12
        nodes with long names are numbered, and a key gives the names.

    Returns
    -------
    matplotlib.figure.Figure
    """
    threshold = check_between("threshold", threshold, 0, 1, closed=True)
    within = analysis_of(self.contemporaneous)
    edges = shown_pairs(within, significant)
    panels = _temporal_panels(self, edges.alpha)
    title = "Contemporaneous" if self.lags else "Within subjects"
    panels.append(Panel(title, *edges[:3], is_directed=False))
    if self.between is not None:
        between = shown_pairs(analysis_of(self.between), significant)
        panels.append(Panel("Between subjects", *between[:3], is_directed=False))
    everything = panels
    panels = [_shown(panel, threshold, edges.alpha) for panel in everything]
    top = max(np.abs(panel.values).max(initial=1e-9) for panel in panels)
    top = top if max_weight is None else check_between("max_weight", max_weight)

    names = self.model.endog_names
    p = len(names)
    are_long = max(len(str(name)) for name in names) > _layout.SHORT
    is_numbered = labels is None and are_long and _MOST_NAMED < p <= _layout.MOST_LABELS
    labels = list(range(1, p + 1)) if is_numbered else labels
    if layout is None:
        layout = "circle" if p <= _MOST_ON_CIRCLE else "spring"
    has_springs = isinstance(layout, str) and layout == "spring"
    drawn = nodes(within, edges, "circle" if has_springs else layout, groups, labels)
    if has_springs:
        j, k, sizes = _links(everything, p)
        # Larger nodes and weaker springs than those of one network leave room for arrowheads.
        roomy = [label and label.ljust(_layout.SHORT) for label in drawn.labels]
        places = _layout.place("spring", roomy, j, k, np.sqrt(sizes), drawn.groups)
        drawn = drawn._replace(places=places)
    return networks(drawn, panels, top, names if is_numbered else [])


def _temporal_panels(results: Any, alpha: float | None) -> list[Panel]:
    """Return the chosen arrows of each lag; or with `alpha`, those that are significant."""
    analysis: Any = analysis_of(results)
    temporal = analysis.temporal
    weights = as_coefs(temporal.standardized(temporal.sparse))
    if alpha is not None:
        reject = results.temporal_tests(alpha)["reject"].to_numpy().reshape(weights.shape)
        unpenalized = as_coefs(temporal.standardized(temporal.slopes))
        weights = np.where(weights != 0, weights, unpenalized) * reject
    panels = []
    for lag, matrix in enumerate(weights, 1):
        target, source = np.nonzero(matrix)
        title = "Temporal" if len(weights) == 1 else f"Temporal, lag {lag}"
        panels.append(Panel(title, source, target, matrix[target, source], is_directed=True))
    return panels


def _links(panels: list[Panel], p: int) -> tuple[Array, Array, Array]:
    """Return the pairs that any network joins, with their largest weight, strongest first."""
    sizes = np.zeros((p, p))
    for panel in panels:
        np.maximum.at(sizes, (panel.j, panel.k), np.abs(panel.values))
    sizes = np.triu(np.maximum(sizes, sizes.T), 1)
    j, k = np.nonzero(sizes)
    order = np.argsort(-sizes[j, k], kind="stable")
    return j[order], k[order], sizes[j, k][order]


def _shown(panel: Panel, threshold: float, alpha: float | None) -> Panel:
    """Leave out the weak edges, and count the edges in the title."""
    is_shown = np.abs(panel.values) >= threshold
    title = f"{panel.title}: {counted(len(is_shown), 'edge')}"
    if alpha is not None:
        title += f" at FDR {alpha:g}"
    if not is_shown.all():
        title += f", {is_shown.sum()} shown"
    ends = panel.j[is_shown], panel.k[is_shown]
    return Panel(title, *ends, panel.values[is_shown], panel.is_directed)
