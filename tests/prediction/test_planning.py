"""Plans of the sample size."""

import joblib
import numpy as np
import pandas as pd
import pytest
from helpers import chain, frame
from scipy import stats

import robustggm as rg
from robustggm.prediction._planning import recovery
from robustggm.prediction._truth import posterior
from robustggm.results._analysis import analysis_of
from robustggm.results._planning import _study
from robustggm.selection._path import Tally


def plan_of(sensitivities):
    measures = np.tile(np.reshape(sensitivities, (-1, 1, 1)), (1, 2, 4))
    return rg.SampleSizeResults(np.array([100, 400, 1600]), measures, None, 400, 1.0, Tally())


def test_the_power_for_one_edge_is_that_of_fishers_z():
    data = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.25], [0.25, 1]], 2000)
    plan = rg.GGM(data).fit(0.01, cov_type="nonrobust").plan_sample_size([60, 200], 150)
    effect = np.arctanh(plan.truth["assumed"].item()) * np.sqrt(np.array([60, 200]) - 3)
    np.testing.assert_allclose(plan.table["power"], stats.norm.cdf(effect - 1.96), atol=0.08)


def test_effects_that_were_chosen_for_their_size_lose_their_bias():
    rng = np.random.default_rng(0)
    effects = rng.normal(0, 2, 4000) * (rng.random(4000) < 0.3)
    seen = effects + rng.standard_normal(4000)
    shrunk, chosen = posterior(seen, np.ones(4000)).mean, seen > 2.5
    assert np.mean((seen - effects)[chosen]) > 0.6
    assert abs(np.mean((shrunk - effects)[chosen])) < 0.15


def test_the_false_edges_of_a_lasso_are_not_planned_for():
    res = rg.GGM(frame(300, 10)).fit(0.03)
    truth = res.plan_sample_size(100, 1).truth
    assert len(truth) > 20 and (truth["assumed"][:9] > 0.3).all()
    assert np.count_nonzero(truth["assumed"][9:]) <= 1


def test_the_measures_of_recovery():
    truth, found = np.array([0.3, 0.2, 0.1, 0.1, 0, 0]), np.array([0.2, 0.1, 0, 0, 0.1, 0])
    expected = [2 / 4, 1 / 3, 1 / 4, stats.pearsonr(truth, found)[0]]
    np.testing.assert_allclose(recovery(truth, found, found > 0.15), expected)


def test_the_required_size_is_interpolated_and_never_silently_extrapolated():
    plan = plan_of([0.5, 0.7, 0.9])
    assert [plan.required(s) for s in (0.4, 0.7, 0.8, 0.9)] == [100, 400, 800, 1600]
    with pytest.warns(UserWarning, match="extrapolated"):
        assert plan.required(1) == 3200
    with pytest.raises(ValueError, match="only 0.60 at the largest size"):
        plan_of([0.5, 0.6, 0.6]).required()
    with pytest.raises(ValueError, match="sensitivity=80"):
        plan.required(80)


def test_the_tables_have_the_items_the_covariates_and_the_missing_cells_of_the_data():
    data = (frame(400) > 0).astype(float).assign(site=np.arange(400) % 2)
    data.iloc[:100, 1] = np.nan
    res = rg.CopulaGGM.from_formula(". ~ site", data, missing="keep").fit(0.05)
    drawn = _study(analysis_of(res)).draw(4000, np.random.default_rng(0))
    np.testing.assert_allclose(np.isnan(drawn.endog).mean(axis=0), [0, 0.25, 0, 0, 0], atol=0.03)
    assert set(drawn.endog[:, 0]) == {0, 1} and len(np.unique(drawn.design[:, 1])) == 2


def test_outliers_and_clusters_cost_rows():
    random = np.random.default_rng(0)
    spoilt = rg.TrimmedGGM(chain(500, outliers=75)).fit(0.1)
    assert _study(analysis_of(spoilt)).draw(1000, random).nobs == pytest.approx(850, abs=10)
    design = {"cov_type": "cluster", "cov_kwds": {"groups": np.arange(900) // 3}}
    tripled = rg.GGM(chain(300).repeat(3, axis=0)).fit(0.1, **design)
    assert _study(analysis_of(tripled)).draw(900, random).nobs == pytest.approx(300, rel=0.2)


@pytest.mark.parametrize(
    "fit",
    [
        lambda data: rg.fit_network(data),
        lambda data: rg.TrimmedGGM(data).fit("ebic").reweight(),
        lambda data: rg.CellTrimmedGGM(data).fit(0.2),
        lambda data: rg.CopulaGGM(data.round()).fit("theory").refine(),
    ],
)
def test_every_model_plans_also_after_loading_and_on_workers(fit, tmp_path):
    res = fit(frame(120, outliers=6))
    plan = res.plan_sample_size([30, 300], 2)
    assert plan.table["sensitivity"].iloc[-1] == 1 and "optimistic" in repr(plan)
    res.save(tmp_path / "fit")
    with joblib.parallel_backend("threading"):
        again = rg.load(tmp_path / "fit").plan_sample_size([300, 30], 2, n_jobs=2)
    pd.testing.assert_frame_equal(again.table, plan.table)
    plan.save(tmp_path / "plan")
    assert repr(rg.load(tmp_path / "plan")) == repr(plan)


def test_the_plot_draws_the_table():
    plan = plan_of([0.5, 0.7, 0.9])
    (ax,) = plan.plot().axes
    np.testing.assert_allclose(ax.lines[0].get_xydata(), plan.table[["nobs", "sensitivity"]])


def test_bad_requests_are_refused():
    res = rg.GGM(frame()).fit(0.1)
    for options in ({"nobs": 3}, {"nobs": []}, {"nobs": [50.5]}, {"n_sim": 0}, {"rng": "a"}):
        with pytest.raises(ValueError, match=next(iter(options))):
            res.plan_sample_size(**options)
    with pytest.raises(ValueError, match="no network to plan for"):
        rg.GGM(frame()).fit(5).plan_sample_size()
