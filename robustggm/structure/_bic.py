"""What an edge must gain in deviance to improve the extended BIC (Chen and Chen 2008)."""

import numpy as np

_LEAST_GAMMA = 0.25  # the value that is usual for exploratory psychological networks


def edge_price(n: float, p: int, n_edges: int) -> float:
    """Return the rise in the extended BIC's penalty for one more edge, given `n` rows.

    It changes only with the logarithm of the number of edges, so one row hardly moves it.
    """
    n = max(n, 3.0)
    n_pairs = max(p * (p - 1) / 2, 1)
    # The least gamma at which the choice is consistent, when the pairs outnumber the rows.
    gamma = max(_LEAST_GAMMA, 1 - np.log(n) / (2 * np.log(max(n_pairs, 2))))
    # The step in the log of the number of graphs of this size. Dense graphs get no discount.
    more_graphs = np.log(max((n_pairs - n_edges) / (n_edges + 1), 1))
    # Empirical. The first edge is the best of all pairs, so it pays for that search too, and
    # later edges share the charge. Without it, unrelated columns often get an edge or two.
    search = np.log(n_pairs) / (n_edges + 1)
    return float(np.log(n) + 2 * gamma * more_graphs + search)
