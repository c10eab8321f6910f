"""Sampling weights are matched to the rows, checked, and kept out of the variables."""

import numpy as np
import pandas as pd
import pytest

import robustggm as rg
from robustggm.data._factors import capture
from robustggm.data._reading import Reader

READER = Reader(True, "drop")


@pytest.fixture
def data():
    random = np.random.default_rng(0)
    frame = pd.DataFrame(random.normal(size=(40, 3)), [f"r{i}" for i in range(40)], list("abc"))
    return frame.assign(w=random.uniform(1, 9, 40))


def by_formula(data, weights, text=".", subset=None):
    return READER.formula(text, data, subset, capture({}, 0), weights)


def by_constructor(data, weights):
    return READER.tables(data, None, weights)


@pytest.mark.parametrize("read", [by_formula, by_constructor])
def test_every_way_to_give_weights_reads_the_same(data, read):
    plain = data.drop(columns="w")
    ways = [
        (data, "w", "w"),
        (data, data.w[::-1], "w"),
        (data.set_index("w", append=True), "w", "w"),
        (data.to_dict("list"), "w", "w"),
        (plain, data.w[::-1], "w"),
        (plain, data.w.to_numpy(), None),
        (plain, tuple(data.w), None),
    ]
    for table, weights, name in ways:
        dataset = read(table, weights)
        assert list(dataset.columns) == ["a", "b", "c"] and dataset.weights_name == name
        np.testing.assert_array_equal(dataset.sample.sampling_weights, data.w)
    assert list(read(data, data.w / data.w.mean()).columns) == ["a", "b", "c"]
    assert read(data, None).sampling_weights is None


def test_a_column_stays_a_variable_if_it_is_named_or_is_not_the_weights(data):
    assert "w" in by_formula(data, "w", "a + b + w").columns
    assert "w" in by_formula(data, 1 / data.w).columns
    with pytest.warns(UserWarning, match="pass sampling_weights='w'"):
        by_formula(data, data.w.to_numpy())


@pytest.mark.parametrize("read", [by_formula, by_constructor])
@pytest.mark.parametrize(
    ("value", "fault"),
    [(-1, "negative"), (None, "missing"), (np.inf, "infinite"), ("x", "not a number")],
)
def test_bad_weights_are_refused_by_name(data, read, value, fault):
    data["w"] = [*data.w[:7], value, *data.w[8:]]
    with pytest.raises(ValueError, match=rf"sampling_weights \('w'\) is {fault} in row 'r7'"):
        read(data, "w")


def test_weights_that_do_not_fit_the_table_are_refused(data):
    for weights, message in [
        ("weight", "not a column"),
        (data.w[1:], "39 rows"),
        (data.w.reset_index(drop=True), "different row labels"),
        (data[["a", "w"]], "2 columns"),
        (data.w > 3, "not a number"),
        (0 * data.w, "zero in 40 of 40"),
    ]:
        with pytest.raises(ValueError, match=message):
            by_formula(data, weights)


def test_rows_of_weight_zero_are_counted_apart_from_missing_values(data):
    data.loc[["r2", "r3"], "w"] = 0
    data.loc[["r3", "r4"], "a"] = np.nan
    data.loc["r0", "w"] = np.nan  # outside the subset
    for weights in ("w", data.w[1:]):
        dataset = by_formula(data, weights, subset=data.index[1:])
        assert {why: list(rows) for why, rows in dataset.left_out().items()} == {
            "missing values": [4],
            "zero weight": [2, 3],
        }
        assert list(dataset.dropped) == ["r4"]
        np.testing.assert_array_equal(dataset.sampling_weights, data.w[dataset.index])
    table = data.drop(["r0", "r4"])
    dataset = Reader(True, "raise").tables(table[["a", "b", "w"]], table.c, "w")
    np.testing.assert_allclose(dataset.covariate_frame().c, table.c[table.w > 0])


def test_weights_follow_a_sample_and_are_saved(data, tmp_path):
    data.loc["r2", "w"] = 0
    dataset = by_constructor(data, "w")
    sample, weights = dataset.sample, dataset.sampling_weights
    np.testing.assert_array_equal(
        sample.take(np.array([5, 5, 1])).sampling_weights, weights[[5, 5, 1]]
    )
    np.testing.assert_array_equal(sample.without(sample.endog > 2).sampling_weights, weights)
    model = rg.GGM(data[list("abc")])
    model._data = dataset
    model.fit(0.1).save(tmp_path / "fit")
    loaded = rg.load(tmp_path / "fit").model._data
    np.testing.assert_array_equal(loaded.sampling_weights, weights)
    assert loaded.weights_name == "w" and list(loaded.zero_weight) == [2]
