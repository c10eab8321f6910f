"""Outlier tests, reweighting and tests of edges. The full study is a benchmark."""

import numpy as np
import pytest
from helpers import assert_valid, chain, frame
from scipy.stats import chi2, norm
from statsmodels.stats.multitest import multipletests

import robustggm as rg
from robustggm.screening._screen import consistency_factor
from robustggm.simulation import SCENARIOS, chain_precision, roc_area, simulate


def test_outliers_at_the_papers_size():
    false_alarms, found, loss = [], [], []
    for seed, scenario in enumerate(SCENARIOS[:6] * 2):
        sim = simulate(scenario, rng=seed)
        path = rg.TrimmedGGM(sim.data).fit_path(n_lams=6)
        false_alarms += list(path[3].outliers[~sim.is_outlier])
        found += list(path[3].outliers[sim.is_outlier])
        oracle = rg.GGM(sim.data[~sim.is_outlier]).fit_path(n_lams=6)
        reweighted = [res.reweight() for res in path]
        loss.append(roc_area(oracle, sim.precision) - roc_area(reweighted, sim.precision))
    assert np.mean(false_alarms) <= 0.02 and np.mean(found) >= 0.99 and np.mean(loss) < 0.005


@pytest.mark.parametrize("p", [2, 20])
def test_outlier_pvalues_are_uniform_on_clean_data(p):
    pvalues = rg.TrimmedGGM(chain(20_000, p)).fit(0.05).outlier_pvalues
    assert np.mean(pvalues < 0.05) == pytest.approx(0.05, abs=0.01)
    assert np.mean(pvalues < 0.005) == pytest.approx(0.005, abs=0.003)


@pytest.mark.parametrize(("share", "p", "factor"), [(0.5, 2, 3.259), (0.975, 20, 1.023)])
def test_consistency_factor_has_the_published_values(share, p, factor):
    assert consistency_factor(share, p) == pytest.approx(factor, abs=5e-4)


def test_reweighting_is_glasso_on_the_regular_rows(fitted):
    res, regular = fitted.reweight(), ~fitted.outliers
    assert_valid(res)
    assert res.weights.equals(regular.astype(float)) and res.h == regular.sum() > fitted.h
    plain = rg.GGM(fitted.model.endog[regular]).fit(0.1)
    factor = 0.995 / chi2.cdf(chi2.ppf(0.995, 6), 8)
    np.testing.assert_allclose(res.covariance, factor * plain.covariance, atol=1e-3)
    assert res.params.equals(fitted.params) and res.outliers.equals(fitted.outliers)
    assert fitted.reweight(0.5).n_edges < res.n_edges


def test_reweighting_is_consistent_and_trimming_is_not():
    sim = simulate("clean", 100_000, precision=chain_precision(3), rng=0)
    sim.data[:10_000] += 9
    res = rg.TrimmedGGM(sim.data).fit(0)
    np.testing.assert_allclose(res.reweight().precision, sim.precision, atol=0.02)
    assert res.precision[0, 0] > 1.1


@pytest.mark.parametrize(("n", "p", "covariates", "repeats"), [(600, 6, 0, 60), (200, 60, 40, 6)])
def test_coverage_and_false_discoveries(n, p, covariates, repeats):
    theta, rng = chain_precision(p), np.random.default_rng(p)
    truth, covered, false_share = theta[np.triu_indices(p, 1)], [], []
    for _ in range(repeats):
        x = simulate("clean", n, precision=theta, rng=rng).data
        x[: n // 10] = rng.standard_normal((n // 10, p)) + 5 * (-1) ** np.arange(p)
        exog = rng.standard_normal((n, covariates)) if covariates else None
        tests = rg.TrimmedGGM(x, exog).fit(0.1).edge_tests()
        covered.append(tests["ci_lower"].le(truth) & tests["ci_upper"].ge(truth))
        false_share.append(tests["reject"][truth == 0].sum() / max(tests["reject"].sum(), 1))
    covered = np.mean(covered, axis=0)
    assert 0.93 <= covered[truth == 0].mean() <= 0.975 and covered[truth != 0].mean() >= 0.9
    assert np.mean(false_share) <= 0.07


def test_tests_approach_the_classical_ones():
    x = chain(50_000, 4) * [1, 10, 100, 0.1]
    res, theta, upper = rg.GGM(x).fit(0.5), np.linalg.inv(np.cov(x.T)), np.triu_indices(4, 1)
    se = np.sqrt((np.outer(theta.diagonal(), theta.diagonal()) + theta**2) / 50_000)[upper]
    np.testing.assert_allclose(res.bse, se, rtol=0.02)
    np.testing.assert_allclose(res.params / se, theta[upper] / se, atol=0.25)


def test_tables_of_pairs_agree(fitted):
    tests = fitted.edge_tests(0.1, "holm")
    pairs = [("abcdef"[j], "abcdef"[k]) for j, k in zip(*np.triu_indices(6, 1))]
    assert list(fitted.params.index) == list(zip(tests["var1"], tests["var2"])) == pairs
    assert (np.sign(fitted.tvalues) == np.sign(fitted.params)).all()
    np.testing.assert_allclose(fitted.pvalues, 2 * norm.sf(fitted.tvalues.abs()))
    np.testing.assert_allclose(fitted.conf_int(0.1), tests[["ci_lower", "ci_upper"]])
    widths = tests["ci_upper"] - tests["ci_lower"]
    np.testing.assert_allclose(widths, 2 * norm.isf(0.05) * fitted.bse, rtol=0.06)
    np.testing.assert_allclose(tests["pvalue_adj"], multipletests(fitted.pvalues, 0.1, "holm")[1])
    assert (
        tests["partial_corr"]
        .between(tests["partial_corr_lower"], tests["partial_corr_upper"])
        .all()
    )
    assert tests["selected"].sum() == fitted.n_edges


def test_pairs_outside_the_graph_are_tested():
    res = rg.TrimmedGGM(frame(300)).fit(5)
    assert res.n_edges == 0 and res.pvalues["a", "b"] < 1e-6


def test_bad_levels_and_methods(fitted):
    for alpha in (0, 0.95, 95):
        with pytest.raises(ValueError, match="alpha"):
            fitted.conf_int(alpha)
    with pytest.raises(ValueError, match="fdr_bh"):
        fitted.edge_tests(method="BH")


@pytest.mark.parametrize(
    ("data", "phrase"),
    [
        (chain(60, 80), "more variables than rows"),
        (chain(25, 4), r"only 2"),
        (simulate("heavy_tails", 500, 20, rng=0).data, "tails are heavy"),
        (np.digitize(chain(300), [-1, 0, 1]), "few values"),
        (chain(300), None),
    ],
)
def test_summary_says_when_to_doubt_the_tests(data, phrase):
    notes = rg.TrimmedGGM(data).fit(0.2).summary().extra_txt
    assert "rests on simulation" in notes
    assert phrase in notes if phrase else "caution" not in notes
