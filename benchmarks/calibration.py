"""Measure the tests of rows and of edges, and the choices of lam and h."""

from typing import Any

import numpy as np
from common import replicate, run_parts, show, with_error
from designs import Random, spoiled, table
from scipy.stats import chi2
from truths import truth

import robustggm as rg
from robustggm import simulation

REAL = [
    ("iris", 150),
    ("diabetes", 442),
    ("breast_cancer", 569),
    ("wine", 178),
    ("statecrime", 51),
    ("bfi", 500),
    ("sachs", 300),
    ("stocks", 300),
    ("yeast", 112),
]
SIZES = [(2000, 5), (1000, 20), (500, 50), (200, 20), (200, 100)]
H_CASES = [
    ("chain", 10),
    ("hub", 20),
    ("M1", 150),
    ("M5", 30),
    ("M1", 30),
    ("M3", 10),
    ("clean", 30),
]


def screening(rng: Random, scenario: str) -> dict[str, float]:
    """Flag and reweight one data set of the paper's size."""
    sim = simulation.simulate(scenario, rng=rng)
    model, bad = rg.TrimmedGGM(sim.data), sim.is_outlier
    path, flagged = model.fit_path(), model.fit().outliers
    oracle = simulation.roc_area(rg.GGM(sim.data[~bad]).fit_path(), sim.precision)
    reweighted = simulation.roc_area([res.reweight() for res in path], sim.precision)
    return {
        "good rows flagged, %": 100 * flagged[~bad].mean(),
        "outliers flagged, %": 100 * flagged[bad].mean() if bad.any() else np.nan,
        "reweighted less oracle ROC area": reweighted - oracle,
    }


def outliers(options: Any) -> None:
    """Tabulate the outlier test and the reweighted fit."""
    rows = []
    for scenario in simulation.SCENARIOS[:6]:
        frame = replicate(screening, options, scenario)
        cells = {c: with_error(frame[c], 2 if "%" in c else 4) for c in frame}
        rows.append({"scenario": scenario, **cells})
    show("Outliers and reweighting, n=100, p=150", rows)


def real(options: Any) -> None:
    """Tabulate the tests of edges on strongly correlated columns."""
    truths = [(*case, None) for case in REAL] + [("0.97^|j-k|", n, 50) for n in (70, 500)]
    cases = [(*case, spoils) for case in truths for spoils in ("clean", "10% outliers")]
    table("Real tables", "TrimmedGGM", cases, options)


def edges(options: Any) -> None:
    """Tabulate them on chains and hubs."""
    kinds = [(graph, spoils) for graph in ("chain", "hub") for spoils in ("clean", "10% outliers")]
    cases = [(graph, *size, spoils) for graph, spoils in kinds for size in SIZES]
    table("Chains and hubs", "TrimmedGGM", cases, options)


def few(options: Any) -> None:
    """Tabulate them where the rows are few."""
    cases = [(g, *size) for size in [(100, 150), (50, 10), (25, 5)] for g in ("chain", "hub")]
    cases += [
        ("0.97^|j-k|", 40, 50),
        ("stocks", 70, None),
        ("yeast", 35, None),
        ("breast_cancer", 40, None),
    ]
    table("Few rows", "TrimmedGGM", [(*case, "clean") for case in cases], options)


def dependent(options: Any) -> None:
    """Tabulate them with heavy tails and dependent rows."""
    truths = [("chain", 400, 8), ("hub", 600, 20), ("wine", 600, None)]
    cases = [(*case, spoils) for spoils in ("t3", "t6", "groups", "serial") for case in truths]
    table("Tails and dependent rows", "TrimmedGGM", cases, options)


def _tied(rng: Random, kind: str) -> dict[str, float]:
    x = spoiled(rng, simulation.chain_precision(6), 400, "clean")[0]
    exog = None
    if kind == "one column 70% at a floor":
        x[:, 0] = np.maximum(x[:, 0], np.quantile(x[:, 0], 0.7))
    elif kind == "all columns half zero, then log-normal":
        x = np.where(x > 0, np.exp(x), 0)
    elif kind == "two binary columns, 75 to 25":
        x[:, :2] = x[:, :2] > np.quantile(x[:, :2], 0.75, axis=0)
    elif kind == "five-point items":
        x = np.digitize(x, [-1.5, -0.5, 0.5, 1.5])
    elif kind == "a bootstrap sample":
        x = x[rng.integers(400, size=400)]
    elif kind == "a mean per subject, two rows each":
        x, exog = x[:200], np.repeat(np.eye(100), 2, axis=0)
    return {"flagged": 100 * rg.TrimmedGGM(x, exog).fit(0.1).outliers.mean()}


def level(options: Any) -> None:
    """Tabulate the share of good rows that is flagged in awkward tables."""
    kinds = [
        "Gaussian",
        "one column 70% at a floor",
        "all columns half zero, then log-normal",
        "two binary columns, 75 to 25",
        "five-point items",
        "a bootstrap sample",
        "a mean per subject, two rows each",
    ]
    shares = (with_error(replicate(_tied, options, kind)["flagged"], 2) for kind in kinds)
    show("Level of the test of rows, p=6", {"table": kinds, "good rows flagged, %": list(shares)})


def _cluster(rng: Random, n: int, p: int) -> dict[str, float]:
    sim = simulation.simulate("cluster", n, p, n_outliers=n // 10, rng=rng)
    flagged = rg.TrimmedGGM(sim.data).fit(0.2).outliers
    return {
        "cluster": 100 * flagged[sim.is_outlier].mean(),
        "others": 100 * flagged[~sim.is_outlier].mean(),
    }


def clusters(options: Any) -> None:
    """Tabulate the rows flagged when a tenth of them have a tenth of the spread."""
    rows = []
    for n, p in [(150, 5), (3000, 5), (600, 20), (150, 60), (3000, 60)]:
        frame = replicate(_cluster, options, n, p)
        rows.append(
            {"n × p": f"{n} × {p}", **{f"{c} flagged, %": with_error(frame[c], 1) for c in frame}}
        )
    show("Tight clusters", rows)


def _factors(rng: Random, n: int, p: int, count: int) -> dict[str, float]:
    x = np.sqrt(0.55) * rng.standard_normal((n, p))
    x += np.sqrt(0.45) * rng.standard_normal((n, count))[:, np.arange(p) % count]
    return {"ratio": rg.TrimmedGGM(x).fit("ebic").n_edges / max(rg.GGM(x).fit("ebic").n_edges, 1)}


def ebic(options: Any) -> None:
    """Tabulate the edges that trimmed EBIC keeps, as a share of those of plain EBIC."""
    rows = []
    for n, p, count in [(200, 15, 1), (300, 15, 1), (400, 24, 3)]:
        ratio = replicate(_factors, options, n, p, count)["ratio"]
        rows.append(
            {
                "n × p": f"{n} × {p}",
                "factors": count,
                "mean": with_error(ratio),
                "least": f"{ratio.min():.2f}",
            }
        )
    show("Edges of TrimmedGGM over those of GGM, both by EBIC", rows)


def chosen_share(rng: Random, scenario: str, p: int) -> dict[str, float]:
    """Choose h for 500 rows, 50 of them outliers unless the scenario is clean."""
    if scenario in ("chain", "hub"):
        theta = truth(scenario, p, rng, None)
        sim = simulation.Simulated(
            (drawn := spoiled(rng, theta, 500, "10% outliers"))[0], theta, drawn[1]
        )
    else:
        count = None if scenario == "clean" else 50
        sim = simulation.simulate(scenario, 500, p, n_outliers=count, rng=rng)
    bad = sim.data[sim.is_outlier]
    far = ((bad @ sim.precision) * bad).sum(axis=1) > chi2.isf(0.005, p)
    share = rg.TrimmedGGM(sim.data).fit(h="cv", progress=False).h / 500
    return {"share": share, "far": 100 * far.mean() if len(far) else np.nan}


def h(options: Any) -> None:
    """Tabulate the h that cross-validation chooses, from plain outliers to faint ones."""
    rows = []
    for scenario, p in H_CASES:
        frame = replicate(chosen_share, options, scenario, p)
        share = frame["share"]
        rows.append(
            {
                "data": scenario,
                "p": p,
                "outliers that stand out, %": with_error(frame["far"], 0),
                "h / n": with_error(share),
                "range": f"{share.min():.2f} to {share.max():.2f}",
                "within 0.78 to 0.90, %": with_error(100 * share.between(0.78, 0.9), 0),
            }
        )
    show("The h that CV chooses, n=500", rows)


if __name__ == "__main__":
    run_parts(
        __doc__,
        [outliers, level, clusters, real, edges, few, dependent, ebic, h],
        replicates=200,
    )
