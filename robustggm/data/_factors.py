"""Running the pieces of Python in a formula, and checking what they give."""

from collections.abc import Hashable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
import patsy
import patsy.builtins

from robustggm._options import listing, warn
from robustggm._typing import Array
from robustggm.data._columns import Kind, blank_to_missing, column_to_floats, kind_of
from robustggm.data._labels import spelling
from robustggm.data._terms import Expression, alias

_NUMPY = {"np": np, "numpy": np}


def capture(eval_env: Any, depth: int) -> patsy.EvalEnvironment:
    """Return a formula's namespace: the given mapping, or that of a caller `eval_env` frames up."""
    if isinstance(eval_env, Mapping):
        return patsy.EvalEnvironment([dict(eval_env), _NUMPY])
    if eval_env == -1:
        return patsy.EvalEnvironment([_NUMPY])
    captured = patsy.EvalEnvironment.capture(eval_env, reference=depth + 1)
    return captured.with_outer_namespace(_NUMPY)


@contextmanager
def explained(where: str, columns: tuple[Hashable, ...] = ()) -> Iterator[None]:
    """Turn patsy's errors into ValueErrors that use the user's names."""
    try:
        with np.errstate(all="ignore"):  # what comes of it is refused by name
            yield
    except (patsy.PatsyError, SyntaxError) as error:
        message = getattr(error, "message", str(error))
        for name in columns:
            message = message.replace(alias(name), str(name))
        raise ValueError(f"Cannot evaluate {where}: {message}") from error


class Factor:
    """An expression, with the state and the levels that it learnt from the fitted rows."""

    def __init__(self, expression: Expression, rows: pd.DataFrame, env: Any) -> None:
        self.expression = expression
        self.label = expression.label
        self._code = patsy.EvalFactor(expression.code)
        self._state = dict[str, Any]()
        self.levels: list[Any] | None = None
        rows = rows[list(expression.columns)].dropna()
        with explained(repr(self.label), expression.columns):
            for step in range(self._code.memorize_passes_needed(self._state, env)):
                self._code.memorize_chunk(self._state, step, self._named(rows))
                self._code.memorize_finish(self._state, step)

    def as_variable(self, rows: pd.DataFrame) -> Array:
        """Return a number per row, and NaN where an input is missing."""
        known = rows[list(self.expression.columns)].notna().all(axis=1).to_numpy()
        out = np.full(len(rows), np.nan)
        if not known.any():
            return out
        values = np.asarray(self._run(rows[known]))
        if values.size != known.sum() or values.dtype.kind not in "biuf":
            raise ValueError(
                f"The term {self.label!r} must give one number per row to be a variable."
            )
        out[known] = self._defined(values.ravel(), rows.index[known])
        return out

    def as_covariate(self, rows: pd.DataFrame) -> Any:
        """Return floats, or labels marked as such for patsy."""
        result = self._run(rows)
        asked = hasattr(result, "contrast")  # the user wrapped it in C()
        values = result.data if asked else result
        if np.ndim(values) == 2 and not asked:
            return self._defined(np.asarray(values, float), rows.index)
        if np.ndim(values) != 1 or len(values) != len(rows):
            raise ValueError(f"The term {self.label!r} must give one value per row.")
        column = pd.Series(values, name=self.label).set_axis(rows.index)
        if not asked and self.levels is None and not hasattr(column, "cat"):
            kind = kind_of(column)
            if kind is Kind.NUMBER:
                return self._defined(column_to_floats(column), rows.index)
            if kind is not Kind.LABEL:
                raise ValueError(
                    f"The covariate {self.label!r} holds {kind.value}, such as {column.iloc[0]}. "
                    "Convert it to a number, or wrap it in C() for one level each."
                )
        cells = self._defined(blank_to_missing(column).to_numpy(object), rows.index)
        if self.levels is None:
            given = result.levels if asked else None
            self.levels = _levels(column) if given is None else list(given)
        if unseen := set(cells).difference(self.levels):
            raise ValueError(
                f"The covariate {self.label!r} has the level {listing(sorted(unseen, key=str))}, "
                f"which is not among those fitted: {listing(self.levels)}."
            )
        return patsy.builtins.C(cells, result.contrast if asked else None, self.levels)

    def reads_other_rows(self, rows: pd.DataFrame) -> bool:
        """Tell whether a row's value changes with the rows beside it, as with x - x.mean()."""
        rows = rows[list(self.expression.columns)].dropna()
        try:
            whole, part = (self._run(some) for some in (rows, rows.iloc[1::3]))
        except ValueError:
            return True
        a, b = (np.asarray(v.data if hasattr(v, "contrast") else v) for v in (whole, part))
        return not (np.allclose if a.dtype.kind == "f" else np.array_equal)(a[1::3], b)

    def _named(self, rows: pd.DataFrame) -> dict[str, pd.Series]:
        columns = self.expression.columns
        return {alias(name): rows[name].reset_index(drop=True).infer_objects() for name in columns}

    def _run(self, rows: pd.DataFrame) -> Any:
        with explained(repr(self.label), self.expression.columns):
            return self._code.eval(self._state, self._named(rows))

    def _defined(self, values: Array, index: pd.Index) -> Array:
        bad = pd.isna(values) if values.dtype == object else ~np.isfinite(values)
        if bad.any():
            place = tuple(np.argwhere(bad)[0])
            value = "missing" if values.dtype == object else values[place]
            raise ValueError(
                f"The term {self.label!r} is {value} in row {listing([index[place[0]]])}, where "
                "the data are not missing. Change the transform, or drop such rows."
            )
        return values


def _levels(column: pd.Series) -> list[Any]:
    """Return the levels that occur, in their own order or else sorted."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        levels = column.cat.remove_unused_categories().cat.categories.tolist()
    elif pd.api.types.infer_dtype(column) == "boolean":
        levels = [False, True]
    else:
        levels = column.astype(object).unique().tolist()
        try:
            levels.sort()
        except TypeError:
            levels.sort(key=lambda level: (type(level).__name__, str(level)))
    text = pd.Series([level for level in levels if isinstance(level, str)], dtype=object)
    if len(twins := text[text.str.strip().duplicated(keep=False)]):
        raise ValueError(
            f"The covariate {column.name!r} has levels that differ only by spaces: "
            f"{listing(twins)}. Strip them first."
        )
    spelt = text.map(spelling).astype(object)
    for _, forms in text.groupby(spelt.where(spelt.duplicated(keep=False) & (spelt.str.len() > 3))):
        counts = column[column.isin(forms)].astype(object).value_counts()
        if counts.min() <= 0.25 * counts.sum():  # else they may be meant, as genotypes are
            warn(
                f"The covariate {column.name!r} has levels that look like one: {listing(forms)}. "
                "Each gets a mean of its own. If they are the same, spell them alike."
            )
    return levels
