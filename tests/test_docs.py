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

README = ROOT / "README.md"
TUTORIAL = ROOT / "docs" / "tutorial.md"
PAGES = [README, *sorted((ROOT / "docs").rglob("*.md"))]
DECIMAL = r"-?\d+\.\d+"


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def run(page):
    """Run the page's examples, and return the names that they define."""
    names = {"__name__": "example"}
    exec(compile("\n".join(blocks(page, "python")), page.name, "exec"), names)
    plt.close("all")
    return names


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if blocks(page, "python") and page not in (README, TUTORIAL)],
    ids=name_of,
)
def test_examples_run(page, tmp_path, monkeypatch):
    registry = sys.modules["robustggm.solvers._registry"]
    monkeypatch.setattr(registry, "_SOLVERS", dict(registry._SOLVERS))
    monkeypatch.chdir(tmp_path)
    run(page)


@pytest.mark.filterwarnings("ignore:invalid value encountered in cast")  # to_csv of pandas 2.0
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


def is_same_word(shown, printed):
    """Allow a decimal to differ by one in its last digit, which depends on the processor."""
    if re.fullmatch(DECIMAL, shown) and re.fullmatch(DECIMAL, printed):
        last_digit = 10.0 ** -len(shown.split(".")[1])
        return abs(float(shown) - float(printed)) < 1.5 * last_digit
    return shown == printed


def passages_not_printed(shown, printed):
    """Return the passages of `shown`, which lines of dots separate, that `printed` lacks."""
    output = printed.split()

    def is_printed(words):
        starts = range(len(output) - len(words) + 1)
        return any(all(map(is_same_word, words, output[i : i + len(words)])) for i in starts)

    passages = re.split(r"^\.\.\.$", shown, flags=re.MULTILINE)
    return [passage for passage in passages if not is_printed(passage.split())]


def test_a_wrong_decimal_is_noticed():
    assert not passages_not_printed("a b 0.602\n...\nc", "a  b  0.603 and c")
    assert passages_not_printed("a b 0.602", "a b 0.604")
    assert passages_not_printed("a b 0.602", "a b -0.602")


def test_the_readme_shows_what_its_example_and_the_demo_print(capsys, monkeypatch):
    net = run(README)["net"]
    printed = capsys.readouterr().out
    (shown,) = blocks(README, "text")
    assert passages_not_printed(shown, printed) == []

    links_of_vote = net.partial_corr["vote"].drop("vote")
    assert links_of_vote["income"] == 0
    assert links_of_vote.abs().idxmax() == "party"

    monkeypatch.setattr(sys, "argv", ["election.py"])
    runpy.run_path(str(ROOT / "examples" / "election.py"))
    assert capsys.readouterr().out == printed


def test_the_tutorial_shows_what_it_prints(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.warns(UserWarning, match="logpopul"):
        net = run(TUTORIAL)["net"]
    shown = "...\n".join(blocks(TUTORIAL, "text"))
    assert passages_not_printed(shown, capsys.readouterr().out) == []
    assert net.data_checks().empty
    assert (net.partial_corr.loc["vote", ["income", "educ"]] == 0).all()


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
