"""Checks for groups among the rows: two modes, other columns' levels, and neighbours."""

from collections.abc import Hashable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import fdtrc

from robustggm._typing import Array, Mask
from robustggm.checks._finding import Finding

Groupings = Mapping[Hashable, tuple[Array, list[Any]]]  # each row's code, and the codes' labels

CHANCE = 4.0  # standard errors
_FEW_GROUPS = 20  # up to which each gets a mean; cluster errors need more
_LEAST_FOR_SPREAD = 20  # rows of a group
_SPREAD_RATIO = 1.35  # from which a group has several times its share of the rows flagged
_UNIT_ROOT = 14  # Dickey and Fuller's 5% point of n (1 - autocorrelation)


def centred(z: Array) -> tuple[Array, Array]:
    """Return standardized columns with 0 at the holes, and their counts."""
    seen = ~np.isnan(z)
    counts = np.maximum(seen.sum(axis=0), 1)
    z = np.where(seen, z - np.nansum(z, axis=0) / counts, 0.0)
    return z / np.sqrt(np.maximum((z * z).sum(axis=0) / counts, 1e-300)), counts


def mixture(z: Array, chosen: Mask) -> Iterator[Finding]:
    """Look for two modes along the first principal axes, and in single columns."""
    n = len(z)
    columns = (z - z.mean(axis=0)) * chosen
    if n < 40 or not chosen.any():
        return
    axes = np.random.default_rng(0).standard_normal((columns.shape[1], min(3, int(chosen.sum()))))
    for _ in range(6):
        axes = np.linalg.qr(columns.T @ (columns @ axes))[0]
    views = np.hstack([columns @ axes, columns[:, chosen]])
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
                gaps = np.abs(columns[upper].mean(axis=0) - columns[~upper].mean(axis=0))
                yield Finding(
                    "mixture",
                    np.flatnonzero(gaps > gaps.max() / 2),
                    min(upper.mean(), 1 - upper.mean()),
                )
                return


def grouping(z: Array, groupings: Groupings) -> Finding | None:
    """Name the other column whose groups differ most in their means."""
    n = len(z)
    z = z - z.mean(axis=0)
    best = None
    most = 0.0
    for name, (labels, _) in groupings.items():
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
                kind = "grouping" if len(sizes) <= _FEW_GROUPS else "many groups"
                best = Finding(kind, np.flatnonzero(marked), name)
                most = share[marked].sum()
    return best


def unequal_spread(z: Array, groupings: Groupings) -> Finding | None:
    """Name the level whose rows, outliers included, differ most in size from the others."""
    seen = np.maximum(np.count_nonzero(~np.isnan(z), axis=1), 1)
    log_sizes = 0.5 * np.log(np.maximum(np.nansum(z * z, axis=1) / seen, 1e-6))
    best = None
    most = np.log(_SPREAD_RATIO)
    for name, (codes, labels) in groupings.items():
        if not 2 <= len(labels) <= _FEW_GROUPS:
            continue
        for code, label in enumerate(labels):
            inside, outside = log_sizes[codes == code], log_sizes[codes != code]
            if not _LEAST_FOR_SPREAD <= len(inside) <= len(outside) * 1.2:
                continue
            gap = float(np.median(inside) - np.median(outside))
            error = 1.25 * np.std(outside) * np.sqrt(1 / len(inside) + 1 / len(outside))
            if abs(gap) > max(most, CHANCE * error):
                best = Finding("spread", np.arange(z.shape[1]), (name, label, float(np.exp(gap))))
                most = abs(gap)
    return best


def random_walks(residuals: Array) -> Finding | None:
    """Find columns whose steps are so small beside their spread that they may never return."""
    ranks = pd.DataFrame(residuals).rank()
    with np.errstate(invalid="ignore", divide="ignore"):
        lagged = 1 - (ranks.diff() ** 2).mean().to_numpy() / (2 * ranks.var().to_numpy())
    wanders = lagged > max(1 - _UNIT_ROOT / len(ranks), 0.85)
    # One column in twenty passes that test though it is a random walk, and prices come in numbers.
    if wanders.sum() < max(2, 0.5 * np.count_nonzero(lagged > 0.85)):
        return None
    return Finding("trend", np.flatnonzero(wanders), float(lagged[wanders].mean()))


def is_sorted(values: Array) -> bool:
    """Tell whether the rows are in the order of a variable, which makes neighbours alike."""
    return bool(
        ((values[1:] >= values[:-1]).all(axis=0) | (values[1:] <= values[:-1]).all(axis=0)).any()
    )


def serial(z: Array, regular: Mask, either_sign: bool) -> Iterator[Finding]:
    """Look for correlation between neighbouring rows, and for a period at which it breaks."""
    z = centred(np.where(regular[:, None], z, np.nan))[0]
    n = int(regular.sum())
    products = z[1:] * z[:-1]
    lagged = products.sum(axis=0) / n
    sizes = np.abs(lagged) if either_sign else lagged  # many covariates make it negative
    marked = sizes > max(0.2, CHANCE / np.sqrt(n))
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
