"""Measure fit_network on mixed tables: their twins, their real rows, and many outliers."""

import itertools
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.datasets
import twins
from common import replicate, run_parts, show, with_error
from numpy.typing import NDArray

import robustggm as rg

Random = np.random.Generator
NOT_VARIABLES = ["id", "low", "SurveyYr", "SDMVSTRA", "SDMVPSU", "WTMEC2YR", "subject", "visit"]
FILES = ["birthwt", "boston", "fgl", "fish", "pbc", "seatbelts", "nhanes", "panel_pbc"]
SCALES = {
    "Four points, half at the floor": [0.0, 0.8, 1.5],
    "Seven points": [-1.6, -0.9, -0.3, 0.3, 0.9, 1.6],
}
OUTLIERS = {
    "None": lambda rng, x: x,
    "Shifted by 4 SD": lambda rng, x: x + 4,
    "Spread with 6 times the SD": lambda rng, x: rng.normal(0, 6, x.shape),
    "Shifted by 6 SD in two columns": lambda rng, x: x + 6 * (np.arange(x.shape[1]) < 2),
}
OF_STATSMODELS = ["anes96", "fair", "star98", "statecrime"]


def real_table(name: str, folder: Path) -> pd.DataFrame:
    """Return the numeric and the binary columns of a real table."""
    if name in OF_STATSMODELS:
        table = getattr(statsmodels.datasets, name).load_pandas().data.iloc[:, :12]
        return table.drop(columns="logpopul", errors="ignore")
    path = folder / "mixed" / f"{name}.csv"
    table = pd.read_csv(path if path.exists() else folder / path.name, index_col=0)
    table = table.drop(columns=NOT_VARIABLES, errors="ignore")
    for label in table.columns[table.nunique() == 2]:
        table[label] = table[label].rank(method="dense")
    return table.select_dtypes("number").astype(float)


def _false_share(reject: NDArray, is_edge: NDArray) -> float:
    return reject[~is_edge].sum() / max(reject.sum(), 1)


def _on_twin(rng: Random, name: str, spoils: str, folder: Path) -> dict[str, float]:
    warnings.simplefilter("ignore")
    twin = twins.draw(real_table(name, folder), rng, spoils, causes=rng.random() < 0.5)
    net = rg.fit_network(twin.data, progress=False)
    reject = net.edge_tests()["reject"].to_numpy()
    flagged = net.rows["outlier"].to_numpy()
    return {
        "power": reject[twin.is_edge].mean(),
        "classical": twins.classical_rejections(twin.latent)[twin.is_edge].mean(),
        "false": _false_share(reject, twin.is_edge),
        "bad": flagged[twin.is_bad].mean() if twin.is_bad.any() else np.nan,
        "good": flagged[~twin.is_bad].mean() if spoils != "cells" else np.nan,
    }


def _twin_row(found: pd.DataFrame) -> dict[str, str]:
    return {
        "Power, relative to the classical test": with_error(
            1 + (found["power"] - found["classical"]) / found["classical"].mean(), 2
        ),
        "False discovery rate, %": with_error(100 * found["false"], 1),
        "Bad rows found, %": with_error(100 * found["bad"], 1),
        "Good rows flagged, %": with_error(100 * found["good"], 1),
    }


def twin(options: Any) -> None:
    """Power, false discoveries and outliers on twins of twelve real tables."""
    cases = {"clean": "Clean", "rows": "8% bad rows", "cells": "3% bad cells"}
    found = pd.concat(
        replicate(_on_twin, options, name, spoils, options.data).assign(table=name, case=case)
        for name in FILES + OF_STATSMODELS
        for spoils, case in cases.items()
    )
    for key in ("case", "table"):
        groups = found.groupby(key, sort=False)
        show(f"Twins, by {key}", [{key.title(): name, **_twin_row(part)} for name, part in groups])


def real_rows(options: Any) -> None:
    """Compare samples of 250 rows of NHANES with the estimates from all of its rows."""
    table = real_table("nhanes", options.data)
    whole = rg.fit_network(table, progress=False).edge_tests()["partial_corr"]
    rng = np.random.default_rng(options.seed)
    rows = []
    for _ in range(5 * options.replicates):
        tests = rg.fit_network(table.sample(250, random_state=rng), progress=False).edge_tests()
        covered = whole.between(tests["partial_corr_lower"], tests["partial_corr_upper"])
        rows.append((covered.mean(), tests["reject"][whole.abs() > 0.15].mean()))
    covered, found = (with_error(100 * np.array(column), 1) for column in zip(*rows))
    show("Real rows", [{"Intervals that cover, %": covered, "Edges over 0.15 found, %": found}])


def _many_outliers(rng: Random, n: int, p: int, kind: str) -> dict[str, float]:
    corr = 0.5 ** np.abs(np.subtract.outer(range(p), range(p)))
    x = rng.multivariate_normal(np.zeros(p), corr, n)
    is_bad = np.arange(n) < (0 if kind == "None" else 0.35 * n)
    x[is_bad] = OUTLIERS[kind](rng, x[is_bad])
    flagged = rg.fit_network(x, progress=False).outliers
    return {
        "bad": flagged[is_bad].mean() if is_bad.any() else np.nan,
        "good": flagged[~is_bad].mean(),
    }


def breakdown(options: Any) -> None:
    """Gaussian chains in which 35% of the rows are outliers, or none."""
    rows = []
    for kind in OUTLIERS:
        for n, p in ((50, 5), (100, 5), (300, 10), (300, 20)):
            found = replicate(_many_outliers, options, n, p, kind)
            rows.append(
                {
                    "Outliers": kind,
                    "Rows": n,
                    "Variables": p,
                    "Bad rows found, %": with_error(100 * found["bad"], 1),
                    "Good rows flagged, %": with_error(100 * found["good"], 1),
                }
            )
    show("Many outliers", rows)


def _partly_items(rng: Random, scale: str, share: float, folder: Path) -> dict[str, float]:
    warnings.simplefilter("ignore")
    corr, is_edge = twins.sparse_correlation(pd.read_csv(folder / "phq_gad.csv", index_col=0))
    p = len(corr)
    x = rng.multivariate_normal(np.zeros(p), corr, 2000)
    items = rng.permutation(p)[: round(share * p)]
    x[:, items] = np.digitize(x[:, items], SCALES[scale])
    found = {}
    for name, model in (("Scores", rg.TrimmedGGM(x, margins="auto")), ("Copula", rg.CopulaGGM(x))):
        reject = model.fit(0.2, progress=False).edge_tests()["reject"].to_numpy()
        found[f"{name}: power, %"] = reject[is_edge].mean()
        found[f"{name}: false discovery rate, %"] = _false_share(reject, is_edge)
    return found


def items(options: Any) -> None:
    """Scores against polychoric correlations, as ever more columns become items."""
    rows = []
    for scale, share in itertools.product(SCALES, (0.25, 0.5, 0.75, 1.0)):
        found = replicate(_partly_items, options, scale, share, options.data)
        cells = found.apply(lambda x: with_error(100 * x, 1))
        rows.append({"Items": scale, "Their share": share, **cells})
    show("Items", rows)


if __name__ == "__main__":
    run_parts(__doc__, [twin, real_rows, breakdown, items], 20)
