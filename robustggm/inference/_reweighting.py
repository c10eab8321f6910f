"""The refit on every row that is no outlier."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.special import chdtr, chdtri

from robustggm._typing import Array, Mask
from robustggm.data._sample import Sample
from robustggm.inference._outliers import LEVEL, outlier_pvalues
from robustggm.solvers import _moments as moments
from robustggm.solvers._fit import Bind, Fit, Settings
from robustggm.solvers._trimming import Trimming


def consistency_factor(share: float, p: int) -> float:
    """Return what undoes the shrinking of a Gaussian covariance by keeping this share."""
    return share / float(chdtr(p + 2, chdtri(p, 1 - share)))


def screening_efficiency(p: int) -> float:
    """Return the efficiency, per remaining row, of a correlation after the outlier test.

    This is the asymptotic efficiency of an M-estimator of scatter that rejects rows
    beyond a cutoff q, namely the chi-squared(p + 4) probability below q.
    """
    return float(chdtr(p + 4, chdtri(p, LEVEL))) / (1 - LEVEL)


def regular_rows(sample: Sample, regular: Mask, coef: Array) -> Sample:
    """Copy the rows that are no outliers, their residuals widened by the consistency factor.

    The factor is that of the test's nominal level, not of the share it flagged:
    true outliers take nothing from the covariance of the good rows.
    """
    clean = sample.take(regular)
    widening = np.sqrt(consistency_factor(1 - LEVEL, sample.n_variables))
    coef = moments.regress(sample, regular, coef)
    for rows in moments.blocks(clean, None):
        clean.endog[rows] += (widening - 1) * moments.residuals(clean, coef, 1.0, rows)
    return clean


@dataclass(frozen=True, eq=False, kw_only=True)
class Reweighting(Settings):
    """Settings of the whole procedure: trim at `trimming_lam`, test the rows, refit."""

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

    def facts(self, fit: Fit) -> list[tuple[str, Any]]:
        """Return the rows used, and the factor on their covariance."""
        factor = consistency_factor(1 - LEVEL, len(fit.scale))
        return [("Rows kept (no outliers)", fit.count), ("Consistency factor", f"{factor:.4f}")]

    def binder(self) -> Bind:
        """Return the way to repeat the procedure on another sample."""
        return partial(_trim_and_reweight, self, self.trimming.binder())


class ReweightedFitter:
    """The plain estimator on the regular rows, reporting on all rows."""

    def __init__(self, settings: Reweighting, sample: Sample, regular: Mask, coef: Array) -> None:
        self.sample, self.regular, self.coef = sample, regular, coef
        count = int(regular.sum())
        plain = Trimming(
            h=count,
            nobs=count,
            standardize=settings.standardize,
            penalize_diagonal=settings.penalize_diagonal,
            tol=settings.tol,
            radius=settings.radius,
        )
        self._plain = plain.binder()(regular_rows(sample, regular, coef))

    @property
    def lam_max(self) -> float:
        """The smallest penalty at which the graph is empty."""
        return self._plain.lam_max

    def fit(self, lam: float | Array, previous: Fit | None = None) -> Fit:
        """Fit at one penalty, from cold."""
        fit = self._plain.fit(lam)
        coef = moments.regress(self.sample, self.regular, self.coef)
        fit = replace(fit, coef=coef, weights=self.regular)
        return replace(fit, distances=fit.distances_of(self.sample))


def _trim_and_reweight(settings: Reweighting, bind: Bind, sample: Sample) -> ReweightedFitter:
    trimmed = bind(sample).fit(settings.trimming_lam)
    regular = outlier_pvalues(sample, trimmed.weights, trimmed.coef) >= LEVEL
    return ReweightedFitter(settings, sample, regular, trimmed.coef)
