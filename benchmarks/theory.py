"""Set the paper's theory beside real errors, and the default start beside the best subset."""

import itertools
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from common import replicate, run_parts, show, with_error

import robustggm as rg
from robustggm import simulation

Random = np.random.Generator
STYLES = {
    "glasso": ("#000000", "s"),
    "trimmed, h = n − √n": ("#0072B2", "o"),
    "trimmed, h = 0.8": ("#D55E00", "^"),
    "h = 0.8, reweighted": ("#009E73", "x"),
}


def _contaminated(rng: Random, truth: Any, n: int) -> simulation.Simulated:
    """Draw n rows, of which √n are Gaussian outliers, shifted and three times as spread."""
    sim = simulation.simulate("clean", n, precision=truth, rng=rng)
    count, sd = int(np.sqrt(n)), np.sqrt(np.linalg.inv(truth).diagonal())
    sim.data[:count] = (10 + 3 * rng.standard_normal((count, len(truth)))) * sd
    sim.is_outlier[:count] = True
    return sim


def _errors(rng: Random, n: int, p: int) -> dict[str, float]:
    sim = _contaminated(rng, simulation.chain_precision(p), n)
    model = rg.TrimmedGGM(sim.data, center=False, standardize=False)
    lam = np.sqrt(np.log(p) / n)
    fits = [model.fit(lam, h) for h in (1.0, n - int(sim.is_outlier.sum()), 0.8)]
    fits.append(fits[-1].reweight())
    return {name: simulation.frobenius_error(res, sim.precision) for name, res in zip(STYLES, fits)}


def rate(options: Any) -> None:
    """Tabulate and draw the Frobenius error against the rate of Corollary 2, on a chain."""
    rows, means = [], []
    for p, n in itertools.product((20, 50), (400, 1600, 6400, 25600)):
        x = np.sqrt((2 * (p - 1) + p) * np.log(p) / n)
        errors = replicate(_errors, options, n, p)
        rows.append(
            {"p": p, "n": n, "rate": f"{x:.3f}", **(errors / x).apply(with_error, digits=2)}
        )
        means.append({"p": p, "rate": x, **errors.mean()})
    show("Frobenius error over the rate", rows)
    figure, axes = plt.subplots(1, 2, figsize=(9, 3.8), sharey=True, layout="constrained")
    for ax, (p, own) in zip(axes, pd.DataFrame(means).groupby("p")):
        for name, (colour, marker) in STYLES.items():
            ax.plot(own["rate"], own[name], color=colour, marker=marker, label=name)
        ax.set(xlabel="√((k + p) log p / n)", title=f"p = {p}", xlim=0)
    axes[0].set(ylabel="Frobenius error", ylim=0)
    axes[0].legend(frameon=False)
    figure.savefig(options.out / "rate.png", dpi=90)


def _theorem(rng: Random, lam: float) -> dict[str, Any]:
    truth, n = 0.2 * simulation.chain_precision(3), 10**6
    sim = _contaminated(rng, truth, n)
    model = rg.TrimmedGGM(sim.data, center=False, standardize=False)
    res = model.fit(lam, n - int(sim.is_outlier.sum()), radius=1.0, tol=1e-7)
    return rg.theory.check(res, truth, sim.is_outlier).to_dict()


def bounds(options: Any) -> None:
    """Check both bounds of Theorem 1 where its interval is not empty: n = 10^6, p = 3."""
    rows = []
    for lam in (0.1, 0.19):
        checks = replicate(_theorem, options, lam)
        covered = checks[checks["holds"]]
        row = {"λ": lam, "conditions hold": f"{len(covered)} of {len(checks)}"}
        row |= {name: with_error(checks[name]) for name in ("lam_min", "lam_max")}
        for norm in ("frobenius", "l1"):
            error, bound = covered[f"{norm}_error"], covered[f"{norm}_bound"]
            row[f"largest {norm} error"] = f"{error.max():.4f}"
            row[f"{norm} bound"] = f"{bound.min():.2f}"
        rows.append(row)
    show("Theorem 1", rows)


def _excess(rng: Random, p: int, n_outliers: int) -> dict[str, float]:
    n, h, lam = 12, 9, 0.1
    data = simulation.simulate("clean", n, precision=simulation.chain_precision(p), rng=rng).data
    data[:n_outliers] += 4 * rng.standard_normal((n_outliers, p))
    best = min(
        rg.graphical_lasso(np.cov(data[list(rows)].T, bias=True), lam, 1e-6).objective
        for rows in itertools.combinations(range(n), h)
    )
    model = rg.TrimmedGGM(data, standardize=False)
    return {
        start: model.fit(lam, h, start=start, tol=1e-6).objective_trace[-1] - best
        for start in ("robust", "identity", "ridge", "glasso")
    }


def subsets(options: Any) -> None:
    """Count how often each start finds the best of all 220 ways to keep 9 of 12 rows."""
    rows = []
    for p, n_outliers in itertools.product((2, 4), (0, 2)):
        excess = replicate(_excess, options, p, n_outliers)
        found = (100 * excess.lt(1e-6)).apply(with_error, digits=0)
        mean = with_error(excess["robust"])
        rows.append({"p": p, "outliers": n_outliers, **found, "mean excess of robust": mean})
    show("Best subset found, %", rows)


if __name__ == "__main__":
    run_parts(__doc__, [rate, bounds, subsets], replicates=100)
