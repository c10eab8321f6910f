"""Measure the graph to report: refine, fit_network, graph_test and the penalty from theory."""

import os

os.environ.update(dict.fromkeys(["OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"], "1"))

import subprocess
import time
import warnings
from statistics import geometric_mean
from typing import Any

import numpy as np
import pandas as pd
import peers
from common import best_time, replicate, run_parts, show, with_error
from designs import Random, spoiled
from numpy.typing import NDArray
from truths import real_table, sparse_truth, truth

import robustggm as rg
from robustggm.simulation import chain_precision

TABLES = ["wine", "diabetes", "statecrime", "breast_cancer", "bfi", "sachs", "stocks"]
KINDS = ["clean", "10% outliers", "2% bad cells", "Likert", "log-normal", "15% missing", "t4"]
_MOD_SELECT = """
x <- read.csv(input); suppressMessages(library(qgraph))
seconds <- system.time(found <- ggmModSelect(cor(x), nrow(x), verbose = FALSE, nCores = 1))
result <- c(seconds[["elapsed"]], found$graph)
"""
_PATIENCE = 300  # seconds for one call of ggmModSelect, which crawls on collinear columns


def _names(options: Any) -> list[str]:
    return [*(TABLES if options.data else TABLES[:4]), "chain", "hub"]


def _truth(name: str, rng: Random, folder: Any, most: int = 25) -> NDArray:
    if name in ("chain", "hub"):
        return truth(name, min(most, 20), rng, None)
    return sparse_truth(name, folder, most)


def _recovery(estimate: Any, theta: NDArray) -> tuple[float, float]:
    """Return F1, and the share of the edges found that are false, in %."""
    found, true = (np.triu(np.asarray(matrix) != 0, 1) for matrix in (estimate, theta))
    hits = np.count_nonzero(found & true)
    return 2 * hits / (found.sum() + true.sum()), 100 * (found.sum() - hits) / max(found.sum(), 1)


def _kl(estimate: NDArray, theta: NDArray) -> float:
    product = np.linalg.solve(theta, estimate)
    return (np.trace(product) - np.linalg.slogdet(product)[1] - len(theta)) / 2


def _refined(rng: Random, name: str, n: int, folder: Any) -> dict[str, float]:
    theta = _truth(name, rng, folder)
    res = rg.TrimmedGGM(spoiled(rng, theta, n, "10% outliers")[0]).fit(progress=False)
    net = res.refine()
    table = net.edge_table().query("weight != 0")
    inside = table["weight"].between(table["lower"], table["upper"])
    return {
        **dict(zip(["F1, fit", "false %, fit"], _recovery(res.precision, theta))),
        **dict(zip(["F1, refined", "false %, refined"], _recovery(net.precision, theta))),
        "KL, refined over fit": _kl(net.precision, theta) / _kl(res.precision, theta),
        "weights in intervals, %": 100 * inside.mean(),
    }


def _cells(frame: pd.DataFrame) -> dict[str, str]:
    return {name: with_error(frame[name], 1 if "%" in name else 3) for name in frame}


def refine(options: Any) -> None:
    """Tabulate the default fit and its refinement, with 10% outliers."""
    for n in (300, 2000):
        frames = {
            name: replicate(_refined, options, name, n, options.data) for name in _names(options)
        }
        frames["all"] = pd.concat(frames.values())
        show(f"refine(), n={n}", [{"truth": name, **_cells(f)} for name, f in frames.items()])


def _small_tables(folder: Any) -> dict[str, pd.DataFrame]:
    """Return real tables of 100 to 200 rows."""
    tables = {name: real_table(name) for name in ("iris", "wine")}
    tables["diabetes"] = real_table("diabetes")[:150]
    tables["breast cancer"] = real_table("breast_cancer").iloc[:150, :20]
    if folder:
        yeast = pd.read_csv(folder / "yeast_cellcycle.csv", index_col=0)
        for first, stop in [(0, 30), (30, 70), (70, 90), (90, 125)]:
            tables[f"yeast, genes {first + 1} to {stop}"] = yeast.iloc[:, first:stop]
        for name in ("bfi", "sachs", "stocks"):
            tables[name] = real_table(name, folder).iloc[:150, :25]
    return tables


def _edge_set(table: pd.DataFrame) -> set[tuple[Any, Any]]:
    edges = rg.fit_network(table).edges()
    return set(zip(edges["var1"], edges["var2"]))


def stability(options: Any) -> None:
    """Tabulate how many edges of fit_network appear or vanish when one row is left out."""
    warnings.simplefilter("ignore", UserWarning)  # real tables have findings
    rng = np.random.default_rng(options.seed)
    rows, shares = [], []
    for name, table in _small_tables(options.data).items():
        graph = _edge_set(table)
        left_out = rng.choice(table.index, options.replicates, replace=False)
        changes = np.array([len(graph ^ _edge_set(table.drop(row))) for row in left_out])
        shares.extend(100 * changes / max(len(graph), 1))
        rows.append(
            {
                "table": name,
                "rows × variables": "{} × {}".format(*table.shape),
                "edges": str(len(graph)),
                "median change, %": f"{np.median(shares[-len(changes) :]):.0f}",
            }
        )
    show("One row less", [*rows, {"table": "all", "median change, %": f"{np.median(shares):.0f}"}])


def wide(options: Any) -> None:
    """Time refine() on 112 rows of yeast genes."""
    if not options.data:
        print("\nThe wide tables need --data.")
        return
    genes = pd.read_csv(options.data / "yeast_brem_all.csv", index_col=0)
    rg.GGM(genes.iloc[:, :450]).fit("theory").refine()  # loads the compiled code
    rows = []
    for p in (600, 1000, 2000):
        res = rg.GGM(genes.iloc[:, :p]).fit("theory")
        began = time.process_time()
        n_edges = res.refine().n_edges
        rows.append({"genes": p, "edges": n_edges, "seconds": f"{time.process_time() - began:.1f}"})
    show("refine() on 112 rows", rows)


def _unrelated(rng: Random, n: int, p: int) -> dict[str, float]:
    res = rg.TrimmedGGM(rng.standard_normal((n, p))).fit("theory")
    return {
        "pairs joined by refine(), %": 200 * res.refine().n_edges / (p * (p - 1)),
        "tables with an edge under 'theory', %": 100.0 * (res.n_edges > 0),
    }


def unrelated(options: Any) -> None:
    """Tabulate the edges among independent columns, and the long chain."""
    sizes = [(50, 5), (300, 20), (2000, 10), (60, 100)]
    rows = [
        {"n × p": f"{n} × {p}", **_cells(replicate(_unrelated, options, n, p))} for n, p in sizes
    ]
    show("Independent columns", rows)
    theta = chain_precision(1000)
    model = rg.TrimmedGGM(spoiled(np.random.default_rng(options.seed), theta, 400, "clean")[0])
    seconds, res = best_time(lambda: model.fit("theory"), 3)
    fits = seconds / best_time(lambda: model.fit(res.lam), 3)[0]
    print(f"\nChain, 400 × 1000: F1 {_recovery(res.precision, theta)[0]:.3f}, in {fits:.1f} fits.")


def _network(rng: Random, name: str, kind: str, folder: Any) -> dict[str, Any]:
    theta = _truth(name, rng, folder, 15)
    x = spoiled(rng, theta, 1500, kind if "%" in kind else "clean")[0]
    z = x / np.sqrt(np.linalg.inv(theta).diagonal())
    if kind == "Likert":
        x = np.digitize(z, [-1.2, -0.4, 0.4, 1.2]).astype(float)
    elif kind == "log-normal":
        x = np.exp(z)
    elif kind == "t4":
        x = z / np.sqrt(rng.chisquare(4, (len(z), 1)))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Empty cells")
        net = rg.fit_network(x)
    return dict(
        zip(["F1", "false %"], _recovery(net.precision, theta)), model=type(net.model).__name__
    )


def network(options: Any) -> None:
    """Tabulate fit_network on each kind of table, over all truths."""
    rows = []
    for kind in KINDS:
        frames = {
            name: replicate(_network, options, name, kind, options.data) for name in _names(options)
        }
        frame = pd.concat(frames.values())
        models = frame.pop("model").value_counts(normalize=True)
        worst = min(frames, key=lambda name: frames[name]["F1"].mean())
        rows.append(
            {
                "data": kind,
                "model": f"{models.index[0]} ({models.iloc[0]:.0%})",
                **_cells(frame),
                "least F1": f"{frames[worst]['F1'].mean():.2f}, {worst}",
            }
        )
    show("fit_network, n=1500 and at most 15 variables", rows)


def _confirmed(rng: Random, model: str, kind: str) -> dict[str, float]:
    graph = chain_precision(10) != 0
    figures = {}
    for label, extra in (("true graph rejected, %", 0.0), ("an edge of 0.3 lacking, %", 0.3)):
        theta = np.eye(10) - 0.3 * (graph ^ np.eye(10, dtype=bool))
        theta[0, 5] = theta[5, 0] = -extra
        x, bad, options = spoiled(
            rng, theta, 800, kind.replace(", t8", "").replace("Likert", "clean")
        )
        if "t8" in kind:
            x[~bad] /= np.sqrt(rng.chisquare(8, ((~bad).sum(), 1)) / 8)
        if kind == "Likert":
            x = np.digitize(x, [-1.2, -0.4, 0.4, 1.2])
        fitted = getattr(rg, model)(x, missing="keep").fit_graph(graph, **options)
        figures[label] = 100.0 * (fitted.graph_test()["pvalue"] < 0.05)
    return figures


def confirm(options: Any) -> None:
    """Tabulate the level and the power of graph_test."""
    cases = [
        ("TrimmedGGM", kind) for kind in ("clean", "10% outliers, t8", "15% missing", "groups")
    ]
    cases += [("CellTrimmedGGM", "2% bad cells"), ("CopulaGGM", "Likert")]
    rows = [
        {"model": m, "data": k, **_cells(replicate(_confirmed, options, m, k))} for m, k in cases
    ]
    show("graph_test at 0.05, n=800, p=10", rows)


def qgraph(options: Any) -> None:
    """Compare with qgraph's ggmModSelect on clean rows."""
    if not peers.has_r("qgraph"):
        print("\nThe comparison needs qgraph.")
        return
    rng = np.random.default_rng(options.seed)
    rows = []
    for name in [name for name in _names(options) if len(_truth(name, rng, options.data)) >= 20]:
        for _ in range(options.replicates):
            theta = _truth(name, rng, options.data, 20)
            x = spoiled(rng, theta, 1000, "clean")[0]
            seconds, net = best_time(lambda x=x: rg.TrimmedGGM(x).fit().refine(), 2)
            try:
                theirs = peers.rscript(_MOD_SELECT, x, _PATIENCE)
            except subprocess.TimeoutExpired:
                print(f"ggmModSelect did not finish on {name} in {_PATIENCE} s.", flush=True)
                break
            f1 = [_recovery(m, theta)[0] for m in (net.precision, theirs[1:].reshape(theta.shape))]
            rows.append({"truth": name, "F1": f1[0], "theirs": f1[1], "speed": theirs[0] / seconds})
    frame = pd.DataFrame(rows).set_index("truth")
    groups = dict(list(frame.groupby(level=0))) | {"all": frame}
    table = [
        {
            "truth": name,
            "tables": len(runs),
            **_cells(runs[["F1", "theirs"]]),
            "speed": f"{geometric_mean(runs['speed']):.1f}",
        }
        for name, runs in groups.items()
    ]
    show("Beside ggmModSelect, 1000 × 20", table)


def _held_out(rng: Random, name: str, folder: Any) -> dict[str, float]:
    table = real_table(name, folder).iloc[:, :25]
    order = rng.permutation(len(table))
    half = min(len(table) // 2, 500)
    res = rg.TrimmedGGM(table.iloc[order[:half]]).fit(progress=False)
    rest = table.iloc[order[half:]]
    fits = res.refine(), res.reweight()
    regular = rest[sum(fit.mahalanobis(rest) for fit in fits).rank(pct=True) <= 0.9]
    return {"refined less reweighted": fits[0].score(regular) - fits[1].score(regular)}


def predict(options: Any) -> None:
    """Tabulate the log-likelihood per held-out row of real tables, without the farthest tenth."""
    names = ["wine", "breast_cancer", *["bfi", "sachs", "stocks"] * bool(options.data)]
    rows = [{"table": n, **_cells(replicate(_held_out, options, n, options.data))} for n in names]
    show("Held-out log-likelihood", rows)


if __name__ == "__main__":
    run_parts(
        __doc__,
        [refine, stability, wide, unrelated, network, confirm, qgraph, predict],
        replicates=20,
    )
