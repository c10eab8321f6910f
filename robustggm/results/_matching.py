"""From several fits to the arrays that their comparison needs, matched by name and by label."""

import itertools
from collections.abc import Hashable, Mapping
from functools import partial

import numpy as np
import pandas as pd

from robustggm._options import listing
from robustggm._typing import Array
from robustggm.inference._differences import Networks, Terms
from robustggm.inference._estimate import PairInfluence
from robustggm.results._analysis import Analysis
from robustggm.results._overlap import check_independent
from robustggm.results._shown import require_tests
from robustggm.selection._bootstrap import pair_numbers

Fits = Mapping[Hashable, Analysis]


def matched_networks(fits: Fits, paired: bool) -> Networks:
    """Check that the fits can be compared, and put their pairs in the order of the first."""
    _check_alike(fits)
    if paired:
        _check_waves(fits)
    else:
        for (a, first), (b, second) in itertools.combinations(fits.items(), 2):
            check_independent(first, second, f"The fits {a!r} and {b!r}")
    orders = variable_orders(fits)
    p = len(orders[0])
    places = [
        pair_numbers(np.ravel_multi_index(_ends(o, *np.triu_indices(p, 1)), (p, p)), p)
        for o in orders
    ]
    z = [np.arctanh(fit.pairs.partial_corr[pairs]) for fit, pairs in zip(fits.values(), places)]
    se = [fit.pairs.fisher_se[pairs] for fit, pairs in zip(fits.values(), places)]
    return Networks(np.array(z), np.array(se), p, partial(_terms, fits, paired), paired)


def variable_orders(fits: Fits) -> list[Array]:
    """Return where each fit has the variables of the first."""
    names = next(iter(fits.values())).data.columns
    return [fit.data.columns.get_indexer(names) for fit in fits.values()]


def _ends(order: Array, j: Array, k: Array) -> tuple[Array, Array]:
    return np.minimum(order[j], order[k]), np.maximum(order[j], order[k])


def _check_alike(fits: Fits) -> None:
    first = next(iter(fits.values()))
    some = "one of the fits has" if len(fits) == 2 else "some of the fits have"
    for fit in fits.values():
        require_tests(fit, "A comparison")
        if odd := set(first.data.columns).symmetric_difference(fit.data.columns):
            raise ValueError(
                f"Only {some} {listing(sorted(odd, key=str))}. A partial correlation "
                "depends on all the other variables, so fit every group to the same ones."
            )
        if first.estimator.base.is_pairwise != fit.estimator.base.is_pairwise:
            raise ValueError(
                "Only some of the fits are a CopulaGGM, so their correlations differ in kind."
            )


def _check_waves(fits: Fits) -> None:
    for name, fit in fits.items():
        index = fit.data.index
        if not index.is_unique:
            raise ValueError(
                f"paired=True matches rows by label, but {name!r} repeats "
                f"{listing(index[index.duplicated()].unique())}. Index each wave by its subjects."
            )
        if fit.dependence.units is not None:
            raise ValueError(
                f"paired=True assumes independent subjects, and {name!r} has "
                f"cov_type={fit.dependence.cov_type!r}. That combination is not supported."
            )
    labels = [set(fit.data.index) for fit in fits.values()]
    if len(set.union(*labels)) == sum(map(len, labels)):
        raise ValueError(
            "paired=True matches rows by label, but the fits have no label in common. Index each "
            "wave by its subjects alone, or use paired=False."
        )


def _terms(fits: Fits, paired: bool) -> list[Terms]:
    """Find the independent units: subjects across waves, or else each fit's rows or groups."""
    covariances = [fit.covariance() for fit in fits.values()]
    rows = [covariance.estimate.inliers for covariance in covariances]
    if paired:
        labels = [fit.data.index.to_flat_index()[kept] for fit, kept in zip(fits.values(), rows)]
        subjects = pd.factorize(labels[0].append(labels[1:]), use_na_sentinel=False)[0]
        units = np.split(subjects, np.cumsum([len(some) for some in labels])[:-1])
    else:
        units = []
        for fit, regular in zip(fits.values(), rows):
            groups = fit.dependence.take(regular).units
            first_unit = units[-1].max() + 1 if units else 0
            units.append(first_unit + (np.arange(regular.sum()) if groups is None else groups))
    return [
        Terms(partial(_in_order, covariance.influence, order), of_rows)
        for covariance, order, of_rows in zip(covariances, variable_orders(fits), units)
    ]


def _in_order(influence: PairInfluence, order: Array, j: Array, k: Array) -> Array:
    return influence.on_pairs(*_ends(order, j, k))
