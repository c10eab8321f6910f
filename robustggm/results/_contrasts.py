"""Pairs and linear hypotheses as a user writes them, and their tests in statsmodels' form."""

from typing import Any

import numpy as np

from robustggm._options import check_choice, listing
from robustggm._resources import one_blas_thread
from robustggm._typing import Array
from robustggm.data._restrictions import read_pairs, read_restrictions
from robustggm.inference._hypotheses import JointPairs
from robustggm.results._analysis import Analysis

_MOST_PAIRS = 3000  # their covariance is made from a matrix of 290 MB


def chosen_pairs(analysis: Analysis, pairs: Any) -> Array:
    """Return the positions of the pairs given, or of all pairs unless they are too many."""
    columns = analysis.data.columns
    n_pairs = len(columns) * (len(columns) - 1) // 2
    places = np.arange(n_pairs) if pairs is None else read_pairs(pairs, columns)
    if len(places) > _MOST_PAIRS:
        raise ValueError(
            f"{len(places):,} pairs are too many; at most {_MOST_PAIRS:,} can be taken at once. "
            "Give pairs, as a list such as [('a', 'b'), ('a', 'c')] or as res.edges()."
        )
    return places


def joint_pairs(analysis: Analysis, places: Array, scale: str) -> JointPairs:
    """Return some pairs with their joint covariance."""
    scale = check_choice("scale", scale, ("partial", "precision"))
    j, k = (ends[places] for ends in np.triu_indices(analysis.fit.n_variables, 1))
    covariance = analysis.covariance()
    analysis.keep_tests(covariance)
    with one_blas_thread():
        return JointPairs.of(analysis.pairs.take(places), covariance.correlation(j, k), scale)


def hypothesis(analysis: Analysis, given: Any, scale: str) -> tuple[JointPairs, Array, Array]:
    """Return the pairs that a hypothesis names, its matrix over those, and its values."""
    columns = analysis.data.columns
    places, matrix, values = read_restrictions(given, columns)
    if len(places) > _MOST_PAIRS:
        raise ValueError(
            f"The hypothesis names {len(places):,} pairs; the most is {_MOST_PAIRS:,}."
        )
    joint = joint_pairs(analysis, places, scale)
    if (untested := np.isnan(joint.z)).any():
        j, k = (ends[places[untested]] for ends in np.triu_indices(len(columns), 1))
        raise ValueError(
            f"Too few rows observe the pair {listing(zip(columns[j], columns[k]))} to test it. "
            "Leave it out of the hypothesis."
        )
    if scale == "partial" and (np.abs(values) >= np.abs(matrix).sum(axis=1)).any():
        raise ValueError(
            "No partial correlations between -1 and 1 meet this hypothesis. For one about "
            "precision entries, use scale='precision'."
        )
    return joint, matrix, values


def t_test(analysis: Analysis, given: Any, scale: str) -> Any:
    """Test each restriction alone."""
    from robustggm.results._contrast_results import PairContrasts  # statsmodels' is slow to import

    return PairContrasts(*hypothesis(analysis, given, scale))


def wald_test(analysis: Analysis, given: Any, scale: str) -> Any:
    """Test all restrictions together. Those that follow from the others do not count."""
    from statsmodels.stats.contrast import ContrastResults

    joint, matrix, values = hypothesis(analysis, given, scale)
    rank = int(np.linalg.matrix_rank(matrix))
    solution = np.linalg.lstsq(matrix, values, rcond=None)[0]
    if not np.allclose(matrix @ solution, values, atol=1e-9 * np.abs(values).max()):
        raise ValueError("The restrictions contradict each other, so no network can meet them all.")
    statistic = joint.distance(matrix, values)
    if np.isfinite(joint.df):
        return ContrastResults(F=statistic / rank, df_num=rank, df_denom=joint.df)
    return ContrastResults(
        chi2=statistic, df_denom=rank, statistic=statistic, distribution="chi2", distargs=(rank,)
    )


def influence(analysis: Analysis, places: Array) -> Array:
    """Return by row and pair about how far the row moves the partial correlation."""
    j, k = (ends[places] for ends in np.triu_indices(analysis.fit.n_variables, 1))
    covariance = analysis.covariance()
    analysis.keep_tests(covariance)
    moves = np.zeros((len(analysis.data.endog), len(places)))
    with one_blas_thread():
        moves[covariance.estimate.inliers] = covariance.moves(j, k)
    return moves * (1 - analysis.pairs.partial_corr[places] ** 2)
