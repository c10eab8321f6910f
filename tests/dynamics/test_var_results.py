"""What a user does with networks in time."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from helpers import real_data
from numpy.testing import assert_allclose
from scipy import stats
from time_helpers import COEFS, draw_panel, draw_series

import robustggm as rg


def fit(table):
    return rg.TrimmedVAR(table, subject="id", time="t").fit()


@pytest.fixture(scope="module")
def panel():
    table = draw_panel(40, 15)
    table.loc[20, "a"] = 40
    return rg.TrimmedVAR.from_formula(". ~ t", table, subject="id", time="t").fit()


def test_tables_and_centrality_point_from_source_to_target(panel):
    tests = panel.temporal_tests().set_index(["source", "target"])
    assert tests["weight"]["a", "b"] > 0.2 and tests["weight"]["b", "a"] == 0
    assert panel.coefs[0, 1, 0] > 0.2 and panel.to_networkx().has_edge("a", "b")
    assert ((tests["lower"] > 0) | (tests["upper"] < 0)).equals(tests["pvalue"] < 0.05)
    assert len(panel.temporal_table()) == (tests["selected"] | tests["reject"]).sum()
    strengths = panel.centrality()
    assert strengths["out_strength"]["a"] == tests["weight"]["a"].drop("a").abs().sum()
    assert strengths["in_expected_influence"]["c"] < 0


def test_a_threshold_thins_the_graphs_and_leaves_the_tests(panel):
    thin = panel.model.fit(lam=0.8)
    assert thin.n_edges == 0 == thin.contemporaneous.n_edges
    assert thin.temporal_tests()["pvalue"].equals(panel.temporal_tests()["pvalue"])


def test_the_summary_names_the_occasions_and_keeps_names_as_text(panel):
    lines = [line.split()[:5] for line in str(panel.summary()).splitlines()]
    assert ["20", "id", "1,", "t", "5"] in lines
    assert "Nickell" in panel.describe_method() and "adjusted for t" in panel.describe_method()
    odd = rg.TrimmedVAR(draw_series().set_axis(["<b>", "$a_b$", "=1+1", 3], axis=1)).fit()
    assert "<b>" not in odd.summary().as_html() and "'=1+1" in odd.summary().as_csv()
    odd.plot_networks().canvas.draw()
    plt.close("all")


def test_the_figure_has_an_arrowhead_at_each_target(panel):
    figure = panel.plot_networks(groups={"x": ["a", "b"]})
    titles = [ax.get_title().split(":")[0] for ax in figure.axes]
    assert titles == ["Temporal", "Contemporaneous", "Between subjects"]
    ax = figure.axes[0]
    places = ax.transData.transform([text.get_position() for text in ax.texts])
    tips = [patch.get_window_extent().get_points().mean(axis=0) for patch in ax.patches]
    nearest = [np.linalg.norm(places - tip, axis=1).argmin() for tip in tips]
    assert sorted(nearest) == np.nonzero(panel.coefs[0])[0].tolist()
    assert not panel.plot_networks(threshold=0.9, layout="spring", labels=False).axes[0].patches
    assert "FDR" in panel.plot_networks(significant=True).axes[0].get_title()
    plt.close("all")


def test_forecasts_return_to_each_level_and_ignore_a_last_outlier(panel):
    table = draw_panel(12, 60, level_sd=10)
    far = fit(table).forecast(40).xs(40, level="step")
    assert_allclose(far, table.drop(columns="t").groupby("id").mean(), atol=0.3)
    series = draw_series()
    two_steps = rg.TrimmedVAR(series[:-1]).fit().forecast(2).loc[2]
    series.iloc[-1] = 1000
    assert_allclose(rg.TrimmedVAR(series).fit().forecast().loc[1], two_steps, atol=0.02)
    assert panel.forecast(2, pd.DataFrame({"t": [15, 16]})).shape == (80, 4)
    with pytest.raises(ValueError, match="future values"):
        panel.forecast(2)


def test_the_bootstrap_varies_as_the_standard_errors_say(panel):
    for res in (panel, rg.TrimmedVAR(draw_series(), lags=2).fit()):
        boot = res.bootstrap(12, alpha=0.3)
        true = np.r_[COEFS.ravel() != 0, np.zeros(16 * (res.lags - 1), bool)]
        frequency = boot.table["frequency"]
        assert frequency[true].min() > 0.8 and frequency[~true].mean() < 0.25
        spread = (boot.table["ci_upper"] - boot.table["ci_lower"])[true].mean() / 2
        assert 0.4 < spread / res.temporal_tests()["std_err"][true].mean() < 1.5
        assert (boot.between is None) == (res.between is None) and boot.n_failed == 0
    assert "→" in boot.plot().axes[0].get_yticklabels()[0].get_text()
    plt.close("all")


def test_groups_are_compared_by_welch_whatever_the_order_of_columns(tmp_path):
    other = COEFS.copy()
    other[1, 0] = 0
    first = fit(draw_panel(40, 20, seed=1))
    second = fit(draw_panel(30, 20, seed=2, coefs=other).iloc[:, ::-1])
    compared = rg.compare({"x": first, "y": second})
    table = compared.table.set_index(["source", "target"])
    assert table.index[table["reject"]].tolist() == [("a", "b")] and compared.pvalue < 0.01
    temporals = [res.temporal_tests().set_index(["source", "target"]) for res in (first, second)]
    (x, x_error), (y, y_error) = (t.loc[("c", "d"), ["estimate", "std_err"]] for t in temporals)
    z = (x - y) / np.hypot(x_error, y_error)
    assert table["pvalue"]["c", "d"] == pytest.approx(2 * stats.norm.sf(abs(z)), abs=0.02)
    assert list(compared.pvalues.index) == ["temporal", "contemporaneous", "between"]
    compared.save(tmp_path / "c")
    assert str(rg.load(tmp_path / "c").summary()) == str(compared.summary())
    assert compared.plot().axes
    plt.close("all")
    for results, paired, message in (
        ([first, first], False, "share rows"),
        ([first, second], True, "paired"),
        ([first, second.between], False, "Only some"),
    ):
        with pytest.raises(ValueError, match=message):
            rg.compare(results, paired)


def test_results_are_saved_and_pickled_whole(panel, tmp_path):
    panel.save(tmp_path / "r")
    future = {"t": [15]}
    for copy in (rg.load(tmp_path / "r"), pickle.loads(pickle.dumps(panel))):
        assert str(copy.summary()) == str(panel.summary())
        assert str(copy.between.summary()) == str(panel.between.summary())
        assert copy.forecast(1, future).equals(panel.forecast(1, future))
        assert_allclose(copy.model.fit().coefs, panel.coefs)
    boot = panel.bootstrap(2)
    boot.save(tmp_path / "b")
    assert rg.load(tmp_path / "b").table.equals(boot.table)


def test_a_real_diary_keeps_most_of_its_occasions():
    res = rg.TrimmedVAR(real_data("esm_fried"), subject="subject", day="day", time="beep").fit()
    assert res.outliers.mean() < 0.06 and (res.coefs[0].diagonal() > 0).sum() >= 12
    assert {"repeats", "constant", "trend"} <= set(res.data_checks()["check"])
