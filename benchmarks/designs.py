"""Drawing spoiled tables from a known network, and scoring the tests of edges on them."""

from pathlib import Path
from typing import Any

import numpy as np
from common import replicate, show, with_error
from numpy.typing import NDArray
from truths import truth

import robustggm as rg
from robustggm.simulation import simulate

Random = np.random.Generator
GROUP_SIZE = 6


def spoiled(rng: Random, theta: NDArray, n: int, spoils: str) -> tuple[NDArray, NDArray, dict]:
    """Return rows, which of them are outliers, and the options that they call for.

    `spoils` is a list such as "10% outliers, 25% missing". Outliers are shifted by 4 standard
    deviations in every variable, and bad cells by 5.
    """
    x, bad, options = simulate("clean", n, precision=theta, rng=rng).data, np.zeros(n, bool), {}
    sd = np.sqrt(np.linalg.inv(theta).diagonal())
    for spoil in spoils.split(", "):
        share = float(spoil.partition("%")[0]) / 100 if "%" in spoil else 0.0
        if spoil.endswith("outliers"):
            bad = rng.permutation(n) < share * n
            x[bad] = (rng.choice([-4, 4], (bad.sum(), 1)) + rng.standard_normal(x[bad].shape)) * sd
        elif spoil.endswith("bad cells"):
            x += (rng.random(x.shape) < share) * rng.choice([-5, 5], x.shape) * sd
        elif spoil.endswith("missing"):
            holes = rng.random(x.shape) < share
            x[holes & ~holes.all(axis=1, keepdims=True)] = np.nan
        elif spoil in ("t3", "t6"):
            x /= np.sqrt(rng.chisquare(int(spoil[1]), (n, 1)))
        elif spoil == "groups":
            groups = np.arange(n) // GROUP_SIZE
            x = (x + simulate("clean", n, precision=theta, rng=rng).data[groups]) / np.sqrt(2)
            options = {"cov_type": "cluster", "cov_kwds": {"groups": groups}}
        elif spoil == "serial":
            for i in range(1, n):
                x[i] = 0.6 * x[i - 1] + 0.8 * x[i]
            options = {"cov_type": "HAC"}
        elif spoil != "clean":
            raise ValueError(spoil)
    return x, bad, options


def scores(res: Any, theta: NDArray) -> dict[str, float]:
    """Return, in %, the coverage of 95% intervals, the false discovery rate and the power."""
    tests, true = res.edge_tests(), theta[np.triu_indices(len(theta), 1)]
    covered, edge = tests["ci_lower"].le(true) & tests["ci_upper"].ge(true), true != 0
    return {
        "non-edges covered": 100 * covered[~edge].mean(),
        "edges covered": 100 * covered[edge].mean(),
        "FDR": 100 * tests["reject"][~edge].sum() / max(tests["reject"].sum(), 1),
        "power": 100 * tests["reject"][edge].mean(),
    }


def _one(
    rng: Random, model: str, name: str, n: int, p: int | None, spoils: str, folder: Path | None
) -> dict[str, float]:
    theta = truth(name, p, rng, folder)
    x, _, options = spoiled(rng, theta, n, spoils)
    missing = "keep" if "missing" in spoils else "raise"
    res = getattr(rg, model)(x, missing=missing).fit(np.sqrt(np.log(len(theta)) / n), **options)
    found = scores(res, theta)
    if spoils in ("t3", "t6"):  # trimming the tails rescales the matrix, and leaves its zeros
        found["edges covered"] = np.nan
    return found | {"p": len(theta)}


def table(title: str, model: str, cases: list[tuple], options: Any) -> None:
    """Tabulate cases of a truth, n, p (None for a real table) and what spoils the rows."""
    rows = []
    for name, n, p, spoils in cases:
        if options.data or name not in ("bfi", "sachs", "stocks", "yeast"):
            frame = replicate(_one, options, model, name, n, p, spoils, options.data)
            size = f"{n} × {frame.pop('p').iloc[0]}"
            cells = {column: with_error(frame[column], 1) for column in frame}
            rows.append({"truth": name, "n × p": size, "data": spoils, **cells})
    show(f"{title}, in %", rows)
