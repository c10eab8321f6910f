"""A program written against the last release keeps working. Additions are free."""

import json
import sys

import pytest
from helpers import ROOT
from surface import surface

RELEASED = json.loads((ROOT / "tests" / "released.json").read_text())


@pytest.fixture(scope="module")
def today():
    return surface()


def accepts(new, old):
    """Tell whether every call that fits the old parameters means the same with the new."""
    positional = [p for p in old if p[1].startswith("POSITIONAL")]
    added = [p for p in new if p not in old]
    optional = all(default is not None or kind.startswith("VAR") for _, kind, default in added)
    return new[: len(positional)] == positional and all(p in new for p in old) and optional


def test_the_guard_tells_breaks_from_additions():
    a, b = ["a", "POSITIONAL_OR_KEYWORD", None], ["b", "POSITIONAL_OR_KEYWORD", "1"]
    assert accepts([a, b, ["c", "KEYWORD_ONLY", "2"]], [a, b])
    for new in ([b, a], [a], [a, [*b[:2], "2"]], [a, b, ["c", "KEYWORD_ONLY", None]]):
        assert not accepts(new, [a, b])


def test_names_and_functions(today):
    assert set(RELEASED["names"]) <= set(today["names"])
    assert today["scenarios"][: len(RELEASED["scenarios"])] == RELEASED["scenarios"]
    for name, old in RELEASED["functions"].items():
        assert accepts(today["functions"][name], old), name


@pytest.mark.parametrize("name", RELEASED["classes"])
def test_classes(today, name):
    old, new = RELEASED["classes"][name], today["classes"][name]
    members = set(old["members"])
    if name.endswith("Error") and sys.version_info < (3, 11):
        members.discard("add_note")  # Python's own, and recorded under a later version
    assert members <= set(new["members"]) and old["bases"] == new["bases"]
    for method, parameters in old["calls"].items():
        assert accepts(new["calls"][method], parameters), method


@pytest.mark.parametrize("name", RELEASED["tables"])
def test_columns_of_tables(today, name):
    old = RELEASED["tables"][name]
    assert today["tables"][name][: len(old)] == old
