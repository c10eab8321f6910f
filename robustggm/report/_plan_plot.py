"""The plot of a plan of the sample size."""

from typing import Any

import pandas as pd

from robustggm.report._canvas import GREY, axes, line_style, side_legend

_KEYS = {
    "sensitivity": "true edges in the graph",
    "power": "true edges that are significant",
    "correlation": "correlation with the true weights",
    "false_share": "share of the graph that is false",
}


def sample_sizes(table: pd.DataFrame, nobs: int, ax: Any) -> Any:
    """Draw each measure against the number of rows, and mark the present number."""
    ax = axes(ax, 7.6, 4.2)
    keys = {}
    sizes = table["nobs"].to_numpy()
    for i, (name, key) in enumerate(_KEYS.items()):
        (keys[key],) = ax.plot(sizes, table[name].to_numpy(), marker=".", **line_style(i))
    if sizes[0] <= nobs <= sizes[-1]:
        keys["the present sample"] = ax.axvline(nobs, color=GREY, linestyle=":")
    ax.set(xscale="log", xlabel="rows", ylabel="mean over the simulations", ylim=(-0.02, 1.02))
    ax.set_xticks(sizes, [str(size) for size in sizes])
    ax.minorticks_off()
    side_legend(ax, keys.values(), keys)
    return ax.figure
