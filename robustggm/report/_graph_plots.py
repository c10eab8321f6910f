"""Plots of a graph: its matrix, its edges' intervals and its nodes' centrality."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from robustggm._typing import Array
from robustggm.report._canvas import (
    BLUE,
    GREY,
    axes,
    legend,
    line_style,
    literal,
    shortened,
    side_legend,
)

_MOST_LABELS = 150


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
    labels = [literal(shortened(names[i])) for i in order[ticks]]
    size = 9 if p <= 30 else 5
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


def pair_names(pairs: pd.DataFrame) -> list[str]:
    """Return a label for each pair."""
    ends = zip(pairs["var1"], pairs["var2"])
    return [literal(f"{shortened(a, 24)} – {shortened(b, 24)}") for a, b in ends]


def selection_note(shown: int, total: int, best: str, things: str = "pairs") -> str:
    """Return a line for an axis' label that says so if only some things are drawn."""
    return f"\n(the {shown} {best} of {total} {things})" if shown < total else ""


def intervals(
    pairs: pd.DataFrame,
    limits: Array,
    marked: Array,
    key: str,
    ax: Any,
    label: str,
    column: str = "partial_corr",
) -> Any:
    """Draw a partial correlation, or a difference, and its interval per pair.

    `marked` ones are filled.
    """
    ax = axes(ax, 6.4, 1.4 + 0.22 * len(pairs))
    rows = np.arange(len(pairs))
    values = pairs[column].to_numpy()
    ax.axvline(0, color=GREY, linewidth=0.8)
    ax.hlines(rows, *limits.T, color=np.where(marked, BLUE, GREY).tolist())
    filled = ax.scatter(values[marked], rows[marked], color=BLUE, zorder=3, s=22)
    hollow = ax.scatter(
        values[~marked], rows[~marked], fc=ax.get_facecolor(), ec=GREY, zorder=3, s=22
    )
    ax.set_yticks(rows, pair_names(pairs), fontsize=8)
    ax.set(xlabel=literal(label), ylim=(len(pairs) - 0.4, -0.6))
    place = {"loc": "lower center", "bbox_to_anchor": (0.5, 1.0), "ncols": 2}
    legend(ax, [filled, hollow], [key, "other pairs"], **place)
    return ax.figure


def centrality(table: pd.DataFrame, total: int, ax: Any) -> Any:
    """Draw standardized measures, a column each, with the first row on top."""
    ax = axes(ax, 6.4, 1.5 + 0.2 * len(table))
    rows = np.arange(len(table))
    ax.axvline(0, color=GREY, linewidth=0.8)
    lines = [
        ax.plot(table[name], rows, marker="osD^v"[i % 5], ms=4, lw=0.6, **line_style(i))[0]
        for i, name in enumerate(table)
    ]
    ax.set_yticks(rows, [literal(shortened(name)) for name in table.index], fontsize=8)
    note = selection_note(len(table), total, "most central", "variables")
    ax.set(
        xlabel=f"centrality, in standard deviations from its mean{note}",
        ylim=(len(table) - 0.4, -0.6),
    )
    ax.grid(axis="y", alpha=0.2)
    names = [name.replace("_", " ") for name in table]
    legend(ax, lines, names, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3)
    return ax.figure


def stability(table: pd.DataFrame, cs: pd.Series, bar: float, ax: Any) -> Any:
    """Draw how each centrality correlates with the full sample's, as rows are dropped."""
    ax = axes(ax, 7.6, 4.2)
    keys = {}
    for i, (name, own) in enumerate(table.groupby("centrality", sort=False)):
        style = line_style(i)
        key = f"{name.replace('_', ' ')} (CS {cs[name]:.2f})"
        dropped, mean, lower, upper = own[["dropped", "mean", "lower", "upper"]].to_numpy().T
        (keys[key],) = ax.plot(100 * dropped, mean, marker=".", **style)
        ax.fill_between(100 * dropped, lower, upper, color=style["color"], alpha=0.1, lw=0)
    ax.axhline(bar, color=GREY, linestyle=":")
    ax.set(xlabel="rows dropped, %", ylabel="correlation with the full sample (mean, 95% range)")
    side_legend(ax, keys.values(), keys)
    return ax.figure
