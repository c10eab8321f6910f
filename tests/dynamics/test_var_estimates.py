"""The estimates of TrimmedVAR, against statsmodels and against the formulas written out."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.linalg import solve_discrete_lyapunov
from statsmodels.tsa.api import VAR
from time_helpers import COEFS, PRECISION, draw_panel, draw_series

import robustggm as rg
from robustggm.data._timeline import Timeline
from robustggm.dynamics._elimination import exit_statistics, restricted
from robustggm.dynamics._nickell import Centring
from robustggm.results._analysis import analysis_of


def unpenalized(res):
    return res.temporal_tests()["estimate"].to_numpy().reshape(res.coefs.shape)


def own_lag_bias(res):
    return unpenalized(res)[0].diagonal().mean() - 0.4


@pytest.mark.parametrize("lags", [1, 3])
def test_without_penalty_and_trimming_it_is_statsmodels_var(lags):
    table = draw_series(150) * [1, 10, 0.1, 1] + [0, 100, 0, -5]
    exog = np.random.default_rng(1).random((154, 2))
    theirs = VAR(table, exog[:150]).fit(lags)
    ours = rg.TrimmedVAR(table, exog[:150], lags=lags).fit(lam=0, h=1.0, cov_type="nonrobust")
    assert_allclose(ours.coefs, theirs.coefs, atol=1e-9)
    assert_allclose(ours.intercept, theirs.coefs_exog[:, 0], atol=1e-7)
    assert_allclose(ours.coefs_exog.T, theirs.coefs_exog[:, 1:], atol=1e-8)
    errors = ours.temporal_tests()["std_err"].to_numpy().reshape(lags, 4, 4)
    assert_allclose(np.hstack(errors).T, theirs.stderr.iloc[3:], rtol=1e-8)
    expected = theirs.forecast_interval(table.to_numpy(), 4, exog_future=exog[150:])
    assert_allclose(ours.forecast_interval(4, exog=exog[150:]), expected, atol=1e-7)
    assert ours.contemporaneous.n_edges == 6 and not ours.outliers.any()
    assert_allclose(unpenalized(ours.model.fit(h=1.0)), ours.coefs)


def test_robust_errors_are_hc2_and_weights_are_partial_correlations():
    table = draw_series(200)
    tests = rg.TrimmedVAR(table).fit(lam=0, h=1.0).temporal_tests().query("target == 'b'")
    ols = sm.OLS(table["b"].to_numpy()[1:], sm.add_constant(table.to_numpy()[:-1]))
    assert_allclose(tests["std_err"], ols.fit(cov_type="HC2").bse[1:])
    t = ols.fit().tvalues[1:]
    assert_allclose(tests["weight"], t / np.sqrt(t**2 + ols.df_resid))


def test_elimination_is_that_of_refitted_regressions():
    rng = np.random.default_rng(0)
    x = rng.standard_normal((60, 5)) @ rng.standard_normal((5, 5))
    y = x @ [1, 0, 0.3, 0, 0.1] + rng.standard_normal(60)
    estimates, covariance = np.linalg.lstsq(x, y, rcond=None)[0], np.linalg.inv(x.T @ x)
    left, expected, largest = list(range(5)), np.empty(5), 0
    while left:
        own = np.linalg.lstsq(x[:, left], y, rcond=None)[0]
        chosen = np.isin(range(5), left)
        assert_allclose(restricted(estimates, covariance, chosen)[left], own)
        squares = own**2 / np.linalg.inv(x[:, left].T @ x[:, left]).diagonal()
        largest = max(largest, squares.min())
        expected[left.pop(squares.argmin())] = largest
    assert_allclose(exit_statistics(estimates, covariance), expected)


def autocovariance(coefs, innovations, distance):
    state = solve_discrete_lyapunov(coefs, innovations)
    forwards = np.linalg.matrix_power(coefs, abs(distance)) @ state
    return forwards if distance >= 0 else forwards.T


def test_the_bias_of_centring_is_the_sum_over_all_couples_of_occasions():
    times = [[1, 2, 3, 4], [1, 2, 5], [3, 4]]
    innovations = np.linalg.inv(PRECISION)
    same, across = np.zeros((2, 4, 4))
    for own in times:
        for (a, b), weight in np.ndenumerate(np.eye(len(own)) - 1 / len(own)):
            same += weight * autocovariance(COEFS, innovations, own[a] - own[b])
            across += weight * autocovariance(COEFS, innovations, own[a] - own[b] + 1)
    seen = across @ np.linalg.inv(same)
    subjects = np.repeat([0, 1, 2], [4, 3, 2])
    centring = Centring.of(Timeline(subjects, subjects, np.concatenate(times)), np.zeros((4, 4)))
    corrected = centring.correct(seen, (same - seen @ across.T) / 6)
    assert seen.diagonal().max() < 0.15 and corrected.is_solved
    assert_allclose(corrected.slopes, COEFS, atol=1e-6)
    assert_allclose(corrected.innovations, innovations, atol=1e-6)


def test_the_noise_in_a_mean_is_the_sum_of_its_autocovariances():
    res = rg.TrimmedVAR(draw_panel(80, 4), subject="id", time="t").fit(h=1.0)
    temporal = analysis_of(res).temporal
    terms = [
        autocovariance(temporal.slopes, temporal.innovations, s - t) for s, t in np.ndindex(4, 4)
    ]
    assert_allclose(analysis_of(res.between).estimator.base.noise, np.mean(terms, axis=0))


def test_a_recording_error_takes_its_own_pair_and_the_next():
    table = draw_series(600)
    bad = np.arange(0, 590, 20)
    table.loc[bad] += 7 * np.random.default_rng(1).choice([-1, 1], (len(bad), 4))
    res = rg.TrimmedVAR(table).fit()
    assert res.outliers[bad].all() and res.outliers.sum() <= len(bad) + 8
    assert not res.rows["fitted"][bad + 1].any()
    assert res.rows["reason"][bad + 1].eq("follows an outlier").mean() > 0.9
    assert abs(own_lag_bias(res)) < 0.05 and own_lag_bias(res.model.fit(h=1.0)) < -0.15
    assert np.array_equal(res.coefs[0] != 0, COEFS != 0)
    assert np.array_equal(res.contemporaneous.precision != 0, PRECISION != 0)


@pytest.mark.parametrize("missing_share", [0, 0.1])
def test_short_panels_have_no_bias_and_no_leak(missing_share):
    table = draw_panel(1200, 4)
    table[list("abcd")] = table[list("abcd")].mask(
        np.random.default_rng(1).random((len(table), 4)) < missing_share
    )
    res = rg.TrimmedVAR(table, subject="id", time="t").fit()
    assert abs(own_lag_bias(res)) < 0.05 and res.cov_type == "cluster"
    assert np.abs(res.contemporaneous.precision - PRECISION).max().max() < 0.15
    plain_means = rg.GGM(table.drop(columns="t").groupby("id").mean().dropna()).fit(0)
    assert plain_means.edge_tests(0.01)["reject"].sum() >= 3
    assert not res.between.edge_tests(0.01)["reject"].any()


def test_a_covariate_that_drives_the_lags_does_not_spoil_the_correction():
    table = draw_panel(800, 5)
    table["x"] = np.random.default_rng(1).standard_normal(len(table))
    table["sex"] = table["id"] % 2
    carried = table["x"].to_numpy().reshape(800, 5, 1) * [2.0, 2, 2, 2]
    for step in range(1, 5):
        carried[:, step] += carried[:, step - 1] @ COEFS.T
    table[list("abcd")] += carried.reshape(-1, 4) + 3 * table[["sex"]].to_numpy()
    res = rg.TrimmedVAR.from_formula(". ~ x + sex", table, subject="id", time="t").fit()
    assert abs(own_lag_bias(res)) < 0.04
    assert_allclose(res.coefs_exog.loc["x"], 2, atol=0.1)
    assert_allclose(res.between.coef.loc["sex"], 3, atol=0.35)


def test_two_waves_are_the_cross_lagged_regression():
    table = draw_panel(200, 2)
    res = rg.TrimmedVAR(table, subject="id", time="t").fit(lam=0, h=1.0)
    first, second = (table.loc[table["t"] == t, list("abcd")].to_numpy() for t in (0, 1))
    assert_allclose(res.coefs[0].T, sm.OLS(second, sm.add_constant(first)).fit().params[1:])
    assert res.between is None and "confounds" in str(res.summary())


def test_no_lags_give_the_networks_within_and_between_groups():
    table = draw_panel(100, 6, coefs=0 * COEFS).drop(columns="t")
    res = rg.TrimmedVAR(table, lags=0, subject="id").fit(lam=0, h=1.0)
    within = table.groupby("id").transform(lambda column: column - column.mean()).cov() * 6 / 5
    between = table.groupby("id").mean().cov() - within / 6
    assert res.coefs.shape == (0, 4, 4) and res.temporal_tests().empty
    assert_allclose(res.contemporaneous.covariance, within, rtol=0.005)
    assert_allclose(res.between.covariance, between, atol=0.02)
    assert len(res.plot_networks().axes) == 2 and "within-subject" in res.describe_method()
    assert res.forecast(2).shape == (200, 4) and "Within-subject" in str(res.summary())


def test_missing_cells_cost_no_pairs():
    table = draw_series(800).mask(np.random.default_rng(1).random((800, 4)) < 0.12)
    res = rg.TrimmedVAR(table).fit()
    assert res.nobs > 770 and rg.TrimmedVAR(table, missing="drop").fit().nobs < 330
    assert np.abs(unpenalized(res)[0] - COEFS).max() < 0.12
    with pytest.raises(ValueError, match="missing values"):
        rg.TrimmedVAR(table, missing="raise")


@pytest.mark.parametrize("subjects", [1, 20])
def test_units_and_wild_values_change_nothing(subjects):
    table = draw_panel(subjects, 400 // subjects)
    table.loc[105, "a"] = 30
    tame = rg.TrimmedVAR(table, subject="id", time="t").fit()
    table[list("abcd")] = table[list("abcd")] * [1e-8, 1e8, 1, 1] + [0, 0, 1e9, 0]
    table.loc[105, "a"] = 1e100
    wild = rg.TrimmedVAR(table, subject="id", time="t").fit()
    assert wild.outliers.equals(tame.outliers)
    columns = ["weight", "pvalue"]
    pd.testing.assert_frame_equal(
        wild.temporal_tests()[columns], tame.temporal_tests()[columns], atol=1e-4
    )
    assert_allclose(wild.contemporaneous.partial_corr, tame.contemporaneous.partial_corr, atol=1e-3)


@pytest.mark.parametrize("subjects", [1, 30])
def test_margins_recover_the_graph_from_items_and_skewed_columns(subjects):
    table = draw_panel(subjects, 1500 // subjects, level_sd=0.3)
    table["a"] = np.exp(table["a"])
    table["b"] = pd.qcut(table["b"], [0, 0.5, 0.75, 0.9, 0.97, 1], labels=False) + 1
    table.loc[70, "b"] = 99
    table.loc[120, "a"] = 1e6
    res = rg.TrimmedVAR(table, subject="id", time="t", margins="auto").fit()
    assert res.margins.tolist() == ["skewed", "ordinal", "measured", "measured"]
    assert res.outliers[[70, 120]].all() and res.outliers.mean() < 0.02
    assert np.abs(res.coefs[0] - COEFS).max() < 0.15 and res.coefs[0][COEFS != 0].all()
    lower = res.forecast_interval(2)[1]
    assert (lower["a"] > 0).all() and lower["b"].isin(range(1, 6)).all()
    assert "normal scores" in res.describe_method()


def test_wide_series_are_chosen_equation_by_equation():
    values = np.random.default_rng(0).standard_normal((500, 36))
    for step in range(1, 500):
        values[step] += 0.4 * values[step - 1]
    coefs = rg.TrimmedVAR(values).fit(h=1.0).coefs[0]
    assert (coefs.diagonal() > 0).all() and np.count_nonzero(coefs) < 42
