"""How rows depend on each other, for standard errors and for resampling."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from robustggm._options import check_choice, check_count
from robustggm._typing import Array, Seed
from robustggm.data._dataset import Dataset
from robustggm.data._design_labels import Labels, read_labels
from robustggm.data._sample import Sample
from robustggm.data._strata import Strata, read_design
from robustggm.data._survey import is_weighted
from robustggm.storage._schema import stored

_KEYWORDS = {
    "robust": ["strata"],
    "nonrobust": [],
    "cluster": ["groups", "strata"],
    "HAC": ["maxlags"],
}
_NOT_FOR_SURVEYS = {
    "nonrobust": "the variance depends on how the weights are related to the variables",
    "HAC": "a survey's rows are not a time series",
}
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
    strata : Strata or None
        Set for a survey, which is a sample with unequal weights or with strata. Its variances are
        the design's own, and owe nothing to a model.
    """

    cov_type: str = "robust"
    units: Array | None = None
    maxlags: int | None = None
    prewhitens: bool = False
    groups_name: Hashable = None
    strata: Strata | None = None

    @classmethod
    def of(cls, data: Dataset, cov_type: Any, cov_kwds: Any) -> "Dependence":
        """Check the arguments of a model's `fit`."""
        cov_type = "HAC" if isinstance(cov_type, str) and cov_type == "hac" else cov_type
        accepted = _KEYWORDS[check_choice("cov_type", cov_type, _KEYWORDS)]
        given = {} if cov_kwds is None else cov_kwds
        n = len(data.endog)
        is_survey = is_weighted(data.sample)
        if is_survey and cov_type in _NOT_FOR_SURVEYS:
            raise ValueError(
                f"cov_type={cov_type!r} cannot be used with sampling_weights, because "
                f"{_NOT_FOR_SURVEYS[cov_type]}. Leave it out, or use cov_type='cluster'."
            )
        if not isinstance(given, Mapping) or set(given) - set(accepted):
            takes = (
                f"a dict with the key {' or '.join(map(repr, accepted))}" if accepted else "none"
            )
            has_groups = isinstance(given, Mapping) and "groups" in given and cov_type != "cluster"
            raise ValueError(
                f"These cov_kwds are not accepted; cov_type={cov_type!r} takes {takes}."
                + " For groups, add cov_type='cluster'." * has_groups
            )
        if cov_type != "HAC":
            return cls._of_labels(data, cov_type, given, is_survey)
        is_automatic = given.get("maxlags") is None
        lags = _bandwidth(data) if is_automatic else check_count("maxlags", given["maxlags"], 0)
        if 2 * lags > n:
            raise ValueError(f"maxlags={lags} is not accepted; use at most {n // 2} for {n} rows.")
        return cls(
            cov_type, np.arange(n) // max(1, min(2 * lags, n // _LEAST_BLOCKS)), lags, is_automatic
        )

    @classmethod
    def _of_labels(
        cls, data: Dataset, cov_type: str, given: Mapping[str, Any], has_weights: bool
    ) -> "Dependence":
        """Read any groups and strata."""
        groups = _groups(data, given.get("groups")) if cov_type == "cluster" else None
        labels = (
            None if given.get("strata") is None else read_labels(data, given["strata"], "strata")
        )
        if groups and groups.codes.max() < 1 and not labels:
            raise ValueError("groups has only one value; standard errors need many groups.")
        strata, units = None, groups.codes if groups else None
        if has_weights or labels:
            strata, units = read_design(data, labels, groups)
        return cls(cov_type, units, groups_name=groups.name if groups else None, strata=strata)

    @property
    def is_survey(self) -> bool:
        """Whether the rows have unequal sampling weights, or strata."""
        return self.strata is not None

    @property
    def strata_name(self) -> Hashable:
        """The name of the column that gave the strata, if one did."""
        return self.strata.name if self.strata else None

    @property
    def df(self) -> float:
        """A survey's degrees of freedom; infinite for any other sample."""
        return float(self.strata.df(self.units)) if self.strata else np.inf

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
        if self.units is None and self.strata is None:
            return self
        units = None if self.units is None else np.unique(self.units[rows], return_inverse=True)[1]
        return replace(self, units=units, strata=self.strata.take(rows) if self.strata else None)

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
        """Draw rows, groups or blocks with replacement; those of a survey within its strata."""
        if self.strata:
            drawn = self.strata.draw(self.units, random)
        else:
            drawn = random.integers(self.n_units or n, size=self.n_units or n)
        return drawn if self.units is None else self._members[drawn].indices

    def replicate(self, sample: Sample, rows: Array) -> Sample:
        """Return the rows that `resample` drew, with a survey's weights as Rao and Wu's."""
        if self.strata is None:
            return sample.take(rows)
        weights = sample.sampling_weights
        rescaled = self.strata.rescaling * (1.0 if weights is None else weights / weights.max())
        return replace(sample, sampling_weights=rescaled).take(rows)

    def totals(self, values: Array) -> Array:
        """Add up the rows of each group or block."""
        return self._members @ values

    def sums(self, terms: Array) -> Array:
        """Return rows M such that M'M estimates the covariance of the centred columns' sums."""
        if self.maxlags is not None:
            return _window_sums(terms, self.maxlags, self.prewhitens)
        if self.strata:
            totals = terms if self.units is None else self.totals(terms)
            return self.strata.deviations(totals, self.units)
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


def _groups(data: Dataset, groups: Any) -> Labels:
    if groups is None:
        raise ValueError(
            "cov_type='cluster' needs cov_kwds={'groups': a column's name or values}. For strata "
            "without clusters, leave out cov_type."
        )
    return read_labels(data, groups, "groups")
