"""Tables as pandas reads them from SPSS and Stata must give the network of their codes."""

import numpy as np
import pandas as pd
import pytest
from helpers import read_spss

import robustggm as rg

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
FALLING = dict(
    enumerate(["Strongly agree", "Agree", "Neutral", "Disagree", "Strongly disagree"], 1)
)
RISING = {6 - code: label for code, label in FALLING.items()}
REGIONS = dict(enumerate(["North", "South", "East", "West", "Central"], 1))


@pytest.fixture
def codes():
    return pd.DataFrame(
        np.random.default_rng(0).integers(1, 6, (80, 4)) * 1.0, columns=list("abcd")
    )


@pytest.fixture
def spss(codes, tmp_path):
    pyreadstat = pytest.importorskip("pyreadstat")

    def read(labels, convert=True, **options):
        pyreadstat.write_sav(codes, tmp_path / "s.sav", variable_value_labels=labels, **options)
        return read_spss(tmp_path / "s.sav", convert_categoricals=convert)

    return read


@pytest.fixture
def stata(codes, tmp_path):
    def read(labels):
        codes.astype(int).to_stata(tmp_path / "s.dta", write_index=False, value_labels=labels)
        return pd.read_stata(tmp_path / "s.dta")

    return read


def model_of(data, formula="."):
    return rg.CopulaGGM.from_formula(formula, data, missing="keep")


def assert_ordered_as(data, codes):
    np.testing.assert_array_equal(pd.DataFrame(model_of(data).endog).rank(), codes.rank())


@pytest.mark.parametrize("labels", [FALLING, dict(enumerate("zyxwv", 1))])
def test_renamed_items_keep_their_codes(spss, codes, labels):
    data = spss(dict.fromkeys(codes, labels) | {"b": RISING})
    assert_ordered_as(data.rename(columns={"a": "worry"}), codes)
    assert_ordered_as(data.rename(columns={"b": "calm"}), codes)
    assert_ordered_as(spss(dict.fromkeys(codes, labels)).add_prefix("item_"), codes)


def test_a_relabelled_item_keeps_its_direction(spss, codes):
    data = spss(dict.fromkeys(codes, FALLING))
    data["a"] = data["a"].cat.rename_categories({"Neutral": "Undecided"})
    data["b"] = data["b"].cat.rename_categories(str.upper)
    assert_ordered_as(data, codes)


def test_renamed_items_that_fit_two_codings_are_named(spss):
    data = spss({"a": FALLING, "b": RISING, "c": RISING})
    with pytest.warns(UserWarning, match="column 'A', 'B' in more than one order"):
        model_of(data.rename(columns={"a": "A", "b": "B"}))


def test_no_opinion_is_a_midpoint_unless_its_code_says_otherwise(spss, codes):
    middle = RISING | {3: "No opinion"}
    last = dict(enumerate(["Strongly disagree", "Disagree", "Agree", "Strongly agree"], 1))
    assert_ordered_as(spss({"a": middle, "b": last | {5: "No opinion"}}), codes)
    numbered = {code: f"{code} {label}" for code, label in (FALLING | {3: "Don't know"}).items()}
    assert_ordered_as(codes.assign(a=codes.a.map(middle), b=codes.b.map(numbered)), codes)


@pytest.mark.parametrize("name", ["a", "renamed"])
def test_an_item_with_few_labels_is_a_variable(spss, codes, name):
    assert_ordered_as(spss({"a": {1: "calm", 5: "tense"}}).rename(columns={"a": name}), codes)
    codes.loc[:4, "a"] = 9
    assert_ordered_as(spss({"a": {9: "No answer"}}).rename(columns={"a": name}), codes)
    data = spss({"a": {9: "No answer"}}, missing_ranges={"a": [9]}).rename(columns={"a": name})
    assert_ordered_as(data, codes.mask(codes == 9))
    assert name in rg.GGM.from_formula(".", data).endog_names
    assert "b" not in model_of(data.astype({"b": "category"})).endog_names


def test_a_measurement_with_a_label_is_told_how_to_become_numbers(spss, codes):
    codes["a"] = np.r_[999, 18:97]
    data = spss({"a": {999: "Refused"}})
    with pytest.warns(UserWarning, match="leaves out 'a'"):
        model_of(data)
    with pytest.raises(ValueError, match="by a missing value") as refusal:
        model_of(data, ". + a")
    exec(str(refusal.value).partition(": ")[2], {"data": data})
    assert_ordered_as(data, codes.mask(codes == 999))


def test_codes_that_share_a_label_are_not_merged_in_silence(spss, codes):
    labels = dict(enumerate(["low", "-", "mid", "-", "high"], 1))
    with pytest.raises(ValueError, match="'-' stands for the code 2.0, 4.0"):
        model_of(spss(dict.fromkeys(codes, labels)))
    with pytest.warns(UserWarning, match="neighbouring codes"):
        model_of(spss(dict.fromkeys(codes, labels | {2: "low"})))
    assert_ordered_as(spss(dict.fromkeys(codes, labels), convert=False), codes)


def test_labels_are_heeded_when_the_codes_are_read(spss):
    regions = spss({"a": REGIONS}, convert=False)
    with pytest.warns(UserWarning, match="'a' is fitted as if its labels had an order"):
        model_of(regions)
    with pytest.warns(UserWarning, match="5 for 'Refused'"):
        model_of(spss({"a": {5: "Refused"}}, convert=False))
    model_of(spss({"a": {3: "No opinion"}}, convert=False))


def test_nominal_labels_are_no_ordinal_variable(spss, stata):
    assert model_of(spss({"a": REGIONS, "b": REGIONS})).endog_names == ["c", "d"]
    data = stata({"a": REGIONS, "b": RISING})
    with pytest.warns(UserWarning, match="leaves out 'a'.*read_stata"):
        assert model_of(data).endog_names == ["b", "c", "d"]
    with pytest.warns(UserWarning, match="'North' < 'South'"):
        rg.CopulaGGM(data)
    assert "a" in model_of(data, ". + a").endog_names
    assert len(model_of(data, ". ~ C(a)").exog_names) == 5
    with pytest.warns(UserWarning, match="'Bus' < 'Car'"):
        model_of(stata({"a": dict(enumerate(["Bus", "Car", "Train", "Bike", "Foot"], 1))}))


@pytest.mark.parametrize(
    "labels",
    [
        ["none", "primary", "high school", "college", "PhD"],
        ["<20", "20-29", "30-39", "40-49", "50+"],
        ["I", "II", "IIIa", "IIIb", "IV"],
        ["Fair", "Good", "Very Good", "Premium", "Ideal"],
    ],
)
def test_labels_that_show_their_order_get_no_warning(stata, codes, labels):
    assert_ordered_as(stata({"a": dict(enumerate(labels, 1))}), codes)


def test_metadata_are_neither_copied_nor_changed(codes):
    class Metadata:
        def __deepcopy__(self, memo):
            raise AssertionError("copied")

    codes.attrs = {"notes": Metadata()}
    model_of(codes, "a + b + c ~ d")
    assert list(codes.attrs) == ["notes"]


def test_polars_integers_of_128_bits(codes):
    polars = pytest.importorskip("polars", "1.19")
    data = polars.DataFrame(codes.to_dict("list")).cast(polars.Int128)
    data = data.with_columns(
        id=polars.Series([2**100 + i // 2 for i in range(80)], dtype=polars.Int128)
    )
    model = rg.GGM.from_formula(". ~ C(id)", data)
    np.testing.assert_array_equal(model.endog, codes)
    assert len(model.exog_names) == 40
