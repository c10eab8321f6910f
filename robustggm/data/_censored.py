"""Measurements beyond a limit of detection, as laboratories write them: "<0.5", "ND", ">100"."""

import math
import re
from collections.abc import Hashable, Mapping
from typing import Any

from robustggm._options import listing

_LIMIT = r"[lu]?(?:lo[dqr]|[mi]?dl|[mp]?[qr]l|lod/loq)|(?:detection |quanti\w+ )?limit.*"
_NUMBER = r"[-+]?(?:\d+(?:[.,]\d*)?|\.\d+)(?:e[-+]?\d+)?"
_INEQUALITY = re.compile(
    rf"(?P<side>[<≤>≥]|less than|below|greater than|above)=? ?(?:the )?"
    rf"(?:(?P<limit>{_NUMBER})(?: ?[^\d\s]\S*)?|(?:{_LIMIT}|detection|range)(?: ?\(.*\))?)"
)
_BELOW = re.compile(
    r"n\.? ?d\.?|n/d|n\.?q\.?|b\.?d\.?l\.?|bl[dq]|b[qr]l|bl?lo[dq]|l?lo[dq]|trace"
    r"|no(?:t|n|ne)[- ]?(?:detect|quantifi)\w*|undetect\w+"
)
# A PCR that never crosses its threshold has a cycle number above all that were recorded.
_ABOVE = re.compile(r"undet(?:ermined|\.)?|no c[tq]|no amp\w*|tntc|alq|uloq|over ?range")

Replacements = dict[str, float]  # the number that stands for each way of writing a censored value


def side_of(cell: Any) -> int:
    """Return -1 for a value below a limit, 1 for one above a limit, and 0 for any other cell."""
    if not isinstance(cell, str):
        return 0
    text = _plain(cell)
    if match := _INEQUALITY.fullmatch(text):
        return -1 if match["side"] in ("<", "≤", "less than", "below") else 1
    return -1 if _BELOW.fullmatch(text) else int(bool(_ABOVE.fullmatch(text)))


def replacements(marks: list[str], numbers: list[float]) -> Replacements:
    """Return one number for the marks on each side, at the limit or beyond all measurements."""
    chosen: Replacements = {}
    for side in (-1, 1):
        own = sorted(mark for mark in marks if side_of(mark) == side)
        matches = (_INEQUALITY.fullmatch(_plain(mark)) for mark in own)
        limits = [float(m["limit"].replace(",", ".")) for m in matches if m and m["limit"]]
        beyond = [limit for limit in limits if all(side * (limit - x) > 0 for x in numbers)]
        outermost = min if side < 0 else max
        chosen |= dict.fromkeys(own, outermost(beyond) if beyond else _just_beyond(numbers, side))
    return chosen


def censoring_advice(columns: Mapping[Hashable, Replacements]) -> str:
    """Say how to keep the censored values of some columns. The last line is code."""
    marks = list(dict.fromkeys(mark for own in columns.values() for mark in own))
    name = listing(list(columns)[:1])
    guessed = [mark for mark in marks if not _INEQUALITY.fullmatch(_plain(mark))]
    assumption = ""
    if guessed:
        side = "below" if side_of(guessed[0]) < 0 else "above"
        assumption = f" The code takes {guessed[0]!r} to lie {side} every measured value."
    return (
        f"Column {listing(columns)} holds {listing(marks, 3)} among its numbers. Such values lie "
        "beyond a limit of detection, and leaving them out would weaken the column's "
        "correlations. To keep them as censored, replace them by one number at or beyond the "
        f'limit, and use fit_network, margins="auto" or margins={{{name}: "censored"}}.'
        f"{assumption}\n"
        f"limits = {dict(columns)!r}; "
        "data = data.astype(dict.fromkeys(limits, object)).replace(limits)"
    )


def _plain(cell: str) -> str:
    return " ".join(cell.lower().split())


def _just_beyond(numbers: list[float], side: int) -> float:
    """Return a round number below or above all others."""
    least, most = min(numbers), max(numbers)
    if side < 0 and least > 0:  # half the limit is the custom, and it has a logarithm
        return float(f"{least / 2:.2g}")
    step = 10.0 ** math.floor(math.log10((most - least or abs(most) or 1.0) / 10))
    edge = least if side < 0 else most
    return float(f"{(round(edge / step) + side) * step:.12g}")
