"""Tables about the data themselves: a verdict for each input row, and its cells."""

from functools import partial

import numpy as np
import pandas as pd

from robustggm._typing import Array, Mask
from robustggm.data._dataset import Dataset
from robustggm.data._terms import Expression
from robustggm.prediction._predictor import Cells
from robustggm.report._advice import REASONS
from robustggm.results._analysis import Analysis

# Each undoes some transforms up to a line: standardize(a), logarithms, and the square root.
_INVERSES = (np.positive, np.exp, np.exp2, partial(np.power, 10.0), np.square)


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


def explanation(analysis: Analysis, cells: Cells, place: int) -> pd.DataFrame:
    """Compare each cell of one row with what its other cells lead one to expect."""
    data = analysis.data
    expected = analysis.predictor.typical_values(cells)
    columns = {"value": cells.sample.endog[place], "expected": expected[place]}
    if data.coding:  # show categories by their labels
        columns = {
            name: decoded(data, values[None]).iloc[0].to_numpy(object)
            for name, values in columns.items()
        }
    z = cells.z[place]
    table = pd.DataFrame({**columns, "z": z}, data.columns)
    return table.iloc[np.argsort(-np.abs(z), kind="stable")]


def decoded(data: Dataset, values: Array) -> pd.DataFrame:
    """Return rows of the variables as a frame, with ordered categories as they came."""
    frame = pd.DataFrame(values, columns=data.columns)
    for j, levels in enumerate(data.levels):
        if levels is not None:
            nearest = np.clip(np.round(values[:, j]), 0, len(levels) - 1)
            codes = np.nan_to_num(nearest, nan=-1).astype(int)
            column = pd.Categorical.from_codes(codes, levels, ordered=True)
            is_boolean = levels.dtype == bool and (codes >= 0).all()
            frame.isetitem(j, column.astype(bool) if is_boolean else column)
    return frame


def like_the_data(data: Dataset, values: Array, is_whole: Mask) -> pd.DataFrame:
    """Return complete rows of the variables as the user's own table would hold them."""
    frame = decoded(data, values)
    for j in np.flatnonzero(is_whole).tolist():
        if data.levels[j] is None:
            frame.isetitem(j, values[:, j].clip(-(2**62), 2**62).astype(np.int64))
    if data.formula is not None:
        for j, source in enumerate(data.formula.sources):
            if source is not None:
                _untransform(frame, data, j)
    return frame


def _untransform(frame: pd.DataFrame, data: Dataset, j: int) -> None:
    """Replace a variable such as np.log(a) by the column a, if a simple function gives it back."""
    assert data.formula is not None
    training = data.formula.training
    label = data.columns[j]
    names = Expression.parse(str(data.formula.sources[j]), training.columns).columns
    if len(names) != 1 or names[0] in frame.columns or training[names[0]].dtype.kind not in "iuf":
        return
    seen = ~np.isnan(data.endog[:, j])
    column = training[names[0]].to_numpy(float, na_value=np.nan)[seen]
    for inverse in _INVERSES:
        with np.errstate(over="ignore"):
            undone = inverse(data.endog[seen, j])
        if np.abs(undone).max() < 1e150 and np.ptp(undone) > 0:
            line = np.polynomial.Polynomial.fit(undone, column, 1)
            if np.abs(line(undone) - column).max() <= 1e-9 * np.ptp(column):
                frame[label] = line(inverse(frame[label].to_numpy(float)))
                frame.columns = frame.columns.delete(j).insert(j, names[0])
                return
