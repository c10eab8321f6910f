"""What all plots share: the axes, the palette and the treatment of labels."""

from collections.abc import Iterable
from typing import Any

from robustggm._options import optional_module

# Okabe and Ito's colours, which stay distinct under the common colour blindnesses.
BLUE, VERMILION, GREEN, ORANGE = "#0072B2", "#D55E00", "#009E73", "#E69F00"
PURPLE, SKY, GREY = "#CC79A7", "#56B4E9", "#777777"
_COLOURS = (BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY, GREY)
_DASHES = ("-", "--", "-.", ":")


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
