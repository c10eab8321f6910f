"""Each rival against its own equations, written out again here."""

import numpy as np
import pytest
from helpers import RIVALS, assert_valid, chain, kkt, solved_units
from scipy.special import gamma
from scipy.stats import multivariate_t

import robustggm as rg
from robustggm.simulation import simulate

X = chain(80, 6, outliers=4) * [1, 2, 1, 0.5, 1, 1]
either_scale = pytest.mark.parametrize("standardize", [False, True])


def fit(model, standardize, **options):
    res = model(X, standardize=standardize).fit(0.1, tol=1e-8, **options)
    assert res.converged
    z, theta = solved_units(res)
    return res, z, theta, ((z @ theta) * z).sum(axis=1)


@either_scale
@pytest.mark.parametrize("diagonal", [False, True])
def test_t_lasso(standardize, diagonal):
    res, z, theta, d = fit(rg.TLassoGGM, standardize, df=4, penalize_diagonal=diagonal)
    tau = 10 / (4 + d)
    np.testing.assert_allclose(res.weights, tau)
    np.testing.assert_allclose(tau @ z / 80, 0, atol=1e-6)
    assert kkt((z.T * tau) @ z / 80, theta, 0.1, diagonal) < 1e-6
    norm = np.abs(theta).sum() - (not diagonal) * np.trace(theta)
    assert tau.mean() == pytest.approx(1 + 0.1 * norm / 4)
    assert standardize or (np.diff(res.objective_trace) < 1e-12).all()
    logpdf = multivariate_t(res.coef[0], res.covariance, 4).logpdf(X)
    assert (res.llf, res.score(X)) == pytest.approx((logpdf.sum(), logpdf.mean()))


@either_scale
def test_t_star_lasso(standardize):
    res, z, theta, _ = fit(rg.TStarLassoGGM, standardize)
    rate = (3 + theta.diagonal() * z**2) / 2
    u, v = 2 / rate, gamma(2.5) / gamma(2) / np.sqrt(rate)
    np.testing.assert_allclose(res.weights, u)
    np.testing.assert_allclose((u * z).mean(axis=0), 0, atol=1e-6)
    cov = (v * z).T @ (v * z) / 80
    np.fill_diagonal(cov, (u * z**2).mean(axis=0))
    assert kkt(cov, theta, 0.1) < 1e-6
    assert res.llf == pytest.approx(80 * res.score(X))


@either_scale
def test_robust_likelihood(standardize):
    res, z, theta, d = fit(rg.RobustLikelihoodGGM, standardize, beta=0.1)
    e, kappa = np.exp(-0.05 * d), 0.1 * 1.1**-4
    c = (2 * np.pi) ** -0.3 * np.linalg.det(theta) ** 0.05
    np.testing.assert_allclose(res.weights, e / e.mean())
    np.testing.assert_allclose(e @ z / 80, 0, atol=1e-6)
    cov = (z.T * e) @ z / 80 / (e.mean() - kappa)
    assert kkt(cov, theta, 0.1 if standardize else 0.1 / (c * (e.mean() - kappa))) < 1e-6

    second, _, refitted, _ = fit(rg.RobustLikelihoodGGM, standardize, beta=0.1, refit=True)
    assert np.array_equal(refitted != 0, theta != 0) and second.n_edges < 15
    np.testing.assert_allclose(np.linalg.inv(refitted)[theta != 0], cov[theta != 0], atol=1e-6)
    assert 0 <= second.stationarity.duality_gap < 1e-6


@either_scale
@pytest.mark.parametrize(
    ("model", "limit"), list(zip(RIVALS, [{"df": 1e9}, {"df": 1e9}, {"beta": 1e-9}]))
)
def test_limit_is_glasso(model, limit, standardize):
    res, plain = fit(model, standardize, **limit)[0], fit(rg.GGM, standardize)[0]
    np.testing.assert_allclose(res.precision, plain.precision, atol=1e-5)
    assert res.llf == pytest.approx(plain.llf, rel=1e-5)


@either_scale
@pytest.mark.parametrize("model", RIVALS)
def test_own_grid_runs_from_empty_to_dense_without_a_jump(model, standardize):
    path = model(simulate("M1", 60, 60, rng=0).data, standardize=standardize).fit_path()
    edges = path.table["n_edges"]
    assert edges[0] == 0 and edges.iloc[-1] > 500 and edges.diff().max() < 300
    assert path.table["converged"].all()
    assert_valid(path[-1])


def test_path_reports_the_lam_of_each_fixed_point():
    for res in rg.TLassoGGM(X, standardize=False).fit_path(n_lams=5, tol=1e-7):
        z, theta = solved_units(res)
        assert kkt((z.T * res.weights) @ z / 80, theta, res.lam) < 1e-6


@pytest.mark.parametrize("model", [rg.GGM, *RIVALS])
def test_what_does_not_apply_is_absent(model):
    res = model(X).fit(0.1)
    assert not any(hasattr(res, name) for name in ("lambda_bounds", "outliers", "reweight"))
    text = str(res.summary())
    assert "Corollary" not in text
    assert hasattr(res, "pvalues") == ("P>|z|" in text) == (model is rg.GGM)
