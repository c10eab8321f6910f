"""The summary and the picture of a comparison of networks."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from robustggm._options import optional_module
from robustggm._typing import Array
from robustggm.report import _graph_plots as plots
from robustggm.report import _layout as layout
from robustggm.report._canvas import axes, legend, line_style, literal, shortened
from robustggm.report._network import Nodes, draw_network, edge_keys
from robustggm.report._summary import Report, Table
from robustggm.report._tables import Facts, facts_table, pvalue

Edges = tuple[Array, Array, Array]  # both ends, and the partial correlations
_PANEL_INCHES = 3.4
_PANELS_ACROSS = 3


class Compared(NamedTuple):
    """The tests of all pairs, and those to show."""

    names: list[Any]
    paired: bool
    table: pd.DataFrame
    shown: pd.DataFrame
    pvalue: float
    alpha: float
    method: str

    @property
    def columns(self) -> list[str]:
        """The columns of the networks' own estimates."""
        return [f"partial_corr_{i}" for i in range(1, len(self.names) + 1)]


def summarize(
    c: Compared, nobs: list[int], strength: pd.DataFrame | None, doubts: list[tuple[Any, str]]
) -> Report:
    """Return the global tests, the clearest differences, and the notes."""
    left: Facts = [(f"Rows tested, {name}", count) for name, count in zip(c.names, nobs)]
    differing = f"{c.table['reject'].sum()} of {c.table['pvalue'].count()}"
    right: Facts = [
        ("P-value of equal networks", pvalue(c.pvalue)),
        (f"Pairs that differ at {c.alpha:g}", differing),
    ]
    if strength is not None:
        *totals, of_strength, _ = strength.iloc[0]
        right.append(("Global strengths", ", ".join(f"{total:.2f}" for total in totals)))
        right.append(("P-value of equal strengths", pvalue(of_strength)))
    kind = "waves" if c.paired else "networks"
    assumed = (
        "Rows with the same label are one subject" if c.paired else "The groups must be independent"
    )
    notes = [f"The p-values cannot be trusted. In {name!r}, {doubt}." for name, doubt in doubts]
    notes.append(
        "The partial correlations are unshrunk, so the penalties play no part. The adjusted "
        f"p-values are by {c.method}. {assumed}, and a large p-value does not show that the "
        "networks are alike."
    )
    title = f"Comparison of {len(c.names)} {kind}"
    return Report([facts_table(title, left, right), _differences(c)], notes)


def _differences(c: Compared) -> Table:
    headers = ["var1", "var2", *map(str, c.names)]
    figures = c.columns
    if len(c.names) == 2:
        headers += ["difference", "std err"]
        figures = [*figures, "difference", "se"]
    rows = [
        [pair.var1, pair.var2, *(f"{v:.3f}" for v in values)]
        + [pvalue(pair.pvalue), pvalue(pair.pvalue_adj)]
        for pair, values in zip(c.shown.itertuples(), c.shown[figures].to_numpy())
    ]
    title = f"Clearest differences of partial correlations ({len(rows)} of {len(c.table)})"
    return Table(title, [*headers, "p-value", "adjusted p"], rows, "ll" + "r" * len(headers))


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
        margins = np.outer(shown["se"], [1, -1]) * ndtri(c.alpha / 2)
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
