"""The refit on every row that is no outlier."""

from dataclasses import dataclass, replace
from typing import Any

from robustggm._typing import Array, Mask
from robustggm.data._sample import Sample
from robustggm.estimators._contract import Estimator, Fit
from robustggm.estimators._trimmed import Trimming
from robustggm.inference._desparsified import PairEstimates
from robustggm.inference._outliers import (
    LEVEL,
    Screen,
    consistency_factor,
    regular_rows,
    screen_rows,
)
from robustggm.moments import _complete as moments
from robustggm.storage._schema import stored


@stored("Reweighting")
@dataclass(frozen=True, eq=False, kw_only=True)
class Reweighting(Estimator):
    """The whole procedure: trim at `trimming_lam`, test the rows, refit."""

    name = "reweighted"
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

    def figures(self, fit: Fit) -> dict[str, Any]:
        """Return the factor on the covariance."""
        return {"factor": consistency_factor(1 - LEVEL, len(fit.scale))}

    def screen(self, sample: Sample, fit: Fit) -> Screen | None:
        """Test the rows as the trimmed estimator does."""
        return self.trimming.screen(sample, fit)

    def test_pairs(self, sample: Sample, fit: Fit, screen: Screen | None) -> PairEstimates:
        """Test the pairs as the trimmed estimator does."""
        return self.trimming.test_pairs(sample, fit, screen)

    def bind(self, sample: Sample) -> "ReweightedFitter":
        """Trim, and test the rows."""
        fit = self.trimming.bind(sample).fit(self.trimming_lam)
        screen = screen_rows(sample, fit.weights, fit.coef)
        return ReweightedFitter(self, sample, ~screen.flagged, fit.coef)


class ReweightedFitter:
    """The plain estimator on the regular rows, reporting on all rows."""

    def __init__(self, estimator: Reweighting, sample: Sample, regular: Mask, coef: Array) -> None:
        self.sample, self.regular, self.coef = sample, regular, coef
        count = int(regular.sum())
        plain = Trimming(
            h=count,
            nobs=count,
            standardize=estimator.standardize,
            penalize_diagonal=estimator.penalize_diagonal,
            tol=estimator.tol,
            radius=estimator.radius,
        )
        self._plain = plain.bind(regular_rows(sample, regular, coef))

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
