"""How rows depend on each other, for standard errors and for resampling."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from robustggm._options import check_choice, check_count, listing
from robustggm._typing import Array, Seed
from robustggm.data._columns import blank_to_missing
from robustggm.data._dataset import Dataset
from robustggm.data._tables import to_column
from robustggm.storage._schema import stored

_KEYWORDS = {"robust": [], "nonrobust": [], "cluster": ["groups"], "HAC": ["maxlags"]}
_LEAST_BLOCKS = 10
_MOST_MEMORY = 0.97  # Andrews and Monahan's bound on the autoregression that is taken out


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
    prewhitens : bool
        Whether an autoregression is taken out before Bartlett's kernel, and put back after.
    groups_name : label or None
        The column or the level of the index that gave the groups.
    """

    cov_type: str = "robust"
    units: Array | None = None
    maxlags: int | None = None
    prewhitens: bool = False
    groups_name: Hashable = None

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
            groups = given.get("groups")
            name = groups if isinstance(groups, str | int) else None
            return cls(cov_type, _groups(data, groups), groups_name=name)
        if cov_type != "HAC":
            return cls(cov_type)
        is_automatic = given.get("maxlags") is None
        lags = _bandwidth(data) if is_automatic else check_count("maxlags", given["maxlags"], 0)
        if 2 * lags > n:
            raise ValueError(f"maxlags={lags} is not accepted; use at most {n // 2} for {n} rows.")
        return cls(
            cov_type, np.arange(n) // max(1, min(2 * lags, n // _LEAST_BLOCKS)), lags, is_automatic
        )

    @property
    def n_units(self) -> int | None:
        """The number of groups or blocks."""
        return None if self.units is None else int(self.units.max()) + 1

    def effective_units(self, power: int = 1) -> float:
        """Return the number of equal groups that these are worth, if each weighs its size^power.

        It is Kish's number for power 1. For power 2, which holds where rows of a group are alike,
        it is Satterthwaite's degrees of freedom of the variance.
        """
        assert self.units is not None
        weights = np.bincount(self.units).astype(float) ** power
        return float(weights.sum() ** 2 / (weights @ weights))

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

    def totals(self, values: Array) -> Array:
        """Add up the rows of each group or block."""
        return self._members @ values

    def sums(self, terms: Array) -> Array:
        """Return rows M such that M'M estimates the covariance of the centred columns' sums."""
        if self.maxlags is not None:
            return _window_sums(terms, self.maxlags, self.prewhitens)
        if self.units is None:
            return terms
        # Centring has taken from each group's sum its share of the rows (Bell and McCaffrey).
        shares = np.bincount(self.units) / len(self.units)
        return self.totals(terms) / np.sqrt(np.maximum(1 - shares, 1e-6))[:, None]

    def variance_of_sum(self, terms: Array) -> Array:
        """Estimate the variance of each centred column's sum."""
        sums = self.sums(terms)
        return np.einsum("ij,ij->j", sums, sums)

    @cached_property
    def _members(self) -> csr_array:
        assert self.units is not None
        return csr_array((np.ones(len(self.units)), (self.units, np.arange(len(self.units)))))


def _window_sums(terms: Array, maxlags: int, prewhitens: bool) -> Array:
    """Return a root of Newey and West's estimate, if asked after prewhitening.

    The prewhitening is that of Andrews and Monahan, with an autoregression for each column.
    """
    n = len(terms)
    slope = np.zeros(terms.shape[1])
    if prewhitens:
        slope = _autocorrelation(terms)
        terms = np.vstack([terms[:1] * np.sqrt(1 - slope**2), terms[1:] - slope * terms[:-1]])
    # Squared sums over every window of this width are Bartlett's weights.
    width = maxlags + 1
    running = np.cumsum(terms, axis=0)
    sums = np.vstack([running, np.repeat(running[-1:], width - 1, axis=0)])
    sums[width:] -= running[:-1]
    centring = n / max(n - width, 1)
    return sums * (np.sqrt(centring / width) / (1 - slope))


def _autocorrelation(centred: Array) -> Array:
    """Return each column's correlation with its last row, without Kendall's bias."""
    squares = np.maximum(np.einsum("ij,ij->j", centred, centred), 1e-300)
    slope = np.einsum("ij,ij->j", centred[1:], centred[:-1]) / squares
    return np.clip(slope + (1 + 4 * slope) / len(centred), -_MOST_MEMORY, _MOST_MEMORY)


def _bandwidth(data: Dataset) -> int:
    """Return Andrews' (1991) lags for the products of two columns, and at least the cube root of n.

    The columns enter by their ranks, less their regression on the covariates.
    """
    n = len(data.endog)
    ranks = pd.DataFrame(data.endog).rank()
    centred = (ranks - ranks.mean()).fillna(0).to_numpy()
    if 1 < data.design.shape[1] < n / 5:
        centred = centred - data.design @ np.linalg.lstsq(data.design, centred, rcond=None)[0]
    slope = float(np.mean(_autocorrelation(centred) ** 2))
    andrews = 1.1447 * (4 * slope**2 / (1 - slope**2) ** 2 * n) ** (1 / 3)
    return max(round(n ** (1 / 3)), min(round(andrews), n // _LEAST_BLOCKS))


def _groups(data: Dataset, groups: Any) -> Array:
    index = data.source_index
    if groups is None:
        raise ValueError("cov_type='cluster' needs cov_kwds={'groups': a column's name or values}.")
    if _are_two_way(groups, len(index)):
        raise ValueError(
            "groups has two sets of labels, and two-way clustering is not supported. Cluster by "
            "the one that leaves fewer groups, and put the other in the formula with C()."
        )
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


def _are_two_way(groups: Any, n: int) -> bool:
    if isinstance(groups, tuple | list) and len(groups) == 2 != n:
        are_names = isinstance(groups, list) and all(isinstance(part, str) for part in groups)
        return are_names or all(np.ndim(part) == 1 for part in groups)
    return np.ndim(groups) == 2 and np.shape(groups)[1] == 2
