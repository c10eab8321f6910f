"""Time robustggm beside each installed peer, on one thread and the same objective."""

import os

os.environ.update(dict.fromkeys(["OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"], "1"))

import argparse
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from statistics import geometric_mean
from typing import Any

import numpy as np
import pandas as pd
import peers
from common import best_time, show

import robustggm as rg
from robustggm.simulation import random_precision, simulate


def cases(folder: Path | None) -> Iterator[tuple[str, Any, float]]:
    """Yield a name, the rows and a penalty; the real data only if their folder is given."""
    paper = simulate("M1", rng=0).data
    yield "M1, 100 × 150", paper, 0.1
    yield "M1, 100 × 150", paper, 0.04
    if folder:
        yield "yeast, 112 × 125", _read(folder, "yeast_cellcycle").to_numpy(), 0.1
        returns = np.diff(np.log(_read(folder, "stock_prices").to_numpy()), axis=0)
        yield "stocks, 1257 × 452", returns, 0.3
        yield "stocks, 1257 × 452", returns, 0.1
    sparse = random_precision(1000, 0.003, rng=0)
    yield "sparse, 500 × 1000", simulate("clean", 500, precision=sparse, rng=0).data, 0.12


def _read(folder: Path, name: str) -> pd.DataFrame:
    return pd.read_csv(folder / f"{name}.csv", index_col=0)


def _cell(seconds: float, residual: float) -> str:
    return f"{1000 * seconds:,.{int(seconds < 0.1)}f} ({residual:.0e})"


def _trimmed(data: Any, lam: float, **options: Any) -> rg.TrimmedGGMResults:
    return rg.TrimmedGGM(data).fit(lam, 0.8, **options)


def race(todo: Any, names: list[str], timeout: float, repeats: int) -> None:
    """Tabulate the times, and the ratios to the first peer."""
    rows, ratios = [], []
    for case, data, lam in todo:
        cov = np.corrcoef(data, rowvar=False)
        plain, fit = best_time(partial(rg.graphical_lasso, cov, lam), repeats)
        robust, res = best_time(partial(_trimmed, data, lam), repeats)
        row = {
            "case": case,
            "λ": lam,
            "graphical_lasso": _cell(plain, peers.kkt_residual(cov, fit.precision, lam)),
            "TrimmedGGM": _cell(robust, res.stationarity.kkt_residual),
        }
        del fit, res
        for name in names:
            outcome = peers.run(name, cov, lam, timeout)
            if not isinstance(outcome, str):
                if name == names[0]:
                    ratios.append([outcome[0] / plain, outcome[0] / robust])
                outcome = _cell(outcome[0], peers.kkt_residual(cov, outcome[1], lam))
            row[name] = outcome
        rows.append(row)
    show("Milliseconds (KKT residual)", rows)
    for label, values in zip(("graphical_lasso", "TrimmedGGM"), np.transpose(ratios)):
        print(
            f"{label} against {names[0]}: {geometric_mean(values):.1f} times as fast "
            f"(geometric mean of {len(values)}), {values.min():.1f} at least"
        )


def solvers(options: Any) -> None:
    """Tabulate both of the paper's algorithms."""
    rows = []
    for case, data, lam in cases(options.data):
        rows.append({"case": case, "λ": lam})
        for method in ("alternating", "partial"):
            repeats = 5 if method == "alternating" or data.shape[1] < 200 else 1
            seconds, res = best_time(partial(_trimmed, data, lam, method=method), repeats)
            done = "" if res.converged else ", not converged"
            rows[-1][method] = f"{1000 * seconds:,.0f} ({res.n_iter}{done})"
    show("Milliseconds (iterations)", rows)


def convergence(options: Any) -> None:
    """Tabulate Algorithm 1 on ill-conditioned tables, with and without momentum."""
    from sklearn.datasets import load_breast_cancer

    cancer = load_breast_cancer().data
    todo = [("breast cancer", cancer, 0.05), ("breast cancer", cancer, 0.01)]
    if options.data:
        returns = np.diff(np.log(_read(options.data, "stock_prices").to_numpy()), axis=0)
        genes = _read(options.data, "yeast_cellcycle").to_numpy()[:, :120]
        todo += [("120 yeast genes", genes, 0.12), ("150 stocks", returns[:, :150], 0.08)]
    rows = []
    for case, data, lam in todo:
        rows.append({"case": case, "λ": lam})
        for method in ("partial", "partial_plain"):
            res = _trimmed(data, lam, method=method)
            rows[-1][method] = f"{res.n_iter}{'' if res.converged else ', not converged'}"
    show("Iterations", rows)


def workflows(options: Any) -> None:
    """Time a trimmed path against an untrimmed one, and the default analysis."""
    totals = np.zeros(2)
    for seed in range(5):
        model = rg.TrimmedGGM(simulate("clean", rng=seed).data)
        lams = model.fit_path(h=1.0).table["lam"]
        totals += [best_time(partial(model.fit_path, lams, h))[0] / 5 for h in (0.8, 1.0)]
    print(
        f"\nA path of the same 20 penalties, clean 100 × 150: trimmed {totals[0]:.3f} s, "
        f"untrimmed {totals[1]:.3f} s, ratio {totals[0] / totals[1]:.2f}"
    )
    if options.data:
        yeast = _read(options.data, "yeast_cellcycle")
        seconds, _ = best_time(lambda: str(rg.TrimmedGGM.from_formula(".", yeast).fit().summary()))
        print(f"Yeast, from formula through CV to summary: {seconds:.2f} s")


def main() -> None:
    """Run the benchmark."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="folder of the real data sets")
    parser.add_argument("--peers", nargs="*", help="default: all that are installed")
    parser.add_argument("--timeout", type=float, default=60, help="seconds for each peer")
    parser.add_argument("--solvers", action="store_true", help="time both algorithms instead")
    parser.add_argument("--wide", action="store_true", help="run all 6216 yeast genes instead")
    options = parser.parse_args()
    names = peers.installed() if options.peers is None else options.peers
    rg.graphical_lasso(np.eye(2), 0.1)  # compiles
    if options.wide:
        if not options.data:
            parser.error("--wide needs --data")
        genes = _read(options.data, "yeast_brem_all").to_numpy()
        race([("yeast, 112 × 6216", genes, 0.7)], names[:1], 10 * options.timeout, 2)
    elif options.solvers:
        solvers(options)
        convergence(options)
    else:
        race(cases(options.data), names, options.timeout, 9)
        workflows(options)


if __name__ == "__main__":
    main()
