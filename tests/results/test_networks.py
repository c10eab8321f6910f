"""Centrality, its stability, and the comparison of two networks."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from helpers import chain, frame, gaussian, reference

import robustggm as rg


def test_centrality_agrees_with_qgraph():
    table = rg.GGM(reference("centrality_data")).fit(0).centrality()
    np.testing.assert_allclose(
        table[["strength", "closeness", "betweenness"]], reference("centrality"), atol=1e-8
    )


def test_tied_paths_share_and_a_split_graph_has_no_closeness():
    ring = np.eye(6) - 0.3 * (np.roll(np.eye(6), 1, 0) + np.roll(np.eye(6), -1, 0))
    root = np.linalg.cholesky(np.linalg.inv(ring)).T
    lam = np.where(ring == 0, np.inf, 0)
    res = rg.GGM(np.vstack([root, -root])).fit(lam, tol=1e-14)
    np.testing.assert_allclose(res.centrality()["betweenness"], 2)
    res = rg.GGM(frame(100, 12).assign(lone=np.arange(100) % 2)).fit(0.35)
    expected = nx.betweenness_centrality(res.to_networkx(), normalized=False, weight="distance")
    assert res.centrality()["betweenness"].to_dict() == pytest.approx(expected)
    assert not res.centrality()["closeness"].any() and max(expected.values()) > 0


def test_case_dropping_tells_stable_from_unstable():
    star = np.eye(8)
    star[0, 1:] = star[1:, 0] = -np.linspace(0.1, 0.45, 7)
    rng = np.random.default_rng(0)
    study = rg.GGM(gaussian(2000, star, rng)).fit("ebic").case_dropping(20)
    assert study.cs["strength"] == 0.75 and len(study.table) == 50
    weak = rg.GGM(rng.standard_normal((40, 8))).fit(0.02).case_dropping(50)
    assert weak.cs["strength"] < 0.3
    assert not rg.GGM(chain()).fit(5).case_dropping(10).cs.any()


def test_case_dropping_counts_failures_and_repeats_the_choice(tmp_path):
    with pytest.warns(UserWarning, match="fits failed"):
        study = (
            rg.TrimmedGGM(chain(16, 3)).select(lams=[0.3, 0.1]).best.reweight().case_dropping(10)
        )
    study.save(tmp_path / "r")
    table = rg.load(tmp_path / "r").table.query("centrality == 'strength'")
    assert table["n_failed"].iloc[[0, -1]].tolist() == [0, 1] and table["stable"].iloc[-1] == 0
    model = rg.GGM(chain(100, 6))
    chosen = model.fit("ebic")
    assert not chosen.case_dropping(10).table.equals(model.fit(chosen.lam).case_dropping(10).table)


def test_case_dropping_with_fewer_groups_left_than_folds():
    res = rg.GGM(chain(120, 4)).fit(cov_type="cluster", cov_kwds={"groups": np.arange(120) // 12})
    assert not res.case_dropping(10).table["n_failed"].any()


def test_comparison_keeps_its_level_and_finds_a_lost_edge():
    theta, rng = rg.simulation.chain_precision(8, 0.35), np.random.default_rng(0)
    lost, pvalues, hits = theta.copy(), [], []
    lost[2, 3] = lost[3, 2] = 0
    for turn in range(60):
        first = gaussian(200, theta, rng)
        first[:15] += 8
        res = rg.TrimmedGGM(first).fit(0.5)
        pvalues.append(
            res.compare_edges(rg.GGM(gaussian(900, theta, rng) * np.arange(1, 9)).fit(0.01)).pvalue
        )
        if turn < 10:
            table = res.compare_edges(rg.GGM(gaussian(900, lost, rng)).fit(0.1)).table
            hits.append(
                table.loc[table["pvalue"].idxmin(), ["var1", "var2"]].tolist() == ["y3", "y4"]
            )
    assert (
        np.mean(np.less(pvalues, 0.05)) <= 0.1
        and 0.35 < np.median(pvalues) < 0.7
        and np.mean(hits) >= 0.8
    )


def test_comparison_matches_names_and_is_first_less_second(tmp_path):
    first, data = rg.GGM(frame(150)).fit(0.1), frame(200, seed=1)
    second = rg.GGM(data).fit(0.1)
    first.compare_edges(rg.GGM(data[list("ceadb")]).fit(9)).save(tmp_path / "r")
    own = rg.load(tmp_path / "r")
    pd.testing.assert_frame_equal(own.table, first.compare_edges(second).table)
    expected = first.edge_tests()["partial_corr"] - second.edge_tests()["partial_corr"]
    np.testing.assert_allclose(own.table["difference"], expected)
    assert f"{own.pvalue:.3f}" in str(own.summary())


def test_comparisons_that_do_not_hold_are_refused():
    data = frame(150)
    first = rg.GGM(data).fit(0.1)
    others = [
        (rg.GGM(pd.concat([data[:5], frame(seed=1)]).reset_index(drop=True)), "share rows"),
        (rg.GGM(data + frame(150, seed=1)), "same subjects"),
        (rg.GGM(frame(p=4, seed=1)), "Only one of the fits has 'e'"),
        (rg.CopulaGGM(frame(seed=1)), "CopulaGGM"),
        (rg.TLassoGGM(frame(seed=1)), "TLassoGGM has none"),
    ]
    for model, message in others:
        with pytest.raises(ValueError, match=message):
            first.compare_edges(model.fit(0.1))


def test_explain_names_the_cause(fitted):
    table = fitted.explain("r0")
    assert list(table) == ["value", "expected", "z"] and table["z"].abs().is_monotonic_decreasing
    pull = fitted.precision @ fitted.resid.loc["r0"] / np.sqrt(np.diag(fitted.precision))
    np.testing.assert_allclose(table["z"], pull[table.index])
    with pytest.raises(ValueError, match="'nobody' is not the label"):
        fitted.explain("nobody")


def test_a_replicate_too_small_for_its_search_does_not_abort_case_dropping():
    with pytest.warns(UserWarning, match="failed and were left out"):
        study = (
            rg.GGM(chain(12, 3))
            .fit(cov_type="cluster", cov_kwds={"groups": np.arange(12) // 2})
            .case_dropping(10)
        )
    assert 0 < study.n_failed < 10
