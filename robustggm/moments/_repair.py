"""Mending a matrix of pairwise correlations, which need not be positive definite."""

import numpy as np
from scipy.linalg import eigh

from robustggm._typing import Array

_LEAST_EIGENVALUE = 1e-3  # after a repair
_RESOLUTION = 3.0  # standard errors, within which a variance cannot be told from 0
_MOST_RAISED = 0.5  # of the scores' variance, so that the latent correlations keep their say
_RIDGE = 1e-6  # on the scores' correlations, which copies of a column make singular


def repaired(matrix: Array) -> tuple[Array, float]:
    """Return a correlation matrix without negative eigenvalues, and the least that it had."""
    values, vectors = np.linalg.eigh(matrix)
    if values[0] > -1e-10:
        return matrix, float(values[0])
    root = vectors * np.sqrt(np.maximum(values, _LEAST_EIGENVALUE))
    root /= np.linalg.norm(root, axis=1, keepdims=True)
    return root @ root.T, float(values[0])


def resolved(
    latent: Array, scores: Array, weights: Array | None, effective_n: float
) -> Array | None:
    """Raise the latent variance of any direction in which noise hides it; None if none is hidden.

    Along a direction, the latent variance is a share of the scores' variance. The rest is
    rounding, or missing values. That share has a standard error of about sqrt(2 / effective_n),
    however small it is. An inverse would divide by it, and spread its noise over every pair. A
    negative share shows an error at least as large as itself, so it changes sign.
    """
    observed = np.cov(np.nan_to_num(scores), rowvar=False, aweights=weights)
    sd = np.sqrt(observed.diagonal())
    observed = observed / np.outer(sd, sd) + _RIDGE * np.eye(len(latent))
    shares, directions = eigh(latent, observed)
    least = max(_RESOLUTION * np.sqrt(2 / effective_n), -shares[0])
    least = min(least, _MOST_RAISED)
    if shares[0] >= least:
        return None
    root = observed @ directions * np.sqrt(np.maximum(shares, least))
    root /= np.linalg.norm(root, axis=1, keepdims=True)
    raised = root @ root.T
    # Columns with the same ranks are copies, which no amount of raising should make fit.
    return raised if np.linalg.eigvalsh(raised)[0] > _RIDGE else None
