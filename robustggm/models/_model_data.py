"""How every model takes its data."""

from collections.abc import Hashable
from typing import Any, TypeVar

import pandas as pd

from robustggm._options import check_flag, refuses_weights
from robustggm._typing import Array
from robustggm.data._dataset import Dataset
from robustggm.data._factors import capture
from robustggm.data._reading import Reader
from robustggm.storage._schema import stored

Model = TypeVar("Model", bound="ModelData")


def stored_model(cls: type[Model]) -> type[Model]:
    """Let a model be saved under the name of its class."""
    return stored(cls.__name__, data="_data", standardize="_standardize", scales="_scales")(cls)


class ModelData:
    """The checked data of a model. `TrimmedGGM` documents the arguments."""

    _has_tests = True  # the paper's robust rivals have none, and take fewer kinds of data

    @refuses_weights
    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        center: bool = True,
        standardize: bool = True,
        missing: str = "raise",
        sampling_weights: Any = None,
    ) -> None:
        reader = self._reader(center, missing, sampling_weights)
        self._take(reader.tables(endog, exog, sampling_weights), standardize)

    @classmethod
    @refuses_weights
    def from_formula(
        cls: type[Model],
        formula: str,
        data: Any,
        subset: Any = None,
        missing: str = "drop",
        *,
        center: bool = True,
        standardize: bool = True,
        eval_env: Any = 0,
        sampling_weights: Any = None,
    ) -> Model:
        """Create the model from a formula.

        Parameters
        ----------
        formula : str
            ``"a + b + np.log(c)"``, or ``"a + b ~ age + C(site)"`` with covariates.
            ``"."`` is every numeric column that the right side does not use, and
            ``". - id"`` leaves one out. Write an odd name as ``Q("odd name")``.
        data : DataFrame or other table with names
        subset : array_like, optional
            Row labels, or a boolean (or 0 and 1) per row.
        missing : {"drop", "raise", "keep"}
            What to do with rows that lack a value that the formula reads.
        center, standardize, sampling_weights
            As in the constructor.
        eval_env : int or dict
            Where the formula's functions are found: that many frames above the
            caller, or in this namespace. ``np`` is always known.

        Returns
        -------
        model
        """
        model = cls.__new__(cls)
        env = capture(eval_env, depth=2)
        reader = cls._reader(center, missing, sampling_weights)
        model._take(reader.formula(formula, data, subset, env, sampling_weights), standardize)
        return model

    def _take(self, data: Dataset, standardize: bool) -> None:
        self._standardize = check_flag("standardize", standardize)
        self._data = data

    @classmethod
    def _reader(cls, center: bool, missing: str, sampling_weights: Any) -> Reader:
        if cls._has_tests:
            return Reader(center, missing)
        others = "one of GGM, TrimmedGGM, CellTrimmedGGM and CopulaGGM"
        if isinstance(missing, str) and missing == "keep":
            raise ValueError(
                f"{cls.__name__} cannot use missing='keep'. Use missing='drop', or {others}."
            )
        if sampling_weights is not None:
            raise ValueError(f"{cls.__name__} cannot use sampling_weights. Use {others}.")
        return Reader(center, missing)

    @property
    def endog(self) -> Array:
        """The variables in the rows used, as floats."""
        view = self._data.endog.view()
        view.flags.writeable = False
        return view

    @property
    def exog(self) -> Array:
        """The design of the mean, with its intercept; no columns if the mean is zero."""
        return self._data.design + self._data.shift

    @property
    def endog_names(self) -> list[Hashable]:
        """The variables' labels."""
        return list(self._data.columns)

    @property
    def exog_names(self) -> list[Hashable]:
        """The labels of the columns of `exog`."""
        return list(self._data.covariates)

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return len(self._data.endog)

    @property
    def dropped_rows(self) -> pd.Index:
        """The labels of the rows left out for their missing values."""
        return self._data.dropped

    @property
    def formula(self) -> str | None:
        """The formula, if the model has one."""
        return self._data.formula.text if self._data.formula else None

    @property
    def standardize(self) -> bool:
        """Whether the penalty applies to columns of unit scale."""
        return self._standardize

    def __repr__(self) -> str:
        n, p = self._data.endog.shape
        return f"<{type(self).__name__}: {n} rows, {p} variables>"
