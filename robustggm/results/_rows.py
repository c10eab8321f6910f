"""Tables about the data themselves: a verdict for each input row, and the data checks."""

from typing import Any

import numpy as np
import pandas as pd

from robustggm._typing import Array
from robustggm.checks._findings import Finding
from robustggm.data._dataset import Dataset
from robustggm.report._advice import CHECKS, REASONS, advice
from robustggm.results._analysis import Analysis
from robustggm.screening._clumps import find_clumps
from robustggm.screening._screen import Reason

_ALLOWED_FOR = {"cluster": ("serial", "blocks", "grouping"), "HAC": ("serial", "blocks")}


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
    reasons[data.gaps] = "missing values"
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
            frame.isetitem(j, pd.Categorical.from_codes(codes, levels, ordered=True))
    return frame


def check_table(analysis: Analysis) -> pd.DataFrame:
    """Return the findings that the model and its `cov_type` do not already allow for."""
    data = analysis.data
    excluded = analysis.fit.rows.excluded
    found = analysis.findings
    clumps = np.zeros(0) if excluded is None else excluded.reasons
    were_excluded = bool(np.isin(clumps, (Reason.COPIES, Reason.CLUSTER)).any())
    if not (were_excluded or analysis.estimator.chooses_rows):
        clumps = find_clumps(
            data.endog[~analysis.flagged] if analysis.flagged.any() else data.endog
        )
    for kind, reason in (("copies", Reason.COPIES), ("cluster", Reason.CLUSTER)):
        if count := np.count_nonzero(clumps == reason):
            found.append(Finding(kind, np.arange(len(data.columns)), count))
    handled = analysis.estimator.base.allows_for + _ALLOWED_FOR.get(
        analysis.dependence.cov_type, ()
    )
    rows = []
    for kind, variables, figure in found:
        if kind not in handled:
            names = data.columns[variables].tolist()
            check, text = advice(kind, names, figure, were_excluded)
            rows.append((check, names, text))
    rows.sort(key=lambda row: CHECKS.index(row[0]))
    return pd.DataFrame(rows, columns=["check", "variables", "advice"])
