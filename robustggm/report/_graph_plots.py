"""Plots of a graph: its network, its matrix and its edges' intervals."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from robustggm._checks import optional_module
from robustggm._typing import Array
from robustggm.report._canvas import BLUE, GREY, VERMILION, axes, legend, literal

_MOST_LABELS = 150


def _layout(p: int, j: Array, k: Array, strength: Array) -> Array:
    """Place few nodes on a circle; else by springs, then spread evenly over a disc."""
    if p <= 12:
        angles = np.pi / 2 - 2 * np.pi * np.arange(p) / p
        return np.column_stack([np.cos(angles), np.sin(angles)])
    from scipy.optimize import linear_sum_assignment
    from scipy.spatial.distance import cdist

    networkx = optional_module("networkx", "plot")
    graph = networkx.empty_graph(p)
    graph.add_weighted_edges_from(zip(j.tolist(), k.tolist(), strength.tolist()))
    springs = networkx.spring_layout(graph, seed=0, iterations=200 if p < 500 else 30)
    places = np.array([springs[node] for node in range(p)])
    if p > 1000:
        return places
    # Springs crowd the connected core. Matching the nodes to the seeds of a
    # sunflower keeps neighbours close and leaves room for every label.
    turn = np.arange(p) + 0.5
    angles = turn * np.pi * (3 - np.sqrt(5))
    seeds = np.sqrt(turn / p)[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])
    places -= np.median(places, axis=0)
    return seeds[linear_sum_assignment(cdist(places, seeds, "sqeuclidean"))[1]]


def network(names: Sequence[Any], j: Array, k: Array, values: Array, title: str, ax: Any) -> Any:
    """Draw the nodes, and edges whose width and opacity show their strength."""
    p = len(names)
    ax = axes(ax, *((5.5, 5.5) if p <= 30 else (9.5, 9.5)))
    from matplotlib.collections import LineCollection
    from matplotlib.lines import Line2D

    strength = np.abs(values) / np.abs(values).max(initial=1e-300)
    places = _layout(p, j, k, strength)
    styles: dict[str, Any] = {"positive": (BLUE, "-"), "negative": (VERMILION, "--")}
    for (colour, dash), chosen in zip(styles.values(), (values > 0, values < 0)):
        if chosen.any():
            lines = LineCollection(
                list(np.stack([places[j[chosen]], places[k[chosen]]], axis=1)),
                colors=colour,
                linestyles=dash,
                linewidths=0.3 + (4.0 if p <= 30 else 2.7) * strength[chosen],
                zorder=1,
            )
            faintest = 0.35 if len(values) < 100 else 0.1
            lines.set_alpha(np.minimum(1, faintest + strength[chosen]))
            ax.add_collection(lines)
    if p <= _MOST_LABELS:
        box = {"boxstyle": "round,pad=0.25", "fc": "white", "ec": GREY, "lw": 0.5}
        size = 10 if p <= 12 else 8 if p <= 30 else 6.5
        for name, (x, y) in zip(names, places):
            ax.text(
                x,
                y,
                literal(name),
                ha="center",
                va="center",
                fontsize=size,
                bbox=box,
                color="black",
            )
    else:
        ax.scatter(*places.T, s=6, color="black", zorder=2)
    keys = [Line2D([], [], color=colour, linestyle=dash) for colour, dash in styles.values()]
    labels = [f"{sign} partial correlation" for sign in styles]
    legend(ax, keys, labels, loc="upper center", bbox_to_anchor=(0.5, 0.03), ncols=2)
    reach = 1.3 if p <= 12 else 1.08
    ax.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal", title=title)
    ax.set_axis_off()
    return ax.figure


def heat_map(names: Sequence[Any], partial_corr: Array, cluster: bool, ax: Any) -> Any:
    """Draw the partial correlations, without the diagonal."""
    p = len(names)
    ax = axes(ax, *((6.2, 5.2) if p <= 30 else (11.5, 10.5)))
    order = np.arange(p)
    if cluster and p > 2:
        from scipy.cluster.hierarchy import leaves_list, linkage

        order = leaves_list(linkage(1 - np.abs(partial_corr[np.triu_indices(p, 1)]), "average"))
    shown = np.ma.masked_array(partial_corr[np.ix_(order, order)], np.eye(p, dtype=bool))
    limit = float(np.abs(shown).max()) or 1.0
    image = ax.imshow(shown, cmap="RdBu", vmin=-limit, vmax=limit, interpolation="nearest")
    ax.set_facecolor("#cccccc")
    ticks = np.arange(0, p, -(-p // _MOST_LABELS))
    labels, size = [literal(names[i]) for i in order[ticks]], 9 if p <= 30 else 5
    ax.set_xticks(ticks, labels, rotation=90, fontsize=size)
    ax.set_yticks(ticks, labels, fontsize=size)
    ax.tick_params(length=0)
    if p <= 12:
        for row, column in np.argwhere(shown.filled(0) != 0):
            value = shown[row, column]
            ink = "white" if abs(value) > 0.6 * limit else "black"
            ax.text(column, row, f"{value:.2f}", ha="center", va="center", color=ink, size=8)
    ax.figure.colorbar(image, ax=ax, label="partial correlation", shrink=0.7)
    return ax.figure


def intervals(pairs: pd.DataFrame, limits: Array, marked: Array, key: str, ax: Any) -> Any:
    """Draw a partial correlation and its interval per pair; `marked` ones are filled."""
    ax = axes(ax, 6.4, 1.4 + 0.22 * len(pairs))
    rows, values = np.arange(len(pairs)), pairs["partial_corr"].to_numpy()
    names = [f"{literal(a)} – {literal(b)}" for a, b in zip(pairs["var1"], pairs["var2"])]
    ax.axvline(0, color=GREY, linewidth=0.8)
    ax.hlines(rows, *limits.T, color=np.where(marked, BLUE, GREY).tolist())
    filled = ax.scatter(values[marked], rows[marked], color=BLUE, zorder=3, s=22)
    hollow = ax.scatter(values[~marked], rows[~marked], fc="white", ec=GREY, zorder=3, s=22)
    ax.set_yticks(rows, names, fontsize=8)
    ax.set(xlabel="partial correlation", ylim=(len(pairs) - 0.4, -0.6))
    place = {"loc": "lower center", "bbox_to_anchor": (0.5, 1.0), "ncols": 2}
    legend(ax, [filled, hollow], [key, "other pairs"], **place)
    return ax.figure
