"""The pairs that a table, a plot or a measure of the graph takes in."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from robustggm._options import check_alpha
from robustggm._typing import Array
from robustggm.inference._pairs import adjust
from robustggm.results._analysis import Analysis


class Shown(NamedTuple):
    """Both ends, the partial correlation and the precision entry of some pairs, strongest first.

    `alpha` is the false discovery rate that they passed, if they were chosen by their tests.
    """

    j: Array
    k: Array
    partial_corr: Array
    precision: Array
    alpha: float | None = None


def require_tests(analysis: Analysis, what: str) -> None:
    """Refuse a model that has no tests of edges."""
    if not analysis.estimator.has_tests:
        raise ValueError(
            f"{what} needs a fit with tests of edges, and {analysis.estimator.model} has none. Use "
            "TrimmedGGM, CellTrimmedGGM, CopulaGGM or GGM."
        )


def shown_pairs(analysis: Analysis, significant: Any = False) -> Shown:
    """Return the edges, or else all significant pairs.

    One that the penalty removed has no weight in the fit, and takes the test's estimate.
    """
    if isinstance(significant, bool | np.bool_) and not significant:
        j, k, partial_corr = analysis.ranked_edges()
        return Shown(j, k, partial_corr, _entries(analysis, j, k)[1])
    require_tests(analysis, "significant=")
    alpha = 0.05 if isinstance(significant, bool | np.bool_) else check_alpha(significant)
    pairs = analysis.pairs
    places = np.flatnonzero(adjust(pairs.pvalues, alpha, "fdr_bh")[0])
    j, k = (ends[places] for ends in np.triu_indices(analysis.fit.n_variables, 1))
    partial_corr, precision = _entries(analysis, j, k)
    is_edge = partial_corr != 0
    partial_corr = np.where(is_edge, partial_corr, pairs.partial_corr[places])
    precision = np.where(is_edge, precision, pairs.estimate[places])
    order = np.argsort(-np.abs(partial_corr), kind="stable")
    return Shown(j[order], k[order], partial_corr[order], precision[order], alpha)


def reported_pairs(analysis: Analysis, tests: pd.DataFrame) -> pd.DataFrame:
    """Return the tests of all edges and significant pairs, with the fit's weights and entries."""
    places = np.flatnonzero(tests["selected"] | tests["reject"])
    j, k = (ends[places] for ends in np.triu_indices(analysis.fit.n_variables, 1))
    weight, entry = _entries(analysis, j, k)
    table = tests.iloc[places].assign(weight=weight, entry=entry)
    order = np.lexsort((-table["partial_corr"].abs(), -np.abs(weight)))
    return table.iloc[order].reset_index(drop=True)


def _entries(analysis: Analysis, j: Array, k: Array) -> tuple[Array, Array]:
    """Return the fit's partial correlations, and its precision entries in the data's units."""
    precision = analysis.fit.network.precision
    scale = analysis.fit.moments.scale
    unit = precision.diagonal() ** -0.5
    return 0.0 - precision[j, k] * (unit[j] * unit[k]), precision[j, k] / (scale[j] * scale[k])
