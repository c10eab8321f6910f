"""Predictions, tests of new rows and simulation, against least squares and slow versions."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import RIVALS, autoregression, chain, frame
from scipy import stats

import robustggm as rg
from robustggm.data._sample import Sample
from robustggm.moments._scores import Table
from robustggm.prediction._columns import LatentLaw, Ordered
from robustggm.prediction._errors import prediction_variances, slopes_spent
from robustggm.prediction._ties import hermite_coefficients, latent_correlations, standardized
from robustggm.screening._leave_one_out import Judge
from robustggm.screening._new_rows import NewRowTest
from robustggm.screening._screen import Screen

NAMES = list("abcde")
FORMULA = "a + b + c + d + e ~ age + site"
LABELS = ["never", "seldom", "often", "always"]


def with_covariates(n, seed=0, outliers=0):
    rng = np.random.default_rng(seed + 100)
    data = frame(n, 5, outliers, seed)
    age, site = rng.integers(20, 70, n), rng.choice(["x", "y", "z"], n)
    data = data.add(0.03 * age + (site == "y"), axis=0) * [1, 10, 100, 0.1, 1]
    return data.assign(age=age, site=site)


def items(n, seed=0):
    return pd.DataFrame(
        np.searchsorted([-1.2, -0.4, 0.3, 1.1], chain(n, 6, seed=seed)) + 1
    ).add_prefix("q")


def mixed(n, seed=0):
    z = chain(n, 6, seed=seed)
    grade = pd.Categorical.from_codes(np.searchsorted([-0.7, 0, 0.8], z[:, 3]), LABELS, True)
    return pd.DataFrame(
        {
            "height": 170 + 10 * z[:, 0],
            "smoker": z[:, 1] > 0.4,
            "income": np.exp(0.8 * z[:, 2]),
            "grade": grade,
            "dose": np.maximum(z[:, 4] + 0.5, 0),
            "pulse": np.round(70 + 10 * z[:, 5]).astype(int),
        }
    )


def coverage(res, new, values=None):
    table = res.get_prediction(new).summary_frame()
    values = np.asarray(new if values is None else values, float).ravel()
    return np.mean((table["obs_ci_lower"] <= values) & (values <= table["obs_ci_upper"]))


@pytest.mark.parametrize("absent", [[], ["b"], ["a", "c", "d"], NAMES])
def test_without_a_penalty_predictions_and_intervals_are_those_of_least_squares(absent):
    data, new = with_covariates(30), with_covariates(7, 1).drop(columns=absent)
    res = rg.GGM.from_formula(FORMULA, data).fit(0, tol=1e-10)
    table = res.get_prediction(new).summary_frame(0.1)
    for name in NAMES:
        others = [other for other in NAMES if other not in (name, *absent)]
        ols = smf.ols(" + ".join([f"{name} ~ age + site", *others]), data).fit()
        expected = ols.get_prediction(new).summary_frame(0.1)[table.columns]
        np.testing.assert_allclose(table.xs(name, level=1), expected, 1e-6)
        np.testing.assert_allclose(res.predict(new)[name], expected["mean"], 1e-6)
        mean = smf.ols(f"{name} ~ age + site", data).fit()
        np.testing.assert_allclose(res.fittedvalues[name], mean.fittedvalues, 1e-8)
    assert res.get_prediction().summary_frame().index.equals(data[NAMES].stack().index)


def test_the_errors_of_a_sparse_network_are_those_of_its_regressions():
    rng = np.random.default_rng(0)
    theta, scatter = autoregression(5, 0.4), np.cov(chain(50).T)
    unknown, distances = rng.random((12, 5)) < 0.3, rng.uniform(1, 5, (12, 5))
    spent, leverages = slopes_spent(theta, scatter, 49, 0.0), np.full(12, 0.02)
    variances, dfs = prediction_variances(theta, scatter, 49, spent, unknown, distances, leverages)
    sigma = np.linalg.inv(theta)
    for i, j in np.ndindex(12, 5):
        given = np.flatnonzero(~unknown[i] & (np.arange(5) != j))
        block = np.ix_(given, given)
        error = np.eye(5)[j]
        error[given] = -np.linalg.solve(sigma[block], sigma[given, j])
        slopes = len(given) * (1 if j in (0, 4) else 2) / 4
        usual = np.trace(np.linalg.solve(sigma[block], scatter[block]))
        leverage = 0.02 + slopes / 49 * distances[i, j] / max(usual, 1e-9)
        assert dfs[i, j] == pytest.approx(49 - slopes)
        expected = error @ scatter @ error * 49 / (49 - slopes) * (1 + leverage)
        assert variances[i, j] == pytest.approx(expected)


def test_a_threshold_spends_the_covariance_of_its_estimate_with_the_data():
    n, cutoff = 10**4, 2.5
    z = stats.norm.ppf((np.arange(400) + 0.5) / 400, loc=1.5)
    kept = z * (np.abs(z) > cutoff)
    spent = []
    for seen, fitted in zip(z / np.sqrt(n), kept / np.sqrt(n)):
        theta, scatter = np.eye(9), np.eye(9)
        theta[0, 1] = theta[1, 0] = -fitted
        scatter[0, 1] = scatter[1, 0] = seen
        spent.append(slopes_spent(theta, scatter, n, cutoff / np.sqrt(n))[0])
    assert np.mean(spent) == pytest.approx(np.cov(z, kept)[0, 1], rel=0.05)


@pytest.mark.parametrize(
    "fit",
    [
        lambda data: rg.TrimmedGGM(data).fit(0.3, h=0.6),
        lambda data: rg.TrimmedGGM(data).fit(0.05).reweight(),
        lambda data: rg.TrimmedGGM(data).fit(0.05).refine(),
        lambda data: rg.CellTrimmedGGM(data).fit(0.1),
        lambda data: rg.TrimmedGGM(data, margins="auto").fit(0.1),
    ],
)
def test_good_new_rows_are_covered_and_bad_ones_are_outliers(fit):
    res = fit(frame(500, 5, outliers=40))
    good, bad = frame(2000, 5, seed=1), frame(50, 5, 50, seed=2)
    assert 0.93 < coverage(res, good) < 0.97
    assert res.outlier_test(good)["outlier"].mean() < 0.012
    assert res.outlier_test(bad)["outlier"].all()
    own = res.outlier_test()
    assert own["outlier"].equals(res.outliers) and own["pvalue"].equals(res.outlier_pvalues)
    np.testing.assert_allclose(res.outlier_test(bad)["distance"], res.mahalanobis(bad))
    np.testing.assert_allclose(res.fittedvalues + res.resid, res.model.endog, atol=1e-12)


@pytest.mark.parametrize("p", [4, 40])
def test_a_new_row_is_scored_as_a_fitted_outlier_is(p):
    rng = np.random.default_rng(0)
    sample = Sample(chain(36, p), np.column_stack([np.ones(36), rng.random(36)]), range(p))
    inliers = np.arange(36) < 30
    scores = Judge(sample, np.zeros((2, p))).scores(inliers, np.full(36, np.nan))
    test = NewRowTest(sample.take(inliers), Screen.of(np.zeros(30, np.int8)))
    np.testing.assert_allclose(test.scores(sample.take(~inliers)), scores[30:])


@pytest.mark.parametrize("table", [items, mixed, frame])
def test_a_verdict_does_not_depend_on_the_other_new_rows(table):
    res = rg.fit_network(table(200))
    new = table(30, seed=1).astype(object)
    new.iloc[::2, 0] = np.nan
    new.iloc[10:, 2] = 99
    pd.testing.assert_frame_equal(res.outlier_test(new.iloc[:3]), res.outlier_test(new).iloc[:3])


def test_a_bad_cell_spoils_no_other_prediction_of_the_cell_model():
    res = rg.CellTrimmedGGM(frame(300)).fit(0.05)
    new = frame(20, seed=1) / 2
    spoilt, lacking = new.assign(c=1e9), new.drop(columns="c")
    for method in (res.predict, res.impute, lambda d: res.get_prediction(d).summary_frame()):
        np.testing.assert_allclose(method(spoilt), method(lacking), atol=1e-6)
    assert not res.outlier_test(spoilt)["outlier"].any()
    assert res.explain("r3", spoilt).index[0] == "c"
    pd.testing.assert_frame_equal(res.explain("r3", spoilt), res.explain(spoilt.loc["r3"]))


def test_a_wild_cell_does_not_widen_its_own_interval():
    res = rg.GGM(frame()).fit(0.1)
    new = frame(3, seed=1)
    wild, lacking = (res.get_prediction(new.assign(c=c)).conf_int() for c in (1e12, np.nan))
    np.testing.assert_allclose(wild.xs("c", level=1), lacking.xs("c", level=1), atol=1e-6)


def test_an_item_has_the_mean_and_the_intervals_of_its_ordered_probit():
    values, cuts = np.array([1.0, 2, 5]), np.array([-0.5, 0.7])
    law = LatentLaw(np.array([0.3]), np.array([0.8]))
    chances = np.diff(stats.norm.cdf(np.r_[-np.inf, cuts, np.inf], 0.3, 0.8))
    column = Ordered(values, cuts)
    assert column.mean(law) == pytest.approx(chances @ values)
    assert chances == pytest.approx([0.159, 0.533, 0.309], abs=1e-3)
    for alpha, expected in [(0.07, [1, 5]), (0.09, [2, 5]), (0.3, [2, 5]), (0.33, [2, 2])]:
        assert np.ravel(column.interval(law, alpha)).tolist() == expected


def test_the_latent_correlation_of_two_fair_coins_is_sheppards():
    coin = standardized(Table.of(np.array([0.0, 1])))
    coefficients = np.tile(hermite_coefficients(coin, 40), (2, 1))
    rho = latent_correlations(coefficients, np.array([[1, 0.5], [0.5, 1]]))
    assert rho[0, 1] == pytest.approx(np.sin(np.pi / 2 * 0.5), abs=1e-4)


def test_a_copula_predicts_skewed_columns_in_their_units():
    res = rg.CopulaGGM(np.exp(frame(1000))).fit(0.01)
    z = frame(1000, seed=1)
    assert 0.93 < coverage(res, np.exp(z)) < 0.97
    ratios = res.predict(np.exp(z))["a"] / np.exp(0.6 * z["b"] + 0.64 / 2)
    assert ratios.median() == pytest.approx(1, abs=0.1)
    assert res.fittedvalues.iloc[0].to_numpy() == pytest.approx(np.exp(0.5), rel=0.12)


def test_items_are_predicted_tested_and_simulated():
    data, new = items(1000), items(1000, 1)
    res = rg.CopulaGGM(data).fit(0.05).refine()
    assert 0.93 < coverage(res, new) < 0.97
    ols = smf.ols("q2 ~ q1 + q3", data).fit().predict(new)
    assert np.abs(res.predict(new)["q2"] - ols).mean() < 0.08
    assert res.outlier_test(new)["outlier"].mean() < 0.012
    assert res.outlier_test(pd.Series([1, 5, 1, 5, 1, 5], data.columns))["outlier"].all()
    assert set(res.impute(new.drop(columns="q2"))["q2"]) <= {1, 2, 3, 4, 5}
    assert set(res.margins) == {"ordinal"}


def test_a_new_row_with_one_answer_throughout_is_an_outlier():
    data = pd.concat([items(300, seed) for seed in range(3)], axis=1, ignore_index=True)
    res = rg.CopulaGGM(data.add_prefix("q")).fit(0.1)
    assert res.outlier_test(np.full(18, 3))["outlier"].all()


@pytest.mark.parametrize(
    "table, model",
    [
        (items, rg.CopulaGGM),
        (items, rg.GGM),
        (mixed, lambda data: rg.TrimmedGGM(data, margins="auto")),
        (mixed, rg.CopulaGGM),
        (frame, rg.TrimmedGGM),
    ],
)
def test_simulated_rows_are_like_the_data_and_give_the_network_back(table, model):
    data = table(600)
    res = model(data).fit(0.03)
    drawn = res.simulate(6000, rng=0)
    assert drawn.dtypes.equals(data.dtypes) and len(drawn) == 6000
    pd.testing.assert_frame_equal(drawn, res.simulate(6000, rng=0))
    numbers = data.select_dtypes("number").columns
    np.testing.assert_allclose(drawn[numbers].std(), data[numbers].std(), 0.1)
    np.testing.assert_allclose(model(drawn).fit(0).partial_corr, res.partial_corr, atol=0.05)


def test_a_mixed_table_is_predicted_in_its_own_units():
    data, new = mixed(600), mixed(1500, 1)
    res = rg.fit_network(data)
    kinds = ["measured", "binary", "skewed", "ordinal", "censored", "measured"]
    assert res.margins.tolist() == kinds
    numbers = new.assign(grade=new["grade"].cat.codes).astype(float)
    assert 0.93 < coverage(res, new, numbers) < 0.98
    np.testing.assert_allclose(res.predict(new).mean(), numbers.mean(), 0.12)
    assert res.predict(new)["smoker"].between(0, 1).all()
    assert res.outlier_test(new)["outlier"].mean() < 0.012
    assert res.outlier_test(new.iloc[:5].assign(income=1e6))["outlier"].all()
    assert res.impute(new.drop(columns="grade"))["grade"].dtype == data["grade"].dtype


def test_simulated_rows_can_be_read_by_the_formula():
    data = with_covariates(200).assign(a=lambda d: np.exp(d["a"]))
    formula = "np.log(a) + b + c + d + e ~ age + site"
    res = rg.TrimmedGGM.from_formula(formula, data).fit(0.05).refine()
    same = res.simulate(rng=0)
    assert same.columns.equals(data.columns) and same[["age", "site"]].equals(data[["age", "site"]])
    again = rg.GGM.from_formula(formula, res.simulate(20000, rng=0)).fit(0)
    np.testing.assert_allclose(again.partial_corr, res.partial_corr, atol=0.03)
    np.testing.assert_allclose(again.coef.loc["age"], res.coef.loc["age"], 0.1)


def test_arrays_and_exog_give_arrays():
    x, exog = chain(60), np.random.default_rng(0).random((60, 2))
    res = rg.TrimmedGGM(x, exog=exog).fit(0.1)
    np.testing.assert_allclose(res.predict(x[:4], exog[:4]), res.predict()[:4])
    assert res.simulate(rng=0).shape == (60, 5) and res.simulate(9, 0).shape == (9, 7)
    assert res.get_prediction(x[0], exog[0]).summary_frame().shape == (5, 3)
    assert res.outlier_test(np.full(5, np.nan), exog[0])["pvalue"].tolist() == [1]
    for call, message in [
        (lambda: res.predict(x), "pass exog"),
        (lambda: res.predict(exog=exog), "without data"),
        (lambda: res.simulate(0), "nobs"),
        (lambda: res.explain(x[:2], exog=exog[:2]), "one row"),
        (lambda: res.get_prediction().summary_frame(0.95), "alpha"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


@pytest.mark.parametrize("model", [rg.GGM, rg.TrimmedGGM, rg.CellTrimmedGGM, rg.CopulaGGM])
@pytest.mark.parametrize("margins", [{}, {"margins": "auto"}])
def test_loaded_results_with_missing_values_say_the_same(model, margins, tmp_path):
    data, new = with_covariates(120, outliers=6), with_covariates(6, 1)
    data["e"], new["e"] = (np.sign(d["e"] - 2) for d in (data, new))
    data.iloc[::7, 1] = new.iloc[0, 2] = np.nan
    options = {} if model is rg.CopulaGGM else margins
    res = model.from_formula(FORMULA, data, missing="keep", **options).fit(0.1)

    def answers(res):
        tables = [res.get_prediction(new).summary_frame(), res.outlier_test(new), res.impute(new)]
        return [*tables, res.outlier_test(), res.fittedvalues, res.simulate(9, 0)]

    before = answers(res)
    assert not any(table.isna().any(axis=None) for table in before)
    res.save(tmp_path / "fit")
    for copy in (rg.load(tmp_path / "fit"), pickle.loads(pickle.dumps(res))):
        for ours, theirs in zip(before, answers(copy)):
            pd.testing.assert_frame_equal(ours, theirs)


@pytest.mark.parametrize("model", RIVALS)
def test_the_rivals_predict_by_their_own_matrix(model):
    data = frame()
    res = model(data).fit(0.1)
    errors = res.resid @ res.precision / np.diag(res.precision)
    np.testing.assert_allclose(res.predict(data), data - errors, atol=1e-10)
    assert res.simulate(rng=0).index.equals(data.index)
