"""The paper's three starts, which look at all rows, and a start that the user gives."""

import numpy as np

from robustggm._options import NoFitError
from robustggm._typing import Array
from robustggm.data._sample import Sample
from robustggm.glasso._linalg import Precision
from robustggm.glasso._penalty import Penalty
from robustggm.glasso._solve import solve
from robustggm.moments import _complete as moments

STARTS = ("robust", "identity", "ridge", "glasso")


def given_start(
    start: str | Array, coef: Array, sample: Sample, scale: Array, penalty: Penalty, tol: float
) -> tuple[Precision, Array]:
    """Return the starting matrix, in the units solved in, and the mean of a named start."""
    if isinstance(start, str):
        coef = moments.regress(sample, np.ones(sample.nobs, bool))
        precision = _paper_start(start, coef, sample, scale, penalty, tol)
    else:
        precision = Precision.of(start * np.outer(scale, scale))
    if precision is None:
        raise NoFitError(
            "The start is not positive definite, or its covariance matrix is singular. "
            "Use start='robust'."
        )
    return precision, coef


def _paper_start(
    start: str, coef: Array, sample: Sample, scale: Array, penalty: Penalty, tol: float
) -> Precision | None:
    n, p = sample.endog.shape
    if start == "identity":
        return Precision.from_variances(np.ones(p))
    cov = moments.scatter(sample, np.ones(n, bool), coef, scale, n)
    moments.check_variances(sample, cov.diagonal(), 0.0, n)
    if start == "glasso":
        return solve(cov, penalty, tol)
    weights = penalty.to_matrix()[np.triu_indices(p, 1)]
    finite = weights[np.isfinite(weights)]
    ridge = finite.mean() if len(finite) else 1.0
    return Precision.from_covariance(cov + ridge * np.eye(p))
