"""Tables about the data themselves: a verdict for each input row, and its cells."""

from typing import Any

import numpy as np
import pandas as pd

from robustggm._typing import Array
from robustggm.data._dataset import Dataset
from robustggm.report._advice import REASONS
from robustggm.results._analysis import Analysis


def row_table(analysis: Analysis) -> pd.DataFrame:
    """Return a row for each row of the input."""
    data = analysis.data
    fit = analysis.fit
    screen = analysis.screen

    def spread(values: object, otherwise: object, dtype: type) -> Array:
        column: Array = np.full(len(data.source_index), otherwise, dtype)
        column[data.positions] = values
        return column

    reasons = spread(
        np.array(REASONS, object)[screen.reasons] if screen else "", "not in subset", object
    )
    for reason, rows in data.left_out().items():
        reasons[rows] = reason
    columns = {
        "used": spread(True, False, bool),
        "weight": spread(fit.rows.weights.reshape(len(data.endog), -1).mean(axis=1), 0, float),
        "distance": spread(fit.rows.distances, np.nan, float),
        "pvalue": spread(screen.pvalues if screen else np.nan, np.nan, float),
        "outlier": spread(analysis.flagged, False, bool),
        "reason": reasons,
    }
    return pd.DataFrame(columns, data.source_index)


def explanation(analysis: Analysis, row: Any) -> pd.DataFrame:
    """Compare each cell of one row with what its other cells lead one to expect."""
    data = analysis.data
    try:
        places = np.atleast_1d(np.arange(len(data.index))[data.index.get_loc(row)])
    except (KeyError, TypeError, pd.errors.InvalidIndexError):
        raise ValueError(
            f"row={row!r} is not the label of a row that the model used; see rows."
        ) from None
    if len(places) != 1:
        raise ValueError(f"row={row!r} labels {len(places)} rows. Fit data with a unique index.")
    (z,), (expected,) = analysis.cells(places)
    columns = {"value": data.endog[places[0]], "expected": expected}
    if data.coding:  # show categories by their labels
        columns = {
            name: decoded(data, values[None]).iloc[0].to_numpy(object)
            for name, values in columns.items()
        }
    table = pd.DataFrame({**columns, "z": z}, data.columns)
    return table.iloc[np.argsort(-np.abs(z), kind="stable")]


def decoded(data: Dataset, values: Array) -> pd.DataFrame:
    """Return rows of the variables as a frame, with ordered categories as they came."""
    frame = pd.DataFrame(values, columns=data.columns)
    for j, levels in enumerate(data.levels):
        if levels is not None:
            codes = np.nan_to_num(values[:, j], nan=-1).astype(int)
            column = pd.Categorical.from_codes(codes, levels, ordered=True)
            is_boolean = levels.dtype == bool and (codes >= 0).all()
            frame.isetitem(j, column.astype(bool) if is_boolean else column)
    return frame
