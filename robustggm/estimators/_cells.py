"""Trimming cells: bad rows first, then the bad cells of the others, then EM on the rest.

The rows and cells are settled once, by a pilot fit, and held at every penalty.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import chdtrc

from robustggm._progress import stage
from robustggm._typing import Array, Mask
from robustggm.data._sample import Sample
from robustggm.data._survey import relative_weights
from robustggm.estimators._contract import Estimator, Fitter
from robustggm.estimators._fit import Fit, RowWeights
from robustggm.estimators._observed import ObservedFitter
from robustggm.estimators._pilot import CLIP, Pilot
from robustggm.inference._estimate import Estimate
from robustggm.inference._gaussian import gaussian_estimate
from robustggm.inference._losses import Losses
from robustggm.moments import _complete as moments
from robustggm.moments._cells import kept_variance
from robustggm.moments._incomplete import observed_moments, on_one_scale
from robustggm.screening._leverage import bad_leverage
from robustggm.screening._outliers import screen_rows
from robustggm.screening._point_masses import find_point_masses
from robustggm.screening._population import rejudge
from robustggm.screening._screen import LEVEL, Reason, Screen
from robustggm.solvers._starts import Anchor
from robustggm.storage._schema import stored

_CHANCE = 3 * LEVEL  # the share of the rows that one test may flag by chance
_BEYOND_DOUBT = LEVEL / 50  # empirical: the level of a second test that finds no more than chance
_FIRST_INLIERS = 0.75  # the share of the rows that their test starts from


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

    def bind(self, sample: Sample, resampled: bool = False) -> "CellFitter":
        """Settle the rows and the cells."""
        with stage("Finding the bad cells"):
            return CellFitter(self, sample)

    def set_aside(self, sample: Sample, resampled: bool = False) -> tuple[Screen, Mask]:
        """Return the test of the rows and the bad cells, which need only the pilot fit."""
        fitter = self.bind(sample, resampled)
        return fitter.screen, fitter.cells

    def facts(self, fit: Fit) -> dict[str, Any]:
        """Return the cutoff, and the share of good cells beyond it."""
        return {"cutoff": self.cutoff, "chance": float(chdtrc(1, self.cutoff**2))}

    def screen(self, sample: Sample, fit: Fit) -> Screen | None:
        """Return the verdicts that the fit was built on."""
        return fit.rows.excluded

    def estimate(self, sample: Sample, fit: Fit, screen: Screen | None) -> Estimate:
        """Return the moments of the cells kept, allowing for the good ones that were lost."""
        assert fit.rows.cells is not None and screen is not None
        losses = Losses.of(screen, sample.n_variables)
        efficiency = losses.efficiency * kept_variance(self.cutoff) ** 2
        losses = losses._replace(cutoff=self.cutoff, efficiency=efficiency)
        kept_cells = sample.without(fit.rows.cells)
        return gaussian_estimate(kept_cells, fit.rows.kept, fit.moments.coef, losses)


class CellFitter(Fitter):
    """The cellwise estimator on one sample."""

    def __init__(self, estimator: CellTrimming, sample: Sample) -> None:
        self.estimator = estimator
        self.sample = sample
        self.pilot = Pilot(sample, estimator.cutoff)
        n = sample.nobs
        self._most_outliers = n - max(estimator.h * n // estimator.nobs, n // 2 + 1)
        self.screen = (
            self._on_clipped_cells() if self._most_outliers else Screen.of(np.zeros(n, np.int8))
        )
        self.cells = self.pilot.settle(sample, ~self.screen.flagged)
        if self._most_outliers:
            first, self.screen = self.screen, self._on_kept_cells(self.screen)
            if np.mean(self.screen.flagged & ~first.flagged) > _CHANCE:  # they misled the pilot
                self.cells = self.pilot.settle(sample, ~self.screen.flagged)
        self.screen, self.cells = rejudge(
            sample, self.screen, self.pilot.coef, self.cells, self.pilot.cutoffs
        )
        rows = ~self.screen.flagged
        slope = self.screen.slope * self.pilot.slope(sample, self.cells, rows)
        self.screen = replace(self.screen, slope=slope)

    @cached_property
    def _inner(self) -> ObservedFitter:
        """EM on the rows and cells that are kept."""
        kept_cells = self.sample.without(self.cells)
        weights = relative_weights(kept_cells, self.eligible)
        anchor = Anchor(self.eligible, *observed_moments(kept_cells, weights, self.pilot.coef))
        return ObservedFitter(self.estimator, kept_cells, anchor, holds_rows=True)

    @property
    def lam_max(self) -> float:
        """A penalty just large enough to empty the graph."""
        return self._inner.lam_max

    @property
    def eligible(self) -> Mask:
        """The rows that are not outliers."""
        return ~self.screen.flagged

    def held_out(self, sample: Sample) -> Sample:
        """Return the rows without the cells that this pilot fit sets aside."""
        return sample.without(self.pilot.cells_of(sample))

    def fit(self, lam: float | Array, previous: Fit | None = None) -> Fit:
        """Minimize the penalized likelihood of the kept cells."""
        fit = self._inner.fit(lam, previous)
        price = (
            self.estimator.cutoff**2 * np.count_nonzero(self.cells[fit.rows.kept]) / fit.rows.count
        )
        convergence = replace(fit.convergence, trace=fit.convergence.trace + price)
        # The distances of the kept cells alone are not the ones to show.
        rows = RowWeights.keeping(fit.rows.kept, excluded=self.screen, cells=self.cells)
        return replace(fit, rows=rows, convergence=convergence)

    def _on_clipped_cells(self) -> Screen:
        """Test the rows on clipped cells, so that one wild cell does not cost its row."""
        reasons = find_point_masses(self.sample.endog)
        reasons[bad_leverage(self.sample) & (reasons == 0)] = Reason.LEVERAGE
        by_rule = Screen.of(reasons)
        if np.count_nonzero(by_rule.flagged) > self._most_outliers:
            by_rule = Screen.of(np.zeros(self.sample.nobs, np.int8))
        z = self.pilot.locate(self.sample, ~by_rule.flagged)
        z = np.where(self.pilot.tied & ~self.pilot.wild, z, np.clip(z, -CLIP, CLIP))
        return self._bounded(self._test(z, by_rule, "cells"))

    def _on_kept_cells(self, first: Screen) -> Screen:
        """Take back the rows that a few cells explain, and test all others without their bad ones.

        Clipping can hide a row that is far out along a strong correlation.
        """
        explained = self.pilot.explains(self.sample, self.cells, ~first.flagged)
        first = _acquitted(first, explained & (first.reasons == Reason.FAR))
        z = moments.residuals(self.sample.without(self.cells), self.pilot.coef, self.pilot.scale)
        second = self._test(z, first, None)
        new = second.flagged & ~first.flagged
        if new.mean() <= _CHANCE:  # a second test should not double the false alarms
            second = _acquitted(second, new & (second.pvalues > _BEYOND_DOUBT))
        pvalues = np.where(first.flagged, first.pvalues, np.minimum(first.pvalues, second.pvalues))
        return self._bounded(replace(first, pvalues=pvalues, reasons=second.reasons))

    def _test(self, z: Array, excluded: Screen, together: str | None) -> Screen:
        observed = np.count_nonzero(~np.isnan(z), axis=1)
        sample = self.sample
        sizes = on_one_scale(np.nansum(z * z, axis=1), observed, sample.n_variables)
        count = max(int(_FIRST_INLIERS * np.count_nonzero(~excluded.flagged)), 1)
        kept = moments.smallest(np.where(excluded.flagged, np.inf, sizes), count)
        scores = Sample(z, sample.design, sample.names, bool(observed.min() < sample.n_variables))
        return screen_rows(scores, kept, np.zeros_like(self.pilot.coef), excluded, together)

    def _bounded(self, screen: Screen) -> Screen:
        """Keep all but the n - h most extreme rows."""
        places = np.argsort(np.argsort(screen.pvalues, kind="stable"))
        return _acquitted(screen, screen.flagged & (places >= self._most_outliers))


def _acquitted(screen: Screen, rows: Mask) -> Screen:
    pvalues = np.where(rows, np.maximum(screen.pvalues, LEVEL), screen.pvalues)
    return replace(screen, pvalues=pvalues, reasons=screen.reasons * ~rows)
