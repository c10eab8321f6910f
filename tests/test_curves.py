"""Sensitivity and breakdown curves, against closed forms and the known breakdown points."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import robustggm as rg
from robustggm.simulation import breakdown_curve, chain_precision, compare, sensitivity_curve

TRUTH = chain_precision(3)


def test_measures_of_a_multiple_of_the_true_matrix():
    row = sensitivity_curve(lambda sim: 2 * sim.precision, [5], 2, p=3).table.iloc[0]
    assert row["kl_divergence"] == pytest.approx(3 * (2 - np.log(2) - 1) / 2)
    assert row["frobenius_error"] == pytest.approx(np.linalg.norm(TRUTH))
    assert row["partial_corr_error"] == pytest.approx(0, abs=1e-12)
    assert (row["f1"], row["change"], row["n_failed"], row["f1_se"]) == (1, 0, 0, 0)


def test_the_sensitivity_of_maximum_likelihood_is_that_of_sherman_and_morrison():
    samples = []

    def mle(sim):
        samples.append(sim.unspoiled)
        return rg.GGM(sim.data, center=False).fit(0.0, tol=1e-10)

    direction = np.array([1.0, 2.0, -1.0])
    curve = sensitivity_curve(mle, [3, 50], 1, n=30, precision=TRUTH, direction=direction)
    x = samples[0]
    others = np.linalg.inv(x[1:].T @ x[1:])
    for row in curve.table.itertuples():
        z = row.distance * direction / np.sqrt(direction @ TRUTH @ direction)
        moved = 30 * (others - np.outer(others @ z, others @ z) / (1 + z @ others @ z))
        ratio = moved @ np.linalg.inv(TRUTH)
        stein = np.trace(ratio) - np.log(np.linalg.det(ratio)) - 3
        assert row.kl_divergence == pytest.approx(stein / 2)
        assert row.change == pytest.approx(np.linalg.norm(moved - 30 * np.linalg.inv(x.T @ x)))


def test_one_row_costs_the_graphical_lasso_the_log_of_its_distance():
    means = sensitivity_curve(distances=[300, 3000], n_replicates=1, p=3, lam=0.0).means()
    growth = means.diff().iloc[1]
    assert growth["glasso"] == pytest.approx(np.log(10), abs=0.01)
    assert abs(growth["t-lasso"]) < 0.01 and abs(growth["trimmed 0.8"]) < 1e-6


@pytest.mark.parametrize(
    ("name", "borne", "too_many"),
    [("glasso", 0, 1), ("t-lasso", 6, 11), ("trimmed 0.9", 5, 6), ("trimmed 0.8", 10, 11)],
)
def test_breakdown_points(name, borne, too_many):
    """Of 50 rows: none, n / (df + p) = 8.3 for the t distribution, and n - h for trimming.

    Next to 8.3 the error takes its limiting course only at far greater distances.
    """
    shares = [borne / 50, too_many / 50, 0.4]
    near, far = (
        breakdown_curve(name, shares, 1, n=50, p=3, distance=distance).means()[name].to_numpy()
        for distance in (30, 300)
    )
    assert abs(far[0] - near[0]) < 0.05
    assert far[1:] - near[1:] == pytest.approx(np.log(10), abs=0.1)


def test_paths_failures_and_changed_input():
    def path(sim):
        sim.data[:] = 0
        return [3 * sim.precision, sim.precision, -sim.precision]

    def variances(sim):
        if sim.is_outlier.sum() > 5:
            raise rg.NoFitError("too many")
        return np.diag(1 / sim.data.var(axis=0))

    curve = breakdown_curve([path, variances], [0.1, 0], 2, p=3)
    alone = breakdown_curve({"variances": variances}, [0, 0.1], 2, p=3)
    pd.testing.assert_series_equal(curve.means()["variances"], alone.means()["variances"])
    assert curve.means()["path"].abs().max() < 1e-12
    assert curve.table["n_failed"].tolist() == [0, 0, 0, 2] and "2 of 8 fits failed" in repr(curve)
    figure, ax = plt.subplots()
    assert curve.plot(ax, measure="f1") is figure
    np.testing.assert_array_equal(ax.lines[0].get_xydata(), [[0, 1], [0.1, 1]])
    plt.close(figure)


def test_compare_takes_names():
    options = {"scenarios": "M1", "n_replicates": 1, "n": 30, "p": 30}
    by_name = compare(["glasso"], **options)
    by_function = compare({"glasso": rg.simulation.paper_estimators()["glasso"]}, **options)
    pd.testing.assert_series_equal(by_name["f1"], by_function["f1"])


@pytest.mark.parametrize(
    "bad",
    [
        {"estimators": "lasso"},
        {"estimators": []},
        {"estimators": [rg.GGM]},
        {"estimators": ["glasso", "glasso"]},
        {"shares": [10]},
        {"shares": []},
        {"distance": -1},
        {"direction": [1, 2]},
        {"precision": -np.eye(3)},
        {"lam": "cv"},
    ],
)
def test_bad_options_are_named(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        breakdown_curve(**bad)
