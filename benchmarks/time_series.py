"""Networks in time: recovery, bias, coverage and speed of `TrimmedVAR`.

python benchmarks/time_series.py [series panels ...] [--replicates N] [--seed S] [--data DATA]

The part `peer` needs Rscript with the package graphicalVAR, and `real` needs --data.
"""

import subprocess
import tempfile
import time
import tracemalloc
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from common import replicate, run_parts, show, with_error

import robustggm as rg

OWN_LAG = 0.4
BURN_IN = 50
KEYS = {"subject": "id", "day": "day", "time": "beep"}


class Truth(NamedTuple):
    """The coefficients of one lag, and the precision matrix of the innovations."""

    coefs: np.ndarray
    precision: np.ndarray


class Design(NamedTuple):
    """Who is measured when, and what goes wrong.

    `bad` is the share of occasions with a recording error, of about `size` standard deviations in
    every variable. `shocks` are as large, but real: the process carries them on. `spread` is the
    standard deviation between subjects of the coefficients that are not 0, or else of all.
    """

    subjects: int = 1
    days: int = 1
    occasions: int = 500
    bad: float = 0.0
    size: float = 3.0
    shocks: float = 0.0
    missed: float = 0.0
    missing_cells: float = 0.0
    spread: float = 0.0
    all_differ: bool = False
    tails: float = np.inf
    level_sd: float = 1.0
    linked_levels: bool = False


def draw_truth(rng: np.random.Generator, p: int = 8) -> Truth:
    """Give each variable its own lag and one arrow of 0.25; the innovations form a chain of 0.3."""
    coefs = OWN_LAG * np.eye(p)
    sources = (np.arange(p) + rng.integers(1, p, size=p)) % p
    coefs[np.arange(p), sources] = 0.25 * rng.choice([-1, 1], p)
    return Truth(coefs, chain(rng.permutation(p)))


def chain(order: np.ndarray) -> np.ndarray:
    """Return the precision matrix that joins neighbours in this order."""
    precision = np.eye(len(order))
    precision[order[1:], order[:-1]] = precision[order[:-1], order[1:]] = -0.3
    return precision


def draw_table(rng: np.random.Generator, truth: Truth, design: Design) -> pd.DataFrame:
    """Simulate a table. The process runs on through each night, for eight unseen steps."""
    p = len(truth.coefs)
    day_length = design.occasions + 8 * (design.days > 1)
    shape = (BURN_IN + design.days * day_length, design.subjects, p)
    values = rng.standard_normal(shape) @ np.linalg.cholesky(np.linalg.inv(truth.precision)).T
    if np.isfinite(design.tails):
        values /= np.sqrt(rng.chisquare(design.tails, (*shape[:2], 1)) / design.tails)
    is_shock = rng.random((*shape[:2], 1)) < design.shocks
    values += is_shock * design.size * rng.standard_normal(shape)
    varies = (truth.coefs != 0) | design.all_differ
    coefs = truth.coefs + design.spread * varies * rng.standard_normal((design.subjects, p, p))
    for step in range(1, len(values)):
        values[step] += np.einsum("sjk,sk->sj", coefs, values[step - 1])
    values = values[BURN_IN:].reshape(design.days, day_length, -1, p)[:, : design.occasions]
    spread = values.std()
    of_levels = np.linalg.inv(chain(np.arange(p))) if design.linked_levels else np.eye(p)
    values = values + design.level_sd * rng.multivariate_normal(np.zeros(p), of_levels, shape[1])
    values = values.transpose(2, 0, 1, 3).reshape(-1, p)
    is_bad = rng.random((len(values), 1)) < design.bad
    values += is_bad * design.size * spread * rng.standard_normal(values.shape)
    values[rng.random(values.shape) < design.missing_cells] = np.nan
    keys = np.indices((design.subjects, design.days, design.occasions)).reshape(3, -1)
    table = pd.DataFrame(values).add_prefix("y").assign(**dict(zip(KEYS.values(), keys)))
    return table[rng.random(len(table)) >= design.missed]


def f1(found: np.ndarray, true: np.ndarray) -> float:
    """Return the F1 score of the non-zero entries off the diagonal."""
    off = ~np.eye(len(true), dtype=bool)
    found, true = found[off] != 0, true[off] != 0
    return 2 * np.sum(found & true) / (found.sum() + true.sum())


def recovery(truth: Truth, coefs: np.ndarray, precision: np.ndarray) -> dict[str, float]:
    """Score two graphs and the own lags."""
    return {
        "F1, cross lags": f1(coefs, truth.coefs),
        "F1, contemporaneous": f1(precision, truth.precision),
        "bias, own lags": coefs.diagonal().mean() - OWN_LAG,
    }


def score(rng: np.random.Generator, design: Design, h: float | None = None) -> dict[str, float]:
    """Fit one simulated table."""
    truth = draw_truth(rng)
    res = rg.TrimmedVAR(draw_table(rng, truth, design), **KEYS).fit(h=h)
    tests = res.temporal_tests()
    true = truth.coefs.ravel()
    covered = (tests["lower"] <= true) & (true <= tests["upper"])
    edges = res.contemporaneous.edge_tests()
    partial = -truth.precision[np.triu_indices(len(truth.coefs), 1)]
    return recovery(truth, res.coefs[0], np.asarray(res.contemporaneous.precision)) | {
        "coverage, all lags": covered.mean(),
        "coverage, own lags": covered[tests["source"] == tests["target"]].mean(),
        "coverage, contemporaneous": np.mean(
            (edges["partial_corr_lower"] <= partial) & (partial <= edges["partial_corr_upper"])
        ),
    }


def tabulate(title: str, function: Any, options: Any, cases: dict[str, tuple[Any, ...]]) -> None:
    """Show the mean of each figure in each case."""
    rows = []
    for name, case in cases.items():
        scores = replicate(function, options, *case)
        rows.append({"case": name} | {figure: with_error(own) for figure, own in scores.items()})
    show(title, rows)


SERIES = {
    f"{n} rows, {name}": Design(occasions=n, bad=bad)
    for n in (500, 200, 100)
    for name, bad in (("clean", 0.0), ("5% bad", 0.05))
}
PANELS = {
    "600 × 5": Design(600, 1, 5),
    "60 × 30": Design(60, 1, 30),
    "diary": Design(50, 14, 5, missed=1 / 3),
}


def series(options: Any) -> None:
    """One series of 8 variables."""
    cases: dict[str, Any] = {name: (design,) for name, design in SERIES.items()}
    cases["500 rows, 5% bad, h=1.0"] = (Design(bad=0.05), 1.0)
    tabulate("One series", score, options, cases)


def panels(options: Any) -> None:
    """Short panels and a diary, clean and with bad rows."""
    cases = {}
    for name, design in PANELS.items():
        cases[f"{name}, clean"] = (design,)
        cases[f"{name}, 5% bad"] = (design._replace(bad=0.05),)
    tabulate("Several subjects", score, options, cases)


def hard(options: Any) -> None:
    """Cases that suit the method less."""
    designs = {
        "500 rows, 20% bad": Design(bad=0.2),
        "500 rows, 5% errors of 1 SD": Design(bad=0.05, size=1.0),
        "500 rows, 5% real shocks": Design(shocks=0.05),
        "500 rows, t(4) innovations": Design(tails=4),
        "500 rows, 15% of cells missing": Design(missing_cells=0.15),
        "600 × 3": Design(600, 1, 3),
        "600 × 5, 15% of cells missing": Design(600, 1, 5, missing_cells=0.15),
        "60 × 30, coefficients differ by 0.1": Design(60, 1, 30, spread=0.1),
        "60 × 30, the zeros differ too": Design(60, 1, 30, spread=0.1, all_differ=True),
        "8 × 100, coefficients differ by 0.1": Design(8, 1, 100, spread=0.1),
    }
    tabulate("Harder cases", score, options, {name: (case,) for name, case in designs.items()})


def score_between(rng: np.random.Generator, design: Design) -> dict[str, float]:
    """Fit the network of the levels, and beside it that of the plain means."""
    table = draw_table(rng, draw_truth(rng), design)
    between = rg.TrimmedVAR(table, **KEYS).fit().between
    means = table.drop(columns=["day", "beep"]).groupby("id").mean()
    naive = rg.GGM(means).fit("theory").edge_tests()["reject"]
    tests = between.edge_tests()
    true = (chain(np.arange(8))[np.triu_indices(8, 1)] != 0) & design.linked_levels

    def false_share(found: pd.Series) -> float:
        return np.sum(found & ~true) / max(found.sum(), 1)

    return {
        "FDR of the tests": false_share(tests["reject"]),
        "false share of the graph": false_share(tests["selected"]),
        "power": tests["reject"][true].mean(),
        "FDR for plain means": false_share(naive),
    }


def between(options: Any) -> None:
    """Score the network between subjects."""
    cases = {f"{name}, unrelated levels": (design,) for name, design in PANELS.items()}
    cases["600 × 5, equal levels"] = (Design(600, 1, 5, level_sd=0.0),)
    for name in ("600 × 5", "60 × 30"):
        cases[f"{name}, a chain of levels"] = (PANELS[name]._replace(linked_levels=True),)
    tabulate("Between subjects", score_between, options, cases)


PEER = """
arguments <- commandArgs(TRUE)
data <- as.matrix(read.csv(arguments[1]))
suppressMessages(library(graphicalVAR))
seconds <- system.time(
  fit <- graphicalVAR(data, nLambda = as.integer(arguments[2]), verbose = FALSE)
)[["user.self"]]
write.table(rbind(fit$beta[, -1], fit$kappa, seconds), arguments[1], row.names = FALSE,
            col.names = FALSE)
"""


def score_peer(rng: np.random.Generator, design: Design, n_lambda: int) -> dict[str, float]:
    """Fit one series here, and with graphicalVAR on a square grid of penalties."""
    truth = draw_truth(rng)
    table = draw_table(rng, truth, design).filter(like="y", axis=1).drop(columns="day")
    with tempfile.TemporaryDirectory() as folder:
        script, file = Path(folder, "peer.R"), Path(folder, "table.csv")
        script.write_text(PEER)
        table.to_csv(file, index=False)
        subprocess.run(["Rscript", script, file, str(n_lambda)], check=True, capture_output=True)
        output = np.loadtxt(file)
    began = time.process_time()
    res = rg.TrimmedVAR(table).fit()
    seconds = time.process_time() - began
    theirs = recovery(truth, output[:8], output[8:16]) | {"CPU seconds": output[16, 0]}
    ours = recovery(truth, res.coefs[0], np.asarray(res.contemporaneous.precision))
    return {("graphicalVAR", name): value for name, value in theirs.items()} | {
        ("TrimmedVAR", name): value for name, value in (ours | {"CPU seconds": seconds}).items()
    }


def beside_peer(title: str, options: Any, designs: dict[str, Design], n_lambda: int) -> None:
    """Show both methods on the same tables."""
    rg.TrimmedVAR(np.random.default_rng(0).random((200, 8))).fit()  # loads the compiled code
    rows: dict[tuple[str, str], dict[str, str]] = {}
    for name, design in designs.items():
        for (method, figure), values in replicate(score_peer, options, design, n_lambda).items():
            row = rows.setdefault((name, method), {"case": name, "method": method})
            row[figure] = with_error(values)
    show(title, list(rows.values()))


def peer(options: Any) -> None:
    """Run graphicalVAR on a grid of 10 by 10 penalties."""
    beside_peer("Beside graphicalVAR", options, SERIES, 10)


def peer_default(options: Any) -> None:
    """Run graphicalVAR's default call, on its grid of 50 by 50."""
    beside_peer("Beside graphicalVAR's default", options, {"500 rows, clean": Design()}, 50)


def real_models(folder: Path) -> dict[str, Any]:
    """Return for each real table a function that reads it and makes its model."""
    from statsmodels.datasets import macrodata

    def read(name: str) -> pd.DataFrame:
        return pd.read_csv(folder / f"{name}.csv", index_col=0)

    def growth() -> pd.DataFrame:
        table = macrodata.load_pandas().data
        rates = 100 * np.log(table[["realgdp", "realcons", "realinv", "realdpi", "m1", "cpi"]])
        return rates.join(table[["tbilrate", "unemp"]]).diff().dropna()

    return {
        "esm_fried": lambda: rg.TrimmedVAR(
            read("esm_fried"), subject="subject", day="day", time="beep"
        ),
        "panel_sai": lambda: rg.TrimmedVAR.from_formula(
            ". ~ C(wave)", read("panel_sai"), subject="subject", time="wave"
        ),
        "fmri": lambda: rg.TrimmedVAR(read("fmri")),
        "macrodata": lambda: rg.TrimmedVAR(growth()),
    }


def real(options: Any) -> None:
    """From each file to a saved figure."""
    rows = []
    for name, model in real_models(options.data).items():
        began = time.process_time()
        res = model().fit()
        res.plot_networks().savefig(options.out / f"{name}.png", dpi=110)
        seconds = time.process_time() - began
        rows.append(
            {
                "table": name,
                "variables": res.coefs.shape[1],
                "occasions": res.model.nobs,
                "outliers": res.outliers.sum(),
                "temporal edges": res.n_edges,
                "contemporaneous edges": res.contemporaneous.n_edges,
                "CPU seconds": f"{seconds:.1f}",
            }
        )
    show("Real tables", rows)


def wide(options: Any) -> None:
    """100 variables at 2000 rows."""
    rng = np.random.default_rng(options.seed)
    truth = draw_truth(rng, 100)
    rows = []
    for name, design in {"one series": Design(1, 1, 2000), "50 × 40": Design(50, 1, 40)}.items():
        table = draw_table(rng, truth, design._replace(bad=0.05))
        tracemalloc.start()
        began = time.process_time()
        res = rg.TrimmedVAR(table, **KEYS).fit()
        res.summary()
        cost = {"CPU seconds": time.process_time() - began}
        cost["peak MB allocated"] = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        figures = recovery(truth, res.coefs[0], np.asarray(res.contemporaneous.precision)) | cost
        rows.append({"case": name} | {key: f"{value:.3g}" for key, value in figures.items()})
    show("100 variables, 2000 rows, 5% bad", rows)


if __name__ == "__main__":
    run_parts(__doc__, [series, panels, hard, between, peer, peer_default, real, wide], 100)
