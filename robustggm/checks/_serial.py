"""Checks of the order of the rows: random walks, autocorrelation, and runs of like rows."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from scipy.linalg import eigh
from scipy.special import ndtri

from robustggm._typing import Array, Mask
from robustggm.checks._finding import (
    CHANCE,
    Finding,
    indicators_of,
    regression_residuals,
    standardized,
)
from robustggm.moments._kinds import MOST_POINTS

_UNIT_ROOT = 14  # Dickey and Fuller's 5% point of n (1 - autocorrelation)
_PERSISTENT = 0.85  # the least autocorrelation of a random walk, however short
_LEAST_AUTOCORRELATION = 0.2  # two such columns add 8% to the variance of their correlation
_LEFT_OF_KEY = 0.02  # the share of its variance below which a column repeats the sorting key
_LONGEST_RUN = 30  # rows
_MOST_AGAINST = 0.3  # the share of its steps that go the wrong way in a roughly sorted key


def random_walks(residuals: Array) -> Finding | None:
    """Find columns whose steps are so small beside their spread that they may never return."""
    ranks = pd.DataFrame(residuals).rank()
    with np.errstate(invalid="ignore", divide="ignore"):
        lagged = 1 - (ranks.diff() ** 2).mean().to_numpy() / (2 * ranks.var().to_numpy())
    persistent = lagged > _PERSISTENT
    wanders = persistent & (lagged > 1 - _UNIT_ROOT / len(ranks))
    # Dickey and Fuller's test rejects one random walk in twenty, so the majority decides.
    if wanders.sum() < max(2, 0.5 * persistent.sum()):
        return None
    return Finding("trend", np.flatnonzero(persistent), float(lagged[persistent].mean()))


def autocorrelation(z: Array, counted: Mask, either_sign: bool) -> Iterator[Finding]:
    """Look for correlation between neighbouring rows, and for a period at which it breaks.

    `counted` marks the rows whose correlation with the next row is not already allowed for.
    """
    z, counts = standardized(z)
    n = int(counts.max())
    products = z[1:] * z[:-1] * counted[:, None]
    lagged = products.sum(axis=0) / n
    sizes = np.abs(lagged) if either_sign else lagged  # many covariates make it negative
    marked = sizes > max(_LEAST_AUTOCORRELATION, CHANCE / np.sqrt(n))
    if lagged.mean() > max(0.1, 3.5 * products.mean(axis=1).std() / np.sqrt(n)):
        marked |= lagged > lagged.mean() / 2
    # The variance of a correlation grows with the product of two autocorrelations. Mild ones in
    # a few of many columns affect so few pairs that HAC errors would cost more than they mend.
    if marked.sum() < 2 or (marked.mean() < 0.2 and np.sort(sizes)[-2] < 0.5):
        return
    by_row = products[:, marked].mean(axis=1)
    for size in range(2, min(n // 10, _LONGEST_RUN + 1)):
        seams = by_row[size - 1 :: size]
        error = by_row.std() / np.sqrt(len(seams))
        if seams.mean() < min(0.35 * by_row.mean(), by_row.mean() - 3.5 * error):
            yield Finding("blocks", np.flatnonzero(marked), size)
            return
    yield Finding("serial", np.flatnonzero(marked), float(lagged[marked].mean()))


def without_sorting(z: Array, values: Array, groups: Sequence[Array]) -> Array:
    """Take out of the residuals whatever the table is sorted by: a variable, or a total.

    Sorting makes neighbours alike, but given the key the rows are still independent. A time
    series keeps its autocorrelation given a column that only rises, such as the year. `groups`
    holds the codes of groups within which the rows may be sorted.
    """
    n, p = values.shape
    keys = np.column_stack(
        [values, *_totals(values), *(pd.factorize(codes)[0] for codes in groups)]
    )
    steps = np.diff(keys, axis=0)
    rises = (steps > 0).sum(axis=0)
    falls = (steps < 0).sum(axis=0)
    moves = np.maximum(rises + falls, 1)
    against = np.minimum(rises, falls) / moves
    # In a random order, the number of rises has the variance n / 12.
    is_key = (against < _MOST_AGAINST) & (np.abs(rises - falls) > 2 * CHANCE * np.sqrt(moves / 12))
    is_key |= (against == 0) & (rises + falls > 0)
    by_order = sorted(np.flatnonzero(is_key).tolist(), key=lambda j: against[j])
    coarse = [j for j in by_order if len(np.unique(keys[:, j])) <= min(MOST_POINTS, n / 10)]
    fine = [j for j in by_order if j not in coarse]
    used = coarse[:3] + fine[:1]
    if not used:
        return z
    regressors = [indicators_of(keys[:, j]) for j in coarse[:3]]
    if fine:
        # A cubic in the key's normal scores, for each group if the table is sorted within groups.
        scores = ndtri(pd.Series(keys[:, fine[0]]).rank().to_numpy() / (n + 1))
        within = regressors[0] if coarse else np.ones((n, 1))
        regressors += [within * scores[:, None] ** power for power in (1, 2, 3)]
    rows = ~np.isnan(z).all(axis=1)  # which are not outliers
    left = np.zeros_like(z)
    left[rows] = regression_residuals(standardized(z[rows])[0], np.hstack(regressors)[rows])
    left[:, [j for j in used if j < p]] = 0
    if coarse and fine and against[fine[0]] > 0:
        # The key starts anew in each group, as time does not. Columns that all but repeat it
        # have nothing left except the misfit of the cubic, which is smooth.
        left[:, left.var(axis=0) < _LEFT_OF_KEY] = 0
    return np.where(np.isnan(z), np.nan, left)


def _totals(values: Array) -> Iterator[Array]:
    """Yield the rows' totals, and the weighted total that changes least from row to row."""
    yield np.nansum(values, axis=1)
    z = standardized(values)[0]
    n, p = z.shape
    yield z.sum(axis=1)
    if n >= 5 * p and p <= 100:
        steps = np.diff(z, axis=0)
        ridge = 1e-6 * np.eye(p)
        weights = eigh(z.T @ z, steps.T @ steps + ridge, subset_by_index=[p - 1, p - 1])[1]
        yield z @ weights[:, 0]
