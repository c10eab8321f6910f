"""The picture of a network."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from robustggm._checks import optional_module
from robustggm._typing import Array
from robustggm.report import _layout as layout
from robustggm.report._canvas import BLUE, VERMILION, ink, legend, literal

# Light enough for black text. The first seven are tints of Okabe and Ito's colours.
_FILLS = "F2C766 8FCFF2 66C7AC F5EE8A E3AFCB E8A06B A9A4E0 BDBDBD B5D96B F29C9C 6BB8C7 C9A98A"
_MARKERS = "osD^v"
_SIGNS = {"positive": (BLUE, "-"), "negative": (VERMILION, (0, (3, 1.5)))}
_KEY_INCHES = 2.0


class Nodes(NamedTuple):
    """Positions, labels (None for dots), and each node's place in `group_names`, or -1."""

    places: Array
    labels: Sequence[str] | None
    groups: Array
    group_names: Sequence[Any]


def network(
    nodes: Nodes, j: Array, k: Array, values: Array, top: float, title: str, ax: Any
) -> Any:
    """Draw edges whose width and opacity grow with their size, up to the size `top`."""
    p = len(nodes.places)
    longest_label = max(map(len, nodes.labels or [""]))
    if ax is None:
        side = layout.side(p, longest_label)
        longest = max((len(str(name)) for name in nodes.group_names), default=0)
        key = max(_KEY_INCHES, 0.7 + 0.07 * longest)
        figure = optional_module("matplotlib.pyplot", "plot").figure(
            figsize=(side + key, side + 0.6)
        )
        ax = figure.add_axes((0, 0.1 / (side + 0.6), side / (side + key), side / (side + 0.6)))
        where: dict[str, Any] = {"loc": "center left", "bbox_to_anchor": (1, 0.5)}
    else:
        where = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "ncols": 3}
    from matplotlib.collections import LineCollection

    box = ax.get_position()
    inches = (
        min(box.width * ax.figure.bbox.width, box.height * ax.figure.bbox.height) / ax.figure.dpi
    )
    widest = (7.0 if p <= 40 else 3.0) * min(1, inches / layout.side(p))
    for (colour, dash), chosen in zip(_SIGNS.values(), (values > 0, values < 0)):
        if len(own := np.flatnonzero(chosen)[::-1]):  # the strongest on top
            strength = np.minimum(np.abs(values[own]) / top, 1)
            segments = np.stack([nodes.places[j[own]], nodes.places[k[own]]], axis=1)
            lines = LineCollection(
                list(segments),
                colors=colour,
                linestyles=[dash],
                linewidths=_width(strength, widest),
                zorder=1,
            )
            lines.set_alpha(_opacity(strength, len(values)))
            ax.add_collection(lines)
    _draw_nodes(ax, nodes, inches)
    ax.set_title(literal(title), fontsize=10)
    ax.set_aspect("equal")
    ax.set_axis_off()
    keys = _keys(nodes, top, widest, len(values))
    legend(
        ax, [handle for handle, _ in keys], [name for _, name in keys], handlelength=2.6, **where
    )
    return ax.figure


def _width(strength: Any, widest: float) -> Any:
    return 0.25 + widest * strength


def _opacity(strength: Any, n_edges: int) -> Any:
    return np.minimum(
        (0.25 if n_edges < 100 else 0.1 if n_edges < 1000 else 0.02) + 1.4 * strength, 1
    )


def _style(group: int) -> dict[str, Any]:
    fills = _FILLS.split()
    fill = "white" if group < 0 else "#" + fills[group % len(fills)]
    return {
        "mfc": fill,
        "mec": "#444444",
        "marker": _MARKERS[max(group, 0) // len(fills) % len(_MARKERS)],
        "ls": "",
    }


def _draw_nodes(ax: Any, nodes: Nodes, inches: float) -> None:
    """Draw each label in its node, in the largest font at which none overlap."""
    places = nodes.places
    labels = nodes.labels
    centre = (places.max(axis=0) + places.min(axis=0)) / 2
    span = np.ptp(places, axis=0) + 1e-9
    sizes = np.ones((len(places), 2)) if labels is None else _measure(labels)
    apart = np.abs(places[:, None] - places) / ((sizes[:, None] + sizes) / 2)
    room = apart.max(axis=2)[np.triu_indices(len(places), 1)].min()  # per unit of the font's size
    points = 0.96 * 72 * inches
    font = float(
        np.clip((points * room / (span + room * sizes.max(axis=0))).min(), 2.5, 10 if labels else 9)
    )
    half = 0.51 * (span / np.maximum(1 - font * sizes.max(axis=0) / points, 0.3)).max()
    ax.set(xlim=centre[0] + np.array([-half, half]), ylim=centre[1] + np.array([-half, half]))
    if labels is None:
        for group in np.unique(nodes.groups):
            ax.plot(*places[nodes.groups == group].T, ms=max(font, 3.5), mew=0.4, **_style(group))
        return
    is_round = max(map(len, labels)) <= layout.SHORT
    for label, (x, y), group, own in zip(labels, places, nodes.groups, _widths(labels)):
        shape = (
            f"circle,pad={(sizes.max() - 0.2 - max(own, 1)) / 2:.3f}"
            if is_round
            else "round,pad=0.3"
        )
        box = {"boxstyle": shape, "fc": _style(group)["mfc"], "ec": "#444444", "lw": 0.7}
        ax.text(x, y, literal(label), ha="center", va="center", size=font, color="black", bbox=box)


def _widths(labels: Sequence[str]) -> Array:
    from matplotlib.font_manager import FontProperties
    from matplotlib.textpath import text_to_path

    measure = text_to_path.get_text_width_height_descent
    font = FontProperties(size=10)
    lines = [label.splitlines() or [""] for label in labels]
    return np.array([max(measure(line, font, False)[0] for line in some) / 10 for some in lines])


def _measure(labels: Sequence[str]) -> Array:
    """Return the nodes' widths and heights in this font, in units of its size."""
    widths = 1.06 * _widths(labels)
    if max(map(len, labels)) <= layout.SHORT:
        return np.full((len(labels), 2), max(widths.max(), 1.2) + 1.3)
    return np.column_stack(
        [widths + 0.8, [0.7 + 1.2 * (label.count("\n") + 1) for label in labels]]
    )


def _keys(nodes: Nodes, top: float, widest: float, n_edges: int) -> list[tuple[Any, Any]]:
    from matplotlib.lines import Line2D

    keys = [(Line2D([], [], ms=9, **_style(i)), name) for i, name in enumerate(nodes.group_names)]
    keys += [(Line2D([], [], color=c, ls=dash, lw=1.8), sign) for sign, (c, dash) in _SIGNS.items()]
    for size in (float(f"{share * top:.2g}") for share in (0.95, 0.5, 0.2) * (n_edges > 0)):
        look = {"lw": _width(size / top, widest), "alpha": _opacity(size / top, n_edges)}
        keys.append(
            (
                Line2D([], [], color=ink(), solid_capstyle="butt", **look),
                f"|partial corr.| {size:g}",
            )
        )
    return keys
