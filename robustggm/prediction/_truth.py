"""The true network that a plan of the sample size assumes.

The weak edges of a fitted graph were chosen because they looked strong, so as they stand they are
too easy to find again. Each is replaced by its posterior mean, under a prior that is estimated from
all pairs. That mean is not biased by the selection. See docs/methods/prediction.md.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from robustggm._typing import Array
from robustggm.glasso._linalg import partial_correlations
from robustggm.inference._pairs import PairEstimates

_EM_STEPS = 200
_LEAST_EIGENVALUE = 0.5  # as a share of the fitted network's; shrinking must keep a valid network


class Posterior(NamedTuple):
    """By pair: the posterior mean of its effect, and the probability that it has one."""

    mean: Array
    is_real: Array


def posterior(estimates: Array, errors: Array) -> Posterior:
    """Shrink estimates under a prior of a point mass at 0 and normal laws about 0.

    The normal laws' standard deviations double, from that of the typical error up to the largest
    estimate. Smaller effects cannot be told from none. EM finds the weights of this mixture.
    """
    least = float(np.median(errors))
    count = 1 + max(int(np.ceil(np.log2(np.abs(estimates).max() / least + 1e-300))), 0)
    prior_variances = np.r_[0.0, least**2 * 4.0 ** np.arange(count)]
    variances = prior_variances + errors[:, None] ** 2
    log_likelihoods = -0.5 * (estimates[:, None] ** 2 / variances + np.log(variances))
    likelihoods = softmax(log_likelihoods, axis=1)
    weights = np.ones(count + 1)
    for _ in range(_EM_STEPS):
        shares = likelihoods * weights
        shares /= shares.sum(axis=1, keepdims=True)
        weights = shares.mean(axis=0)
    return Posterior(
        estimates * (shares * prior_variances / variances).sum(axis=1), 1 - shares[:, 0]
    )


def planning_truth(precision: Array, pairs: PairEstimates) -> Array:
    """Return a precision matrix with a unit diagonal, on the edges that are probably real."""
    p = len(precision)
    j, k = np.triu_indices(p, 1)
    fitted = partial_correlations(precision)[j, k]
    shrunk = np.zeros(len(j))
    tested = np.isfinite(pairs.fisher_se) & np.isfinite(pairs.partial_corr)
    if tested.any():
        effects = posterior(pairs.fisher_z[tested], pairs.fisher_se[tested])
        shrunk[tested] = np.tanh(effects.mean) * (effects.is_real > 0.5)
    shrunk *= fitted != 0

    def matrix(partial_corr: Array) -> Array:
        theta = np.eye(p)
        theta[j, k] = theta[k, j] = -partial_corr
        return theta

    # Edges that were changed one by one need not make a network. If all partial correlations are
    # multiplied by c, the least eigenvalue e becomes 1 - c (1 - e).
    wanted = _LEAST_EIGENVALUE * np.linalg.eigvalsh(matrix(fitted))[0]
    least = np.linalg.eigvalsh(matrix(shrunk))[0]
    return matrix(shrunk if least >= wanted else shrunk * (1 - wanted) / (1 - least))
