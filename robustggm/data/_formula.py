"""Formulas: which columns they read, and the variables and the design that they give.

Plain variables are selected directly, so a formula may have thousands. patsy only runs
the transforms and codes the covariates.
"""

import math
import re
from collections.abc import Collection, Hashable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import patsy

from robustggm._options import listing, warn
from robustggm._resources import check_design
from robustggm._typing import Array
from robustggm.data._censored import censoring_advice
from robustggm.data._columns import (
    Kind,
    Levels,
    blank_to_missing,
    censored_columns,
    kind_of,
    to_floats,
)
from robustggm.data._factors import Factor, explained
from robustggm.data._items import Items
from robustggm.data._mistakes import is_spare
from robustggm.data._terms import Expression, is_bracketed, signed_terms, split, unknown_column
from robustggm.storage._schema import stored

Variables = dict[Hashable, str | None]  # each label's source; None for a plain column


def _covariate_terms(source: str, columns: pd.Index) -> list[list[Expression]]:
    with explained(f"the covariates {source!r}"):
        terms = patsy.ModelDesc.from_formula(source).rhs_termlist
    return [[Expression.parse(factor.code, columns) for factor in term.factors] for term in terms]


def _term_label(term: list[Expression]) -> Hashable:
    """Return None for the intercept, a factor's own label, or "a:b" for an interaction."""
    if len(term) > 1:
        return ":".join(str(part.label) for part in term)
    return term[0].label if term else None


def _term_named(column: str, terms: list[list[Expression]]) -> Hashable:
    """Return the label of the term to which patsy gave a column such as "C(site)[T.b]:age"."""

    def matches(term: list[Expression], repeat: str) -> bool:
        factors = (rf"(?:{re.escape(str(part.label))}(?:\[.*\])?:){repeat}" for part in term)
        return bool(re.fullmatch("".join(factors), column + ":", re.DOTALL))

    if whole := [term for term in terms if matches(term, "")]:
        return _term_label(max(whole, key=lambda term: len(str(_term_label(term)))))
    # An interaction without its main effects also has columns that lack some of its factors.
    return _term_label(min((term for term in terms if matches(term, "?")), key=len, default=[]))


def _variables(source: str, columns: pd.Index, dot: list[Hashable], named: set[Any]) -> Variables:
    """Add and remove terms from left to right, and collect in `named` all that are named."""
    chosen: Variables = {}
    for adds, term in signed_terms(source, columns):
        if term == ".":
            own: Variables = dict.fromkeys(dot)
        elif is_bracketed(term, columns):
            own = _variables(term[1:-1], columns, dot, named)
        else:
            expression = Expression.parse(term, columns)
            if adds and (expression.is_factor or not (expression.is_plain or term.endswith(")"))):
                raise ValueError(
                    f"The term {term!r} cannot be a variable. Left of '~', use numeric "
                    "columns and calls such as np.log(a) or I(a * b), joined by '+'."
                )
            own = {expression.label: None if expression.is_plain else term}
            named.update(expression.columns)
        if adds:
            chosen.update(own)
        else:
            chosen = {label: code for label, code in chosen.items() if label not in own}
    return chosen


def _review_dot(
    data: pd.DataFrame, skipped: Mapping[Hashable, Kind], items: Items, n_taken: int
) -> None:
    """Say so if "." has passed over measurements or items."""
    if censored := censored_columns({name: data[name] for name in skipped}):
        problem = f"'.' leaves out {listing(censored)}. {censoring_advice(censored)}"
        if n_taken < 2:
            raise ValueError(problem)
        warn(problem)
    others = [name for name in skipped if name not in censored]
    if lost := [name for name in others if skipped[name] is Kind.MEASURE]:
        warn(
            f"'.' leaves out {listing(lost)}, which looks like a measurement but is not held "
            "as numbers. Convert it, or leave it out by name with '. - name'."
        )
    items.review_skipped(others, n_taken)


def _leaves(source: str, columns: pd.Index) -> Iterator[str]:
    for _, term in signed_terms(source, columns):
        yield from _leaves(term[1:-1], columns) if is_bracketed(term, columns) else [term]


@stored("Formula")
@dataclass(eq=False)
class Formula:
    """A formula tied to the data it was first used on.

    patsy's objects can be neither pickled nor saved, so the formula keeps the columns
    that they learnt from, and learns again when a restored copy meets new rows.

    Attributes
    ----------
    text : str
        As the user wrote it.
    labels, sources : list
        Each variable's label, and its source; None for a plain column.
    covariates : str
        The right side.
    skipped : list
        The non-numeric columns that "." passed over.
    training : DataFrame
        The columns that transformed variables and covariates read.
    design_terms : list or None
        The label of the term of each column of the design, with None for the intercept.
    """

    text: str
    labels: list[Hashable]
    sources: list[str | None]
    covariates: str
    skipped: list[Hashable]
    training: pd.DataFrame
    design_terms: list[Hashable] | None = None
    _factors: dict[Hashable, Factor] | None = field(default=None, repr=False)
    _design: Any = field(default=None, repr=False)

    @classmethod
    def parse(
        cls,
        text: str,
        data: pd.DataFrame,
        center: bool,
        items: Items,
        reserved: Collection[Hashable] = (),
    ) -> "Formula":
        """Read `text` against the columns of `data`; `learn` must follow.

        "." does not stand for the `reserved` columns, which have another use.
        """
        sides = split(text, "~") if isinstance(text, str) else []
        if len(sides) not in (1, 2) or not all(sides):
            raise ValueError(
                f"formula={text!r} is not accepted; write 'a + b + c', "
                "'a + b + c ~ covariates', or '.' for every numeric column."
            )
        covariates = (sides[1] if len(sides) == 2 else "1") + ("" if center else " - 1")
        terms = _covariate_terms(covariates, data.columns)
        right = dict.fromkeys(name for term in terms for part in term for name in part.columns)
        kinds = {}
        if "." in _leaves(sides[0], data.columns):
            pairs = zip(data.columns.tolist(), (own for _, own in data.items()))
            taken = {*right, *reserved}
            free = ((name, own) for name, own in pairs if name not in taken and not is_spare(own))
            kinds = {name: items.kind_under_dot(name, own) for name, own in free}
        dot = [name for name, kind in kinds.items() if kind is Kind.NUMBER]
        named = set[Any]()
        variables = _variables(sides[0], data.columns, dot, named)
        unnamed = {name: kind for name, kind in kinds.items() if name not in named}
        skipped = {name: kind for name, kind in unnamed.items() if kind is not Kind.NUMBER}
        _review_dot(data, skipped, items, len(variables))
        items.review_unnamed((name for name in unnamed if name in variables), under_dot=True)
        read = dict(right)
        for label, source in variables.items():
            own = Expression.parse(source, data.columns).columns if source else (label,)
            if all(name in right for name in own):
                raise ValueError(
                    f"Column {listing(own)} is on both sides of the formula. Keep it as a "
                    "variable or as a covariate."
                )
            read.update(dict.fromkeys(own if source else ()))
        training = data.iloc[:0][list(read)]
        return cls(
            text, list(variables), list(variables.values()), covariates, list(skipped), training
        )

    @property
    def is_restored(self) -> bool:
        """Whether it came from a file or a pickle, and must learn again."""
        return self._factors is None

    @property
    def plain_variables(self) -> list[Hashable]:
        """The variables that are columns of the data as they stand."""
        return [label for label, source in zip(self.labels, self.sources) if source is None]

    @property
    def covariate_columns(self) -> list[Hashable]:
        """The columns that the right side reads."""
        parts = (part for term in self._parts()[1] for part in term)
        return list(dict.fromkeys(name for part in parts for name in part.columns))

    def terms_of(self, design_names: pd.Index) -> list[Hashable]:
        """Return the term of each column of the design, without running the formula."""
        if self.design_terms is not None:
            return self.design_terms
        # Files before format 4 hold only patsy's names for the columns.
        terms = self._parts()[1]
        return [_term_named(name, terms) for name in design_names]

    def read(self, data: pd.DataFrame, levels: Levels) -> tuple[Array, pd.DataFrame, pd.DataFrame]:
        """Return the variables, the inputs of all terms, and where the covariates are missing.

        A transformed variable is still 0, or NaN where an input is missing.
        """
        left, terms = self._parts()
        plain = np.array([source is None for source in self.sources], bool)
        names = self.plain_variables
        for name in [*names, *self.training.columns]:
            if name not in data.columns:
                raise unknown_column(name, data.columns)
        right = [part for term in terms for part in term]
        factors = {name for part in right if part.is_factor for name in part.columns}
        covariates = self.covariate_columns
        inputs = data.iloc[:, :0].copy()
        for name in self.training.columns:
            inputs[name] = self._prepare(data[name], name in factors, name in covariates).array
        values = np.zeros((len(data), len(plain)))
        values[:, plain] = to_floats(data.iloc[:, [data.columns.get_loc(n) for n in names]], levels)
        for j, part in zip(np.flatnonzero(~plain), left):
            values[inputs[list(part.columns)].isna().any(axis=1).to_numpy(), j] = np.nan
        return values, inputs, inputs[covariates].isna()

    def _prepare(self, column: pd.Series, as_factor: bool, is_covariate: bool) -> pd.Series:
        """Give an input a plain type; in new rows, the type that it was fitted with."""
        fitted = self.training[column.name]
        like = fitted if len(fitted) else column
        if isinstance(like.dtype, pd.CategoricalDtype):
            if is_covariate or like.cat.categories.dtype.kind not in "iuf":
                cells = blank_to_missing(column.astype(object))
                if unseen := set(cells.dropna()).difference(like.cat.categories):
                    raise ValueError(f"Column {column.name!r} has no category {listing(unseen)}.")
                return blank_to_missing(cells.astype(like.dtype))
        elif like.dtype.kind in "mM" or isinstance(like.dtype, pd.PeriodDtype):
            return column
        elif (
            as_factor
            or (len(fitted) and fitted.dtype.kind != "f")
            or kind_of(like) is not Kind.NUMBER
            and (is_covariate or like.dtype.kind != "b")
        ):
            return blank_to_missing(column)
        return pd.Series(to_floats(column.to_frame())[:, 0])

    def learn(self, inputs: pd.DataFrame, env: patsy.EvalEnvironment) -> None:
        """Fix the factors' levels and the stateful transforms, from the fitted rows."""
        self.training = inputs.reset_index(drop=True)
        left, terms = self._parts()
        right = {part.label: part for term in terms for part in term}
        factors = {part.label: Factor(part, inputs, env) for part in [*left, *right.values()]}
        values = {str(label): factors[label].as_covariate(inputs) for label in right}
        widths = {}
        for label in right:
            levels = factors[label].levels
            if levels and len(levels) > max(len(inputs) - 2, 2):
                raise ValueError(
                    f"The covariate {label!r} has {len(levels)} levels in {len(inputs)} rows, "
                    "which leaves nothing to fit. If it identifies the rows, leave it out."
                )
            widths[label] = len(levels) if levels else np.size(values[str(label)]) // len(inputs)
        sizes = [math.prod(widths[part.label] for part in term) for term in terms]
        check_design(len(inputs), sum(sizes), f"For the covariates {self.covariates!r}, a matrix")
        self.design_terms = [None] * len(terms)
        if right:
            coded = [patsy.Term([patsy.LookupFactor(str(p.label)) for p in term]) for term in terms]
            with explained(f"the covariates {self.covariates!r}"):
                self._design = patsy.design_matrix_builders([coded], lambda: iter([values]), env)[0]
            labels = dict(zip(coded, map(_term_label, terms)))
            spans = self._design.term_slices.items()
            self.design_terms = [
                labels[term] for term, span in spans for _ in range(span.start, span.stop)
            ]
        self._factors = factors

    def evaluate(self, values: Array, inputs: pd.DataFrame) -> tuple[Array, pd.Index]:
        """Write the transformed variables into `values`; return the design and its names."""
        assert self._factors is not None
        for j, (label, source) in enumerate(zip(self.labels, self.sources)):
            if source is not None:
                values[:, j] = self._factors[label].as_variable(inputs)
        terms = self._parts()[1]
        if self._design is None:
            return np.ones((len(inputs), len(terms))), pd.Index(["Intercept"] * len(terms))
        labels = {part.label for term in terms for part in term}
        data = {str(label): self._factors[label].as_covariate(inputs) for label in labels}
        with explained(f"the covariates {self.covariates!r}"):
            design = np.asarray(patsy.build_design_matrices([self._design], data, "raise")[0])
        return design, pd.Index(self._design.column_names)

    def warn_of_moving_terms(self, inputs: pd.DataFrame) -> None:
        """Warn of terms that mean something else on these new rows than they did in the fit."""
        if not inputs.reset_index(drop=True).equals(self.training):
            computed = (f for f in (self._factors or {}).values() if not f.expression.is_plain)
            if moving := [f.label for f in computed if f.reads_other_rows(self.training)]:
                warn(
                    f"The term {listing(moving)} depends on the other rows, so new rows are not "
                    "on the fitted scale. Use center() or standardize(), which remember it."
                )

    def check_code(self, trusted: bool) -> None:
        """Refuse restored code that `text` does not show, or that needs the user's consent."""
        sides = [*split(self.text, "~"), "1"]
        left, terms = self._parts()
        shown = {None, *_leaves(sides[0], pd.Index([*self.labels, *self.training], dtype=object))}
        if self.covariates not in (sides[1], sides[1] + " - 1") or not shown >= set(self.sources):
            raise ValueError(
                f"This restored formula reads {self.text!r}, but holds other terms. The file has "
                "been edited or damaged."
            )
        for expression in [*left, *(part for term in terms for part in term)]:
            if not trusted and not expression.is_harmless:
                raise ValueError(
                    f"The term {expression.label!r} of this restored formula runs code of "
                    "its own. If you trust it, pass eval_env, a dict of the names it needs."
                )

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_factors": None, "_design": None}

    def _parts(self) -> tuple[list[Expression], list[list[Expression]]]:
        """Return the transformed variables, and the factors of each term of the covariates."""
        columns = self.training.columns
        left = [Expression.parse(source, columns) for source in self.sources if source is not None]
        return left, _covariate_terms(self.covariates, columns)
