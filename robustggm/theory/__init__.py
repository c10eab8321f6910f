"""Theorem 1 of Yang & Lozano (2015), its conditions and its corollaries.

All functions are pure. Norms of matrices are entrywise unless called spectral, and
k counts both triangles. #G and #B are the numbers of good rows and of outliers.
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
