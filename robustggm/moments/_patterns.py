"""Rows that lack the same cells, and share the work of conditioning on the others."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from robustggm._typing import Array, Mask
from robustggm.glasso._linalg import Precision

# A row with fewer missing values costs less to condition than to match with others.
_LEAST_MISSING = 12
OVERHEAD = 3e5  # the multiplications that take as long as the calls of numpy for one pattern


class Pattern(NamedTuple):
    """Some rows, the columns that they lack, and the block of the precision matrix for those.

    The inverse of `block` is the covariance of the missing cells given the observed ones.
    """

    rows: Array
    missing: Mask
    block: Precision


def costly_patterns(
    residuals: Array, precision: Array, pays: Callable[[Array, Array], Mask]
) -> Iterator[Pattern]:
    """Yield the patterns of NaNs for which `pays(number of rows, number of NaNs)` holds."""
    if residuals.shape[1] <= _LEAST_MISSING:
        return
    missing = np.isnan(residuals)
    counts = missing.sum(axis=1, dtype=np.intp)
    rows_per_count = np.bincount(counts)
    may_pay = (counts >= _LEAST_MISSING) & pays(rows_per_count[counts], counts.astype(float))
    candidates = np.flatnonzero(may_pay & (counts < residuals.shape[1]))
    if len(candidates) == 0:
        return

    bits = np.packbits(missing[candidates], axis=1)
    order = np.lexsort(bits.T)
    bits, candidates = bits[order], candidates[order]
    starts = np.flatnonzero(np.r_[True, (bits[1:] != bits[:-1]).any(axis=1)])
    sizes = np.diff(starts, append=len(candidates))
    chosen = pays(sizes, counts[candidates[starts]].astype(float))
    for start, size in zip(starts[chosen], sizes[chosen]):
        rows = candidates[start : start + size]
        columns = missing[rows[0]]
        if block := Precision.of(np.ascontiguousarray(precision[columns][:, columns])):
            yield Pattern(rows, columns, block)


def columns_by_pattern(seen: Mask) -> list[list[int]]:
    """Group the columns that are observed in the same rows."""
    groups: dict[bytes, list[int]] = {}
    for j, bits in enumerate(np.packbits(seen, axis=0).T):
        groups.setdefault(bits.tobytes(), []).append(j)
    return list(groups.values())
