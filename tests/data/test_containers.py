"""One table in any container gives one fit, and whatever has names is matched by them."""

from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from helpers import chain, frame
from hypothesis import given, settings
from hypothesis import strategies as st

import robustggm as rg

CONTAINERS = {
    "pandas": lambda t: t,
    "nullable": lambda t: t.convert_dtypes(),
    "arrow backend": lambda t: t.convert_dtypes(dtype_backend="pyarrow"),
    "objects": lambda t: t.astype(object),
    "dict of lists": lambda t: t.to_dict("list"),
    "dict of series": lambda t: dict(t.items()),
    "structured": lambda t: t.to_records(index=False),
    "masked": lambda t: np.ma.masked_array(np.asarray(t.to_records(index=False))),
    "polars": lambda t: pl.DataFrame(t.to_dict("list")),
    "arrow": lambda t: pa.table(t.to_dict("list")),
}
containers = st.sampled_from(list(CONTAINERS))


@settings(max_examples=40, deadline=None, derandomize=True, database=None)
@given(containers, containers, st.permutations(range(5)), st.integers(0, 99), st.booleans())
def test_one_table_one_fit(tmp_path_factory, first, second, order, seed, by_formula):
    table = frame(40, 3, seed=seed).reset_index(drop=True)
    table = table.assign(age=np.arange(40) * 7 % 23, site=list("xy") * 20)

    def fit(convert, data):
        if by_formula:
            return rg.TrimmedGGM.from_formula(". ~ age + site", convert(data)).fit(0.1, tol=1e-9)
        endog = convert(data.drop(columns=["age", "site"]))
        return rg.TrimmedGGM(endog, convert(data[["age"]])).fit(0.1, tol=1e-9)

    expected, path = fit(CONTAINERS["pandas"], table), tmp_path_factory.mktemp("fit") / "r"
    fit(CONTAINERS[first], table.iloc[:, order]).save(path)
    res, convert = rg.load(path), CONTAINERS[second]
    names = res.model.endog_names
    np.testing.assert_allclose(res.precision, expected.precision.loc[names, names], atol=1e-6)
    exog = None if by_formula else convert(table[["age"]])
    np.testing.assert_allclose(res.mahalanobis(convert(table), exog), expected.distances, rtol=1e-5)


def test_decimals_and_masked_fields():
    table = frame(20, 2).round(2)
    decimals = pd.array([Decimal(str(v)) for v in table["a"]], pd.ArrowDtype(pa.decimal128(5, 2)))
    np.testing.assert_allclose(rg.GGM.from_formula(".", table.assign(a=decimals)).endog, table)
    masked = CONTAINERS["masked"](table)
    masked["b"][3] = np.ma.masked
    assert list(rg.GGM(masked, missing="drop").dropped_rows) == [3]


def test_rows_are_matched_by_label():
    data, age = frame(), frame(seed=1)["a"].rename("age")
    for exog in (age.sort_values(), {"age": age.sort_values()}):
        np.testing.assert_allclose(rg.GGM(data, exog).exog[:, 1], age)
    with pytest.raises(ValueError, match="different row labels"):
        rg.GGM(data, age.reset_index(drop=True))
    with pytest.raises(ValueError, match="'g' of exog is categorical"):
        rg.GGM(data, {"g": pd.Categorical(np.arange(80) % 4)})


def test_one_new_row_in_any_form():
    data, exog = frame(), frame(seed=1, p=2).set_axis(["u", "v"], axis=1)
    res = rg.GGM(data, exog).fit(0.1)
    row, own = data.iloc[3], exog.iloc[3]
    for new in [(row[::-1], own[::-1]), (dict(row), dict(own)), (row.to_numpy(), own.to_numpy())]:
        np.testing.assert_allclose(res.mahalanobis(*new), res.distances["r3"])
    with pytest.raises(ValueError, match="missing values, in column 'b'"):
        res.mahalanobis(dict(row, b=np.nan), own)


def test_matrices_are_matched_by_label():
    data, lam = frame(p=3).set_axis([3, 1, 2], axis=1), pd.DataFrame(0.01, range(1, 4), range(1, 4))
    lam.loc[1, 3] = lam.loc[3, 1] = np.inf
    assert rg.GGM(data).fit(lam).precision.loc[1, 3] == 0
    named = pl.DataFrame(
        {"b": [0, np.inf, 0.01], "c": [np.inf, 0, 0.01], "a": [0.01, 0.01, 0]}, strict=False
    )
    assert rg.GGM(frame(p=3)).fit(named).precision.loc["b", "c"] == 0


@pytest.mark.parametrize(
    "form",
    [
        lambda m: m,
        lambda m: m.astype(int),
        lambda m: m.astype(float).to_numpy(),
        lambda m: m.sort_values(),
        lambda m: list(m.index[m]),
        lambda m: m.index[m],
        lambda m: pl.Series(m.to_numpy()),
    ],
)
def test_forms_of_subset(form):
    data = frame().reset_index(drop=True)
    model = rg.GGM.from_formula(".", data, subset=form(data["a"] > 0))
    np.testing.assert_array_equal(model.endog, data[data["a"] > 0])


def test_unclear_subsets_are_refused():
    data = pd.DataFrame(chain(), np.arange(80) % 40, list("abcde"))
    for subset in (5, [True] * 7, ["nobody"], data.index[data["a"] > 0]):
        with pytest.raises(ValueError, match="subset"):
            rg.GGM.from_formula(".", data, subset=subset)


def test_a_sorted_measurement_is_no_counter():
    assert rg.GGM(frame(30).assign(weight=np.cumsum(np.arange(30) % 5 + 1))).nobs == 30


@pytest.mark.parametrize("library", ["polars", "pyarrow"])
def test_zones_long_identifiers_and_nested_columns_survive(library):
    pl = pytest.importorskip("polars")
    pytest.importorskip("pyarrow")
    times = pd.date_range("2020", periods=80, freq="h", tz="Asia/Tokyo")
    table = pl.from_pandas(frame().assign(t=times)).with_columns(
        id=pl.Series([None] + [10**17 + i // 20 for i in range(1, 80)]), both=pl.struct("a", "b")
    )
    table = table.to_arrow() if library == "pyarrow" else table
    model = rg.GGM.from_formula("a + b ~ C(id) + I(t.dt.hour)", table)
    assert model.exog.shape == (79, 5) and (model.exog[:, -1] == times.hour[1:]).all()


def test_a_row_of_totals_is_noticed_beside_missing_values():
    data = frame().abs()
    data.iloc[3, 1] = np.nan
    data.loc["Total"] = data.sum()
    data.iloc[-1, 0] = np.nan
    with pytest.warns(UserWarning, match="row of totals"):
        rg.GGM(data, missing="keep")
