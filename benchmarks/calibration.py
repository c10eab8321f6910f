"""Measure the outlier test, reweighting, the tests of edges and the choice of h."""

from typing import Any

import numpy as np
from common import replicate, run_parts, show, with_error
from scipy.stats import chi2

import robustggm as rg
from robustggm import simulation

Random = np.random.Generator
SIZES = [(2000, 5), (1000, 20), (500, 50), (200, 20), (200, 100)]
HARD = [
    ("clean", 100, 150),
    ("M3", 100, 150),
    ("clean", 50, 10),
    ("clean", 25, 5),
    ("heavy_tails", 500, 20),
    ("likert", 500, 20),
    ("likert", 3000, 20),
]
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


def draw(rng: Random, graph: str, scenario: str, n: int, p: int) -> simulation.Simulated:
    """Draw a data set. Outliers are shifted by 4 standard deviations, with unit noise."""
    truth = simulation.chain_precision(p)
    while graph == "hub":
        truth = simulation.hub_precision(p, max(1, round(0.06 * p)), rng=rng)
        if np.count_nonzero(truth) > p:
            break
    tails = scenario if scenario == "heavy_tails" else "clean"
    sim = simulation.simulate(tails, n, precision=truth, rng=rng)
    sd = np.sqrt(np.linalg.inv(truth).diagonal())
    if scenario == "likert":
        sim.data[:] = np.digitize(sim.data / sd, [-1.3, -0.5, 0.3, 1.1])
    elif scenario == "M3":
        count = n // 10
        sides = rng.choice([-4.0, 4.0], (count, 1))
        sim.data[:count] = (sides + rng.standard_normal((count, p))) * sd
        sim.is_outlier[:count] = True
    return sim


def edge_tests(rng: Random, graph: str, scenario: str, n: int, p: int) -> dict[str, float]:
    """Test the edges of one data set, robustly and not."""
    sim = draw(rng, graph, scenario, n, p)
    truth = sim.precision[np.triu_indices(p, 1)]
    edge, row = truth != 0, {}
    for prefix, model in (("", rg.TrimmedGGM), ("glasso: ", rg.GGM)):
        tests = model(sim.data).fit(np.sqrt(np.log(p) / n)).edge_tests()
        covered = tests["ci_lower"].le(truth) & tests["ci_upper"].ge(truth)
        reject = tests["reject"]
        row[prefix + "non-edges"] = 100 * covered[~edge].mean()
        # Coarsening and heavy tails change the true values, but leave the graph to find.
        row[prefix + "edges"] = (
            100 * covered[edge].mean() if scenario in ("clean", "M3") else np.nan
        )
        row[prefix + "FDR"] = 100 * reject[~edge].sum() / max(reject.sum(), 1)
        if not prefix:
            row["power"] = 100 * reject[edge].mean()
    return row


def _edge_table(title: str, cases: list[tuple[str, str, int, int]], options: Any) -> None:
    rows = []
    for graph, scenario, n, p in cases:
        frame = replicate(edge_tests, options, graph, scenario, n, p)
        data = "10% outliers" if scenario == "M3" else scenario.replace("_", " ")
        cells = {name: with_error(frame[name], 1) for name in frame}
        rows.append({"graph": graph, "data": data, "n": n, "p": p, **cells})
    show(f"{title}: coverage of 95% intervals, FDR at 5% and power, in %", rows)


def edges(options: Any) -> None:
    """Tabulate the tests of edges where they should hold."""
    kinds = [(graph, scenario) for graph in ("chain", "hub") for scenario in ("clean", "M3")]
    _edge_table("Edges", [(*kind, *size) for kind in kinds for size in SIZES], options)


def hard(options: Any) -> None:
    """Tabulate them where they may not."""
    cases = [(graph, *case) for case in HARD for graph in ("chain", "hub")]
    _edge_table("Hard cases", cases, options)


def chosen_share(rng: Random, scenario: str, p: int) -> dict[str, float]:
    """Choose h for 500 rows, 50 of them outliers unless the scenario is clean."""
    if scenario in ("chain", "hub"):
        sim = draw(rng, scenario, "M3", 500, p)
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
    run_parts(__doc__, [outliers, edges, hard, h], replicates=200)
