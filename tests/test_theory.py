"""Each formula of the theory, against a value worked out separately.

The example is Theta = [[2, -1], [-1, 2]]: its eigenvalues are 1 and 3, so the curvature is
1/16; its inverse is [[2, 1], [1, 2]] / 3; its l1 norm is 6, and k = 2. The two outliers
(3, 0) and (0, 4) have a squared spectral norm of 16.
"""

from math import log, sqrt

import numpy as np
import pytest
from helpers import chain

import robustggm as rg
from robustggm import theory

THETA, BAD, L = np.array([[2.0, -1], [-1, 2]]), np.diag([3.0, 4.0]), log(2)


def test_conditions():
    assert theory.sparsity(THETA) == 2
    assert theory.good_margin(100, 40) == pytest.approx(1 / 3)  # the paper's own example
    assert theory.curvature(THETA) == pytest.approx(1 / 16)
    assert theory.restricted_convexity(np.eye(2), np.diag([1.0, 0])) == pytest.approx(0.5)
    assert theory.incoherence(BAD, [1, 0], THETA, 6) == pytest.approx(3)
    assert theory.outlier_size(BAD, 98) == pytest.approx(16 / sqrt(98 * L))
    assert theory.outlier_rate(100, 2) == 0.2
    assert theory.incoherence_constants(2, 9, 100, 2) == pytest.approx(
        (0.6 * sqrt(L), 0.2 * sqrt(L))
    )
    assert theory.gaussian_outlier_size(BAD, 0.2) == pytest.approx(18.2543, abs=1e-3)


def test_lemma_1_on_random_errors():
    rng, truth = np.random.default_rng(0), rg.simulation.chain_precision(6) + np.eye(6)
    for _ in range(50):
        error = rng.standard_normal((6, 6))
        error = (error + error.T) * rng.random() / np.linalg.norm(error + error.T)
        assert theory.restricted_convexity(truth, error) >= theory.curvature(truth)


def test_curvature_of_a_large_sparse_matrix():
    largest = 1 + 0.8 * np.cos(np.pi / 601)
    truth = rg.simulation.chain_precision(600)
    assert theory.curvature(truth) == pytest.approx((largest + 1) ** -2)


def test_theorem():
    assert theory.lambda_interval(0.01, 0.5, 2, 0.2, 0.02) == pytest.approx((0.08, 0.05))
    assert theory.error_bounds(0.1, 0.5, 5, 4, 0.1) == pytest.approx((1.1, 40))


def test_corollary_1():
    row = theory.lambda_bounds(THETA, 100, BAD).loc["corollary1"]
    lam, tau1 = 4 * (16 / 3 * sqrt(30 * L / 96) + 2 / 98 * 2 / 3), 16 * sqrt(2) / 98
    assert row["lam"] == pytest.approx(lam)
    assert row["lam_max"] == pytest.approx((1 / 16 - tau1) / 18)
    assert row["frobenius_bound"] == pytest.approx(16 * (3 * lam + tau1))
    assert row["l1_bound"] == pytest.approx(32 / lam * (6 * lam + tau1) ** 2)
    assert not row["holds"]


@pytest.mark.parametrize(
    ("name", "f"),
    [
        ("corollary2", 16 / sqrt(98 * L)),
        ("corollary3", 0.8 * sqrt(2) * (1 + sqrt(L)) ** 2 * 9 / sqrt(L)),
    ],
)
def test_corollaries_2_and_3(name, f):
    bounds = theory.lambda_bounds(THETA, 100, BAD, outlier_cov=9 * np.eye(2), tau=4, radius=10)
    row = bounds.loc[name]
    c = 4 * max(32 / 3 * sqrt(20) + 0.4 * 2 / 3 / sqrt(L), sqrt(2) * f)
    lam, tau1 = c * sqrt(L) / 10, f * sqrt(4 * L / 100)
    assert row["lam"] == pytest.approx(lam)
    assert row["lam_max"] == pytest.approx((1 / 16 - tau1) / 30)
    assert row["n_required"] == pytest.approx(256 * (30 * c + 2 * f) ** 2 * L)
    assert row["frobenius_bound"] == pytest.approx(16 * (1.5 * c * sqrt(4 * L / 100) + tau1))
    assert row["l1_bound"] == pytest.approx(32 / lam * (6 * lam + tau1) ** 2)


@pytest.mark.parametrize("name", ["corollary1", "corollary2"])
def test_conditions_hold_from_the_required_size(name):
    def row(n, **options):
        return theory.lambda_bounds(np.eye(3), n, np.empty((0, 3)), **options).loc[name]

    required = int(np.ceil(row(100)["n_required"]))
    assert required > 4e7 and row(required)["holds"] and not row(required - 1)["holds"]
    assert not row(required, radius=2.9)["holds"]


def test_results_plug_in_their_estimates():
    x = chain(100, 6, outliers=5)
    res = rg.TrimmedGGM(x, center=False, standardize=False).fit(0.1)
    trimmed = x[res.weights == 0]
    expected = theory.lambda_bounds(
        res.precision, 100, trimmed, outlier_cov=trimmed.T @ trimmed / 20
    )
    np.testing.assert_allclose(res.lambda_bounds.astype(float), expected.astype(float))


def test_check_where_the_theorem_applies_and_where_not():
    x = np.random.default_rng(0).standard_normal((400_000, 2))
    x[:20] += 30
    bad, model = np.arange(len(x)) < 20, rg.TrimmedGGM(x, center=False, standardize=False)
    figures = theory.check(model.fit(0.03, len(x) - 20), np.eye(2), bad)
    deviation = np.abs(x[20:].T @ x[20:] / (len(x) - 20) - np.eye(2)).max()
    assert figures["lam_min"] == pytest.approx(4 * deviation)
    assert figures["holds"] and 0 < figures["frobenius_error"] < figures["frobenius_bound"]
    assert not theory.check(model.fit(0.03, 1.0), np.eye(2), bad)["holds"]
    assert not theory.check(model.fit(0.1, len(x) - 20), np.eye(2), bad)["holds"]
