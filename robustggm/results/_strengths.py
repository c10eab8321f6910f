"""The tables of a comparison's strengths and related measures."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from robustggm._options import NoFitError, listing
from robustggm._typing import Array
from robustggm.graphs._measures import BRIDGES
from robustggm.inference._groups import Group
from robustggm.inference._pairs import adjust
from robustggm.inference._strengths import MOST_PARAMETERS, Measure, Strengths
from robustggm.results._analysis import Analysis
from robustggm.results._matching import Fits
from robustggm.screening._screen import LEVEL
from robustggm.storage._schema import stored

# Empirical. With fewer inliers per variable, outlier detection judges rows otherwise than in a
# larger group. Random parts of the yeast table then differed in strength in a fifth of the splits.
_ROWS_PER_VARIABLE = 2
_MANY_OUTLIERS = 3 * LEVEL, 3  # as a share and as a count; chance alone seldom exceeds both
# Empirical. The standard errors by which an unsteady outlier test may move the worst pair. A sum of
# many edges bears more than one pair does, so this is about twice the limit for a caution.
_UNSTEADY = 2.0
# Steadiness cannot be checked with fewer rows per variable. If such a group loses more than this
# share of its rows (empirical), the test may have cut into its good rows, which weakens its edges.
_ROWS_TO_CHECK = 8
_MOST_SET_ASIDE = 0.1


@stored("Measured")
@dataclass(frozen=True, eq=False)
class Measured:
    """Each measure's name and table, the size of the common graph, and any obstacle to a test."""

    tables: list[tuple[str, pd.DataFrame]]
    n_edges: int | None
    obstacle: str | None


def measure_networks(
    groups: Sequence[Group],
    names: list[Hashable],
    variables: list[Hashable],
    communities: Array | None,
    differ: bool,
    obstacle: str | None,
    alpha: float,
    method: str,
) -> Measured:
    """Estimate every measure in every group, and test it unless there is an obstacle."""
    measures = _measures(communities)
    p = len(variables)
    values = {name: np.full((len(groups), 1 + p), np.nan) for name in measures}
    pvalues = {name: np.full(1 + p, np.nan) for name in measures}
    n_edges = None
    try:
        strengths = Strengths(groups, differ)
    except NoFitError:
        obstacle = "a group has too few rows, or collinear columns, for a fit on the common graph"
    else:
        n_edges = len(strengths.j)
        values = {name: strengths.values(measure) for name, measure in measures.items()}
        if strengths.n_parameters > MOST_PARAMETERS:
            obstacle = f"the common graph has more than {MOST_PARAMETERS} edges and variables"
        if obstacle is None:
            pvalues = strengths.pvalues(measures)

    tables = {}
    for name, measure in measures.items():
        if measure.kind != "signed":  # noise can take an estimate below 0, which no truth is
            values[name] = np.maximum(values[name], 0)
        if communities is not None and name in BRIDGES:
            has_none = np.r_[False, communities < 0]
            values[name][:, has_none] = pvalues[name][has_none] = np.nan
        adjusted = np.r_[pvalues[name][0], adjust(pvalues[name][1:], alpha, method)[1]]
        tables[name] = pd.DataFrame(
            np.column_stack([*values[name], pvalues[name], adjusted]),
            pd.Index(["global", *variables], tupleize_cols=False),
            pd.Index([*names, "pvalue", "pvalue_adj"], tupleize_cols=False),
        )
    return Measured(list(tables.items()), n_edges, obstacle)


def obstacle_to_tests(fits: Fits) -> str | None:
    """Say why no test of the measures holds for these fits, if that is known."""
    unsteady = [
        name
        for name, fit in fits.items()
        if fit.noisy_screen and fit.noisy_screen.figure > _UNSTEADY
    ]
    if unsteady:
        return f"the outlier test of {listing(unsteady)} is too unsteady"
    cut = [
        name
        for name, fit in fits.items()
        if len(fit.flagged) < _ROWS_TO_CHECK * fit.fit.n_variables
        and fit.flagged.mean() > _MOST_SET_ASIDE
    ]
    if cut:
        return (
            f"over {_MOST_SET_ASIDE:.0%} of the rows of {listing(cut)} were set aside, and there "
            "are too few rows to check that all of them are outliers"
        )
    small = [
        name
        for name, fit in fits.items()
        if fit.pairs.nobs < _ROWS_PER_VARIABLE * fit.fit.n_variables
    ]
    if small and any(map(_has_outliers, fits.values())):
        return (
            f"the data have outliers, and there are too few rows in {listing(small)} to find them "
            "alike in all groups"
        )
    return None


def _has_outliers(fit: Analysis) -> bool:
    cells = fit.fit.rows.cells
    share, count = _MANY_OUTLIERS
    has_many_rows = fit.flagged.sum() > max(share * len(fit.flagged), count)
    return bool(has_many_rows or (cells is not None and cells.any()))


def _measures(communities: Array | None) -> dict[str, Measure]:
    measures = {
        "strength": Measure("absolute"),
        "expected_influence": Measure("signed"),
        "predictability": Measure("predictability"),
    }
    if communities is not None:
        has_one = communities >= 0
        crosses = (communities[:, None] != communities) & has_one[:, None] & has_one
        measures["bridge_strength"] = Measure("absolute", crosses)
        measures["bridge_influence"] = Measure("signed", crosses)
    return measures
