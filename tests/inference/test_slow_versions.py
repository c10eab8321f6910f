"""Each formula of the tests beside its slow and obvious version."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from helpers import chain
from scipy import integrate, signal, stats

import robustggm as rg
from robustggm.data._dependence import Dependence
from robustggm.data._sample import Sample
from robustggm.estimators._refit import _rounding_inflation
from robustggm.inference._covariance import gaussian_correlation
from robustggm.inference._desparsified import adaptive_fit
from robustggm.inference._information import entry_variances
from robustggm.inference._losses import Losses
from robustggm.inference._sandwich import rough_efficiency, sandwich_ratios
from robustggm.moments._cells import lost_with_cells
from robustggm.moments._complete import gram_inverse
from robustggm.results._analysis import analysis_of
from robustggm.screening._leave_one_out import Judge
from robustggm.screening._screen import Screen
from robustggm.structure._graph import fit_on_graph

LEVEL = 0.005


def pairs_of(matrix):
    return matrix[np.triu_indices(len(matrix), 1)]


def partial_correlations(cov):
    precision = np.linalg.inv(cov)
    return -pairs_of(precision / np.sqrt(np.outer(precision.diagonal(), precision.diagonal())))


def fisher_se(res):
    return analysis_of(res).pairs.fisher_se


def slow_terms(x):
    """Return each row's influence on Fisher's z in standard errors, one pair at a time."""
    n, p = x.shape
    r = x - x.mean(axis=0)
    precision = np.linalg.inv(r.T @ r / (n - 1))
    u = np.array(
        [precision @ row / np.sqrt(1 - row @ precision @ row * n / (n - 1) ** 2) for row in r]
    )
    v = u / np.sqrt((u**2).sum(axis=0) / (n - 1))
    spare = n - 1 - p
    columns = []
    for j, k in itertools.combinations(range(p), 2):
        c = v[:, j] @ v[:, k] / (n - 1)
        term = (v[:, j] * v[:, k] - c * (v[:, j] ** 2 + v[:, k] ** 2) / 2) / (1 - c**2)
        columns.append(term / np.sqrt((n - 1) * (spare - 1) / (spare - 3)))
    return np.transpose(columns)


def test_distances_are_those_of_real_refits_without_the_row():
    rng = np.random.default_rng(0)
    design = np.column_stack([np.ones(60), rng.normal(size=60)])
    x = chain(60, 4)
    judge = Judge(Sample(x, design, range(4)), np.zeros((2, 4)))
    scores = judge.scores(np.ones(60, bool), np.full(60, np.nan))
    a = judge.shrinkage
    variances = (np.linalg.lstsq(design, x, rcond=None)[1]) / 58
    for i in range(60):
        others = np.arange(60) != i
        coef = np.linalg.lstsq(design[others], x[others], rcond=None)[0]
        r = x - design @ coef
        cov = (1 - a) * r[others].T @ r[others] / 58 + a * np.diag(variances)
        leverage = design[i] @ np.linalg.solve(design[others].T @ design[others], design[i])
        distance = r[i] @ np.linalg.solve(cov, r[i]) / (1 + leverage)
        assert scores[i] ** 3 == pytest.approx(distance * (1 + (3 * a - 1) / 58))


def test_the_information_with_missing_cells_is_a_sum_over_rows():
    rng = np.random.default_rng(0)
    cov = np.cov(chain(50, 4).T)
    missing = rng.random((40, 4)) < 0.2
    entries = list(zip(*np.triu_indices(4)))
    moves = []  # of the covariance, by each entry of the precision matrix
    for j, k in entries:
        unit = np.zeros((4, 4))
        unit[j, k] = unit[k, j] = 1
        moves.append(-cov @ unit @ cov)
    information = np.zeros((10, 10))
    for row in missing:
        seen = np.ix_(~row, ~row)
        scaled = [np.linalg.solve(cov[seen], move[seen]) for move in moves]
        information += [[np.trace(a @ b) / 2 for a in scaled] for b in scaled]
    expected = np.linalg.inv(information).diagonal()[[j < k for j, k in entries]]
    np.testing.assert_allclose(entry_variances(np.linalg.inv(cov), cov, missing), expected)


def test_gaussian_rows_have_the_wishart_bias_and_fishers_variance():
    x = chain(40, 4)
    res = rg.GGM(x).fit(0.1, cov_type="nonrobust")
    precision = np.linalg.inv(np.cov(x.T))
    per_row = pairs_of(np.outer(precision.diagonal(), precision.diagonal()) + precision**2)
    np.testing.assert_allclose(res.params, pairs_of(precision) * 34 / 39)
    np.testing.assert_allclose(res.bse, 34 / 39 * np.sqrt(per_row / 38))
    z = np.arctanh(partial_correlations(np.cov(x.T))) * np.sqrt(40 - 3 - 2)
    np.testing.assert_allclose(res.tvalues, -z)
    np.testing.assert_allclose(res.pvalues, 2 * stats.norm.sf(np.abs(z)))


@pytest.mark.parametrize("model", [rg.GGM, rg.CopulaGGM])
def test_influence_is_what_leaving_a_row_out_does(model):
    x = chain(400, 4)
    if model is rg.CopulaGGM:
        x = np.digitize(x, [-0.8, 0, 0.8])
    options = {"screen": False} if model is rg.CopulaGGM else {}

    def estimates(rows):
        return model(rows).fit(0.1, **options).edge_tests()["partial_corr"].to_numpy()

    moves = [estimates(x) - estimates(np.delete(x, i, axis=0)) for i in range(12)]
    influence = model(x).fit(0.1, **options).influence()[:12]
    np.testing.assert_allclose(influence, moves, atol=0.05 * np.abs(moves).max())


def test_robust_variances_are_sums_of_squared_terms():
    x = chain(300, 4)
    x[:, :3] *= np.random.default_rng(1).choice([0.5, 0.5, 0.5, 3], (300, 1))
    ratios = (slow_terms(x) ** 2).sum(axis=0) * 300 / 299
    noise = np.sqrt(8 / 300)
    believed = np.maximum(ratios - 2 * noise, ratios.mean() - noise / 2)
    assert believed.min() > 1 and np.ptp(believed) > 0.1
    found = fisher_se(rg.GGM(x).fit(0.1)) ** 2 * 295
    np.testing.assert_allclose(found, believed, rtol=0.005)


def test_clustered_variances_by_a_loop_over_the_groups():
    sizes = np.arange(4, 28)
    groups = np.repeat(np.arange(24), sizes)
    n = len(groups)
    x = chain(n, 4) + 0.5 * chain(24, 4, seed=1)[groups]
    z = np.clip(stats.zscore(x, ddof=1), -3, 3)
    products = np.transpose([z[:, j] * z[:, k] for j, k in itertools.combinations(range(4), 2)])
    products -= products.mean(axis=0)

    def clustered(terms):
        return sum(terms[groups == g].sum(axis=0) ** 2 / (1 - sizes[g] / n) for g in range(24))

    effect = clustered(products).sum() / (products**2).sum() * (n - 1) / n
    ratios = clustered(slow_terms(x)) * (1 + 2 * (sizes**4).sum() / (sizes**2).sum() ** 2)
    ratios = np.maximum(np.maximum(ratios, ratios.mean()) / effect, 1)
    res = rg.GGM(x).fit(0.1, cov_type="cluster", cov_kwds={"groups": groups})
    assert effect > 1.2 and ratios.max() > 1.2
    np.testing.assert_allclose(fisher_se(res) ** 2, ratios / ((n - 1) / effect - 4), rtol=1e-6)


@pytest.mark.parametrize("prewhitens", [False, True])
def test_long_run_variance_is_a_weighted_sum_of_autocovariances(prewhitens):
    terms = chain(3, 80).T
    terms -= terms.mean(axis=0)
    found = Dependence("HAC", np.arange(80) // 8, 4, prewhitens).variance_of_sum(terms)
    for column, variance in zip(terms.T, found):
        slope = column[1:] @ column[:-1] / (column @ column)
        slope = (slope + (1 + 4 * slope) / 80) * prewhitens
        e = np.r_[column[0] * np.sqrt(1 - slope**2), column[1:] - slope * column[:-1]]
        total = e @ e + 2 * sum((1 - lag / 5) * e[lag:] @ e[:-lag] for lag in range(1, 5))
        assert variance == pytest.approx(total * 80 / 75 / (1 - slope) ** 2)


def test_losses_of_the_outlier_test_by_integration():
    p = 5
    q = stats.chi2.isf(LEVEL, p)
    first, second = (stats.chi2.expect(lambda d, m=m: d**m, (p,), ub=q) for m in (1, 2))
    slope = 1 - 2 * q**2 * stats.chi2.pdf(q, p) / ((p + 2) * first)
    losses = Losses.of(Screen(np.ones(9), np.zeros(9), slope), p)
    assert losses.factor == pytest.approx((1 - LEVEL) * p / first)
    variance = second / (p * (p + 2)) / (slope * first / p) ** 2
    assert losses.efficiency == pytest.approx(1 / variance / (1 - LEVEL))
    of_mean = 1 - 2 * q * stats.chi2.pdf(q, p) / (p * (1 - LEVEL))
    assert losses.slope_of_mean == pytest.approx(of_mean, abs=1e-3)


def test_the_tests_of_a_trimmed_fit_allow_for_those_losses():
    x = chain(400, 5, outliers=20)
    res = rg.TrimmedGGM(x).fit(0.1, cov_type="nonrobust")
    plain = rg.GGM(x[~res.outliers]).fit(0.1, cov_type="nonrobust")
    q = stats.chi2.isf(LEVEL, 5)
    np.testing.assert_allclose(res.params / plain.params, stats.chi2.cdf(q, 7) / (1 - LEVEL))
    efficiency = stats.chi2.cdf(q, 9) / (1 - LEVEL)
    np.testing.assert_allclose((fisher_se(plain) / fisher_se(res)) ** 2, efficiency)


def test_rows_that_follow_the_estimate_across_the_cutoff_widen_the_errors():
    x = chain(2000, 4) / np.sqrt(np.random.default_rng(1).chisquare(4, (2000, 1)) / 4)
    res = rg.TrimmedGGM(x).fit(0.1)
    plain = rg.GGM(x[~res.outliers]).fit(0.1)
    distances = np.asarray(rg.GGM(x[~res.outliers]).fit(0).mahalanobis(x))
    q = distances[~res.outliers].max()
    density = np.mean(np.abs(distances / q - 1) < 0.25) / (0.5 * q)
    slope = 1 - 2 * q**2 * density / (6 * np.mean(distances * (distances <= q)))
    assert slope < 0.9
    assert np.mean(fisher_se(plain) / fisher_se(res)) == pytest.approx(slope, abs=0.05)


def test_the_cell_model_restores_what_the_cutoff_takes():
    kept = integrate.quad(lambda z: z * z * stats.norm.pdf(z), -2.5, 2.5)[0]
    kept /= 1 - 2 * stats.norm.sf(2.5)
    np.testing.assert_allclose(lost_with_cells(4 * np.eye(3), 2.5), (1 - kept) / 4, rtol=1e-6)
    x = np.random.default_rng(0).normal(size=(8000, 3))
    res = rg.CellTrimmedGGM(x).fit(0.1, h=1.0, cutoff=2.5, cov_type="nonrobust")
    estimate = analysis_of(res).covariance().estimate
    variances = estimate.covariance.diagonal() * estimate.scale**2
    np.testing.assert_allclose(variances, x.var(axis=0), rtol=0.03)
    of_rows = stats.chi2.cdf(stats.chi2.isf(LEVEL, 3), 7) / (1 - LEVEL)
    expected = 8000 * (1 - res.cell_outliers.mean()) ** 2 * kept**2 * of_rows
    assert np.mean(1 / fisher_se(res) ** 2) == pytest.approx(expected, rel=0.01)


def test_the_step_from_a_sparse_fit():
    x = chain(60, 40) @ np.diag(np.arange(1, 41))
    res = rg.GGM(x).fit(0.3, cov_type="nonrobust")
    found = analysis_of(res).covariance().unshrunk
    theta = found.precision
    debiased = 2 * theta - theta @ np.corrcoef(x.T) @ theta
    units = pairs_of(np.outer(x.std(axis=0, ddof=1), x.std(axis=0, ddof=1)))
    np.testing.assert_allclose(res.params * units, pairs_of(debiased), atol=1e-10)
    rise = debiased.diagonal() / theta.diagonal() - 1
    narrowed = theta.diagonal() * np.clip(1 - rise, 0.5, 1) ** 0.3
    overfitting = (2 * np.log(40) / 59 * pairs_of(theta)) ** 2 * analysis_of(res).pairs.strained
    variances = pairs_of(np.outer(narrowed, narrowed) + theta**2) / 59 + overfitting
    np.testing.assert_allclose((res.bse * units) ** 2, variances)
    kept = narrowed / np.maximum(debiased.diagonal(), theta.diagonal())
    np.testing.assert_allclose(fisher_se(res) ** 2, np.sqrt(pairs_of(np.outer(kept, kept))) / 56)


def test_strong_edges_among_correlated_columns_get_an_allowance():
    x = np.cumsum(np.random.default_rng(0).normal(size=(30, 20)), axis=1)
    res = rg.GGM(x).fit(0.3, cov_type="nonrobust")
    found = analysis_of(res).covariance().unshrunk
    np.testing.assert_allclose(found.scale_variances, 1 / 29 + (2 * np.log(20) / 29) ** 2)


def test_the_graph_test_has_bartletts_and_satorra_and_bentlers_factors():
    x = chain(500, 5)
    x[:, [0, 2]] *= np.random.default_rng(1).choice([0.5, 2], (500, 1))
    graph = np.abs(np.subtract.outer(range(5), range(5))) == 1
    plain, scaled = (
        rg.GGM(x).fit_graph(graph, kind).graph_test()["statistic"]
        for kind in ("nonrobust", "robust")
    )
    # Fisher's z of a correlation matrix C has the covariance of these quadratic forms.
    precision = np.linalg.inv(np.cov(x.T))
    c = precision / np.sqrt(np.outer(precision.diagonal(), precision.diagonal()))
    forms = []
    for j, k in itertools.combinations(range(5), 2):
        form = np.zeros((5, 5))
        form[j, k] = form[k, j] = -0.5
        form[j, j] = form[k, k] = c[j, k] / 2
        forms.append(form @ c / (1 - c[j, k] ** 2))
    absent = np.flatnonzero(~pairs_of(graph))
    gaussian = [[2 * np.trace(forms[a] @ forms[b]) for a in absent] for b in absent]
    terms = slow_terms(x)[:, absent]
    scaling = np.trace(np.linalg.solve(gaussian, terms.T @ terms)) / 6
    assert scaling > 1.05
    assert scaled == pytest.approx(plain / scaling * (499 - 15 / 6) / 500, rel=1e-5)


def test_the_reference_of_the_row_test_allows_for_its_own_errors():
    x = chain(80, 4)
    res = rg.TrimmedGGM(x).fit(0.1, h=1.0)
    assert not res.outliers.any()
    judge = Judge(Sample(x, np.ones((80, 1)), range(4)), np.zeros((1, 4)))
    roots = judge.scores(np.ones(80, bool), np.full(80, np.nan))
    centre = np.median(roots)
    of_chi_squared = centre * np.sqrt(2 / 36) / (1 - 2 / 36)
    spread = max(stats.median_abs_deviation(roots, scale="normal"), of_chi_squared)
    expected = stats.t.sf((roots - centre) / spread / np.sqrt(1 + np.pi / 160), 0.37 * 80)
    np.testing.assert_allclose(res.outlier_pvalues, expected)


def test_cells_that_follow_the_estimate_across_the_cutoff_widen_the_errors():
    x = np.random.default_rng(0).standard_t(4, (4000, 4))
    res = rg.CellTrimmedGGM(x).fit(0.1, h=1.0)
    sizes = np.abs(res.cell_resid)
    slope = 1 - 3 * np.mean(np.abs(sizes - 3) < 0.25) / 0.5 / np.mean(sizes < 3)
    plain = rg.GGM(np.where(res.cell_outliers, np.nan, x), missing="keep").fit(0.1)
    assert slope < 0.94
    assert np.mean(fisher_se(plain) / fisher_se(res)) == pytest.approx(slope, abs=0.03)


def test_the_errors_of_a_trimmed_mean_allow_for_the_cutoff():
    x = chain(1500, 3) / np.sqrt(np.random.default_rng(1).chisquare(4, (1500, 1)) / 4)
    res = rg.TrimmedGGM(x).fit(0.1)
    slope = 1 - (1 - analysis_of(res).screen.slope) * 5 / stats.chi2.isf(LEVEL, 3)
    assert slope < 0.98
    np.testing.assert_allclose(res.coef_table()["std_err"], stats.sem(x[~res.outliers]) / slope)


def test_the_step_with_missing_cells_is_not_diluted_by_them():
    x = np.random.default_rng(0).normal(size=(400, 70))
    x[:, 1] += 0.15 * x[:, 0]
    x[200:, 0] = np.nan
    tests = rg.GGM(x, missing="keep").fit(0.5, cov_type="nonrobust").edge_tests()
    assert tests["partial_corr"][0] == pytest.approx(np.corrcoef(x[:200, :2].T)[0, 1], abs=0.02)


def test_a_copulas_entry_has_the_variance_of_a_function_of_its_correlation():
    res = rg.CopulaGGM(chain(3000, 2)).fit(0.1, screen=False)
    r = res.correlation[0, 1]
    derivative = (1 + r**2) / (1 - r**2)  # of -r / (1 - r^2), by Fisher's z
    assert res.bse.iloc[0] == pytest.approx(derivative * fisher_se(res)[0], rel=0.003)


def test_the_share_of_the_rows_that_an_inverse_can_use():
    x = chain(200, 4)
    x[::4, 0] = x[1::4, 1] = np.nan
    estimate = analysis_of(rg.GGM(x, missing="keep").fit(0.1)).covariance().estimate
    assert estimate.influence.usable_share(None) == pytest.approx(0.75**2)
    halves = np.sign(stats.rankdata(chain(200, 4), axis=0) - 100.5)
    estimate = analysis_of(rg.CopulaGGM(halves).fit(0.1, screen=False)).covariance().estimate
    expected = 0.5 / (1 + 2 * (1 - 2 / np.pi) * 3)
    assert estimate.influence.usable_share(lambda: 3 * np.eye(4)) == pytest.approx(expected)


def test_andrews_lags_and_their_cap():
    for slope, capped in ((0.8, False), (0.995, True)):
        x = signal.lfilter([1], [1, -slope], chain(600, 3), axis=0)
        ranks = stats.rankdata(x, axis=0) - 300.5
        own = (ranks[1:] * ranks[:-1]).sum(axis=0) / (ranks**2).sum(axis=0)
        phi = np.mean(np.minimum(own + (1 + 4 * own) / 600, 0.97) ** 2)
        lags = round(1.1447 * (4 * phi**2 * 600 / (1 - phi**2) ** 2) ** (1 / 3))
        found = analysis_of(rg.GGM(x).fit(0.1, cov_type="HAC")).dependence.maxlags
        assert found == (60 if capped else lags) and (lags > 60) == capped


@pytest.mark.parametrize("lost_levels", [[], [7], [0, 7]])
def test_a_factor_of_many_levels_gets_the_pseudoinverse(lost_levels):
    rng = np.random.default_rng(0)
    levels = np.arange(600) % 150
    design = np.column_stack([np.ones(600), rng.normal(size=600), np.eye(150)[levels, 1:]])
    weights = rng.random(600) * ~np.isin(levels, lost_levels)
    gram = design.T @ np.diag(weights) @ design
    inverse, rank = gram_inverse(design, weights)
    assert rank == 151 - len(lost_levels)
    np.testing.assert_allclose(gram @ inverse @ gram, gram, atol=1e-8)
    np.testing.assert_allclose(inverse @ gram @ inverse, inverse, atol=1e-8)


def covariance_of(res):
    return analysis_of(res).covariance()


def in_groups(n, p, size=5):
    groups = np.arange(n) // size
    x = chain(n, p) + chain(n // size, p, seed=1)[groups]
    return x, {"cov_type": "cluster", "cov_kwds": {"groups": groups}}


@pytest.mark.parametrize("model", [rg.GGM, rg.CopulaGGM])
def test_no_pair_shows_less_dependence_than_the_typical_one(model):
    x, clustered = in_groups(400, 6)
    if model is rg.CopulaGGM:
        x = np.digitize(x, [-1, 0, 1, 2])
    covariance = covariance_of(model(x).fit(0.1, **clustered))
    own, alone = sandwich_ratios(covariance.estimate, covariance.influence, covariance.dependence)
    typical = own.mean() * (alone / alone.mean() if model is rg.CopulaGGM else 1)
    expected = np.maximum(np.maximum(own, typical) / covariance.design_effect, 1)
    assert ((own < typical) & (expected > 1)).any()
    np.testing.assert_allclose(covariance.ratios, expected)


def test_the_rough_efficiency_is_that_of_the_marginal_correlations():
    x = chain(500, 4) * np.random.default_rng(1).choice([0.5, 2], (500, 1))
    z = stats.zscore(x)
    ratios = []
    for j, k in itertools.combinations(range(4), 2):
        r = np.mean(z[:, j] * z[:, k])
        terms = (z[:, j] * z[:, k] - r * (z[:, j] ** 2 + z[:, k] ** 2) / 2) / (1 - r**2)
        ratios.append(np.mean(terms**2))
    estimate = covariance_of(rg.GGM(x).fit(0.1)).estimate
    assert rough_efficiency(estimate, Dependence()) == pytest.approx(1 / np.median(ratios))


def with_gaps(n, p):
    x = chain(n, p)
    x[np.random.default_rng(1).random(x.shape) < 0.15] = np.nan
    return x


def test_an_inverse_with_missing_cells_has_the_variance_of_fishers_information():
    x = with_gaps(400, 4)
    covariance = covariance_of(rg.GGM(x, missing="keep").fit(0.1))
    theta = covariance.unshrunk.precision
    per_row = pairs_of(np.outer(theta.diagonal(), theta.diagonal()) + theta**2)
    rows = per_row / entry_variances(theta, np.linalg.inv(theta), np.isnan(x))
    np.testing.assert_allclose(covariance.unshrunk.effective_n, rows * 399 / 400)


def test_the_outlier_test_costs_rows_with_missing_cells_the_same_variance():
    x = with_gaps(400, 4)
    missing = covariance_of(rg.GGM(x, missing="keep").fit(0.1)).estimate.missing
    plain, widened = (
        replace(missing, losses=Losses(factor)).expect(np.eye(4), np.zeros((1, 4)))
        for factor in (1.0, 1.1)
    )
    observed = plain.covariance - plain.of_missing
    np.testing.assert_allclose(widened.covariance - plain.of_missing, 1.1 * observed)


def test_the_covariance_of_many_variables_is_not_diluted_by_missing_cells():
    x = np.random.default_rng(0).normal(size=(400, 70))
    x[:, 1] += 0.15 * x[:, 0]
    x[200:, 0] = np.nan
    estimate = covariance_of(rg.GGM(x, missing="keep").fit(0.5)).estimate
    assert estimate.covariance[0, 1] == pytest.approx(np.corrcoef(x[:200, :2].T)[0, 1], abs=0.01)


def test_direct_effects_with_a_missing_cell_lose_the_other_variables_degrees():
    rng = np.random.default_rng(0)
    x, age = chain(120, 12), rng.normal(size=(120, 1))
    gapped = x.copy()
    gapped[0, 0] = np.nan
    variances = [
        [effect.covariance[1, 1] for effect, _ in covariance_of(res).direct_effects()]
        for res in (rg.GGM(table, age, missing="keep").fit(0.1) for table in (x, gapped))
    ]
    assert np.mean(np.divide(*variances)) == pytest.approx(1, abs=0.04)


def test_the_graph_test_under_clustering_and_its_rmsea():
    x, clustered = in_groups(400, 4)
    graph = np.zeros((4, 4), bool)
    graph[0, 1] = graph[1, 0] = graph[2, 3] = graph[3, 2] = True
    res = rg.GGM(x).fit_graph(graph, **clustered)
    plain = rg.GGM(x).fit_graph(graph, "nonrobust").graph_test()["statistic"]
    absent = ~pairs_of(graph)
    j, k = (ends[absent] for ends in np.triu_indices(4, 1))
    sums = slow_terms(x)[:, absent].reshape(80, 5, 4).sum(axis=1) / np.sqrt(1 - 5 / 400)
    gaussian = gaussian_correlation(np.linalg.inv(np.cov(x.T)), j, k)[:4, :4]
    scaling = np.trace(np.linalg.solve(gaussian, sums.T @ sums)) / 4 * (1 + 2 / 80)
    test = res.graph_test()
    assert test["statistic"] == pytest.approx(plain / scaling * (399 - 13 / 6) / 400, rel=1e-5)
    assert test["rmsea"] == pytest.approx(np.sqrt(scaling * (test["statistic"] - 4) / 1600))


def test_the_graph_test_allows_for_the_rows_that_missing_cells_cost():
    graph = np.abs(np.subtract.outer(range(4), range(4))) == 1
    res = rg.GGM(with_gaps(400, 4), missing="keep").fit_graph(graph, "nonrobust")
    covariance = covariance_of(res)
    cov = covariance.estimate.covariance
    precision = fit_on_graph(cov, graph, 1e-9).matrix
    discrepancy = np.trace(precision @ cov) - np.linalg.slogdet(precision @ cov)[1] - 4
    scaling = np.mean(399 / covariance.unshrunk.effective_n[~pairs_of(graph)])
    assert res.graph_test()["statistic"] == pytest.approx(400 * discrepancy / scaling, rel=1e-4)


def test_a_mean_under_hac_has_the_degrees_of_freedom_of_bartletts_kernel():
    res = rg.GGM(chain(600, 3)).fit(0.1, cov_type="HAC", cov_kwds={"maxlags": 10})
    # For the bandwidth b, they are 3 n / (2 b), and the mean takes one block's share.
    assert next(covariance_of(res).coefficients()).df[0] == pytest.approx(3 * 600 / 20 - 3)


def test_a_factor_is_tested_with_rao_and_scotts_correction():
    rng = np.random.default_rng(0)
    level = np.arange(200) % 4
    x = chain(200, 3) * (1 + 2 * (level == 3))[:, None] + rng.normal(size=4)[level, None] / 4
    effect = next(covariance_of(rg.GGM(x, np.eye(4)[level, 1:]).fit(0.1)).coefficients())
    effect = effect.take(np.arange(1, 4))
    classical = effect.influence.weights.T @ effect.influence.weights
    design_effects = np.linalg.eigvals(np.linalg.solve(classical, effect.covariance)).real
    statistic = effect.estimate @ np.linalg.solve(classical, effect.estimate) / design_effects.sum()
    df = design_effects.sum() ** 2 / (design_effects**2).sum()
    assert df < 2.5
    expected = stats.f.sf(statistic, df, min(df * effect.df.mean(), 196))
    assert effect.joint_test() == (3, pytest.approx(expected))


def test_few_rows_lend_the_correlations_of_the_estimates_from_the_gaussian():
    x = chain(60, 8) * np.random.default_rng(1).choice([0.5, 2], (60, 1))
    j, k = np.triu_indices(8, 1)
    own = np.corrcoef(slow_terms(x).T)
    gaussian = gaussian_correlation(np.linalg.inv(np.cov(x.T)), j, k)[:28, :28]
    found = covariance_of(rg.GGM(x).fit(0.1)).correlation(j, k)[:28, :28]
    np.testing.assert_allclose(found, (60 * own + 28 * gaussian) / 88, atol=1e-6)


def test_the_refinement_of_items_counts_their_rounding():
    x = np.cumsum(np.random.default_rng(0).normal(size=(300, 8)), axis=1) > 0
    covariance = covariance_of(rg.CopulaGGM(1.0 * x).fit(0.1, screen=False))
    estimate = covariance.estimate
    theta = adaptive_fit(estimate.covariance, 100).precision.matrix
    noise = np.diag(np.full(8, np.pi / 2 - 1))  # of a sign, beside its latent variable
    inflation = np.diag(theta @ (np.linalg.inv(theta) + noise) @ theta) / theta.diagonal()
    np.testing.assert_allclose(_rounding_inflation(estimate, 100) ** 2 * np.pi / 2, inflation, 0.02)

    covariance = covariance_of(rg.CopulaGGM(np.digitize(chain(600, 5), [0, 1])).fit(0.1))
    of_inverse = np.median(1 / covariance.ratios)
    of_marginal = rough_efficiency(covariance.estimate, Dependence())
    assert of_inverse < 0.95 * of_marginal
    assert covariance.efficiency == pytest.approx(np.sqrt(of_inverse * of_marginal))


def test_only_the_measurements_carry_rows_across_the_cutoff():
    x = chain(1500, 4) / np.sqrt(np.random.default_rng(1).chisquare(4, (1500, 1)) / 4)
    x[:, 3] = x[:, 3] > 0
    res = rg.TrimmedGGM(x, margins=dict.fromkeys(["y1", "y2", "y3"], "measured")).fit(0.1)
    slope = analysis_of(res).screen.slope
    assert slope < 0.95
    diluted = covariance_of(res).estimate.influence.losses.slope
    assert diluted == pytest.approx(1 - (1 - slope) * 3 / 4)
