"""The one covariance: intervals that match p-values, joint tests, and coefficients."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import chain, frame
from scipy import optimize, stats
from statsmodels.miscmodels.ordinal_model import OrderedModel
from statsmodels.stats.contrast import ContrastResults

import robustggm as rg
from robustggm.results._analysis import analysis_of

TESTED = [rg.TrimmedGGM, rg.CellTrimmedGGM, rg.CopulaGGM, rg.GGM]


def with_covariates(n=150, seed=0):
    rng = np.random.default_rng(seed)
    data = frame(n, 4, seed=seed).assign(age=rng.normal(50, 9, n), site=rng.choice(list("xyz"), n))
    data["a"] += 0.05 * data["age"]
    data["c"] += data["site"] == "y"
    return data


@pytest.mark.parametrize("model", TESTED)
@pytest.mark.parametrize(("n", "p"), [(12, 4), (25, 12), (200, 6)])
@pytest.mark.parametrize("alpha", [0.01, 0.3])
def test_intervals_exclude_zero_exactly_when_p_is_small(model, n, p, alpha):
    tests = model(np.cumsum(chain(n, p), axis=1)).fit(0.3).edge_tests(alpha)
    for lower, estimate, upper in (
        ("ci_lower", "estimate", "ci_upper"),
        ("partial_corr_lower", "partial_corr", "partial_corr_upper"),
    ):
        assert ((tests[lower] * tests[upper] > 0) == (tests["pvalue"] < alpha)).all()
        assert tests[estimate].between(tests[lower], tests[upper]).all()
    assert (np.sign(tests["z"]) == np.sign(tests["estimate"])).all()


@pytest.mark.parametrize("model", TESTED)
@pytest.mark.parametrize("options", [{}, {"cov_type": "nonrobust"}, {"cov_type": "HAC"}])
def test_every_test_comes_from_one_covariance(model, options, tmp_path):
    data = with_covariates()
    data.iloc[::17, 1] = np.nan
    model.from_formula("a + b + c + d ~ age", data, missing="keep").fit(
        0.1, **options
    ).refine().save(tmp_path / "r")
    res = rg.load(tmp_path / "r")
    cov = res.cov_params()
    np.testing.assert_allclose(np.diag(cov), res.bse**2)
    assert np.linalg.eigvalsh(cov)[0] > 0
    some = res.cov_params(pairs=[("d", "a"), "b:c"])
    np.testing.assert_allclose(some, cov.loc[some.index, some.columns], rtol=1e-4)
    tests = res.edge_tests().set_index(["var1", "var2"]).loc["a", "b"]
    for scale, limits in (("partial", "partial_corr_"), ("precision", "ci_")):
        test = res.t_test("a:b = 0", scale)
        assert isinstance(test, ContrastResults) and "c0" in str(test)
        assert test.pvalue == pytest.approx(tests["pvalue"], rel=1e-4)
        expected = [tests[limits + "lower"], tests[limits + "upper"]]
        np.testing.assert_allclose(test.conf_int()[0], expected, rtol=1e-3)
        assert res.wald_test("b:a", scale).pvalue == pytest.approx(tests["pvalue"], rel=1e-4)
    table = res.coef_table()
    assert ((table["lower"] * table["upper"] > 0) == (table["pvalue"] < 0.05)).all()
    edges = res.covariate_edges().set_index("variable")
    assert edges.loc["a", "pvalue_adj"] < 0.01 < edges.loc["d", "pvalue_adj"]


def test_the_covariance_is_that_of_repeated_samples():
    draws = [np.linalg.inv(np.cov(chain(300, 3, seed=seed).T)) for seed in range(1500)]
    entries = np.array([theta[np.triu_indices(3, 1)] for theta in draws])
    for cov_type in ("robust", "nonrobust"):
        cov = rg.GGM(chain(30000, 3)).fit(0.1, cov_type=cov_type).cov_params()
        np.testing.assert_allclose(100 * cov, np.cov(entries.T), atol=0.0015)


def test_wald_statistic_is_the_least_distance_on_fishers_scale():
    res = rg.GGM(frame(100, 4)).fit(0.1)
    r = res.edge_tests()["partial_corr"].to_numpy()
    cov = res.cov_params("partial").to_numpy() / np.outer(1 - r**2, 1 - r**2)
    matrix, values = np.array([[1, 0, 0, -2, 0, 0], [0, 1, 0, 0, 0, 1.0]]), np.array([0, 0.2])
    best = optimize.minimize(
        lambda z: (z - np.arctanh(r)) @ np.linalg.solve(cov, z - np.arctanh(r)),
        np.arctanh(r),
        constraints={"type": "eq", "fun": lambda z: matrix @ np.tanh(z) - values},
        tol=1e-12,
    )
    for given in ((matrix, values), "a:b = 2 * b:c, (a:c + d:c) / 2 = .1, b:c * 4 = 2*a:b"):
        test = res.wald_test(given)
        assert test.statistic == pytest.approx(best.fun, rel=1e-6)
        assert test.pvalue == pytest.approx(stats.chi2.sf(best.fun, 2), rel=1e-5)


def test_names_with_signs_and_spaces_in_a_hypothesis():
    res = rg.GGM(frame(100, 4).set_axis(["x", "x - 1", 2, "a:b"], axis=1)).fit(0.1)
    test = res.t_test("x:x - 1 - 2:a:b = 0.1")
    r = res.edge_tests()["partial_corr"]
    assert test.effect[0] == pytest.approx(r[0] - r[5])


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("a:e = 0", "at 'a:e = 0'"),
        ("a:bc = 0", "two of the variables"),
        ("a:a = 0", "two different"),
        ("a:b * a:c = 0", "not linear"),
        ("a:b = 1.5", "between -1 and 1"),
        ("a:b = 0, a:b = 0.1", "contradict"),
        ("a:b = a:b", "depend on some pair"),
        (np.ones(5), "6 pairs"),
    ],
)
def test_faulty_hypotheses(given, message):
    with pytest.raises(ValueError, match=message):
        rg.GGM(frame(50, 4)).fit(0.1).wald_test(given)


def test_too_many_pairs_are_refused():
    res = rg.GGM(chain(40, 90)).fit(0.5)
    with pytest.raises(ValueError, match="Give pairs"):
        res.cov_params()
    assert res.influence(res.edges().head(3)).shape == (40, 3)


@pytest.mark.parametrize(("ours", "theirs"), [("nonrobust", "nonrobust"), ("robust", "HC2")])
@pytest.mark.parametrize("n", [18, 150])
def test_coefficients_and_covariate_edges_are_those_of_ols(ours, theirs, n):
    data = with_covariates(n)
    res = rg.GGM.from_formula("a + b + c + d ~ age + C(site)", data).fit(0, cov_type=ours)
    table = res.coef_table().query("variable == 'c'").set_index("term")
    ols = smf.ols("c ~ age + C(site)", data).fit(cov_type=theirs)
    np.testing.assert_allclose(table["estimate"], ols.params[table.index])
    np.testing.assert_allclose(table["std_err"], ols.bse[table.index])
    edges = res.covariate_edges().query("variable == 'c'").set_index("term")
    full = smf.ols("c ~ age + C(site) + a + b + d", data).fit()
    t = full.tvalues["age"]
    factor = full.f_test("C(site)[T.y] = 0, C(site)[T.z] = 0")
    assert edges["df"].to_dict() == {"age": 1, "C(site)": 2}
    assert edges.loc["age", "weight"] == pytest.approx(t / np.hypot(t, full.df_resid**0.5))
    share = 2 * factor.fvalue / (2 * factor.fvalue + full.df_resid)
    assert edges.loc["C(site)", "weight"] ** 2 == pytest.approx(share)
    if ours == "nonrobust":
        np.testing.assert_allclose(table[["lower", "upper"]], ols.conf_int().loc[table.index])
        np.testing.assert_allclose(table["pvalue"], ols.pvalues[table.index])
        assert edges.loc["age", "pvalue"] == pytest.approx(full.pvalues["age"])
        assert edges.loc["C(site)", "pvalue"] == pytest.approx(factor.pvalue)
    else:
        weights = np.linalg.pinv(full.model.exog)[full.model.exog_names.index("age")]
        df = min((weights**2).sum() ** 2 / (weights**4).sum(), full.df_resid)
        t = full.params["age"] / full.HC2_se["age"]
        assert edges.loc["age", "pvalue"] == pytest.approx(2 * stats.t.sf(abs(t), df))


def test_clustered_coefficients_are_statsmodels():
    data = with_covariates(300).assign(school=np.arange(300) // 6)
    data[["a", "age"]] += chain(50, 2)[data["school"]] * [1, 9]
    options = {"cov_type": "cluster", "cov_kwds": {"groups": data["school"]}}
    table = rg.GGM.from_formula("a + b ~ age", data).fit(0.1, **options).coef_table()
    ols = smf.ols("a ~ age", data).fit(**options)
    np.testing.assert_allclose(table.query("variable == 'a'")["std_err"], ols.bse, rtol=0.01)


def test_a_groups_own_mean_is_not_exact_under_clustering():
    data = frame(120, 3).assign(school=np.arange(120) // 6)
    model = rg.GGM.from_formula("a + b + c ~ C(school)", data)
    res = model.fit(0.1, cov_type="cluster", cov_kwds={"groups": "school"})
    assert res.coef_table()["pvalue_adj"].min() > 0.05


def test_collinear_covariates_have_no_test():
    data = with_covariates().assign(months=lambda table: 12 * table["age"])
    res = rg.GGM.from_formula("a + b ~ age + months + C(site)", data).fit(0.1)
    for table in (res.coef_table(), res.covariate_edges()):
        assert (table["pvalue"].isna() == table["term"].isin(["age", "months"])).all()


def test_coefficients_of_items_are_those_of_an_ordered_probit():
    data = with_covariates(600)
    for name in "abcd":
        data[name] = pd.qcut(data[name], 4, labels=False)
    res = rg.CopulaGGM.from_formula("a + b + c + d ~ age", data).fit(0.1, screen=False)
    probit = OrderedModel(data["a"], data[["age"]] - 50).fit(method="bfgs", disp=False)
    row = res.coef_table().iloc[0]
    assert row["estimate"] == pytest.approx(probit.params["age"], rel=1e-3)
    assert row["std_err"] == pytest.approx(probit.bse["age"], rel=0.1)


def test_direct_effects_of_items_move_as_their_influence_says():
    data = with_covariates(500)
    for name in "abcd":
        data[name] = pd.qcut(data[name], 4, labels=False)

    def effects(rows):
        res = rg.CopulaGGM.from_formula("a + b + c ~ age", rows).fit(0.1, screen=False)
        return [effect for effect, _ in analysis_of(res).covariance().direct_effects()]

    whole = effects(data)
    for i in range(4):
        for before, after in zip(whole, effects(data.drop(data.index[i]))):
            terms = before.influence.terms[:, 1]
            move = before.estimate[1] - after.estimate[1]
            assert move == pytest.approx(terms[i], abs=0.2 * terms.std())


@pytest.mark.parametrize("model", TESTED)
@pytest.mark.parametrize(("p", "cov_type"), [(26, "cluster"), (8, "nonrobust"), (64, "HAC")])
def test_the_order_of_the_columns_changes_nothing(model, p, cov_type):
    groups = np.arange(240) // 4
    x = chain(240, p, outliers=8)
    x[:, : p // 2] += chain(60, p // 2, seed=1)[groups]
    data = pd.DataFrame(np.digitize(x, [-1, 0, 1]) if model is rg.CopulaGGM else x)
    options = {
        "cov_type": cov_type,
        "cov_kwds": {"groups": groups} if cov_type == "cluster" else {},
    }
    shuffled = data[np.random.default_rng(0).permutation(p)]
    first, second = (model(table).fit(0.2, **options).refine() for table in (data, shuffled))
    np.testing.assert_allclose(
        first.partial_corr, second.partial_corr.loc[data.columns, data.columns], atol=2e-3
    )
    by_pair = {frozenset(pair): value for pair, value in second.pvalues.items()}
    np.testing.assert_allclose(
        first.pvalues, [by_pair[frozenset(pair)] for pair in first.pvalues.index], atol=5e-3
    )
