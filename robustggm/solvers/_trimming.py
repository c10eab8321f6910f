"""The trimmed estimator: from a sample and settings, through the starts, to a fit."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from robustggm._checks import NoFitError
from robustggm._typing import Array, Mask
from robustggm.data._sample import Sample
from robustggm.glasso._linalg import Precision
from robustggm.glasso._optimality import largest_useful_penalty
from robustggm.glasso._penalty import Penalty, l1_norm
from robustggm.glasso._radius import into_ball
from robustggm.glasso._solve import solve
from robustggm.solvers import _moments as moments
from robustggm.solvers._fit import Bind, Fit, gaussian_deviance
from robustggm.solvers._problem import (
    Iterate,
    Problem,
    Scatter,
    Solution,
    Stopping,
    fresh_scatter,
)
from robustggm.solvers._registry import Solver, get
from robustggm.solvers._starts import further_starts, robust_anchor

STARTS = ("robust", "identity", "ridge", "glasso")


@dataclass(frozen=True, eq=False)
class Trimming:
    """Checked settings of the trimmed estimator; with h = nobs, of the plain one.

    Other samples, such as folds, keep the same share h / nobs. A start that is a
    matrix is in the data's units, and may come with the coefficients of its mean.
    """

    h: int
    nobs: int
    standardize: bool
    penalize_diagonal: bool = False
    tol: float = 1e-4
    maxiter: int | None = None
    method: str = "alternating"
    radius: float | None = None
    start: str | Array = "robust"
    start_coef: Array | None = None

    @property
    def share(self) -> float:
        """The share of held-out rows that cross-validation scores."""
        return self.h / self.nobs

    def binder(self) -> Bind:
        """Return a way to fit that carries its solver, also into other processes."""
        return partial(TrimmedFitter, self, get(self.method))


class TrimmedFitter:
    """The trimmed estimator on one sample."""

    def __init__(self, settings: Trimming, solver: Solver, sample: Sample) -> None:
        self.settings, self.solver, self.sample = settings, solver, sample
        n = sample.nobs
        self.h = max(settings.h * n // settings.nobs, n // 2 + 1)
        self.anchor = robust_anchor(sample, self.h)
        self.scale = (
            self.anchor.spread if settings.standardize else np.ones(sample.n_variables)
        )

    @cached_property
    def lam_max(self) -> float:
        """The smallest penalty at which the rows of every start give an empty graph."""
        starts = [self.anchor.kept, *self._further]
        return max(largest_useful_penalty(self._scatter(kept).matrix) for kept in starts)

    def fit(self, lam: float | Array, previous: Fit | None = None) -> Fit:
        """Solve from each start, and keep the lowest objective."""
        problem = self._problem(lam)
        stop = Stopping(self.settings.tol, self.settings.maxiter)
        best = self._checked(self.solver(problem, self._first(problem, previous), stop))
        for start in self._others(problem, previous):
            other = self._checked(self.solver(problem, start, stop))
            same_rows = np.array_equal(
                other.iterate.scatter.kept, best.iterate.scatter.kept
            )
            if other.iterate.objective < best.iterate.objective - 1e-9 and not same_rows:
                best = other
        point = best.iterate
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
            trace=np.array(best.trace, dtype=float),
            count=self.h,
            deviance=gaussian_deviance(point.scatter.matrix, point.precision),
            kkt_residual=point.kkt_residual,
            weight_gap=point.weight_gap,
            converged=point.is_stationary(stop.tol),
            multiplier=point.multiplier,
        )

    def _problem(self, lam: float | Array) -> Problem:
        settings = self.settings
        penalty = Penalty.of(lam, self.sample.n_variables, settings.penalize_diagonal)
        spread = self.anchor.spread
        return Problem(self.sample, self.scale, spread, penalty, self.h, settings.radius)

    def _scatter(self, kept: Mask) -> Scatter:
        return fresh_scatter(self._problem(0.0), kept, self.anchor.coef)

    def _checked(self, solution: Solution) -> Solution:
        name, radius = self.settings.method, self.settings.radius
        if not isinstance(solution, Solution) or not isinstance(solution.iterate, Iterate):
            raise ValueError(f"The solver {name!r} must return Solution(iterate, trace).")
        if radius and l1_norm(solution.iterate.precision.matrix) > radius * (1 + 1e-9):
            raise ValueError(f"The solver {name!r} ignored radius={radius:g}; use another.")
        return solution

    @cached_property
    def _further(self) -> list[Mask]:
        is_robust = isinstance(self.settings.start, str) and self.settings.start == "robust"
        return further_starts(self.sample, self.anchor) if is_robust else []

    def _first(self, problem: Problem, previous: Fit | None) -> Iterate:
        start = self.settings.start
        if previous is not None:
            scatter = Scatter(previous.weights, previous.coef, previous.scatter)
            precision = previous.factored
        elif isinstance(start, str) and start == "robust":
            scatter = self._scatter(self.anchor.kept)
            precision = Precision.from_variances(scatter.matrix.diagonal().copy())
        else:
            precision, coef = self._given_start(problem)
            distances = moments.distances(self.sample, coef, self.scale, precision.matrix)
            scatter = fresh_scatter(problem, moments.smallest(distances, self.h), coef)
        return Iterate(problem, scatter, into_ball(precision, problem.radius))

    def _others(self, problem: Problem, previous: Fit | None) -> Iterator[Iterate]:
        """Yield the further starts, each with a matrix that agrees with its rows."""
        revisit = [self.anchor.kept] if previous is not None and self._further else []
        for kept in revisit + self._further:
            scatter = self._scatter(kept)
            ridged = scatter.matrix + np.diag(0.1 * scatter.matrix.diagonal())
            if precision := Precision.from_covariance(ridged):
                yield Iterate(problem, scatter, into_ball(precision, problem.radius))

    def _given_start(self, problem: Problem) -> tuple[Precision, Array]:
        """Return the user's start, or one of the paper's, which look at all rows."""
        start, coef = self.settings.start, self.settings.start_coef
        if isinstance(start, str):
            precision, coef = self._paper_start(start, problem)
        else:
            precision = Precision.of(start * np.outer(self.scale, self.scale))
        if precision is None:
            raise NoFitError(
                "The start is not positive definite, or its covariance matrix is singular. "
                "Use start='robust'."
            )
        return precision, self.anchor.coef if coef is None else coef

    def _paper_start(self, name: str, problem: Problem) -> tuple[Precision | None, Array]:
        n, p = self.sample.endog.shape
        everyone = np.ones(n, bool)
        coef = moments.regress(self.sample, everyone)
        if name == "identity":
            return Precision.from_variances(np.ones(p)), coef
        cov = moments.scatter(self.sample, everyone, coef, self.scale, n)
        moments.check_variances(self.sample, cov.diagonal(), 0.0, n)
        if name == "glasso":
            return solve(cov, problem.penalty, self.settings.tol), coef
        weights = problem.penalty.to_matrix()[np.triu_indices(p, 1)]
        finite = weights[np.isfinite(weights)]
        ridge = finite.mean() if len(finite) else 1.0
        return Precision.from_covariance(cov + ridge * np.eye(p)), coef
