"""How much larger the variance of each pair is than for independent Gaussian rows."""

import numpy as np

from robustggm._typing import Array
from robustggm.data._dependence import Dependence
from robustggm.inference._estimate import Estimate, PairInfluence, pair_chunks
from robustggm.inference._gaussian_influence import mean_squared_terms
from robustggm.moments._order import typical_columns

# A typical pair is all that the design effect needs, and this many columns have 1770 pairs.
MOST_COLUMNS = 60
_FEW_UNITS = 2.0  # Student's law on G groups has about 1 + 2 / G times the normal variance
_NO_VARIANCE = 1e-12  # stands for a ratio of 0, which could not be divided by


def variance_ratios(
    estimate: Estimate, influence: PairInfluence, dependence: Dependence, effect: float
) -> Array:
    """Return a ratio for each pair j < k, beyond the design effect that all share."""
    if dependence.is_survey:  # the design's own variance, with no floor from a model
        return np.maximum(
            sandwich_ratios(estimate, influence, dependence)[0] / effect, _NO_VARIANCE
        )
    if dependence.cov_type == "nonrobust":
        ratios = influence.gaussian_ratios() * np.ones(len(estimate.effective_n))
    elif dependence.units is None:
        ratios = influence.independent_ratios()
    else:
        ratios, alone = sandwich_ratios(estimate, influence, dependence)
        # A pair's own ratio is too noisy to trust when it shows less dependence than the others.
        typical = ratios.mean() * (alone / alone.mean() if influence.pairs_differ else 1.0)
        ratios = np.maximum(ratios, typical) / effect
    return np.maximum(ratios, estimate.influence.least_ratio)


def sandwich_ratios(
    estimate: Estimate, influence: PairInfluence, dependence: Dependence
) -> tuple[Array, Array]:
    """Return each pair's own ratio under this dependence, and under none."""
    j, k = np.triu_indices(estimate.n_variables, 1)
    ratios, alone = np.empty((2, len(j)))
    for pairs in pair_chunks(estimate.nobs, len(j), influence.terms_at_once):
        terms = influence.on_pairs(j[pairs], k[pairs])
        for some in pair_chunks(*terms.shape):  # the sums make copies, so they take fewer
            ratios[pairs][some] = dependence.variance_of_sum(terms[:, some])
        alone[pairs] = np.einsum("ij,ij->j", terms, terms)
        del terms  # before the next stretch is made
    return ratios * few_units(dependence), np.maximum(alone, 1e-300)


def design_effect(estimate: Estimate, dependence: Dependence) -> float:
    """Return about how many rows tell as much of a covariance as one independent row.

    What unequal weights cost is not part of it, since `Estimate.effective_n` allows for that.
    """
    if dependence.units is None:
        return 1.0
    residuals, shares = estimate.influence.residuals()
    z = np.clip(np.nan_to_num(residuals[:, typical_columns(residuals, MOST_COLUMNS)]), -3, 3)
    j, k = np.triu_indices(z.shape[1], 1)
    weights = np.ones(len(z)) if estimate.weights is None else estimate.weights
    dependent = alone = 0.0
    for pairs in pair_chunks(len(z), len(j)):
        products = z[:, j[pairs]] * z[:, k[pairs]]
        products -= np.outer(shares, weights @ products / (weights @ shares))
        products *= weights[:, None]
        dependent += float(dependence.variance_of_sum(products).sum())
        # Residuals about a group's own mean are dependent by construction. That has cost their
        # degrees of freedom already, and dividing by the shares keeps it from counting twice.
        alone += float((products**2).sum(axis=1) @ (1 / np.maximum(shares, 1e-6)))
    return max(dependent / max(alone, 1e-300), 1.0)


def rough_efficiency(estimate: Estimate, dependence: Dependence) -> float:
    """Return about the share of their nominal information that the rows have, without any test.

    It reads the variance of the marginal correlations, in place of the partial ones. `dependence`
    is that among the inliers, as elsewhere in this module.
    """
    residuals = estimate.influence.residuals()[0]
    z = residuals[:, typical_columns(residuals, MOST_COLUMNS)]
    ratios = mean_squared_terms([(np.nan_to_num(z), ~np.isnan(z))])[0]
    ratio = max(float(np.median(ratios)), estimate.influence.least_ratio)
    return 1 / (ratio * design_effect(estimate, dependence))


def few_units(dependence: Dependence) -> float:
    """Return the factor on a variance that allows for estimating it from few groups.

    A survey needs none, because its tests use Student's law.
    """
    if dependence.units is None or dependence.is_survey:
        return 1.0
    return 1 + _FEW_UNITS / dependence.effective_units(power=2)
