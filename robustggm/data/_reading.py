"""Reading the user's tables into a `Dataset`, and new rows in the same way as the fitted ones."""

import re
from collections.abc import Hashable, Mapping, Sequence
from copy import copy
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from robustggm._options import check_choice, check_flag, listing, warn
from robustggm._resources import check_design, check_memory
from robustggm._typing import Array, Mask
from robustggm.data._columns import Levels, to_floats
from robustggm.data._dataset import Dataset, intercept
from robustggm.data._factors import capture
from robustggm.data._formula import Formula
from robustggm.data._items import Items
from robustggm.data._mistakes import refuse_misread, warn_of_mistakes
from robustggm.data._sample import Sample
from robustggm.data._sampling_weights import SamplingWeights, read_weights, warn_if_variable
from robustggm.data._tables import (
    Table,
    chosen_rows,
    columns_like,
    default_names,
    rows_like,
    to_table,
)
from robustggm.data._variables import levels_of_variables

MIN_ROWS = 4  # The standard error of Fisher's z, 1 / sqrt(n - 3), needs so many.


class _Rows(NamedTuple):
    """The input rows that are to be read: those in the subset whose weight is not zero."""

    source_index: pd.Index
    positions: Array
    zero_weight: Array
    weights: SamplingWeights | None

    @classmethod
    def of(cls, table: Table, subset: Any, sampling_weights: Any) -> "_Rows":
        index = table.frame.index
        rows = np.arange(len(index)) if subset is None else chosen_rows(subset, table)
        if sampling_weights is None:
            return cls(index, rows, rows[:0], None)
        weights = read_weights(sampling_weights, table, rows)
        positive = weights.values > 0
        if np.count_nonzero(positive) < MIN_ROWS <= len(rows):
            raise ValueError(
                f"sampling_weights is zero in {np.count_nonzero(~positive)} of {len(rows)} rows, "
                f"and a fit needs at least {MIN_ROWS} rows with a positive weight."
            )
        weights = weights._replace(values=weights.values[positive])
        return cls(index, rows[positive], rows[~positive], weights)

    @property
    def reserved(self) -> list[Hashable]:
        """The column that holds the sampling weights, if one does."""
        return self.weights.columns if self.weights else []

    def take(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Return these rows of a frame that has all input rows."""
        is_whole = np.array_equal(self.positions, np.arange(len(frame)))
        return frame if is_whole else frame.iloc[self.positions]


class Reader(NamedTuple):
    """What a model asks of its data.

    With `ordinal`, ordered categories are variables, and so is a named column of two labels.
    """

    center: bool
    missing: str
    ordinal: bool = False

    def tables(self, endog: Any, exog: Any, sampling_weights: Any = None) -> Dataset:
        """Read the arguments of a model's constructor."""
        table = self._table(endog, "endog")
        rows = _Rows.of(table, None, sampling_weights)
        covariates = table.frame.iloc[:, :0]
        if exog is not None:
            given = to_table(exog, "exog", "x")
            covariates = rows_like(given, table.frame.index, table.indexed, "exog")
        frame = rows.take(_without(table.frame, rows.reserved))
        _check_shape(frame)
        items = Items(frame, table.codebook, self.ordinal)
        levels = levels_of_variables(frame, frame.columns.tolist(), items)
        items.review_unnamed(frame.columns.tolist(), under_dot=False)
        values = to_floats(frame, levels)
        design = _design(rows.take(covariates))
        gaps = pd.DataFrame(np.isnan(design), columns=covariates.columns)
        used = _usable(values, frame.columns, gaps, self.missing)
        values, design = (values, design) if used.all() else (values[used], design[used])
        names = covariates.columns
        adds_intercept = self.center and intercept(design) is None
        if adds_intercept:
            design = np.column_stack([np.ones(len(design)), design])
            names = pd.Index(["Intercept", *names], tupleize_cols=False)
        return self._dataset(
            values,
            design,
            frame.columns,
            rows,
            used,
            levels,
            covariates=names,
            covariate_dtypes=_whole_number_dtypes(covariates),
            labelled=table.named and not isinstance(endog, np.ndarray),
            adds_intercept=adds_intercept,
            others=covariates,
        )

    def formula(
        self, text: str, data: Any, subset: Any, env: Any, sampling_weights: Any = None
    ) -> Dataset:
        """Read the arguments of `from_formula`."""
        table = _with_named_levels(self._table(data, "data"), text)
        rows = _Rows.of(table, subset, sampling_weights)
        frame = rows.take(table.frame)
        _check_shape(frame)
        items = Items(frame, table.codebook, self.ordinal)
        formula = Formula.parse(text, frame, self.center, items, rows.reserved)
        if len(formula.labels) < 2:
            skipped = f" '.' passed over {listing(formula.skipped)}, as it takes no labels."
            raise ValueError(
                f"The formula {text!r} gives {_count(len(formula.labels), 'variable')}, and a "
                "network needs at least 2." + (skipped if formula.skipped else " Add some.")
            )
        columns = pd.Index(formula.labels, tupleize_cols=False)
        levels = levels_of_variables(frame, formula.plain_variables, items)
        values, inputs, gaps = formula.read(frame, levels)
        used = _usable(values, columns, gaps, self.missing)
        values, inputs = (values, inputs) if used.all() else (values[used], inputs[used])
        formula.learn(inputs, env)
        design, names = formula.evaluate(values, inputs)
        return self._dataset(
            values,
            design,
            columns,
            rows,
            used,
            levels,
            covariates=names,
            covariate_dtypes=_whole_number_dtypes(frame[formula.covariate_columns]),
            labelled=True,
            adds_intercept=False,
            formula=formula,
            others=_without(table.frame, [*columns, *rows.reserved]),
        )

    def _table(self, value: Any, name: str) -> Table:
        check_flag("center", self.center)
        check_choice("missing", self.missing, ("raise", "drop", "keep"))
        table = to_table(value, name, "y")
        if table.named or not isinstance(value, np.ndarray) or value.dtype.kind not in "iuf":
            refuse_misread(table.frame)  # a plain array of numbers has no header to misread
        _check_shape(table.frame)
        return table

    def _dataset(
        self,
        values: Array,
        design: Array,
        columns: pd.Index,
        rows: _Rows,
        used: Mask,
        levels: Levels,
        **fields: Any,
    ) -> Dataset:
        if len(values) < MIN_ROWS:
            raise ValueError(
                f"Only {len(values)} of {len(used)} rows are complete, and a fit needs at least "
                f"{MIN_ROWS}. Drop the columns with most missing values, or use missing='keep'."
            )
        _check_variables(values, columns, self.missing == "keep")
        warn_of_mistakes(values, columns)
        if rows.weights is not None:
            weights = rows.weights.values[used]
            weights.flags.writeable = False
            if not rows.reserved:
                warn_if_variable(weights, values, columns)
            fields |= {"sampling_weights": weights, "weights_name": rows.weights.name}
        shift = np.zeros(design.shape[1])
        if design.shape[1] > 1 and (constant := intercept(design)) is not None:
            shift = np.median(design, axis=0)
            shift[constant] = 0.0
        values.flags.writeable = False
        source = rows.source_index
        positions, gaps = rows.positions[used], rows.positions[~used]
        is_whole = np.array_equal(positions, np.arange(len(source)))
        return Dataset(
            endog=values,
            design=design - shift,
            shift=shift,
            columns=columns,
            index=source if is_whole else source[positions],
            dropped=source[gaps],
            source_index=source,
            positions=positions,
            gaps=gaps,
            zero_weight=rows.zero_weight,
            levels=[levels.get(name) for name in columns.tolist()],
            missing=self.missing,
            **fields,
        )


def _without(frame: pd.DataFrame, names: list[Hashable]) -> pd.DataFrame:
    return frame.loc[:, ~frame.columns.to_flat_index().isin(names)] if names else frame


def _whole_number_dtypes(covariates: pd.DataFrame) -> list[tuple[Hashable, str]]:
    """Return the types of the columns of integers or booleans, which are read as floats."""
    return [(name, str(dtype)) for name, dtype in covariates.dtypes.items() if dtype.kind in "biu"]


def _with_named_levels(table: Table, formula: Any) -> Table:
    """Add as columns the levels of the index that the right side of a formula names."""
    right = formula.partition("~")[2] if isinstance(formula, str) else ""
    frame = table.frame
    named = {
        name: frame.index.get_level_values(name)
        for name in frame.index.names
        if isinstance(name, str)
        and name not in frame.columns
        and re.search(rf"(?<![\w.]){re.escape(name)}(?![\w(])", right)
    }
    return table._replace(frame=frame.assign(**named)) if named else table


def new_rows(
    data: Dataset, new: Any, exog: Any, eval_env: Mapping[str, Any] | None, partial: bool = False
) -> tuple[Sample, pd.Index | None]:
    """Treat new rows as the fitted ones were treated; return them and any labels.

    With `partial`, every row is returned whatever the model's `missing`, and the variables that
    it lacks are missing cells. A row that lacks a covariate is then refused.
    """
    table = _as_rows(new, "new", "y")
    frame = table.frame
    wanted = data.covariates[int(data.adds_intercept) :]
    labelled = table.named and not isinstance(new, np.ndarray | np.void)
    if len(frame) == 0:
        raise ValueError("new has no rows; pass at least one.")
    if data.formula is not None:
        if exog is not None:
            raise ValueError("exog is not accepted: the formula takes covariates from new.")
        formula = _relearnt(data, data.formula, eval_env)
        frame = _with_named_levels(table, formula.text).frame
        if partial and table.named:
            covariates = formula.covariate_columns
            if absent := [name for name in covariates if name not in frame.columns]:
                raise ValueError(
                    f"The new rows lack the covariate {listing(absent)}. Variables may be absent, "
                    "but the mean of a row needs all its covariates."
                )
            frame = _with_absent(frame, [*formula.plain_variables, *formula.training.columns])
        values, inputs, gaps = formula.read(frame, data.coding)
    else:
        if (exog is None) != (len(wanted) == 0):
            needs = f"the covariates {listing(wanted)}" if len(wanted) else "no covariates"
            raise ValueError(f"The model has {needs}; pass exog to match.")
        is_by_name = list(data.columns) != default_names("y", len(data.columns))
        if partial and table.named and (is_by_name or frame.columns.isin(data.columns).any()):
            table = table._replace(frame=_with_absent(frame, list(data.columns), list(wanted)))
        values = to_floats(columns_like(table, data.columns, "new", "y"), data.coding)
        design = np.empty((len(frame), 0)) if exog is None else _new_design(exog, table, wanted)
        gaps = pd.DataFrame(np.isnan(design), columns=wanted)
    if partial:
        _require_covariates(gaps.set_axis(frame.index))
        used = np.ones(len(frame), bool)
    else:
        used = _usable(values, data.columns, gaps, data.missing, fitting=False)
    if not (labelled or used.all()):  # an array cannot show which rows it lost
        raise ValueError(
            f"Row {listing(np.flatnonzero(~used))} of new has missing values; drop it."
        )
    values = values[used]
    if data.formula is not None:
        formula.warn_of_moving_terms(inputs[used])
        design = formula.evaluate(values, inputs[used])[0]
    else:
        design = np.column_stack([np.ones((len(values), int(data.adds_intercept))), design[used]])
    has_missing = bool(np.isnan(values).any())
    sample = Sample(values, design - data.shift, data.columns.tolist(), has_missing)
    return sample, frame.index[used] if labelled else None


def _with_absent(
    frame: pd.DataFrame, names: list[Hashable], covariates: Sequence[Hashable] = ()
) -> pd.DataFrame:
    """Return the named columns of new rows, with NaN in those that are absent."""
    wanted = pd.Index(list(dict.fromkeys(names)), dtype=object, tupleize_cols=False)
    present = frame.columns.to_flat_index()
    unused = present[~present.isin([*wanted, *covariates])]
    absent = {str(name).strip().lower(): name for name in wanted[~wanted.isin(present)]}
    if misspelt := [name for name in unused if str(name).strip().lower() in absent]:
        meant = [absent[str(name).strip().lower()] for name in misspelt]
        warn(
            f"The new rows have the column {listing(misspelt)} where the model has "
            f"{listing(meant)}, which is therefore taken as missing. Rename it to use its values."
        )
    elif len(unused) == len(present) > 0:
        warn(
            f"The model uses none of the new rows' columns ({listing(unused)}), so all its "
            f"variables ({listing(wanted)}) are taken as missing."
        )
    return frame.set_axis(present, axis=1).reindex(columns=wanted)


def _require_covariates(is_missing: pd.DataFrame) -> None:
    cells = is_missing.to_numpy(bool)
    if cells.any():
        raise ValueError(
            f"New row {listing(is_missing.index[cells.any(axis=1)])} has no value for the "
            f"covariate {listing(is_missing.columns[cells.any(axis=0)])}. Variables may be "
            "missing, but the mean of a row needs all its covariates. Fill it in, or drop the row."
        )


def _as_rows(value: Any, name: str, prefix: str) -> Table:
    """Read a table, in which a Series or a vector is one row."""
    if isinstance(value, pd.Series):
        return Table(to_table(value.to_frame().T.infer_objects(), name, prefix).frame, True, False)
    table = to_table(value, name, prefix)
    is_vector = not table.named and np.ndim(value) == 1
    return to_table(table.frame.to_numpy().T, name, prefix) if is_vector else table


def _new_design(exog: Any, new: Table, wanted: pd.Index) -> Array:
    is_row = len(wanted) > 1 or (isinstance(exog, pd.Series) and wanted[0] in exog.index)
    if len(new.frame) == 1 and (is_row or np.isscalar(exog)):
        table = _as_rows([exog] if np.isscalar(exog) else exog, "exog", "x")
    else:
        table = to_table(exog, "exog", "x")
        if isinstance(exog, pd.Series):  # one covariate, whatever its name
            table = Table(table.frame, False, True)
    frame = rows_like(table, new.frame.index, new.indexed, "exog")
    return _design(columns_like(Table(frame, table.named, True), wanted, "exog", "x"))


def _relearnt(data: Dataset, formula: Formula, eval_env: Mapping[str, Any] | None) -> Formula:
    """Return a formula that can be run. A loaded one must reproduce the fitted values."""
    if not formula.is_restored:
        return formula
    formula.check_code(trusted=eval_env is not None)
    restored = formula
    formula = copy(formula)
    values = data.endog.copy()
    formula.learn(formula.training, capture(eval_env or {}, 0))
    design = formula.evaluate(values, formula.training)[0]
    for now, then in ((values, data.endog), (design, data.design + data.shift)):
        slack = 1e-9 * np.nanmax(np.abs(then), axis=0)
        if now.shape != then.shape or (np.abs(now - then) > slack).any():
            raise ValueError(
                f"The formula {formula.text!r} no longer gives the values that were fitted. "
                "Pass eval_env, a dict of the functions and constants that it used."
            )
    vars(restored).update(vars(formula))  # it is right, so later calls need no eval_env
    return restored


def _design(covariates: pd.DataFrame) -> Array:
    check_design(len(covariates), covariates.shape[1], "exog")
    for name, column in covariates.items():
        if isinstance(column.dtype, pd.CategoricalDtype) and column.nunique() > 2:
            raise ValueError(
                f"Column {name!r} of exog is categorical. For a mean per level, use from_formula "
                "or pandas.get_dummies; for one slope, convert it to numbers."
            )
    return to_floats(covariates)


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"


def _check_shape(frame: pd.DataFrame) -> None:
    if frame.shape[1] < 2:
        raise ValueError(
            f"The data have {_count(frame.shape[1], 'column')} ({listing(frame.columns)}), and a "
            "network needs at least 2. If they come from a file, check sep= and skiprows=."
        )
    if len(frame) < MIN_ROWS:
        raise ValueError(
            f"The data have {_count(len(frame), 'row')}; a fit needs at least {MIN_ROWS}."
        )


def _check_variables(values: Array, columns: pd.Index, has_missing: bool) -> None:
    check_memory(values.shape[1])
    if has_missing:
        if (scarce := np.isfinite(values).sum(axis=0) < MIN_ROWS).any():
            raise ValueError(
                f"Column {listing(columns[scarce])} has fewer than {MIN_ROWS} observed cells. "
                "Drop it."
            )
        constant = np.nanmin(values, axis=0) == np.nanmax(values, axis=0)
    else:
        constant = (values[:8] == values[0]).all(axis=0)
        constant[constant] = (values[:, constant] == values[0, constant]).all(axis=0)
    if constant.any():
        raise ValueError(
            f"Column {listing(columns[constant])} is constant, so the likelihood has no "
            "maximum. Drop it."
        )


def _usable(
    values: Array,
    columns: pd.Index,
    covariate_gaps: pd.DataFrame,
    missing: str,
    fitting: bool = True,
) -> Mask:
    """Return a mask of the rows that can be used, or refuse missing values as `missing` asks."""
    is_missing = np.isnan(values)
    others = covariate_gaps.to_numpy(bool)
    if not (is_missing.any() or others.any()):
        return np.ones(len(values), bool)
    names = [*columns, *covariate_gaps]
    counts = np.r_[is_missing.sum(axis=0), others.sum(axis=0)]
    worst = [names[j] for j in np.argsort(-counts, kind="stable") if counts[j]]
    if fitting and (empty := worst[: np.count_nonzero(counts == len(values))]):
        raise ValueError(
            f"Column {listing(empty)} is empty. Drop it; or, if the file's lines end in a "
            "separator, read it with index_col=False."
        )
    lost = (is_missing.all(axis=1) if missing == "keep" else is_missing.any(axis=1)) | others.any(
        axis=1
    )
    if missing == "raise":
        n_lost = np.count_nonzero(lost)
        subject = "1 row has" if n_lost == 1 else f"{n_lost} rows have"
        raise ValueError(
            f"{subject} missing values, in column {listing(worst)}. "
            "Use missing='drop' to leave them out, or missing='keep' to use their other cells."
        )
    if lost.all():
        advice = "; drop it, or use missing='keep'" * fitting
        raise ValueError(
            f"No row is complete. Most missing values are in column {listing(worst)}{advice}."
        )
    return np.asarray(~lost)
