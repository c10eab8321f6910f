"""Any Gaussian estimator on a mixed table: outliers from its measurements, the graph from scores.

The inner estimator runs on the measurements, given the tied columns, and settles the rows and
cells that count. The graph is then the lasso of all columns' scores in those rows.
"""

from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

import numpy as np

from robustggm._typing import Array, Mask
from robustggm.data._sample import Sample
from robustggm.estimators._contract import Estimator, Fitter
from robustggm.estimators._fit import Fit, RowWeights
from robustggm.estimators._trimmed import Plain, Trimming
from robustggm.inference._estimate import Estimate
from robustggm.moments._margins import Maps, fit_margins
from robustggm.screening._measurements import (
    conditioning_design,
    judged_sample,
    judging_maps,
    wild_pvalues,
)
from robustggm.screening._outliers import screen_rows
from robustggm.screening._screen import Reason, Screen
from robustggm.storage._schema import stored

_ROUNDS = 5  # of fitting the scales and testing the rows; most tables settle in two or three
_SETTLED = 0.005  # the share of the rows that may still change sides


class Verdicts(NamedTuple):
    """The test of the rows, any cells set aside, and the scales on which both were judged."""

    screen: Screen | None
    cells: Mask | None
    maps: Maps


@stored("OnMargins")
@dataclass(frozen=True, eq=False, kw_only=True)
class OnMargins(Estimator):
    """`kinds` and `judged` are settled from the whole table, before any resampling."""

    inner: Estimator
    kinds: Array
    judged: Mask

    @classmethod
    def around(cls, inner: Estimator, kinds: Array, judged: Mask) -> "OnMargins":
        """Wrap an estimator, with its options."""
        return cls(inner=inner, kinds=kinds, judged=judged, **_options(inner))

    @property
    def name(self) -> str:  # type: ignore[override]
        """That of the inner estimator."""
        return self.inner.name

    @property
    def allows_for(self) -> tuple[str, ...]:  # type: ignore[override]
        """The findings that the scores or the inner estimator deal with."""
        return ("ties", "skew", *self.inner.allows_for)

    @property
    def has_bounds(self) -> bool:  # type: ignore[override]
        """Whether the paper's corollaries speak of the inner estimator."""
        return self.inner.has_bounds

    @property
    def share(self) -> float:
        """The share of held-out rows that cross-validation scores."""
        return self.inner.share

    def facts(self, fit: Fit) -> dict[str, Any]:
        """Return those of the inner estimator, and how the columns were taken."""
        assert fit.moments.margins is not None
        return self.inner.facts(fit) | {"kinds": fit.moments.margins.kinds, "judged": self.judged}

    def for_replicates(self, sample: Sample, fit: Fit) -> "OnMargins":
        """Take the columns of every replicate as this fit took them."""
        assert fit.moments.margins is not None
        return replace(self, kinds=fit.moments.margins.kinds)

    def screen(self, sample: Sample, fit: Fit) -> Screen | None:
        """Return the verdicts that the fit was built on."""
        return fit.rows.excluded

    def estimate(self, sample: Sample, fit: Fit, screen: Screen | None) -> Estimate:
        """Return the moments of the inliers' scores."""
        if screen is not None:
            screen = screen.diluted(self.judged)
        return self.inner.estimate(fit.gaussian(sample)[1], fit, screen)

    def bind(self, sample: Sample, resampled: bool = False) -> "MarginsFitter":
        """Settle the rows and the cells, and score the columns."""
        return MarginsFitter(self, sample, self._verdicts(sample, resampled))

    def _verdicts(self, sample: Sample, resampled: bool) -> Verdicts:
        """Judge the measurements together, and each tied column alone for wild values."""
        n, p = sample.endog.shape
        if isinstance(self.inner, Plain):
            return Verdicts(None, None, [None] * int(self.judged.sum()))
        pvalues = np.ones(n)
        reasons = np.zeros(n, np.int8)
        cells = np.zeros((n, p), bool)
        screen: Screen | None = Screen(pvalues, reasons)
        maps: Maps = []
        rows = np.flatnonzero(~np.isnan(sample.endog[:, self.judged]).all(axis=1))
        if len(rows):
            screen, of_measurements, maps = self._of_measurements(sample.take(rows), resampled)
            assert screen is not None
            pvalues[rows], reasons[rows] = screen.pvalues, screen.reasons
            if of_measurements is not None:
                cells[np.ix_(rows, self.judged)] = of_measurements

        wild = wild_pvalues(sample.endog[:, ~self.judged])
        trims_cells = "cells" in self.inner.allows_for
        if trims_cells:
            cells[:, ~self.judged] = wild < 1
        else:
            pvalues = np.minimum(pvalues, wild.min(axis=1, initial=1.0))
            reasons[(wild < 1).any(axis=1) & (reasons == 0)] = Reason.FAR
        assert screen is not None
        screen = replace(screen, pvalues=pvalues, reasons=reasons)
        return Verdicts(screen, cells if trims_cells else None, maps)

    def _of_measurements(self, sample: Sample, resampled: bool) -> Verdicts:
        """Fit the scales to the inliers and test the rows on those scales, in turn.

        The first test is on the raw values. Had the scales come first, a cluster of outliers would
        pass for skew. The last test is the inner estimator's own.
        """
        design = conditioning_design(sample, self.judged)
        values = sample.endog[:, self.judged]
        kinds = self.kinds[self.judged]
        n = sample.nobs
        h = max(int(self.share * n), n // 2 + 1)
        trimming = Trimming(h=h, nobs=n, standardize=True)

        maps: Maps = [None] * len(kinds)
        table = judged_sample(sample, self.judged, maps, design)
        screen, cells = trimming.set_aside(table, resampled)
        for _ in range(_ROUNDS):
            inliers = ~screen.flagged
            maps = judging_maps(values, kinds, inliers, maps)
            if not any(maps):
                break
            table = judged_sample(sample, self.judged, maps, design)
            start = np.zeros((design.shape[1], len(kinds)))
            screen = screen_rows(table, inliers, start, together=None)
            if np.mean(screen.flagged == inliers) <= _SETTLED:
                break
        if any(maps) or not isinstance(self.inner, Trimming):
            inner = replace(self.inner, start="robust", start_coef=None, standardize=True)
            table = judged_sample(sample, self.judged, maps, design)
            screen, cells = inner.set_aside(table, resampled)
        return Verdicts(screen, cells, maps)


def _options(estimator: Estimator) -> dict[str, Any]:
    return {field.name: getattr(estimator, field.name) for field in fields(Estimator)}


class MarginsFitter(Fitter):
    """The graphical lasso of the inliers' scores, reporting on all rows."""

    def __init__(self, estimator: OnMargins, sample: Sample, verdicts: Verdicts) -> None:
        self.sample = sample
        self.screen, self.cells, judging = verdicts
        counted = sample if self.cells is None else sample.without(self.cells)
        inliers = counted.take(self.eligible)
        self.margins = fit_margins(inliers, estimator.kinds, estimator.judged, judging)
        own = vars(estimator.inner)
        solver = {name: own[name] for name in ("method", "radius") if name in own}
        plain = Plain(h=inliers.nobs, nobs=inliers.nobs, **solver, **_options(estimator))
        self._plain = plain.bind(self.margins.scores(inliers))

    @property
    def lam_max(self) -> float:
        """The smallest penalty at which the graph is empty."""
        return self._plain.lam_max

    @property
    def eligible(self) -> Mask:
        """The rows that are not outliers."""
        return np.ones(self.sample.nobs, bool) if self.screen is None else ~self.screen.flagged

    def fit(self, lam: float | Array, previous: Fit | None = None) -> Fit:
        """Solve one graphical lasso."""
        if previous is not None:
            previous = replace(previous, rows=RowWeights.keeping(previous.rows.kept[self.eligible]))
        fit = self._plain.fit(lam, previous)
        rows = RowWeights.keeping(self.eligible, excluded=self.screen, cells=self.cells)
        return replace(fit, moments=replace(fit.moments, margins=self.margins), rows=rows)
