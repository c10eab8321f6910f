"""The graph to report: refine, fit_network, fit_graph, graph_test and the tables for a paper."""

import re

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from helpers import RIVALS, assert_valid, autoregression, chain, frame, gaussian, reference
from scipy import stats
from sklearn.datasets import load_breast_cancer, load_diabetes, load_iris, load_wine
from statsmodels.datasets import statecrime

import robustggm as rg

TESTED = [rg.TrimmedGGM, rg.CellTrimmedGGM, rg.CopulaGGM, rg.GGM]
with_tests = pytest.mark.parametrize("model", TESTED)


def path_graph(p):
    return np.abs(np.subtract.outer(range(p), range(p))) <= 1


def mistakes(res):
    return np.count_nonzero((np.asarray(res.precision) != 0) != path_graph(len(res.scale))) // 2


@with_tests
@pytest.mark.parametrize("holes", [0, 0.1])
def test_refined_graph_is_the_true_one_on_the_right_scale(model, holes, tmp_path):
    data = frame(900, 7, outliers=0 if model is rg.GGM else 60)
    data = data.mask(np.random.default_rng(1).random(data.shape) < holes)
    first = model(data, missing="keep").fit(0.02)
    net = first.refine()
    assert_valid(net)
    assert net.converged and mistakes(net) == 0 < mistakes(first)
    np.testing.assert_allclose(net.precision, autoregression(7, 0.6), atol=0.3)
    pd.testing.assert_series_equal(net.pvalues, first.pvalues)
    assert mistakes(model(data, missing="keep").fit(0.4).refine()) == 0
    net.save(tmp_path / "net")
    loaded = rg.load(tmp_path / "net")
    assert str(loaded.summary()) == str(net.summary()) and "refined" in str(net.summary())
    frequency = loaded.bootstrap(4).table["frequency"].to_numpy()
    absent = ~path_graph(7)[np.triu_indices(7, 1)]
    assert (frequency[~absent] == 1).all() and frequency[absent].mean() < 0.25
    pd.testing.assert_frame_equal(net.refine().edges(), net.edges(), atol=1e-3)


@pytest.mark.parametrize(("n", "p"), [(300, 20), (60, 100)])
def test_independent_columns_stay_apart(n, p):
    tables = np.random.default_rng(0).standard_normal((10, n, p))
    fits = [rg.TrimmedGGM(x).fit("theory") for x in tables]
    assert np.mean([res.refine().n_edges for res in fits]) <= 0.01 * p * (p - 1) / 2
    assert sum(res.n_edges > 0 for res in fits) <= 2


def test_theory_is_the_closed_form():
    t = stats.t.isf(0.05 / (8 * 7), 198)
    assert rg.GGM(chain(200, 8)).fit("theory").lam == pytest.approx(t / np.sqrt(198 + t * t))


def test_case_dropping_repeats_the_refinement():
    study = rg.TrimmedGGM(frame(400, 5)).fit(0.01).refine().case_dropping(10)
    assert (
        study.n_failed == 0 and study.table.query("centrality == 'degree'")["mean"].iloc[0] > 0.99
    )


@pytest.mark.parametrize("model", RIVALS)
def test_rivals_refuse_what_needs_tests(model):
    with pytest.raises(ValueError, match="refine needs"):
        model(chain()).fit(0.1).refine()
    with pytest.raises(ValueError, match="no fit_graph"):
        model(chain()).fit_graph(path_graph(5))


def test_given_graph_matches_r():
    expected = reference("graph_fit")
    res = rg.GGM(reference("graph_rows")).fit_graph(path_graph(6), cov_type="nonrobust")
    np.testing.assert_allclose(res.covariance, expected[:6], atol=1e-5)
    test = res.graph_test()
    statistic, df = expected[6, :2]
    assert test["statistic"] == pytest.approx(statistic, rel=1e-6) and test["df"] == df
    assert test["pvalue"] == pytest.approx(stats.chi2.sf(statistic, df), rel=1e-5)
    assert test["rmsea"] == pytest.approx(np.sqrt((statistic - df) / (200 * df)), rel=1e-5)
    noncentrality = test["rmsea_upper"] ** 2 * 200 * df
    assert stats.ncx2.cdf(statistic, df, noncentrality) == pytest.approx(0.05, rel=1e-4)
    empty = -200 * np.linalg.slogdet(np.corrcoef(reference("graph_rows").T))[1]
    assert test["cfi"] == pytest.approx(1 - (statistic - df) / (empty - 15))
    assert test["tli"] == pytest.approx((empty / 15 - statistic / df) / (empty / 15 - 1))


@with_tests
def test_every_way_to_give_a_graph(model):
    data = frame(300, 4)
    pairs = [("b", "a"), ("b", "c"), ("c", "d")]
    expected = model(data).fit_graph(path_graph(4))
    shuffled = pd.DataFrame(path_graph(4), list("abcd"), list("abcd")).iloc[::-1, [2, 0, 1, 3]]
    other = rg.GGM(frame(2000, 4, seed=1)[list("dbca")]).fit(0.1).refine()
    for graph in (
        pairs,
        nx.Graph(pairs),
        shuffled,
        other,
        other.edges(),
        path_graph(4).astype(int),
    ):
        res = model(data).fit_graph(graph)
        pd.testing.assert_frame_equal(res.precision, expected.precision)
    assert mistakes(res) == 0 and res.graph_test()["df"] == 3
    assert model(data).fit_graph([]).graph_test()["pvalue"] < 1e-10
    assert model(data).fit_graph(np.ones((4, 4), bool)).graph_test()["df"] == 0


@pytest.mark.parametrize(
    ("graph", "cause"),
    [
        ([("a", "z")], "'z'"),
        (["a", "b"], "no pair"),
        (np.eye(3, dtype=bool), "4 by 4"),
        (np.eye(4, k=1) + np.eye(4, k=-2), "not symmetric"),
        (3, "not accepted"),
    ],
)
def test_bad_graphs_are_named(graph, cause):
    with pytest.raises(ValueError, match=cause):
        rg.GGM(frame(50, 4)).fit_graph(graph)


def test_graph_test_says_when_it_cannot_confirm(fitted):
    with pytest.raises(ValueError, match="fit_graph"):
        fitted.graph_test()
    for res in (fitted.refine(), fitted.model.fit_graph(fitted.refine())):
        with pytest.warns(UserWarning, match="same rows"):
            res.graph_test()


def test_graph_test_holds_its_level_under_outliers_and_tails():
    rng, pvalues = np.random.default_rng(0), []
    for _ in range(60):
        x = gaussian(500, autoregression(6, 0.5), rng) / np.sqrt(rng.chisquare(8, (500, 1)) / 8)
        x[:40] += 8 * (-1) ** np.arange(6)
        pvalues.append(rg.TrimmedGGM(x).fit_graph(path_graph(6)).graph_test()["pvalue"])
    assert np.mean(np.array(pvalues) < 0.05) <= 0.12 and 0.35 < np.mean(pvalues) < 0.7


@pytest.mark.parametrize(
    ("spoil", "model"),
    [
        (lambda data, rng: data, rg.TrimmedGGM),
        (lambda data, rng: data.mask(rng.random(data.shape) < 0.1), rg.TrimmedGGM),
        (lambda data, rng: data + 7 * (rng.random(data.shape) < 0.02), rg.CellTrimmedGGM),
        (lambda data, rng: data.clip(-2, 2).round(), rg.CopulaGGM),
        (lambda data, rng: np.exp(data).to_numpy(), rg.TrimmedGGM),
    ],
)
def test_fit_network_chooses_and_gives_the_explicit_call(spoil, model):
    data = spoil(frame(1000, 8), np.random.default_rng(0))
    net = rg.fit_network(data)
    assert type(net.model) is model and net.nobs == 1000 and mistakes(net) <= 1
    call = re.search(r"comes from\s+`(.*)`", str(net.summary()))[1]
    np.testing.assert_array_equal(eval(call).precision, net.precision)


def test_fit_network_reports_what_it_cannot_decide():
    def doubled(column):
        return 2 * column

    data = frame(600, 4).assign(site=np.repeat(list("xyz"), 200))
    data.iloc[:200, :4] += 1.5
    assert "site" in " ".join(rg.fit_network(data).data_checks()["advice"])
    assert mistakes(rg.fit_network(data, "doubled(a) + b + c + d ~ C(site)")) == 0
    grouped = frame(600, 4).assign(family=np.arange(600) // 3)
    net = rg.fit_network(grouped, cov_type="cluster", cov_kwds={"groups": "family"})
    assert net.model.endog_names == list("abcd") and net.cov_type == "cluster"


def test_significant_pairs_survive_any_penalty():
    res = rg.TrimmedGGM(frame(400, 6)).fit(5)
    tests = res.edge_tests().query("reject")
    table, edges = res.edge_table(), res.edges(significant=True)
    assert list(table) == [
        "var1",
        "var2",
        "weight",
        "estimate",
        "lower",
        "upper",
        "pvalue",
        "pvalue_adj",
    ]
    assert res.n_edges == 0 and len(tests) == len(table) == len(edges) >= 5
    assert (table["weight"] == 0).all() and sorted(table["estimate"]) == sorted(
        tests["partial_corr"]
    )
    assert res.to_networkx(significant=True).number_of_edges() == len(tests)
    strength = res.centrality(significant=True)["strength"].sum()
    assert strength == pytest.approx(2 * tests["partial_corr"].abs().sum())
    assert f"{table['estimate'][0]:.3f}" in str(res.summary())


def test_summary_and_paragraph_of_statecrime():
    res = rg.TrimmedGGM(statecrime.load_pandas().data).fit()
    assert len(str(res.summary()).splitlines()) <= 47
    text = res.refine().describe_method()
    for phrase in ("51 rows", "3 outliers", "concave", "Yang & Lozano", rg.__version__):
        assert phrase in text
    assert "cross-validation" in res.describe_method() and "40 rows" in res.describe_method()


def test_refining_keeps_forbidden_pairs_out():
    lam = np.full((5, 5), 0.1)
    lam[0, 1] = lam[1, 0] = np.inf
    assert rg.TrimmedGGM(chain(300)).fit(lam).refine().precision[0, 1] == 0


def test_a_total_score_is_named():
    data = frame(200)
    with pytest.raises(rg.NoFitError, match="'total' is a linear combination"):
        rg.fit_network(data.assign(total=data.sum(axis=1)))
    items = data.clip(-2, 2).round()
    with pytest.warns(UserWarning, match="total score"):
        rg.fit_network(items.assign(total=items.sum(axis=1)))


@pytest.mark.parametrize("transform", [np.exp, lambda x: -(x**3)])
@pytest.mark.parametrize("formula", [". - age", ". ~ age"])
def test_a_column_beside_its_transform_is_named(transform, formula):
    data = frame(300)
    first = data.columns[0]
    data = data.assign(again=transform(data[first]), age=np.arange(300) % 40)
    res = rg.CopulaGGM.from_formula(formula, data).fit("theory")
    assert [set(names) for names in res.data_checks()["variables"]] == [{first, "again"}]
    with pytest.raises(rg.NoFitError, match="follows in its ranks from"):
        res.refine()


@pytest.mark.parametrize("p", [15, 20, 25])
def test_collinear_columns_converge(p):
    data = load_breast_cancer().data[:, :p]
    assert rg.TrimmedGGM(data).fit(0.1).refine().converged
    corr = np.corrcoef(data, rowvar=False)
    graph = np.abs(rg.graphical_lasso(corr, 0).partial_corr).round(12) > 0.2
    fitted = np.linalg.inv(rg.GGM(data).fit_graph(graph).precision)
    sd = np.sqrt(fitted.diagonal())
    np.testing.assert_allclose((fitted / np.outer(sd, sd))[graph], corr[graph], atol=1e-5)


@pytest.mark.filterwarnings("ignore:.*linear combination")
@pytest.mark.parametrize("load", [load_iris, load_wine, load_diabetes, load_breast_cancer])
def test_indefinite_latent_correlations_leave_a_graph(load):
    data = load(as_frame=True).frame
    net = rg.CopulaGGM(data).fit("theory").refine()
    assert np.linalg.eigvalsh(net.correlation)[0] < 0
    gaussian_edges = rg.GGM(data).fit("theory").refine().n_edges
    assert 0.5 * gaussian_edges < net.n_edges < 1.5 * gaussian_edges
    assert "with caution" in str(net.summary())


@pytest.mark.filterwarnings("ignore:Empty cells")
def test_nearly_dependent_items_keep_their_graph():
    theta = np.eye(10) - 0.3 * (path_graph(10) ^ np.eye(10, dtype=bool))
    theta[:3, :3] += 30 * np.array([[1, -1, 0], [-1, 2, -1], [0, -1, 1]])
    wrong = []
    for seed in range(5):
        z = np.random.default_rng(seed).multivariate_normal(np.zeros(10), np.linalg.inv(theta), 800)
        wrong.append(mistakes(rg.CopulaGGM(1.0 * (z > 0)).fit("theory").refine()))
    assert np.mean(wrong) <= 4  # of 45 pairs


def test_a_dot_passes_over_what_is_constant_within_the_subjects():
    data = frame(300, 4).assign(subject=np.arange(300) // 10)
    data["treated"] = data["subject"] % 2
    with pytest.warns(UserWarning, match="passed over 'treated'"):
        net = rg.fit_network(data, ". ~ C(subject)")
    assert net.model.endog_names == list("abcd") and mistakes(net) == 0
    assert net.model.formula == ". - treated ~ C(subject)"
    named = rg.fit_network(data, "a + b + c + treated ~ C(subject)")
    assert "The covariates determine 'treated'" in named.data_checks()["advice"].iloc[0]
