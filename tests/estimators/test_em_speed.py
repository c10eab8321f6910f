"""The short cuts of EM give what the slow and obvious ways give."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import ndtr
from scipy.stats import t as student

import robustggm as rg
from robustggm.estimators import _observed
from robustggm.moments import _cells, _patterns
from robustggm.moments._incomplete import complete
from robustggm.simulation import chain_precision


def draw(n, p, seed=0, partial_corr=0.45):
    precision = np.asarray(chain_precision(p, partial_corr))
    rng = np.random.default_rng(seed)
    return rng.multivariate_normal(np.zeros(p), np.linalg.inv(precision), n), precision, rng


def in_blocks():
    """Two common patterns, some scattered missing values, and an empty row."""
    x, precision, rng = draw(300, 40)
    x[:100, 5:35] = np.nan
    x[100:220, ::2] = np.nan
    x[200:][rng.random((100, 40)) < 0.1] = np.nan
    x[-1] = np.nan
    order = rng.permutation(300)
    return x[order], precision, rng


def test_the_e_step_by_patterns_follows_the_gaussian_formulas():
    x, precision, rng = in_blocks()
    assert len(list(_patterns.costly_patterns(x, precision, lambda rows, m: rows > 50))) == 2
    weights = rng.random(len(x))
    done = complete(x.copy(), precision, weights)
    cov = np.linalg.inv(precision)
    spread = np.zeros_like(cov)
    for i, row in enumerate(x):
        seen = ~np.isnan(row)
        own = np.linalg.inv(cov[np.ix_(seen, seen)])
        spread += weights[i] * (cov - cov[:, seen] @ own @ cov[seen])
        assert_allclose(done.rows[i], cov[:, seen] @ own @ row[seen], atol=1e-9)
        assert done.distances[i] == pytest.approx(row[seen] @ own @ row[seen])
        lacking = np.linalg.slogdet(precision)[1] - np.linalg.slogdet(own)[1]
        assert done.logdets[i] == pytest.approx(lacking, abs=1e-9)
    assert_allclose(done.spread, spread, atol=1e-8)


@pytest.mark.parametrize("cutoffs", [None, np.full(40, 3.0)])
def test_cells_are_judged_alike_by_patterns_and_by_rows(monkeypatch, cutoffs):
    x, precision, rng = in_blocks()
    x[rng.random(x.shape) < 0.03] += 9
    aside = np.abs(x) > 6
    by_patterns = _cells.judge_cells(x, precision, aside, cutoffs)
    monkeypatch.setattr(_patterns, "_LEAST_MISSING", 99)
    by_rows = _cells.judge_cells(x, precision, aside, cutoffs)
    assert_array_equal(by_patterns.aside, by_rows.aside)
    assert_allclose(by_patterns.z, by_rows.z, atol=1e-9)
    promised = ~np.isnan(x) | (cutoffs is None)
    assert_allclose(by_patterns.expected[promised], by_rows.expected[promised], atol=1e-9)


def test_the_lost_variance_needs_only_the_edges():
    precision = draw(1, 8)[1]
    unit = precision.diagonal() ** -0.5
    rho = np.minimum(np.abs(precision) * np.outer(unit, unit), 0.9999)
    shared = (ndtr((rho * (3 + 1 / 3.5) - 3) / np.sqrt(1 - rho**2)) - ndtr(-3)).sum(axis=1)
    expected = (1 - _cells.kept_variance(3)) / np.maximum(shared, 1) * unit**2
    assert_allclose(_cells.lost_with_cells(precision, 3), expected)


@pytest.fixture
def e_steps(monkeypatch):
    calls = []
    e_step = _observed.e_step
    monkeypatch.setattr(_observed, "e_step", lambda *a, **k: calls.append(1) or e_step(*a, **k))
    return calls


def mostly_missing():
    x, _, rng = draw(1500, 6, partial_corr=0.499)
    x[rng.random(1500) < 0.95, 3:] = np.nan
    return x


def test_leaps_reach_the_same_fit_in_fewer_steps(monkeypatch, e_steps):
    model = rg.GGM(mostly_missing(), missing="keep")
    quick = model.fit(0.002, tol=1e-7)
    quick_steps = len(e_steps)
    monkeypatch.setattr("robustggm.moments._squarem._PLAIN_TURNS", 10**6)
    plain = model.fit(0.002, tol=1e-7, maxiter=5000)
    assert quick.converged and plain.converged
    assert 3 * quick_steps < len(e_steps) - quick_steps
    assert_allclose(quick.precision, plain.precision, atol=1e-3)
    assert np.diff(quick.objective_trace).max() < 1e-9


@pytest.mark.parametrize("model", [rg.GGM, rg.TrimmedGGM])
def test_the_empty_graph_needs_no_em(e_steps, model):
    path = model(mostly_missing(), missing="keep").fit_path(n_lams=1)
    assert path[0].n_edges == 0 and path[0].converged
    assert len(e_steps) < 150  # a few for each change of the rows; EM alone took over 1000


def test_theory_with_missing_values_is_its_formula():
    x = mostly_missing()
    t = student.isf(0.05 / 30, 1498)
    assert rg.GGM(x, missing="keep").fit("theory").lam == pytest.approx(t / np.sqrt(1498 + t * t))


def test_em_that_is_cut_short_says_so():
    with pytest.warns(UserWarning, match="without converging"):
        assert not rg.GGM(mostly_missing(), missing="keep").fit(0.002, maxiter=8).converged


def test_trimming_leaves_a_rare_column_some_of_its_rows():
    x, _, rng = draw(400, 6)
    x = np.exp(2 * x)  # skew makes the rows with many values look far out
    x[:, 0] = rng.random(400)
    x[100:, 1:] = np.nan
    kept = np.asarray(rg.TrimmedGGM(x, missing="keep").fit(0.3, h=0.55).weights) > 0
    assert kept.sum() == 220 and kept[:100].sum() >= 0.5 * 0.55 * 100
