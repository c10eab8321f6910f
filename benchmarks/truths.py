"""True precision matrices for the calibration studies, most of them taken from real tables."""

import functools
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

import robustggm as rg
from robustggm import simulation


def real_table(name: str, folder: Path | None = None) -> pd.DataFrame:
    """Return one of scikit-learn's or statsmodels' tables, or one from the data folder."""
    import sklearn.datasets
    import statsmodels.datasets

    if name in ("iris", "diabetes", "breast_cancer", "wine"):
        return getattr(sklearn.datasets, f"load_{name}")(as_frame=True).data
    if name in ("statecrime", "fair", "star98"):
        return getattr(statsmodels.datasets, name).load_pandas().data
    if folder is None:
        raise FileNotFoundError(f"{name} needs --data")
    file = {"stocks": "stock_prices", "yeast": "yeast_cellcycle"}.get(name, name)
    table = pd.read_csv(folder / f"{file}.csv", index_col=0).dropna()
    if name == "stocks":
        return np.log(table).diff().iloc[1:, :90].clip(-0.1, 0.1)
    return np.log(table) if name == "sachs" else table.iloc[:, :40]


@functools.cache
def _from_table(name: str, folder: Path | None) -> NDArray:
    """Keep the stronger half of a table's partial correlations, and refit on that graph."""
    corr = real_table(name, folder).corr().to_numpy()
    sizes = np.abs(rg.graphical_lasso(corr, 0).partial_corr)
    sizes = np.maximum(sizes, sizes.T)
    weak = sizes < np.median(sizes[np.triu_indices(len(corr), 1)])
    return rg.graphical_lasso(corr, np.where(weak, np.inf, 0), 1e-6, maxiter=10**5).precision


@functools.cache
def sparse_truth(name: str, folder: Path | None, most: int = 25) -> NDArray:
    """Zero a table's partial correlations below 0.1, and refit on the graph that is left."""
    corr = real_table(name, folder).iloc[:, :most].corr().to_numpy()
    sizes = np.abs(rg.graphical_lasso(corr, 0).partial_corr)
    weak = np.maximum(sizes, sizes.T) < 0.1
    return rg.graphical_lasso(corr, np.where(weak, np.inf, 0), 1e-6, maxiter=10**5).precision


def truth(name: str, p: int | None, rng: np.random.Generator, folder: Path | None) -> NDArray:
    """Return a chain, scales, the correlation 0.97^|j-k|, hubs, or a real table's graph."""
    if p is None:
        return _from_table(name, folder)
    if name == "chain":
        return simulation.chain_precision(p)
    if name == "scales":  # of five items each, which correlate at 0.45
        return np.linalg.inv(np.kron(np.eye(p // 5), 0.45 + 0.55 * np.eye(5))).round(9)
    if name == "0.97^|j-k|":
        theta = np.linalg.inv(0.97 ** np.abs(np.subtract.outer(range(p), range(p))))
        return np.where(np.abs(theta) > 1e-6, (theta + theta.T) / 2, 0)
    while True:
        theta = simulation.hub_precision(p, max(1, round(0.06 * p)), rng=rng)
        if np.count_nonzero(theta) > p:
            return theta
