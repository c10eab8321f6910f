"""The trusted moments of a copula, and their influence.

A row that moves the correlations by Psi moves their inverse by -Theta Psi Theta.
"""

from collections.abc import Callable, Iterator

import numpy as np

from robustggm._typing import Array, Mask
from robustggm.inference._desparsified import can_invert
from robustggm.inference._trusted import Influence, Trusted
from robustggm.moments._latent import Coded, CorrelationInfluence
from robustggm.moments._repair import repaired, resolved

_SIMULATED_ROWS = 5000  # they leave a variance a relative error of about 4%


class TrustedAnswers(Trusted):
    """The `regular` rows, as `coded`. `implied` stands in for correlations that are unknown."""

    depends_on_fit = False
    least_ratio = 1.0
    has_relative_terms = False

    def __init__(self, coded: Coded, regular: Mask, implied: Array) -> None:
        self.coded = coded
        self.regular = regular
        known = coded.correlations.matrix
        self.pairwise = np.where(np.isnan(known), implied, known)
        self.residual_df = self.nobs - len(coded.coef)
        p = len(implied)
        self.coef = coded.coef
        self.scale = np.ones(p)
        j, k = np.triu_indices(p, 1)
        self.testable = ~np.isnan(known[j, k])
        self.worth = coded.worth[j, k]
        typical = float(np.median(self.worth))
        if can_invert(typical, p, correlated=True):
            raised = resolved(self.pairwise, coded.scores, typical)
            if raised is not None:
                self.pairwise = raised
                self.is_regularized = True
        self.start = repaired(self.pairwise)[0]

    def covariance(self, precision: Array) -> Array:
        """Return the pairwise correlations. With few rows they may be indefinite."""
        return self.pairwise

    def scores(self) -> tuple[Array, Array]:
        """Return the normal scores."""
        return self.coded.scores, np.ones(self.nobs)

    def usable_share(self, sparse_fit: Callable[[], Array]) -> float:
        """Allow for pairwise errors, which do not cancel in an inverse as a covariance's do."""
        p = len(self.start)
        if self.worth.min() < max(p + 20, 2 * p):  # one thin pair would spoil all the others
            return 0.0
        kept_share = np.mean(~np.isnan(self.coded.scores) * self.coded.scoring.variances)
        # Empirical in its factors of 2. The noise counts for more the nearer to singular.
        return 0.5 / (1 + 2 * (1 - kept_share) * sparse_fit().diagonal().mean())

    def rescaling_variance(self, entries: Array, partial_corr: Array) -> Array:
        """Return Theta_jk^2 (1 + r^2), which is exact for two variables."""
        return entries**2 * (1 + partial_corr**2)

    def influence(self, precision: Array, inverted: bool) -> Influence:
        """Return the influence of the pairs' tables."""
        return _OnInverse(self, self.coded.influence(), precision)


class _OnInverse(Influence):
    pairs_differ = True

    def __init__(
        self, answers: TrustedAnswers, on_correlations: CorrelationInfluence, precision: Array
    ) -> None:
        self.answers = answers
        self.on_correlations = on_correlations
        unit = precision.diagonal() ** -0.5
        self.columns = (precision * unit).T.astype(np.float32)  # enough for a variance
        self.partial_corr = -precision * np.outer(unit, unit)

    def terms(self, j: Array, k: Array) -> Array:
        terms = np.vstack(list(self._blocks(j, k, None)), dtype=float)
        terms -= terms.mean(axis=0)
        terms *= np.sqrt(self.answers.coded.worth[j, k])
        return terms

    def independent_ratios(self) -> Array:
        return self._sums_of_squares(None) * self.answers.worth

    def gaussian_ratios(self) -> Array:
        """Simulate rows from the fitted copula, with the sample's cut points and holes."""
        if not self.answers.coded.can_simulate:  # the rows' own scores estimate the same
            return self.independent_ratios()
        p = len(self.columns)
        root = np.linalg.cholesky(self.answers.start + 1e-8 * np.eye(p))
        latent = np.random.default_rng(0).standard_normal((_SIMULATED_ROWS, p)) @ root.T
        variances = self._sums_of_squares(latent) * (self.answers.nobs / _SIMULATED_ROWS)
        return variances * self.answers.worth

    def _sums_of_squares(self, latent: Array | None) -> Array:
        blocks = self._blocks(*np.triu_indices(len(self.columns), 1), latent)
        return np.asarray(sum(np.einsum("ij,ij->j", b, b).astype(float) for b in blocks))

    def _blocks(self, j: Array, k: Array, latent: Array | None) -> Iterator[Array]:
        """Yield the influence on Fisher's z of some pairs, a block of rows at a time."""
        p = len(self.columns)
        rho = self.partial_corr[j, k, None].astype(np.float32)
        slope = 1 / np.maximum(1 - rho**2, 1e-6)
        firsts, place = np.unique(j, return_inverse=True)
        for psi in self.on_correlations(latent):
            half = (self.columns @ psi.reshape(p, -1)).reshape(psi.shape)
            on_diagonal = (self.columns[:, None, :] @ half)[:, 0]
            on_entries = (self.columns @ half[firsts])[place, k]
            yield (slope * (on_entries + rho / 2 * (on_diagonal[j] + on_diagonal[k]))).T
