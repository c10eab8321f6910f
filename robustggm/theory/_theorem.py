"""Theorem 1: the interval of penalties, and the error bounds within it."""

import math
from typing import Any

import numpy as np
import pandas as pd

from robustggm.data._matrices import positive_definite, square_matrix
from robustggm.glasso._penalty import l1_norm
from robustggm.theory._conditions import (
    curvature,
    incoherence,
    incoherence_constants,
    outlier_size,
    sparsity,
)

_MEANINGS = {
    "lam": "the fit's penalty",
    "lam_min": "the smallest penalty that exceeds the sampling noise",
    "lam_max": "the largest penalty that the curvature allows",
    "kappa": "the curvature of the loss near the true matrix",
    "tau1": "the kept outliers' effect per unit of Frobenius error",
    "tau2": "the kept outliers' effect per unit of l1 error",
    "radius": "the bound on the l1 norm of the matrices considered",
    "outliers_kept": "the number of true outliers among the h kept rows",
    "c2_holds": "fewer than half of the rows are outliers",
    "c4_holds": "the kept outliers' effect is within tau1 and tau2",
    "holds": "all conditions are met, so the bounds apply",
    "frobenius_error": "the root of the summed squared errors of all entries",
    "frobenius_bound": "the theorem's bound on the Frobenius error",
    "l1_error": "the summed absolute errors off the diagonal",
    "l1_bound": "the theorem's bound on the l1 error",
}


class _Explained(pd.Series):
    """A Series that prints each figure beside its meaning. Operations return a plain Series."""

    def __repr__(self) -> str:
        values = [f"{v:.4g}" if isinstance(v, float) else str(v) for v in self]
        return "\n".join(
            f"{name:<16}{value:>11}  {_MEANINGS.get(name, '')}"
            for name, value in zip(self.index, values)
        )


def lambda_interval(
    deviation: float, kappa: float, radius: float, tau1: float = 0.0, tau2: float = 0.0
) -> tuple[float, float]:
    """Return the lower and the upper limit of the penalties to which Theorem 1 applies.

    If the lower limit exceeds the upper, as it does at ordinary sample sizes, there are none.

    Parameters
    ----------
    deviation : float
        The largest absolute difference between the true covariance and that of the good rows
        that were kept.
    kappa : float
        The curvature of (C-3), from `curvature`.
    radius : float
        The bound R on the l1 norm of the estimate.
    tau1, tau2 : float
        The constants of (C-4), from `incoherence_constants`.

    Returns
    -------
    tuple of float
    """
    return 4 * max(deviation, tau2), (kappa - tau1) / (3 * radius)


def error_bounds(
    lam: float, kappa: float, k: int, p: int, tau1: float = 0.0
) -> tuple[float, float]:
    """Return Theorem 1's bounds on the Frobenius and the off-diagonal l1 error.

    The Frobenius bound has the factor 3 lam / 2, as the theorem states it, although the
    paper's proof arrives at 2 lam.

    Parameters
    ----------
    lam, kappa : float
        The penalty and the curvature.
    k, p : int
        The number of non-zero entries off the diagonal, and the number of variables.
    tau1 : float
        The first constant of (C-4).

    Returns
    -------
    tuple of float
    """
    size = lam * math.sqrt(k + p)
    total = 3 * size + tau1
    if lam in (0, math.inf):
        return (1.5 * size + tau1) / kappa, math.inf
    return (1.5 * size + tau1) / kappa, 2 * total / (lam * kappa) * total


def check(res: Any, precision: Any, is_outlier: Any) -> pd.Series:
    """Evaluate Theorem 1 for a fit to data whose true network and outliers are known.

    The theorem is about a model with ``center=False, standardize=False``. For other models the
    fitted mean and scale are taken as known, and all figures refer to the standardized columns.

    Parameters
    ----------
    res : TrimmedGGMResults
        A fit with one penalty for all edges, and none on the diagonal.
    precision : array_like of shape (p, p)
        The true precision matrix, in the data's units.
    is_outlier : array_like of bool, shape (n,)
        Which rows are truly outliers.

    Returns
    -------
    Series
        - ``lam``: the fit's penalty.
        - ``lam_min``: the smallest penalty that exceeds the noise in the kept rows' covariance.
        - ``lam_max``: the largest penalty that the curvature of the loss allows.
        - ``kappa``: that curvature, near the true matrix.
        - ``tau1``, ``tau2``: the bounds on the effect of the outliers that were kept, per unit
          of the Frobenius error and of the l1 error.
        - ``radius``: the bound R on the l1 norm of the matrices considered.
        - ``outliers_kept``: the number of true outliers among the h kept rows.
        - ``c2_holds``: whether fewer than half of the rows are outliers.
        - ``c4_holds``: whether the kept outliers' effect is within ``tau1`` and ``tau2``.
        - ``holds``: whether the fit converged and all conditions are met, so that the bounds apply.
        - ``frobenius_error``, ``l1_error``: the root of the summed squared errors of all
          entries, and the summed absolute errors off the diagonal.
        - ``frobenius_bound``, ``l1_bound``: the theorem's bounds on those errors.

        When printed, each figure stands beside its meaning, which is in ``attrs["meaning"]``.
    """
    bad = np.asarray(is_outlier)
    if bad.shape != (res.nobs,) or not np.isin(bad, (0, 1)).all():
        raise ValueError(f"is_outlier must hold one boolean for each of the {res.nobs} rows.")
    if not hasattr(res, "lambda_bounds") or np.ndim(res.lam) or res.penalize_diagonal:
        raise ValueError(
            "Theorem 1 applies only to a fit of TrimmedGGM in which lam is a single number and "
            "the diagonal is not penalized."
        )
    scale = np.asarray(res.scale)
    bad = bad.astype(bool)
    units = np.outer(scale, scale)
    kept = np.asarray(res.weights) > 0
    p = len(scale)
    names = pd.Index(res.model.endog_names, tupleize_cols=False)
    truth = positive_definite(square_matrix(precision, "precision", names) * units, "precision")
    data = np.asarray(res.resid) / scale
    fitted = np.asarray(res.precision) * units
    error = fitted - truth.matrix
    good = data[kept & ~bad]
    missed = data[kept & bad]

    # Only the outliers that were kept enter (C-4).
    tau1, tau2 = incoherence_constants(outlier_size(missed, res.h), len(missed), res.h, p)
    frobenius = float(np.linalg.norm(error))
    c4 = incoherence(data, kept & bad, error, res.h) <= tau1 * frobenius + tau2 * l1_norm(error)
    c2 = bool(2 * bad.sum() < res.nobs)
    kappa = curvature(truth.matrix)
    norm = l1_norm(truth.matrix)
    radius = res.radius or max(norm, l1_norm(fitted))
    deviation = float(np.abs(good.T @ good / res.h - truth.inverse).max())
    low, high = lambda_interval(deviation, kappa, radius, tau1, tau2)
    bounds = error_bounds(res.lam, kappa, sparsity(truth.matrix), p, tau1)
    holds = res.converged and c2 and c4 and norm <= radius and low <= res.lam <= high
    figures = {
        "lam": res.lam,
        "lam_min": low,
        "lam_max": high,
        "kappa": kappa,
        "tau1": tau1,
        "tau2": tau2,
        "radius": radius,
        "outliers_kept": len(missed),
        "c2_holds": c2,
        "c4_holds": bool(c4),
        "holds": bool(holds),
        "frobenius_error": frobenius,
        "frobenius_bound": bounds[0],
        "l1_error": l1_norm(error - np.diag(error.diagonal())),
        "l1_bound": bounds[1],
    }
    series = _Explained(figures, dtype=object, name="theorem1")
    series.attrs["meaning"] = dict(_MEANINGS)
    return series
