"""StARS: the least penalty at which the graph is stable under subsampling."""

import numpy as np
import pandas as pd

from robustggm._parallel import Workers
from robustggm._typing import Array, Seed
from robustggm.data._dependence import Dependence
from robustggm.data._sample import Sample
from robustggm.estimators._contract import Estimator, Fitter
from robustggm.selection._choice import Choice
from robustggm.selection._path import STEP, Tally, below, fits_on_rows, smallest_sensible

_BATCH = 4  # the number of penalties that a worker fits to a subsample in one task
_FEW_VARIABLES = 30  # up to this many, a few true edges can move the mean instability
# Empirical. At a penalty above this many standard errors of a covariance, instability is taken to
# come from true edges that are entering the graph, and not from noise.
_CHANCE_COVARIANCE = 1.5
# Points are added to the grid at most this many times, and only while the instability at the
# chosen penalty is below this share of the threshold.
_MAX_REFINEMENTS = 3
_CLOSE_ENOUGH = 0.8


def _edge_sets(
    estimator: Estimator, sample: Sample, rows: Array, lams: Array
) -> tuple[list[Array | None], Tally]:
    """Return the edges of one subsample at each penalty, with None where its fit failed."""
    tally = Tally()
    fits = map(tally.admit, fits_on_rows(estimator, sample, rows, lams))
    return [fit.network.edges if fit else None for fit in fits], tally


def _instability(edge_sets: list[Array], p: int) -> dict[str, float]:
    """Return the mean over pairs of 2 s (1 - s), where a share s of the graphs has the edge."""
    if len(edge_sets) < 2:
        return {"instability": np.nan, "n_edges": np.nan}
    shares = np.unique(np.concatenate(edge_sets), return_counts=True)[1] / len(edge_sets)
    total = (2 * shares * (1 - shares)).sum()
    return {"instability": total / (p * (p - 1) / 2), "n_edges": shares.sum()}


def choose_by_stars(
    estimator: Estimator,
    fitter: Fitter,
    sample: Sample,
    lams: Array | None,
    n_subsamples: int,
    threshold: float,
    rng: Seed,
    workers: Workers,
    dependence: Dependence,
) -> Choice:
    """Choose the smallest penalty down to which the instability stays within `threshold`."""
    n, p = sample.endog.shape
    random = np.random.default_rng(rng)
    tally = Tally()
    size = int(10 * np.sqrt(n)) if n > 144 else int(0.8 * n)  # as in R's huge
    subsamples = [dependence.subsample(n, size, random) for _ in range(n_subsamples)]
    rows: list[dict[str, float]] = []
    noise = np.inf
    if p <= _FEW_VARIABLES:
        # With few pairs, several true edges that enter at about the same penalty cause a peak
        # in the mean instability. The search continues past such a peak for as long as the
        # penalty is larger than the covariances that chance would give.
        variance = np.median(fitter.fit(fitter.lam_max).moments.scatter.diagonal())
        noise = _CHANCE_COVARIANCE * variance / np.sqrt(size)

    def extended(grid: Array) -> pd.DataFrame:
        tasks = [(estimator, sample, subsample, grid) for subsample in subsamples]
        results = workers.map(_edge_sets, tasks, "StARS")
        for _, of_subsample in results:
            tally.add(of_subsample)
        for i, lam in enumerate(grid):
            edge_sets = [sets[i] for sets, _ in results if sets[i] is not None]
            rows.append({"lam": lam, **_instability(edge_sets, p)})
        table = pd.DataFrame(rows).sort_values("lam", ascending=False, ignore_index=True)
        noisy = table["lam"] <= noise
        table.insert(
            1,
            "score",
            table["instability"].where(noisy).cummax().where(noisy, table["instability"]),
        )
        if table["score"].isna().all():
            raise tally.give_up("StARS")
        return table

    if lams is not None:
        table = extended(np.unique(lams)[::-1])
    else:
        lam_max = fitter.lam_max
        floor = smallest_sensible(lam_max, sample)
        table = extended(lam_max * STEP ** np.arange(_BATCH))
        while table["score"].iloc[0] > threshold and table["lam"].iloc[0] < 10 * lam_max:
            table = extended(table["lam"].iloc[0] / STEP ** np.arange(2, 0, -1))
        while table["score"].iloc[-1] <= threshold or table["lam"].iloc[-1] > noise:
            more = below(table["lam"].iloc[-1], _BATCH, floor)
            if len(more) == 0:
                break
            table = extended(more)
        # Add penalties where the instability jumps across the threshold.
        for _ in range(_MAX_REFINEMENTS):
            row = _last_stable(table, threshold)
            if row + 1 == len(table) or table["score"][row] >= _CLOSE_ENOUGH * threshold:
                break
            table = extended(np.geomspace(table["lam"][row], table["lam"][row + 1], 5)[1:-1])
    description = f"StARS, threshold {threshold:g}"
    return Choice("stars", description, table, _last_stable(table, threshold), tally, threshold)


def _last_stable(table: pd.DataFrame, threshold: float) -> int:
    """Return the last row whose score is within the threshold, or the first row if none is."""
    return int(np.flatnonzero(table["score"] <= threshold).max(initial=0))
