"""The tests of edges and of rows where real tables differ from friendly simulations."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import assert_valid, autoregression, calibration, chain, frame, gaussian
from sklearn import datasets

import robustggm as rg


@pytest.mark.filterwarnings("ignore:Mean of empty slice")
@pytest.mark.parametrize(
    ("name", "n", "repeats"), [("iris", 150, 40), ("diabetes", 100, 20), ("breast_cancer", 400, 4)]
)
def test_intervals_cover_the_precision_of_real_tables(name, n, repeats):
    cov = np.cov(getattr(datasets, f"load_{name}")().data, rowvar=False)

    def fit(rng):
        x = gaussian(n, np.linalg.inv(cov), rng)
        x[: n // 10] += 4 * np.sqrt(cov.diagonal()) * rng.choice([-1, 1], x[: n // 10].shape)
        return rg.TrimmedGGM(x).fit(0.1)

    assert 0.91 <= calibration(fit, np.linalg.inv(cov), repeats)[1] <= 0.98


@pytest.mark.parametrize(("n", "method"), [(70, "de-sparsified"), (300, "unpenalized inverse")])
def test_strong_correlation_with_few_rows_and_many(n, method):
    theta = autoregression(50, 0.97)

    def fit(rng):
        return rg.TrimmedGGM(gaussian(n, theta, rng)).fit(0.1)

    zeros, edges, fdr, power = calibration(fit, theta, 8)
    assert 0.93 <= zeros <= 0.98 and edges >= 0.91 and fdr <= 0.07 and power > 0.5
    notes = fit(np.random.default_rng(0)).summary().extra_txt
    assert method in notes and ("not calibrated" in notes) == (n == 70)


def spoil(kind, x, rng):
    if kind == "tails":
        return x / np.sqrt(rng.chisquare(3, (len(x), 1))), {}
    if kind == "groups":
        groups = np.arange(len(x)) // 6
        return x + gaussian(len(x), autoregression(x.shape[1], 0.5 * (x.shape[1] > 2)), rng)[
            groups
        ], {
            "cov_type": "cluster",
            "cov_kwds": {"groups": groups},
        }
    for i in range(1, len(x)):
        x[i] += 0.6 * x[i - 1]
    return x, {"cov_type": "HAC"}


@pytest.mark.parametrize("kind", ["tails", "groups", "serial"])
def test_the_matching_cov_type_keeps_the_level(kind):
    theta = autoregression(15, 0.5)

    def fit(rng, **instead):
        x, options = spoil(kind, gaussian(480, theta, rng), rng)
        return rg.TrimmedGGM(x).fit(0.1, **(instead or options))

    zeros, _, fdr, power = calibration(fit, theta, 20)
    assert zeros >= 0.93 and fdr <= 0.08 and power > 0.95
    assert calibration(lambda rng: fit(rng, cov_type="nonrobust"), theta, 8)[0] < 0.92


@pytest.mark.parametrize("cov_type", ["cluster", "HAC"])
def test_standard_errors_agree_with_statsmodels(cov_type):
    """Where a partial correlation is 0, its z is that of a regression coefficient."""
    rng = np.random.default_rng(0)
    x, _ = spoil(
        "groups" if cov_type == "cluster" else "serial", rng.standard_normal((6000, 2)), rng
    )
    keywords = {"groups": np.arange(6000) // 6} if cov_type == "cluster" else {"maxlags": 9}
    options = {"cov_type": cov_type, "cov_kwds": keywords}
    expected = sm.OLS(x[:, 0], sm.add_constant(x[:, 1])).fit(**options).tvalues[1]
    assert rg.GGM(x).fit(0.1, **options).tvalues.item() == pytest.approx(-expected, rel=0.04)


def test_groups_by_name_label_or_position():
    data = frame(120).assign(family=np.arange(120) // 3)
    data.iloc[4, 0] = np.nan
    model, results = rg.TrimmedGGM.from_formula(". - family", data), []
    for groups in ("family", data["family"][::-1], data["family"].to_numpy()):
        results.append(model.fit_path([0.1], cov_type="cluster", cov_kwds={"groups": groups})[0])
        np.testing.assert_allclose(results[-1].bse, results[0].bse)
    assert (
        results[0].reweight().cov_type == "cluster"
        and "40 independent groups" in results[0].summary().extra_txt
    )
    refused = [
        ({"cov_type": "HC3"}, "'robust', 'nonrobust'"),
        ({"cov_type": "cluster"}, "needs cov_kwds"),
        ({"cov_kwds": {"groups": "family"}}, "For groups, add cov_type"),
        ({"cov_type": "cluster", "cov_kwds": {"groups": "a"}}, "one of the network's variables"),
        ({"cov_type": "cluster", "cov_kwds": {"groups": [1, 2]}}, "2 rows"),
        ({"cov_type": "HAC", "cov_kwds": {"maxlags": 100}}, "at most 59"),
    ]
    for options, message in refused:
        with pytest.raises(ValueError, match=message):
            model.fit(0.1, **options)


@pytest.mark.parametrize(
    "tie",
    [
        lambda x: np.maximum(x, np.quantile(x, 0.7)),
        lambda x: np.where(x > 0.3, np.exp(x), 0),
        lambda x: x > np.quantile(x, 0.77),
    ],
)
@pytest.mark.parametrize("count", [1, 4])
def test_tied_columns_make_no_outliers_and_hide_none(tie, count):
    x = chain(600, 6)
    x[:, :count] = tie(x[:, :count])
    x[0, 0] = 9999
    res = rg.TrimmedGGM(x).fit(0.1, 0.85)
    assert res.outliers[0] and res.outliers.mean() < 0.025
    assert res.reweight().covariance[0, 0] > 0.6 * x[1:, 0].var()


def test_a_mean_per_subject():
    x, subjects = chain(200, 5), np.repeat(np.eye(100), 2, axis=0)
    x += 3 * subjects @ chain(100, 5, seed=1)
    res = rg.TrimmedGGM(x, subjects).fit(0.02)
    assert res.outliers.mean() < 0.03 and "degrees of freedom" in res.summary().extra_txt
    plain = rg.GGM(x, subjects).fit(0)
    residuals = sm.OLS(x[:, 0], subjects).fit()
    assert plain.covariance[0, 0] == pytest.approx(residuals.scale * 100 / 101)
    assert res.reweight().covariance[0, 0] == pytest.approx(residuals.scale, rel=0.2)


@pytest.mark.parametrize(("n", "p"), [(150, 5), (150, 60), (3000, 5), (800, 20)])
@pytest.mark.parametrize("model", [rg.TrimmedGGM, rg.CellTrimmedGGM])
def test_a_tight_cluster_is_set_aside(model, n, p):
    sim = rg.simulation.simulate("cluster", n, p, n_outliers=n // 10, rng=p)
    res = model(sim.data).fit(0.2)
    assert (
        res.outliers[sim.is_outlier].mean() >= 0.85
        and res.outliers[~sim.is_outlier].mean() <= 0.025
    )
    assert not res.weights[res.rows["reason"] == "tight cluster"].any()
    assert "tight cluster" in " ".join(res.data_checks()["advice"])


@pytest.mark.parametrize(("copies", "h"), [(12, 160), (90, 88)])
def test_a_block_of_identical_rows_is_set_aside(copies, h):
    x = chain(200, 5)
    x[:copies] = x[0]
    res = rg.TrimmedGGM(x).fit()
    assert_valid(res)
    assert list(res.rows["reason"][:copies]) == ["identical rows"] * copies
    assert res.h == res.weights.sum() == h and res.outliers[copies:].mean() < 0.03


@pytest.mark.parametrize(
    "change",
    [
        lambda x: x[np.random.default_rng(0).integers(len(x), size=len(x))],
        lambda x: np.digitize(x, [-1, 0, 1]),
        lambda x: np.digitize(x, [0.3, 1, 1.8]),
        lambda x: np.exp(2 * x),
    ],
)
def test_honest_ties_and_skew_are_no_point_masses(change):
    reasons = rg.TrimmedGGM(change(chain(800, 5))).fit(0.1).rows["reason"]
    assert not reasons.isin(["identical rows", "tight cluster"]).any()


def test_rows_cover_the_input():
    data = frame(100, outliers=3)
    data.iloc[10, 1] = np.nan
    res = rg.TrimmedGGM.from_formula(".", data, subset=data.index[:-5]).fit(0.1)
    rows = res.rows
    assert rows.index.equals(data.index) and list(data[rows["outlier"]].index[:3]) == [
        "r0",
        "r1",
        "r2",
    ]
    assert list(rows["reason"].iloc[[0, 10, 99]]) == [
        "far from the bulk",
        "missing values",
        "not in subset",
    ]
    pd.testing.assert_series_equal(rows["distance"][rows["used"]], res.distances)
    assert rg.TStarLassoGGM(frame()).fit(0.1).rows["pvalue"].isna().all()


def plant(check, data, rng):
    n = len(data)
    return {
        "total": lambda: data.assign(a=data[["b", "d", "f"]].sum(axis=1)),
        "shares": lambda: np.exp(data / 9).div(np.exp(data / 9).sum(axis=1), axis=0),
        "code": lambda: data.assign(a=data["a"].mask(rng.random(n) < 0.03, -99)),
        "code in an item": lambda: data.assign(a=rng.choice([1, 2, 3, 4, 5, 9], n)),
        "identifier": lambda: data.assign(a=5000 + rng.permutation(n)),
        "floor": lambda: data.assign(a=data["a"].clip(0)),
        "skew": lambda: data.assign(a=np.exp(data["a"])),
        "two groups": lambda: data + 4 * (rng.random((n, 1)) < 0.4),
        "cells": lambda: data + 7 * (rng.random(data.shape) < 0.02),
    }.get(
        check,
        lambda: pd.DataFrame(spoil(check, data.to_numpy().copy(), rng)[0], columns=data.columns),
    )()


@pytest.mark.parametrize(
    ("planted", "check", "advice"),
    [
        ("total", "dependence", "'a' is nearly a linear combination"),
        ("shares", "dependence", "leave one out"),
        ("code", "codes", "-99"),
        ("code in an item", "codes", "value 9"),
        ("identifier", "codes", "identifier"),
        ("floor", "ties", "TrimmedGGM(data, margins='auto')"),
        ("skew", "skew", "TrimmedGGM(data, margins='auto')"),
        ("tails", "tails", "TLassoGGM"),
        ("serial", "serial", "HAC"),
        ("groups", "groups", "groups of 6"),
        ("two groups", "groups", "two groups"),
        ("cells", "cells", "CellTrimmedGGM"),
    ],
)
def test_each_planted_problem_is_named(planted, check, advice):
    res = rg.TrimmedGGM(plant(planted, frame(600, 8), np.random.default_rng(1))).fit(0.1)
    found = res.data_checks().set_index("check").loc[check]
    assert "a" in found["variables"] and advice in found["advice"]
    assert found["advice"] in res.summary().extra_txt


def test_a_total_is_found_among_more_variables_than_rows():
    x = chain(60, 120)
    x[:, 0] = x[:, 40:44].sum(axis=1)
    found = rg.TrimmedGGM(x).fit(0.3).data_checks()
    assert set(found["variables"].item()) == {"y1", "y41", "y42", "y43", "y44"}


def test_findings_name_a_grouping_column_and_go_once_it_is_used():
    data = frame(300).assign(school=np.random.default_rng(0).integers(30, size=300))
    data.iloc[:, :5] += chain(30, 5, seed=3)[data["school"]]
    model = rg.TrimmedGGM.from_formula(". - school", data)
    assert "'school'" in model.fit(0.1).data_checks()["advice"].item()
    assert model.fit(0.1, cov_type="cluster", cov_kwds={"groups": "school"}).data_checks().empty


def test_clean_tables_get_no_findings():
    sizes = [(60, 5), (60, 120), (300, 30), (3000, 5)] * 5
    found = [
        len(rg.TrimmedGGM(chain(*size, seed=i)).fit(0.3).data_checks())
        for i, size in enumerate(sizes)
    ]
    assert np.count_nonzero(found) <= 1
