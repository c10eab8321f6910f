"""The graphical lasso on all rows, with its tests."""

from collections.abc import Mapping
from typing import Any

from robustggm._options import refuses_weights
from robustggm.estimators._contract import Estimator
from robustggm.estimators._trimmed import Plain
from robustggm.models._base import GraphicalModel
from robustggm.models._model_data import stored_model
from robustggm.results._tested import GGMResults


@stored_model
class GGM(GraphicalModel[GGMResults]):
    """The graphical lasso on all rows. It does not resist outliers.

    Parameters
    ----------
    endog, exog, center, standardize, missing, margins, sampling_weights
        As in `TrimmedGGM`. The scale is the standard deviation, with divisor n.
    """

    _results_class = GGMResults

    @refuses_weights
    def fit(self, lam: Any = "cv", **options: Any) -> GGMResults:
        """Fit the model.

        Parameters
        ----------
        lam : float, array_like or {"cv", "ebic", "stars", "theory"}
        **options
            `start`, `penalize_diagonal`, `tol`, `maxiter`, `rng`, `n_jobs`, `progress`,
            `cov_type` and `cov_kwds`, as in `TrimmedGGM.fit`. `maxiter` counts sweeps.

        Returns
        -------
        GGMResults
        """
        return self._fit_or_select(lam, **options)

    def _estimators(self, shared: dict[str, Any], /) -> Mapping[int, Estimator]:
        return {self.nobs: self._on_margins(Plain(h=self.nobs, nobs=self.nobs, **shared))}
