"""Measure predictions, tests of new rows, simulation and plans of the sample size."""

import os

os.environ.update(dict.fromkeys(["OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"], "1"))

import time
import warnings
from typing import Any

import numpy as np
import pandas as pd
from common import replicate, run_parts, show, with_error
from designs import Random, spoiled
from truths import truth

import robustggm as rg

FITS = {
    "GGM": lambda x: rg.GGM(x, missing="keep").fit("theory"),
    "trimmed": lambda x: rg.TrimmedGGM(x, missing="keep").fit("theory"),
    "trimmed, lam 0.1": lambda x: rg.TrimmedGGM(x, missing="keep").fit(0.1),
    "refined": lambda x: rg.TrimmedGGM(x, missing="keep").fit("theory").refine(),
    "cells": lambda x: rg.CellTrimmedGGM(x, missing="keep").fit("theory"),
    "copula": lambda x: rg.CopulaGGM(x, missing="keep").fit("theory"),
    "fit_network": lambda x: rg.fit_network(x, progress=False),
}
CASES = [
    ("GGM", "chain", 30, 5, "clean"),
    ("trimmed", "chain", 400, 10, "10% outliers"),
    ("trimmed", "chain", 30, 5, "clean"),
    ("trimmed", "scales", 60, 50, "10% outliers"),
    ("trimmed, lam 0.1", "scales", 60, 50, "10% outliers"),
    ("trimmed", "chain", 50, 100, "10% outliers"),
    ("trimmed", "scales", 200, 10, "10% outliers, 20% missing"),
    ("trimmed", "scales", 400, 10, "t6"),
    ("refined", "chain", 400, 10, "10% outliers"),
    ("refined", "scales", 40, 10, "clean"),
    ("refined", "scales", 60, 50, "10% outliers"),
    ("cells", "scales", 300, 10, "3% bad cells"),
    ("cells", "scales", 60, 20, "3% bad cells"),
    ("copula", "scales", 300, 10, "log-normal"),
    ("copula", "scales", 300, 10, "items"),
    ("copula", "scales", 60, 10, "items"),
    ("copula", "scales", 300, 10, "lopsided items"),
    ("fit_network", "scales", 300, 10, "log-normal"),
    ("fit_network", "scales", 300, 10, "mixed"),
    ("fit_network", "scales", 80, 10, "mixed"),
]
TABLES = ["bfi", "phq_gad", "mixed/boston", "mixed/pbc"]


def _draw(rng: Random, theta: Any, n: int, kind: str) -> Any:
    if kind not in ("log-normal", "items", "lopsided items", "mixed"):
        return spoiled(rng, theta, n, kind)[0]
    z = spoiled(rng, theta, n, "clean")[0] / np.sqrt(np.linalg.inv(theta).diagonal())
    items = np.searchsorted([-1.2, -0.4, 0.3, 1.1], z) + 1.0
    if kind == "mixed":
        kinds = [z, np.exp(z), items, z > 0.5, np.maximum(z, -0.3)]
        return np.column_stack([kinds[j % 5][:, j] for j in range(len(theta))])
    return {"log-normal": np.exp(z), "items": items}.get(kind, np.searchsorted([0.8, 1.3, 1.8], z))


def _on_new_rows(res: Any, new: Any) -> dict[str, float]:
    table = res.get_prediction(new).summary_frame()
    values = np.asarray(new, float).ravel()
    covered = table["obs_ci_lower"].le(values) & table["obs_ci_upper"].ge(values)
    return {
        "cells covered": 100 * covered[~np.isnan(values)].mean(),
        "good rows flagged": 100 * res.outlier_test(new)["outlier"].mean(),
    }


def _one(rng: Random, fit: str, name: str, n: int, p: int, kind: str) -> dict[str, float]:
    theta = truth(name, p, rng, None)
    res = FITS[fit](_draw(rng, theta, n, kind))
    good = ", ".join(part for part in kind.split(", ") if not part.endswith(("outliers", "cells")))
    new = _draw(rng, theta, 400, good or "clean")
    shuffled = rng.permuted(new, axis=0)  # every value is ordinary, but the network is gone
    power = 100 * res.outlier_test(shuffled)["outlier"].mean()
    shifted = new + 4 * np.nanstd(new, axis=0) * (np.arange(p) % 2 == 0)
    return _on_new_rows(res, new) | {
        "shifted rows flagged": 100 * res.outlier_test(shifted)["outlier"].mean(),
        "shuffled rows flagged": power,
    }


def new_rows(options: Any) -> None:
    """Tabulate the coverage of 95% prediction intervals, and the test of new rows."""
    rows = []
    for fit, name, n, p, kind in CASES:
        frame = replicate(_one, options, fit, name, n, p, kind)
        cells = {column: with_error(frame[column], 1) for column in frame}
        rows.append({"fit": fit, "truth": name, "n × p": f"{n} × {p}", "data": kind, **cells})
    show("New rows, in %", rows)


def _read(options: Any, name: str) -> pd.DataFrame:
    table = pd.read_csv(options.data / f"{name}.csv", index_col=0).select_dtypes("number")
    return table.iloc[:, :25].dropna(how="all").reset_index(drop=True)


def real(options: Any) -> None:
    """Fit half of a real table; predict the other half, and refit 20000 simulated rows."""
    rng = np.random.default_rng(options.seed)
    rows = []
    for name in TABLES if options.data else ():
        table = _read(options, name).sample(frac=1, random_state=rng).iloc[:3000]
        half, other = table.iloc[::2], table.iloc[1::2]
        res = rg.fit_network(half, progress=False)
        again = rg.fit_network(res.simulate(5000, rng), progress=False)
        figures = {key: f"{value:.1f}" for key, value in _on_new_rows(res, other).items()}
        figures["fitted rows flagged"] = f"{100 * res.outliers.mean():.1f}"
        edges = res.partial_corr.to_numpy() != 0
        found = again.partial_corr.to_numpy() != 0
        pairs = np.triu_indices(len(edges), 1)
        figures["edges found again"] = f"{100 * found[pairs][edges[pairs]].mean():.0f}"
        figures["largest error"] = (
            f"{np.abs(again.partial_corr - res.partial_corr).max(axis=None):.3f}"
        )
        rows.append({"table": name, "model": type(res.model).__name__, **figures})
    show("Real tables, in %", rows)


def plan(options: Any) -> None:
    """Plan from half of bfi, and count how many of its edges samples of the other half find."""
    if not options.data:
        return
    rng = np.random.default_rng(options.seed)
    table = _read(options, "bfi").sample(frac=1, random_state=rng)
    half, other = table.iloc[::2], table.iloc[1::2]
    pairs = np.triu_indices(table.shape[1], 1)
    sizes = [150, 300, 600, 1200]
    rows = []
    for name in ("fit_network", "copula"):
        res = FITS[name](half)
        planned = res.plan_sample_size(
            sizes, options.replicates, rng, n_jobs=options.jobs, progress=False
        )
        edges = res.partial_corr.to_numpy()[pairs] != 0

        def sensitivity(sample: Any, name: str = name, edges: Any = edges) -> float:
            return np.mean(FITS[name](sample).partial_corr.to_numpy()[pairs][edges] != 0)

        for n, promised in zip(sizes, planned.table["sensitivity"]):
            repeats = range(options.replicates)
            found = [sensitivity(other.sample(n, random_state=rng)) for _ in repeats]
            unshrunk = [sensitivity(res.simulate(n, rng)) for _ in repeats]
            figures = {"other half": with_error(found, 2), "unshrunk": with_error(unshrunk, 2)}
            rows.append({"fit": name, "rows": n, "plan": f"{promised:.2f}", **figures})
    show("Sensitivity", rows)


def speed(options: Any) -> None:
    """Time the default sizes for all of bfi. The default plan has 100 replicates."""
    if options.data:
        res = rg.fit_network(_read(options, "bfi"), progress=False)
        res.plan_sample_size(100, 1, progress=False)
        began = time.process_time()
        planned = res.plan_sample_size(n_sim=options.replicates, progress=False)
        print(f"{planned}\n{time.process_time() - began:.1f} seconds on one core")


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    run_parts(__doc__, [new_rows, real, plan, speed], replicates=20)
