"""Redo the simulations of the paper's Section 4.1, and try scenarios that it does not."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from common import replicate, run_parts, show, with_error

import robustggm as rg
from robustggm import simulation

PAPER, EXTRA = simulation.SCENARIOS[:5], simulation.SCENARIOS[5:]
SECONDS = {
    "t-lasso": 45.78,
    "t*-lasso": 22.14,
    "robust-LL 0.02": 11.06,
    "trimmed 0.8": 1.58,
    "glasso": 1.04,
}
TOL = 1e-3  # halves the rivals' time; the timings use the default


def _comparison(name: str, scenarios: tuple[str, ...], options: Any) -> pd.DataFrame:
    """Run the comparison, keep its rows, tabulate and draw it, and return the ROC areas."""
    fits = simulation.compare(
        simulation.paper_estimators(tol=TOL),
        scenarios,
        options.replicates,
        rng=options.seed,
        n_jobs=options.jobs,
    )
    fits.to_csv(options.out / f"{name}.csv", index=False)
    scores = simulation.path_scores(fits)
    tabulate(fits, scores)
    draw(fits, scores, options.out / f"{name}.png")
    return scores.pivot(index=["scenario", "replicate"], columns="estimator", values="roc_area")


def tabulate(fits: pd.DataFrame, scores: pd.DataFrame) -> None:
    """Print the scores. A mean over fewer than all replicates says how many."""
    total = fits["replicate"].nunique()

    def cell(values: pd.Series) -> str:
        return with_error(values) + f", of {len(values)}" * (len(values) < total)

    for measure in ("roc_area", "sensitivity"):
        cells = scores.pivot_table(measure, "estimator", "scenario", cell, sort=False)
        show(measure, cells.reset_index())
    made = fits[fits["error"].isna()]
    paths = made.groupby(["scenario", "estimator", "replicate"]).size()
    print(
        f"\n{len(made)} fits: {(~made['converged']).sum()} not converged; "
        f"{(paths < 20).sum()} of {len(paths)} paths lack some of their 20 penalties"
    )


def draw(fits: pd.DataFrame, scores: pd.DataFrame, path: Any) -> None:
    """Draw a panel per scenario. As in the paper, robust-LL is shown at its best beta."""
    areas = scores.groupby(["scenario", "estimator"], sort=False)["roc_area"].mean()
    scenarios = fits["scenario"].unique()
    columns = (len(scenarios) + 1) // 2
    figure, axes = plt.subplots(2, columns, figsize=(4 * columns, 7.6), layout="constrained")
    for scenario, ax in zip(scenarios, axes.flat):
        beta = areas[scenario].filter(like="robust-LL").idxmax()
        names = ["glasso", "t-lasso", "t*-lasso", beta, "trimmed 0.8", "reweighted", "oracle"]
        simulation.plot_roc(fits[fits["estimator"].isin(names)], scenario, ax)
        ax.set(xlim=(0, 0.5), ylim=(0, 0.8))
    for ax in axes.flat[len(scenarios) :]:
        ax.set_axis_off()
    figure.savefig(path, dpi=80)


def roc(options: Any) -> None:
    """Compare all methods on M1 to M5, with the paired differences behind the claims."""
    rows = []
    for scenario, areas in _comparison("roc", PAPER, options).groupby("scenario"):
        rival = areas.filter(regex="-").mean().idxmax()
        others = {"glasso": "glasso", "best rival": rival, "trimmed 0.85": "trimmed 0.85"}
        gains = {k: with_error(areas["trimmed 0.8"] - areas[v]) for k, v in others.items()}
        rows.append({"scenario": scenario, **gains, "which is best": rival})
    show("ROC area of trimmed 0.8, less that of", rows)


def extra(options: Any) -> None:
    """Compare them on clean data, heavy tails, corrupted cells and a tight cluster."""
    _comparison("roc_extra", EXTRA, options)


def _from_each_start(rng: np.random.Generator, scenario: str) -> dict[str, float]:
    sim = simulation.simulate(scenario, rng=rng)
    model, row = rg.TrimmedGGM(sim.data, standardize=False), {}
    paths = {"robust, along the path": model.fit_path()}
    lams = paths["robust, along the path"].table["lam"]
    for start in ("robust", "identity", "ridge", "glasso"):
        paths[start] = [model.fit(lam, start=start) for lam in lams]
    for start, path in paths.items():
        kept = np.mean([res.weights[sim.is_outlier] for res in path])
        row[f"{start}|kept"] = 100 * kept if 0 < sim.is_outlier.sum() <= 20 else np.nan
        row[f"{start}|area"] = simulation.roc_area(path, sim.precision)
    return row


def starts(options: Any) -> None:
    """Fit every penalty from each start, and count the outliers that are kept."""
    frames = {name: replicate(_from_each_start, options, name) for name in PAPER}
    titles = {"kept": "Outliers kept, %, where they number at most n - h", "area": "ROC area"}
    for key, title in titles.items():
        digits = 1 if key == "kept" else 3
        table = pd.DataFrame(
            {k: v.filter(like=key).apply(with_error, digits=digits) for k, v in frames.items()}
        )
        show(title, table.rename(lambda name: name.split("|")[0]).reset_index(names="start"))


def times(options: Any) -> None:
    """Time a path of 20 penalties, on one core, over at most 4 data sets per scenario."""
    estimators = {name: simulation.paper_estimators()[name] for name in SECONDS}
    fits = simulation.compare(estimators, PAPER, min(options.replicates, 4), rng=options.seed)
    seconds = simulation.path_scores(fits).groupby("estimator")["seconds"]
    rows = [
        {"method": name, "here": with_error(seconds.get_group(name), 2), "paper": theirs}
        for name, theirs in SECONDS.items()
    ]
    show("Seconds per path", rows)


if __name__ == "__main__":
    run_parts(__doc__, [roc, starts, times, extra], replicates=100)
