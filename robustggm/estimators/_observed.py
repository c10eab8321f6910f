"""The penalized likelihood of the observed cells, by EM. The cellwise model uses it too."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from robustggm._alternation import alternate
from robustggm._options import NoFitError
from robustggm._typing import Array, Mask
from robustggm.data._sample import Sample
from robustggm.estimators._contract import Estimator, Fitter
from robustggm.estimators._fit import Convergence, Fit, Moments, RowWeights, build_fit
from robustggm.glasso._linalg import Precision
from robustggm.glasso._optimality import kkt_residual, largest_useful_penalty
from robustggm.glasso._penalty import Penalty
from robustggm.glasso._solve import solve
from robustggm.moments import _complete as moments
from robustggm.moments._incomplete import Expected, e_step, observed_moments, on_one_scale
from robustggm.moments._order import OrderStatistics
from robustggm.solvers._problem import choose_rows
from robustggm.solvers._starts import Anchor

_MAXITER = 1000
_COLLAPSED = 1e-12  # share of its starting variance at which a column has vanished


def anchor_with_missing(sample: Sample, h: int) -> Anchor:
    """Keep the h rows nearest a robust mean, judging each observed cell alone."""
    n, p = sample.endog.shape
    kept = np.ones(sample.nobs, bool)
    coef = None
    if h < n:
        observed = np.count_nonzero(~np.isnan(sample.endog), axis=1)
        order = OrderStatistics.of(sample.endog)
        centre = order.quantile(0.5) * (sample.design.shape[1] > 0)
        if (tied := order.share_of(centre) >= h / n).any():
            raise NoFitError(
                f"Column {sample.naming(tied)} has the same value in so many of its observed "
                f"cells that it can become constant among the h={h} rows kept. Drop it, or use a "
                "larger h."
            )
        residuals = sample.endog - centre
        for _ in range(4 if sample.has_covariates else 2):
            spread = OrderStatistics.of(np.abs(residuals)).quantile(h / n)
            z = np.clip(residuals / np.where(spread > 0, spread, np.inf), -1e100, 1e100)
            kept = moments.smallest(on_one_scale(np.nansum(z * z, axis=1), observed, p), h)
            coef = observed_moments(sample, kept, coef)[0]
            residuals = moments.residuals(sample, coef, 1.0)
    return Anchor(kept, *observed_moments(sample, kept, coef))


class _Point(NamedTuple):
    """A mean, a matrix and the kept rows, with the E-step that they lead to.

    `residual` measures how far the point is from solving the problem which that poses.
    `weight_gap` is what other rows would gain, and `age` the turns since the rows changed.
    """

    coef: Array
    precision: Precision
    kept: Mask
    expected: Expected
    residual: float
    weight_gap: float = 0.0
    age: int = 0


class ObservedFitter(Fitter):
    """EM on one sample. Unless `holds_rows`, each turn also chooses the kept rows anew.

    Rows are ranked by how unlikely their distance is for their number of observed cells.
    That ranking is no part of the objective, so the trace begins anew when the rows change.
    """

    def __init__(
        self, estimator: Estimator, sample: Sample, anchor: Anchor, holds_rows: bool = False
    ) -> None:
        self.estimator = estimator
        self.sample = sample
        self.anchor = anchor
        self.h = int(np.count_nonzero(anchor.kept))
        self.residual_df = self.h - moments.covariate_df(sample.design, anchor.kept)
        self.spread = anchor.spread * np.sqrt(self.h / self.residual_df)
        self.scale = self.spread if estimator.standardize else np.ones(sample.n_variables)
        self._holds_rows = holds_rows or self.h == sample.nobs
        self._seen = ~np.isnan(sample.endog)
        self._n_seen = np.count_nonzero(self._seen, axis=1)
        self._typical_covariates = np.abs(sample.design).mean(axis=0)

    @cached_property
    def lam_max(self) -> float:
        """A penalty just large enough to empty the graph."""
        scatter = self._expect(self.anchor.coef, self._empty(), self.anchor.kept).scatter
        least = 1e-8 * float((self.spread / self.scale).min()) ** 2
        return self.emptying_penalty(max(1.01 * largest_useful_penalty(scatter), least))

    def fit(self, lam: float | Array, previous: Fit | None = None) -> Fit:
        """Stop when the matrix solves the problem that its own E-step poses."""
        tol = self.estimator.tol
        penalty = Penalty.of(lam, self.sample.n_variables, self.estimator.penalize_diagonal)
        if previous is None:
            start = self._point(self.anchor.coef, self._empty(), self.anchor.kept, penalty)
        else:
            precision = previous.network.factored
            start = self._point(previous.moments.coef, precision, previous.rows.kept, penalty)
        point, trace = alternate(
            start,
            lambda point: self._maximize(point, penalty),
            lambda point: self._keep_best_rows(point, penalty),
            lambda point: point.residual <= tol and point.weight_gap == 0,
            self.estimator.maxiter or _MAXITER,
            lambda point: (
                self._loss(point, self.residual_df) + penalty.value(point.precision.matrix)
            ),
        )
        # `Fit.llf` allows for the scale of every cell; the holes give theirs back.
        share = self._seen[point.kept].mean(axis=0)
        units = float(share.sum() * np.log(2 * np.pi) - 2 * (1 - share) @ np.log(self.scale))
        return build_fit(
            lam,
            point.precision,
            Moments(point.coef, self.scale, point.expected.scatter),
            RowWeights.keeping(point.kept, point.expected.completed.distances),
            Convergence.of(trace[-point.age :], point.residual, tol, point.weight_gap),
            self._loss(point, self.h) + units,
        )

    def _maximize(self, point: _Point, penalty: Penalty) -> _Point:
        """Take the M-step, only as exactly as the distance from the solution deserves."""
        tol = min(max(0.02 * point.residual, 0.1 * self.estimator.tol), 1e-3)
        precision = solve(point.expected.scatter, penalty, tol, point.precision)
        after = self._point(point.expected.coef, precision, point.kept, penalty)
        gap = 0.0 if self._holds_rows else self._best_rows(after)[1]
        return after._replace(weight_gap=gap, age=point.age + 1)

    def _keep_best_rows(self, point: _Point, penalty: Penalty) -> _Point:
        """Complete the data step: if other rows are nearer, take the E-step on those."""
        if point.weight_gap == 0:
            return point
        return self._point(point.coef, point.precision, self._best_rows(point)[0], penalty)

    def _best_rows(self, point: _Point) -> tuple[Mask, float]:
        distances = point.expected.completed.distances
        comparable = on_one_scale(distances, self._n_seen, self.sample.n_variables)
        return choose_rows(comparable, point.kept)

    def _point(self, coef: Array, precision: Precision, kept: Mask, penalty: Penalty) -> _Point:
        expected = self._expect(coef, precision, kept)
        # Less what rounding alone moves a mean by, when it is huge beside the spread.
        moved = np.abs(expected.coef - coef) - 1e-14 * np.abs(coef)
        mean_shift = float((self._typical_covariates @ moved / self.spread).max())
        residual = max(kkt_residual(expected.scatter, penalty, precision), mean_shift)
        return _Point(coef, precision, kept, expected, residual)

    def _expect(self, coef: Array, precision: Precision, kept: Mask) -> Expected:
        expected = e_step(self.sample, coef, self.scale, precision.matrix, kept, self.residual_df)
        floor = _COLLAPSED * (self.spread / self.scale) ** 2
        moments.check_variances(self.sample, expected.scatter.diagonal(), floor, self.h)
        return expected

    def _loss(self, point: _Point, divisor: int) -> float:
        """Return the mean of r' K r - log det K, with K the precision of a row's observed cells."""
        completed = point.expected.completed
        logdet = point.precision.logdet - float(completed.logdets[point.kept].mean())
        return float(completed.distances[point.kept].sum()) / divisor - logdet

    def _empty(self) -> Precision:
        return Precision.from_variances((self.spread / self.scale) ** 2)
