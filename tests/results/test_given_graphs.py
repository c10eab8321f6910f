"""The forms in which fit_graph takes a graph."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from helpers import frame
from scipy.sparse import csr_array

import robustggm as rg
from robustggm.data._graphs import read_graph

pytestmark = pytest.mark.filterwarnings("error")

NAMES = pd.Index(list("abcd"))
PATH = np.abs(np.subtract.outer(range(4), range(4))) <= 1
PAIRS = [("a", "b"), ("c", "b"), ("c", "d")]
WEIGHTED = [("a", "b", 0.4), ("c", "b", -0.2), ("c", "d", 1), ("a", "d", 0.0)]
MATRIX = pd.DataFrame(PATH * 0.3, NAMES, NAMES)


def weighted(kind=nx.Graph):
    graph = kind()
    graph.add_weighted_edges_from(WEIGHTED)
    return graph


class Subclass(nx.Graph):
    pass


FORMS = {
    "triples": WEIGHTED,
    "generator": (pair for pair in PAIRS),
    "sets": {frozenset(pair) for pair in PAIRS},
    "array of names": np.array(PAIRS),
    "from, to": pd.DataFrame(WEIGHTED, columns=["From", "To", "Weight"]),
    "networkx's edge list": nx.to_pandas_edgelist(weighted()),
    "any column names": pd.DataFrame(PAIRS, columns=["gene1", "gene2"]),
    "no column names": pd.DataFrame(WEIGHTED),
    "p-values of 0": pd.DataFrame(PAIRS, columns=["x", "y"]).assign(pvalue=0.0),
    "square edge list": pd.DataFrame(WEIGHTED, columns=["x", "y", "weight"]).assign(note="n"),
    "dict of columns": {"from": list("acc"), "to": list("bbd")},
    "dict of neighbours": {"b": ["a", "c"], "d": ["c"]},
    "dict of weights": {(a, b): weight for a, b, weight in WEIGHTED},
    "dict of dicts": nx.to_dict_of_dicts(weighted()),
    "matrix as a dict": MATRIX.to_dict(),
    "matrix as lists": MATRIX.to_dict("list"),
    "stacked": MATRIX.stack(),
    "stacked, as columns": MATRIX.stack().reset_index(),
    "sparse": csr_array(PATH),
    "networkx": weighted(),
    "subclass": weighted(Subclass),
    "multigraph": weighted(nx.MultiGraph),
    "both directions": weighted().to_directed(),
    "edge view": weighted().edges,
    "data view": weighted().edges(data=True),
    "weight view": weighted().edges.data("weight"),
    "multigraph's view": weighted(nx.MultiGraph).edges,
    "view with keys": nx.MultiGraph(PAIRS).edges(["b", "c"], keys=True),
    "adjacency view": weighted().adj,
    "subgraph view": nx.Graph([*PAIRS, ("a", "z")]).subgraph("abcd"),
    "directed, without colliders": nx.path_graph("abcd", nx.DiGraph),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_is_the_same_graph(form):
    np.testing.assert_array_equal(read_graph(FORMS[form], NAMES), PATH)


@pytest.mark.parametrize("form", [list, np.array, pd.DataFrame, nx.Graph])
def test_variables_may_be_numbers(form):
    np.testing.assert_array_equal(
        read_graph(form([(0, 1), (2, 1), (2, 3)]), pd.RangeIndex(4)), PATH
    )


def test_the_tables_of_a_fit_give_its_graph():
    model = rg.GGM(frame(300, 6))
    res = model.fit(0.58)
    tests, boot = res.edge_tests(), res.bootstrap(20).table
    assert 0 < res.n_edges < len(res.edge_table())
    for table in (res.edges(), res.edge_table(), boot, tests.query("selected")):
        assert (model.fit_graph(table).precision != 0).equals(res.precision != 0)
    assert model.fit_graph(tests.query("reject")).n_edges == tests["reject"].sum()
    with pytest.raises(ValueError, match=r"query\('reject'\) or query\('selected'\)"):
        model.fit_graph(tests)
    with pytest.warns(UserWarning, match="only the columns var1 and var2"):
        model.fit_graph(boot.query("frequency > 0"))


@pytest.mark.parametrize(
    "form",
    [
        lambda dag: dag,
        lambda dag: dag.edges,
        lambda dag: dag.in_edges(data=True),
        lambda dag: dag.adj,
        lambda dag: pd.DataFrame(list(dag.edges), columns=["parent", "child"]),
    ],
)
def test_a_directed_graph_gives_its_moral_graph(form):
    dag = nx.DiGraph([("a", "c"), ("b", "c"), ("c", "d")])
    with pytest.warns(UserWarning, match=r"moral graph.*\('a', 'b'\)"):
        edges = read_graph(form(dag), NAMES)
    expected = nx.to_numpy_array(nx.moral_graph(dag), list(NAMES)) + np.eye(4)
    np.testing.assert_array_equal(edges, expected != 0)


@pytest.mark.parametrize(
    ("graph", "cause"),
    [
        ([("a", "b", "c")], "weight 'c'"),
        ([("a", "b", np.nan)], "weight nan"),
        ([("a", "z", 0)], "'z'"),
        ([(["a"], "b")], "lists where names"),
        (pd.DataFrame({"x": ["a", "b"], "y": ["b", "z"]}), "'z'"),
        (pd.DataFrame({"x": ["p", "q"], "y": ["r", "s"]}), "edge list"),
        (weighted().nodes, "holds no edges"),
    ],
)
def test_bad_graphs_are_named(graph, cause):
    with pytest.raises(ValueError, match=cause):
        read_graph(graph, NAMES)
