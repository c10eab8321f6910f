"""Checks of a table for what the model does not describe. They read a few thousand rows.

Each bar is a size that matters, raised where the rows are too few to tell it from chance.
"""

from collections.abc import Hashable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.special import fdtrc, ndtr, stdtrit

from robustggm._typing import Array, Mask
from robustggm.checks._column_checks import coded, dependent_sets, identifiers
from robustggm.data._sample import Sample
from robustggm.moments import _complete as moments
from robustggm.moments._margins import Margins, spaced_rows

_ROWS_READ = 3000
_FEW_VALUES = 10
_CHANCE = 4.0  # standard errors


class Finding(NamedTuple):
    """One kind of trouble, the positions of the variables that show it, and a figure."""

    kind: str
    variables: Array
    figure: Any = None


def findings(
    sample: Sample,
    regular: Mask,
    coef: Array,
    aside: Mask | None,
    groupings: Mapping[Hashable, Array],
) -> Iterator[Finding]:
    """Check a sample, given its regular rows and any cells set aside.

    `groupings` are other columns, as codes, that might group its rows.
    """
    rows = spaced_rows(sample.nobs, _ROWS_READ)
    raw = Margins.of(sample.endog[rows])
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
        room = 1 - moments.leverages(sample.design, regular)[0][rows]
        residuals /= np.sqrt(np.where(good, np.where(room > 0.01, room, np.nan), 1.0))[:, None]
    margins = Margins.of(residuals)
    centre = margins.quantile(0.5)
    spread = margins.spread
    with np.errstate(over="ignore"):
        z = np.clip((residuals - centre) / spread, -1e6, 1e6)
    smooth = ~(tied | with_codes | counting)
    skewed = smooth & _skewed(z[good], margins)
    cells = _lone_cells(z, smooth & ~skewed)
    tame = np.where(np.abs(z) > 3.2, np.nan, z)[good] if cells.any() else z[good]
    skewed &= _skewed(tame, margins) if cells.any() else True  # bad cells also look like skew
    kurtosis = _excess_kurtosis(tame, smooth & ~skewed)

    for members in dependent_sets(z[good], sample.endog[rows[good]]):
        yield Finding("dependence", members)
    simple = {"codes": with_codes, "identifier": counting, "ties": tied, "skew": skewed}
    for kind, marked in (simple | {"tails": kurtosis > 0, "cells": cells.any(axis=0)}).items():
        figures = {"codes": codes, "tails": kurtosis.max(), "cells": cells.mean()}
        if marked.any():
            yield Finding(kind, np.flatnonzero(marked), figures.get(kind))
    bounded = np.nan_to_num(np.clip(z, -4, 4)) * ~counting
    yield from _mixture(bounded, smooth & ~skewed)
    if grouped := _grouping(bounded[good], {k: v[rows[good]] for k, v in groupings.items()}):
        yield grouped
    elif not _is_sorted(sample.endog[rows][:, ~counting]):
        first = np.arange(min(sample.nobs, _ROWS_READ))
        with np.errstate(over="ignore"):
            series = (moments.residuals(sample, coef, 1.0, first) - centre) / spread
        series = np.nan_to_num(np.clip(series, -3, 3)) * ~counting
        yield from _serial(series, regular[first], 5 * sample.design.shape[1] < sample.nobs)


def _centred(z: Array) -> tuple[Array, Array]:
    """Return standardized columns with 0 at the holes, and their counts."""
    seen = ~np.isnan(z)
    counts = np.maximum(seen.sum(axis=0), 1)
    z = np.where(seen, z - np.nansum(z, axis=0) / counts, 0.0)
    return z / np.sqrt(np.maximum((z * z).sum(axis=0) / counts, 1e-300)), counts


def _skewed(z: Array, margins: Margins) -> Mask:
    """Mark columns that lean to one side in their bulk as well as in their tail."""
    z, counts = _centred(z)
    skew = (z * z * z).sum(axis=0) / counts
    low, middle, high = (margins.quantile(share) for share in (0.1, 0.5, 0.9))
    lean = np.sign(skew) * (high + low - 2 * middle)
    return (np.abs(skew) > np.maximum(0.7, _CHANCE * np.sqrt(6 / counts))) & (
        lean > np.maximum(0.18, 2.4 / np.sqrt(counts)) * (high - low)
    )


def _excess_kurtosis(z: Array, chosen: Mask) -> Array:
    """Return the mean excess kurtosis at the columns that add to it, if it is large; else 0."""
    z, counts = _centred(z)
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


def _mixture(z: Array, chosen: Mask) -> Iterator[Finding]:
    """Look for two modes along the first principal axes, and in single columns."""
    n = len(z)
    own = (z - z.mean(axis=0)) * chosen
    if n < 40 or not chosen.any():
        return
    axes = np.random.default_rng(0).standard_normal((own.shape[1], min(3, int(chosen.sum()))))
    for _ in range(6):
        axes = np.linalg.qr(own.T @ (own @ axes))[0]
    views = np.hstack([own @ axes, own[:, chosen]])
    ordered = np.sort(views, axis=0)
    below = np.arange(1, n)[:, None]
    sums = np.cumsum(ordered, axis=0)[:-1]
    between = sums**2 / (below * (n - below)) / np.maximum(views.var(axis=0), 1e-300)
    between[: n // 6] = between[-(n // 6) :] = 0
    for view in np.flatnonzero(between.max(axis=0) > 2 / np.pi + max(0.04, 1.1 / np.sqrt(n))):
        values = views[:, view]
        cut = ordered[between[:, view].argmax(), view]
        upper = values > cut
        if 6 * min(upper.sum(), n - upper.sum()) >= n:
            low, high = np.median(values[~upper]), np.median(values[upper])
            a, dip, b = (
                (np.abs(values - m) < (high - low) / 5).sum() for m in (low, (low + high) / 2, high)
            )
            if min(a, b) - dip > 2.5 * np.sqrt(min(a, b) + dip):
                gaps = np.abs(own[upper].mean(axis=0) - own[~upper].mean(axis=0))
                yield Finding(
                    "mixture",
                    np.flatnonzero(gaps > gaps.max() / 2),
                    min(upper.mean(), 1 - upper.mean()),
                )
                return


def _grouping(z: Array, groupings: Mapping[Hashable, Array]) -> Finding | None:
    """Name the other column whose groups differ most in their means."""
    n = len(z)
    z = z - z.mean(axis=0)
    best = None
    most = 0.0
    for name, labels in groupings.items():
        codes, sizes = np.unique(labels, return_inverse=True, return_counts=True)[1:]
        if 2 <= len(sizes) <= 0.75 * n:
            sums = np.zeros((len(sizes), z.shape[1]))
            np.add.at(sums, codes, z)
            between = (sums**2 / sizes[:, None]).sum(axis=0)
            df = (len(sizes) - 1, n - len(sizes))
            ratio = between / df[0] / np.maximum((z * z).sum(axis=0) - between, 1e-300) * df[1]
            share = 1 - (n - 1) / (df[1] + df[0] * np.maximum(ratio, 1e-9))
            marked = (share > 0.1) & (fdtrc(*df, ratio) < 0.003 / z.shape[1] / len(groupings))
            if share[marked].sum() > most:
                best = Finding("grouping", np.flatnonzero(marked), name)
                most = share[marked].sum()
    return best


def _is_sorted(values: Array) -> bool:
    """Tell whether the rows are in the order of a variable, which makes neighbours alike."""
    return bool(
        ((values[1:] >= values[:-1]).all(axis=0) | (values[1:] <= values[:-1]).all(axis=0)).any()
    )


def _serial(z: Array, regular: Mask, either_sign: bool) -> Iterator[Finding]:
    """Look for correlation between neighbouring rows, and for a period at which it breaks."""
    z = _centred(np.where(regular[:, None], z, np.nan))[0]
    n = int(regular.sum())
    products = z[1:] * z[:-1]
    lagged = products.sum(axis=0) / n
    sizes = np.abs(lagged) if either_sign else lagged  # many covariates make it negative
    marked = sizes > max(0.2, _CHANCE / np.sqrt(n))
    by_row = products.mean(axis=1)
    if lagged.mean() > max(0.1, 3.5 * by_row.std() / np.sqrt(n)):
        marked |= lagged > lagged.mean() / 2
    if marked.any():
        by_row = products[:, marked].mean(axis=1)
        for size in range(2, min(n // 10, 31)):
            seams = by_row[size - 1 :: size]
            noise = by_row.std() / np.sqrt(len(seams))
            if seams.mean() < min(0.35 * by_row.mean(), by_row.mean() - 3.5 * noise):
                yield Finding("blocks", np.flatnonzero(marked), size)
                return
        yield Finding("serial", np.flatnonzero(marked), float(lagged[marked].mean()))
