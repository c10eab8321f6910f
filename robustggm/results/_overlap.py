"""Whether two fits rest on some of the same rows."""

import numpy as np

from robustggm.data._dataset import Dataset
from robustggm.moments._margins import Margins
from robustggm.screening._clumps import copy_labels


def shares_rows(first: Dataset, second: Dataset) -> bool:
    """Tell whether more rows agree across two tables than the ties within each explain."""
    order = second.columns.get_indexer(first.columns)
    if (order < 0).any():
        return False
    labels = copy_labels(np.vstack([first.endog, second.endog[:, order]]))
    if labels is None:
        return False
    a, b = map(np.unique, np.split(labels, [len(first.endog)]))
    ties_within = len(labels) - len(a) - len(b)
    is_discrete = Margins.of(first.endog).n_distinct.max() < len(a) / 2
    return len(np.intersect1d(a, b)) > 3 * ties_within + 5 * is_discrete
