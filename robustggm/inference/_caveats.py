"""Signs in the data that the tests of edges are not calibrated.

The thresholds come from the simulations in docs/inference.md.
"""

import numpy as np

from robustggm._typing import Array, Mask
from robustggm.data._sample import Sample
from robustggm.moments import _complete as moments

_FEW_ROWS = 50
_FEW_VALUES = 10
_EXCESS_KURTOSIS = 0.4
_ROWS_READ = 5000


def caveats(sample: Sample, regular: Mask, coef: Array) -> list[str]:
    """Return a phrase for each reason to doubt the p-values."""
    n, p = int(regular.sum()), sample.n_variables
    rows = np.flatnonzero(regular)[:: -(-n // _ROWS_READ)]
    found = []
    if p > n:
        found.append("there are more variables than rows, so they tend to be conservative")
    if n < _FEW_ROWS:
        found.append(f"there are only {n} rows")
    spread = np.sqrt(moments.variances(sample, regular, coef, n))
    kurtosis = float((moments.residuals(sample, coef, spread, rows) ** 4).mean()) - 3
    if kurtosis > _EXCESS_KURTOSIS + 2 * np.sqrt(24 / (len(rows) * p)):
        found.append(
            f"the tails are heavy (mean excess kurtosis {kurtosis:.1f}), which can make "
            "them too small"
        )
    distinct = 1 + (np.diff(np.sort(sample.endog[rows], axis=0), axis=0) != 0).sum(axis=0)
    discrete = (distinct <= _FEW_VALUES) & (3 * distinct <= len(rows))
    if discrete.any():
        names = sample.naming(discrete, 2)
        found.append(f"some variables take few values ({names}), which can make them too small")
    return found
