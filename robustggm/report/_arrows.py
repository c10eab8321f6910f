"""The picture of networks in time: arrows and loops, beside the undirected networks."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from robustggm._options import optional_module
from robustggm._typing import Array
from robustggm.report import _layout as layout
from robustggm.report._canvas import BLUE, VERMILION, legend, literal, shortened
from robustggm.report._network import Nodes, draw_network, edge_keys, node_keys

_FILLED = 0.84  # of a panel's width; the rest is room for loops
_BEND = 0.12  # of an arrow's length, so that two opposite arrows part
_GAP = 1.5  # points between an arrow's ends and their nodes
_POINTS_ON_CURVE = 120
_PANELS_IN_A_ROW = 3
_TITLE_INCHES, _KEY_INCHES, _LINE_INCHES = 0.35, 0.45, 0.16


class Panel(NamedTuple):
    """One network. In a directed one, edges run from `j` to `k`, which may be the same."""

    title: str
    j: Array
    k: Array
    values: Array
    is_directed: bool


def networks(nodes: Nodes, panels: Sequence[Panel], top: float, names: Sequence[Any]) -> Any:
    """Draw the panels on one layout and one scale, above a key of the `names` of numbered nodes."""
    side = 0.85 * layout.side(len(nodes.places), layout.longest_line(nodes.labels)) / _FILLED
    n_rows = math.ceil(len(panels) / _PANELS_IN_A_ROW)
    n_columns = math.ceil(len(panels) / n_rows)
    width = n_columns * side
    entries = [f"{number}  {shortened(name)}" for number, name in enumerate(names, 1)]
    entry_inches = 0.3 + 0.062 * max(map(len, entries), default=0)
    n_lines = math.ceil(len(entries) / max(int((width - 0.4) / entry_inches), 1))
    below = _KEY_INCHES + _LINE_INCHES * (n_lines + bool(entries))
    height = n_rows * (side + _TITLE_INCHES) + below
    figure = optional_module("matplotlib.pyplot", "plot").figure(figsize=(width, height))
    for place, panel in enumerate(panels):
        row, column = divmod(place, n_columns)
        bottom = height - (row + 1) * (side + _TITLE_INCHES)
        ax = figure.add_axes((column / n_columns, bottom / height, 1 / n_columns, side / height))
        widest = _draw_panel(ax, nodes, panel, top, side)
    n_edges = max(len(panel.values) for panel in panels)
    handles, texts = zip(*node_keys(nodes), *edge_keys(top, widest, n_edges))
    where = {"loc": "upper center", "bbox_to_anchor": (0.5, below / height), "ncols": 6}
    legend(figure, handles, texts, handlelength=2.6, **where)
    _write_columns(figure, entries, n_lines, entry_inches)
    return figure


def _write_columns(figure: Any, entries: list[str], n_lines: int, entry_inches: float) -> None:
    """Write entries in columns of `n_lines`, centred at the foot of a figure."""
    width, height = figure.get_size_inches()
    columns = [entries[first : first + n_lines] for first in range(0, len(entries), n_lines or 1)]
    left = (width - entry_inches * len(columns)) / 2
    for place, column in enumerate(columns):
        x = (left + place * entry_inches) / width
        y = _LINE_INCHES * (n_lines + 1) / height
        figure.text(x, y, literal("\n".join(column)), size=8, va="top", linespacing=1.4)


def _draw_panel(ax: Any, nodes: Nodes, panel: Panel, top: float, inches: float) -> float:
    """Draw one network, and return the width of a line of the weight `top`."""
    lines = slice(0 if panel.is_directed else None)
    edges = panel.j[lines], panel.k[lines], panel.values[lines]
    widest = draw_network(ax, nodes, *edges, top, _FILLED * inches)
    limits = np.array([ax.get_xlim(), ax.get_ylim()])
    centre = limits.mean(axis=1, keepdims=True)
    limits = centre + (limits - centre) / _FILLED
    ax.set(xlim=limits[0], ylim=limits[1])
    ax.set_title(literal(panel.title), fontsize=11)
    if panel.is_directed:
        point = float(np.ptp(limits[0])) / (72 * inches)
        _draw_arrows(ax, nodes, panel, np.minimum(np.abs(panel.values) / top, 1), widest, point)
    return widest


def _draw_arrows(
    ax: Any, nodes: Nodes, panel: Panel, strengths: Array, widest: float, point: float
) -> None:
    """Draw arrows, the strongest on top. `point` is the length of a point in the data's units."""
    from matplotlib.collections import LineCollection
    from matplotlib.colors import to_rgba
    from matplotlib.patches import FancyArrowPatch

    outlines = _Outlines(ax, nodes, point)
    faintest = 0.35 if len(strengths) < 100 else 0.1
    shafts = []
    for edge in np.argsort(strengths, kind="stable"):
        source, target = panel.j[edge], panel.k[edge]
        width = 0.4 + widest * strengths[edge]
        if source == target:
            curve = _loop(outlines, source, _free_direction(nodes.places, panel, source))
            width = min(width, 0.45 * outlines.radii[source, 1] / point)  # or it would be a blot
        else:
            curve = _arc(nodes.places[source], nodes.places[target])
        curve = curve[~(outlines.cover(source, curve) | outlines.cover(target, curve))]
        if len(curve) < 2:  # the nodes touch
            continue
        head = 4.0 + 1.5 * width
        from_tip = np.linalg.norm(curve - curve[-1], axis=1)
        neck = int(np.flatnonzero(from_tip >= head * point).max(initial=0))
        hue, dash = (BLUE, "-") if panel.values[edge] > 0 else (VERMILION, (0, (3, 1.5)))
        colour = to_rgba(hue, min(faintest + 1.4 * strengths[edge], 1))
        shafts.append((curve[: neck + 1], colour, width, dash))
        style = f"-|>,head_length={head},head_width={0.45 * head}"
        look: dict[str, Any] = {"color": colour, "lw": 0, "shrinkA": 0, "shrinkB": 0, "zorder": 1}
        ax.add_artist(FancyArrowPatch(curve[neck], curve[-1], arrowstyle=style, **look))
    if shafts:
        curves, colours, widths, dashes = map(list, zip(*shafts))
        lines = LineCollection(
            curves, colors=colours, linewidths=widths, linestyles=dashes, zorder=1
        )
        ax.add_collection(lines, autolim=False)


class _Outlines:
    """The shapes of the nodes that have been drawn, with a gap around them."""

    def __init__(self, ax: Any, nodes: Nodes, point: float) -> None:
        from matplotlib.backends.backend_agg import RendererAgg

        self.places = nodes.places
        self.point = point
        self.is_round = max(map(len, nodes.labels)) <= layout.SHORT
        self.radii = np.full((len(nodes.places), 2), 3 * point)  # those of a dot
        labelled = [node for node, label in enumerate(nodes.labels) if label]
        ax.apply_aspect()
        renderer = RendererAgg(1, 1, ax.figure.dpi)
        for node, text in zip(labelled, ax.texts):
            text.update_bbox_position_size(renderer)
            box = text.get_bbox_patch().get_window_extent().transformed(ax.transData.inverted())
            self.radii[node] = box.width / 2, box.height / 2
        self.radii += _GAP * point

    def cover(self, node: int, points: Array) -> Array:
        """Mark the points that lie within a node."""
        offsets = (points - self.places[node]) / self.radii[node]
        return np.linalg.norm(offsets, 2 if self.is_round else np.inf, axis=1) < 1


def _arc(start: Array, end: Array) -> Array:
    """Return points along a parabola that bends to the right of its direction."""
    along = end - start
    share = np.linspace(0, 1, _POINTS_ON_CURVE)[:, None]
    return start + share * along + 2 * _BEND * share * (1 - share) * along[::-1] * [1, -1]


def _free_direction(places: Array, panel: Panel, node: int) -> float:
    """Return the angle at which a loop is furthest from other nodes, and from the node's arrows."""
    angles = np.linspace(0, 2 * math.pi, 24, endpoint=False)
    offsets = np.delete(places - places[node], node, axis=0)
    distances = np.maximum(np.linalg.norm(offsets, axis=1), 1e-9)
    linked = np.r_[panel.k[panel.j == node], panel.j[panel.k == node]]
    weights = (distances.min() / distances) ** 2
    weights += np.isin(np.delete(np.arange(len(places)), node), linked)
    alignment = np.cos(angles[:, None] - np.arctan2(offsets[:, 1], offsets[:, 0]))
    return float(angles[(np.exp(3 * alignment) @ weights).argmin()])


def _loop(outlines: _Outlines, node: int, angle: float) -> Array:
    """Return points along a circle that starts and ends in a node."""
    places = outlines.places
    if not outlines.is_round:  # above or below a label, which is wider than high
        angle = math.copysign(math.pi / 2, math.sin(angle))
    reach = outlines.radii[node, 1]
    radius = max(0.8 * reach, 6 * outlines.point)
    centre = places[node] + (reach + 0.5 * radius) * np.array([math.cos(angle), math.sin(angle)])
    angles = angle + math.pi - np.linspace(0, 2 * math.pi, _POINTS_ON_CURVE)
    return centre + radius * np.column_stack([np.cos(angles), np.sin(angles)])
