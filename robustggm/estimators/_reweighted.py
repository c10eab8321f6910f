"""The refit on every row that is not an outlier."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from robustggm._typing import Array, Mask
from robustggm.data._sample import Sample
from robustggm.data._survey import relative_weights
from robustggm.estimators._contract import Estimator, Fitter, LamSearch
from robustggm.estimators._fit import Fit, RowWeights
from robustggm.estimators._trimmed import Plain, Trimming
from robustggm.moments import _complete as moments
from robustggm.moments._incomplete import observed_moments
from robustggm.screening._screen import LEVEL, Screen, consistency_factor
from robustggm.storage._schema import stored


def _regular_rows(sample: Sample, regular: Mask, coef: Array) -> Sample:
    """Copy the rows that are not outliers, their residuals widened by the consistency factor.

    The factor is that of the test's nominal level, not of the share it flagged:
    true outliers take nothing from the covariance of the good rows.
    """
    clean = sample.take(regular)
    widening = np.sqrt(consistency_factor(1 - LEVEL, sample.n_variables))
    for rows in moments.blocks(clean, None):
        clean.endog[rows] += (widening - 1) * moments.residuals(clean, coef, 1.0, rows)
    return clean


@stored("Reweighting")
@dataclass(frozen=True, eq=False, kw_only=True)
class Reweighting(Estimator):
    """The whole procedure: trim at `trimming_lam`, test the rows, refit."""

    name = "reweighted"
    has_bounds = True
    trimming: Trimming
    trimming_lam: float | Array

    @property
    def share(self) -> float:
        """The share of held-out rows that cross-validation scores."""
        return self.trimming.share

    @property
    def radius(self) -> float | None:
        """The bound on the l1 norm, in both fits."""
        return self.trimming.radius

    def first_stage(self, fit: Fit) -> tuple[Estimator, float | Array]:
        """Return the trimming and its penalty."""
        return self.trimming, self.trimming_lam

    def facts(self, fit: Fit) -> dict[str, Any]:
        """Return the factor on the covariance."""
        return {"factor": consistency_factor(1 - LEVEL, fit.n_variables), "radius": self.radius}

    def screen(self, sample: Sample, fit: Fit) -> Screen | None:
        """Test the rows as the trimmed estimator does."""
        return self.trimming.screen(sample, fit)

    def for_replicates(self, sample: Sample, fit: Fit) -> "Reweighting":
        """Spare the trimming what it does not need."""
        trimmed = self.trimming.bind(sample).fit(self.trimming_lam)
        return replace(self, trimming=self.trimming.for_replicates(sample, trimmed))

    def after_search(self, sample: Sample, search: LamSearch) -> Fit:
        """Choose the penalty for the trimming, and use it in both fits."""
        lam = search(self.trimming)[1]
        return replace(self, trimming_lam=lam).bind(sample, resampled=True).fit(lam)

    def bind(self, sample: Sample, resampled: bool = False) -> "ReweightedFitter":
        """Trim, and test the rows."""
        fit = self.trimming.bind(sample, resampled).fit(self.trimming_lam)
        screen = self.trimming.screen(sample, fit)
        assert screen is not None
        return ReweightedFitter(self, sample, ~screen.flagged, fit.moments.coef)


class ReweightedFitter(Fitter):
    """The plain estimator on the regular rows, reporting on all rows."""

    def __init__(self, estimator: Reweighting, sample: Sample, regular: Mask, coef: Array) -> None:
        self.sample = sample
        self.regular = regular
        weights = relative_weights(sample, regular)
        if sample.has_missing:
            coef = observed_moments(sample, weights, coef)[0]
        else:
            coef = moments.regress(sample, weights, coef)
        count = int(regular.sum())
        plain = Plain(
            h=count,
            nobs=count,
            standardize=estimator.standardize,
            penalize_diagonal=estimator.penalize_diagonal,
            tol=estimator.tol,
            radius=estimator.radius,
        )
        self._plain = plain.bind(_regular_rows(sample, regular, coef))

    @property
    def lam_max(self) -> float:
        """The smallest penalty at which the graph is empty."""
        return self._plain.lam_max

    def fit(self, lam: float | Array, previous: Fit | None = None) -> Fit:
        """Fit at one penalty, from cold."""
        fit = self._plain.fit(lam)
        return replace(fit, rows=RowWeights.keeping(self.regular, fit.distances_of(self.sample)))
