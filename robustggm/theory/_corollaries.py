"""Corollaries 1, 2 and 3."""

import math
from typing import Any

import numpy as np
import pandas as pd

from robustggm._options import check_between, check_count
from robustggm._typing import Array
from robustggm.data._matrices import positive_definite, square_matrix
from robustggm.glasso._linalg import Precision, spectral_norm
from robustggm.glasso._penalty import l1_norm
from robustggm.theory._conditions import (
    curvature,
    gaussian_size,
    good_margin,
    incoherence_constants,
    outlier_rate,
    outlier_size,
    sparsity,
)
from robustggm.theory._theorem import error_bounds, lambda_interval

_COLUMNS = ["lam", "lam_max", "n_required", "holds", "frobenius_bound", "l1_bound"]


def lambda_bounds(
    precision: Any,
    nobs: int,
    outliers: Any,
    *,
    outlier_cov: Any = None,
    tau: float = 3.0,
    radius: float | None = None,
) -> pd.DataFrame:
    """Evaluate Corollaries 1, 2 and 3, with h = n - #B and a = #B / sqrt(n).

    Parameters
    ----------
    precision : array_like of shape (p, p)
        The truth.
    nobs : int
        The number of rows, outliers included.
    outliers : array_like of shape (#B, p)
        The matrix X^B. It may have no rows.
    outlier_cov : array_like of shape (p, p), optional
        The covariance of (C-B3). Without it, Corollary 3's figures are NaN.
    tau : float
        The constant, above 2, in the probability 1 - 4 / p^(tau - 2).
    radius : float, optional
        R. By default the l1 norm of `precision`, the least allowed.

    Returns
    -------
    DataFrame
        A row per corollary: the prescribed ``lam``, its upper limit ``lam_max``,
        ``n_required``, whether the conditions hold, and both error bounds, which are
        guarantees only if they do. Corollary 1 states no sample size; its
        ``n_required`` is the least n at which ``lam <= lam_max``, f and #B fixed.
    """
    truth = positive_definite(precision, "precision")
    p = check_count("the number of variables", len(truth.matrix), 2)
    rows = np.asarray(outliers, float)
    rows = rows.reshape(0, p) if rows.size == 0 else rows
    if rows.ndim != 2 or rows.shape[1] != p or not np.isfinite(rows).all():
        raise ValueError(f"outliers must be a finite matrix with {p} columns, one row each.")
    nobs = check_count("nobs", nobs, len(rows) + 1)
    tau = check_between("tau", tau, 2)
    radius = None if radius is None else check_between("radius", radius)
    spread = None
    if outlier_cov is not None:
        spread = spectral_norm(square_matrix(outlier_cov, "outlier_cov", pd.RangeIndex(p)))
    return corollaries(truth, nobs, rows, spread, tau, radius)


def corollaries(
    truth: Precision,
    n: int,
    outliers: Array,
    spread: float | None,
    tau: float,
    radius: float | None,
) -> pd.DataFrame:
    """Tabulate the corollaries; `spread` is the spectral norm of the outliers' covariance."""
    bad, p = outliers.shape
    log_p = math.log(p)
    a = outlier_rate(n, bad)
    k = sparsity(truth.matrix)
    kappa = curvature(truth.matrix)
    norm = l1_norm(truth.matrix)
    sigma = float(truth.inverse.diagonal().max())  # also the largest entry in size
    R = radius or norm
    admissible = good_margin(n, bad) > 0 and norm <= R * (1 + 1e-12)

    def first_interval(f: float, size: float) -> tuple[float, float, float]:
        h = size - bad
        tau1, tau2 = incoherence_constants(f, bad, int(h), p)
        noise = 8 * sigma * math.sqrt(10 * tau * log_p / (h - bad)) if h > bad else math.inf
        return *lambda_interval(noise + bad / h * sigma, kappa, R, tau1, tau2), tau1

    def first(f: float) -> list[Any]:
        lam, lam_max, tau1 = first_interval(f, n)
        low, high = 2 * bad, 10**300
        while high - low > 1:
            middle = (low + high) // 2
            least, most, _ = first_interval(f, float(middle))
            low, high = (low, middle) if least <= most else (middle, high)
        required = float(high) if high < 10**300 else math.inf
        holds = admissible and lam <= lam_max
        return [lam, lam_max, required, holds, *error_bounds(lam, kappa, k, p, tau1)]

    def second(f: float) -> list[Any]:
        sampling = 16 * sigma * math.sqrt(5 * tau) + 2 * a * sigma / math.sqrt(log_p)
        c = 4 * max(sampling, math.sqrt(2) * f)
        lam = c * math.sqrt(log_p / n)
        tau1 = f * math.sqrt(2 * bad * log_p / n)
        root = (3 * R * c + f * math.sqrt(2 * bad)) / kappa
        required = max(16 * a * a, root * root * log_p)
        holds = admissible and n >= required
        lam_max = lambda_interval(0.0, kappa, R, tau1)[1]
        return [lam, lam_max, required, holds, *error_bounds(lam, kappa, k, p, tau1)]

    size = outlier_size(outliers, n - bad)
    unknown = [math.nan, math.nan, math.nan, False, math.nan, math.nan]
    third = unknown if spread is None else second(gaussian_size(spread, a, p))
    index = ["corollary1", "corollary2", "corollary3"]
    return pd.DataFrame([first(size), second(size), third], index, _COLUMNS)
