"""Data and independent checks. Nothing here calls the package's numerical code."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import robustggm as rg

ROOT = Path(__file__).parents[1]
RIVALS = [rg.TLassoGGM, rg.TStarLassoGGM, rg.RobustLikelihoodGGM]
MODELS = [rg.TrimmedGGM, rg.GGM, *RIVALS]
every_model = pytest.mark.parametrize("model", MODELS)
both_solvers = pytest.mark.parametrize("method", ["alternating", "partial"])


def real_data(name, **options):
    folder = Path(os.environ.get("ROBUSTGGM_DATA", ROOT.parent / "shared" / "data"))
    if not (folder / f"{name}.csv").exists():
        pytest.skip("the real data sets are not distributed; set ROBUSTGGM_DATA to their folder")
    return pd.read_csv(folder / f"{name}.csv", **{"index_col": 0, **options})


def read_spss(path, **options):
    data = pd.read_spss(path, **options)
    if not data.attrs:
        pytest.skip("pandas keeps an SPSS file's codes only from version 2.2")
    return data


def reference(name):
    return np.loadtxt(ROOT / "tests" / "reference" / f"{name}.csv", delimiter=",")


def gaussian(n, precision, rng):
    root = np.linalg.cholesky(np.linalg.inv(precision))
    return rng.standard_normal((n, len(root))) @ root.T


def calibration(fit, precision, repeats):
    """Return the coverage of non-edges and of edges, the false discovery rate and the power."""
    truth, rng, rows = precision[np.triu_indices(len(precision), 1)], np.random.default_rng(1), []
    edge = truth != 0
    for _ in range(repeats):
        tests = fit(rng).edge_tests()
        covered, reject = tests["ci_lower"].le(truth) & tests["ci_upper"].ge(truth), tests["reject"]
        false_share = reject[~edge].sum() / max(reject.sum(), 1)
        rows.append([covered[~edge].mean(), covered[edge].mean(), false_share, reject[edge].mean()])
    return np.mean(rows, axis=0)


def autoregression(p, correlation):
    """Return the precision matrix of the correlations correlation^|j-k|."""
    inverse = np.linalg.inv(correlation ** np.abs(np.subtract.outer(range(p), range(p))))
    return np.where(np.abs(inverse) > 1e-6, inverse, 0)


def chain(n=80, p=5, outliers=0, seed=0):
    """Draw an autoregressive chain, whose first rows are outliers."""
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((n, p))
    for j in range(1, p):
        x[:, j] = 0.6 * x[:, j - 1] + 0.8 * x[:, j]
    x[:outliers] = rng.standard_normal((outliers, p)) + 5 * (-1) ** np.arange(p)
    return x


def frame(n=80, p=5, outliers=0, seed=0):
    labels = [f"r{i}" for i in range(n)]
    return pd.DataFrame(chain(n, p, outliers, seed), labels, list("abcdefghijkl"[:p]))


def weights_of(lam, p, diagonal=False):
    weights = np.broadcast_to(np.asarray(lam, float), (p, p)).copy()
    if not diagonal:
        np.fill_diagonal(weights, 0)
    return weights


def kkt(cov, precision, lam, diagonal=False):
    precision = np.asarray(precision)
    weights, slack = weights_of(lam, len(cov), diagonal), np.linalg.inv(precision) - cov
    violation = np.maximum(np.abs(slack) - weights, 0)
    on = precision != 0
    violation[on] = np.abs(slack[on] - weights[on] * np.sign(precision[on]))
    return (violation / np.sqrt(np.outer(cov.diagonal(), cov.diagonal()))).max()


def objective(cov, precision, lam):
    penalty = (weights_of(lam, len(cov)) * np.abs(precision)).sum()
    return (cov * precision).sum() - np.linalg.slogdet(precision)[1] + penalty


def solved_units(res):
    """Return a fit's residuals and precision matrix in the units that lam applies to."""
    scale = np.asarray(res.scale)
    residuals = res.model.endog - res.model.exog @ np.asarray(res.coef)
    return residuals / scale, np.asarray(res.precision) * np.outer(scale, scale)


def assert_valid(res):
    """Check what every fit promises, converged or not."""
    precision, covariance = np.asarray(res.precision), np.asarray(res.covariance)
    assert np.isfinite(precision).all() and np.isfinite(covariance).all()
    assert np.array_equal(precision, precision.T) and np.array_equal(covariance, covariance.T)
    unit = np.sqrt(precision.diagonal())
    scaled = precision / np.outer(unit, unit)
    assert np.linalg.eigvalsh(scaled)[0] > 0
    product = scaled @ (covariance * np.outer(unit, unit))
    np.testing.assert_allclose(product, np.eye(len(unit)), atol=1e-5)


def assert_stationary(res, tol=1e-4):
    """Recompute both optimality conditions of a trimmed fit."""
    z, precision = solved_units(res)
    kept = np.asarray(res.weights) == 1
    assert res.converged and kept.sum() == res.h
    cov = z[kept].T @ z[kept] / res.h
    assert kkt(cov, precision, res.lam, res.penalize_diagonal) <= tol * 1.001
    distances = ((z @ precision) * z).sum(axis=1)
    assert distances[kept].max() <= distances[~kept].min(initial=np.inf) * (1 + 1e-8)
    assert (np.diff(res.objective_trace) <= 1e-10 * (1 + abs(res.objective_trace[0]))).all()


def assert_same_fit(a, b, atol=2e-3):
    np.testing.assert_allclose(a.partial_corr, b.partial_corr, atol=atol)
    np.testing.assert_allclose(a.weights, b.weights, atol=atol, rtol=atol)
