"""Strengths and related measures in a comparison, its refusals, and its methods paragraph."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

import robustggm as rg
from robustggm.inference._groups import stretches
from robustggm.inference._strengths import GraphFit, Measure
from robustggm.results._analysis import analysis_of
from robustggm.results._matching import matched_groups
from robustggm.structure._graph import fit_on_graph

HALVES = {"left": ["x0", "x1", "x2"], "right": ["x3", "x4"]}


def chain(p, r=0.5):
    return r ** np.abs(np.subtract.outer(range(p), range(p)))


def rows(n, cov, seed):
    x = np.random.default_rng(seed).standard_normal((n, len(cov))) @ np.linalg.cholesky(cov).T
    return pd.DataFrame(x).add_prefix("x")


def items(table):
    return table.apply(lambda column: np.digitize(column, [-1.2, -0.4, 0.4, 1.2]))


def compared(*tables, model=rg.GGM, **options):
    return rg.compare({name: model(x).fit(0.1) for name, x in zip("abc", tables)}, **options)


def text(comparison):
    return " ".join(str(comparison.summary()).split())


@pytest.mark.parametrize("kind", ["absolute", "signed", "predictability"])
def test_gradient_is_that_of_a_refit(kind):
    corr = rows(60, chain(5, -0.5), 0).corr().to_numpy()
    j, k = np.array([[0, 1, 2, 0, 3], [1, 2, 3, 3, 4]])  # a cycle has no closed form
    graph = np.eye(5, dtype=bool)
    graph[j, k] = graph[k, j] = True

    def fitted(matrix):
        return GraphFit(fit_on_graph(matrix, graph, 1e-10), j, k, np.array([-1, 1, -1, 1, 1]), 60)

    slopes = []
    for a, b in zip(j, k):
        step = np.zeros((5, 5))
        step[a, b] = step[b, a] = 1e-4
        above, below = (fitted(corr + sign * step).values(Measure(kind)) for sign in (1, -1))
        slopes.append((above - below) / 2e-4)
    np.testing.assert_allclose(fitted(corr).gradient(Measure(kind)), slopes, atol=1e-5)


def test_influence_on_correlations_gives_their_textbook_variance():
    table = rows(20_000, chain(3, 0.7), 0)
    for model in (rg.GGM, rg.CopulaGGM):
        (group,) = matched_groups({"a": analysis_of(model(table).fit(0.1))}, False)
        terms = group.on_correlations(np.array([0, 0]), np.array([1, 2]))
        expected = (1 - np.array([0.7, 0.49]) ** 2) ** 2 / 20_000
        np.testing.assert_allclose((terms**2).sum(axis=0), expected, rtol=0.08)


def test_measures_are_those_of_a_fit_on_the_common_graph():
    tables = [rows(n, chain(6), n).assign(x3=lambda t: -t["x3"]) for n in (400, 900)]
    found = compared(tables[0], tables[1].iloc[:, ::-1], groups=HALVES)
    edges = [(f"x{j}", f"x{j + 1}") for j in range(5)]
    for name, table in zip("ab", tables):
        expected = rg.GGM(table).fit_graph(edges).centrality(groups=HALVES)
        for measure in ("strength", "expected_influence", "bridge_strength", "bridge_influence"):
            values = getattr(found, measure)[name]
            np.testing.assert_allclose(values[1:], expected[measure], atol=1e-3)
            assert values["global"] == pytest.approx(expected[measure].sum() / 2, abs=1e-3)
        regression = sm.OLS(table["x1"], sm.add_constant(table[["x0", "x2"]])).fit()
        assert found.predictability.loc["x1", name] == pytest.approx(regression.rsquared_adj, 0.03)
    assert found.bridge_strength.loc["x5"].isna().all()  # it is in no group
    assert found.bridge_strength.loc["x0", "pvalue"] == 1  # it has no bridge


def test_strength_of_two_variables_is_tested_as_their_correlation():
    tables = rows(3000, chain(2, 0.5), 0), rows(3000, chain(2, 0.46), 1)
    first, second = (np.arctanh(table.corr().iloc[0, 1]) for table in tables)
    statistic = stats.norm.isf(compared(*tables).strength.loc["global", "pvalue"] / 2)
    assert statistic == pytest.approx(abs(first - second) / np.sqrt(2 / 2997), rel=0.06)


@pytest.mark.parametrize("likert", [False, True])
def test_small_group_has_its_true_strength_and_no_false_difference(likert):
    model, code = (rg.CopulaGGM, items) if likert else (rg.GGM, pd.DataFrame)
    precision = np.linalg.inv(chain(20))
    truth = -precision.diagonal(1) / np.sqrt(precision.diagonal()[1:] * precision.diagonal()[:-1])
    found = pd.DataFrame(
        compared(
            code(rows(30, chain(20), seed)), code(rows(300, chain(20), 99 + seed)), model=model
        ).strength.loc["global"]
        for seed in range(12)
    )
    np.testing.assert_allclose(found[["a", "b"]].mean(), truth.sum(), rtol=0.12)
    assert (found["pvalue"] < 0.05).sum() <= 2


def test_weaker_network_is_found_but_other_signs_are_no_other_strength():
    first = rows(500, chain(12), 0)
    assert compared(first, rows(500, chain(12, 0.3), 1)).strength.loc["global", "pvalue"] < 0.001
    mirrored = compared(first, rows(1500, chain(12, -0.5), 1))
    assert mirrored.strength.loc["global", "pvalue"] > 0.01
    assert mirrored.strength.loc["global", "a"] == pytest.approx(4.5, rel=0.1)
    assert mirrored.expected_influence.loc["global", "pvalue"] < 1e-9


def test_networks_without_edges_have_no_strength():
    found = compared(rows(200, np.eye(4), 0), rows(50, np.eye(4), 1))
    assert found.strength.loc["global"].tolist() == [0, 0, 1, 1]


def test_strengths_follow_clusters_and_weights():
    tables = [rows(300, chain(4), seed) for seed in (0, 1)]
    plain = compared(*tables)
    copies = {
        name: rg.GGM(table.loc[table.index.repeat(4)].reset_index(drop=True)).fit(
            0.1, cov_type="cluster", cov_kwds={"groups": np.arange(1200) // 4}
        )
        for name, table in zip("ab", tables)
    }
    np.testing.assert_allclose(rg.compare(copies).strength, plain.strength, atol=0.04)

    weights = np.r_[np.ones(300), np.full(300, 1e-9)]  # the added rows stand for nobody
    padded = {
        name: rg.GGM(
            pd.concat([table, rows(300, np.eye(4), 5 + i)], ignore_index=True),
            sampling_weights=weights,
        ).fit(0.1)
        for i, (name, table) in enumerate(zip("ab", tables))
    }
    weighted = rg.compare(padded)
    np.testing.assert_allclose(weighted.strength, plain.strength, atol=0.04)
    expected = 2 * stats.t.sf(weighted.table["z"].abs(), 599)
    np.testing.assert_allclose(weighted.table["pvalue"], expected)
    assert "design of the survey" in weighted.describe_method()


def test_waves_gain_precision_in_strength():
    first = rows(400, chain(5), 0)
    second = 0.97 * first + np.sqrt(1 - 0.97**2) * rows(400, np.eye(5), 1)
    assert compared(first, second, paired=True).strength.loc["global", "pvalue"] < 0.01
    apart = compared(first, second.sample(frac=1, random_state=0).reset_index(drop=True))
    assert apart.strength.loc["global", "pvalue"] > 0.1


def test_different_covariates_are_named():
    tables = [rows(200, chain(4), seed).rename(columns={"x3": "age"}) for seed in (0, 1)]
    fits = {
        name: rg.GGM.from_formula(formula, table).fit(0.1)
        for name, formula, table in zip("ab", ["x0 + x1 + x2", "x0 + x1 + x2 ~ age"], tables)
    }
    with pytest.warns(UserWarning, match="'b' is adjusted for 'age', and 'a' is not"):
        found = rg.compare(fits)
    assert "different covariates" in text(found)
    assert "adjusted for nothing for a; and age for b" in found.describe_method()


def test_margins_and_models_may_differ():
    first, second = rows(200, chain(4), 0), rows(200, chain(4), 1)
    second["x0"] = np.exp(second["x0"])
    second.iloc[::20, 2] = 9.0
    fits = {
        "rows": rg.TrimmedGGM(first, margins="auto").fit(0.1),
        "cells": rg.CellTrimmedGGM(second, margins="auto").fit(0.1),
    }
    found = rg.compare(fits)
    assert found.pvalue > 0.01 and found.strength.loc["global", "pvalue"] > 0.01
    assert "Some fits took 'x0'" in text(found)


def test_waves_without_a_testable_pair_are_refused_by_name():
    tables = [rows(120, chain(2), seed) for seed in range(2)]
    tables[1].iloc[:60, 0] = tables[1].iloc[60:, 1] = np.nan
    fits = {name: rg.GGM(x, missing="keep").fit(0.1) for name, x in zip(["May", "June"], tables)}
    with pytest.raises(ValueError, match="in 'June' too few rows"):
        rg.compare(fits, paired=True)


def test_no_pvalue_where_no_test_holds(monkeypatch):
    monkeypatch.setattr("robustggm.results._strengths.MOST_PARAMETERS", 5)
    found = compared(rows(200, chain(4), 0), rows(200, chain(4), 1))
    assert found.strength["pvalue"].isna().all() and found.strength["a"].notna().all()
    assert "cannot be tested, because the common graph has more than 5" in text(found)
    assert "not tested" in found.describe_method()


def test_measures_and_paragraph_survive_saving(tmp_path):
    tables = [rows(300, chain(6), seed) for seed in range(3)]
    found = compared(*tables, groups="communities", method="holm", alpha=0.01)
    found.save(tmp_path / "c")
    for copy in (rg.load(tmp_path / "c"), pickle.loads(pickle.dumps(found))):
        for name in ("strength", "expected_influence", "bridge_influence", "predictability"):
            pd.testing.assert_frame_equal(getattr(copy, name), getattr(found, name))
        assert copy.describe_method() == found.describe_method()
        assert text(copy) == text(found)
    assert "6 variables in 3 independent groups" in found.describe_method()
    assert "0.01 (Holm 1979)" in found.describe_method()
    with pytest.raises(ValueError, match="groups="):
        _ = compared(*tables).bridge_strength


@pytest.mark.parametrize("path", sorted(Path(__file__).parents[1].glob("format[23]/*ompar*")))
def test_older_comparisons_say_what_they_lack(path):
    old = rg.load(path)
    assert "Wald's test" in old.describe_method()
    assert ("earlier release" in text(old)) == ("Global strengths" in text(old))
    with pytest.raises(ValueError, match="saved without predictability"):
        _ = old.predictability


def test_passes_over_the_rows_do_not_grow_with_the_rows():
    influence = analysis_of(rg.GGM(rows(50, chain(3), 0)).fit(0.1)).covariance().influence
    passes = [len(list(stretches([influence], n, 50, 1225))) for n in (10**5, 10**7)]
    assert passes[0] == passes[1]


def test_outliers_beside_a_group_too_small_to_find_them_leave_no_test():
    small, large = rows(30, chain(20), 0), rows(200, chain(20), 1)
    assert compared(small, large, model=rg.TrimmedGGM).strength["pvalue"].notna().all()
    large.iloc[:15] += 8
    found = compared(small, large, model=rg.TrimmedGGM)
    assert found.strength["pvalue"].isna().all()
    assert "too few rows in 'a'" in text(found)


def test_small_group_that_loses_many_rows_leaves_no_test():
    small = rows(60, chain(10), 0)
    small.iloc[:9] += 8
    found = compared(small, rows(200, chain(10), 1), model=rg.TrimmedGGM)
    assert found.strength["pvalue"].isna().all()
    assert "over 10% of the rows of 'a' were set aside" in text(found)
