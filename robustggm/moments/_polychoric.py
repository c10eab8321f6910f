"""Two-step polychoric correlations and their influence functions, compiled.

A pair's table of counts has a last row and column for missing values. The bivariate normal
distribution function at the table's corners is carried from one correlation to the next by
integrating its derivative in arcsin(rho), which is smooth up to the bounds.
"""

import math

import numpy as np
from numba import types
from scipy.special import ndtr

from robustggm._typing import Array
from robustggm.glasso._compile import MATRIX, VECTOR, inline, kernel

BOUND = 0.999
FAR = 40.0  # stands for an infinite cut point
# Gauss and Legendre's rule of six points, followed by that of two, which does for a short step.
_NODES, _WEIGHTS = np.hstack([np.polynomial.legendre.leggauss(count) for count in (6, 2)])
_SHORT = 0.05  # of the longest step
_LEAST_MASS = 1e-12


@inline
def _advance(
    x: Array, y: Array, rows: int, columns: int, start: float, end: float, cdf: Array
) -> None:
    """Move `cdf` from the correlation sin(start) to sin(end)."""
    while start != end:
        reach = min(0.3, 0.4 * (np.pi / 2 - abs(start)))
        stop = end if abs(end - start) <= reach else start + math.copysign(reach, end - start)
        is_short = abs(stop - start) < _SHORT * reach
        for node in range(6 if is_short else 0, 8 if is_short else 6):
            sine = math.sin(0.5 * (start + stop + (stop - start) * _NODES[node]))
            weight = (stop - start) * _WEIGHTS[node] / (4 * np.pi)
            factor = 1 / (1 - sine * sine)
            for a in range(1, rows):
                for b in range(1, columns):
                    form = sine * x[a] * y[b] - 0.5 * (x[a] * x[a] + y[b] * y[b])
                    cdf[a, b] += weight * math.exp(factor * form)
        start = stop


@inline
def _scores(
    x: Array,
    y: Array,
    rows: int,
    columns: int,
    rho: float,
    counts: Array,
    cdf: Array,
    density: Array,
    scores: Array,
) -> tuple[float, float]:
    """Write each cell's d log(mass) / d rho; return the sample's score and a row's information."""
    factor = 1 / (1 - rho * rho)
    for a in range(rows + 1):
        for b in range(columns + 1):
            density[a, b] = 0.0
            if 0 < a < rows and 0 < b < columns:
                form = rho * x[a] * y[b] - 0.5 * (x[a] * x[a] + y[b] * y[b])
                density[a, b] = math.exp(factor * form) * math.sqrt(factor) / (2 * np.pi)
    score = information = 0.0
    for a in range(rows):
        for b in range(columns):
            mass = cdf[a + 1, b + 1] - cdf[a, b + 1] - cdf[a + 1, b] + cdf[a, b]
            slope = density[a + 1, b + 1] - density[a, b + 1] - density[a + 1, b] + density[a, b]
            # A cell with next to no mass can only gain from a weaker correlation.
            scores[a, b] = slope / mass if mass > _LEAST_MASS else -50 * rho * factor
            score += counts[a, b] * scores[a, b]
            information += slope * slope / max(mass, _LEAST_MASS)
    return score, information


@inline
def _open_up(counts: Array, of_x: Array, of_y: Array, rows: int, columns: int, total: float) -> int:
    """Return 1 if no two rows disagree on the sign, 2 if none shows a sign, and else 0.

    The likelihood of such a table has no maximum, so its empty cells get half a count in all.
    None gets more than half of what independence would put there, or the sign could turn.
    """
    rises = falls = False
    lowest = columns
    highest = -1
    empty = 0
    for a in range(rows):
        low, high = lowest, highest
        for b in range(columns):
            if counts[a, b] > 0:
                rises = rises or b > lowest
                falls = falls or b < highest
                low, high = min(low, b), max(high, b)
            else:
                empty += 1
        lowest = low
        highest = high
    if rises and falls:
        return 0
    for a in range(rows):
        for b in range(columns):
            share = (of_x[a + 1] - of_x[a]) * (of_y[b + 1] - of_y[b])
            counts[a, b] = counts[a, b] or min(0.5 / max(empty, 1), 0.5 * total * share)
    return 1 if rises or falls else 2


_WHOLE = types.intp[::1]
_CUBE = types.float64[:, :, ::1]


@kernel(
    (
        types.uint8[:, ::1],
        VECTOR,
        MATRIX,
        MATRIX,
        _WHOLE,
        _WHOLE,
        _WHOLE,
        types.float64[:, ::1],
        _CUBE,
        _CUBE,
    )
)
def polychoric(
    codes: Array,
    weights: Array,
    cuts: Array,
    below: Array,
    sizes: Array,
    first: Array,
    second: Array,
    out: Array,
    tables: Array,
    work: Array,
) -> None:
    """Write for each pair its correlation, what `_open_up` says, and the weight of its rows.

    `codes` has a row per variable, and `cuts` its cut points from -FAR to FAR, with the normal
    mass `below` each. The search starts from the correlations that `out` holds. Unless `tables` is
    empty, it gets each cell's score over the information; see `influence_tables`.
    """
    counts = work[0]
    cdf = work[1]
    density = work[2]
    scores = work[3]
    for pair in range(len(first)):
        j, k = first[pair], second[pair]
        x = cuts[j]
        y = cuts[k]
        rows = sizes[j]
        columns = sizes[k]
        for a in range(len(counts)):
            for b in range(len(counts)):
                counts[a, b] = 0.0
        for i in range(codes.shape[1]):
            counts[codes[j, i], codes[k, i]] += weights[i]
        total = 0.0
        for a in range(len(counts)):
            for b in range(len(counts)):
                total += counts[a, b] * (a < rows and b < columns)
                cdf[a, b] = below[j, a] * below[k, b]
        out[pair, 1] = _open_up(counts, below[j], below[k], rows, columns, total)
        out[pair, 2] = total
        rho = out[pair, 0]
        _advance(x, y, rows, columns, 0.0, math.asin(rho), cdf)
        low = -BOUND
        high = BOUND
        last = 0.0
        last_score = 0.0
        information = 1.0
        for turn in range(100):  # the secant method, kept within a bracket
            score, information = _scores(x, y, rows, columns, rho, counts, cdf, density, scores)
            low, high = (rho, high) if score > 0 else (low, rho)
            slope = (last_score - score) / (rho - last) if turn > 1 else 0.0
            new = rho + score / (slope if slope > 0 else max(total, 1.0) * information + 1e-300)
            new = new if low <= new <= high else 0.5 * (low + high)
            if abs(new - rho) < 1e-8:
                break
            _advance(x, y, rows, columns, math.asin(rho), math.asin(new), cdf)
            last = rho
            last_score = score
            rho = new
        out[pair, 0] = rho
        if len(tables):
            for a in range(rows):
                for b in range(columns):
                    tables[pair, a, b] = scores[a, b] / (information + 1e-300)


def influence_tables(
    scores: Array, x: Array, y: Array, rho: Array, counts: tuple[Array, Array, Array]
) -> Array:
    """Return, by pair, what a row in each cell adds to the error of the correlation.

    `scores` are those of `polychoric`, and `x` and `y` each pair's cut points. `counts` are the
    weights of the rows that observe both columns, the first and the second.
    """
    both, of_x, of_y = (count[:, None, None] for count in counts)
    by_x = _through_cut_points(scores, x, y, rho)[:, :, None] / of_x
    by_y = _through_cut_points(scores.transpose(0, 2, 1), y, x, rho)[:, None, :] / of_y
    return scores / both + by_x + by_y


def _through_cut_points(scores: Array, x: Array, y: Array, rho: Array) -> Array:
    """Return the influence that each category of the first column has through its cut points."""
    sd = np.sqrt(1 - rho**2)[:, None, None]
    cuts = x[:, 1:-1]
    # Moving a cut point carries rows from one category to the next, spread over the columns so.
    spread = np.diff(ndtr((y[:, None, :] - rho[:, None, None] * cuts[:, :, None]) / sd), axis=2)
    gain = scores[:, :-2, :-1] - scores[:, 1:-1, :-1]
    pull = (spread * gain).sum(axis=2) * (cuts < FAR)
    is_below = np.triu(np.ones((cuts.shape[1] + 1, cuts.shape[1])))
    by_category = (pull * ndtr(cuts)).sum(axis=1, keepdims=True) - pull @ is_below.T
    return np.pad(by_category, ((0, 0), (0, 1)))  # a missing value moves no cut point
