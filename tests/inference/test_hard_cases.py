"""P-values that would be wrong without a word: hidden outliers, mixtures and dependent rows."""

import numpy as np
import pandas as pd
import pytest
from helpers import autoregression, calibration, chain, gaussian

import robustggm as rg


def advice(res):
    return " ".join(res.data_checks()["advice"])


@pytest.mark.parametrize("model", [rg.TrimmedGGM, rg.CellTrimmedGGM])
@pytest.mark.parametrize(("axis", "signs", "holes"), [(0, [1], 0), (8, [1, -1], 0), (0, [1], 0.02)])
def test_rows_shifted_together_stay_out(model, axis, signs, holes):
    rng, truth = np.random.default_rng(0), autoregression(16, 0.6)
    variances, axes = np.linalg.eigh(np.linalg.inv(truth))
    x = gaussian(1200, truth, rng)
    x[:120] += 6 * np.sqrt(variances[axis]) * np.outer(np.resize(signs, 120), axes[:, axis])
    x[rng.random(x.shape) < holes] = np.nan
    flagged = model(x, missing="keep").fit(0.05).outliers
    assert flagged[:120].mean() > 0.9 and flagged[120:].mean() < 0.015


def test_bad_cells_of_one_column_do_not_cost_their_rows():
    x = chain(1000, 8)
    x[:100, 3] += 6
    res = rg.CellTrimmedGGM(x).fit(0.05)
    assert res.cell_outliers[:100, 3].mean() > 0.9 and res.outliers[:100].mean() < 0.3


@pytest.mark.parametrize("model", [rg.TrimmedGGM, rg.CellTrimmedGGM, rg.CopulaGGM, rg.GGM])
@pytest.mark.parametrize(("count", "error"), [(16, 950), (80, 80)])
def test_faulty_covariates_do_not_capture_the_mean(model, count, error):
    rng = np.random.default_rng(0)
    age = rng.normal(45, 10, 800)
    x = chain(800, 6) + np.outer(age, [0.1, -0.1, 0.15, 0.05, -0.2, 0.1])
    x[rng.random(x.shape) < 0.03] = np.nan
    age[:count] += error
    res = model(x, age, missing="keep").fit(0.05)
    if model is rg.GGM:
        assert "far covariates" in advice(res)
    else:
        assert res.outliers[:count].all() and res.edge_tests()["reject"].sum() <= 6


def test_an_unsteady_screen_is_named_in_the_checks_and_the_comparison():
    def mixture(seed):
        rng = np.random.default_rng(seed)
        x = chain(600, 6, seed=seed)
        return x + np.outer(
            rng.exponential(1.5, 600) * (rng.random(600) < 0.4), [1, -1, 1, -1, 0, 0]
        )

    first, second = (rg.TrimmedGGM(mixture(seed)).fit(0.1) for seed in (0, 1))
    assert "half-sample" in advice(first) + advice(second)
    assert "cannot be trusted" in str(first.compare_edges(second).summary())
    assert advice(rg.TrimmedGGM(chain(600, 6, outliers=60)).fit(0.1)) == ""


def remembering(rng, truth, memory, n=500):
    x = gaussian(n, truth, rng)
    for i in range(1, n):
        x[i] = memory * x[i - 1] + np.sqrt(1 - memory**2) * x[i]
    return x


def test_long_memory_is_calibrated_or_named():
    truth, rng = autoregression(5, 0.6), np.random.default_rng(0)

    def fit(rng, memory=0.9, **cov_kwds):
        return rg.GGM(remembering(rng, truth, memory)).fit(0.1, cov_type="HAC", cov_kwds=cov_kwds)

    covered, _, false, power = calibration(fit, truth, 60)
    assert covered > 0.92 and false < 0.08 and power > 0.6
    assert "too small" not in advice(fit(rng))
    assert "too small" in advice(fit(rng, 0.97)) and "maxlags" in advice(fit(rng, maxlags=2))


def test_unequal_groups_are_calibrated_or_named():
    truth = autoregression(6, 0.6)

    def fit(rng, sizes=(5, 10, 20, 50) * 8):
        groups = np.repeat(np.arange(len(sizes)), sizes)
        x = gaussian(len(groups), truth, rng) + gaussian(len(sizes), truth, rng)[groups]
        return rg.GGM(x / np.sqrt(2)).fit(0.1, cov_type="cluster", cov_kwds={"groups": groups})

    covered, _, false, _ = calibration(fit, truth, 60)
    assert covered > 0.92 and false < 0.08
    rng = np.random.default_rng(0)
    assert "unequal" not in advice(fit(rng)) and "unequal" in advice(fit(rng, [300] + [5] * 40))


@pytest.mark.parametrize("size", [2, 4])
def test_a_mean_per_subject_does_not_widen_cluster_errors(size):
    groups = np.arange(600) // size
    model = rg.GGM(chain(600, 6), np.eye(600 // size)[groups])
    clustered = model.fit(0.1, cov_type="cluster", cov_kwds={"groups": groups})
    assert (clustered.bse / model.fit(0.1).bse).mean() == pytest.approx(1, abs=0.1)


def test_a_group_with_another_spread_is_named():
    data = pd.DataFrame(chain(600, 6)).add_prefix("x").assign(site=list("aabc") * 150)
    data.loc[data["site"] == "c", "x0":"x5"] *= 2
    assert "'site' is 'c'" in advice(rg.TrimmedGGM.from_formula(". ~ C(site)", data).fit(0.1))
