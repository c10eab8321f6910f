"""Checks of items with few values: their labels, their order and their rare answers."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import connected_components

from robustggm._typing import Array
from robustggm.checks._finding import Finding
from robustggm.data._labels import non_answers, numeral
from robustggm.moments._order import OrderStatistics, spaced_rows

MOST_ANSWERS = 13  # a scale from 0 to 10, and two codes
_RARE = 5  # rows that differ from the commonest answer
_MOST_ITEMS = 300  # that are regressed on each other
_LEAST_IN_CATEGORY = 10
_STRETCHES = 50
_REVERSAL = 4.5, 0.3  # standard errors, and the share of the range of the categories' means
_EXPECTED_TOGETHER = 12  # rows; that none has both then has a chance of 6 in a million


def answer_findings(values: Array, levels: Sequence[pd.Index | None]) -> Iterator[Finding]:
    """Check the columns with few values. `levels` has the labels of any that are categories."""
    if (OrderStatistics.of(values[spaced_rows(len(values), 500)]).n_distinct > MOST_ANSWERS).all():
        return
    order = OrderStatistics.of(values)
    is_item = (order.n_distinct <= MOST_ANSWERS) & (3 * order.n_distinct <= order.counts)
    if not is_item.any():
        return
    by_label = list(_by_label(values, levels))
    yield from by_label
    differing = np.rint((1 - order.modal_share) * order.counts)
    if (rare := is_item & (differing <= _RARE) & (order.modal_share > 0.9)).any():
        yield Finding("rare", np.flatnonzero(rare), int(differing[rare].max()))
    yield from _indicators(values, np.flatnonzero(is_item & (order.n_distinct == 2)))
    is_ordered = is_item & (order.n_distinct > 2)
    for finding in by_label:
        is_ordered[finding.variables] = False
    yield from _out_of_order(values, np.flatnonzero(is_ordered), levels)


def _by_label(values: Array, levels: Sequence[pd.Index | None]) -> Iterator[Finding]:
    """Read the labels that occur: for non-answers, and for numbers sorted as text."""
    unanswered: dict[int, list[Any]] = {}
    misplaced: dict[int, Any] = {}
    for j, categories in enumerate(levels):
        if categories is None:
            continue
        codes = np.unique(values[:, j])
        labels = categories[codes[~np.isnan(codes)].astype(int)].tolist()
        if found := non_answers(labels):
            unanswered[j] = found
        elif all(str(label).strip().lstrip("-").isdigit() for label in labels):
            steps = np.diff([numeral(label) or 0.0 for label in labels])
            if (steps < 0).any() and (steps > 0).any():
                misplaced[j] = labels[int(np.argmax(steps < 0))]
    if unanswered:
        labels = list(dict.fromkeys(label for some in unanswered.values() for label in some))
        yield Finding("non-answers", np.array(list(unanswered)), labels)
    if misplaced:
        yield Finding("spelled", np.array(list(misplaced)), next(iter(misplaced.values())))


def _indicators(values: Array, binary: Array) -> Iterator[Finding]:
    """Find binary columns that are never both at their higher value, though chance says so."""
    if len(binary) < 2:
        return
    seen = (~np.isnan(values[:, binary])).astype(float)
    yes = (values[:, binary] == np.nanmax(values[:, binary], axis=0)).astype(float)
    counts = yes.T @ seen
    expected = counts * counts.T / np.maximum(seen.T @ seen, 1)
    never = yes.T @ yes == 0
    labels = connected_components(never & (expected >= _EXPECTED_TOGETHER), directed=False)[1]
    for label in np.flatnonzero(np.bincount(labels) > 1)[:3]:
        members = labels == label
        # A small level shows no such contrast itself, but still excludes all the others.
        members |= never[members].all(axis=0) & (expected[members].sum(axis=0) >= 5)
        yield Finding("indicators", binary[members])


def _out_of_order(
    values: Array, items: Array, levels: Sequence[pd.Index | None]
) -> Iterator[Finding]:
    """Compare the categories of each item by what the other columns predict of it."""
    if not len(items) or values.shape[1] > _MOST_ITEMS or len(values) < 5 * values.shape[1]:
        return
    values = values[spaced_rows(len(values), 5000)]
    ranks = pd.DataFrame(values).rank(pct=True)
    z = ((ranks - ranks.mean()) / ranks.std()).fillna(0).to_numpy()
    precision = np.linalg.inv(z.T @ z / len(z) + 0.05 * np.eye(z.shape[1]))
    predicted = z - z @ precision / precision.diagonal()
    columns_by_label: dict[Any, list[int]] = {}
    n_values = OrderStatistics.of(values).n_distinct
    n_values[n_values == 2] = 0  # indicators belong to no scale
    for j in items.tolist():
        seen = ~np.isnan(values[:, j])
        value = _misplaced(values[seen, j], predicted[seen, j])
        if value is None:
            continue
        categories = levels[j]
        label = value if categories is None else categories.tolist()[int(value)]
        is_in_battery = np.count_nonzero(np.abs(n_values - n_values[j]) <= 1) >= 3
        if is_in_battery or categories is not None:
            columns_by_label.setdefault(label, []).append(j)
        else:  # a lone column of numbers may be the codes of a factor
            yield Finding("nominal", np.array([j]), [label])
    for label, columns in sorted(columns_by_label.items(), key=lambda item: -len(item[1]))[:2]:
        yield Finding("order", np.array(columns), [label])


def _misplaced(answers: Array, predicted: Array) -> float | None:
    """Return the category without which the means of `predicted` come nearest to rising."""
    categories, codes, counts = np.unique(answers, return_inverse=True, return_counts=True)
    means = np.bincount(codes, predicted) / counts
    spread = np.std(predicted - means[codes])
    # A few subjects may give a rare answer many times, so stretches of rows are also the units.
    sums = np.zeros((_STRETCHES, len(categories)))
    stretches = np.arange(len(codes)) * _STRETCHES // len(codes)
    np.add.at(sums, (stretches, codes), predicted - means[codes])
    variances = np.maximum(spread**2 / counts, np.square(sums).sum(axis=0) / counts**2)
    common = counts >= _LEAST_IN_CATEGORY
    categories, means, variances = categories[common], means[common], variances[common]
    if len(categories) < 3 or spread == 0:
        return None
    falls = np.triu(means[:, None] - means, 1)  # from each category to each later one
    errors = np.sqrt(variances[:, None] + variances)
    if not ((falls > _REVERSAL[0] * errors) & (falls > _REVERSAL[1] * np.ptp(means))).any():
        return None
    blame = np.square(np.maximum(falls, 0) / errors)
    return float(categories[(blame.sum(axis=0) + blame.sum(axis=1)).argmax()])
