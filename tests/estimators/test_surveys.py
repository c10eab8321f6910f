"""Questionnaires as they are collected: covariates, holes by design, rare answers and labels."""

import re

import numpy as np
import pandas as pd
import pytest
from helpers import (
    autoregression,
    calibration,
    chain,
    frame,
    gaussian,
    read_spss,
    real_data,
    reference,
)

import robustggm as rg

pytestmark = pytest.mark.filterwarnings("ignore:Empty cells")
WORDS = ["Strongly disagree", "Disagree", "Neutral", "Agree", "Strongly agree"]
CUTS = [-1.2, -0.4, 0.4, 1.2]


def items(n=600, p=6, seed=0, cuts=CUTS):
    return pd.DataFrame(np.digitize(chain(n, p, seed=seed), cuts) + 1).add_prefix("item ")


def test_covariates_match_lavaan(tmp_path):
    values, expected = reference("covariates_data"), reference("covariates_fit")
    data = pd.DataFrame(values, columns=[*"abcde", "age", "sex"])
    res = rg.CopulaGGM.from_formula(". ~ age + sex", data).fit(0.1, screen=False)
    np.testing.assert_allclose(res.correlation, expected[:5], atol=0.005)
    np.testing.assert_allclose(res.coef.loc[["age", "sex"]], expected[5:], atol=0.002)
    res.save(tmp_path / "r")
    pd.testing.assert_series_equal(rg.load(tmp_path / "r").mahalanobis(data), res.distances)
    assert abs(np.corrcoef(res.resid["a"], data["age"])[0, 1]) < 0.01


def test_tests_hold_with_covariates_and_any_margins():
    truth = autoregression(5, 0.6)

    def fit(rng):
        covariates = np.column_stack([rng.standard_normal(400), rng.integers(2, size=400)])
        z = gaussian(400, truth, rng) + covariates @ [[0.5, -0.5, 0.4, 0, 0.6], [2, 1, 0, -1, 1]]
        x = np.column_stack(
            [np.exp(z[:, :2]), np.digitize(z[:, 2], CUTS), z[:, 3] > 0, z[:, 4].clip(0)]
        )
        x[rng.random(x.shape) < 0.03] = np.nan
        return rg.CopulaGGM(x, covariates, missing="keep").fit(0.1)

    non_edges, edges, false, power = calibration(fit, truth, 30)
    assert 0.92 < non_edges < 0.99 and edges > 0.9 and false < 0.08 and power > 0.95


def planted(kind):
    """Return a model of a table with one fault, the table, and the phrase of its finding."""
    rng, data, model, formula = np.random.default_rng(1), items(), rg.CopulaGGM, None
    smooth = frame(600, 6).add_prefix("item ")
    some = rng.random(data.shape) < 0.08
    if kind == "is not an answer on":
        labels = pd.CategoricalDtype([*WORDS, "Don't know"], ordered=True)
        data = data.mask(some, 6).apply(lambda c: pd.Categorical.from_codes(c - 1, dtype=labels))
    elif kind == "looks like a code":
        data = data.mask(some, 8)
    elif kind == "who chose it":
        data = items(2000).mask(rng.random((2000, 6)) < 0.1, 6)
    elif kind == "spelling":
        data = (items(cuts=np.linspace(-1.4, 1.4, 10)) - 1).astype(str)
        data = data.apply(lambda c: pd.Categorical(c, ordered=True))
    elif kind == "exclude each other":
        data = data.join(pd.get_dummies(rng.integers(4, size=600), "the region", drop_first=True))
    elif kind == "so rare":
        data["seldom"] = (np.arange(600) < 3).astype(int)
    elif kind == "asked only":
        data["item 1"] = data["item 1"].where(data["item 0"] > 3)
    elif kind == "observed cells":
        data["item 5"] = data["item 5"].where(data.index < 20)
    elif kind == "observed together":
        data = data.astype(float)
        data.iloc[:300, 1] = data.iloc[300:, 2] = np.nan
    elif kind == "linear combination":
        data, model, formula = smooth.assign(total=smooth.sum(axis=1)), rg.GGM, "."
    elif kind == "In their ranks":
        data = smooth.assign(growth=np.exp(smooth.iloc[:, 0]))
    elif kind == "identifier":
        data, model = smooth.assign(id=rng.permutation(600)), rg.GGM
    elif kind == "many ties":
        data, model = data.to_numpy(), rg.TrimmedGGM
    elif kind == "strong skew":
        data, model, formula = np.exp(smooth), rg.GGM, "."
    elif kind == "far out":
        data, model = smooth + 8 * (rng.random(smooth.shape) < 0.02), rg.GGM
    elif kind == "random walks":
        data, model, formula = smooth.cumsum(), rg.TrimmedGGM, "."
    elif kind == "Neighbouring":
        data, model = smooth.ewm(alpha=0.4).mean(), rg.GGM
    elif kind == "half-sample":
        shifts = rng.exponential(1.5, 600) * (rng.random(600) < 0.4)
        data, model = smooth + np.outer(shifts, [1, -1, 1, -1, 0, 0]), rg.TrimmedGGM
    elif kind in ("long memory", "beyond maxlags"):
        data, model = smooth.ewm(alpha=0.04 if "long" in kind else 0.2, adjust=False).mean(), rg.GGM
    elif kind == "come in groups":
        data, model = smooth + np.repeat(chain(150, 6, seed=1), 4, axis=0), rg.GGM
    elif kind == "own mean":
        site = pd.Index(rng.integers(3, size=600), name="the site")
        data = pd.DataFrame(np.digitize(chain(600, 6) + site.to_numpy()[:, None] / 2, CUTS), site)
    elif kind == "with the same":
        family = rng.permutation(600) // 4
        data = (smooth + chain(150, 6, seed=1)[family]).assign(**{"the family": family.astype(str)})
        model, formula = rg.GGM, ". - Q('the family')"
    elif kind == "times the spread":
        site = np.where(np.arange(600) % 4, "north", "south")
        data = smooth.mul(1 + (site == "south"), axis=0).assign(site=site)
        model, formula = rg.TrimmedGGM, ". ~ C(site)"
    elif kind == "far covariates":
        age = rng.normal(0, 1, 600)
        data = smooth.add(age, axis=0).assign(age=np.where(np.arange(600) < 12, 99, age))
        model, formula = rg.GGM, ". ~ age"
    if formula:
        return model.from_formula(formula, data, missing="keep"), data
    return model(data, missing="keep"), data


@pytest.mark.parametrize(
    "kind",
    [
        *("is not an answer on", "looks like a code", "who chose it", "spelling", "so rare"),
        *("exclude each other", "asked only", "observed cells", "observed together", "far out"),
        *("linear combination", "identifier", "many ties", "strong skew", "random walks"),
        *("Neighbouring", "come in groups", "own mean", "with the same", "times the spread"),
        *("far covariates", "half-sample", "long memory", "beyond maxlags", "In their ranks"),
    ],
)
def test_advice_runs_as_it_is_pasted_and_ends_the_finding(kind, tmp_path):
    model, data = planted(kind)
    in_time = {"cov_type": "HAC", "cov_kwds": {"maxlags": 2}}
    res = model.fit(0.1, **(in_time if kind in ("long memory", "beyond maxlags") else {}))
    res.save(tmp_path / "r")
    (advice,) = (text for text in res.data_checks()["advice"] if kind in text)
    assert advice in rg.load(tmp_path / "r").data_checks()["advice"].tolist()
    (code,) = re.findall("`(.*?)`", advice)
    assert code in str(res.summary())
    mended = eval(code, {"rg": rg, "np": np, "pd": pd, "data": data, "res": res})
    assert not any(kind in text for text in mended.data_checks()["advice"])


def test_clean_questionnaires_get_no_finding():
    rng, found = np.random.default_rng(0), []
    for seed in range(30):
        data = items(rng.choice([150, 500, 2000]), 10, seed, rng.normal(0, 0.3) + np.array(CUTS))
        data = data.mask(rng.random(data.shape) < rng.choice([0, 0.15]))
        found.append(len(rg.CopulaGGM(data, missing="keep").fit().data_checks()) > 0)
    assert sum(found) <= 1


@pytest.mark.parametrize("words", [WORDS, ["1 nil", "2", "3 some", "4 more", "10 all"]])
@pytest.mark.parametrize("dtype", [object, "category"])
def test_words_with_a_known_order_are_items(words, dtype):
    data = items().apply(lambda c: c.map(dict(enumerate(words, 1))).astype(dtype))
    res = rg.fit_network(data.assign(town=list("xyz") * 200))
    pd.testing.assert_frame_equal(res.precision, rg.fit_network(items()).precision)


def test_an_item_with_an_odd_answer_is_taken_or_named():
    data = items().apply(lambda c: c.map(dict(enumerate(WORDS, 1))))
    data.iloc[:50, 0] = " " + data.iloc[:50, 0].str.upper() + "."
    pd.testing.assert_frame_equal(rg.fit_network(data).precision, rg.fit_network(items()).precision)
    data.iloc[0, 1] = "it depends"
    with pytest.warns(UserWarning, match="leaves out 'item 1'"):
        rg.fit_network(data)


def test_other_words_are_told_how_to_get_an_order():
    words = ["Nie", "Selten", "Manchmal", "Oft", "Immer"]
    data = items().apply(lambda c: c.map(dict(enumerate(words, 1))))
    for call in (rg.CopulaGGM, rg.fit_network):
        with pytest.raises(ValueError, match="CategoricalDtype"):
            call(data)
    ordered = data.astype(pd.CategoricalDtype(words, ordered=True))
    pd.testing.assert_frame_equal(
        rg.fit_network(ordered).precision, rg.fit_network(items()).precision
    )


@pytest.mark.parametrize("labels", [dict(enumerate("zyxwvu", 1)), {1: "low", 6: "high"}])
def test_bfi_from_spss_and_stata(labels, tmp_path):
    pyreadstat = pytest.importorskip("pyreadstat")
    codes = real_data("bfi").iloc[:800, :10].dropna().reset_index(drop=True)
    by_column = dict.fromkeys(codes, labels)
    pyreadstat.write_sav(codes, tmp_path / "s.sav", variable_value_labels=by_column)
    codes.astype(int).to_stata(tmp_path / "s.dta", write_index=False, value_labels=by_column)
    for data in (read_spss(tmp_path / "s.sav"), pd.read_stata(tmp_path / "s.dta")):
        np.testing.assert_allclose(rg.fit_network(data).precision, rg.fit_network(codes).precision)


@pytest.mark.parametrize("above", [["How often?"], ["cm"], ["How often?", '{"ImportId": "Q"}']])
def test_rows_under_the_header_are_named(above, tmp_path):
    data = items(60)
    pd.concat([pd.DataFrame(dict.fromkeys(data, above)), data]).to_csv(tmp_path / "t", index=False)
    with pytest.raises(ValueError, match="skiprows") as refusal:
        rg.fit_network(pd.read_csv(tmp_path / "t"))
    rows = eval(re.search(r"skiprows=(\[.*\])", str(refusal.value))[1])
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "t", skiprows=rows), data)


@pytest.mark.parametrize(("n", "prevalence"), [(2000, 0.05), (400, 0.07), (300, 0.02)])
def test_unrelated_rare_answers_stay_unrelated(n, prevalence):
    tables = np.random.default_rng(0).random((4, n, 12)) < prevalence
    fits = [rg.CopulaGGM(x).fit() for x in tables]
    assert np.mean([res.n_edges + res.refine().n_edges for res in fits]) <= 2
    assert np.mean([res.edge_tests()["reject"].sum() for res in fits]) <= 0.5
    assert np.mean([res.outliers.mean() for res in fits]) < 0.01
    assert max(np.abs(res.correlation - np.eye(12)).max() for res in fits) < 0.8


def test_a_gate_that_is_always_yes_has_no_correlation_with_its_follow_up():
    data = items().assign(gate=lambda t: t["item 0"] > 3).drop(columns="item 0")
    data["item 1"] = data["item 1"].where(data["gate"])
    res = rg.CopulaGGM(data, missing="keep").fit()
    assert np.isnan(res.correlation.loc["gate", "item 1"]) and res.pvalues.isna().sum() == 1
    assert res.impute()["gate"].dtype == bool


@pytest.mark.parametrize("cuts", [CUTS, np.linspace(-1.5, 1.5, 10)])
def test_constant_answers_on_short_forms(cuts):
    data = items(600, 20, cuts=cuts)
    data.iloc[::20] = len(cuts)
    data = data.mask(np.arange(600)[:, None] // 150 == np.arange(20) % 4)
    data = data.mask((np.arange(600)[:, None] // 150 + 1) == np.arange(20) % 8)
    reasons = rg.CopulaGGM(data, missing="keep").fit(0.1).rows["reason"]
    assert (reasons.iloc[::20] == "constant answers").all()


def test_whole_number_age_is_not_censored():
    data = items().assign(age=np.random.default_rng(0).normal(30, 4, 600).round())
    assert "Treated as censored" not in str(rg.CopulaGGM(data).fit().summary())


def test_survey_weights_are_refused_by_name():
    for call in (rg.CopulaGGM, rg.TrimmedGGM, rg.fit_network):
        with pytest.raises(ValueError, match="survey weights"):
            call(items(), weights=np.ones(600))
    with pytest.raises(ValueError, match="survey weights"):
        rg.GGM(items()).fit(0.1, freq_weights=np.ones(600))
