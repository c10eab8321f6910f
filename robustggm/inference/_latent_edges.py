"""Tests of all pairs from latent correlations, by their influence functions.

A row that moves the correlations by Psi moves their inverse by -Theta Psi Theta.
"""

from collections.abc import Iterator

import numpy as np

from robustggm._resources import require_memory
from robustggm._typing import Array
from robustggm.data._dependence import Dependence
from robustggm.glasso._linalg import Precision
from robustggm.inference._desparsified import adaptive_fit, can_invert, is_correlated
from robustggm.inference._pairs import PairEstimates
from robustggm.inference._sandwich import design_effect, few_units
from robustggm.moments._latent import Coded

_SIMULATED_ROWS = 5000


def latent_pairs(coded: Coded, definite: Array, dependence: Dependence) -> PairEstimates:
    """Estimate all pairs from the pairwise correlations; `definite` is their repaired matrix."""
    tamed, influence = coded.influence()
    n, p = coded.scores.shape
    j, k = np.triu_indices(len(tamed), 1)
    corr = np.where(np.isnan(tamed), definite, tamed)
    seen = np.mean(~np.isnan(coded.scores), axis=0)
    # Categories and holes each leave a column a share of its information.
    rows = (
        (n - 1)
        * float(np.mean(seen * coded.scoring.variances)) ** 2
        / design_effect(coded.scores, dependence)
    )
    lam = float(np.sqrt(np.log(p) / rows))
    fit, _, converged = adaptive_fit(definite, lam)
    correlated = is_correlated(fit.matrix, rows)
    # Pairwise errors do not cancel as a covariance's do, the less so the nearer to singular.
    usable = rows / (
        1 + (1 - np.mean(seen * coded.scoring.variances)) * 2 * fit.matrix.diagonal().mean()
    )
    inverse = Precision.from_covariance(corr) if can_invert(usable / 2, p, correlated) else None
    if inverse is not None and inverse.matrix.diagonal().max() < 1e8:
        theta = inverse.matrix
        lam = 0.0
        full = theta
        shrink = 1 - (p + 1) / rows
    else:
        theta = fit.matrix
        shrink = 1.0
        full = 2 * theta - theta @ corr @ theta
    diagonal = np.maximum(full.diagonal(), theta.diagonal())
    partial_corr = np.clip(-full[j, k] / np.sqrt(diagonal[j] * diagonal[k]), -1 + 1e-12, 1 - 1e-12)

    if dependence.cov_type == "nonrobust":
        root = np.linalg.cholesky(definite + 1e-8 * np.eye(p))
        latent = np.random.default_rng(0).standard_normal((_SIMULATED_ROWS, p)) @ root.T
        variances = sum(
            np.einsum("ij,ij->j", own, own).astype(float)
            for own in _on_inverse(influence(latent), theta)
        ) * (n / _SIMULATED_ROWS)
    elif dependence.units is None:
        variances = sum(
            np.einsum("ij,ij->j", own, own).astype(float)
            for own in _on_inverse(influence(None), theta)
        )
    else:
        require_memory(
            32 * n * len(j), "Testing these edges by groups or lags", "Use fewer variables."
        )
        terms = np.vstack(list(_on_inverse(influence(None), theta)), dtype=float)
        variances = dependence.variance_of_sum(terms - terms.mean(axis=0)) * few_units(dependence)
    of_entries, of_fisher = np.split(np.asarray(variances), 2)
    # A pair's own variance is too noisy to trust when it is below that of continuous data.
    size = theta[j, j] * theta[k, k]
    least = np.maximum(np.quantile(of_fisher, 0.1), 1 / (n - 1)) / np.maximum(of_fisher, 1e-300)
    factor = np.maximum(least, 1) / (shrink if lam == 0 else 1)
    tested = np.where(np.isnan(tamed[j, k]), np.nan, 1.0)
    se = np.sqrt(np.maximum(of_entries * factor, 1e-12 * size))
    return PairEstimates(
        shrink * full[j, k] * tested,
        shrink * se * tested,
        partial_corr * tested,
        np.sqrt(of_fisher * factor) * tested,
        lam,
        n,
        converged or lam == 0,
        correlated and lam > 0,
    )


def _on_inverse(blocks: Iterator[Array], theta: Array) -> Iterator[Array]:
    """Yield each row's influence on the entries, and beside it on Fisher's z of each pair."""
    p = len(theta)
    j, k = np.triu_indices(len(theta), 1)
    theta = theta.astype(np.float32)  # enough for a variance
    unit = theta.diagonal() ** -0.5
    own = theta[j, k] * unit[j] * unit[k]
    slope = 1 / np.maximum(1 - own**2, 1e-6)
    of_entry = (slope * unit[j] * unit[k])[:, None]
    of_ends = (slope * own / 2)[:, None]
    for block in blocks:
        moved = (theta @ (theta @ block.reshape(p, -1)).reshape(block.shape)).reshape(p * p, -1)
        entries = moved[j * p + k]
        relative = moved[:: p + 1] * unit[:, None] ** 2
        yield np.vstack([entries, entries * of_entry - of_ends * (relative[j] + relative[k])]).T
