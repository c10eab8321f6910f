"""The pilot fit by which the cellwise estimator judges cells."""

import numpy as np

from robustggm._typing import Array, Mask
from robustggm.data._sample import Sample
from robustggm.glasso._block import MANY_VARIABLES
from robustggm.glasso._linalg import Precision
from robustggm.glasso._penalty import Penalty
from robustggm.glasso._solve import solve_step
from robustggm.inference._desparsified import adaptive_penalty, tolerance
from robustggm.moments import _complete as moments
from robustggm.moments._cells import cutting_slope, judge_cells, lost_with_cells
from robustggm.moments._incomplete import complete, e_step, observed_moments, on_one_scale
from robustggm.moments._order import OrderStatistics
from robustggm.screening._tied import normal_scores, tied_columns

CLIP = 3.0  # robust standard deviations, beyond which a cell is far out on its own
_MAXITER = 10
_SETTLED = 3e-4  # the share of the cells that may still change sides
_LEAST_TURNS = 4  # before which the matrix is too rough for settled cells to mean much
_MOST_OF_A_COLUMN = 0.25  # as in cellMCD
_PILOT_TOL = 1e-3
_ORDINARY = 2.3  # the upper 1% point of the cube roots of good rows' distances


class Pilot:
    """A mean and a sparse precision matrix that are good enough to judge cells by."""

    def __init__(self, sample: Sample, cutoff: float) -> None:
        self.cutoff = cutoff
        self.tied = tied_columns(sample.endog)
        self.cutoffs = np.where(self.tied, np.inf, cutoff)
        # In a column that one value dominates, only a wild value is a bad cell.
        self.wild = np.zeros(sample.endog.shape, bool)
        for j in np.flatnonzero(self.tied):
            self.wild[:, j] = np.abs(normal_scores(sample.endog[:, j])) > cutoff + 1
        tame = np.where(self.wild, np.nan, sample.endog)[:, self.tied]
        self.range = np.nanmin(tame, axis=0), np.nanmax(tame, axis=0)
        self.precision = Precision.from_variances(np.ones(sample.n_variables))

    def locate(self, sample: Sample, rows: Mask) -> Array:
        """Estimate each column's mean and scale from its own cells, and return the scores."""
        residuals = sample.endog - OrderStatistics.of(sample.endog[rows]).quantile(0.5) * bool(
            sample.design.size
        )
        coef = None
        for _ in range(4 if sample.has_covariates else 1):
            bound = CLIP * OrderStatistics.of(residuals[rows]).spread
            far = np.where(self.tied, self.wild, np.abs(residuals) > bound)
            coef, spread = observed_moments(sample.without(far), rows, coef)
            residuals = moments.residuals(sample, coef, 1.0)
        self.residual_df = int(rows.sum()) - moments.covariate_df(sample.design, rows)
        self.coef = np.asarray(coef)
        self.scale = spread * np.sqrt(rows.sum() / self.residual_df)
        return moments.residuals(sample, self.coef, self.scale)

    def settle(self, sample: Sample, rows: Mask) -> Mask:
        """Alternate between a step of EM and choosing the cells; return the cells."""
        z = self.locate(sample, rows)
        p = sample.n_variables
        n = int(np.count_nonzero(rows))
        lam = np.sqrt(np.log(p) / n)
        tol = tolerance(p, n, _PILOT_TOL)
        exposed = np.mean(~np.isnan(z), axis=0) * ~self.tied  # the share that may be set aside
        aside = np.where(self.tied, self.wild, np.abs(z) > self.cutoff)
        # An outlying row of a wide table has hundreds of odd cells, which are slow to judge. It
        # has no part in the fit, so it can wait for the last matrix.
        waits = ~rows & (p > MANY_VARIABLES)
        for turn in range(1, _MAXITER + 1):
            precision = self.precision.matrix
            kept_cells = sample.without(aside)
            expected = e_step(
                kept_cells, self.coef, self.scale, precision, rows, self.residual_df, kept_only=True
            )
            self.coef = expected.coef
            cov = expected.scatter + np.diag(exposed * lost_with_cells(precision, self.cutoff))
            if turn == 1:  # it only learns the matrix, from cells that are ordinary on their own
                self.precision = solve_step(cov, Penalty.of(lam, p), tol)
                continue
            self.precision = solve_step(cov, adaptive_penalty(precision, lam), tol, self.precision)
            aside, before = self._revised(sample, aside, rows, ~waits), aside
            if turn >= _LEAST_TURNS and np.mean(aside[rows] != before[rows]) <= _SETTLED:
                break
        return self._revised(sample, aside, rows, np.ones_like(rows)) if waits.any() else aside

    def _revised(self, sample: Sample, aside: Mask, rows: Mask, chosen: Mask) -> Mask:
        """Judge the cells of the `chosen` rows anew; `rows` are those in the fit."""
        residuals = moments.residuals(sample, self.coef, self.scale, chosen)
        judged = judge_cells(residuals, self.precision.matrix, aside[chosen], self.cutoffs)
        revised = aside.copy()
        revised[chosen] = _capped(judged.aside, judged.z, rows[chosen])
        return revised

    def slope(self, sample: Sample, aside: Mask, rows: Mask) -> float:
        """Return what following this fit with the cutoff leaves of the kept cells' slope."""
        z = moments.residuals(sample, self.coef, self.scale, rows)
        judged = judge_cells(z, self.precision.matrix, aside[rows])
        return cutting_slope(judged.z[:, ~self.tied], self.cutoff)

    def cells_of(self, sample: Sample) -> Mask:
        """Return the bad cells of other rows."""
        z = moments.residuals(sample, self.coef, self.scale)
        aside = np.abs(z) > self.cutoff
        low, high = self.range
        values = sample.endog[:, self.tied]
        aside[:, self.tied] = np.abs(values - (low + high) / 2) > 1.5 * (high - low)
        return judge_cells(z, self.precision.matrix, aside, self.cutoffs).aside

    def explains(self, sample: Sample, aside: Mask, good: Mask) -> Mask:
        """Mark the rows that are ordinary without their bad cells, if those are under half."""
        z = moments.residuals(sample.without(aside), self.coef, self.scale)
        p = sample.n_variables
        kept = np.count_nonzero(~np.isnan(z), axis=1)
        lost = aside.sum(axis=1)
        roots = np.cbrt(on_one_scale(complete(z, self.precision.matrix).distances, kept, p))
        is_ordinary = roots < roots[good].mean() + _ORDINARY * roots[good].std()
        return np.asarray((lost > 0) & (lost < kept) & is_ordinary)


def _capped(aside: Mask, z: Array, rows: Mask) -> Mask:
    """Leave each column most of its cells, or its variance could shrink without end."""
    most = (_MOST_OF_A_COLUMN * np.count_nonzero(~np.isnan(z[rows]), axis=0)).astype(int)
    for j in np.flatnonzero(aside[rows].sum(axis=0) > most):
        sizes = np.where(aside[:, j], np.abs(z[:, j]), 0.0)
        aside[:, j] = sizes > np.sort(sizes[rows])[-most[j] - 1]
    return aside
