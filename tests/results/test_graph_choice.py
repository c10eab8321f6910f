"""The choice of the refined graph: its formulas, its invariance and its stability."""

import numpy as np
import pytest
import statsmodels.api as sm
from helpers import autoregression, gaussian
from scipy.sparse.csgraph import connected_components
from scipy.special import gammaln
from scipy.stats import norm
from sklearn.datasets import load_breast_cancer

import robustggm as rg
from robustggm.estimators._softened import hampel_weights, pull_in, row_weights
from robustggm.structure._bic import edge_price
from robustggm.structure._concave import choose_graph
from robustggm.structure._stepwise import correct_graph, gains_on_entering, losses_on_leaving


def chosen(x, n=None):
    corr = np.corrcoef(x, rowvar=False)
    return choose_graph(corr, np.full(corr.shape, float(n or len(x))))


def three_factors(seed):
    rng = np.random.default_rng(seed)
    return 0.6 * rng.normal(size=(110, 3)) @ rng.normal(size=(3, 30)) + rng.standard_t(5, (110, 30))


def test_gains_are_likelihood_ratios_of_regressions():
    x = gaussian(60, autoregression(6, 0.6), np.random.default_rng(0))
    neighbours = {1, 3, 5}

    def deviance(others):
        return -2 * sm.OLS(x[:, 2], sm.add_constant(x[:, sorted(others)])).fit().llf

    regression = np.corrcoef(x.T), 2, np.array(sorted(neighbours))
    gains = gains_on_entering(*regression)
    gains[sorted(neighbours)] = losses_on_leaving(*regression)
    for k in (0, 1, 3, 4, 5):
        expected = deviance(neighbours - {k}) - deviance(neighbours | {k})
        assert 60 * gains[k] == pytest.approx(expected, rel=1e-5)


def test_the_price_is_the_step_of_the_extended_bic():
    n, n_pairs, edges = 100, 435, 40
    gamma = 1 - np.log(n) / (2 * np.log(n_pairs))

    def penalty(size):
        log_graphs = gammaln(n_pairs + 1) - gammaln(size + 1) - gammaln(n_pairs - size + 1)
        return size * np.log(n) + 2 * gamma * log_graphs

    expected = penalty(edges + 1) - penalty(edges) + np.log(n_pairs) / (edges + 1)
    assert edge_price(n, 30, edges) == pytest.approx(expected)


def test_hampel_weights():
    z = np.array([[0.0, 1.0], [-4.0, 4.0], [9.0, 9.0]])
    weights = hampel_weights(z, np.array([3.0, np.inf]), 4.0)
    np.testing.assert_allclose(weights * z, [[0, 1], [-2.25, 4], [0, 9]])


def test_a_row_at_the_cutoff_counts_by_half():
    z = norm.isf(0.005) + np.array([-np.inf, -1, -0.5, 0, 1, np.inf])
    np.testing.assert_allclose(row_weights(z, 0.5), [1, 1, 0.75, 0.5, 0, 0])


def test_pulled_in_cells_solve_their_equations():
    precision = autoregression(5, 0.6)
    x = gaussian(3, precision, np.random.default_rng(0)) / 2
    x[0, 2] += 3.5
    x[1, 3] += 20
    cells, weights = pull_in(x, precision, np.full(5, 3.0), 4.0)
    assert np.isnan(cells[1, 3]) and np.count_nonzero(weights < 1) == 2
    np.testing.assert_allclose(cells[weights == 1], x[weights == 1], atol=0.01)
    others = [0, 1, 3, 4]
    predicted = -precision[2, others] @ x[0, others] / precision[2, 2]
    sd = precision[2, 2] ** -0.5
    z = (x[0, 2] - predicted) / sd
    assert cells[0, 2] == pytest.approx(predicted + sd * 3 * (1 - (z - 3) / 4), abs=0.01)


@pytest.mark.parametrize("x", [load_breast_cancer().data[:150], three_factors(0)[:25]])
def test_order_and_signs_of_the_columns_do_not_matter(x):
    rng = np.random.default_rng(0)
    graph = chosen(x).graph
    for _ in range(3):
        order, signs = rng.permutation(30), rng.choice([-1, 1], 30)
        np.testing.assert_array_equal(chosen((x * signs)[:, order]).graph, graph[order][:, order])


@pytest.mark.parametrize("n", [40, 1000])
def test_strongly_correlated_columns_get_their_chain(n):
    precision = autoregression(12, 0.97)
    result = chosen(gaussian(n, precision, np.random.default_rng(0)))
    found, true = np.triu(result.graph, 1), np.triu(np.abs(precision) > 1e-6, 1)
    assert (found & true).sum() >= 9 and found.sum() <= (22 if n < 100 else 13)
    assert 0 < result.threshold < 1


def test_a_few_rows_join_strongly_correlated_columns():
    graph = chosen(gaussian(15, autoregression(12, 0.97), np.random.default_rng(0))).graph
    assert connected_components(graph)[0] == 1


@pytest.mark.parametrize("model", [rg.GGM, rg.TrimmedGGM, rg.CellTrimmedGGM])
def test_one_row_less_changes_few_edges(model):
    shares = []
    for x in map(three_factors, range(3)):
        tables = [x, *(np.delete(x, row, axis=0) for row in range(3))]
        full, *others = (np.triu(model(t).fit("theory").refine().precision, 1) != 0 for t in tables)
        shares += [(full ^ other).sum() / full.sum() for other in others]
    assert np.median(shares) <= 0.15


def test_a_variable_that_its_neighbours_fit_exactly_loses_them():
    corr = np.corrcoef(np.random.default_rng(0).standard_normal((20, 40)), rowvar=False)
    star = np.eye(40, dtype=bool)
    star[0] = star[:, 0] = True
    assert correct_graph(corr, np.full((40, 40), 19.0), 19, star)[0].sum() <= 3


@pytest.mark.parametrize(("n", "p"), [(50, 8), (300, 20), (60, 100)])
def test_unrelated_columns_seldom_get_an_edge(n, p):
    rng = np.random.default_rng(0)
    has_edges = [chosen(rng.standard_normal((n, p))).graph.sum() > p for _ in range(40)]
    assert np.mean(has_edges) <= 0.125
