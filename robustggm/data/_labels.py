"""Answers in words: which labels are no answers, and the order of those that are."""

import numbers
import re
import unicodedata
from collections.abc import Mapping
from typing import Any

ValueLabels = Mapping[Any, Any]  # the label of each code in a file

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
# The labels of the nominal questions that most surveys ask: region, ethnic group, religion,
# marital status and employment.
_NOMINAL = re.compile(
    r"\b((north|south|mid)?[- ]?(east|west)(ern)?|(north|south)(ern)?|central|europe|asia|africa"
    r"|white|black|asian|hispanic|latino|caucasian|african|european|american|indian|mixed"
    r"|catholic|protestant|christian|jewish|muslim|hindu|buddhist|orthodox|atheist"
    r"|married|single|divorced|widowed|separated|cohabiting"
    r"|(un|self[- ])?employed|retired|student|homemaker|(fe)?male|non-?binary)\b"
)
# Words of degree, of size, of time and of schooling, and any number, numeral or letter grade.
_GRADED = re.compile(
    r"\d|^([a-z]|[ivx]+[abc]?)[-+]?$|^[-+]+$|\b(low|lower|lowest|lo|mid|middle|medium|med|high"
    r"|higher|highest|hi|upper|top|bottom|small|large|big|short|long|tall|light|heavy|weak|strong"
    r"|less|least|more|most|few|many|much|some|little|lot|all|none|no|not|yes|very|quite|too|fairly"
    r"|slight|mild|moderate|severe|extreme|partial|full|complete|normal|average|intermediate"
    r"|bad|poor|fair|good|great|worse|worst|better|best|same|rich|easy|hard|difficult|negative"
    r"|positive|neutral|agree|disagree|never|rare|seldom|sometimes|often|usual|always|occasional"
    r"|regular|once|twice|daily|weekly|monthly|yearly|former|current|early|late|young|old|child"
    r"|adult|first|second|third|one|two|three|under\w*|over\w*|below|above|primary|secondary"
    r"|tertiary|school|college|university|degree|bachelor|master|graduate|beginner|advanced"
    r"|junior|senior|stage|grade|level|cold|warm|hot|slow|fast)(ly|s)?\b"
)
# Of two labels, these are the lower whatever the alphabet says, so that signs read as expected.
_LOWER_OF_TWO = re.compile(
    r"(no|not|non|none|never|without|low|lower|absent|negative|neg|normal|healthy|control"
    r"|placebo|untreated|unexposed|before|pre)\b.*|[<≤].*|-"
)


def spelling(label: Any) -> str:
    """Return a label in lower case, without stray spaces or a final full stop."""
    text = " ".join(unicodedata.normalize("NFKC", str(label)).lower().split())
    return text.removesuffix(".")


def plain(label: Any) -> str:
    """Return the `spelling` of a label without a leading code, such as the 1 of "1. Never"."""
    return re.sub(r"^[-\d(). :=]+(?=[a-z])", "", spelling(label))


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


def are_nominal(labels: list[Any]) -> bool:
    """Tell whether three or more labels plainly have no order, as regions or religions."""
    answers = [plain(label) for label in labels if not is_non_answer(label)]
    has_rest = any(re.match(r"others?\b", answer) for answer in answers)
    n_nominal = sum(bool(_NOMINAL.search(answer)) for answer in answers)
    return len(answers) > 2 and (has_rest or 2 * n_nominal > len(answers))


def are_graded(labels: list[Any]) -> bool:
    """Tell whether the labels' own words suggest an order, as "low" or "3 times a week" do."""
    n_graded = sum(bool(_GRADED.search(str(label).strip().lower())) for label in labels)
    return is_common_scale(labels) or 3 * n_graded >= len(labels)


def non_answers(ordered: list[Any]) -> list[Any]:
    """Return those of a scale's labels that are no answers. One between answers is a midpoint."""
    places = [place for place, label in enumerate(ordered) if not is_non_answer(label)]
    return ordered[: places[0]] + ordered[places[-1] + 1 :] if places else ordered


def known_order(labels: list[Any], value_labels: ValueLabels | None) -> list[Any] | None:
    """Sort labels by a file's codes, by their own numbers, or as a common scale; else None.

    A non-answer keeps the place of its code. Without one it comes last, where the data checks
    find it.
    """
    if is_common_scale(labels):  # one spelling stands for all
        labels = list({plain(label): label for label in reversed(labels)}.values())
    codes = [_code(label, value_labels or {}) for label in labels]
    for keys in (codes, [numeral(label) for label in labels]):
        if order := _sorted_by(labels, keys):
            return order
    for places in _PLACES:
        keys = [places.get(plain(label)) for label in labels]
        if "neutral" in places and places["neutral"] not in keys:
            # On a scale of agreement that has no other midpoint, "No opinion" is the midpoint.
            is_middle = [plain(label) == "no opinion" for label in labels]
            keys = [places["neutral"] if middle else key for middle, key in zip(is_middle, keys)]
        # If some words were changed after reading, the others' codes still give the direction.
        coded = _sorted_by_key([(k, c) for k, c in zip(keys, codes) if c is not None])
        sign = -1 if len(coded) > 1 and coded[0] > coded[-1] else 1
        if order := _sorted_by(labels, [None if key is None else sign * key for key in keys]):
            return order
    return None


def _code(label: Any, value_labels: ValueLabels) -> float | None:
    """Return the number that a file has for a label. A code without a label is its own."""
    code = label
    if isinstance(label, str):
        same = [key for key, own in value_labels.items() if own == label]
        alike = (key for key, own in value_labels.items() if plain(own) == plain(label))
        code = same[0] if same else next(alike, None)
    return float(code) if isinstance(code, numbers.Real) else None


def _sorted_by_key(pairs: list[tuple[float | None, Any]]) -> list[Any]:
    """Return the second of each pair that has a key, in the order of the keys."""
    keyed = [(key, value) for key, value in pairs if key is not None]
    return [value for _, value in sorted(keyed, key=lambda pair: (pair[0], str(pair[1])))]


def _sorted_by(labels: list[Any], keys: list[float | None]) -> list[Any] | None:
    """Sort labels by their keys, if every answer has a key of its own."""
    own = [key for key, label in zip(keys, labels) if not is_non_answer(label)]
    if len(own) < 2 or None in own or len(set(own)) < len(own):
        return None
    without_key = [label for key, label in zip(keys, labels) if key is None]
    return _sorted_by_key(list(zip(keys, labels))) + sorted(without_key)


def binary_order(labels: list[Any], value_labels: ValueLabels | None) -> list[Any]:
    """Sort two labels by any order that is known, and otherwise by the alphabet."""

    def place(label: Any) -> tuple[bool, str, str]:
        text = spelling(label)
        return not _LOWER_OF_TWO.fullmatch(text), text, repr(label)

    return known_order(labels, value_labels) or sorted(labels, key=place)
