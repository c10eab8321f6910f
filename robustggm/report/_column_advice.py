"""What is said of findings about the columns: their values, their shape, and what is missing."""

from typing import Any

from robustggm._options import listing
from robustggm.report._calls import term
from robustggm.report._case import CAUSES_ONLY, Case, shown


def _whole_numbers(values: Any) -> list[Any]:
    return [int(v) if isinstance(v, float) and v % 1 == 0 else v for v in values]


def identifier(c: Case) -> str:
    """Advise on a column that numbers the rows."""
    return (
        f"{c.listed} {c.agreeing('looks', 'look')} like an identifier, not a measurement, so its "
        f"edges mean nothing. Leave it out{shown(c.leaving_out())}"
    )


def codes(c: Case) -> str:
    """Advise on values such as -99."""
    values = _whole_numbers(c.figure)
    return (
        f"In {c.listed}, the value {listing(values, 3)} lies beyond a gap, and looks like a code "
        "for a missing value. Keep it if it marks a value below a limit of detection, and "
        f"otherwise make it NaN{shown(c.masked(values))}"
    )


def heap(c: Case) -> str:
    """Advise on a recurring extreme value that is no customary code."""
    return (
        f"In {c.listed}, the value {listing(_whole_numbers(c.figure), 3)} recurs far from the "
        "others. If it is a true value or a limit of detection, keep it, because removing extreme "
        "values shrinks the correlations. Make it NaN only if it means that nothing was measured."
    )


def non_answers(c: Case) -> str:
    """Advise on labels such as "Don't know"."""
    return (
        f"In {c.listed}, {listing(c.figure, 3)} is not an answer on the scale, but is counted as "
        f"one. Make it missing{shown(c.masked(list(c.figure)))}"
    )


def out_of_order(c: Case) -> str:
    """Advise on a category of an item that seems misplaced."""
    labels = _whole_numbers(c.figure)
    return (
        f"In {c.listed}, the category {listing(labels, 3)} is out of order: the other answers of "
        "those who chose it do not fit its place on the scale. If it belongs elsewhere, give the "
        "right order with pd.CategoricalDtype(labels, ordered=True). Only if it stands for no "
        f"answer, make it missing{shown(c.masked(labels))}"
    )


def nominal(c: Case) -> str:
    """Advise on numbers that may be the codes of a factor."""
    call = c.moved_right([f"C({term(c.names[0])})"]) if c.call.takes_formula else None
    return (
        f"In {c.listed}, the other variables do not follow the order of the values, and "
        f"{listing(_whole_numbers(c.figure))} fits its place least. If that is a code for no "
        f"answer, make it missing. {CAUSES_ONLY} If the values are labels of such a cause, put "
        f"the column right of '~', where covariate_edges() tests its links{shown(call)}"
    )


def spelled(c: Case) -> str:
    """Advise on numbers that were sorted as text."""
    call = c.call.but(data=f"data.astype(dict.fromkeys({c.names_source}, float))")
    return (
        f"In {c.listed}, the categories are numbers in the order of their spelling, so "
        f"{c.figure!r} is out of order. Convert them to numbers: {call}"
    )


def dependence(c: Case) -> str:
    """Advise on a linear combination."""
    return (
        f"{listing(c.names[:1])} is nearly a linear combination of {listing(c.names[1:], 8)}, as a "
        "total score, a duplicate or a share of a whole is. That makes false edges among them, so "
        f"leave one out{shown(c.leaving_out(1))}"
    )


def ranks(c: Case) -> str:
    """Advise on a linear combination of normal scores."""
    return (
        f"In their ranks, {listing(c.names[:1])} nearly follows from {listing(c.names[1:], 8)}, as "
        "a logarithm does from its column. That makes false edges among them, so leave one out"
        f"{shown(c.leaving_out(1))}"
    )


def bands(c: Case) -> str:
    """Advise on a variable that was cut from another."""
    banded, source = (listing([name]) for name in c.names)
    return (
        f"{banded} follows from {source}, as if it had been cut from it at a threshold. The two "
        f"then share one set of edges, which weakens those of both. Leave {banded} out"
        f"{shown(c.leaving_out(1))}"
    )


def determined(c: Case) -> str:
    """Advise on a variable that is also a covariate."""
    return (
        f"The covariates determine {c.listed}, as a copy of a variable does. Nothing is left of it "
        "once the means are adjusted, so its edges mean nothing. Remove that covariate, or leave "
        f"the variable out{shown(c.leaving_out())}"
    )


def indicators(c: Case) -> str:
    """Advise on the dummy variables of a factor."""
    return (
        f"{c.listed} exclude each other, as the indicators of one factor do. That makes false "
        f"edges, so take them out of the network{shown(c.moved_right(list(map(term, c.names))))}"
    )


def size(c: Case) -> str:
    """Advise on rows of uneven depth or dilution."""
    share, offset = c.figure
    shift = f" + {offset:g}" if offset else ""
    call = None
    if c.call.takes_formula and c.are_columns:
        name = "log_size"
        while name in c.all_names or name in (c.call.formula or ""):
            name += "_"
        logs = f"np.log(data[{c.names_source}].astype(float){shift})"
        data = f"data.assign({name}={logs}.pipe(lambda x: x - x.mean()).median(axis=1))"
        call = c.recommended.with_covariates([name]).but(data=data)
    elif c.call.exog is None and not c.call.is_frame:
        columns = "" if c.names == c.all_names else f"[:, {c.positions}]"
        logs = f"np.log(np.asarray(data){columns}{shift})"
        exog = f"np.nanmedian({logs} - np.nanmean({logs}, axis=0), axis=1)"
        call = c.recommended.but(exog=exog, is_automatic=False)
    return (
        f"{c.listed} rise and fall together: one common factor accounts for {share:.0%} of the "
        "variance of their logarithms. Uneven sequencing depth, dilution or size does that, and "
        "makes false edges between unrelated columns. Unless that factor is what you study, adjust "
        f"for each row's size, measured by its median log ratio{shown(call)}"
    )


def factor(c: Case) -> str:
    """Name a dominant factor of measurements, which may well be their subject."""
    return (
        f"One common factor accounts for {c.figure:.0%} of the variance of {c.listed}, and many "
        "weak edges stand in for it. If it is a nuisance, such as a batch or the amount of sample, "
        "put a measure of it right of '~'; the median of each row's centred values is one."
    )


def _shape_remedy(c: Case) -> str:
    if c.recommended.model == "CopulaGGM":
        return f"Most columns are items, so use polychoric correlations: {c.recommended}"
    return f"Let the model give each column a scale that suits it: {c.recommended}"


def ties(c: Case) -> str:
    """Advise on ordinal, binary and censored columns."""
    return (
        f"There are few values or many ties in {c.listed}, as in ordinal, binary or censored data. "
        f"Taking them for Gaussian distorts the outliers and the tests. {_shape_remedy(c)}"
    )


def skew(c: Case) -> str:
    """Advise on skewed columns."""
    return (
        f"There is strong skew in {c.listed}, so good rows look like outliers and the intervals "
        f"are too short. {_shape_remedy(c)}"
    )


def rare(c: Case) -> str:
    """Advise on a column that is nearly constant."""
    return (
        f"In {c.listed}, only a few rows ({c.figure} or fewer) differ from the commonest answer. "
        f"The edges and tests of so rare an answer are unreliable, so leave "
        f"{c.agreeing('it', 'them')} out{shown(c.leaving_out())}"
    )


def tails(c: Case) -> str:
    """Advise on heavy tails."""
    text = (
        f"In {c.listed} the tails are heavy (mean excess kurtosis {c.figure:.1f}), so a row or a "
        "cell can be far out without being an error."
    )
    if c.call.options.get("cov_type") == repr("nonrobust"):
        return (
            f"{text} Tests that assume Gaussian rows do not hold: {c.call.with_cov_type('robust')}"
        )
    text += " Robust standard errors, which are the default, allow for that."
    if c.kinds == {"tails"} and c.call.model == "TrimmedGGM" and not c.call.margins:
        text += " TLassoGGM models such tails instead of trimming them, but has no tests of edges."
    return text


def cells(c: Case) -> str:
    """Advise on outlying cells."""
    amount = "Single" if c.figure is None else f"{c.figure:.2%} of the"
    text = f"{amount} cells are far out in rows that are otherwise ordinary, in {c.listed}."
    if c.recommended.model != "CellTrimmedGGM":
        return f"{text} Check them against their source."
    return f"{text} Set aside those cells, and keep the rest of their rows: {c.recommended}"


def skips(c: Case) -> str:
    """Advise on items that are missing after certain answers."""
    text = (
        f"Whether {c.listed} {c.agreeing('is', 'are')} observed depends on {c.figure!r}, as when "
        "items are asked only after a certain answer. Pairwise correlations assume that values are "
        "missing completely at random, so edges can have the wrong sign and the p-values cannot be "
        "trusted."
    )
    if 2 * len(c.names) <= len(c.all_names):
        return (
            f"{text} Study those who were asked separately, and leave these items out here"
            f"{shown(c.leaving_out())}"
        )
    call = None
    if c.call.takes_formula and c.are_columns:
        call = c.call.but(data=f"data.dropna(subset={c.names_source}, how='all')")
    return f"{text} Study only those who were asked{shown(call)}"


def scarce(c: Case) -> str:
    """Advise on a nearly empty column."""
    return (
        f"In {c.listed} there are only {c.figure} or fewer observed cells. Edges from so few are "
        "unreliable, and cost the other tests power, so leave "
        f"{c.agreeing('that column', 'those columns')} out{shown(c.leaving_out())}"
    )


def apart(c: Case) -> str:
    """Advise on pairs without common rows."""
    pairs, fewest = c.figure
    to_drop = c._replace(
        names=[c.names[i] for i in fewest], positions=[c.positions[i] for i in fewest]
    )
    return (
        f"Some pairs are hardly ever observed together: {listing(pairs, 3)}. Their edges are not "
        "identified and have no test. If such an edge exists, false edges join its neighbours, and "
        "the tests of those other pairs cannot be trusted. To be safe, leave out one column of "
        f"each pair{shown(to_drop.leaving_out())}"
    )
