"""What predictions need of the data: incomplete new rows, and the terms of the mean."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import robustggm as rg
from robustggm.data._reading import new_rows


@pytest.fixture
def data():
    random = np.random.default_rng(0)
    frame = pd.DataFrame(random.lognormal(size=(60, 3)), [f"r{i}" for i in range(60)], list("abc"))
    return frame.assign(
        age=random.integers(20, 70, 60),
        site=random.choice(["x", "y", "z]:w"], 60),
        smokes=random.random(60) < 0.5,
    )


def partial(model, new, exog=None):
    return new_rows(model._data, new, exog, None, partial=True)


@pytest.mark.parametrize("missing", ["raise", "drop", "keep"])
def test_absent_variables_are_missing_cells(data, missing):
    new = data.drop(columns="c").iloc[:3].assign(a=[1.0, np.nan, np.nan], b=[2.0, 3.0, np.nan])
    expected = [[1, 2, np.nan], [np.nan, 3, np.nan], [np.nan] * 3]
    models = {
        rg.GGM.from_formula("a + b + np.log(c) ~ age", data, missing=missing): None,
        rg.GGM(data[list("abc")], data.age, missing=missing): new.age,
    }
    for model, exog in models.items():
        sample, index = partial(model, new, exog)
        np.testing.assert_array_equal(sample.endog, expected)
        np.testing.assert_array_equal(sample.design, model._data.design[:3])
        assert sample.has_missing and index.equals(new.index)
        assert np.isnan(partial(model, new[["age"]], exog)[0].endog).all()
    sample, index = partial(rg.GGM(data[list("abc")].to_numpy()), np.array(expected))
    assert index is None and sample.nobs == 3


def test_a_row_without_its_covariates_is_refused(data):
    model = rg.GGM.from_formula("a + b ~ age + site", data)
    with pytest.raises(ValueError, match="lack the covariate 'site'"):
        partial(model, data[["a", "age"]])
    new = data.assign(age=data.age.mask(data.index == "r4"))
    for own, exog in [(model, None), (rg.GGM(data[["a", "b"]], data.age), new.age)]:
        with pytest.raises(ValueError, match="row 'r4' has no value for the covariate 'age'"):
            partial(own, new, exog)


def test_a_misnamed_column_is_not_taken_as_absent_in_silence(data):
    model = rg.GGM(data[list("abc")])
    with pytest.warns(UserWarning, match="'B' where the model has 'b'"):
        partial(model, {"a": 1.0, "B": 2.0})
    with pytest.warns(UserWarning, match="none of the new rows' columns"):
        partial(model, pd.DataFrame(np.ones((2, 3))))


@pytest.mark.parametrize(
    ("right", "widths"),
    [
        ("1", {}),
        ("bs(age, df=4) + C(site)", {"C(site)": 2, "bs(age, df=4)": 4}),
        ("site * smokes + age", {"site": 2, "smokes": 1, "site:smokes": 2, "age": 1}),
        ("site:smokes", {"site:smokes": 5}),
        ("0 + site + site:age", {"site": 3, "site:age": 3}),
    ],
)
def test_terms_are_known_after_loading_and_from_the_names_alone(data, right, widths, tmp_path):
    rg.GGM.from_formula(f"a + b + c ~ {right}", data).fit(0.1).save(tmp_path / "fit")
    loaded = rg.load(tmp_path / "fit").model._data
    older = replace(loaded, formula=replace(loaded.formula, design_terms=None))
    for dataset in (loaded, older):
        assert {label: len(own) for label, own in dataset.terms.items()} == widths
        covered = [j for own in dataset.terms.values() for j in own]
        assert covered == [j for j, name in enumerate(dataset.covariates) if name != "Intercept"]
    assert loaded.formula.is_restored


def test_the_covariates_come_back_as_they_were_given(data, tmp_path):
    data.loc["r3", "a"] = np.nan
    exog = data[["age", "smokes", "c"]].assign(const=1.0)
    models = {
        rg.GGM.from_formula("a + np.log(b) ~ np.log(age) + site + smokes", data): data.iloc[:, 3:],
        rg.GGM(data[["a", "b"]], exog, missing="drop"): exog,
    }
    for model, expected in models.items():
        model.fit(0.1).save(tmp_path / "fit")
        for dataset in (model._data, rg.load(tmp_path / "fit").model._data):
            pd.testing.assert_frame_equal(dataset.covariate_frame(), expected.drop("r3"))
    assert list(model._data.terms) == ["age", "smokes", "c"]
