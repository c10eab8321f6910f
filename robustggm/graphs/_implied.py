"""What a list of partial correlations implies, if all other pairs have none."""

import numpy as np

from robustggm._typing import Array
from robustggm.glasso._linalg import Precision

_LEAST_EIGENVALUE = 0.05  # of a repaired matrix; nearer to 0, all correlations would approach 1


def _covariance(j: Array, k: Array, partial_corr: Array, p: int) -> Array:
    """Return the covariance of variables whose conditional variances are 1.

    The edges of a fit always have one. Significant pairs alone may not, and are then shrunk.
    """
    weights = np.zeros((p, p))
    weights[j, k] = weights[k, j] = partial_corr
    precision = Precision.of(np.eye(p) - weights)
    if precision is not None:
        return precision.inverse
    shrinkage = (1 - _LEAST_EIGENVALUE) / np.linalg.eigvalsh(weights)[-1]
    return np.linalg.inv(np.eye(p) - shrinkage * weights)


def implied_correlations(j: Array, k: Array, partial_corr: Array, p: int) -> Array:
    """Return the marginal correlations of all pairs."""
    cov = _covariance(j, k, partial_corr, p)
    sd = np.sqrt(cov.diagonal())
    return cov / np.outer(sd, sd)


def predictability(j: Array, k: Array, partial_corr: Array, p: int) -> Array:
    """Return each variable's R squared on its neighbours."""
    return np.maximum(1 - 1 / _covariance(j, k, partial_corr, p).diagonal(), 0)
