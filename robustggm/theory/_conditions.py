"""The paper's conditions. Each function returns the tightest constant with which one holds."""

import math
from typing import Any

import numpy as np

from robustggm._options import check_count
from robustggm.data._matrices import positive_definite, square_matrix
from robustggm.glasso._linalg import spectral_norm, squared_spectral_norm


def sparsity(precision: Any) -> int:
    """Count the non-zero entries off the diagonal, which is the least k that meets (C-1).

    Parameters
    ----------
    precision : array_like of shape (p, p)
        The true precision matrix.

    Returns
    -------
    int
    """
    matrix = square_matrix(precision, "precision")
    return int(np.count_nonzero(matrix) - np.count_nonzero(matrix.diagonal()))


def good_margin(nobs: int, n_outliers: int) -> float:
    """Return (#G - #B) / #G, the margin by which the good rows outnumber the outliers.

    This is the largest alpha of condition (C-2), which holds if the margin is positive.

    Parameters
    ----------
    nobs, n_outliers : int
        The number of rows n, and the number #B of outliers among them.

    Returns
    -------
    float
    """
    good = check_count("nobs", nobs, n_outliers + 1) - check_count("n_outliers", n_outliers, 0)
    return (good - n_outliers) / good


def curvature(precision: Any) -> float:
    """Return Lemma 1's curvature, 1 / (spectral norm + 1)^2, with which (C-3) holds.

    Parameters
    ----------
    precision : array_like of shape (p, p)
        The true precision matrix.

    Returns
    -------
    float
    """
    return (spectral_norm(square_matrix(precision, "precision")) + 1) ** -2


def restricted_convexity(precision: Any, error: Any) -> float:
    """Return the curvature of the loss in the direction of a given error.

    This is the left side of (C-3), divided by the squared Frobenius norm of the error.

    Parameters
    ----------
    precision, error : array_like of shape (p, p)
        The true precision matrix, and a non-zero change that leaves it positive definite.

    Returns
    -------
    float
        At least `curvature` whenever the error's Frobenius norm is at most 1.
    """
    truth = positive_definite(precision, "precision")
    delta = square_matrix(error, "error")
    moved = positive_definite(truth.matrix + delta, "precision + error")
    return float(np.vdot(truth.inverse - moved.inverse, delta) / np.vdot(delta, delta))


def incoherence(data: Any, weight_error: Any, error: Any, h: int) -> float:
    """Return the left side of (C-4), which measures the effect of the outliers that were kept.

    It is ``abs(sum_i weight_error_i * x_i' error x_i) / h``, where x_i is row i of the data.

    Parameters
    ----------
    data : array_like of shape (n, p)
        All rows, outliers included.
    weight_error : array_like of shape (n,)
        The fitted weights on the outliers, and 0 on the good rows.
    error : array_like of shape (p, p)
        The fitted precision matrix less the true one.
    h : int
        The number of rows that the fit keeps.

    Returns
    -------
    float
    """
    rows = np.asarray(data, float)
    gamma = np.asarray(weight_error, float)
    rows = rows[gamma != 0]
    gamma = gamma[gamma != 0]
    return abs(float(gamma @ ((rows @ np.asarray(error, float)) * rows).sum(axis=1))) / h


def incoherence_constants(f: float, n_outliers: int, h: int, p: int) -> tuple[float, float]:
    """Return the tau_1 and tau_2 with which (C-B1) implies (C-4).

    Parameters
    ----------
    f : float
        The size of the outliers, from `outlier_size` or `gaussian_outlier_size`.
    n_outliers, h, p : int
        The numbers of outliers, of kept rows and of variables.

    Returns
    -------
    tuple of float
    """
    tau2 = f * math.sqrt(math.log(p) / h)
    return tau2 * math.sqrt(n_outliers), tau2


def outlier_size(outliers: Any, h: int) -> float:
    """Return the size of the outliers, which is the least f that meets (C-B1).

    It is the squared spectral norm of X^B, divided by sqrt(h log p).

    Parameters
    ----------
    outliers : array_like of shape (#B, p)
        The outlying rows, X^B.
    h : int
        The number of rows that the fit keeps.

    Returns
    -------
    float
    """
    rows = np.asarray(outliers, float)
    if rows.size == 0:
        return 0.0
    return squared_spectral_norm(rows) / math.sqrt(h * math.log(rows.shape[1]))


def outlier_rate(nobs: int, n_outliers: int) -> float:
    """Return #B / sqrt(n), which is the least a that meets (C-B2).

    Parameters
    ----------
    nobs, n_outliers : int
        The number of rows n, and the number #B of outliers among them.

    Returns
    -------
    float
    """
    return n_outliers / math.sqrt(nobs)


def gaussian_outlier_size(outlier_cov: Any, a: float) -> float:
    """Return Corollary 3's bound f on the size of outliers that are Gaussian, as in (C-B3).

    Parameters
    ----------
    outlier_cov : array_like of shape (p, p)
        The covariance matrix of the outliers.
    a : float
        The number of outliers divided by sqrt(n), from `outlier_rate`.

    Returns
    -------
    float
    """
    cov = square_matrix(outlier_cov, "outlier_cov")
    return gaussian_size(spectral_norm(cov), a, len(cov))


def gaussian_size(spread: float, a: float, p: int) -> float:
    """Return Corollary 3's f, from the spectral norm of the outliers' covariance."""
    root = math.sqrt(math.log(p))
    return 4 * math.sqrt(2) * a * (1 + root) ** 2 * spread / root
