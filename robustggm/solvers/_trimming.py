"""The trimmed estimator: from a sample and settings, through the starts, to a fit."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from robustggm._typing import Array, Mask
from robustggm.data._sample import Sample
from robustggm.glasso._linalg import Precision
from robustggm.glasso._optimality import largest_useful_penalty
from robustggm.glasso._penalty import Penalty, l1_norm
from robustggm.glasso._radius import into_ball
from robustggm.solvers import _moments as moments
from robustggm.solvers._fit import Bind, Fit, Settings, emptying_penalty, gaussian_deviance
from robustggm.solvers._given_starts import given_start
from robustggm.solvers._problem import Iterate, Problem, Scatter, Solution, Stopping, fresh_scatter
from robustggm.solvers._registry import Solver, get
from robustggm.solvers._starts import further_starts, robust_anchor


@dataclass(frozen=True, eq=False, kw_only=True)
class Trimming(Settings):
    """Settings of the trimmed estimator; with h = nobs, of the plain one.

    Other samples, such as folds, keep the same share h / nobs.
    """

    h: int
    nobs: int
    method: str = "alternating"
    radius: float | None = None

    @property
    def share(self) -> float:
        """The share of held-out rows that cross-validation scores."""
        return self.h / self.nobs

    @property
    def chooses_rows(self) -> bool:
        """Whether any rows are trimmed."""
        return self.h < self.nobs

    def facts(self, fit: Fit) -> list[tuple[str, Any]]:
        """Return the rows kept and the solver."""
        start = self.start if isinstance(self.start, str) else "given"
        facts = [("Rows kept (h)", f"{self.h} ({self.share:.0%})")]
        return facts + [("Solver, start", f"{self.method}, {start}")] * self.chooses_rows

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
        self.scale = self.anchor.spread if settings.standardize else np.ones(sample.n_variables)

    @cached_property
    def lam_max(self) -> float:
        """A penalty just large enough to empty the graph, whichever rows it keeps."""
        lam = largest_useful_penalty(self._scatter(self.anchor.kept).matrix)
        least = 1e-8 * float((self.anchor.spread / self.scale).min()) ** 2
        return emptying_penalty(self, max(lam, least))

    def fit(self, lam: float | Array, previous: Fit | None = None) -> Fit:
        """Solve from each start, and keep the lowest objective."""
        problem = self._problem(lam)
        stop = Stopping(self.settings.tol, self.settings.maxiter)
        best = self._checked(self.solver(problem, self._first(problem, previous), stop))
        for start in self._others(problem, previous):
            other = self._checked(self.solver(problem, start, stop))
            same_rows = np.array_equal(other.iterate.scatter.kept, best.iterate.scatter.kept)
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
        return further_starts(self.sample, self.anchor) if self.settings.starts_robustly else []

    def _first(self, problem: Problem, previous: Fit | None) -> Iterate:
        if previous is not None:
            scatter = Scatter(previous.weights, previous.coef, previous.scatter)
            precision = previous.factored
        elif self.settings.starts_robustly:
            scatter = self._scatter(self.anchor.kept)
            precision = Precision.from_variances(scatter.matrix.diagonal().copy())
        else:
            precision, coef = given_start(
                self.settings, self.sample, self.scale, problem.penalty, self.anchor.coef
            )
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
