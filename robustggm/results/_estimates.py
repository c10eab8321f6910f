"""The figures of one fit, in the data's units and with the user's labels."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from robustggm._options import check_between
from robustggm._resources import one_blas_thread
from robustggm._typing import Array
from robustggm.data._dataset import Dataset
from robustggm.data._reading import new_rows
from robustggm.estimators._fit import Fit
from robustggm.glasso._linalg import partial_correlations
from robustggm.glasso._optimality import duality_gap
from robustggm.moments import _complete as moments
from robustggm.results import _predictions
from robustggm.results._analysis import Analysis
from robustggm.results._findings import check_table
from robustggm.results._rows import row_table
from robustggm.selection._ebic import ebic
from robustggm.storage._file import save


@dataclass(frozen=True)
class Stationarity:
    """How near a fit is to a stationary point, in the units solved in.

    Attributes
    ----------
    kkt_residual : float
        The largest subgradient violation, entry jk divided by sqrt(S_jj S_kk).
    duality_gap : float
        A bound on what any other matrix would gain, with the weights fixed.
    weight_gap : float
        What choosing the kept rows anew would gain, with the matrix fixed. It is 0
        for a method that does not choose rows.
    radius_active : bool
        Whether the bound on the l1 norm binds.
    """

    kkt_residual: float
    duality_gap: float
    weight_gap: float
    radius_active: bool


class Estimates:
    """What every fit reports."""

    def __init__(self, model: Any, analysis: Analysis) -> None:
        self.model = model
        self._analysis = analysis

    save = save

    @cached_property
    def precision(self) -> Any:
        """The precision matrix: positive definite, and exactly zero off the graph."""
        return self._by_variable(self._fit.network.precision / self._units())

    @cached_property
    def covariance(self) -> Any:
        """The inverse of `precision`."""
        return self._by_variable(self._fit.network.covariance * self._units())

    @cached_property
    def partial_corr(self) -> Any:
        """The partial correlations, with ones on the diagonal."""
        return self._by_variable(partial_correlations(self._fit.network.precision))

    @cached_property
    def weights(self) -> Any:
        """Each row's weight: 1 if kept and 0 if trimmed, or the method's own."""
        return self._by_row(self._fit.rows.weights.astype(float), "weight")

    @cached_property
    def distances(self) -> Any:
        """Each row's squared Mahalanobis distance."""
        return self._by_row(self._fit.rows.distances.copy(), "distance")

    @cached_property
    def coef(self) -> Any:
        """The mean's coefficients: a row per column of `model.exog`."""
        data = self._data
        return data.label(data.unshifted(self._fit.moments.coef), data.covariates)

    @property
    def fittedvalues(self) -> Any:
        """Each variable's mean given the covariates alone, in the data's units; see `predict`."""
        return self._by_row(self._analysis.predictor.transform.fitted_values())

    @property
    def resid(self) -> Any:
        """The variables less `fittedvalues`; for `CopulaGGM`, their scores less the latent mean."""
        return self._by_row(self._analysis.predictor.transform.residuals())

    @property
    def scale(self) -> Any:
        """The unit of each variable that `lam` applies to; ones unless standardized."""
        return self._by_variable(self._fit.moments.scale.copy())

    @property
    def objective_trace(self) -> Array:
        """The objective after each iteration, in the units solved in."""
        return self._fit.convergence.trace.copy()

    @cached_property
    def stationarity(self) -> Stationarity:
        """The evidence for `converged`."""
        fit = self._fit
        with one_blas_thread():
            gap = duality_gap(
                fit.moments.scatter, self._analysis.estimator.penalty_of(fit), fit.network.factored
            )
        return Stationarity(
            fit.convergence.kkt_residual,
            gap,
            fit.convergence.weight_gap,
            fit.network.multiplier > 0,
        )

    @property
    def converged(self) -> bool:
        """Whether the KKT residual is within `tol` and no other rows would do better."""
        return bool(self._fit.convergence.converged)

    @property
    def n_iter(self) -> int:
        """The number of iterations."""
        return len(self._fit.convergence.trace)

    @property
    def lam(self) -> Any:
        """The penalty: a number, or a matrix."""
        lam = self._fit.network.lam
        return self._by_variable(lam.copy()) if isinstance(lam, np.ndarray) else lam

    @property
    def penalize_diagonal(self) -> bool:
        """Whether the penalty covers the diagonal."""
        return self._analysis.estimator.penalize_diagonal

    @property
    def h(self) -> int:
        """The number of rows that the likelihood counts."""
        return self._fit.rows.count

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return self.model.nobs

    @property
    def n_edges(self) -> int:
        """The number of edges, each pair counted once."""
        return len(self._fit.network.edges)

    @property
    def llf(self) -> float:
        """The log-likelihood of the `h` rows. It is not comparable across `h`."""
        return self._fit.llf

    @cached_property
    def df_model(self) -> int:
        """The number of free parameters: edges, variances and the mean's coefficients."""
        rank = moments.gram_inverse(self._data.design, self._fit.rows.kept)[1]
        return self.n_edges + self._fit.n_variables * (1 + rank)

    @property
    def aic(self) -> float:
        """Akaike's criterion, ``-2 llf + 2 df_model``."""
        return -2 * self.llf + 2 * self.df_model

    @property
    def bic(self) -> float:
        """The Bayesian criterion, ``-2 llf + log(h) df_model``."""
        return -2 * self.llf + float(np.log(self.h)) * self.df_model

    def ebic(self, gamma: float = 0.5) -> float:
        """Return the extended BIC, ``-2 llf + n_edges (log h + 4 gamma log p)``.

        Parameters
        ----------
        gamma : float
            The extra price of an edge, at least 0.

        Returns
        -------
        float
        """
        return ebic(self._fit, check_between("gamma", gamma, closed=True))

    @property
    def cov_type(self) -> str:
        """What the tests of edges and all resampling assume of the rows."""
        return self._analysis.dependence.cov_type

    @property
    def rows(self) -> pd.DataFrame:
        """A row per input row, with the input's index.

        ``used`` tells whether it reached the model. ``weight``, ``distance``, ``pvalue`` and
        ``outlier`` follow, and the ``reason`` why it is an outlier or was not used. A model
        that tests no rows has no p-values and no outliers.
        """
        return row_table(self._analysis)

    def data_checks(self) -> pd.DataFrame:
        """Look for features of the data that this model does not describe.

        Returns
        -------
        DataFrame
            A row per finding, and none for well-behaved data: the ``check`` (dependence,
            codes, ties, skew, tails, serial, groups, cells or holes), the list of ``variables``,
            and ``advice``. Its code, in backticks, calls the table ``data`` and this fit ``res``.
        """
        with one_blas_thread():
            return check_table(self._analysis, type(self.model).__name__)

    predict = _predictions.predict
    explain = _predictions.explain
    simulate = _predictions.simulate

    def mahalanobis(
        self, new: Any, exog: Any = None, *, eval_env: Mapping[str, Any] | None = None
    ) -> Any:
        """Return the squared Mahalanobis distances of new rows.

        Parameters
        ----------
        new : DataFrame or array_like
            In the form of the model's data; a formula's transforms are applied.
            Incomplete rows of a frame follow the model's `missing`; with "keep", the
            distance is that of the observed cells.
        exog : DataFrame or array_like, optional
            Their covariates, if the model was given `exog`.
        eval_env : dict, optional
            The user's own functions in the formula, for results that were loaded.

        Returns
        -------
        Series or ndarray
        """
        sample, index = new_rows(self._data, new, exog, eval_env)
        distances = self._fit.distances_of(sample)
        return distances if index is None else pd.Series(distances, index, name="distance")

    def score(
        self, new: Any, exog: Any = None, *, eval_env: Mapping[str, Any] | None = None
    ) -> float:
        """Return the mean log-likelihood of new rows, none of them trimmed.

        Parameters
        ----------
        new, exog, eval_env
            As in `mahalanobis`.

        Returns
        -------
        float
        """
        sample, _ = new_rows(self._data, new, exog, eval_env)
        return float(self._analysis.estimator.log_density(self._fit, sample).mean())

    def __repr__(self) -> str:
        lam = "by edge" if np.ndim(self._fit.network.lam) else f"{self._fit.network.lam:.3g}"
        return (
            f"<{type(self).__name__}: {self.n_edges} edges among {self._fit.n_variables} "
            f"variables, lam {lam}, {self.h} of {self.nobs} rows"
            f"{'' if self.converged else ', not converged'}>"
        )

    def _units(self) -> Array:
        return np.outer(self._fit.moments.scale, self._fit.moments.scale)

    def _by_variable(self, values: Array) -> Any:
        return self._data.label(values, self._data.columns)

    def _by_row(self, values: Array, name: str | None = None) -> Any:
        return self._data.label(values, self._data.index, name)

    @property
    def _data(self) -> Dataset:
        return self._analysis.data

    @property
    def _fit(self) -> Fit:
        return self._analysis.fit
