"""The penalized likelihood of the observed cells, by EM. The cellwise model uses it too."""

from functools import cached_property

import numpy as np

from robustggm._checks import NoFitError
from robustggm._typing import Array, Mask
from robustggm.data._sample import Sample
from robustggm.estimators._contract import Estimator, Fit, emptying_penalty
from robustggm.glasso._linalg import Precision
from robustggm.glasso._optimality import kkt_residual, largest_useful_penalty
from robustggm.glasso._penalty import Penalty
from robustggm.glasso._solve import solve
from robustggm.moments import _complete as moments
from robustggm.moments._incomplete import (
    Completed,
    complete,
    expected_moments,
    observed_moments,
    on_one_scale,
)
from robustggm.moments._margins import Margins
from robustggm.solvers._problem import choose_rows
from robustggm.solvers._starts import Anchor

_MAXITER = 1000
_COLLAPSED = 1e-12  # share of its starting variance at which a column has vanished


def anchor_with_holes(sample: Sample, h: int) -> Anchor:
    """Keep the h rows nearest a robust mean, judging each observed cell alone."""
    n, p = sample.endog.shape
    kept = np.ones(sample.nobs, bool)
    coef = None
    if h < n:
        observed = np.count_nonzero(~np.isnan(sample.endog), axis=1)
        margins = Margins.of(sample.endog)
        centre = margins.quantile(0.5) * (sample.design.shape[1] > 0)
        if (tied := margins.share_of(centre) >= h / n).any():
            raise NoFitError(
                f"Column {sample.naming(tied)} has the same value in so many of its observed "
                f"cells that it can become constant among the h={h} rows kept. Drop it, or use a "
                "larger h."
            )
        residuals = sample.endog - centre
        for _ in range(4 if sample.has_covariates else 2):
            spread = Margins.of(np.abs(residuals)).quantile(h / n)
            z = np.clip(residuals / np.where(spread > 0, spread, np.inf), -1e100, 1e100)
            kept = moments.smallest(on_one_scale(np.nansum(z * z, axis=1), observed, p), h)
            coef = observed_moments(sample, kept, coef)[0]
            residuals = moments.residuals(sample, coef, 1.0)
    return Anchor(kept, *observed_moments(sample, kept, coef))


class ObservedFitter:
    """EM on one sample. Unless `holds_rows`, each step also chooses the kept rows anew.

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
        self.divisor = self.h - moments.spent_on_covariates(sample.design, anchor.kept)
        self.spread = anchor.spread * np.sqrt(self.h / self.divisor)
        self.scale = self.spread if estimator.standardize else np.ones(sample.n_variables)
        self._holds_rows = holds_rows or self.h == sample.nobs
        self._seen = ~np.isnan(sample.endog)
        self._observed = np.count_nonzero(self._seen, axis=1)
        self._typical = np.abs(sample.design).mean(axis=0)

    @cached_property
    def lam_max(self) -> float:
        """A penalty just large enough to empty the graph."""
        empty = self._empty()
        coef = self.anchor.coef
        kept = self.anchor.kept
        scatter = self._moments(self._complete(coef, empty, kept), kept, coef)[1]
        least = 1e-8 * float((self.spread / self.scale).min()) ** 2
        return emptying_penalty(self, max(1.01 * largest_useful_penalty(scatter), least))

    def fit(self, lam: float | Array, previous: Fit | None = None) -> Fit:
        """Stop when the matrix solves the problem that its own E-step poses."""
        estimator = self.estimator
        p = self.sample.n_variables
        penalty = Penalty.of(lam, p, estimator.penalize_diagonal)
        tol = estimator.tol
        kept = self.anchor.kept
        coef = self.anchor.coef
        precision = self._empty()
        if previous is not None:
            kept = previous.weights
            coef = previous.coef
            precision = previous.factored
        trace = list[float]()
        maxiter = estimator.maxiter or _MAXITER
        gap = 0.0
        for iteration in range(maxiter + 1):
            done = self._complete(coef, precision, kept)
            if not self._holds_rows and iteration > 0:
                best, gap = choose_rows(on_one_scale(done.distances, self._observed, p), kept)
                if gap > 0 and iteration < maxiter:
                    kept = best
                    trace = []
                    done = self._complete(coef, precision, kept)
            moved, scatter = self._moments(done, kept, coef)
            shift = self._typical @ (np.abs(moved - coef) - 1e-14 * np.abs(coef)) / self.spread
            residual = max(kkt_residual(scatter, penalty, precision), float(shift.max()))
            loss = float(done.logdets[kept].mean()) - precision.logdet
            if iteration > 0:
                misfit = done.distances[kept].sum() / self.divisor
                trace.append(loss + misfit + penalty.value(precision.matrix))
                if iteration == maxiter or (residual <= tol and gap == 0):
                    break
            inner = min(max(0.02 * residual, 0.1 * tol), 1e-3)
            coef = moved
            precision = solve(scatter, penalty, inner, precision)
        # `Fit.llf` allows for the scale of every cell; the holes give theirs back.
        share = self._seen[kept].mean(axis=0)
        units = float(share.sum() * np.log(2 * np.pi) - 2 * (1 - share) @ np.log(self.scale))
        return Fit(
            lam=lam,
            precision=precision.matrix,
            covariance=precision.inverse,
            scatter=scatter,
            logdet=precision.logdet,
            scale=self.scale,
            coef=coef,
            weights=kept,
            distances=done.distances,
            trace=np.array(trace),
            count=self.h,
            deviance=loss + float(done.distances[kept].mean()) + units,
            kkt_residual=residual,
            weight_gap=gap,
            converged=residual <= tol and gap == 0,
        )

    def _empty(self) -> Precision:
        return Precision.from_variances((self.spread / self.scale) ** 2)

    def _complete(self, coef: Array, precision: Precision, kept: Mask) -> Completed:
        return complete(moments.residuals(self.sample, coef, self.scale), precision.matrix, kept)

    def _moments(self, done: Completed, kept: Mask, coef: Array) -> tuple[Array, Array]:
        done.spread[:] *= self.divisor / self.h  # filled cells have cost no degrees of freedom
        coef, scatter = expected_moments(self.sample, done, kept, coef, self.scale, self.divisor)
        floor = _COLLAPSED * (self.spread / self.scale) ** 2
        moments.check_variances(self.sample, scatter.diagonal(), floor, self.h)
        return coef, scatter
