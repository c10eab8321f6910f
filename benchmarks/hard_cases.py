"""Measure the tests where they are easily wrong: hidden outliers, mixtures and dependent rows."""

import itertools
import warnings
from typing import Any

import numpy as np
import pandas as pd
import peers
from common import replicate, run_parts, show, with_error
from designs import Random, scores, spoiled
from truths import real_table, truth

import robustggm as rg
from robustggm.simulation import chain_precision

SCREENED = ["TrimmedGGM", "CellTrimmedGGM", "CopulaGGM"]
_MCD = "x <- read.csv(input); result <- 1 - robustbase::covMcd(x, alpha = 0.8)$mcd.wt"


def _doubts(res: Any) -> float:
    """Return 100 if a data check says that the p-values are too small."""
    return 100.0 * any("too small" in advice for advice in res.data_checks()["advice"])


def _cells(frame: pd.DataFrame) -> dict[str, str]:
    return {name: with_error(frame[name], 1) for name in frame}


def _shifted_table(rng: Random, n: int, p: int, direction: str) -> tuple[Any, Any, int]:
    """Shift 5% to 15% of a chain's rows by 5 to 8 standard deviations, one way or both."""
    theta = chain_precision(p)
    variances, axes = np.linalg.eigh(np.linalg.inv(theta))
    along = {"least": np.eye(p)[0], "middle": np.eye(p)[p // 2]}.get(direction)
    along = rng.standard_normal(p) if along is None else along
    step = axes @ (np.sqrt(variances) * along / np.linalg.norm(along))
    x = spoiled(rng, theta, n, "clean")[0]
    count = int(rng.choice([0.05, 0.1, 0.15]) * n)
    signs = rng.choice([-1, 1], count) if rng.random() < 0.5 else np.ones(count)
    x[:count] += rng.choice([5, 6, 8]) * np.outer(signs, step)
    return x, theta, count


def _hidden(rng: Random, model: str, n: int, p: int, with_r: bool) -> dict[str, float]:
    x, theta, count = _shifted_table(rng, n, p, rng.choice(["least", "middle", "random"]))
    if rg.TrimmedGGM(x).fit(0.05).weights[:count].mean() > 0.1:
        return {"trimmed": 0.0}
    res = getattr(rg, model)(x).fit(0.05)
    found = {"trimmed": 100.0, "flagged": 100 * res.outliers[:count].mean()}
    found |= {"others": 100 * res.outliers[count:].mean(), "FDR": scores(res, theta)["FDR"]}
    if with_r and rng.random() < 0.2:
        found["covMcd"] = 100 * peers.rscript(_MCD, x)[:count].mean()
    return found


def _clean(rng: Random, n: int, p: int) -> dict[str, float]:
    x = spoiled(rng, chain_precision(p), n, "clean")[0]
    heavy = x / np.sqrt(rng.chisquare(5, (n, 1)))
    return {
        name: 100 * rg.TrimmedGGM(rows).fit(0.05).outliers.mean()
        for name, rows in (("Gaussian", x), ("t5", heavy))
    }


def hidden(options: Any) -> None:
    """Tabulate rows shifted along one direction, in the tables whose fit trimmed nine in ten."""
    with_r = peers.has_r("robustbase")
    cases = [("TrimmedGGM", n, p) for n in (300, 1000, 3000) for p in (5, 20, 40)]
    cases += [(model, 1000, p) for model in SCREENED[1:] for p in (5, 20)]
    rows = [
        {"model": m, "n × p": f"{n} × {p}"}
        | _cells(replicate(_hidden, options, m, n, p, with_r and m == "TrimmedGGM"))
        for m, n, p in cases
    ]
    show("Rows shifted together, in %", rows)


def clean(options: Any) -> None:
    """Tabulate the rows flagged where there are no outliers."""
    sizes = [(100, 5), (300, 20), (1000, 5), (1000, 40), (3000, 20)]
    rows = [
        {"n × p": f"{n} × {p}", **_cells(10 * replicate(_clean, options, n, p))} for n, p in sizes
    ]
    show("Clean rows flagged, per thousand", rows)


def _covariate(rng: Random, model: str, fault: str, spoils: str) -> dict[str, float]:
    theta = chain_precision(10)
    age = rng.normal(45, 10, 1000)
    x = spoiled(rng, theta, 1000, spoils)[0] + np.outer(age, rng.normal(0, 0.12, 10))
    if fault == "999 in 2%":
        age[:20] = 999
    else:
        age[:100] += 80
    res = getattr(rg, model)(x, age, missing="keep").fit(0.05)
    return {"FDR": scores(res, theta)["FDR"], "says so": _doubts(res) if model == "GGM" else np.nan}


def covariates(options: Any) -> None:
    """Tabulate the tests under a faulty covariate."""
    cases = itertools.product(
        [*SCREENED, "GGM"], ["999 in 2%", "8 SDs off in 10%"], ["clean", "10% missing"]
    )
    rows = [
        dict(zip(["model", "covariate", "variables"], case))
        | _cells(replicate(_covariate, options, *case))
        for case in cases
    ]
    show("Faulty covariates, in %", rows)


def _halves(rng: Random, model: str, name: str, folder: Any) -> dict[str, float]:
    if name == "Gaussian with outliers":
        p = int(rng.choice([5, 10, 20]))
        table = pd.DataFrame(spoiled(rng, truth("hub", p, rng, None), 1200, "10% outliers")[0])
    else:
        table = real_table(name, folder).iloc[:, :12]
    rows = table.iloc[rng.permutation(len(table))[:1200]]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        fits = [getattr(rg, model)(half).fit(0.1) for half in (rows.iloc[::2], rows.iloc[1::2])]
        comparison = fits[0].compare_edges(fits[1])
    is_told = "cannot be trusted" in " ".join(str(comparison.summary()).split())
    differs = comparison.pvalue < 0.05
    return {
        "differ": 100.0 * differs,
        "says so": 100.0 * is_told,
        "differ silently": 100.0 * (differs and not is_told),
    }


def halves(options: Any) -> None:
    """Tabulate how often two random halves of one table differ."""
    names = ["breast_cancer", "diabetes", "wine", *["sachs", "bfi", "stocks"] * bool(options.data)]
    rows = [
        {
            "table": name,
            "model": model,
            **_cells(replicate(_halves, options, model, name, options.data)),
        }
        for name in [*names, "Gaussian with outliers"]
        for model in SCREENED
    ]
    show("Random halves that differ at 0.05, in %", rows)


GROUPS = {
    "2 of 400, 40 of 5": [400] * 2 + [5] * 40,
    "40 from 5 to 50": np.geomspace(5, 50, 40).round().astype(int).tolist(),
    "5 of 50, 45 of 5": [50] * 5 + [5] * 45,
    "a mean for each of 200 subjects": [3] * 200,
}


def _dependent(rng: Random, model: str, case: str) -> dict[str, float]:
    theta = chain_precision(10)
    exog = None
    if case in GROUPS:
        groups = np.repeat(np.arange(len(GROUPS[case])), GROUPS[case])
        x = np.sqrt(0.7) * spoiled(rng, theta, len(groups), "clean")[0]
        x += np.sqrt(0.3) * spoiled(rng, theta, len(GROUPS[case]), "clean")[0][groups]
        options = {"cov_type": "cluster", "cov_kwds": {"groups": groups}}
        if "subjects" in case:
            x /= np.sqrt(0.7)
            exog = np.eye(200)[groups]
    else:
        memory = float(case.split()[-1])
        x = spoiled(rng, theta, 500, "clean")[0]
        for i in range(1, 500):
            x[i] = memory * x[i - 1] + np.sqrt(1 - memory**2) * x[i]
        options = {"cov_type": "HAC"}
    res = getattr(rg, model)(*([x] if exog is None else [x, exog])).fit(0.1, **options)
    found = scores(res, theta)
    del found["edges covered"]
    return found | {"says so": _doubts(res)}


def dependent(options: Any) -> None:
    """Tabulate long memory and unequal groups."""
    cases = [*(f"autocorrelation {memory}" for memory in (0, 0.6, 0.9, 0.97)), *GROUPS]
    rows = [
        {"rows": case, "model": model, **_cells(replicate(_dependent, options, model, case))}
        for case in cases
        for model in ["TrimmedGGM", *["CopulaGGM"] * ("subjects" not in case)]
    ]
    show("Dependent rows, p=10, in %", rows)


def _small(rng: Random, n: int, p: int, cuts: tuple[float, ...]) -> dict[str, float]:
    theta = truth("scales", p, rng, None)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Empty cells")
        res = rg.CopulaGGM(np.digitize(spoiled(rng, theta, n, "clean")[0], cuts)).fit(0.2)
    return scores(res, theta) | {"says so": _doubts(res)}


def small(options: Any) -> None:
    """Tabulate small questionnaires, with scales of five items."""
    kinds = {"five points": (-1.2, -0.4, 0.4, 1.2), "floored": (0.3, 0.9, 1.5), "10% yes": (1.28,)}
    rows = [
        {"items": name, "n × p": f"{n} × {p}", **_cells(replicate(_small, options, n, p, cuts))}
        for name, cuts in kinds.items()
        for n, p in [(100, 15), (100, 25), (300, 15)]
    ]
    show("Small questionnaires, in %", rows)


if __name__ == "__main__":
    run_parts(__doc__, [hidden, clean, covariates, halves, dependent, small], replicates=100)
