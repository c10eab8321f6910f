"""The picture of a comparison of networks."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from robustggm._options import optional_module
from robustggm._typing import Array
from robustggm.inference._pairs import critical_value
from robustggm.report import _graph_plots as plots
from robustggm.report import _layout as layout
from robustggm.report._canvas import axes, legend, line_style, literal, shortened
from robustggm.report._comparison_text import Compared
from robustggm.report._network import Nodes, draw_network, edge_keys

Edges = tuple[Array, Array, Array]  # both ends, and the partial correlations
_PANEL_INCHES = 3.4
_PANELS_ACROSS = 3


def plot(c: Compared, graphs: Sequence[Edges] | None, ax: Any) -> Any:
    """Draw the differences; in a figure of our own, with the networks above them."""
    if ax is not None or graphs is None:
        return _plot_differences(c, ax)
    across = min(len(graphs), _PANELS_ACROSS)
    down = -(-len(graphs) // across)
    heights = [_PANEL_INCHES * down + 0.5, 1.3 + 0.2 * len(c.shown)]
    width = _PANEL_INCHES * across
    figure = optional_module("matplotlib.pyplot", "plot").figure(
        figsize=(width, sum(heights)), layout="constrained"
    )
    grid = figure.add_gridspec(2, height_ratios=heights)
    _plot_differences(c, figure.add_subfigure(grid[1]).subplots())
    above = figure.add_subfigure(grid[0])
    panels = above.subplots(down, across, squeeze=False).ravel()
    nodes = _common_nodes(c, graphs)
    top = max(np.abs(values).max(initial=1e-9) for *_, values in graphs)
    for panel in panels:
        panel.set_axis_off()
    for panel, name, edges in zip(panels, c.names, graphs):
        widest = draw_network(panel, nodes, *edges, top, 0.9 * _PANEL_INCHES)
        panel.plot([0, 1, 1, 0, 0], [0, 0, 1, 1, 0], "#cccccc", lw=0.8, transform=panel.transAxes)
        panel.set_title(literal(f"{shortened(name)}: {len(edges[2])} edges"), fontsize=10)
    handles, labels = zip(*edge_keys(top, widest, max(len(values) for *_, values in graphs)))
    legend(above, handles, labels, loc="outside lower center", ncols=5, columnspacing=1)
    return figure


def _common_nodes(c: Compared, graphs: Sequence[Edges]) -> Nodes:
    """Lay out the sum of the graphs."""
    first_pairs = c.table.iloc[: int((1 + np.sqrt(1 + 8 * len(c.table))) / 2) - 1]
    labels = [layout.wrapped(name) for name in [first_pairs["var1"].iloc[0], *first_pairs["var2"]]]
    p = len(labels)
    total = np.zeros((p, p))
    for j, k, values in graphs:
        total[np.minimum(j, k), np.maximum(j, k)] += np.abs(values)
    j, k = np.divmod(np.argsort(-total, axis=None, kind="stable")[: np.count_nonzero(total)], p)
    labels = labels if p <= layout.MOST_LABELS // 2 else [""] * p
    groups = np.full(p, -1)
    return Nodes(layout.place("spring", labels, j, k, total[j, k], groups), labels, groups, [])


def _plot_differences(c: Compared, ax: Any) -> Any:
    shown = c.shown
    differs = shown["reject"].to_numpy()
    key = f"differs at {c.alpha:g} ({c.method})"
    note = plots.selection_note(len(shown), len(c.table), "clearest")
    if len(c.names) == 2:
        margins = np.outer(shown["se"], [-1, 1]) * critical_value(c.alpha, c.df)
        label = f"partial correlation: {shortened(c.names[0])} less {shortened(c.names[1])}{note}"
        limits = shown[["difference"]].to_numpy() + margins
        return plots.intervals(shown, limits, differs, key, ax, label, "difference")
    ax = axes(ax, 6.4, 1.5 + 0.22 * len(shown))
    rows = np.arange(len(shown))
    values = shown[c.columns].to_numpy()
    ax.axvline(0, color="#777777", linewidth=0.8)
    ax.hlines(rows, values.min(axis=1), values.max(axis=1), color="#bbbbbb", zorder=1)
    points = [
        ax.scatter(column, rows, 20, line_style(i + 2)["color"], marker="osD^v"[i % 5], zorder=2)
        for i, column in enumerate(values.T)
    ]
    names = [name + " *" * bool(star) for name, star in zip(plots.pair_names(shown), differs)]
    ax.set_yticks(rows, names, fontsize=8)
    ax.set(xlabel=f"partial correlation; * {key}{note}", ylim=(len(shown) - 0.4, -0.6))
    legend(
        ax, points, map(shortened, c.names), loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4
    )
    return ax.figure
