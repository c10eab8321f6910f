"""Time what users type: the default fit, its summary and the bootstrap, beside the peers."""

import os

os.environ.update(dict.fromkeys(["OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"], "1"))

import time
import warnings
from functools import partial
from statistics import geometric_mean
from typing import Any

import numpy as np
import pandas as pd
import peers
from common import best_time, run_parts, show
from truths import real_table

import robustggm as rg
from robustggm.simulation import chain_precision, simulate

_BOOT = """
x <- as.matrix(read.csv(input)); suppressMessages(library(qgraph)); set.seed(1)
result <- system.time(for (i in 1:50) suppressWarnings(suppressMessages(
  EBICglasso(cor(x[sample(nrow(x), replace = TRUE), ]), nrow(x), verbose = FALSE)
)))[["elapsed"]]
"""


def _fit(model: Any, x: Any, *lam: Any, **options: Any) -> Any:
    return model(x, **options).fit(*lam, progress=False)


def _first_summary(
    x: Any, model: Any = rg.TrimmedGGM, *lam: Any, **options: Any
) -> tuple[float, float]:
    """Return the best times of a fit and of its first summary."""
    times = []
    for _ in range(3):
        seconds, res = best_time(partial(_fit, model, x, *lam, **options), 1)
        times.append([seconds, best_time(lambda: str(res.summary()), 1)[0]])  # noqa: B023
    return tuple(np.min(times, axis=0))


def default(options: Any) -> None:
    """Tabulate TrimmedGGM(x).fit() beside GraphicalLassoCV().fit(x), on standardized tables."""
    from sklearn.covariance import GraphicalLassoCV

    rows, ratios = [], []
    for name in [
        "statecrime",
        "wine",
        "diabetes",
        "breast_cancer",
        *["yeast", "bfi", "sachs"] * bool(options.data),
    ]:
        x = real_table(name, options.data).to_numpy(float)[:2500]
        x = (x - x.mean(axis=0)) / x.std(axis=0)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # scikit-learn does not always converge
            theirs = best_time(partial(GraphicalLassoCV().fit, x), 3)[0]
        ours = best_time(partial(_fit, rg.TrimmedGGM, x))[0]
        ratios.append(theirs / ours)
        rows.append(
            {
                "table": f"{name}, {len(x)} × {x.shape[1]}",
                "TrimmedGGM, ms": f"{1e3 * ours:.0f}",
                "GraphicalLassoCV, ms": f"{1e3 * theirs:.0f}",
                "ratio": f"{ratios[-1]:.1f}",
            }
        )
    show("The default fit", rows)
    print(f"\nGeometric mean {geometric_mean(ratios):.1f}")


def wide(options: Any) -> None:
    """Compare choosing lam with one fit, on many genes."""
    if options.data:
        genes = pd.read_csv(options.data / "yeast_brem_all.csv", index_col=0)
        for x in (genes.iloc[:, :900], genes.iloc[:80, :2000]):
            began, res = time.perf_counter(), _fit(rg.TrimmedGGM, x)
            chosen, one = (
                time.perf_counter() - began,
                best_time(partial(_fit, rg.TrimmedGGM, x, res.lam), 2)[0],
            )
            print(
                f"\nYeast {x.shape}: CV {chosen:.1f} s, one fit at lam={res.lam:.3f} {one:.2f} s, "
                f"ratio {chosen / one:.1f}"
            )


def tall(options: Any) -> None:
    """Compare the first summary with the fit, on many rows."""
    x = simulate("M3", 300_000, precision=chain_precision(50), rng=0).data
    fit, summary = _first_summary(x, rg.TrimmedGGM, 0.05)
    print(
        f"\n300,000 × 50: fit {fit:.2f} s, first summary {summary:.2f} s, ratio {summary / fit:.2f}"
    )


def bootstrap(options: Any) -> None:
    """Time 50 replicates on bfi beside qgraph's."""
    if options.data and peers.has_r("qgraph"):
        items = real_table("bfi", options.data)
        theirs = peers.rscript(_BOOT, items)[0]
        for model in (rg.TrimmedGGM, rg.GGM, rg.CopulaGGM):
            ours = best_time(partial(_fit(model, items).bootstrap, 50, progress=False), 3)[0]
            print(
                f"\n50 replicates: {model.__name__} {ours:.2f} s, qgraph {theirs:.2f} s, "
                f"ratio {theirs / ours:.1f}"
            )


def resampling(options: Any) -> None:
    """Time the copula's default bootstrap and case dropping on bfi."""
    if options.data:
        res = _fit(rg.CopulaGGM, real_table("bfi", options.data))
        res.bootstrap(2)
        res.centrality()  # compiles
        for study in (res.bootstrap, res.case_dropping):
            print(f"\n{study.__name__}: {best_time(partial(study, progress=False), 1)[0]:.1f} s")


def refine(options: Any) -> None:
    """Tabulate refine() beside the default fit before it, and fit_network on the stocks."""
    if not options.data:
        return
    prices = pd.read_csv(options.data / "stock_prices.csv", index_col=0)
    tables = {name: real_table(name, options.data) for name in ("bfi", "sachs")}
    tables["yeast"] = pd.read_csv(options.data / "yeast_cellcycle.csv", index_col=0)
    tables["stocks"] = np.log(prices).diff().iloc[1:]
    rows = []
    for name, x in tables.items():
        times = []
        for _ in range(1 if name == "stocks" else 3):
            seconds, res = best_time(partial(_fit, rg.TrimmedGGM, x), 1)
            times.append([seconds, best_time(res.refine, 1)[0]])
        fit, refined = np.min(times, axis=0)
        size = f"{name}, {len(x)} × {x.shape[1]}"
        rows.append({"table": size, "fit(), s": f"{fit:.2f}", "refine(), s": f"{refined:.2f}"})
    show("Refining", rows)
    network = best_time(partial(rg.fit_network, tables["stocks"]), 1)[0]
    cells = best_time(partial(_fit, rg.CellTrimmedGGM, tables["stocks"]), 1)[0]
    print(f"\nStocks: fit_network {network:.1f} s, CellTrimmedGGM.fit {cells:.1f} s")


def models(options: Any) -> None:
    """Tabulate the default fit and the summary of the other models."""
    x = simulate("clean", 1000, 30, bad_cells=0.02, missing=0.1, rng=0).data
    rows = []
    for model in (rg.GGM, rg.TrimmedGGM, rg.CellTrimmedGGM, rg.CopulaGGM):
        own = np.round(np.clip(x, -2, 2)) if model is rg.CopulaGGM else x
        fit, summary = _first_summary(own, model, missing="keep")
        rows.append(
            {
                "model": model.__name__,
                "fit(), ms": f"{1e3 * fit:.0f}",
                "summary(), ms": f"{1e3 * summary:.0f}",
            }
        )
    show("1000 × 30 with 10% of the cells missing", rows)


if __name__ == "__main__":
    run_parts(__doc__, [default, wide, tall, bootstrap, resampling, refine, models], replicates=1)
