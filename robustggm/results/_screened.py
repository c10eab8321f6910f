"""The results of the trimmed estimator, and of its refit on all regular rows."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from robustggm._resources import one_blas_thread
from robustggm.data._matrices import check_penalty
from robustggm.estimators._reweighted import ReweightedFitter, Reweighting
from robustggm.estimators._trimmed import Trimming
from robustggm.glasso._linalg import squared_spectral_norm
from robustggm.moments import _complete as moments
from robustggm.moments._incomplete import complete
from robustggm.results._tested import GGMResults
from robustggm.selection._path import Tally
from robustggm.storage._schema import stored
from robustggm.theory._corollaries import corollaries

_TAU = 3.0


class ScreenedResults(GGMResults):
    """Results that know which rows are outliers, and test edges on the others."""

    @property
    def outlier_pvalues(self) -> Any:
        """Each row's p-value for coming from the same Gaussian as the bulk."""
        assert self._analysis.screen is not None
        return self._by_row(self._analysis.screen.pvalues.copy(), "pvalue")

    @property
    def outliers(self) -> Any:
        """A boolean per row: whether its p-value is below 0.005. Trimming is no verdict."""
        return self._by_row(self._analysis.flagged, "outlier")

    @property
    def radius(self) -> float | None:
        """The bound on the l1 norm of the precision matrix, in the units solved in."""
        return getattr(self._analysis.estimator, "radius", None)

    @cached_property
    def lambda_bounds(self) -> pd.DataFrame:
        """The corollaries as plug-in values, in the units solved in.

        This is `theory.lambda_bounds` with the estimate for the truth, the rows left
        out for the outliers, and their second moments for `outlier_cov`.
        """
        fit = self._fit
        rows = moments.residuals(self._data.sample, fit.coef, fit.scale, ~fit.weights)
        if self._data.sample.has_holes:
            complete(rows, fit.precision)
        with one_blas_thread():
            spread = squared_spectral_norm(rows) / max(len(rows), 1)
            bounds = corollaries(fit.factored, self.nobs, rows, spread, _TAU, self.radius)
        return bounds.rename_axis(columns="plug-in")


@stored("ReweightedResults", analysis="_analysis")
class ReweightedResults(ScreenedResults):
    """The graphical lasso on every row that is no outlier; see `TrimmedGGMResults.reweight`.

    `weights` marks those rows and `h` counts them. The outliers and the tests of
    edges are those of the trimmed fit. `bootstrap` repeats the trimming, the outlier
    test and the refit.
    """


@stored("TrimmedGGMResults", analysis="_analysis")
class TrimmedGGMResults(ScreenedResults):
    """A fitted Trimmed Graphical Lasso. `TrimmedGGM.fit` makes it.

    The matrices are the paper's estimate, from the `h` kept rows and without a
    consistency factor. The tests of edges use all rows that are no outliers.
    """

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
        own, sample = self._analysis.estimator, self._data.sample
        assert isinstance(own, Trimming)
        lam = self._fit.lam if lam is None else lam
        lam = check_penalty(lam, self._data.columns, own.penalize_diagonal)
        estimator = Reweighting(
            trimming=own,
            trimming_lam=self._fit.lam,
            standardize=own.standardize,
            penalize_diagonal=own.penalize_diagonal,
            tol=own.tol,
        )
        with one_blas_thread():
            fitter = ReweightedFitter(estimator, sample, ~self._analysis.flagged, self._fit.coef)
            fit = replace(fitter.fit(lam), barred=self._fit.barred)
        Tally().warn(fit)
        choice = self._analysis.choice if np.array_equal(lam, self._fit.lam) else None
        analysis = replace(self._analysis, estimator=estimator, fit=fit, choice=choice)
        return ReweightedResults(self.model, analysis)
