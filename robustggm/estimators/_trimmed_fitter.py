"""The trimmed estimator on one complete sample: from its starts, through a solver, to a fit."""

from functools import cached_property

import numpy as np

from robustggm._typing import Array, Mask
from robustggm.data._sample import Sample
from robustggm.estimators._contract import Estimator, Fit, emptying_penalty, gaussian_deviance
from robustggm.glasso._linalg import Precision
from robustggm.glasso._optimality import largest_useful_penalty, objective
from robustggm.glasso._penalty import Penalty, l1_norm
from robustggm.glasso._radius import into_ball
from robustggm.glasso._small import MOST_VARIABLES
from robustggm.moments import _complete as moments
from robustggm.solvers._alternating import solve_alternating
from robustggm.solvers._narrow import WILD, Narrow, Rows
from robustggm.solvers._problem import (
    VANISHED,
    Iterate,
    Problem,
    Scatter,
    Solution,
    Stopping,
    fresh_scatter,
)
from robustggm.solvers._registry import get
from robustggm.solvers._starts import further_starts, robust_anchor

_RETRY = 3.0  # the fall in the penalty after which a fold tries its best further start again
_NARROW_CELLS = 2**21


class TrimmedFitter:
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
        self._tried_at = np.inf
        self.spent = moments.spent_on_covariates(sample.design, self.anchor.kept)
        spread = self.anchor.spread * np.sqrt(h / (h - self.spent))
        self.scale = spread if estimator.standardize else np.ones(sample.n_variables)

    @cached_property
    def lam_max(self) -> float:
        """A penalty just large enough to empty the graph, whichever rows it keeps."""
        lam = largest_useful_penalty(self._scatter(self.anchor.kept).matrix)
        least = 1e-8 * float((self.anchor.spread / self.scale).min()) ** 2
        return emptying_penalty(self, max(lam, least))

    def fit(self, lam: float | Array, previous: Fit | None = None) -> Fit:
        """Solve from each start, and keep the lowest objective."""
        problem = self._problem(lam)
        best = self._solve(problem, lam, None, previous)
        for kept in self._other_starts(lam, previous):
            if not np.array_equal(kept, best.weights):
                other = self._solve(problem, lam, kept, best)
                is_lower = self._objective(problem, other) < self._objective(problem, best) - 1e-9
                if is_lower and not np.array_equal(other.weights, best.weights):
                    best = other
        return best

    @staticmethod
    def _objective(problem: Problem, fit: Fit) -> float:
        return objective(fit.scatter, problem.penalty, fit.factored)

    def _other_starts(self, lam: float | Array, previous: Fit | None) -> list[Mask]:
        if previous is None or not self.resampled:
            self._tried_at = float(np.max(lam))
            return [self.anchor.kept] * bool(previous and self._further) + self._further
        if not self._further or lam > self._tried_at / _RETRY:
            return []
        self._tried_at = float(lam)
        return self._further[:1]

    def _solve(
        self, problem: Problem, lam: float | Array, kept: Mask | None, near: Fit | None
    ) -> Fit:
        """Solve from some kept rows, or else from the first start."""
        if fit := self._narrow and self._solve_narrow(self._narrow, problem, lam, kept, near):
            return fit
        stop = Stopping(self.estimator.tol, self.estimator.maxiter)
        solver = get(self.method)
        solution = self._checked(solver(problem, self._start(problem, kept, near), stop))
        point = solution.iterate
        return Fit(
            lam=lam,
            precision=point.precision.matrix,
            covariance=point.precision.inverse,
            scatter=point.scatter.matrix,
            logdet=point.precision.logdet,
            scale=self.scale,
            coef=point.scatter.coef,
            weights=point.scatter.kept,
            distances=point.distances,
            trace=np.array(solution.trace, dtype=float),
            count=self.h,
            deviance=gaussian_deviance(
                point.scatter.matrix * (1 - self.spent / self.h), point.precision
            ),
            kkt_residual=point.kkt_residual,
            weight_gap=point.weight_gap,
            converged=point.is_stationary(stop.tol),
            multiplier=point.multiplier,
        )

    @cached_property
    def _narrow(self) -> Narrow | None:
        """The sample for the compiled steps, if they would do just what the solver does."""
        estimator = self.estimator
        sample = self.sample
        is_small = sample.n_variables <= MOST_VARIABLES and sample.endog.size <= _NARROW_CELLS
        is_plain = estimator.starts_robustly and not (estimator.maxiter or self.radius)
        if (
            is_small
            and is_plain
            and get(self.method) is solve_alternating
            and (sample.has_constant_mean or not sample.design.size)
        ):
            return Narrow(
                moments.residuals(sample, self.anchor.coef, self.scale), bool(sample.design.size)
            )
        return None

    def _solve_narrow(
        self,
        narrow: Narrow,
        problem: Problem,
        lam: float | Array,
        kept: Mask | None,
        near: Fit | None,
    ) -> Fit | None:
        if near is None:
            rows = narrow.rows(self.anchor.kept)
        else:
            mean = (near.coef - self.anchor.coef).sum(axis=0) / self.scale
            rows = Rows(np.array(near.weights), mean, near.scatter)
            rows = rows if kept is None else narrow.rows(np.array(kept), rows)
        floor = 1e8 * VANISHED * (self.anchor.spread / self.scale) ** 2
        found = narrow.alternate(
            rows, problem.penalty, self.estimator.tol, near.factored if near else None, floor
        )
        if found is None:
            return None
        rows, (precision, residual, _), distances, trace = found
        coef = self.anchor.coef + rows.mean * self.scale
        if distances.max() > WILD:
            distances = moments.distances(self.sample, coef, self.scale, precision.matrix)
        return Fit(
            lam=lam,
            precision=precision.matrix,
            covariance=precision.inverse,
            scatter=rows.cov,
            logdet=precision.logdet,
            scale=self.scale,
            coef=coef,
            weights=rows.kept,
            distances=distances,
            trace=np.array(trace),
            count=self.h,
            deviance=gaussian_deviance(rows.cov, precision),
            kkt_residual=residual,
            weight_gap=0.0,
            converged=True,
        )

    def _problem(self, lam: float | Array) -> Problem:
        estimator = self.estimator
        penalty = Penalty.of(lam, self.sample.n_variables, estimator.penalize_diagonal)
        spread = self.anchor.spread
        return Problem(self.sample, self.scale, spread, penalty, self.h, self.radius, self.spent)

    def _scatter(self, kept: Mask) -> Scatter:
        return fresh_scatter(self._problem(0.0), kept, self.anchor.coef)

    def _checked(self, solution: Solution) -> Solution:
        name = self.method
        radius = self.radius
        if not isinstance(solution, Solution) or not isinstance(solution.iterate, Iterate):
            raise ValueError(f"The solver {name!r} must return Solution(iterate, trace).")
        if radius and l1_norm(solution.iterate.precision.matrix) > radius * (1 + 1e-9):
            raise ValueError(f"The solver {name!r} ignored radius={radius:g}; use another.")
        return solution

    @cached_property
    def _further(self) -> list[Mask]:
        return further_starts(self.sample, self.anchor, self.resampled) if self.searches else []

    def _start(self, problem: Problem, kept: Mask | None, previous: Fit | None) -> Iterate:
        if kept is not None:  # a further start, with a matrix that agrees with its rows
            scatter = self._scatter(kept)
            ridged = Precision.from_covariance(
                scatter.matrix + np.diag(0.1 * scatter.matrix.diagonal())
            )
            assert ridged is not None
            precision = ridged
        elif previous is not None:
            scatter = Scatter(previous.weights, previous.coef, previous.scatter)
            precision = previous.factored
        elif self.estimator.starts_robustly:
            scatter = self._scatter(self.anchor.kept)
            precision = Precision.from_variances(scatter.matrix.diagonal().copy())
        else:
            precision, coef = self.estimator.given_start(
                self.sample, self.scale, problem.penalty, self.anchor.coef
            )
            distances = moments.distances(self.sample, coef, self.scale, precision.matrix)
            scatter = fresh_scatter(problem, moments.smallest(distances, self.h), coef)
        return Iterate(problem, scatter, into_ball(precision, problem.radius))
