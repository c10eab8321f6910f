"""All checks of a table for what the model does not describe. They read a few thousand rows.

Each threshold is a size that matters, raised where the rows are too few to tell it from chance.
See docs/methods/checks.md.
"""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from robustggm._typing import Array, Mask
from robustggm.checks._column_checks import (
    code_findings,
    dependent_sets,
    group_numbers,
    identifiers,
)
from robustggm.checks._common_factor import common_factor
from robustggm.checks._derived import banded_variables, determined_variables, is_derived
from robustggm.checks._finding import Finding, indicators_of, regression_residuals
from robustggm.checks._groups import (
    FEW_GROUPS,
    GroupColumn,
    GroupEffect,
    Groupings,
    group_effect,
    group_means,
    is_constant_within,
    is_nested,
    unequal_spreads,
    within_groups,
)
from robustggm.checks._serial import autocorrelation, random_walks, without_sorting
from robustggm.checks._shape import has_point_mass, shape_findings, two_modes
from robustggm.data._sample import Sample
from robustggm.moments import _complete as moments
from robustggm.moments._kinds import has_few_values
from robustggm.moments._order import OrderStatistics, spaced_rows

_ROWS_READ = 3000
_CLIP = 4.0  # robust standard deviations; outliers then cannot hide or fake a group


@dataclass(frozen=True, eq=False, kw_only=True)
class Inspection:
    """A table, with what a fit made of it.

    Attributes
    ----------
    sample : Sample
        The values as they came.
    scores : Sample
        The values on the scale on which the fit takes them to be Gaussian; it may be `sample`.
    coef : ndarray
        The coefficients of the mean of `scores`.
    inliers : ndarray of bool, shape (n,)
    outlying_cells : ndarray of bool, shape (n, p), or None
    groupings : mapping
        Other columns that might group the rows.
    clusters : ndarray of int, or None
        Each row's cluster, if the standard errors are clustered.
    """

    sample: Sample
    scores: Sample
    coef: Array
    inliers: Mask
    outlying_cells: Mask | None
    groupings: Groupings
    clusters: Array | None

    def findings(self) -> list[Finding]:
        """Run the checks."""
        found = [*self._labels, *self._codes, *self._dependent_columns(), *self._shape]
        inliers = self.sample.take(self._rows[self.inliers[self._rows]])
        found += common_factor(inliers.endog, self._order, inliers.design, ~self._is_label)
        return [*found, *self._of_rows()]

    @cached_property
    def _rows(self) -> Array:
        return spaced_rows(self.sample.nobs, _ROWS_READ)

    @cached_property
    def _values(self) -> Array:
        return self.sample.endog[self._rows]

    @cached_property
    def _order(self) -> OrderStatistics:
        return OrderStatistics.of(self._values)

    @cached_property
    def _residuals(self) -> Array:
        """The residuals of the rows read, with equal variances if the model holds."""
        residuals = moments.residuals(self.scores, self.coef, 1.0, self._rows)
        if self.outlying_cells is not None:
            residuals[self.outlying_cells[self._rows]] = np.nan
        if self.sample.design.shape[1] > 1:
            free = 1 - moments.leverages(self.sample.design, self.inliers)[0][self._rows]
            free[free <= 0.01] = np.nan  # a row that is fitted exactly tells nothing
            residuals /= np.sqrt(np.where(self.inliers[self._rows], free, 1.0))[:, None]
        return residuals

    @cached_property
    def _residual_order(self) -> OrderStatistics:
        return OrderStatistics.of(self._residuals)

    def _standardize(self, residuals: Array) -> Array:
        order = self._residual_order
        with np.errstate(over="ignore"):
            return np.clip((residuals - order.quantile(0.5)) / order.spread, -1e6, 1e6)

    @cached_property
    def _z(self) -> Array:
        return self._standardize(self._residuals)

    @cached_property
    def _clipped(self) -> Array:
        return np.nan_to_num(np.clip(self._z, -_CLIP, _CLIP))

    @cached_property
    def _labels(self) -> list[Finding]:
        """The variables that number the rows or their groups, and so measure nothing."""
        numbers_rows = identifiers(self.sample, self._order)
        found = [Finding("identifier", np.flatnonzero(numbers_rows))] if numbers_rows.any() else []
        for j in np.flatnonzero(self._is_clusters()).tolist():
            return [*found, Finding("clusters", np.array([j]))]
        for j in np.flatnonzero(group_numbers(self.sample, self._order)).tolist():
            codes, labels = pd.factorize(self._values[:, j])
            others = np.delete(self._clipped, j, axis=1)
            effect = group_effect(others, codes, labels.tolist(), 1)
            if effect and not effect.is_gradual:
                return [*found, Finding("group numbers", np.array([j]))]
        return found

    def _is_clusters(self) -> Mask:
        """Mark any variable that divides the rows exactly as the clusters do."""
        marked = np.zeros(self.sample.n_variables, bool)
        if self.clusters is not None:
            clusters = self.clusters[self._rows]
            n_clusters = len(np.unique(clusters))
            candidates = (self._order.n_distinct == n_clusters) & (n_clusters < len(clusters))
            for j in np.flatnonzero(candidates):
                column = self._values[:, j]
                # A measurement of the cluster, such as its altitude, is seldom a whole number.
                marked[j] = not (column % 1).any() and is_nested(column, clusters)
        return marked

    @cached_property
    def _is_label(self) -> Mask:
        return self._marks(self._labels)

    @cached_property
    def _codes(self) -> list[Finding]:
        return list(code_findings(self._order, ~self._is_label))

    @cached_property
    def _is_tied(self) -> Mask:
        has_code = self._marks([finding for finding in self._codes if finding.kind == "codes"])
        return has_few_values(self._order) | (has_point_mass(self._order) & ~has_code)

    @cached_property
    def _is_continuous(self) -> Mask:
        return ~(self._is_tied | self._is_label | self._marks(self._codes))

    @cached_property
    def _shape(self) -> list[Finding]:
        found = [Finding("ties", np.flatnonzero(self._is_tied))] if self._is_tied.any() else []
        inliers = self.inliers[self._rows]
        return [
            *found,
            *shape_findings(self._z, self._residual_order, inliers, self._is_continuous),
        ]

    @cached_property
    def _is_symmetric(self) -> Mask:
        skewed = self._marks([finding for finding in self._shape if finding.kind == "skew"])
        return self._is_continuous & ~skewed

    def _marks(self, found: list[Finding]) -> Mask:
        marked = np.zeros(self.sample.n_variables, bool)
        for finding in found:
            marked[finding.variables] = True
        return marked

    def _dependent_columns(self) -> Iterator[Finding]:
        """Find variables that follow from other variables, or from the covariates."""
        rows = self._rows[self.inliers[self._rows]]
        values = self.sample.endog[rows]
        scores = self.scores.endog[rows]
        found = list(determined_variables(values, scores, self.sample.design[rows]))
        found += banded_variables(self._values, has_few_values(self._order), ~self._is_label)
        named = set(np.flatnonzero(self._marks(found)).tolist())
        yield from found
        is_transformed = self.scores is not self.sample
        residuals = values if is_transformed else self._z[self.inliers[self._rows]]
        for members in dependent_sets(residuals, values):
            if not named.issuperset(members.tolist()):
                named.update(members.tolist())
                yield Finding("dependence", members)
        if is_transformed:
            for members in dependent_sets(scores, scores):
                if named.isdisjoint(members.tolist()):
                    yield Finding("ranks", members)

    def _of_rows(self) -> Iterator[Finding]:
        """Find groups and serial dependence, each in what the earlier findings leave."""
        z = self._clipped * ~self._is_label
        of_groups = []
        explaining = [pd.factorize(self.sample.endog[:, j])[0] for j in self._numbering_groups()]
        for name, effect in self._group_effects(z):
            codes = self._groupings[name][0]
            explaining.append(codes)
            column = self._group_column(name, effect)
            # A variable that is constant in each group only restates the groups.
            variables = np.setdiff1d(effect.variables, column.constant)
            if len(variables):
                kind = self._kind_of_groups(codes, effect)
                of_groups.append(Finding(kind, variables, list(column)))
        serial = list(self._serial(explaining))
        if serial and serial[0].kind == "trend":  # any period then differs from any other
            yield from serial
            return
        yield from of_groups
        yield from serial
        yield from self._spread()
        for codes in explaining:
            z = within_groups(z, codes[self._rows])
        yield from self._mixture(z)

    def _numbering_groups(self) -> list[int]:
        return [int(f.variables[0]) for f in self._labels if f.kind == "group numbers"]

    @cached_property
    def _groupings(self) -> Groupings:
        """The columns that label most rows, and under the name None any other clusters."""
        groupings = {
            name: (codes, labels)
            for name, (codes, labels) in self.groupings.items()
            if np.mean(codes >= 0) > 0.5
        }
        clusters = self.clusters
        if clusters is not None and clusters.max() < FEW_GROUPS and not self._labels:
            columns = (codes for codes, _ in groupings.values())
            if not any(is_nested(c, clusters) and is_nested(clusters, c) for c in columns):
                groupings[None] = clusters, list(map(str, range(clusters.max() + 1)))
        return groupings

    def _is_derived(self, name: Hashable) -> bool:
        codes, labels = self._groupings[name]
        return is_derived(self._values[:, ~self._is_label], codes[self._rows], labels)

    def _group_effects(self, z: Array) -> Iterator[tuple[Hashable, GroupEffect]]:
        """Yield the column of few groups that explains most, and then that of many groups."""
        for has_few in (True, False):
            effects = {
                name: effect
                for name in self._groupings
                if (effect := self._effect_of(name, z))
                and (effect.n_groups <= FEW_GROUPS) == has_few
            }
            for name in sorted(effects, key=lambda name: -effects[name].shares.sum()):
                codes = self._groupings[name][0][self._rows]
                if not self._is_adjusted_for(codes) and not self._is_derived(name):
                    yield name, effects[name]
                    z = within_groups(z, codes)
                    break

    def _effect_of(self, name: Hashable, z: Array) -> GroupEffect | None:
        """Return the effect of a column, unless the clusters in force account for it."""
        codes, labels = self._groupings[name]
        codes = codes[self._rows]
        effect = group_effect(z, codes, labels, len(self._groupings))
        if effect is None or self.clusters is None:
            return effect
        _, first_rows, clusters = np.unique(self.clusters[self._rows], True, True)
        if is_nested(codes[codes >= 0], clusters[codes >= 0]):
            return effect if effect.n_groups <= FEW_GROUPS else None
        if is_nested(clusters, codes):  # then the independent units are the clusters
            means = group_means(z, clusters)
            return group_effect(means, codes[first_rows], labels, len(self._groupings)) and effect
        return effect

    def _is_adjusted_for(self, codes: Array) -> bool:
        """Tell whether the covariates already give each group its own mean."""
        design = self.sample.design[self._rows]
        if design.shape[1] < len(np.unique(codes)):
            return False
        # If they fit one random value for each group, they fit any.
        by_group = np.random.default_rng(0).standard_normal(codes.max() + 2)[codes]
        return bool(regression_residuals(by_group, design).var() < 1e-6)

    def _group_column(self, name: Hashable, effect: GroupEffect) -> GroupColumn:
        codes = self._groupings[name][0]
        is_constant = is_constant_within(self._values, codes[self._rows])
        n_coefficients = effect.n_groups + self.sample.design.shape[1]
        return GroupColumn(
            name,
            constant=np.flatnonzero(is_constant).tolist(),
            has_unlabelled=bool((codes < 0).any()),
            rows_per_coefficient=float(self.inliers[codes >= 0].sum() / n_coefficients),
        )

    def _kind_of_groups(self, codes: Array, effect: GroupEffect) -> str:
        if effect.n_groups <= FEW_GROUPS:
            return "grouping"
        if effect.is_gradual:
            return "gradient"
        if self.clusters is None:
            return "many groups"
        return "wider groups" if is_nested(self.clusters, codes) else "crossed groups"

    def _serial(self, explaining: list[Array]) -> Iterator[Finding]:
        """Check the first rows for dependence that neither groups nor sorting explain."""
        rows = np.arange(min(self.sample.nobs, _ROWS_READ))
        residuals = self._standardize(moments.residuals(self.scores, self.coef, 1.0, rows))
        residuals[:, self._is_label] = 0
        left = np.nan_to_num(np.clip(residuals, -3, 3))
        counted = np.ones(len(rows) - 1, bool)
        for codes in explaining:
            left = within_groups(left, codes[rows])
            if codes.max() >= FEW_GROUPS:  # the advice to cluster covers the rows of a group
                counted &= np.diff(codes[rows]) != 0
        left[np.isnan(residuals) | ~self.inliers[rows, None]] = np.nan
        groups = [codes[rows] for codes in explaining]
        if 1 < self.sample.design.shape[1] <= FEW_GROUPS:  # the covariates may be one factor
            groups.append(
                np.unique(self.sample.design[rows], axis=0, return_inverse=True)[1].ravel()
            )
        few = [codes for codes in groups if codes.max() < FEW_GROUPS]
        left = without_sorting(left, self.sample.endog[rows] * ~self._is_label, few)
        either_sign = 5 * self.sample.design.shape[1] < self.sample.nobs and not explaining
        if not any(autocorrelation(left, np.ones_like(counted), either_sign)):
            return
        if walks := random_walks(residuals * ~has_few_values(self._order)):
            yield walks
            return
        if self.clusters is not None:
            counted &= np.diff(self.clusters[rows]) != 0
        for finding in autocorrelation(left, counted, either_sign):
            if self.clusters is None:
                yield finding
            elif finding.kind == "serial":
                yield finding._replace(kind="across clusters")

    def _spread(self) -> Iterator[Finding]:
        """Name the one level whose spread differs most."""
        if self._is_symmetric.sum() < 2:
            return
        z = self._z[:, self._is_symmetric]
        units = self._rows if self.clusters is None else self.clusters[self._rows]
        found = [
            finding._replace(variables=np.flatnonzero(self._is_symmetric))
            for name, (codes, labels) in self._groupings.items()
            if name is not None
            for finding in unequal_spreads(z, name, codes[self._rows], labels, units)
        ]
        for finding in sorted(found, key=lambda finding: -abs(np.log(finding.figure[2]))):
            if not self._is_derived(finding.figure[0]):
                yield finding
                return

    def _mixture(self, z: Array) -> Iterator[Finding]:
        """Look for two modes given the tied variables, whose groups the network describes."""
        if not self._is_symmetric.any():
            return
        n = len(z)
        # Rounded values leave gaps, which would pass for a dip between two modes.
        random = np.random.default_rng(0)
        z = z.copy()
        for j in np.flatnonzero(self._is_symmetric & (3 * self._order.n_distinct < n)):
            distinct = np.unique(self.scores.endog[self._rows, j])
            step = np.nanmedian(np.diff(distinct)) / self._residual_order.spread[j]
            z[:, j] += step * random.uniform(-0.5, 0.5, n)
        few_valued = np.flatnonzero(has_few_values(self._order))
        given = [z[:, self._is_tied], *(indicators_of(self._values[:, j]) for j in few_valued)]
        regressors = np.hstack(given)[:, : n // 5]
        left = regression_residuals(z, regressors)
        # Missing values stand at the median, where they would make a mode of their own.
        complete = self._is_symmetric & (self._residual_order.counts > 0.8 * n)
        yield from two_modes(left, complete, self.inliers[self._rows])
