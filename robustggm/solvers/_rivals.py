"""The weights of the paper's three robust rivals."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import betaln, gammaln, logsumexp

from robustggm._checks import NoFitError
from robustggm._typing import Array
from robustggm.data._sample import Sample
from robustggm.glasso._linalg import quadratic_forms
from robustggm.glasso._optimality import kkt_residual
from robustggm.glasso._penalty import Penalty
from robustggm.glasso._solve import solve
from robustggm.solvers import _moments as moments
from robustggm.solvers._fit import Fit, gaussian_deviance
from robustggm.solvers._weighting import Point, Weighted, Weighting


def _log_gamma_ratio(a: float, b: float) -> float:
    """Return log(Gamma(a + b) / Gamma(a)), accurately also for huge a."""
    return float(gammaln(b) - betaln(a, b))


def _row_weighted(point: Point, weights: Array, divisor: float) -> tuple[Array, Array]:
    coef = moments.regress(point.sample, weights, point.coef)
    return coef, moments.scatter(point.sample, weights, coef, point.scale, divisor)


@dataclass(frozen=True, eq=False, kw_only=True)
class _Student(Weighting):
    df: float

    def facts(self, fit: Fit) -> list[tuple[str, Any]]:
        """Return the degrees of freedom."""
        return [("Degrees of freedom", f"{self.df:g}")]

    def _t_losses(self, distances: Array, p: int) -> Array:
        """Return minus twice the log density of a standard t in p dimensions."""
        constant = p * np.log(self.df * np.pi) - 2 * _log_gamma_ratio(self.df / 2, p / 2)
        return (self.df + p) * np.log1p(distances / self.df) + constant


class StudentT(_Student):
    """The t-lasso: EM for the multivariate t distribution, with one weight per row."""

    def row_losses(self, fit: Fit, sample: Sample) -> Array:
        """Return the losses under the t distribution."""
        return self._t_losses(fit.distances_of(sample), sample.n_variables)

    def weigh(self, point: Point) -> Weighted:
        """Take the E-step, after minimizing exactly over multiples of the matrix.

        That minimization leaves fixed points alone, and removes the direction in
        which plain EM is slowest.
        """
        (n, p), df = point.sample.endog.shape, self.df
        distances, penalty = point.distances(), point.penalty.value(point.precision.matrix)
        size = self._best_multiple(distances, penalty, p)
        if not distances.max() * min(size, 1) < 1e305 / max(size, 1):
            raise NoFitError("A row has values too large to square. Correct or drop it.")
        distances = distances * size
        precision = point.precision.times(size)
        weights = (df + p) / (df + distances)
        loss = (df + p) * float(np.log1p(distances / df).mean()) - precision.logdet
        deviance = float(self._t_losses(distances, p).mean()) - precision.logdet
        coef, scatter = _row_weighted(point, weights, n)
        objective, exchange = loss + size * penalty, float(weights.mean())
        return Weighted(precision, weights, coef, scatter, objective, deviance, 1.0, exchange)

    def _best_multiple(self, distances: Array, penalty: float, p: int) -> float:
        """Solve a concave, rising equation by Newton's method from below."""
        if not np.isfinite(penalty):  # a start that violates the forced zeros
            return 1.0
        size = 0.0
        capped = np.minimum(distances, 1e12 * self.df)
        for _ in range(100):
            shares = capped / (self.df + size * capped)
            excess = (self.df + p) * size * shares.mean() + size * penalty - p
            slope = (self.df + p) * (shares * self.df / (self.df + size * capped)).mean()
            size, before = size - excess / (slope + penalty + 1e-300), size
            if not size < 1e8:
                raise NoFitError(
                    f"With df={self.df:g} the t likelihood of these data has no maximum: the "
                    "fit collapses onto a few rows. Use a larger df."
                )
            if size - before <= 1e-13 * size:
                break
        return float(size)


class CellwiseT(_Student):
    """The t*-lasso: variational EM for the alternative t, with one weight per cell."""

    scale_is_loose = False

    def row_losses(self, fit: Fit, sample: Sample) -> Array:
        """Return the losses under the variational bound, since there is no closed form."""
        residuals = moments.residuals(sample, fit.coef, fit.scale)
        return self._e_step(np.clip(residuals, -1e140, 1e140), fit.precision)[1]

    def weigh(self, point: Point) -> Weighted:
        """Take the E-step that keeps only the diagonal of the precision matrix."""
        sample, precision = point.sample, point.precision
        residuals = np.clip(moments.residuals(sample, point.coef, point.scale), -1e140, 1e140)
        weights, losses = self._e_step(residuals, precision.matrix)
        step = _regress_each(sample.design, weights, residuals)
        rooted = (residuals - sample.design @ step) * np.sqrt(weights / sample.nobs)
        scatter = rooted.T @ rooted
        diagonal = scatter.diagonal().copy()
        scatter *= self._shrinkage
        np.fill_diagonal(scatter, diagonal)
        deviance = float(losses.mean()) - precision.logdet
        objective = deviance + point.penalty.value(precision.matrix)
        objective -= len(scatter) * float(np.log(2 * np.pi))
        coef = point.coef + step * point.scale
        return Weighted(precision, weights, coef, scatter, objective, deviance)

    @property
    def _shrinkage(self) -> float:
        """(E sqrt(tau))^2 / E tau, which is the same in every cell."""
        shape = (self.df + 1) / 2
        return float(np.exp(2 * _log_gamma_ratio(shape, 0.5))) / shape

    def _e_step(self, residuals: Array, precision: Array) -> tuple[Array, Array]:
        """Return the cells' weights and the rows' losses."""
        squares = precision.diagonal() * residuals**2
        weights = (self.df + 1) / (self.df + squares)
        off_diagonal = quadratic_forms(precision, residuals * np.sqrt(weights))
        off_diagonal -= (weights * squares).sum(axis=1)
        return weights, self._t_losses(squares, 1).sum(axis=1) + self._shrinkage * off_diagonal


def _regress_each(design: Array, weights: Array, values: Array) -> Array:
    """Return least squares coefficients, each column with its own weights."""
    moment = design.T @ (weights * values)
    if design.shape[1] < 2:
        return moment / np.maximum((design**2).T @ weights, 1e-300)
    inverses = [moments.gram_inverse(design, column)[0] for column in weights.T]
    return np.einsum("jab,bj->aj", inverses, moment)


@dataclass(frozen=True, eq=False, kw_only=True)
class DensityPower(Weighting):
    """The robustified likelihood: each row is weighted by its own density to a power."""

    beta: float

    def facts(self, fit: Fit) -> list[tuple[str, Any]]:
        """Return the power, and whether the second stage was run."""
        return [("Beta", f"{self.beta:g}"), ("Refit on the graph", "yes" if self.refit else "no")]

    def penalty_of(self, fit: Fit) -> Penalty:
        """Return the penalty of the last stage."""
        return _graph_penalty(fit.precision) if self.refit else super().penalty_of(fit)

    def weigh(self, point: Point) -> Weighted:
        """Take one step of the fixed-point scheme, in logarithms."""
        (n, p), beta, precision = point.sample.endog.shape, self.beta, point.precision
        log_e = -0.5 * beta * point.distances()
        log_mean = float(logsumexp(log_e) - np.log(n))
        log_kappa = np.log(beta) - (p / 2 + 1) * np.log1p(beta)
        weights = np.exp(log_e - log_mean)
        if log_kappa >= log_mean or weights.max() > 0.9 * n:
            raise NoFitError(
                f"With beta={beta:g} the robustified likelihood has no local optimum near this "
                "start: its weight collapses onto a few rows. Use a smaller beta or a larger lam."
            )
        spare = -np.expm1(log_kappa - log_mean)  # (mean e - kappa) / mean e
        log_c = 0.5 * beta * (precision.logdet - p * np.log(2 * np.pi))
        log_slope = float(log_c + log_mean + np.log(spare))
        if abs(log_slope) > 300:
            raise NoFitError(
                f"With beta={beta:g} the densities of these data overflow. Use a smaller beta, "
                "or standardize=True."
            )
        factor = 1.0 if self.standardize else float(np.exp(-log_slope))
        coef, scatter = _row_weighted(point, weights, n * spare)
        # Twice the loss, plus 2 / beta: that tends to the Gaussian deviance with beta.
        objective = -2 * float(np.expm1(log_slope)) / beta
        objective += factor * np.exp(log_slope) * point.penalty.value(precision.matrix)
        deviance = gaussian_deviance(scatter, precision)
        return Weighted(precision, weights, coef, scatter, objective, deviance, factor, 1 / factor)

    def second_stage(self, fit: Fit, sample: Sample) -> Fit:
        """Refit the weighted covariance without penalty on the chosen graph, if asked."""
        if not self.refit:
            return fit
        penalty = _graph_penalty(fit.precision)
        try:
            precision = solve(fit.scatter, penalty, self.tol, fit.factored)
        except NoFitError:
            raise NoFitError(
                "The chosen graph is too dense for these rows: it has no unpenalized fit. "
                "Use a larger lam, or refit=False."
            ) from None
        residual = max(fit.kkt_residual, kkt_residual(fit.scatter, penalty, precision))
        return replace(
            fit,
            precision=precision.matrix,
            covariance=precision.inverse,
            logdet=precision.logdet,
            distances=moments.distances(sample, fit.coef, fit.scale, precision.matrix),
            deviance=gaussian_deviance(fit.scatter, precision),
            kkt_residual=residual,
            converged=residual <= self.tol,
        )


def _graph_penalty(precision: Array) -> Penalty:
    """Return the penalty that leaves the edges of `precision` free and forbids the rest."""
    return Penalty.of(np.where(precision != 0, 0.0, np.inf), len(precision))
