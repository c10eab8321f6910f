"""What is said of each finding of the data checks: its check, the trouble and the way out.

Code stands in backticks, and runs as it is pasted.
"""

from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

from robustggm._options import listing
from robustggm.report._calls import Call, term

# By the number of each `Reason`.
REASONS = (
    "",
    "far from the bulk",
    "identical rows",
    "tight cluster",
    "constant answers",
    "unusual pattern of answers",
    "shifted with other rows",
    "far covariates",
)
CHECKS = ("dependence", "codes", "ties", "skew", "tails", "serial", "groups", "cells", "holes")
_KEEP_HOLES = ("TrimmedGGM", "CellTrimmedGGM", "CopulaGGM", "GGM")


class Case(NamedTuple):
    """A finding in the user's terms, with the call that led to it."""

    names: list[Hashable]
    positions: list[int]
    figure: Any
    call: Call
    index_levels: list[Hashable]

    @property
    def listed(self) -> str:
        """The first few variables."""
        return listing(self.names)

    @property
    def dropped(self) -> Call:
        """The call without the variables."""
        return self.call.without(self.names, self.positions)

    def emptied(self, values: list[Any]) -> Call:
        """Return the call with holes in place of some values of the variables."""
        data = f"np.ma.masked_where(np.isin(data, {values!r}), data)"
        if self.call.is_frame:
            data = f"data.mask(data.isin(dict.fromkeys({self.names!r}, {values!r})))"
        return self.call.but(
            data=data, missing="keep" if self.call.model in _KEEP_HOLES else "drop"
        )


def _plain(values: Any) -> list[Any]:
    return [int(v) if isinstance(v, float) and v % 1 == 0 else v for v in values]


def _dependence(c: Case) -> str:
    return (
        f"{listing(c.names[:1])} is nearly a linear combination of {listing(c.names[1:], 8)}, as a "
        "total score, a twin or a share of a whole is. That makes false edges among them; leave "
        f"one out: {c.call.without(c.names[:1], c.positions[:1])}"
    )


def _ranks(c: Case) -> str:
    return (
        f"In their ranks, which are all that a copula sees, {listing(c.names[:1])} nearly follows "
        f"from {listing(c.names[1:], 8)}, as a logarithm does from its column. That makes false "
        f"edges among them; leave one out: {c.call.without(c.names[:1], c.positions[:1])}"
    )


def _indicators(c: Case) -> str:
    call = c.dropped
    if c.call.is_frame and not c.call.has_exog:
        call = c.call.without(c.names, c.positions) if c.call.formula else c.call
        call = call.with_covariates([term(name) for name in c.names])
    return (
        f"{c.listed} exclude each other, as the indicators of one factor do. That makes false "
        f"edges, so take them out of the network: {call}"
    )


def _codes(c: Case) -> str:
    codes = _plain(c.figure)
    return (
        f"In {c.listed}, the value {listing(codes, 3)} looks like a code for a missing cell. Make "
        f"it NaN: {c.emptied(codes)}"
    )


def _non_answers(c: Case) -> str:
    return (
        f"In {c.listed}, {listing(c.figure, 3)} is not an answer on the scale, but counts as one. "
        f"Make it missing: {c.emptied(list(c.figure))}"
    )


def _out_of_order(c: Case) -> str:
    labels = _plain(c.figure)
    return (
        f"In {c.listed}, the category {listing(labels, 3)} is out of order: the other answers of "
        "those who chose it do not fit its place. If it belongs elsewhere, give the right order "
        "with pd.CategoricalDtype(labels, ordered=True). If it is not an answer, make it missing: "
        f"{c.emptied(labels)}"
    )


def _spelled(c: Case) -> str:
    call = c.call.but(data=f"data.astype(dict.fromkeys({c.names!r}, float))")
    return (
        f"In {c.listed}, the categories are numbers in the order of their spelling, so "
        f"{c.figure!r} is out of order. Convert them: {call}"
    )


def _identifier(c: Case) -> str:
    return f"{c.listed} looks like an identifier, not a measurement. Leave it out: {c.dropped}"


def _leverage(c: Case) -> str:
    return (
        f"{c.figure} rows have far covariates that their variables do not follow, as with a code "
        "such as 999. They capture the mean, so the p-values are too small. Correct them, or use "
        f"{c.call.but(model='TrimmedGGM')}"
    )


def _ties(c: Case) -> str:
    return (
        f"There are few values or many ties in {c.listed}, as in ordinal, binary or floored data. "
        f"That distorts the trimming and the tests; use {c.call.but(model='CopulaGGM')}"
    )


def _rare(c: Case) -> str:
    return (
        f"In {c.listed}, only a few rows ({c.figure} or fewer) differ from the commonest answer. "
        f"Edges and tests of so rare an answer are unreliable; leave it out: {c.dropped}"
    )


def _skew(c: Case) -> str:
    return (
        f"There is strong skew in {c.listed}, so good rows are flagged and intervals fall short. "
        f"Use a transform such as np.log, or {c.call.but(model='CopulaGGM')}"
    )


def _tails(c: Case) -> str:
    return (
        f"In {c.listed} the tails are heavy (mean excess kurtosis {c.figure:.1f}), so good rows "
        "can look like outliers. cov_type='robust' allows for them in the tests of edges, and "
        "TLassoGGM models them; TrimmedGGM removes a few bad rows."
    )


def _cells(c: Case) -> str:
    return (
        f"{c.figure:.2%} of the cells are far out in rows that are otherwise ordinary, in "
        f"{c.listed}. To set aside such cells and keep their rows, use "
        f"{c.call.but(model='CellTrimmedGGM')}"
    )


def _serial(c: Case) -> str:
    call = c.call.but(options="cov_type='HAC'")
    return (
        f"Neighbouring rows are correlated (autocorrelation {c.figure:.2f}) in {c.listed}, which "
        f"makes p-values too small. For groups use cov_type='cluster', and for a time series {call}"
    )


def _differenced(c: Case) -> str:
    """Show the fit to the changes from row to row, where that needs no knowledge of the frame."""
    if c.call.has_exog or "(" in (c.call.formula or "").partition("~")[0].replace("Q(", ""):
        return "Fit the differences between neighbouring rows."
    data = "np.diff(data, axis=0)"
    if c.call.is_frame:
        data = "data.diff().iloc[1:]"
    if c.call.formula:
        data = "data.apply(lambda x: x.diff() if x.name in res.model.endog_names else x)"
    return f"Fit the differences: {c.call.but(data=data)}"


def _trend(c: Case) -> str:
    return (
        f"{c.listed} wander like prices or random walks (autocorrelation {c.figure:.2f}). That "
        f"makes false edges, and p-values that are too small under any cov_type. {_differenced(c)}"
    )


def _memory(c: Case) -> str:
    return (
        f"The rows have a long memory (autocorrelation {c.figure:.2f}) in {c.listed}, and are "
        f"worth few independent ones. Even under HAC the p-values can be too small. "
        f"{_differenced(c)}"
    )


def _few_lags(c: Case) -> str:
    call = c.call.but(options="cov_type='HAC'")
    return (
        f"The autocorrelation ({c.figure:.2f}) in {c.listed} lasts beyond maxlags, so the p-values "
        f"are too small. Let the data choose the lags: {call}"
    )


def _clustered(c: Case, groups: str) -> Call:
    return c.call.but(options=f"cov_type='cluster', cov_kwds={{'groups': {groups}}}")


def _blocks(c: Case) -> str:
    return (
        f"The rows come in groups of {c.figure} that are alike in {c.listed}, which makes p-values "
        f"too small. Use {_clustered(c, f'np.arange(len(data)) // {c.figure}')}"
    )


def _grouping(c: Case) -> str:
    call = c.call.with_covariates([f"C({term(c.figure)})"])
    way_out = f"Give each its own mean: {call}"
    if c.call.has_exog:
        way_out = "Give each its own mean, by adding their indicators to exog."
    return f"The groups of {c.figure!r} differ in {c.listed}, which makes false edges. {way_out}"


def _many_groups(c: Case) -> str:
    return (
        f"Rows with the same {c.figure!r} are alike in {c.listed}, which makes p-values too small. "
        f"Use {_clustered(c, repr(c.figure))}"
    )


def _spread(c: Case) -> str:
    name, level, ratio = c.figure
    text = (
        f"Where {name!r} is {level!r}, the variables have {ratio:.1f} times the spread of the "
        "other rows. One covariance does not suit both, and good rows are flagged. Fit each "
        "group alone"
    )
    if c.call.has_exog or not isinstance(level, str | int | float):
        return text + "."
    values = (
        f"data.index.get_level_values({name!r})" if name in c.index_levels else f"data[{name!r}]"
    )
    return f"{text}: {c.call.but(data=f'data[{values} == {level!r}]')}"


def _unequal(c: Case) -> str:
    n_groups, worth = c.figure
    return (
        f"The {n_groups} groups are unequal, and worth only {worth:.0f} groups of one size, so the "
        "p-values are too small. Give the largest groups their own means, with C() in a formula, "
        "or fit them apart."
    )


def _noisy_screen(c: Case) -> str:
    options = ", ".join(filter(None, ["screen=False", c.call.options]))
    return (
        "The screen sets aside other rows in each half-sample, as when the rows are a mixture. "
        f"That moves edges of {c.listed} by up to {c.figure:.1f} standard errors, so the p-values "
        "are too small. Give the groups as covariates, fit each alone, or screen no rows: "
        f"{c.call.but(model='CopulaGGM', options=options)}"
    )


def _mixture(c: Case) -> str:
    return (
        f"The rows fall into two groups, the smaller with {c.figure:.0%}, that differ in "
        f"{c.listed}. That makes false edges; fit each group, or give it as a covariate in C()."
    )


def _treatment(were_excluded: bool) -> str:
    return "and were set aside (see rows)" if were_excluded else "which TrimmedGGM sets aside"


def _copies(c: Case) -> str:
    count, were_excluded = c.figure
    return (
        f"{count} rows are in blocks of identical rows, {_treatment(were_excluded)}. They may be "
        "duplicates or default values."
    )


def _cluster(c: Case) -> str:
    count, were_excluded = c.figure
    return (
        f"{count} rows form a tight cluster, {_treatment(were_excluded)}. They may come from "
        "another source, or be imputed."
    )


def _skips(c: Case) -> str:
    return (
        f"Whether {c.listed} is observed depends on {c.figure!r}, as when items are asked only "
        "after a certain answer. Pairwise correlations assume holes completely at random, so edges "
        "can have the wrong sign and the p-values cannot be trusted. Study those who were asked "
        f"apart, and leave these items out here: {c.dropped}"
    )


def _scarce(c: Case) -> str:
    return (
        f"{c.listed} has only {c.figure} or fewer observed cells. Its edges are unreliable, and "
        f"it costs the other tests power; leave it out: {c.dropped}"
    )


def _apart(c: Case) -> str:
    pairs, fewest = c.figure
    dropped = c.call.without([c.names[i] for i in fewest], [c.positions[i] for i in fewest])
    return (
        f"Some pairs are hardly ever observed together: {listing(pairs, 3)}. Their edges are not "
        "identified and have no test. If such an edge exists, false edges join its neighbours, and "
        f"the tests of those other pairs cannot be trusted. To be safe, use {dropped}"
    )


_ADVICE: dict[str, tuple[str, Callable[[Case], str]]] = {
    "dependence": ("dependence", _dependence),
    "ranks": ("dependence", _ranks),
    "indicators": ("dependence", _indicators),
    "codes": ("codes", _codes),
    "non-answers": ("codes", _non_answers),
    "order": ("codes", _out_of_order),
    "spelled": ("codes", _spelled),
    "identifier": ("codes", _identifier),
    "leverage": ("codes", _leverage),
    "ties": ("ties", _ties),
    "rare": ("ties", _rare),
    "skew": ("skew", _skew),
    "tails": ("tails", _tails),
    "serial": ("serial", _serial),
    "trend": ("serial", _trend),
    "memory": ("serial", _memory),
    "few lags": ("serial", _few_lags),
    "blocks": ("groups", _blocks),
    "grouping": ("groups", _grouping),
    "many groups": ("groups", _many_groups),
    "spread": ("groups", _spread),
    "unequal": ("groups", _unequal),
    "screen": ("groups", _noisy_screen),
    "mixture": ("groups", _mixture),
    "copies": ("groups", _copies),
    "cluster": ("groups", _cluster),
    "cells": ("cells", _cells),
    "skips": ("holes", _skips),
    "scarce": ("holes", _scarce),
    "apart": ("holes", _apart),
}


def advice(kind: str, case: Case) -> tuple[str, str]:
    """Return the name of a finding's check, and its sentences."""
    check, write = _ADVICE[kind]
    return check, write(case)
