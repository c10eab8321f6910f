"""The fit of a given graph: a graphical lasso whose penalties are 0 or infinite."""

import numpy as np

from robustggm._options import NoFitError
from robustggm._typing import Array, Mask
from robustggm.glasso._linalg import Precision
from robustggm.glasso._penalty import Penalty
from robustggm.glasso._solve import solve


def graph_penalty(graph: Mask) -> Penalty:
    """Return the penalty that leaves the edges of a graph free and forbids the rest."""
    return Penalty.of(np.where(graph, 0.0, np.inf), len(graph))


def fit_on_graph(cov: Array, graph: Mask, tol: float, warm: Precision | None = None) -> Precision:
    """Return the maximum likelihood estimate with zeros outside the graph (Dempster 1972)."""
    try:
        return solve(cov, graph_penalty(graph), tol, warm)
    except NoFitError:
        raise NoFitError(
            "The graph is too dense for these rows, or joins collinear columns: it has no "
            "unpenalized fit. Use a sparser graph, or more rows."
        ) from None
