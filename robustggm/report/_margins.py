"""What the summary and the methods paragraph say of how a fit took each column."""

from collections.abc import Iterator
from typing import Any

from robustggm._options import listing
from robustggm.moments._kinds import Kind
from robustggm.report._facts import FitFacts
from robustggm.report._tables import in_words

_SCORED = ("skewed", "censored", "ordinal")


def _by_kind(f: FitFacts) -> dict[str, list[Any]]:
    """Return the variables of each kind that occurs; nothing for a fit without margins."""
    kinds = list(zip(f.names, f.of_method.get("kinds", ())))
    names = {kind.name.lower(): [name for name, own in kinds if own == kind] for kind in Kind}
    return {kind: own for kind, own in names.items() if own}


def _meaning(f: FitFacts, kinds: dict[str, list[Any]]) -> Iterator[str]:
    if scored := [kind for kind in _SCORED if kind in kinds]:
        yield f"The {in_words(scored)} columns were replaced by their normal scores."
    if kinds.keys() - {"measured", "skewed"}:
        yield (
            "Each edge is given the other columns as they were observed, and not given latent "
            "variables behind them."
        )
    judged = f.of_method["judged"]
    if f.outliers is not None and not judged.any():
        yield "No column is a measurement, so a row was an outlier only if it had a wild value."
    elif f.outliers is not None and not judged.all():
        given = [kind for kind in ("censored", "ordinal", "binary") if kind in kinds]
        yield f"Outliers were judged on the measurements, given the {in_words(given)} columns."


def margins_notes(f: FitFacts) -> Iterator[str]:
    """Yield the summary's note, if the fit has margins."""
    kinds = _by_kind(f)
    if list(kinds) == ["measured"]:
        yield "All columns were taken as measured, in their own units."
    elif kinds:
        taken = [f"{kind} ({listing(names, 6)})" for kind, names in kinds.items()]
        sentences = [f"Columns were taken as {in_words(taken)}; see margins.", *_meaning(f, kinds)]
        if "ordinal" in kinds:
            sentences.append("Numbers that are only labels, with no order, belong right of '~'.")
        yield " ".join(sentences)


def margins_sentences(f: FitFacts) -> Iterator[str]:
    """Yield the sentences of the methods paragraph, if the fit has margins or a copula."""
    kinds = _by_kind(f)
    if len(kinds) == 1:
        yield f"We took all variables as {next(iter(kinds))}."
    elif kinds:
        taken = [f"{in_words(list(map(str, own)), 8)} as {kind}" for kind, own in kinds.items()]
        mark = ";" if len(taken) > 2 else ","
        yield f"We took {'; '.join(taken[:-1])}{mark} and {taken[-1]}."
    if kinds:
        yield from _meaning(f, kinds)
    elif "ordinal" in f.of_method:
        yield _latent_sentence(f)


def _latent_sentence(f: FitFacts) -> str:
    """Say how the copula model took the columns."""
    counts = {kind: len(f.of_method[kind]) for kind in ("ordinal", "censored")}
    counts["continuous"] = f.n_variables - sum(counts.values())
    taken = [f"{count} as {kind}" for kind, count in counts.items() if count]
    return (
        f"Of the variables we took {in_words(taken)}. The edges are those of the latent Gaussian "
        "variables behind them."
    )
