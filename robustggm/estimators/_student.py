"""The t-lasso, and what it shares with the t*-lasso."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.special import betaln, gammaln

from robustggm._options import NoFitError
from robustggm._typing import Array
from robustggm.data._sample import Sample
from robustggm.estimators._fit import Fit
from robustggm.estimators._weighting import Point, Weighted, Weighting
from robustggm.storage._schema import stored


def log_gamma_ratio(a: float, b: float) -> float:
    """Return log(Gamma(a + b) / Gamma(a)), accurately also for huge a."""
    return float(gammaln(b) - betaln(a, b))


@dataclass(frozen=True, eq=False, kw_only=True)
class Student(Weighting):
    """A method that rests on the t distribution."""

    allows_for: ClassVar[tuple[str, ...]] = ("tails",)
    df: float

    def _t_losses(self, distances: Array, p: int) -> Array:
        """Return minus twice the log density of a standard t in p dimensions."""
        constant = p * np.log(self.df * np.pi) - 2 * log_gamma_ratio(self.df / 2, p / 2)
        return (self.df + p) * np.log1p(distances / self.df) + constant


@stored("StudentT")
class StudentT(Student):
    """The t-lasso: EM for the multivariate t distribution, with one weight per row."""

    name = "t"
    model = "TLassoGGM"

    def row_losses(self, fit: Fit, sample: Sample) -> Array:
        """Return the losses under the t distribution."""
        return self._t_losses(fit.distances_of(sample), sample.n_variables)

    def weigh(self, point: Point) -> Weighted:
        """Take the E-step, after minimizing exactly over multiples of the matrix.

        That minimization leaves fixed points alone, and removes the direction in
        which plain EM is slowest.
        """
        n, p = point.sample.endog.shape
        df = self.df
        distances = point.distances()
        penalty = point.penalty.value(point.precision.matrix)
        size = self._best_multiple(distances, penalty, p)
        if not distances.max() * min(size, 1) < 1e305 / max(size, 1):
            raise NoFitError("A row has values too large to square. Correct or drop it.")
        distances = distances * size
        precision = point.precision.times(size)
        weights = (df + p) / (df + distances)
        loss = (df + p) * float(np.log1p(distances / df).mean()) - precision.logdet
        deviance = float(self._t_losses(distances, p).mean()) - precision.logdet
        coef, scatter = point.moments(weights, n)
        objective = loss + size * penalty
        exchange = float(weights.mean())
        return Weighted(precision, weights, coef, scatter, objective, deviance, 1.0, exchange)

    def _best_multiple(self, distances: Array, penalty: float, p: int) -> float:
        """Solve a concave, rising equation by Newton's method from below."""
        if not np.isfinite(penalty):  # a start that violates the forced zeros
            return 1.0
        size = 0.0
        capped = np.minimum(distances, 1e12 * self.df)
        for _ in range(100):
            shares = capped / (self.df + size * capped)
            excess = (self.df + p) * size * shares.mean() + size * penalty - p
            slope = (self.df + p) * (shares * self.df / (self.df + size * capped)).mean()
            size, before = size - excess / (slope + penalty + 1e-300), size
            if not size < 1e8:
                raise NoFitError(
                    f"With df={self.df:g} the t likelihood of these data has no maximum: the "
                    "fit collapses onto a few rows. Use a larger df."
                )
            if size - before <= 1e-13 * size:
                break
        return float(size)
