"""What every estimator produces, and how selection and resampling ask for it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol, TypeAlias

import numpy as np

from robustggm._typing import Array
from robustggm.data._sample import Sample
from robustggm.glasso._linalg import Precision
from robustggm.solvers import _moments as moments


@dataclass(frozen=True, eq=False)
class Fit:
    """One estimate, as arrays. Matrices are in the units solved in.

    Attributes
    ----------
    lam : float or ndarray
        The penalty asked for.
    precision, covariance, scatter : ndarray of shape (p, p)
        The estimate, its inverse, and the weighted covariance that it was fitted to.
    logdet : float
        Of `precision`.
    scale, coef : ndarray
        The unit of each variable, and the mean's coefficients in the data's units.
    weights, distances, trace : ndarray
    count : int
        The rows that the likelihood counts.
    deviance : float
        Minus twice the log-likelihood per counted row, in the units solved in.
    kkt_residual, weight_gap : float
    converged : bool
    multiplier : float
        What a binding radius adds to the penalty.
    penalty_factor : float
        What the method multiplies `lam` by in its graphical lasso.
    """

    lam: float | Array
    precision: Array
    covariance: Array
    scatter: Array
    logdet: float
    scale: Array
    coef: Array
    weights: Array
    distances: Array
    trace: Array
    count: int
    deviance: float
    kkt_residual: float
    weight_gap: float
    converged: bool
    multiplier: float = 0.0
    penalty_factor: float = 1.0

    @property
    def factored(self) -> Precision:
        """The estimate with its inverse and determinant."""
        return Precision(self.precision, self.logdet, self.covariance)

    @cached_property
    def edges(self) -> Array:
        """Flat positions j * p + k of the edges j < k."""
        flat = np.flatnonzero(self.precision)
        j, k = np.divmod(flat, len(self.precision))
        return flat[j < k]

    @property
    def edge_partial_corr(self) -> Array:
        """The partial correlation of each of `edges`."""
        j, k = np.divmod(self.edges, len(self.precision))
        unit = self.precision.diagonal() ** -0.5
        return -self.precision[j, k] * (unit[j] * unit[k])

    @property
    def llf(self) -> float:
        """The log-likelihood of the counted rows, in the data's units."""
        return -0.5 * self.count * (self.deviance + 2 * float(np.log(self.scale).sum()))

    def distances_of(self, sample: Sample) -> Array:
        """Return the squared Mahalanobis distances of any rows."""
        return moments.distances(sample, self.coef, self.scale, self.precision)

    def log_density(self, sample: Sample) -> Array:
        """Return the Gaussian log density of any rows, in the data's units."""
        constant = len(self.scale) * np.log(2 * np.pi) + 2 * np.log(self.scale).sum()
        return -0.5 * (self.distances_of(sample) - self.logdet + constant)


def gaussian_deviance(scatter: Array, precision: Precision) -> float:
    """Return minus twice the mean Gaussian log-likelihood of rows with this covariance."""
    fit = float(np.vdot(scatter, precision.matrix)) - precision.logdet
    return fit + len(scatter) * float(np.log(2 * np.pi))


class Fitter(Protocol):
    """An estimator tied to one sample, with all that does not depend on the penalty done."""

    @property
    def lam_max(self) -> float:
        """About the smallest penalty at which the graph is empty."""

    def fit(self, lam: float | Array, previous: Fit | None = None) -> Fit:
        """Fit at one penalty, warm-started from this fitter's previous fit."""


Bind: TypeAlias = Callable[[Sample], Fitter]
