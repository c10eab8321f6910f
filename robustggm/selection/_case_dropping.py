"""Case dropping: the whole analysis, the choice of the penalty included, on ever fewer rows."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from robustggm._options import NoFitError
from robustggm._parallel import Workers
from robustggm._typing import Array, Seed
from robustggm.data._dependence import Dependence
from robustggm.data._sample import Sample
from robustggm.estimators._contract import Estimator, Fitter
from robustggm.estimators._fit import Fit
from robustggm.graphs._measures import node_measures
from robustggm.selection._choice import Choice
from robustggm.selection._path import Tally
from robustggm.selection._search import Search

SHARES = np.linspace(0.05, 0.75, 10)
_LEAST_ROWS = 6
_ROUNDING = 1e-12  # a spread below this share of a measure's size means that it is constant


class Measures(NamedTuple):
    """The measures whose stability is studied, and the variables' groups for the bridges."""

    names: list[str]
    groups: Array | None

    def of(self, fit: Fit) -> Array:
        """Return a row per measure, and a column per variable."""
        p = fit.n_variables
        j, k = np.divmod(fit.network.edges, p)
        return node_measures(j, k, fit.network.edge_partial_corr, p, self.names, self.groups)


def _correlation(full: Array, replicate: Array) -> float:
    """Correlate a measure over the variables that have it; 0 if either side is constant."""
    is_measured = ~np.isnan(full)
    sides = full[is_measured], replicate[is_measured]
    if any(len(side) < 2 or np.ptp(side) <= _ROUNDING * np.abs(side).max() for side in sides):
        return 0.0
    return float(np.corrcoef(*sides)[0, 1])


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
    measures: Measures,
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
    return measures.of(fit), tally


def drop_cases(
    estimator: Estimator,
    sample: Sample,
    fit: Fit,
    choice: Choice | None,
    dependence: Dependence,
    measures: Measures,
    n_boot: int,
    rng: Seed,
    workers: Workers,
) -> tuple[Array, Array, Tally]:
    """Return each replicate's share dropped, and its measures' correlations, or NaN."""
    shares = np.resize(SHARES, n_boot)
    seeds = np.random.default_rng(rng).integers(2**63, size=n_boot)
    tasks = [
        (estimator, sample, fit.network.lam, choice, dependence, measures, *draw)
        for draw in zip(shares, seeds)
    ]
    full = measures.of(fit)
    tally = Tally()
    correlations = np.full((n_boot, len(full)), np.nan)
    replicates = workers.map(_replicate, tasks, "case dropping")
    for row, (values, of_replicate) in zip(correlations, replicates):
        tally.add(of_replicate)
        if values is not None:
            row[:] = list(map(_correlation, full, values))
    return shares, correlations, tally
