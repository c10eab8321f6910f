"""Columns of text among the variables: two labels, more labels, and censored values."""

import numpy as np
import pandas as pd
import pytest

import robustggm as rg
from robustggm.data._reading import new_rows


@pytest.fixture
def data():
    random = np.random.default_rng(0)
    return pd.DataFrame(random.normal(size=(80, 3)), columns=list("abc"))


@pytest.mark.parametrize("dtype", [object, "string", "category", "in order of appearance"])
@pytest.mark.parametrize(
    "labels",
    [
        ("F", "m"),
        ("No", "Yes"),
        ("low", "high"),
        ("control", "case"),
        ("<65", "65+"),
        ("9 mg", "10 mg"),
    ],
)
def test_two_labels_are_coded_alike_in_any_order_of_the_rows(data, labels, dtype):
    data["x"] = np.where(data.a > 0, labels[1], labels[0])
    for rows in (data.sort_values("a"), data.sort_values("a", ascending=False)):
        own = pd.CategoricalDtype(rows.x.unique()) if dtype == "in order of appearance" else dtype
        rows = rows.astype({"x": own})
        for model in (rg.CopulaGGM(rows), rg.CopulaGGM.from_formula("a + b + c + x", rows)):
            np.testing.assert_array_equal(model.endog[:, 3], rows.a > 0)
            assert tuple(model._data.coding["x"]) == labels
            sample, _ = new_rows(model._data, data[data.a > 0], None, None)
            assert (sample.endog[:, 3] == 1).all()


def test_the_dot_passes_over_two_labels_unless_they_are_named(data):
    data["sex"] = np.where(data.a > 0, "M", "F")
    data.loc[0, "sex"] = " "
    assert rg.CopulaGGM.from_formula(".", data).endog_names == ["a", "b", "c"]
    model = rg.CopulaGGM.from_formula(". + sex", data)
    assert model.endog_names == ["a", "b", "c", "sex"] and list(model.dropped_rows) == [0]
    with pytest.raises(ValueError, match="'X', which is not among its categories"):
        new_rows(model._data, data.assign(sex="X"), None, None)
    with pytest.raises(ValueError, match='binary variable, pass margins="auto"'):
        rg.TrimmedGGM.from_formula(". + sex", data)


@pytest.mark.parametrize("model", [rg.CopulaGGM, rg.TrimmedGGM])
def test_more_labels_are_advised_to_the_right_side(data, model):
    data["home state"] = np.resize(["ND", "SD", "MN"], 80)
    with pytest.raises(ValueError, match="right of '~'.*covariate_edges") as refusal:
        model(data)
    formula = str(refusal.value).split('"')[1]
    assert len(model.from_formula(formula, data).exog_names) == 3
    assert model.from_formula(".", data).endog_names == ["a", "b", "c"]


@pytest.mark.parametrize("dtype", [object, "category"])
@pytest.mark.parametrize("share", [0.1, 0.9])
@pytest.mark.parametrize(
    ("mark", "side"),
    [
        ("<LOD", -1),
        ("< 0.5", -1),
        ("ND", -1),
        ("n.d.", -1),
        ("BDL", -1),
        ("Not detected", -1),
        (">100", 1),
        ("Undetermined", 1),
    ],
)
@pytest.mark.filterwarnings("error::UserWarning", "ignore:Downcasting")
def test_the_advice_keeps_censored_values_beyond_the_others(data, mark, side, share, dtype):
    censored = (side * data.a).rank(pct=True) > 1 - share
    for name in ("lead", "zinc"):
        data[name] = np.exp(data.a).astype(str).astype(object).mask(censored, mark).astype(dtype)
    for call in (rg.fit_network, rg.TrimmedGGM):
        with pytest.raises((ValueError, UserWarning), match='margins="auto"') as advice:
            call(data)
        assert "NaN" not in str(advice.value) and "na_values" not in str(advice.value)
    space = {"data": data}
    exec(str(advice.value).splitlines()[-1], space)
    values = side * rg.CopulaGGM.from_formula(".", space["data"]).endog[:, 4]
    assert len(set(values[censored])) == 1 and values[censored].min() > values[~censored].max()


def test_two_labels_may_be_spelled_in_several_ways(data):
    data["sex"] = np.where(data.a > 0, "Male", "Female")
    data.loc[:3, "sex"] = " " + data.sex[:4].str.upper() + "."
    model = rg.CopulaGGM(data)
    np.testing.assert_array_equal(model.endog[:, 3], data.a > 0)
    assert list(model._data.coding["sex"]) == ["Female", "Male"]
