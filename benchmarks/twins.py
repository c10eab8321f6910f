"""Twins of real tables: their size, margins and missing cells, with a sparse true network."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import stats
from statsmodels.stats.multitest import multipletests

import robustggm as rg

MOST_ROWS = 1000
WEAKEST = 0.12  # partial correlation of an edge of the truth
SHIFT = 4.0  # latent standard deviations, of each measurement of a bad row; a bad cell has 5


class Twin(NamedTuple):
    """A drawn table, the clean latent rows behind it, the rows spoiled, and the true edges."""

    data: pd.DataFrame
    latent: NDArray
    is_bad: NDArray
    is_edge: NDArray


def sparse_correlation(table: pd.DataFrame) -> tuple[NDArray, NDArray]:
    """Return the correlations of the table's normal scores on a sparse graph, and that graph."""
    scores = stats.norm.ppf((table.rank() - 0.5) / table.count())
    corr = 0.97 * np.corrcoef(np.nan_to_num(scores).T) + 0.03 * np.eye(table.shape[1])
    sizes = np.abs(rg.graphical_lasso(corr, 0).partial_corr)
    graph = np.maximum(sizes, sizes.T) >= WEAKEST
    fit = rg.graphical_lasso(corr, np.where(graph, 0, np.inf), 1e-6, maxiter=10**5)
    return fit.covariance, graph[np.triu_indices(len(corr), 1)]


def _values(column: pd.Series, latent: NDArray) -> NDArray:
    """Give latent values the column's margin. Past 2.5, a measurement goes on linearly."""
    seen = column.dropna().to_numpy(float)
    if column.nunique() <= 11:
        return np.quantile(seen, stats.norm.cdf(latent), method="inverted_cdf")
    inner = np.clip(latent, -2.5, 2.5)
    ends = np.quantile(seen, stats.norm.cdf([-2.5, -1.5, 1.5, 2.5]))
    slopes = np.where(latent < 0, ends[1] - ends[0], ends[3] - ends[2])
    return np.quantile(seen, stats.norm.cdf(inner)) + slopes * (latent - inner)


def draw(table: pd.DataFrame, rng: np.random.Generator, spoils: str, causes: bool) -> Twin:
    """Draw a twin that is "clean", or has 8% bad "rows" or 3% bad "cells".

    With `causes`, the indicators are drawn first and shift the other columns. Otherwise each is
    cut from a latent variable.
    """
    n, p = min(len(table), MOST_ROWS), table.shape[1]
    corr, is_edge = sparse_correlation(table)
    latent = rng.multivariate_normal(np.zeros(p), corr, n, method="cholesky")
    binary = (table.nunique() == 2).to_numpy()
    if causes and binary.any():
        indicators = np.transpose(
            [_values(table.iloc[:, j], latent[:, j]) for j in np.flatnonzero(binary)]
        )
        indicators = np.nan_to_num(stats.zscore(indicators))
        slopes = np.linalg.solve(corr[np.ix_(binary, binary)], corr[np.ix_(binary, ~binary)])
        latent[:, ~binary] += (indicators - latent[:, binary]) @ slopes
    spoiled = latent.copy()
    if causes and binary.any():
        latent[:, binary] = indicators

    is_measured = (table.apply(lambda x: x.value_counts(normalize=True).iloc[0]) < 0.2).to_numpy()
    is_measured = is_measured & (table.nunique() > 11).to_numpy()
    signs = rng.choice([-1, 1], (n, p)) * is_measured
    is_bad = (rng.random(n) < 0.08) & (spoils == "rows") & is_measured.any()
    spoiled[is_bad] += SHIFT * signs[is_bad]
    spoiled += 5 * signs * (rng.random((n, p)) < 0.03) * (spoils == "cells")

    data = pd.DataFrame({name: _values(table[name], z) for name, z in zip(table, spoiled.T)})
    is_missing = table.isna().to_numpy()[rng.permutation(len(table))[:n]]
    return Twin(data.mask(is_missing), np.where(is_missing, np.nan, latent), is_bad, is_edge)


def classical_rejections(latent: NDArray) -> NDArray:
    """Return the pairs that the exact t test finds at a false discovery rate of 5%.

    A pair has the rows that observe it, so that the oracle too pays for the missing cells.
    """
    p = latent.shape[1]
    j, k = np.triu_indices(p, 1)
    seen = (~np.isnan(latent)).astype(float)
    if seen.all():
        precision = np.linalg.inv(np.cov(latent.T))
    else:
        precision = rg.GGM(latent, missing="keep").fit(0).precision
    r = -precision[j, k] / np.sqrt(precision[j, j] * precision[k, k])
    df = (seen.T @ seen)[j, k] - p
    pvalues = 2 * stats.t.sf(np.abs(r) * np.sqrt(df / (1 - r**2)), df)
    return multipletests(pvalues, 0.05, "fdr_bh")[0]
