"""From the user's tables to a `Dataset`, and from new rows to a sample like its own."""

import re
from collections.abc import Mapping
from copy import copy
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from robustggm._options import check_choice, check_flag, listing
from robustggm._resources import check_design, check_memory
from robustggm._typing import Array, Mask
from robustggm.data._columns import Levels, ordered_levels, to_floats
from robustggm.data._dataset import Dataset, intercept
from robustggm.data._factors import capture
from robustggm.data._formula import Formula
from robustggm.data._mistakes import refuse_misread, warn_of_mistakes
from robustggm.data._sample import Sample
from robustggm.data._tables import Table, chosen_rows, columns_like, rows_like, to_table

MIN_ROWS = 4


class Reader(NamedTuple):
    """What a model asks of its data. With `ordinal`, ordered categories are variables."""

    center: bool
    missing: str
    ordinal: bool = False

    def tables(self, endog: Any, exog: Any) -> Dataset:
        """Read the arguments of a model's constructor."""
        table = self._table(endog, "endog")
        frame = table.frame
        levels = ordered_levels(table.frame) if self.ordinal else {}
        covariates = frame.iloc[:, :0]
        if exog is not None:
            covariates = rows_like(to_table(exog, "exog", "x"), frame.index, table.indexed, "exog")
        values = to_floats(frame, levels)
        design = _design(covariates)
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
            frame.index,
            np.arange(len(frame)),
            used,
            levels,
            covariates=names,
            labelled=table.named and not isinstance(endog, np.ndarray),
            adds_intercept=adds_intercept,
            others=covariates,
        )

    def formula(self, text: str, data: Any, subset: Any, env: Any) -> Dataset:
        """Read the arguments of `from_formula`."""
        table = _with_named_levels(self._table(data, "data"), text)
        rows = np.arange(len(table.frame)) if subset is None else chosen_rows(subset, table)
        frame = table.frame if subset is None else table.frame.iloc[rows]
        _check_shape(frame)
        levels = ordered_levels(frame) if self.ordinal else {}
        formula = Formula.parse(text, frame, self.center, levels)
        if len(formula.labels) < 2:
            skipped = f" It passed over {listing(formula.skipped)}, which hold no numbers."
            raise ValueError(
                f"The formula {text!r} gives {len(formula.labels)} variable(s), and a network "
                "needs at least 2." + (skipped if formula.skipped else " Add some.")
            )
        columns = pd.Index(formula.labels, tupleize_cols=False)
        values, inputs, gaps = formula.read(frame, levels)
        used = _usable(values, columns, gaps, self.missing)
        values, inputs = (values, inputs) if used.all() else (values[used], inputs[used])
        formula.learn(inputs, env)
        design, names = formula.evaluate(values, inputs)
        others = table.frame.loc[:, ~table.frame.columns.to_flat_index().isin(columns)]
        return self._dataset(
            values,
            design,
            columns,
            table.frame.index,
            rows,
            used,
            levels,
            covariates=names,
            labelled=True,
            adds_intercept=False,
            formula=formula,
            others=others,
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
        source: pd.Index,
        rows: Array,
        used: Mask,
        levels: Levels,
        **fields: Any,
    ) -> Dataset:
        if len(values) < MIN_ROWS:
            raise ValueError(
                f"Only {len(values)} of {len(rows)} rows are complete, and a fit needs at "
                f"least {MIN_ROWS}. Drop the columns with most gaps, or use missing='keep'."
            )
        _check_variables(values, columns, self.missing == "keep")
        warn_of_mistakes(values, columns)
        shift = np.zeros(design.shape[1])
        if design.shape[1] > 1 and (constant := intercept(design)) is not None:
            shift = np.median(design, axis=0)
            shift[constant] = 0.0
        values.flags.writeable = False
        is_whole = np.array_equal(rows[used], np.arange(len(source)))
        return Dataset(
            endog=values,
            design=design - shift,
            shift=shift,
            columns=columns,
            index=source if is_whole else source[rows[used]],
            dropped=source[rows[~used]],
            source_index=source,
            positions=rows[used],
            gaps=rows[~used],
            levels=[levels.get(name) for name in columns.tolist()],
            missing=self.missing,
            **fields,
        )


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
    return Table(frame.assign(**named), table.named, table.indexed) if named else table


def new_rows(
    data: Dataset, new: Any, exog: Any, eval_env: Mapping[str, Any] | None
) -> tuple[Sample, pd.Index | None]:
    """Treat new rows as the fitted ones were treated; return them and any labels."""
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
        values, inputs, gaps = formula.read(frame, data.coding)
    else:
        if (exog is None) != (len(wanted) == 0):
            needs = f"the covariates {listing(wanted)}" if len(wanted) else "no covariates"
            raise ValueError(f"The model has {needs}; pass exog to match.")
        values = to_floats(columns_like(table, data.columns, "new", "y"), data.coding)
        design = np.empty((len(frame), 0)) if exog is None else _new_design(exog, table, wanted)
        gaps = pd.DataFrame(np.isnan(design), columns=wanted)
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
    holes = bool(np.isnan(values).any())
    sample = Sample(values, design - data.shift, data.columns.tolist(), holes)
    return sample, frame.index[used] if labelled else None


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
    """Return a formula that can be run. A restored one must give the fitted rows again."""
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


def _check_shape(frame: pd.DataFrame) -> None:
    if frame.shape[1] < 2:
        raise ValueError(
            f"The data have {frame.shape[1]} column(s) ({listing(frame.columns)}), and a "
            "network needs at least 2. If they come from a file, check sep= and skiprows=."
        )
    if len(frame) < MIN_ROWS:
        raise ValueError(f"The data have {len(frame)} row(s); a fit needs at least {MIN_ROWS}.")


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
    """Return the rows that `missing` lets the model use, if it lets the others go."""
    holes = np.isnan(values)
    others = covariate_gaps.to_numpy(bool)
    if not (holes.any() or others.any()):
        return np.ones(len(values), bool)
    names = [*columns, *covariate_gaps]
    counts = np.r_[holes.sum(axis=0), others.sum(axis=0)]
    worst = [names[j] for j in np.argsort(-counts, kind="stable") if counts[j]]
    if fitting and (empty := worst[: np.count_nonzero(counts == len(values))]):
        raise ValueError(
            f"Column {listing(empty)} is empty. Drop it; or, if the file's lines end in a "
            "separator, read it with index_col=False."
        )
    lost = (holes.all(axis=1) if missing == "keep" else holes.any(axis=1)) | others.any(axis=1)
    if missing == "raise":
        raise ValueError(
            f"{np.count_nonzero(lost)} row(s) have missing values, in column {listing(worst)}. "
            "Use missing='drop' to leave them out, or missing='keep' to use their other cells."
        )
    if lost.all():
        advice = "; drop it, or use missing='keep'" * fitting
        raise ValueError(f"No row is complete. Most gaps are in column {listing(worst)}{advice}.")
    return np.asarray(~lost)
