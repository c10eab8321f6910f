"""Plots of curves: a solver's trace, a path, a criterion, and errors in simulations."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from robustggm._typing import Array
from robustggm.report import _canvas as canvas
from robustggm.report._canvas import BLUE, GREY, axes, side_legend

_SCORES = {
    "theory": "bound on the chance of a false edge",
    "cv": "held-out negative log-likelihood",
    "ebic": "EBIC",
    "stars": "instability",
}


def trace(values: Array, name: str, ax: Any) -> Any:
    """Draw the objective after each iteration. Traces on the same axes are told apart."""
    ax = axes(ax, 7.6)
    label = f"{name}: {len(values)} iteration{'s' * (len(values) != 1)}"
    style = {**canvas.line_style(len(ax.lines)), "marker": "o" * (len(values) < 50)}
    ax.plot(np.arange(1, len(values) + 1), values, label=label, **style)
    longest = max(len(line.get_xdata()) for line in ax.lines)
    ax.set(xlabel="iteration", ylabel="penalized objective", xlim=(0, longest + 1))
    side_legend(ax, ax.lines, [line.get_label() for line in ax.lines])
    ax.locator_params(axis="x", integer=True)
    ax.ticklabel_format(axis="y", useOffset=False)
    return ax.figure


def _penalty_axis(ax: Any, lams: Any) -> None:
    ax.set_xlabel("penalty λ")
    if min(lams) > 0:
        ax.set_xscale("log")
        _plain_ticks(ax.xaxis, min(lams), max(lams))


def _plain_ticks(axis: Any, low: float, high: float) -> None:
    """Label a logarithmic axis with plain numbers, at 1, 2 and 5 where there is room."""
    from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 2e3 * low else (1,)))
    axis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axis.set_minor_formatter(NullFormatter())


def path(lams: Array, values: Array, pairs: Sequence[tuple[Any, Any]], ax: Any) -> Any:
    """Draw a line per edge (a column of `values`); the first ones are named by `pairs`."""
    ax = axes(ax, 8.4, 4.4)
    canvas.edge_lines(ax, lams, values.T, pairs)
    _penalty_axis(ax, lams)
    return ax.figure


def selection(
    table: pd.DataFrame, row: int, criterion: str, threshold: float | None, ax: Any
) -> Any:
    """Draw the criterion against the penalty, with a line per h if there are several."""
    ax = axes(ax, 7.6)
    keys = {}
    groups = table.groupby("h") if "h" in table else [(None, table)]
    for i, (h, part) in enumerate(groups):
        (line,) = ax.plot(part["lam"], part["score"], marker=".", **canvas.line_style(i))
        if h is not None:
            keys[f"h = {h}"] = line
        elif "score_se" in part:
            lams, mean, error = part[["lam", "score", "score_se"]].to_numpy().T
            band = ax.fill_between(lams, mean - error, mean + error, color=BLUE, alpha=0.15)
            keys["± 1 standard error"] = band
    if threshold is not None:
        keys["threshold"] = ax.axhline(threshold, color=GREY, linestyle=":")
    lam = table["lam"].iloc[row]
    score = table["score"].iloc[row]
    keys[f"chosen: λ = {lam:.3g}"] = ax.scatter(lam, score, 140, canvas.ink(), marker="*", zorder=3)
    _penalty_axis(ax, table["lam"])
    ax.set_ylabel(_SCORES[criterion])
    side_legend(ax, keys.values(), keys)
    return ax.figure


def roc(rates: Array, curves: Mapping[str, Array], title: str, ax: Any) -> Any:
    """Draw named curves of sensitivity against the false positive rate."""
    ax = axes(ax, 6.8, 5.0)
    ax.plot([0, 1], [0, 1], color="#cccccc", linewidth=0.8)
    lines = [
        ax.plot(rates, curve, **canvas.line_style(i))[0] for i, curve in enumerate(curves.values())
    ]
    ax.set(xlabel="1 − specificity", ylabel="sensitivity", xlim=(0, 1), ylim=(0, 1))
    ax.set_title(title)
    side_legend(ax, lines, curves)
    return ax.figure


def error_curves(
    means: pd.DataFrame,
    errors: pd.DataFrame,
    labels: tuple[str, str],
    log_x: bool,
    log_y: bool,
    ax: Any,
) -> Any:
    """Draw each column of `means` against the index, in a band of one standard error."""
    from matplotlib.ticker import StrMethodFormatter

    ax = axes(ax, 7.6)
    x = means.index.to_numpy(float)
    lines = []
    for i, (mean, error) in enumerate(zip(means.to_numpy(float).T, errors.to_numpy(float).T)):
        style = canvas.line_style(i)
        lines += ax.plot(x, mean, marker=".", **style)
        ax.fill_between(x, mean - error, mean + error, color=style["color"], alpha=0.15, lw=0)
    if log_x:
        ax.set_xscale("symlog", linthresh=1, linscale=0.3)  # which has a place for 0
        ax.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    if log_y and means.min(axis=None) > 0:
        ax.set_yscale("log")
        _plain_ticks(ax.yaxis, means.min(axis=None), means.max(axis=None))
    ax.set(xlabel=labels[0], ylabel=labels[1])
    side_legend(ax, lines, means.columns)
    return ax.figure
