"""What all plots share: the axes, the palette, legends and the treatment of labels."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from robustggm._options import optional_module
from robustggm._typing import Array

# Okabe and Ito's colours, which stay distinct under the common colour blindnesses.
BLUE, VERMILION, GREEN, ORANGE = "#0072B2", "#D55E00", "#009E73", "#E69F00"
PURPLE, SKY, GREY = "#CC79A7", "#56B4E9", "#777777"
_COLOURS = (BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY, GREY)
_DASHES = ("-", "--", "-.", ":")
_LEGEND_ROWS = 20  # in one column, which is about the height of a plot
_NAME_IN_PAIR = 14  # characters


def axes(ax: Any, width: float = 6.4, height: float = 4.2) -> Any:
    """Return the user's axes, or new ones of this size."""
    if ax is not None:
        return ax
    pyplot = optional_module("matplotlib.pyplot", "plot")
    return pyplot.subplots(figsize=(width, height), layout="constrained")[1]


def ink() -> str:
    """Return the colour of text in the current style."""
    return optional_module("matplotlib", "plot").rcParams["text.color"]


def line_style(i: int) -> dict[str, str]:
    """Return a colour and a dash pattern; 28 lines differ in one or the other."""
    return {"color": _COLOURS[i % len(_COLOURS)], "linestyle": _DASHES[i % len(_DASHES)]}


def literal(label: Any) -> str:
    """Return a user's label such that matplotlib does not read it as mathematics."""
    return str(label).replace("$", r"\$")


def shortened(label: Any, most: int = 32) -> str:
    """Cut the middle out of a long label, since the wordings of items often differ at one end."""
    text = " ".join(str(label).splitlines())
    return (
        text
        if len(text) <= most
        else f"{text[: most // 2].rstrip()}…{text[1 - most // 2 :].lstrip()}"
    )


def row_names(index: Any) -> list[str]:
    """Return row labels as text; dates that all fall at midnight lose their time."""
    return list(index.astype(str)) if index.dtype.kind == "M" else list(map(str, index))


def legend(ax: Any, handles: Iterable[Any], labels: Iterable[Any], **options: Any) -> None:
    """Add a legend that shows every label as it is, also one that begins with "_"."""
    names = [literal(label) for label in labels]
    box = ax.legend(list(handles), [" "] * len(names), fontsize=8, frameon=False, **options)
    for text, name in zip(box.get_texts(), names):
        text.set_text(name)


def side_legend(ax: Any, handles: Iterable[Any], labels: Iterable[Any]) -> None:
    """Add a legend right of the axes, where it can cover no curve.

    A figure without a layout engine makes no room for it, so there the axes are narrowed until
    the legend fits in the place that they had.
    """
    names = list(labels)
    n_columns = 1 + (len(names) - 1) // _LEGEND_ROWS
    legend(ax, handles, names, loc="upper left", bbox_to_anchor=(1, 1), ncols=n_columns)
    place = ax.get_subplotspec()
    if ax.figure.get_layout_engine() is None and place is not None:
        box = place.get_position(ax.figure)
        needed = ax.get_legend().get_window_extent().width / ax.figure.bbox.width
        ax.set_position([box.x0, box.y0, max(box.width - needed, box.width / 3), box.height])
        ax.set_in_layout(True)  # which set_position turns off; tight_layout() may still follow


def thin_lines(ax: Any, x: Array, values: Array, colour: str) -> Any:
    """Draw a thin line for each row of `values`, and return a handle for the legend."""
    from matplotlib.collections import LineCollection
    from matplotlib.lines import Line2D

    lines = [np.column_stack([x, line]) for line in values]
    opacity = 0.6 if len(lines) < 100 else 0.15
    ax.add_collection(LineCollection(lines, colors=colour, linewidths=0.6, alpha=opacity))
    return Line2D([], [], color=colour, linewidth=0.8)


def edge_lines(ax: Any, x: Array, values: Array, pairs: Sequence[tuple[Any, Any]]) -> None:
    """Draw a line of partial correlations for each row of `values`; `pairs` names the first."""
    thin_lines(ax, x, values[len(pairs) :], GREY)
    lines = [ax.plot(x, values[i], **line_style(i))[0] for i in range(len(pairs))]
    ax.plot(x, np.zeros(len(x)), color=ink(), linewidth=0.6)
    ax.set_ylabel("partial correlation")
    if lines:
        names = [" – ".join(shortened(name, _NAME_IN_PAIR) for name in pair) for pair in pairs]
        side_legend(ax, lines, names)
