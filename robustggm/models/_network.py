"""One call for those who do not know which model they need."""

import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from robustggm._options import NoFitError, listing, refuses_weights, warn
from robustggm._progress import stage
from robustggm._typing import Array
from robustggm.checks._derived import unexplained_shares
from robustggm.data._factors import capture
from robustggm.data._tables import to_table
from robustggm.data._terms import split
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
_ROUNDING = 1e-12  # of a variance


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
        except those that give the groups, the strata or the weights. ``'.'`` also passes over
        columns that the covariates determine, with a warning.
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

    def read(kind: Any, **more: Any) -> Any:
        if formula is None:
            return kind(data, **reading, **more)
        return kind.from_formula(formula, data, eval_env=env, **reading, **more)

    env = capture(0, depth=2)
    with stage("Fitting the network", progress):
        trimmed = read(TrimmedGGM, margins="auto")
        if narrowed := _without_determined(trimmed, formula):
            formula = narrowed
            trimmed = _quietly(read)(TrimmedGGM, margins="auto")
        refined, reason = _choose(trimmed, _quietly(read), fitting)
    name = type(refined.model).__name__
    if refined.model.margins:
        reading["margins"] = "auto"
        fitting = {"h": _start(trimmed.nobs)} | fitting
    analysis_of(refined).model_choice = (name, reason, _call(name, formula, reading, fitting))
    return refined


def _choose(
    trimmed: TrimmedGGM, read: Callable[..., Any], fitting: dict[str, Any]
) -> tuple[ScreenedResults, str]:
    """Return the refined results of the model that suits the table, and the reason."""
    items = trimmed.ordinal
    is_item = pd.Index(trimmed.endog_names, tupleize_cols=False).isin(items)
    has_mean = bool(trimmed.exog_names)  # without one there are no latent variables
    if has_mean and is_mostly_items(trimmed.endog, is_item):
        reason = f"most columns are items with few values, such as {listing(items, 3)}"
        return read(CopulaGGM).fit("theory", **fitting).refine(), reason
    options = {"h": _start(trimmed.nobs), **fitting}
    res = None
    try:
        res = trimmed.fit("theory", **options)
        if names := _with_bad_cells(res):
            res = read(CellTrimmedGGM, margins="auto").fit("theory", **options)
            return res.refine(), f"single cells are far out in {listing(names, 3)}"
        return res.refine(), "the table is not mostly items, and has few outlying cells"
    except NoFitError as error:
        # Trimming can leave two columns equal, or an indicator constant. Ranks may still serve,
        # though not to hide an exact dependence among Gaussian columns.
        is_gaussian = res is not None and (res.margins == "measured").all()
        if has_mean and (_has_full_rank(trimmed.endog) or not is_gaussian):
            with suppress(NoFitError):
                refined = read(CopulaGGM).fit("theory", **fitting).refine()
                return (
                    refined,
                    f"the rows that trimming keeps have no fit ({str(error).rstrip('.')})",
                )
        raise


def _without_determined(model: TrimmedGGM, formula: str | None) -> str | None:
    """Take out of '.' the columns of which the covariates leave nothing; None if there are none."""
    left, *right = split(formula or "", "~")
    if not right or not left.strip().startswith("."):
        return None
    is_determined = unexplained_shares(model.endog, model.exog) < _ROUNDING
    names = list(compress(model.endog_names, is_determined))
    if not names or np.count_nonzero(~is_determined) < 2:
        return None
    warn(
        f"'.' passed over {listing(names)}. The covariates determine each such column, as a "
        "subject determines its own sex, so nothing of it is left to have edges."
    )
    return f"{' - '.join([left.strip(), *map(term, names)])} ~ {''.join(right).strip()}"


def _start(n: int) -> float | int:
    """Return `_START`, or the least h that a very small table allows."""
    return _START if int(_START * n) > n // 2 + 1 else n // 2 + 2


def _has_full_rank(values: Array) -> bool:
    """Tell whether no column follows exactly from the others, in the complete rows."""
    rows = values[~np.isnan(values).any(axis=1)]
    if len(rows) <= rows.shape[1]:
        return True
    centred = rows - rows.mean(axis=0)
    scaled = centred / np.maximum(np.abs(centred).max(axis=0), 1e-300)
    return bool(np.linalg.matrix_rank(scaled, 1e-8) == rows.shape[1])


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


def _quietly(read: Callable[..., Any]) -> Callable[..., Any]:
    """Read the table again without the warnings that its first reading gave."""

    def again(kind: Any, **more: Any) -> Any:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            return read(kind, **more)

    return again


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
