"""Measure the comparison of networks: two groups, three groups and three waves."""

from typing import Any

import numpy as np
import pandas as pd
from common import replicate, run_parts, show, with_error
from designs import Random, spoiled
from truths import truth

import robustggm as rg
from robustggm.simulation import chain_precision


def _compared(rng: Random, thetas: list[Any], sizes: tuple[int, int]) -> Any:
    """Compare a group with 10% outliers and a clean one in other units."""
    first = spoiled(rng, thetas[0], sizes[0], "10% outliers")[0]
    second = spoiled(rng, thetas[1], sizes[1], "clean")[0] * rng.lognormal(0, 2, len(thetas[0]))
    return rg.TrimmedGGM(first).fit(0.1).compare_edges(rg.TrimmedGGM(second).fit(0.1))


def _equal(rng: Random, name: str, p: int | None, sizes: tuple[int, int]) -> dict[str, float]:
    return {
        "rejected": 100.0 * (_compared(rng, [truth(name, p, rng, None)] * 2, sizes).pvalue < 0.05)
    }


def level(options: Any) -> None:
    """Tabulate how often the global test rejects at 0.05 when the networks are equal."""
    cases = [
        ("chain", 10, (400, 700)),
        ("chain", 10, (100, 2000)),
        ("hub", 25, (300, 900)),
        ("diabetes", None, (400, 700)),
    ]
    rows = [
        {
            "truth": name,
            "rows": f"{sizes[0]} and {sizes[1]}",
            "rejected, %": with_error(replicate(_equal, options, name, p, sizes)["rejected"], 1),
        }
        for name, p, sizes in cases
    ]
    show("Equal networks", rows)


def _lost(rng: Random) -> dict[str, float]:
    whole, cut = chain_precision(10, 0.35), chain_precision(10, 0.35)
    cut[4, 5] = cut[5, 4] = 0
    found = _compared(rng, [whole, cut], (400, 700))
    least = found.table.loc[found.table["pvalue"].idxmin(), ["var1", "var2"]].tolist()
    return {
        "it has the least p-value": 100.0 * (least == ["y5", "y6"]),
        "the global test rejects": 100.0 * (found.pvalue < 0.05),
    }


def power(options: Any) -> None:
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
    run_parts(__doc__, [level, power, several], replicates=1000)
