"""Redo the paper's Section 4.2: the yeast cell-cycle network, against KEGG."""

import argparse
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from common import show, with_error

import robustggm as rg

METHODS = {
    "glasso": (rg.GGM, {}, 0.23),
    "t-lasso": (rg.TLassoGGM, {}, None),
    "t*-lasso": (rg.TStarLassoGGM, {}, 0.37),
    "robust-LL 0.05": (rg.RobustLikelihoodGGM, {"beta": 0.05}, 0.39),
    "robust-LL 0.02": (rg.RobustLikelihoodGGM, {"beta": 0.02}, None),
    "trimmed": (rg.TrimmedGGM, {"h": 0.8}, 0.41),
}
NAMED = ["CDC6", "PDS1", "CLB3", "BRN1", "YCG1"]  # the paper's two hubs and three isolated genes


def known_links(path: Path, genes: pd.Index) -> pd.DataFrame:
    """Return the adjacency matrix of the listed pairs whose genes were both measured."""
    pairs = pd.read_csv(path)
    j, k = (genes.get_indexer(pairs[column]) for column in ("gene1", "gene2"))
    measured = (j >= 0) & (k >= 0) & (j != k)
    links = np.zeros((len(genes), len(genes)))
    links[j[measured], k[measured]] = links[k[measured], j[measured]] = 1
    print(f"{links.sum() / 2:.0f} known links; {(~measured).sum()} listed pairs left out")
    return pd.DataFrame(links, genes, genes)


def chance_f1(n_edges: float, links: pd.DataFrame) -> float:
    """Return the expected F1 of this many edges placed at random."""
    known, pairs = links.to_numpy().sum() / 2, len(links) * (len(links) - 1) / 2
    return 2 * n_edges * known / pairs / (n_edges + known)


def cross_validated(model: Any, settings: Any, links: pd.DataFrame, options: Any) -> dict[str, str]:
    """Score the fit that CV chooses, over several splits into folds."""
    fits = []
    for seed in range(options.splits):
        try:
            fits.append(model.fit(rng=seed, n_jobs=options.jobs, progress=False, **settings))
        except rg.NoFitError as error:
            print(f"split {seed}: {error}")
    return {
        "splits with a fit": str(len(fits)),
        "λ": with_error([res.lam for res in fits]),
        "edges": with_error([res.n_edges for res in fits], 0),
        "F1": with_error([rg.simulation.f1_score(res, links) for res in fits]),
        "F1 of chance": with_error([chance_f1(res.n_edges, links) for res in fits]),
    }


def score_methods(genes: pd.DataFrame, links: pd.DataFrame, options: Any) -> None:
    """Tabulate each method, beside the best that any penalty would give it."""
    rows = []
    for name, (kind, settings, published) in METHODS.items():
        model = kind(genes)
        chosen = cross_validated(model, settings, links, options)
        best = max(rg.simulation.f1_score(res, links) for res in model.fit_path(**settings))
        rows.append(
            {"method": name, **chosen, "best F1 on the path": f"{best:.3f}", "paper": published}
        )
    show(f"Five-fold CV, over {options.splits} splits", rows)
    print(f"\nThe complete graph has F1 {rg.simulation.f1_score(np.ones(links.shape), links):.3f}")


def describe_network(genes: pd.DataFrame, out: Path) -> None:
    """List the hubs of the trimmed fit, and draw it beside ORC3's histogram."""
    res = rg.TrimmedGGM(genes).fit()
    degree = res.centrality()["degree"]
    rank = degree.rank(ascending=False, method="min").astype(int)
    chosen = dict.fromkeys([*degree.nlargest(5).index, *degree.index.intersection(NAMED)])
    rows = [{"gene": gene, "degree": degree[gene], "rank": rank[gene]} for gene in chosen]
    show(f"Hubs, and the genes that the paper names (least degree {degree.min()})", rows)
    print(f"\nORC3 has skewness {genes['ORC3'].skew():.2f}; {res.outliers.sum()} rows are outliers")
    figure, axes = plt.subplots(1, 2, figsize=(13, 8), width_ratios=(1, 2), layout="constrained")
    axes[0].hist(genes["ORC3"], bins=20, color="#0072B2", edgecolor="white")
    axes[0].set(xlabel="ORC3, standardized", ylabel="Segregants", box_aspect=1)
    res.plot_network(axes[1], threshold=0.12)
    figure.savefig(out / "yeast.png", dpi=85)


def main() -> None:
    """Run the experiment."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("expression", type=Path, help="CSV: a row id, then a column per gene")
    parser.add_argument("links", type=Path, help="CSV with the columns gene1 and gene2")
    parser.add_argument("--splits", type=int, default=5, help="repeats of the cross-validation")
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--out", type=Path, default=Path("build"), help="for the figure")
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    genes = pd.read_csv(options.expression, index_col=0)
    genes = (genes - genes.mean()) / genes.std()
    score_methods(genes, known_links(options.links, genes.columns), options)
    describe_network(genes, options.out)


if __name__ == "__main__":
    main()
