"""With hundreds of variables the solves stop early, and the answers hardly change."""

import numpy as np
import pytest

import robustggm as rg
from robustggm.estimators._graph_em import fit_graph_to
from robustggm.glasso._linalg import partial_correlations
from robustggm.glasso._optimality import kkt_residual
from robustggm.glasso._penalty import Penalty
from robustggm.glasso._solve import solve, solve_step
from robustggm.inference._desparsified import adaptive_penalty
from robustggm.results._analysis import analysis_of


@pytest.fixture(scope="module")
def genes():
    """Few rows, strong common factors and some near copies, as in gene expression."""
    rng = np.random.default_rng(0)
    x = rng.standard_normal((70, 4)) @ rng.standard_normal((4, 210))
    x += rng.standard_normal(x.shape)
    x[:, :5] = x[:, 5:10] + 0.2 * rng.standard_normal((70, 5))
    return x


def test_an_unchecked_step_is_near_the_exact_solution(genes):
    corr = np.corrcoef(genes, rowvar=False)
    lasso = solve(corr, Penalty.of(0.25, 210), 1e-3)
    penalty = adaptive_penalty(lasso.matrix, 0.25)
    exact = solve(corr, penalty, 1e-7, lasso)
    assert kkt_residual(corr, penalty, exact) <= 1e-7
    quick = solve_step(corr, penalty, 1e-2, lasso)
    error = partial_correlations(quick.matrix) - partial_correlations(exact.matrix)
    assert np.abs(error).max() < 0.1 / np.sqrt(70)
    assert np.linalg.eigvalsh(quick.matrix)[0] > 0


def test_early_stopping_leaves_the_tests_as_they_were(genes, monkeypatch):
    quick = np.asarray(rg.GGM(genes).fit(0.5).tvalues)
    for module in ("glasso._block", "glasso._solve", "inference._desparsified"):
        monkeypatch.setattr(f"robustggm.{module}.MANY_VARIABLES", 999)
    exact = np.asarray(rg.GGM(genes).fit(0.5).tvalues)
    assert 0 < np.abs(quick - exact).max() < 0.1


def test_a_graph_that_joins_copies_is_refused_in_single_precision_too(genes):
    corr = np.corrcoef(np.column_stack([genes, genes[:, -1]]), rowvar=False)
    chain = np.abs(np.subtract.outer(np.arange(211), np.arange(211))) <= 1
    warm = solve(corr, Penalty.of(0.3, 211), 1e-3)
    with pytest.raises(rg.NoFitError):
        solve(corr, Penalty.of(np.where(chain, 0.0, np.inf), 211), 1e-4, warm)


def test_missing_values_do_not_inflate_a_wide_fit(genes):
    x = genes.copy()
    x[0] *= 3  # a row with much that a heavy penalty leaves unexplained
    x[0, 10:20] = np.nan
    res = rg.GGM(x, missing="keep").fit(0.6)
    assert res.converged and res.n_iter < 20
    assert analysis_of(res).fit.moments.scatter.diagonal().max() < 1.2


def test_em_on_a_graph_ends_at_its_own_fixed_point():
    sim = rg.simulation.simulate("clean", 200, precision=rg.simulation.chain_precision(6), rng=0)
    x = np.array(sim.data)
    x[np.random.default_rng(0).random(x.shape) < 0.4] = np.nan
    estimate = analysis_of(rg.GGM(x, missing="keep").fit(0.1)).covariance().estimate
    graph = np.asarray(sim.precision) != 0
    fitted, convergence = fit_graph_to(estimate, graph, 1e-7, None)
    expected = estimate.missing.expect(fitted.precision.matrix, fitted.coef).covariance
    assert convergence.converged and not fitted.precision.matrix[~graph].any()
    assert np.abs(np.linalg.inv(fitted.precision.matrix) - expected)[graph].max() < 1e-6
