"""The trimmed estimator: from a sample and estimator, through the starts, to a fit."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from robustggm._typing import Array, Mask
from robustggm.data._sample import Sample
from robustggm.estimators._contract import (
    Estimator,
    Fit,
    emptying_penalty,
    gaussian_deviance,
)
from robustggm.glasso._linalg import Precision
from robustggm.glasso._optimality import largest_useful_penalty
from robustggm.glasso._penalty import Penalty, l1_norm
from robustggm.glasso._radius import into_ball
from robustggm.inference._desparsified import PairEstimates, desparsify
from robustggm.inference._outliers import Screen, regular_rows, screen_rows, screening_efficiency
from robustggm.moments import _complete as moments
from robustggm.solvers._problem import Iterate, Problem, Scatter, Solution, Stopping, fresh_scatter
from robustggm.solvers._registry import get
from robustggm.solvers._starts import further_starts, robust_anchor
from robustggm.storage._schema import stored


@stored("Trimming")
@dataclass(frozen=True, eq=False, kw_only=True)
class Trimming(Estimator):
    """The Trimmed Graphical Lasso.

    Other samples, such as folds, keep the same share h / nobs.
    """

    name = "trimmed"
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

    def screen(self, sample: Sample, fit: Fit) -> Screen | None:
        """Test every row, trusting the kept ones first."""
        return screen_rows(sample, fit.weights, fit.coef)

    def test_pairs(self, sample: Sample, fit: Fit, screen: Screen | None) -> PairEstimates:
        """Use all rows that are no outliers, since the kept ones alone are biased."""
        if screen is None:
            return desparsify(sample)
        regular = regular_rows(sample, ~screen.flagged, fit.coef)
        return desparsify(regular, screening_efficiency(sample.n_variables))

    def bind(self, sample: Sample) -> "TrimmedFitter":
        """Find the start and the scale."""
        return TrimmedFitter(self, sample)


@stored("Plain")
class Plain(Trimming):
    """The graphical lasso: h = nobs, and no row is doubted."""

    name = "plain"

    def screen(self, sample: Sample, fit: Fit) -> None:
        """Test no rows."""


class TrimmedFitter:
    """The trimmed estimator on one sample."""

    def __init__(self, estimator: Trimming, sample: Sample) -> None:
        self.estimator, self.solver, self.sample = estimator, get(estimator.method), sample
        n = sample.nobs
        self.h = max(estimator.h * n // estimator.nobs, n // 2 + 1)
        self.anchor = robust_anchor(sample, self.h)
        self.scale = self.anchor.spread if estimator.standardize else np.ones(sample.n_variables)

    @cached_property
    def lam_max(self) -> float:
        """A penalty just large enough to empty the graph, whichever rows it keeps."""
        lam = largest_useful_penalty(self._scatter(self.anchor.kept).matrix)
        least = 1e-8 * float((self.anchor.spread / self.scale).min()) ** 2
        return emptying_penalty(self, max(lam, least))

    def fit(self, lam: float | Array, previous: Fit | None = None) -> Fit:
        """Solve from each start, and keep the lowest objective."""
        problem = self._problem(lam)
        stop = Stopping(self.estimator.tol, self.estimator.maxiter)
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
        estimator = self.estimator
        penalty = Penalty.of(lam, self.sample.n_variables, estimator.penalize_diagonal)
        spread = self.anchor.spread
        return Problem(self.sample, self.scale, spread, penalty, self.h, estimator.radius)

    def _scatter(self, kept: Mask) -> Scatter:
        return fresh_scatter(self._problem(0.0), kept, self.anchor.coef)

    def _checked(self, solution: Solution) -> Solution:
        name, radius = self.estimator.method, self.estimator.radius
        if not isinstance(solution, Solution) or not isinstance(solution.iterate, Iterate):
            raise ValueError(f"The solver {name!r} must return Solution(iterate, trace).")
        if radius and l1_norm(solution.iterate.precision.matrix) > radius * (1 + 1e-9):
            raise ValueError(f"The solver {name!r} ignored radius={radius:g}; use another.")
        return solution

    @cached_property
    def _further(self) -> list[Mask]:
        return further_starts(self.sample, self.anchor) if self.estimator.starts_robustly else []

    def _first(self, problem: Problem, previous: Fit | None) -> Iterate:
        if previous is not None:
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

    def _others(self, problem: Problem, previous: Fit | None) -> Iterator[Iterate]:
        """Yield the further starts, each with a matrix that agrees with its rows."""
        revisit = [self.anchor.kept] if previous is not None and self._further else []
        for kept in revisit + self._further:
            scatter = self._scatter(kept)
            ridged = scatter.matrix + np.diag(0.1 * scatter.matrix.diagonal())
            if precision := Precision.from_covariance(ridged):
                yield Iterate(problem, scatter, into_ball(precision, problem.radius))
