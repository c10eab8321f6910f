"""Measure missing="keep" and CellTrimmedGGM, beside R's cellMCD if it is installed."""

import os

os.environ.update(dict.fromkeys(["OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"], "1"))

import time
import tracemalloc
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import peers
from common import best_time, replicate, run_parts, show, with_error
from designs import Random, table
from scipy.stats import rankdata

import robustggm as rg
from robustggm.simulation import chain_precision, roc_area, simulate

TRUTHS = [("chain", 400, 10), ("hub", 500, 20), ("hub", 300, 60), ("diabetes", 442, None)]
SPOILS = {
    "clean": {},
    "5% of cells off by 5 SD": {"bad_cells": 0.05},
    "5% of cells off by 3 SD": {"bad_cells": 0.05, "cell_shift": 3},
    "M5's rows, and 2% of cells off by 5 SD": {"scenario": "M5", "bad_cells": 0.02},
}
_CELL_MCD = """
x <- as.matrix(read.csv(input)); suppressMessages(loadNamespace("cellWise"))
seconds <- system.time(fit <- cellWise::cellMCD(x, checkPars = list(silent = TRUE)))[["elapsed"]]
result <- c(seconds, fit$S, t(1 - fit$W))
"""


def holes(options: Any) -> None:
    """Tabulate the tests of edges with missing cells."""
    cases = [
        (*case, spoils) for spoils in ("10% missing", "8% outliers, 25% missing") for case in TRUTHS
    ]
    table("TrimmedGGM with missing cells", "TrimmedGGM", cases, options)


def tests(options: Any) -> None:
    """Tabulate them with bad cells."""
    kinds = ("4% bad cells", "8% outliers, 4% bad cells, 15% missing")
    table(
        "CellTrimmedGGM", "CellTrimmedGGM", [(*case, k) for k in kinds for case in TRUTHS], options
    )


def _areas(rng: Random, spoils: str) -> dict[str, float]:
    sim = simulate(**{"scenario": "clean", **SPOILS[spoils]}, n=150, p=80, rng=rng)
    corr = 2 * np.sin(np.pi / 6 * np.corrcoef(rankdata(sim.data, axis=0), rowvar=False))
    values, vectors = np.linalg.eigh(corr)
    corr = (vectors * np.maximum(values, 1e-6)) @ vectors.T
    grid = np.abs(np.triu(corr, 1)).max() * np.geomspace(1, 0.05, 20)
    known = np.where(sim.is_bad_cell, np.nan, sim.data)[~sim.is_outlier]
    paths = {
        "oracle": rg.GGM(known, missing="keep").fit_path(),
        "CellTrimmedGGM": rg.CellTrimmedGGM(sim.data).fit_path(),
        "TrimmedGGM": rg.TrimmedGGM(sim.data).fit_path(),
        "glasso on Spearman": [rg.graphical_lasso(corr, lam) for lam in grid],
        "glasso": rg.GGM(sim.data).fit_path(),
    }
    best = roc_area(rg.GGM(sim.unspoiled).fit_path(), sim.precision)
    return {name: best - roc_area(path, sim.precision) for name, path in paths.items()}


def recovery(options: Any) -> None:
    """Tabulate the ROC area lost, against glasso on the table before it was spoiled."""
    frames = {spoils: replicate(_areas, options, spoils) for spoils in SPOILS}
    rows = [{"data": k, **{c: with_error(f[c], 4) for c in f}} for k, f in frames.items()]
    show("ROC area lost, hub graphs, 150 × 80", rows)


def _versus(rng: Random, graph: str) -> dict[str, float]:
    theta = (
        None
        if graph == "hub"
        else np.linalg.inv((-0.9) ** np.abs(np.subtract.outer(range(30), range(30))))
    )
    sim = simulate("clean", 400, 30, precision=theta, bad_cells=0.06, cell_shift=4, rng=rng)
    seconds, res = best_time(partial(rg.CellTrimmedGGM(sim.data).fit, progress=False), 2)
    theirs = peers.rscript(_CELL_MCD, sim.data)
    fits = {
        "ours": (seconds, res.covariance, res.cell_outliers),
        "cellMCD": (theirs[0], theirs[1:901].reshape(30, 30), theirs[901:].reshape(400, 30) > 0),
    }
    row = {}
    for name, (took, cov, flagged) in fits.items():
        ratio = cov @ sim.precision
        row[f"{name}: KL loss"] = np.trace(ratio) - np.linalg.slogdet(ratio)[1] - 30
        row[f"{name}: F1"] = (
            2 * (flagged & sim.is_bad_cell).sum() / (flagged.sum() + sim.is_bad_cell.sum())
        )
        row[f"{name}: seconds"] = took
    return row


def cellmcd(options: Any) -> None:
    """Tabulate the loss, the F1 of the flagged cells and the time, with lam by CV."""
    if not peers.has_r("cellWise"):
        print("\ncellWise is not installed.")
        return
    few = type(options)(**{**vars(options), "replicates": min(options.replicates, 10), "jobs": 1})
    frames = {graph: replicate(_versus, few, graph) for graph in ("hub", "(-0.9)^|j-k|")}
    rows = [{"truth": k, **{c: with_error(f[c], 3) for c in f}} for k, f in frames.items()]
    show("Beside cellMCD, 400 × 30, 6% of cells off by 4 SD", rows)


def stocks(options: Any) -> None:
    """Report what becomes of the unadjusted splits."""
    if options.data:
        returns = np.log(pd.read_csv(options.data / "stock_prices.csv", index_col=0)).diff()[1:]
        began, moves = time.perf_counter(), returns.abs() > 0.4
        res = rg.CellTrimmedGGM(returns).fit(0.3)
        seconds, found = time.perf_counter() - began, (res.cell_outliers & moves).sum().sum()
        print(
            f"\nStocks: {seconds:.1f} s; {found} of {moves.sum().sum()} moves set aside, "
            f"{res.outliers[moves.any(axis=1)].mean():.0%} of their days dropped, "
            f"{res.cell_outliers.mean(axis=None):.1%} of all cells set aside"
        )


def scale(options: Any) -> None:
    """Tabulate time and memory against the rows."""
    rows = []
    for model in (rg.TrimmedGGM, rg.CellTrimmedGGM):
        for n in (10_000, 100_000):
            sim = simulate(
                "clean",
                n,
                precision=chain_precision(30),
                bad_cells=0.02,
                missing=0.1,
                rng=options.seed,
            )
            fit = partial(model(sim.data, missing="keep").fit, 0.05)
            seconds = best_time(fit, 2)[0]
            tracemalloc.start()
            fit()
            peak = tracemalloc.get_traced_memory()[1] / 1e6
            tracemalloc.stop()
            rows.append(
                {
                    "model": model.__name__,
                    "rows": n,
                    "seconds": f"{seconds:.2f}",
                    "peak MB": f"{peak:.0f}",
                }
            )
    show("30 variables, 10% missing and 2% bad cells", rows)


if __name__ == "__main__":
    run_parts(__doc__, [holes, tests, recovery, cellmcd, stocks, scale], replicates=100)
