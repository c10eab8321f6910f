"""The bootstrap: the whole fit, trimming included, on rows drawn with replacement."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from robustggm._options import NoFitError
from robustggm._parallel import Workers
from robustggm._typing import Array, Seed
from robustggm.data._dependence import Dependence
from robustggm.data._sample import Sample
from robustggm.estimators._contract import Estimator
from robustggm.selection._path import Tally
from robustggm.storage._schema import stored

_CELLS_AT_ONCE = 2**22


@stored("Replicates")
@dataclass(frozen=True, eq=False)
class Replicates:
    """The edges of all successful replicates, stored sparsely.

    Attributes
    ----------
    replicate, pair, partial_corr : ndarray
        An entry per edge and replicate; pairs count in `np.triu_indices` order.
    n_pairs : int
    tally : Tally
    """

    replicate: Array
    pair: Array
    partial_corr: Array
    n_pairs: int
    tally: Tally

    @property
    def count(self) -> int:
        """The number of successful replicates."""
        return self.tally.n_fits - len(self.tally.failures)

    @property
    def frequency(self) -> Array:
        """The share of them that select each pair."""
        return np.bincount(self.pair, minlength=self.n_pairs) / self.count

    def graphs(self, p: int) -> Iterator[tuple[Array, Array, Array]]:
        """Yield both ends and the partial correlation of each replicate's edges."""
        j, k = np.triu_indices(p, 1)
        starts = np.searchsorted(self.replicate, np.arange(self.count + 1))
        for edges in map(slice, starts[:-1], starts[1:]):
            yield j[self.pair[edges]], k[self.pair[edges]], self.partial_corr[edges]

    def values(self, pairs: Array) -> Array:
        """Return the partial correlations of some pairs, with a row per replicate."""
        column = np.full(self.n_pairs, -1)
        column[pairs] = np.arange(len(pairs))
        wanted = column[self.pair] >= 0
        values = np.zeros((self.count, len(pairs)))
        values[self.replicate[wanted], column[self.pair[wanted]]] = self.partial_corr[wanted]
        return values

    def quantiles(self, levels: list[float]) -> Array:
        """Return quantiles of each pair's partial correlation, which is 0 when not selected."""
        result = np.zeros((len(levels), self.n_pairs))
        seen = np.unique(self.pair)
        step = max(1, _CELLS_AT_ONCE // self.count)
        for first in range(0, len(seen), step):
            pairs = seen[first : first + step]
            result[:, pairs] = percentiles(self.values(pairs), levels)
        return result


def percentiles(draws: Array, levels: list[float]) -> Array:
    """Return quantiles over the rows, with the i-th least of B replicates at i / (B + 1).

    That is R's type 6, which bootnet uses. Numpy's default would make the intervals too short.
    """
    return np.quantile(draws, levels, axis=0, method="weibull")


def pair_numbers(edges: Array, p: int) -> Array:
    """Turn flat positions j * p + k, j < k, into positions in `np.triu_indices`."""
    j = edges // p
    return edges - (j + 1) * (j + 2) // 2


def _replicate(
    estimator: Estimator, sample: Sample, lam: float | Array, dependence: Dependence, seed: int
) -> tuple[tuple[Array, Array] | None, Tally]:
    rows = dependence.resample(sample.nobs, np.random.default_rng(seed))
    tally = Tally()
    try:
        drawn = dependence.replicate(sample, rows)
        fit = estimator.for_rows(rows).bind(drawn, resampled=True).fit(lam)
    except NoFitError as error:
        tally.admit(error)
        return None, tally
    tally.admit(fit)
    return (
        pair_numbers(fit.network.edges, sample.n_variables),
        fit.network.edge_partial_corr,
    ), tally


def resample(
    estimator: Estimator,
    sample: Sample,
    lam: float | Array,
    dependence: Dependence,
    n_boot: int,
    rng: Seed,
    workers: Workers,
) -> Replicates:
    """Refit `n_boot` resamples at a fixed penalty."""
    seeds = np.random.default_rng(rng).integers(2**63, size=n_boot)
    results = workers.map(
        _replicate, [(estimator, sample, lam, dependence, seed) for seed in seeds], "bootstrap"
    )
    tally = Tally()
    p = sample.n_variables
    for _, part in results:
        tally.add(part)
    found = [edges for edges, _ in results if edges is not None]
    if not found:
        raise tally.give_up("The bootstrap")
    pairs, values = zip(*found)
    replicate = np.repeat(np.arange(len(found)), [len(part) for part in pairs])
    return Replicates(
        replicate, np.concatenate(pairs), np.concatenate(values), p * (p - 1) // 2, tally
    )
