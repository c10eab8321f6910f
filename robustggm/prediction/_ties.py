"""Drawing rows in which some columns have few values, and all have a given covariance.

Cutting normal variables into categories weakens their correlations. The tied columns are therefore
cut from latent variables whose correlations are raised to make up for that, and the other columns
are drawn from their regression on the tied ones. See docs/methods/prediction.md.
"""

from collections.abc import Mapping

import numpy as np

from robustggm._typing import Array
from robustggm.moments._repair import repaired
from robustggm.moments._scores import Table

_TERMS = 40  # of Mehler's series, whose m-th term falls as rho^m
_BOUND = 0.995  # on a latent correlation
_BISECTIONS = 20
_LEAST_OWN = 0.02  # of a latent variance is left to the residual, however strong the covariates


def normal_rows(covariance: Array, nobs: int, random: np.random.Generator) -> Array:
    """Draw rows with mean 0. The covariance may be singular, and its units may differ widely."""
    sd = np.sqrt(np.maximum(covariance.diagonal(), 1e-300))
    values, axes = np.linalg.eigh(covariance / np.outer(sd, sd))
    root = (axes * np.sqrt(np.maximum(values, 0))) @ axes.T  # it does not depend on the axes' signs
    return random.standard_normal((nobs, len(sd))) @ root * sd


def hermite_coefficients(table: Table, count: int) -> Array:
    """Return E[s(Z) He_m(Z)] / sqrt(m!) for m = 1 to `count`, where s(Z) is the column's score.

    A step at the cut c adds its height times phi(c) He_(m-1)(c) / sqrt(m!).
    """
    cuts = table.cuts
    weights = np.diff(table.scores) * np.exp(-0.5 * cuts**2) / np.sqrt(2 * np.pi)
    coefficients = np.empty(count)
    before, polynomial = np.zeros(len(cuts)), np.ones(len(cuts))  # He_(m-1) / sqrt((m-1)!)
    for m in range(1, count + 1):
        coefficients[m - 1] = weights @ polynomial / np.sqrt(m)
        before, polynomial = polynomial, (cuts * polynomial - np.sqrt(m - 1) * before) / np.sqrt(m)
    return coefficients


def latent_correlations(coefficients: Array, wanted: Array) -> Array:
    """Return the latent correlations under which standardized scores have the `wanted` ones.

    By Mehler's formula the scores' correlation is the sum over m of a_jm a_km rho^m.
    """
    low, high = np.full(wanted.shape, -_BOUND), np.full(wanted.shape, _BOUND)
    for _ in range(_BISECTIONS):
        rho = (low + high) / 2
        reached = np.zeros(wanted.shape)
        for term in coefficients.T[::-1]:  # Horner's rule
            reached = (reached + np.outer(term, term)) * rho
        low, high = np.where(reached < wanted, rho, low), np.where(reached < wanted, high, rho)
    rho = (low + high) / 2
    np.fill_diagonal(rho, 1.0)
    return rho


def standardized(table: Table) -> Table:
    """Return the table with scores of mean 0 and variance 1."""
    centred = table.scores - table.shares @ table.scores
    return table._replace(scores=centred / np.sqrt(table.shares @ centred**2))


def draw_with_ties(
    means: Array,
    fitted_means: Array,
    covariance: Array,
    tables: Mapping[int, Table],
    random: np.random.Generator,
) -> Array:
    """Draw rows about `means`, with the residuals' `covariance`.

    A column in `tables` is returned as its values, while the moments are those of its scores.
    Its shares hold for rows whose means vary as `fitted_means` do.
    """
    nobs, p = means.shape
    if not tables:
        return means + normal_rows(covariance, nobs, random)
    tied = np.array(list(tables))
    others = np.setdiff1d(np.arange(p), tied)
    of_tied = covariance[np.ix_(tied, tied)]
    average = fitted_means[:, tied].mean(axis=0)
    spread = fitted_means[:, tied] - average
    explained = spread.T @ spread / len(spread)
    sd = np.sqrt((of_tied + explained).diagonal())
    units = np.outer(sd, sd)

    scored = [standardized(table) for table in tables.values()]
    coefficients = np.array([hermite_coefficients(table, _TERMS) for table in scored])
    latent_corr = latent_correlations(coefficients, (of_tied + explained) / units)
    slopes = coefficients[:, 0]  # of a score on its latent mean
    own = latent_corr - explained / units / np.outer(slopes, slopes)
    own_sd = np.sqrt(np.maximum(own.diagonal(), _LEAST_OWN))
    own_corr = np.clip(own / np.outer(own_sd, own_sd), -_BOUND, _BOUND)
    np.fill_diagonal(own_corr, 1.0)
    latent = (means[:, tied] - average) / sd / slopes
    latent += normal_rows(repaired(own_corr)[0], nobs, random) * own_sd

    rows = np.empty((nobs, p))
    scores = np.empty((nobs, len(tied)))
    for i, (j, table) in enumerate(zip(tied, scored)):
        codes = np.searchsorted(table.cuts, latent[:, i])
        rows[:, j] = table.values[codes]
        scores[:, i] = table.scores[codes]
    residuals = average + scores * sd - means[:, tied]
    between = covariance[np.ix_(tied, others)]
    regression = np.linalg.solve(of_tied / units, between / sd[:, None]) / sd[:, None]
    remaining = covariance[np.ix_(others, others)] - between.T @ regression
    noise = normal_rows(remaining, nobs, random)
    rows[:, others] = means[:, others] + residuals @ regression + noise
    return rows
