"""What every estimator produces: a few small records, and the one function that joins them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from robustggm._typing import Array, Mask
from robustggm.data._sample import Sample
from robustggm.glasso._linalg import Precision
from robustggm.glasso._optimality import largest_useful_penalty
from robustggm.moments import _complete as moments
from robustggm.moments._incomplete import Completed, complete
from robustggm.moments._latent import Scoring
from robustggm.moments._margins import Margins
from robustggm.screening._outliers import screen_rows
from robustggm.screening._screen import Screen
from robustggm.storage._schema import stored

_NOT_YET = np.empty(0)


@stored("Latent")
@dataclass(frozen=True, eq=False)
class Latent:
    """What ties a copula's matrices to its columns, and its correlations before any repair.

    `bounded` lists the pairs whose tables were given half a count, and `penalty_weights` raises
    the penalty of pairs that few rows inform, if there are any.
    """

    scoring: Scoring
    correlation: Array
    cuts: list[Array]
    least_eigenvalue: float
    bounded: Array
    penalty_weights: Array | None


@stored("Moments")
@dataclass(frozen=True, eq=False)
class Moments:
    """What the last data step gave.

    Attributes
    ----------
    coef : ndarray of shape (q, p)
        The mean's coefficients, in the data's units.
    scale : ndarray of shape (p,)
        Residuals divided by this are the units solved in.
    scatter : ndarray of shape (p, p)
        The covariance that the network was fitted to, in those units.
    latent : Latent or None
        Set if that is the correlation of a latent Gaussian.
    margins : Margins or None
        Set if all of these are the moments of the columns' scores.
    """

    coef: Array
    scale: Array
    scatter: Array
    latent: Latent | None = None
    margins: Margins | None = None

    @property
    def correlation(self) -> Array:
        """The correlations before any repair or penalty."""
        if self.latent is not None:
            return self.latent.correlation.copy()
        sd = np.sqrt(self.scatter.diagonal())
        return self.scatter / np.outer(sd, sd)

    def cuts(self, j: int) -> Array:
        """Return the normal cut points between the categories of a tied column."""
        source = self.latent or self.margins
        assert source is not None
        return source.cuts[j].copy()


@stored("Network")
@dataclass(frozen=True, eq=False)
class Network:
    """What the last structure step gave, in the units solved in.

    Attributes
    ----------
    lam : float or ndarray
        The penalty asked for.
    precision, covariance : ndarray of shape (p, p)
    logdet : float
        Of `precision`.
    multiplier : float
        What a binding radius adds to the penalty.
    penalty_factor : float
        What the method multiplies `lam` by in its graphical lasso.
    """

    lam: float | Array
    precision: Array
    covariance: Array
    logdet: float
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


@stored("RowWeights")
@dataclass(frozen=True, eq=False)
class RowWeights:
    """Which rows and cells count.

    Attributes
    ----------
    kept : ndarray of bool, shape (n,)
        The rows that the likelihood counts.
    weights : ndarray of shape (n,) or (n, p)
        The same, or the method's own weights of rows or cells.
    distances : ndarray of shape (n,)
        Squared Mahalanobis distances. They may be empty until `Estimator.finish`.
    excluded : Screen or None
        The verdicts on rows that were reached before the fit.
    cells : ndarray of bool, shape (n, p), or None
        The cells that were set aside.
    """

    kept: Mask
    weights: Array
    distances: Array
    excluded: Screen | None = None
    cells: Mask | None = None

    @classmethod
    def keeping(
        cls,
        kept: Mask,
        distances: Array = _NOT_YET,
        excluded: Screen | None = None,
        cells: Mask | None = None,
    ) -> "RowWeights":
        """Return the weights of a method that takes each row whole or not at all."""
        return cls(kept, kept, distances, excluded, cells)

    @property
    def count(self) -> int:
        """The number of rows that the likelihood counts."""
        return int(np.count_nonzero(self.kept))


@stored("Convergence")
@dataclass(frozen=True, eq=False)
class Convergence:
    """The objective after each turn, and how near the last is to a stationary point."""

    trace: Array
    kkt_residual: float
    weight_gap: float
    converged: bool

    @classmethod
    def of(
        cls, trace: Sequence[float], kkt_residual: float, tol: float, weight_gap: float = 0.0
    ) -> "Convergence":
        """Judge it: neither the matrix nor the rows may be improvable alone."""
        converged = kkt_residual <= tol and weight_gap == 0
        return cls(np.array(trace, float), kkt_residual, weight_gap, converged)


@stored("Fit")
@dataclass(frozen=True, eq=False)
class Fit:
    """One estimate, as arrays. `build_fit` makes it.

    `deviance` is minus twice the log-likelihood per counted row, in the units solved in.
    """

    network: Network
    moments: Moments
    rows: RowWeights
    convergence: Convergence
    deviance: float

    @property
    def n_variables(self) -> int:
        """The number of variables."""
        return len(self.moments.scale)

    @property
    def llf(self) -> float:
        """The log-likelihood of the counted rows, in the data's units."""
        log_units = 2 * float(np.log(self.moments.scale).sum())
        return -0.5 * self.rows.count * (self.deviance + log_units)

    @property
    def largest_useful_penalty(self) -> float:
        """The least `lam` that empties the graph, with these weights."""
        return largest_useful_penalty(self.moments.scatter) / self.network.penalty_factor

    @cached_property
    def of_scores(self) -> "Fit":
        """The Gaussian that stands in for a copula's scores, to measure rows by."""
        assert self.moments.latent is not None
        covariance = self.moments.latent.scoring.covariance(self.network.covariance)
        precision = Precision.from_covariance(covariance)
        assert precision is not None
        of_scores = replace(self.moments, latent=None)
        return build_fit(self.network.lam, precision, of_scores, self.rows, self.convergence)

    def gaussian(self, sample: Sample) -> tuple["Fit", Sample]:
        """Return the fit and any rows on the scale on which they are taken to be Gaussian."""
        if self.moments.margins is not None:
            of_scores = replace(self, moments=replace(self.moments, margins=None))
            return of_scores, self.moments.margins.scores(sample)
        if self.moments.latent is None:
            return self, sample
        scores = self.moments.latent.scoring.apply(sample.endog, sample.design)
        return self.of_scores, replace(sample, endog=scores)

    def in_data_units(self, rows: Array) -> Array:
        """Undo `gaussian` for some rows of the variables."""
        if self.moments.margins is not None:
            return self.moments.margins.undo(rows)
        return rows if self.moments.latent is None else self.moments.latent.scoring.undo(rows)

    def residuals(self, sample: Sample) -> Array:
        """Return any rows less their mean, in the units solved in."""
        return moments.residuals(sample, self.moments.coef, self.moments.scale)

    def distances_of(self, sample: Sample) -> Array:
        """Return the squared Mahalanobis distances of any rows, in their observed cells."""
        fit, sample = self.gaussian(sample)
        if sample.has_missing:
            return fit.given_observed(sample).distances
        return moments.distances(sample, fit.moments.coef, fit.moments.scale, fit.network.precision)

    def given_observed(self, sample: Sample) -> Completed:
        """Return the residuals of any rows, with their missing values filled."""
        return complete(self.residuals(sample), self.network.precision)

    def screen_rows(self, sample: Sample) -> Screen:
        """Test every row of the fitted sample, first against the kept ones."""
        if self.moments.margins is not None and self.rows.excluded is not None:
            return self.rows.excluded  # the test came before the fit
        return screen_rows(sample, self.rows.kept, self.moments.coef, self.rows.excluded)


def build_fit(
    lam: float | Array,
    precision: Precision,
    moments: Moments,
    rows: RowWeights,
    convergence: Convergence,
    deviance: float | None = None,
    *,
    multiplier: float = 0.0,
    penalty_factor: float = 1.0,
) -> Fit:
    """Join the parts of an estimate. The deviance is by default the Gaussian one."""
    network = Network(
        lam, precision.matrix, precision.inverse, precision.logdet, multiplier, penalty_factor
    )
    if deviance is None:
        deviance = gaussian_deviance(moments.scatter, precision)
    return Fit(network, moments, rows, convergence, deviance)


def gaussian_deviance(scatter: Array, precision: Precision, share: float = 1.0) -> float:
    """Return minus twice the mean Gaussian log-likelihood of rows with `share` times `scatter`."""
    misfit = share * float(np.vdot(scatter, precision.matrix))
    return misfit - precision.logdet + len(scatter) * float(np.log(2 * np.pi))


def edge_matrix(fits: Sequence[Fit]) -> tuple[Array, Array]:
    """Return the edges of any of the fits, and their partial correlations, a row per fit."""
    edges = np.unique(np.concatenate([fit.network.edges for fit in fits]))
    values = np.zeros((len(fits), len(edges)))
    for row, fit in zip(values, fits):
        row[np.searchsorted(edges, fit.network.edges)] = fit.network.edge_partial_corr
    return edges, values
