"""Columns that are not what they seem: codes, identifiers, and combinations of others."""

import re
from collections.abc import Iterator

import numpy as np
from scipy.sparse.csgraph import connected_components

from robustggm._typing import Array, Mask
from robustggm.checks._finding import Finding
from robustggm.data._sample import Sample
from robustggm.moments._order import OrderStatistics

_CODE = re.compile(r"-[1-9]|-?(9*[6-9]|8+|7+|6+)|-9+\.9+|99+\.9+|0")
_ID_NAME = re.compile(r"(?i:(^|[\W_])id($|[\W_]))|[a-z]I[Dd]$")
_UNIT_NAME = re.compile(r"(?i)^(subj(ect)?|participant|patient|person|school|family|cluster)$")
_MOST_ZEROS = 0.1  # the share of a column beyond which zeros are more likely real than missing
_LEAST_GROUPS = 10
_UNEXPLAINED = 2e-3  # the share of its variance below which a column is a combination
_LARGEST_ROW = 3.0  # the mean size of its cells, in robust standard deviations
_MOST_SETS = 3
_MOST_FOR_SUMS = 2000  # variables


def code_findings(order: OrderStatistics, usable: Mask) -> Iterator[Finding]:
    """Find values that lie beyond a gap at either end of a column.

    The customary ones, such as -99, are taken for codes of missing values. Any other is a "heap",
    which may as well be a limit of detection: the 40 cycles of a PCR, for one.
    """
    columns: dict[str, list[int]] = {"codes": [], "heap": []}
    found: dict[str, set[float]] = {"codes": set(), "heap": set()}
    has_repeats = order.n_distinct < order.counts
    has_whole_end = (order.quantile(0) % 1 == 0) | (order.quantile(1) % 1 == 0)
    spread = order.spread
    for j in np.flatnonzero(usable & (has_repeats | has_whole_end)).tolist():
        values, counts = np.unique(order.ordered[j, : order.counts[j]], return_counts=True)
        least_gap = max(1.9 * np.diff(values).min(initial=np.inf), 0.3 * spread[j])
        for inwards, times in ((values, counts), (values[::-1], counts[::-1])):
            for depth in range(1, min(4, len(inwards) - 1)):
                gap = abs(inwards[depth] - inwards[depth - 1])
                if gap > least_gap and _stand_apart(inwards, times, depth):
                    many_zeros = inwards[0] == 0 and times[0] > _MOST_ZEROS * order.counts[j]
                    kind = "codes" if _are_customary(inwards[:depth]) and not many_zeros else "heap"
                    columns[kind].append(j)
                    found[kind].update(inwards[:depth].tolist())
                    break
    for kind, positions in columns.items():
        if positions:
            yield Finding(kind, np.unique(positions), sorted(found[kind]))


def _are_customary(values: Array) -> bool:
    return all(_CODE.fullmatch(f"{value:.10g}") for value in values)


def _stand_apart(values: Array, counts: Array, depth: int) -> bool:
    """Judge the first few of a column's distinct values, which run inwards from one end."""
    customary = _are_customary(values[:depth])
    n_rows = counts[:depth].sum()
    if not (customary or counts[:depth].min() >= 3) or 2 * n_rows > counts.sum():
        return False
    rest = values[depth:]
    gap = abs(values[depth] - values[depth - 1])
    deciles = np.searchsorted(np.cumsum(counts[depth:]) / counts[depth:].sum(), [0.1, 0.9])
    step = np.median(np.abs(np.diff(rest)))
    # The outer deciles of a normal distribution are 2.56 standard deviations apart.
    spread = max(abs(rest[deciles[1]] - rest[deciles[0]]) / 2.56, step / 2)
    if not customary:
        return bool(gap > 5 * max(spread, step))
    if n_rows == 1 or values[depth - 1] == 0:
        return bool(gap > (2.5 if counts[0] > 1 else 8) * max(spread, step))
    # Two unused points of a short scale are a gap, if several rows lie beyond it.
    is_clear = gap > (2.9 if n_rows >= 5 else 3.5) * step or values[0] < 0 < rest[0]
    return bool(gap > 1.2 * spread and gap > 1.9 * step and is_clear)


def identifiers(sample: Sample, order: OrderStatistics) -> Mask:
    """Mark columns of distinct whole numbers that nearly fill a range, or are called ID."""
    marked = (order.n_distinct == order.counts) & (order.counts >= 20)
    marked &= (order.quantile(0) % 1 == 0) & (order.quantile(0.5) % 1 == 0)
    for j in np.flatnonzero(marked).tolist():
        values = order.ordered[j, : order.counts[j]]
        fills_range = values[-1] - values[0] < sample.nobs * max(1.5, len(values) / 30)
        is_named = bool(_ID_NAME.search(str(sample.names[j])))
        marked[j] = (fills_range or is_named) and not (values % 1).any()
    return marked & ~marked.all()  # a table of ranks has none


def group_numbers(sample: Sample, order: OrderStatistics) -> Mask:
    """Mark columns that may number subjects: whole numbers in runs, or under such a name."""
    marked = (order.n_distinct >= _LEAST_GROUPS) & (order.n_distinct <= 0.75 * order.counts)
    marked &= (order.quantile(0) % 1 == 0) & (order.quantile(0.5) % 1 == 0)
    for j in np.flatnonzero(marked).tolist():
        column = sample.endog[:, j]
        name = str(sample.names[j])
        n_runs = 1 + np.count_nonzero(np.diff(column))
        is_numbered = n_runs < sample.nobs / 1.3 and n_runs == len(np.unique(column))
        is_numbered &= np.ptp(column) < 2 * n_runs
        is_named = bool(_ID_NAME.search(name) or _UNIT_NAME.search(name))
        marked[j] = (is_numbered or is_named) and not (column % 1).any()
    return marked


def dependent_sets(z: Array, values: Array) -> Iterator[Array]:
    """Yield sets of columns of which one is a combination of the others, that one first."""
    complete = ~np.isnan(z).any(axis=1)
    p = z.shape[1]
    can_invert = np.count_nonzero(complete) >= p + 10
    z = z[complete] if can_invert else np.nan_to_num(z)
    # A few huge rows, as among skewed counts, would make all columns alike. Weighting the rows
    # prevents that, and keeps any exact relation.
    order = OrderStatistics.of(z)
    sizes = np.abs((z - order.quantile(0.5)) / order.spread).mean(axis=1)
    weights = _LARGEST_ROW / np.maximum(sizes, _LARGEST_ROW)
    z = (z - np.average(z, axis=0, weights=weights**2)) * weights[:, None]
    z /= np.maximum(np.linalg.norm(z, axis=0), 1e-150)
    # One gross outlier would make any two columns alike.
    if not can_invert or np.abs(z).max() > 0.9:
        yield from (list(_duplicates(z)) or list(_short_sums(z)))[:_MOST_SETS]
        totals = values.sum(axis=1)
        if p > 2 and len(z) > 5 and np.ptp(totals) < 1e-3 * np.median(np.ptp(values, axis=0)):
            yield np.arange(p)
        return
    inverse = np.linalg.inv(z.T @ z + 1e-10 * np.eye(p))
    explained = np.flatnonzero(inverse.diagonal() * (len(z) - p) / len(z) > 1 / _UNEXPLAINED)
    slopes = np.abs(inverse[explained]) / inverse.diagonal()[explained, None]
    links = np.zeros((p, p), bool)
    links[explained] = slopes > 0.08 * slopes.max(axis=1, keepdims=True)
    labels = connected_components(links, directed=False)[1]
    for label in np.unique(labels[explained])[:_MOST_SETS]:
        members = np.flatnonzero(labels == label)
        yield members[np.argsort(-inverse.diagonal()[members], kind="stable")]


def _duplicates(z: Array) -> Iterator[Array]:
    """Yield pairs of columns whose correlation is nearly 1 or -1."""
    if len(z) >= 15 and np.abs(z).max() <= 0.9:
        for first in range(0, z.shape[1], 256):
            close = np.triu(np.abs(z[:, first : first + 256].T @ z[:, first:]), 1) ** 2
            yield from first + np.argwhere(close > 1 - _UNEXPLAINED)[:_MOST_SETS, ::-1]


def _short_sums(z: Array) -> Iterator[Array]:
    """Explain the most promising columns by a few others each, chosen greedily."""
    n, p = z.shape
    found = set[int]()
    if n < 25 or not 5 <= p <= _MOST_FOR_SUMS or np.abs(z).max() > 0.9:
        return
    promise = np.partition(np.square(z.T @ z), p - 5, axis=1)[:, -5:].sum(axis=1)
    for target in np.argsort(-promise)[:15].tolist():
        others = z.copy()
        left = z[:, target]
        members = [target]
        while len(members) <= min(10, n // 5, p - 1) and target not in found:
            gains = (left @ others) ** 2 / np.maximum(np.einsum("ij,ij->j", others, others), 1e-9)
            gains[members] = 0
            members.append(int(gains.argmax()))
            axis = others[:, members[-1]] / max(np.linalg.norm(others[:, members[-1]]), 1e-9)
            left = left - axis * (axis @ left)
            others = others - np.outer(axis, axis @ others)
            if left @ left < _UNEXPLAINED / 10:
                slopes = np.abs(np.linalg.lstsq(z[:, members[1:]], z[:, target], rcond=None)[0])
                found.update(members)
                yield np.array(members)[np.r_[True, slopes > 0.08 * slopes.max()]]
