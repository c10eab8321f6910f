"""How much larger the variance of each pair is than for independent Gaussian rows.

With u = Theta r, the estimate of entry jk is a mean of the products u_j u_k.
"""

from collections.abc import Iterable

import numpy as np

from robustggm._typing import Array
from robustggm.data._dependence import Dependence
from robustggm.moments._margins import spaced_rows


def variance_ratios(
    blocks: Iterable[tuple[Array, Array]], dependence: Dependence, expected: float
) -> Array:
    """Return a ratio for each pair j < k.

    Each block holds rows u, which are 0 at holes, and each cell's share of a degree of
    freedom, with one column if there are no holes. Gaussian rows give the ratio `expected`.
    """
    if dependence.units is not None:
        blocks = [tuple(map(np.vstack, zip(*blocks)))]  # type: ignore[list-item]
    second = fourth = pairs = np.zeros(())
    for u, shares in blocks:
        unit = u / np.sqrt(np.maximum(shares, 1e-6))
        squares = unit * unit
        seen = (shares > 1e-6).astype(float)
        second = second + unit.T @ unit
        fourth = fourth + squares.T @ squares
        pairs = pairs + seen.T @ seen
    p = u.shape[1]
    j, k = np.triu_indices(p, 1)
    pairs = np.maximum(np.broadcast_to(pairs, (p, p)), 1)
    mean = second / pairs
    gaussian = np.maximum(mean[j, j] * mean[k, k] + mean[j, k] ** 2, 1e-300)
    count = pairs[j, k]
    ratios = ((fourth / pairs)[j, k] - mean[j, k] ** 2) / gaussian / expected
    noise = np.sqrt(8 / count) * (1 + 20 / count)
    ratios = steady(ratios, 2 * noise, noise.mean() / np.sqrt(p))
    if dependence.units is None:
        return ratios
    roots = np.broadcast_to(np.sqrt(shares), u.shape)
    sums = [
        dependence.variance_of_sum(
            u[:, a, None] * u[:, a + 1 :] - mean[a, a + 1 :] * roots[:, a, None] * roots[:, a + 1 :]
        )
        for a in range(p - 1)
    ]
    worth = np.maximum((roots.T @ roots)[j, k], 1)
    return steady(np.concatenate(sums) / (worth * gaussian) / expected, 0.0, 0.0) * few_units(
        dependence
    )


def steady(ratios: Array, noise: Array | float, common_noise: float) -> Array:
    """Take the larger of each pair's ratio and their mean, each less its noise.

    A pair's own ratio is too noisy to trust when it is low.
    """
    return np.maximum(ratios - noise, ratios.mean() - common_noise)


def design_effect(residuals: Array, dependence: Dependence) -> float:
    """Return about how many rows are worth one independent row, for a covariance."""
    if dependence.units is None:
        return 1.0
    z = np.clip(np.nan_to_num(residuals[:, spaced_rows(residuals.shape[1], 12)]), -3, 3)
    j, k = np.triu_indices(z.shape[1], 1)
    products = z[:, j] * z[:, k]
    products -= products.mean(axis=0)
    alone = max(float(np.vdot(products, products)), 1e-300)
    return max(float(dependence.variance_of_sum(products).sum()) / alone, 1.0)


def few_units(dependence: Dependence) -> float:
    """Return the factor on a variance that allows for estimating it from few groups."""
    return 1.0 if dependence.n_units is None else 1 + 2 / dependence.n_units
