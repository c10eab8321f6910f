"""Gathering the tables and plain values that `report` describes networks in time from."""

from typing import Any

import numpy as np
import pandas as pd

from robustggm._options import NoFitError
from robustggm._typing import Array
from robustggm.data._occasions import Keys
from robustggm.moments._kinds import Kind
from robustggm.report._advice import REASONS
from robustggm.report._canvas import row_names
from robustggm.report._var_advice import Case, VARCall, advice
from robustggm.report._var_text import NetworkFacts, VARFacts
from robustggm.results._analysis import analysis_of
from robustggm.results._var_analysis import VARAnalysis

_SPOILED = "follows an outlier"
_ALONE = "only pair of its subject"


def row_table(analysis: VARAnalysis) -> pd.DataFrame:
    """Return a row for each row of the input."""
    data = analysis.data
    places = data.positions[analysis.occasions.rows]

    def spread(values: object, otherwise: object, dtype: type) -> Array:
        column: Array = np.full(len(data.source_index), otherwise, dtype)
        column[places] = values
        return column

    of_occasions = _reasons(analysis)
    reasons = spread(of_occasions, "not in subset", object)
    reasons[data.gaps] = "missing values"
    reasons[data.positions[analysis.occasions.repeats]] = "repeated occasion"
    screen = analysis.screen
    columns = {
        "used": spread(True, False, bool),
        "fitted": spread(of_occasions == "", False, bool),
        "pvalue": spread(screen.pvalues if analysis.settings.screens else np.nan, np.nan, float),
        "outlier": spread(screen.flagged, False, bool),
        "reason": reasons,
    }
    return pd.DataFrame(columns, data.source_index)


def _reasons(analysis: VARAnalysis) -> Array:
    """Say of each occasion why its pair does not count; "" if it does."""
    series = analysis.series
    outliers = analysis.screen.flagged
    reasons = np.full(len(outliers), "no lags", object)
    reasons[series.responses] = np.where(series.follows(outliers), _SPOILED, _ALONE)
    reasons[analysis.responses] = ""
    reasons[outliers] = np.array(REASONS, object)[analysis.screen.reasons[outliers]]
    return reasons


def kinds_of(analysis: VARAnalysis) -> pd.Series:
    """Return the name of each variable's kind."""
    columns = analysis.data.columns
    kinds = analysis.margins.kinds if analysis.margins else [Kind.MEASURED] * len(columns)
    return pd.Series([Kind(kind).name.lower() for kind in kinds], columns, name="margin")


def check_table(analysis: VARAnalysis) -> pd.DataFrame:
    """Return the findings, with advice in the user's terms."""
    data = analysis.data
    occasions = analysis.occasions
    call = VARCall(
        formula=data.formula.text if data.formula else None,
        can_take_formula=data.labelled and (data.formula is not None or not data.terms),
        lags=analysis.settings.lags,
        keys=Keys(*occasions.keys).given(),
        missing=data.missing,
        has_margins=analysis.margins is not None,
    )
    rows = []
    for kind, variables, figure in analysis.findings:
        if kind == "constant":
            assert occasions.subject_labels is not None
            figure = occasions.subject_labels[figure].tolist()
        elif kind == "repeats":
            figure = data.index[occasions.repeats].tolist()
        names = data.columns[variables].tolist()
        check, sentences = advice(kind, Case(names, figure, call))
        rows.append((check, names, sentences))
    return pd.DataFrame(rows, columns=["check", "variables", "advice"])


def digest(results: Any, alpha: float) -> VARFacts:
    """Describe a fit."""
    analysis: Any = analysis_of(results)
    data = analysis.data
    series = analysis.series
    settings = analysis.settings
    reasons = _reasons(analysis)
    tests = results.temporal_tests(alpha)
    temporal = NetworkFacts(
        results.temporal_table(alpha), results.n_edges, len(tests), int(tests["reject"].sum())
    )
    return VARFacts(
        alpha=alpha,
        n_variables=len(data.columns),
        lags=settings.lags,
        n_subjects=series.timeline.n_subjects,
        has_levels=series.has_levels,
        has_days=Keys(*analysis.occasions.keys).day is not None,
        n_occasions=series.sample.nobs,
        n_dropped=len(data.dropped),
        n_repeats=len(analysis.occasions.repeats),
        n_missing=int(np.isnan(series.sample.endog).sum()),
        n_pairs=len(series.responses),
        n_used=len(analysis.responses),
        n_spoiled=int(np.count_nonzero(reasons == _SPOILED)),
        n_alone=int(np.count_nonzero(reasons == _ALONE)),
        h=settings.estimator.h,
        lam=settings.lam,
        cov_type=settings.dependence.cov_type,
        n_units=settings.dependence.n_units,
        maxlags=settings.dependence.maxlags,
        scored=data.columns[~kinds_of(analysis).isin(["measured", "binary"])].tolist(),
        unjudged=data.columns[~settings.judged].tolist(),
        covariates=list(data.terms),
        skipped=data.formula.skipped if data.formula else [],
        temporal=temporal,
        contemporaneous=_undirected(results.contemporaneous, alpha),
        between=None if results.between is None else _undirected(results.between, alpha),
        outlying_subjects=_outlying_subjects(results.between),
        outliers=_outliers(analysis, reasons) if settings.screens else None,
        findings=check_table(analysis)["advice"].tolist(),
    )


def _undirected(results: Any, alpha: float) -> NetworkFacts:
    p = len(results.scale)
    try:
        table = results.edge_table(alpha)
    except NoFitError:  # too few rows for any test
        table = results.edges().rename(columns={"partial_corr": "weight"})
        table = table.assign(
            **dict.fromkeys(["estimate", "lower", "upper", "pvalue", "pvalue_adj"], np.nan)
        )
    n_significant = int((table["pvalue_adj"] <= alpha).sum())
    return NetworkFacts(table, results.n_edges, p * (p - 1) // 2, n_significant)


def _outlying_subjects(between: Any) -> list[Any]:
    if between is None:
        return []
    analysis = analysis_of(between)
    return analysis.data.index[analysis.flagged].tolist()


def _outliers(analysis: VARAnalysis, reasons: Array) -> pd.DataFrame:
    """Name the outlying occasions, the clearest first, each with the rows whose pairs it spoils."""
    series = analysis.series
    screen = analysis.screen
    places = np.flatnonzero(screen.flagged)
    places = places[np.argsort(screen.pvalues[places], kind="stable")]
    labels = analysis.data.index[analysis.occasions.rows]
    names = np.array(row_names(labels), object)
    later = places[:, None] + np.arange(1, series.lags + 1)
    is_spoiled = np.isin(later, series.responses)
    keys = analysis.occasions.labels
    occasion = [
        f"{key} {value}"
        for key in keys.columns
        for value in row_names(pd.Index(keys[key].iloc[places]))
    ]
    return pd.DataFrame(
        {
            "row": names[places],
            "occasion": [", ".join(occasion[i :: len(places)]) for i in range(len(places))],
            "pvalue": screen.pvalues[places],
            "reason": reasons[places],
            "spoiled": [", ".join(names[rows[marked]]) for rows, marked in zip(later, is_spoiled)],
        }
    )
