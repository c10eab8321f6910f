"""One call for those who do not know which model they need."""

import itertools
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from robustggm._options import listing, refuses_weights
from robustggm.data._tables import to_table
from robustggm.models._cells import CellTrimmedGGM
from robustggm.models._copula import CopulaGGM
from robustggm.models._trimmed import TrimmedGGM
from robustggm.moments._order import OrderStatistics
from robustggm.report._calls import term
from robustggm.results._analysis import analysis_of
from robustggm.results._screened import ScreenedResults

_MOST_POINTS = 11  # of a rating scale
_CALLER = 3  # frames from `_model` up to the user, whose functions a formula may call


@refuses_weights
def fit_network(
    data: Any,
    formula: str | None = None,
    *,
    cov_type: str = "robust",
    cov_kwds: Mapping[str, Any] | None = None,
) -> ScreenedResults:
    """Choose a model from the columns and the data checks, fit it, and refine its graph.

    `CopulaGGM` is chosen for ordinal, tied or skewed columns, `CellTrimmedGGM` for bad cells,
    and else `TrimmedGGM`. Rows with holes are kept. Covariates, dependent rows and codes for
    missing values are reported by the summary, and never guessed.

    Parameters
    ----------
    data : DataFrame or array_like of shape (n, p)
    formula : str, optional
        As in `TrimmedGGM.from_formula`. By default every numeric or ordinal column is a
        variable, but for one that `cov_kwds` names as the groups.
    cov_type, cov_kwds
        As in `TrimmedGGM.fit`.

    Returns
    -------
    results
        Refined. Their ``model`` is the one chosen, and their summary gives the reason and the
        call that returns the same result.
    """
    if formula is None and to_table(data, "data", "y").named and not isinstance(data, np.ndarray):
        formula = _all_columns(data, cov_kwds)
    options: dict[str, Any] = {"cov_type": cov_type, "cov_kwds": cov_kwds}
    copula = _model(CopulaGGM, data, formula)
    order = OrderStatistics.of(copula.endog)
    is_scale = order.n_distinct <= min(_MOST_POINTS, copula.nobs / 3)
    is_scale |= order.modal_share > 0.5  # trimming could make such a column constant
    if items := copula.ordinal or list(itertools.compress(copula.endog_names, is_scale)):
        res = copula.fit("theory", **options)
        reason = f"there are few values, or many ties, in {listing(items, 3)}"
    else:
        with warnings.catch_warnings():  # reading the table has warned once already
            warnings.simplefilter("ignore", UserWarning)
            trimmed = _model(TrimmedGGM, data, formula)
            cells = _model(CellTrimmedGGM, data, formula)
        res, reason = _by_checks(trimmed, cells, copula, options)
    refined = res.refine()
    call = _call(type(res.model).__name__, formula, cov_type, cov_kwds)
    analysis_of(refined).model_choice = (type(res.model).__name__, reason, call)
    return refined


def _by_checks(
    trimmed: TrimmedGGM, cells: CellTrimmedGGM, copula: CopulaGGM, options: dict[str, Any]
) -> tuple[Any, str]:
    """Fit the trimmed model, and then the one that its data checks call for."""
    res = trimmed.fit("theory", **options)
    found: dict[str, list[Any]] = {"ties": [], "skew": [], "cells": []}
    names = trimmed.endog_names
    for finding in analysis_of(res).findings:
        found[finding.kind] = [names[j] for j in finding.variables]
    if found["ties"]:
        return copula.fit(
            "theory", **options
        ), f"there are many ties in {listing(found['ties'], 3)}"
    if len(found["cells"]) > len(found["skew"]):
        reason = f"single cells are far out in {listing(found['cells'], 3)}"
        return cells.fit("theory", **options), reason
    if found["skew"]:
        reason = f"there is strong skew in {listing(found['skew'], 3)}"
        return copula.fit("theory", **options), reason
    return res, "the columns are continuous, without strong skew or stray cells"


def _all_columns(data: Any, cov_kwds: Any) -> str:
    groups = cov_kwds.get("groups") if isinstance(cov_kwds, Mapping) else None
    if isinstance(groups, str) and groups in to_table(data, "data", "y").frame.columns:
        return f". - {term(groups)}"
    return "."


def _model(kind: Any, data: Any, formula: str | None) -> Any:
    if formula is None:
        return kind(data, missing="keep")
    return kind.from_formula(formula, data, missing="keep", eval_env=_CALLER)


def _call(name: str, formula: str | None, cov_type: str, cov_kwds: Any) -> str:
    """Write the explicit call. Groups that were given as values stay `cov_kwds`."""
    start = "(data" if formula is None else f".from_formula({formula!r}, data"
    options = "" if cov_type == "robust" else f", cov_type={cov_type!r}"
    if cov_kwds:
        is_plain = all(isinstance(value, str | int) for value in cov_kwds.values())
        options += f", cov_kwds={dict(cov_kwds)!r}" if is_plain else ", cov_kwds=cov_kwds"
    return f"rg.{name}{start}, missing='keep').fit('theory'{options}).refine()"
