"""Answers in words: which labels are no answers, and the order of those that are."""

import re
import unicodedata
from collections.abc import Mapping
from typing import Any

_NON_ANSWER = re.compile(
    r"(i )?(do ?n.?t|do not|can.?t|cannot|can not) (know|say|remember|recall|choose|tell).*"
    r"|refus(ed|al).*|declined?.*|(i )?(prefer|(would )?rather) not.*|not (applicable|asked|stated)"
    r"|no (answer|opinion|response|reply)|n/?a|dk(/.*)?|missing|skipped|unknown|inapplicable"
    r"|does not apply"
)
_LEADING_NUMBER = re.compile(r"\(?(-?\d+(?:\.\d+)?)(?:$|[)\s:=.]|-\D)")
# The words of common scales, from the lowest up. Those between bars share a place.
_SCALES = (
    "strongly disagree|disagree strongly|completely disagree|totally disagree, "
    "disagree|moderately disagree, somewhat disagree|slightly disagree|disagree a little, "
    "neutral|neither agree nor disagree|neither|undecided, "
    "somewhat agree|slightly agree|agree a little, agree|moderately agree, "
    "strongly agree|agree strongly|completely agree|totally agree",
    "never, almost never, rarely|seldom, occasionally, sometimes, fairly often, often|frequently, "
    "very often, almost always, always",
    "not at all, slightly|a little|a little bit, somewhat, moderately, quite a bit, "
    "very|very much|a lot, extremely",
    "not at all, several days, more than half the days, nearly every day",
    "very inaccurate, moderately inaccurate, slightly inaccurate, neither accurate nor inaccurate, "
    "slightly accurate, moderately accurate, very accurate",
    "very dissatisfied, dissatisfied, somewhat dissatisfied, "
    "neutral|neither satisfied nor dissatisfied, somewhat satisfied, satisfied, very satisfied",
    "very poor, poor, fair, good, very good, excellent",
    "none, mild, moderate, severe, very severe",
    "no, yes",
)
_PLACES = [
    {word: place for place, words in enumerate(scale.split(", ")) for word in words.split("|")}
    for scale in _SCALES
]
# Of two labels, these are the lower whatever the alphabet says, so that signs read as expected.
_LOWER_OF_TWO = re.compile(
    r"(no|not|non|none|never|without|low|lower|absent|negative|neg|normal|healthy|control"
    r"|placebo|untreated|unexposed|before|pre)\b.*|[<≤].*|-"
)


def plain(label: Any) -> str:
    """Return a label in lower case, without stray spaces, a leading code or a full stop."""
    text = " ".join(unicodedata.normalize("NFKC", str(label)).lower().split())
    return re.sub(r"^[-\d(). :=]+(?=[a-z])|\.$", "", text)


def is_non_answer(label: Any) -> bool:
    """Tell whether a label is one such as "Don't know" or "Refused"."""
    return isinstance(label, str) and bool(_NON_ANSWER.fullmatch(plain(label)))


def numeral(label: Any) -> float | None:
    """Return the number that a label is, or begins with."""
    match = _LEADING_NUMBER.match(str(label).strip())
    return float(match[1]) if match else None


def is_common_scale(labels: list[Any]) -> bool:
    """Tell whether labels are three or more points of one common scale."""
    answers = {plain(label) for label in labels if not is_non_answer(label)}
    return len(answers) >= 3 and any(answers <= places.keys() for places in _PLACES)


def known_order(labels: list[Any], value_labels: Mapping[Any, Any] | None) -> list[Any] | None:
    """Sort labels by a file's codes, by their own numbers, or as a common scale; else None.

    Non-answers without a code come last, where the data checks find them.
    """
    if is_common_scale(labels):  # one spelling stands for all
        labels = list({plain(label): label for label in reversed(labels)}.values())
    answers = [label for label in labels if not is_non_answer(label)]
    others = [label for label in labels if is_non_answer(label)]
    codes = {label: code for code, label in (value_labels or {}).items()}
    candidates: list[list[Any]] = [
        [codes.get(label, None if isinstance(label, str) else label) for label in answers],
        [numeral(label) for label in answers],
        *([places.get(plain(label)) for label in answers] for places in _PLACES),
    ]
    for keys in candidates:
        is_numbers = all(isinstance(key, int | float) for key in keys)
        if len(answers) > 1 and is_numbers and len(set(keys)) == len(keys):
            return [label for _, label in sorted(zip(keys, answers))] + others
    return None


def binary_order(labels: list[Any], value_labels: Mapping[Any, Any] | None) -> list[Any]:
    """Sort two labels by any order that is known, and otherwise by the alphabet."""

    def place(label: Any) -> tuple[bool, str, str]:
        text = str(label).strip().lower()
        return not _LOWER_OF_TWO.fullmatch(text), text, repr(label)

    return known_order(labels, value_labels) or sorted(labels, key=place)
