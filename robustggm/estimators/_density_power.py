"""The robustified likelihood."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import logsumexp

from robustggm._options import NoFitError
from robustggm.data._sample import Sample
from robustggm.estimators._fit import Convergence, Fit, build_fit, gaussian_deviance
from robustggm.estimators._weighting import Point, Weighted, Weighting
from robustggm.glasso._optimality import kkt_residual
from robustggm.glasso._penalty import Penalty
from robustggm.glasso._solve import solve
from robustggm.moments import _complete as moments
from robustggm.storage._schema import stored
from robustggm.structure._graph import graph_penalty


@stored("DensityPower")
@dataclass(frozen=True, eq=False, kw_only=True)
class DensityPower(Weighting):
    """The robustified likelihood: each row is weighted by its own density to a power."""

    name = "density power"
    model = "RobustLikelihoodGGM"
    beta: float

    def penalty_of(self, fit: Fit) -> Penalty:
        """Return the penalty of the last stage."""
        return graph_penalty(fit.network.precision != 0) if self.refit else super().penalty_of(fit)

    def weigh(self, point: Point) -> Weighted:
        """Take one step of the fixed-point scheme, in logarithms."""
        n, p = point.sample.endog.shape
        beta = self.beta
        precision = point.precision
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
        coef, scatter = point.moments(weights, n * spare)
        # Twice the loss, plus 2 / beta: that tends to the Gaussian deviance with beta.
        objective = -2 * float(np.expm1(log_slope)) / beta
        objective += factor * np.exp(log_slope) * point.penalty.value(precision.matrix)
        deviance = gaussian_deviance(scatter, precision)
        return Weighted(precision, weights, coef, scatter, objective, deviance, factor, 1 / factor)

    def second_stage(self, fit: Fit, sample: Sample) -> Fit:
        """Refit the weighted covariance without penalty on the chosen graph, if asked."""
        if not self.refit:
            return fit
        penalty = graph_penalty(fit.network.precision != 0)
        try:
            precision = solve(fit.moments.scatter, penalty, self.tol, fit.network.factored)
        except NoFitError:
            raise NoFitError(
                "The chosen graph is too dense for these rows: it has no unpenalized fit. "
                "Use a larger lam, or refit=False."
            ) from None
        residual = max(
            fit.convergence.kkt_residual, kkt_residual(fit.moments.scatter, penalty, precision)
        )
        convergence = Convergence.of(fit.convergence.trace.tolist(), residual, self.tol)
        distances = moments.distances(sample, fit.moments.coef, fit.moments.scale, precision.matrix)
        rows = replace(fit.rows, distances=distances)
        factor = fit.network.penalty_factor
        return build_fit(
            fit.network.lam, precision, fit.moments, rows, convergence, penalty_factor=factor
        )
