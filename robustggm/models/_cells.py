"""The model that trims cells as well as rows."""

from collections.abc import Mapping
from typing import Any

from robustggm._options import check_between, refuses_weights
from robustggm.estimators._cells import CellTrimming
from robustggm.estimators._contract import Estimator
from robustggm.models._base import GraphicalModel
from robustggm.models._model_data import stored_model
from robustggm.models._trimmed import rows_to_keep
from robustggm.results._screened import CellTrimmedGGMResults


@stored_model
class CellTrimmedGGM(GraphicalModel[CellTrimmedGGMResults]):
    """A sparse Gaussian network that sets aside bad rows, and then bad cells of the others.

    Parameters
    ----------
    endog, exog, center, standardize, missing, margins, sampling_weights
        As in `TrimmedGGM`.

    Notes
    -----
    With O_i the kept cells of row i and K_i their precision matrix, the objective is ::

        mean_i [r_i' K_i r_i - log det K_i + cutoff^2 * (cells set aside in row i)]
            + lam * sum_{j != k} |Theta_jk|

    over the rows that are not outliers. A pilot fit settles the rows and the cells, which are
    then the same at every `lam`. The idea of pricing cells is that of cellMCD (Raymaekers and
    Rousseeuw); the penalty and the test of rows are ours.
    """

    _results_class = CellTrimmedGGMResults

    @refuses_weights
    def fit(
        self, lam: Any = "cv", h: Any = 0.8, cutoff: float = 3.0, **options: Any
    ) -> CellTrimmedGGMResults:
        """Fit the model.

        Parameters
        ----------
        lam : float, array_like or {"cv", "ebic", "stars", "theory"}
        h : float or int
            The least share or number of rows to keep. Only outliers are left out.
        cutoff : float
            A cell is set aside if its standardized residual, given the kept cells of its
            row, is larger than this. At least 2.
        **options
            `penalize_diagonal`, `tol`, `maxiter`, `rng`, `n_jobs`, `progress`, `cov_type` and
            `cov_kwds`, as in `TrimmedGGM.fit`.

        Returns
        -------
        CellTrimmedGGMResults
        """
        return self._fit_or_select(lam, h=h, cutoff=cutoff, **options)

    def _estimators(
        self, shared: dict[str, Any], /, h: Any = 0.8, cutoff: float = 3.0
    ) -> Mapping[int, Estimator]:
        if isinstance(h, str | list | tuple):
            raise ValueError(
                f"h={h!r} is not accepted: CellTrimmedGGM keeps every good row, so h is one bound."
            )
        cutoff = check_between("cutoff", cutoff, 2, closed=True)
        h = rows_to_keep(h, self.nobs)
        trimming = CellTrimming(h=h, nobs=self.nobs, cutoff=cutoff, **self._without_start(shared))
        return {h: self._on_margins(trimming)}
