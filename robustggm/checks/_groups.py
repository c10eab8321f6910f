"""Checks for groups among the rows, as other columns or the row labels define them."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import fdtrc

from robustggm._options import is_number
from robustggm._typing import Array, Mask
from robustggm.checks._finding import CHANCE, Finding, regression_residuals

# For each column: every row's code, which is -1 if its label is missing, and the codes' labels.
Groupings = Mapping[Hashable, tuple[Array, list[Any]]]

FEW_GROUPS = 20  # up to which each gets a mean; cluster-robust errors need more
_LEAST_SHARE = 0.1  # of a variable's variance between the groups, from which they matter
_LEVEL = 0.003  # of the F tests, shared among all variables and columns
_DEGREE = 3  # of the curve that the means may follow in numeric labels
_LEAST_FOR_SPREAD = 20  # rows of a group
_SPREAD_RATIO = 1.35  # from which a group has several times its share of the outliers


class GroupColumn(NamedTuple):
    """What advice must know of a grouping column to write a call that runs.

    Attributes
    ----------
    name : label, or None for clusters that were given as values
    constant : sequence of int
        The positions of the variables that are constant within each group.
    has_unlabelled : bool
    rows_per_coefficient : float
        If each group had its own mean.
    """

    name: Hashable
    constant: Sequence[int] = ()
    has_unlabelled: bool = False
    rows_per_coefficient: float = np.inf

    @classmethod
    def of(cls, figure: Any) -> "GroupColumn":
        """Read a finding's figure: a list of the fields, or before format 4 only the name."""
        return cls(*figure) if isinstance(figure, list) else cls(figure)


class GroupEffect(NamedTuple):
    """How the variables differ between the groups of one column.

    Attributes
    ----------
    shares : ndarray of shape (p,)
        The share of each variable's variance between the groups; 0 if it is slight or chance.
    n_groups : int
    is_gradual : bool
        Whether the labels are numbers that the means follow in a smooth curve, as ages are.
    """

    shares: Array
    n_groups: int
    is_gradual: bool

    @property
    def variables(self) -> Array:
        """The positions of the variables that differ."""
        return np.flatnonzero(self.shares)


def group_effect(z: Array, codes: Array, labels: list[Any], n_columns: int) -> GroupEffect | None:
    """Analyse the variance of every variable by one of `n_columns` columns; None if it is idle."""
    z = z[codes >= 0]
    present, codes, sizes = np.unique(codes[codes >= 0], return_inverse=True, return_counts=True)
    n, p = z.shape
    if not 2 <= len(sizes) <= 0.75 * n:
        return None
    z = z - z.mean(axis=0)
    means = group_means(z, codes)
    df_between = len(sizes) - 1
    df_within = n - len(sizes)
    between = sizes @ means**2 / df_between
    within = np.maximum(np.square(z - means[codes]).sum(axis=0) / df_within, 1e-12)
    f_ratio = between / within
    shares = 1 - (n - 1) / (df_within + df_between * f_ratio)  # the adjusted R-squared
    is_significant = fdtrc(df_between, df_within, f_ratio) < _LEVEL / p / n_columns
    differs = (shares > _LEAST_SHARE) & is_significant
    if not differs.any():
        return None
    is_gradual = False
    if len(sizes) > _DEGREE + 1 and all(map(is_number, labels)):
        ranks = np.argsort(np.argsort(np.array(labels, float)[present])) / len(sizes)
        misfit = regression_residuals(means[codes], ranks[codes, None] ** range(1, _DEGREE + 1))
        lack_of_fit = np.square(misfit).sum(axis=0) / (df_between - _DEGREE)
        # If the labels' order is idle, a curve leaves the mean square between the groups as it is.
        is_gradual = (lack_of_fit - within)[differs].sum() < 0.4 * (between - within)[differs].sum()
    return GroupEffect(shares * differs, len(sizes), bool(is_gradual))


def within_groups(z: Array, codes: Array) -> Array:
    """Subtract from each row the mean of its group."""
    codes = np.unique(codes, return_inverse=True)[1]
    return np.asarray(z - group_means(z, codes)[codes])


def group_means(z: Array, codes: Array) -> Array:
    """Return a row of means for each of the codes 0, 1, ..., which must all occur."""
    sizes = np.bincount(codes)
    sums = np.zeros((len(sizes), z.shape[1]))
    np.add.at(sums, codes, z)
    return np.asarray(sums / sizes[:, None])


def is_constant_within(values: Array, codes: Array) -> Mask:
    """Mark the variables that have one value in each group."""
    groups = pd.DataFrame(values[codes >= 0]).groupby(codes[codes >= 0])
    return np.asarray(~(groups.max() > groups.min()).any())


def is_nested(inner: Array, outer: Array) -> bool:
    """Tell whether every group of `inner` lies within one group of `outer`."""
    return np.unique(np.column_stack([inner, outer]), axis=0).shape[0] == len(np.unique(inner))


def unequal_spreads(
    z: Array, name: Hashable, codes: Array, labels: list[Any], units: Array
) -> Iterator[Finding]:
    """Find the levels of a column whose rows, outliers included, differ in spread from the rest.

    `units` numbers the independent rows or clusters.
    """
    if not 2 <= len(labels) <= FEW_GROUPS:
        return
    centred = z.copy()
    for code in np.unique(codes):
        group = z[codes == code]
        observed = ~np.isnan(group).all(axis=0)
        centred[np.ix_(codes == code, observed)] -= np.nanmedian(group[:, observed], axis=0)
    counts = np.count_nonzero(~np.isnan(z), axis=1)
    mean_squares = np.nansum(centred**2, axis=1) / np.maximum(counts, 1)
    log_sizes = 0.5 * np.log(np.maximum(mean_squares, 1e-6))
    for code, label in enumerate(labels):
        in_group = codes == code
        inside = log_sizes[in_group & (counts > 0)]
        outside = log_sizes[~in_group & (counts > 0)]
        if not _LEAST_FOR_SPREAD <= len(inside) <= len(outside) * 1.2:
            continue
        gap = float(np.median(inside) - np.median(outside))
        # A median has 1.25 times the standard error of a mean.
        n_inside, n_outside = (len(np.unique(units[rows])) for rows in (in_group, ~in_group))
        error = 1.25 * np.std(outside) * np.sqrt(1 / n_inside + 1 / n_outside)
        if abs(gap) > max(np.log(_SPREAD_RATIO), CHANCE * error):
            yield Finding("spread", np.arange(z.shape[1]), (name, label, float(np.exp(gap))))
