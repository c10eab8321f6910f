"""The penalized likelihood of the observed cells, by EM. The cellwise model uses it too."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from robustggm._alternation import alternate
from robustggm._options import NoFitError
from robustggm._typing import Array, Mask
from robustggm.data._sample import Sample
from robustggm.data._survey import relative_weights
from robustggm.estimators._contract import Estimator, Fitter
from robustggm.estimators._fit import Convergence, Fit, Moments, RowWeights, build_fit
from robustggm.glasso._linalg import Precision
from robustggm.glasso._optimality import kkt_residual, largest_useful_penalty
from robustggm.glasso._penalty import Penalty
from robustggm.glasso._solve import solve
from robustggm.moments import _complete as moments
from robustggm.moments._incomplete import Expected, e_step, observed_moments, on_one_scale
from robustggm.moments._order import OrderStatistics
from robustggm.moments._squarem import Squarem
from robustggm.solvers._problem import choose_rows
from robustggm.solvers._starts import Anchor

_MAXITER = 300  # turns, of which all but the first few have three steps of EM
_MOST_ROW_CHANGES = 30  # under the empty graph, where two or three are usual
# Of the share h / n of its observed cells, a column keeps at least this part. Cells that are
# missing at random hardly ever bring it so low.
_LEAST_SHARE = 0.5
_COLLAPSED = 1e-12  # share of its starting variance at which a column has vanished


def _favouring_rare_columns(distances: Array, seen: Mask, h: int) -> Array:
    """Put 0 for the nearest rows of any column that the h nearest of all would hardly observe.

    Trimming narrows a column, which makes its other rows look farther still. Rows that lack the
    column could then take all their places, and leave it without a variance.
    """
    least = _LEAST_SHARE * h / len(seen) * np.count_nonzero(seen, axis=0)
    favoured = distances.copy()
    may_be_rare = ~seen.all(axis=0)
    while True:
        is_rare = np.count_nonzero(seen[moments.smallest(favoured, h)], axis=0) < least
        if not (is_rare & may_be_rare).any():
            return favoured
        for j in np.flatnonzero(is_rare & may_be_rare):
            own = np.where(seen[:, j], distances, np.inf)
            favoured[moments.smallest(own, int(np.ceil(least[j])))] = 0.0
        may_be_rare &= ~is_rare


def anchor_with_missing(sample: Sample, h: int) -> Anchor:
    """Keep the h rows nearest a robust mean, judging each observed cell alone."""
    n, p = sample.endog.shape
    kept = np.ones(sample.nobs, bool)
    coef = None
    if h < n:
        seen = ~np.isnan(sample.endog)
        observed = np.count_nonzero(seen, axis=1)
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
            distances = on_one_scale(np.nansum(z * z, axis=1), observed, p)
            kept = moments.smallest(_favouring_rare_columns(distances, seen, h), h)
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
        """A penalty just large enough to empty the graph, whichever rows are kept on the way."""
        point = self._independent(self.anchor.kept)
        largest = largest_useful_penalty(point.expected.scatter)
        for _ in range(0 if self._holds_rows else _MOST_ROW_CHANGES):
            rows, gap = self._best_rows(point)
            if gap == 0:
                break
            point = self._independent(rows)
            largest = max(largest, largest_useful_penalty(point.expected.scatter))
        least = 1e-8 * float((self.spread / self.scale).min()) ** 2
        lam = max(1.01 * largest, least)
        # A penalty on the diagonal changes the variances, and with them the rows.
        return self.emptying_penalty(lam) if self.estimator.penalize_diagonal else lam

    def fit(self, lam: float | Array, previous: Fit | None = None) -> Fit:
        """Stop when the matrix solves the problem that its own E-step poses."""
        tol = self.estimator.tol
        penalty = Penalty.of(lam, self.sample.n_variables, self.estimator.penalize_diagonal)
        if previous is None:
            start = self._measured(self._independent(self.anchor.kept), penalty)
        else:
            precision = previous.network.factored
            start = self._point(previous.moments.coef, precision, previous.rows.kept, penalty)

        def objective(point: _Point) -> float:
            return self._loss(point, self.residual_df) + penalty.value(point.precision.matrix)

        em: Squarem[_Point] = Squarem(
            lambda point: self._maximize(point, penalty),
            lambda point, coef, precision: self._point(coef, precision, point.kept, penalty),
            lambda point: point.residual <= tol,
            lambda after, before: objective(after) <= objective(before),
        )
        point, trace = alternate(
            start,
            lambda point: self._with_gap(em.turn(point))._replace(age=point.age + 1),
            lambda point: self._keep_best_rows(point, penalty),
            lambda point: point.residual <= tol and point.weight_gap == 0,
            self.estimator.maxiter or _MAXITER,
            objective,
        )
        # `Fit.llf` allows for the scale of every cell; the missing ones give theirs back.
        share = relative_weights(self.sample, point.kept).astype(float) @ self._seen / self.h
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
        return self._point(point.expected.coef, precision, point.kept, penalty)

    def _with_gap(self, point: _Point) -> _Point:
        return point if self._holds_rows else point._replace(weight_gap=self._best_rows(point)[1])

    def _keep_best_rows(self, point: _Point, penalty: Penalty) -> _Point:
        """Complete the data step: if other rows are nearer, take the E-step on those."""
        if point.weight_gap == 0:
            return point
        kept = self._best_rows(point)[0]
        has_edges = np.count_nonzero(point.precision.matrix) > self.sample.n_variables
        if has_edges or self.estimator.penalize_diagonal:
            return self._point(point.coef, point.precision, kept, penalty)
        return self._measured(self._independent(kept), penalty)

    def _independent(self, kept: Mask) -> _Point:
        """Return the fit of the empty graph. It needs no EM, as each column is fitted alone."""
        weights = relative_weights(self.sample, kept)
        coef, spread = observed_moments(self.sample, weights, self.anchor.coef)
        variances = (spread / self.scale) ** 2 * (self.h / self.residual_df)
        precision = Precision.from_variances(variances)
        return _Point(coef, precision, kept, self._expect(coef, precision, kept), np.inf)

    def _best_rows(self, point: _Point) -> tuple[Mask, float]:
        distances = point.expected.completed.distances
        comparable = on_one_scale(distances, self._n_seen, self.sample.n_variables)
        return choose_rows(_favouring_rare_columns(comparable, self._seen, self.h), point.kept)

    def _point(self, coef: Array, precision: Precision, kept: Mask, penalty: Penalty) -> _Point:
        point = _Point(coef, precision, kept, self._expect(coef, precision, kept), np.inf)
        return self._measured(point, penalty)

    def _measured(self, point: _Point, penalty: Penalty) -> _Point:
        """Return the point with its residual."""
        expected = point.expected
        # Less what rounding alone moves a mean by, when it is huge beside the spread.
        moved = np.abs(expected.coef - point.coef) - 1e-14 * np.abs(point.coef)
        mean_shift = float((self._typical_covariates @ moved / self.spread).max())
        violation = kkt_residual(expected.scatter, penalty, point.precision)
        return point._replace(residual=max(violation, mean_shift))

    def _expect(self, coef: Array, precision: Precision, kept: Mask) -> Expected:
        weights = relative_weights(self.sample, kept)
        # With more variables than rows, a huge missing value lets its column stand in for whatever
        # the penalty leaves unexplained in its row. EM would inflate it for hundreds of steps.
        is_wide = self.sample.n_variables > self.h
        expected = e_step(
            self.sample,
            coef,
            self.scale,
            precision.matrix,
            weights,
            self.residual_df,
            within_range=is_wide,
        )
        floor = _COLLAPSED * (self.spread / self.scale) ** 2
        moments.check_variances(self.sample, expected.scatter.diagonal(), floor, self.h)
        return expected

    def _loss(self, point: _Point, divisor: int) -> float:
        """Return the mean of r' K r - log det K, with K the precision of a row's observed cells."""
        completed = point.expected.completed
        weights = relative_weights(self.sample, point.kept)[point.kept]
        logdet = point.precision.logdet - float(weights @ completed.logdets[point.kept]) / self.h
        return float(weights @ completed.distances[point.kept]) / divisor - logdet
