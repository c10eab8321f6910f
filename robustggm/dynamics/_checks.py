"""Checks of occasions for what a stationary autoregression does not describe.

Each bar is a size that matters, raised where the pairs are too few to tell it from chance.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.special import fdtrc, ndtri

from robustggm._typing import Array
from robustggm.checks._finding import Finding
from robustggm.data._occasions import Occasions
from robustggm.dynamics import _process as process
from robustggm.dynamics._pairs import Pairs
from robustggm.dynamics._series import Series, centred
from robustggm.dynamics._temporal import Temporal
from robustggm.moments import _complete as moments

_CHANCE = 0.001  # that a check fires on any variable of well-behaved data
_LEAST_CORRELATION = 0.1  # of the innovations with time, or with their own past
_HIGH_ROOT = 0.95
# In n occasions the estimate of a unit root is above 1 - 14 / n nineteen times in twenty (Dickey
# and Fuller 1979). In a very short series that bar would also catch ordinary roots.
_UNIT_ROOT_SLACK, _LOWEST_BAR = 14.0, 0.85
_MOST_UNEVEN = 0.2  # of the gaps
_MOST_BROKEN = 0.7  # of the gaps within days, which then give no pair
_MOST_TIMES = 12  # distinct ones, up to which each is a wave or a time of day with its own mean
_PAIRS_PER_LAG = 3  # with fewer per lagged value, the slopes' variance has risen by half
_FEW_PAIRS = 40
_LEAST_TO_VARY = 8  # occasions, in which an item of a few categories would hardly stay constant
_NONE = np.empty(0, int)


def findings(pairs: Pairs, occasions: Occasions, temporal: Temporal) -> Iterator[Finding]:
    """Check the times, the subjects, the roots and the innovations."""
    series = pairs.series
    if series.timeline.n_subjects > 1 and not series.has_levels:
        yield Finding("two waves", _NONE)
    if len(occasions.repeats):
        yield Finding("repeats", _NONE, len(occasions.repeats))
    yield from _constant_items(series)
    residual_df = len(pairs.responses) - pairs.n_levels - series.n_lagged
    if residual_df < max(_FEW_PAIRS, _PAIRS_PER_LAG * series.n_lagged):
        yield Finding("few pairs", _NONE, len(pairs.responses))
    if series.lags:
        yield from _gaps(series, occasions.uneven)
        yield from _root(pairs, temporal)
    innovations = _innovations(pairs, temporal.slopes)
    trends = list(_trend(pairs, innovations, occasions.times))
    yield from trends or _serial(pairs, innovations)  # a trend makes serial correlation too


def _constant_items(series: Series) -> Iterator[Finding]:
    """Find subjects who gave one answer to an item on many occasions."""
    if not series.has_levels:
        return
    by_subject = pd.DataFrame(series.sample.endog).groupby(series.timeline.subjects)
    is_constant = (by_subject.max() == by_subject.min()) & (by_subject.count() >= _LEAST_TO_VARY)
    cells = is_constant.to_numpy()
    if cells.any():
        yield Finding(
            "constant", np.flatnonzero(cells.any(axis=0)), np.flatnonzero(cells.any(axis=1))
        )


def _gaps(series: Series, uneven: float) -> Iterator[Finding]:
    timeline = series.timeline
    advances = np.diff(timeline.steps)[np.diff(timeline.days) == 0]
    irregular = float(np.mean(advances > 1))
    if uneven > _MOST_UNEVEN or irregular > _MOST_BROKEN:
        yield Finding("gaps", _NONE, (uneven, irregular))


def _root(pairs: Pairs, temporal: Temporal) -> Iterator[Finding]:
    """Find a root near 1, and the variables that move most along it."""
    if pairs.series.timeline.n_subjects > 1 and not pairs.series.has_levels:
        return  # between two waves, stable differences make such a root
    roots, vectors = np.linalg.eig(process.companion(temporal.unit_free))
    largest = int(np.abs(roots).argmax())
    bar = np.clip(1 - _UNIT_ROOT_SLACK / len(pairs.responses), _LOWEST_BAR, _HIGH_ROOT)
    if abs(roots[largest]) > bar or not temporal.is_solved:
        loadings = np.abs(
            vectors[: len(temporal.slopes), np.abs(roots) >= min(bar, abs(roots[largest]))]
        )
        moving = (loadings >= loadings.max(axis=0) / 2).any(axis=1)
        yield Finding(
            "root", np.flatnonzero(moving), (float(abs(roots[largest])), temporal.is_solved)
        )


def _innovations(pairs: Pairs, slopes: Array) -> Array:
    """Return the standardized residuals of the pairs at these slopes."""
    sample = pairs.completed
    remainders = sample.endog - sample.design[:, pairs.lag_columns] @ slopes.T
    residuals = _residuals(remainders, sample.design[:, : pairs.lag_columns.start])[0]
    return residuals / np.sqrt(np.mean(residuals**2, axis=0))


def _residuals(values: Array, design: Array) -> tuple[Array, int]:
    """Return the residuals of least squares, and the rank of the design."""
    inverse, rank = moments.gram_inverse(design, np.ones(len(design)))
    return values - design @ (inverse @ (design.T @ values)), rank


def _trend(pairs: Pairs, innovations: Array, times: Array) -> Iterator[Finding]:
    """Test a mean for each wave or time of day, and else a straight line in each subject's time."""
    timeline = pairs.series.timeline
    own_times = times[pairs.responses]
    distinct = np.unique(own_times)
    first_rows = np.searchsorted(timeline.subjects, pairs.timeline.subjects)
    candidates = {"trend": (pairs.responses - first_rows)[:, None].astype(float)}
    if 1 < len(distinct) <= min(_MOST_TIMES, len(own_times) / _MOST_TIMES):
        candidates = {"waves": (own_times[:, None] == distinct).astype(float), **candidates}
    design = pairs.completed.design
    before, rank = _residuals(innovations, design)
    for kind, terms in candidates.items():
        if pairs.series.has_levels:
            terms = centred(terms, pairs.timeline)
        after, full_rank = _residuals(innovations, np.hstack([design, terms]))
        df = len(after) - pairs.n_levels - full_rank
        if full_rank == rank or df < 1:
            continue
        share = np.clip(1 - (after**2).sum(axis=0) / (before**2).sum(axis=0), 0, 1 - 1e-12)
        pvalues = fdtrc(full_rank - rank, df, share / (1 - share) * df / (full_rank - rank))
        drifting = (pvalues < _CHANCE / len(share)) & (share > _LEAST_CORRELATION**2)
        if drifting.any():
            yield Finding(kind, np.flatnonzero(drifting))
            return


def _serial(pairs: Pairs, innovations: Array) -> Iterator[Finding]:
    """Find innovations that are correlated with any of those up to one step beyond the lags."""
    timeline = pairs.timeline
    p = innovations.shape[1]
    distances = range(1, pairs.series.lags + 2)
    # Centring alone gives two of a subject's m residuals -1 / m times the innovations' covariance.
    inverse_sizes = pairs.series.has_levels / timeline.sizes()[timeline.subjects]
    covariance = innovations.T @ innovations / np.sum(1 - inverse_sizes)
    bar = -ndtri(_CHANCE / 2 / p**2 / len(distances))
    largest = np.zeros(p)
    for distance in distances:
        later = timeline.responses(distance)
        if len(later) == 0:
            continue
        products = innovations[later].T @ innovations[later - distance] / len(later)
        sizes = np.abs(products + covariance * inverse_sizes[later].mean())
        is_clear = sizes > max(_LEAST_CORRELATION, bar / np.sqrt(len(later)))
        largest = np.maximum(largest, (sizes * is_clear).max(axis=1))
    if largest.any():
        yield Finding("serial", np.flatnonzero(largest), float(largest.max()))
