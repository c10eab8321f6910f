"""Saving, loading and pickling."""

import datetime
import json
import pickle
import zipfile

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, chain, every_model, frame
from pandas.testing import assert_frame_equal, assert_series_equal

import robustggm as rg

DATA = frame(60, 4, outliers=4).assign(d=lambda t: np.exp(t["d"]), site=list("xyz") * 20)
FORMULA = "a + b + I(2 * c) ~ center(np.log(d)) + C(site)"


@pytest.fixture(params=["file", "pickle"])
def restore(request, tmp_path):
    def through_file(results):
        results.save(tmp_path / "results")
        return rg.load(tmp_path / "results")

    return through_file if request.param == "file" else lambda r: pickle.loads(pickle.dumps(r))


def rewrite(path, edit):
    with zipfile.ZipFile(path) as zipped:
        members = {name: zipped.read(name) for name in zipped.namelist()}
    members["robustggm.json"] = edit(members["robustggm.json"].decode())
    with zipfile.ZipFile(path, "w") as zipped:
        for name, content in members.items():
            zipped.writestr(name, content)


@every_model
def test_every_model(model, restore):
    res = model.from_formula(FORMULA, DATA).fit("ebic")
    copy = restore(res)
    assert type(copy) is type(res) and str(copy.summary()) == str(res.summary())
    assert_frame_equal(copy.precision, res.precision, check_exact=True)
    assert_series_equal(copy.mahalanobis(DATA[:5]), res.mahalanobis(DATA[:5]))
    assert_frame_equal(copy.bootstrap(2).table, res.bootstrap(2).table)
    assert_frame_equal(copy.model.fit(0.2).precision, res.model.fit(0.2).precision)


def test_every_other_kind(fitted, restore):
    for res in (fitted.reweight(), fitted.model.fit(np.full((6, 6), np.inf), start=fitted)):
        assert str(restore(res).summary()) == str(res.summary())
    for res in (fitted.model.fit_path(n_lams=3), fitted.model.select("ebic"), fitted.bootstrap(3)):
        assert_frame_equal(restore(res).table, res.table)
    for lam in (0.1, 0.99):
        plain = rg.graphical_lasso(frame().corr(), lam)
        copy = restore(plain)
        assert_frame_equal(copy.covariance, plain.covariance, check_exact=True)
        assert copy.duality_gap == plain.duality_gap


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(0, 40, 2, name="id"),
        pd.date_range("2020-01-01", periods=20, tz="Europe/Paris"),
        pd.period_range("2020-01", periods=20, freq="M"),
        pd.MultiIndex.from_product([["u", "v"], range(10)], names=["g", None]),
        pd.CategoricalIndex(list("ab") * 10),
        pd.Index([("u", 1), "v", 2.5, datetime.date(2020, 1, 1)] * 5, tupleize_cols=False),
    ],
)
def test_labels_are_restored(index, restore):
    res = rg.TrimmedGGM(pd.DataFrame(chain(20, 3), index, [1, "1", ("a", 2)])).fit(0.1)
    assert_frame_equal(restore(res).resid, res.resid, check_freq=False)


def test_own_functions_need_consent_after_loading(restore):
    def half(x):
        return x / 2

    res = rg.TrimmedGGM.from_formula("half(a) + b", DATA).fit(0.1)
    copy = restore(res)
    assert str(copy.summary()) == str(res.summary())
    with pytest.raises(ValueError, match="pass eval_env"):
        copy.score(DATA)
    assert copy.score(DATA, eval_env={"half": half}) == res.score(DATA)


def test_code_in_a_file_is_not_run(tmp_path, capsys):
    rg.TrimmedGGM.from_formula(FORMULA, DATA).fit(0.1).save(tmp_path / "r")
    rewrite(tmp_path / "r", lambda text: text.replace("center(", "print("))
    with pytest.raises(ValueError, match="runs code of its own"):
        rg.load(tmp_path / "r").score(DATA)
    assert capsys.readouterr().out == ""


def test_bad_files_are_explained(fitted, tmp_path):
    path = tmp_path / "r"
    fitted.save(path)
    whole = path.read_bytes()
    rewrite(path, lambda text: json.dumps({**json.loads(text), "format": 99}))
    middle = len(whole) // 2
    cases = {
        path.read_bytes(): "format 99.*Upgrade",
        whole[:middle]: "truncated",
        whole[:middle] + bytes(50) + whole[middle + 50 :]: "damaged",
        b"": "not a file of robustggm",
        pickle.dumps(fitted): "not a file of robustggm",
    }
    for content, message in cases.items():
        path.write_bytes(content)
        with pytest.raises(ValueError, match=message):
            rg.load(path)


def test_failed_save_leaves_the_old_file(fitted, tmp_path, monkeypatch):
    def disk_full(*_, **__):
        raise OSError("disk full")

    (tmp_path / "r").write_text("old")
    monkeypatch.setattr(np.lib.format, "write_array", disk_full)
    with pytest.raises(OSError, match="disk full"):
        fitted.save(tmp_path / "r")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


EXPECTED = json.loads((ROOT / "tests" / "format1" / "expected.json").read_text())


@pytest.mark.parametrize("name", EXPECTED)
def test_files_of_format_1_still_open(name):
    loaded = rg.load(ROOT / "tests" / "format1" / f"{name}.rgm")
    res = (
        loaded[-1]
        if name == "path"
        else getattr(loaded, "best", getattr(loaded, "results", loaded))
    )
    assert type(loaded).__name__ == EXPECTED[name]["class"]
    for attribute, values in EXPECTED[name]["values"].items():
        np.testing.assert_allclose(getattr(res, attribute), values, rtol=1e-12)
    if hasattr(loaded, "table"):
        assert len(loaded.table) == EXPECTED[name]["rows"]
    if hasattr(res, "summary"):
        assert f"{res.n_edges} of 3" in str(res.summary()) and np.isfinite(res.score(DATA))
