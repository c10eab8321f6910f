"""The checks of groups and of serial dependence, each run on what the earlier ones leave."""

from collections.abc import Hashable, Iterator

import numpy as np
import pandas as pd

from robustggm._typing import Array
from robustggm.checks._derived import is_derived
from robustggm.checks._finding import Finding, indicators_of, regression_residuals
from robustggm.checks._groups import (
    FEW_GROUPS,
    GroupColumn,
    GroupEffect,
    group_effect,
    group_means,
    is_constant_within,
    is_nested,
    unequal_spreads,
    within_groups,
)
from robustggm.checks._inspection import ROWS_READ, Inspection
from robustggm.checks._serial import autocorrelation, random_walks, without_sorting
from robustggm.checks._shape import two_modes
from robustggm.moments import _complete as moments
from robustggm.moments._kinds import has_few_values


def row_findings(table: Inspection) -> Iterator[Finding]:
    """Find groups and serial dependence, each in what the earlier findings leave."""
    z = table.clipped * ~table.is_label
    of_groups = []
    explaining = [pd.factorize(table.sample.endog[:, j])[0] for j in _numbering_groups(table)]
    for name, effect in _group_effects(table, z):
        codes = table.grouping_columns[name][0]
        explaining.append(codes)
        column = _group_column(table, name, effect)
        # A variable that is constant in each group only restates the groups.
        variables = np.setdiff1d(effect.variables, column.constant)
        if len(variables):
            kind = _kind_of_groups(table, codes, effect)
            of_groups.append(Finding(kind, variables, list(column)))
    serial = list(_serial(table, explaining))
    if serial and serial[0].kind == "trend":  # any period then differs from any other
        yield from serial
        return
    yield from of_groups
    yield from serial
    yield from _spread(table)
    for codes in explaining:
        z = within_groups(z, codes[table.rows])
    yield from _mixture(table, z)


def _numbering_groups(table: Inspection) -> list[int]:
    return [int(f.variables[0]) for f in table.labels if f.kind == "group numbers"]


def _is_derived(table: Inspection, name: Hashable) -> bool:
    codes, labels = table.grouping_columns[name]
    return is_derived(table.values[:, ~table.is_label], codes[table.rows], labels)


def _group_effects(table: Inspection, z: Array) -> Iterator[tuple[Hashable, GroupEffect]]:
    """Yield the column of few groups that explains most, and then that of many groups."""
    for has_few in (True, False):
        effects = {
            name: effect
            for name in table.grouping_columns
            if (effect := _effect_of(table, name, z)) and (effect.n_groups <= FEW_GROUPS) == has_few
        }
        for name in sorted(effects, key=lambda name: -effects[name].shares.sum()):
            codes = table.grouping_columns[name][0][table.rows]
            if not _is_adjusted_for(table, codes) and not _is_derived(table, name):
                yield name, effects[name]
                z = within_groups(z, codes)
                break


def _effect_of(table: Inspection, name: Hashable, z: Array) -> GroupEffect | None:
    """Return the effect of a column, unless the clusters in force account for it."""
    codes, labels = table.grouping_columns[name]
    codes = codes[table.rows]
    effect = group_effect(z, codes, labels, len(table.grouping_columns))
    if effect is None or table.clusters is None:
        return effect
    _, first_rows, clusters = np.unique(table.clusters[table.rows], True, True)
    if is_nested(codes[codes >= 0], clusters[codes >= 0]):
        return effect if effect.n_groups <= FEW_GROUPS else None
    if is_nested(clusters, codes):  # then the independent units are the clusters
        means = group_means(z, clusters)
        return (
            group_effect(means, codes[first_rows], labels, len(table.grouping_columns)) and effect
        )
    return effect


def _is_adjusted_for(table: Inspection, codes: Array) -> bool:
    """Tell whether the covariates already give each group its own mean."""
    design = table.sample.design[table.rows]
    if design.shape[1] < len(np.unique(codes)):
        return False
    # If they fit one random value for each group, they fit any.
    by_group = np.random.default_rng(0).standard_normal(codes.max() + 2)[codes]
    return bool(regression_residuals(by_group, design).var() < 1e-6)


def _group_column(table: Inspection, name: Hashable, effect: GroupEffect) -> GroupColumn:
    codes = table.grouping_columns[name][0]
    is_constant = is_constant_within(table.values, codes[table.rows])
    n_coefficients = effect.n_groups + table.sample.design.shape[1]
    return GroupColumn(
        name,
        constant=np.flatnonzero(is_constant).tolist(),
        has_unlabelled=bool((codes < 0).any()),
        rows_per_coefficient=float(table.inliers[codes >= 0].sum() / n_coefficients),
    )


def _kind_of_groups(table: Inspection, codes: Array, effect: GroupEffect) -> str:
    if effect.n_groups <= FEW_GROUPS:
        return "grouping"
    if effect.is_gradual:
        return "gradient"
    if table.clusters is None:
        return "many groups"
    return "wider groups" if is_nested(table.clusters, codes) else "crossed groups"


def _serial(table: Inspection, explaining: list[Array]) -> Iterator[Finding]:
    """Check the first rows for dependence that neither groups nor sorting explain."""
    rows = np.arange(min(table.sample.nobs, ROWS_READ))
    residuals = table.standardize(moments.residuals(table.scores, table.coef, 1.0, rows))
    residuals[:, table.is_label] = 0
    left = np.nan_to_num(np.clip(residuals, -3, 3))
    counted = np.ones(len(rows) - 1, bool)
    for codes in explaining:
        left = within_groups(left, codes[rows])
        if codes.max() >= FEW_GROUPS:  # the advice to cluster covers the rows of a group
            counted &= np.diff(codes[rows]) != 0
    left[np.isnan(residuals) | ~table.inliers[rows, None]] = np.nan
    groups = [codes[rows] for codes in explaining]
    if 1 < table.sample.design.shape[1] <= FEW_GROUPS:  # the covariates may be one factor
        groups.append(np.unique(table.sample.design[rows], axis=0, return_inverse=True)[1].ravel())
    few = [codes for codes in groups if codes.max() < FEW_GROUPS]
    left = without_sorting(left, table.sample.endog[rows] * ~table.is_label, few)
    either_sign = 5 * table.sample.design.shape[1] < table.sample.nobs and not explaining
    if not any(autocorrelation(left, np.ones_like(counted), either_sign)):
        return
    if walks := random_walks(residuals * ~has_few_values(table.order)):
        yield walks
        return
    if table.clusters is not None:
        counted &= np.diff(table.clusters[rows]) != 0
    for finding in autocorrelation(left, counted, either_sign):
        if table.clusters is None:
            yield finding
        elif finding.kind == "serial":
            yield finding._replace(kind="across clusters")


def _spread(table: Inspection) -> Iterator[Finding]:
    """Name the one level whose spread differs most."""
    if table.is_symmetric.sum() < 2:
        return
    z = table.z[:, table.is_symmetric]
    units = table.rows if table.clusters is None else table.clusters[table.rows]
    found = [
        finding._replace(variables=np.flatnonzero(table.is_symmetric))
        for name, (codes, labels) in table.grouping_columns.items()
        if name is not None
        for finding in unequal_spreads(z, name, codes[table.rows], labels, units)
    ]
    for finding in sorted(found, key=lambda finding: -abs(np.log(finding.figure[2]))):
        if not _is_derived(table, finding.figure[0]):
            yield finding
            return


def _mixture(table: Inspection, z: Array) -> Iterator[Finding]:
    """Look for two modes given the tied variables, whose groups the network describes."""
    if not table.is_symmetric.any():
        return
    n = len(z)
    # Rounded values leave gaps, which would pass for a dip between two modes.
    random = np.random.default_rng(0)
    z = z.copy()
    for j in np.flatnonzero(table.is_symmetric & (3 * table.order.n_distinct < n)):
        distinct = np.unique(table.scores.endog[table.rows, j])
        step = np.nanmedian(np.diff(distinct)) / table.residual_order.spread[j]
        z[:, j] += step * random.uniform(-0.5, 0.5, n)
    few_valued = np.flatnonzero(has_few_values(table.order))
    given = [z[:, table.is_tied], *(indicators_of(table.values[:, j]) for j in few_valued)]
    regressors = np.hstack(given)[:, : n // 5]
    left = regression_residuals(z, regressors)
    # Missing values stand at the median, where they would make a mode of their own.
    complete = table.is_symmetric & (table.residual_order.counts > 0.8 * n)
    yield from two_modes(left, complete, table.inliers[table.rows])
