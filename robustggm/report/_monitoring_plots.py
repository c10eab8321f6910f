"""Plots of the rows' distances, the edges and the number of outliers against h."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from robustggm._options import optional_module
from robustggm._typing import Array, Mask
from robustggm.report import _canvas as canvas
from robustggm.report._canvas import BLUE, GREY, VERMILION, side_legend

PANELS = {"distances": 3.2, "edges": 2.8, "outliers": 1.6}  # and their heights in inches
_MOST_LINES = 2000  # of each kind; more would only fill the panel
_LINE_OF_TEXT = 8.5  # points


def stacked_axes(panels: Sequence[str]) -> Any:
    """Return new axes for the panels, one above the other."""
    heights = [PANELS[panel] for panel in panels]
    pyplot = optional_module("matplotlib.pyplot", "plot")
    figure = pyplot.figure(figsize=(8.4, sum(heights) + 0.8), layout="constrained")
    return figure.subplots(len(panels), sharex=True, squeeze=False, height_ratios=heights)[:, 0]


def distances(
    h: Array, values: Array, flagged: Mask, labels: Sequence[str], n_labels: int, ax: Any
) -> None:
    """Draw a line for each row, with a dot wherever it is flagged."""
    values = np.clip(values, 1e-300, 1e200)
    farthest_first = np.argsort(-values.max(axis=1), kind="stable")
    is_outlier = np.asarray(flagged[farthest_first].any(axis=1))
    inliers = _spread_out(farthest_first[~is_outlier])
    outliers = _spread_out(farthest_first[is_outlier])
    ax.set(yscale="log", ylabel="squared Mahalanobis distance")
    keys = {"never flagged": canvas.thin_lines(ax, h, values[inliers], GREY)}
    if len(outliers):
        keys["flagged at some h"] = canvas.thin_lines(ax, h, values[outliers], VERMILION)
        rows, steps = np.nonzero(flagged[outliers])
        size = 7 if len(outliers) < 100 else 1
        keys["flagged at this h"] = ax.scatter(
            h[steps], values[outliers[rows], steps], size, VERMILION, linewidths=0, zorder=3
        )
    ax.autoscale_view()
    named = farthest_first[is_outlier][:n_labels]
    _name_lines(ax, h, values[named, 0], [labels[row] for row in named])
    side_legend(ax, keys.values(), keys)


def _spread_out(rows: Array) -> Array:
    """Return at most `_MOST_LINES` of the rows, evenly spaced and with both ends."""
    return rows[np.linspace(0, len(rows) - 1, min(len(rows), _MOST_LINES)).astype(int)]


def _name_lines(ax: Any, h: Array, starts: Array, names: Sequence[str]) -> None:
    """Write each name left of its line, moved down as far as it takes not to overlap."""
    if not names:
        return
    names = [canvas.shortened(name, 20) for name in names]
    margin = 0.04 + 0.013 * max(map(len, names))
    ax.set_xlim(left=h[0] - margin * max(np.ptp(h), 1))
    points = ax.transData.transform([(h[0], y) for y in starts])[:, 1] * 72 / ax.figure.dpi
    above = np.inf
    for i in np.argsort(-points, kind="stable"):
        above = min(points[i], above - _LINE_OF_TEXT)
        ax.annotate(
            canvas.literal(names[i]),
            (h[0], starts[i]),
            (-10, above - points[i]),
            textcoords="offset points",
            ha="right",
            va="center",
            fontsize=7,
            arrowprops={"arrowstyle": "-", "color": GREY, "lw": 0.4, "relpos": (1, 0.5)},
        )


def edges(partial_corr: pd.DataFrame, n_labels: int, ax: Any) -> None:
    """Draw a line for each edge, and name those whose partial correlation changes most."""
    values = partial_corr.to_numpy()
    order = np.argsort(-np.ptp(values, axis=1), kind="stable")[:_MOST_LINES]
    pairs = partial_corr.index[order[:n_labels]].tolist()
    canvas.edge_lines(ax, partial_corr.columns.to_numpy(), values[order], pairs)


def outliers(table: pd.DataFrame, nobs: int, ax: Any) -> None:
    """Draw the number of outliers beside the number of rows trimmed, and mark failures."""
    h = table["h"].to_numpy()
    counts = table["n_outliers"].where(table["tested"]).to_numpy(float)
    keys = {
        "flagged as outliers": ax.plot(h, counts, ".-", color=VERMILION)[0],
        "trimmed, n − h": ax.plot(h, nobs - h, ":", color=BLUE)[0],
    }
    has_failed = table["error"].notna().to_numpy()
    gaps = {"no fit": (has_failed, "x"), "no outlier test": (np.isnan(counts) & ~has_failed, "o")}
    for name, (where, marker) in gaps.items():
        if where.any():
            keys[name] = ax.plot(h[where], 0 * h[where], marker, color=GREY, mfc="none", ms=5)[0]
    ax.set_ylabel("rows")
    ax.locator_params(axis="y", integer=True, nbins=5)
    side_legend(ax, keys.values(), keys)
