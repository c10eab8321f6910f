"""From several fits to the arrays that their comparison needs, matched by name and by label."""

import itertools
from collections.abc import Hashable, Iterator, Mapping

import numpy as np
import pandas as pd

from robustggm._options import listing, warn
from robustggm._typing import Array, Mask
from robustggm.inference._groups import Group
from robustggm.inference._pairs import PairEstimates
from robustggm.moments._kinds import Kind, has_few_values
from robustggm.moments._order import OrderStatistics
from robustggm.results._analysis import Analysis
from robustggm.results._overlap import check_independent
from robustggm.results._shown import require_tests
from robustggm.selection._bootstrap import pair_numbers

Fits = Mapping[Hashable, Analysis]


def check_comparable(fits: Fits, paired: bool) -> list[str]:
    """Refuse fits that cannot be compared; return what else may set their networks apart."""
    for name, fit in fits.items():
        require_tests(fit, f"A comparison with {name!r}")
    _check_variables(fits)
    cautions = [*_of_models(fits), *_of_covariates(fits)]
    if paired:
        _check_waves(fits)
    else:
        for (a, first), (b, second) in itertools.combinations(fits.items(), 2):
            check_independent(first, second, f"The fits {a!r} and {b!r}")
    for caution in cautions:
        warn(caution)
    return [*cautions, *_of_margins(fits)]


def variable_orders(fits: Fits) -> list[Array]:
    """Return where each fit has the variables of the first."""
    names = next(iter(fits.values())).data.columns
    return [fit.data.columns.get_indexer(names) for fit in fits.values()]


def matched_groups(fits: Fits, paired: bool) -> list[Group]:
    """Return each fit's moments and influence, and for waves the subject of each inlier."""
    covariances = [fit.covariance() for fit in fits.values()]
    subjects: list[Array | None] = [None] * len(fits)
    if paired:
        labels = [
            fit.data.index.to_flat_index()[covariance.estimate.inliers]
            for fit, covariance in zip(fits.values(), covariances)
        ]
        codes = pd.factorize(labels[0].append(labels[1:]), use_na_sentinel=False)[0]
        subjects = list(np.split(codes, np.cumsum([len(some) for some in labels])[:-1]))
    return [
        Group(covariance, fit.dependence, order, (_is_ranked(fit) & ~_is_item(fit))[order], own)
        for covariance, fit, order, own in zip(
            covariances, fits.values(), variable_orders(fits), subjects
        )
    ]


def matched_pairs(fits: Fits) -> list[PairEstimates]:
    """Return each fit's estimates, with the pairs in the order of the first."""
    matched = []
    for fit, order in zip(fits.values(), variable_orders(fits)):
        p = len(order)
        first, second = (order[ends] for ends in np.triu_indices(p, 1))
        cells = np.minimum(first, second) * p + np.maximum(first, second)
        matched.append(fit.pairs.take(pair_numbers(cells, p)))
    is_tested = np.array([~np.isnan(pairs.partial_corr + pairs.fisher_se) for pairs in matched])
    if not is_tested.all(axis=0).any():
        lacking = [name for name, own in zip(fits, is_tested) if not own.all()]
        raise ValueError(
            f"No pair of variables can be tested in all the fits, because in {listing(lacking)} "
            "too few rows observe both variables. There is nothing to compare."
        )
    return matched


def _is_ranked(fit: Analysis) -> Mask:
    """Mark the variables of which the fit used only the order."""
    margins = fit.fit.moments.margins
    if margins is None:
        return np.full(fit.fit.n_variables, fit.estimator.base.is_pairwise)
    return ~np.isin(margins.kinds, [Kind.MEASURED, Kind.BINARY])


def _is_item(fit: Analysis) -> Mask:
    return has_few_values(OrderStatistics.of(fit.data.endog))


def _check_variables(fits: Fits) -> None:
    some = "one of the fits has" if len(fits) == 2 else "some of the fits have"
    for (a, first), (b, second) in itertools.permutations(fits.items(), 2):
        if odd := [name for name in first.data.columns if name not in second.data.columns]:
            raise ValueError(
                f"Only {some} {listing(odd)}: {a!r} does, and {b!r} does not. A partial "
                "correlation depends on all the other variables, so fit every group to the same "
                "ones."
            )


def _of_models(fits: Fits) -> Iterator[str]:
    """Refuse latent correlations beside observed ones, unless `fit_network` chose the models."""
    latent = [name for name, fit in fits.items() if fit.estimator.base.is_pairwise]
    others = [name for name in fits if name not in latent]
    if not latent or not others:
        return
    problem = (
        f"The model is CopulaGGM for {listing(latent)} but not for {listing(others)}, so their "
        "correlations differ in kind. Fit every group with CopulaGGM, or none."
    )
    if any(fit.model_choice is None for fit in fits.values()):
        raise ValueError(problem)
    yield problem


def _of_covariates(fits: Fits) -> Iterator[str]:
    for (a, first), (b, second) in itertools.permutations(fits.items(), 2):
        if odd := [term for term in first.data.terms if term not in second.data.terms]:
            yield (
                f"The fits have different covariates: {a!r} is adjusted for {listing(odd)}, and "
                f"{b!r} is not. That alone can make the networks differ, so give every group the "
                "same covariates, except any that is constant in it."
            )
            return


def _of_margins(fits: Fits) -> Iterator[str]:
    """Name the columns that are ranked in some fits only. Ranks hardly move a normal column."""
    if any(fit.estimator.base.is_pairwise for fit in fits.values()):
        return
    is_ranked = [_is_ranked(fit)[order] for fit, order in zip(fits.values(), variable_orders(fits))]
    differs = np.any(is_ranked, axis=0) & ~np.all(is_ranked, axis=0)
    if differs.any():
        names = next(iter(fits.values())).data.columns[differs].tolist()
        yield (
            f"Some fits took {listing(names, 3)} by ranks and others as measured. That matters "
            "only for a column that is far from normal; margins= can set it alike in all fits."
        )


def _check_waves(fits: Fits) -> None:
    for name, fit in fits.items():
        index = fit.data.index
        dependence = fit.dependence
        if not index.is_unique:
            raise ValueError(
                f"paired=True matches rows by label, but {name!r} repeats "
                f"{listing(index[index.duplicated()].unique())}. Index each wave by its subjects."
            )
        has_strata = dependence.strata is not None and len(dependence.strata.sizes) > 1
        if dependence.units is not None or has_strata:
            design = "strata" if has_strata else f"cov_type={dependence.cov_type!r}"
            raise ValueError(
                f"paired=True assumes independent subjects, and {name!r} has {design}. That "
                "combination is not supported."
            )
    labels = [set(fit.data.index) for fit in fits.values()]
    if len(set.union(*labels)) == sum(map(len, labels)):
        raise ValueError(
            f"paired=True matches rows by label, but {listing(list(fits))} have no label in "
            "common. Index each wave by its subjects alone, or use paired=False."
        )
