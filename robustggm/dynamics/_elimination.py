"""Choosing the temporal graph by backward elimination.

It needs only the unpenalized slopes and their covariance, since holding a slope at 0 changes the
others as conditioning changes a normal law. See docs/methods/time.md.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg.blas import dger
from scipy.special import gammaln

from robustggm._typing import Array, Mask

MOST_AT_ONCE = 1100  # slopes; more are eliminated equation by equation
_LEAST_GAMMA = 0.25  # of the extended BIC, as for the refined graph of the other models

Covariance = Callable[[slice], Array]  # of a stretch of the flattened slopes


def blocks(slopes: Array) -> list[slice]:
    """Return the stretches of the flattened slopes whose joint covariance is used."""
    width = slopes.size if slopes.size <= MOST_AT_ONCE else slopes.shape[1]
    return [slice(first, first + width) for first in range(0, slopes.size, max(width, 1))]


def exit_statistics(estimates: Array, covariance: Array) -> Array:
    """Remove the least significant estimate, again and again; return each one's z^2 on leaving.

    Setting b_i to 0 moves the others by -V_i b_i / V_ii, and V by -V_i V_i' / V_ii.
    """
    errors = np.sqrt(covariance.diagonal())
    estimates = estimates / errors
    covariance = np.asfortranarray(covariance / np.outer(errors, errors))
    statistics = np.empty(len(estimates))
    is_left = np.ones(len(estimates), bool)
    largest = 0.0
    for _ in range(len(estimates)):
        variances = np.maximum(covariance.diagonal(), 1e-12)
        squares = np.where(is_left, estimates**2 / variances, np.inf)
        i = int(squares.argmin())
        # What outlasts an estimate cannot leave at a lower threshold than it did.
        largest = max(largest, float(squares[i]))
        statistics[i] = largest
        is_left[i] = False
        column = covariance[:, i].copy()
        estimates = estimates - column * (estimates[i] / variances[i])
        covariance = dger(-1 / variances[i], column, column, a=covariance, overwrite_a=True)
    return statistics


def by_ebic(statistics: Array, nobs: float) -> Mask:
    """Mark the slopes of the graph with the least extended BIC (Chen and Chen 2008).

    A slope lowers the deviance by its statistic. It costs log n, and the graphs of one size
    share a further price of 2 gamma times the logarithm of their number.
    """
    total = len(statistics)
    ranked = np.sort(statistics)[::-1]
    sizes = np.arange(total + 1)
    counted = np.minimum(sizes, total / 2)  # no discount for being nearly complete
    log_graphs = gammaln(total + 1) - gammaln(counted + 1) - gammaln(total - counted + 1)
    # The least gamma at which the choice is consistent, when the slopes outnumber the pairs.
    gamma = max(_LEAST_GAMMA, 1 - np.log(nobs) / (2 * np.log(max(total, 2))))
    ebic = sizes * np.log(nobs) + 2 * gamma * log_graphs - np.r_[0, np.cumsum(ranked)]
    size = int(ebic.argmin())
    return statistics >= (ranked[size - 1] if size else np.inf)


def restricted(estimates: Array, covariance: Array, chosen: Mask) -> Array:
    """Return the generalized least squares estimates with zeros outside the chosen ones."""
    dropped = ~chosen
    pull = np.linalg.solve(covariance[np.ix_(dropped, dropped)], estimates[dropped])
    return np.where(chosen, estimates - covariance[:, dropped] @ pull, 0.0)


def sparse_slopes(slopes: Array, covariance: Covariance, nobs: float, lam: float | None) -> Array:
    """Choose the graph and refit it. `lam` is about the least partial correlation that stays."""
    if lam == 0 or slopes.size == 0:
        return slopes
    estimates = slopes.ravel()
    stretches = blocks(slopes)
    statistics = np.concatenate(
        [exit_statistics(estimates[at], covariance(at)) for at in stretches]
    )
    if lam is None:
        chosen = by_ebic(statistics, nobs)
    else:
        chosen = statistics / (statistics + nobs) >= lam**2
    refitted = [restricted(estimates[at], covariance(at), chosen[at]) for at in stretches]
    return np.concatenate(refitted).reshape(slopes.shape)
