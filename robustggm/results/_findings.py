"""The table of data checks: what is found, less what the model allows for, with advice."""

from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from robustggm._typing import Mask
from robustggm.checks._answers import answer_findings
from robustggm.checks._finding import Finding
from robustggm.checks._missing import missing_findings
from robustggm.moments._kinds import is_mostly_items
from robustggm.report._advice import advice, ranked, recommended
from robustggm.report._case import Case
from robustggm.results._analysis import Analysis
from robustggm.results._call import call_of
from robustggm.screening._leverage import bad_leverage
from robustggm.screening._point_masses import find_point_masses
from robustggm.screening._screen import Reason

# Dependence that the clusters do not contain has other names, such as "across clusters".
_ALLOWED_FOR = {"cluster": ("serial", "blocks", "many groups"), "HAC": ("serial", "blocks")}
_FEW_EFFECTIVE_GROUPS = 10
_FEW_EFFECTIVE_ROWS = 35  # of a time series; with more, the tests held their level in simulation
_LEFT_AT_MAXLAGS = 0.15  # the products' autocorrelation from which Bartlett's kernel misses much


def check_table(analysis: Analysis, model: str) -> pd.DataFrame:
    """Return the findings that the model and its `cov_type` do not already allow for."""
    rows = [row for row in advised(analysis, model) if row[0]]
    return pd.DataFrame(rows, columns=["check", "variables", "advice"])


def advised(analysis: Analysis, model: str) -> list[tuple[str, list[Hashable], str]]:
    """Return each finding's check, variables and advice. A mere remark has no check."""
    data = analysis.data
    found = analysis.findings
    found += [*_of_cells(analysis, found), *_of_rows(analysis), *_of_dependence(analysis, found)]
    if noisy := analysis.noisy_screen:
        found.append(noisy)
    handled = analysis.estimator.base.allows_for
    handled += _ALLOWED_FOR.get(analysis.dependence.cov_type, ())
    kinds = ranked({finding.kind for finding in found} - set(handled))
    call = call_of(analysis, model)
    is_questionnaire = "ties" in kinds and is_mostly_items(data.endog)
    common: dict[str, Any] = {
        "call": call,
        "recommended": recommended(call, kinds, is_questionnaire),
        "all_names": data.columns.tolist(),
        "index_levels": list(data.index.names),
        "kinds": frozenset(kinds) - {"factor"},
    }
    rows = []
    for kind in kinds:
        for _, variables, figure in (finding for finding in found if finding.kind == kind):
            names = data.columns[variables].tolist()
            check, text = advice(kind, Case(names, variables.tolist(), figure, **common))
            rows.append((check, names, text))
    return rows


def doubts_about_tests(analysis: Analysis) -> Iterator[str]:
    """Say briefly why the standard errors of a fit are too small, if that is known."""
    if noisy := analysis.noisy_screen:
        yield (
            "the outlier test sets aside other rows in each half-sample, as it does when the rows "
            f"are a mixture, and that moves edges by up to {noisy.figure:.1f} standard errors; see "
            "data_checks()"
        )
    found = analysis.findings if analysis.dependence.maxlags is not None else []
    if any(_of_dependence(analysis, found)):
        yield "the rows depend on each other more than its cov_type allows for; see data_checks()"


def _of_cells(analysis: Analysis, found: list[Finding]) -> Iterator[Finding]:
    """Check the answers to items and the missing values, but for what `found` explains."""
    data = analysis.data
    explaining = ("codes", "identifier", "clusters", "group numbers")
    explained = {j for finding in found if finding.kind in explaining for j in finding.variables}
    for finding in answer_findings(data.endog, data.levels):
        if finding.kind not in ("order", "nominal") or not explained.issuperset(finding.variables):
            yield finding
    if data.sample.has_missing:
        for finding in missing_findings(data.sample):
            # The likelihood of the observed values is right when other answers decide what is
            # missing, but pairwise correlations are not.
            if finding.kind != "skips" or (
                analysis.estimator.base.is_pairwise
                and finding.figure not in data.columns[sorted(explained)]
            ):
                yield finding


def _of_rows(analysis: Analysis) -> Iterator[Finding]:
    """Find duplicate rows, and outlying covariates that no outlier test has dealt with."""
    data = analysis.data
    everything = np.arange(len(data.columns))
    excluded = analysis.fit.rows.excluded
    reasons = np.zeros(0) if excluded is None else excluded.reasons
    were_set_aside = bool(np.isin(reasons, (Reason.COPIES, Reason.CLUSTER)).any())
    flagged: Mask = analysis.flagged
    if not (were_set_aside or analysis.estimator.chooses_rows):
        reasons = find_point_masses(data.endog[~flagged] if flagged.any() else data.endog)
    for kind, reason in (("copies", Reason.COPIES), ("cluster", Reason.CLUSTER)):
        if count := int(np.count_nonzero(reasons == reason)):
            yield Finding(kind, everything, (count, were_set_aside))
    if analysis.screen is None and (count := int(bad_leverage(data.sample).sum())) > 2:
        yield Finding("leverage", everything, count)


def _of_dependence(analysis: Analysis, found: list[Finding]) -> Iterator[Finding]:
    """Find dependence among the rows that is beyond the `cov_type` chosen for it."""
    dependence = analysis.dependence
    if dependence.cov_type == "cluster" and dependence.n_units and not dependence.is_survey:
        effective = dependence.effective_units()
        if effective < min(_FEW_EFFECTIVE_GROUPS, dependence.n_units / 2):
            everything = np.arange(len(analysis.data.columns))
            yield Finding("unequal", everything, (dependence.n_units, effective))
    for kind, variables, autocorrelation in list(found):
        if kind == "serial" and dependence.maxlags is not None:
            of_products = autocorrelation**2
            effective = len(analysis.data.endog) * (1 - of_products) / (1 + of_products)
            is_cut_short = of_products ** (dependence.maxlags + 1) > _LEFT_AT_MAXLAGS
            if effective < _FEW_EFFECTIVE_ROWS and of_products > 0.5:
                yield Finding("memory", variables, autocorrelation)
            elif is_cut_short and not dependence.prewhitens:
                yield Finding("few lags", variables, autocorrelation)
