"""The one record at which a model's knowledge ends. Graphs and tests are made from it alone."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from robustggm._progress import tick
from robustggm._typing import Array, Mask
from robustggm.inference._missing import MissingValues

_TERMS_AT_ONCE = 2**19  # 4 MB, of which the sums over groups and lags make a few copies


def pair_chunks(n_rows: int, n_pairs: int, terms_at_once: int = _TERMS_AT_ONCE) -> Iterator[slice]:
    """Cover the pairs by stretches whose influence terms are small enough to hold."""
    step = max(terms_at_once // n_rows, 1)
    for first in range(0, n_pairs, step):
        tick()
        yield slice(first, first + step)


class PairInfluence(ABC):
    """What each inlier adds to the errors of a precision matrix. Terms have a row per inlier."""

    pairs_differ = False  # whether the pairs' variance ratios differ even if the model holds
    terms_at_once = _TERMS_AT_ONCE  # for which `on_pairs` is best asked

    @abstractmethod
    def on_pairs(self, j: Array, k: Array) -> Array:
        """Return the centred terms of Fisher's z of some partial correlations.

        They are in units of the standard error that `Estimate.effective_n` implies. The variance
        of their sum is therefore the pair's variance ratio, which is about 1 for independent
        Gaussian rows.
        """

    @abstractmethod
    def on_diagonal(self, j: Array) -> Array:
        """Return the centred terms of log Theta_jj, up to a factor that all variables share."""

    @abstractmethod
    def independent_ratios(self) -> Array:
        """Return the variance ratio of each pair j < k, if the rows are independent."""

    @abstractmethod
    def gaussian_ratios(self) -> Array | float:
        """Return that ratio if they are also Gaussian, or a copula's image of Gaussian rows."""


class RegressionInfluence(NamedTuple):
    """What each inlier adds to the errors of one variable's q coefficients, in its own units.

    Attributes
    ----------
    terms : ndarray of shape (inliers, q)
    weights : ndarray of shape (inliers, q)
        The least squares weights X (X'X)^-1 of the rows.
    error_variance : float or None
        Times weights' weights, it is the classical covariance. None if there is no such form.
    residual_df : float
    """

    terms: Array
    weights: Array
    error_variance: float | None
    residual_df: float


class Influence(ABC):
    """How the errors of an `Estimate` arise from its rows. Nothing is computed until asked for."""

    least_ratio = 1.0  # below which no variance ratio is believed

    @abstractmethod
    def at(self, precision: Array, inverted: bool) -> PairInfluence:
        """Return the influence on an estimate near this matrix, which may be the exact inverse."""

    @abstractmethod
    def on_coefficients(self) -> Iterator[RegressionInfluence]:
        """Yield the influence on each variable's coefficients of the mean."""

    @abstractmethod
    def on_direct_effects(self, precision: Array, inverted: bool) -> Iterator[RegressionInfluence]:
        """Yield the influence on each variable's coefficients given all the other variables."""

    @abstractmethod
    def residuals(self) -> tuple[Array, Array]:
        """Return the inliers' standardized residuals, and 1 less the leverage of each."""

    @abstractmethod
    def usable_share(self, sparse_fit: Callable[[], Array]) -> float:
        """Return the share of a typical pair's effective sample size that an inverse can use."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimate:
    """The mean and the covariance of a model's inliers, under no graph, with their influence.

    Attributes
    ----------
    inliers : ndarray of bool, shape (n,)
    coef : ndarray of shape (q, p)
        The coefficients of the mean, in the data's units.
    design_moments : ndarray of shape (q, q)
        X'X over the inliers, divided by `residual_df`.
    scale : ndarray of shape (p,)
        The residuals' standard deviations. The matrices are those of residuals divided by it.
    covariance : ndarray of shape (p, p)
        Positive semi-definite.
    pairwise : ndarray of shape (p, p)
        The same before any repair. Correlations estimated pair by pair can be indefinite.
    effective_n : ndarray
        For each pair j < k, the number of complete Gaussian rows that would tell as much.
    testable : ndarray of bool
        For each pair, whether enough rows observe it.
    residual_df : int
        The inliers less the rank of their design.
    influence : Influence
    missing : MissingValues or None
        The E-step, if missing values make the moments depend on the graph.
    likelihood_factor : float
        Turns the unbiased covariance into the one that the model's own fit would use.
    has_unit_variances : bool
        Whether the variances are fixed at 1, and not estimated.
    is_regularized : bool
        Whether the covariance was moved away from singular, which biases the strongest edges.
    rounding : ndarray of shape (p,), or None
        If the variables are latent, the variance of the error with which the answers show each.
    weights : ndarray or None
        The inliers' sampling weights, if they differ, with the mean 1. The moments and the
        influence terms are weighted already, and `effective_n` is Kish's.
    """

    inliers: Mask
    coef: Array
    design_moments: Array
    scale: Array
    covariance: Array
    pairwise: Array
    effective_n: Array
    testable: Mask
    residual_df: int
    influence: Influence
    missing: MissingValues | None = None
    likelihood_factor: float = 1.0
    has_unit_variances: bool = False
    is_regularized: bool = False
    rounding: Array | None = None
    weights: Array | None = None

    @property
    def nobs(self) -> int:
        """The number of inliers."""
        return int(np.count_nonzero(self.inliers))

    @property
    def n_variables(self) -> int:
        """The number of variables."""
        return len(self.scale)
