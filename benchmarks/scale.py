"""Measure memory, scaling, parallel work, start-up and interruption, in fresh processes."""

import argparse
import os
import signal
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path
from typing import Any

from common import best_time

_HEAD = """
import resource, signal, time
import numpy as np, pandas as pd, robustggm as rg
from robustggm.simulation import simulate
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits "ignore"
"""
_MEASURED = """
rg.graphical_lasso(np.eye(2), 0.1)
began = time.perf_counter(); res = rg.TrimmedGGM(data).fit({lam})
fitted = time.perf_counter(); str(res.summary()); assert res.converged
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
print(fitted - began, time.perf_counter() - fitted, peak / 1e9)
"""
_TALL = """
data = np.random.default_rng(0).standard_normal(({n}, 50))
for j in range(1, 50):
    data[:, j] += 0.5 * data[:, j - 1]
data[::20] += 5
"""
_SMALL = """
import numpy as np, robustggm as rg
rg.TrimmedGGM(np.random.default_rng(0).standard_normal((50, 5))).fit(0.1)
"""


def _python(code: str, **env: str) -> subprocess.CompletedProcess[str]:
    command = [sys.executable, "-c", code]
    return subprocess.run(command, env=os.environ | env, capture_output=True, text=True, check=True)


def _measure(name: str, setup: str, lam: float) -> float:
    fit, summary, peak = map(
        float, _python(_HEAD + setup + _MEASURED.format(lam=lam)).stdout.split()
    )
    print(f"{name}: fit {fit:.2f} s, summary {summary:.2f} s, peak {peak:.2f} GB")
    return fit


def _genes(options: Any) -> str:
    return f"data = pd.read_csv({str(options.data / 'yeast_brem_all.csv')!r}, index_col=0)\n"


def wide(options: Any) -> None:
    """Fit and summarize all yeast genes."""
    if options.data:
        _measure("112 × 6216", _genes(options), 0.7)


def tall(_: Any) -> None:
    """Fit and summarize many rows. The peak includes the caller's 0.4 GB of data."""
    small, large = (_measure(f"{n:,} × 50", _TALL.format(n=n), 0.05) for n in (10**5, 10**6))
    print(f"ten times the rows take {large / small:.1f} times as long to fit")


_ITEMS = """
import tracemalloc
z = simulate("clean", 20_000, precision=rg.simulation.chain_precision(50), rng=0).data
model = rg.CopulaGGM(np.digitize(z, [-1.5, -0.5, 0.5, 1.5]))
rg.CopulaGGM(model.endog[:200, :5]).fit(0.1).pvalues
groups = {"groups": np.arange(20_000) // 10}
for cov_type in ("robust", "nonrobust", "cluster", "HAC"):
    res = model.fit(0.1, cov_type=cov_type, cov_kwds=groups if cov_type == "cluster" else None)
    tracemalloc.start(); res.pvalues
    print(f"{cov_type} {tracemalloc.get_traced_memory()[1] / 1e6:.0f} MB"); tracemalloc.stop()
"""


def items(_: Any) -> None:
    """Measure the memory that the copula's tests add."""
    print("Tests of 20,000 × 50 items:", ", ".join(_python(_HEAD + _ITEMS).stdout.splitlines()))


def cores(_: Any) -> None:
    """Time CV and the bootstrap on one and on two workers that have already started."""
    import robustggm as rg

    for n, p in [(100, 150), (500, 150), (1000, 400)]:
        model = rg.TrimmedGGM(rg.simulation.simulate("M1", n, p, rng=0).data)
        work = {"CV": model.select, "bootstrap": model.fit(0.15).bootstrap}
        for name, call in work.items():
            # In turns, so that a slow spell of the machine falls on both.
            runs = [partial(call, n_jobs=k, progress=False) for k in (1, 2) * 7]
            seconds = [best_time(run, 1)[0] for run in runs]
            one, two = min(seconds[::2]), min(seconds[1::2])
            print(
                f"{name}, {n} × {p}: {one:.2f} s, on two cores {two:.2f} s, {one / two:.2f} times"
            )


def startup(_: Any) -> None:
    """Time a whole process that makes a small fit, with an empty cache and a full one."""
    with tempfile.TemporaryDirectory() as cache:
        run = partial(_python, _SMALL, NUMBA_CACHE_DIR=cache)
        for name, repeats in (("first", 1), ("later", 3)):
            seconds, done = best_time(run, repeats)
            print(f"{name} process: {seconds:.1f} s, {done.stderr.count('compiling')} notice(s)")


def compiling(_: Any) -> None:
    """Time the first default fit of each model, in one process with an empty cache."""
    code = """
x = np.random.default_rng(0).standard_normal((300, 8)).cumsum(axis=1)
items = x.round().clip(-2, 2)
for model, rows in ((rg.TrimmedGGM, x), (rg.CellTrimmedGGM, x), (rg.CopulaGGM, items)):
    began = time.perf_counter(); model(rows).fit(progress=False)
    print(f"{model.__name__} {time.perf_counter() - began:.1f} s")
"""
    with tempfile.TemporaryDirectory() as cache:
        print(
            "First fits:",
            ", ".join(_python(_HEAD + code, NUMBA_CACHE_DIR=cache).stdout.splitlines()),
        )


def interrupt(options: Any) -> None:
    """Send Ctrl-C at several moments of a long fit, and time how long it takes to stop."""
    setups = {"200 × 2000": ("data = simulate('clean', 200, 2000, rng=0).data\n", 0.02)}
    if options.data:
        setups["112 × 6216"] = _genes(options), 0.5
    for name, (setup, lam) in setups.items():
        code = f"{_HEAD}{setup}print(flush=True)\nwhile True: rg.TrimmedGGM(data).fit({lam})"
        delays = []
        for wait in (1, 2.5, 4, 7):
            with subprocess.Popen(
                [sys.executable, "-c", code], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
            ) as child:
                child.stdout.readline()
                time.sleep(wait)
                child.send_signal(signal.SIGINT)
                delays.append(best_time(child.wait, 1)[0])
        print(f"Ctrl-C, {name} at lam {lam}: exits within {max(delays):.1f} s")


if __name__ == "__main__":
    PARTS = {
        part.__name__: part for part in (wide, tall, items, cores, startup, compiling, interrupt)
    }
    PARSER = argparse.ArgumentParser(description=__doc__)
    PARSER.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; default all")
    PARSER.add_argument("--data", type=Path, help="folder of the real data sets")
    OPTIONS = PARSER.parse_args()
    for NAME in OPTIONS.parts or PARTS:
        PARTS[NAME](OPTIONS)
