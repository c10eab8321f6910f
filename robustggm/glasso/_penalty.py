"""The weights of the l1 penalty."""

from dataclasses import dataclass

import numpy as np

from robustggm._typing import Array
from robustggm.storage._schema import stored


def l1_norm(matrix: Array) -> float:
    """Return the sum of absolute entries, without a large temporary copy.

    BLAS has this sum, but its rounding depends on where the matrix lies in memory.
    """
    flat = matrix.ravel()
    return float(sum(np.abs(flat[i : i + 2**15]).sum() for i in range(0, len(flat), 2**15)))


@stored("Penalty")
@dataclass(frozen=True, eq=False)
class Penalty:
    """A weight for each entry of the precision matrix.

    Attributes
    ----------
    rows : ndarray of shape (p, p) or (1, p)
        Off-diagonal weights. A single row stands for all, so that a scalar
        penalty takes no square matrix.
    diagonal : ndarray of shape (p,)
        Diagonal weights.
    """

    rows: Array
    diagonal: Array

    @classmethod
    def of(cls, lam: float | Array, p: int, penalize_diagonal: bool = False) -> "Penalty":
        """Build the penalty from a checked number or symmetric matrix."""
        if not isinstance(lam, np.ndarray):
            return cls(np.full((1, p), float(lam)), np.full(p, lam * float(penalize_diagonal)))
        rows = np.array(lam, dtype=float, order="C")
        diagonal = rows.diagonal().copy() if penalize_diagonal else np.zeros(p)
        np.fill_diagonal(rows, 0.0)
        return cls(rows, diagonal)

    def to_matrix(self) -> Array:
        """Return the weights as a new square matrix."""
        p = len(self.diagonal)
        matrix = np.broadcast_to(self.rows, (p, p)).copy()
        np.fill_diagonal(matrix, self.diagonal)
        return matrix

    def value(self, precision: Array) -> float:
        """Return the weighted sum of the absolute entries of `precision`."""
        diagonal = precision.diagonal()
        if len(self.rows) == 1:
            off = self.rows[0, 0] * (l1_norm(precision) - diagonal.sum())
        else:
            support = precision != 0
            off = self.rows[support] @ np.abs(precision[support])
        return float(off + self.diagonal @ diagonal)

    def take(self, members: Array) -> "Penalty":
        """Return the penalty of a sorted subset of the variables."""
        if len(members) == len(self.diagonal):
            return self
        rows = members if len(self.rows) > 1 else np.zeros(1, int)
        return Penalty(self.rows[np.ix_(rows, members)], self.diagonal[members])

    def plus(self, amount: float) -> "Penalty":
        """Return the penalty with `amount` added to every weight."""
        if amount == 0:
            return self
        rows = self.rows + amount
        if len(rows) > 1:
            np.fill_diagonal(rows, 0.0)
        return Penalty(rows, self.diagonal + amount)

    def times(self, factor: float) -> "Penalty":
        """Return the penalty with every weight multiplied by `factor`."""
        return Penalty(self.rows * factor, self.diagonal * factor)
