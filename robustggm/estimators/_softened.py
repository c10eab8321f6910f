"""The covariance from which a refinement chooses its graph, with outliers set aside by degrees.

A row or a cell near its cutoff counts either in full or not at all. In a table of 100 rows, one row
more or less tips a few rows and a dozen cells, which moves the correlations three times as far as
the row itself does, and changes a third of the edges. Here their weights fall gradually, so tipping
one changes little. The chosen graph is still fitted without the flagged rows and cells.
"""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from robustggm._typing import Array
from robustggm.data._sample import Sample
from robustggm.data._survey import relative_weights
from robustggm.estimators._contract import Estimator
from robustggm.estimators._fit import Fit
from robustggm.glasso._block import MANY_VARIABLES
from robustggm.glasso._penalty import Penalty
from robustggm.glasso._solve import solve_step
from robustggm.inference._desparsified import adaptive_penalty, tolerance
from robustggm.inference._estimate import Estimate
from robustggm.inference._gaussian import gaussian_estimate
from robustggm.moments import _complete as moments
from robustggm.moments._cells import lost_with_cells
from robustggm.moments._incomplete import complete, e_step, on_one_scale
from robustggm.screening._screen import LEVEL, Reason, Screen
from robustggm.screening._tied import tied_columns

# The ramps are empirical (benchmarks/graph.py). They have their full length up to _FEW_ROWS, and
# then shorten, since one row matters less and the bias from outliers matters more.
_FEW_ROWS, _MANY_ROWS = 100, 400
_RAMP = 2.0  # standard deviations on each side of the cutoff, over which a row's weight falls
_DESCENT = 3.5  # standard deviations beyond the cutoff, over which a cell's pull falls to 0
_ROUNDS = 3  # of fitting the matrix that predicts the cells; after them the first flags hardly show
_STEPS = 10  # of pulling the cells in, in each round


def covariance_to_choose_from(
    estimator: Estimator, sample: Sample, fit: Fit, screen: Screen | None, estimate: Estimate
) -> Array:
    """Return the covariance under no graph, in the units of `estimate`, with outliers softened."""
    if screen is None or estimator.is_pairwise or sample.nobs >= _MANY_ROWS:
        return estimate.covariance
    length = min(_FEW_ROWS / sample.nobs, 1)
    # A row that a rule has set aside, such as a duplicate, is not near any cutoff.
    is_tested = ~screen.flagged | ((screen.reasons == Reason.FAR) & (screen.pvalues < LEVEL))
    weights = is_tested * row_weights(-ndtri(screen.pvalues), length)

    missing = estimate.missing
    if fit.rows.cells is None or missing is None or missing.losses.cutoff is None:
        partly = replace(screen, reasons=screen.reasons * (weights == 0))
        softened = estimator.estimate(_weighted(sample, weights), fit, partly)
    else:
        descent = _DESCENT * length
        scores = fit.gaussian(sample)[1]
        pulled_in, weights = _soften_cells(scores, estimate, weights, length)
        # Good cells lose about as much variance as a sharp cut a third of the way down would take.
        losses = missing.losses._replace(cutoff=missing.losses.cutoff + descent / 3)
        # With many variables a second sparse fit would be slow, and would fill in the same values.
        sparse = missing.sparse if sample.n_variables > MANY_VARIABLES else None
        pulled_in = _weighted(pulled_in, weights)
        softened = gaussian_estimate(pulled_in, weights > 0, estimate.coef, losses, sparse)
    units = softened.scale / estimate.scale
    return softened.covariance * np.outer(units, units)


def row_weights(z: Array, length: float) -> Array:
    """Return weights that fall linearly from 1 to 0 as the rows' normal scores pass the cutoff."""
    beyond_cutoff = z + ndtri(LEVEL)
    return np.clip(0.5 - beyond_cutoff / (2 * _RAMP * length), 0, 1)


def hampel_weights(z: Array, cutoffs: Array, descent: float) -> Array:
    """Return psi(z) / z, where psi(z) is z up to the cutoff and then falls linearly to 0."""
    sizes = np.abs(z)
    with np.errstate(divide="ignore", invalid="ignore"):
        psi = cutoffs * np.maximum(1 - (sizes - cutoffs) / descent, 0)
        return np.where(sizes <= cutoffs, 1.0, psi / sizes)


def _weighted(sample: Sample, weights: Array) -> Sample:
    """Return the sample with its sampling weights, if any, multiplied by these."""
    own = relative_weights(sample, np.ones(sample.nobs, bool))
    return replace(sample, sampling_weights=own * weights)


def _soften_cells(
    sample: Sample, estimate: Estimate, weights: Array, length: float
) -> tuple[Sample, Array]:
    """Return the rows with outlying cells pulled in or missing, and the rows' new weights.

    Each round fits an adaptive lasso, pulls the cells towards its predictions, and weighs the rows
    by their distances. No step makes a sharp decision.
    """
    assert estimate.missing is not None and estimate.missing.losses.cutoff is not None
    cutoff = estimate.missing.losses.cutoff
    n, p = sample.endog.shape
    # A tied column has no cutoff, and only its wild values were flagged.
    is_tied = tied_columns(sample.endog)
    cutoffs = np.where(is_tied, np.inf, cutoff)
    sample = sample.without(is_tied & np.isnan(estimate.missing.sample.endog))
    residuals = moments.residuals(sample, estimate.coef, estimate.scale)
    observed = np.count_nonzero(~np.isnan(residuals), axis=1)
    may_count = weights > 0

    lam = np.sqrt(np.log(p) / n)
    tol = tolerance(p, n)
    covariance = estimate.covariance
    lasso = adaptive = None
    for _ in range(_ROUNDS if p <= MANY_VARIABLES else 1):
        lasso = solve_step(covariance, Penalty.of(lam, p), tol, lasso)
        adaptive = solve_step(covariance, adaptive_penalty(lasso.matrix, lam), tol, lasso)
        precision = adaptive.matrix
        cells, cell_weights = pull_in(residuals, precision, cutoffs, _DESCENT * length)

        # A row pays for each cell's lost weight what the cell model charges for a flagged cell.
        distances = complete(cells.copy(), precision).distances
        distances += cutoff**2 * (observed - cell_weights.sum(axis=1))
        roots = np.cbrt(on_one_scale(distances, observed, p))
        centre = np.average(roots, weights=weights)
        spread = np.sqrt(np.average((roots - centre) ** 2, weights=weights))
        weights = may_count * row_weights((roots - centre) / spread, length)

        endog = sample.design @ estimate.coef + cells * estimate.scale
        pulled_in = replace(sample, endog=endog, has_missing=True)
        relative = relative_weights(_weighted(sample, weights), weights > 0)
        residual_df = int(np.count_nonzero(weights)) - (estimate.nobs - estimate.residual_df)
        expected = e_step(
            pulled_in, estimate.coef, estimate.scale, precision, relative, residual_df
        )
        covariance = expected.scatter + np.diag(lost_with_cells(precision, cutoff))
    return pulled_in, weights


def pull_in(
    residuals: Array, precision: Array, cutoffs: Array, descent: float
) -> tuple[Array, Array]:
    """Return each cell as its prediction plus psi of its error, and its weight psi(z) / z.

    The prediction is from the other cells as pulled in, so they are found together, by damped
    steps from the cells pulled in one by one. A cell of weight 0 is returned as missing.
    """
    is_missing = np.isnan(residuals)
    values = np.clip(np.nan_to_num(residuals), -1e6, 1e6)
    sd = precision.diagonal() ** -0.5
    # By Gershgorin's theorem, steps of this length cannot overshoot.
    step = 1 / (np.abs(precision) @ sd * sd)

    weights = hampel_weights(values, cutoffs, descent) * ~is_missing
    cells = complete(np.where(weights > 0, weights * values, np.nan), precision).rows
    for _ in range(_STEPS):
        predicted = cells - cells @ precision * sd**2
        errors = values - predicted
        weights = hampel_weights(errors / sd, cutoffs, descent) * ~is_missing
        cells += step * (predicted + weights * errors - cells)
    return np.where(weights > 0, cells, np.nan), weights
