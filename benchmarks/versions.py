"""CPU times of quick calls and of compiling, beside an earlier version and beside rivals.

`--before` names a folder that holds the earlier version's package. Each version runs in a process
of its own. The rivals do not depend on the version, so they run once.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import geometric_mean
from typing import Any

import numpy as np
import pandas as pd
import peers
from common import show
from speed import cases
from truths import real_table

import robustggm as rg

_DEFAULT_FITS = ["statecrime", "wine", "diabetes", "breast_cancer", "yeast", "bfi", "sachs"]
_CPU = "cpu <- function(call) tryCatch(sum(system.time(call)[1:2]), error = function(e) NA)\n"
_GLASSO_FAST = """
S <- as.matrix(read.csv(input)); rho <- matrix({lam}, nrow(S), nrow(S)); diag(rho) <- 0
result <- min(replicate(3, cpu(glassoFast::glassoFast(S, rho))))
"""
_NETWORKS = """
x <- read.csv(input); library(qgraph); library(huge); loadNamespace("lavaan")
result <- c(
  cpu(EBICglasso(cor_auto(x, verbose = FALSE), nrow(x), verbose = FALSE)),
  cpu(huge.select(huge(huge.npn(as.matrix(x), verbose = FALSE), method = "glasso", verbose = FALSE),
                  criterion = "ebic", verbose = FALSE)))
"""


def _cpu(call: Callable[[], Any], repeats: int) -> float:
    """Return the least of several CPU times."""
    times = []
    for _ in range(repeats):
        began = time.process_time()
        call()
        times.append(time.process_time() - began)
    return min(times)


def _standardized(data: Path) -> dict[str, np.ndarray]:
    tables = {name: real_table(name, data).to_numpy(float)[:2500] for name in _DEFAULT_FITS}
    return {name: (x - x.mean(axis=0)) / x.std(axis=0) for name, x in tables.items()}


def _problems(data: Path) -> dict[str, tuple[np.ndarray, float]]:
    return {f"{name}, {lam}": (np.corrcoef(x, rowvar=False), lam) for name, x, lam in cases(data)}


def _network_tables(data: Path) -> dict[str, pd.DataFrame]:
    def read(name: str) -> pd.DataFrame:
        return pd.read_csv(data / f"{name}.csv", index_col=0)

    return {
        "bfi": real_table("bfi", data).dropna(),
        "sachs": read("sachs"),
        "stocks": np.log(read("stock_prices").iloc[:, :100]).diff().dropna(),
        "yeast": read("yeast_cellcycle"),
    }


def _of_one_version(data: Path) -> dict[str, dict[str, float]]:
    """Time the first calls, which compile, and then the quick ones."""
    x = np.random.default_rng(0).standard_normal((300, 8)).cumsum(axis=1)
    first_calls = {
        "TrimmedGGM": lambda: rg.TrimmedGGM(x).fit().summary(),
        "then fit_network": lambda: rg.fit_network(x).summary(),
        "then CellTrimmedGGM": lambda: rg.CellTrimmedGGM(x).fit().summary(),
        "then CopulaGGM": lambda: rg.CopulaGGM(x.round().clip(-2, 2)).fit().summary(),
    }
    return {
        "compiling": {name: _cpu(call, 1) for name, call in first_calls.items()},
        "solve": {
            name: _cpu(partial(rg.graphical_lasso, cov, lam), 9)
            for name, (cov, lam) in _problems(data).items()
        },
        "default fit": {
            name: _cpu(lambda x=x: rg.TrimmedGGM(x).fit(), 5)
            for name, x in _standardized(data).items()
        },
    }


def ratios(options: Any) -> None:
    """Tabulate each version's times, and their ratios to glassoFast and GraphicalLassoCV."""
    from sklearn.covariance import GraphicalLassoCV

    versions = {}
    for version, folder in {"before": options.before, "now": Path(__file__).parents[1]}.items():
        if folder:
            with tempfile.TemporaryDirectory() as cache:
                env = os.environ | {"PYTHONPATH": str(folder.resolve()), "NUMBA_CACHE_DIR": cache}
                command = [sys.executable, __file__, "one", "--data", str(options.data)]
                output = subprocess.check_output(command, env=env, stderr=subprocess.DEVNULL)
            versions[version] = json.loads(output)
    rivals = {
        "solve": {
            name: peers.rscript(_CPU + _GLASSO_FAST.format(lam=lam), cov)[0]
            for name, (cov, lam) in _problems(options.data).items()
        },
        "default fit": {
            name: _cpu(partial(GraphicalLassoCV().fit, x), 1)
            for name, x in _standardized(options.data).items()
        },
    }
    for part in ("compiling", "solve", "default fit"):
        table = pd.DataFrame({version: times[part] for version, times in versions.items()})
        if part in rivals:
            table["rival"] = pd.Series(rivals[part])
        show(f"{part}, CPU seconds", table.round(4).reset_index(names="case"))
        for version in versions if part in rivals else ():
            print(f"{version}: {geometric_mean(table['rival'] / table[version]):.1f} times as fast")


def networks(options: Any) -> None:
    """Tabulate fit_network beside the nearest calls of qgraph and huge."""
    rows = []
    for name, table in _network_tables(options.data).items():
        ours = _cpu(partial(rg.fit_network, table, progress=False), 2)
        qgraph, huge = peers.rscript(_CPU + _NETWORKS, table)
        rows.append(
            {"table": f"{name}, {table.shape}", "ours": ours, "qgraph": qgraph, "huge": huge}
        )
    show("CPU seconds", pd.DataFrame(rows).round(2))


def main() -> None:
    """Run one part."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["ratios", "networks", "one"])
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--before", type=Path)
    options = parser.parse_args()
    warnings.simplefilter("ignore")  # scikit-learn does not always converge
    if options.part == "one":
        print(json.dumps(_of_one_version(options.data)))
    else:
        {"ratios": ratios, "networks": networks}[options.part](options)


if __name__ == "__main__":
    main()
