"""Intervals of temporal coefficients."""

from typing import Any

import pandas as pd

from robustggm._typing import Array, Mask
from robustggm.report import _graph_plots as plots
from robustggm.report._canvas import literal, shortened


def arrow_intervals(
    shown: pd.DataFrame, column: str, limits: Array, marked: Mask, key: str, total: int, ax: Any
) -> Any:
    """Draw a figure and its interval for some of `total` coefficients. `marked` ones are filled."""
    if total == 0:
        raise ValueError("With lags=0 there are no temporal coefficients to draw.")
    pairs = shown.rename(columns={"source": "var1", "target": "var2"})
    label = f"temporal {column}" + plots.selection_note(
        len(shown), total, "clearest", "coefficients"
    )
    figure = plots.intervals(pairs, limits, marked, key, ax, label, column)
    has_lags = bool((shown["lag"] > 1).any())
    names = [
        literal(f"{shortened(source)} → {shortened(target)}" + f" (lag {lag})" * has_lags)
        for source, target, lag in zip(shown["source"], shown["target"], shown["lag"])
    ]
    (ax or figure.axes[0]).set_yticks(range(len(names)), names, fontsize=8)
    return figure
