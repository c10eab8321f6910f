"""Networks, scenarios, measures and comparisons."""

import numpy as np
import pytest
from pandas.testing import assert_frame_equal
from sklearn import metrics

import robustggm as rg
from robustggm import simulation as sim


def test_hub_network_is_the_papers():
    theta = sim.hub_precision(rng=0)
    off = theta - np.diag(theta.diagonal())
    degree = np.sort((off != 0).sum(axis=0))
    assert np.array_equal(theta, theta.T) and np.abs(off).max() <= 0.75
    assert np.linalg.eigvalsh(theta)[0] == pytest.approx(0.1)
    assert degree[-9] > 40 and degree[-10] < 20
    assert degree[:-9].mean() == pytest.approx(140 * 0.03 + 9 * 0.4, abs=1)


def test_other_graphs():
    assert np.count_nonzero(sim.chain_precision(10)) == 28
    assert np.mean(sim.random_precision(200, 0.1, rng=0) != 0) == pytest.approx(0.105, abs=0.01)


@pytest.mark.parametrize(
    ("name", "size", "mean"),
    [("M1", 1, 0), ("M2", 1.5, 0), ("M3", 1, 0), ("M4", 1.5, 0), ("M5", 2, 2)],
)
def test_scenarios(name, size, mean):
    draw = sim.simulate(name, 20_000, 30, rng=0)
    good, centres = draw.data[~draw.is_outlier], draw.data[draw.is_outlier].mean(axis=1)
    assert draw.is_outlier.mean() == pytest.approx(0.1, abs=0.01)
    assert np.abs(centres).mean() == pytest.approx(size, abs=0.03)
    assert centres.mean() == pytest.approx(mean, abs=0.12)
    np.testing.assert_allclose(np.linalg.inv(np.cov(good.T)), draw.precision, atol=0.1)


def test_extra_scenarios():
    clean, tails, cells, cluster = (
        sim.simulate(name, 5000, precision=np.eye(10), rng=0) for name in sim.SCENARIOS[5:]
    )
    assert not clean.is_outlier.any() and np.mean(tails.data**4) > 6 * np.mean(tails.data**2) ** 2
    assert np.mean(cells.data != clean.data) == pytest.approx(0.02, abs=0.003)
    assert cluster.data[cluster.is_outlier].std() == pytest.approx(0.1, abs=0.01)


def test_measures_agree_with_scikit_learn():
    truth, upper = sim.random_precision(20, 0.2, rng=0), np.triu_indices(20, 1)
    noise = np.random.default_rng(0).standard_normal((20, 20))
    score = np.abs(truth + 0.1 * (noise + noise.T))
    path = [score >= cut for cut in score[upper]]
    assert sim.roc_area(path, truth) == pytest.approx(
        metrics.roc_auc_score(truth[upper] != 0, score[upper])
    )
    assert sim.f1_score(path[0], truth) == pytest.approx(
        metrics.f1_score(truth[upper] != 0, path[0][upper])
    )
    assert sim.frobenius_error([[2, 2], [2, 5]], np.eye(2)) == 5
    assert sim.l1_error([[2, 2], [2, 5]], np.eye(2)) == 4


def test_compare_takes_any_estimator():
    def failing(draw):
        raise rg.NoFitError("no luck")

    estimators = {
        "truth": lambda draw: draw.precision,
        "one fit": lambda draw: rg.GGM(draw.data).fit(0.2),
        "failing": failing,
        **sim.paper_estimators(n_lams=3),
    }
    serial, parallel = (
        sim.compare(estimators, ["M3", "clean"], 2, n=60, p=32, n_jobs=k) for k in (1, 2)
    )
    assert_frame_equal(serial.drop(columns="seconds"), parallel.drop(columns="seconds"))
    assert len(serial) == 4 * (3 + 12 * 3) and (serial["error"] == "no luck").sum() == 4
    summary = sim.summarize(serial)
    assert summary.loc[("M3", "truth")].tolist() == [1, 0, 2]
    assert 0.5 < summary.loc[("M3", "reweighted"), "mean"] < 1
