"""The trimmed problem: both algorithms, the starts and the registry."""

import itertools

import numpy as np
import pytest
from helpers import assert_same_fit, assert_stationary, both_solvers, chain, objective
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import robustggm as rg
from robustggm.simulation import SCENARIOS, simulate


@pytest.fixture(scope="module")
def paper_model():
    return rg.TrimmedGGM(simulate("M1", rng=0).data, center=False, standardize=False)


@both_solvers
@pytest.mark.parametrize("start", ["robust", "identity", "ridge", "glasso"])
def test_stationary_at_the_papers_size(paper_model, method, start):
    res = paper_model.fit(0.15, method=method, start=start)
    assert_stationary(res)
    x = paper_model.endog[res.weights == 1]
    assert res.objective_trace[-1] == pytest.approx(objective(x.T @ x / 80, res.precision, 0.15))
    assert 0 <= res.stationarity.duality_gap < 1e-3 and res.stationarity.weight_gap == 0


def test_same_rows_give_the_same_matrix(paper_model):
    first = paper_model.fit(0.2, tol=1e-7)
    kept = rg.TrimmedGGM(paper_model.endog[first.weights == 1], center=False, standardize=False)
    second = kept.fit(0.2, 1.0, method="partial", tol=1e-7)
    np.testing.assert_allclose(first.precision, second.precision, atol=1e-4)


def test_first_weights_of_algorithm_1_come_from_the_start():
    x = chain(40, 4, outliers=4)
    with pytest.warns(UserWarning, match="stopped after 1"):
        res = rg.TrimmedGGM(x, center=False, standardize=False).fit(
            0.1, 30, method="partial", start="ridge", maxiter=1
        )
    distances = ((x @ np.linalg.inv(x.T @ x / 40 + 0.1 * np.eye(4))) * x).sum(axis=1)
    assert set(np.flatnonzero(res.weights)) == set(np.argsort(distances)[:30])


@both_solvers
def test_radius_is_enforced(method):
    model = rg.TrimmedGGM(chain(60, 8, outliers=5), standardize=False)
    free = model.fit(0.05, method=method)
    norm = np.abs(free.precision).sum()
    tight, loose = (model.fit(0.05, method=method, radius=k * norm) for k in (0.5, 20))
    assert np.abs(tight.precision).sum() == pytest.approx(0.5 * norm)
    assert tight.converged and tight.stationarity.radius_active
    assert (np.diff(tight.objective_trace) <= 1e-10).all()
    assert not loose.stationarity.radius_active
    assert_same_fit(free, loose)


@pytest.mark.parametrize("scenario", SCENARIOS[:5])
@pytest.mark.parametrize("count", [10, 20])
@pytest.mark.parametrize("plain", [False, True])
def test_default_start_trims_every_outlier_along_the_path(scenario, count, plain):
    sim = simulate(scenario, n_outliers=count, rng=count)
    model = rg.TrimmedGGM(sim.data, center=not plain, standardize=not plain)
    path = model.fit_path(n_lams=8)
    assert path[0].n_edges == 0 and path[-1].n_edges > 2000
    for res in [*path, model.fit(path[-1].lam)]:
        assert res.converged and not res.weights[sim.is_outlier].any()


def test_outliers_hidden_in_the_correlations_are_found():
    rng = np.random.default_rng(0)
    x = rng.standard_normal((100, 1)) + 0.15 * rng.standard_normal((100, 3))
    x[:15] = [0.8, -0.8, 0] + 0.2 * rng.standard_normal((15, 3))
    assert not rg.TrimmedGGM(x).fit(0.01).weights[:15].any()


def test_default_start_is_near_the_best_of_all_subsets():
    """With two variables the solution has a closed form, so all 220 subsets are cheap."""
    excess = []
    for seed in range(30):
        x, values = chain(12, 2, outliers=seed % 3, seed=seed), []
        for rows in itertools.combinations(range(12), 9):
            (a, b), (_, c) = np.cov(x[list(rows)], rowvar=False, bias=True)
            values.append(2 + np.log(a * c - max(abs(b) - 0.1, 0) ** 2))
        res = rg.TrimmedGGM(x, standardize=False).fit(0.1, 9, tol=1e-8)
        excess.append(res.objective_trace[-1] - min(values))
    assert min(excess) > -1e-9 and np.mean(np.less(excess, 1e-9)) >= 0.7 and np.mean(excess) < 0.05


def test_start_from_results_or_a_matrix():
    model = rg.TrimmedGGM(chain(60, 5, outliers=5) + 100)
    res = model.fit(0.1)
    again = model.fit(0.1, start=res)
    assert again.n_iter == 1
    assert_same_fit(res, again)
    assert_stationary(model.fit(0.1, start=res.precision))
    with pytest.raises(ValueError, match="start is not positive definite"):
        model.fit(0.1, start=np.ones((5, 5)))


@pytest.fixture
def registry(monkeypatch):
    monkeypatch.setattr("robustggm.solvers._registry._SOLVERS", {})
    return rg.solvers


def test_the_package_judges_a_registered_solver(registry):
    @registry.register("idle")
    def idle(problem, start, stop):
        return registry.Solution(start, [start.objective])

    model = rg.TrimmedGGM(chain())
    assert registry.available() == ["idle"]
    with pytest.warns(UserWarning, match="KKT residual"):
        assert not model.fit(0.1, method="idle").converged
    with pytest.raises(ValueError, match="exists"):
        registry.register("idle")(idle)
    registry.register("idle", replace=True)(lambda *_: None)
    with pytest.raises(ValueError, match="must return Solution"):
        model.fit(0.1, method="idle")


@both_solvers
@pytest.mark.parametrize("seed", range(3))
def test_tolerance_finer_than_the_objective_resolves(method, seed):
    res = rg.TrimmedGGM(chain(60, 12, outliers=5, seed=seed)).fit(0.1, method=method, tol=1e-11)
    assert res.converged and res.stationarity.kkt_residual <= 1e-11
    assert (np.diff(res.objective_trace) <= 0).all()


@pytest.mark.parametrize("seed", range(6))
def test_the_compiled_steps_agree_with_the_general_solver(seed):
    x = np.round(chain(50 + 120 * seed, 4 + 7 * seed, outliers=6, seed=seed), 1 + seed % 2)
    model = rg.TrimmedGGM(x, center=seed % 3 > 0)
    compiled, general = (model.fit(0.05, tol=1e-8, maxiter=limit) for limit in (None, 500))
    assert_stationary(compiled, 1e-8)
    assert_same_fit(compiled, general, 1e-6)


@pytest.mark.parametrize(("n", "p", "lam"), [(60, 4, 0.05), (400, 12, 0.1), (90, 35, 0.3)])
def test_both_kernels_of_the_alternating_solver_agree(n, p, lam, monkeypatch):
    from robustggm.solvers import _alternating

    x, routes, compiled = chain(n, p, outliers=n // 10), [], _alternating.solve_narrow

    def watched(*arguments):
        routes.append(compiled(*arguments))
        return routes[-1]

    monkeypatch.setattr(_alternating, "solve_narrow", watched)
    narrow = rg.TrimmedGGM(x).fit(lam, tol=1e-10)
    assert routes and all(routes)
    monkeypatch.setattr(_alternating, "solve_narrow", lambda *_: None)
    general = rg.TrimmedGGM(x).fit(lam, tol=1e-10)
    np.testing.assert_array_equal(narrow.weights, general.weights)
    np.testing.assert_allclose(narrow.precision, general.precision, atol=1e-8)
    assert narrow.objective_trace[-1] == pytest.approx(general.objective_trace[-1], abs=1e-9)


def test_momentum_converges_where_plain_steps_crawl():
    from sklearn.datasets import load_breast_cancer

    model = rg.TrimmedGGM(load_breast_cancer().data[:, :15])
    res = model.fit(0.05, method="partial")
    assert_stationary(res)
    with pytest.warns(ConvergenceWarning):
        model.fit(0.05, method="partial_plain", maxiter=2 * res.n_iter)
