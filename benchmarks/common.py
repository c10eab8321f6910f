"""What the benchmark scripts share: options, timing and tables."""

import argparse
import secrets
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd


def run_parts(description: str | None, functions: list[Any], replicates: int) -> None:
    """Run the parts that the command line names. Unless given, the seed is fresh, and printed."""
    parts = {function.__name__: function for function in functions}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; default all")
    parser.add_argument("--replicates", type=int, default=replicates)
    parser.add_argument("--seed", type=int, default=secrets.randbelow(10**6))
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--out", type=Path, default=Path("build"), help="for figures")
    parser.add_argument("--data", type=Path, help="folder of the real data sets")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"no part named {unknown.pop()!r}")
    options.out.mkdir(parents=True, exist_ok=True)
    print(f"seed {options.seed}, {options.replicates} replicates", flush=True)
    for name in options.parts or parts:
        parts[name](options)


def replicate(function: Callable[..., Any], options: Any, *case: Any) -> pd.DataFrame:
    """Return a row of ``function(rng, *case)`` per replicate; each case has its own draws."""
    from joblib import Parallel, delayed

    entropy = [
        options.seed,
        *repr(tuple(part for part in case if not isinstance(part, Path))).encode(),
    ]
    seeds = np.random.SeedSequence(entropy).spawn(options.replicates)
    tasks = (delayed(function)(np.random.default_rng(seed), *case) for seed in seeds)
    return pd.DataFrame(Parallel(options.jobs)(tasks))


def with_error(values: Any, digits: int = 3) -> str:
    """Format a mean, with its Monte Carlo standard error in brackets."""
    values = pd.Series(values, dtype=float).dropna()
    if len(values) == 0:
        return "–"
    if len(values) == 1:
        return f"{values.iloc[0]:.{digits}f}"
    return f"{values.mean():.{digits}f} ({values.sem():.{digits}f})"


def best_time(function: Callable[[], Any], repeats: int = 5) -> tuple[float, Any]:
    """Return the shortest of several times, in seconds, and the last result."""
    best = np.inf
    for _ in range(repeats):
        began = time.perf_counter()
        result = function()
        best = min(best, time.perf_counter() - began)
    return best, result


def show(title: str, rows: Any) -> None:
    """Print a Markdown table."""
    table = pd.DataFrame(rows).fillna("–")
    lines = [table.columns, ["---"] * table.shape[1], *table.to_numpy(object)]
    body = "\n".join(
        "| " + " | ".join(str(cell).replace("|", r"\|") for cell in line) + " |" for line in lines
    )
    print(f"\n### {title}\n\n{body}", flush=True)
