"""The `Estimate` of a copula, and its influence.

A row that moves the correlations by Psi moves their inverse by -Theta Psi Theta.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from robustggm._typing import Array, Mask
from robustggm.inference._congruence import Congruence
from robustggm.inference._desparsified import can_invert
from robustggm.inference._estimate import (
    Estimate,
    Influence,
    PairInfluence,
    RegressionInfluence,
    pair_chunks,
)
from robustggm.moments._complete import gram_inverse
from robustggm.moments._latent import Coded, CorrelationInfluence
from robustggm.moments._order import gaussian_rows
from robustggm.moments._repair import repaired, resolved

_TERMS_IN_CACHE = 2**15  # 128 kB in single precision, so that each pass over them is quick
_SIMULATED_ROWS = 5000  # they leave a variance a relative error of about 4%


def latent_estimate(coded: Coded, design: Array, inliers: Mask, implied: Array) -> Estimate:
    """Return the moments of the inliers, as `coded`. `implied` fills in unknown correlations."""
    known = coded.correlations.matrix
    pairwise = np.where(np.isnan(known), implied, known)
    p = len(implied)
    j, k = np.triu_indices(p, 1)
    effective_n = coded.effective_n[j, k]
    typical = float(np.median(effective_n))
    raised = None
    if can_invert(typical, p, correlated=True):
        raised = resolved(pairwise, coded.scores, coded.weights, typical)
    pairwise = pairwise if raised is None else raised
    covariance = repaired(pairwise)[0]
    design = design[inliers]
    weights = np.ones(len(design)) if coded.weights is None else coded.weights
    residual_df = len(design) - design.shape[1]
    return Estimate(
        inliers=inliers,
        coef=coded.coef,
        design_moments=(design.T * weights) @ design / residual_df,
        scale=np.ones(p),
        covariance=covariance,
        pairwise=pairwise,
        effective_n=effective_n,
        testable=~np.isnan(known[j, k]),
        residual_df=residual_df,
        influence=_LatentInfluence(coded, design, weights, covariance, effective_n, residual_df),
        has_unit_variances=True,
        is_regularized=raised is not None,
        rounding=1 / coded.scoring.variances - 1,
        weights=coded.weights,
    )


@dataclass(frozen=True, eq=False)
class _LatentInfluence(Influence):
    coded: Coded
    design: Array
    weights: Array
    covariance: Array
    effective_n: Array
    residual_df: int

    def at(self, precision: Array, inverted: bool) -> PairInfluence:
        return _OnInverse(self, self.coded.influence(), precision)

    def residuals(self) -> tuple[Array, Array]:
        return self.coded.scores, np.ones(len(self.design))

    def usable_share(self, sparse_fit: Callable[[], Array]) -> float:
        """Allow for pairwise errors, which do not cancel in an inverse as a covariance's do."""
        p = len(self.covariance)
        if self.effective_n.min() < max(p + 20, 2 * p):  # one thin pair would spoil all others
            return 0.0
        kept_share = np.mean(~np.isnan(self.coded.scores) * self.coded.scoring.variances)
        # Empirical in its factors of 2. The noise counts for more the nearer to singular.
        return 0.5 / (1 + 2 * (1 - kept_share) * sparse_fit().diagonal().mean())

    def on_coefficients(self) -> Iterator[RegressionInfluence]:
        weights = self._least_squares_weights()
        for terms in self.coded.influence_on_coefficients():
            yield RegressionInfluence(terms, weights, None, self.residual_df)

    def on_direct_effects(self, precision: Array, inverted: bool) -> Iterator[RegressionInfluence]:
        """Differentiate g_j = B Theta_j / Theta_jj, through the slopes B and through Theta."""
        p = len(precision)
        columns = precision / precision.diagonal()
        terms = np.tensordot(columns.T, self.coded.influence_on_coefficients(), 1)
        slopes = self.coded.coef @ precision
        first = 0
        for psi in self.coded.influence()(None):
            rows = slice(first, first + psi.shape[2])
            first = rows.stop
            psi_columns = (columns.T @ psi.reshape(p, -1)).reshape(psi.shape)  # by j, variable, row
            on_log_diagonal = -np.einsum("aj,jai->ji", precision, psi_columns)
            terms[:, rows] -= np.einsum("qa,jai->jiq", slopes, psi_columns)
            terms[:, rows] -= on_log_diagonal[:, :, None] * (self.coded.coef @ columns).T[:, None]
        weights = self._least_squares_weights()
        for of_variable in terms:
            yield RegressionInfluence(of_variable, weights, None, self.residual_df)

    def _least_squares_weights(self) -> Array:
        return self.weights[:, None] * self.design @ gram_inverse(self.design, self.weights)[0]


class _OnInverse(PairInfluence):
    pairs_differ = True
    terms_at_once = 2**23  # more than usual, as every stretch of pairs costs a pass over all of Psi

    def __init__(
        self, answers: _LatentInfluence, on_correlations: CorrelationInfluence, precision: Array
    ) -> None:
        self.answers = answers
        self.on_correlations = on_correlations
        unit = precision.diagonal() ** -0.5
        self.congruence = Congruence((precision * unit).T)
        self.partial_corr = -precision * np.outer(unit, unit)

    def on_pairs(self, j: Array, k: Array) -> Array:
        weights = self.answers.weights
        terms = np.empty((len(weights), len(j)))
        first = 0
        for block in self._blocks(j, k, None):
            terms[first : first + len(block)] = block
            first += len(block)
        for pairs in pair_chunks(len(terms), len(j)):
            terms[:, pairs] -= np.outer(weights, terms[:, pairs].mean(axis=0))
        terms *= np.sqrt(self.answers.coded.effective_n[j, k])
        return terms

    def on_diagonal(self, j: Array) -> Array:
        blocks = [-self.congruence(psi, j[:0], j[:0])[1][j].T for psi in self.on_correlations(None)]
        terms = np.vstack(blocks, dtype=float)
        return terms - np.outer(self.answers.weights, terms.mean(axis=0))

    def independent_ratios(self) -> Array:
        return self._sums_of_squares(None) * self.answers.effective_n

    def gaussian_ratios(self) -> Array:
        """Simulate rows from the fitted copula, with the sample's cut points and missing cells."""
        if not self.answers.coded.can_simulate:  # the rows' own scores estimate the same
            return self.independent_ratios()
        latent = gaussian_rows(self.answers.covariance, _SIMULATED_ROWS)
        variances = self._sums_of_squares(latent) * (len(self.answers.design) / _SIMULATED_ROWS)
        return variances * self.answers.effective_n

    def _sums_of_squares(self, latent: Array | None) -> Array:
        blocks = self._blocks(*np.triu_indices(len(self.partial_corr), 1), latent)
        return np.asarray(sum(np.einsum("ij,ij->j", b, b).astype(float) for b in blocks))

    def _blocks(self, j: Array, k: Array, latent: Array | None) -> Iterator[Array]:
        """Yield the influence on Fisher's z of some pairs, a block of rows at a time."""
        rho = self.partial_corr[j, k, None].astype(np.float32)
        slope = 1 / np.maximum(1 - rho**2, 1e-6)
        for psi in self.on_correlations(latent):
            terms, on_diagonal = self.congruence(psi, j, k)
            for pairs in pair_chunks(psi.shape[2], len(j), _TERMS_IN_CACHE):
                on_ends = on_diagonal.take(j[pairs], axis=0) + on_diagonal.take(k[pairs], axis=0)
                terms[pairs] += rho[pairs] / 2 * on_ends
                terms[pairs] *= slope[pairs]
            yield terms.T
