"""The summary and the methods paragraph of a comparison of networks."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from robustggm._version import __version__
from robustggm.report._methods import METHODS
from robustggm.report._summary import Report, Table
from robustggm.report._tables import Facts, counted, facts_table, in_words, pvalue
from robustggm.storage._schema import stored

Measures = dict[str, pd.DataFrame]
_GLOBAL = {
    "strength": "Strength",
    "expected_influence": "Expected influence",
    "bridge_strength": "Bridge strength",
    "bridge_influence": "Bridge influence",
    "predictability": "Mean predictability",
}
_ADJUSTMENTS = {
    "fdr_bh": "a false discovery rate of {:g} (Benjamini & Hochberg 1995)",
    "fdr_by": "a false discovery rate of {:g} (Benjamini & Yekutieli 2001)",
    "holm": "a familywise error rate of {:g} (Holm 1979)",
    "bonferroni": "a familywise error rate of {:g} (Bonferroni)",
}
_ASSUMPTIONS = {
    "robust": "independent rows with any tails",
    "nonrobust": "independent Gaussian rows",
    "cluster": "independent clusters of rows",
    "HAC": "rows that depend on their neighbours in time",
}


class Compared(NamedTuple):
    """The tests of all pairs, and those to show. `nobs` counts the inliers."""

    names: list[Any]
    nobs: list[int]
    paired: bool
    table: pd.DataFrame
    shown: pd.DataFrame
    pvalue: float
    df: float
    alpha: float
    method: str

    @property
    def columns(self) -> list[str]:
        """The columns of the networks' own estimates."""
        return [f"partial_corr_{i}" for i in range(1, len(self.names) + 1)]


@stored("ComparedFit")
@dataclass(frozen=True)
class Fitted:
    """How one network was estimated. `nobs` counts its outliers too."""

    method: str
    nobs: int
    covariates: list[str]
    has_ranks: bool
    is_desparsified: bool
    cov_type: str
    is_survey: bool


def summarize(
    c: Compared, measures: Measures, n_edges: int | None, obstacle: str | None, cautions: list[str]
) -> Report:
    """Return the global tests, the clearest differences, and the notes."""
    left: Facts = [(f"Rows tested, {name}", count) for name, count in zip(c.names, c.nobs)]
    differing = f"{c.table['reject'].sum()} of {c.table['pvalue'].count()}"
    right: Facts = [
        ("P-value of equal networks", pvalue(c.pvalue)),
        (f"Pairs that differ at {c.alpha:g}", differing),
    ]
    if measures:
        *totals, of_strength, _ = measures["strength"].iloc[0]
        right.append(("Global strengths", ", ".join(map(_value, totals))))
        right.append(("P-value of equal strengths", pvalue(of_strength)))
    title = f"Comparison of {len(c.names)} {'waves' if c.paired else 'networks'}"
    tables = [facts_table(title, left, right), _differences(c)]
    if n_edges is not None:
        tables.append(_global_measures(c, measures, n_edges))
    return Report(tables, [*cautions, *_notes(c, measures, n_edges, obstacle)])


def _notes(
    c: Compared, measures: Measures, n_edges: int | None, obstacle: str | None
) -> Iterator[str]:
    if obstacle:
        yield f"The strengths and the other measures cannot be tested, because {obstacle}."
    elif measures and n_edges is None:
        yield (
            "These strengths were saved by an earlier release. They sum all pairs, so noise "
            "inflates them, most in a small group, and their test is unreliable. Compare the fits "
            "again."
        )
    if n_edges is not None:
        yield (
            "For the strengths, every network is fitted without a penalty on the same graph. Edges "
            "too weak to be found in all the rows together are not counted."
        )
    assumed = (
        "Rows with the same label are one subject" if c.paired else "The groups must be independent"
    )
    law = "" if np.isinf(c.df) else f" The tests of pairs have {c.df:.0f} degrees of freedom."
    yield (
        "The partial correlations are unshrunk, so the penalties play no part. The adjusted "
        f"p-values are by {c.method}.{law} {assumed}, and a large p-value does not show that the "
        "networks are alike."
    )


def _value(value: float) -> str:
    return "n/a" if np.isnan(value) else f"{value:.2f}"


def _differences(c: Compared) -> Table:
    headers = ["var1", "var2", *map(str, c.names)]
    figures = c.columns
    if len(c.names) == 2:
        headers += ["difference", "std err"]
        figures = [*figures, "difference", "se"]
    rows = [
        [pair.var1, pair.var2, *(f"{v:.3f}" for v in values)]
        + [pvalue(pair.pvalue), pvalue(pair.pvalue_adj)]
        for pair, values in zip(c.shown.itertuples(), c.shown[figures].to_numpy())
    ]
    title = f"Clearest differences of partial correlations ({len(rows)} of {len(c.table)})"
    return Table(title, [*headers, "p-value", "adjusted p"], rows, "ll" + "r" * len(headers))


def _global_measures(c: Compared, measures: Measures, n_edges: int) -> Table:
    rows = []
    for name, label in _GLOBAL.items():
        if name in measures:
            *values, of_all, _ = measures[name].iloc[0]
            adjusted = measures[name].iloc[1:, -1]
            differing = f"{(adjusted <= c.alpha).sum()} of {adjusted.count()}"
            differing = differing if adjusted.count() else "n/a"
            rows.append([label, *map(_value, values), pvalue(of_all), differing])
    headers = ["measure", *map(str, c.names), "p-value", "variables that differ"]
    title = f"Global measures, on a common graph of {counted(n_edges, 'edge')}"
    return Table(title, headers, rows, "l" + "r" * len(headers))


def describe(
    c: Compared,
    fitted: list[Fitted] | None,
    measures: Measures,
    n_edges: int | None,
    obstacle: str | None,
    cautions: list[str],
) -> str:
    """Return the methods paragraph. Older files do not say how the networks were `fitted`."""
    sentences = [
        _design(c),
        *(_models(c, fitted) if fitted else ()),
        *_pair_tests(c, fitted),
        *_measure_tests(measures, n_edges, obstacle),
    ]
    if cautions:
        sentences.append(
            f"[Before reporting this, see {counted(len(cautions), 'caution')} in the summary.]"
        )
    if fitted:
        sentences.append(f"We used robustggm {__version__}.")
    return " ".join(sentences)


def _design(c: Compared) -> str:
    p = round((1 + np.sqrt(1 + 8 * len(c.table))) / 2)
    kind = "waves of the same subjects" if c.paired else "independent groups"
    sizes = in_words([f"{name} ({count} rows)" for name, count in zip(c.names, c.nobs)])
    return (
        f"We compared the networks of partial correlations among {p} variables in "
        f"{len(c.names)} {kind}: {sizes}."
    )


def _for_each(c: Compared, phrases: list[str]) -> str:
    """Give a phrase once if all networks share it, and otherwise each with its networks."""
    if len(set(phrases)) == 1:
        return phrases[0]
    return "; and ".join(
        f"{phrase} for {in_words([str(n) for n, own in zip(c.names, phrases) if own == phrase])}"
        for phrase in dict.fromkeys(phrases)
    )


def _models(c: Compared, fitted: list[Fitted]) -> Iterator[str]:
    models = [METHODS[fit.method].citation for fit in fitted]
    yield f"Each network was estimated separately, with {_for_each(c, models)}."
    if any(fit.has_ranks for fit in fitted):
        yield "Skewed and tied columns entered by their normal scores."
    if any(fit.covariates for fit in fitted):
        covariates = [in_words(sorted(fit.covariates) or ["nothing"], 6) for fit in fitted]
        yield f"The means were adjusted for {_for_each(c, covariates)}."
    set_aside = [fit.nobs - count for fit, count in zip(fitted, c.nobs)]
    if any(set_aside):
        counts = in_words([f"{count} in {name}" for name, count in zip(c.names, set_aside)])
        yield f"The numbers of rows do not include the outliers that were left out ({counts})."


def _pair_tests(c: Compared, fitted: list[Fitted] | None) -> Iterator[str]:
    if fitted:
        sources = [
            "a de-sparsified graphical lasso (Janková & van de Geer 2015)"
            if fit.is_desparsified
            else "the unpenalized inverse of the covariance matrix"
            for fit in fitted
        ]
        assumed = [
            "the design of the survey" if fit.is_survey else _ASSUMPTIONS[fit.cov_type]
            for fit in fitted
        ]
        yield f"The partial correlations came from {_for_each(c, sources)}."
        yield f"Their standard errors assume {_for_each(c, assumed)}."
    across = ", allowing for the correlation between a subject's waves" if c.paired else ""
    law = "" if np.isinf(c.df) else f", on {c.df:.0f} degrees of freedom"
    rate = _ADJUSTMENTS.get(c.method, "an error rate of {:g}, by the method " + c.method)
    differing = counted(int(c.table["reject"].sum()), "pair")
    yield (
        f"Each pair was compared by Wald's test on Fisher's z{across}{law}. At "
        f"{rate.format(c.alpha)}, {differing} of {c.table['pvalue'].count()} differed. The "
        "hypothesis of equal networks was tested by the least p-value, with Šidák's correction "
        f"({_reported(c.pvalue)})."
    )


def _measure_tests(measures: Measures, n_edges: int | None, obstacle: str | None) -> Iterator[str]:
    if n_edges is None:
        return
    names = [name.replace("_", " ") for name in _GLOBAL if name in measures]
    yield (
        f"To compare {in_words(names)}, each network was refitted without a penalty on a common "
        f"graph of {counted(n_edges, 'edge')}, which a concave penalty chose from the pooled "
        "correlations, and also from each network's own if the networks differed at p < 0.01."
    )
    *totals, of_strength, _ = measures["strength"].iloc[0]
    strengths = f"The global strengths were {in_words([_value(total) for total in totals])}"
    if obstacle:
        yield f"{strengths}. They were not tested, because {obstacle}."
    else:
        yield (
            "We report the larger p-value of a Wald test and a score test, both with sandwich "
            f"variances. {strengths} ({_reported(of_strength)})."
        )


def _reported(value: float) -> str:
    return "p < 0.001" if value < 0.001 else f"p = {value:.3f}"
