"""Saving, loading and pickling."""

import datetime
import json
import os
import pickle
import zipfile
from operator import attrgetter

import numpy as np
import pandas as pd
import pyarrow as pa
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
        pd.date_range("2020-03-20", periods=20, tz="dateutil/Europe/Paris"),
        pd.date_range(
            "2020-01-01",
            periods=20,
            freq="W-TUE",
            tz=datetime.timezone(datetime.timedelta(hours=-3)),
        ),
        pd.bdate_range("2020-01-01", periods=20, freq="C", holidays=["2020-01-06"]),
        pd.timedelta_range("1h", periods=20, freq="15min"),
        pd.Index(range(20), dtype="Int32"),
        pd.Index(list("ab") * 10).astype(pd.ArrowDtype(pa.string())),
        pd.interval_range(0, 20),
        pd.period_range("2020-01", periods=20, freq="M"),
        pd.MultiIndex.from_product([["u", "v"], range(10)], names=["g", None]),
        pd.CategoricalIndex(list("ab") * 10),
        pd.Index([("u", 1), "v", 2.5, datetime.date(2020, 1, 1)] * 5, tupleize_cols=False),
    ],
)
def test_labels_are_restored(index, restore):
    res = rg.TrimmedGGM(pd.DataFrame(chain(20, 3), index, [1, "1", ("a", 2)])).fit(0.1)
    assert_frame_equal(restore(res).resid, res.resid)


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


def test_a_restored_formula_must_give_the_fitted_values(restore):
    own = {"standardize": lambda x: x / 10}
    res = rg.TrimmedGGM.from_formula("standardize(a) + b", DATA, eval_env=own).fit(0.1)
    copy = restore(res)
    for wrong in (None, {"standardize": np.tanh}):
        with pytest.raises(ValueError, match="no longer gives the values"):
            copy.score(DATA, eval_env=wrong)
    assert copy.score(DATA, eval_env=own) == res.score(DATA)


def test_a_file_cannot_hide_a_term(tmp_path):
    rg.TrimmedGGM.from_formula(FORMULA, DATA).fit(0.1).save(tmp_path / "r")
    rewrite(tmp_path / "r", lambda text: text.replace(FORMULA, "a + b ~ C(site)"))
    with pytest.raises(ValueError, match="holds other terms"):
        rg.load(tmp_path / "r").score(DATA, eval_env={})


@pytest.mark.skipif(os.name != "posix", reason="needs permission bits")
def test_a_draft_is_as_private_as_the_file_it_replaces(fitted, tmp_path, monkeypatch):
    (tmp_path / "r").touch(0o600)
    modes = []
    monkeypatch.setattr(os, "fsync", lambda file: modes.append(os.fstat(file).st_mode & 0o777))
    fitted.save(tmp_path / "r")
    assert modes == [0o600] and (tmp_path / "r").stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize("model", [rg.TrimmedGGM, rg.CellTrimmedGGM, rg.CopulaGGM])
def test_holes_groups_and_categories(model, restore):
    data = DATA.assign(b=DATA["b"].mask(np.arange(60) % 7 == 0), site=np.arange(60) // 2)
    if model is rg.CopulaGGM:
        data["c"] = pd.qcut(data["c"], 3, ["low", "mid", "high"])
    fitter = model.from_formula("a + b + c", data, subset=data.index[2:], missing="keep")
    res = fitter.fit("ebic", cov_type="cluster", cov_kwds={"groups": "site"})
    copy = restore(res)
    assert str(copy.summary()) == str(res.summary()) and copy.score(data) == res.score(data)
    for table in (lambda r: r.rows, lambda r: r.impute(), lambda r: r.bootstrap(2).table):
        assert_frame_equal(table(copy), table(res))


def test_findings_outlive_the_columns_that_are_not_saved(restore):
    data = frame(200, 4).assign(site=list("xy") * 100)
    data["a"] += 3 * (data["site"] == "x")
    data.iloc[:10, 1] = -99
    res = rg.TrimmedGGM.from_formula("a + b + c", data).fit(0.1)
    copy = restore(res)
    assert "'site'" in " ".join(copy.data_checks()["advice"]) and len(copy.data_checks()) > 1
    assert_frame_equal(copy.data_checks(), res.data_checks())


EXPECTED = {
    f"{folder.name}/{name}": expected
    for folder in sorted((ROOT / "tests").glob("format*"))
    for name, expected in json.loads((folder / "expected.json").read_text()).items()
}


@pytest.mark.parametrize("name", EXPECTED)
def test_files_of_every_format_still_open(name):
    loaded = rg.load(ROOT / "tests" / f"{name}.rgm")
    res = (
        loaded[-1]
        if name.endswith("/path")
        else getattr(loaded, "best", getattr(loaded, "results", loaded))
    )
    assert type(loaded).__name__ == EXPECTED[name]["class"]
    for attribute, values in EXPECTED[name]["values"].items():
        np.testing.assert_allclose(attrgetter(attribute)(res), values, rtol=1e-12)
    if hasattr(loaded, "table"):
        assert len(loaded.table) == EXPECTED[name]["rows"]
    if isinstance(res, rg.VARResults):
        assert "Temporal" in str(res.summary()) and np.isfinite(res.forecast(2).to_numpy()).all()
    elif hasattr(res, "model"):
        assert len(res.rows) >= res.nobs and res.rows["used"].sum() == res.nobs
        assert f"{res.n_edges} of 3" in str(res.summary()) and np.isfinite(res.score(DATA))


@pytest.mark.parametrize(("new", "old"), [("Y-DEC", "A-DEC"), ("h", "H"), ("min", "T")])
def test_periods_open_under_the_aliases_of_either_pandas(new, old, tmp_path):
    is_old = tuple(map(int, pd.__version__.split(".")[:2])) < (2, 2)
    here, there = (old, new) if is_old else (new, old)
    index = pd.period_range("1950", periods=40, freq=here)
    rg.GGM(pd.DataFrame(np.random.default_rng(0).random((40, 3)), index)).fit(0.1).save(
        tmp_path / "a"
    )
    with zipfile.ZipFile(tmp_path / "a") as source, zipfile.ZipFile(tmp_path / "b", "w") as copy:
        for name in source.namelist():
            content = source.read(name)
            if name.endswith(".json"):
                content = content.replace(f'"{here}"]'.encode(), f'"{there}"]'.encode())
                content = content.replace(f"period[{here}]".encode(), f"period[{there}]".encode())
                assert there.encode() in content
            copy.writestr(name, content)
    assert rg.load(tmp_path / "b").weights.index.equals(index)
