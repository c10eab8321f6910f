"""The value labels of an SPSS file, which `pandas.read_spss` leaves in a frame's `attrs`."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any, NamedTuple

import pandas as pd

from robustggm.data._labels import ValueLabels, plain


class Codebook(NamedTuple):
    """The label of each code, by the name that a column had in the file.

    pandas does not update these names when columns are renamed. A column is therefore matched
    to its entry by its labels too.

    Attributes
    ----------
    entries : mapping
    distinct, departed : list
        The different entries of all columns, and of those whose name the frame no longer has.
    file_columns : frozenset
        The names of all columns of the file.
    """

    entries: Mapping[Hashable, ValueLabels]
    distinct: list[ValueLabels]
    departed: list[ValueLabels]
    file_columns: frozenset[Hashable]

    @classmethod
    def of(cls, frame: pd.DataFrame) -> "Codebook":
        """Return a frame's codebook, which is empty if the frame has none."""
        entries = frame.attrs.get("variable_value_labels")
        if not isinstance(entries, Mapping):
            return NO_CODEBOOK
        departed = [entry for name, entry in entries.items() if name not in frame.columns]
        names = frozenset(frame.attrs.get("column_names") or entries)
        return cls(entries, _distinct(entries.values()), _distinct(departed), names)

    def candidates(self, name: Hashable, labels: list[Any]) -> list[ValueLabels]:
        """Return the entries that a column with these labels may have come from.

        An entry must hold most of the column's words, of which the user may have changed some.
        """
        words = {plain(label) for label in labels if isinstance(label, str)}
        own = [self.entries[name]] if name in self.entries else []
        for least in (len(words), len(words) // 2 + 1):
            for entries in (own, self.departed, self.distinct):
                found = [e for e in entries if len(words & set(map(plain, e.values()))) >= least]
                if words and found:
                    return found
        return []

    def made_categorical(self, name: Hashable) -> bool:
        """Tell whether a categorical column is one because the file labels some of its codes."""
        return name in self.entries or (bool(self.departed) and name not in self.file_columns)


NO_CODEBOOK = Codebook({}, [], [], frozenset())


def _distinct(entries: Iterable[ValueLabels]) -> list[ValueLabels]:
    return list({tuple(entry.items()): entry for entry in entries}.values())
