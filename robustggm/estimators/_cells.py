"""Trimming cells: bad rows first, then the bad cells of the others, then EM on the rest.

The rows and cells are settled once, by a pilot fit, and held at every penalty.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import bdtrc, chdtr, chdtrc

from robustggm._typing import Array, Mask
from robustggm.data._dependence import Dependence
from robustggm.data._sample import Sample
from robustggm.estimators._contract import Estimator, Fit, Fitter
from robustggm.estimators._observed import ObservedFitter
from robustggm.glasso._linalg import Precision
from robustggm.glasso._penalty import Penalty
from robustggm.glasso._solve import solve
from robustggm.inference._clumps import find_clumps
from robustggm.inference._desparsified import adaptive_penalty
from robustggm.inference._edges import Losses, estimate_pairs
from robustggm.inference._outliers import screen_rows
from robustggm.inference._pairs import PairEstimates
from robustggm.inference._screen import LEVEL, Reason, Screen
from robustggm.inference._tied import normal_scores, tied_columns
from robustggm.moments import _complete as moments
from robustggm.moments._cells import judge_cells
from robustggm.moments._incomplete import complete, expected_moments, observed_moments, on_one_scale
from robustggm.moments._margins import Margins
from robustggm.solvers._starts import Anchor
from robustggm.storage._schema import stored

_CLIP = 3.0  # robust standard deviations, at which cells are clipped to judge the rows
_ROUNDS = 10
_SETTLED = 3e-4  # the share of the cells that may still change sides
_MOST_OF_A_COLUMN = 0.25
_PILOT_TOL = 1e-3


@stored("CellTrimming")
@dataclass(frozen=True, eq=False, kw_only=True)
class CellTrimming(Estimator):
    """Sets aside at most nobs - h rows, and cells with a residual beyond `cutoff`."""

    name = "cells"
    allows_for = ("cells",)
    h: int
    nobs: int
    cutoff: float

    @property
    def share(self) -> float:
        """The share of held-out rows that cross-validation scores."""
        return self.h / self.nobs

    @property
    def lost_variance(self) -> float:
        """The share of a Gaussian variance that goes with the values beyond the cutoff."""
        return 1 - float(chdtr(3, self.cutoff**2) / chdtr(1, self.cutoff**2))

    def bind(self, sample: Sample, resampled: bool = False) -> "CellFitter":
        """Settle the rows and the cells."""
        return CellFitter(self, sample)

    def held_out(self, fitter: Fitter, sample: Sample) -> Sample:
        """Return the rows without the cells that the fold's pilot fit sets aside."""
        assert isinstance(fitter, CellFitter)
        return _without(sample, fitter.pilot.cells_of(sample))

    def figures(self, fit: Fit) -> dict[str, Any]:
        """Return the cutoff, and the share of good cells beyond it."""
        return {"cutoff": self.cutoff, "chance": float(chdtrc(1, self.cutoff**2))}

    def screen(self, sample: Sample, fit: Fit) -> Screen | None:
        """Return the verdicts that the fit was built on."""
        return fit.barred

    def test_pairs(
        self, sample: Sample, fit: Fit, screen: Screen | None, dependence: Dependence
    ) -> PairEstimates:
        """Test the pairs on the trusted cells, allowing for the good ones that were lost."""
        assert fit.cells is not None and screen is not None
        losses, lost = Losses.of(screen, sample.n_variables), self.lost_variance
        losses = losses._replace(cells=lost, efficiency=losses.efficiency * (1 - lost) ** 2)
        return estimate_pairs(
            _without(sample, fit.cells), fit.weights, fit.coef, dependence, losses
        )


def _without(sample: Sample, cells: Mask) -> Sample:
    return Sample(np.where(cells, np.nan, sample.endog), sample.design, sample.names, True)


class _Pilot:
    """A mean and a sparse precision matrix that are good enough to judge cells by."""

    def __init__(self, estimator: CellTrimming, sample: Sample) -> None:
        self.estimator, self.tied = estimator, tied_columns(sample.endog)
        self.cutoffs = np.where(self.tied, np.inf, estimator.cutoff)
        # In a column that one value dominates, only a wild value is a bad cell.
        self.wild = np.zeros(sample.endog.shape, bool)
        for j in np.flatnonzero(self.tied):
            self.wild[:, j] = np.abs(normal_scores(sample.endog[:, j])) > estimator.cutoff + 1
        tame = np.where(self.wild, np.nan, sample.endog)[:, self.tied]
        self.range = np.nanmin(tame, axis=0), np.nanmax(tame, axis=0)
        self.precision = Precision.from_variances(np.ones(sample.n_variables))

    def locate(self, sample: Sample, rows: Mask) -> Array:
        """Estimate each column's mean and scale from its own cells, and return the scores."""
        residuals, coef = (
            sample.endog - Margins.of(sample.endog[rows]).quantile(0.5) * bool(sample.design.size),
            None,
        )
        for _ in range(4 if sample.has_covariates else 1):
            bound = _CLIP * Margins.of(residuals[rows]).spread
            far = np.where(self.tied, self.wild, np.abs(residuals) > bound)
            coef, spread = observed_moments(_without(sample, far), rows, coef)
            residuals = moments.residuals(sample, coef, 1.0)
        self.spent = moments.spent_on_covariates(sample.design, rows)
        self.coef, self.scale = np.asarray(coef), spread / np.sqrt(1 - self.spent / rows.sum())
        return moments.residuals(sample, self.coef, self.scale)

    def settle(self, sample: Sample, rows: Mask) -> Mask:
        """Alternate between choosing the cells and a step of EM; return the cells."""
        z, count, p = self.locate(sample, rows), int(rows.sum()), sample.n_variables
        aside, seen = (
            np.where(self.tied, self.wild, np.abs(z) > self.estimator.cutoff),
            ~np.isnan(z),
        )
        lam, lost = (
            np.sqrt(np.log(p) / count),
            self.estimator.lost_variance * seen.mean(axis=0) * ~self.tied,
        )
        for turn in range(_ROUNDS):
            # The first steps only learn the matrix, from cells that are ordinary on their own.
            done = complete(np.where(aside, np.nan, z), self.precision.matrix, rows)
            self.coef, cov = expected_moments(
                sample, done, rows, self.coef, self.scale, count - self.spent
            )
            cov += np.diag(lost / self.precision.matrix.diagonal())
            penalty = adaptive_penalty(self.precision.matrix, lam) if turn else Penalty.of(lam, p)
            self.precision = solve(cov, penalty, _PILOT_TOL, self.precision if turn else None)
            z, before = moments.residuals(sample, self.coef, self.scale), aside
            if turn:
                judged = judge_cells(z, self.precision.matrix, aside, self.cutoffs)
                aside = _capped(judged.aside, judged.z, rows)
                if turn > 2 and np.mean(aside[rows] != before[rows]) <= _SETTLED:
                    break
        return aside

    def cells_of(self, sample: Sample) -> Mask:
        """Return the bad cells of other rows."""
        z = moments.residuals(sample, self.coef, self.scale)
        aside, (low, high), own = (
            np.abs(z) > self.estimator.cutoff,
            self.range,
            sample.endog[:, self.tied],
        )
        aside[:, self.tied] = np.abs(own - (low + high) / 2) > 1.5 * (high - low)
        return judge_cells(z, self.precision.matrix, aside, self.cutoffs).aside

    def explains(self, sample: Sample, aside: Mask, good: Mask) -> Mask:
        """Mark the rows that have no more bad cells than good rows do, and are ordinary without."""
        z, p = moments.residuals(_without(sample, aside), self.coef, self.scale), sample.n_variables
        trusted, lost = np.count_nonzero(~np.isnan(z), axis=1), aside.sum(axis=1)
        roots = np.cbrt(on_one_scale(complete(z, self.precision.matrix).distances, trusted, p))
        is_few = (lost <= 1) | (
            bdtrc(np.maximum(lost - 1, 0), lost + trusted, aside[good].mean()) > LEVEL / 5
        )
        return np.asarray(
            (lost > 0)
            & is_few
            & (trusted > lost)
            & (roots < roots[good].mean() + 2.3 * roots[good].std())
        )


def _capped(aside: Mask, z: Array, rows: Mask) -> Mask:
    """Leave each column most of its cells, or its variance could shrink without end."""
    most = (_MOST_OF_A_COLUMN * np.count_nonzero(~np.isnan(z[rows]), axis=0)).astype(int)
    for j in np.flatnonzero(aside[rows].sum(axis=0) > most):
        sizes = np.where(aside[:, j], np.abs(z[:, j]), 0.0)
        aside[:, j] = sizes > np.sort(sizes[rows])[-most[j] - 1]
    return aside


class CellFitter:
    """The cellwise estimator on one sample."""

    def __init__(self, estimator: CellTrimming, sample: Sample) -> None:
        self.estimator, self.sample, self.pilot = estimator, sample, _Pilot(estimator, sample)
        self.screen = self._screen_rows(
            max(estimator.h * sample.nobs // estimator.nobs, sample.nobs // 2 + 1)
        )
        self.cells = self.pilot.settle(sample, ~self.screen.flagged)
        if (far := self.screen.reasons == Reason.FAR).any():
            self.screen = self._acquitted(
                self.screen, far & self.pilot.explains(sample, self.cells, ~self.screen.flagged)
            )
        rows, trusted = ~self.screen.flagged, _without(sample, self.cells)
        anchor = Anchor(rows, *observed_moments(trusted, rows, self.pilot.coef))
        self._inner = ObservedFitter(estimator, trusted, anchor, holds_rows=True)

    @property
    def lam_max(self) -> float:
        """A penalty just large enough to empty the graph."""
        return self._inner.lam_max

    def fit(self, lam: float | Array, previous: Fit | None = None) -> Fit:
        """Minimize the penalized likelihood of the trusted cells."""
        fit = self._inner.fit(lam, previous)
        price = self.estimator.cutoff**2 * np.count_nonzero(self.cells[fit.weights]) / fit.count
        distances = np.empty(0)  # those of the trusted cells alone are not the ones to show
        return replace(
            fit, trace=fit.trace + price, distances=distances, barred=self.screen, cells=self.cells
        )

    def _screen_rows(self, h: int) -> Screen:
        """Test the rows on clipped cells, so that one wild cell does not cost its row."""
        sample, (n, p) = self.sample, self.sample.endog.shape
        if h == n:
            return Screen.of(np.zeros(n, np.int8))
        clumps = Screen.of(find_clumps(sample.endog))
        if np.count_nonzero(clumps.flagged) > n - h:
            clumps = Screen.of(np.zeros(n, np.int8))
        z = self.pilot.locate(sample, ~clumps.flagged)
        z = np.where(self.pilot.tied & ~self.pilot.wild, z, np.clip(z, -_CLIP, _CLIP))
        sizes = on_one_scale(np.nansum(z * z, axis=1), np.count_nonzero(~np.isnan(z), axis=1), p)
        kept = moments.smallest(np.where(clumps.flagged, np.inf, sizes), h)
        clipped = Sample(z, sample.design, sample.names, sample.has_holes)
        screen = screen_rows(clipped, kept, np.zeros_like(self.pilot.coef), clumps)
        beyond_h = np.argsort(np.argsort(screen.pvalues, kind="stable")) >= n - h
        return self._acquitted(screen, screen.flagged & beyond_h)

    @staticmethod
    def _acquitted(screen: Screen, rows: Mask) -> Screen:
        pvalues = np.where(rows, np.maximum(screen.pvalues, LEVEL), screen.pvalues)
        return replace(screen, pvalues=pvalues, reasons=screen.reasons * ~rows)
