"""The picture of a network."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from robustggm._options import optional_module
from robustggm._typing import Array, Mask
from robustggm.report import _layout as layout
from robustggm.report._canvas import BLUE, GREY, VERMILION, ink, legend, literal

# Light enough for black text. The first seven are tints of Okabe and Ito's colours.
_FILLS = "F2C766 8FCFF2 66C7AC F5EE8A E3AFCB E8A06B A9A4E0 BDBDBD B5D96B F29C9C 6BB8C7 C9A98A"
_MARKERS = "osD^v"
_SIGNS = {"positive": (BLUE, "-"), "negative": (VERMILION, (0, (3, 1.5)))}
_UNSIGNED = (GREY, (0, (1, 1)))
_COVARIATE_FILL = "#dddddd"
_KEY_INCHES = 2.0
_RING, _RING_INK = 0.4, "#333333"  # its width in units of the font's size, and its colour


class Nodes(NamedTuple):
    """The nodes of a picture.

    Attributes
    ----------
    places : ndarray of shape (p, 2)
    labels : sequence of str
        An empty one makes a dot.
    groups : ndarray of int
        Each node's place in `group_names`, or -1.
    rings : ndarray or None
        The share of a ring about each variable to fill.
    n_covariates : int
        So many nodes at the end are covariates, which are square.
    """

    places: Array
    labels: Sequence[str]
    groups: Array
    group_names: Sequence[Any]
    rings: Array | None = None
    n_covariates: int = 0

    @property
    def n_variables(self) -> int:
        """The number of nodes that are not covariates."""
        return len(self.places) - self.n_covariates


class Edges(NamedTuple):
    """Both ends and the weight of each edge, strongest first, and which weights have no sign."""

    j: Array
    k: Array
    values: Array
    unsigned: Mask

    @classmethod
    def signed(cls, j: Array, k: Array, values: Array) -> "Edges":
        """Return edges that all have a sign."""
        return cls(j, k, values, np.zeros(len(values), bool))

    def take(self, chosen: Array) -> "Edges":
        """Return some of the edges."""
        return Edges(*(part[chosen] for part in self))


def network(nodes: Nodes, edges: Edges, top: float, title: str, ax: Any) -> Any:
    """Draw a network with its title and its key."""
    if ax is None:
        side = layout.side(len(nodes.places), layout.longest_line(nodes.labels))
        longest = max((len(str(name)) for name in nodes.group_names), default=0)
        key = max(_KEY_INCHES, 0.7 + 0.07 * longest)
        height = side + 0.45 + 0.17 * title.count("\n")
        figure = optional_module("matplotlib.pyplot", "plot").figure(figsize=(side + key, height))
        ax = figure.add_axes((0, 0.1 / height, side / (side + key), side / height))
        where: dict[str, Any] = {"loc": "center left", "bbox_to_anchor": (1, 0.5)}
    else:
        where = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "ncols": 3}
    box = ax.get_position()
    pixels = min(box.width * ax.figure.bbox.width, box.height * ax.figure.bbox.height)
    j, k, values, unsigned = edges
    widest = draw_network(ax, nodes, j, k, values, top, pixels / ax.figure.dpi, unsigned)
    ax.set_title(literal(title), fontsize=10)
    handles, names = zip(
        *node_keys(nodes), *edge_keys(top, widest, len(values), bool(unsigned.any()))
    )
    legend(ax, handles, names, handlelength=2.6, **where)
    return ax.figure


def draw_network(
    ax: Any,
    nodes: Nodes,
    j: Array,
    k: Array,
    values: Array,
    top: float,
    inches: float,
    unsigned: Mask | None = None,
) -> float:
    """Draw edges whose width and opacity grow with their size; return the width at `top`."""
    from matplotlib.collections import LineCollection

    p = len(nodes.places)
    widest = (7.0 if p <= 40 else 3.0) * min(1, inches / layout.side(p))
    signed = np.ones(len(values), bool) if unsigned is None else ~unsigned
    kinds = signed & (values > 0), signed & (values < 0), ~signed
    for (colour, dash), chosen in zip([*_SIGNS.values(), _UNSIGNED], kinds):
        if len(edges := np.flatnonzero(chosen)[::-1]):  # the strongest on top
            strength = np.minimum(np.abs(values[edges]) / top, 1)
            segments = np.stack([nodes.places[j[edges]], nodes.places[k[edges]]], axis=1)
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
    ax.set_aspect("equal")
    ax.set_axis_off()
    return widest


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
    p = nodes.n_variables
    places = nodes.places
    labels = nodes.labels[:p]
    is_dot = np.array([not label for label in labels])
    is_round = max(map(len, labels)) <= layout.SHORT
    sizes = _measure(labels)
    round_size = sizes.max()
    # A ring surrounds a round node. A longer label stands below a small one.
    diameters = sizes[:, 1] + 2 * _RING if is_round else np.where(is_dot, 1.6, 2.2)
    if nodes.rings is not None:
        heights = diameters if is_round else diameters + sizes[:, 1] * ~is_dot
        sizes = np.column_stack([np.maximum(sizes[:, 0], diameters), heights])
    if nodes.n_covariates:
        sizes = np.vstack([sizes, _measure(nodes.labels[p:])])
    centre = (places.max(axis=0) + places.min(axis=0)) / 2
    span = np.ptp(places, axis=0) + 1e-9
    apart = (np.abs(places[:, None] - places) / ((sizes[:, None] + sizes) / 2)).max(axis=2)
    np.fill_diagonal(apart, np.inf)
    has_label = np.array([bool(label) for label in nodes.labels])
    counted = has_label if np.count_nonzero(has_label) > 1 else np.ones(len(places), bool)
    room = apart[np.ix_(counted, counted)].min()  # per unit of the font's size
    points = 0.96 * 72 * inches
    largest = (points * room / (span + room * sizes.max(axis=0))).min()
    font = float(np.clip(largest, 2.5, 9 if is_dot.all() else 10))
    half = 0.51 * (span / np.maximum(1 - font * sizes.max(axis=0) / points, 0.3)).max()
    ax.set(xlim=centre[0] + np.array([-half, half]), ylim=centre[1] + np.array([-half, half]))
    dot = max(font if is_dot.all() else font / 2, 3.5)
    groups = nodes.groups[:p]
    for group in np.unique(groups[is_dot]):
        ax.plot(*places[:p][is_dot & (groups == group)].T, ms=dot, mew=0.4, **_style(group))
    unit = font * 2 * half / (72 * inches)  # of the font's size, in the data's
    if nodes.rings is not None:
        _draw_rings(ax, nodes, diameters * unit / 2)
    for label, (x, y), group, width in zip(labels, places, nodes.groups, _widths(labels)):
        box = {"boxstyle": "round,pad=0.3", "fc": _style(group)["mfc"], "ec": "#444444", "lw": 0.7}
        if is_round:
            box["boxstyle"] = f"circle,pad={(round_size - 0.2 - max(width, 1)) / 2:.3f}"
        side = "center"
        if nodes.rings is not None and not is_round:
            y -= 1.25 * unit
            side = "top"
            box = {"boxstyle": "round,pad=0.1", "fc": "white", "ec": "none", "alpha": 0.8}
        if label:
            ax.text(x, y, literal(label), ha="center", va=side, size=font, color="black", bbox=box)
    _draw_covariates(ax, places[p:], nodes.labels[p:], font)


def _draw_covariates(ax: Any, places: Array, labels: Sequence[str], font: float) -> None:
    """Draw each covariate as a box with square corners and a heavy border."""
    box = {"boxstyle": "square,pad=0.35", "fc": _COVARIATE_FILL, "ec": "black", "lw": 1.3}
    for (x, y), label in zip(places, labels):
        text = literal(label) or "   "
        ax.text(x, y, text, ha="center", va="center", size=font, color="black", bbox=box)


def _draw_rings(ax: Any, nodes: Nodes, radii: Array) -> None:
    """Fill each ring clockwise from the top."""
    from matplotlib.patches import Circle, Wedge

    assert nodes.rings is not None
    for place, radius, share, group in zip(nodes.places, radii, nodes.rings, nodes.groups):
        ax.add_patch(Circle(place, radius, fc="#eeeeee", ec="#444444", lw=0.4, zorder=2))
        ax.add_patch(Wedge(place, radius, 90 - 360 * share, 90, fc=_RING_INK, lw=0, zorder=2))
        ax.add_patch(Circle(place, 0.6 * radius, fc=_style(group)["mfc"], lw=0, zorder=2))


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
    sizes = np.column_stack([widths + 0.8, [1.9 + 1.2 * label.count("\n") for label in labels]])
    if max(map(len, labels)) <= layout.SHORT:
        sizes[:] = max(widths.max(), 1.2) + 1.3
    sizes[[not label for label in labels]] = 1.0
    return sizes


def node_keys(nodes: Nodes) -> list[tuple[Any, Any]]:
    """Return the handles and names that explain the colours, rings and shapes of nodes."""
    from matplotlib.lines import Line2D

    keys = [(Line2D([], [], ms=9, **_style(i)), name) for i, name in enumerate(nodes.group_names)]
    if nodes.rings is not None:
        look: dict[str, Any] = {
            "marker": "o",
            "ms": 8,
            "mfc": "white",
            "mec": _RING_INK,
            "mew": 2.5,
            "ls": "",
        }
        keys.append((Line2D([], [], **look), "variance explained"))
    if nodes.n_covariates:
        square = Line2D([], [], marker="s", ms=9, mfc=_COVARIATE_FILL, mec="black", mew=1.3, ls="")
        keys.append((square, "covariate"))
    return keys


def edge_keys(
    top: float, widest: float, n_edges: int, has_unsigned: bool = False
) -> list[tuple[Any, Any]]:
    """Return the handles and names that explain the signs and the widths of edges."""
    from matplotlib.lines import Line2D

    kinds = {**_SIGNS, "factor (no sign)": _UNSIGNED} if has_unsigned else _SIGNS
    keys = [(Line2D([], [], color=c, ls=dash, lw=1.8), sign) for sign, (c, dash) in kinds.items()]
    for size in (float(f"{share * top:.2g}") for share in (0.95, 0.5, 0.2) * (n_edges > 0)):
        look: dict[str, Any] = {
            "lw": _width(size / top, widest),
            "alpha": _opacity(size / top, n_edges),
        }
        line = Line2D([], [], color=ink(), solid_capstyle="butt", **look)
        keys.append((line, f"|partial corr.| {size:g}"))
    return keys
