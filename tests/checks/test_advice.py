"""Advice must do no harm, must run, and must not be silent where the edges are biased."""

import re

import numpy as np
import pandas as pd
import pytest
from helpers import chain, frame
from statsmodels.datasets import macrodata

import robustggm as rg
from robustggm.checks._derived import is_derived


def advice(res):
    return " ".join(res.data_checks()["advice"])


def follow(res, phrase, data, **names):
    """Run the call in the one piece of advice that has this phrase."""
    (text,) = (text for text in res.data_checks()["advice"] if phrase in text)
    (code,) = re.findall(r"`(rg\..*?)`", text)
    assert code in str(res.summary())
    return eval(code, {"rg": rg, "np": np, "pd": pd, "data": data, "res": res, **names})


def fit(data, formula=".", **options):
    return rg.GGM.from_formula(formula, data).fit(0.1, **options)


def one_factor(n, p, rng):
    return pd.DataFrame(rng.standard_normal((n, p)) + rng.standard_normal((n, 1))).add_prefix("x")


RULES = {
    "bands": lambda x: np.digitize(x[:, 2], [-1, 0, 1]),
    "a tail": lambda x: x[:, 0] > 1.5,
    "a cut total": lambda x: x.sum(axis=1) > 2,
    "a cut weighted sum": lambda x: x @ [2, -1, 0, 1, 0] > 0.5,
    "a cut ratio": lambda x: np.digitize((9 + x[:, 0]) / (9 + x[:, 3]) ** 2, [0.09, 0.13]),
    "either of two limits": lambda x: (x[:, 0] > 1) | (x[:, 3] > 1),
    "the largest of three": lambda x: x[:, :3].argmax(axis=1),
    "a rounded score": lambda x: np.rint(5 * x @ [1, -1, 1, 0, 1]).astype(int),
}


@pytest.mark.parametrize("rule", RULES)
def test_a_function_of_the_variables_is_never_advised(rule):
    data = frame(600, 5)
    data["made"] = RULES[rule](data.to_numpy())
    assert fit(data, ". - made").data_checks().empty


@pytest.mark.parametrize("shift", [0.5, 1, 2, 3, 5, 10])
@pytest.mark.parametrize("n", [80, 800])
def test_real_groups_are_not_taken_for_a_rule(shift, n):
    for seed in range(5):
        codes = np.arange(n) % (2 + seed % 2)
        values = chain(n, 5, seed=seed) + shift * np.outer(codes, [1, 1, 0, -1, 1])
        assert not is_derived(values, codes, list("abc")[: codes.max() + 1])


def test_a_possible_outcome_is_described_and_not_ordered():
    data = frame(600, 5)
    risk = data["a"] + data["d"] + np.random.default_rng(0).logistic(size=600)
    text = advice(fit(data.assign(death=np.where(risk > 1, "yes", "no"))))
    assert "'death'" in text and "Adjust only for a cause" in text and "outcome" in text


def test_a_left_out_age_is_a_covariate_and_not_a_cluster():
    data = frame(600, 5).assign(age=np.random.default_rng(0).integers(20, 80, 600))
    data[["a", "e"]] += 0.05 * data[["age"]].to_numpy()
    res = fit(data, ". - age")
    assert "cluster" not in advice(res)
    assert follow(res, "change with 'age'", data).data_checks().empty


def test_a_variable_cut_from_another_is_named():
    data = frame(300, 4)
    res = fit(data.assign(high=(data["b"] > 0.5).astype(int)))
    assert "high" not in follow(res, "cut from", data.assign(high=0)).model.endog_names


@pytest.mark.parametrize("right", ["control", "C(control)", "center(control) + other"])
def test_a_covariate_that_copies_an_item_is_named(right):
    data = frame(400, 5).clip(-2, 2).round()
    data = data.assign(control=data["c"], other=np.arange(400) % 7)
    res = rg.CopulaGGM.from_formula(f"a + b + c + d + e ~ {right}", data).fit(0.1)
    assert follow(res, "covariates determine 'c'", data).model.endog_names == list("abde")


def test_an_indicator_among_the_variables_is_not_two_groups():
    data = frame(600, 5).assign(male=np.arange(600) % 2)
    data = data.sample(frac=1, random_state=0)
    data[["a", "b", "c"]] += 5 * data[["male"]].to_numpy()
    assert "two groups" not in advice(fit(data))
    assert "two groups" in advice(fit(data.drop(columns="male")))


def test_days_of_a_diary_are_not_two_groups():
    data = frame(2000, 4).assign(day=np.random.default_rng(0).integers(1, 15, 2000))
    assert fit(data).data_checks().empty


@pytest.mark.parametrize("weights", [[1, 1, 1, 1, 1], [1, 0, 0, 0, 0], [3, 2, 2, 1, 1]])
def test_sorted_exam_marks_are_no_time_series(weights):
    marks = (50 + 10 * one_factor(88, 5, np.random.default_rng(0))).round()
    assert fit(marks.iloc[np.argsort(-marks @ weights)]).data_checks().empty


def test_a_series_is_found_beside_a_column_that_only_rises():
    data = frame(200, 5).ewm(alpha=0.4).mean()
    for rising in (np.arange(200) > 170, np.arange(200) // 12 + 0.5):
        text = advice(fit(data.assign(rising=rising.astype(float))))
        assert "cov_type='HAC'" in text and "rg.TrimmedVAR" in text
    assert "random walks" in advice(fit(macrodata.load_pandas().data))


@pytest.mark.parametrize("cov_type", ["cluster", "HAC"])
def test_no_cov_type_hides_a_bias(cov_type):
    options = {"cov_type": cov_type}
    if cov_type == "cluster":
        options["cov_kwds"] = {"groups": "subject"}
    subject = np.arange(400) // 4
    site = np.random.default_rng(0).integers(2, size=100)[subject]
    data = frame(400, 5).add(1.5 * site, axis=0).assign(site=site, subject=subject)
    mended = follow(fit(data, ". - site - subject", **options), "'site'", data)
    assert mended.cov_type == cov_type and mended.data_checks().empty
    data = frame(400, 5).cumsum().assign(subject=subject)
    mended = follow(fit(data, ". - subject", **options), "random walks", data)
    assert mended.cov_type == cov_type and mended.data_checks().empty


def test_a_subject_among_the_variables_becomes_the_clusters():
    subject = np.arange(400) // 4
    data = (frame(400, 5) + chain(100, 5, seed=1)[subject]).assign(who=subject)
    mended = follow(fit(data), "'who'", data)
    assert mended.cov_type == "cluster" and mended.data_checks().empty


def counts_at_uneven_depths(rng, log_depth):
    abundance = np.exp(rng.normal(0, 0.7, (200, 20)) + rng.normal(0, 1, 20))
    depths = np.exp(rng.normal(log_depth, 0.9, 200)).astype(int)
    return pd.DataFrame(rng.multinomial(depths, abundance / abundance.sum(axis=1, keepdims=True)))


@pytest.mark.filterwarnings("ignore:Empty cells")
@pytest.mark.parametrize("kind", ["deep", "shallow", "diluted", "array"])
def test_uneven_depth_is_named_and_its_remedy_removes_the_false_edges(kind):
    rng = np.random.default_rng(0)
    data = np.exp(1.2 * one_factor(150, 20, rng))
    if kind in ("deep", "shallow"):
        data = counts_at_uneven_depths(rng, 7.5 if kind == "deep" else 5).add_prefix("taxon ")
    data = data.to_numpy() if kind == "array" else data
    res = rg.fit_network(data)
    mended = follow(res, "common factor", data)
    assert res.n_edges > 15 and mended.n_edges <= 2 and "common factor" not in advice(mended)


def test_one_factor_of_ratings_or_marks_is_no_finding():
    latent = one_factor(400, 12, np.random.default_rng(0))
    items = latent.apply(lambda x: np.digitize(x, [0, 1, 2]))
    sliders = (15 * np.exp(0.7 * latent)).clip(0, 100).round()
    for table in (items, sliders):
        assert rg.CopulaGGM(table).fit("theory").data_checks().empty
    marks = fit(100 + 10 * latent)
    assert marks.data_checks().empty and "One common factor" in marks.summary().extra_txt


def test_a_limit_of_detection_is_not_advised_to_be_missing():
    cycles = 15 + frame(200, 4)
    text = advice(rg.CopulaGGM(cycles.mask(cycles > 15.8, 40)).fit(0.1))
    assert "limit of detection" in text and "`" not in text


def test_codes_of_a_factor_are_advised_right_of_the_tilde():
    species = np.random.default_rng(0).integers(4, size=400)
    data = frame(400, 4).add(np.array([0, 2, -1, 3])[species], axis=0).assign(species=species)
    mended = follow(fit(data), "covariate_edges()", data)
    assert mended.model.endog_names == list("abcd") and mended.data_checks().empty


def test_advice_keeps_what_is_in_force():
    data = frame(300, 5).assign(total=lambda table: table.sum(axis=1) + 0.05 * np.sin(table["a"]))
    res = rg.TrimmedGGM(data).fit(0.25, h=0.6, cov_type="HAC", cov_kwds={"maxlags": 3})
    mended = follow(res, "linear combination", data)
    assert (mended.lam, mended.h, mended.cov_type) == (0.25, 180, "HAC")
    assert "{'maxlags': 3}" in advice(res)


def test_the_first_advice_matters_most_and_one_model_is_recommended():
    rng = np.random.default_rng(0)
    data = frame(600, 8) + 8 * (rng.random((600, 8)) < 0.02)
    data = data.assign(a=np.exp(data["a"].clip(-3, 3)), sex=rng.integers(2, size=600))
    res = fit(data.assign(id=rng.permutation(600)))
    assert "identifier" in res.data_checks()["advice"][0]
    assert len(set(re.findall(r"\w+GGM", advice(res)))) == 1


def test_calls_run_when_a_name_has_a_backtick():
    name = "the pupil`s present school or college of further education"
    school = np.random.default_rng(0).permutation(300) // 10
    data = frame(300, 4) + chain(30, 4, seed=1)[school]
    data[name] = [f"s{number}" for number in school]
    mended = follow(rg.fit_network(data), "with the same", data)
    call = re.search(r"`(rg\..*?)`", str(mended.summary()))[1]
    assert mended.cov_type == "cluster" and eval(call).n_edges == mended.n_edges


def test_ties_get_margins_on_the_same_model_unless_the_table_is_a_questionnaire():
    data = frame(300, 5)
    items = data.clip(-2, 2).round()
    mixed = data.assign(a=items["a"])
    mended = follow(rg.CellTrimmedGGM(mixed).fit(0.1), "many ties", mixed)
    assert type(mended.model) is rg.CellTrimmedGGM and mended.model.margins == "auto"
    assert type(follow(rg.GGM(items).fit(0.1), "many ties", items).model) is rg.CopulaGGM


def test_advice_keeps_the_margins_that_were_given():
    data = frame(300, 4).assign(id=np.random.default_rng(0).permutation(300))
    res = rg.GGM(data, margins={"a": "skewed", "id": "measured"}).fit(0.1)
    assert follow(res, "identifier", data).model.margins == {"a": "skewed"}


def test_a_mean_per_site_leaves_out_what_is_constant_in_each_site():
    site = np.random.default_rng(0).integers(12, size=400)
    data = frame(400, 4) + chain(12, 4, seed=1)[site]
    data = data.assign(altitude=np.sqrt(site + 1), site=[f"s{number}" for number in site])
    assert follow(fit(data), "'site' differ", data).model.endog_names == list("abcd")


def test_clusters_are_advised_for_the_rows_that_have_a_label():
    family = np.random.default_rng(0).permutation(400) // 4
    data = (frame(400, 4) + chain(100, 4, seed=1)[family]).assign(family=[f"f{f}" for f in family])
    data.loc[data.index[:20], "family"] = None
    assert follow(fit(data), "with the same", data).nobs == 380


def test_advice_keeps_the_design_of_a_survey():
    rng = np.random.default_rng(0)
    stratum = np.arange(400) // 100
    data = frame(400, 4).add(stratum, axis=0)
    data = data.assign(id=rng.permutation(400), w=rng.uniform(1, 5, 400), stratum=stratum)
    data["psu"] = np.arange(400) // 20
    model = rg.GGM.from_formula(". - stratum - psu", data, sampling_weights="w")
    res = model.fit(0.1, cov_type="cluster", cov_kwds={"groups": "psu", "strata": "stratum"})
    mended = follow(res, "identifier", data)
    assert "20 clusters in 4 strata" in mended.summary().extra_txt
    assert "sampling weights (w)" in mended.describe_method()


def test_a_variable_that_gives_the_clusters_is_named():
    data = frame(300, 4).assign(school=np.arange(300) // 10)
    groups = data["school"].to_numpy()
    res = fit(data, cov_type="cluster", cov_kwds={"groups": groups})
    assert follow(res, "'school'", data, groups=groups).model.endog_names == list("abcd")


def test_groups_beyond_the_clusters_are_still_named():
    rng = np.random.default_rng(0)
    pupil = np.arange(600) // 2
    labels = {"pupil": pupil, "school": pupil // 10, "day": rng.integers(25, size=600)}
    options = {"cov_type": "cluster", "cov_kwds": {"groups": "pupil"}}
    for name, remedy in (("school", "{'groups': 'school'}"), ("day", "C(day)")):
        data = (frame(600, 4) + chain(30, 4, seed=1)[labels[name]]).assign(**labels)
        res = fit(data, "a + b + c + d", **options)
        assert remedy in advice(res)
        assert follow(res, f"the same '{name}'", data).data_checks().empty


def test_groups_that_differ_only_through_their_clusters_are_not_named():
    subject = np.arange(600) // 20
    data = 0.5 * frame(600, 4) + chain(30, 4, seed=1)[subject]
    data = data.assign(subject=subject, ward=subject % 10)
    res = fit(data, "a + b + c + d", cov_type="cluster", cov_kwds={"groups": "subject"})
    assert res.data_checks().empty


@pytest.mark.parametrize("seed", range(3))
def test_a_few_careless_people_do_not_make_the_outlier_test_unsteady(seed):
    rng = np.random.default_rng(seed)
    latent = rng.normal(size=(600, 1)) + 0.7 * rng.normal(size=(600, 12))
    items = np.digitize(latent * rng.choice([-1, 1], 12), [-1.5, -0.5, 0.5, 1.5])
    items[:24] = rng.integers(5, size=(24, 12))
    res = rg.CopulaGGM(items).fit(0.1)
    assert res.outliers.sum() > 12
    assert "half-sample" not in " ".join(res.data_checks()["advice"])
