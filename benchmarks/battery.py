"""Record a battery of fits, or say how far today's differ from a record.

It shows that a reorganization changes no result: record before, and compare after.

    python benchmarks/battery.py record before.npz
    python benchmarks/battery.py compare before.npz
"""

import argparse
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

import robustggm as rg
from robustggm.simulation import chain_precision, simulate

AGREEMENT = 1e-8


def _table(n: int, p: int, seed: int, **spoils: float) -> pd.DataFrame:
    """Draw a chain, in which a twelfth of the rows are outliers."""
    x = simulate("clean", n, precision=chain_precision(p), rng=seed, **spoils).data
    x[: n // 12] += 4 * np.random.default_rng(seed).choice([-1, 1], (n // 12, p))
    return pd.DataFrame(x).add_prefix("x")


def _models() -> Iterator[tuple[str, Any]]:
    narrow, holes = _table(240, 8, 1), _table(300, 10, 2, missing=0.1)
    covariates = narrow.assign(age=np.arange(240) % 37, site=np.arange(240) % 3)
    for model in (rg.TrimmedGGM, rg.GGM, rg.CellTrimmedGGM):
        name = model.__name__
        yield f"{name}, narrow", model(narrow)
        yield f"{name}, wide", model(_table(60, 70, 3))
        yield f"{name}, holes", model(holes, missing="keep")
        yield f"{name}, wide with holes", model(_table(70, 30, 4, missing=0.05), missing="keep")
        yield f"{name}, covariates", model.from_formula(". ~ age + C(site)", covariates)
    yield "TrimmedGGM, tall", rg.TrimmedGGM(_table(2000, 12, 5))
    yield "TrimmedGGM, copies", rg.TrimmedGGM(narrow.iloc[np.r_[:240, [100] * 20]])
    subjects = narrow.assign(subject=np.arange(240) // 3)
    yield "TrimmedGGM, subjects", rg.TrimmedGGM.from_formula(". ~ C(subject)", subjects)
    yield "CellTrimmedGGM, cells", rg.CellTrimmedGGM(_table(300, 12, 6, bad_cells=0.03))
    yield "CopulaGGM, items", rg.CopulaGGM(narrow.clip(-2, 2).round())
    yield "CopulaGGM, skewed", rg.CopulaGGM(np.exp(narrow))
    yield "CopulaGGM, holes", rg.CopulaGGM(holes.clip(-2, 2).round(), missing="keep")
    for model in (rg.TLassoGGM, rg.TStarLassoGGM, rg.RobustLikelihoodGGM):
        yield f"{model.__name__}, narrow", model(narrow)
        yield f"{model.__name__}, raw", model(narrow, standardize=False)


def _fits() -> Iterator[tuple[str, Any]]:
    for name, model in _models():
        for lam in (0.1, "cv", "ebic", "stars"):
            if lam != "stars" or "wide" not in name:
                yield f"{name}, {lam}", model.fit(lam, progress=False)
        groups = {"groups": np.arange(model.nobs) // 4}
        yield f"{name}, cluster", model.fit(0.1, cov_type="cluster", cov_kwds=groups)
        yield f"{name}, HAC", model.fit(0.1, cov_type="HAC")
        yield f"{name}, nonrobust", model.fit(0.1, cov_type="nonrobust")
        yield f"{name}, path", model.fit_path(n_lams=5)[3]
        if isinstance(model, rg.TrimmedGGM):
            yield f"{name}, reweighted", model.fit(0.1).reweight()
    model = rg.TrimmedGGM(_table(120, 6, 7))
    yield "partial", model.fit(0.1, method="partial")
    yield "radius", model.fit(0.1, radius=8)
    yield "ridge start", model.fit(0.1, start="ridge")
    yield "h by CV", model.fit(h="cv")
    yield "dear grid", rg.TrimmedGGM(_table(80, 110, 8)).fit()
    yield "second stage", rg.RobustLikelihoodGGM(_table(120, 6, 7)).fit(0.2, refit=True)


def _figures() -> dict[str, NDArray]:
    figures = {}
    for name, res in _fits():
        found = {"precision": res.precision, "weights": res.weights, "lam": res.lam, "llf": res.llf}
        found |= {"distances": res.distances, "trace": res.objective_trace[-1:]}
        found["findings"] = len(res.data_checks())
        if isinstance(res, rg.GGMResults):
            found |= {"pvalues": res.pvalues, "cells": res.cell_outliers}
            found |= {"flags": res.rows["outlier"], "row pvalues": res.rows["pvalue"]}
        if name.endswith(("0.1", "reweighted")):
            found["bootstrap"] = res.bootstrap(3, progress=False).table["ci_upper"]
        figures |= {f"{name}: {key}": np.asarray(value, float) for key, value in found.items()}
    return figures


def _distance(old: NDArray, new: NDArray) -> float:
    """Return the largest difference: absolute, or relative for a figure beyond 1."""
    if old.shape != new.shape or not np.array_equal(np.isnan(old), np.isnan(new)):
        return np.inf
    return float(np.nan_to_num(np.abs(new - old) / np.maximum(np.abs(old), 1)).max(initial=0))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("action", choices=["record", "compare"])
    parser.add_argument("file")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    today = _figures()
    n_fits = len({key.partition(":")[0] for key in today})
    if options.action == "record":
        np.savez(options.file, **today)
        print(f"{n_fits} fits recorded")
    else:
        record = np.load(options.file)
        distances = pd.Series({key: _distance(record[key], today[key]) for key in record})
        print(distances[distances > AGREEMENT].to_string())
        print(f"{n_fits} fits; the largest difference is {distances.max():.1e}")
