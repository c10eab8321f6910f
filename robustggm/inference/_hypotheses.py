"""Tests of linear hypotheses on partial correlations or precision entries.

The estimates are nearly normal as Fisher's z and log G (see `_covariance`), but a hypothesis is
not linear in those. The statistic is therefore the least squared distance from the estimates to
a point that meets it. That is Wald's statistic in large samples. For one pair it is the test that
its p-value and its interval make, and for equal edges it compares their Fisher's z.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from robustggm._typing import Array
from robustggm.inference._coefficients import whitening
from robustggm.inference._pairs import PairEstimates, critical_value

_MAXITER = 200
_TOL = 1e-10  # standard errors
_LONGEST_STEP = 0.5  # in z or log G, over which tanh and sinh are still nearly straight


@dataclass(frozen=True, eq=False)
class JointPairs:
    """Some m pairs on one scale, with the covariance of their z and then their log G."""

    scale: str
    z: Array
    sizes: Array  # G
    covariance: Array
    se: Array  # on that scale
    df: float

    @classmethod
    def of(cls, pairs: PairEstimates, correlation: Array, scale: str) -> "JointPairs":
        """Join the pairs' own standard errors with the correlations among them."""
        se = np.r_[pairs.fisher_se, pairs.se_of_log_size]
        own = pairs.se if scale == "precision" else (1 - pairs.partial_corr**2) * pairs.fisher_se
        covariance = correlation * np.outer(se, se)
        return cls(scale, pairs.fisher_z, pairs.sizes, covariance, own, pairs.df)

    @property
    def estimate(self) -> Array:
        """The partial correlations or the precision entries."""
        return self._linearized(np.zeros(2 * len(self.z)))[0]

    def covariance_of_estimate(self) -> Array:
        """Return the covariance on the pairs' own scale, by the delta method."""
        m = len(self.z)
        _, by_z, by_size = self._linearized(np.zeros(2 * m))
        rows = by_z[:, None] * self.covariance[:m] + by_size[:, None] * self.covariance[m:]
        covariance = rows[:, :m] * by_z + rows[:, m:] * by_size
        factor = self.se / np.sqrt(covariance.diagonal())
        return (covariance + covariance.T) / 2 * np.outer(factor, factor)

    def distance(self, matrix: Array, values: Array) -> float:
        """Return the squared distance to the hypothesis `matrix @ pairs = values`, by Gauss-Newton.

        It is infinite if no partial correlations between -1 and 1 meet the hypothesis.
        """
        shift = np.zeros(2 * len(self.z))
        se = np.sqrt(self.covariance.diagonal())
        damping = 1.0
        last_step = shift
        for _ in range(_MAXITER):
            fitted, by_z, by_size = self._linearized(shift)
            jacobian = np.hstack([matrix * by_z, matrix * by_size])
            whitener = whitening(jacobian @ self.covariance @ jacobian.T)
            gap = whitener.T @ (values - matrix @ fitted + jacobian @ shift)
            step = self.covariance @ jacobian.T @ (whitener @ gap) - shift
            if np.abs(step / se).max() < _TOL * (1 + gap @ gap):
                break
            if (step / se) @ (last_step / se) < 0:  # it overshot
                damping /= 2
            last_step = step
            shift = shift + step * min(damping, _LONGEST_STEP / np.abs(step).max())
            if np.abs(shift).max() > 15:  # tanh is 1 to within rounding
                return np.inf
        return float(gap @ gap)

    def signed_root(self, row: Array, value: float) -> float:
        """Return the z statistic of one restriction."""
        sign = np.sign(row @ self.estimate - value)
        return float(sign * np.sqrt(self.distance(row[None], np.array([value]))))

    def interval(self, row: Array, alpha: float) -> tuple[float, float]:
        """Return the values of one linear combination that its test does not reject."""
        centre = float(row @ self.estimate)
        sd = float(np.sqrt(row @ self.covariance_of_estimate() @ row))
        critical = critical_value(alpha, self.df)

        def excess(value: float) -> float:
            return min(abs(self.signed_root(row, value)), 2 * critical) - critical

        limits = []
        for reach in (-critical * sd, critical * sd):
            while excess(centre + reach) < 0:
                reach *= 2
            limits.append(brentq(excess, centre, centre + reach, xtol=1e-10 * sd))
        return limits[0], limits[1]

    def _linearized(self, shift: Array) -> tuple[Array, Array, Array]:
        """Return the pairs' values at shifted z and log G, and their derivatives by the two."""
        m = len(self.z)
        z = self.z + shift[:m]
        if self.scale == "partial":
            return np.tanh(z), np.cosh(z) ** -2, np.zeros(m)
        sizes = self.sizes * np.exp(shift[m:])
        entries = -sizes * np.sinh(z)
        return entries, -sizes * np.cosh(z), entries
