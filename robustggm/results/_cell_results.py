"""How a fit took its columns and its single cells. The functions are members of the results."""

from typing import Any

import numpy as np
import pandas as pd

from robustggm._options import check_count
from robustggm.report import _row_plots
from robustggm.results._analysis import analysis_of


def margins(self: Any) -> pd.Series:
    """How each variable was taken: as measured, skewed, censored, ordinal or binary."""
    analysis = analysis_of(self)
    names = [kind.name.lower() for kind in analysis.predictor.transform.kinds]
    return pd.Series(names, analysis.data.columns, name="margin")


def cell_outliers(self: Any) -> Any:
    """By row and variable: whether the cell was set aside. Only `CellTrimmedGGM` does so."""
    analysis = analysis_of(self)
    data = analysis.data
    cells = analysis.fit.rows.cells
    return data.label(
        np.zeros(data.endog.shape, bool) if cells is None else cells.copy(), data.index
    )


def cell_resid(self: Any) -> Any:
    """Each cell's standardized residual given its row's other cells that count; NaN if missing."""
    analysis = analysis_of(self)
    return analysis.data.label(analysis.predictor.fitted_cells().z, analysis.data.index)


def plot_cells(self: Any, ax: Any = None, *, max_rows: int = 40, max_columns: int = 60) -> Any:
    """Draw `cell_resid` as a map, marking the cells set aside and the missing ones.

    Parameters
    ----------
    ax : matplotlib.axes.Axes, optional
    max_rows, max_columns : int
        Beyond these, the rows and the variables with the worst cells are shown.

    Returns
    -------
    matplotlib.figure.Figure
    """
    analysis = analysis_of(self)
    most = (check_count("max_rows", max_rows), check_count("max_columns", max_columns))
    cells = analysis.predictor.fitted_cells()
    z = pd.DataFrame(cells.z, analysis.data.index, analysis.data.columns)
    return _row_plots.cells(z, cells.aside, analysis.flagged, *most, ax)
