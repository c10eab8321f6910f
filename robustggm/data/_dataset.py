"""From the user's table to a checked sample that remembers its labels."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from robustggm._checks import check_choice, check_flag, listing
from robustggm._resources import check_memory
from robustggm._typing import Array, Mask
from robustggm.data._formula import Formula
from robustggm.data._mistakes import refuse_misread, warn_of_mistakes
from robustggm.data._numbers import to_floats, to_frame
from robustggm.data._sample import Sample
from robustggm.storage._schema import stored

MIN_ROWS = 4


@stored("Dataset")
@dataclass(frozen=True, eq=False)
class Dataset:
    """Complete rows as arrays, with all that is needed to label results.

    Attributes
    ----------
    endog : ndarray of shape (n, p)
    design : ndarray of shape (n, q)
        The intercept and covariates, less `shift`.
    shift : ndarray of shape (q,)
        The covariates' medians if there is an intercept; it keeps least squares
        accurate for covariates such as timestamps.
    columns, index, covariates, dropped : Index
        Labels of the variables, the rows, the design, and the rows left out.
    labelled : bool
        Whether results are pandas objects.
    adds_intercept : bool
        Whether the design's first column is ours.
    missing : str
    formula : Formula or None
    """

    endog: Array
    design: Array
    shift: Array
    columns: pd.Index
    index: pd.Index
    covariates: pd.Index
    dropped: pd.Index
    labelled: bool
    adds_intercept: bool
    missing: str
    formula: Formula | None = None

    @classmethod
    def from_tables(cls, endog: Any, exog: Any, center: bool, missing: str) -> "Dataset":
        """Check the arguments of a model's constructor."""
        center = check_flag("center", center)
        check_choice("missing", missing, ("raise", "drop"))
        frame = to_frame(endog, "endog", "y")
        refuse_misread(frame)
        _check_shape(frame)
        values, design, covariates, complete = _complete_rows(frame, endog, exog, missing)
        if len(values) < MIN_ROWS:
            raise ValueError(
                f"Only {len(values)} of {len(frame)} rows are complete, and a fit needs at "
                f"least {MIN_ROWS}. Drop the columns with most gaps, or impute them."
            )
        _check_variables(values, frame.columns)
        warn_of_mistakes(values, frame.columns)
        adds_intercept = center and _intercept(design) is None
        if adds_intercept:
            design = np.column_stack([np.ones(len(design)), design])
            covariates = pd.Index(["Intercept", *covariates], tupleize_cols=False)
        shift = np.zeros(design.shape[1])
        if design.shape[1] > 1 and (constant := _intercept(design)) is not None:
            shift = np.median(design, axis=0)
            shift[constant] = 0.0
        labelled = isinstance(endog, pd.DataFrame | dict)
        index, dropped = frame.index[complete], frame.index[~complete]
        values.flags.writeable = False
        labels = frame.columns, index, covariates, dropped
        return cls(values, design - shift, shift, *labels, labelled, adds_intercept, missing)

    @classmethod
    def from_formula(
        cls, text: str, data: Any, subset: Any, center: bool, missing: str, env: Any
    ) -> "Dataset":
        """Check the arguments of `from_formula`."""
        check_choice("missing", missing, ("raise", "drop"))
        frame = _subset(to_frame(data, "data", "y"), subset)
        refuse_misread(frame)
        _check_shape(frame)
        formula = Formula.parse(text, frame, check_flag("center", center))
        if len(formula.labels) < 2:
            skipped = f" It passed over {listing(formula.skipped)}, which hold no numbers."
            raise ValueError(
                f"The formula {text!r} gives {len(formula.labels)} variable(s), and a network "
                "needs at least 2." + (skipped if formula.skipped else " Add some.")
            )
        inputs = formula.inputs(frame)
        complete = _complete(inputs.isna().to_numpy(), inputs.columns, missing)
        inputs = inputs if complete.all() else inputs[complete]
        formula.learn(inputs, env)
        dataset = cls.from_tables(*formula.evaluate(inputs), False, missing)
        return replace(dataset, formula=formula, dropped=frame.index[~complete])

    @cached_property
    def sample(self) -> Sample:
        """The arrays alone."""
        return Sample(self.endog, self.design, self.columns.tolist())

    def new_rows(
        self, new: Any, exog: Any, eval_env: Mapping[str, Any] | None
    ) -> tuple[Sample, pd.Index | None]:
        """Treat new rows as the fitted ones were treated; return them and any labels."""
        labelled = isinstance(new, pd.DataFrame | pd.Series | dict)
        missing = self.missing if labelled else "raise"  # an array cannot show what it lost
        if isinstance(new, pd.Series):
            new = new.to_frame().T.infer_objects()
        frame = to_frame(new, "new", "y")
        if not labelled and np.ndim(new) == 1:
            frame = frame.T.reset_index(drop=True)
        if len(frame) == 0:
            raise ValueError("new has no rows; pass at least one.")
        if self.formula is not None:
            if exog is not None:
                raise ValueError("exog is not accepted: the formula takes covariates from new.")
            inputs = self.formula.inputs(frame)
            inputs = inputs[_complete(inputs.isna().to_numpy(), inputs.columns, missing)]
            frame, exog = self.formula.evaluate(inputs, eval_env)
        else:
            frame = _matching(frame, self.columns, "new", labelled and self.labelled)
        wanted = self.covariates[int(self.adds_intercept) :]
        if (exog is None) != (len(wanted) == 0) and self.formula is None:
            needs = f"the covariates {listing(wanted)}" if len(wanted) else "no covariates"
            raise ValueError(f"The model has {needs}; pass exog to match.")
        if isinstance(exog, pd.DataFrame):
            exog = _matching(exog, wanted, "exog", self.labelled and wanted.is_unique)
        values, design, _, complete = _complete_rows(frame, new, exog, missing)
        if design.shape[1] != len(wanted):
            raise ValueError(f"exog needs {len(wanted)} columns: {listing(wanted)}.")
        if self.adds_intercept:
            design = np.column_stack([np.ones(len(design)), design])
        sample = Sample(values, design - self.shift, self.columns.tolist())
        return sample, frame.index[complete] if labelled else None

    def unshifted(self, coef: Array) -> Array:
        """Return the coefficients of the user's own covariates."""
        coef = coef.copy()
        if self.shift.any():
            constant = _intercept(self.design)
            coef[constant] -= self.shift @ coef / self.design[0, constant]
        return coef

    def shifted(self, coef: Array) -> Array:
        """Undo `unshifted`."""
        return 2 * coef - self.unshifted(coef)

    def pair_table(self, j: Array, k: Array, **columns: Array) -> pd.DataFrame:
        """Return a table with a row per pair of variables, named in var1 and var2."""
        names = self.columns.to_flat_index()
        return pd.DataFrame({"var1": names[j], "var2": names[k], **columns})

    def label(self, values: Array, index: pd.Index, name: str | None = None) -> Any:
        """Return a vector over `index`, or a matrix by variable, as the user should see it."""
        if not self.labelled:
            return values
        if values.ndim == 1:
            return pd.Series(values, index, name=name)
        return pd.DataFrame(values, index, self.columns, copy=False)


def _check_shape(frame: pd.DataFrame) -> None:
    if frame.shape[1] < 2:
        raise ValueError(
            f"The data have {frame.shape[1]} column(s) ({listing(frame.columns)}), and a "
            "network needs at least 2. If they come from a file, check sep= and skiprows=."
        )
    if len(frame) < MIN_ROWS:
        raise ValueError(f"The data have {len(frame)} row(s); a fit needs at least {MIN_ROWS}.")


def _check_variables(values: Array, columns: pd.Index) -> None:
    check_memory(values.shape[1])
    constant = (values[:8] == values[0]).all(axis=0)
    constant[constant] = (values[:, constant] == values[0, constant]).all(axis=0)
    if constant.any():
        raise ValueError(
            f"Column {listing(columns[constant])} is constant, so the likelihood has no "
            "maximum. Drop it."
        )


def _subset(frame: pd.DataFrame, subset: Any) -> pd.DataFrame:
    if subset is None:
        return frame
    try:
        return frame.loc[subset]
    except (KeyError, IndexError, pd.errors.IndexingError) as error:
        raise ValueError(
            f"subset must be row labels, or one boolean per row of data: {error}"
        ) from error


def _intercept(design: Array) -> int | None:
    """Return the position of the first constant, non-zero column."""
    constant = (design == design[0]).all(axis=0) & (design[0] != 0)
    return int(constant.argmax()) if constant.any() else None


def _matching(frame: pd.DataFrame, columns: pd.Index, name: str, by_name: bool) -> pd.DataFrame:
    if by_name:
        absent = [column for column in columns if column not in frame.columns]
        if absent:
            raise ValueError(f"{name} lacks the column {listing(absent)}; add it.")
        return frame[list(columns)]
    if frame.shape[1] != len(columns):
        raise ValueError(f"{name} has {frame.shape[1]} columns; it needs {len(columns)}.")
    return frame


def _complete_rows(
    frame: pd.DataFrame, endog: Any, exog: Any, missing: str
) -> tuple[Array, Array, pd.Index, Mask]:
    """Return the variables and covariates as floats, their names, and the rows they fill."""
    values = to_floats(frame)
    design, names = np.empty((len(frame), 0)), pd.Index([], dtype=object)
    if exog is not None:
        covariates = to_frame(exog, "exog", "x")
        if len(covariates) != len(frame):
            raise ValueError(
                f"exog has {len(covariates)} rows and the data have {len(frame)}; they must "
                "have the same rows."
            )
        both_labelled = all(isinstance(x, pd.DataFrame | pd.Series) for x in (endog, exog))
        if both_labelled and not covariates.index.equals(frame.index):
            raise ValueError("exog and the data have different row labels. Align them first.")
        design, names = to_floats(covariates), covariates.columns
    if not (np.isnan(values).any() or np.isnan(design).any()):
        return values, design, names, np.ones(len(frame), bool)
    gaps = np.column_stack([np.isnan(values), np.isnan(design)])
    complete = _complete(gaps, [*frame.columns, *names], missing)
    return values[complete], design[complete], names, complete


def _complete(gaps: Mask, columns: Any, missing: str) -> Mask:
    """Return the rows without gaps, if `missing` lets the others go."""
    counts = gaps.sum(axis=0)
    worst = [columns[j] for j in np.argsort(-counts, kind="stable") if counts[j]]
    empty = worst[: np.count_nonzero(counts == len(gaps))]
    complete: Array = ~np.asarray(gaps.any(axis=1))
    if empty:
        raise ValueError(f"Column {listing(empty)} is empty. Drop it.")
    if worst and missing == "raise":
        raise ValueError(
            f"{np.count_nonzero(~complete)} row(s) have missing values, in column "
            f"{listing(worst)}. Drop or impute them, or use missing='drop'."
        )
    if not complete.any():
        raise ValueError(
            f"No row is complete. Most gaps are in column {listing(worst)}; drop or impute it."
        )
    return complete
