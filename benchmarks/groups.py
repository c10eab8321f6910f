"""Measure the comparison of networks: its level, its power, its strengths and its time."""

import time
import warnings
from typing import Any

import numpy as np
import pandas as pd
from common import replicate, run_parts, show, with_error
from designs import Random, spoiled
from truths import real_table, truth

import robustggm as rg
from robustggm.simulation import chain_precision

CUTS = {"items": [-1.2, -0.4, 0.4, 1.2], "floored items": [0.3, 1.1, 1.7]}
EQUAL = [
    ("chain", 10, (30, 300), "measurements"),
    ("chain", 60, (30, 300), "measurements"),
    ("chain", 40, (30, 30), "measurements"),
    ("one factor", 30, (30, 300), "measurements"),
    ("scales", 25, (100, 1000), "measurements"),
    ("chain", 30, (30, 300), "skewed"),
    ("chain", 10, (30, 300), "items"),
    ("chain", 60, (30, 300), "items"),
    ("one factor", 20, (30, 300), "items"),
    ("scales", 25, (100, 1000), "items"),
    ("scales", 15, (60, 300), "floored items"),
]
WEAKER = [
    ("chain", 10, "measurements"),
    ("scales", 60, "measurements"),
    ("chain", 10, "items"),
    ("one factor", 20, "items"),
]


def _partial_correlations(name: str, p: int) -> Any:
    """Return those of a chain, one factor or scales of five items, with a zero diagonal."""
    corr = {
        "chain": 0.5 ** np.abs(np.subtract.outer(range(p), range(p))),
        "one factor": 0.5 + 0.5 * np.eye(p),
        "scales": 0.1 + np.kron(np.eye(p // 5), 0.35 + 0.55 * np.eye(5)),
    }[name]
    theta = np.linalg.inv(corr)
    return np.eye(p) - theta / np.sqrt(np.outer(theta.diagonal(), theta.diagonal()))


def _table(rng: Random, partial_corr: Any, n: int, kind: str) -> Any:
    cov = np.linalg.inv(np.eye(len(partial_corr)) - partial_corr)
    x = rng.standard_normal((n, len(cov))) @ np.linalg.cholesky(cov).T / np.sqrt(cov.diagonal())
    if kind in CUTS:
        return np.digitize(x, CUTS[kind])
    return np.exp(x) if kind == "skewed" else x


def _verdicts(first: Any, second: Any) -> dict[str, float]:
    """Fit two tables as a new user would, and compare them."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        fits = [rg.fit_network(table, progress=False) for table in (first, second)]
        found = rg.compare(fits, progress=False)
    strength = found.strength
    is_warned = "cannot be trusted" in " ".join(str(found.summary()).split())
    return {
        "first strength": strength.iloc[0, 0],
        "second strength": strength.iloc[0, 1],
        "global strength, %": 100.0 * (strength["pvalue"].iloc[0] < 0.05),
        "a variable's strength, %": 100.0 * (strength["pvalue"].iloc[1:] < 0.05).mean(),
        "no p-value, %": 100.0 * np.isnan(strength["pvalue"].iloc[0]),
        "networks, %": 100.0 * (found.pvalue < 0.05 and not is_warned),
        "a pair, %": 100.0 * (found.table["pvalue"] < 0.05).mean(),
    }


def _cells(frame: pd.DataFrame) -> dict[str, str]:
    return {name: with_error(frame[name], 1) for name in frame}


def _two(
    rng: Random, name: str, p: int, sizes: tuple[int, int], kind: str, factor: float
) -> dict[str, float]:
    weights = _partial_correlations(name, p)
    return _verdicts(
        _table(rng, weights, sizes[0], kind), _table(rng, factor * weights, sizes[1], kind)
    )


def _row(
    options: Any, name: str, p: int, sizes: tuple[int, int], kind: str, factor: float = 1.0
) -> dict[str, str]:
    return {
        "network": f"{name} of {p} {kind}",
        "rows": f"{sizes[0]} and {sizes[1]}",
        "true strength": f"{np.abs(_partial_correlations(name, p)).sum() / 2:.1f}",
        **_cells(replicate(_two, options, name, p, sizes, kind, factor)),
    }


def level(options: Any) -> None:
    """Tabulate the strengths of equal networks, and how often they differ at 0.05."""
    show("Equal networks", [_row(options, *case) for case in EQUAL])


def power(options: Any) -> None:
    """Tabulate how often a network is found whose edges are all 30% weaker."""
    rows = [_row(options, name, p, (500, 500), kind, 0.7) for name, p, kind in WEAKER]
    show("All edges 30% weaker in the second network", rows)


def _split(rng: Random, name: str, sizes: tuple[int, int], folder: Any) -> dict[str, float]:
    table = real_table(name, folder)
    rows = table.iloc[rng.permutation(len(table))[: sum(sizes)]]
    try:
        return _verdicts(rows.iloc[: sizes[0]], rows.iloc[sizes[0] :])
    except rg.NoFitError:  # a small part can have a constant item, and then is no sample
        return {}


def splits(options: Any) -> None:
    """Tabulate how often two random parts of one real table differ."""
    cases = [("wine", (40, 138))]
    if options.data:
        cases += [
            ("bfi", (100, 1000)),
            ("phq_gad", (40, 363)),
            ("yeast", (30, 82)),
        ]
    rows = [
        {
            "table": name,
            "rows": f"{sizes[0]} and {sizes[1]}",
            **_cells(replicate(_split, options, name, sizes, options.data)),
        }
        for name, sizes in cases
    ]
    show("Random parts of one table", rows)


def seconds(options: Any) -> None:
    """Tabulate the processor time of `compare` and its summary, for two groups of 50 items."""
    rng = np.random.default_rng(options.seed)
    rows = []
    for n in (1000, 12_500, 25_000, 50_000):
        tables = [_table(rng, _partial_correlations("chain", 50), n // 2, "items") for _ in "ab"]
        fits = [rg.CopulaGGM(table).fit(0.05) for table in tables]
        began = time.process_time()
        str(rg.compare(fits).summary())
        rows.append({"rows in all": n, "seconds": f"{time.process_time() - began:.1f}"})
    show("Time of a comparison", rows[1:])  # the first pays for imports and compiling


def _compared(rng: Random, thetas: list[Any], sizes: tuple[int, int]) -> Any:
    """Compare a group with 10% outliers and a clean one in other units."""
    first = spoiled(rng, thetas[0], sizes[0], "10% outliers")[0]
    second = spoiled(rng, thetas[1], sizes[1], "clean")[0] * rng.lognormal(0, 2, len(thetas[0]))
    return rg.TrimmedGGM(first).fit(0.1).compare_edges(rg.TrimmedGGM(second).fit(0.1))


def _lost(rng: Random) -> dict[str, float]:
    whole, cut = chain_precision(10, 0.35), chain_precision(10, 0.35)
    cut[4, 5] = cut[5, 4] = 0
    found = _compared(rng, [whole, cut], (400, 700))
    least = found.table.loc[found.table["pvalue"].idxmin(), ["var1", "var2"]].tolist()
    return {
        "it has the least p-value": 100.0 * (least == ["y5", "y6"]),
        "the global test rejects": 100.0 * (found.pvalue < 0.05),
    }


def edge(options: Any) -> None:
    """Tabulate how often a lost edge of 0.35 is found, with p=10 and n=400 and 700."""
    frame = replicate(_lost, options)
    show("One edge removed, in %", [{name: with_error(frame[name], 1) for name in frame}])


CASES = {
    "three groups": {"persistence": 0.0},
    "three groups of 150, 400 and 400": {"persistence": 0.0, "first": 150},
    "three waves": {},
    "waves, outliers in one": {"outliers": 40},
    "waves, a fifth lost": {"lost": 80},
    "waves of Likert items": {"likert": True},
}


def _three(
    rng: Random,
    thetas: list[Any],
    persistence: float = 0.85,
    first: int = 400,
    outliers: int = 0,
    lost: int = 0,
    likert: bool = False,
) -> Any:
    """Compare three tables of 400 subjects, whose noise persists from one to the next."""
    noise = rng.standard_normal((400, len(thetas[0])))
    fits = {}
    for wave, theta in enumerate(thetas):
        noise = persistence * noise + np.sqrt(1 - persistence**2) * rng.standard_normal(noise.shape)
        values, axes = np.linalg.eigh(theta)
        x = noise @ (axes / np.sqrt(values)) @ axes.T
        if wave == 1:
            x[:outliers] += 5 * rng.choice([-1, 1], x[:outliers].shape)
        table = pd.DataFrame(np.digitize(x, [-1.4, -0.5, 0.5, 1.4]) if likert else x)
        table = table.iloc[: first if wave == 0 else 400 - wave * lost // 2]
        fits[wave] = (rg.CopulaGGM if likert else rg.TrimmedGGM)(table).fit(0.1)
    return rg.compare(fits, paired=persistence > 0)


def _alarms(rng: Random, case: str, name: str) -> dict[str, float]:
    theta = chain_precision(8, 0.35) if name == "chain" else truth("wine", None, rng, None)[:8, :8]
    found = _three(rng, [theta] * 3, **CASES[case])
    of_strength = found.strength["pvalue"].iloc[0]
    return {"networks": 100.0 * (found.pvalue < 0.05), "strength": 100.0 * (of_strength < 0.05)}


def _moved(rng: Random) -> dict[str, float]:
    before, after = chain_precision(8, 0.35), chain_precision(8, 0.35)
    after[3, 4] = after[4, 3] = before[3, 4] * 0.15 / 0.35
    found = _three(rng, [before, before, after])
    return {"found": 100.0 * found.table.set_index(["var1", "var2"]).loc[(3, 4), "reject"]}


def several(options: Any) -> None:
    """Tabulate the false alarms among three networks of 8 variables, and the power for waves."""
    rows = []
    for case in CASES:
        rows.append({"data": case})
        for name in ("chain", "wine"):
            frame = replicate(_alarms, options, case, name)
            rows[-1] |= {f"{test}, {name}": with_error(frame[test], 1) for test in frame}
    show("Equal networks rejected at 0.05, in %", rows)
    found = with_error(replicate(_moved, options)["found"], 1)
    print(f"\nA partial correlation that falls by 0.2 in the third wave is found in {found}%.")


if __name__ == "__main__":
    run_parts(__doc__, [level, power, splits, edge, several, seconds], replicates=200)
