"""What a fit reports."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_stationary, assert_valid, chain, every_model, frame
from scipy.stats import multivariate_normal

import robustggm as rg


@every_model
def test_frames_give_labels_and_arrays_give_arrays(model):
    data = frame()
    labelled, plain = model(data).fit(0.1), model(data.to_numpy()).fit(0.1)
    assert_valid(labelled)
    for name in ("precision", "covariance", "partial_corr", "weights", "distances", "coef"):
        assert isinstance(getattr(plain, name), np.ndarray)
        np.testing.assert_array_equal(getattr(labelled, name), getattr(plain, name))
    assert list(labelled.precision.index) == list(labelled.precision.columns) == list(data)
    assert labelled.weights.index.equals(data.index)
    assert set(plain.edges()["var1"]) <= {"y1", "y2", "y3", "y4"}


def test_figures_follow_their_definitions(fitted):
    data, theta = fitted.model.endog, fitted.precision.to_numpy()
    kept = data[fitted.weights == 1]
    np.testing.assert_allclose(fitted.coef.loc["Intercept"], kept.mean(axis=0))
    centred = data - kept.mean(axis=0)
    np.testing.assert_allclose(fitted.distances, ((centred @ theta) * centred).sum(axis=1))
    assert fitted.partial_corr.loc["a", "b"] == pytest.approx(
        -theta[0, 1] / np.sqrt(theta[0, 0] * theta[1, 1])
    )
    llf = multivariate_normal(kept.mean(axis=0), fitted.covariance).logpdf(kept).sum()
    edges = np.count_nonzero(np.triu(theta, 1))
    assert (fitted.h, fitted.nobs, fitted.n_edges) == (96, 120, edges)
    assert fitted.llf == pytest.approx(llf)
    assert fitted.aic == pytest.approx(-2 * llf + 2 * (edges + 12))
    assert fitted.bic == pytest.approx(-2 * llf + np.log(96) * (edges + 12))
    assert fitted.ebic() == pytest.approx(-2 * llf + edges * (np.log(96) + 2 * np.log(6)))


def test_edges_centrality_and_graph_agree(fitted):
    edges, graph, centrality = fitted.edges(), fitted.to_networkx(), fitted.centrality()
    assert len(edges) == graph.number_of_edges() == fitted.n_edges
    assert edges["partial_corr"].abs().is_monotonic_decreasing
    for a, b, value, entry in edges.itertuples(index=False):
        assert value == pytest.approx(fitted.partial_corr.loc[a, b])
        assert (value, entry) == (graph[a][b]["weight"], fitted.precision.loc[a, b])
    off = fitted.partial_corr - np.eye(6)
    assert centrality["degree"].to_dict() == dict(graph.degree)
    np.testing.assert_allclose(centrality["strength"], off.abs().sum())
    np.testing.assert_allclose(centrality["expected_influence"], off.sum())


def test_empty_graph_keeps_its_nodes():
    res = rg.TrimmedGGM(frame()).fit(5)
    assert len(res.edges()) == 0 and len(res.to_networkx()) == 5
    assert not res.centrality().to_numpy().any()


@pytest.mark.parametrize(
    ("h", "count"), [(0.57, 57), (np.float32(0.57), 57), (0.999, 99), (1.0, 100), (np.int8(51), 51)]
)
def test_h_is_a_share_or_a_count(h, count):
    assert rg.TrimmedGGM(chain(100)).fit(0.1, h).weights.sum() == count


def test_covariates_are_estimated_on_the_kept_rows():
    rng = np.random.default_rng(1)
    exog = rng.standard_normal((200, 2)) + [0, 1.7e9]
    data = chain(200, 4, outliers=20) + (exog - [0, 1.7e9]) @ rng.uniform(1, 3, (2, 4))
    res = rg.TrimmedGGM(data, exog).fit(0.1)
    kept = res.weights == 1
    assert not kept[:20].any()
    design = np.column_stack([np.ones(200), exog - [0, 1.7e9]])
    expected = np.linalg.lstsq(design[kept], data[kept], rcond=None)[0]
    np.testing.assert_allclose(res.coef[1:], expected[1:], atol=1e-6)
    np.testing.assert_allclose(res.resid, data - design @ expected, atol=1e-5)
    np.testing.assert_allclose(res.mahalanobis(data, exog), res.distances)


def test_bad_leverage_points_are_trimmed():
    age = np.random.default_rng(2).standard_normal(150)
    data = chain(150, 4) + 2 * age[:, None]
    age[:12] = 30
    res = rg.TrimmedGGM(data, age).fit(0.1)
    assert not res.weights[:12].any()
    np.testing.assert_allclose(res.coef[1], 2, atol=0.4)


def test_path_keeps_the_users_order_and_is_stationary():
    path = rg.TrimmedGGM(chain(100, 40, outliers=10)).fit_path([0.1, 0.5, 0.2])
    assert [res.lam for res in path] == list(path.table["lam"]) == [0.1, 0.5, 0.2]
    for res in path:
        assert_stationary(res)


def test_new_rows_are_matched_by_name(fitted):
    new = frame(7, 6, seed=5)
    law = multivariate_normal(fitted.coef.iloc[0], fitted.covariance)
    shuffled = new.iloc[:, ::-1].assign(other="x")
    assert fitted.score(shuffled) == pytest.approx(law.logpdf(new).mean())
    pd.testing.assert_index_equal(fitted.mahalanobis(shuffled).index, new.index)
    assert fitted.mahalanobis(new.to_numpy()[0]) == pytest.approx(fitted.mahalanobis(new)["r0"])
    with pytest.raises(ValueError, match="lacks the column 'b'"):
        fitted.mahalanobis(new.drop(columns="b"))


def test_results_do_not_share_state_with_the_caller():
    data = chain()
    model = rg.TrimmedGGM(data)
    res = model.fit(0.1)
    before = res.edges()
    data[:] = 0
    res.precision[:] = 0
    pd.testing.assert_frame_equal(res.edges(), before)
    pd.testing.assert_frame_equal(model.fit(0.1).edges(), before)
