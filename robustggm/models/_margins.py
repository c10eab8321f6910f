"""Reading the argument `margins`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from robustggm._options import check_choice, listing
from robustggm._typing import Array
from robustggm.data._dataset import Dataset
from robustggm.moments._kinds import Kind, guess_kinds
from robustggm.moments._order import OrderStatistics

_KINDS = {kind.name.lower(): kind for kind in Kind if kind is not Kind.CONTINUOUS}


def check_margins(margins: Any) -> list[tuple[Any, str]] | None:
    """Return the kinds that the user has given, with their columns; None for no margins."""
    if margins is None:
        return None
    if isinstance(margins, str) and margins == "auto":
        return []
    if not isinstance(margins, Mapping | pd.Series):
        raise ValueError(
            f"margins={margins!r} is not accepted; use None, 'auto', or a dict that gives some "
            f"columns one of the kinds {listing(_KINDS)}."
        )
    return [
        (name, check_choice(f"margins[{name!r}]", kind, _KINDS)) for name, kind in margins.items()
    ]


def column_kinds(data: Dataset, given: Mapping[Any, str]) -> Array:
    """Return the kind of each variable: as given, or else as its values suggest."""
    names = data.columns.tolist()
    if unknown := [name for name in given if name not in names]:
        raise ValueError(
            f"margins names {listing(unknown)}, which is not among the variables {listing(names)}."
        )
    kinds = guess_kinds(data.endog, np.array([levels is not None for levels in data.levels]))
    for name, kind in given.items():
        j = names.index(name)
        n_values = int(OrderStatistics.of(data.endog[:, [j]]).n_distinct[0])
        if kind == "binary" and n_values != 2:
            raise ValueError(
                f"margins calls {name!r} binary, but it has {n_values} different values. Call it "
                "'ordinal', or recode it."
            )
        if kind in ("measured", "skewed") and n_values == 2:
            raise ValueError(f"margins calls {name!r} {kind}, but it has two values. Use 'binary'.")
        kinds[j] = _KINDS[kind]
    return kinds
