"""Precision matrices with a known graph."""

import numpy as np

from robustggm._options import check_between, check_count
from robustggm._typing import Array, Seed


def hub_precision(
    p: int = 150,
    n_hubs: int = 9,
    *,
    edge_prob: float = 0.03,
    hub_prob: float = 0.4,
    rng: Seed = None,
) -> Array:
    """Draw the hub network of the paper's Section 4.1.

    Each edge's weight is the mean of two draws from [-0.75, -0.25] and [0.25, 0.75],
    as the paper has it, so about half of the edges are weak. The diagonal makes the
    smallest eigenvalue 0.1.

    Parameters
    ----------
    p, n_hubs : int
        The numbers of variables and of hubs.
    edge_prob, hub_prob : float
        The chance of an edge between ordinary nodes, and at a hub.
    rng : int or Generator, optional

    Returns
    -------
    ndarray of shape (p, p)
    """
    p = check_count("p", p, 2)
    n_hubs = check_count("n_hubs", n_hubs, 0)
    if n_hubs > p:
        raise ValueError(f"n_hubs={n_hubs} is not accepted; use at most p={p}.")
    random = np.random.default_rng(rng)
    chance = np.full((p, p), check_between("edge_prob", edge_prob, 0, 1, closed=True))
    hubs = random.choice(p, n_hubs, replace=False)
    chance[hubs] = chance[:, hubs] = check_between("hub_prob", hub_prob, 0, 1, closed=True)
    upper = np.triu(random.random((p, p)) < chance, 1)
    draws = random.uniform(0.25, 0.75, (p, p)) * random.choice([-1.0, 1.0], (p, p))
    weights = np.where(upper | upper.T, (draws + draws.T) / 2, 0.0)
    return weights + (0.1 - np.linalg.eigvalsh(weights)[0]) * np.eye(p)


def random_precision(p: int, edge_prob: float = 0.03, *, rng: Seed = None) -> Array:
    """Draw an Erdos-Renyi graph, with the weights and diagonal of `hub_precision`.

    Parameters
    ----------
    p : int
        The number of variables.
    edge_prob : float
        The chance of each edge.
    rng : int or Generator, optional

    Returns
    -------
    ndarray of shape (p, p)
    """
    return hub_precision(p, 0, edge_prob=edge_prob, rng=rng)


def chain_precision(p: int, partial_corr: float = 0.4) -> Array:
    """Return the chain 1 - 2 - ... - p, with a unit diagonal.

    Parameters
    ----------
    p : int
        The number of variables.
    partial_corr : float
        The partial correlation of neighbours. It must be less than 0.5 in size, which keeps
        the matrix positive definite at any p.

    Returns
    -------
    ndarray of shape (p, p)
    """
    p = check_count("p", p, 2)
    strength = check_between("partial_corr", partial_corr, -0.5, 0.5)
    return np.eye(p) - strength * (np.eye(p, k=1) + np.eye(p, k=-1))
