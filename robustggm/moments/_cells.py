"""Each cell against the other cells of its row that are observed and not set aside."""

from typing import NamedTuple

import numpy as np
from numba import types
from scipy.special import chdtr, ndtr

from robustggm._progress import tick
from robustggm._typing import Array, Mask
from robustggm.glasso._compile import MATRIX, VECTOR, inline, kernel
from robustggm.moments._incomplete import invert_block
from robustggm.moments._patterns import OVERHEAD, Pattern, costly_patterns

_WILD = 1e7  # standard deviations; beyond that a cell would take its row's digits with it
_WINDOW = 0.25  # on each side of the cutoff; it overstates the normal density by under 10%
_LEAST_SLOPE = 0.6  # as for rows: a noisy estimate near 0 would blow up every variance


@inline
def _remove(
    precision: Array, j: int, count: int, done: Array, pull: Array, diagonal: Array
) -> None:
    """Take cell j out of a row's precision matrix K, by a rank-one update kept in `done`.

    `pull` is K r, and `diagonal` the diagonal of K.
    """
    p = len(pull)
    root = np.sqrt(max(diagonal[j], 1e-300))
    for k in range(p):
        done[count, k] = precision[j, k] / root
    for a in range(count):
        factor = done[a, j] / root
        for k in range(p):
            done[count, k] -= factor * done[a, k]
    size = pull[j] / root
    for k in range(p):
        pull[k] -= size * done[count, k]
        diagonal[k] -= done[count, k] ** 2


_ROWS = types.float64[:, ::1]
_FLAGS = types.boolean[:, ::1]


@kernel((MATRIX, VECTOR, types.boolean, _FLAGS, _FLAGS, _ROWS, _ROWS, types.uint32[::1], _ROWS))
def _judge(
    precision: Array,
    cutoffs: Array,
    revise: bool,
    missing: Mask,
    aside: Mask,
    z: Array,
    sd: Array,
    cells: Array,
    work: Array,
) -> None:
    """Turn `z` from Theta r into standardized residuals; if `revise`, also choose `aside` anew."""
    n, p = z.shape
    diagonal = work[p]
    pull = work[p + 1]
    for i in range(n):
        count = 0
        for j in range(p):
            diagonal[j] = precision[j, j]
            pull[j] = z[i, j]
            cells[count] = j
            count += missing[i, j] | aside[i, j]
        invert_block(precision, cells, count, work)
        for a in range(count):
            j = cells[a]
            residual = 0.0
            for b in range(count):
                residual += work[a, b] * pull[cells[b]]
            sd[i, j] = np.sqrt(work[a, a])
            z[i, j] = residual / sd[i, j]
            if revise and abs(z[i, j]) <= cutoffs[j] < np.inf:
                aside[i, j] = False
        count = 0
        for j in range(p):
            if missing[i, j] or aside[i, j]:
                _remove(precision, j, count, work, pull, diagonal)
                count += 1
        while True:
            worst = -1
            most = 1.0
            for j in range(p):
                if not (missing[i, j] or aside[i, j]):
                    sd[i, j] = 1 / np.sqrt(max(diagonal[j], 1e-300))
                    z[i, j] = pull[j] * sd[i, j]
                    if abs(z[i, j]) > most * cutoffs[j]:
                        worst = j
                        most = abs(z[i, j]) / cutoffs[j]
            if not revise or worst < 0 or count == p - 1:
                break
            aside[i, worst] = True
            _remove(precision, worst, count, work, pull, diagonal)
            count += 1


class Judged(NamedTuple):
    """Each cell's standardized residual and its expected residual, and the cells set aside."""

    z: Array
    expected: Array
    aside: Mask


def judge_cells(
    residuals: Array, precision: Array, aside: Mask | None = None, cutoffs: Array | None = None
) -> Judged:
    """Predict each cell from the other cells of its row that are observed and not set aside.

    With `cutoffs`, cells within theirs are first taken back; then the worst remaining cell is
    set aside for as long as it is beyond its own. An infinite cutoff leaves a column as it is.
    Missing cells are predicted too, but only without `cutoffs` surely from the final choice.
    """
    n, p = residuals.shape
    aside = np.zeros((n, p), bool) if aside is None else aside

    def pays(rows: Array, m: Array) -> Mask:
        """Compare removing m cells from each row with one marginal precision matrix for all."""
        return rows * m * m * p > 2 * OVERHEAD + p * p * m

    patterns = costly_patterns(residuals, precision, pays)
    parts = [
        (one.rows, _judge_pattern(one, residuals, precision, aside, cutoffs)) for one in patterns
    ]
    if not parts:
        return _judge_by_rows(residuals, precision, aside, cutoffs)
    left = np.setdiff1d(np.arange(n), np.concatenate([rows for rows, _ in parts]))
    parts.append((left, _judge_by_rows(residuals[left], precision, aside[left], cutoffs)))
    judged = Judged(np.empty((n, p)), np.empty((n, p)), np.empty((n, p), bool))
    for rows, part in parts:
        judged.z[rows], judged.expected[rows], judged.aside[rows] = part
    return judged


def _judge_pattern(
    pattern: Pattern, residuals: Array, precision: Array, aside: Mask, cutoffs: Array | None
) -> Judged:
    """Judge the observed cells O by their own precision matrix, and then predict the others."""
    rows, missing, block = pattern
    seen = ~missing
    cross = precision[seen][:, missing]
    slopes = -cross @ block.inverse  # of the missing cells on the observed ones
    marginal = np.ascontiguousarray(precision[seen][:, seen] + slopes @ cross.T)
    values = residuals[rows][:, seen]
    own_cutoffs = None if cutoffs is None else cutoffs[seen]
    part = _judge_by_rows(values, marginal, aside[rows][:, seen], own_cutoffs)

    shape = len(rows), len(seen)
    judged = Judged(np.full(shape, np.nan), np.empty(shape), aside[rows])
    judged.z[:, seen], judged.expected[:, seen], judged.aside[:, seen] = part
    predictors = np.where(part.aside, part.expected, _bounded(values, marginal))
    judged.expected[:, missing] = predictors @ slopes
    return judged


def _bounded(residuals: Array, precision: Array) -> Array:
    bound = _WILD / np.sqrt(precision.diagonal())
    return np.clip(residuals, -bound, bound)


def _judge_by_rows(
    residuals: Array, precision: Array, aside: Mask, cutoffs: Array | None
) -> Judged:
    n, p = residuals.shape
    missing = np.ascontiguousarray(np.isnan(residuals))
    aside = np.array(aside, order="C")
    bounded = _bounded(np.where(missing, 0.0, residuals), precision)
    z = np.ascontiguousarray(bounded @ precision)
    sd = np.empty((n, p))
    work = np.empty((p + 2, p))
    limits = np.full(p, np.inf) if cutoffs is None else cutoffs
    cells = np.empty(p + 1, np.uint32)
    for rows in (slice(i, i + 256) for i in range(0, n, 256)):
        tick()
        _judge(
            precision,
            limits,
            cutoffs is not None,
            missing[rows],
            aside[rows],
            z[rows],
            sd[rows],
            cells,
            work,
        )
    expected = bounded - z * sd
    with np.errstate(over="ignore"):
        return Judged((residuals - expected) / sd, expected, aside)


def lost_with_cells(precision: Array, cutoff: float) -> Array:
    """Return the variance that each column loses when good cells beyond `cutoff` are set aside.

    Cells whose residuals are strongly correlated pass the cutoff together, and then setting one
    aside serves for all of them.
    """
    j, k = np.divmod(np.flatnonzero(precision != 0), len(precision))  # other pairs share nothing
    unit = precision.diagonal() ** -0.5
    rho = np.minimum(np.abs(precision[j, k]) * unit[j] * unit[k], 0.9999)
    together = ndtr((rho * (cutoff + 1 / (cutoff + 0.5)) - cutoff) / np.sqrt(1 - rho**2))
    shared = np.bincount(j, np.maximum(together - ndtr(-cutoff), 0))
    return (1 - kept_variance(cutoff)) / np.maximum(shared, 1) / precision.diagonal()


def kept_variance(cutoff: float) -> float:
    """Return the variance of the standard normal values within the cutoff."""
    return float(chdtr(3, cutoff**2) / chdtr(1, cutoff**2))


def cutting_slope(z: Array, cutoff: float) -> float:
    """Return the share of a change in a partial correlation that the kept cells feel.

    The change moves z_j in proportion to z_k, and so moves cells across the cutoff c. That leaves
    1 - c f(c) / P(|z| < c), where f is the density of |z|, and a cell weighs as its row's other
    z^2. For Gaussian rows it is `kept_variance`; heavy tails lower it.
    """
    sizes = np.abs(z)
    kept = sizes < cutoff
    squares = np.where(kept, sizes, 0.0) ** 2
    weights = squares.sum(axis=1, keepdims=True) - squares
    density = weights[np.abs(sizes - cutoff) < _WINDOW].sum() / (2 * _WINDOW)
    total = weights[kept].sum()
    return max(float(1 - cutoff * density / total), _LEAST_SLOPE) if total else 1.0
