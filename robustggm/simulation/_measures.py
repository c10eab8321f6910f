"""How well an estimate recovers a known network.

An estimate is a precision matrix, or results that have one.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import eigvalsh

from robustggm._typing import Array
from robustggm.data._matrices import square_matrix


def as_matrices(estimate: Any, truth: Any) -> tuple[Array, Array]:
    """Return both as arrays; two frames are matched by label."""
    estimate = getattr(estimate, "precision", estimate)
    true = square_matrix(truth, "truth")
    if isinstance(estimate, pd.DataFrame) and isinstance(truth, pd.DataFrame):
        return square_matrix(estimate, "estimate", truth.columns), true
    return square_matrix(np.asarray(estimate), "estimate", pd.RangeIndex(len(true))), true


def recovery(estimate: Any, truth: Any) -> dict[str, float]:
    """Return every measure of one estimate. A rate with no pairs to count is NaN."""
    fitted, true = as_matrices(estimate, truth)
    upper = np.triu_indices(len(true), 1)
    found = fitted[upper] != 0
    real = true[upper] != 0
    error = fitted - true
    hits = np.count_nonzero(found & real)
    total = found.sum() + real.sum()
    return {
        "n_edges": int(found.sum()),
        "fpr": float(found[~real].mean()) if not real.all() else np.nan,
        "tpr": float(found[real].mean()) if real.any() else np.nan,
        "f1": float(2 * hits / total) if total else 1.0,
        "frobenius_error": float(np.linalg.norm(error)),
        "l1_error": float(np.abs(error).sum() - np.abs(error.diagonal()).sum()),
    }


def kl_divergence(estimate: Array, truth: Array) -> float:
    """Return KL(N(0, truth^-1) || N(0, estimate^-1)), which is half of Stein's loss.

    With e the eigenvalues of truth^-1 estimate, it is sum(e - log e - 1) / 2. It is infinite
    unless the estimate is positive definite.
    """
    ratios = eigvalsh(estimate, truth)
    if ratios[0] <= 0:
        return np.inf
    return float(np.sum(ratios - np.log(ratios) - 1) / 2)


def f1_score(estimate: Any, truth: Any) -> float:
    """Return the harmonic mean of the precision and the recall of the edges.

    Parameters
    ----------
    estimate : results or array_like of shape (p, p)
    truth : array_like of shape (p, p)
        Its non-zero entries off the diagonal are the true edges.

    Returns
    -------
    float
    """
    return recovery(estimate, truth)["f1"]


def frobenius_error(estimate: Any, truth: Any) -> float:
    """Return the Frobenius norm of the error in the precision matrix.

    Parameters
    ----------
    estimate : results or array_like of shape (p, p)
    truth : array_like of shape (p, p)

    Returns
    -------
    float
    """
    return recovery(estimate, truth)["frobenius_error"]


def l1_error(estimate: Any, truth: Any) -> float:
    """Return the sum of absolute errors off the diagonal, over both triangles.

    Parameters
    ----------
    estimate : results or array_like of shape (p, p)
    truth : array_like of shape (p, p)

    Returns
    -------
    float
    """
    return recovery(estimate, truth)["l1_error"]


def roc_curve(path: Iterable[Any], truth: Any) -> pd.DataFrame:
    """Return the ROC curve of a path, from (0, 0) to (1, 1).

    Parameters
    ----------
    path : sequence of results or of matrices
    truth : array_like of shape (p, p)

    Returns
    -------
    DataFrame
        The false and true positive rates, ``fpr`` and ``tpr``, in rising order.
    """
    points = pd.DataFrame([recovery(fit, truth) for fit in path], columns=["fpr", "tpr"])
    return completed_curve(points)


def roc_area(path: Iterable[Any], truth: Any) -> float:
    """Return the area under `roc_curve`, its points joined by straight lines.

    Parameters
    ----------
    path : sequence of results or of matrices
    truth : array_like of shape (p, p)

    Returns
    -------
    float
    """
    return area_under(roc_curve(path, truth))


def completed_curve(points: pd.DataFrame) -> pd.DataFrame:
    """Sort the points of a ROC curve, and add its two ends."""
    rates = np.vstack([[0.0, 0.0], points[["fpr", "tpr"]].to_numpy(float), [1.0, 1.0]])
    return pd.DataFrame(rates[np.lexsort(rates.T[::-1])], columns=["fpr", "tpr"])


def area_under(curve: pd.DataFrame) -> float:
    """Return the area under a completed curve."""
    x, y = curve.to_numpy().T
    return float(np.diff(x) @ (y[1:] + y[:-1]) / 2)
