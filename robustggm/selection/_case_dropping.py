"""Case dropping: the whole analysis, the choice of the penalty included, on ever fewer rows."""

from dataclasses import replace
from functools import partial

import numpy as np

from robustggm._options import NoFitError
from robustggm._parallel import Workers
from robustggm._typing import Array, Seed
from robustggm.data._dependence import Dependence
from robustggm.data._sample import Sample
from robustggm.estimators._contract import Estimator, Fitter
from robustggm.estimators._fit import Fit
from robustggm.graphs._centrality import centralities
from robustggm.selection._choice import Choice
from robustggm.selection._path import Tally
from robustggm.selection._search import Search

SHARES = np.linspace(0.05, 0.75, 10)
_LEAST_ROWS = 6


def _measures(fit: Fit) -> Array:
    """Return a row per centrality, centred and of unit length; zeros if it is constant."""
    values = np.array(
        list(
            centralities(fit.network.edges, fit.network.edge_partial_corr, fit.n_variables).values()
        )
    )
    centred = values - values.mean(axis=1, keepdims=True)
    lengths = np.linalg.norm(centred, axis=1, keepdims=True)
    return centred / np.where(
        lengths > 1e-12 * np.abs(values).max(axis=1, keepdims=True), lengths, np.inf
    )


def _refit(estimator: Estimator, sample: Sample, lam: float | Array, search: Search | None) -> Fit:
    if sample.nobs < _LEAST_ROWS:
        raise NoFitError(f"Too few rows are left ({sample.nobs}).")
    if search is None:
        return estimator.bind(sample, resampled=True).fit(lam)
    units = search.dependence.n_units or sample.nobs
    if units < 2:
        raise NoFitError("One group of rows is left, which is too few to choose lam.")
    search = replace(search, n_folds=min(search.n_folds, units))
    return estimator.after_search(sample, partial(_search, search, sample))


def _search(search: Search, sample: Sample, estimator: Estimator) -> tuple[Fitter, float]:
    _, fitter, choice = search.run(sample, {sample.nobs: estimator})
    return fitter, choice.lam


def _replicate(
    estimator: Estimator,
    sample: Sample,
    lam: float | Array,
    choice: Choice | None,
    dependence: Dependence,
    share: float,
    seed: int,
) -> tuple[Array | None, Tally]:
    random = np.random.default_rng(seed)
    tally = Tally()
    rows = dependence.subsample(sample.nobs, round((1 - share) * sample.nobs), random)
    search = None
    if choice is not None:
        search = Search(
            choice.criterion,
            choice.tuning[0],
            random,
            Workers(1, False),
            dependence.take(rows),
            *choice.tuning[1:],
        )
    try:
        fit = _refit(estimator.for_rows(rows), sample.take(rows), lam, search)
    except ValueError as error:  # also too few rows or groups for the search
        tally.admit(NoFitError(str(error)))
        return None, tally
    tally.admit(fit)
    return _measures(fit), tally


def drop_cases(
    estimator: Estimator,
    sample: Sample,
    fit: Fit,
    choice: Choice | None,
    dependence: Dependence,
    n_boot: int,
    rng: Seed,
    workers: Workers,
) -> tuple[Array, Array, Tally]:
    """Return each replicate's share dropped, and its centralities' correlations, or NaN."""
    shares = np.resize(SHARES, n_boot)
    seeds = np.random.default_rng(rng).integers(2**63, size=n_boot)
    tasks = [
        (estimator, sample, fit.network.lam, choice, dependence, *draw)
        for draw in zip(shares, seeds)
    ]
    full = _measures(fit)
    tally = Tally()
    correlations = np.full((n_boot, len(full)), np.nan)
    for row, (measures, of_replicate) in zip(
        correlations, workers.map(_replicate, tasks, "case dropping")
    ):
        tally.add(of_replicate)
        if measures is not None:
            row[:] = (measures * full).sum(axis=1)
    return shares, correlations, tally
