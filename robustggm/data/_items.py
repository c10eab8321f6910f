"""Which columns of labels are ordinal variables, and in what order their labels stand."""

from collections import Counter
from collections.abc import Hashable, Iterable
from functools import cached_property
from typing import Any

import pandas as pd

from robustggm._options import listing, warn
from robustggm.data._codebook import Codebook
from robustggm.data._columns import (
    FEW_LEVELS,
    HOW_TO_ORDER,
    Kind,
    Levels,
    distinct_cells,
    first_cells,
    is_ordered,
    kind_of,
    parse_number,
)
from robustggm.data._labels import (
    ValueLabels,
    are_graded,
    are_nominal,
    binary_order,
    is_common_scale,
    is_non_answer,
    known_order,
    non_answers,
    plain,
)

_MOST_LABELS = FEW_LEVELS + 2  # a long scale, and two codes for non-answers
_BATTERY = 3  # So many columns with the same answers are a questionnaire, whatever the words.
_READ_CODES = "Read the file with convert_categoricals=False to get the codes."
_STATA = "pandas.read_stata marks every labelled column as ordered."
_AS_COVARIATE = "put it right of '~' in C(), where covariate_edges() tests it"


class Items:
    """The columns of a table that hold labels.

    Parameters
    ----------
    frame : DataFrame
    codebook : Codebook
    ordinal : bool
        Whether the model takes ordered labels as variables.
    """

    def __init__(self, frame: pd.DataFrame, codebook: Codebook, ordinal: bool) -> None:
        self.ordinal = ordinal
        self._frame = frame
        self._codebook = codebook

    @cached_property
    def levels(self) -> Levels:
        """The categories of each column that has an order of its own, or a known one."""
        if not self.ordinal:
            return {}
        levels = {}
        for name, column in self._columns.items():
            if is_ordered(column):
                levels[name] = column.cat.categories
            elif pd.api.types.infer_dtype(column) == "boolean":
                levels[name] = pd.Index([False, True])
        for name, labels in self._in_words.items():
            if order := known_order(labels, self._value_labels(name, labels)):
                levels[name] = pd.Index(order, dtype=object)
        return levels

    def binary_levels(self, name: Hashable, labels: list[Any]) -> pd.Index:
        """Return the two labels of a column in an order that does not depend on its rows."""
        order = binary_order(labels, self._value_labels(name, labels))
        return pd.Index(order, dtype=object, tupleize_cols=False)

    def kind_under_dot(self, name: Hashable, column: pd.Series) -> Kind:
        """Tell what a column holds, with `Kind.NUMBER` for all that "." takes as variables."""
        if name in self.levels:
            return Kind.LABEL if self._is_ordered_in_name_only(name) else Kind.NUMBER
        # SPSS labels only the missing codes of many numeric columns, which pandas then makes
        # categorical although no label occurs.
        if (
            isinstance(column.dtype, pd.CategoricalDtype)
            and self._codebook.made_categorical(name)
            and not any(isinstance(cell, str) for cell in distinct_cells(column))
        ):
            return Kind.NUMBER
        return kind_of(column)

    def review_skipped(self, skipped: list[Hashable], n_taken: int) -> None:
        """Say so if "." has passed over columns that the user may expect among the variables."""
        if nominal := [name for name in skipped if name in self.levels]:
            warn(
                f"'.' leaves out {listing(nominal)}, since labels such as "
                f"{listing(self._labels[nominal[0]], 3)} seem to have no order. {_STATA} If a "
                f"column has no order, {_AS_COVARIATE}; if it has one, write '. + name'."
            )
        items = self._in_words if skipped else {}
        in_file = self._codebook.entries
        unordered = [name for name in skipped if name not in self.levels]
        lost = [name for name in unordered if name in items or name in in_file]
        splits_battery = any(name in items for name in lost) and any(
            name in self.levels for name in items
        )
        if len(lost) >= _BATTERY or splits_battery:
            problem = f"'.' leaves out {listing(lost)}, whose words have no known order here."
            if n_taken < 2:
                raise ValueError(f"{problem} {HOW_TO_ORDER}")
            warn(f"{problem} {HOW_TO_ORDER} To leave one out, write '. - name'.")

    def review_unnamed(self, names: Iterable[Hashable], under_dot: bool) -> None:
        """Question the order of variables that were taken without being named one by one."""
        doubtful = {}
        for name in names:
            if name in self.levels and is_ordered(self._columns[name]):
                if self._is_ordered_in_name_only(name) or (under_dot and self._is_ungraded(name)):
                    doubtful[name] = self._labels[name]
            elif self._holds_codes(name):
                labels = list(self._codes_in_use(name).values())
                if are_nominal(labels):
                    doubtful[name] = labels
        if doubtful:
            first = next(iter(doubtful))
            order = " < ".join(map(repr, doubtful[first][:4]))
            cause = f" {_STATA}" if first in self.levels else ""
            warn(
                f"Column {listing(doubtful)} is fitted as if its labels had an order, as in "
                f"{order}.{cause} If they have none, {_AS_COVARIATE}. To confirm the order, name "
                "the column in a formula, as in '. + name'."
            )

    def review_codes(self, variables: Iterable[Hashable]) -> None:
        """Refuse variables whose codes were lost in reading, and warn of doubtful codes."""
        if not self._codebook.entries:
            return
        merged, ambiguous, counted = [], [], {}
        for name in variables:
            if name in self._columns and not is_ordered(self._columns[name]):
                cells = list(self._columns[name].dropna().unique())
                entries = self._codebook.candidates(name, cells)
                if entries and _merges_codes(name, entries[0], cells):
                    merged.append(name)
                if (
                    entries
                    and self._value_labels(name, distinct_cells(self._columns[name])) is None
                ):
                    ambiguous.append(name)
            elif self._holds_codes(name) and (found := self._non_answer_codes(name)):
                counted[name] = found
        if merged:
            warn(
                f"In column {listing(merged)}, neighbouring codes of the file share a label, and "
                f"have become one category. {_READ_CODES}"
            )
        if ambiguous:
            warn(
                f"The file codes the labels of column {listing(ambiguous)} in more than one order, "
                "and has no column of that name. Its labels are ordered by their words, so its "
                f"edges may have other signs than its codes would give. {_READ_CODES}"
            )
        if counted:
            code, label = next(iter(next(iter(counted.values())).items()))
            warn(
                f"In column {listing(counted)}, a code that is no answer is fitted as a number, "
                f"such as {code:g} for {label!r}. Make such codes missing values."
            )

    @cached_property
    def _columns(self) -> dict[Hashable, pd.Series]:
        """The columns of text, categories or booleans."""
        dtypes = self._frame.dtypes.items()
        return {name: self._frame[name] for name, dtype in dtypes if dtype.kind in "bO"}

    @cached_property
    def _labels(self) -> dict[Hashable, list[Any]]:
        """The labels that occur in each column that has words, in its order if it has one."""
        found = {}
        for name, column in self._columns.items():
            if not is_ordered(column) and len(first_cells(column)) > _MOST_LABELS:
                continue
            labels = distinct_cells(column)
            if is_ordered(column):
                labels.sort(key=column.cat.categories.get_loc)
            elif len(labels) > _MOST_LABELS:
                continue
            if len(labels) > 1 and any(_is_word(label) for label in labels):
                found[name] = labels
        return found

    @cached_property
    def _n_sharing(self) -> dict[Hashable, int]:
        """For each column, how many columns have most of its labels. It counts itself."""
        users = Counter(word for own in self._labels.values() for word in set(map(plain, own)))
        return {
            name: sorted(users[plain(label)] for label in own)[(len(own) - 1) // 2]
            for name, own in self._labels.items()
        }

    @cached_property
    def _in_words(self) -> dict[Hashable, list[Any]]:
        """The labels of the unordered columns that are items of a questionnaire.

        A file has codes for nominal labels too. So the words must be a common scale, or those
        of another column, or the anchors of a scale whose other points are numbers.
        """
        found = {}
        for name, labels in self._labels.items():
            column = self._columns[name]
            is_coded = bool(self._codebook.candidates(name, labels))
            if is_ordered(column) or (not is_coded and kind_of(column) is Kind.NUMBER):
                continue
            is_shared = self._n_sharing[name] >= (_BATTERY if are_nominal(labels) else 2)
            if is_common_scale(labels) or is_shared or (is_coded and _are_anchors(labels)):
                found[name] = labels
        return found

    def _is_ordered_in_name_only(self, name: Hashable) -> bool:
        """Tell whether an ordered categorical holds labels such as regions or religions."""
        labels = self._labels.get(name, [])
        return are_nominal(labels) and self._n_sharing[name] < _BATTERY

    def _is_ungraded(self, name: Hashable) -> bool:
        """Tell whether only its type says that a column's three or more labels have an order."""
        answers = [label for label in self._labels.get(name, []) if not is_non_answer(label)]
        return len(answers) > 2 and self._n_sharing[name] < 2 and not are_graded(answers)

    def _value_labels(self, name: Hashable, labels: list[Any]) -> ValueLabels | None:
        """Return a column's entry in the codebook, unless those that fit it disagree."""
        entries = self._codebook.candidates(name, labels)
        orders = [known_order(labels, entry) for entry in entries]
        return entries[0] if entries and all(order == orders[0] for order in orders) else None

    def _holds_codes(self, name: Hashable) -> bool:
        """Tell whether a column is numeric, and the file has labels for its numbers."""
        return name in self._codebook.entries and name not in self._columns

    def _codes_in_use(self, name: Hashable) -> ValueLabels:
        """Return the labels of the codes that occur in a column of numbers."""
        codes = set(self._frame[name].dropna().unique())
        return {code: own for code, own in self._codebook.entries[name].items() if code in codes}

    def _non_answer_codes(self, name: Hashable) -> ValueLabels:
        labelled = self._codes_in_use(name)
        codes = sorted(self._frame[name].dropna().unique())
        found = non_answers([labelled.get(code, code) for code in codes])
        return {code: label for code, label in labelled.items() if label in found}


def _is_word(label: Any) -> bool:
    return isinstance(label, str) and parse_number(label) is None


def _are_anchors(labels: list[Any]) -> bool:
    """Tell whether numbers stand between the words, as in "never", 2, 3, "always"."""
    n_words = sum(_is_word(label) and not is_non_answer(label) for label in labels)
    n_numbers = sum(not _is_word(label) for label in labels)
    return n_numbers >= max(1, n_words - 1)


def _merges_codes(name: Hashable, entry: ValueLabels, cells: list[Any]) -> bool:
    """Tell whether neighbouring codes share a label. Refuse labels that lose the order."""
    numbers = [cell for cell in cells if not isinstance(cell, str)]
    codes = sorted({*entry, *numbers}, key=lambda code: (isinstance(code, str), code))
    merges = False
    for label in (cell for cell in cells if isinstance(cell, str) and not is_non_answer(cell)):
        places = [place for place, code in enumerate(codes) if entry.get(code) == label]
        if places and (not label.strip() or places[-1] - places[0] >= len(places)):
            raise ValueError(
                f"In column {listing([name])}, the label {label!r} stands for the code "
                f"{listing(codes[place] for place in places)} of the file, so the order of its "
                f"answers is lost. {_READ_CODES}"
            )
        merges |= len(places) > 1
    return merges
