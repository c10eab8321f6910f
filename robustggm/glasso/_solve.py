"""The graphical lasso, split into the connected components of its solution."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from robustggm._typing import Array
from robustggm.glasso._block import MANY_VARIABLES, Block
from robustggm.glasso._components import cut, independent_groups, lone_logdet
from robustggm.glasso._linalg import Guess, Precision, diagonal_matrix
from robustggm.glasso._penalty import Penalty
from robustggm.glasso._small import solve_small

MAX_SWEEPS = 2000
_SKETCH_CHANGE = 1e-2


def _join(groups: list[Array], parts: Sequence[Array], diagonal: Array) -> Array:
    if len(groups) == 1 and len(groups[0]) == len(diagonal):
        return parts[0]
    matrix = diagonal_matrix(diagonal)
    for group, part in zip(groups, parts):
        matrix[np.ix_(group, group)] = part
    return matrix


class _Joined(Precision):
    """The solutions of all groups as one. The large inverse is put together on demand."""

    def __init__(self, groups: list[Array], parts: list[Precision], variances: Array) -> None:
        matrix = _join(groups, [part.matrix for part in parts], 1 / variances)
        super().__init__(matrix, _logdet(groups, parts, variances))
        self._pieces = groups, [part.inverse for part in parts], variances

    @cached_property
    def inverse(self) -> Array:
        """The inverse, which is zero between groups."""
        return _join(*vars(self).pop("_pieces"))


class _JoinedGuess(Guess):
    """The rough solutions of all groups as one, with the inverse again on demand."""

    def __init__(self, groups: list[Array], parts: list[Guess], variances: Array) -> None:
        self.matrix = _join(groups, [part.matrix for part in parts], 1 / variances)
        self._pieces = groups, [part.inverse for part in parts], variances

    @cached_property
    def inverse(self) -> Array:  # type: ignore[override]
        """Something near the inverse, which is zero between groups."""
        return _join(*vars(self).pop("_pieces"))


def _logdet(groups: list[Array], parts: list[Precision], variances: Array) -> float:
    return sum(part.logdet for part in parts) - lone_logdet(variances, groups)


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
        self._groups = independent_groups(cov, penalty)
        self._blocks = []
        for group in self._groups:
            guess = None
            if warm is not None:
                guess = Guess(cut(warm.matrix, group), cut(warm.inverse, group))
            self._blocks.append(Block(cut(cov, group), penalty.take(group), guess, max_sweeps))

    @property
    def n_sweeps(self) -> int:
        """The most sweeps that any block has made."""
        return max((block.n_sweeps for block in self._blocks), default=0)

    @property
    def residual(self) -> float:
        """The KKT residual of the last `finish`; between groups there is none."""
        return max((block.residual for block in self._blocks), default=0.0)

    def sketch(self) -> Guess:
        """Solve roughly, without the cost of checking the result."""
        parts = [block.sketch(_SKETCH_CHANGE) for block in self._blocks]
        return _JoinedGuess(self._groups, parts, self._variances)

    def certify(self, sketch: Guess) -> Precision | None:
        """Return a sketch with its determinant; None unless it is positive definite."""
        parts = [Precision.of(cut(sketch.matrix, group)) for group in self._groups]
        valid = [part for part in parts if part is not None]
        if valid != parts:
            return None
        return Precision(sketch.matrix, _logdet(self._groups, valid, self._variances))

    def finish(self, tol: float) -> Precision:
        """Solve until the KKT residual is at most `tol`, or no progress is left."""
        parts = [block.finish(tol) for block in self._blocks]
        return _Joined(self._groups, parts, self._variances)

    def approximate(self, tol: float) -> Precision:
        """Solve to about `tol`, without inverting the result to check it."""
        parts = [block.approximate(tol) for block in self._blocks]
        return _Joined(self._groups, parts, self._variances)


def solve(
    cov: Array, penalty: Penalty, tol: float, warm: Guess | Precision | None = None
) -> Precision:
    """Minimize tr(S Theta) - log det Theta + penalty, to a KKT residual of `tol`."""
    solved = solve_small(cov, penalty, tol, warm)
    return solved.precision if solved else Descent(cov, penalty, warm).finish(tol)


def solve_step(
    cov: Array, penalty: Penalty, tol: float, warm: Guess | Precision | None = None
) -> Precision:
    """Solve a problem whose solution only leads to the next one. If it is large, do not check it.

    Inverting an ill-conditioned matrix magnifies its errors. The KKT residual therefore takes
    several times as many sweeps to fall as the partial correlations take to settle. The inverse of
    an unchecked solution is approximate.
    """
    if len(cov) <= MANY_VARIABLES:
        return solve(cov, penalty, tol, warm)
    return Descent(cov, penalty, warm).approximate(tol)
