"""The graphical lasso, split into the connected components of its solution."""

from collections.abc import Sequence

import numpy as np

from robustggm._typing import Array
from robustggm.glasso._block import Block
from robustggm.glasso._linalg import Guess, Precision
from robustggm.glasso._optimality import components
from robustggm.glasso._penalty import Penalty

MAX_SWEEPS = 2000
_GROUP_SIZE = 48  # smaller components share a block, to spare the overhead of each
_WHOLE_SHARE = 0.85  # with this share in one block, splitting costs more than it saves
_SKETCH_CHANGE = 1e-2


def _groups(labels: Array) -> list[Array]:
    """Pack the components of two or more variables into blocks."""
    sizes = np.bincount(labels)[labels]
    if sizes.max() > _WHOLE_SHARE * len(labels):
        return [np.arange(len(labels))]
    order = np.lexsort((labels, -sizes))[: np.count_nonzero(sizes > 1)]
    groups, first = [], 0
    for stop in np.flatnonzero(np.diff(labels[order], append=-1)) + 1:
        if stop - first >= _GROUP_SIZE or stop == len(order):
            groups.append(np.sort(order[first:stop]))
            first = stop
    return groups


class Descent:
    """A solve in progress, which can be looked at roughly before it is finished.

    Parameters
    ----------
    cov : ndarray
        Positive semi-definite, C-ordered, with a positive diagonal.
    penalty : Penalty
    warm : Guess or Precision, optional
        Any earlier solution; it is made feasible, or else set aside.
    max_sweeps : int
        Limit on the sweeps of each block.
    """

    def __init__(
        self,
        cov: Array,
        penalty: Penalty,
        warm: Guess | Precision | None = None,
        max_sweeps: int = MAX_SWEEPS,
    ) -> None:
        self._variances = cov.diagonal() + penalty.diagonal
        self._groups = _groups(components(cov, penalty))
        self._whole = [len(group) for group in self._groups] == [len(cov)]
        self._blocks = []
        for group in self._groups:
            guess = None
            if warm is not None:
                guess = Guess(self._cut(warm.matrix, group), self._cut(warm.inverse, group))
            own = penalty if self._whole else penalty.take(group)
            self._blocks.append(Block(self._cut(cov, group), own, guess, max_sweeps))

    @property
    def n_sweeps(self) -> int:
        """The most sweeps that any block has made."""
        return max((block.n_sweeps for block in self._blocks), default=0)

    def sketch(self) -> Guess:
        """Solve roughly, without the cost of checking the result."""
        parts = [block.sketch(_SKETCH_CHANGE) for block in self._blocks]
        return Guess(*self._join_both(parts))

    def certify(self, sketch: Guess) -> Precision | None:
        """Return a sketch with its determinant; None unless it is positive definite."""
        parts = [Precision.of(self._cut(sketch.matrix, group)) for group in self._groups]
        valid = [part for part in parts if part is not None]
        return Precision(sketch.matrix, self._logdet(valid)) if valid == parts else None

    def finish(self, tol: float) -> Precision:
        """Solve until the KKT residual is at most `tol`, or no progress is left."""
        parts = [block.finish(tol) for block in self._blocks]
        matrix, inverse = self._join_both(parts)
        return Precision(matrix, self._logdet(parts), inverse)

    def _logdet(self, parts: Sequence[Precision]) -> float:
        alone = np.ones(len(self._variances), bool)
        for group in self._groups:
            alone[group] = False
        return sum(part.logdet for part in parts) - float(
            np.log(self._variances[alone]).sum()
        )

    def _cut(self, matrix: Array, group: Array) -> Array:
        return matrix if self._whole else matrix[np.ix_(group, group)]

    def _join_both(self, parts: Sequence[Guess | Precision]) -> tuple[Array, Array]:
        return (
            self._join([part.matrix for part in parts], 1 / self._variances),
            self._join([part.inverse for part in parts], self._variances),
        )

    def _join(self, parts: Sequence[Array], diagonal: Array) -> Array:
        if self._whole:
            return parts[0]
        matrix = np.diag(diagonal)
        for group, part in zip(self._groups, parts):
            matrix[np.ix_(group, group)] = part
        return matrix


def solve(
    cov: Array, penalty: Penalty, tol: float, warm: Guess | Precision | None = None
) -> Precision:
    """Minimize tr(S Theta) - log det Theta + penalty, to a KKT residual of `tol`."""
    return Descent(cov, penalty, warm).finish(tol)
