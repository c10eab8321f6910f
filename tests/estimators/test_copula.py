"""Ordinal, skewed and floored columns, and careless answers."""

import numpy as np
import pandas as pd
import pytest
from helpers import (
    assert_valid,
    autoregression,
    calibration,
    chain,
    frame,
    gaussian,
    kkt,
    reference,
)
from scipy.optimize import minimize_scalar
from scipy.stats import multivariate_normal, norm

import robustggm as rg
from robustggm.results._analysis import analysis_of
from robustggm.screening._screen import Reason

CUTS, FLOORED = [-1.3, -0.5, 0.5, 1.3], [0, 0.5, 1, 1.6]


def mixed(z):
    kinds = [lambda v: v > 0.4, lambda v: np.digitize(v, CUTS), np.exp, lambda v: np.maximum(v, 0)]
    return np.column_stack([kinds[j % 4](column) for j, column in enumerate(z.T)])


def test_correlations_agree_with_psych():
    res = rg.CopulaGGM(reference("items_data"), missing="keep").fit(0.1, screen=False)
    np.testing.assert_allclose(res.correlation, reference("items_polychoric"), atol=2e-4)
    np.testing.assert_allclose(
        list(res.thresholds.values()), reference("items_thresholds"), atol=1e-8
    )
    assert kkt(res.correlation, res.precision, 0.1) <= 1e-4


@pytest.mark.parametrize("rho", [-0.985, 0.2, 0.93])
def test_a_correlation_maximizes_its_likelihood(rho):
    x = np.digitize(
        gaussian(800, autoregression(2, rho), np.random.default_rng(0)), [-0.6, 0.2, 0.7]
    )
    counts = pd.crosstab(*x.T).to_numpy()
    cuts = [np.r_[-9, norm.ppf(np.cumsum(counts.sum(axis))[:-1] / 800), 9] for axis in (1, 0)]

    def loss(r):
        cdf = multivariate_normal([0, 0], [[1, r], [r, 1]]).cdf(
            np.dstack(np.meshgrid(*cuts, indexing="ij"))
        )
        return -(counts * np.log(np.maximum(np.diff(np.diff(cdf), axis=0), 1e-300))).sum()

    expected = minimize_scalar(loss, bounds=(-0.999, 0.999), options={"xatol": 1e-7}).x
    assert rg.CopulaGGM(x).fit(0.1, False).correlation[0, 1] == pytest.approx(expected, abs=1e-4)


def test_only_the_order_of_the_values_matters():
    data = pd.DataFrame(mixed(chain(200, 8)), columns=list("abcdefgh"))
    words = ["never", "rarely", "sometimes", "often", "always"]
    other = data.assign(
        a=data["a"] > 0,
        b=pd.Categorical.from_codes(data["b"].astype(int), words, ordered=True),
        c=np.log(data["c"]) ** 3,
        d=np.sqrt(data["d"]) - 7,
        f=data["f"] ** 2,
    )
    first, second = rg.CopulaGGM(data).fit(), rg.CopulaGGM.from_formula(".", other).fit()
    assert second.model.ordinal == list(second.thresholds) == list("abef")
    pd.testing.assert_frame_equal(first.precision, second.precision)
    pd.testing.assert_frame_equal(first.edge_tests(), second.edge_tests())
    pd.testing.assert_series_equal(second.mahalanobis(other), first.distances)
    assert second.explain(3).loc["b", "value"] == other.loc[3, "b"]


@pytest.mark.parametrize("cov_type", ["robust", "nonrobust"])
@pytest.mark.parametrize(
    ("margins", "n"), [(mixed, 300), (lambda z: np.digitize(z, FLOORED), 2000)]
)
def test_coverage(margins, n, cov_type):
    theta = autoregression(10, 0.5)

    def fit(rng):
        return rg.CopulaGGM(margins(gaussian(n, theta, rng))).fit(0.1, cov_type=cov_type)

    zeros, edges, fdr, power = calibration(fit, theta, 15)
    assert 0.92 <= zeros <= 0.985 and edges >= 0.9 and fdr <= 0.08 and power > 0.85


def test_copies_within_groups_add_no_information():
    x, groups = mixed(chain(500, 4)), {"groups": np.arange(2000) // 4}
    fourfold = rg.CopulaGGM(np.repeat(x, 4, axis=0)).fit(
        0.1, False, cov_type="cluster", cov_kwds=groups
    )
    np.testing.assert_allclose(fourfold.bse, rg.CopulaGGM(x).fit(0.1, False).bse, rtol=0.08)


def answers(rng, cuts, n=500):
    z = 0.4 * rng.standard_normal((n, 1)) + 0.6 * rng.standard_normal((n, 4))[:, np.arange(24) % 4]
    return np.digitize(z + 0.69 * rng.standard_normal((n, 24)), cuts)


def test_careless_responders_are_set_aside():
    rng = np.random.default_rng(0)
    x = answers(rng, CUTS)
    x[:, ::3] = 4 - x[:, ::3]
    x[:25], x[25:50] = rng.integers(5, size=(25, 24)), rng.integers(5, size=(25, 1))
    res = rg.CopulaGGM(x).fit()
    reasons = res.rows["reason"]
    assert (
        reasons[:25].eq("unusual pattern of answers").mean() >= 0.55
        and res.outliers[50:].mean() <= 0.02
    )
    assert reasons[25:50].eq("constant answers").all() and res.h == 500 - res.outliers.sum()
    assert not rg.CopulaGGM(x).fit(screen=False).outliers.any()


@pytest.mark.parametrize("count", [2, 150])
def test_honest_people_at_the_floor_are_not_careless(count):
    x = answers(np.random.default_rng(0), FLOORED)
    x[:count] = 0
    res = rg.CopulaGGM(x).fit()
    assert not res.outliers[:count].any() and res.outliers.mean() <= 0.02


@pytest.mark.parametrize("lam", ["cv", "ebic", "stars"])
def test_selection_and_resampling_with_holes_and_a_rare_category(lam):
    x = mixed(chain(200, 8))
    x[np.random.default_rng(0).random(x.shape) < 0.1], x[0, 1] = np.nan, 9
    res = rg.CopulaGGM(x, missing="keep").select(lam, n_subsamples=4).best
    assert_valid(res)
    assert res.converged and res.n_edges > 0 and res.bootstrap(4).n_failed == 0
    assert set(res.impute()[:, 0]) == {0, 1}


def test_empty_cells_and_an_indefinite_matrix_are_reported():
    x = chain(60, 25) > np.linspace(-1.3, 1.3, 25)
    with pytest.warns(UserWarning, match="at its bound") as caught:
        res = rg.CopulaGGM(x).fit(0.3, False)
    assert len(caught) == 1 and np.abs(np.triu(res.correlation, 1)).max() < 0.95
    assert_valid(res)
    assert "indefinite" in res.summary().extra_txt and "at its bound" in res.summary().extra_txt


def test_options():
    data = frame(100).assign(a=np.arange(100) % 12, b=np.arange(100) % 3)
    assert rg.CopulaGGM(data).ordinal == ["b"] and rg.CopulaGGM(data, ordinal=["a"]).ordinal == [
        "a"
    ]
    refused = {
        "'z'.*not among the variables": lambda: rg.CopulaGGM(data, ordinal=["z"]),
        "more than 60 values": lambda: rg.CopulaGGM(data, ordinal=["c"]),
        "10 rows for each": lambda: rg.CopulaGGM.from_formula("b + c ~ C(a)", data).fit(),
        "'a' is constant": lambda: rg.CopulaGGM(
            data.assign(a=pd.Categorical(["x"] * 100, ordered=True))
        ),
        "'a' holds 'x'": lambda: rg.CopulaGGM(data.assign(a=pd.Categorical(list("xyzx") * 25))),
        "takes no start": lambda: rg.CopulaGGM(data).fit(start="ridge"),
    }
    for message, call in refused.items():
        with pytest.raises(ValueError, match=message):
            call()


@pytest.mark.parametrize("holes", [0, 0.05])
def test_replicates_that_share_the_screen_match_those_screened_afresh(holes, monkeypatch):
    rng = np.random.default_rng(0)
    x = answers(rng, CUTS, 600)[:, :12].astype(float)
    x[:30], x[rng.random(x.shape) < holes] = rng.integers(5, size=(30, 12)), np.nan
    res = rg.CopulaGGM(x, missing="keep").fit(0.05)
    # At this level the limits lie between the two most extreme replicates, and not on one.
    quick = res.bootstrap(30, alpha=0.11).table
    monkeypatch.setattr("robustggm.estimators._copula.shared_screen", lambda *_: None)
    afresh = res.bootstrap(30, alpha=0.11).table
    assert not quick.equals(afresh)
    for limit in ("ci_lower", "ci_upper"):
        np.testing.assert_allclose(quick[limit], afresh[limit], atol=0.02)


def test_a_wild_age_is_an_outlier_of_a_questionnaire_and_of_its_replicates():
    rng = np.random.default_rng(0)
    x = np.digitize(rng.standard_normal((400, 10)) + rng.standard_normal((400, 1)), [-1, 0, 1])
    x = np.column_stack([x, np.r_[999, rng.integers(18, 70, 399)]])
    res = rg.CopulaGGM(x).fit(0.1)
    analysis = analysis_of(res)
    assert analysis.screen.reasons[0] == Reason.FAR
    estimator = analysis.estimator.for_replicates(analysis.data.sample, analysis.fit)
    assert estimator.for_rows(np.arange(300)).replicate.screen.flagged[0]


@pytest.mark.parametrize("loading", [0.5, 3.0])
def test_a_replicate_that_starts_from_the_whole_sample_finds_its_own_correlations(loading):
    rng = np.random.default_rng(0)
    age = rng.standard_normal((500, 1))
    latent = rng.standard_normal((500, 5)) + loading * rng.standard_normal((500, 1)) + 0.5 * age
    x = np.digitize(latent / latent.std(), [-1.5, -0.5, 0.5, 1.5])
    analysis = analysis_of(rg.CopulaGGM(x, age).fit(0.1, screen=False))
    sample = analysis.data.sample
    quick = analysis.estimator.for_replicates(sample, analysis.fit)
    for rows in rng.integers(500, size=(3, 500)):
        found, expected = (
            estimator.bind(sample.take(rows)).latent.correlation
            for estimator in (quick, analysis.estimator)
        )
        np.testing.assert_allclose(found, expected, atol=1e-3)
