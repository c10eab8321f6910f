"""Checks of a table for what the model does not describe. They read a few thousand rows.

Each bar is a size that matters, raised where the rows are too few to tell it from chance.
"""

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtr, stdtrit

from robustggm._typing import Array, Mask
from robustggm.checks._column_checks import coded, dependent_sets, identifiers
from robustggm.checks._finding import Finding
from robustggm.checks._groups import (
    CHANCE,
    Groupings,
    centred,
    grouping,
    is_sorted,
    mixture,
    random_walks,
    serial,
    unequal_spread,
)
from robustggm.data._sample import Sample
from robustggm.moments import _complete as moments
from robustggm.moments._order import OrderStatistics, spaced_rows

_ROWS_READ = 3000
_FEW_VALUES = 10


def findings(
    sample: Sample,
    regular: Mask,
    coef: Array,
    aside: Mask | None,
    groupings: Groupings,
) -> Iterator[Finding]:
    """Check a sample, given its regular rows and any cells set aside.

    `groupings` are other columns that might group its rows.
    """
    rows = spaced_rows(sample.nobs, _ROWS_READ)
    raw = OrderStatistics.of(sample.endog[rows])
    good = regular[rows]
    with_codes, codes = coded(raw)
    counting = identifiers(sample, raw)
    tied = (raw.n_distinct <= _FEW_VALUES) & (3 * raw.n_distinct <= raw.counts)
    tied |= (raw.modal_share > 0.3) & (raw.counts >= 20)
    tied |= raw.end_share * raw.counts >= np.maximum(0.12 * raw.counts, 8)
    tied &= ~with_codes | (raw.n_distinct <= _FEW_VALUES)

    residuals = moments.residuals(sample, coef, 1.0, rows)
    if aside is not None:
        residuals[aside[rows]] = np.nan
    if sample.design.shape[1] > 1:  # a row that is fitted exactly tells nothing
        unexplained = 1 - moments.leverages(sample.design, regular)[0][rows]
        residuals /= np.sqrt(
            np.where(good, np.where(unexplained > 0.01, unexplained, np.nan), 1.0)
        )[:, None]
    order = OrderStatistics.of(residuals)
    centre = order.quantile(0.5)
    spread = order.spread
    with np.errstate(over="ignore"):
        z = np.clip((residuals - centre) / spread, -1e6, 1e6)
    smooth = ~(tied | with_codes | counting)
    skewed = smooth & _skewed(z[good], order)
    cells = _lone_cells(z, smooth & ~skewed)
    tame = np.where(np.abs(z) > 3.2, np.nan, z)[good] if cells.any() else z[good]
    skewed &= _skewed(tame, order) if cells.any() else True  # bad cells also look like skew
    kurtosis = _excess_kurtosis(tame, smooth & ~skewed)

    for members in dependent_sets(z[good], sample.endog[rows[good]]):
        yield Finding("dependence", members)
    simple = {"codes": with_codes, "identifier": counting, "ties": tied, "skew": skewed}
    for kind, marked in (simple | {"tails": kurtosis > 0, "cells": cells.any(axis=0)}).items():
        figures = {"codes": codes, "tails": kurtosis.max(), "cells": cells.mean()}
        if marked.any():
            yield Finding(kind, np.flatnonzero(marked), figures.get(kind))
    bounded = np.nan_to_num(np.clip(z, -4, 4)) * ~counting
    yield from mixture(bounded, smooth & ~skewed)
    if (smooth & ~skewed).sum() >= 2:
        of_rows = {name: (codes[rows], labels) for name, (codes, labels) in groupings.items()}
        if unequal := unequal_spread(z[:, smooth & ~skewed], of_rows):
            yield unequal
    first = np.arange(min(sample.nobs, _ROWS_READ))
    with np.errstate(over="ignore"):
        series = (moments.residuals(sample, coef, 1.0, first) - centre) / spread
    in_time = not is_sorted(sample.endog[rows][:, ~counting])
    of_good = {name: (codes[rows[good]], labels) for name, (codes, labels) in groupings.items()}
    grouped = grouping(bounded[good], of_good)
    if in_time and (walks := random_walks(series * ~counting)):
        yield walks
    elif grouped:
        yield grouped
    elif in_time:
        series = np.nan_to_num(np.clip(series, -3, 3)) * ~counting
        yield from serial(series, regular[first], 5 * sample.design.shape[1] < sample.nobs)


def dependent_ranks(scores: Sample, regular: Mask, found: list[Finding]) -> Iterator[Finding]:
    """Find columns whose normal scores are dependent, though their values were not `found` so."""
    named = {j for finding in found if finding.kind == "dependence" for j in finding.variables}
    rows = spaced_rows(scores.nobs, _ROWS_READ)
    z = scores.endog[rows[regular[rows]]]
    for members in dependent_sets(z, z):
        if named.isdisjoint(members):
            yield Finding("ranks", members)


def _skewed(z: Array, order: OrderStatistics) -> Mask:
    """Mark columns that lean to one side in their bulk as well as in their tail."""
    z, counts = centred(z)
    skew = (z * z * z).sum(axis=0) / counts
    low, middle, high = (order.quantile(share) for share in (0.1, 0.5, 0.9))
    lean = np.sign(skew) * (high + low - 2 * middle)
    return (np.abs(skew) > np.maximum(0.7, CHANCE * np.sqrt(6 / counts))) & (
        lean > np.maximum(0.18, 2.4 / np.sqrt(counts)) * (high - low)
    )


def _excess_kurtosis(z: Array, chosen: Mask) -> Array:
    """Return the mean excess kurtosis at the columns that add to it, if it is large; else 0."""
    z, counts = centred(z)
    excess = np.where(chosen, np.square(z * z).sum(axis=0) / counts - 3, 0.0)
    mean = excess.sum() / max(chosen.sum(), 1)
    is_large = mean > 0.25 + 2.5 * np.sqrt(24 / max(counts[chosen].sum(), 1))
    return np.where(is_large & (excess > mean / 2), mean, 0.0)


def _lone_cells(z: Array, chosen: Mask) -> Mask:
    """Mark far cells in rows that are otherwise ordinary, if chance cannot explain them."""
    n, _ = z.shape
    p = int(chosen.sum())
    sizes = np.nan_to_num(np.abs(z)) * chosen
    bar = -float(stdtrit(max(0.37 * n, 4), ndtr(-4.0)))  # the spread is an estimate
    far = sizes > bar
    odd = sizes > 3
    rest = np.where(odd, 0.0, sizes**2).sum(axis=1) / np.maximum(p - odd.sum(axis=1), 1)
    rows = far.any(axis=1)
    lone = (
        rows
        & (odd.sum(axis=1) <= max(1, p // 4))
        & (rest < np.median(rest) * (1 + 4 * np.sqrt(2 / max(p, 1))))
    )
    expected = 2 * ndtr(-4.0) * n * p
    is_many = far[lone].sum() >= 3 + 3 * expected and 3 * lone.sum() > rows.sum()
    if (
        p < 3
        or not is_many
        or np.median(rest[lone]) > np.median(rest) * (1.25 + 2 / np.sqrt(p * lone.sum()))
    ):
        lone[:] = False
    return np.asarray(far & lone[:, None])
