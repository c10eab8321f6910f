"""Long calls say what they are doing, and quick or silenced ones say nothing."""

import pytest
from helpers import chain

import robustggm as rg
from robustggm._parallel import Workers
from robustggm._progress import is_silenced, stage, tick


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr("robustggm._progress._QUIET_SECONDS", 0)
    monkeypatch.setattr("robustggm._progress._SECONDS_PER_REDRAW", 0)


def test_a_quick_call_shows_nothing(capsys):
    with stage("Outer"), stage("inner"):
        tick()
    assert capsys.readouterr() == ("", "")


def test_stages_share_one_line_and_erase_it(impatient, capsys):
    with stage("Outer"), stage("inner") as inner:
        inner.advance(2)
    out, err = capsys.readouterr()
    assert "Outer: inner, step 3" in err and "\n" not in err and not out
    assert err.split("\r")[-2].isspace()


def test_silence_covers_the_stages_inside_and_ends_with_an_error(impatient, capsys):
    with pytest.raises(ZeroDivisionError), stage("Outer", progress=False), stage("inner") as inner:
        inner.advance(1 // 0)
    assert not capsys.readouterr().err and not is_silenced()


@stage("a task")
def task():
    return is_silenced()


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_tasks_are_silent_under_their_bar(impatient, capsys, n_jobs):
    assert Workers(n_jobs).map(task, [()] * 3, "Tasks", prefer="threads") == [True] * 3
    err = capsys.readouterr().err
    assert "3/3" in err and "a task" not in err


def test_public_calls_show_progress_unless_silenced(impatient, capsys):
    x = chain()
    rg.fit_network(x).summary()
    err = capsys.readouterr().err
    assert "Fitting the network" in err and "Choosing the edges" in err and "Summarizing" in err

    loud = rg.CellTrimmedGGM(x).fit(0.2)
    assert "Finding the bad cells" in capsys.readouterr().err
    loud.refine(progress=False)
    loud.summary(progress=False)
    rg.fit_network(x, progress=False).summary()
    rg.CellTrimmedGGM(x).fit(0.2, progress=False).refine().summary()
    assert "\r" not in capsys.readouterr().err
