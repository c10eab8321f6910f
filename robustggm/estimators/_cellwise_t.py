"""The t*-lasso: a weight for each cell."""

import numpy as np

from robustggm._typing import Array
from robustggm.data._sample import Sample
from robustggm.estimators._fit import Fit
from robustggm.estimators._student import Student, log_gamma_ratio
from robustggm.estimators._weighting import Point, Weighted
from robustggm.glasso._linalg import quadratic_forms
from robustggm.moments import _complete as moments
from robustggm.storage._schema import stored


@stored("CellwiseT")
class CellwiseT(Student):
    """The t*-lasso: variational EM for the alternative t, with one weight per cell."""

    name = "t*"
    model = "TStarLassoGGM"
    allows_for = ("tails", "cells")
    scale_is_loose = False

    def row_losses(self, fit: Fit, sample: Sample) -> Array:
        """Return the losses under the variational bound, since there is no closed form."""
        residuals = moments.residuals(sample, fit.moments.coef, fit.moments.scale)
        return self._e_step(np.clip(residuals, -1e140, 1e140), fit.network.precision)[1]

    def weigh(self, point: Point) -> Weighted:
        """Take the E-step that keeps only the diagonal of the precision matrix."""
        sample = point.sample
        precision = point.precision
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
        return float(np.exp(2 * log_gamma_ratio(shape, 0.5))) / shape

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
