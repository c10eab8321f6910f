"""The model for questionnaires and skewed measurements."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from robustggm._options import check_flag, listing, refuses_weights, warn
from robustggm._typing import Array
from robustggm.data._dataset import Dataset
from robustggm.data._dependence import Dependence
from robustggm.data._factors import capture
from robustggm.data._reading import Reader
from robustggm.estimators._contract import Estimator, Fitter
from robustggm.estimators._copula import Copula
from robustggm.models._base import GraphicalModel
from robustggm.models._model_data import stored_model
from robustggm.moments._latent import MOST_CATEGORIES, Scale, continuous_scale
from robustggm.results._analysis import analysis_of
from robustggm.results._screened import CopulaGGMResults
from robustggm.selection._choice import Choice

_FEW_VALUES = 10


@stored_model
class CopulaGGM(GraphicalModel[CopulaGGMResults]):
    """The network of a latent Gaussian of which each column is a monotone image.

    Parameters
    ----------
    endog : DataFrame or array_like of shape (n, p)
        Binary, ordinal, continuous and floored columns, in any mix. Ordered categoricals
        keep their own order, and answers in words are taken where theirs is known.
    exog : DataFrame or array_like of shape (n, q), optional
        Covariates, which shift the latent means.
    ordinal : "auto" or list
        The names of the ordinal columns. "auto" takes ordered categoricals, booleans, and
        columns with at most 10 values. The others enter by their ranks, and a value that fills
        5% of such a column counts as censoring.
    missing : {"raise", "drop", "keep"}
        With "keep", each pair's correlation uses the rows that have both.
    sampling_weights : label or array_like of shape (n,), optional
        As in `TrimmedGGM`. The thresholds and the correlations are then the population's.

    Notes
    -----
    Two continuous columns are correlated by their normal scores, and every other pair by the
    two-step polychoric estimator. The graphical lasso is fitted to that matrix, after any
    negative eigenvalues have been raised.
    """

    _results_class = CopulaGGMResults

    @refuses_weights
    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        ordinal: Any = "auto",
        missing: str = "raise",
        sampling_weights: Any = None,
    ) -> None:
        self._adopt(
            Reader(True, missing, ordinal=True).tables(endog, exog, sampling_weights), ordinal
        )

    @classmethod
    @refuses_weights
    def from_formula(  # type: ignore[override]
        cls,
        formula: str,
        data: Any,
        subset: Any = None,
        missing: str = "drop",
        *,
        ordinal: Any = "auto",
        eval_env: Any = 0,
        sampling_weights: Any = None,
    ) -> "CopulaGGM":
        """Create the model from a formula.

        Parameters
        ----------
        formula, data, subset, missing, eval_env
            As in `TrimmedGGM.from_formula`. "." takes ordered categoricals and booleans too.
        ordinal, sampling_weights
            As in the constructor.

        Returns
        -------
        CopulaGGM
        """
        model = cls.__new__(cls)
        reader = Reader(True, missing, ordinal=True)
        env = capture(eval_env, depth=2)
        model._adopt(reader.formula(formula, data, subset, env, sampling_weights), ordinal)
        return model

    @property
    def ordinal(self) -> list[Hashable]:
        """The names of the ordinal columns."""
        return self._data.columns[self._scales == Scale.ORDINAL].tolist()

    @refuses_weights
    def fit(self, lam: Any = "ebic", screen: bool = True, **options: Any) -> CopulaGGMResults:
        """Fit the model.

        Parameters
        ----------
        lam : float, array_like or {"ebic", "cv", "stars", "theory"}
            It applies to the latent correlations.
        screen : bool
            First set aside rows with constant or unusual answers, each at the level 0.005.
        **options
            `penalize_diagonal`, `tol`, `maxiter`, `rng`, `n_jobs`, `progress`, `cov_type` and
            `cov_kwds`, as in `TrimmedGGM.fit`. `maxiter` counts sweeps.

        Returns
        -------
        CopulaGGMResults
        """
        return self._fit_or_select(lam, screen=screen, **options)

    def _adopt(self, data: Dataset, ordinal: Any) -> None:
        if not len(data.covariates):
            raise ValueError("CopulaGGM's latent variables always have a mean; leave out '- 1'.")
        self._data = data
        self._standardize = True
        self._scales = _scales(data, ordinal)

    def _estimators(
        self, shared: dict[str, Any], /, screen: bool = True
    ) -> Mapping[int, Estimator]:
        screen = check_flag("screen", screen)
        shared = self._without_start(shared)
        return {self.nobs: Copula(scales=self._scales, screens=screen, **shared)}

    def _fit_one(
        self,
        estimator: Estimator,
        fitter: Fitter | None,
        lam: float | Array,
        choice: Choice | None,
        dependence: Dependence,
    ) -> CopulaGGMResults:
        res = super()._fit_one(estimator, fitter, lam, choice, dependence)
        names = self.endog_names
        if len(bounded := estimator.facts(analysis_of(res).fit)["bounded"]):
            warn(
                f"Empty cells would put the correlation of {len(bounded)} pair(s) at its bound, so "
                "they were given half a count: "
                f"{listing(((names[j], names[k]) for j, k in bounded), 3)}. Merge rare categories."
            )
        return res


def _scales(data: Dataset, ordinal: Any) -> Array:
    """Settle how each column enters."""
    distinct = np.array([len(np.unique(column[~np.isnan(column)])) for column in data.endog.T])
    if isinstance(ordinal, str) and ordinal == "auto":
        declared = np.array([levels is not None for levels in data.levels])
        few = (distinct <= _FEW_VALUES) & (distinct < np.isfinite(data.endog).sum(axis=0))
        chosen = few | (declared & (distinct <= MOST_CATEGORIES))
    elif isinstance(ordinal, str) or not np.iterable(ordinal):
        raise ValueError(f"ordinal={ordinal!r} is not accepted; use 'auto' or a list of names.")
    else:
        names = list(ordinal)
        if unknown := [name for name in names if name not in data.columns]:
            raise ValueError(f"ordinal names {listing(unknown)}, which is not among the variables.")
        chosen = np.array([name in names for name in data.columns])
    if (many := chosen & (distinct > MOST_CATEGORIES)).any():
        raise ValueError(
            f"Column {listing(data.columns[many])} has more than {MOST_CATEGORIES} values, too "
            "many for an ordinal one. Leave it out of ordinal, and it enters by its ranks."
        )
    scales = np.full(len(chosen), Scale.ORDINAL, np.int8)
    for j in np.flatnonzero(~chosen):
        scales[j] = continuous_scale(data.endog[:, j])
    return scales
