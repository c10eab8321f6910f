"""The test of whether a given graph is enough, against the complete one."""

import numpy as np
from scipy.special import chdtrc, chndtr, chndtrinc

from robustggm._options import NoFitError
from robustggm._typing import Array, Mask
from robustggm.data._dependence import Dependence
from robustggm.glasso._linalg import Precision
from robustggm.inference._edges import Tested, unshrunk_covariance
from robustggm.inference._sandwich import sandwich_ratios
from robustggm.inference._trusted import Trusted
from robustggm.structure._graph import fit_on_graph

_RMSEA_LEVEL = 0.9  # of its interval, as is customary
_TOL = 1e-7


def test_graph(
    trusted: Trusted, tested: Tested, dependence: Dependence, graph: Mask
) -> dict[str, float]:
    """Return the scaled likelihood ratio and the fit indices. See docs/mathematics.md."""
    cov = unshrunk_covariance(trusted)
    n = trusted.nobs
    p = len(cov)
    complete = Precision.from_covariance(cov)
    if complete is None or trusted.residual_df <= p:
        raise NoFitError(
            f"A graph is tested against the complete one, which has no fit to these {n} rows of "
            f"{p} variables: they are too few, or the columns are collinear."
        )
    j, k = np.triu_indices(p, 1)
    absent = ~graph[j, k] & trusted.testable
    df = int(np.count_nonzero(absent))
    inflation = _inflation(trusted, tested, dependence.take(trusted.regular))
    rows = float(n)
    if dependence.cov_type != "nonrobust":  # Bartlett's correction, as for the empty graph
        rows = trusted.residual_df - (2 * p + 5) / 6

    def statistic(fit: Precision, pairs: Mask) -> float:
        discrepancy = float(np.vdot(cov, fit.matrix)) - fit.logdet + complete.logdet - p
        return rows * max(discrepancy, 0.0) / inflation[pairs].mean() if pairs.any() else 0.0

    of_graph = statistic(fit_on_graph(cov, graph, _TOL), absent)
    of_empty = statistic(Precision.from_variances(cov.diagonal().copy()), trusted.testable)
    df_empty = int(np.count_nonzero(trusted.testable))
    if df == 0:  # the complete graph fits any table
        figures = [0.0, 0, np.nan, 0.0, 0.0, 0.0, 1.0, 1.0]
    else:
        excess = max(of_graph - df, 0.0)
        tail = (1 - _RMSEA_LEVEL) / 2
        limits = [_noncentrality(of_graph, df, below) for below in (1 - tail, tail)]
        # A scaled statistic's noncentrality is that of fewer rows (Brosseau-Liard and others 2012).
        worth = n / inflation[absent].mean()
        rmsea = np.sqrt(np.array([excess, *limits]) / (worth * df))
        cfi = 1 - excess / max(of_empty - df_empty, excess, 1e-300)
        tli = (of_empty / df_empty - of_graph / df) / (of_empty / df_empty - 1)
        figures = [of_graph, df, chdtrc(df, of_graph), *rmsea, cfi, tli]
    names = ["statistic", "df", "pvalue", "rmsea", "rmsea_lower", "rmsea_upper", "cfi", "tli"]
    return dict(zip(names, map(float, figures)))


def _inflation(trusted: Trusted, tested: Tested, dependence: Dependence) -> Array:
    """Return each pair's variance over that of complete, independent Gaussian rows.

    Its mean over the absent pairs is Satorra and Bentler's scaling.
    """
    influence = tested.influence
    if dependence.cov_type == "nonrobust":
        ratios = influence.gaussian_ratios()
    else:
        ratios = sandwich_ratios(trusted, influence, dependence)[0]
        ratios *= max(trusted.least_ratio / ratios.mean(), 1.0)
    return ratios * trusted.residual_df / tested.model_worth


def _noncentrality(statistic: float, df: int, below: float) -> float:
    """Return the noncentrality under which this share of statistics would be smaller."""
    if chndtr(statistic, df, 0.0) <= below:
        return 0.0
    return float(chndtrinc(statistic, df, below))
