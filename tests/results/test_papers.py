"""What a paper reports: several groups and waves, communities, bridges and predictability."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import chain, frame, gaussian, real_data
from scipy import stats
from sklearn.metrics import adjusted_rand_score

import robustggm as rg


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def waves(seed, n=300, p=5, count=3, persistence=0.85):
    tables = [chain(n, p, seed=10 * seed)]
    for wave in range(1, count):
        fresh = chain(n, p, seed=10 * seed + wave)
        tables.append(persistence * tables[-1] + np.sqrt(1 - persistence**2) * fresh)
    return [pd.DataFrame(x, frame(n).index, list("abcdefgh"[:p])) for x in tables]


def test_three_groups_follow_the_formula(tmp_path):
    fits = {name: rg.GGM(chain(200 + 100 * i, seed=i)).fit(0.1) for i, name in enumerate("xyz")}
    tests = [res.edge_tests() for res in fits.values()]
    z = np.arctanh([t["partial_corr"] for t in tests])
    weights = (
        stats.norm.isf(0.025) / (np.arctanh([t["partial_corr_upper"] for t in tests]) - z)
    ) ** 2
    chi2 = (weights * (z - (weights * z).sum(axis=0) / weights.sum(axis=0)) ** 2).sum(axis=0)
    found = rg.compare(fits)
    np.testing.assert_allclose(found.table["pvalue"], stats.chi2.sf(chi2, 2))
    found.save(tmp_path / "c")
    loaded = rg.load(tmp_path / "c")
    pd.testing.assert_frame_equal(loaded.strength, found.strength)
    assert str(loaded.summary()) == str(found.summary())
    assert [ax.get_title()[:2] for ax in loaded.plot().axes if ax.get_title()] == ["x:", "y:", "z:"]


@pytest.mark.parametrize("likert", [False, True])
def test_waves_hold_their_level_and_gain_precision(likert):
    model, pvalues, z = rg.CopulaGGM if likert else rg.TrimmedGGM, [], []
    for seed in range(40):
        first, second = (x.clip(-1.6, 1.6).round() if likert else x for x in waves(seed, count=2))
        second = second.iloc[:240].sample(frac=1, random_state=0)[list("ecabd")]
        found = rg.compare({1: model(first).fit(0.1), 2: model(second).fit(0.1)}, paired=True)
        pvalues.append([found.pvalue, found.strength["pvalue"].iloc[0]])
        z.append(found.table["z"])
    assert (np.mean(np.array(pvalues) < 0.05, axis=0) <= 0.13).all()
    assert 0.85 < np.std(z) < 1.1  # unpaired errors would give about 0.65


def test_a_change_between_waves_is_found():
    tables = waves(0, 400)
    tables[2]["e"] += 0.25 * tables[2]["a"]
    found = rg.compare({i: rg.TrimmedGGM(x).fit(0.1).refine() for i, x in enumerate(tables)}, True)
    assert found.table.query("var1 == 'a' and var2 == 'e'")["reject"].item() and found.pvalue < 0.01


def test_strength_differs_when_one_network_is_empty():
    rng = np.random.default_rng(0)
    fits = {"chain": rg.GGM(chain(300)).fit(0.1), "none": rg.GGM(rng.random((60, 5))).fit(0.1)}
    assert rg.compare(fits).strength["pvalue"].iloc[0] < 0.01


def test_independent_groups_are_not_refused():
    a, b = (frame(300, seed=seed).sort_values("a", ignore_index=True) for seed in (1, 2))
    a.iloc[5] = b.iloc[9] = 0.0
    assert rg.GGM(a).fit(0.1).compare_edges(rg.GGM(b).fit(0.1)).pvalue > 0.01
    first, second = (rg.GGM(x.to_numpy()).fit(0.1) for x in waves(0, count=2))
    with pytest.warns(UserWarning, match="paired=True"):
        first.compare_edges(second)


def test_what_pairing_cannot_do_is_named():
    first, second = waves(0, count=2)
    for other, cause in [
        (rg.GGM(second.reset_index(drop=True)).fit(0.1), "no label in common"),
        (rg.GGM(second.set_axis(["r1"] * 300)).fit(0.1), "repeats"),
        (rg.GGM(second).fit(0.1, cov_type="HAC"), "not supported"),
    ]:
        with pytest.raises(ValueError, match=cause):
            rg.compare({1: rg.GGM(first).fit(0.1), 2: other}, paired=True)
    with pytest.raises(ValueError, match="two or more"):
        rg.compare({1: other})


@pytest.fixture(scope="module")
def blocks():
    cov = np.kron(np.eye(3), 0.5 + 0.4 * np.eye(3)) + 0.1
    data = pd.DataFrame(gaussian(800, np.linalg.inv(cov), np.random.default_rng(0)))
    return rg.fit_network(data.add_prefix("x"))


def test_communities_and_their_stability(blocks):
    assert blocks.communities().tolist() == [1, 1, 1, 2, 2, 2, 3, 3, 3]
    assert (blocks.bootstrap(10).communities()["stability"] == 1).all()
    key = blocks.plot_network(groups="communities").axes[0].get_legend()
    assert [text.get_text() for text in key.get_texts()][:3] == [f"community {i}" for i in "123"]
    assert rg.GGM(chain()).fit(9).communities().tolist() == [1, 2, 3, 4, 5]


def test_communities_of_bfi_are_its_scales():
    items = real_data("bfi")
    scales = [name[0] for name in items]
    assert adjusted_rand_score(scales, rg.fit_network(items).communities()) >= 0.85


def test_predictability_is_r_squared():
    data = frame(100)
    res = rg.GGM(data).fit(0)
    expected = [sm.OLS(data[c], sm.add_constant(data.drop(columns=c))).fit().rsquared for c in data]
    np.testing.assert_allclose(res.predictability(), expected)
    wedges = [
        p for p in res.plot_network(predictability=True).axes[0].patches if hasattr(p, "theta1")
    ]
    np.testing.assert_allclose([(w.theta2 - w.theta1) / 360 for w in wedges], expected)


def test_bridges_by_hand():
    data = frame(300, 4).assign(d=lambda t: -t["d"])
    res = rg.GGM(data).fit_graph([("a", "b"), ("b", "c"), ("c", "d"), ("b", "d")])
    r = res.partial_corr
    table = res.centrality(groups={"x": ["a", "b"], "y": ["c", "d"]})
    assert list(table)[-2:] == ["bridge_strength", "bridge_influence"]
    bc, bd = r.loc["b", "c"], r.loc["b", "d"]
    np.testing.assert_allclose(table["bridge_influence"], [0, bc + bd, bc, bd])
    np.testing.assert_allclose(table["bridge_strength"], [0, abs(bc) + abs(bd), abs(bc), abs(bd)])


def test_differences_on_the_bootstrap():
    precision = np.eye(4)
    for j, value in enumerate([0.6, 0.2, 0.2]):
        precision[j, j + 1] = precision[j + 1, j] = -value
    data = pd.DataFrame(gaussian(1000, precision, np.random.default_rng(0)), columns=list("abcd"))
    boot = rg.GGM(data).fit_graph(precision != 0).bootstrap(100)
    edges = boot.differences()
    assert edges["reject"].tolist() == [True, True, False] and edges["first"][0] == ("a", "b")
    assert edges["difference"].between(edges["lower"], edges["upper"]).all()
    strength = boot.differences(of="strength").set_index(["first", "second"])
    assert strength.loc[("b", "d"), "difference"] == pytest.approx(0.6, abs=0.1)
    with pytest.raises(ValueError, match="'edges'"):
        boot.differences("nodes")


def test_plots_say_what_they_show(blocks):
    assert "5 clearest of 36" in blocks.plot_edge_intervals(n_pairs=5).axes[0].get_xlabel()
    assert "4 most central of 9" in blocks.plot_centrality(max_rows=4).axes[0].get_xlabel()
    fits = {name: rg.GGM(chain(200, seed=seed)).fit(0.1) for seed, name in enumerate(["$a", "b"])}
    figure = rg.compare(fits).plot()
    assert r"\$a less b" in figure.axes[0].get_xlabel()
    first, second = ([text.get_position() for text in ax.texts] for ax in figure.axes[1:])
    assert first == second and len(first) == 5


def test_large_graph_labels_its_significant_pairs():
    x = np.random.default_rng(0).standard_normal((200, 130))
    x[:, 1] += x[:, 0]
    ax = rg.GGM(x).fit(5).plot_network(significant=True).axes[0]
    assert [text.get_text() for text in ax.texts] == ["y1", "y2"]


def test_odd_labels_and_layouts(fitted):
    places = fitted.layout()
    labels = pd.Series({"a": np.nan, "b": "two\nlines"})
    ax = fitted.plot_network(layout=places[["y", "x"]].assign(size=1), labels=labels).axes[0]
    ax.figure.canvas.draw()
    assert [text.get_text() for text in ax.texts[:2]] == ["a", "two\nlines"]
    np.testing.assert_allclose([text.get_position() for text in ax.texts], places)
    with pytest.raises(ValueError, match="measures is empty"):
        fitted.plot_centrality(measures=[])
