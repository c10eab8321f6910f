"""The checked arrays that solvers see."""

import itertools
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from robustggm._options import listing
from robustggm._typing import Array, Mask


@dataclass(frozen=True, eq=False)
class Sample:
    """Float data, and the design of their mean.

    Attributes
    ----------
    endog : ndarray of shape (n, p)
    design : ndarray of shape (n, q)
        Includes the intercept, and has no columns if the mean is zero.
    names : sequence
        Of the variables, for messages.
    has_missing : bool
        Whether any cell of `endog` is NaN. All others are finite.
    sampling_weights : ndarray of shape (n,), or None
        Positive, and in the units in which they were given.
    """

    endog: Array
    design: Array
    names: Sequence[Hashable]
    has_missing: bool = False
    sampling_weights: Array | None = None

    @property
    def nobs(self) -> int:
        """The number of rows."""
        return self.endog.shape[0]

    @property
    def n_variables(self) -> int:
        """The number of variables."""
        return self.endog.shape[1]

    def naming(self, chosen: Mask, most: int = 5) -> str:
        """List the marked variables, for a message."""
        return listing(itertools.compress(self.names, chosen), most)

    def take(self, rows: Array) -> "Sample":
        """Return a copy of some rows."""
        endog = self.endog[rows]
        has_missing = self.has_missing and bool(np.isnan(endog).any())
        weights = None if self.sampling_weights is None else self.sampling_weights[rows]
        return Sample(endog, self.design[rows], self.names, has_missing, weights)

    def without(self, cells: Mask) -> "Sample":
        """Return a copy in which some cells are missing."""
        endog = np.where(cells, np.nan, self.endog)
        return Sample(endog, self.design, self.names, True, self.sampling_weights)

    @cached_property
    def has_constant_mean(self) -> bool:
        """Whether the design is one column of ones."""
        return self.design.shape[1] == 1 and bool((self.design == 1).all())

    @property
    def has_covariates(self) -> bool:
        """Whether the mean differs between rows."""
        return bool((self.design != self.design[:1]).any())
