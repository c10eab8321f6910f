"""The results of the trimmed estimator, and of its refit on all regular rows."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from robustggm._resources import one_blas_thread
from robustggm._typing import Array, Mask
from robustggm.data._matrices import check_penalty
from robustggm.glasso._linalg import squared_spectral_norm
from robustggm.inference._desparsified import PairEstimates, desparsify
from robustggm.inference._outliers import LEVEL, outlier_pvalues
from robustggm.inference._reweighting import (
    ReweightedFitter,
    Reweighting,
    regular_rows,
    screening_efficiency,
)
from robustggm.models._gaussian_results import GGMResults
from robustggm.models._sections import Sections, outlier_section, theory_section
from robustggm.selection._path import Tally
from robustggm.solvers import _moments as moments
from robustggm.solvers._trimming import Trimming
from robustggm.theory._corollaries import corollaries

_TAU = 3.0


class ScreenedResults(GGMResults):
    """Results that know which rows are outliers, and test edges on the others."""

    _settings: Trimming | Reweighting
    _row_pvalues: Array | None = None

    @property
    def outlier_pvalues(self) -> Any:
        """Each row's p-value for coming from the same Gaussian as the bulk."""
        return self._by_row(self._pvalues_of_rows.copy(), "pvalue")

    @property
    def outliers(self) -> Any:
        """A boolean per row: whether its p-value is below 0.005. Trimming is no verdict."""
        return self._by_row(self._flagged, "outlier")

    @property
    def radius(self) -> float | None:
        """The bound on the l1 norm of the precision matrix, in the units solved in."""
        return self._settings.radius

    @cached_property
    def lambda_bounds(self) -> pd.DataFrame:
        """The corollaries as plug-in values, in the units solved in.

        This is `theory.lambda_bounds` with the estimate for the truth, the rows left
        out for the outliers, and their second moments for `outlier_cov`.
        """
        fit = self._fit
        rows = moments.residuals(self.model._data.sample, fit.coef, fit.scale, ~fit.weights)
        with one_blas_thread():
            spread = squared_spectral_norm(rows) / max(len(rows), 1)
            bounds = corollaries(fit.factored, self.nobs, rows, spread, _TAU, self.radius)
        return bounds.rename_axis(columns="plug-in")

    @property
    def _pvalues_of_rows(self) -> Array:
        if self._row_pvalues is None:
            sample, fit = self.model._data.sample, self._fit
            with one_blas_thread():
                self._row_pvalues = outlier_pvalues(sample, fit.weights, fit.coef)
        return self._row_pvalues

    @property
    def _flagged(self) -> Mask:
        return self._pvalues_of_rows < LEVEL

    @property
    def _tested_rows(self) -> str:
        return f"the {self._pairs.nobs} rows that are no outliers"

    def _estimate_pairs(self) -> PairEstimates:
        sample = regular_rows(self.model._data.sample, ~self._flagged, self._fit.coef)
        return desparsify(sample, screening_efficiency(sample.n_variables))

    def _theory_section(self) -> Sections:
        return theory_section(self.lambda_bounds, self._fit.lam)

    def _sections(self, alpha: float, max_rows: int, inference: bool | None) -> Sections:
        outliers = outlier_section(self, self._pvalues_of_rows, self._flagged, max_rows)
        return super()._sections(alpha, max_rows, inference) + outliers


class ReweightedResults(ScreenedResults):
    """The graphical lasso on every row that is no outlier; see `TrimmedGGMResults.reweight`.

    `weights` marks those rows and `h` counts them. The outliers and the tests of
    edges are those of the trimmed fit. `bootstrap` repeats the trimming, the outlier
    test and the refit.
    """

    @property
    def _title(self) -> str:
        return "Reweighted Graphical Lasso"

    @property
    def _short_title(self) -> str:
        return "Reweighted"


class TrimmedGGMResults(ScreenedResults):
    """A fitted Trimmed Graphical Lasso. `TrimmedGGM.fit` makes it.

    The matrices are the paper's estimate, from the `h` kept rows and without a
    consistency factor. The tests of edges use all rows that are no outliers.
    """

    _settings: Trimming

    def reweight(self, lam: Any = None) -> ReweightedResults:
        """Refit on every row that is no outlier, to win back what trimming costs.

        Their covariance is multiplied by the consistency factor of the outlier test.

        Parameters
        ----------
        lam : float or array_like, optional
            The penalty of the refit; by default this fit's.

        Returns
        -------
        ReweightedResults
        """
        own, sample = self._settings, self.model._data.sample
        lam = self._fit.lam if lam is None else lam
        lam = check_penalty(lam, self._variables, own.penalize_diagonal)
        settings = Reweighting(
            trimming=own,
            trimming_lam=self._fit.lam,
            standardize=own.standardize,
            penalize_diagonal=own.penalize_diagonal,
            tol=own.tol,
        )
        with one_blas_thread():
            fitter = ReweightedFitter(settings, sample, ~self._flagged, self._fit.coef)
            fit = fitter.fit(lam)
        Tally().warn(fit)
        choice = self._choice if np.array_equal(lam, self._fit.lam) else None
        results = ReweightedResults(self.model, settings, fit, choice)
        results._row_pvalues = self._row_pvalues
        results._pair_estimates = self._pair_estimates
        return results
