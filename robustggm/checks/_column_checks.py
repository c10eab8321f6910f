"""Columns that are not what they seem: codes, identifiers, and combinations of others."""

import re
from collections.abc import Iterator

import numpy as np
from scipy.sparse.csgraph import connected_components

from robustggm._typing import Array, Mask
from robustggm.data._sample import Sample
from robustggm.moments._order import OrderStatistics

_CODE = re.compile(r"-[1-9]|-?(9*[6-9]|8+|7+|6+)|-9+\.9+|99+\.9+|0")
_ID_NAME = re.compile(r"(?i:(^|[\W_])id($|[\W_]))|[a-z]I[Dd]$")
_UNEXPLAINED = 2e-3  # the share of its variance below which a column is a combination
_MOST_SETS = 3
_MOST_FOR_SUMS = 2000  # variables


def coded(order: OrderStatistics) -> tuple[Mask, list[float]]:
    """Mark columns with a value, at either end and beyond a gap, that looks like a code."""
    marked = np.zeros(len(order.counts), bool)
    found = set[float]()
    has_repeats = order.n_distinct < order.counts
    ends = (order.quantile(0), order.quantile(1))
    spread = order.spread
    for j in np.flatnonzero(has_repeats | (ends[0] % 1 == 0) | (ends[1] % 1 == 0)):
        values, counts = np.unique(order.ordered[j, : order.counts[j]], return_counts=True)
        least = max(1.9 * np.diff(values).min(initial=np.inf), 0.3 * spread[j])
        for inwards, times in ((values, counts), (values[::-1], counts[::-1])):
            for depth in range(1, min(4, len(inwards) - 1)):
                if abs(inwards[depth] - inwards[depth - 1]) > least and _are_codes(
                    inwards, times, depth
                ):
                    marked[j] = True
                    found.update(inwards[:depth].tolist())
                    break
    return marked, sorted(found)


def _are_codes(values: Array, counts: Array, depth: int) -> bool:
    """Judge the first few of a column's distinct values, which run inwards from one end."""
    known = all(_CODE.fullmatch(f"{value:.10g}") for value in values[:depth])
    if not (known or counts[:depth].min() >= 3) or 2 * counts[:depth].sum() > counts.sum():
        return False
    rest = values[depth:]
    gap = abs(values[depth] - values[depth - 1])
    places = np.searchsorted(np.cumsum(counts[depth:]) / counts[depth:].sum(), [0.1, 0.9])
    step = np.median(np.abs(np.diff(rest)))
    spread = max(abs(rest[places[1]] - rest[places[0]]) / 2.56, step / 2)
    if not known or counts[:depth].sum() == 1 or values[depth - 1] == 0:
        needed = 2.5 if known and counts[0] > 1 else 8 if known else 5
        return bool(gap > needed * max(spread, step))
    # Two unused points of a short scale are a gap, if several rows lie beyond it.
    is_clear = gap > (2.9 if counts[:depth].sum() >= 5 else 3.5) * step or values[0] < 0 < rest[0]
    return bool(gap > 1.2 * spread and gap > 1.9 * step and is_clear)


def identifiers(sample: Sample, order: OrderStatistics) -> Mask:
    """Mark columns of distinct whole numbers that nearly fill a range, or are called ID."""
    marked = (order.n_distinct == order.counts) & (order.counts >= 20)
    marked &= (order.quantile(0) % 1 == 0) & (order.quantile(0.5) % 1 == 0)
    for j in np.flatnonzero(marked):
        values = order.ordered[j, : order.counts[j]]
        is_dense = values[-1] - values[0] < sample.nobs * max(1.5, len(values) / 30)
        marked[j] = (is_dense or bool(_ID_NAME.search(str(sample.names[int(j)])))) and not (
            values % 1
        ).any()
    return marked & ~marked.all()  # a table of ranks has none


def dependent_sets(z: Array, values: Array) -> Iterator[Array]:
    """Yield sets of columns of which one is a combination of the others, that one first."""
    whole = ~np.isnan(z).any(axis=1)
    p = z.shape[1]
    can_invert = np.count_nonzero(whole) >= p + 10
    z = z[whole] if can_invert else np.nan_to_num(z)
    z = z - z.mean(axis=0)
    z /= np.maximum(np.linalg.norm(z, axis=0), 1e-150)
    # Wild rows would make any two columns alike.
    if not can_invert or np.abs(z).max() > 0.9:
        yield from (list(_twins(z)) or list(_short_sums(z)))[:_MOST_SETS]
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


def _twins(z: Array) -> Iterator[Array]:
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
