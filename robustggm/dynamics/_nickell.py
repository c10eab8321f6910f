"""The correction of the bias that centring by subject puts in the lags (Nickell 1981).

A subject's mean of the lags holds later occasions, and so the innovations themselves. For a
stationary process the expected bias has a closed form. The corrected slopes are those that, with
their own bias added, give the regression that was seen. See docs/methods/time.md.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from robustggm._typing import Array
from robustggm.data._timeline import Timeline
from robustggm.dynamics import _process as process
from robustggm.dynamics._elimination import MOST_AT_ONCE
from robustggm.dynamics._process import transposed

_MAXITER = 200
_TOL = 1e-7  # of a slope, for variables of unit scale
_ROUGH_TOL = 1e-3  # for a replicate, of which only the size of the error is wanted
_DIFFERENCE = 1e-6  # the step of the numerical derivative


class Corrected(NamedTuple):
    """The slopes and the innovations' covariance, and whether they solve the equation."""

    slopes: Array
    innovations: Array
    is_solved: bool


@dataclass(frozen=True, eq=False)
class Centring:
    """What centring does to the moments of some pairs, whose variables have about unit scale.

    Attributes
    ----------
    overlaps : ndarray
        Entry d - 1 sums 1 / m over all couples of one subject's m pairs that lie d steps apart,
        and divides that by the degrees of freedom, which are the pairs less the subjects.
    driven : ndarray of shape (Lp, Lp)
        The covariance that the lags owe to earlier covariates. It dilutes the bias.
    """

    overlaps: Array
    driven: Array

    @classmethod
    def of(cls, pairs: Timeline, driven: Array) -> "Centring":
        """Count the overlaps of the pairs whose responses lie at these times."""
        sizes = pairs.sizes()
        overlaps = pairs.weights_by_distance(1 / np.maximum(sizes, 1), process.LONGEST_MEMORY)
        return cls(overlaps / np.maximum(sizes - 1, 0).sum(), driven)

    def biases(self, slopes: Array, innovations: Array) -> tuple[Array, Array]:
        """Return what centring adds to the slopes and to the covariance of the residuals.

        With Q the sum of overlaps[d - 1] A^(d - 1), the centred lags have the covariance
        G - Q A G - (Q A G)', and their covariance with the innovations is -Q Sigma.
        """
        p = slopes.shape[-2]
        transition = process.companion(slopes)
        state = process.state_covariance(slopes, innovations)
        carried = process.power_series(transition, self.overlaps)
        lost = carried @ transition @ state
        of_lags = state - lost - transposed(lost) + self.driven
        with_innovations = -carried[..., :p] @ innovations
        bias = transposed(np.linalg.solve(of_lags, with_innovations))
        return bias, -bias @ with_innovations

    def correct(self, slopes: Array, residual_covariance: Array, rough: bool = False) -> Corrected:
        """Take the bias off the centred regression, at the last result, until nothing moves.

        Slopes that are not stationary have no such bias, so that of the nearest ones is used.
        """
        tol = _ROUGH_TOL if rough else _TOL
        corrected = slopes
        innovations = residual_covariance
        for _ in range(_MAXITER):
            stable = process.stabilized(corrected)
            bias, covariance_bias = self.biases(stable, innovations)
            move = np.abs(slopes - bias - corrected).max()
            corrected = slopes - bias
            innovations = residual_covariance - (covariance_bias + covariance_bias.T) / 2
            if move < tol:
                break
        is_stationary = process.largest_root(corrected) <= process.LARGEST_ROOT
        return Corrected(corrected, innovations, bool(move < tol and is_stationary))

    def sensitivity(self, slopes: Array, innovations: Array) -> Array | float:
        """Return the derivative of the corrected slopes by the centred ones, both flattened.

        The bias depends on the innovations' covariance only weakly, so that is held fixed. For
        very many slopes, one number stands for the matrix: the derivative along the own first
        lags, where the correction magnifies errors most.
        """
        p, size = slopes.shape
        stable = process.stabilized(slopes)
        bias = self.biases(stable, innovations)[0]
        if slopes.size > MOST_AT_ONCE:
            moved = self.biases(stable + _DIFFERENCE * np.eye(p, size), innovations)[0]
            return 1 / (1 + float(np.trace(moved - bias)) / p / _DIFFERENCE)
        directions = np.eye(slopes.size).reshape(-1, p, size)
        moved = self.biases(stable + _DIFFERENCE * directions, innovations)[0]
        derivative = (moved - bias).reshape(slopes.size, slopes.size).T / _DIFFERENCE
        return np.linalg.inv(np.eye(slopes.size) + derivative)
