"""Measure the comparison of two networks."""

from typing import Any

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


if __name__ == "__main__":
    run_parts(__doc__, [level, power], replicates=1000)
