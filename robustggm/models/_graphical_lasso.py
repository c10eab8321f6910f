"""The graphical lasso for a ready covariance matrix."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from robustggm._options import check_between, check_count, check_flag, warn_unconverged
from robustggm._resources import one_blas_thread
from robustggm._typing import Array
from robustggm.data._matrices import check_covariance, check_penalty, named_frame, positive_definite
from robustggm.glasso import _optimality as optimality
from robustggm.glasso._linalg import Precision, partial_correlations
from robustggm.glasso._penalty import Penalty
from robustggm.glasso._solve import MAX_SWEEPS, Descent
from robustggm.storage._file import save
from robustggm.storage._schema import stored


@stored(
    "GraphicalLassoResults", cov="_cov", penalty="_penalty", solution="_solution", labels="_labels"
)
@dataclass(frozen=True, eq=False, repr=False)
class GraphicalLassoResults:
    """The solution for one covariance matrix. `graphical_lasso` makes it.

    Attributes
    ----------
    kkt_residual : float
        The largest subgradient violation, entry jk divided by sqrt(S_jj S_kk).
    converged : bool
        Whether that is within `tol`.
    n_iter : int
        The most sweeps that any connected component took.
    """

    kkt_residual: float
    converged: bool
    n_iter: int
    _cov: Array
    _penalty: Penalty
    _solution: Precision
    _labels: pd.Index | None

    save = save

    @property
    def precision(self) -> Any:
        """The precision matrix: positive definite, and exactly zero off the graph."""
        return self._label(self._solution.matrix)

    @property
    def covariance(self) -> Any:
        """The inverse of `precision`."""
        return self._label(self._solution.inverse)

    @property
    def partial_corr(self) -> Any:
        """The partial correlations, with ones on the diagonal."""
        return self._label(partial_correlations(self._solution.matrix))

    @property
    def n_edges(self) -> int:
        """The number of edges, each pair counted once."""
        return int(np.count_nonzero(self._solution.matrix) - len(self._cov)) // 2

    @property
    def objective(self) -> float:
        """The value of the objective."""
        return optimality.objective(self._cov, self._penalty, self._solution)

    @cached_property
    def duality_gap(self) -> float:
        """A bound on how far `objective` is above its minimum."""
        return optimality.duality_gap(self._cov, self._penalty, self._solution)

    def _label(self, matrix: Array) -> Any:
        if self._labels is None:
            return matrix
        return pd.DataFrame(matrix, self._labels, self._labels, copy=False)

    def __repr__(self) -> str:
        return (
            f"<GraphicalLassoResults: {self.n_edges} edges among {len(self._cov)} variables, "
            f"KKT residual {self.kkt_residual:.1e}>"
        )


def graphical_lasso(
    cov: Any,
    lam: Any,
    tol: float = 1e-4,
    *,
    penalize_diagonal: bool = False,
    maxiter: int | None = None,
    start: Any = None,
) -> GraphicalLassoResults:
    """Minimize ``tr(cov Theta) - log det Theta + lam * sum_{j != k} |Theta_jk|``.

    Parameters
    ----------
    cov : DataFrame or array_like of shape (p, p)
        Symmetric and positive semi-definite. It is not standardized.
    lam : float or array_like of shape (p, p)
        A number >= 0, or a symmetric matrix in which 0 leaves a pair free and inf
        forbids its edge.
    tol : float
        The bound on the KKT residual.
    penalize_diagonal : bool
        Penalize the diagonal too, as R's glasso does by default.
    maxiter : int, optional
        The limit on sweeps over the columns.
    start : GraphicalLassoResults or array_like, optional
        An earlier solution or precision matrix. It affects the time alone.

    Returns
    -------
    GraphicalLassoResults
        Its matrices are frames if `cov` is one.
    """
    tol = check_between("tol", tol)
    sweeps = MAX_SWEEPS if maxiter is None else check_count("maxiter", maxiter)
    penalize_diagonal = check_flag("penalize_diagonal", penalize_diagonal)
    cov = named_frame(cov, "cov")
    with one_blas_thread():
        matrix, columns = check_covariance(cov)
        lam = check_penalty(lam, columns, penalize_diagonal)
        penalty = Penalty.of(lam, len(matrix), penalize_diagonal)
        if isinstance(start, GraphicalLassoResults):
            start = start._solution if len(start._cov) == len(matrix) else start.precision
        if not isinstance(start, Precision | None):
            start = positive_definite(start, "start", columns)
        descent = Descent(matrix, penalty, start, sweeps)
        solution = descent.finish(tol)
    residual = descent.residual
    if residual > tol:
        warn_unconverged(
            f"graphical_lasso stopped after {descent.n_sweeps} sweep(s) at a KKT residual of "
            f"{residual:.1e}, above tol={tol:g}."
        )
    labels = columns if isinstance(cov, pd.DataFrame) else None
    return GraphicalLassoResults(
        residual, residual <= tol, descent.n_sweeps, matrix, penalty, solution, labels
    )
