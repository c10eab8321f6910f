"""Communities, and the stability of bridges and predictability."""

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, frame, gaussian

import robustggm as rg
from robustggm.graphs._centrality import MEASURES
from robustggm.graphs._communities import find_communities, heterotrait_ratios
from robustggm.selection._bootstrap import percentiles

GROUPS = {"first": ["a", "b", "c"], "second": ["d", "e"]}  # f has none
ADDED = ["bridge_strength", "bridge_influence", "predictability"]


def scales(sizes, between):
    factors = np.repeat(np.arange(len(sizes)), sizes)
    corr = 0.45 * np.where(factors[:, None] == factors, 1, between)
    np.fill_diagonal(corr, 1)
    return corr, factors + 1


@pytest.mark.parametrize("sizes", [[6], [20], [20, 4], [3, 3], [12, 12, 5], [5] * 6])
def test_communities_are_the_factors(sizes):
    corr, factors = scales(sizes, 0.4)
    x = gaussian(600, np.linalg.inv(corr), np.random.default_rng(0))
    x[:, ::3] *= -1
    assert rg.GGM(x).fit("theory").refine().communities().tolist() == factors.tolist()


def test_the_bootstrap_and_the_bridges_keep_one_factor_whole():
    x = gaussian(800, np.linalg.inv(scales([12], 0)[0]), np.random.default_rng(0))
    net = rg.GGM(x).fit("theory").refine()
    table = net.bootstrap(5).communities()
    assert (table["community"] == 1).all() and table["stability"].mean() > 0.8
    assert not net.centrality("communities")["bridge_strength"].any()


def test_the_ratio_of_two_scales_is_the_correlation_of_their_factors():
    corr, factors = scales([4, 7], 0.6)
    assert heterotrait_ratios(factors - 1, corr)[0, 1] == pytest.approx(0.6)


def test_pairs_that_make_no_gaussian_have_communities():
    j, k = np.array([[0, 0, 1, 3, 3, 4], [1, 2, 2, 4, 5, 5]])
    assert find_communities(j, k, np.full(6, 0.6), 7, 0).tolist() == [1, 1, 1, 2, 2, 2, 3]


@pytest.fixture(scope="module")
def res():
    return rg.GGM(frame(200, 6)).fit(0.05)


def measured(res):
    return res.centrality(GROUPS).assign(predictability=res.predictability())


def test_case_dropping_correlates_the_measures_of_refits(res, tmp_path):
    study = res.case_dropping(10, groups=GROUPS, rng=4)
    assert list(study.cs.index) == [*MEASURES, *ADDED]
    random = np.random.default_rng(np.random.default_rng(4).integers(2**63, size=10)[-1])
    rows = res._analysis.dependence.subsample(200, 50, random)
    expected = measured(res).corrwith(measured(rg.GGM(frame(200, 6).iloc[rows]).fit(0.05)))
    last = study.table.query("dropped == 0.75").set_index("centrality")["mean"]
    np.testing.assert_allclose(last[ADDED], expected[ADDED], atol=1e-4)

    alone = res.case_dropping(10, measures="predictability", rng=4)
    assert alone.table["mean"].iloc[-1] == last["predictability"]
    for saved in (study, alone):
        saved.save(tmp_path / "study")
        pd.testing.assert_frame_equal(rg.load(tmp_path / "study").table, saved.table)


def test_an_older_study_has_the_five_centralities():
    (file,) = (ROOT / "tests" / "format2").glob("case_dropping*")
    assert tuple(rg.load(file).cs.index) == MEASURES


def test_the_legend_of_case_dropping_is_beside_the_curves(res):
    figure = res.case_dropping(10, groups=GROUPS).plot()
    figure.canvas.draw()
    (ax,) = figure.axes
    assert not ax.get_legend().get_window_extent().overlaps(ax.bbox.padded(-1))


@pytest.mark.parametrize("measure", ["expected_influence", *ADDED])
def test_differences_are_those_of_refits(res, measure):
    data, draws = frame(200, 6), []
    for seed in np.random.default_rng(0).integers(2**63, size=9):
        rows = np.random.default_rng(seed).integers(200, size=200)
        draws.append(measured(rg.GGM(data.iloc[rows]).fit(0.05))[measure])
    draws, fitted = pd.DataFrame(draws), measured(res)[measure]
    table = res.bootstrap(9, alpha=0.4).differences(measure, groups=GROUPS)
    assert len(table) == (10 if "bridge" in measure else 15)
    for row in table.itertuples():
        ordered = np.sort(draws[row.first] - draws[row.second])
        assert row.difference == pytest.approx(fitted[row.first] - fitted[row.second])
        assert (row.lower, row.upper) == pytest.approx((ordered[1], ordered[7]), abs=1e-4)


def test_percentiles_are_of_type_6():
    """R's quantile(c(1, 2, 4, 8, 16), c(0.1, 0.25, 0.6), type = 6)."""
    draws = np.array([1.0, 2, 4, 8, 16])
    np.testing.assert_allclose(percentiles(draws, [0.1, 0.25, 0.6]), [1, 1.5, 6.4])


def test_bridges_need_groups(res):
    with pytest.raises(ValueError, match="needs groups="):
        res.bootstrap(2).differences("bridge_strength")
    with pytest.raises(ValueError, match="needs groups="):
        res.case_dropping(10, measures=["strength", "bridge_influence"])


@pytest.mark.filterwarnings("error")
def test_a_misspelt_variable_is_named_but_a_longer_codebook_is_welcome(res):
    codebook = dict(zip("abcdefg", "xxxyyyz"))
    assert res.centrality(codebook)["bridge_strength"].notna().all()
    codebook["B"] = codebook.pop("b")
    for groups in (codebook, pd.Series(codebook)):
        with pytest.warns(UserWarning, match="'B'.*nothing for 'b'"):
            res.centrality(groups)
