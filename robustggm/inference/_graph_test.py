"""The test of whether a given graph is enough, against the complete one."""

import numpy as np
from scipy.special import chdtrc, chndtr, chndtrinc

from robustggm._options import NoFitError
from robustggm._typing import Array, Mask
from robustggm.data._survey import kish_share
from robustggm.glasso._linalg import Precision
from robustggm.inference._covariance import Covariance, gaussian_correlation
from robustggm.inference._sandwich import few_units, sandwich_ratios
from robustggm.structure._graph import fit_on_graph

_RMSEA_LEVEL = 0.9  # of its interval, as is customary
_TOL = 1e-7
_MOST_FOR_TRACE = 1500  # pairs; the trace takes a factor of a matrix of that order
_MOST_TERMS = 10**8  # and their influence terms, all at once


def test_graph(covariance: Covariance, graph: Mask) -> dict[str, float]:
    """Return the scaled likelihood ratio and the fit indices. See docs/mathematics.md."""
    estimate = covariance.estimate
    cov = estimate.covariance
    n = estimate.nobs
    p = len(cov)
    complete = Precision.from_covariance(cov)
    if complete is None or estimate.residual_df <= p:
        raise NoFitError(
            f"A graph is tested against the complete one, which has no fit to these {n} rows of "
            f"{p} variables: they are too few, or the columns are collinear."
        )
    j, k = np.triu_indices(p, 1)
    absent = ~graph[j, k] & estimate.testable
    df = int(np.count_nonzero(absent))
    scaling = _scaling(covariance, complete.matrix, absent)
    rows = float(n)
    if covariance.dependence.cov_type != "nonrobust":
        share = kish_share(estimate.weights)
        rows = bartlett_rows(max(share * estimate.residual_df, p), p) / share

    def statistic(fit: Precision) -> float:
        discrepancy = float(np.vdot(cov, fit.matrix)) - fit.logdet + complete.logdet - p
        return rows * max(discrepancy, 0.0)

    of_graph = statistic(fit_on_graph(cov, graph, _TOL)) / scaling
    of_empty = statistic(Precision.from_variances(cov.diagonal().copy()))
    of_empty /= _scaling(covariance, np.diag(1 / cov.diagonal()), estimate.testable, False)
    df_empty = int(np.count_nonzero(estimate.testable))
    if df == 0:  # the complete graph fits any table
        figures = [0.0, 0, np.nan, 0.0, 0.0, 0.0, 1.0, 1.0]
    else:
        excess = max(of_graph - df, 0.0)
        tail = (1 - _RMSEA_LEVEL) / 2
        limits = [_noncentrality(of_graph, df, below) for below in (1 - tail, tail)]
        # A scaled statistic's noncentrality is that of fewer rows (Brosseau-Liard and others 2012).
        effective_n = n / scaling
        rmsea = np.sqrt(np.array([excess, *limits]) / (effective_n * df))
        cfi = 1 - excess / max(of_empty - df_empty, excess, 1e-300)
        tli = (of_empty / df_empty - of_graph / df) / (of_empty / df_empty - 1)
        figures = [of_graph, df, chdtrc(df, of_graph), *rmsea, cfi, tli]
    names = ["statistic", "df", "pvalue", "rmsea", "rmsea_lower", "rmsea_upper", "cfi", "tli"]
    return dict(zip(names, map(float, figures)))


def bartlett_rows(residual_df: float, p: int) -> float:
    """Return the multiplier of the discrepancy, with Bartlett's correction for the empty graph."""
    return residual_df - (2 * p + 5) / 6


def _scaling(
    covariance: Covariance, precision: Array, absent: Mask, inverted: bool = True
) -> float:
    """Return Satorra and Bentler's scaling tr(U Gamma) / df for the hypothesis of absent pairs.

    That is tr(C^-1 V) / df, where V is the covariance of their estimates, and C what it would be
    for complete, independent Gaussian rows. With very many pairs only the diagonals are used,
    which is the same for elliptical rows.
    """
    estimate, dependence = covariance.estimate, covariance.dependence
    if not absent.any():
        return 1.0
    j, k = (ends[absent] for ends in np.triu_indices(len(precision), 1))
    nominal = covariance.unshrunk.effective_n * covariance.design_effect
    for_rows_lost = (estimate.residual_df / nominal)[absent]
    if dependence.cov_type == "nonrobust":
        ratios = np.broadcast_to(covariance.influence.gaussian_ratios(), absent.shape)
        return float(np.mean(ratios[absent] * for_rows_lost))

    influence = covariance.influence_at(precision, inverted)
    if len(j) > _MOST_FOR_TRACE or len(j) * estimate.nobs > _MOST_TERMS:
        ratios = sandwich_ratios(estimate, influence, dependence)[0]
        scaling = float(np.mean(ratios[absent] * for_rows_lost))
    else:
        sums = dependence.sums(influence.on_pairs(j, k)) * np.sqrt(for_rows_lost)
        gaussian = gaussian_correlation(precision, j, k)[: len(j), : len(j)]
        trace = np.trace(np.linalg.solve(gaussian, sums.T @ sums))
        scaling = float(trace) * few_units(dependence) / len(j)
    if dependence.is_survey:
        return scaling
    return max(scaling, estimate.influence.least_ratio * float(for_rows_lost.mean()))


def _noncentrality(statistic: float, df: int, below: float) -> float:
    """Return the noncentrality under which this share of statistics would be smaller."""
    if chndtr(statistic, df, 0.0) <= below:
        return 0.0
    return float(chndtrinc(statistic, df, below))
