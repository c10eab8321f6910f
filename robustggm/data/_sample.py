"""The checked arrays that solvers see."""

import itertools
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

from robustggm._checks import listing
from robustggm._typing import Array, Mask


@dataclass(frozen=True, eq=False)
class Sample:
    """Finite float data, and the design of their mean.

    Attributes
    ----------
    endog : ndarray of shape (n, p)
    design : ndarray of shape (n, q)
        Includes the intercept, and has no columns if the mean is zero.
    names : sequence
        Of the variables, for messages.
    """

    endog: Array
    design: Array
    names: Sequence[Hashable]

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
        return Sample(self.endog[rows], self.design[rows], self.names)
