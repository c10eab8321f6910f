"""Theorem 1 of Yang & Lozano (2015), its conditions and its corollaries.

The notation is the paper's. There are n rows of p variables, of which #G are good and #B are
outliers, and the fit keeps h of them. The matrix X^B holds the outlying rows. The true precision
matrix has k non-zero entries off the diagonal, counting both triangles. The norm of a matrix is
taken over its entries, unless it is called spectral.
"""

from robustggm.theory._conditions import (
    curvature,
    gaussian_outlier_size,
    good_margin,
    incoherence,
    incoherence_constants,
    outlier_rate,
    outlier_size,
    restricted_convexity,
    sparsity,
)
from robustggm.theory._corollaries import lambda_bounds
from robustggm.theory._theorem import check, error_bounds, lambda_interval

__all__ = [
    "check",
    "curvature",
    "error_bounds",
    "gaussian_outlier_size",
    "good_margin",
    "incoherence",
    "incoherence_constants",
    "lambda_bounds",
    "lambda_interval",
    "outlier_rate",
    "outlier_size",
    "restricted_convexity",
    "sparsity",
]
