"""The robust estimators that the paper compares itself with."""

from collections.abc import Mapping
from typing import Any

from robustggm._options import check_between, check_flag, refuses_weights
from robustggm.estimators._cellwise_t import CellwiseT
from robustggm.estimators._contract import Estimator
from robustggm.estimators._density_power import DensityPower
from robustggm.estimators._student import StudentT
from robustggm.models._base import GraphicalModel
from robustggm.models._model_data import stored_model
from robustggm.results._graph import GraphResults


class _StudentModel(GraphicalModel[GraphResults]):
    _results_class = GraphResults
    _has_tests = False
    _weighting: type[StudentT] | type[CellwiseT]

    @refuses_weights
    def fit(self, lam: Any = "cv", df: float = 3.0, **options: Any) -> GraphResults:
        """Fit the model.

        Parameters
        ----------
        lam : float, array_like or {"cv", "ebic", "stars", "theory"}
            It applies to the weighted covariance, so only with `standardize` is it on
            about the scale of `GGM`'s penalty.
        df : float
            The degrees of freedom. As they grow, the fit becomes that of `GGM`.
        **options
            `start`, `penalize_diagonal`, `tol`, `maxiter`, `rng`, `n_jobs`, `progress`,
            `cov_type` and `cov_kwds`, as in `TrimmedGGM.fit`.

        Returns
        -------
        GraphResults
        """
        return self._fit_or_select(lam, df=df, **options)

    def _estimators(self, shared: dict[str, Any], /, df: float = 3.0) -> Mapping[int, Estimator]:
        return {self.nobs: self._weighting(df=check_between("df", df), **shared)}


@stored_model
class TLassoGGM(_StudentModel):
    """The t-lasso of Finegold & Drton (2011): a multivariate t, fitted by EM.

    Row i has the weight ``(df + p) / (df + d_i)``, with d_i its squared distance.

    Parameters
    ----------
    endog, exog, center, standardize, missing
        As in `TrimmedGGM`.
    """

    _weighting = StudentT


@stored_model
class TStarLassoGGM(_StudentModel):
    """The t*-lasso of Finegold & Drton (2011), fitted by variational EM.

    Each cell has its own weight, ``(df + 1) / (df + Theta_jj r_ij^2)``, so `weights` has
    the shape of the data.

    Parameters
    ----------
    endog, exog, center, standardize, missing
        As in `TrimmedGGM`.
    """

    _weighting = CellwiseT


@stored_model
class RobustLikelihoodGGM(GraphicalModel[GraphResults]):
    """The robustified likelihood, after Sun & Li (2012).

    Row i has a weight proportional to ``exp(-beta d_i / 2)``; the weights have mean 1.

    Parameters
    ----------
    endog, exog, center, standardize, missing
        As in `TrimmedGGM`.

    Notes
    -----
    It minimizes the density power divergence plus ``lam / 2`` times the l1 norm off the
    diagonal. The formulas are our own derivation, unverified against Sun & Li's paper.
    """

    _results_class = GraphResults
    _has_tests = False

    @refuses_weights
    def fit(
        self, lam: Any = "cv", beta: float = 0.02, *, refit: bool = False, **options: Any
    ) -> GraphResults:
        """Fit the model.

        Parameters
        ----------
        lam : float, array_like or {"cv", "ebic", "stars", "theory"}
            With `standardize`, it applies to the weighted correlation matrix. Without,
            its scale shrinks quickly as `beta` and p grow.
        beta : float
            The power of the density. Towards 0, the fit becomes that of `GGM`.
        refit : bool
            Add the second stage: the unpenalized fit of the weighted covariance on the
            chosen graph. The edges stay the same.
        **options
            `start`, `penalize_diagonal`, `tol`, `maxiter`, `rng`, `n_jobs`, `progress`,
            `cov_type` and `cov_kwds`, as in `TrimmedGGM.fit`.

        Returns
        -------
        GraphResults
        """
        return self._fit_or_select(lam, beta=beta, refit=refit, **options)

    def _estimators(
        self, shared: dict[str, Any], /, beta: float = 0.02, refit: bool = False
    ) -> Mapping[int, Estimator]:
        beta = check_between("beta", beta)
        refit = check_flag("refit", refit)
        return {self.nobs: DensityPower(beta=beta, refit=refit, **shared)}
