"""Tables about the data themselves: a verdict for each input row, and the data checks."""

from collections.abc import Hashable
from contextlib import suppress

import numpy as np
import pandas as pd

from robustggm._typing import Array
from robustggm.data._dataset import Dataset
from robustggm.inference._clumps import find_clumps
from robustggm.inference._findings import Finding, findings
from robustggm.inference._screen import Reason
from robustggm.report._advice import CHECKS, REASONS, advice
from robustggm.results._analysis import Analysis

_MOST_GROUPINGS = 20
_ALLOWED_FOR = {"cluster": ("serial", "blocks", "grouping"), "HAC": ("serial", "blocks")}


def row_table(own: Analysis) -> pd.DataFrame:
    """Return a row for each row of the input."""
    data, fit, screen = own.data, own.fit, own.screen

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
        "weight": spread(
            fit.weights if fit.weights.ndim == 1 else fit.weights.mean(axis=1), 0, float
        ),
        "distance": spread(fit.distances, np.nan, float),
        "pvalue": spread(screen.pvalues if screen else np.nan, np.nan, float),
        "outlier": spread(own.flagged, False, bool),
        "reason": reasons,
    }
    return pd.DataFrame(columns, data.source_index)


def check_table(own: Analysis) -> pd.DataFrame:
    """Return the findings that the model and its `cov_type` do not already allow for."""
    data, barred = own.data, own.fit.barred
    found = list(findings(data.sample, ~own.flagged, own.fit.coef, _groupings(data)))
    clumps = find_clumps(data.endog) if barred is None else barred.reasons
    for kind, reason in (("copies", Reason.COPIES), ("cluster", Reason.CLUSTER)):
        if count := np.count_nonzero(clumps == reason):
            found.append(Finding(kind, np.arange(len(data.columns)), count))
    handled, rows = own.estimator.allows_for + _ALLOWED_FOR.get(own.dependence.cov_type, ()), []
    for kind, variables, figure in found:
        if kind not in handled:
            names = data.columns[variables].tolist()
            check, text = advice(kind, names, figure, barred is not None)
            rows.append((check, names, text))
    rows.sort(key=lambda row: CHECKS.index(row[0]))
    return pd.DataFrame(rows, columns=["check", "variables", "advice"])


def _groupings(data: Dataset) -> dict[Hashable, Array]:
    """Return the codes of the named row labels, and of the other columns that hold no floats."""
    index = data.index
    columns = {name: index.get_level_values(name) for name in index.names if name is not None}
    if data.others is not None:
        for name, column in data.others.iloc[:, :_MOST_GROUPINGS].items():
            if column.dtype.kind != "f":
                columns[name] = column.iloc[data.positions]
    codes = {}
    for name, values in columns.items():
        with suppress(TypeError):  # cells such as lists are no labels
            codes[name] = pd.factorize(values)[0]
    return codes
