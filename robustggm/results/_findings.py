"""The table of data checks: what is found, less what the model allows for, with advice."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from robustggm._typing import Mask
from robustggm.checks._answers import answer_findings
from robustggm.checks._finding import Finding
from robustggm.checks._missing import missing_findings
from robustggm.report._advice import CHECKS, Case, advice
from robustggm.report._calls import Call
from robustggm.results._analysis import Analysis
from robustggm.screening._clumps import find_clumps
from robustggm.screening._leverage import bad_leverage
from robustggm.screening._screen import Reason

_ALLOWED_FOR = {
    "cluster": ("serial", "blocks", "grouping", "many groups", "trend"),
    "HAC": ("serial", "blocks"),
}
_FEW_EFFECTIVE_GROUPS = 10
_FEW_EFFECTIVE_ROWS = 35  # of a time series; with more, the tests held their level in simulation
_LEFT_AT_MAXLAGS = 0.15  # the products' autocorrelation from which Bartlett's kernel misses much


def check_table(analysis: Analysis, model: str) -> pd.DataFrame:
    """Return the findings that the model and its `cov_type` do not already allow for."""
    data = analysis.data
    found = analysis.findings
    found += [*_of_cells(analysis, found), *_of_rows(analysis), *_of_dependence(analysis, found)]
    if noisy := analysis.noisy_screen:
        found.append(noisy)
    handled = analysis.estimator.base.allows_for
    handled += _ALLOWED_FOR.get(analysis.dependence.cov_type, ())
    call = _call(analysis, model)
    rows = []
    for kind, variables, figure in found:
        if kind not in handled:
            names = data.columns[variables].tolist()
            case = Case(names, variables.tolist(), figure, call, list(data.index.names))
            check, text = advice(kind, case)
            rows.append((check, names, text))
    rows.sort(key=lambda row: CHECKS.index(row[0]))
    return pd.DataFrame(rows, columns=["check", "variables", "advice"])


def doubts_about_tests(analysis: Analysis) -> Iterator[str]:
    """Say briefly why the standard errors of a fit are too small, if that is known."""
    if noisy := analysis.noisy_screen:
        yield (
            "the screen sets aside other rows in each half-sample, as when the rows are a mixture, "
            f"and that moves edges by up to {noisy.figure:.1f} standard errors; see data_checks()"
        )
    found = analysis.findings if analysis.dependence.maxlags is not None else []
    if any(_of_dependence(analysis, found)):
        yield "the rows depend on each other more than its cov_type allows for; see data_checks()"


def _of_cells(analysis: Analysis, found: list[Finding]) -> Iterator[Finding]:
    data = analysis.data
    coded = {j for finding in found if finding.kind == "codes" for j in finding.variables}
    for finding in answer_findings(data.endog, data.levels):
        if finding.kind != "order" or not coded.issuperset(finding.variables):
            yield finding
    if data.sample.has_missing:
        for finding in missing_findings(data.sample):
            # The likelihood of the observed cells is right when holes follow other answers.
            if finding.kind != "skips" or analysis.fit.moments.latent is not None:
                yield finding


def _of_rows(analysis: Analysis) -> Iterator[Finding]:
    """Find clumps of rows, and bad covariates that no screen has dealt with."""
    data = analysis.data
    everything = np.arange(len(data.columns))
    excluded = analysis.fit.rows.excluded
    clumps = np.zeros(0) if excluded is None else excluded.reasons
    were_excluded = bool(np.isin(clumps, (Reason.COPIES, Reason.CLUSTER)).any())
    flagged: Mask = analysis.flagged
    if not (were_excluded or analysis.estimator.chooses_rows):
        clumps = find_clumps(data.endog[~flagged] if flagged.any() else data.endog)
    for kind, reason in (("copies", Reason.COPIES), ("cluster", Reason.CLUSTER)):
        if count := int(np.count_nonzero(clumps == reason)):
            yield Finding(kind, everything, (count, were_excluded))
    if analysis.screen is None and (count := int(bad_leverage(data.sample).sum())) > 2:
        yield Finding("leverage", everything, count)


def _of_dependence(analysis: Analysis, found: list[Finding]) -> Iterator[Finding]:
    """Find dependence among the rows that is beyond the `cov_type` chosen for it."""
    dependence = analysis.dependence
    if dependence.cov_type == "cluster" and dependence.n_units:
        worth = dependence.effective_units()
        if worth < min(_FEW_EFFECTIVE_GROUPS, dependence.n_units / 2):
            everything = np.arange(len(analysis.data.columns))
            yield Finding("unequal", everything, (dependence.n_units, worth))
    for kind, variables, autocorrelation in list(found):
        if kind == "serial" and dependence.maxlags is not None:
            of_products = autocorrelation**2
            worth = len(analysis.data.endog) * (1 - of_products) / (1 + of_products)
            is_cut_short = of_products ** (dependence.maxlags + 1) > _LEFT_AT_MAXLAGS
            if worth < _FEW_EFFECTIVE_ROWS and of_products > 0.5:
                yield Finding("memory", variables, autocorrelation)
            elif is_cut_short and not dependence.prewhitens:
                yield Finding("few lags", variables, autocorrelation)


def _call(analysis: Analysis, model: str) -> Call:
    """Recover the call from what a saved fit holds."""
    data = analysis.data
    dependence = analysis.dependence
    options = "" if dependence.cov_type == "robust" else f"cov_type={dependence.cov_type!r}"
    if dependence.cov_type == "cluster":
        name = dependence.groups_name
        options += f", cov_kwds={{'groups': {'groups' if name is None else repr(name)}}}"
    has_exog = data.formula is None and len(data.covariates) > data.adds_intercept
    formula = data.formula.text if data.formula else None
    return Call(model, formula, data.labelled, has_exog, data.missing, options)
