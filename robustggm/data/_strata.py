"""A survey's strata, within which clusters or single rows were drawn. Both are called units."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from robustggm._options import listing
from robustggm._typing import Array
from robustggm.data._dataset import Dataset
from robustggm.data._design_labels import Labels
from robustggm.storage._schema import stored


@stored("Strata")
@dataclass(frozen=True, eq=False)
class Strata:
    """The strata of a design. A survey that declares none has one.

    Attributes
    ----------
    of_rows : ndarray of int
        Each row's stratum.
    sizes : ndarray of int
        The units that were drawn in each stratum. Some may have no row in this analysis, which is
        then one of a subpopulation.
    name : label or None
        The column or the level of the index that gave the strata.
    """

    of_rows: Array
    sizes: Array
    name: Hashable = None

    def take(self, rows: Array) -> "Strata":
        """Return the strata of some rows. The design stays that of the whole survey."""
        return replace(self, of_rows=self.of_rows[rows])

    def of_units(self, units: Array | None) -> Array:
        """Return each unit's stratum, given each row's cluster."""
        if units is None:
            return self.of_rows
        strata = np.empty(units.max() + 1, int)
        strata[units] = self.of_rows
        return strata

    def df(self, units: Array | None) -> int:
        """Return the design's degrees of freedom: the units that have rows, less their strata."""
        return max(len(self.of_units(units)) - len(np.unique(self.of_rows)), 1)

    def deviations(self, totals: Array, units: Array | None) -> Array:
        """Centre the units' totals within strata, and multiply them by sqrt(m / (m - 1)).

        A unit without rows has the total 0. One further row stands for all such in a stratum.
        """
        strata = self.of_units(units)
        shape = len(self.sizes), len(strata)
        members = csr_array((np.ones(len(strata)), (strata, np.arange(len(strata)))), shape)
        means = members @ totals / self.sizes[:, None]
        factors = np.sqrt(self.sizes / (self.sizes - 1))
        n_empty = self.sizes - np.bincount(strata, minlength=len(self.sizes))
        of_empty = means * (factors * np.sqrt(n_empty))[:, None]
        return np.vstack([(totals - means[strata]) * factors[strata, None], of_empty[n_empty > 0]])

    def draw(self, units: Array | None, random: np.random.Generator) -> Array:
        """Draw m - 1 of each stratum's m units with replacement; return those that have rows."""
        strata = self.of_units(units)
        n_present = np.bincount(strata, minlength=len(self.sizes))
        of_draws = np.repeat(np.arange(len(self.sizes)), self.sizes - 1)
        places = random.integers(self.sizes[of_draws])
        firsts = np.cumsum(n_present) - n_present
        has_rows = places < n_present[of_draws]
        return np.argsort(strata, kind="stable")[(firsts[of_draws] + places)[has_rows]]

    @property
    def rescaling(self) -> Array:
        """By row, the factor m / (m - 1) on its weight that makes up for the unit not drawn."""
        return (self.sizes / (self.sizes - 1))[self.of_rows]


def read_design(
    data: Dataset, strata: Labels | None, groups: Labels | None
) -> tuple[Strata, Array | None]:
    """Return the strata and each row's cluster. A cluster's label may recur in other strata."""
    n = len(data.endog)
    of_rows = np.zeros(n, int) if strata is None else strata.codes
    units = None
    present = of_rows
    if groups is not None:
        units, first_rows = _nested(of_rows, groups.codes)
        present = of_rows[first_rows]
    sizes = np.bincount(present)
    in_survey = np.bincount(_strata_of_all_units(data, strata, groups), minlength=len(sizes))
    sizes = np.maximum(sizes, in_survey[: len(sizes)])

    if (sizes < 2).any():
        assert strata is not None  # a survey without strata has several rows and groups
        unit = "row" if groups is None else "cluster"
        raise ValueError(
            f"Stratum {listing(strata.values[: len(sizes)][sizes < 2])} has only one {unit}, so "
            "its variance cannot be estimated. Merge it with a similar stratum. To analyse part "
            "of a survey, give from_formula all of its rows, and choose the part with subset."
        )
    return Strata(of_rows, sizes, strata.name if strata else None), units


def _nested(strata: Array, groups: Array) -> tuple[Array, Array]:
    """Return each row's cluster within its stratum, and each cluster's first row."""
    units = pd.factorize(strata * (groups.max() + 1) + groups)[0]
    return units, np.unique(units, return_index=True)[1]


def _strata_of_all_units(data: Dataset, strata: Labels | None, groups: Labels | None) -> Array:
    """Return the stratum of every unit in the input, even if none of its rows is used."""
    given = [labels.of_source for labels in (strata, groups) if labels is not None]
    known = [codes for codes in given if codes is not None]
    if not given or len(known) < len(given):
        return np.empty(0, int)
    is_labelled = np.min(known, axis=0) >= 0
    of_rows = np.zeros(len(is_labelled), int) if strata is None else known[0]
    if groups is None:
        is_labelled[data.zero_weight] = False
        return of_rows[is_labelled]
    of_rows = of_rows[is_labelled]
    return of_rows[_nested(of_rows, known[-1][is_labelled])[1]]
