"""The trimmed estimator: from a sample and estimator, through the starts, to a fit."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from robustggm._typing import Array, Mask
from robustggm.data._sample import Sample
from robustggm.estimators._contract import (
    Estimator,
    Fit,
    Fitter,
    emptying_penalty,
    gaussian_deviance,
)
from robustggm.estimators._observed import ObservedFitter, anchor_with_holes
from robustggm.glasso._linalg import Precision
from robustggm.glasso._optimality import largest_useful_penalty
from robustggm.glasso._penalty import Penalty, l1_norm
from robustggm.glasso._radius import into_ball
from robustggm.inference._clumps import find_clumps, tight_clusters
from robustggm.inference._screen import Reason, Screen
from robustggm.moments import _complete as moments
from robustggm.solvers._problem import Iterate, Problem, Scatter, Solution, Stopping, fresh_scatter
from robustggm.solvers._registry import get
from robustggm.solvers._starts import further_starts, robust_anchor
from robustggm.storage._schema import stored

_LEAST_LEFT = 10  # rows that must remain for a clump to be set aside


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
        return fit.screen_rows(sample)

    def rows_kept(self, n: int) -> int:
        """Return h for a sample of n rows."""
        return max(self.h * n // self.nobs, n // 2 + 1)

    def bind(self, sample: Sample) -> Fitter:
        """Set aside any clumps of rows, and find the start and the scale."""
        h = self.rows_kept(sample.nobs)
        if h == sample.nobs:
            return self._bind(sample, h)
        reasons = find_clumps(sample.endog)
        if not reasons.any():
            fitter = self._bind(sample, h)
            if not (sample.has_covariates and 10 * sample.design.shape[1] < sample.nobs):
                return fitter
            reasons[tight_clusters(moments.residuals(sample, fitter.anchor.coef, 1.0))] = (
                Reason.CLUSTER
            )
            if not reasons.any():
                return fitter
        left = sample.nobs - int(np.count_nonzero(reasons))
        if left < _LEAST_LEFT:
            return self._bind(sample, h)
        h = h if h <= left else self.rows_kept(left)
        return _OnOtherRows(self._bind(sample.take(reasons == 0), h), sample, Screen.of(reasons))

    def _bind(self, sample: Sample, h: int) -> "TrimmedFitter | ObservedFitter":
        if not sample.has_holes:
            return TrimmedFitter(self, sample, h)
        if self.method != "alternating" or self.radius or not self.starts_robustly:
            raise ValueError(
                "Rows with missing cells are fitted by EM, which takes no method, radius or "
                "start. Leave those out, or use missing='drop'."
            )
        return ObservedFitter(self, sample, anchor_with_holes(sample, h))


@stored("Plain")
class Plain(Trimming):
    """The graphical lasso: h = nobs, and no row is doubted."""

    name = "plain"

    def screen(self, sample: Sample, fit: Fit) -> None:
        """Test no rows."""


@dataclass(frozen=True, eq=False)
class _OnOtherRows:
    """A fitter of the rows that are not barred, reporting on all rows."""

    inner: Fitter
    sample: Sample
    barred: Screen

    @property
    def lam_max(self) -> float:
        return self.inner.lam_max

    def fit(self, lam: float | Array, previous: Fit | None = None) -> Fit:
        eligible, weights = ~self.barred.flagged, np.zeros(self.sample.nobs, bool)
        fit = self.inner.fit(
            lam, previous and replace(previous, weights=previous.weights[eligible])
        )
        weights[eligible] = fit.weights
        return replace(
            fit, weights=weights, distances=fit.distances_of(self.sample), barred=self.barred
        )


class TrimmedFitter:
    """The trimmed estimator on one sample."""

    def __init__(self, estimator: Trimming, sample: Sample, h: int) -> None:
        self.estimator, self.solver, self.sample, self.h = (
            estimator,
            get(estimator.method),
            sample,
            h,
        )
        self.anchor = robust_anchor(sample, h)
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
            deviance=gaussian_deviance(
                point.scatter.matrix * (1 - self.spent / self.h), point.precision
            ),
            kkt_residual=point.kkt_residual,
            weight_gap=point.weight_gap,
            converged=point.is_stationary(stop.tol),
            multiplier=point.multiplier,
        )

    def _problem(self, lam: float | Array) -> Problem:
        estimator = self.estimator
        penalty = Penalty.of(lam, self.sample.n_variables, estimator.penalize_diagonal)
        spread = self.anchor.spread
        return Problem(
            self.sample, self.scale, spread, penalty, self.h, estimator.radius, self.spent
        )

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
