"""The call that made a fit, as text, so that advice can show it with one thing changed."""

import keyword
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from robustggm.data._terms import split

TRIMMED_MODELS = ("TrimmedGGM", "CellTrimmedGGM")
MODELS_WITH_MARGINS = (*TRIMMED_MODELS, "GGM")
_KEEP_MISSING = (*MODELS_WITH_MARGINS, "CopulaGGM")


def term(name: Hashable) -> str:
    """Return a column's name as a formula needs it."""
    is_plain = isinstance(name, str) and name.isidentifier() and not keyword.iskeyword(name)
    return str(name) if is_plain else f"Q({name!r})"


def quoted(code: str) -> str:
    """Put code in backticks. One in a column's name lies within a string, and is escaped."""
    return "`" + code.replace("`", r"\x60") + "`"


@dataclass(frozen=True, kw_only=True)
class Call:
    """In the text, ``data`` is the table that was fitted, and ``rg`` the package.

    Attributes
    ----------
    model : str
    formula : str or None
    is_frame : bool
        Whether the table has names.
    missing : str
    data, exog, sampling_weights, lam : str or None
        The source of these arguments.
    margins : str, mapping or None
    options : mapping
        The source of the other arguments of `fit`, by name.
    cov_kwds : mapping
        The source of each of its values.
    is_survey : bool
        Whether there are unequal sampling weights or strata, with which HAC is refused.
    refines : bool
    is_automatic : bool
        Whether `fit_network` chose the model, and so may choose again.
    """

    model: str
    formula: str | None
    is_frame: bool
    missing: str
    data: str = "data"
    exog: str | None = None
    sampling_weights: str | None = None
    margins: Any = None
    lam: str | None = None
    options: Mapping[str, str] = field(default_factory=dict)
    cov_kwds: Mapping[str, str] = field(default_factory=dict)
    is_survey: bool = False
    refines: bool = False
    is_automatic: bool = False

    def but(self, **changes: Any) -> "Call":
        """Return the call with other parts."""
        return replace(self, **changes)

    def with_model(self, model: str, margins: Any = None) -> "Call":
        """Call another model, with those of the options that it takes."""
        if model == self.model and not margins:
            return self
        refused = {"h"} if model not in TRIMMED_MODELS else set()
        refused |= {"screen"} if model != "CopulaGGM" else set()
        return self.but(
            model=model,
            margins=margins or self.margins if model in MODELS_WITH_MARGINS else None,
            options={name: text for name, text in self.options.items() if name not in refused},
            is_automatic=False,
        )

    def with_cov_type(self, cov_type: str, groups: str | None = None) -> "Call":
        """Ask for other standard errors; `groups` is the source of the clusters."""
        cov_kwds = {} if groups is None else {"groups": groups}
        if "strata" in self.cov_kwds:
            cov_kwds["strata"] = self.cov_kwds["strata"]
        return self.but(options={**self.options, "cov_type": repr(cov_type)}, cov_kwds=cov_kwds)

    def with_missing_values(self, data: str) -> "Call":
        """Fit another table, in which some values are missing."""
        return self.but(data=data, missing="keep" if self.model in _KEEP_MISSING else "drop")

    def without(self, names: Sequence[Hashable], positions: Sequence[int]) -> "Call":
        """Leave out some variables."""
        call = self
        if isinstance(self.margins, Mapping):
            margins = {name: kind for name, kind in self.margins.items() if name not in names}
            call = self.but(margins=margins if margins and self.is_frame else "auto")
        if self.formula is not None:
            left, right = self._sides()
            return call._with_sides(" - ".join([left, *map(self._left_term, names)]), right)
        if self.is_frame:
            return call.but(data=f"{self.data}.drop(columns={list(names)!r})")
        return call.but(data=f"np.delete({self.data}, {list(positions)}, axis=1)")

    @property
    def has_values_by_row(self) -> bool:
        """Whether some argument is an array, which would not suit a part of the table."""
        sources = {self.exog, self.sampling_weights, *self.cov_kwds.values()}
        return not sources.isdisjoint({"exog", "sampling_weights", "groups", "strata"})

    @property
    def takes_formula(self) -> bool:
        """Whether a formula can express this call."""
        return self.is_frame and self.exog is None

    def as_formula(self) -> "Call":
        """Return the same fit with a formula, which can name columns that are not variables."""
        return self.but(formula=self.formula or ".")

    def with_covariates(self, terms: Sequence[str]) -> "Call":
        """Add terms to the right of the formula, which a frame without one gets."""
        left, right = self._sides()
        return self._with_sides(left, " + ".join([*filter(None, [right]), *terms]))

    def is_transform(self, name: Hashable) -> bool:
        """Tell whether a variable is computed by the formula, and so is no column of the table."""
        left = self._sides()[0]
        is_call = isinstance(name, str) and name.endswith(")") and name in left
        return is_call and repr(name) not in left

    def _left_term(self, name: Hashable) -> str:
        return str(name) if self.is_transform(name) else term(name)

    def _sides(self) -> tuple[str, str]:
        left, *right = split(self.formula or ".", "~")
        return left.strip(), "".join(right).strip()

    def _with_sides(self, left: str, right: str) -> "Call":
        return self.but(formula=f"{left} ~ {right}" if right else left)

    def __str__(self) -> str:
        return quoted(self._automatic() if self.is_automatic else self._explicit())

    def _cov_kwds(self) -> str | None:
        items = ", ".join(f"{name!r}: {source}" for name, source in self.cov_kwds.items())
        return "{" + items + "}" if items else None

    def _automatic(self) -> str:
        formula = None if self.formula in (None, ".") else repr(self.formula)
        options = {"cov_type": self.options.get("cov_type"), "cov_kwds": self._cov_kwds()}
        arguments = _arguments(
            self.data, formula, sampling_weights=self.sampling_weights, **options
        )
        return f"rg.fit_network({arguments})"

    @property
    def model_source(self) -> str:
        """The part of the explicit call that makes the model."""
        default = "raise" if self.formula is None else "drop"
        keywords = {
            "missing": None if self.missing == default else repr(self.missing),
            "margins": repr(self.margins) if self.margins else None,
            "sampling_weights": self.sampling_weights,
        }
        if self.formula is None:
            model = f"({_arguments(self.data, self.exog, **keywords)})"
        else:
            model = f".from_formula({_arguments(repr(self.formula), self.data, **keywords)})"
        return f"rg.{self.model}{model}"

    def _explicit(self) -> str:
        fit = f".fit({_arguments(self.lam, **self.options, cov_kwds=self._cov_kwds())})"
        return self.model_source + fit + (".refine()" if self.refines else "")


def _arguments(*positional: str | None, **keywords: str | None) -> str:
    """Join the sources of some arguments, leaving out those that are None."""
    named = (f"{name}={text}" for name, text in keywords.items() if text is not None)
    return ", ".join([*filter(None, positional), *named])
