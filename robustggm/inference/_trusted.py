"""What a model gives to the test of pairs: its trusted moments, and each row's influence."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator

import numpy as np

from robustggm._typing import Array, Mask

_TERMS_AT_ONCE = 2**21  # 16 MB, of which the sums over groups and lags make a few copies


def pair_chunks(n_rows: int, n_pairs: int) -> Iterator[slice]:
    """Cover the pairs by stretches whose influence terms are small enough to hold."""
    step = max(_TERMS_AT_ONCE // n_rows, 1)
    for first in range(0, n_pairs, step):
        yield slice(first, first + step)


class Influence(ABC):
    """What each trusted row adds to the error of each pair's Fisher's z.

    The terms are in units of the standard error that `Trusted.worth` implies. So the variance
    of a pair's sum is its variance ratio: about 1 for independent Gaussian rows.
    """

    pairs_differ = False  # whether the pairs' ratios truly differ, even for rows of the model

    @abstractmethod
    def terms(self, j: Array, k: Array) -> Array:
        """Return the centred terms of some pairs, with a row for each trusted row."""

    @abstractmethod
    def independent_ratios(self) -> Array:
        """Return the variance ratio of each pair j < k, if the rows are independent."""

    @abstractmethod
    def gaussian_ratios(self) -> Array | float:
        """Return that ratio if they are also Gaussian, or a copula's image of Gaussian rows."""


class Trusted(ABC):
    """The rows and cells that a model trusts, on the scale of correlations.

    Attributes
    ----------
    regular : ndarray of bool, shape (n,)
        The rows that are not outliers.
    coef, scale : ndarray
        Their mean's coefficients and their standard deviations, in the data's units.
    start : ndarray of shape (p, p)
        A positive semi-definite estimate of their correlations.
    depends_on_fit : bool
        Whether `covariance` is an E-step.
    worth : ndarray
        For each pair j < k, the complete Gaussian rows that would tell as much.
    testable : ndarray of bool
        For each pair, whether enough rows observe it.
    least_ratio : float
        Below which no variance ratio is believed.
    residual_df : int
        The rows less the rank of their mean.
    likelihood_factor : float
        Turns the unbiased covariance into the one that the model's own fit would use.
    has_relative_terms : bool
        Whether the influence is standardized by the rows' own spread, and so is blind to the
        shrinkage of a sparse fit.
    is_regularized : bool
        Whether the moments were moved away from singular, which biases the strongest edges.
    """

    regular: Mask
    coef: Array
    scale: Array
    start: Array
    depends_on_fit: bool
    worth: Array
    testable: Mask
    least_ratio: float
    residual_df: int
    likelihood_factor: float = 1.0
    has_relative_terms: bool = True
    is_regularized: bool = False

    @property
    def nobs(self) -> int:
        """The number of trusted rows."""
        return int(np.count_nonzero(self.regular))

    @abstractmethod
    def covariance(self, precision: Array) -> Array:
        """Take the data step: the covariance of the trusted rows, given this fit."""

    @abstractmethod
    def scores(self) -> tuple[Array, Array]:
        """Return the trusted rows' standardized residuals, and each row's share of a degree."""

    @abstractmethod
    def usable_share(self, sparse_fit: Callable[[], Array]) -> float:
        """Return the share of a typical pair's worth that an unpenalized inverse can use."""

    @abstractmethod
    def influence(self, precision: Array, inverted: bool) -> Influence:
        """Return each row's influence on an estimate that is near this matrix."""

    def worth_of_inverse(self, precision: Array, covariance: Array) -> Array | None:
        """Return `worth` for the unpenalized inverse; None if that is not identified."""
        return self.worth

    def pair_gains(self) -> Array | float:
        """Return what undoes an E-step's dilution of the evidence on each pair."""
        return 1.0

    def observed_precision(self, precision: Array) -> Array:
        """Return the precision that the rows have about their observed cells."""
        return precision

    def rescaling_variance(self, entries: Array, partial_corr: Array) -> Array | float:
        """Return what an entry's variance per row gains if the variances are fixed at 1."""
        return 0.0
