"""Measure communities() on factor structures, beside R's walktrap on EBICglasso."""

import os

os.environ.update(dict.fromkeys(["OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"], "1"))

import warnings
from typing import Any

import numpy as np
import pandas as pd
import peers
from common import replicate, run_parts, show, with_error
from designs import Random
from numpy.typing import NDArray
from sklearn.metrics import adjusted_rand_score

import robustggm as rg

_WALKTRAP = """
x <- read.csv(input); suppressMessages({library(qgraph); library(igraph)})
result <- unlist(lapply(split(x[-(1:2)], x[[1]]), function(block) {
  p <- nrow(block) - 1
  corr <- unname(as.matrix(block[-1, 1:p]))
  weights <- abs(suppressWarnings(suppressMessages(EBICglasso(corr, block[1, 1]))))
  graph <- graph_from_adjacency_matrix(weights, "undirected", weighted = TRUE)
  as.vector(membership(cluster_walktrap(graph)))
}))
"""
_CUTS = [-1.2, -0.4, 0.4, 1.2]
_MOST_ITEMS = 72  # which keeps EBICglasso to a few seconds


def draw_scales(rng: Random, n_factors: int, n: int) -> tuple[NDArray, NDArray, dict[str, Any]]:
    """Return rows from a random factor structure, each item's factor, and the traits drawn."""
    is_equal = n_factors == 1 or rng.random() < 0.5
    sizes = np.full(1, _MOST_ITEMS + 1)
    while sizes.sum() > _MOST_ITEMS:
        sizes = np.resize(rng.integers(3, 21, 1 if is_equal else n_factors), n_factors)
    factors = np.repeat(np.arange(n_factors), sizes)
    between = rng.choice([0.0, 0.3, 0.5, 0.7])
    loadings = rng.choice([0.55, 0.7]) + rng.uniform(-0.1, 0.1, len(factors))
    loadings *= rng.choice([1, -1], len(factors), p=[0.8, 0.2])
    corr = np.outer(loadings, loadings) * np.where(factors[:, None] == factors, 1, between)
    np.fill_diagonal(corr, 1)
    x = rng.standard_normal((n, len(corr))) @ np.linalg.cholesky(corr).T
    is_likert = rng.random() < 0.5
    traits = {
        "factors": n_factors,
        "rows": n,
        "sizes": "equal" if is_equal else "unequal",
        "factor correlation": between if n_factors > 1 else None,
        "columns": "Likert" if is_likert else "continuous",
    }
    return np.digitize(x, _CUTS).astype(float) if is_likert else x, factors, traits


def walktrap(tables: list[tuple[int, NDArray]]) -> list[NDArray]:
    """Return walktrap's communities for each number of rows and correlation matrix, in one run."""
    blocks = []
    for number, (n, corr) in enumerate(tables):
        block = np.zeros((len(corr) + 1, _MOST_ITEMS + 2))
        block[:, 0] = number
        block[0, 2] = n
        block[1:, 2 : 2 + len(corr)] = (corr + corr.T) / 2
        blocks.append(block)
    labels = peers.rscript(_WALKTRAP, np.vstack(blocks), 3600)
    return np.split(labels, np.cumsum([len(corr) for _, corr in tables])[:-1])


def _ours(rng: Random, n_factors: int, n: int) -> dict[str, Any]:
    x, factors, traits = draw_scales(rng, n_factors, n)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Empty cells")
        labels = rg.fit_network(x).communities().to_numpy()
    return {**traits, "truth": factors, "ours": labels, "corr": np.corrcoef(x, rowvar=False)}


def _figures(runs: pd.DataFrame, methods: list[str]) -> dict[str, Any]:
    figures: dict[str, Any] = {"samples": len(runs)}
    for method in methods:
        is_right = runs[method].map(lambda labels: len(set(labels))) == runs["factors"]
        figures[f"right number, {method}, %"] = with_error(100 * is_right, 0)
    for method in methods:
        agreement = list(map(adjusted_rand_score, runs["truth"], runs[method]))
        figures[f"adjusted Rand index, {method}"] = f"{np.mean(agreement):.2f}"
    return figures


def factors(options: Any) -> None:
    """Tabulate how often the communities are the factors, by each trait of the structure."""
    cases = [(n_factors, n) for n_factors in range(1, 7) for n in (500, 2000)]
    runs = pd.concat([replicate(_ours, options, *case) for case in cases], ignore_index=True)
    methods = ["ours"]
    if peers.has_r("qgraph") and peers.has_r("igraph"):
        runs["walktrap"] = walktrap(list(zip(runs["rows"], runs["corr"])))
        methods.append("walktrap")
    rows = [
        {"structure": f"{trait}: {value}", **_figures(part, methods)}
        for trait in ("factors", "rows", "sizes", "factor correlation", "columns")
        for value, part in runs.groupby(trait)
    ]
    show("Communities of factor models", [*rows, {"structure": "all", **_figures(runs, methods)}])


if __name__ == "__main__":
    run_parts(__doc__, [factors], replicates=12)
