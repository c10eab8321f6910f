"""Reading the labels of groups and of strata that `cov_kwds` gives."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from robustggm._options import listing
from robustggm._typing import Array
from robustggm.data._columns import blank_to_missing
from robustggm.data._dataset import Dataset
from robustggm.data._tables import to_column


class Labels(NamedTuple):
    """The labels of a model's rows, as codes.

    Attributes
    ----------
    codes : ndarray of int
        For the rows used. They count from 0, without gaps.
    of_source : ndarray of int, or None
        For all input rows, if labels were given for all; -1 where one is missing.
    values : Index
        The label of each code.
    name : label or None
        The column or the level of the index that gave them.
    """

    codes: Array
    of_source: Array | None
    values: pd.Index
    name: Hashable


def read_labels(data: Dataset, given: Any, key: str) -> Labels:
    """Read the entry `key` of `cov_kwds`: a column's name, or a label for each row."""
    index = data.source_index
    name = given if isinstance(given, str | int) else None
    if _are_two_way(given, len(index)):
        raise ValueError(
            "groups has two sets of labels, and two-way clustering is not supported. Cluster by "
            "the one that leaves fewer groups, and put the other in the formula with C()."
            if key == "groups"
            else "strata has two sets of labels. Join them into one column."
        )
    if isinstance(given, Hashable) and (isinstance(given, tuple) or np.isscalar(given)):
        given = _named(data, given, key)

    whole = None
    if not isinstance(given, pd.Series) and len(given) == len(data.endog) != len(index):
        used = blank_to_missing(to_column(given, data.index, False, key))
    elif (
        isinstance(given, pd.Series) and len(given) < len(index) and given.index.equals(data.index)
    ):
        used = blank_to_missing(given)
    else:
        whole = blank_to_missing(to_column(given, index, data.labelled, key))
        used = whole.iloc[data.positions]

    # The rows used come first, so that their codes have no gaps.
    codes, values = pd.factorize(used if whole is None else pd.concat([used, whole]))
    codes, of_source = codes[: len(used)], codes[len(used) :]
    if (codes < 0).any():
        raise ValueError(f"{key} is missing in row {listing(data.index[codes < 0])}. Fill it in.")
    return Labels(codes, None if whole is None else of_source, values, name)


def _named(data: Dataset, name: Hashable, key: str) -> Any:
    """Return the column of this name. A tuple that names none is taken to hold the labels."""
    index = data.source_index
    if data.others is not None and name in data.others.columns:
        return data.others[name]
    if name in index.names:
        return pd.Series(index.get_level_values(name), index)
    if name in data.columns:
        raise ValueError(
            f"{key}={name!r} is one of the network's variables. Leave it out of them, as "
            f"in from_formula('. - {name!s}', data)."
        )
    if np.isscalar(name):
        raise ValueError(
            f"{key}={name!r} is not a column that the model has; loaded models have "
            "only their variables. Give one value per row instead."
        )
    return name


def _are_two_way(given: Any, n: int) -> bool:
    if isinstance(given, tuple | list) and len(given) == 2 != n:
        are_names = isinstance(given, list) and all(isinstance(part, str) for part in given)
        return are_names or all(np.ndim(part) == 1 for part in given)
    return np.ndim(given) == 2 and np.shape(given)[1] == 2
