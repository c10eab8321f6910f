"""Checks for one factor behind all columns, such as sequencing depth or dilution."""

from collections.abc import Iterator

import numpy as np

from robustggm._typing import Array, Mask
from robustggm.checks._answers import MOST_ANSWERS
from robustggm.checks._finding import Finding, regression_residuals, standardized
from robustggm.checks._shape import skewness
from robustggm.moments._order import OrderStatistics, spaced_rows

_LEAST_COLUMNS = 10  # with fewer, their median is a poor measure of the factor
_COLUMNS_READ = 200
_LEAST_ROWS = 20
_LEAST_SKEWNESS = 0.5  # amounts lean to the right; marks and ratings mostly do not
_LEAST_LOG_SPREAD = 0.2  # of the rows' sizes; then the largest tenth are 1.7 times the smallest
_ADJUSTED = 0.2  # the share of the factor's variance below which the covariates have removed it
# Empirical. A chain of 10 variables with correlations of 0.7 has the ratio 1.9 between its first
# two eigenvalues, and its lower quartile of correlations is 0.17.
_EIGENVALUE_RATIO = 3.0
_LOWER_QUARTILE = 0.3
_DOMINANT = 0.4  # the share of the variance from which a factor of other measurements is named


def common_factor(
    values: Array, order: OrderStatistics, design: Array, usable: Mask
) -> Iterator[Finding]:
    """Find a factor that multiplies all amounts in a row, or else is added to all measurements.

    The items of a questionnaire are meant to share a factor, and are never reported.
    """
    measured = usable & (order.n_distinct > MOST_ANSWERS) & ~_share_a_ceiling(order)
    amounts = measured & (order.quantile(0) >= 0) & (skewness(values) > _LEAST_SKEWNESS)
    if len(values) < _LEAST_ROWS + design.shape[1]:
        return
    if amounts.sum() >= _LEAST_COLUMNS and (size := _uneven_size(values, amounts, design)):
        yield size
    elif measured.sum() >= _LEAST_COLUMNS:
        share = _factor_share(_some_columns(values, measured), design)
        if share > _DOMINANT:
            yield Finding("factor", np.flatnonzero(measured), share)


def _share_a_ceiling(order: OrderStatistics) -> Mask:
    """Mark ratings, as on a slider from 0 to 100: many columns reach the same greatest value."""
    greatest = order.quantile(1)
    at_top = greatest == np.median(greatest)
    return np.full(len(greatest), at_top.mean() > 0.3)


def _uneven_size(values: Array, amounts: Mask, design: Array) -> Finding | None:
    """Measure each row's size by its median log ratio, as Anders and Huber (2010) do."""
    table = _some_columns(values, amounts)
    offset = 0.0
    if (values[:, amounts] == 0).any():  # which have no logarithm
        offset = float(f"{table[table > 0].min():.1g}")
    logs = np.log(table + offset)
    rows = ~np.isnan(logs).all(axis=1)
    logs = logs[rows]
    log_sizes = np.nanmedian(logs - np.nanmean(logs, axis=0), axis=1)
    left = regression_residuals(log_sizes, design[rows])
    if left.std() < _LEAST_LOG_SPREAD or left.var() < _ADJUSTED * log_sizes.var():
        return None
    share = _factor_share(logs, design[rows])
    return Finding("size", np.flatnonzero(amounts), (share, offset)) if share else None


def _some_columns(values: Array, chosen: Mask) -> Array:
    columns = np.flatnonzero(chosen)
    return values[:, columns[spaced_rows(len(columns), _COLUMNS_READ)]]


def _factor_share(values: Array, design: Array) -> float:
    """Return the variance share of the first principal component, if it is a general factor."""
    z = np.clip(standardized(values)[0], -3, 3)  # a few outliers are no common factor
    z = standardized(regression_residuals(z, design))[0]
    corr = z.T @ z / len(z)
    eigenvalues, vectors = np.linalg.eigh(corr)
    loadings = vectors[:, -1] * np.sign(vectors[:, -1].sum())
    stands_out = eigenvalues[-1] > _EIGENVALUE_RATIO * eigenvalues[-2]
    joins_all = np.quantile(corr[np.triu_indices(len(corr), 1)], 0.25) > _LOWER_QUARTILE
    if np.mean(loadings > 0) < 0.75 or not (stands_out or joins_all):
        return 0.0
    return float(eigenvalues[-1] / len(corr))
