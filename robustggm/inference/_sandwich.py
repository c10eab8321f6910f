"""How much larger the variance of each pair is than for independent Gaussian rows."""

import numpy as np

from robustggm._typing import Array
from robustggm.data._dependence import Dependence
from robustggm.inference._trusted import Influence, Trusted, pair_chunks
from robustggm.moments._order import spaced_rows

_COLUMNS_READ = 12  # for the design effect, which needs only a typical pair
_FEW_UNITS = 2.0  # Student's law on G groups has about 1 + 2 / G times the normal variance


def variance_ratios(
    trusted: Trusted, influence: Influence, dependence: Dependence, effect: float
) -> Array:
    """Return a ratio for each pair j < k, beyond the design effect that all share."""
    if dependence.cov_type == "nonrobust":
        ratios = influence.gaussian_ratios() * np.ones(len(trusted.worth))
    elif dependence.units is None:
        ratios = influence.independent_ratios()
    else:
        ratios, alone = sandwich_ratios(trusted, influence, dependence)
        # A pair's own ratio is too noisy to trust when it shows less dependence than the others.
        typical = ratios.mean() * (alone / alone.mean() if influence.pairs_differ else 1.0)
        ratios = np.maximum(ratios, typical) / effect
    return np.maximum(ratios, trusted.least_ratio)


def sandwich_ratios(
    trusted: Trusted, influence: Influence, dependence: Dependence
) -> tuple[Array, Array]:
    """Return each pair's own ratio under this dependence, and under none."""
    j, k = np.triu_indices(len(trusted.scale), 1)
    ratios, alone = np.empty((2, len(j)))
    for pairs in pair_chunks(trusted.nobs, len(j)):
        terms = influence.terms(j[pairs], k[pairs])
        ratios[pairs] = dependence.variance_of_sum(terms) * few_units(dependence)
        alone[pairs] = np.einsum("ij,ij->j", terms, terms)
    return ratios, np.maximum(alone, 1e-300)


def design_effect(trusted: Trusted, dependence: Dependence) -> float:
    """Return about how many rows are worth one independent row, for a covariance."""
    if dependence.units is None:
        return 1.0
    residuals, shares = trusted.scores()
    z = np.clip(np.nan_to_num(residuals[:, spaced_rows(residuals.shape[1], _COLUMNS_READ)]), -3, 3)
    j, k = np.triu_indices(z.shape[1], 1)
    products = z[:, j] * z[:, k]
    products -= np.outer(shares, products.sum(axis=0) / shares.sum())
    # Residuals about a group's own mean are dependent by construction. That has cost their
    # degrees of freedom already, and dividing by the shares keeps it from counting twice.
    alone = max(float((products**2).sum(axis=1) @ (1 / np.maximum(shares, 1e-6))), 1e-300)
    return max(float(dependence.variance_of_sum(products).sum()) / alone, 1.0)


def rough_efficiency(trusted: Trusted, dependence: Dependence) -> float:
    """Return about the share of their `worth` that the rows have, without testing any pair.

    It reads the variance of the correlations among a few columns, in place of the partial ones.
    """
    residuals = trusted.scores()[0]
    z = residuals[:, spaced_rows(residuals.shape[1], 2 * _COLUMNS_READ)]
    z = z / np.sqrt(np.maximum(np.nanmean(z * z, axis=0), 1e-300))
    j, k = np.triu_indices(z.shape[1], 1)
    products = z[:, j] * z[:, k]
    counts = np.maximum(np.count_nonzero(~np.isnan(products), axis=0), 1)
    c = np.clip(np.nansum(products, axis=0) / counts, -0.99, 0.99)
    terms = (products - c / 2 * (z[:, j] ** 2 + z[:, k] ** 2)) / (1 - c * c)
    ratio = max(float(np.median(np.nansum(terms**2, axis=0) / counts)), trusted.least_ratio)
    return 1 / (ratio * design_effect(trusted, dependence.take(trusted.regular)))


def few_units(dependence: Dependence) -> float:
    """Return the factor on a variance that allows for estimating it from few groups."""
    return 1.0 if dependence.units is None else 1 + _FEW_UNITS / dependence.effective_units(power=2)
