"""One call for those who do not know which model they need."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from robustggm._options import listing, refuses_weights
from robustggm._progress import stage
from robustggm.data._tables import to_table
from robustggm.models._cells import CellTrimmedGGM
from robustggm.models._copula import CopulaGGM
from robustggm.models._trimmed import TrimmedGGM
from robustggm.moments._kinds import is_mostly_items
from robustggm.report._calls import term
from robustggm.results._analysis import analysis_of
from robustggm.results._screened import ScreenedResults
from robustggm.screening._measurements import columns_with_bad_cells

# The share of the rows that the trimming starts from. Good rows come back after their test, so a
# small share costs little, and it survives 40% outliers.
_START = 0.55
_CALLER = 3  # frames from `_model` up to the user, whose functions a formula may call


@refuses_weights
def fit_network(
    data: Any,
    formula: str | None = None,
    *,
    cov_type: str = "robust",
    cov_kwds: Mapping[str, Any] | None = None,
    sampling_weights: Any = None,
    progress: bool = True,
) -> ScreenedResults:
    """Choose a model for a table, fit it, and refine its graph.

    A table that is mostly rating items gets `CopulaGGM`. Any other gets `TrimmedGGM` with
    ``margins="auto"``, starting from about half the rows, or `CellTrimmedGGM` if single cells are
    far out. Rows with missing values are kept. Covariates, dependent rows and codes for missing
    values are reported by the summary, and never guessed.

    Parameters
    ----------
    data : DataFrame or array_like of shape (n, p)
    formula : str, optional
        As in `TrimmedGGM.from_formula`. By default every numeric or ordered column is a variable,
        except those that give the groups, the strata or the weights.
    cov_type, cov_kwds, progress
        As in `TrimmedGGM.fit`.
    sampling_weights : label or array_like, optional
        As in `TrimmedGGM`.

    Returns
    -------
    results
        Refined. Their ``model`` is the one chosen, and their summary gives the reason and the
        call that returns the same result.
    """
    if formula is None and to_table(data, "data", "y").named and not isinstance(data, np.ndarray):
        formula = _all_columns(data, cov_kwds)
    reading: dict[str, Any] = {"missing": "keep"}
    if sampling_weights is not None:
        reading["sampling_weights"] = sampling_weights
    fitting: dict[str, Any] = {} if cov_type == "robust" else {"cov_type": cov_type}
    if cov_kwds is not None:
        fitting["cov_kwds"] = cov_kwds

    with stage("Fitting the network", progress):
        mixed = reading | {"margins": "auto"}
        trimmed = _model(TrimmedGGM, data, formula, mixed)
        is_item = np.array([name in set(trimmed.ordinal) for name in trimmed.endog_names])
        if is_mostly_items(trimmed.endog, is_item) and trimmed.exog_names:
            res = _model(CopulaGGM, data, formula, reading, again=True).fit("theory", **fitting)
            reason = (
                f"most columns are items with few values, such as {listing(trimmed.ordinal, 3)}"
            )
        else:
            reading = mixed
            fitting = {"h": _START if trimmed.nobs >= 20 else trimmed.nobs // 2 + 2} | fitting
            res = trimmed.fit("theory", **fitting)
            reason = "the table is not mostly items, and has few stray cells"
            if names := _with_bad_cells(res):
                cells = _model(CellTrimmedGGM, data, formula, reading, again=True)
                res = cells.fit("theory", **fitting)
                reason = f"single cells are far out in {listing(names, 3)}"
        refined = res.refine()
    name = type(res.model).__name__
    analysis_of(refined).model_choice = (name, reason, _call(name, formula, reading, fitting))
    return refined


def _with_bad_cells(res: ScreenedResults) -> list[Any]:
    """Return the columns whose single cells call for the cell model."""
    analysis = analysis_of(res)
    margins = analysis.fit.moments.margins
    assert margins is not None
    columns = columns_with_bad_cells(analysis.data.sample, margins, analysis.flagged)
    return analysis.data.columns[columns].tolist()


def _all_columns(data: Any, cov_kwds: Any) -> str:
    """Return the formula of all columns but those that give the groups or the strata."""
    frame = to_table(data, "data", "y").frame
    formula = "."
    for given in cov_kwds.values() if isinstance(cov_kwds, Mapping) else ():
        name = given.name if isinstance(given, pd.Series) else given
        is_column = isinstance(name, str) and name in frame.columns
        if is_column and (isinstance(given, str) or given.equals(frame[name])):
            formula += f" - {term(name)}"
    return formula


def _model(
    kind: Any, data: Any, formula: str | None, reading: dict[str, Any], again: bool = False
) -> Any:
    """Read the table. If that is done `again`, its warnings have been given already."""
    with warnings.catch_warnings():
        if again:
            warnings.simplefilter("ignore", UserWarning)
        if formula is None:
            return kind(data, **reading)
        return kind.from_formula(formula, data, eval_env=_CALLER, **reading)


def _call(name: str, formula: str | None, reading: dict[str, Any], fitting: dict[str, Any]) -> str:
    """Write the explicit call. An argument that was given as values stands as its own name."""

    def arguments(options: dict[str, Any]) -> str:
        return "".join(
            f", {key}={value!r}" if _is_plain(value) else f", {key}={key}"
            for key, value in options.items()
        )

    start = "(data" if formula is None else f".from_formula({formula!r}, data"
    return f"rg.{name}{start}{arguments(reading)}).fit('theory'{arguments(fitting)}).refine()"


def _is_plain(value: Any) -> bool:
    if isinstance(value, dict):
        return all(map(_is_plain, value.values()))
    return isinstance(value, str | int | float)
