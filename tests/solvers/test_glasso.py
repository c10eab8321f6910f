"""The plain solver, against R, scikit-learn, closed forms and a generic optimiser."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_valid, both_solvers, chain, kkt, objective, reference
from scipy.linalg import block_diag
from scipy.optimize import minimize
from sklearn.covariance import graphical_lasso as sklearn_glasso
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import robustggm as rg


def correlation(n=60, p=12, seed=0):
    return np.corrcoef(chain(n, p, seed=seed), rowvar=False)


@both_solvers
@pytest.mark.parametrize("shape", ["tall", "wide"])
@pytest.mark.parametrize("diagonal", [False, True])
@pytest.mark.parametrize("standardize", [False, True])
def test_untrimmed_fit_agrees_with_r(method, shape, diagonal, standardize):
    x = reference(f"{shape}_data")
    expected = reference(f"{shape}_{'cor' if standardize else 'cov'}{'_diagonal' * diagonal}")
    model = rg.TrimmedGGM(x, standardize=standardize)
    res = model.fit(0.15, 1.0, method=method, penalize_diagonal=diagonal, tol=1e-7)
    scale = x.std(axis=0) if standardize else np.ones(x.shape[1])
    np.testing.assert_allclose(res.precision * np.outer(scale, scale), expected, atol=1e-5)
    assert np.array_equal(res.precision != 0, expected != 0)


@pytest.mark.parametrize("diagonal", [False, True])
def test_plain_solver_agrees_with_r(diagonal):
    cov = np.cov(reference("wide_data"), rowvar=False, bias=True)
    res = rg.graphical_lasso(cov, 0.15, tol=1e-9, penalize_diagonal=diagonal)
    np.testing.assert_allclose(
        res.precision, reference(f"wide_cov{'_diagonal' * diagonal}"), atol=1e-7
    )


def test_agrees_with_scikit_learn():
    cov = correlation()
    expected = sklearn_glasso(cov, 0.1, tol=1e-10, enet_tol=1e-12, max_iter=1000)[1]
    np.testing.assert_allclose(rg.graphical_lasso(cov, 0.1, 1e-9).precision, expected, atol=1e-6)


def test_two_variables_have_a_closed_form():
    res = rg.graphical_lasso([[6, 2], [2, 1]], 0.1, tol=1e-10)
    np.testing.assert_allclose(res.covariance, [[6, 1.9], [1.9, 1]], atol=1e-8)


@pytest.mark.parametrize("lam", [0, 0.3])
def test_diagonal_covariance(lam):
    res = rg.graphical_lasso(np.diag([1e-8, 2.0, 1e8]), lam)
    np.testing.assert_allclose(res.precision, np.diag([1e8, 0.5, 1e-8]))
    assert res.converged and res.n_edges == 0


def test_no_penalty_is_the_inverse_or_refused():
    cov = correlation()
    np.testing.assert_allclose(rg.graphical_lasso(cov, 0).precision, np.linalg.inv(cov))
    with pytest.raises(rg.NoFitError, match="singular.*larger lam"):
        rg.graphical_lasso(correlation(8, 12), 0)


@pytest.mark.parametrize("n", [8, 60])
def test_free_and_forbidden_pairs(n):
    cov, lam = correlation(n), np.full((12, 12), 0.2)
    lam[0, 1] = lam[1, 0] = np.inf
    lam[2, 9] = lam[9, 2] = 0
    res = rg.graphical_lasso(cov, lam, 1e-7)
    assert res.precision[0, 1] == 0 and res.precision[2, 9] != 0
    assert kkt(cov, res.precision, lam) <= 1e-7


@pytest.mark.parametrize("p", [8, 30, 60])
@pytest.mark.parametrize("seed", range(3))
def test_collinear_columns_at_a_small_penalty(p, seed):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(200, 3)) @ rng.normal(size=(3, p)) + 0.03 * rng.normal(size=(200, p))
    cov, lam = np.corrcoef(x, rowvar=False), np.full((p, p), 0.002)
    lam[0, 1:4] = lam[1:4, 0] = 0, np.inf, 0
    res = rg.graphical_lasso(cov, lam, 1e-6)
    assert res.converged and kkt(cov, res.precision, lam) <= 1e-6


def test_labelled_penalty_is_matched_by_name():
    names = list("abcd")
    cov = pd.DataFrame(correlation(p=4), names, names)
    lam = pd.DataFrame(0.01, names, names)
    lam.loc["a", "b"] = lam.loc["b", "a"] = np.inf
    precision = rg.graphical_lasso(cov, lam.iloc[::-1, [2, 0, 1, 3]]).precision
    assert precision.loc["a", "b"] == 0 and precision.loc["c", "d"] != 0


def test_components_are_solved_as_if_alone():
    parts = [correlation(80, p, seed=p) for p in (60, 50, 3)] + [np.eye(2)]
    order = np.random.default_rng(0).permutation(115)
    cov = block_diag(*parts)[np.ix_(order, order)]
    res = rg.graphical_lasso(cov, 0.2, 1e-8)
    alone = block_diag(*(rg.graphical_lasso(part, 0.2, 1e-8).precision for part in parts))
    np.testing.assert_allclose(res.precision, alone[np.ix_(order, order)], atol=1e-6)
    assert res.objective == pytest.approx(objective(cov, res.precision, 0.2))
    assert res.kkt_residual == pytest.approx(kkt(cov, res.precision, 0.2), abs=1e-12)
    assert 0 <= res.duality_gap < 1e-8
    assert_valid(res)


@pytest.mark.parametrize("seed", range(4))
def test_any_warm_start_is_safe(seed):
    other = rg.graphical_lasso(100.0**seed * correlation(10, 30, seed + 1), 0.02 * 100.0**seed)
    cov = correlation(12, 30)
    for start in (other, other.precision):
        assert kkt(cov, rg.graphical_lasso(cov, 0.05, start=start).precision, 0.05) <= 1e-4


def test_sweep_limit_leaves_a_valid_iterate_and_a_true_gap():
    cov = correlation(20, 40)
    with pytest.warns(ConvergenceWarning, match="1 sweep") as caught:
        rough = rg.graphical_lasso(cov, 0.05, maxiter=1)
    assert len(caught) == 1 and not rough.converged
    assert_valid(rough)
    assert rough.duality_gap >= rough.objective - rg.graphical_lasso(cov, 0.05, 1e-9).objective > 0


@both_solvers
def test_radius_agrees_with_a_generic_optimiser(method):
    x, upper = chain(50, 3), np.triu_indices(3)
    cov, counts = x.T @ x / 50, np.where(upper[0] == upper[1], 1, 2)

    def matrix(parts):
        half = np.zeros((3, 3))
        half[upper] = parts[:6] - parts[6:]
        return half + np.triu(half, 1).T

    best = minimize(
        lambda v: objective(cov, matrix(v), 0) + 0.1 * (counts - 1) @ (v[:6] + v[6:]),
        np.r_[0.5 * np.eye(3)[upper], np.zeros(6)],
        bounds=[(0.1 if c == 1 else 0, None) for c in counts] + [(0, c - 1) for c in counts],
        constraints={"type": "ineq", "fun": lambda v: 3.5 - counts @ (v[:6] + v[6:])},
        options={"ftol": 1e-14},
    )
    model = rg.TrimmedGGM(x, center=False, standardize=False)
    res = model.fit(0.05, 1.0, method=method, radius=3.5, tol=1e-7)
    assert res.converged and res.stationarity.radius_active and res.n_edges > 0
    np.testing.assert_allclose(res.precision, matrix(best.x), atol=1e-4)


@pytest.mark.parametrize(
    ("cov", "message"),
    [
        ([[1, 2], [2, 1]], "not positive semi-definite"),
        ([[1, 0.5], [0.2, 1]], "not symmetric"),
        ([[1, np.nan], [np.nan, 1]], "not finite"),
        ([[np.inf, 0], [0, 1]], "not finite"),
        ([[1, 0], [0, 0]], "not positive on the diagonal"),
        (np.ones((2, 3)), "square"),
        ([["a", "b"], ["c", "d"]], "real numbers"),
    ],
)
def test_bad_covariance_is_refused(cov, message):
    with pytest.raises(ValueError, match=message):
        rg.graphical_lasso(cov, 0.1)


def test_rounding_is_forgiven_and_the_input_untouched():
    cov = correlation(10, 40).astype(np.float32).astype(float)
    cov[0, 1] += 1e-12
    before = cov.copy()
    assert rg.graphical_lasso(cov, 0.2).converged
    assert np.array_equal(cov, before)


def test_a_large_low_rank_matrix_is_still_checked():
    cov = correlation(20, 1600)
    assert rg.graphical_lasso(cov, 0.9).converged
    cov[5, 900] = cov[900, 5] = cov[5, 900] + 0.01
    with pytest.raises(ValueError, match="semi-definite"):
        rg.graphical_lasso(cov, 0.9)


@pytest.mark.parametrize("p", [12, 13, 19])
def test_large_matrices_give_the_same_by_panels(monkeypatch, p):
    cov = correlation(p=p)
    whole = rg.graphical_lasso(cov, 0.05, 1e-9)
    monkeypatch.setattr("robustggm.glasso._cholesky._WHOLE_UP_TO", 4)
    monkeypatch.setattr("robustggm.glasso._cholesky._PANEL", 4)
    fit = rg.graphical_lasso(cov, 0.05, 1e-9)
    np.testing.assert_allclose(fit.precision, whole.precision, atol=1e-7)
    np.testing.assert_allclose(fit.covariance, np.linalg.inv(fit.precision), atol=1e-12)
    assert (fit.covariance == fit.covariance.T).all()
    assert fit.objective == pytest.approx(whole.objective) and fit.duality_gap < 1e-8
    cov[-1, -2] = cov[-2, -1] = -0.99
    with pytest.raises(ValueError, match="semi-definite"):
        rg.graphical_lasso(cov, 0.05)


@pytest.mark.parametrize("edge_prob", [0.002, 0.012])
def test_a_large_sparse_solution_has_its_exact_inverse_and_determinant(edge_prob):
    truth = rg.simulation.random_precision(450, edge_prob, rng=0)
    cov = np.linalg.inv(truth + rg.simulation.chain_precision(450))
    res = rg.graphical_lasso(cov, 0.02)
    assert 450 < res.n_edges < 0.014 * 450**2
    assert_valid(res)
    np.testing.assert_allclose(res.covariance, np.linalg.inv(res.precision), atol=1e-12)
    assert res.objective == pytest.approx(objective(cov, res.precision, 0.02), rel=1e-12)
    cov[3, 300] = cov[300, 3] = 1.001 * np.sqrt(cov[3, 3] * cov[300, 300])
    with pytest.raises(ValueError, match="semi-definite"):
        rg.graphical_lasso(cov, 0.02)


def test_a_penalty_that_holds_only_the_small_columns_is_refused():
    x = chain(31, 150) * np.geomspace(1, 1e5, 150)
    with pytest.raises(rg.NoFitError, match="standardize=True"):
        rg.TrimmedGGM(x, standardize=False).fit(1000)
