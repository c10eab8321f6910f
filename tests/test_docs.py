"""The manual: its examples run, its links lead somewhere, and it lists what is public."""

import inspect
import json
import re
import runpy
import sys

import matplotlib.pyplot as plt
import pytest
from helpers import ROOT, real_data

import robustggm as rg

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


def name_of(page):
    return page.relative_to(ROOT).as_posix()


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=name_of)
def test_examples_run(page, tmp_path, monkeypatch):
    registry = sys.modules["robustggm.solvers._registry"]
    monkeypatch.setattr(registry, "_SOLVERS", dict(registry._SOLVERS))
    monkeypatch.chdir(tmp_path)
    exec(compile("\n".join(blocks(page, "python")), page.name, "exec"), {"__name__": "example"})
    plt.close("all")


def test_the_page_on_bfi_runs(tmp_path, monkeypatch):
    real_data("bfi").to_csv(tmp_path / "bfi.csv")
    monkeypatch.chdir(tmp_path)
    exec("\n".join(blocks(ROOT / "docs" / "questionnaires.md", "py")), {})
    plt.close("all")
    assert (tmp_path / "bfi.png").exists()


def test_lessons_are_stored_without_outputs():
    lessons = [
        json.loads(path.read_bytes()) for path in (ROOT / "docs" / "lessons").glob("*.ipynb")
    ]
    assert lessons
    assert not any(cell.get("outputs") for lesson in lessons for cell in lesson["cells"])


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_readme_shows_what_the_demo_prints(capsys, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["statecrime.py"])
    runpy.run_path(str(ROOT / "examples" / "statecrime.py"))
    printed = [line.split() for line in capsys.readouterr().out.splitlines()]
    (shown,) = blocks(PAGES[0], "text")
    for line in shown.splitlines():
        # The last digits depend on the processor.
        words = [word for word in line.split() if not re.search(r"\d\.\d", word)]
        assert line == "..." or any(set(words) <= set(other) for other in printed), line


def public_names():
    for module in (rg, rg.solvers, rg.theory, rg.simulation):
        for name in set(module.__all__) - {"__version__"}:
            item = getattr(module, name)
            yield name, item
            if module is rg and inspect.isclass(item) and not issubclass(item, Exception):
                for member, value in inspect.getmembers(item):
                    if not member.startswith("_") and member not in ("count", "index"):
                        yield member, value


def test_public_names_are_listed_and_documented():
    listed = set(re.findall(r"[`.](\w+)", (ROOT / "docs" / "api.md").read_text(encoding="utf-8")))
    assert {name for name, _ in public_names()} <= listed
    assert [name for name, item in public_names() if not inspect.getdoc(item)] == []
