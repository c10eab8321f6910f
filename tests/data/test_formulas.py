"""Formulas."""

import numpy as np
import pandas as pd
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
