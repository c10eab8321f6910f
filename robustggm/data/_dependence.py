"""How rows depend on each other, for standard errors and for resampling."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from robustggm._checks import check_choice, check_count, listing
from robustggm._typing import Array, Seed
from robustggm.data._columns import blank_to_missing
from robustggm.data._dataset import Dataset
from robustggm.data._tables import to_column
from robustggm.storage._schema import stored

_KEYWORDS = {"robust": [], "nonrobust": [], "cluster": ["groups"], "HAC": ["maxlags"]}
_LEAST_BLOCKS = 10


@stored("Dependence")
@dataclass(frozen=True, eq=False)
class Dependence:
    """A `cov_type` with its options.

    Attributes
    ----------
    cov_type : str
    units : ndarray of int, or None
        Each row's group, or its block of neighbours; None if rows are independent.
    maxlags : int or None
    """

    cov_type: str = "robust"
    units: Array | None = None
    maxlags: int | None = None

    @classmethod
    def of(cls, data: Dataset, cov_type: Any, cov_kwds: Any) -> "Dependence":
        """Check the arguments of a model's `fit`."""
        cov_type = "HAC" if isinstance(cov_type, str) and cov_type == "hac" else cov_type
        accepted = _KEYWORDS[check_choice("cov_type", cov_type, _KEYWORDS)]
        given = {} if cov_kwds is None else cov_kwds
        n = len(data.endog)
        if not isinstance(given, Mapping) or set(given) - set(accepted):
            takes = f"a dict with the key {listing(accepted)}" if accepted else "none"
            raise ValueError(
                f"These cov_kwds are not accepted; cov_type={cov_type!r} takes {takes}."
            )
        if cov_type == "cluster":
            return cls(cov_type, _groups(data, given.get("groups")))
        if cov_type != "HAC":
            return cls(cov_type)
        lags = given.get("maxlags")
        lags = round(n ** (1 / 3)) if lags is None else check_count("maxlags", lags, 0)
        if 2 * lags > n:
            raise ValueError(f"maxlags={lags} is not accepted; use at most {n // 2} for {n} rows.")
        return cls(cov_type, np.arange(n) // max(1, min(2 * lags, n // _LEAST_BLOCKS)), lags)

    @property
    def n_units(self) -> int | None:
        """The number of groups or blocks."""
        return None if self.units is None else int(self.units.max()) + 1

    def take(self, rows: Array) -> "Dependence":
        """Return the dependence among some of the rows."""
        if self.units is None:
            return self
        return replace(self, units=np.unique(self.units[rows], return_inverse=True)[1])

    def folds(self, n: int, count: int, rng: Seed) -> Array:
        """Return each row's fold."""
        if (self.n_units or n) < count:
            raise ValueError(
                f"{self.n_units} groups are too few for {count}-fold cross-validation. Give lam "
                "as a number, or change n_folds."
            )
        labels = np.random.default_rng(rng).permutation(self.n_units or n) % count
        return labels if self.units is None else labels[self.units]

    def subsample(self, n: int, size: int, random: np.random.Generator) -> Array:
        """Draw about `size` rows without replacement, and return them in order."""
        if self.units is None or self.n_units is None:
            return np.sort(random.choice(n, size, replace=False))
        count = min(max(round(self.n_units * size / n), 1), self.n_units - 1)
        return np.flatnonzero(np.isin(self.units, random.choice(self.n_units, count, False)))

    def resample(self, n: int, random: np.random.Generator) -> Array:
        """Draw rows, groups or blocks with replacement."""
        drawn = random.integers(self.n_units or n, size=self.n_units or n)
        return drawn if self.units is None else self._members[drawn].indices

    def variance_of_sum(self, terms: Array) -> Array:
        """Estimate the variance of each column's sum. The columns are centred."""
        n = len(terms)
        factor = 1.0
        if self.maxlags is not None:
            # Squared sums over every window of this width are Bartlett's weights.
            width = self.maxlags + 1
            sums = np.cumsum(terms, axis=0)
            terms = np.vstack([sums, np.repeat(sums[-1:], width - 1, axis=0)])
            terms[width:] -= sums[:-1]
            factor = n / max(n - width, 1) / width
        elif self.n_units is not None:
            terms = self._members @ terms
            factor = self.n_units / max(self.n_units - 1, 1)
        return factor * np.einsum("ij,ij->j", terms, terms)

    @cached_property
    def _members(self) -> csr_array:
        assert self.units is not None
        return csr_array((np.ones(len(self.units)), (self.units, np.arange(len(self.units)))))


def _groups(data: Dataset, groups: Any) -> Array:
    index = data.source_index
    if groups is None:
        raise ValueError("cov_type='cluster' needs cov_kwds={'groups': a column's name or values}.")
    if isinstance(groups, Hashable) and (isinstance(groups, tuple) or np.isscalar(groups)):
        if data.others is not None and groups in data.others.columns:
            groups = data.others[groups]
        elif groups in index.names:
            groups = pd.Series(index.get_level_values(groups), index)
        elif groups in data.columns:
            raise ValueError(
                f"groups={groups!r} is one of the network's variables. Leave it out of them, as "
                f"in from_formula('. - {groups!s}', data)."
            )
        elif np.isscalar(groups):
            raise ValueError(
                f"groups={groups!r} is not a column that the model has; loaded models have "
                "only their variables. Give one value per row instead."
            )
    if not isinstance(groups, pd.Series) and len(groups) == len(data.endog) != len(index):
        column = to_column(groups, data.index, False, "groups")
    elif isinstance(groups, pd.Series) and groups.index.equals(data.index):
        column = groups
    else:
        column = to_column(groups, index, data.labelled, "groups").iloc[data.positions]
    codes = pd.factorize(blank_to_missing(column))[0]
    if (codes < 0).any():
        raise ValueError(f"groups is missing in row {listing(data.index[codes < 0])}. Fill it in.")
    if codes.max() < 1:
        raise ValueError("groups has only one value; standard errors need many groups.")
    return codes
