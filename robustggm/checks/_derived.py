"""Whether a column was computed from the variables, as bands of a score or a diagnosis are.

Adjusting for such a column takes away the variance that the edges describe. Real groups either
overlap or leave a gap between them. Groups that a rule has cut out of one cloud do neither.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from robustggm._options import is_number
from robustggm._typing import Array, Mask
from robustggm.checks._finding import Finding, regression_residuals, standardized
from robustggm.checks._groups import is_constant_within
from robustggm.checks._shape import counts_around
from robustggm.moments._kinds import MOST_POINTS

_LEAST_IN_GROUP = 10  # rows; two such groups fail to overlap by chance once in 90,000 times
_MOST_LEVELS = 20  # of a column whose boundaries are examined
_MOST_COLUMNS = 50  # with few values, that are compared with all others
_ROWS_PER_SLOPE = 25  # with fewer, a fitted boundary also separates groups that overlap
_MOST_LIMITS = 3  # of a rule such as "systolic over 140 or diastolic over 90"
_UNEXPLAINED = 0.05  # the share of its variance below which a score counts as computed
# Of the rows near the boundary, Gaussian groups put a fifth or more on its wrong side, unless
# they are so far apart that the density there is under 0.6 of that at their centres. A rule
# misplaces only the few whose values were rounded afterwards.
_MOST_MISPLACED = 0.04
_LEAST_DENSITY = 0.6


def is_derived(values: Array, codes: Array, labels: Sequence[Any]) -> bool:
    """Tell whether a column, given as each row's code for its label, follows from `values`."""
    values = values[codes >= 0]
    codes = codes[codes >= 0]
    is_numeric = len(labels) > 4 and all(map(is_number, labels))
    if is_numeric and _is_score(values, np.array(labels, float)[codes]):
        return True
    if len(labels) > MOST_POINTS:  # a site's altitude tells the site, but does not make it
        values = values[:, ~is_constant_within(values, codes)]
        if values.shape[1] == 0:
            return True
    is_banded = np.count_nonzero(_separates(values, codes)) == 1
    if len(labels) > _MOST_LEVELS or (pair := _closest_groups(values, codes)) is None:
        return bool(is_banded)
    rows = np.isin(codes, pair)
    values = values[rows]
    second = codes[rows] == pair[1]
    z = standardized(values)[0]
    gaps = z[second].mean(axis=0) - z[~second].mean(axis=0)
    if not _touch(z @ gaps, second):
        # Two clouds are real groups, unless they are the modes of a single variable.
        between = gaps**2 * second.var()  # each variable's share of variance between the groups
        return bool(is_banded and np.count_nonzero(between > 0.5) <= 1)
    if is_banded or _is_box(values, second) or _is_box(values, ~second):
        return True
    return any(_is_cut(score, second) for score in _scores(values, second, gaps))


def banded_variables(values: Array, few_valued: Mask, usable: Mask) -> Iterator[Finding]:
    """Find variables with few values that are bands of another of the `usable` variables."""
    for j in np.flatnonzero(few_valued)[:_MOST_COLUMNS].tolist():
        rows = ~np.isnan(values[:, j])
        codes = np.unique(values[rows, j], return_inverse=True)[1]
        for k in np.flatnonzero(_separates(values[rows], codes) & usable).tolist():
            source = values[rows, k]
            is_finer = len(np.unique(source[~np.isnan(source)])) > codes.max() + 1
            # An indicator with a large effect may split a variable by chance, but leaves a dip.
            seen = ~np.isnan(source)
            if is_finer and (codes.max() > 1 or _is_unbroken(source[seen], codes[seen] == 1)):
                yield Finding("bands", np.array([j, k]))
                break


def unexplained_shares(table: Array, design: Array) -> Array:
    """Return the share of each column's variance that the covariates leave; 1 if it is unclear."""
    n, rank = design.shape
    if rank < 2 or n < 2 * rank + 10:
        return np.ones(table.shape[1])
    z, counts = standardized(table)
    left = np.square(regression_residuals(z, design)).sum(axis=0) / counts
    # A missing value stands at the mean here, which the covariates do not predict.
    for j in np.flatnonzero((counts < n) & (counts >= 2 * rank + 10) & (left < 0.7))[:50]:
        rows = ~np.isnan(table[:, j])
        left[j] = np.mean(regression_residuals(z[rows, j], design[rows]) ** 2)
    return np.asarray(left)


def determined_variables(values: Array, scores: Array, design: Array) -> Iterator[Finding]:
    """Find variables that the covariates determine, in their values or their normal scores."""
    left = np.minimum(unexplained_shares(values, design), unexplained_shares(scores, design))
    determined = left < 1e-3
    if determined.any() and not determined.all():
        yield Finding("determined", np.flatnonzero(determined))


def _is_score(values: Array, column: Array) -> bool:
    """Tell whether numbers follow one variable in their ranks, or a weighted sum of all."""
    ranks = pd.DataFrame(np.column_stack([column, values, _row_means(values)])).rank().to_numpy()
    z, counts = standardized(ranks)
    if (np.square(z[:, 0] @ z[:, 1:] / counts[1:]) > 1 - _UNEXPLAINED / 2).any():
        return True
    complete = ~np.isnan(values).any(axis=1)
    if complete.sum() < 3 * values.shape[1] + 10:
        return False
    for table in _linear_and_logged(np.column_stack([column, values])[complete]):
        left = regression_residuals(table[:, 0], table[:, 1:])
        if left.var() < _UNEXPLAINED * table[:, 0].var():
            return True
    return False


def _separates(values: Array, codes: Array) -> Mask:
    """Mark the variables in which no two groups overlap."""
    groups = pd.DataFrame(values).groupby(codes)
    lowest = groups.min().to_numpy()
    by_lowest = np.argsort(lowest, axis=0)
    lowest = np.take_along_axis(lowest, by_lowest, axis=0)
    highest = np.take_along_axis(groups.max().to_numpy(), by_lowest, axis=0)
    counts = groups.count().to_numpy()
    beside_largest = counts.sum(axis=0) - counts.max(axis=0)
    overlap = (highest[:-1] >= lowest[1:]).any(axis=0)
    return np.asarray(~overlap & (beside_largest >= _LEAST_IN_GROUP))


def _closest_groups(values: Array, codes: Array) -> tuple[int, int] | None:
    """Return the two groups whose means are nearest, which share a boundary if any do."""
    large = np.flatnonzero(np.bincount(codes) >= _LEAST_IN_GROUP)
    if len(large) < 2:
        return None
    z = standardized(values)[0]
    means = np.array([z[codes == code].mean(axis=0) for code in large])
    first, second = np.triu_indices(len(large), 1)
    nearest = np.linalg.norm(means[first] - means[second], axis=1).argmin()
    return int(large[first[nearest]]), int(large[second[nearest]])


def _scores(values: Array, second: Mask, gaps: Array) -> Iterator[Array]:
    """Yield what a rule may have cut: the likeliest variables, the total, or a fitted sum."""
    yield from values[:, np.argsort(-np.abs(gaps))[:3]].T
    yield _row_means(values)
    complete = ~np.isnan(values).any(axis=1)
    p = values.shape[1]
    fewer = min(np.count_nonzero(complete & second), np.count_nonzero(complete & ~second))
    if complete.sum() >= _ROWS_PER_SLOPE * p and fewer >= 2 * p:
        for table in _linear_and_logged(values[complete]):
            score = np.full(len(values), np.nan)
            score[complete] = _log_odds(table, second[complete])
            yield score


def _row_means(values: Array) -> Array:
    counts = np.count_nonzero(~np.isnan(values), axis=1)
    return np.asarray(np.nansum(values, axis=1) / np.maximum(counts, 1))


def _linear_and_logged(values: Array) -> Iterator[Array]:
    """Yield the table, and then its logarithms, in which a ratio such as the BMI is a sum."""
    yield values
    positive = (values > 0).all(axis=0)
    if positive.any():
        yield np.log(values, out=values.copy(), where=positive)


def _log_odds(values: Array, outcome: Mask) -> Array:
    """Fit a logistic regression by Newton's method; a slight ridge keeps its slopes finite."""
    design = np.column_stack([np.ones(len(values)), standardized(values)[0]])
    ridge = 1e-4 * np.eye(design.shape[1])
    coef = np.zeros(design.shape[1])
    for _ in range(12):
        fitted = expit(design @ coef)
        information = (design.T * fitted * (1 - fitted)) @ design + ridge
        coef += np.linalg.solve(information, design.T @ (outcome - fitted) - ridge @ coef)
    return np.asarray(design @ coef)


def _is_cut(score: Array, second: Mask) -> bool:
    """Tell whether two groups meet at a threshold of the score, without overlap or gap."""
    observed = ~np.isnan(score)
    score = score[observed]
    second = second[observed]
    if min(second.sum(), (~second).sum()) < _LEAST_IN_GROUP:
        return False
    cut, misplaced = _best_threshold(score, second)
    if len(np.unique(score)) <= MOST_POINTS:
        return misplaced == 0
    low, high = sorted([np.median(score[second]), np.median(score[~second])])
    near = counts_around(score, low, cut, high, (high - low) / 2)[1]
    return misplaced <= _MOST_MISPLACED * near and _touch(score, second)


def _is_unbroken(score: Array, second: Mask) -> bool:
    """Tell whether a variable has a single mode across the boundary of two groups."""
    return len(np.unique(score)) <= MOST_POINTS or _touch(score, second, least_density=0.9)


def _touch(score: Array, second: Mask, least_density: float = _LEAST_DENSITY) -> bool:
    """Tell whether the rows are about as dense between two groups as at their medians."""
    cut = _best_threshold(score, second)[0]
    low, high = sorted([np.median(score[second]), np.median(score[~second])])
    at_low, at_cut, at_high = counts_around(score, low, cut, high, (high - low) / 2)
    return bool(at_cut >= max(least_density * min(at_low, at_high), 1))


def _best_threshold(score: Array, second: Mask) -> tuple[float, int]:
    """Return the threshold that best separates two groups, and the rows that it misplaces."""
    upper = second if np.median(score[second]) > np.median(score[~second]) else ~second
    distinct = np.unique(score)
    thresholds = np.r_[distinct[0], (distinct[:-1] + distinct[1:]) / 2]
    upper_below = np.searchsorted(np.sort(score[upper]), thresholds)
    lower_above = np.count_nonzero(~upper) - np.searchsorted(np.sort(score[~upper]), thresholds)
    misplaced = upper_below + lower_above
    return float(thresholds[misplaced.argmin()]), int(misplaced.min())


def _is_box(values: Array, inside: Mask) -> bool:
    """Tell whether a few limits on single variables tell a group from all the other rows."""
    others = values[~inside]
    least = np.fmin.reduce(values[inside], axis=0)
    greatest = np.fmax.reduce(values[inside], axis=0)
    beyond = np.hstack([others < least, others > greatest])
    for _ in range(_MOST_LIMITS):
        beyond = beyond[~beyond[:, beyond.sum(axis=0).argmax()]]
    # Among many variables, a few limits separate two small groups by chance.
    return len(beyond) == 0 and min(len(others), inside.sum()) >= 2 * np.log2(beyond.shape[1]) + 5
