"""The call that made a fit, as text, so that advice can show it with one thing changed."""

import keyword
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from robustggm.data._terms import split


def term(name: Hashable) -> str:
    """Return a column's name as a formula needs it."""
    is_plain = isinstance(name, str) and name.isidentifier() and not keyword.iskeyword(name)
    return str(name) if is_plain else f"Q({name!r})"


@dataclass(frozen=True)
class Call:
    """In the text, ``data`` is the table that was fitted, and ``rg`` the package.

    Attributes
    ----------
    model : str
    formula : str or None
    data : str
        An expression.
    is_frame : bool
        Whether the table has names.
    has_exog : bool
    missing : str
    options : str
        The arguments of `fit`.
    """

    model: str
    formula: str | None
    is_frame: bool
    has_exog: bool
    missing: str
    options: str = ""
    data: str = "data"

    def but(self, **changes: Any) -> "Call":
        """Return the call with other parts."""
        return replace(self, **changes)

    def without(self, names: Sequence[Hashable], positions: Sequence[int]) -> "Call":
        """Leave out some variables."""
        if self.formula is not None:
            left, right = self._sides()
            return self._with_sides(" - ".join([left, *map(self._left_term, names)]), right)
        if self.is_frame:
            return self.but(data=f"{self.data}.drop(columns={list(names)!r})")
        return self.but(data=f"np.delete({self.data}, {list(positions)}, axis=1)")

    def with_covariates(self, terms: Sequence[str]) -> "Call":
        """Add terms to the right of the formula, which a frame without one gets."""
        left, right = self._sides()
        return self._with_sides(left, " + ".join([*filter(None, [right]), *terms]))

    def _left_term(self, name: Hashable) -> str:
        """Return a variable as the formula has it: a transform's label is its own source."""
        is_transform = isinstance(name, str) and name.endswith(")") and name in self._sides()[0]
        return str(name) if is_transform and repr(name) not in self._sides()[0] else term(name)

    def _sides(self) -> tuple[str, str]:
        left, *right = split(self.formula or ".", "~")
        return left.strip(), "".join(right).strip()

    def _with_sides(self, left: str, right: str) -> "Call":
        return self.but(formula=f"{left} ~ {right}" if right else left)

    def __str__(self) -> str:
        arguments = [self.data, *["exog"] * self.has_exog]
        start = f"rg.{self.model}"
        default = "raise"
        if self.formula is not None:
            arguments = [repr(self.formula), self.data]
            start += ".from_formula"
            default = "drop"
        if self.missing != default:
            arguments.append(f"missing={self.missing!r}")
        return f"`{start}({', '.join(arguments)}).fit({self.options})`"
