"""A table as the checks read it: some of its rows, their residuals, and the kinds of column."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from robustggm._typing import Array, Mask
from robustggm.checks._column_checks import code_findings, group_numbers, identifiers
from robustggm.checks._finding import Finding
from robustggm.checks._groups import FEW_GROUPS, Groupings, group_effect, is_nested
from robustggm.checks._shape import has_point_mass, shape_findings
from robustggm.data._sample import Sample
from robustggm.moments import _complete as moments
from robustggm.moments._kinds import has_few_values
from robustggm.moments._order import OrderStatistics, spaced_rows

ROWS_READ = 3000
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

    @cached_property
    def rows(self) -> Array:
        """The positions of the rows that are read."""
        return spaced_rows(self.sample.nobs, ROWS_READ)

    @cached_property
    def values(self) -> Array:
        """Those rows, as they came."""
        return self.sample.endog[self.rows]

    @cached_property
    def order(self) -> OrderStatistics:
        """Their order statistics."""
        return OrderStatistics.of(self.values)

    @cached_property
    def _residuals(self) -> Array:
        """The residuals of the rows read, with equal variances if the model holds."""
        residuals = moments.residuals(self.scores, self.coef, 1.0, self.rows)
        if self.outlying_cells is not None:
            residuals[self.outlying_cells[self.rows]] = np.nan
        if self.sample.design.shape[1] > 1:
            free = 1 - moments.leverages(self.sample.design, self.inliers)[0][self.rows]
            free[free <= 0.01] = np.nan  # a row that is fitted exactly tells nothing
            residuals /= np.sqrt(np.where(self.inliers[self.rows], free, 1.0))[:, None]
        return residuals

    @cached_property
    def residual_order(self) -> OrderStatistics:
        """The order statistics of the residuals."""
        return OrderStatistics.of(self._residuals)

    def standardize(self, residuals: Array) -> Array:
        """Centre and scale residuals robustly."""
        order = self.residual_order
        with np.errstate(over="ignore"):
            return np.clip((residuals - order.quantile(0.5)) / order.spread, -1e6, 1e6)

    @cached_property
    def z(self) -> Array:
        """The standardized residuals."""
        return self.standardize(self._residuals)

    @cached_property
    def clipped(self) -> Array:
        """The same, clipped, and with 0 for each missing value."""
        return np.nan_to_num(np.clip(self.z, -_CLIP, _CLIP))

    @cached_property
    def labels(self) -> list[Finding]:
        """The variables that number the rows or their groups, and so measure nothing."""
        numbers_rows = identifiers(self.sample, self.order)
        found = [Finding("identifier", np.flatnonzero(numbers_rows))] if numbers_rows.any() else []
        for j in np.flatnonzero(self._is_clusters()).tolist():
            return [*found, Finding("clusters", np.array([j]))]
        for j in np.flatnonzero(group_numbers(self.sample, self.order)).tolist():
            codes, labels = pd.factorize(self.values[:, j])
            others = np.delete(self.clipped, j, axis=1)
            effect = group_effect(others, codes, labels.tolist(), 1)
            if effect and not effect.is_gradual:
                return [*found, Finding("group numbers", np.array([j]))]
        return found

    def _is_clusters(self) -> Mask:
        """Mark any variable that divides the rows exactly as the clusters do."""
        marked = np.zeros(self.sample.n_variables, bool)
        if self.clusters is not None:
            clusters = self.clusters[self.rows]
            n_clusters = len(np.unique(clusters))
            candidates = (self.order.n_distinct == n_clusters) & (n_clusters < len(clusters))
            for j in np.flatnonzero(candidates):
                column = self.values[:, j]
                # A measurement of the cluster, such as its altitude, is seldom a whole number.
                marked[j] = not (column % 1).any() and is_nested(column, clusters)
        return marked

    @cached_property
    def is_label(self) -> Mask:
        """The variables that `labels` names."""
        return self.marks(self.labels)

    @cached_property
    def codes(self) -> list[Finding]:
        """The findings of codes and of recurring extreme values."""
        return list(code_findings(self.order, ~self.is_label))

    @cached_property
    def is_tied(self) -> Mask:
        """The variables with few values or a point mass."""
        has_code = self.marks([finding for finding in self.codes if finding.kind == "codes"])
        return has_few_values(self.order) | (has_point_mass(self.order) & ~has_code)

    @cached_property
    def _is_continuous(self) -> Mask:
        return ~(self.is_tied | self.is_label | self.marks(self.codes))

    @cached_property
    def shape(self) -> list[Finding]:
        """The findings of ties, skew, heavy tails and outlying cells."""
        found = [Finding("ties", np.flatnonzero(self.is_tied))] if self.is_tied.any() else []
        inliers = self.inliers[self.rows]
        return [*found, *shape_findings(self.z, self.residual_order, inliers, self._is_continuous)]

    @cached_property
    def is_symmetric(self) -> Mask:
        """The continuous variables that are not skewed."""
        skewed = self.marks([finding for finding in self.shape if finding.kind == "skew"])
        return self._is_continuous & ~skewed

    @cached_property
    def grouping_columns(self) -> Groupings:
        """The columns that label most rows, and under the name None any other clusters."""
        groupings = {
            name: (codes, labels)
            for name, (codes, labels) in self.groupings.items()
            if np.mean(codes >= 0) > 0.5
        }
        clusters = self.clusters
        if clusters is not None and clusters.max() < FEW_GROUPS and not self.labels:
            columns = (codes for codes, _ in groupings.values())
            if not any(is_nested(c, clusters) and is_nested(clusters, c) for c in columns):
                groupings[None] = clusters, list(map(str, range(clusters.max() + 1)))
        return groupings

    def marks(self, found: list[Finding]) -> Mask:
        """Mark the variables that any of these findings names."""
        marked = np.zeros(self.sample.n_variables, bool)
        for finding in found:
            marked[finding.variables] = True
        return marked
