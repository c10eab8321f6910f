"""Mixed tables inside the trimmed, the cell and the plain model."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from helpers import chain, real_data
from scipy import stats

import robustggm as rg
from robustggm.moments._order import OrderStatistics
from robustggm.moments._scores import ColumnScores, Table, usual_departure
from robustggm.screening._measurements import may_shift

WITH_MARGINS = [rg.TrimmedGGM, rg.CellTrimmedGGM, rg.GGM]
KINDS = ["measured", "skewed", "measured", "censored", "ordinal", "binary", "measured"]


def mixed(n=300, outliers=0, seed=0):
    """Draw a chain with columns of every kind, whose first rows are outliers."""
    z = chain(n, 7, seed=seed)
    z[:outliers, [0, 1, 2, 6]] += [5, -4, 5, -5]
    return pd.DataFrame(
        {
            "height": 170 + 9 * z[:, 0],
            "crp": np.exp(z[:, 1]),
            "pulse": 70 + 10 * z[:, 2],
            "dose": np.maximum(z[:, 3], -0.3),
            "grade": np.digitize(z[:, 4], [-1, 0, 1]),
            "smokes": (z[:, 5] > 0.5).astype(int),
            "sleep": 7 + z[:, 6],
        }
    )


def test_a_score_is_the_normal_mean_over_the_ranks_of_its_value():
    table = Table.of(np.array([1.0, 1, 1, 2, 5, 5]), np.array([1.0, 1, 2, 1, 4, 1]))
    cuts = stats.norm.ppf([0, 0.4, 0.5, 1])
    np.testing.assert_allclose(table.scores, stats.truncnorm.mean(cuts[:-1], cuts[1:]))


def test_one_normal_column_in_a_hundred_is_taken_as_skewed():
    columns = np.random.default_rng(0).normal(size=(3000, 80))
    share = np.mean([Table.of(column).departure() > usual_departure(80) for column in columns])
    assert 0.004 < share < 0.02


def test_the_tail_of_a_lognormal_column_goes_on_as_its_logarithm():
    column = np.exp(stats.norm.ppf((np.arange(500) + 0.5) / 500))
    scores = ColumnScores.of(Table.of(column))
    z = np.array([-1.0, 0.5, 5, 12])
    np.testing.assert_allclose(scores.apply(np.exp(z)), z, rtol=0.05)
    np.testing.assert_allclose(scores.undo(scores.apply(z)), z)


@pytest.mark.parametrize("model", WITH_MARGINS)
def test_columns_are_recognized_and_the_chain_is_found(model, tmp_path):
    data = mixed(400, outliers=0 if model is rg.GGM else 30)
    data.iloc[40::9, 1] = data.iloc[41::9, 4] = np.nan
    model(data, margins="auto", missing="keep").fit().refine().save(tmp_path / "r")
    res = rg.load(tmp_path / "r")
    assert res.margins.tolist() == KINDS and res.model.ordinal == ["grade", "smokes"]
    found = {frozenset(pair) for pair in res.edges(True).iloc[:, :2].to_numpy().tolist()}
    assert len(found ^ {frozenset(pair) for pair in zip(data, data.columns[1:])}) <= 1
    assert res.impute()["grade"].isin(range(4)).all() and "skewed" in str(res.summary())
    assert res.bootstrap(4).n_failed == 0
    if model is not rg.GGM:
        assert res.outliers[:30].all() and res.outliers[30:].mean() < 0.02
        np.testing.assert_allclose(res.thresholds["grade"], [-1, 0, 1], atol=0.25)
        assert res.correlation.loc["height", "crp"] == pytest.approx(0.6, abs=0.1)


def test_the_graph_is_that_of_the_inliers_scores():
    data = mixed(outliers=20)
    res = rg.TrimmedGGM(data, margins="auto").fit(0.1)
    scores = data[~res.outliers].astype(float)
    for name in ("crp", "dose", "grade"):
        below, upto = scores[name].rank(method="min") - 1, scores[name].rank(method="max")
        scores[name] = stats.truncnorm.mean(*stats.norm.ppf([below / res.h, upto / res.h]))
    expected = rg.graphical_lasso(scores.corr(), 0.1).partial_corr
    np.testing.assert_allclose(res.partial_corr, expected, atol=1e-3)
    assert res.reweight(0.2).h == res.h == len(scores)


def test_an_indicator_that_causes_a_measurement_has_the_t_test_of_their_regression():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(chain(400, 2), columns=["a", "b"]).assign(sex=rng.choice(["f", "m"], 400))
    data["a"] += 5 * (data["sex"] == "m")
    res = rg.GGM.from_formula("a + b + sex", data, margins="auto").fit(0.1)
    t = smf.ols("a ~ b + sex", data).fit().tvalues["sex[T.m]"]
    assert res.margins.tolist() == ["measured", "measured", "binary"]
    assert res.edge_tests()["partial_corr"][1] == pytest.approx(t / np.hypot(t, 397**0.5))


@pytest.mark.parametrize("model", WITH_MARGINS)
def test_signs_and_units_change_nothing(model):
    data = mixed(outliers=15)
    factors = np.array([1e6, -1, 1e-5, -3, -1, -2, 1])
    first, second = (
        model(table, margins="auto").fit(0.1).refine() for table in (data, 32 + data * factors)
    )
    signs = np.sign(np.outer(factors, factors))
    np.testing.assert_allclose(first.partial_corr, second.partial_corr * signs, atol=1e-4)
    np.testing.assert_allclose(first.pvalues, second.pvalues, atol=1e-4)


def test_far_values_stay_far_and_rare_categories_are_no_outliers():
    data = mixed().assign(rare=np.arange(300) % 75 == 9)
    data.loc[data["rare"], "pulse"] += 60
    data.loc[0, "crp"], data.loc[1, "grade"] = 1e6, 99
    res = rg.TrimmedGGM(data, margins="auto").fit("theory", h=0.55)
    assert res.outliers[:2].all() and not res.outliers[data["rare"]].any()
    assert res.mahalanobis(data.iloc[[5]].assign(crp=1e6)).iloc[0] > 100
    cells = rg.CellTrimmedGGM(data, margins="auto").fit("theory").cell_outliers
    assert cells.loc[0, "crp"] and cells.loc[1, "grade"]


@pytest.mark.parametrize("spoil", [lambda x: x + 4, lambda x: 8 * x])
def test_fit_network_survives_a_third_of_outliers(spoil):
    x = chain(200, 6)
    x[:70] = spoil(x[:70])
    flagged = rg.fit_network(np.column_stack([x, np.arange(200) % 2])).outliers
    assert flagged[:70].mean() >= 0.95 and flagged[70:].mean() < 0.03


def test_a_large_minority_that_stands_apart_is_not_taken_back():
    x = chain(60, 4)
    x[:8] += 30
    x[8:21, 0] += np.linspace(8, 20, 13)
    assert rg.TrimmedGGM(x).fit(0.05, h=0.7).outliers[:21].all()


def test_rows_that_lack_a_block_of_columns_do_not_make_the_others_shifted():
    x = chain(400, 8)
    x[:130, 4:] = np.nan
    assert rg.fit_network(x).outliers.mean() < 0.02


def test_an_unrelated_indicator_changes_little():
    data = real_data("hbk")
    coin = np.random.default_rng(0).integers(2, size=75)
    alone, beside = rg.fit_network(data), rg.fit_network(data.assign(coin=coin))
    assert np.flatnonzero(beside.outliers).tolist() == list(range(14))
    tests = beside.edge_tests().query("var2 != 'coin'")
    np.testing.assert_allclose(tests["partial_corr"], alone.edge_tests()["partial_corr"], atol=0.04)


@pytest.mark.parametrize("columns", [["grade", "smokes"], ["crp", "grade", "smokes"]])
@pytest.mark.parametrize("model", WITH_MARGINS)
def test_tables_with_one_measurement_or_none(model, columns):
    res = model(mixed()[columns], margins="auto").fit("ebic")
    assert res.edges(True).iloc[0].tolist()[:2] == ["grade", "smokes"] and str(res.summary())


def test_selection_and_each_cov_type():
    model = rg.TrimmedGGM.from_formula(". ~ sleep", mixed(outliers=20), margins="auto")
    assert model.fit(0.1, h=[0.6, 0.9]).outliers[:20].all()
    assert len(model.fit_path(n_lams=3)) == 3
    groups = {"groups": np.arange(300) // 3}
    for cov_type, cov_kwds in (("nonrobust", None), ("HAC", None), ("cluster", groups)):
        res = model.fit("theory", cov_type=cov_type, cov_kwds=cov_kwds)
        assert res.pvalues["height", "crp"] < 1e-6
        assert res.covariate_edges().set_index("variable").loc["smokes", "pvalue"] < 1e-4


def test_a_mapping_overrides_the_guess():
    data = mixed()
    res = rg.GGM(data, margins={"crp": "measured", "height": "skewed"}).fit(0.1)
    assert res.margins.tolist() == ["skewed", "measured", *KINDS[2:]]
    for margins, message in (
        ({"cpr": "skewed"}, "'cpr'"),
        ({"crp": "log"}, "'censored'"),
        ({"grade": "binary"}, "4 different values"),
        (True, "'auto'"),
    ):
        with pytest.raises(ValueError, match=message):
            rg.TrimmedGGM(data, margins=margins)
    with pytest.raises(ValueError, match="cannot use margins"):
        rg.TLassoGGM(data, margins="auto")


def test_a_far_limit_is_censoring_unless_its_rows_are_faulty():
    x = 20 + chain(300, 4)
    x[x[:, 0] > 21.3, 0] = 40
    res = rg.fit_network(x)
    assert res.margins.iloc[0] == "censored" and res.outliers.mean() < 0.02
    x = 20 + chain(300, 4)
    x[:30, :3] = 40
    assert rg.fit_network(x).outliers[:30].all()


def test_fit_network_falls_back_on_ranks_where_trimming_leaves_two_columns_equal():
    x = np.exp(chain(200, 4))
    x[:, 1] = x[:, 0] + (np.arange(200) < 20) * x[:, 1]
    res = rg.fit_network(x)
    assert res.partial_corr[0, 1] > 0.5


@pytest.mark.parametrize(
    ("n_items", "n_indicators", "model"),
    [(7, 0, rg.CopulaGGM), (4, 0, rg.TrimmedGGM), (0, 7, rg.TrimmedGGM), (0, 10, rg.CopulaGGM)],
)
def test_a_table_is_mostly_items_from_half_on_one_scale(n_items, n_indicators, model):
    x = chain(300, 12)
    x[:, :n_items] = np.digitize(x[:, :n_items], [-1, 0, 1])
    x[:, :n_indicators] = x[:, :n_indicators] > 0
    assert type(rg.fit_network(x).model) is model


def test_half_the_rows_of_a_wide_table_do_not_make_the_others_shifted():
    corr = 0.1 + np.kron(np.eye(5), 0.35 + 0.55 * np.eye(5))
    tables = np.random.default_rng(0).multivariate_normal(np.zeros(25), corr, (12, 100))
    flagged = [rg.TrimmedGGM(x).fit(0.1, h=0.55).outliers.mean() for x in tables]
    assert max(flagged) < 0.06


def test_robust_scores_are_odd_for_any_number_of_rows():
    for n in range(8, 20):
        x = np.random.default_rng(n).lognormal(size=(n, 2))
        scores = [OrderStatistics.of(sign * x).standardize(sign * x) for sign in (1, -1)]
        np.testing.assert_array_equal(scores[0], -scores[1])


def test_a_total_of_counts_is_fitted_and_named():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.poisson(rng.gamma(1, 8, (60, 1)), (60, 4)), columns=list("abcd"))
    data["total"] = data.sum(axis=1)
    data["age"] = rng.normal(size=60)
    net = rg.fit_network(data)
    assert "dependence" in net.data_checks()["check"].tolist()


def test_a_tied_column_is_conditioned_on_if_its_regression_is_significant():
    rng = np.random.default_rng(0)
    measured = rng.normal(size=(200, 1)) + 0.1 * rng.normal(size=(200, 3))
    tied = 1.0 * (rng.random((200, 300)) < 0.5)
    tied[:, 0] = measured[:, 0] > measured[:, 1]
    tied[:, 1] = np.arange(200) < 9
    expected = []
    for column in tied.T:
        least = min(stats.pearsonr(column, other)[1] for other in measured.T)
        joint = sm.OLS(column, sm.add_constant(measured)).fit().f_pvalue
        expected.append(min(3 * least, joint) < 0.01)
    expected[1] = True
    assert expected[0] and 2 < sum(expected) < 12
    np.testing.assert_array_equal(may_shift(tied, measured, np.ones((200, 1))), expected)


@pytest.mark.parametrize(("share", "n_columns"), [(0.18, 1), (0.35, 2), (0.1, 2)])
def test_rows_that_are_shifted_in_a_few_columns_are_outliers(share, n_columns):
    x = chain(400, 10)
    is_bad = np.arange(400) < 400 * share
    x[is_bad, :n_columns] += 9
    flagged = rg.fit_network(x).outliers
    assert flagged[is_bad].mean() > 0.95 and flagged[~is_bad].mean() < 0.03
