"""Plots of rows and of cells."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from robustggm._typing import Array, Mask
from robustggm.report._canvas import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    VERMILION,
    axes,
    legend,
    literal,
    row_names,
    shortened,
)

_FULL_COLOUR = 6.0  # standard deviations


class RowKinds(NamedTuple):
    """What became of each row."""

    trimmed: Mask
    flagged: Mask
    has_bad_cell: Mask


def distances(
    values: Array,
    labels: Any,
    kinds: RowKinds,
    cutoff: tuple[float, str],
    n_labels: int,
    ax: Any,
) -> Any:
    """Draw each row's distance and a named cutoff. Name the farthest trimmed or flagged rows."""
    ax = axes(ax, 8.0, 4.4)
    trimmed, flagged, has_bad_cell = kinds
    is_time = labels.dtype.kind == "M" or isinstance(labels, pd.PeriodIndex)
    labels = row_names(labels)
    rows = np.arange(len(values))
    values = np.clip(values, 1e-300, 1e200)
    groups = {
        "in the fit": (~trimmed & ~flagged & ~has_bad_cell, BLUE, "."),
        "in the fit, without its bad cells": (~trimmed & ~flagged & has_bad_cell, GREEN, "x"),
        "trimmed": (trimmed & ~flagged, ORANGE, "s"),
        "flagged as outlier": (flagged, VERMILION, "^"),
    }
    size = 22 if len(rows) < 1000 else 5
    drawn = {
        name: ax.scatter(rows[chosen], values[chosen], color=colour, marker=marker, s=size)
        for name, (chosen, colour, marker) in groups.items()
        if chosen.any()
    }
    height, meaning = cutoff
    drawn[meaning] = ax.axhline(min(height, 1e200), color=GREY, linestyle="--", linewidth=1)
    special = trimmed | flagged | has_bad_cell
    special = special if special.any() else np.ones(len(rows), bool)
    order = np.lexsort((-values, ~flagged))
    heights = np.log(values) / max(np.ptp(np.log(values)), 1e-9)
    placed: list[tuple[float, float]] = []
    for row in order[special[order]][:n_labels]:
        x = row / len(rows)
        width = 0.011 * (len(str(labels[row])) + 1)
        for lift in (0, 1, -1, 2, -2, 3, -3, 4, -4):  # the first free line of text near the point
            y = heights[row] + 0.035 * lift
            if all(abs(x - a) > width or abs(y - b) > 0.03 for a, b in placed):
                break
        else:
            continue
        placed.append((x, y))
        side, shift = ("left", 4) if x + width < 1.05 else ("right", -4)  # within the frame
        place = {"xytext": (shift, 8 * lift), "textcoords": "offset points", "va": "center"}
        ax.annotate(literal(labels[row]), (row, values[row]), fontsize=7, ha=side, **place)
    ax.set(xlabel="row", ylabel="squared Mahalanobis distance", yscale="log")
    if is_time:
        ticks = np.unique(np.linspace(0, len(rows) - 1, 6).astype(int))
        ax.set_xticks(ticks, [labels[i] for i in ticks], fontsize=8)
        ax.set_xlabel("")
    ax.margins(0.07)
    legend(ax, drawn.values(), drawn, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)
    return ax.figure


def cells(
    z: pd.DataFrame, aside: Mask, flagged: Mask, max_rows: int, max_columns: int, ax: Any
) -> Any:
    """Draw the standardized residuals of the worst rows and variables, in their own order."""
    sizes = np.nan_to_num(np.abs(z.to_numpy()))
    rows = np.sort(np.argsort(-sizes.max(axis=1), kind="stable")[:max_rows])
    columns = np.sort(np.argsort(-sizes[rows].max(axis=0), kind="stable")[:max_columns])
    shown = z.to_numpy()[np.ix_(rows, columns)]
    names = row_names(z.index[rows])
    ax = axes(ax, max(3.5 + 0.15 * len(columns), 6), 2.2 + 0.15 * len(rows))
    limits = {"vmin": -_FULL_COLOUR, "vmax": _FULL_COLOUR}
    image = ax.imshow(
        np.clip(shown, -99, 99), cmap="RdBu", aspect="auto", interpolation="nearest", **limits
    )
    ax.set_facecolor("#bbbbbb")
    keys = {}
    y, x = np.nonzero(aside[np.ix_(rows, columns)])
    if len(x):
        keys["cell set aside"] = ax.scatter(x, y, 14, "white", edgecolors="black", linewidths=0.6)
    y, x = np.nonzero(np.isnan(shown))
    if len(x):
        keys["missing"] = ax.scatter(x, y, 10, GREY, marker="x", linewidths=0.6)
    labels = [literal(name) + " (outlier)" * bool(bad) for name, bad in zip(names, flagged[rows])]
    ax.set_yticks(range(len(rows)), labels, fontsize=7)
    ax.set_xticks(
        range(len(columns)),
        [literal(shortened(c)) for c in z.columns[columns]],
        rotation=90,
        fontsize=7,
    )
    ax.tick_params(length=0)
    if shown.shape != z.shape:
        ax.set_xlabel(
            f"the worst {len(rows)} of {len(z)} rows, and {len(columns)} of {z.shape[1]} variables"
        )
    if keys:
        legend(ax, keys.values(), keys, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)
    ax.figure.colorbar(
        image,
        ax=ax,
        label="residual given the row's good cells, in SD",
        shrink=0.7,
        extend="both",
    )
    return ax.figure
