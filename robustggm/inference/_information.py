"""The information about a precision matrix in rows with missing values."""

import numpy as np

from robustggm._typing import Array, Mask
from robustggm.glasso._linalg import Precision
from robustggm.moments._order import spaced_rows

_ROWS_READ = 3000
_ROWS_AT_ONCE = 250


def entry_variances(precision: Array, covariance: Array, missing: Mask) -> Array | None:
    """Return the variance of each entry j < k of the unpenalized estimate; None if infinite.

    A row tells A (x) A / 2, where A is the covariance less that of its missing values given
    the others. With many rows, the mean over some of them stands for all.
    """
    n, p = missing.shape
    j, k = np.triu_indices(p)
    patterns = missing[spaced_rows(n, _ROWS_READ)]
    moment = np.zeros((len(j), len(j)))
    for first in range(0, len(patterns), _ROWS_AT_ONCE):
        some = patterns[first : first + _ROWS_AT_ONCE]
        both = some[:, :, None] & some[:, None, :]
        unknown = np.linalg.inv(np.where(both, precision, np.eye(p))) * both
        known = covariance[j, k] - unknown[:, j, k]
        moment += known.T @ known
    place = np.empty((p, p), np.int32)
    place[j, k] = place[k, j] = np.arange(len(j))
    information = moment[place[np.ix_(j, j)], place[np.ix_(k, k)]]
    information += moment[place[np.ix_(j, k)], place[np.ix_(k, j)]]
    inverse = Precision.from_covariance(information * (n / len(patterns)))
    return None if inverse is None else inverse.matrix.diagonal()[j < k]
