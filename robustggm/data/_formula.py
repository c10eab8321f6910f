"""Evaluating formulas. This is the only module that uses patsy.

Plain columns are selected directly, so a formula may have thousands. Only
transformed variables and the covariates go through patsy.
"""

from collections.abc import Hashable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import patsy

from robustggm._checks import listing
from robustggm._typing import Array
from robustggm.data import _numbers as numbers
from robustggm.data._terms import Expression, alias, split, unknown_column
from robustggm.storage._schema import stored

_NUMPY = {"np": np, "numpy": np}


def capture(eval_env: Any, depth: int) -> patsy.EvalEnvironment:
    """Return the namespace `eval_env` frames above the caller's `depth`, or a given one."""
    if isinstance(eval_env, Mapping):
        return patsy.EvalEnvironment([dict(eval_env), _NUMPY])
    if eval_env == -1:
        return patsy.EvalEnvironment([_NUMPY])
    captured = patsy.EvalEnvironment.capture(eval_env, reference=depth + 1)
    return captured.with_outer_namespace(_NUMPY)


class _Factor(patsy.EvalFactor):
    """A patsy factor that runs an expression's code but shows its label."""

    def __init__(self, expression: Expression) -> None:
        super().__init__(expression.code)
        self.expression = expression

    def name(self) -> str:
        return str(self.expression.label)


@contextmanager
def _explained(where: str, columns: tuple[Hashable, ...] = ()) -> Iterator[None]:
    """Turn patsy's errors into ValueErrors that use the user's names."""
    try:
        with np.errstate(all="ignore"):  # what comes of it is refused by name
            yield
    except (patsy.PatsyError, SyntaxError) as error:
        message = getattr(error, "message", str(error))
        for name in columns:
            message = message.replace(alias(name), str(name))
        raise ValueError(f"Cannot evaluate {where}: {message}") from error


def _covariate_terms(source: str, columns: pd.Index) -> list[patsy.Term]:
    with _explained(f"the covariates {source!r}"):
        terms = patsy.ModelDesc.from_formula(source).rhs_termlist
    return [
        patsy.Term([_Factor(Expression.parse(f.code, columns)) for f in term.factors])
        for term in terms
    ]


def _expressions(terms: list[patsy.Term]) -> list[Expression]:
    return [factor.expression for term in terms for factor in term.factors]


def _variables(
    source: str, data: pd.DataFrame, taken: set[Hashable]
) -> tuple[dict[Hashable, str | None], list[Hashable]]:
    """Map each variable's label to its source (None if plain); list what '.' skips."""
    chosen: dict[Hashable, str | None] = {}
    removed, dotted = set(), []
    for chunk in split(source, "+"):
        for position, term in enumerate([chunk] if chunk in data else split(chunk, "-")):
            if term == "." and position == 0:
                dotted = [name for name in data.columns if name not in taken]
                meant = (name for name in dotted if numbers.is_meant_as_numbers(data[name]))
                chosen.update(dict.fromkeys(meant))
                continue
            expression = Expression.parse(term, data.columns)
            if position > 0:
                removed.add(expression.label)
            elif expression.is_factor or not (expression.is_plain or term.endswith(")")):
                raise ValueError(
                    f"The term {term!r} cannot be a variable. Left of '~', use numeric "
                    "columns and calls such as np.log(a) or I(a * b), joined by '+'."
                )
            elif taken.issuperset(expression.columns):
                raise ValueError(
                    f"Column {listing(expression.columns)} is on both sides of the "
                    "formula. Keep it as a variable or as a covariate."
                )
            else:
                chosen[expression.label] = None if expression.is_plain else term
    skipped = [name for name in dotted if name not in chosen and name not in removed]
    return {k: v for k, v in chosen.items() if k not in removed}, skipped


def _prepare(column: pd.Series, as_factor: bool) -> pd.Series:
    """Convert a covariate to a type that patsy handles, keeping its missing cells."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column
    if not as_factor and column.dtype.kind in "mM":
        raise ValueError(
            f"The covariate {column.name!r} holds dates or durations, such as "
            f"{column.iloc[0]}. Convert it to a number, or wrap it in C() for one level each."
        )
    if not as_factor and numbers.is_meant_as_numbers(column):
        return pd.Series(numbers.to_floats(column.to_frame())[:, 0], index=column.index)
    cells = numbers.blank_to_missing(column)
    levels = pd.Series([cell for cell in cells.unique() if isinstance(cell, str)], dtype=object)
    twins = levels[levels.str.strip().duplicated(keep=False)]
    if len(twins):
        raise ValueError(
            f"The covariate {column.name!r} has levels that differ only by spaces: "
            f"{listing(twins)}. Strip them first."
        )
    return cells


def _for_patsy(frame: pd.DataFrame) -> dict[str, pd.Series]:
    """Return complete columns under their aliases, each in a plain numpy type."""
    columns = {}
    for name, column in frame.reset_index(drop=True).items():
        if isinstance(column.dtype, pd.CategoricalDtype):
            column = column.cat.remove_unused_categories()
        elif not isinstance(column.iloc[0], str):
            column = column.infer_objects()
        columns[alias(name)] = column
    return columns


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
    """

    text: str
    labels: list[Hashable]
    sources: list[str | None]
    covariates: str
    skipped: list[Hashable]
    training: pd.DataFrame
    _learnt: Any = field(default=None, repr=False)

    @classmethod
    def parse(cls, text: str, data: pd.DataFrame, center: bool) -> "Formula":
        """Read `text` against the columns of `data`; `learn` must follow."""
        sides = split(text, "~") if isinstance(text, str) else []
        if len(sides) not in (1, 2) or not all(sides):
            raise ValueError(
                f"formula={text!r} is not accepted; write 'a + b + c', "
                "'a + b + c ~ covariates', or '.' for every numeric column."
            )
        covariates = (sides[1] if len(sides) == 2 else "1") + ("" if center else " - 1")
        right = _expressions(_covariate_terms(covariates, data.columns))
        taken = [name for expression in right for name in expression.columns]
        variables, skipped = _variables(sides[0], data, set(taken))
        for source in filter(None, variables.values()):
            taken += Expression.parse(source, data.columns).columns
        training = data.iloc[:0][list(dict.fromkeys(taken))]
        sources = list(variables.values())
        return cls(text, list(variables), sources, covariates, skipped, training)

    def inputs(self, data: pd.DataFrame) -> pd.DataFrame:
        """Return the columns that the formula reads, converted, missing cells and all."""
        left, terms = self._parts()
        numeric = dict.fromkeys(name for part in left for name in part.columns)
        for name in [*numeric, *self.training.columns]:
            if name not in data.columns:
                raise unknown_column(name, data.columns)
        block = data[list(numeric)]
        frame = pd.DataFrame(numbers.to_floats(block), data.index, block.columns, copy=False)
        factors = {name for e in _expressions(terms) if e.is_factor for name in e.columns}
        for name in self.training.columns:
            if name not in numeric:
                prepared = _prepare(data[name], name in factors)
                frame[name] = prepared.set_axis(frame.index)
        return frame

    def learn(self, inputs: pd.DataFrame, env: patsy.EvalEnvironment) -> None:
        """Fix factor levels and stateful transforms, from complete rows."""
        self.training = inputs[list(self.training.columns)].reset_index(drop=True)
        left, terms = self._parts()
        data = _for_patsy(self.training)
        states = {}
        for expression in left:
            if not expression.is_plain:
                factor, state = _Factor(expression), dict[str, Any]()
                with _explained(repr(expression.label), expression.columns):
                    for step in range(factor.memorize_passes_needed(state, env)):
                        factor.memorize_chunk(state, step, data)
                        factor.memorize_finish(state, step)
                states[expression.label] = factor, state
        design = None
        if _expressions(terms):
            with self._covariate_errors():
                design = patsy.design_matrix_builders(
                    [terms], lambda: iter([data]), env, patsy.NAAction(NA_types=[])
                )[0]
        self._learnt = states, design, len(terms)

    def evaluate(
        self, inputs: pd.DataFrame, namespace: Mapping[str, Any] | None = None
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Return the variables and the design of the mean, for complete rows."""
        if self._learnt is None:
            self._learn_again(namespace)
        states, design, n_terms = self._learnt
        data = _for_patsy(inputs[list(self.training.columns)])
        endog = np.empty((len(inputs), len(self.labels)))
        plain = np.array([source is None for source in self.sources], bool)
        endog[:, plain] = inputs[[k for k in self.labels if k not in states]].to_numpy(float)
        for j in np.flatnonzero(~plain):
            endog[:, j] = _evaluate_variable(data, len(inputs), *states[self.labels[j]])
        exog, names = np.ones((len(inputs), n_terms)), ["Intercept"] * n_terms
        if design is not None:
            for name, column in data.items():  # patsy wants new levels as plain values
                if isinstance(column.dtype, pd.CategoricalDtype):
                    data[name] = column.astype(object)
            with self._covariate_errors():
                action = patsy.NAAction(NA_types=[])
                exog = np.asarray(patsy.build_design_matrices([design], data, action)[0])
            names = design.column_names
        return _defined(endog, inputs.index, self.labels), _defined(exog, inputs.index, names)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_learnt": None}

    def _parts(self) -> tuple[list[Expression], list[patsy.Term]]:
        columns = self.training.columns
        left = [
            Expression.of_column(label) if source is None else Expression.parse(source, columns)
            for label, source in zip(self.labels, self.sources)
        ]
        return left, _covariate_terms(self.covariates, columns)

    def _covariate_errors(self) -> Any:
        return _explained(f"the covariates {self.covariates!r}", tuple(self.training.columns))

    def _learn_again(self, namespace: Mapping[str, Any] | None) -> None:
        """Rebuild after loading. Code from a file runs only if harmless, or by consent."""
        left, terms = self._parts()
        for expression in [*left, *_expressions(terms)]:
            if namespace is None and not expression.is_harmless:
                raise ValueError(
                    f"The term {expression.label!r} of this restored formula runs code of "
                    "its own. If you trust it, pass eval_env, a dict of the names it needs."
                )
        self.learn(self.training, capture(namespace or {}, 0))


def _evaluate_variable(data: Any, n: int, factor: _Factor, state: Any) -> Array:
    label = factor.expression.label
    with _explained(repr(label), factor.expression.columns):
        values = np.asarray(factor.eval(state, data))
    if values.size != n or values.dtype.kind not in "biuf":
        raise ValueError(f"The term {label!r} must give one number per row to be a variable.")
    return values.ravel()


def _defined(values: Array, index: pd.Index, labels: list[Any]) -> pd.DataFrame:
    """Label the values, refusing what a transform left undefined."""
    if not np.isfinite(values).all():
        i, j = np.argwhere(~np.isfinite(values))[0]
        raise ValueError(
            f"The term {labels[j]!r} is {values[i, j]} in row {listing([index[i]])}, "
            "where the data are not missing. Change the transform, or drop such rows."
        )
    return pd.DataFrame(values, index, pd.Index(labels, tupleize_cols=False), copy=False)
