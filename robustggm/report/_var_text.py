"""The summary and the methods paragraph of networks in time."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd

from robustggm._options import listing
from robustggm._version import __version__
from robustggm.report._summary import Report, Table
from robustggm.report._tables import Facts, counted, facts_table, number, pvalue
from robustggm.screening._screen import LEVEL


class NetworkFacts(NamedTuple):
    """One network: its chosen or significant edges, strongest first, and their counts."""

    table: pd.DataFrame
    n_edges: int
    n_possible: int
    n_significant: int


@dataclass(frozen=True, kw_only=True)
class VARFacts:
    """What the texts say of a fit. `outliers` is None if no occasion was tested.

    Of the `n_pairs` pairs, `n_used` count. `n_spoiled` have an outlier among their lags, and
    `n_alone` are the only pair of their subject. The `scored` variables enter by their normal
    scores, and the `unjudged` ones are searched only for wild values.
    """

    alpha: float
    n_variables: int
    lags: int
    n_subjects: int
    has_levels: bool
    has_days: bool
    n_occasions: int
    n_dropped: int
    n_repeats: int
    n_missing: int
    n_pairs: int
    n_used: int
    n_spoiled: int
    n_alone: int
    h: int
    lam: float | None
    cov_type: str
    n_units: int | None
    maxlags: int | None
    scored: list[Hashable]
    unjudged: list[Hashable]
    covariates: list[Hashable]
    skipped: list[Hashable]
    temporal: NetworkFacts
    contemporaneous: NetworkFacts
    between: NetworkFacts | None
    outlying_subjects: list[Any]
    outliers: pd.DataFrame | None
    findings: list[str]

    @property
    def networks(self) -> dict[str, NetworkFacts]:
        """The networks that the fit has, by name."""
        named = {"temporal": self.temporal} if self.lags else {}
        named["contemporaneous" if self.lags else "within-subject"] = self.contemporaneous
        return named | ({"between-subject": self.between} if self.between else {})

    @property
    def unit(self) -> str:
        """What the rows of the regression are called."""
        return "pair" if self.lags else "occasion"

    @property
    def assumption(self) -> str:
        """What the tests assume."""
        if self.cov_type == "cluster":
            kind = "subjects" if self.n_units == self.n_subjects else "groups"
            return f"{self.n_units} independent {kind}, whose coefficients may differ"
        of_innovations = {
            "robust": "uncorrelated innovations with any tails",
            "nonrobust": "independent Gaussian innovations",
            "HAC": f"innovations that are correlated up to {self.maxlags} lags",
        }[self.cov_type]
        return of_innovations + ", and the same coefficients for all subjects" * self.has_levels


def summarize(f: VARFacts, max_rows: int) -> Report:
    """Return the counts, the strongest edges of each network, the outliers and the notes."""
    tables = [facts_table("Trimmed graphical VAR", *_counts(f))]
    for name, network in f.networks.items():
        if len(network.table):
            tables.append(_edges_table(name, network.table, max_rows, f))
    if f.outliers is not None and len(f.outliers):
        tables.append(_outliers_table(f.outliers, max_rows))
    return Report(tables, [*f.findings, *_notes(f)])


def _counts(f: VARFacts) -> tuple[Facts, Facts]:
    left: Facts = [("Variables", f.n_variables), ("Lags", f.lags), ("Subjects", f.n_subjects)]
    left.append(("Occasions", f.n_occasions))
    optional = {
        "Rows dropped, missing values": f.n_dropped,
        "Rows dropped, repeated": f.n_repeats,
        "Missing cells": f.n_missing,
    }
    left += [(name, count) for name, count in optional.items() if count]
    right: Facts = [
        ("Outlying occasions", "not tested" if f.outliers is None else len(f.outliers)),
        (f"{f.unit.capitalize()}s used", f"{f.n_used} of {f.n_pairs}"),
    ]
    for name, network in f.networks.items():
        right.append((f"{name.capitalize()} edges", f"{network.n_edges} of {network.n_possible}"))
    right.append(("Graphs chosen by", "EBIC" if f.lam is None else f"lam = {f.lam:g}"))
    return left, [*right, ("Covariance type", f.cov_type)]


def _edges_table(name: str, edges: pd.DataFrame, max_rows: int, f: VARFacts) -> Table:
    shown = edges.iloc[:max_rows]
    is_temporal = "source" in shown
    labels = ["source", "target", *["lag"] * (f.lags > 1)] if is_temporal else ["var1", "var2"]
    write = number if is_temporal else _three_places
    columns = {label: shown[label] for label in labels} | {
        "weight": map(_three_places, shown["weight"]),
        "estimate": map(write, shown["estimate"]),
        f"[{f.alpha / 2:g}": map(write, shown["lower"]),
        f"{1 - f.alpha / 2:g}]": map(write, shown["upper"]),
        "FDR p": map(pvalue, shown["pvalue_adj"]),
    }
    title = f"{name.capitalize()} network: the strongest edges ({len(shown)} of {len(edges)})"
    return Table(title, list(columns), list(zip(*columns.values())), "ll".ljust(len(columns), "r"))


def _three_places(value: float) -> str:
    return "n/a" if pd.isna(value) else f"{value:.3f}"


def _outliers_table(outliers: pd.DataFrame, max_rows: int) -> Table:
    shown = outliers.iloc[:max_rows]
    columns = {
        "row": shown["row"].tolist(),
        "occasion": shown["occasion"].tolist(),
        "p-value": [f"{p:.1e}" if p > 1e-99 else "<1e-99" for p in shown["pvalue"]],
        "reason": shown["reason"].tolist(),
        "also sets aside row": shown["spoiled"].tolist(),
    }
    columns = {name: cells for name, cells in columns.items() if any(cells)}
    align = "".join("l" if name in ("row", "occasion") else "r" for name in columns)
    title = f"Outlying occasions ({len(shown)} of {len(outliers)})"
    return Table(title, list(columns), list(zip(*columns.values())), align)


def _notes(f: VARFacts) -> Iterator[str]:
    if f.skipped:
        yield f"'.' passed over {listing(f.skipped)}, for holding no numbers."
    if f.lags:
        yield " ".join([*_lost_pairs(f), "`res.rows` says whether each row was used."])
    if f.scored:
        yield (
            f"Column {listing(f.scored)} enters by its normal scores, which are then the units of "
            "its coefficients. `res.margins` gives the kind of every column."
        )
    if f.unjudged and f.outliers is not None:
        yield (
            f"Column {listing(f.unjudged)} has many ties, so only a wild value there makes an "
            "outlier, and a rare category never does."
        )
    if f.outlying_subjects:
        yield (
            f"The levels of subject {listing(f.outlying_subjects)} are outliers, and are left out "
            "of the network between subjects."
        )
    units = " Temporal estimates are regression coefficients." * bool(f.lags)
    yield (
        f"A weight is a partial correlation in the chosen graph.{units} Estimates, intervals and "
        f"tests owe nothing to the choice of the graphs, and assume {f.assumption}."
    )


def _lost_pairs(f: VARFacts) -> Iterator[str]:
    yield (
        f"A pair is an occasion with its lags. Of the {f.n_occasions} occasions, {f.n_pairs} "
        "have them."
    )
    if f.outliers is not None and len(f.outliers):
        yield (
            "An outlier's own pair is set aside, and so is any pair that has it as a lag "
            f"({f.n_spoiled} more)."
        )
    if f.n_alone:
        yield f"Centring leaves nothing of {counted(f.n_alone, 'subject')} with only one pair."


def describe(f: VARFacts) -> str:
    """Return the methods paragraph."""
    sentences = [*_data(f), *_outlier_detection(f), *_centring(f), *_graphs(f), _tests(f)]
    return " ".join([*sentences, f"We used robustggm {__version__}."])


def _data(f: VARFacts) -> Iterator[str]:
    rows = f"{f.n_variables} variables on {f.n_occasions} occasions"
    rows += f" of {f.n_subjects} subjects" * (f.n_subjects > 1)
    if f.lags:
        borders = "subjects, " * (f.n_subjects > 1) + "days, " * f.has_days
        borders = borders.removesuffix(", ") + " or " * bool(borders) + "missed occasions"
        yield (
            f"We fitted a graphical vector autoregression with {counted(f.lags, 'lag')} (Epskamp, "
            f"Waldorp, Mõttus & Borsboom 2018) to {rows}. Lags did not cross {borders}, which "
            f"gave {f.n_pairs} pairs of an occasion with its lags."
        )
    else:
        yield f"We estimated networks within and between subjects for {rows}."
    if f.covariates:
        yield f"The means were adjusted for {', '.join(map(str, f.covariates))}."
    if f.scored:
        yield f"We took {counted(len(f.scored), 'skewed or tied variable')} by their normal scores."
    if f.n_dropped:
        yield f"We dropped {counted(f.n_dropped, 'further row')} for missing values."
    if f.n_repeats:
        yield f"We dropped {counted(f.n_repeats, 'row')} whose occasion was recorded twice."
    if f.n_missing:
        share = f.n_missing / f.n_occasions / f.n_variables
        lags = ", and a missing lag was replaced by its conditional mean" * bool(f.lags)
        yield f"{share:.1%} of the cells were missing. Every observed cell was used{lags}."


def _outlier_detection(f: VARFacts) -> Iterator[str]:
    if f.outliers is None:
        return
    if len(f.unjudged) == f.n_variables:
        yield f"We set aside {counted(len(f.outliers), 'occasion')} for a value far off its scale."
        return
    yield (
        f"We fitted the Trimmed Graphical Lasso (Yang & Lozano 2015) to {f.h / f.n_pairs:.0%} of "
        f"the {f.unit}s, and tested each occasion at p < {LEVEL:g}."
    )
    further = f", with the {counted(f.n_spoiled, 'further pair')} that had one as a lag"
    yield (
        f"We set aside {counted(len(f.outliers), 'outlying occasion')}"
        f"{further * bool(f.n_spoiled)}, and the estimates use {f.n_used} {f.unit}s."
    )


def _centring(f: VARFacts) -> Iterator[str]:
    if f.has_levels:
        bias = ", and the resulting bias of the lags (Nickell 1981) was removed under stationarity"
        yield f"Each subject was centred on its own mean{bias * bool(f.lags)}."
    elif f.n_subjects > 1:
        yield (
            "With one pair for each subject, this is a cross-lagged regression, which does not "
            "separate change within subjects from stable differences between them."
        )
    if f.between:
        yield (
            "The network between subjects is that of their means, less the covariance that the "
            "variation within subjects gives to a mean."
        )


def _graphs(f: VARFacts) -> Iterator[str]:
    if f.lam == 0:
        yield "No coefficient or edge was set to zero."
        return
    if f.lam is None:
        temporal = "backward elimination for the lags and " * bool(f.lags)
        how = f"by the extended BIC (Chen & Chen 2008), with {temporal}a concave penalty for "
        how += "the partial correlations"
    else:
        how = f"at the threshold {f.lam:g}"
    sizes = _in_words([f"{network.n_edges} {name}" for name, network in f.networks.items()])
    yield f"The graphs were chosen {how}, and refitted without a penalty. They have {sizes} edges."


def _tests(f: VARFacts) -> str:
    counts = _in_words([f"{net.n_significant} {name}" for name, net in f.networks.items()])
    return (
        f"Estimates, {1 - f.alpha:.0%} intervals and tests do not depend on the graphs, and assume "
        f"{f.assumption}. At a false discovery rate of {f.alpha:g} in each network (Benjamini & "
        f"Hochberg 1995), {counts} edges were significant."
    )


def _in_words(parts: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))


def summarize_comparison(
    names: list[Any],
    pvalues: pd.Series,
    overall: float,
    tables: dict[str, pd.DataFrame],
    shown: pd.DataFrame,
) -> Report:
    """Return the test of each network, and the temporal coefficients that differ most."""
    rows = [
        [network, f"{tables[network]['reject'].sum()} of {len(tables[network])}", pvalue(p)]
        for network, p in zip(map(str, pvalues.index), pvalues)
    ]
    headers = ["network", "edges that differ", "p-value of equal networks"]
    title = f"Comparison of {len(names)} groups' networks in time"
    parts = [Table(title, headers, [*rows, ["all", "", pvalue(overall)]], "lrr")]
    if len(shown):
        figures = [*(f"estimate_{i}" for i in range(1, len(names) + 1)), "difference"]
        rows = [
            [row.source, row.target, row.lag, *(number(getattr(row, name)) for name in figures)]
            + [pvalue(row.pvalue_adj)]
            for row in shown.itertuples()
        ]
        headers = ["source", "target", "lag", *map(str, names), "difference", "adjusted p"]
        title = (
            f"Temporal coefficients that differ most ({len(shown)} of {len(tables['temporal'])})"
        )
        parts.append(Table(title, headers, rows, "ll".ljust(len(headers), "r")))
    note = (
        "The coefficients are unpenalized, so the chosen graphs play no part. The groups must be "
        "independent and measured in the same units, and a large p-value does not show that they "
        "are alike. The attributes contemporaneous and between have summaries of their own."
    )
    return Report(parts, [note])
