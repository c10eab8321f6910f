"""The groups or waves of a comparison, with their variables in one order."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from robustggm._progress import tick
from robustggm._typing import Array, Mask
from robustggm.data._dependence import Dependence
from robustggm.inference._covariance import Covariance
from robustggm.inference._estimate import Estimate, PairInfluence
from robustggm.inference._sandwich import rough_efficiency

# Each stretch of pairs costs a pass over the rows. If stretches shrank as the rows grew, the time
# would grow with the square of the rows.
_LEAST_PAIRS_PER_VARIABLE = 4
# Empirical. Replacing one column by its normal scores takes about this share of a correlation,
# divided by the number of rows. It ranges from 0.45 to 0.7 between 30 and 100 rows.
_LOST_BY_RANKING = 0.55


@dataclass(frozen=True, eq=False)
class Group:
    """One fit. Pairs are asked for, and returned, as the first fit numbers its variables.

    Attributes
    ----------
    covariance : Covariance
    dependence : Dependence
        Of all rows, outliers included.
    order : ndarray of int
        Where this fit has each variable of the first.
    is_ranked : ndarray of bool
        The measurements that entered by their normal scores.
    subjects : ndarray of int, or None
        For a wave, the subject of each inlier, numbered over all waves.
    """

    covariance: Covariance
    dependence: Dependence
    order: Array
    is_ranked: Mask
    subjects: Array | None

    @property
    def estimate(self) -> Estimate:
        """The inliers' moments, in the fit's own order."""
        return self.covariance.estimate

    @cached_property
    def effective_n(self) -> Array:
        """By pair, the independent Gaussian rows that would tell as much; 0 without a test."""
        estimate = self.estimate
        efficiency = rough_efficiency(estimate, self.dependence.take(estimate.inliers))
        return self._square(estimate.effective_n * estimate.testable * efficiency)

    @cached_property
    def size(self) -> float:
        """The effective sample size of a typical pair."""
        known = self.effective_n[self.effective_n > 0]
        return max(float(np.median(known)), 1.0) if len(known) else 1.0

    @property
    def df(self) -> float:
        """The degrees of freedom of a variance that is estimated from the independent units."""
        dependence = self.covariance.dependence
        units = self.size if dependence.units is None else dependence.effective_units(power=2)
        return min(dependence.df, max(units - 1, 1.0))

    def correlations(self, matrix: Array) -> Array:
        """Scale one of the fit's covariance matrices to a unit diagonal, and put it in order."""
        sd = np.sqrt(matrix.diagonal())
        return (matrix / np.outer(sd, sd))[np.ix_(self.order, self.order)]

    @cached_property
    def pairwise(self) -> Array:
        """The correlations of the rows that observe each pair, which owe nothing to a graph."""
        estimate = self.estimate
        if estimate.missing is None:
            return self.correlations(estimate.pairwise)
        residuals = estimate.influence.residuals()[0]
        values = np.nan_to_num(residuals)
        weighted = values if estimate.weights is None else values * estimate.weights[:, None]
        squares = np.maximum((weighted * values).T @ ~np.isnan(residuals), 1e-150)
        return self.correlations(weighted.T @ values / np.sqrt(squares * squares.T))

    def unbiased(self, j: Array, k: Array) -> Array:
        """Return some correlations without their bias of order 1 / n.

        That bias is far below the error of one pair, but it adds up over many edges. Pearson's r
        is too small by r (1 - r^2) / 2n, and a polychoric one is not.
        """
        r = self.pairwise[j, k]
        n_ranked = self.is_ranked[j].astype(int) + self.is_ranked[k]
        is_pearson = (n_ranked == 2) | (not self.estimate.has_unit_variances)
        lost = is_pearson * (1 - r**2) / 2 + _LOST_BY_RANKING * n_ranked
        return r * (1 + lost / self.size)

    def on_fisher_z(self, j: Array, k: Array) -> Array:
        """Return the units' influence on Fisher's z of some partial correlations, up to scale."""
        return self._by_unit(self.covariance.influence, j, k)

    def on_correlations(self, j: Array, k: Array) -> Array:
        """Return the units' influence on some marginal correlations."""
        estimate = self.estimate
        # At the identity, partial correlations move as the marginal ones do.
        influence = estimate.influence.at(np.eye(estimate.n_variables), inverted=False)
        parts = [
            self._by_unit(influence, j[pairs], k[pairs])
            for pairs in stretches([influence], estimate.nobs, estimate.n_variables, len(j))
        ]
        # Latent terms take the slope of Fisher's z at the identity, and others at the estimate.
        slopes = 1.0 if estimate.has_unit_variances else 1 - self.pairwise[j, k] ** 2
        return np.hstack(parts) * (slopes / np.sqrt(self._square(estimate.effective_n)[j, k]))

    def _by_unit(self, influence: PairInfluence, j: Array, k: Array) -> Array:
        """Sum the rows' terms as the fit's design asks. The subjects of a wave stay apart."""
        first, second = self.order[j], self.order[k]
        terms = influence.on_pairs(np.minimum(first, second), np.maximum(first, second))
        return self.covariance.dependence.sums(terms) if self.subjects is None else terms

    def _square(self, by_pair: Array) -> Array:
        p = len(self.order)
        matrix = np.zeros((p, p))
        matrix[np.triu_indices(p, 1)] = by_pair
        return (matrix + matrix.T)[np.ix_(self.order, self.order)]


def stretches(
    influences: Sequence[PairInfluence], n_rows: int, p: int, n_pairs: int
) -> Iterator[slice]:
    """Cover the pairs by stretches, whose number does not grow without bound with the rows."""
    terms_at_once = min(influence.terms_at_once for influence in influences)
    step = max(terms_at_once // n_rows, _LEAST_PAIRS_PER_VARIABLE * p)
    for first in range(0, n_pairs, step):
        tick()
        yield slice(first, first + step)


def covariance_across(groups: Sequence[Group], terms: Sequence[Array]) -> Array:
    """Return the covariance across the groups of each column's sum, as (columns, groups, groups).

    Waves covary through the subjects that are inliers in both. Other groups are independent.
    """
    covariance = np.zeros((terms[0].shape[1], len(groups), len(groups)))
    for a, first in enumerate(groups):
        covariance[:, a, a] = np.einsum("ij,ij->j", terms[a], terms[a])
        for b, second in enumerate(groups[:a]):
            if first.subjects is not None and second.subjects is not None:
                _, here, there = np.intersect1d(first.subjects, second.subjects, True, True)
                shared = np.einsum("ij,ij->j", terms[a][here], terms[b][there])
                covariance[:, a, b] = covariance[:, b, a] = shared
    return covariance
