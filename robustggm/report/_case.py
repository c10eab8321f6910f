"""A finding of the data checks in the user's terms, from which its advice is written."""

from collections.abc import Hashable
from typing import Any, NamedTuple

from robustggm._options import listing
from robustggm.report._calls import Call

CAUSES_ONLY = (
    "Adjust only for a cause of the variables: adjusting for an outcome of them, or for a summary "
    "of them, makes false edges."
)
_LISTED = 12  # names, beyond which the code that computes them is the shorter


class Case(NamedTuple):
    """One finding, with the call that led to it.

    Attributes
    ----------
    names, positions : list
        Of the variables that show the finding.
    figure
        What the check measured.
    call : Call
    recommended : Call
        The call of the one model that suits all the findings together.
    all_names : list
        Of all variables.
    index_levels : list
        The names of the row labels.
    kinds : frozenset
        Of all the findings that are reported.
    """

    names: list[Hashable]
    positions: list[int]
    figure: Any
    call: Call
    recommended: Call
    all_names: list[Hashable]
    index_levels: list[Hashable]
    kinds: frozenset[str]

    @property
    def listed(self) -> str:
        """The first few variables."""
        return listing(self.names)

    def agreeing(self, one: str, several: str) -> str:
        """Return the form of a word that agrees with the number of variables."""
        return one if len(self.names) == 1 else several

    def leaving_out(self, count: int | None = None) -> Call | None:
        """Return the call without the first `count` variables; None if no network is left."""
        names = self.names[:count]
        if len(self.all_names) - len(names) < 2:
            return None
        return self.call.without(names, self.positions[:count])

    def moved_right(self, terms: list[str]) -> Call | None:
        """Return the call with the variables as covariates, if a formula can say that."""
        call = self.leaving_out()
        if call is None or not self.call.takes_formula:
            return call
        return self.call.as_formula().without(self.names, self.positions).with_covariates(terms)

    @property
    def are_columns(self) -> bool:
        """Whether the variables are columns of the table, and not computed by the formula."""
        return not any(map(self.call.is_transform, self.names))

    @property
    def names_source(self) -> str:
        """The source of a list of the variables, short even if they are nearly all."""
        others = [name for name in self.all_names if name not in set(self.names)]
        if len(self.names) <= len(others) + _LISTED:
            return repr(self.names)
        everything = f"{self.call.model_source}.endog_names"
        return (
            f"[name for name in {everything} if name not in {others!r}]" if others else everything
        )

    def masked(self, values: list[Any]) -> Call | None:
        """Return the call in which some values of the variables are missing."""
        if not self.are_columns:
            return None
        if self.call.is_frame:
            data = f"data.mask(data.isin(dict.fromkeys({self.names_source}, {values!r})))"
        else:
            columns = f"np.isin(range({len(self.all_names)}), {self.positions})"
            data = f"np.ma.masked_where(np.isin(data, {values!r}) & {columns}, data)"
        return self.call.with_missing_values(data)


def shown(call: Call | None) -> str:
    """End a sentence with the call that does what it says, if there is one."""
    return "." if call is None else f": {call}"
