"""The summary and the methods paragraph say what was done, and no more."""

import re

import numpy as np
import pandas as pd
import pytest
from helpers import chain, frame

import robustggm as rg
from robustggm.results._analysis import analysis_of
from robustggm.screening._screen import Screen


@pytest.mark.parametrize(("alpha", "level"), [(0.05, "95"), (0.025, "97.5"), (1e-5, "99.999")])
def test_the_paragraph_gives_the_level_of_its_intervals(alpha, level, fitted):
    assert f" {level}% intervals" in fitted.describe_method(alpha)


def test_the_paragraph_says_who_chose_the_penalty_and_h():
    model = rg.TrimmedGGM(frame(100, 4))
    given = model.fit(0.1, h=[0.7, 0.9]).describe_method()
    assert "(lambda = 0.100), which we fixed" in given and "a number chosen by cross-v" in given
    chosen = model.fit("ebic").describe_method()
    assert "), chosen by the extended BIC" in chosen and "cross-validation" not in chosen


def test_the_paragraph_names_covariates_in_words():
    rng = np.random.default_rng(0)
    data = frame(200, 3).assign(age=rng.uniform(20, 80, 200), dose=rng.uniform(1, 9, 200))
    data["the site"] = rng.choice(list("xyz"), 200)
    right = "C(Q('the site'), Sum) * center(age) + I(age ** 2) + cr(np.log(dose), df=3)"
    text = rg.GGM.from_formula(f"a + b + c ~ {right}", data).fit(0.1).describe_method()
    sentence = text.split("adjusted for ")[1].split(". ")[0]
    for phrase in (
        "the site, ",
        "the interaction of the site and age",
        "the square of age",
        "a spline of the logarithm of dose",
    ):
        assert phrase in sentence
    assert not set(sentence) & set("[]():")


def test_the_paragraph_says_that_trimmed_rows_were_taken_back():
    res = rg.TrimmedGGM(chain(200, 5, outliers=10)).fit(0.1)
    for fit in (res, res.refine()):
        text = fit.describe_method()
        assert "kept the 160 rows" in text and "taken back" in text
        assert f"used {200 - res.outliers.sum()} rows" in text


def test_an_empty_graph_lists_its_strongest_pairs():
    res = rg.GGM(pd.DataFrame(np.random.default_rng(0).normal(size=(30, 12))).add_prefix("x")).fit(
        5
    )
    tests = res.edge_tests()
    strongest = tests.loc[tests["partial_corr"].abs().idxmax()]
    table = res.summary().tables[1]
    assert not tests["reject"].any() and "strongest pairs" in table.title
    first_row = table.as_csv().splitlines()[2].split(",")
    assert first_row[:2] == [strongest["var1"], strongest["var2"]]
    assert float(first_row[3]) == pytest.approx(strongest["partial_corr"], abs=5e-4)


def test_rows_without_a_covariate_are_not_promised_to_be_kept():
    data = frame(200, 4).assign(age=np.r_[[np.nan] * 50, np.arange(150) % 40])
    notes = rg.GGM.from_formula(". ~ age", data, missing="keep").fit(0.1).summary().extra_txt
    assert "a covariate ('age')" in notes and "missing='keep'" not in notes


@pytest.mark.parametrize(("n", "p", "is_told"), [(100, 20, True), (400, 5, False)])
def test_the_summary_says_when_the_check_of_a_mixture_could_not_run(n, p, is_told):
    notes = rg.TrimmedGGM(chain(n, p, outliers=n // 8)).fit(0.2).summary().extra_txt
    assert ("could not run" in notes) == is_told


def test_the_summary_says_what_dependence_changes():
    groups = np.arange(240) // 8
    options = {"cov_type": "cluster", "cov_kwds": {"groups": groups}}

    def notes(p):
        data = 0.5 * chain(240, p) + chain(30, p, seed=1)[groups]
        return rg.GGM(data).fit(0.1, **options).refine().summary().extra_txt

    narrow = notes(4)
    effective = int(re.search(r"effective sample size from 240 to about (\d+)", narrow)[1])
    assert 30 < effective < 70  # the design effect is 1 + 7 * 0.8 ** 2 = 5.5
    assert "threshold of the refined graph" in narrow and "bias correction" in narrow
    assert "too few rows for the unpenalized inverse" in notes(30)


def test_the_summary_and_the_paragraph_say_how_each_column_was_taken():
    data = frame(300, 5)
    data = data.assign(b=np.exp(data["b"]), c=data["c"].clip(0), d=data["d"].clip(-2, 2).round())
    res = rg.TrimmedGGM(data.assign(e=1 * (data["e"] > 0)), margins="auto").fit(0.1)
    notes = res.summary().extra_txt
    paragraph = res.describe_method()
    for name, kind in zip("abcde", ["measured", "skewed", "censored", "ordinal", "binary"]):
        assert f"{kind} ('{name}')" in notes and f"{name} as {kind}" in paragraph
    assert "as they were observed" in notes and "as they were observed" in paragraph
    assert "kept the 240 rows" in paragraph and res.data_checks().empty


def test_the_paragraph_says_when_the_outlier_test_gave_up():
    res = rg.TrimmedGGM(chain(200, 4)).fit(0.1)
    analysis = analysis_of(res)
    analysis.known_screen = Screen(np.ones(200), np.zeros(200, np.int8), obstacle="no bulk")
    text = res.describe_method()
    assert "could not be used" in text and "also those that had been trimmed" in text
    assert "found no outlier" not in text
