"""The trimmed problem, and the records that pass between it and a solver."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from robustggm._typing import Array, Mask
from robustggm.data._sample import Sample
from robustggm.glasso import _optimality as optimality
from robustggm.glasso._cholesky import mirror_upper
from robustggm.glasso._linalg import Precision
from robustggm.glasso._penalty import Penalty
from robustggm.glasso._radius import multiplier
from robustggm.moments import _complete as moments

TIE = 1e-11  # relative gain below which exchanging rows is rounding
VANISHED = 1e-20  # share of its starting variance at which a column has collapsed


@dataclass(frozen=True, eq=False)
class Scatter:
    """A set of kept rows, with their least squares mean and their covariance.

    Attributes
    ----------
    kept : ndarray of bool, shape (n,)
        The weights w.
    coef : ndarray of shape (q, p)
        The coefficients of the mean.
    matrix : ndarray of shape (p, p)
        The covariance about that mean, with divisor h - spent, in the units solved in.
    """

    kept: Mask
    coef: Array
    matrix: Array


@dataclass(frozen=True, eq=False)
class Problem:
    """Problem (3) of the paper, for one penalty.

    Attributes
    ----------
    sample : object
        Has the arrays ``endog`` (n, p) and ``design`` (n, q).
    scale : ndarray of shape (p,)
        Residuals divided by this are the units solved in.
    spread : ndarray of shape (p,)
        The start's standard deviations, in the data's units.
    penalty : object
        ``penalty.to_matrix()`` is the weight of each entry of the precision matrix.
    h : int
        The number of rows to keep.
    radius : float or None
        The bound on the sum of the absolute entries of the precision matrix.
    spent : int
        The degrees of freedom of many covariates. Covariances are divided by h less these.
    origin : ndarray of shape (q, p), or None
        The coefficients of a robust mean, if the start is the robust one.
    nearby : object or None
        The best precision matrix found so far on this sample, as a hint where to begin.
    cache : dict
        In which a solver may keep what does not depend on the penalty.
    """

    sample: Sample
    scale: Array
    spread: Array
    penalty: Penalty
    h: int
    radius: float | None
    spent: int = 0
    origin: Array | None = None
    nearby: Precision | None = None
    cache: dict[str, Any] = field(default_factory=dict, repr=False)

    def scatter(self, kept: Mask, near: Scatter | None = None) -> Scatter:
        """Return the mean and covariance of a set of rows.

        Parameters
        ----------
        kept : ndarray of bool, shape (n,)
            Marks h rows.
        near : Scatter, optional
            Of a similar set. Then only the rows that change sides are read.

        Returns
        -------
        Scatter
        """
        kept = np.asarray(kept, dtype=bool)
        if kept.shape != (self.sample.nobs,) or np.count_nonzero(kept) != self.h:
            raise ValueError(f"kept must mark h={self.h} of the {self.sample.nobs} rows.")
        result = None if near is None else self._exchange(kept, near)
        return result or fresh_scatter(self, kept, None if near is None else near.coef)

    def iterate(self, precision: Array, scatter: Scatter) -> "Iterate":
        """Return the point with this precision matrix and these rows.

        Parameters
        ----------
        precision : ndarray of shape (p, p)
            Symmetric and positive definite, in the units solved in.
        scatter : Scatter

        Returns
        -------
        Iterate
        """
        matrix = np.asarray(precision, dtype=float)
        checked = Precision.of(np.ascontiguousarray(0.5 * (matrix + matrix.T)))
        if checked is None:
            raise ValueError("precision must be positive definite.")
        return Iterate(self, scatter, checked)

    def _exchange(self, kept: Mask, near: Scatter) -> Scatter | None:
        """Update `near` for the rows that change sides; None if afresh is better."""
        rows = np.flatnonzero(kept != near.kept)
        if len(rows) == 0:
            return near
        if len(rows) > min(self.h // 4, 50_000):
            return None
        block = moments.residuals(self.sample, near.coef, self.scale, rows)
        divisor = self.h - self.spent
        signed = block * (np.where(kept[rows], 1.0, -1.0) / divisor)[:, None]
        moment = self.sample.design[rows].T @ signed
        step = divisor * moments.gram_inverse(self.sample.design, kept)[0] @ moment
        with np.errstate(over="ignore", invalid="ignore"):
            matrix = np.vstack([signed, -moment]).T @ np.vstack([block, step])
            matrix += near.matrix
        if not (matrix.diagonal() > 0.1 * near.matrix.diagonal()).all():
            return None  # a huge row left, and took the digits of the rest with it
        mirror_upper(matrix)
        return Scatter(kept, near.coef + step * self.scale, matrix)


def fresh_scatter(problem: Problem, kept: Mask, coef: Array | None) -> Scatter:
    """Compute the scatter of some rows; what they leave open of the mean stays `coef`."""
    sample = problem.sample
    h = problem.h
    coef = moments.regress(sample, kept, coef)
    matrix = moments.scatter(sample, kept, coef, problem.scale, h - problem.spent)
    floor = VANISHED * (problem.spread / problem.scale) ** 2
    moments.check_variances(sample, matrix.diagonal(), floor, h)
    return Scatter(kept, coef, matrix)


def choose_rows(distances: Array, kept: Mask) -> tuple[Mask, float]:
    """Return the nearest rows and the objective's gain over `kept`, which wins a tie."""
    h = int(np.count_nonzero(kept))
    if h == len(kept):
        return kept, 0.0
    best = moments.smallest(distances, h)
    leaving = distances[kept & ~best].sum()
    gain = float(leaving - distances[best & ~kept].sum())
    return (kept, 0.0) if gain < TIE * leaving or leaving == 0 else (best, gain / h)


@dataclass(frozen=True, eq=False)
class Iterate:
    """A precision matrix and a set of kept rows. Its measures are computed on first use.

    Make one with `Problem.iterate`.

    Attributes
    ----------
    problem : Problem
    scatter : Scatter
    precision : object
        Has ``matrix``, ``inverse`` and ``logdet``.
    """

    problem: Problem
    scatter: Scatter
    precision: Precision

    @cached_property
    def objective(self) -> float:
        """The value of the objective."""
        return optimality.objective(self.scatter.matrix, self.problem.penalty, self.precision)

    @cached_property
    def distances(self) -> Array:
        """Each row's squared Mahalanobis distance."""
        sample = self.problem.sample
        scale = self.problem.scale
        return moments.distances(sample, self.scatter.coef, scale, self.precision.matrix)

    @property
    def most_likely_rows(self) -> Mask:
        """The best weights for this precision matrix; the present ones if they tie."""
        return self._choice[0]

    @property
    def weight_gap(self) -> float:
        """What changing to `most_likely_rows` would gain."""
        return self._choice[1]

    @cached_property
    def multiplier(self) -> float:
        """The Lagrange multiplier of the radius; 0 unless it binds."""
        problem = self.problem
        return multiplier(self.scatter.matrix, problem.penalty, self.precision, problem.radius)

    @cached_property
    def kkt_residual(self) -> float:
        """The largest subgradient violation, entry jk divided by sqrt(S_jj S_kk)."""
        penalty = self.problem.penalty.plus(self.multiplier)
        return optimality.kkt_residual(self.scatter.matrix, penalty, self.precision)

    def is_stationary(self, tol: float) -> bool:
        """Tell whether neither the rows nor the matrix can be improved alone.

        Parameters
        ----------
        tol : float
            The bound on the KKT residual.

        Returns
        -------
        bool
        """
        return self.weight_gap == 0 and self.kkt_residual <= tol

    @cached_property
    def _choice(self) -> tuple[Mask, float]:
        return choose_rows(self.distances, self.scatter.kept)


def stationary_point(
    iterate: Iterate, objective: float, kkt_residual: float, distances: Array
) -> Iterate:
    """Give a point whose rows are the best ones the measures that a kernel has computed."""
    known = {"objective": objective, "kkt_residual": kkt_residual, "distances": distances}
    vars(iterate).update(known, multiplier=0.0, _choice=(iterate.scatter.kept, 0.0))
    return iterate


@dataclass(frozen=True)
class Stopping:
    """When a solver stops.

    Attributes
    ----------
    tol : float
        The bound on the KKT residual.
    maxiter : int or None
        The limit on iterations; None leaves it to the solver.
    """

    tol: float
    maxiter: int | None


@dataclass(frozen=True, eq=False)
class Solution:
    """What a solver returns. The package, not the solver, judges convergence.

    Attributes
    ----------
    iterate : Iterate
        The last point.
    trace : list of float
        The objective after each iteration.
    """

    iterate: Iterate
    trace: list[float]
