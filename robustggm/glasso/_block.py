"""Driving the compiled sweeps over one group of connected variables."""

from typing import NamedTuple

import numpy as np

from robustggm._options import NoFitError
from robustggm._progress import tick
from robustggm._typing import Array
from robustggm.glasso._cholesky import cholesky
from robustggm.glasso._convert import load_guess, load_problem, read_precision
from robustggm.glasso._linalg import Guess, Precision
from robustggm.glasso._optimality import kkt_residual
from robustggm.glasso._penalty import Penalty
from robustggm.glasso._simd import padded_zeros
from robustggm.glasso._sweep import BROKE_DOWN, sweep


class _Gear(NamedTuple):
    dtype: type
    overshoot: float
    resolution: float  # the smallest change in W that rounding lets it see
    patience: int  # sweeps without progress before it gives way


# Each gear hands over to the next when it breaks down or stalls. The first nearly
# always suffices; only the last is sure to keep W positive definite.
_GEARS = (
    _Gear(np.float32, 0.35, 1e-6, 4),
    _Gear(np.float64, 0.35, 1e-14, 8),
    _Gear(np.float64, 0.0, 1e-15, 100),
)
_INNER_SHARE = 0.025  # of the last sweep's change: the tolerance of each lasso
# On collinear columns the error of an inexact lasso can grow from sweep to sweep. Exact ones
# always climb, so the last gear multiplies that share by this whenever a sweep gains nothing.
_TIGHTENING = 0.25
_FIRST_CHECK = 0.3  # of tol: the change in W at which the residual is first worth its cost
_NEGLIGIBLE, _QUICK_UP_TO = 3e-5, 40  # a penalty beside a variance; a number of variables
_SINGULAR = 1e-10  # on the correlation scale, a conditional variance that counts as zero
# Under a matrix of penalties, the least of them says little about how near singular W will be. A
# large block therefore first tries single precision, with the margin that its guess suggests.
MANY_VARIABLES = 200  # fewer are quick in any gear, and at any tolerance
_SINGULAR_IN_SINGLE = 1e-4
# Empirical, on gene expression: the margin is this multiple of the least conditional variance, up
# to a bound. Partial correlations were then within 0.005 of the exact ones, at a tol of 0.01.
_MARGIN_PER_VARIANCE, _WIDEST_MARGIN = 5.0, 0.05


def _is_regular(correlation: Array, least_variance: float = _SINGULAR) -> bool:
    factor = cholesky(correlation)
    return factor is not None and factor.diagonal().min() ** 2 > least_variance


def _no_solution() -> NoFitError:
    return NoFitError(
        "The covariance matrix is singular (too few rows, or collinear columns) and lam "
        "leaves it unpenalized, so the likelihood has no maximum. Use a larger lam, or "
        "fewer zeros in it."
    )


class Block:
    """The state of the dual descent for one covariance matrix."""

    def __init__(self, cov: Array, penalty: Penalty, guess: Guess | None, max_sweeps: int) -> None:
        self.cov = cov
        self.penalty = penalty
        self.max_sweeps = max_sweeps
        self.unit = (cov.diagonal() + penalty.diagonal) ** -0.5
        self.n_sweeps = 0
        self.residual = np.inf
        self._exact = None if penalty.rows.any() else self._invert()
        if self._exact is None:
            self._refuse_negligible_penalty()
            self._engage(0, guess)

    def sketch(self, change: float) -> Guess:
        """Sweep until W changes by at most `change`, and return the unchecked iterate."""
        if self._exact is not None:
            return Guess(self._exact.matrix, self._exact.inverse)
        self._descend(change)
        return self._current()

    def finish(self, tol: float) -> Precision:
        """Sweep until the KKT residual is at most `tol`, or no progress is left."""
        if self._exact is not None:
            self.residual = kkt_residual(self.cov, self.penalty, self._exact)
            return self._exact
        target = _FIRST_CHECK * min(tol, 0.1 * self._margin)
        while True:
            reached = self._descend(target)
            precision = _make_definite(self._precision())
            self.residual = kkt_residual(self.cov, self.penalty, precision)
            if self.residual <= tol or not reached:
                return precision
            target = self._change * min(0.5, max(0.01, 0.5 * tol / self.residual))

    def approximate(self, tol: float) -> Precision:
        """Sweep as far as `finish` does before its first check, and until Theta is definite.

        W stands in for the inverse.
        """
        if self._exact is not None:
            return self._exact
        target = _FIRST_CHECK * min(tol, 0.1 * self._margin)
        while self._descend(target):
            guess = self._current()
            if precision := Precision.of(guess.matrix):
                return Precision(guess.matrix, precision.logdet, guess.inverse)
            target = 0.5 * self._change
        return _make_definite(self._precision())

    def _refuse_negligible_penalty(self) -> None:
        """Refuse many dependent columns that the penalty does not hold: they never converge."""
        if len(self.cov) > _QUICK_UP_TO and len(self.penalty.rows) == 1:
            free = np.flatnonzero(self.penalty.rows[0] * self.unit**2 < _NEGLIGIBLE)
            unit = self.unit[free]
            if len(free) > 10 and not _is_regular(
                self.cov[np.ix_(free, free)] * np.outer(unit, unit)
            ):
                raise NoFitError(
                    f"lam is under {_NEGLIGIBLE:g} of the variance of {len(free)} columns, and the "
                    "rows are too few to fit so many without a penalty. If the columns' scales "
                    "differ widely, use standardize=True; else use a larger lam."
                )

    def _invert(self) -> Precision:
        cov = self.cov + np.diag(self.penalty.diagonal)
        precision = Precision.from_covariance(cov)
        if precision is None or not _is_regular(cov * np.outer(self.unit, self.unit)):
            raise _no_solution()
        return precision

    def _engage(self, level: int, guess: Guess | None) -> None:
        """Lay out the problem for a gear, with W feasible and positive definite."""
        p = len(self.cov)
        self._level = level
        self._gear = _GEARS[level]
        S, L, W, B = (padded_zeros(p, p, self._gear.dtype) for _ in range(4))
        self._matrices = S, L, W, B
        self._work = (
            np.zeros(S.shape[1], np.uint32),
            padded_zeros(p + 1, p, self._gear.dtype).ravel(),
            padded_zeros(4, p + 1, self._gear.dtype),
        )
        # With this t, (1 - t) S + t I is feasible and has no eigenvalue below t.
        t = 1 / max(load_problem(self.cov, self.penalty.rows, self.unit, S, L), 1.0)
        self._margin = t if t > _SINGULAR else 1e-3
        self._change = np.inf
        self._relax = False
        self._inner_share = _INNER_SHARE
        has_matrix = len(self.penalty.rows) > 1
        if level == 0 and p > MANY_VARIABLES and has_matrix and guess and self._start_boldly(guess):
            return
        if t < 1e3 * self._gear.resolution and level == 0:
            return self._engage(1, guess)
        if guess is not None:
            load_guess(guess.matrix, guess.inverse, self.unit, S, L, W, B)
            if _is_regular(W[:, :p]):
                return
        if t > _SINGULAR or _is_regular(S[:, :p]):
            np.multiply(S, 1 - t, out=W)
            np.fill_diagonal(W, 1.0)
        else:
            self._approach_zero_penalties()

    def _start_boldly(self, guess: Guess) -> bool:
        """Find a start that single precision can tell from singular, and widen the margin."""
        p = len(self.cov)
        S, L, W, _ = (matrix[:, :p] for matrix in self._matrices)
        load_guess(guess.matrix, guess.inverse, self.unit, *self._matrices)
        if not _is_regular(W, _SINGULAR_IN_SINGLE):
            # Each variable gets a t of its own. With d = sqrt(1 - t), d_j d_k S_jk is feasible.
            largest_ratios = (np.abs(S) / np.maximum(L, 1e-30)).max(axis=1)
            d = np.sqrt(1 - 1 / np.maximum(largest_ratios, 1))
            np.multiply(S, np.outer(d, d), out=W)
            np.fill_diagonal(W, 1.0)
            if not _is_regular(W, _SINGULAR_IN_SINGLE):
                return False
        least_variance = float((self.unit**2 / guess.matrix.diagonal()).min())
        self._margin = max(self._margin, min(_MARGIN_PER_VARIANCE * least_variance, _WIDEST_MARGIN))
        return True

    def _approach_zero_penalties(self) -> None:
        """Find a start when S is singular and some pairs are unpenalized.

        Solutions under ever smaller floors on the penalty approach the feasible
        set, and stay well inside the positive definite cone if a solution exists.
        """
        p = len(self.cov)
        guess = None
        for floor in 10.0 ** -np.arange(1, 5):
            rows = np.maximum(self.penalty.rows, floor / np.outer(self.unit, self.unit))
            eased = Block(self.cov, Penalty(rows, self.penalty.diagonal), guess, 100)
            guess = eased.sketch(0.1 * floor)
            load_guess(guess.matrix, guess.inverse, self.unit, *self._matrices)
            if _is_regular(self._matrices[2][:, :p]):
                return
        raise _no_solution()

    def _descend(self, target: float) -> bool:
        """Sweep until the change is at most `target`; False if that is out of reach."""
        if target <= 0:
            return False
        best = np.inf
        idle = 0
        while self._change > target:
            if self.n_sweeps >= self.max_sweeps:
                return False
            stuck = idle > self._gear.patience or self._change < self._gear.resolution
            healthy = stuck or self._sweep()
            if stuck or not healthy:
                if self._level + 1 == len(_GEARS):
                    return False
                self._engage(self._level + 1, self._current() if healthy else None)
                best = np.inf
            if self._change <= best:
                best = self._change
                idle = 0
            else:
                idle += 1
                if self._gear is _GEARS[-1]:
                    self._inner_share *= _TIGHTENING
        return True

    def _sweep(self) -> bool:
        """Update every column once; False if W would lose definiteness."""
        number = self._gear.dtype
        resolution = self._gear.resolution
        tol = max(self._inner_share * min(self._change, self._margin), 0.1 * resolution)
        overshoot = self._gear.overshoot if self._relax else 0.0
        self.n_sweeps += 1
        tick()
        column = 0
        change = 0.1 * resolution
        while BROKE_DOWN < column < len(self.cov):
            column, step = sweep(
                *self._matrices, *self._work, column, number(tol), number(overshoot)
            )
            change = max(change, step)
        self._change = change
        self._relax = True
        return column != BROKE_DOWN

    def _precision(self) -> Array:
        matrix = np.zeros(self.cov.shape)
        read_precision(*self._matrices[2:], self.unit, matrix)
        return matrix

    def _current(self) -> Guess:
        dual = self._matrices[2][:, : len(self.cov)] / self.unit
        dual /= self.unit[:, None]
        return Guess(self._precision(), dual)


def _make_definite(matrix: Array) -> Precision:
    """Wrap an iterate, first shrinking its edges in place if it is not yet definite."""
    diagonal = matrix.diagonal().copy()
    shrink = 1e-4
    while (precision := Precision.of(matrix)) is None:
        if shrink > 10:
            raise NoFitError("The solver overflowed. Rescale the data, or raise lam.")
        matrix[:] = np.nan_to_num(matrix) * max(0.0, 1 - shrink)
        np.fill_diagonal(matrix, diagonal)
        shrink *= 4
    return precision


def refuse_unbounded(cov: Array, penalty: Penalty) -> None:
    """Raise if zeros in the penalty leave the problem without a solution."""
    if np.count_nonzero(penalty.rows) < penalty.rows.size - len(cov) * (len(penalty.rows) > 1):
        Block(cov, penalty, None, 0)  # finds a dual feasible point, or raises
