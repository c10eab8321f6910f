"""The results of the models that know which rows are outliers."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from robustggm._resources import one_blas_thread
from robustggm.data._matrices import check_penalty
from robustggm.estimators._contract import Estimator
from robustggm.estimators._fit import Fit
from robustggm.estimators._reweighted import ReweightedFitter, Reweighting
from robustggm.estimators._trimmed import Trimming
from robustggm.glasso._linalg import squared_spectral_norm
from robustggm.moments import _complete as moments
from robustggm.moments._incomplete import complete
from robustggm.results._analysis import analysis_of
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


def _radius(self: GGMResults) -> float | None:
    """The bound on the l1 norm of the precision matrix, in the units solved in."""  # noqa: D401
    return analysis_of(self).estimator.base.facts(analysis_of(self).fit)["radius"]


def _lambda_bounds(self: GGMResults) -> pd.DataFrame:
    """The corollaries as plug-in values, in the units solved in.

    This is `theory.lambda_bounds` with the estimate for the truth, the rows left
    out for the outliers, and their second moments for `outlier_cov`.
    """  # noqa: D401
    fit, sample = analysis_of(self).fit.gaussian(analysis_of(self).data.sample)
    rows = moments.residuals(sample, fit.moments.coef, fit.moments.scale, ~fit.rows.kept)
    if sample.has_missing:
        complete(rows, fit.network.precision)
    with one_blas_thread():
        spread = squared_spectral_norm(rows) / max(len(rows), 1)
        bounds = corollaries(fit.network.factored, self.nobs, rows, spread, _TAU, _radius(self))
    return bounds.rename_axis(columns="plug-in")


@stored("ReweightedResults", analysis="_analysis")
class ReweightedResults(ScreenedResults):
    """A fit to every row that is not an outlier, from ``reweight``.

    `weights` marks those rows and `h` counts them. The outliers and the tests of
    edges are those of the trimmed fit. `bootstrap` repeats the trimming, the outlier
    test and the refit.
    """

    radius = property(_radius)
    lambda_bounds = cached_property(_lambda_bounds)

    @classmethod
    def _unpenalized_class(cls) -> type["RefinedResults"]:
        return RefinedResults


@stored("RefinedResults", analysis="_analysis")
class RefinedResults(ReweightedResults):
    """A graph fitted without a penalty to the inliers of a `TrimmedGGM`.

    ``refine``, ``fit_graph`` and `fit_network` make it.
    """


@stored("TrimmedGGMResults", analysis="_analysis")
class TrimmedGGMResults(ScreenedResults):
    """A fitted Trimmed Graphical Lasso. `TrimmedGGM.fit` makes it.

    The matrices are the paper's estimate, from the `h` kept rows and without a
    consistency factor. The tests of edges use all rows that are not outliers.
    """

    radius = property(_radius)
    lambda_bounds = cached_property(_lambda_bounds)

    @classmethod
    def _unpenalized_class(cls) -> type[RefinedResults]:
        return RefinedResults

    def reweight(self, lam: Any = None) -> ReweightedResults:
        """Refit on every row that is not an outlier, to win back what trimming costs.

        Their covariance is multiplied by the consistency factor of the outlier test.

        Parameters
        ----------
        lam : float or array_like, optional
            The penalty of the refit; by default this fit's.

        Returns
        -------
        ReweightedResults
        """
        trimming = self._analysis.estimator
        sample = self._data.sample
        lam = self._fit.network.lam if lam is None else lam
        lam = check_penalty(lam, self._data.columns, trimming.penalize_diagonal)
        if not isinstance(trimming, Trimming):  # with margins, the fit has all inliers already
            with one_blas_thread():
                fit = trimming.finish(trimming.bind(sample).fit(lam), sample)
            return self._reweighted(trimming, fit)
        estimator = Reweighting(
            trimming=trimming,
            trimming_lam=self._fit.network.lam,
            standardize=trimming.standardize,
            penalize_diagonal=trimming.penalize_diagonal,
            tol=trimming.tol,
        )
        with one_blas_thread():
            fitter = ReweightedFitter(
                estimator, sample, ~self._analysis.flagged, self._fit.moments.coef
            )
            fit = fitter.fit(lam)
        fit = replace(fit, rows=replace(fit.rows, excluded=self._fit.rows.excluded))
        return self._reweighted(estimator, fit)

    def _reweighted(self, estimator: Estimator, fit: Fit) -> ReweightedResults:
        Tally().warn(fit)
        is_same_lam = np.array_equal(fit.network.lam, self._fit.network.lam)
        choice = self._analysis.choice if is_same_lam else None
        analysis = replace(self._analysis, estimator=estimator, fit=fit, choice=choice)
        return ReweightedResults(self.model, analysis)


@stored("CellTrimmedGGMResults", analysis="_analysis")
class CellTrimmedGGMResults(ScreenedResults):
    """A network fitted to the kept cells. `CellTrimmedGGM.fit` makes it.

    `outliers` are the rows left out whole, and `cell_outliers` the cells set aside. A row that
    fails the test of rows but is kept, because a few cells explain it or for the bound `h`, has
    the p-value 0.005. `distances` are those of all observed cells.
    """


@stored("CopulaGGMResults", analysis="_analysis")
class CopulaGGMResults(ScreenedResults):
    """A network of latent variables. `CopulaGGM.fit` makes it.

    Its matrices are on the latent correlation scale. Figures by row or cell, such as `distances`,
    `resid` and `score`, treat the columns' normal scores as Gaussian.
    """
