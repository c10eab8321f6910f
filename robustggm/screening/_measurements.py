"""The table on which the rows of a mixed table are judged: its measurements, given the rest.

Ranks would pull an outlier in to the edge of the good values. So a skewed measurement gets its
normal scores only in the middle, and beyond that a smooth curve that keeps far values far. The
tied columns become covariates, so that a rare category is never an outlier.
"""

import numpy as np
from scipy.special import betainc, chdtri, ndtr, stdtrit

from robustggm._typing import Array, Mask
from robustggm.data._sample import Sample
from robustggm.moments._complete import gram_inverse
from robustggm.moments._incomplete import complete, observed_moments
from robustggm.moments._kinds import Kind
from robustggm.moments._latent import score_correlations
from robustggm.moments._margins import Maps, Margins, mapped
from robustggm.moments._order import OrderStatistics, spaced_rows
from robustggm.moments._repair import repaired
from robustggm.moments._scores import ColumnScores, Table, usual_departure
from robustggm.screening._tied import normal_scores

_CORE = 3.3  # standard deviations, within which the values first shape their column's scale
_REACH = 4.0  # the score up to which others join them. Empirical: at 3.3, long tails stay cut off
_MIDDLE = 2.3  # the scores beyond this, a hundredth at each end, follow the fitted tail
_TURNS = 8  # of widening the core; a lognormal column with sigma = 2 needs about five
_ROWS_READ = 4000
_ROWS_PER_COVARIATE = 12  # half the rows must determine their coefficients well
_RELATED = 0.01  # the level of each test; a shift that escapes both is too small to make outliers
# Off its commonest value, a column needs this share and number of rows for the tests to have power.
_LOPSIDED, _FEW_OTHERS = 0.15, 10
_WILD = 4.0  # the score of a value that is no answer of its column, such as 99 on a scale to 5
_MOST_ANSWERS = 15  # distinct values of an item: a scale from 0 to 10, and a few codes
_CODE_GAP = 5  # times the width of the scale, which no answer lies beyond
_MOST_CODES = 0.2  # of an item's values; more are a category of their own
_FAR_CELL, _ODD_CELL = 3.7, 3.0  # standard deviations, of a bad cell and of a suspect one
_FEW_ROWS = 0.05  # the share of the rows whose loss costs too little to call for the cell model
_MOST_BAD_CELLS = 0.15  # of a column; more distort the scale that the cell model starts from
_RIDGE = 0.1  # on the correlations that only fill in missing values of covariates


def judging_maps(values: Array, kinds: Array, inliers: Mask, last: Maps | None = None) -> Maps:
    """Return for each measurement the map to a scale on which its good values are about normal.

    A column's scale is shaped by the inliers, and by outliers that are ordinary in all other
    columns on the `last` scales, since this column's own shape may be why they seemed far.
    """
    rows = spaced_rows(len(values), _ROWS_READ)
    values, inliers = values[rows], inliers[rows]
    shapes = inliers[:, None] | _ordinary_elsewhere(mapped(values, last or []), inliers)
    order = OrderStatistics.of(np.where(shapes, values, np.nan))
    z = order.standardize(order.ordered.T).T
    return [
        None if kind == Kind.MEASURED else _straighten(column[:n], np.abs(own[:n]) < _CORE, kind)
        for column, own, n, kind in zip(order.ordered, z, order.counts, kinds)
    ]


def _ordinary_elsewhere(values: Array, inliers: Mask) -> Mask:
    """Mark the cells whose row has no other odd cell, and an ordinary sum of their squares."""
    z = np.nan_to_num(OrderStatistics.of(values[inliers]).standardize(values))
    is_odd = np.abs(z) > _ODD_CELL
    squares = np.square(np.clip(z, -_ODD_CELL, _ODD_CELL))
    others_odd = is_odd.sum(axis=1, keepdims=True) - is_odd
    others_squares = squares.sum(axis=1, keepdims=True) - squares
    limit = chdtri(max(values.shape[1] - 1, 1), 0.05)
    return np.asarray((others_odd == 0) & (others_squares <= limit))


def _straighten(ordered: Array, core: Mask, kind: Kind) -> ColumnScores | None:
    """Fit the scale to the core, and widen the core to the values that are near on that scale."""
    # A limit that many rows share is no outlier, however far it lies.
    if kind == Kind.CENSORED and len(ordered):
        for limit in ordered[[0, -1]]:
            core |= (ordered == limit) & (np.count_nonzero(ordered == limit) > 2)
    scores = None
    for _ in range(_TURNS):
        if np.count_nonzero(core) < 5 or np.ptp(ordered[core]) == 0:
            break
        table = Table.of(ordered[core])
        limit = usual_departure(int(core.sum()))
        if scores is None and kind == Kind.CONTINUOUS and table.departure() < limit:
            break
        scores = ColumnScores.of(table, _MIDDLE)
        wider = core | (np.abs(scores.apply(ordered)) < _REACH)
        if np.array_equal(wider, core):
            break
        core = wider
    return scores


def conditioning_design(sample: Sample, judged: Mask) -> Array:
    """Return the covariates, followed by the scores of the tied columns that may matter.

    A missing score is predicted from the row's other columns. If the tied columns are too many
    for the rows, their leading principal components stand in for them.
    """
    most = sample.nobs // _ROWS_PER_COVARIATE
    if judged.all() or most == 0:
        return sample.design
    scores = np.column_stack([_rank_scores(column) for column in sample.endog.T])
    is_cause = ~judged
    is_cause[~judged] = may_shift(scores[:, ~judged], scores[:, judged], sample.design)
    read = judged | is_cause
    scores = scores[:, read]
    if np.isnan(scores[:, is_cause[read]]).any():
        correlations = score_correlations(scores)
        np.fill_diagonal(correlations, 1.0)
        ridged = repaired(correlations)[0] + _RIDGE * np.eye(len(correlations))
        scores = complete(np.ascontiguousarray(scores), np.linalg.inv(ridged)).rows
    scores = scores[:, is_cause[read]]
    if scores.shape[1] > most:
        scores = np.linalg.svd(scores, full_matrices=False)[0][:, :most] * np.sqrt(len(scores))
    return np.column_stack([sample.design, scores])


def may_shift(tied: Array, measured: Array, design: Array) -> Mask:
    """Mark the tied columns that the measurements predict, or that are too lopsided to tell.

    Both come as scores. The others are left out, so that an unrelated column changes no verdict.
    A column is tested by its largest correlation, and by the F test of its regression on all.
    """
    order = OrderStatistics.of(tied)
    others = 1 - order.modal_share
    is_lopsided = (others < _LOPSIDED) | (others * order.counts < _FEW_OTHERS)

    every_row = np.ones(len(design))
    inverse, rank = gram_inverse(design, every_row)
    table = np.nan_to_num(np.column_stack([tied, measured]))
    table -= design @ (inverse @ (design.T @ table))
    table /= np.maximum(np.linalg.norm(table, axis=0), 1e-300)
    tied, measured = np.hsplit(table, [tied.shape[1]])
    correlations = measured.T @ tied
    df, m = len(design) - rank, measured.shape[1]

    def pvalues(r_squared: Array, n_predictors: int) -> Array:
        return betainc((df - n_predictors) / 2, n_predictors / 2, np.clip(1 - r_squared, 0, 1))

    if df < 2:
        return np.ones(tied.shape[1], bool)
    is_related = m * pvalues(np.max(correlations**2, axis=0), 1) < _RELATED
    if 2 * m < df:
        slopes = gram_inverse(measured, every_row)[0] @ correlations
        is_related |= pvalues(np.sum(slopes * correlations, axis=0), m) < _RELATED
    return np.asarray(is_lopsided | is_related)


def _rank_scores(column: Array) -> Array:
    """Return the normal scores with unit variance, and NaN where the column is missing."""
    seen = ~np.isnan(column)
    out = np.full(len(column), np.nan)
    if seen.any():
        table = Table.of(column[seen])
        sd = np.sqrt(max(table.shares @ table.scores**2, 1e-300))
        out[seen] = table.scores[np.searchsorted(table.values, column[seen])] / sd
    return out


def judged_sample(sample: Sample, judged: Mask, maps: Maps, design: Array) -> Sample:
    """Return the measurements on the scale of their `maps`, with `conditioning_design`."""
    values = mapped(sample.endog[:, judged], maps)
    names = [name for name, is_judged in zip(sample.names, judged) if is_judged]
    has_missing = sample.has_missing and bool(np.isnan(values).any())
    return Sample(values, design, names, has_missing, sample.sampling_weights)


def wild_pvalues(values: Array) -> Array:
    """Return by cell the chance of a value so far out in its tied column; 1 unless it is wild."""
    sizes = np.zeros(values.shape)
    for j, column in enumerate(values.T):
        if not np.isnan(column).all():
            sizes[:, j] = np.abs(normal_scores(column))
            sizes[_is_code(column) | _is_code(-column), j] = np.inf
    return np.where(sizes > _WILD, 2 * ndtr(-sizes), 1.0)


def _is_code(column: Array) -> Mask:
    """Mark the values far above the scale of an item, such as 99 for "no answer".

    Their normal score can be as low as a rare answer's, but as numbers they would ruin the fit.
    """
    seen = column[~np.isnan(column)]
    values = np.unique(seen)
    if len(values) <= _MOST_ANSWERS and not (values % 1).any():
        for top, following in zip(values[1:-1], values[2:]):
            if (
                following - top > _CODE_GAP * (top - values[0])
                and np.mean(seen > top) < _MOST_CODES
            ):
                return column > top
    return np.zeros(len(column), bool)


def wild_measurements(values: Array) -> Array:
    """Return by cell the chance of a measurement so far out in its column; 1 unless it is wild."""
    kinds = np.full(values.shape[1], Kind.SKEWED)
    sizes = np.abs(mapped(values, judging_maps(values, kinds, np.ones(len(values), bool))))
    return np.where(sizes > _WILD, 2 * ndtr(-sizes), 1.0)


def columns_with_bad_cells(sample: Sample, margins: Margins, flagged: Mask) -> Array:
    """Return the columns in which single cells are far out, if they are many; else none.

    They are many if they exceed three times chance, spoil more than a twentieth of the rows, and
    account for most of the outliers. Setting aside their whole rows would then cost power.
    """
    judged = np.flatnonzero(margins.judged)
    if len(judged) < 3:
        return judged[:0]
    design = conditioning_design(sample, margins.judged)
    table = judged_sample(sample, margins.judged, margins.judging_maps, design)
    residuals = table.endog - design @ observed_moments(table, ~flagged, check=False)[0]
    sizes = np.nan_to_num(np.abs(OrderStatistics.of(residuals[~flagged]).standardize(residuals)))
    n, p = sizes.shape
    # The spread is an estimate, with the efficiency 0.37.
    is_far = sizes > -stdtrit(max(0.37 * n, 4), ndtr(-_FAR_CELL))
    is_odd = sizes > _ODD_CELL
    rest = np.square(np.where(is_odd, 0.0, sizes)).sum(axis=1) / np.maximum(p - is_odd.sum(1), 1)
    is_ordinary = rest < np.median(rest) * (1 + 4 * np.sqrt(2 / p))
    is_lone = is_far.any(axis=1) & (is_odd.sum(axis=1) <= max(1, p // 4)) & is_ordinary
    by_chance = 2 * ndtr(-_FAR_CELL) * n * p
    are_many = (
        np.count_nonzero(is_far[is_lone]) >= 3 + 3 * by_chance
        and is_lone.mean() > _FEW_ROWS
        and np.count_nonzero(is_lone) > np.count_nonzero(flagged & ~is_lone)
    )
    if not are_many or _are_one_group(is_far[is_lone], n):
        return judged[:0]
    return judged[is_far[is_lone].any(axis=0)]


def _are_one_group(is_far: Mask, n: int) -> bool:
    """Tell whether these rows, out of n, are far in the same columns, as a shifted group is."""
    far = is_far.astype(float)
    together = far.T @ far
    fills_a_column = together.diagonal().max() > _MOST_BAD_CELLS * n
    return bool(fills_a_column or np.triu(together, 1).max() > max(len(far) / 2, 3))
