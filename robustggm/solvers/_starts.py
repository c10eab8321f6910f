"""Robust starts: rows that look regular before any network has been fitted.

When p > n, a row that was fitted always looks good, so the start nearly decides
which rows are kept. It therefore judges rows one coordinate at a time, where no
row can hide behind its own influence. With few variables, outliers can instead
hide in the correlations, and several further starts look for those.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from robustggm._options import NoFitError
from robustggm._typing import Array, Mask
from robustggm.data._sample import Sample
from robustggm.glasso._linalg import Precision
from robustggm.moments import _complete as moments
from robustggm.solvers._row_kernels import Narrow, Rows

FEW_VARIABLES = 30  # with more, outliers that hide in the correlations are beyond any start
_SEARCH_ROWS = 1500  # the further starts look at this many rows at most
_ALL_STARTS_ROWS = 300  # with more rows, only the best of them is carried on
_HURRIED_ROWS = 400  # those of a fold or a replicate look at this many
_RIDGE = 0.02  # of each variance, so that half the rows of a wide table have an inverse
_STEPS = 8  # of concentration; they only rank the starts, which the solver then finishes
_TILE_ROWS = 1024


@dataclass(frozen=True, eq=False)
class Anchor:
    """The rows that the coordinatewise start keeps, with their mean and spread."""

    kept: Mask
    coef: Array
    spread: Array


def _order_statistic(values: Array, rank: int, centre: Array | None = None) -> Array:
    """Return each column's entry of this rank, or its deviation from `centre` of this rank.

    Few columns are copied at a time, and in tiles that fit the cache.
    """
    n, p = values.shape
    result = np.empty(p)
    buffer = np.empty((min(p, max(8, 2**20 // n)), n))
    for j in range(0, p, len(buffer)):
        columns = slice(j, j + len(buffer))
        part = buffer[: p - j]
        for i in range(0, n, _TILE_ROWS):
            part[:, i : i + _TILE_ROWS] = values[i : i + _TILE_ROWS, columns].T
        if centre is not None:
            part -= centre[columns, None]
            np.abs(part, out=part)
        part.partition(rank, axis=1)
        result[columns] = part[:, rank]
    return result


def _nearest(distances: Array, h: int) -> Mask:
    # Rounding makes rows tie, and break alike, whatever the units of the columns.
    return moments.smallest(np.minimum(distances, 1e38).astype(np.float32), h)


def _refuse_ties(sample: Sample, centre: Array, h: int) -> None:
    counts = (sample.endog == centre).sum(axis=0)
    j = int(counts.argmax())
    if counts[j] >= h:
        raise NoFitError(
            f"Column {sample.names[j]!r} has the same value in {counts[j]} of {sample.nobs} "
            f"rows, so it can become constant among the h={h} rows kept and the likelihood "
            f"has no maximum. Drop it, move it to the right of '~', or use h > {counts[j]}."
        )


def _coordinatewise(values: Array, centre: Array, h: int) -> Array:
    # The h-th smallest deviation, unlike the MAD, survives ties.
    spread = _order_statistic(values, h - 1, centre)
    plain = Sample(values, np.ones((len(values), 1)), ())
    return moments.distances(plain, centre[None], np.where(spread > 0, spread, np.inf), None)


def anchor_on(sample: Sample, kept: Mask, coef: Array | None = None) -> Anchor:
    """Return the mean and the standard deviations (divisor h) of the given rows."""
    h = int(kept.sum())
    if sample.design.shape[1] > h - 2 and moments.gram_inverse(sample.design, kept)[1] > h - 2:
        raise NoFitError(
            f"The mean has {sample.design.shape[1]} coefficients, too many for the {h} rows "
            "kept. Use fewer covariates or levels, or more rows."
        )
    coef = moments.regress(sample, kept, coef)
    variances = moments.variances(sample, kept, coef, h)
    some = sample.endog[np.flatnonzero(kept)[:9]]
    with np.errstate(over="ignore"):
        rounding = (1e-14 * np.sort(np.abs(some), axis=0)[len(some) * 2 // 3]) ** 2
    moments.check_variances(sample, variances, rounding, h)
    return Anchor(kept, coef, np.sqrt(variances))


def robust_anchor(sample: Sample, h: int) -> Anchor:
    """Keep the h rows nearest a robust mean, judging each coordinate alone."""
    n, q = sample.design.shape
    if h == n:
        return anchor_on(sample, np.ones(n, bool))
    # A value that fills h > n / 2 rows is the median.
    centre = _order_statistic(sample.endog, n // 2) if q else np.zeros(sample.n_variables)
    _refuse_ties(sample, centre, h)
    distances = _coordinatewise(sample.endog, centre, h)
    if (sample.design == sample.design[0]).all():
        return _concentrate(sample, _nearest(distances, h), None, 1)
    # Covariates can explain a far row (a small group with its own mean) or be the
    # fault in it (a leverage point). One start allows for each.
    leverage = _coordinatewise(sample.design, np.median(sample.design, axis=0), h)
    regular = _nearest(distances + leverage, h)
    coef = _median_regression(sample, distances, h)
    anchors = [
        _concentrate(sample, regular, coef, 3),
        _concentrate(sample, _nearest(_residual_distances(sample, coef, h), h), coef, 3),
    ]
    return min(anchors, key=lambda anchor: np.log(anchor.spread).sum().round(6))


def _residual_distances(sample: Sample, coef: Array, h: int) -> Array:
    return _coordinatewise(moments.residuals(sample, coef, 1.0), np.zeros(coef.shape[1]), h)


def _median_regression(sample: Sample, distances: Array, h: int) -> Array:
    """Fit the mean by a few steps of least squares that give far rows little weight."""
    coef = None
    for _ in range(4):
        typical = max(np.median(distances), 1e-6)
        weights = typical / np.maximum(distances, typical)
        coef = moments.regress(sample, weights, coef)
        distances = _residual_distances(sample, coef, h)
    return np.asarray(coef)


def _concentrate(sample: Sample, kept: Mask, coef: Array | None, steps: int) -> Anchor:
    """Re-choose the rows a few times, under a diagonal precision matrix."""
    anchor = anchor_on(sample, kept, coef)
    for _ in range(steps):
        distances = moments.distances(sample, anchor.coef, anchor.spread, None)
        kept = _nearest(distances, int(kept.sum()))
        if np.array_equal(kept, anchor.kept):
            break
        anchor = anchor_on(sample, kept, anchor.coef)
    return anchor


def further_starts(sample: Sample, anchor: Anchor, hurried: bool = False) -> list[Mask]:
    """Return other promising sets of rows, the best first, in the manner of deterministic MCD.

    A `hurried` search of many rows, for a fold or a replicate, reads fewer of them and carries
    on only the set that is best after two steps.
    """
    n, p = sample.endog.shape
    h = int(anchor.kept.sum())
    if h == n or p > FEW_VARIABLES:
        return []
    hurried = hurried and n > _ALL_STARTS_ROWS
    rows = np.arange(n)
    if n > (most := _HURRIED_ROWS if hurried else _SEARCH_ROWS):
        rows = np.sort(np.random.default_rng(0).choice(n, most, replace=False))
    z = np.clip(moments.residuals(sample, anchor.coef, anchor.spread, rows), -1e308, 1e308)
    z /= np.maximum(np.abs(z).max(axis=1, keepdims=True) / 1e8, 1)  # a wild row keeps its direction
    count = h * len(rows) // n
    centred = sample.design.shape[1] > 0
    narrow = Narrow(z, centred)
    steps = 3 if hurried else _STEPS
    found = [
        _refine(narrow, narrow.rows(first), count, steps)
        for first in _first_subsets(z, count, centred)
    ]
    found.sort(key=lambda candidate: round(-candidate.precision.logdet, 6))
    if hurried:
        found = [_refine(narrow, found[0].rows, count, _STEPS)]
    starts = {anchor.kept.tobytes(): anchor.kept}
    shift = np.linalg.lstsq(sample.design[rows], np.ones(len(rows)), rcond=None)[0]
    for best, precision in found[: None if n <= _ALL_STARTS_ROWS else 1]:
        coef = anchor.coef + np.outer(shift, best.mean * anchor.spread)
        kept = _nearest(moments.distances(sample, coef, anchor.spread, precision.matrix), h)
        starts.setdefault(kept.tobytes(), kept)
    return list(starts.values())[1:]


def _first_subsets(z: Array, count: int, centred: bool) -> list[Mask]:
    """Take the axes of several robust correlation matrices, and keep the rows nearest."""
    n, p = z.shape
    norms = np.linalg.norm(z, axis=1)
    ranks = np.empty((p, n), int)
    levels = np.arange(1.0, n + 1)
    np.put_along_axis(ranks, z.T.argsort(axis=1, kind="stable"), np.arange(n), axis=1)
    views = (
        np.tanh(z),
        (levels - levels.mean())[ranks.T],
        ndtri((levels - 1 / 3) / (n + 1 / 3))[ranks.T],
        z / np.maximum(norms, 1e-12)[:, None],
        z[_nearest(norms, (n + 1) // 2)],
    )
    scores = np.linalg.eigh([view.T @ view for view in views])[1].transpose(0, 2, 1) @ z.T
    if centred:
        scores -= np.sort(scores)[..., [(n - 1) // 2, n // 2]].mean(axis=2, keepdims=True)
    spread = np.partition(np.abs(scores), n // 2)[..., n // 2, None]
    distances = np.square(scores / np.where(spread > 0, spread, np.inf)).sum(axis=1)
    subsets = [_nearest(view, size) for view in distances for size in (count, n // 2 + 1)]
    return list({subset.tobytes(): subset for subset in subsets}.values())


def concentrate(z: Array, kept: Mask) -> Mask:
    """Return as many rows of standardized residuals as are `kept`, after concentration steps."""
    narrow = Narrow(z, centred=True)
    count = int(np.count_nonzero(kept))
    return _refine(narrow, narrow.rows(np.array(kept)), count, 3 * _STEPS).rows.kept


class _Candidate(NamedTuple):
    """A set of rows with the inverse of their ridged covariance."""

    rows: Rows
    precision: Precision


def _refine(narrow: Narrow, rows: Rows, count: int, steps: int) -> _Candidate:
    """Run Rousseeuw's concentration steps on a ridged covariance."""
    for step in range(1, steps + 1):
        ridged = rows.cov.copy()
        ridged.flat[:: len(ridged) + 1] += _RIDGE * rows.cov.diagonal() + 1e-6
        precision = Precision.from_covariance(ridged)
        assert precision is not None
        if step == steps:
            break
        nearest = _nearest(narrow.choose(rows, precision.matrix, count)[2], count)
        if np.array_equal(nearest, rows.kept):
            break
        rows = narrow.rows(nearest, rows)
    assert precision is not None
    return _Candidate(rows, precision)
