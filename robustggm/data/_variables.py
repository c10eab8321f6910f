"""Columns of text that are asked for as variables: which are binary, and which are refused."""

from collections.abc import Hashable

import pandas as pd

from robustggm._options import listing
from robustggm.data._censored import censoring_advice
from robustggm.data._columns import (
    HOW_TO_ORDER,
    Kind,
    Levels,
    censored_columns,
    distinct_cells,
    is_ordered,
    kind_of,
    parse_number,
    rows_above_the_data,
)
from robustggm.data._items import Items
from robustggm.data._labels import is_non_answer, spelling


def levels_of_variables(frame: pd.DataFrame, names: list[Hashable], items: Items) -> Levels:
    """Return the levels of the items and of named columns of two labels; refuse other labels."""
    items.review_codes(names)
    levels = items.levels
    is_text = {name: dtype.kind == "O" for name, dtype in frame.dtypes.items()}
    columns = {name: frame[name] for name in names if is_text[name] and name not in levels}
    labels = {name: distinct_cells(column) for name, column in columns.items()}
    binary = {}
    if censored := censored_columns(columns):
        raise ValueError(censoring_advice(censored))
    for name, column in columns.items():
        own = labels[name]
        n_words = sum(parse_number(label) is None for label in own)
        if not n_words or rows_above_the_data(column):
            continue  # it is read as numbers, or refused for the cell that is none
        kind = kind_of(column)
        if len(own) > 2 and len(set(map(spelling, own))) == 2:
            own = _commonest_spellings(column, own)
        if items.ordinal and len(own) == 2 and kind is not Kind.TIME:
            binary[name] = items.binary_levels(name, own)
        elif kind is Kind.LABEL and 2 * n_words > len(labels[name]):
            raise ValueError(_why_no_variable(column, own, items.ordinal))
    return {**levels, **binary}


def _commonest_spellings(column: pd.Series, labels: list[Hashable]) -> list[Hashable]:
    """Return one label for each set that differs only in case or spacing, as "Male" and "male"."""
    counts = column.astype(object).value_counts().to_dict()
    rarest_first = sorted(labels, key=lambda label: (counts[label], str(label)))
    return list({spelling(label): label for label in rarest_first}.values())


def _why_no_variable(column: pd.Series, labels: list[Hashable], takes_labels: bool) -> str:
    name = listing([column.name])
    shown = listing(labels, 4)
    if len(labels) == 1:
        return f"Column {name} is constant: its only value is {shown}. Drop it."
    if 2 * len(labels) > column.count() > 8:
        return (
            f"Column {name} holds {shown}: text that differs in most rows. If it "
            "identifies the rows, make it the index; otherwise leave it out."
        )
    if not takes_labels and (len(labels) == 2 or is_ordered(column)):
        return (
            f"Column {name} holds {shown}, and this model needs numbers. To make it "
            f'{"a binary" if len(labels) == 2 else "an ordinal"} variable, pass margins="auto" to '
            "TrimmedGGM, CellTrimmedGGM or GGM. Otherwise leave it out, or put it right of '~' "
            "in a formula."
        )
    is_plain = isinstance(column.name, str) and column.name.isidentifier()
    term = column.name if is_plain else f"Q({name})"
    message = (
        f"Column {name} holds {shown}. Labels without an order cannot be a variable if there "
        f"are more than two. Put it right of '~' in a formula, as in {f'. ~ C({term})'!r}; "
        f"covariate_edges() then tests its link with each variable. {HOW_TO_ORDER}"
    )
    if non_answers := [label for label in labels if is_non_answer(label)]:
        message += f" If {listing(non_answers)} is no answer, make it a missing value first."
    return message
