"""The covariance from which a refinement chooses its graph, with cells set aside by degrees.

A cell near the cutoff counts either in full or not at all, and one row more or less tips about ten
such cells in a table of 3000. That moved the correlations three times as far as the row itself
did, and changed a third of the edges. Here such a cell is only pulled towards its prediction, by
Hampel's redescending function, so tipping it changes nothing. The chosen graph is still fitted
without the flagged cells.
"""

from dataclasses import replace

import numpy as np

from robustggm._typing import Array, Mask
from robustggm.data._sample import Sample
from robustggm.estimators._fit import Fit
from robustggm.glasso._block import MANY_VARIABLES
from robustggm.glasso._penalty import Penalty
from robustggm.glasso._solve import solve_step
from robustggm.inference._desparsified import adaptive_penalty
from robustggm.inference._estimate import Estimate
from robustggm.inference._gaussian import gaussian_estimate
from robustggm.moments import _complete as moments
from robustggm.moments._cells import judge_cells
from robustggm.screening._tied import tied_columns

# Empirical. A cell's pull falls to 0 over this many standard deviations beyond the cutoff, in a
# table of up to so many rows. With more rows one cell matters less, and the bias from bad cells
# matters more, so the descent shortens in proportion.
_DESCENT = 5.0
_FEW_ROWS = 100
_TOL = 1e-2


def covariance_to_choose_from(sample: Sample, first: Fit, estimate: Estimate) -> Array:
    """Return the inliers' covariance under no graph, with any flagged cells softened."""
    flagged = first.rows.cells
    missing = estimate.missing
    if flagged is None or missing is None or missing.losses.cutoff is None:
        return estimate.covariance
    cutoff = missing.losses.cutoff
    sample = first.gaussian(sample)[1]
    inliers = estimate.inliers
    residuals = moments.residuals(sample, estimate.coef, estimate.scale, inliers)
    cutoffs = np.where(tied_columns(sample.endog), np.inf, cutoff)
    descent = _DESCENT * min(_FEW_ROWS / estimate.nobs, 1)
    pulled_in = _soften(residuals, flagged[inliers], estimate.covariance, cutoffs, descent)

    endog = sample.endog.copy()
    endog[inliers] = sample.design[inliers] @ estimate.coef + pulled_in * estimate.scale
    # Good cells lose about as much variance as a sharp cut a third of the way down would take.
    losses = missing.losses._replace(cutoff=cutoff + descent / 3)
    sample = replace(sample, endog=endog, has_missing=True)
    # With many variables a second sparse fit would be slow, and the first fills in the same cells.
    sparse = missing.sparse if sample.n_variables > MANY_VARIABLES else None
    softened = gaussian_estimate(sample, inliers, estimate.coef, losses, sparse)
    units = softened.scale / estimate.scale
    return softened.covariance * np.outer(units, units)


def _soften(residuals: Array, flagged: Mask, cov: Array, cutoffs: Array, descent: float) -> Array:
    """Return the residuals with outlying cells pulled in, and the farthest of them missing."""
    n, p = residuals.shape
    lam = np.sqrt(np.log(p) / n)
    # The first fit may be too shrunken to predict the cells, so an adaptive lasso does that.
    lasso = solve_step(cov, Penalty.of(lam, p), _TOL)
    adaptive = solve_step(cov, adaptive_penalty(lasso.matrix, lam), _TOL, lasso)
    judged = judge_cells(residuals, adaptive.matrix, flagged, cutoffs)
    weights = np.where(judged.aside, hampel_weights(judged.z, cutoffs, descent), 1.0)
    deviations = np.where(weights > 0, residuals - judged.expected, np.nan)
    return judged.expected + weights * deviations


def hampel_weights(z: Array, cutoffs: Array, descent: float) -> Array:
    """Return psi(z) / z, where psi(z) is z up to the cutoff and then falls linearly to 0.

    A column without a cutoff has only wild cells flagged, and they get 0.
    """
    has_cutoff = np.isfinite(cutoffs)
    cutoffs = np.where(has_cutoff, cutoffs, 1.0)
    sizes = np.maximum(np.abs(z), cutoffs)
    psi = cutoffs * np.maximum(1 - (sizes - cutoffs) / descent, 0)
    return np.where(has_cutoff, psi / sizes, 0.0)
