"""Whether two fits rest on some of the same rows, or on the same subjects."""

import numpy as np
import pandas as pd

from robustggm._options import warn
from robustggm.data._dataset import Dataset
from robustggm.moments._order import OrderStatistics
from robustggm.results._analysis import Analysis
from robustggm.screening._point_masses import copy_labels

_MANY_SHARED = 0.05  # of the smaller table; fewer shared rows hardly move a test
_LEAST_LABELS = 10
_ALIKE = 0.12, 5.5  # the mean product of the signs that matters, and its standard errors
_WAY_ROUND = "If rows with the same label are the same subject, use rg.compare(..., paired=True)."


def shared_rows(first: Dataset, second: Dataset) -> int:
    """Return how many rows agree across two tables, unless the ties within each explain them."""
    order = second.columns.get_indexer(first.columns)
    if (order < 0).any():
        return 0
    tables = [first.endog, second.endog[:, order]]
    # Rows with one value throughout, such as all zeros, turn up in any table.
    tables = [x[np.fmin.reduce(x, axis=1) < np.fmax.reduce(x, axis=1)] for x in tables]
    labels = copy_labels(np.vstack(tables)) if all(map(len, tables)) else None
    if labels is None:
        return 0
    a, b = map(np.unique, np.split(labels, [len(tables[0])]))
    ties_within = len(labels) - len(a) - len(b)
    is_discrete = np.median(OrderStatistics.of(first.endog).n_distinct) < len(a) / 2
    count = len(np.intersect1d(a, b))
    return count if count > 3 * ties_within + 5 * is_discrete else 0


def check_independent(first: Analysis, second: Analysis, names: str) -> None:
    """Refuse two fits that plainly overlap, and warn if they only seem to."""
    count = shared_rows(first.data, second.data)
    smaller = min(len(first.data.endog), len(second.data.endog))
    if count > max(_MANY_SHARED * smaller, 2):
        raise ValueError(
            f"{names} share rows ({count} are identical), so they are not independent. Compare "
            f"groups that have no row in common. {_WAY_ROUND}"
        )
    if count:
        warn(f"{names} have {count} identical row(s), and may overlap. {_WAY_ROUND}")
    elif _are_alike_by_label(first, second):
        problem = f"{names} seem to measure the same subjects: rows with the same label are alike."
        # Numbers and dates label the rows of unrelated tables too; equal names are no accident.
        if first.data.index.dtype.kind == "O" and first.data.index.nlevels == 1:
            raise ValueError(f"{problem} {_WAY_ROUND} If they are not, reset the index.")
        warn(f"{problem} The tests assume independent groups. {_WAY_ROUND}")


def _are_alike_by_label(first: Analysis, second: Analysis) -> bool:
    signs = []
    for analysis in (first, second):
        fit, sample = analysis.fit.gaussian(analysis.data.sample)
        z = fit.residuals(sample)[:, analysis.data.columns.get_indexer(first.data.columns)]
        table = pd.DataFrame(
            np.sign(z - np.nanmedian(z, axis=0)), analysis.data.index.to_flat_index()
        )
        signs.append(table[~analysis.flagged & ~table.index.duplicated()].fillna(0))
    common = signs[0].index.intersection(signs[1].index, sort=False)
    if len(common) < _LEAST_LABELS:
        return False
    # Differences between neighbours are free of any trend that sorting has put in both tables.
    a, b = (np.diff(table.loc[common].to_numpy(), axis=0) for table in signs)
    products = (a * b).mean(axis=1) / 2
    return bool(products.mean() > max(_ALIKE[0], _ALIKE[1] * products.std() / np.sqrt(len(common))))
