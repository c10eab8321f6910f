"""The trimmed estimator on one complete sample: from its starts, through a solver, to a fit."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from robustggm._typing import Array, Mask
from robustggm.data._sample import Sample
from robustggm.estimators._contract import Estimator, Fitter
from robustggm.estimators._fit import (
    Convergence,
    Fit,
    Moments,
    RowWeights,
    build_fit,
    gaussian_deviance,
)
from robustggm.glasso._linalg import Precision
from robustggm.glasso._optimality import largest_useful_penalty, objective
from robustggm.glasso._penalty import Penalty, l1_norm
from robustggm.glasso._radius import into_ball
from robustggm.moments import _complete as moments
from robustggm.solvers._problem import Iterate, Problem, Scatter, Solution, Stopping, fresh_scatter
from robustggm.solvers._registry import get
from robustggm.solvers._starts import further_starts, robust_anchor

_RETRY = 3.0  # the fall in the penalty after which a fold tries its best further start again
_RIDGE = 0.1  # of each variance, in the matrix that goes with a further start's rows


class _Start(NamedTuple):
    scatter: Scatter
    precision: Precision


class TrimmedFitter(Fitter):
    """A `resampled` sample, such as a fold, does not try every start at every penalty."""

    def __init__(
        self,
        estimator: Estimator,
        method: str,
        radius: float | None,
        sample: Sample,
        h: int,
        resampled: bool,
        searches: bool,
    ) -> None:
        self.estimator = estimator
        self.method = method
        self.radius = radius
        self.sample = sample
        self.h = h
        self.resampled = resampled
        self.searches = searches and estimator.starts_robustly
        self.anchor = robust_anchor(sample, h)
        self.covariate_df = moments.covariate_df(sample.design, self.anchor.kept)
        spread = self.anchor.spread * np.sqrt(h / (h - self.covariate_df))
        self.scale = spread if estimator.standardize else np.ones(sample.n_variables)
        self._last_search = np.inf  # the penalty at which further starts were last tried
        self._starts_by_rows: dict[bytes, _Start] = {}
        self._solver_cache: dict[str, Any] = {}

    @cached_property
    def lam_max(self) -> float:
        """A penalty just large enough to empty the graph, whichever rows it keeps."""
        lam = largest_useful_penalty(self._scatter(self.anchor.kept).matrix)
        least = 1e-8 * float((self.anchor.spread / self.scale).min()) ** 2
        return self.emptying_penalty(max(lam, least))

    def fit(self, lam: float | Array, previous: Fit | None = None) -> Fit:
        """Solve from each start, and keep the lowest objective."""
        penalty = Penalty.of(lam, self.sample.n_variables, self.estimator.penalize_diagonal)
        best = self._solve(lam, penalty, None, previous)
        for kept in self._other_starts(lam, previous):
            if np.array_equal(kept, best.rows.kept):
                continue
            other = self._solve(lam, penalty, kept, best)
            if np.array_equal(other.rows.kept, best.rows.kept):
                continue
            if _objective(other, penalty) < _objective(best, penalty) - 1e-9:
                best = other
        return best

    def _solve(
        self, lam: float | Array, penalty: Penalty, kept: Mask | None, near: Fit | None
    ) -> Fit:
        """Hand the problem to the solver, to start from some kept rows or else the first start."""
        problem = self._problem(penalty, near)
        stop = Stopping(self.estimator.tol, self.estimator.maxiter)
        solver = get(self.method)
        solution = self._checked(solver(problem, self._start(problem, kept, near), stop))
        point = solution.iterate
        scatter = point.scatter
        return build_fit(
            lam,
            point.precision,
            Moments(scatter.coef, self.scale, scatter.matrix),
            RowWeights.keeping(scatter.kept, point.distances),
            Convergence.of(solution.trace, point.kkt_residual, stop.tol, point.weight_gap),
            gaussian_deviance(scatter.matrix, point.precision, 1 - self.covariate_df / self.h),
            multiplier=point.multiplier,
        )

    def _problem(self, penalty: Penalty, near: Fit | None = None) -> Problem:
        return Problem(
            self.sample,
            self.scale,
            self.anchor.spread,
            penalty,
            self.h,
            self.radius,
            self.covariate_df,
            origin=self.anchor.coef if self.estimator.starts_robustly else None,
            nearby=near.network.factored if near else None,
            cache=self._solver_cache,
        )

    def _checked(self, solution: Solution) -> Solution:
        name = self.method
        radius = self.radius
        if not isinstance(solution, Solution) or not isinstance(solution.iterate, Iterate):
            raise ValueError(f"The solver {name!r} must return Solution(iterate, trace).")
        if radius and l1_norm(solution.iterate.precision.matrix) > radius * (1 + 1e-9):
            raise ValueError(f"The solver {name!r} ignored radius={radius:g}; use another.")
        return solution

    def _start(self, problem: Problem, kept: Mask | None, previous: Fit | None) -> Iterate:
        if kept is not None:
            scatter, precision = self._start_from_rows(kept)
        elif previous is not None:
            scatter = Scatter(previous.rows.kept, previous.moments.coef, previous.moments.scatter)
            precision = previous.network.factored
        elif self.estimator.starts_robustly:
            scatter = fresh_scatter(problem, self.anchor.kept, self.anchor.coef)
            precision = Precision.from_variances(scatter.matrix.diagonal().copy())
        else:
            precision, coef = self.estimator.given_start(
                self.sample, self.scale, problem.penalty, self.anchor.coef
            )
            distances = moments.distances(self.sample, coef, self.scale, precision.matrix)
            scatter = fresh_scatter(problem, moments.smallest(distances, self.h), coef)
        return Iterate(problem, scatter, into_ball(precision, problem.radius))

    def _start_from_rows(self, kept: Mask) -> _Start:
        """Return some rows with a matrix that agrees with them. No penalty affects that."""
        key = kept.tobytes()
        if key not in self._starts_by_rows:
            scatter = self._scatter(kept)
            ridged = scatter.matrix + np.diag(_RIDGE * scatter.matrix.diagonal())
            precision = Precision.from_covariance(ridged)
            assert precision is not None
            self._starts_by_rows[key] = _Start(scatter, precision)
        return self._starts_by_rows[key]

    def _other_starts(self, lam: float | Array, previous: Fit | None) -> list[Mask]:
        if not self._further:
            return []
        if previous is None or not self.resampled:
            self._last_search = float(np.max(lam))
            return self._further if previous is None else [self.anchor.kept, *self._further]
        if lam > self._last_search / _RETRY:
            return []
        self._last_search = float(lam)
        return self._further[:1]

    @cached_property
    def _further(self) -> list[Mask]:
        return further_starts(self.sample, self.anchor, self.resampled) if self.searches else []

    def _scatter(self, kept: Mask) -> Scatter:
        unpenalized = self._problem(Penalty.of(0.0, self.sample.n_variables))
        return fresh_scatter(unpenalized, kept, self.anchor.coef)


def _objective(fit: Fit, penalty: Penalty) -> float:
    return objective(fit.moments.scatter, penalty, fit.network.factored)
