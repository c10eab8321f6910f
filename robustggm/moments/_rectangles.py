"""The latent correlation of two columns whose rows each have limits of their own.

It maximizes the weighted sum, over the rows, of the log mass of their rectangles.
"""

from functools import cache

import numpy as np
from scipy.special import ndtr

from robustggm._typing import Array
from robustggm.moments._probit import Probit, density

BOUND = 0.995
_LEAST_MASS = 1e-12
_MAXITER = 40
_LEAST_EXPONENT = -60.0  # below it, exp is slow and its value is of no account
_NODES_PER_RADIAN = 8  # with two more, Gauss's rule gives a correlation to about 1e-6


class Rectangles:
    """Some pairs of columns. Arrays have a row per pair and a column per row of the table.

    The densities at the corners, which take nearly all the time, have the type `dtype`.
    """

    def __init__(
        self, probits: list[Probit], j: Array, k: Array, weights: Array, dtype: type
    ) -> None:
        self.first = [probits[i] for i in j]
        self.second = [probits[i] for i in k]
        self.weights = weights
        # The limits have the axes: lower or upper, pair, row.
        self.a: Array = np.stack([column.limits for column in self.first], axis=1, dtype=dtype)
        self.b: Array = np.stack([column.limits for column in self.second], axis=1, dtype=dtype)
        # The corners have one more axis in front, for the first column's limit.
        self.products = self.a[:, None] * self.b
        self.squares = (self.a**2 / 2)[:, None] + self.b**2 / 2
        self.angle = np.zeros(len(j))
        self.mass = np.array([x.mass * y.mass for x, y in zip(self.first, self.second)])
        self._work = np.empty_like(self.products)

    def maximize(self, start: Array, tol: float) -> Array:
        """Find the correlations by the secant method, kept within a bracket.

        The likelihood gains half the log of 1 - rho^2, which is nothing beside a few hundred
        rows, but keeps rare answers that never meet from driving it to a bound.
        """
        rho = np.clip(start, -BOUND, BOUND)
        low, high = np.full_like(rho, -BOUND), np.full_like(rho, BOUND)
        last = last_score = rho
        # From 0, the first step is too long for its secant to give the slope at its end.
        first_secant = 1 if start.any() else 2
        for turn in range(_MAXITER):
            scores = self._scores(rho)
            score = scores @ self.weights - rho / (1 - rho**2)
            low, high = np.where(score > 0, rho, low), np.where(score > 0, high, rho)
            secant = (last_score - score) / np.where(rho == last, np.inf, rho - last)
            is_usable = (secant > 0) & (turn >= first_secant)
            new = rho + score / np.where(is_usable, secant, self._information(scores))
            new = np.where((low <= new) & (new <= high), new, (low + high) / 2)
            if (np.abs(new - rho) < tol * (1 - rho**2)).all():  # on the scale of Fisher's z
                return new
            last, last_score, rho = rho, score, new
        return rho

    def influence(self, rho: Array) -> Array:
        """Return each row's score over the information, less what it does through the probits.

        The terms are those of a row of weight 1.
        """
        scores = self._scores(rho)
        terms = scores.copy()
        sd = np.sqrt(1 - rho**2)[:, None]
        for limits, other, columns in ((self.a, self.b, self.first), (self.b, self.a, self.second)):
            # The derivatives of the log mass by a column's two limits. By the information
            # equality, their products with the score tell how the score moves with them.
            given = (other[:, None] - rho[:, None] * limits) / sd
            by_limit = density(limits) * (ndtr(given[1]) - ndtr(given[0]))
            by_limit *= self.weights * scores / np.maximum(self.mass, _LEAST_MASS)
            for pair, column in enumerate(columns):
                pull = by_limit[1, pair] @ column.of_upper - by_limit[0, pair] @ column.of_lower
                terms[pair] -= column.influence @ pull
        return terms / self._information(scores)[:, None]

    def _information(self, scores: Array) -> Array:
        return scores**2 @ self.weights + 1

    def _scores(self, rho: Array) -> Array:
        """Return the derivative of each rectangle's log mass by the correlation.

        By Plackett's identity the mass changes with the density at the corners. That is
        integrated in arcsin(rho), in which it is smooth, from the last correlation to this one.
        """
        angle = np.arcsin(rho)
        width = angle - self.angle
        for node, weight in zip(*_gauss_legendre(_node_count(self.angle, angle))):
            sine = np.sin(self.angle + width * (1 + node) / 2)
            self.mass += (weight * width / 2)[:, None] * self._corners(sine)
        self.angle = angle
        slope = self._corners(rho) / np.cos(angle)[:, None]
        # A rectangle with next to no mass can only gain from a weaker correlation.
        lost = (-10 * rho / (1 - rho**2))[:, None]
        return np.where(self.mass > _LEAST_MASS, slope / np.maximum(self.mass, _LEAST_MASS), lost)

    def _corners(self, rho: Array) -> Array:
        """Return the signed sum of the corners' densities, times sqrt(1 - rho^2)."""
        rho = rho.astype(self._work.dtype)
        exponent = np.multiply(self.products, rho[:, None], out=self._work)
        exponent -= self.squares
        exponent *= (1 / (1 - rho**2))[:, None]
        np.maximum(exponent, _LEAST_EXPONENT, out=exponent)
        heights = np.exp(exponent, out=exponent)
        return (heights[0, 0] - heights[0, 1] - heights[1, 0] + heights[1, 1]) / (2 * np.pi)


def _node_count(start: Array, end: Array) -> int:
    """Return the nodes for these steps in the angle. The integrand is steeper near the bounds."""
    steepness = 1 / np.sqrt(np.cos(np.maximum(np.abs(start), np.abs(end))))
    nodes = _NODES_PER_RADIAN * float((np.abs(end - start) * steepness).max())
    if nodes == 0:
        return 0
    return 1 if nodes < 0.05 else 2 + int(nodes)


@cache
def _gauss_legendre(count: int) -> tuple[Array, Array]:
    return np.polynomial.legendre.leggauss(count) if count else (np.empty(0), np.empty(0))
