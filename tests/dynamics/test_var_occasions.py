"""Which rows are lags of which, what is refused, and what the checks find."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from time_helpers import COEFS, draw_panel, draw_series

import robustggm as rg


def plain(table, **keys):
    return rg.TrimmedVAR(table, **keys).fit(lam=0, h=1.0)


def checks(res):
    return res.data_checks()["check"].tolist()


def diary():
    table = draw_panel(12, 40)
    table = table.assign(id="s" + table["id"].astype(str), day=table["t"] // 4, t=table["t"] % 4)
    return table.sample(frac=0.8, random_state=0)


def test_lags_cross_no_subject_night_or_missed_occasion_in_any_order():
    table = diary()
    keys = {"subject": "id", "day": "day", "time": "t"}
    present = set(zip(table["id"], table["day"], table["t"]))
    has_lag = [(s, d, t - 1) in present for s, d, t in zip(table["id"], table["day"], table["t"])]
    assert plain(table, **keys).rows["fitted"].tolist() == has_lag
    shuffled = rg.TrimmedVAR(table, **keys).fit()
    indexed = rg.TrimmedVAR(table.set_index(["id", "day", "t"]).sort_index(), **keys).fit()
    assert_allclose(shuffled.coefs, indexed.coefs)
    assert shuffled.outliers.index.equals(table.index)


@pytest.mark.parametrize(
    "times",
    [
        pd.period_range("2000Q1", periods=60, freq="Q"),
        pd.date_range("2000-01-01", periods=60, freq="MS"),
        pd.bdate_range("2021-03-01", periods=60),
        pd.date_range("2021-03-01", periods=60, tz="Europe/Oslo"),
        pd.date_range("2021-03-27", periods=60, freq="180min", tz="Europe/Oslo"),
        pd.Index(pd.date_range("2021-03-01", periods=60).strftime("%Y-%m-%d")),
        pd.Index([f"{8 + i // 6}:{i % 6}0" for i in range(60)]),
        pd.Index(1900 + 2 * np.arange(60)),
        pd.Index(0.1 * np.arange(60) + 0.02 * np.sin(np.arange(60))),
        pd.CategoricalIndex(list(map(str, range(60))), list(map(str, range(60))), ordered=True),
    ],
    ids=lambda times: str(times[1]),
)
def test_a_missed_occasion_is_seen_in_any_kind_of_time(times):
    table = draw_series(60)
    expected = plain(table.drop(index=30).reindex(table.index))
    timed = table.assign(when=times).drop(index=30).iloc[::-1]
    assert expected.nobs == 57
    assert_allclose(plain(timed, time="when").coefs, expected.coefs)
    if isinstance(times, pd.DatetimeIndex | pd.PeriodIndex):
        assert_allclose(plain(timed.set_index("when")).coefs, expected.coefs)


def test_rows_outside_the_subset_are_missed_occasions():
    table = draw_panel(1, 60)
    model = rg.TrimmedVAR.from_formula(". - id - t", table, subset=table["t"] != 30, subject="id")
    res = model.fit(h=1.0)
    assert res.nobs == 57 and res.rows["reason"][30] == "not in subset"


def test_repeated_occasions_are_named_and_never_guessed():
    table = draw_panel(1, 80).drop(columns="id")
    again = table.loc[[10, 20, 30]].set_axis([100, 101, 102])
    again.loc[101, "a"] += 1
    again.loc[102, list("abcd")] = np.nan
    res = plain(pd.concat([again, table]), time="t")
    assert_allclose(res.coefs, plain(table.drop(index=20), time="t").coefs)
    assert res.rows["reason"][[101, 20]].eq("repeated occasion").all()
    assert checks(res) == ["repeats"] and "3 rows" in res.describe_method()


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (None, {"subject": "who"}, "neither a column"),
        (None, {"subject": [0, 1]}, "name of a column"),
        (None, {"subject": "id", "day": "id"}, "different columns"),
        (None, {"time": "t"}, "repeat an occasion.*subject="),
        (None, {"subject": "id", "day": "t"}, "time='t'"),
        (None, {"subject": "id", "time": "t", "lags": 30}, "no pairs"),
        (None, {"subject": "id", "time": "t", "lags": 9}, "too few pairs"),
        (None, {"subject": "id", "time": "t", "lags": -1}, "lags=-1"),
        (None, {"exog": 2}, "lags=2"),
        (lambda t: t[list("abcd")], {"lags": 0}, "needs subject"),
        (lambda t: t.assign(t=t["t"].where(t.index != 3)), {"subject": "id", "time": "t"}, "row 3"),
        (lambda t: t.assign(t="w" + t["t"].astype(str)), {"subject": "id", "time": "t"}, "'w0'"),
        (lambda t: t.assign(e=t["a"] + t["b"]), {"subject": "id", "time": "t"}, "'e'"),
        (lambda t: t.assign(e=t["id"] ** 0.5), {"subject": "id", "time": "t"}, "'e'.*subject"),
    ],
)
def test_calls_that_the_data_cannot_support_are_refused(change, options, message):
    table = draw_panel(8, 10)
    with pytest.raises(ValueError, match=message):
        rg.TrimmedVAR(change(table) if change else table, **options).fit()


@pytest.mark.parametrize(
    "options",
    [
        {"lam": "cv"},
        {"lam": 2},
        {"h": 1},
        {"h": "cv"},
        {"cov_type": "HAC"},
        {"cov_type": "x"},
        {"cov_kwds": {"strata": "id"}},
    ],
)
def test_options_are_refused_by_name(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        rg.TrimmedVAR(draw_panel(8, 10), subject="id", time="t").fit(**options)


def test_groups_may_be_larger_than_subjects_but_not_cut_across_them():
    table = draw_panel(40, 6).assign(family=lambda t: t["id"] // 2)
    model = rg.TrimmedVAR.from_formula("a + b + c", table, subject="id", time="t")
    res = model.fit(cov_type="cluster", cov_kwds={"groups": "family"})
    assert "20 independent groups" in res.describe_method() and res.between.cov_type == "cluster"
    with pytest.raises(ValueError, match="within a subject"):
        model.fit(cov_type="cluster", cov_kwds={"groups": table["t"]})


def test_well_behaved_data_have_no_findings():
    assert checks(rg.TrimmedVAR(draw_series(150)).fit()) == []
    assert checks(rg.TrimmedVAR(draw_panel(300, 4), subject="id", time="t").fit()) == []
    assert checks(rg.TrimmedVAR(diary(), subject="id", day="day", time="t").fit()) == []


def second_lag(table):
    values = table[list("abcd")].to_numpy().copy()
    for step in range(2, len(values)):
        values[step, 2] += 0.5 * values[step - 2, 2]
    return table.assign(c=values[:, 2])


@pytest.mark.parametrize(
    ("shape", "change", "check", "variable"),
    [
        ((1, 400), lambda t: t.assign(c=t["c"] + 0.01 * t["t"]), "trend", "c"),
        ((150, 4), lambda t: t.assign(c=t["c"] + (t["t"] == 2)), "trend", "c"),
        ((1, 600), second_lag, "serial", "c"),
        ((1, 400), lambda t: t.assign(c=(t["c"] - t["c"].mean()).cumsum()), "root", "c"),
        ((12, 20), lambda t: t.assign(c=t["c"].where(t["id"] != 3, 1.0)), "constant", "c"),
        ((1, 200), lambda t: t.assign(t=np.exp(t["a"]).cumsum()), "gaps", None),
        ((1, 400), lambda t: t.assign(c=np.exp(t["c"])), "margins", "c"),
        ((1, 30), lambda t: t, "few pairs", None),
        ((100, 4, 0, COEFS, 0.0), lambda t: t, "between", None),
        ((3, 60), lambda t: t, "between", None),
    ],
)
def test_checks_name_the_trouble_and_their_code_mends_it(shape, change, check, variable):
    data = change(draw_panel(*shape))
    found = rg.TrimmedVAR(data, subject="id", time="t").fit().data_checks().set_index("check")
    assert check in found.index and (variable is None or variable in found["variables"][check])
    for code in re.findall("`(.*?)`", found["advice"][check]):
        assert check not in checks(eval(code, {"rg": rg, "data": data}))
