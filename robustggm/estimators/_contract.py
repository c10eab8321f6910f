"""What every estimator produces, and how selection and resampling ask for it."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Protocol

import numpy as np

from robustggm._typing import Array, Mask
from robustggm.data._dependence import Dependence
from robustggm.data._sample import Sample
from robustggm.glasso._linalg import Precision
from robustggm.glasso._optimality import duality_gap, largest_useful_penalty
from robustggm.glasso._penalty import Penalty
from robustggm.inference._edges import Losses, estimate_pairs
from robustggm.inference._pairs import PairEstimates
from robustggm.moments import _complete as moments
from robustggm.moments._incomplete import Completed, complete
from robustggm.moments._latent import Scoring
from robustggm.screening._outliers import screen_rows
from robustggm.screening._screen import Screen
from robustggm.solvers._given_starts import given_start
from robustggm.storage._schema import stored


@stored("Latent")
@dataclass(frozen=True, eq=False)
class Latent:
    """What ties a copula's matrices to its columns, and its correlations before any repair."""

    scoring: Scoring
    correlation: Array
    cuts: list[Array]
    least_eigenvalue: float


@stored("Fit")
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
        `distances` may be empty until `Estimator.finish`.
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
    barred : Screen or None
        The verdicts on rows that were reached before the fit.
    cells : ndarray of bool, shape (n, p), or None
        The cells that were set aside.
    latent : Latent or None
        Set if the matrices are those of a latent Gaussian.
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
    barred: Screen | None = None
    cells: Mask | None = None
    latent: Latent | None = None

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

    @property
    def largest_useful_penalty(self) -> float:
        """The least `lam` that empties the graph, with these weights."""
        return largest_useful_penalty(self.scatter) / self.penalty_factor

    @cached_property
    def of_scores(self) -> "Fit":
        """The Gaussian that stands in for a copula's scores, to measure rows by."""
        assert self.latent is not None
        own = Precision.from_covariance(self.latent.scoring.covariance(self.covariance))
        assert own is not None
        return replace(
            self, precision=own.matrix, covariance=own.inverse, logdet=own.logdet, latent=None
        )

    def gaussian(self, sample: Sample) -> tuple["Fit", Sample]:
        """Return the fit and any rows on the scale on which they are taken to be Gaussian."""
        if self.latent is None:
            return self, sample
        return self.of_scores, replace(sample, endog=self.latent.scoring.apply(sample.endog))

    def distances_of(self, sample: Sample) -> Array:
        """Return the squared Mahalanobis distances of any rows, in their observed cells."""
        fit, sample = self.gaussian(sample)
        if sample.has_holes:
            return fit.given_observed(sample).distances
        return moments.distances(sample, fit.coef, fit.scale, fit.precision)

    def given_observed(self, sample: Sample) -> Completed:
        """Return the residuals of any rows, with their holes filled."""
        return complete(moments.residuals(sample, self.coef, self.scale), self.precision)

    def screen_rows(self, sample: Sample) -> Screen:
        """Test every row of the fitted sample, trusting the kept ones first."""
        return screen_rows(sample, self.weights, self.coef, self.barred)

    def duality_gap(self, penalty: Penalty) -> float:
        """Bound what another matrix would gain on `scatter`, under this penalty."""
        return duality_gap(self.scatter, penalty, self.factored)


def edge_matrix(fits: Sequence[Fit]) -> tuple[Array, Array]:
    """Return the edges of any of the fits, and their partial correlations, a row per fit."""
    edges = np.unique(np.concatenate([fit.edges for fit in fits]))
    values = np.zeros((len(fits), len(edges)))
    for row, fit in zip(values, fits):
        row[np.searchsorted(edges, fit.edges)] = fit.edge_partial_corr
    return edges, values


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


def emptying_penalty(fitter: Fitter, lam: float) -> float:
    """Raise a first guess until the graph is empty, under the weights that it leads to."""
    for _ in range(20):
        fit = fitter.fit(lam)
        if len(fit.edges) == 0:
            break
        lam *= max(1.02, fit.largest_useful_penalty / float(fit.lam))
    return lam


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimator(ABC):
    """A way of fitting arrays, with its checked options and apart from any data.

    A start that is a matrix is in the data's units, and may come with the
    coefficients of its mean.
    """

    name: ClassVar[str]  # under which the reports know it
    allows_for: ClassVar[tuple[str, ...]] = ()  # the kinds of finding that it is made for
    standardize: bool
    penalize_diagonal: bool = False
    tol: float = 1e-4
    maxiter: int | None = None
    start: str | Array = "robust"
    start_coef: Array | None = None

    @property
    def starts_robustly(self) -> bool:
        """Whether the start is the default one."""
        return isinstance(self.start, str) and self.start == "robust"

    @property
    def chooses_rows(self) -> bool:
        """Whether the weights are part of what is minimized."""
        return False

    def given_start(
        self, sample: Sample, scale: Array, penalty: Penalty, robust_coef: Array
    ) -> tuple[Precision, Array]:
        """Return the matrix and the mean of a start other than the default one."""
        coef = robust_coef if self.start_coef is None else self.start_coef
        return given_start(self.start, coef, sample, scale, penalty, self.tol)

    def penalty_of(self, fit: Fit) -> Penalty:
        """Return the penalty under which a fit is the graphical lasso of its scatter."""
        penalty = Penalty.of(fit.lam, len(fit.scale), self.penalize_diagonal)
        return penalty.times(fit.penalty_factor).plus(fit.multiplier)

    def log_density(self, fit: Fit, sample: Sample) -> Array:
        """Return the log density of any rows under a fit, in the data's units."""
        fit, sample = fit.gaussian(sample)
        if sample.has_holes:
            done = fit.given_observed(sample)
            units = np.log(2 * np.pi * fit.scale**2)
            constants = ~np.isnan(sample.endog) @ units + done.logdets - fit.logdet
            return -0.5 * (done.distances + constants)
        constant = 2 * np.log(fit.scale).sum() - fit.logdet
        return -0.5 * (self.row_losses(fit, sample) + constant)

    def row_losses(self, fit: Fit, sample: Sample) -> Array:
        """Return minus twice the log density, without its determinant and the scale."""
        return fit.distances_of(sample) + len(fit.scale) * np.log(2 * np.pi)

    def for_replicates(self, sample: Sample, fit: Fit) -> "Estimator":
        """Return the estimator without whatever work this fit shows to be needless."""
        return self

    def finish(self, fit: Fit, sample: Sample) -> Fit:
        """Add what results show, but a search for the penalty does not need."""
        return fit if len(fit.distances) else replace(fit, distances=fit.distances_of(sample))

    def held_out(self, fitter: Fitter, sample: Sample) -> Sample:
        """Return held-out rows as cross-validation scores them."""
        return sample

    def figures(self, fit: Fit) -> dict[str, Any]:
        """Return what a summary says of this method alone; by default, its options."""
        return dict(vars(self))

    def screen(self, sample: Sample, fit: Fit) -> Screen | None:
        """Test the rows; None if the method has no such test."""
        return None

    def test_pairs(
        self, sample: Sample, fit: Fit, screen: Screen | None, dependence: Dependence
    ) -> PairEstimates:
        """Test the pairs on all rows that are not outliers, since kept ones alone are biased."""
        regular = np.ones(sample.nobs, bool) if screen is None else ~screen.flagged
        losses = Losses.of(screen, sample.n_variables)
        return estimate_pairs(sample, regular, fit.coef, dependence, losses)

    @property
    @abstractmethod
    def share(self) -> float:
        """The share of held-out rows that cross-validation scores."""

    @abstractmethod
    def bind(self, sample: Sample, resampled: bool = False) -> Fitter:
        """Do the work on a sample that does not depend on the penalty.

        `resampled` marks one of many folds or replicates, which may search for starts less.
        """

    def bind_for_path(self, sample: Sample) -> Fitter:
        """Bind for a grid of our own, whose steps need not be values of `lam`."""
        return self.bind(sample)
