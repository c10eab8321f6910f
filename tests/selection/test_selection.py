"""Choosing lam and h, and the bootstrap."""

import numpy as np
import pandas as pd
import pytest
from helpers import chain, every_model, frame
from scipy.stats import multivariate_normal

import robustggm as rg


@every_model
@pytest.mark.parametrize("criterion", ["cv", "ebic", "stars"])
def test_every_criterion_finds_a_strong_chain(model, criterion):
    fitter = model(chain(150, 32))
    selection = fitter.select(criterion, n_subsamples=6)
    best, table = selection.best, selection.table
    assert best.converged and table["lam"][table["chosen"]].item() == best.lam == selection.lam
    assert np.diag(best.precision, 1).all() and best.n_edges < 300
    np.testing.assert_array_equal(fitter.fit(best.lam).precision, best.precision)


def test_cv_score_is_the_trimmed_held_out_likelihood():
    x = chain(50, 4, outliers=4)
    folds, losses = np.random.default_rng(7).permutation(50) % 5, []
    for fold in range(5):
        res = rg.TrimmedGGM(x[folds != fold]).fit(0.2)
        losses += list(-multivariate_normal(res.coef[0], res.covariance).logpdf(x[folds == fold]))
    score = rg.TrimmedGGM(x).select(lams=[0.2], rng=7).table["score"].item()
    assert score == pytest.approx(np.sort(losses)[:40].mean())


def test_default_fit_is_the_same_on_every_run():
    first, second = (rg.TrimmedGGM(chain(60, 35)).fit() for _ in range(2))
    assert np.array_equal(first.precision, second.precision)


def test_ebic_picks_the_lowest():
    model = rg.GGM(chain(100, 8))
    selection = model.select("ebic", [0.05, 0.4, 0.15], gamma=0.25)
    scores = {lam: model.fit(lam).ebic(0.25) for lam in (0.4, 0.15, 0.05)}
    np.testing.assert_allclose(selection.table["score"], list(scores.values()), rtol=1e-5)
    assert selection.lam == min(scores, key=scores.get)


def test_stars_instability_and_refinement():
    x, rng = chain(100, 12), np.random.default_rng(0)
    graphs = [rg.GGM(x[rng.choice(100, 80, replace=False)]).fit(0.1).precision for _ in range(20)]
    share = np.mean(np.array(graphs) != 0, axis=0)[np.triu_indices(12, 1)]
    table = rg.GGM(x).select("stars", [0.1]).table
    assert table["instability"].item() == pytest.approx(np.mean(2 * share * (1 - share)), abs=2e-3)
    table = rg.GGM(chain(60, 40)).select("stars", threshold=0.02).table
    row = table.index[table["chosen"]].item()
    assert 0.016 <= table["score"][row] <= 0.02 < table["score"][row + 1]


def test_grid_grows_past_its_first_end():
    table = rg.GGM(chain(3000, 12)).select().table
    assert len(table) > 10 and not table["chosen"].iloc[-1]


@pytest.mark.parametrize(
    ("data", "options", "phrase"),
    [
        (np.random.default_rng(0).standard_normal((60, 20)), {"criterion": "ebic"}, "independent"),
        (chain(), {"lams": [0.5, 0.4]}, "lower end of its grid"),
        (chain(40, 30), {"lams": [0.02, 0.01]}, "upper end of its grid"),
        (chain(500), {"lams": [0.001]}, "dense"),
    ],
)
def test_doubtful_choices_are_explained(data, options, phrase):
    selection = rg.TrimmedGGM(data).select(**options)
    assert phrase in " ".join(selection.notes) and phrase in selection.best.summary().extra_txt


@pytest.mark.parametrize("seed", range(2))
def test_cv_chooses_h_just_below_the_clean_share(seed):
    sim = rg.simulation.simulate("M3", 500, 35, n_outliers=50, rng=seed)
    selection = rg.TrimmedGGM(sim.data).select(h="cv")
    assert 390 <= selection.h <= 450 and selection.table["h"].nunique() == 8


def test_h_alone_or_beside_another_criterion():
    model = rg.TrimmedGGM(chain(100, 4, outliers=15))
    res = model.fit(0.1, h=[0.8, 1.0])
    assert (res.h, res.lam) == (80, 0.1)
    assert "h by CV" in str(model.fit("ebic", h=[0.8, 1.0]).summary())
    with pytest.raises(ValueError, match="one h"):
        model.fit_path(h="cv")


def test_bootstrap_refits_each_resample():
    data = frame(60, 4, outliers=5)
    boot, replicates = rg.TrimmedGGM(data).fit(0.2).bootstrap(15, alpha=0.2, rng=3), []
    for seed in np.random.default_rng(3).integers(2**63, size=15):
        rows = np.random.default_rng(seed).integers(60, size=60)
        res = rg.TrimmedGGM(data.to_numpy()[rows]).fit(0.2)
        replicates.append(res.partial_corr[np.triu_indices(4, 1)])
    expected = pd.DataFrame(replicates)
    assert (boot.n_boot, boot.n_failed) == (15, 0)
    np.testing.assert_allclose(boot.table["frequency"], expected.ne(0).mean())
    np.testing.assert_allclose(
        boot.table[["ci_lower", "ci_upper"]].T,
        np.quantile(expected, [0.1, 0.9], axis=0, method="weibull"),
    )


def test_bootstrap_of_a_reweighted_fit_still_resists_outliers(fitted):
    table = fitted.reweight().bootstrap(10).table.set_index(["var1", "var2"])
    assert table.loc[("a", "b"), "ci_lower"] > 0.2


def test_a_wide_search_stops_early_at_the_same_penalty():
    model = rg.GGM(chain(60, 110))
    own = model.select().table
    whole = model.select(lams=own["lam"][0] * 0.8 ** np.arange(10)).table
    assert len(own) < 10
    assert own["lam"][own["chosen"]].item() == pytest.approx(whole["lam"][whole["chosen"]].item())


def test_replicates_of_a_large_sample_still_find_outliers_hidden_in_the_correlations():
    rng = np.random.default_rng(0)
    x = rng.standard_normal((500, 1)) + 0.15 * rng.standard_normal((500, 3))
    x[:70] = [0.8, -0.8, 0] + 0.3 * rng.standard_normal((70, 3))
    assert (rg.TrimmedGGM(x).fit(0.01).bootstrap(10).table["ci_lower"] > 0.3).all()


@pytest.mark.parametrize("seed", range(3))
def test_ebic_does_not_trim_away_a_common_factor(seed):
    rng = np.random.default_rng(seed)
    x = 0.74 * rng.standard_normal((200, 15)) + 0.67 * rng.standard_normal((200, 1))
    assert rg.TrimmedGGM(x).fit("ebic").n_edges >= 0.6 * rg.GGM(x).fit("ebic").n_edges > 30


@pytest.mark.parametrize("p", [4, 6, 9])
def test_stars_finds_a_chain_of_few_variables(p):
    assert np.diag(rg.GGM(chain(600, p, seed=p)).fit("stars").precision, 1).all()


def test_folds_hold_out_whole_groups():
    """A fold that has seen copies of its held-out rows would choose next to no penalty."""
    model, groups = rg.GGM(np.repeat(chain(25, 12), 6, axis=0)), np.arange(150) // 6
    grouped = model.fit(cov_type="cluster", cov_kwds={"groups": groups})
    assert grouped.lam > 4 * model.fit().lam and model.fit(cov_type="HAC").lam > 2 * model.fit().lam
    widths = [
        np.ptp(res.bootstrap(40).table[["ci_lower", "ci_upper"]].to_numpy(), axis=1).mean()
        for res in (grouped, model.fit(grouped.lam))
    ]
    assert widths[0] > 1.7 * widths[1]


@pytest.mark.parametrize("model", [rg.CellTrimmedGGM, rg.CopulaGGM])
def test_cross_validation_scores_no_row_that_the_screen_set_aside(model):
    x = chain(600, 8, outliers=90)
    selection = model(x).select("cv", [0.1])
    regular = ~selection.best.outliers
    assert regular[:90].mean() < 0.05
    log_density = np.array([selection.best.score(row[None]) for row in x[regular]])
    share = 0.8 if model is rg.CellTrimmedGGM else 0.9
    expected = np.sort(-log_density)[: int(share * regular.sum())].mean()
    assert selection.table["score"][0] == pytest.approx(expected, abs=0.15)
