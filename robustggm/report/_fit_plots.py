"""Plots of how a fit came about: trace, path, selection and ROC curves."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from robustggm._typing import Array
from robustggm.report import _canvas as canvas
from robustggm.report._canvas import BLUE, GREY, axes, side_legend

_SCORES = {
    "theory": "bound on the chance of a false link",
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
    from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

    ax.set_xlabel("penalty λ")
    if min(lams) > 0:
        ax.set_xscale("log")
        ax.xaxis.set_major_locator(
            LogLocator(subs=(1, 2, 5) if max(lams) < 2e3 * min(lams) else (1,))
        )
        ax.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
        ax.xaxis.set_minor_formatter(NullFormatter())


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
