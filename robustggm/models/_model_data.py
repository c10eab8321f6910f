"""How every model takes its data."""

from collections.abc import Hashable
from typing import Any, TypeVar

import pandas as pd

from robustggm._options import check_flag, refuses_weights
from robustggm._typing import Array
from robustggm.data._dataset import Dataset
from robustggm.data._factors import capture
from robustggm.data._reading import Reader
from robustggm.estimators._contract import Estimator
from robustggm.estimators._margins import OnMargins
from robustggm.models._margins import check_margins, column_kinds
from robustggm.moments._kinds import Kind, measurements
from robustggm.storage._schema import stored

Model = TypeVar("Model", bound="ModelData")


def stored_model(cls: type[Model]) -> type[Model]:
    """Let a model be saved under the name of its class."""
    attributes = {
        name: "_" + name for name in ("data", "standardize", "scales", "margins", "kinds")
    }
    return stored(cls.__name__, **attributes)(cls)


class ModelData:
    """The checked data of a model. `TrimmedGGM` documents the arguments."""

    _has_tests = True  # the paper's robust rivals have none, and take fewer kinds of data
    _margins: list[tuple[Hashable, str]] | None = None  # the kinds that the user gave
    _kinds: Array | None = None

    @refuses_weights
    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        center: bool = True,
        standardize: bool = True,
        missing: str = "raise",
        margins: Any = None,
        sampling_weights: Any = None,
    ) -> None:
        reader = self._reader(center, missing, margins, sampling_weights)
        self._take(reader.tables(endog, exog, sampling_weights), standardize, margins)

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
        margins: Any = None,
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
        center, standardize, margins, sampling_weights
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
        reader = cls._reader(center, missing, margins, sampling_weights)
        model._take(
            reader.formula(formula, data, subset, env, sampling_weights), standardize, margins
        )
        return model

    def _take(self, data: Dataset, standardize: bool, margins: Any) -> None:
        self._standardize = check_flag("standardize", standardize)
        self._data = data
        self._margins = check_margins(margins)
        if self._margins is not None:
            self._kinds = column_kinds(data, dict(self._margins))

    def _on_margins(self, estimator: Estimator) -> Estimator:
        """Return the estimator as it applies to this model's columns."""
        if self._kinds is None:
            return estimator
        return OnMargins.around(estimator, self._kinds, measurements(self._data.endog, self._kinds))

    @classmethod
    def _reader(cls, center: bool, missing: str, margins: Any, sampling_weights: Any) -> Reader:
        if cls._has_tests:
            return Reader(center, missing, ordinal=check_margins(margins) is not None)
        others = "one of GGM, TrimmedGGM, CellTrimmedGGM and CopulaGGM"
        if isinstance(missing, str) and missing == "keep":
            raise ValueError(
                f"{cls.__name__} cannot use missing='keep'. Use missing='drop', or {others}."
            )
        if margins is not None:
            raise ValueError(
                f"{cls.__name__} cannot use margins. Use GGM, TrimmedGGM or CellTrimmedGGM."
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

    @property
    def margins(self) -> str | dict[Hashable, str] | None:
        """The argument of this name. The results tell how each column was taken."""
        return None if self._margins is None else dict(self._margins) or "auto"

    @property
    def ordinal(self) -> list[Hashable]:
        """The names of the columns that are taken as ordinal or binary."""
        if self._kinds is None:
            return []
        return self._data.columns[self._kinds >= Kind.ORDINAL].tolist()

    def __repr__(self) -> str:
        n, p = self._data.endog.shape
        return f"<{type(self).__name__}: {n} rows, {p} variables>"
