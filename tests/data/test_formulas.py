"""Formulas."""

import copy

import numpy as np
import pandas as pd
import patsy
import pytest
from helpers import assert_same_fit, chain, every_model, frame

import robustggm as rg

from_formula = rg.TrimmedGGM.from_formula


@pytest.fixture
def data():
    rng = np.random.default_rng(3)
    table = frame(120, 3, outliers=6).assign(age=rng.uniform(20, 70, 120), site=list("xyz") * 40)
    return table.assign(c=np.exp(table["c"]), a=table["a"] + 0.05 * table["age"])


@every_model
def test_formula_equals_the_arrays(model, data):
    res = model.from_formula("a + b + np.log(c) ~ age + C(site)", data).fit(0.1)
    endog = np.column_stack([data["a"], data["b"], np.log(data["c"])])
    exog = np.column_stack([data["site"] == "y", data["site"] == "z", data["age"]])
    assert_same_fit(res, model(endog, exog).fit(0.1), 1e-9)
    assert list(res.precision) == ["a", "b", "np.log(c)"]
    assert list(res.coef.index) == ["Intercept", "C(site)[T.y]", "C(site)[T.z]", "age"]


def test_dot_takes_the_other_numeric_columns_and_says_what_it_skips(data):
    assert from_formula(". ~ age", data).endog_names == ["a", "b", "c"]
    model = from_formula(". - c", data)
    assert model.endog_names == ["a", "b", "age"]
    assert "passed over 'site'" in str(model.fit(0.1).summary())


def test_odd_names_keep_their_labels(data):
    odd = data.rename(columns={"a": "a b", "b": "b-c", "c": "C", "age": "2 âge"})
    model = from_formula('Q("a b") + `b-c` + np.log(C) ~ Q("2 âge") + C(site)', odd)
    assert model.endog_names == ["a b", "b-c", "np.log(C)"] and model.exog_names[-1] == "2 âge"


def test_new_rows_pass_through_the_transforms_learnt_in_fitting(data):
    def half(x):
        return x / 2

    res = from_formula("half(a) + standardize(b) + c ~ center(age) + site", data).fit(0.1)
    pd.testing.assert_series_equal(res.mahalanobis(data[10:12]), res.distances[10:12])
    with pytest.raises(ValueError, match="site"):
        res.mahalanobis(data[:3].assign(site="unseen"))


def test_missing_values_drop_only_their_rows(data):
    data = data.astype({"age": "Float64", "site": "string"}).assign(unused=np.nan)
    data.loc["r20", "age"] = data.loc["r30", "site"] = pd.NA
    model = from_formula("a + b ~ center(age) + site", data)
    assert list(model.dropped_rows) == ["r20", "r30"] and model.nobs == 118


def test_subset_and_no_intercept(data):
    model = from_formula("a + b ~ 0", data, subset=data["site"] != "x")
    assert model.nobs == 80 and model.fit(0.1).coef.shape == (0, 2)


def test_two_thousand_variables():
    wide = pd.DataFrame(chain(20, 2000)).add_prefix("v")
    assert from_formula(" + ".join(wide), wide).endog_names == list(wide)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("a + bb", "'bb'.*Did you mean 'b'"),
        ("a", "at least 2"),
        ("a + site", "'site' holds 'x'"),
        ("a + C(site)", "cannot be a variable"),
        ("a * b + c", "cannot be a variable"),
        ("np.log(b) + c", "np.log.*is nan in row"),
        ("a + b ~ age ~ site", "not accepted"),
        ("a + b ~ nope(age)", "nope"),
    ],
)
def test_bad_formulas_are_explained(data, formula, message):
    with pytest.raises(ValueError, match=message):
        from_formula(formula, data)


@pytest.mark.parametrize(
    ("formula", "names"),
    [
        (". - (a + b)", ["c", "age"]),
        ("(a + b) + (c)", list("abc")),
        ("a + b + c - (b - a)", ["a", "c"]),
    ],
)
def test_brackets_group_terms(data, formula, names):
    assert from_formula(formula, data).endog_names == names


@pytest.mark.parametrize(
    ("term", "column"),
    [
        ("I(g >= 'mid')", pd.Categorical(["lo", "mid", "hi"] * 40, ["lo", "mid", "hi"], True)),
        ("C(g)", pd.period_range("2020-01", periods=3, freq="M").repeat(40)),
        ("C(g)", pd.date_range("2020-01-01", periods=3, tz="Asia/Tokyo").repeat(40)),
        ("g", ["1st", "2nd", "3rd"] * 40),
        ("C(g, Sum)", [3, 1, 2] * 40),
        ("bs(g, df=4) + site", np.arange(120.0) % 17),
        ("site * g", [True, False] * 60),
    ],
)
def test_covariates_are_coded_as_patsy_codes_them(data, term, column):
    data = data.assign(g=column)
    plain = data.astype({"g": object}) if term == "C(g)" else data
    expected = patsy.dmatrix(
        term, {name: plain[name].to_numpy() if term == "C(g)" else plain[name] for name in plain}
    )
    res = from_formula(f"a + b ~ {term}", data.assign(Sum=1.0)).fit(0.1)
    np.testing.assert_allclose(res.model.exog, expected, atol=1e-12)
    pd.testing.assert_series_equal(res.mahalanobis(data[-2:]), res.distances[-2:])


@pytest.mark.parametrize(
    ("term", "column", "message"),
    [
        ("g", [f"{20 + i % 50} years" for i in range(120)], "looks like a measurement"),
        ("g", [f"{1 + i % 28}/03/2020" for i in range(120)], "holds dates"),
        ("g.map({'x': 'one', 'y': 'two'})", list("xyz") * 40, "is missing in row 'r2'"),
        ("C(g)", range(120), "120 levels in 120 rows"),
        ("C(g):C(g // 2):C(g // 3)", np.arange(120) % 60, "limit of 10,000 columns"),
        ("Q(g)", range(120), "needs quotes"),
    ],
)
def test_covariates_that_would_be_misread_are_refused(data, term, column, message):
    with pytest.raises(ValueError, match=message):
        from_formula(f"a + b ~ {term}", data.assign(g=column))


def test_blank_categories_are_missing(data):
    model = from_formula("a + b ~ g", data.assign(g=pd.Categorical(["x", " ", "y"] * 40)))
    assert model.nobs == 80 and len(model.exog_names) == 2


def test_dot_passes_over_labels_and_warns_of_measurements(data):
    labels = {"day": "13.01.2020", "place": "2nd", "band": "18-24", "code": "7f3a", "time": "09:30"}
    labels |= {"version": "1.2.10", "phone": "555 0100"}
    assert from_formula(".", data.assign(**labels)).endog_names == ["a", "b", "c", "age"]
    with pytest.warns(UserWarning, match="leaves out 'glucose'"):
        from_formula(".", data.assign(glucose="5.2 mmol/L"))
    assert len(from_formula(". - glucose", data.assign(glucose="5.2 mmol/L")).endog_names) == 4


def test_spaces_around_a_name_and_a_misspelt_level(data):
    data.iloc[0, -1] = "North"
    data["site"] = data["site"].replace("x", "north")
    with pytest.warns(UserWarning, match="look like one: 'North', 'north'"):
        assert from_formula("a + b ~ site", data.add_prefix(" ")).endog_names == [" a", " b"]


def test_a_name_that_python_normalizes(data):
    assert from_formula("a + np.log(µg)", data.assign(**{"µg": data["c"]})).nobs == 120


def test_new_rows_take_the_fitted_types_and_scale(data):
    data = data.assign(old=(data["age"] > 45).astype(int))
    res = from_formula("a + b ~ old", data).fit(0.1)
    np.testing.assert_allclose(res.mahalanobis(data.astype({"old": bool})), res.distances)
    with pytest.warns(UserWarning, match="depends on the other rows"):
        from_formula("a + I(b - b.mean())", data).fit(0.1).mahalanobis(data[:5])


def test_a_deep_copy_keeps_the_functions(data):
    res = from_formula("f(a) + b", data, eval_env={"f": np.tanh}).fit(0.1)
    assert copy.deepcopy(res).score(data) == res.score(data)
