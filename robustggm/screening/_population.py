"""A second look at a survey's outliers, from the population's point of view.

Outliers are found without the weights, so that none can hide behind a large one. But where the
chance of being sampled depends on the variables, ordinary members of the population are rare in
the sample and look like outliers. They also have the largest weights, so leaving them out would
bias every estimate. They are therefore judged again, by the weighted moments of the inliers alone.
"""

from dataclasses import replace
from typing import TypeVar

import numpy as np
from scipy.special import chdtrc

from robustggm._typing import Array, Mask
from robustggm.data._sample import Sample
from robustggm.data._survey import is_weighted, kish_share, relative_weights
from robustggm.glasso._linalg import Precision
from robustggm.moments import _complete as moments
from robustggm.moments._cells import judge_cells, lost_with_cells
from robustggm.moments._incomplete import complete, e_step, observed_moments
from robustggm.screening._screen import LEVEL, Reason, Screen, consistency_factor

Cells = TypeVar("Cells", Mask, None)  # those set aside, by a model that does so

_ROWS_PER_VARIABLE = 5  # effective ones; with fewer, the weighted covariance is too noisy to judge
_MOST_PASSES = 30
_SETTLED = 0.01  # the change in any standardized covariance, from one pass to the next
# Empirical. The design can explain a shifted group of rows only if their typical weight differs
# from that of the others by this factor.
_UNLIKE_WEIGHTS = 1.5


class _Population:
    """The weighted mean and covariance of the rows and cells that count, by steps of EM."""

    def __init__(self, counted: Sample, inliers: Mask, coef: Array) -> None:
        weights = relative_weights(counted, inliers)
        self.coef, self.scale = observed_moments(counted, weights, coef)
        self.covariance = self.precision = np.eye(counted.n_variables)
        self.change = np.inf

    def update(self, counted: Sample, inliers: Mask, cutoffs: Array | None) -> bool:
        """Take a step; tell whether the rows were enough for it."""
        p = counted.n_variables
        weights = relative_weights(counted, inliers)
        residual_df = np.count_nonzero(inliers) - counted.design.shape[1]
        if residual_df * kish_share(weights) < _ROWS_PER_VARIABLE * p:
            return False
        step = e_step(counted, self.coef, self.scale, self.precision, weights, residual_df)
        covariance = step.of_filled * consistency_factor(1 - LEVEL, p) + step.of_missing
        if cutoffs is not None and np.isfinite(cutoffs).any():
            exposed = np.mean(~np.isnan(counted.endog), axis=0) * np.isfinite(cutoffs)
            covariance += np.diag(exposed * lost_with_cells(self.precision, cutoffs.min()))
        precision = Precision.from_covariance(covariance)
        if precision is None:
            return False
        self.change = float(np.abs(covariance - self.covariance).max())
        self.coef, self.covariance, self.precision = step.coef, covariance, precision.matrix
        return True

    def pvalues(self, rows: Sample) -> Array:
        """Return the chance that a member of the population is as far out as each row."""
        residuals = moments.residuals(rows, self.coef, self.scale)
        n_observed = np.count_nonzero(~np.isnan(residuals), axis=1)
        return chdtrc(n_observed, complete(residuals, self.precision).distances)


def readmit_rows(sample: Sample, screen: Screen, coef: Array) -> Screen:
    """Take back the outliers that are not far from the population."""
    return rejudge(sample, screen, coef, None, None)[0]


def rejudge(
    sample: Sample, screen: Screen, coef: Array, cells: Cells, cutoffs: Array | None
) -> tuple[Screen, Cells]:
    """Do that, and set aside the cells that are beyond their `cutoffs` in the population."""
    if not is_weighted(sample):
        return screen, cells
    doubted = np.flatnonzero(_may_be_ordinary(sample, screen))
    if cells is None and len(doubted) == 0:
        return screen, cells
    inliers = ~screen.flagged
    pvalues = screen.pvalues.copy()
    counted = sample if cells is None else sample.without(cells)
    population = _Population(counted, inliers, coef)
    for _ in range(_MOST_PASSES):
        if not population.update(counted, inliers, cutoffs):
            break
        if population.change > _SETTLED and counted.has_missing:  # EM has not caught up
            continue
        found = population.pvalues(sample.take(doubted)) if len(doubted) else np.empty(0)
        is_ordinary = found >= LEVEL
        inliers[doubted[is_ordinary]] = True
        pvalues[doubted[is_ordinary]] = found[is_ordinary]
        doubted = doubted[~is_ordinary]
        has_moved = is_ordinary.any()
        if cells is not None:
            residuals = moments.residuals(sample, population.coef, population.scale)
            before, cells = (
                cells,
                judge_cells(residuals, population.precision, cells, cutoffs).aside,
            )
            counted = sample.without(cells)
            has_moved |= (cells != before)[inliers].any()
        if not has_moved:
            break
    return replace(screen, pvalues=pvalues, reasons=screen.reasons * ~inliers), cells


def _may_be_ordinary(sample: Sample, screen: Screen) -> Mask:
    """Mark the outliers that may owe their verdict to the design."""
    assert sample.sampling_weights is not None
    doubted = screen.reasons == Reason.FAR
    shifted = screen.reasons == Reason.SHIFTED
    if shifted.any():
        logs = np.log(sample.sampling_weights)
        if abs(logs[shifted].mean() - logs[~screen.flagged].mean()) > np.log(_UNLIKE_WEIGHTS):
            doubted |= shifted
    return np.asarray(doubted)
