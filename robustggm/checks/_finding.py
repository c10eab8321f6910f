"""What a check returns, and how much evidence it needs."""

from typing import Any, NamedTuple

import numpy as np

from robustggm._typing import Array

# In standard errors. A table gets hundreds of checks, and should seldom fail one by chance.
CHANCE = 4.0


class Finding(NamedTuple):
    """One kind of problem, the positions of the variables that show it, and a figure.

    Findings are saved with a fit, so a kind keeps its name and the form of its figure.
    """

    kind: str
    variables: Array
    figure: Any = None


def standardized(values: Array) -> tuple[Array, Array]:
    """Return standardized columns with 0 for each missing value, and their observed counts."""
    observed = ~np.isnan(values)
    counts = np.maximum(observed.sum(axis=0), 1)
    values = values / np.fmax.reduce(np.abs(values), axis=0, initial=1e-300)  # or squares overflow
    centred = np.where(observed, values - np.nansum(values, axis=0) / counts, 0.0)
    variances = (centred * centred).sum(axis=0) / counts
    return centred / np.sqrt(np.maximum(variances, 1e-300)), counts


def regression_residuals(values: Array, regressors: Array) -> Array:
    """Return what least squares on an intercept and the regressors leaves of each column."""
    design = np.column_stack([np.ones(len(values)), standardized(regressors)[0]])
    return np.asarray(values - design @ np.linalg.lstsq(design, values, rcond=1e-8)[0])


def indicators_of(column: Array) -> Array:
    """Return a column of zeros and ones for each value."""
    return np.asarray(column[:, None] == np.unique(column), float)
