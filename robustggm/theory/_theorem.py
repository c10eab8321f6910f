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
    "lam_min": "the least penalty that outweighs the noise",
    "lam_max": "the greatest penalty that the curvature can bear",
    "kappa": "the curvature of the loss near the truth",
    "tau1": "the kept outliers' pull, per unit of Frobenius error",
    "tau2": "their pull per unit of l1 error",
    "radius": "the bound on the l1 norm of the matrices considered",
    "outliers_kept": "true outliers among the h rows",
    "c2_holds": "fewer than half of the rows are outliers",
    "c4_holds": "their pull is within tau1 and tau2",
    "holds": "all conditions are met, so the bounds apply",
    "frobenius_error": "the distance from the truth, over all entries",
    "frobenius_bound": "what the theorem promises for it",
    "l1_error": "the summed errors off the diagonal",
    "l1_bound": "what the theorem promises for them",
}


class _Explained(pd.Series):
    """A Series that prints what each figure means. Anything made from it is a plain one."""

    def __repr__(self) -> str:
        values = [f"{v:.4g}" if isinstance(v, float) else str(v) for v in self]
        return "\n".join(
            f"{name:<16}{value:>11}  {_MEANINGS.get(name, '')}"
            for name, value in zip(self.index, values)
        )


def lambda_interval(
    deviation: float, kappa: float, radius: float, tau1: float = 0.0, tau2: float = 0.0
) -> tuple[float, float]:
    """Return Theorem 1's least and greatest penalty. The first may exceed the second.

    Parameters
    ----------
    deviation : float
        The largest entry, in size, of the kept good rows' scatter less the true covariance.
    kappa, radius, tau1, tau2 : float
        The curvature, R, and the constants of (C-4).

    Returns
    -------
    tuple of float
    """
    return 4 * max(deviation, tau2), (kappa - tau1) / (3 * radius)


def error_bounds(
    lam: float, kappa: float, k: int, p: int, tau1: float = 0.0
) -> tuple[float, float]:
    """Return Theorem 1's bounds on the Frobenius and the off-diagonal l1 error.

    The first has 3 lam / 2, as the theorem states; its proof ends on 2 lam.

    Parameters
    ----------
    lam, kappa : float
        The penalty and the curvature.
    k, p : int
    tau1 : float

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
    """Evaluate Theorem 1 for one fit, given the truth.

    The theorem is about ``center=False, standardize=False``. Otherwise the fitted
    mean and scale are taken as known, and all figures are in the units solved in.

    Parameters
    ----------
    res : TrimmedGGMResults
        With one penalty for all edges.
    precision : array_like of shape (p, p)
        The truth, in the data's units.
    is_outlier : array_like of bool, shape (n,)

    Returns
    -------
    Series
        - ``lam``: the fit's penalty.
        - ``lam_min``: the least penalty that outweighs the noise in the kept rows' covariance.
        - ``lam_max``: the greatest penalty that the curvature of the loss can bear.
        - ``kappa``: that curvature, near the truth.
        - ``tau1``, ``tau2``: how far the outliers that were kept can pull the fit, per unit of
          its Frobenius and of its l1 error.
        - ``radius``: the bound R on the l1 norm of the matrices considered.
        - ``outliers_kept``: the true outliers among the h rows.
        - ``c2_holds``: whether fewer than half of the rows are outliers.
        - ``c4_holds``: whether their pull is within what ``tau1`` and ``tau2`` allow.
        - ``holds``: whether the fit converged and all conditions are met, so that the bounds apply.
        - ``frobenius_error``, ``l1_error``: the distance from the truth, as the root of the summed
          squares and as the summed sizes off the diagonal.
        - ``frobenius_bound``, ``l1_bound``: what the theorem promises for them.

        Printed, each figure stands beside its meaning, which ``attrs["meaning"]`` holds.
    """
    bad = np.asarray(is_outlier)
    if bad.shape != (res.nobs,) or not np.isin(bad, (0, 1)).all():
        raise ValueError(f"is_outlier must hold one boolean for each of the {res.nobs} rows.")
    if not hasattr(res, "lambda_bounds") or np.ndim(res.lam) or res.penalize_diagonal:
        raise ValueError("Theorem 1 is about TrimmedGGM with one lam, off the diagonal only.")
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
