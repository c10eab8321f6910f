"""Each formula of the tests beside its slow and obvious version."""

import itertools

import numpy as np
import pytest
from helpers import chain
from scipy import integrate, signal, stats

import robustggm as rg
from robustggm.data._dependence import Dependence
from robustggm.data._sample import Sample
from robustggm.inference._information import entry_variances
from robustggm.inference._losses import Losses
from robustggm.moments._cells import lost_with_cells
from robustggm.moments._complete import gram_inverse
from robustggm.results._analysis import analysis_of
from robustggm.screening._leave_one_out import Judge
from robustggm.screening._screen import Screen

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
