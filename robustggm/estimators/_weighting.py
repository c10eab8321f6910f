"""The steps that the paper's rivals share: weigh the data, then a graphical lasso."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from robustggm._alternation import alternate
from robustggm._options import NoFitError
from robustggm._typing import Array
from robustggm.data._sample import Sample
from robustggm.estimators._contract import Estimator, Fitter
from robustggm.estimators._fit import Convergence, Fit, Moments, RowWeights, build_fit
from robustggm.glasso._linalg import Guess, Precision
from robustggm.glasso._optimality import kkt_residual, largest_useful_penalty
from robustggm.glasso._penalty import Penalty
from robustggm.glasso._solve import solve
from robustggm.moments import _complete as moments
from robustggm.solvers._starts import robust_anchor

_MAXITER = 1000
_ROBUST_SHARE = 0.8  # of the rows: what the start keeps, and what cross-validation scores
_RUNAWAY = 0.05  # share of its first effect at which the penalty has lost its hold
_COLLAPSED = 1e-12  # share of its starting variance at which a column has vanished


@dataclass(frozen=True, eq=False)
class Point:
    """A mean and a precision matrix, with the sample and the penalty they belong to."""

    sample: Sample
    scale: Array
    penalty: Penalty
    coef: Array
    precision: Precision

    def distances(self) -> Array:
        """Return each row's squared distance; one that overflows is infinite."""
        return moments.distances(self.sample, self.coef, self.scale, self.precision.matrix)

    def moments(self, weights: Array, divisor: float) -> tuple[Array, Array]:
        """Return the mean's coefficients and the covariance, under a weight per row."""
        coef = moments.regress(self.sample, weights, self.coef)
        return coef, moments.scatter(self.sample, weights, coef, self.scale, divisor)


@dataclass(frozen=True, eq=False)
class Weighted:
    """What a method makes of a point: its weights, and the next problem to solve.

    `precision` is the point's own, unless the method has improved it on the way. The
    next problem's penalty is `penalty_factor` times `lam`. `exchange` is the `lam` that
    acts as a penalty of 1 would act in the plain graphical lasso.
    """

    precision: Precision
    weights: Array
    coef: Array
    scatter: Array
    objective: float
    deviance: float
    penalty_factor: float = 1.0
    exchange: float = 1.0


@dataclass(frozen=True, eq=False, kw_only=True)
class Weighting(Estimator):
    """A method that is defined by its weights.

    With `refit`, the reported matrix is not the fixed point, so it starts no other fit.
    """

    has_tests = False
    refit: bool = False
    scale_is_loose: ClassVar[bool] = True  # see WeightedFitter

    @property
    def share(self) -> float:
        """The share of held-out rows that cross-validation scores."""
        return _ROBUST_SHARE

    def bind(self, sample: Sample, resampled: bool = False) -> "WeightedFitter":
        """Fit the empty graph."""
        return WeightedFitter(self, sample)

    def bind_for_path(self, sample: Sample) -> "WeightedFitter":
        """Bind so that penalties are on the plain graphical lasso's scale."""
        return WeightedFitter(self, sample, by_effect=not self.standardize)

    @abstractmethod
    def weigh(self, point: Point) -> Weighted:
        """Compute the method's weights, weighted mean and weighted covariance."""

    def second_stage(self, fit: Fit, sample: Sample) -> Fit:
        """Return the fit to report, given the fixed point."""
        return fit


class _Turn(NamedTuple):
    """A point, what the method makes of it, and how far it is from a fixed point."""

    lam: float | Array
    point: Point
    step: Weighted
    residual: float


class WeightedFitter(Fitter):
    """A weighting method on one sample.

    It starts from its own fit of the empty graph, reached from the trimmed
    estimator's robust start.

    The likelihoods that weigh whole rows hardly resist a rescaling that weakens the
    penalty, so with many variables the graph jumps from empty to dense as `lam` falls.
    Two things avoid that. To standardize, each iteration takes its scale from the
    weighted covariance. And with `by_effect`, the effect of the penalty is held fixed,
    and the fit reports the `lam` at which it is a fixed point.
    """

    def __init__(self, estimator: Weighting, sample: Sample, by_effect: bool = False) -> None:
        self.estimator = estimator
        self.sample = sample
        self._by_effect = by_effect
        n, p = sample.endog.shape
        try:
            anchor = robust_anchor(sample, max(int(_ROBUST_SHARE * n), n // 2 + 1))
        except NoFitError:  # too many ties to trim by; the weights may still cope
            anchor = robust_anchor(sample, n)
        self._spread = anchor.spread
        no_edges = Penalty.of(np.full((p, p), np.inf), p)
        identity = Precision.from_variances(np.ones(p))
        start = Point(sample, anchor.spread, no_edges, anchor.coef, identity)
        empty = self._iterate(np.inf, start, min(estimator.tol, 1e-6), _MAXITER)
        spread = empty.moments.scale * np.sqrt(empty.network.covariance.diagonal())
        self._scale = spread if estimator.standardize else np.ones(p)
        self._coef = empty.moments.coef
        self._variances = (spread / self._scale) ** 2

    @cached_property
    def lam_max(self) -> float:
        """A penalty just large enough to leave the graph empty."""
        step = self.estimator.weigh(self._start(Penalty.of(0.0, len(self._scale))))
        largest = max(largest_useful_penalty(step.scatter), 1e-8 * self._variances.min())
        factor = step.penalty_factor * (step.exchange if self._by_effect else 1.0)
        return self.emptying_penalty(1.001 * largest / factor)

    def fit(self, lam: float | Array, previous: Fit | None = None) -> Fit:
        """Iterate to a fixed point."""
        estimator = self.estimator
        sample = self.sample
        scale = self._scale
        penalty = Penalty.of(lam, len(scale), estimator.penalize_diagonal)
        if previous is not None and not estimator.refit:
            if self._by_effect:
                penalty = Penalty.of(previous.network.lam, len(scale), estimator.penalize_diagonal)
            point = Point(
                sample,
                previous.moments.scale,
                penalty,
                previous.moments.coef,
                previous.network.factored,
            )
        elif estimator.starts_robustly:
            point = self._start(penalty)
        else:
            precision, coef = estimator.given_start(sample, scale, penalty, self._coef)
            point = Point(sample, scale, penalty, coef, precision)
        fit = self._iterate(lam, point, estimator.tol, estimator.maxiter or _MAXITER)
        return estimator.second_stage(fit, sample)

    def _start(self, penalty: Penalty) -> Point:
        precision = Precision.from_variances(self._variances)
        return Point(self.sample, self._scale, penalty, self._coef, precision)

    def _iterate(self, lam: float | Array, point: Point, tol: float, maxiter: int) -> Fit:
        """Stop when the matrix solves the problem that its own weights pose."""
        first = self._weigh(lam, point)

        def solve_and_weigh(turn: _Turn) -> _Turn:
            # The solve is only as exact as the distance from the fixed point deserves.
            accuracy = min(max(0.03 * turn.residual, 0.2 * tol), 1e-3)
            return self._weigh(turn.lam, self._advance(turn.point, turn.step, accuracy))

        def keep_hold(turn: _Turn) -> _Turn:
            if self._by_effect and np.isfinite(lam):
                return self._with_effect(turn, lam)
            self._refuse_runaway(turn.step, first.step)
            return turn

        (lam_reached, point, step, residual), trace = alternate(
            keep_hold(first),
            solve_and_weigh,
            keep_hold,
            lambda turn: turn.residual <= tol,
            maxiter,
            lambda turn: turn.step.objective,
        )
        distances = replace(point, precision=step.precision).distances()
        return build_fit(
            lam_reached,
            step.precision,
            Moments(point.coef, point.scale, step.scatter),
            RowWeights(np.ones(self.sample.nobs, bool), step.weights, distances),
            Convergence.of(trace, residual, tol),
            step.deviance,
            penalty_factor=step.penalty_factor,
        )

    def _weigh(self, lam: float | Array, point: Point) -> _Turn:
        """Take the data step: the method's weights, and the moments under them."""
        step = self.estimator.weigh(point)
        floor = _COLLAPSED * (self._spread / point.scale) ** 2
        moments.check_variances(self.sample, step.scatter.diagonal(), floor, self.sample.nobs)
        penalty = point.penalty.times(step.penalty_factor)
        residual = kkt_residual(step.scatter, penalty, step.precision)
        return _Turn(lam, point, step, max(residual, _mean_shift(point, step)))

    def _with_effect(self, turn: _Turn, effect: float | Array) -> _Turn:
        """Set the penalty that, under these weights, acts as `effect` does in the plain lasso."""
        lam = effect * turn.step.exchange
        penalty = Penalty.of(lam, self.sample.n_variables, self.estimator.penalize_diagonal)
        return _Turn(lam, replace(turn.point, penalty=penalty), turn.step, turn.residual)

    def _refuse_runaway(self, step: Weighted, first: Weighted) -> None:
        is_wide = 2 * self.sample.n_variables > self.sample.nobs
        if is_wide and step.penalty_factor < _RUNAWAY * first.penalty_factor:
            raise NoFitError(
                "The fit runs away: as it improves, the penalty loses its hold. Use a "
                "larger lam, a smaller beta, or standardize=True."
            )

    def _advance(self, point: Point, step: Weighted, tol: float) -> Point:
        """Solve the graphical lasso of the weighted covariance, or correlation, matrix."""
        spread = np.sqrt(step.scatter.diagonal())
        rescales = self.estimator.standardize and self.estimator.scale_is_loose
        unit = spread if rescales else np.ones_like(spread)
        units = np.outer(unit, unit)
        warm = Guess(step.precision.matrix * units, step.precision.inverse / units)
        penalty = point.penalty.times(step.penalty_factor)
        precision = solve(step.scatter / units, penalty, tol, warm)
        return Point(self.sample, point.scale * unit, point.penalty, step.coef, precision)


def _mean_shift(point: Point, step: Weighted) -> float:
    """Return how far the weights move the mean of a typical row, in standard deviations."""
    typical = np.percentile(np.abs(point.sample.design[:2000]), 90, axis=0)
    # Less what rounding alone moves it by, when it is huge beside the spread.
    moved = np.abs(step.coef - point.coef) - 1e-14 * np.abs(point.coef)
    return float((typical @ moved / point.scale / np.sqrt(step.scatter.diagonal())).max())
