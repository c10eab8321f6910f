"""How often the data checks find a planted problem, and how often they raise a false alarm."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from common import replicate, run_parts, show, with_error
from designs import Random, spoiled
from truths import truth

import robustggm as rg

SIZES = [(60, 5), (60, 120), (300, 20), (3000, 8)]
SPOILS = {"tails": "t3", "serial": "serial", "cells": "2% bad cells"}


def _advice(res: Any) -> str:
    return " ".join(res.data_checks()["advice"])


def _chain(rng: Random, n: int, p: int) -> Any:
    lags = np.abs(np.subtract.outer(np.arange(p), np.arange(p)))
    return rng.multivariate_normal(np.zeros(p), 0.5**lags, n, method="cholesky")


def _one_factor(rng: Random, n: int, p: int) -> Any:
    return (rng.standard_normal((n, p)) + rng.standard_normal((n, 1))) / np.sqrt(2)


def _plant(rng: Random, x: Any, check: str) -> Any:
    n = len(x)
    if check == "dependence":
        x[:, 0] = x[:, 1:4].sum(axis=1)
    elif check == "codes":
        x[rng.permutation(n) < n // 20, 0] = -99
    elif check == "ties":
        x[:, 0] = np.maximum(x[:, 0], 0)
    elif check == "skew":
        x[:, 0] = np.exp(x[:, 0] / x[:, 0].std())
    elif check == "groups":
        x += 3 * x.std(axis=0) * (rng.random((n, 1)) < 0.4)
    return x


def _finds(rng: Random, check: str, n: int, p: int) -> dict[str, float]:
    theta = truth(["chain", "hub"][rng.integers(2)], p, rng, None)
    x = _plant(rng, spoiled(rng, theta, n, SPOILS.get(check, "clean"))[0], check)
    found = set(rg.TrimmedGGM(x).fit(0.3).data_checks()["check"])
    return {"hit": 100.0 * (bool(found) if check == "none" else check in found)}


def planted(options: Any) -> None:
    """Tabulate how often each planted problem is found, and how often a clean table gets any."""
    rows = []
    for check in [
        "none",
        "dependence",
        "codes",
        "ties",
        "skew",
        "tails",
        "serial",
        "groups",
        "cells",
    ]:
        hits = {f"{n} × {p}": replicate(_finds, options, check, n, p)["hit"] for n, p in SIZES}
        rows.append({"planted": check} | {size: with_error(hits[size], 0) for size in hits})
    show("Tables with the finding, or with any if none is planted, in %", rows)


def _well_behaved(rng: Random, kind: str, n: int) -> Any:
    """Fit a table that its model describes."""
    cuts = [-1.2, -0.4, 0.4, 1.2]
    formula = "."
    table = pd.DataFrame(_chain(rng, n, 12)).add_prefix("x")
    factor = pd.DataFrame(_one_factor(rng, n, 12)).add_prefix("x")
    sex = rng.integers(2, size=n)
    if kind == "items of one factor":
        table = factor.apply(np.digitize, args=(cuts,))
    elif kind == "sliders of one factor":
        table = (20 * np.exp(factor)).clip(0, 100).round()
    elif kind == "items given age and sex":
        table = table.add(0.5 * sex, axis=0).apply(np.digitize, args=(cuts,))
        table = table.assign(age=rng.integers(18, 80, n), sex=sex)
        formula = ". ~ age + sex"
    elif kind == "log-normal chain":
        table = np.exp(table)
    elif kind == "an indicator that shifts":
        table = (table + np.outer(sex, [4] * 3 + [0] * 9)).assign(sex=sex)
    elif kind == "marks sorted by their total":
        table = (50 + 12 * factor.iloc[:, :5]).round()
        table = table.iloc[np.argsort(table.sum(axis=1))]
    elif kind == "unrelated labels left out":
        table = table.assign(
            sex=np.where(sex, "f", "m"), town=[f"t{t}" for t in rng.integers(25, size=n)]
        )
    if "items" in kind or "sliders" in kind:
        return rg.CopulaGGM.from_formula(formula, table).fit("theory")
    return rg.fit_network(table, formula)


def _alarm(rng: Random, kind: str, n: int) -> dict[str, float]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return {"hit": 100.0 * bool(_advice(_well_behaved(rng, kind, n)))}


def alarms(options: Any) -> None:
    """Tabulate the false alarms on tables that resemble a problem."""
    rows = []
    for kind in [
        "items of one factor",
        "sliders of one factor",
        "items given age and sex",
        "log-normal chain",
        "an indicator that shifts",
        "marks sorted by their total",
        "unrelated labels left out",
    ]:
        hits = {f"{n} rows": replicate(_alarm, options, kind, n)["hit"] for n in (100, 600)}
        rows.append({"table": kind} | {size: with_error(hits[size], 0) for size in hits})
    show("Well-behaved tables with any finding, in %", rows)


COLUMNS = {
    "bands of one variable": lambda x: np.digitize(x[:, 2], [-1, 0, 1]),
    "a threshold on the total": lambda x: x.sum(axis=1) > 2,
    "a threshold on a weighted sum": lambda x: x @ [2, -1, 0, 1, 0] > 0.5,
    "either of two thresholds": lambda x: (x[:, 0] > 1) | (x[:, 3] > 1),
    "a rounded weighted sum": lambda x: np.rint(3 * x @ [1, -1, 1, 0, 1]).astype(int),
}


def _names_column(rng: Random, kind: str | float, n: int) -> dict[str, float]:
    x = _chain(rng, n, 5)
    if isinstance(kind, str):
        column = COLUMNS[kind](x)
    else:
        column = rng.integers(2, size=n)
        x += kind * np.outer(column, [1, 1, 0, -1, 1])
    table = pd.DataFrame(x).add_prefix("x").assign(other=column)
    res = rg.GGM.from_formula(". - other", table).fit(0.3)
    return {"hit": 100.0 * ("'other'" in _advice(res))}


def derived(options: Any) -> None:
    """Tabulate how often a left-out column is named: a function of the variables, or a cause."""
    rows = []
    for kind in [*COLUMNS, 1, 1.5, 2, 3, 4, 8]:
        hits = {n: replicate(_names_column, options, kind, n)["hit"] for n in (60, 200, 1000)}
        name = kind if isinstance(kind, str) else f"a site that shifts by {kind} SD"
        rows.append({"column": name} | {f"{n} rows": with_error(hits[n], 0) for n in hits})
    show("Tables in which the advice names the left-out column, in %", rows)


def _uneven(rng: Random, kind: str) -> dict[str, float]:
    if kind == "dilution":
        table = np.exp(rng.standard_normal((120, 40)) + rng.normal(0, 1.2, (120, 1)))
    else:
        amounts = np.exp(rng.normal(0, 0.7, (300, 30)) + rng.normal(0, 1, 30))
        depths = np.exp(rng.normal(7.5 if kind == "deep counts" else 5, 0.9, 300)).astype(int)
        table = rng.multinomial(depths, amounts / amounts.sum(axis=1, keepdims=True))
    data = pd.DataFrame(table).add_prefix("x")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        res = rg.fit_network(data)
        calls = [text.split("`")[1] for text in res.data_checks()["advice"] if "depth" in text]
        mended = eval(calls[0], {"rg": rg, "np": np, "data": data, "res": res}) if calls else res
    return {"found": 100.0 * bool(calls), "before": res.n_edges, "after": mended.n_edges}


def depth(options: Any) -> None:
    """Tabulate the false edges from uneven depth, before and after following the advice."""
    rows = []
    for kind in ("deep counts", "shallow counts", "dilution"):
        found = replicate(_uneven, options, kind)
        rows.append({"table": kind} | {name: with_error(found[name], 1) for name in found})
    show("Tables with the finding, in %, and the edges among independent columns", rows)


if __name__ == "__main__":
    run_parts(__doc__, [planted, alarms, derived, depth], replicates=40)
