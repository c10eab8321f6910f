"""The checked data of a model, with the labels of their rows and columns."""

from collections.abc import Hashable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from robustggm._typing import Array
from robustggm.data._formula import Formula
from robustggm.data._sample import Sample
from robustggm.storage._schema import stored

_MOST_GROUPINGS = 20


@stored("Dataset")
@dataclass(frozen=True, eq=False, kw_only=True)
class Dataset:
    """The rows that a model uses, as arrays, with all that is needed to label results.

    Attributes
    ----------
    endog : ndarray of shape (n, p)
    design : ndarray of shape (n, q)
        The intercept and covariates, less `shift`.
    shift : ndarray of shape (q,)
        The covariates' medians if there is an intercept; it keeps least squares
        accurate for covariates such as timestamps.
    columns, index, covariates, dropped : Index
        Labels of the variables, the rows, the design, and the rows left out for missing values.
    source_index : Index
        Labels of all input rows.
    positions, gaps, zero_weight : ndarray of int
        Where among them lie the rows used, those left out for missing values, and those left
        out because their sampling weight is zero. Any other row was not in `subset`.
    levels : list
        For each variable, the ordered categories that its values count, or None.
    labelled : bool
        Whether results are pandas objects.
    adds_intercept : bool
        Whether the design's first column is an intercept that was added to `exog`.
    missing : str
    formula : Formula or None
    others : DataFrame or None
        The input's other columns, in which `groups` can be named. They are not saved.
    sampling_weights : ndarray of shape (n,), or None
        The positive weights of the rows used, in the units in which they were given.
    weights_name : label or None
        The name of the column, index level or Series that gave them.
    covariate_dtypes : list of tuple
        The name and the type of each covariate that came as integers or booleans.
    """

    endog: Array
    design: Array
    shift: Array
    columns: pd.Index
    index: pd.Index
    covariates: pd.Index
    dropped: pd.Index
    source_index: pd.Index
    positions: Array
    gaps: Array
    levels: list[pd.Index | None]
    labelled: bool
    adds_intercept: bool
    missing: str
    formula: Formula | None = None
    others: pd.DataFrame | None = None
    sampling_weights: Array | None = None
    weights_name: Hashable = None
    zero_weight: Array = field(default_factory=lambda: np.empty(0, int))
    covariate_dtypes: list[tuple[Hashable, str]] = field(default_factory=list)

    @cached_property
    def sample(self) -> Sample:
        """The arrays alone."""
        has_missing = self.missing == "keep" and bool(np.isnan(self.endog).any())
        names = self.columns.tolist()
        return Sample(self.endog, self.design, names, has_missing, self.sampling_weights)

    @property
    def coding(self) -> dict[Hashable, pd.Index]:
        """The levels of the variables that have some, by name."""
        return {name: own for name, own in zip(self.columns, self.levels) if own is not None}

    @property
    def terms(self) -> dict[Hashable, Array]:
        """The positions of each term's columns in the design. The intercept is no term.

        A factor, a spline or an interaction is one term, and so is each column of `exog`.
        """
        if self.formula is None:
            constant = intercept(self.design)
            return {name: np.array([j]) for j, name in enumerate(self.covariates) if j != constant}
        positions: dict[Hashable, list[int]] = {}
        for j, label in enumerate(self.formula.terms_of(self.covariates)):
            if label is not None:
                positions.setdefault(label, []).append(j)
        return {label: np.array(own) for label, own in positions.items()}

    def covariate_frame(self) -> pd.DataFrame:
        """Return the user's own covariates in the rows used, before any coding or transform.

        They are the columns that the right side of the formula reads, or those of `exog`.
        """
        if self.formula is None:
            own = slice(int(self.adds_intercept), None)
            frame = pd.DataFrame((self.design + self.shift)[:, own], columns=self.covariates[own])
        else:
            frame = self.formula.training[self.formula.covariate_columns].infer_objects()
        for name, dtype in self.covariate_dtypes:
            column = frame[name]
            frame[name] = (column.round() if column.dtype.kind == "f" else column).astype(dtype)
        return frame.set_axis(self.index)

    def left_out(self) -> dict[str, Array]:
        """Return the positions among the input rows of those that were dropped, by reason."""
        return {"missing values": self.gaps, "zero weight": self.zero_weight}

    def groupings(self) -> dict[Hashable, tuple[Array, list[Any]]]:
        """Return the codes and labels of the named row labels, and of columns that may group."""
        index = self.index
        columns = {name: index.get_level_values(name) for name in index.names if name is not None}
        if self.others is not None:
            for name, column in self.others.iloc[:, :_MOST_GROUPINGS].items():
                if column.dtype.kind != "f" or column.isin([0, 1]).all():
                    columns[name] = column.iloc[self.positions]
        codes = {}
        for name, values in columns.items():
            with suppress(TypeError):  # cells such as lists are no labels
                places, labels = pd.factorize(values)
                codes[name] = places, labels.tolist()
        return codes

    def unshifted(self, coef: Array) -> Array:
        """Return the coefficients of the user's own covariates."""
        coef = coef.copy()
        if self.shift.any():
            constant = intercept(self.design)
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

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "others": None}

    def __deepcopy__(self, _: Any) -> "Dataset":
        return self  # nothing in it changes, and a copy would lose the formula's functions


def intercept(design: Array) -> int | None:
    """Return the position of the first constant, non-zero column."""
    constant = (design == design[0]).all(axis=0) & (design[0] != 0)
    return int(constant.argmax()) if constant.any() else None
