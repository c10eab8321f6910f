"""Sampling weights, clusters and strata, against R's survey and lavaan and against plain loops."""

import numpy as np
import pandas as pd
import pytest
from helpers import reference

import robustggm as rg
from robustggm.data._dependence import Dependence
from robustggm.inference._congruence import Congruence
from robustggm.results._analysis import analysis_of
from robustggm.results._survey import survey_facts

Y, Q = ["y1", "y2", "y3", "y4"], ["q1", "q2", "q3", "q4"]
MEASUREMENTS, ITEMS = " + ".join(Y), " + ".join(Q)
DESIGN = {"cov_type": "cluster", "cov_kwds": {"groups": "cluster", "strata": "stratum"}}
MODELS = [rg.GGM, rg.TrimmedGGM, rg.CellTrimmedGGM, rg.CopulaGGM]
every_model = pytest.mark.parametrize("model", MODELS)


@pytest.fixture
def survey():
    columns = [*Y, *Q, "age", "weight", "stratum", "cluster"]
    table = pd.DataFrame(reference("survey_data"), columns=columns)
    table = table.astype({"stratum": int, "cluster": int})
    return table.assign(unit=3 * table["stratum"] + table["cluster"])


def weighted(model, table, right="", **options):
    left = ITEMS if model is rg.CopulaGGM else MEASUREMENTS
    options = {"sampling_weights": "weight", **options}
    return model.from_formula(left + right, table, **options)


def partial_corr_errors(res):
    return np.sqrt(np.diag(res.cov_params("partial")))


@pytest.mark.parametrize(
    ("case", "options"),
    list(
        enumerate(
            [
                {},
                {"cov_kwds": {"strata": "stratum"}},
                {"cov_type": "cluster", "cov_kwds": {"groups": "unit"}},
                DESIGN,
                DESIGN,
            ]
        )
    ),
)
def test_pairs_agree_with_r_survey(survey, case, options):
    # In the last case, three strata have rows of the subpopulation in one cluster only.
    subset = survey.eval("age > -0.5 and (stratum > 3 or cluster == 1)") if case == 4 else None
    estimate, se, df = reference("survey_pairs")[6 * case : 6 * case + 6].T
    res = weighted(rg.GGM, survey, subset=subset).fit(0, **options)
    np.testing.assert_allclose(res.edge_tests()["partial_corr"], estimate, atol=1e-8)
    np.testing.assert_allclose(res.partial_corr.values[np.triu_indices(4, 1)], estimate, atol=1e-6)
    np.testing.assert_allclose(partial_corr_errors(res), se, rtol=0.015)
    assert analysis_of(res).pairs.df == df[0]


def test_coefficients_agree_with_svyglm_and_svyolr(survey):
    expected = reference("survey_slopes")
    res = weighted(rg.GGM, survey, "~ age").fit(0, **DESIGN)
    items = weighted(rg.CopulaGGM, survey, "~ age").fit(0, screen=False, **DESIGN)
    for fit, rows in ((res, expected[:4]), (items, expected[8:])):
        table = fit.coef_table().query("term == 'age'")
        np.testing.assert_allclose(table["estimate"], rows[:, 0], atol=1e-4)
        np.testing.assert_allclose(table["std_err"], rows[:, 1], rtol=0.01)
    effects = [effect for effect, _ in analysis_of(res).covariance().direct_effects()]
    np.testing.assert_allclose([e.estimate[1] for e in effects], expected[4:8, 0], atol=1e-8)
    np.testing.assert_allclose([e.se[1] for e in effects], expected[4:8, 1], rtol=0.015)


def test_items_agree_with_lavaan(survey):
    expected = reference("survey_items")
    res = weighted(rg.CopulaGGM, survey).fit(0, screen=False)
    np.testing.assert_allclose(res.correlation, expected[:4], atol=1e-5)
    np.testing.assert_allclose(pd.DataFrame(res.thresholds), expected[4:7], atol=1e-6)
    adjusted = weighted(rg.CopulaGGM, survey, "~ age").fit(0, screen=False)
    np.testing.assert_allclose(adjusted.correlation, expected[7:], atol=1e-3)


@pytest.mark.parametrize("right", ["", "~ age"])
@pytest.mark.parametrize("model", [rg.GGM, rg.CopulaGGM])
def test_whole_weights_give_the_estimate_of_repeated_rows(survey, model, right):
    table = survey.iloc[:400].assign(weight=lambda t: t["weight"].round())
    table.loc[::7, ["y2", "q2"]] = np.nan
    options = {"screen": False} if model is rg.CopulaGGM else {"tol": 1e-8}
    left = "y1 + q2 + q3 + q4" if model is rg.CopulaGGM else MEASUREMENTS
    repeated = table.loc[table.index.repeat(table["weight"])].reset_index(drop=True)
    res = model.from_formula(left + right, table, missing="keep", sampling_weights="weight")
    expected = model.from_formula(left + right, repeated, missing="keep").fit(0.05, **options)
    res = res.fit(0.05, **options)
    # The probits' ridge and the divisors of variances depend a little on the number of rows.
    np.testing.assert_allclose(res.partial_corr, expected.partial_corr, atol=2e-3)
    found, expected = (fit.edge_tests()["partial_corr"] for fit in (res, expected))
    np.testing.assert_allclose(found, expected, atol=2e-3)


@pytest.mark.parametrize(
    ("model", "right"), [(rg.GGM, "~ age"), (rg.CopulaGGM, ""), (rg.CopulaGGM, "~ age")]
)
def test_influence_is_the_derivative_by_the_log_weight(survey, model, right):
    options = {"screen": False} if model is rg.CopulaGGM else {}
    res = weighted(model, survey, right).fit(0.1, **options)
    rows = survey["weight"].nlargest(20).index
    raised = survey.assign(weight=survey["weight"] * np.where(survey.index.isin(rows), 1.1, 1))
    after = weighted(model, raised, right).fit(0.1, **options).edge_tests()["partial_corr"]
    moves = (after - res.edge_tests()["partial_corr"]) / 0.1
    found = res.influence().loc[rows].sum()
    np.testing.assert_allclose(found, moves, atol=0.1 * np.abs(moves).max())


@every_model
def test_equal_weights_change_nothing_and_units_do_not_matter(survey, model):
    table = survey.iloc[:300]
    plain = weighted(model, table, sampling_weights=None).fit("theory")
    equal = weighted(model, table.assign(weight=0.3)).fit("theory")
    pd.testing.assert_frame_equal(equal.edge_tests(), plain.edge_tests(), check_exact=True)
    pd.testing.assert_frame_equal(equal.precision, plain.precision, check_exact=True)
    res = weighted(model, table).fit("theory")
    scaled = weighted(model, table.assign(weight=table["weight"] * 1e300)).fit("theory")
    pd.testing.assert_frame_equal(scaled.edge_tests(), res.edge_tests(), atol=1e-7)
    pd.testing.assert_frame_equal(scaled.precision, res.precision, atol=1e-6)
    assert res.lam > plain.lam  # the effective sample size is smaller


@pytest.mark.parametrize("model", [rg.TrimmedGGM, rg.CellTrimmedGGM])
def test_an_outlier_with_most_of_the_weight_is_set_aside(survey, model):
    table = survey.iloc[:500].copy()
    clean = weighted(model, table.iloc[1:]).fit(0.05)
    table.loc[0, Y] = [5.0, -5.0, 5.0, -5.0]
    table.loc[0, "weight"] = 3 * table["weight"].iloc[1:].sum()
    res = weighted(model, table).fit(0.05)
    plain = weighted(model, table, sampling_weights=None).fit(0.05)
    assert res.outliers[0] and plain.outliers[res.outliers].all()
    np.testing.assert_allclose(res.partial_corr, clean.partial_corr, atol=0.04)
    np.testing.assert_allclose(res.refine().partial_corr, clean.refine().partial_corr, atol=0.02)
    facts = survey_facts(analysis_of(res))
    weights = table["weight"]
    inliers = weights[~res.outliers]
    assert facts.outlier_share == pytest.approx(1 - inliers.sum() / weights.sum())
    assert facts.effective_n == pytest.approx(inliers.sum() ** 2 / (inliers**2).sum())


def test_trimming_follows_the_shape_of_the_population():
    rng = np.random.default_rng(0)
    x = rng.standard_normal((30000, 3))
    chance = np.where(x[:, 0] * x[:, 1] > 0, 0.5, 0.1)
    drawn = rng.random(len(x)) < chance
    res = rg.TrimmedGGM(x[drawn], sampling_weights=1 / chance[drawn]).fit(0)
    assert rg.TrimmedGGM(x[drawn]).fit(0).partial_corr[0, 1] > 0.4
    assert abs(res.partial_corr[0, 1]) < 0.05


@pytest.mark.parametrize("model", [rg.TrimmedGGM, rg.CellTrimmedGGM, rg.CopulaGGM])
def test_rows_that_are_rare_only_in_the_sample_are_no_outliers(model):
    rng = np.random.default_rng(0)
    x = rng.standard_normal((15000, 4))
    chance = np.where(x[:, 0] * x[:, 1] > 0, 0.5, 0.04)
    drawn = rng.random(len(x)) < chance
    x, weights = x[drawn], 1 / chance[drawn]
    expected = rg.GGM(x[100:], sampling_weights=weights[100:]).fit(0).partial_corr[0, 1]
    x[:100, 2:] += 6
    res = model(x, sampling_weights=weights).fit(0.05)
    assert model is rg.CopulaGGM or (res.outliers | res.cell_outliers[:, 2])[:100].all()
    assert res.edge_tests()["partial_corr"][0] == pytest.approx(expected, abs=0.02)


def test_tests_use_students_law_throughout(survey):
    from scipy import stats

    res = weighted(rg.GGM, survey).fit(0.05, **DESIGN)
    np.testing.assert_allclose(res.pvalues, 2 * stats.t.sf(np.abs(res.tvalues), 16))
    pvalue = res.pvalues["y1", "y4"]
    assert res.t_test("y1:y4 = 0").pvalue == pytest.approx(pvalue)
    assert res.wald_test("y1:y4 = 0").pvalue == pytest.approx(pvalue)
    for limits in (
        res.conf_int(pvalue).loc["y1", "y4"],
        res.edge_tests(pvalue).loc[2, ["partial_corr_lower", "partial_corr_upper"]],
        res.t_test("y1:y4 = 0").conf_int(pvalue),
    ):
        assert np.abs(np.asarray(limits, float)).min() < 1e-7


def test_variance_of_a_total_is_that_of_the_textbook(survey):
    subset = survey.eval("unit != 4 and unit != 5 and unit != 8")
    data = analysis_of(weighted(rg.GGM, survey, subset=subset).fit(0.1)).data
    terms = survey[Y].mul(subset, axis=0)
    expected = 0
    for _, stratum in terms.groupby(survey["stratum"]):
        totals = stratum.groupby(survey["cluster"]).sum()
        expected += len(totals) * totals.var()
    found = Dependence.of(data, **DESIGN).variance_of_sum(terms[subset].to_numpy())
    np.testing.assert_allclose(found, expected)


def test_replicates_of_a_total_have_the_designs_mean_and_variance(survey):
    data = analysis_of(weighted(rg.GGM, survey, subset=survey["unit"] != 4).fit(0.1)).data
    dependence = Dependence.of(data, **DESIGN)
    rng = np.random.default_rng(0)
    terms = data.sampling_weights / data.sampling_weights.max() * data.endog[:, 0] ** 2
    totals = []
    for _ in range(1500):
        replicate = dependence.replicate(data.sample, dependence.resample(len(terms), rng))
        totals.append(replicate.sampling_weights @ replicate.endog[:, 0] ** 2)
    assert np.mean(totals) == pytest.approx(terms.sum(), rel=0.01)
    assert np.var(totals) == pytest.approx(dependence.variance_of_sum(terms[:, None])[0], rel=0.1)


def test_the_bootstrap_follows_the_design(survey):
    res = weighted(rg.GGM, survey).fit(0, **DESIGN)
    spread = analysis_of(res).pairs.fisher_se
    table = res.bootstrap(150).table
    widths = np.arctanh(table["ci_upper"]) - np.arctanh(table["ci_lower"])
    np.testing.assert_allclose(widths / 3.92, spread, rtol=0.25)


@pytest.mark.parametrize("criterion", ["cv", "ebic"])
@pytest.mark.parametrize("model", [rg.GGM, rg.TrimmedGGM])
def test_rows_of_next_to_no_weight_do_not_choose_lambda(survey, model, criterion):
    counted = survey.iloc[:600].assign(weight=1.0)
    # These rows are as far from the centre, but have the opposite correlations.
    ignored = survey.iloc[600:1200].assign(weight=1e-9, y2=lambda t: -t.y2, y4=lambda t: -t.y4)
    gains = []
    for table in (counted, pd.concat([counted, ignored])):
        scores = weighted(model, table).select(criterion, [1.0, 0.02]).table["score"]
        gains.append(scores[0] - scores[1])
    assert gains[1] == pytest.approx(gains[0], rel=0.25)


def test_a_survey_is_saved_whole(survey, tmp_path):
    res = weighted(rg.TrimmedGGM, survey.iloc[:400]).fit(0.05, **DESIGN)
    res.save(tmp_path / "fit.rggm")
    loaded = rg.load(tmp_path / "fit.rggm")
    pd.testing.assert_frame_equal(loaded.edge_tests(), res.edge_tests())
    pd.testing.assert_frame_equal(loaded.bootstrap(3).table, res.bootstrap(3).table)


def test_bad_designs_are_named(survey):
    model = weighted(rg.TrimmedGGM, survey)
    lonely = survey.assign(cluster=survey["cluster"].where(survey["stratum"] != 5, 1))
    with pytest.raises(ValueError, match="Stratum 5 has only one cluster"):
        weighted(rg.GGM, lonely).fit(0.1, **DESIGN)
    strata = survey["stratum"].astype(object)
    with pytest.raises(ValueError, match="Stratum 'alone' has only one row"):
        model.fit(0.1, cov_kwds={"strata": strata.mask(survey.index == 3, "alone")})
    with pytest.raises(ValueError, match="strata is missing in row 3"):
        model.fit(0.1, cov_kwds={"strata": strata.mask(survey.index == 3)})
    for cov_type in ("nonrobust", "HAC"):
        with pytest.raises(ValueError, match=f"'{cov_type}' cannot be used with sampling_weights"):
            model.fit(0.1, cov_type=cov_type)
    with pytest.raises(ValueError, match="add cov_type='cluster'"):
        model.fit(0.1, cov_kwds=DESIGN["cov_kwds"])
    with pytest.raises(ValueError, match="radius cannot be used with sampling_weights"):
        model.fit(0.1, radius=10)
    for call in (lambda: rg.GGM(survey[Y], weights=1), lambda: model.fit(sampling_weights=1)):
        with pytest.raises(ValueError, match="to the model as sampling_weights="):
            call()


@pytest.mark.parametrize("density", [0.05, 1.0])
def test_congruence_is_the_product_of_three_matrices(density):
    rng = np.random.default_rng(0)
    c = rng.standard_normal((70, 70)) * (rng.random((70, 70)) < density)
    psi = rng.standard_normal((70, 70, 21)).astype(np.float32)
    psi += psi.transpose(1, 0, 2)
    expected = (c @ psi.transpose(2, 0, 1) @ c.T).transpose(1, 2, 0)
    j, k = (ends[::3] for ends in np.triu_indices(70, 1))
    entries, diagonal = Congruence(c)(psi, j, k)
    np.testing.assert_allclose(entries, expected[j, k], atol=1e-3)
    np.testing.assert_allclose(diagonal, expected[range(70), range(70)], atol=1e-3)
