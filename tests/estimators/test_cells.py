"""Missing cells and bad cells."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_valid, autoregression, calibration, chain, frame, real_data
from scipy.optimize import minimize
from scipy.stats import multivariate_normal

import robustggm as rg
from robustggm.moments._cells import cutting_slope, kept_variance
from robustggm.simulation import simulate

KEEPERS = pytest.mark.parametrize("model", [rg.GGM, rg.TrimmedGGM, rg.CellTrimmedGGM])


def with_holes(x, share=0.15, seed=0):
    holes = np.random.default_rng(seed).random(x.shape) < share
    return x + np.where(holes & ~holes.all(axis=1, keepdims=True), np.nan, 0)


def log_likelihood(x, mean, cov):
    total, seen = 0.0, ~np.isnan(x)
    for own in np.unique(seen, axis=0):
        rows = x[(seen == own).all(axis=1)][:, own]
        total += np.sum(multivariate_normal(mean[own], cov[np.ix_(own, own)]).logpdf(rows))
    return total


@KEEPERS
def test_without_holes_keep_changes_nothing(model):
    x = chain(outliers=5)
    assert np.array_equal(model(x, missing="keep").fit(0.1).precision, model(x).fit(0.1).precision)


def test_em_agrees_with_a_generic_optimiser():
    x, lower = with_holes(chain(60, 3) * [1, 3, 0.5] + 2, 0.25), np.tril_indices(3)

    def unpack(values):
        root = np.zeros((3, 3))
        root[lower] = values[3:]
        return values[:3], root @ root.T

    best = minimize(lambda v: -log_likelihood(x, *unpack(v)), np.r_[2, 2, 2, np.eye(3)[lower]])
    res = rg.GGM(x, missing="keep").fit(0, tol=1e-8)
    np.testing.assert_allclose(res.covariance, unpack(best.x)[1], atol=1e-4)
    np.testing.assert_allclose(res.coef[0], best.x[:3], atol=1e-4)
    assert (res.llf, 60 * res.score(x)) == pytest.approx((-best.fun, -best.fun))


@KEEPERS
@pytest.mark.parametrize("lam", ["cv", "ebic", "stars"])
def test_the_whole_workflow_with_hardly_a_complete_row(model, lam):
    data = with_holes(frame(120, 12), 0.25).assign(age=np.arange(120) % 9)
    data.iloc[0, :12], data.iloc[1, 12] = np.nan, np.nan
    fitter = model.from_formula(". ~ age", data, missing="keep")
    res = fitter.select(lam, [0.6, 0.3, 0.15], n_subsamples=3, n_folds=3).best
    assert_valid(res)
    assert res.converged and (np.diff(res.objective_trace) <= 1e-8).all()
    assert list(fitter.dropped_rows) == ["r0", "r1"] and "Missing cells" in str(res.summary())
    pd.testing.assert_series_equal(res.mahalanobis(data), res.distances)
    assert res.bootstrap(2).n_failed == 0


def test_rows_are_ranked_on_one_scale():
    x = chain(2000, 10)
    x[:1000] = with_holes(x[:1000], 0.5)
    x[:20] += 6
    res = rg.TrimmedGGM(x, missing="keep").fit(0.05)
    assert res.outliers[:20].mean() > 0.9 and res.outliers[20:].mean() < 0.015
    assert res.weights[20:1000].mean() == pytest.approx(res.weights[1000:].mean(), abs=0.06)
    assert res.reweight().h > 1900


@pytest.mark.parametrize(("n", "p", "repeats"), [(500, 8, 40), (250, 40, 4)])
@pytest.mark.parametrize(
    ("model", "spoils"),
    [(rg.TrimmedGGM, {"missing": 0.2}), (rg.CellTrimmedGGM, {"bad_cells": 0.04})],
)
def test_coverage(model, spoils, n, p, repeats):
    theta = autoregression(p, 0.5)

    def fit(rng):
        x = simulate("clean", n, precision=theta, rng=rng, **spoils).data
        x[: n // 12] += 4 * rng.choice([-1, 1], (n // 12, p))
        return model(x, missing="keep").fit(0.1)

    zeros, edges, fdr, power = calibration(fit, theta, repeats)
    assert 0.92 <= zeros <= 0.985 and edges >= 0.89 and fdr <= 0.08 and power > 0.8


@pytest.mark.parametrize("model", [rg.GGM, rg.CopulaGGM])
def test_a_pair_that_is_never_observed_has_no_test(model):
    data = frame(200)
    data.iloc[:100, 0] = data.iloc[100:, 3] = np.nan
    res = model(data, missing="keep").fit(0.05)
    assert (
        list(res.pvalues.index[res.pvalues.isna()]) == [("a", "d")] and res.pvalues["a", "b"] < 0.01
    )
    assert res.precision.loc["a", "d"] == 0 and "('a', 'd')" in res.summary().extra_txt


def test_what_holes_rule_out_is_refused_by_name():
    data = with_holes(frame())
    with pytest.raises(ValueError, match="'z' has fewer than 4 observed"):
        rg.GGM(data.assign(z=[1, 2, 3] + [np.nan] * 77), missing="keep")
    with pytest.raises(ValueError, match="TLassoGGM cannot use missing='keep'"):
        rg.TLassoGGM(data, missing="keep")
    with pytest.raises(ValueError, match="takes no method"):
        rg.TrimmedGGM(data, missing="keep").fit(0.1, method="partial")
    assert "missing='keep'" in rg.GGM(data, missing="drop").fit(0.1).summary().extra_txt


@pytest.mark.parametrize(("n", "p"), [(300, 12), (50, 70)])
def test_bad_cells_are_set_aside_and_their_rows_kept(n, p):
    sim = simulate(
        "clean", n, precision=autoregression(p, 0.6), bad_cells=0.03, cell_shift=6, rng=0
    )
    sim.data[0] += 3 * (-1) ** np.arange(p)
    sim.data[1, 2], sim.is_bad_cell[1, 2] = 1e200, True
    res = rg.CellTrimmedGGM(sim.data).fit(0.2)
    found, bad = res.cell_outliers[1:], sim.is_bad_cell[1:]
    assert found[bad].mean() > 0.97 and found[~bad].mean() < 0.01
    assert res.outliers[0] and not res.outliers[1] and res.outliers.mean() < 0.05
    assert res.converged and res.stationarity.kkt_residual <= 1e-4
    assert "Cells set aside (12 of" in str(res.summary()) and "cells" not in set(
        res.data_checks()["check"]
    )


def test_residuals_and_imputation_follow_the_gaussian_formulas():
    data = with_holes(frame(150, 6), 0.1)
    data.iloc[5, 1:4] = [0.5, 9, np.nan]
    res = rg.CellTrimmedGGM(data, missing="keep").fit(0.05)
    cov, mean, row = res.covariance.to_numpy(), res.coef.to_numpy()[0], data.iloc[5].to_numpy()
    trusted = ~np.isnan(row) & ~res.cell_outliers.iloc[5].to_numpy()
    for j, name in enumerate(data):
        others = trusted & (np.arange(6) != j)
        slopes = np.linalg.solve(cov[np.ix_(others, others)], cov[others, j])
        expected, sd = (
            mean[j] + slopes @ (row - mean)[others],
            np.sqrt(cov[j, j] - slopes @ cov[others, j]),
        )
        assert res.cell_resid.iloc[5, j] == pytest.approx((row[j] - expected) / sd, nan_ok=True)
        assert res.explain("r5").loc[name, "expected"] == pytest.approx(expected)
        assert res.impute().iloc[5, j] == pytest.approx(row[j] if trusted[j] else expected)
    assert res.explain("r5").index[0] == "c" and not trusted[2]
    assert res.impute().mask(data.isna() | res.cell_outliers).equals(data.mask(res.cell_outliers))


def test_h_bounds_the_rows_and_a_rare_class_is_no_bad_cell():
    x = chain(200, 6, outliers=30)
    x[:, 5] = np.random.default_rng(0).random(200) < 0.08
    assert [rg.CellTrimmedGGM(x).fit(0.1, h).outliers.sum() for h in (0.9, 1.0)] == [20, 0]
    assert not rg.CellTrimmedGGM(x).fit(0.1).cell_outliers[:, 5].any()


def test_stock_splits_cost_a_cell_and_not_a_day():
    returns = np.log(real_data("stock_prices").iloc[:, :100]).diff()[1:]
    res, moves = rg.CellTrimmedGGM(returns).fit(0.3), returns.abs() > 0.4
    assert (
        res.cell_outliers.to_numpy()[moves].all() and res.outliers[moves.any(axis=1)].mean() < 0.3
    )


def test_the_cutoffs_slope_is_the_derivative_of_the_trusted_products():
    rng = np.random.default_rng(0)
    normal = rng.standard_normal((10**6, 2))
    assert cutting_slope(normal, 2.8) == pytest.approx(kept_variance(2.8), abs=0.006)
    z = normal / np.sqrt(rng.chisquare(4, (len(normal), 1)) / 3)
    first, second = z[np.abs(z[:, 1]) < 2.8].T

    def products(step):
        moved = first + step * second
        return (moved * second)[np.abs(moved) < 2.8].sum()

    uncut = (second[np.abs(first) < 2.8] ** 2).sum()
    derivative = (products(0.05) - products(-0.05)) / 0.1 / uncut
    assert derivative < 0.85
    assert cutting_slope(z, 2.8) == pytest.approx(derivative, abs=0.02)
