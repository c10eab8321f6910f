"""Tests of whether several networks differ, for independent groups or waves of the same subjects.

Nothing is refitted. Each fit's errors are sums of its rows' influence terms, so two waves are
correlated through the subjects that both trust. See docs/mathematics.md.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from robustggm._typing import Array
from robustggm.inference._estimate import pair_chunks

_DRAWS = 199, 1999  # the fewest and the most for the tests of strength
_PRODUCTS = 10**10  # of draws, subjects and pairs, beyond which the draws are cut
_MOST_CORRELATION = 0.999


class Terms(NamedTuple):
    """One fit's influence terms for any pairs, and the independent unit of each of its rows."""

    of_pairs: Callable[[Array, Array], Array]
    units: Array


class Networks:
    """Fisher's z and its standard error, with a row per network and a column per pair j < k.

    `terms` is called only for what needs them. With `paired`, equal units are one subject.
    """

    def __init__(
        self, z: Array, se: Array, p: int, terms: Callable[[], Sequence[Terms]], paired: bool
    ) -> None:
        self.is_tested = ~np.isnan(z + se).any(axis=0)
        self.z = np.where(self.is_tested, z, 0.0)
        self.se = np.where(self.is_tested, se, 1.0)
        self.p = p
        self.paired = paired
        self._terms = terms

    @cached_property
    def terms(self) -> Sequence[Terms]:
        """Each network's influence terms."""
        return self._terms()

    @cached_property
    def covariance(self) -> Array:
        """For each pair, the covariance of its estimates across the networks."""
        count, n_pairs = self.z.shape
        corr = np.tile(np.eye(count), (n_pairs, 1, 1))
        if self.paired:
            for pairs, sums in self._unit_sums():
                corr[pairs] = np.einsum("aim,bim->mab", sums, sums)
            # A pair's own correlation is too noisy to trust when it is high.
            typical = np.minimum(corr[self.is_tested].mean(axis=0), _MOST_CORRELATION)
            corr = np.minimum(corr, typical)
            corr[:, range(count), range(count)] = 1.0
            least = np.linalg.eigvalsh(corr)[:, :1, None]
            corr += np.maximum(1 - _MOST_CORRELATION - least, 0) * np.eye(count)
        return corr * self.se.T[:, :, None] * self.se.T[:, None, :]

    @cached_property
    def weights(self) -> Array:
        """The shares of the networks in each pair's generalized least squares mean."""
        weights = np.linalg.inv(self.covariance).sum(axis=2).T
        return weights / weights.sum(axis=0)

    def chi_squared(self) -> Array:
        """Return each pair's Wald statistic, on one degree fewer than there are networks."""
        deviations = (self.z - (self.weights * self.z).sum(axis=0)).T
        solved = np.linalg.solve(self.covariance, deviations[:, :, None])[:, :, 0]
        return np.where(self.is_tested, np.maximum((deviations * solved).sum(axis=1), 0), np.nan)

    def strengths(self) -> tuple[Array, Array]:
        """Return the global strength and each variable's, by network, and their p-values.

        A sum of absolute values is not normal where pairs are near 0, so its law is simulated.
        If the networks are equal, the estimates' deviations from their mean are independent of
        that mean. So the mean is held as it is, and only the deviations are drawn anew.
        """
        j, k = np.triu_indices(self.p, 1)
        n_units = self._n_units
        n_draws = int(np.clip(_PRODUCTS // (n_units * len(j) * len(self.z)), *_DRAWS))
        multipliers = np.random.default_rng(0).standard_normal((n_draws, n_units), np.float32)
        pooled = (self.weights * self.z).sum(axis=0)
        totals = np.zeros((len(self.z), 1 + n_draws, 1 + self.p))
        for pairs, sums in self._unit_sums(n_draws):
            errors = multipliers @ sums.astype(np.float32) * self.se[:, None, pairs]
            errors -= (self.weights[:, None, pairs] * errors).sum(axis=0)
            drawn = np.concatenate([self.z[:, None, pairs], pooled[pairs] + errors], axis=1)
            incidence = np.zeros((drawn.shape[2], 1 + self.p))
            for column in (0, 1 + j[pairs], 1 + k[pairs]):
                incidence[np.arange(len(incidence)), column] = self.is_tested[pairs]
            totals += np.abs(np.tanh(drawn)) @ incidence
        # Noise alone adds more strength to a smaller group, so the draws' mean is taken out.
        deviations = totals - totals[:, 1:].mean(axis=1, keepdims=True)
        spreads = deviations.var(axis=0)
        return totals[:, 0], (spreads >= spreads[0]).mean(axis=0)

    @property
    def _n_units(self) -> int:
        return 1 + max(int(terms.units.max()) for terms in self.terms)

    def _unit_sums(self, least_rows: int = 0) -> Iterator[tuple[slice, Array]]:
        """Yield stretches of pairs, with their terms by network, unit and pair, of length 1."""
        j, k = np.triu_indices(self.p, 1)
        n_units = self._n_units
        adders = [
            csr_array((np.ones(len(units)), (units, np.arange(len(units)))), (n_units, len(units)))
            for _, units in self.terms
        ]
        n_rows = max(n_units, least_rows, *(len(units) for _, units in self.terms))
        for pairs in pair_chunks(n_rows * len(adders), len(j)):
            sums = np.stack(
                [add @ t.of_pairs(j[pairs], k[pairs]) for add, t in zip(adders, self.terms)]
            )
            yield pairs, sums / np.maximum(np.linalg.norm(sums, axis=1, keepdims=True), 1e-300)
