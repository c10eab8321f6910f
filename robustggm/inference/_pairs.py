"""An estimate and a standard error for every pair, and the tests that follow from them."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from robustggm._typing import Array, Mask
from robustggm.storage._schema import stored

_TURNS = 4  # of the search for a limit, which then moves by under 0.1% of the margin


@stored("PairEstimates")
@dataclass(frozen=True, eq=False)
class PairEstimates:
    """Estimates for the pairs j < k, in the order of `np.triu_indices`; NaN without a test.

    Attributes
    ----------
    estimate, se : ndarray
        Precision entries and their standard errors, in the data's units.
    partial_corr, fisher_se : ndarray
        Partial correlations, and the standard errors of their inverse hyperbolic tangents.
    lam : float
        The penalty of the fit that was de-sparsified; 0 for the unpenalized inverse.
    nobs : int
        The rows used.
    converged : bool
    strained : bool
        Whether the columns are too nearly dependent for these rows to calibrate the tests.
    scale_se : ndarray or None
        The standard errors of log G, where an entry is -G sinh z. Older files lack them.
    design_effect : float
        By which the dependence among the rows divided their effective sample size.
    df : float
        Of Student's law, for a survey. Otherwise it is infinite, and the tests are normal.
    """

    estimate: Array
    se: Array
    partial_corr: Array
    fisher_se: Array
    lam: float
    nobs: int
    converged: bool = True
    strained: bool = False
    scale_se: Array | None = None
    design_effect: float = 1.0
    df: float = np.inf

    @property
    def fisher_z(self) -> Array:
        """The inverse hyperbolic tangents of the partial correlations."""
        return np.arctanh(self.partial_corr)

    @property
    def sizes(self) -> Array:
        """The factors G that turn -sinh z into precision entries."""
        at_zero = self.se / self.fisher_se
        return np.divide(self.estimate, -np.sinh(self.fisher_z), at_zero, where=self.estimate != 0)

    @property
    def se_of_log_size(self) -> Array:
        """The standard errors of log G, which for Gaussian rows are those of z."""
        return self.fisher_se if self.scale_se is None else self.scale_se

    @property
    def z(self) -> Array:
        """The test statistics of Fisher's z, with the sign of the precision entries."""
        return -self.fisher_z / self.fisher_se

    @property
    def pvalues(self) -> Array:
        """Two-sided p-values."""
        lower = -np.abs(self.z)
        return 2 * (ndtr(lower) if np.isinf(self.df) else stdtr(self.df, lower))

    def take(self, places: Array) -> "PairEstimates":
        """Return some of the pairs."""
        return replace(
            self,
            estimate=self.estimate[places],
            se=self.se[places],
            partial_corr=self.partial_corr[places],
            fisher_se=self.fisher_se[places],
            scale_se=self.se_of_log_size[places],
        )

    def interval(self, alpha: float) -> tuple[Array, Array]:
        """Return the confidence limits of the precision entries.

        They are the extremes of -G sinh z on the ellipse that reaches as many standard errors in z
        and log G as the interval of z does. So both intervals hold 0, or neither does.
        """
        critical = critical_value(alpha, self.df)
        sizes = self.sizes
        return -sizes * self._extreme(critical), -sizes * self._extreme(-critical)

    def partial_corr_interval(self, alpha: float) -> tuple[Array, Array]:
        """Return the confidence limits of the partial correlations, by Fisher's z."""
        margin = critical_value(alpha, self.df) * self.fisher_se
        return np.tanh(self.fisher_z - margin), np.tanh(self.fisher_z + margin)

    def _extreme(self, reach: float) -> Array:
        """Return the greatest value of sinh z times G's relative error; the least if `reach` < 0.

        On the ellipse, the derivative vanishes where tan(angle) = tanh(z) se(log G) / se(z).
        """
        centre = self.fisher_z
        z = centre + reach * self.fisher_se
        without_error_in_size = np.sinh(z)
        for _ in range(_TURNS):
            tangent = np.tanh(z) * self.se_of_log_size / self.fisher_se
            cosine = 1 / np.sqrt(1 + tangent**2)
            z = centre + reach * self.fisher_se * cosine
        found = np.sinh(z) * np.exp(reach * self.se_of_log_size * tangent * cosine)
        return (np.maximum if reach > 0 else np.minimum)(found, without_error_in_size)


def critical_value(alpha: float, df: float) -> float:
    """Return the two-sided critical value of Student's law, or of the normal one if df is inf."""
    return -float(ndtri(alpha / 2) if np.isinf(df) else stdtrit(df, alpha / 2))


def adjust(pvalues: Array, alpha: float, method: str) -> tuple[Mask, Array]:
    """Return the rejections and the adjusted p-values, among the pairs that have a test."""
    from statsmodels.stats import multitest  # slow to import

    try:
        multitest.multipletests([0.5, 0.5], alpha, method)
    except (ValueError, AttributeError):
        raise ValueError(
            f"method={method!r} is not accepted; use 'fdr_bh', 'fdr_by', 'holm', "
            "'bonferroni', or another method of statsmodels' multipletests."
        ) from None
    tested = ~np.isnan(pvalues)
    reject = np.zeros(len(pvalues), bool)
    adjusted = np.full(len(pvalues), np.nan)
    if tested.any():
        with np.errstate(divide="ignore"):
            found = multitest.multipletests(pvalues[tested], alpha, method)
        reject[tested], adjusted[tested] = found[:2]
    return reject, adjusted
