"""The penalties that Corollaries 1, 2 and 3 prescribe, and the error bounds that follow."""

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
    """Tabulate the penalty that each corollary prescribes, and its error bounds.

    As in the paper, the fit is taken to trim exactly as many rows as there are outliers, so
    that h = n - #B. The constant a of (C-B2) is #B / sqrt(n).

    Parameters
    ----------
    precision : array_like of shape (p, p)
        The true precision matrix.
    nobs : int
        The number of rows, outliers included.
    outliers : array_like of shape (#B, p)
        The outlying rows, X^B. There may be none.
    outlier_cov : array_like of shape (p, p), optional
        The covariance of Gaussian outliers, as in (C-B3). Without it, the figures of
        Corollary 3 are NaN.
    tau : float
        A constant above 2. The bounds hold with probability 1 - 4 / p^(tau - 2).
    radius : float, optional
        The bound R on the l1 norm of the estimate. By default it is the l1 norm of
        `precision`, which is the smallest that the theorem allows.

    Returns
    -------
    DataFrame
        A row for each corollary, with these columns:

        - ``lam``: the prescribed penalty.
        - ``lam_max``: the largest penalty that Theorem 1 allows.
        - ``n_required``: the number of rows that the corollary needs. Corollary 1 states none,
          so this is the smallest n at which ``lam <= lam_max``, for the same f and #B.
        - ``holds``: whether all conditions are met.
        - ``frobenius_bound``, ``l1_bound``: the bounds on the error, which are guarantees only
          if the conditions are met.
    """
    truth = positive_definite(precision, "precision")
    p = check_count("the number of variables", len(truth.matrix), 2)
    rows = np.asarray(outliers, float)
    rows = rows.reshape(0, p) if rows.size == 0 else rows
    if rows.ndim != 2 or rows.shape[1] != p or not np.isfinite(rows).all():
        raise ValueError(
            f"outliers must be a matrix of finite numbers, with {p} columns and a row for each "
            "outlier."
        )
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
    sigma = float(truth.inverse.diagonal().max())  # no entry of a covariance matrix is larger
    R = radius or norm
    admissible = good_margin(n, bad) > 0 and norm <= R * (1 + 1e-12)

    def first_interval(f: float, size: float) -> tuple[float, float, float]:
        """Return Corollary 1's lower and upper limit of the penalty, and tau_1, at n = size."""
        h = size - bad
        tau1, tau2 = incoherence_constants(f, bad, int(h), p)
        noise = 8 * sigma * math.sqrt(10 * tau * log_p / (h - bad)) if h > bad else math.inf
        return *lambda_interval(noise + bad / h * sigma, kappa, R, tau1, tau2), tau1

    def first(f: float) -> list[Any]:
        """Return the row of Corollary 1, finding its required n by bisection."""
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
        """Return the row of Corollary 2, or that of Corollary 3, which differs only in f."""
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
