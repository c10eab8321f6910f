"""Tables and options in awkward forms, for every model."""

import numpy as np
import pandas as pd
import pytest
from helpers import chain, every_model, frame

import robustggm as rg

pytestmark = every_model


def read_only(x):
    x = x.copy()
    x.flags.writeable = False
    return x


@pytest.mark.parametrize(
    "convert",
    [
        lambda x: x.astype(int),
        lambda x: x.astype(np.float32),
        lambda x: x.astype(str),
        lambda x: x.astype(object),
        lambda x: x.tolist(),
        lambda x: pd.DataFrame(x).astype("Int64"),
        lambda x: pd.DataFrame(x).astype("Float64"),
        lambda x: pd.DataFrame(x).astype("string"),
        np.asfortranarray,
        np.ma.masked_array,
        read_only,
    ],
)
def test_types_do_not_matter(model, convert):
    x = np.round(100 * chain(40, 4))
    expected = model(x).fit(0.1).precision
    np.testing.assert_array_equal(model(convert(x)).fit(0.1).precision, expected)


def test_callers_data_are_untouched(model):
    x, exog, lam = chain(), chain(seed=1)[:, :2].copy(), np.full((5, 5), 0.1)
    before = x.copy(), exog.copy(), lam.copy()
    model(x, exog).fit(lam).summary()
    for array, copy in zip((x, exog, lam), before):
        assert np.array_equal(array, copy) and array.flags.writeable


@pytest.mark.parametrize("dtype", [float, "Float64", object])
def test_missing_values(model, dtype):
    data = frame().astype(dtype)
    data.loc["r3", "b"] = np.nan if dtype is float else pd.NA
    data.loc["r7"] = None
    res = model(data, missing="drop").fit(0.1)
    assert res.weights.index.equals(data.index.drop(["r3", "r7"]))
    assert "Rows dropped (missing):,2," in res.summary().as_csv()
    with pytest.raises(ValueError, match="2 row.*column 'b'.*missing='drop'"):
        model(data)


def test_masked_cells_are_missing(model):
    x = np.ma.masked_array(chain())
    x[5, 2] = np.ma.masked
    assert list(model(x, missing="drop").dropped_rows) == [5]


@pytest.mark.parametrize(
    ("value", "message"),
    [(np.inf, "'c' is infinite in row 'r4'"), (None, "'c' is empty")]
    + [(text, f"'c' holds '{text}' in row 'r4'") for text in ("1,5", "12%", "n/a", "high")],
)
def test_bad_cells_are_named(model, value, message):
    data = frame().astype({"c": object})
    data.loc["r4" if value else slice(None), "c"] = value
    with pytest.raises(ValueError, match=message):
        model(data, missing="drop")
    with pytest.raises(ValueError, match=message):
        model.from_formula(".", data)


def test_dates_are_refused(model):
    data = frame().assign(day=pd.date_range("2020-01-01", periods=80))
    with pytest.raises(ValueError, match="'day' holds Timestamp.'2020-01-01"):
        model(data)


def test_suspicious_tables_warn(model):
    with pytest.warns(UserWarning, match="'Unnamed: 0' looks like a row counter"):
        model(frame().assign(**{"Unnamed: 0": range(80)}))
    with pytest.warns(UserWarning, match="graphical_lasso"):
        model(frame().corr())


@pytest.mark.parametrize(
    "names",
    [
        ["a b", "c-d", "é", "2x"],
        [3, 1, 2, 0],
        pd.MultiIndex.from_product([["u", "v"], [1, 2]]),
        pd.Index([("u", 1), "v", 2, 2.5], tupleize_cols=False),
    ],
)
def test_labels_survive(model, names):
    data = pd.DataFrame(chain(40, 4), [1, 2] * 20, names)
    for fitter in (model(data), model.from_formula(".", data)):
        res = fitter.fit(0.1)
        assert list(res.precision.columns) == list(res.centrality().index) == list(names)
        assert list(res.weights.index) == [1, 2] * 20
        assert set(res.edges()["var1"]) <= set(names)
        assert str(list(names)[1]) in str(res.summary())
        np.testing.assert_allclose(res.mahalanobis(data), res.distances)
        if hasattr(res, "params"):
            assert res.params.index[0] == tuple(names)[:2]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (frame().set_axis(list("abcda"), axis=1), "repeats the column name 'a'"),
        (frame()[["a"]], "at least 2"),
        (frame()[:0], "0 row"),
        (frame()[:3], "at least 4"),
        (np.ones((4, 4, 4)), "3 dimensions"),
        (chain() * 1j, "not a real number"),
    ],
)
def test_bad_shapes_are_refused(model, data, message):
    with pytest.raises(ValueError, match=message):
        model(data)


def test_bad_options_list_what_is_accepted(model):
    with pytest.raises(ValueError, match="'raise', 'drop'"):
        model(chain(), missing="dorp")
    fitter = model(chain())
    cases = [
        ({"lam": -0.1}, ">= 0"),
        ({"lam": np.nan}, ">= 0"),
        ({"lam": "CV"}, "'cv', 'ebic', 'stars'"),
        ({"lam": np.ones((4, 4))}, "5 by 5"),
        ({"lam": np.triu(np.ones((5, 5)))}, "not symmetric"),
        ({"start": "robst"}, "'robust', 'identity'"),
        ({"tol": 0}, "> 0"),
        ({"maxiter": 0}, ">= 1"),
        ({"n_jobs": 0}, "positive integer"),
        ({"rng": "seed"}, "Generator"),
    ]
    if model is rg.TrimmedGGM:
        cases += [({"h": h}, "from 41 to 80") for h in (1, 40, 0.5, 0.505, 81, 80.0, True, "all")]
        cases += [({"method": "partal"}, "'alternating', 'partial'"), ({"radius": 0}, "> 0")]
    for options, message in cases:
        with pytest.raises(ValueError, match=message):
            fitter.fit(**{"lam": 0.1, **options})
    with pytest.raises(TypeError, match="'maxitre'.*maxiter"):
        fitter.fit_path(maxitre=3)


def test_negative_numbers_keep_their_sign(model):
    data = frame().round(3)
    typeset = data.astype(str).replace("-", "\N{MINUS SIGN}", regex=True)
    np.testing.assert_array_equal(model(typeset).endog, data)
    for written in (r"(\1)", r"\1-"):
        with pytest.raises(ValueError, match="plain minus sign in front"):
            model(data.astype(str).replace("-(.*)", written, regex=True))
