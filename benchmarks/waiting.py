"""How long `fit_network` and its summary take on hard tables, beside an earlier version.

Each case runs in a process of its own, after a small table has loaded the compiled code. Times are
CPU seconds. `--before` names a folder that holds the earlier version's package.
"""

import argparse
import io
import json
import os
import resource
import signal
import subprocess
import sys
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

CASES = ["yeast600", "yeast1000", "yeast2000", "who", "items", "adjusted", "simulated"]
SEEDS = [7101, 7102, 7103]


def _table(data: Path, case: str) -> pd.DataFrame:
    if case == "items":  # a chain with the correlation 0.5, cut into five categories
        z = np.random.default_rng(0).standard_normal((500, 700))
        for j in range(1, 700):
            z[:, j] = 0.5 * z[:, j - 1] + np.sqrt(0.75) * z[:, j]
        return pd.DataFrame(np.digitize(z, [-1.2, -0.4, 0.4, 1.2]) + 1).add_prefix("q")
    if case == "adjusted":
        written = subprocess.check_output(["Rscript", "-e", "write.csv(psych::bfi)"])
        return pd.read_csv(io.BytesIO(written), index_col=0)
    if case == "who":
        return pd.read_csv(data / "mixed" / "who.csv", index_col=0)
    return pd.read_csv(data / "yeast_brem_all.csv", index_col=0).iloc[:, : int(case[5:])]


def _real(rg: Any, table: pd.DataFrame) -> dict[str, Any]:
    began = time.process_time()
    res = rg.fit_network(table)
    fitted = time.process_time()
    res.summary()
    figures = {"fit": fitted - began, "summary": time.process_time() - fitted}
    figures["peak GB"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    return figures | {"model": type(res.model).__name__, "edges": res.n_edges}


def _adjusted(rg: Any, bfi: pd.DataFrame) -> dict[str, Any]:
    """Time one bootstrap replicate of the 25 items, given age and gender."""
    formula = " + ".join(bfi.columns[:25]) + " ~ age + gender"
    res = rg.CopulaGGM.from_formula(formula, bfi).fit(0.05)
    res.bootstrap(2)
    began = time.process_time()
    res.bootstrap(10)
    return {"replicate": (time.process_time() - began) / 10}


def _simulated(rg: Any) -> dict[str, Any]:
    """Score the graph and the tests on 112 rows of a chain of 300, with 1% bad cells."""
    truth = np.asarray(rg.simulation.chain_precision(300, 0.45))
    is_edge = truth[np.triu_indices(300, 1)] != 0
    rows = []
    for seed in SEEDS:
        sim = rg.simulation.simulate("clean", 112, precision=truth, bad_cells=0.01, rng=seed)
        began = time.process_time()
        res = rg.fit_network(sim.data)
        found = res.edge_tests()["reject"].to_numpy(bool)
        rows.append(
            {
                "seconds": time.process_time() - began,
                "F1": rg.simulation.f1_score(res.precision, truth),
                "power": found[is_edge].mean(),
                "false share": found[~is_edge].sum() / max(found.sum(), 1),
            }
        )
    return pd.DataFrame(rows).mean().to_dict()


def _measure(options: Any) -> dict[str, Any]:
    import robustggm as rg
    from robustggm.glasso._compile import compile_kernels

    warnings.simplefilter("ignore")
    compile_kernels()
    rg.fit_network(np.random.default_rng(0).standard_normal((60, 5))).summary()
    table = None if options.one == "simulated" else _table(options.data, options.one)

    def give_up(*_: Any) -> None:
        raise TimeoutError

    signal.signal(signal.SIGPROF, give_up)
    signal.setitimer(signal.ITIMER_PROF, options.limit)
    try:
        if table is None:
            return _simulated(rg)
        return _adjusted(rg, table) if options.one == "adjusted" else _real(rg, table)
    except TimeoutError:
        return {"stopped after": options.limit}
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)


def main() -> None:
    """Print a line for each case and version."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--before", type=Path)
    parser.add_argument("--cases", nargs="+", default=CASES)
    parser.add_argument("--limit", type=float, default=300, help="CPU seconds for each run")
    parser.add_argument("--one", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.one:
        print(json.dumps(_measure(options)))
        return
    versions = {"now": Path(__file__).parents[1], "before": options.before}
    for case in options.cases:
        for version, folder in versions.items():
            if folder:
                command = [sys.executable, __file__, "--one", case, "--data", str(options.data)]
                command += ["--limit", str(options.limit)]
                env = os.environ | {"PYTHONPATH": str(folder.resolve())}
                done = subprocess.run(command, env=env, capture_output=True, text=True)
                print(case, version, done.stdout.strip() or done.stderr[-2000:], flush=True)


if __name__ == "__main__":
    main()
