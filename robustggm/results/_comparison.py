"""The comparison of networks: of independent groups, or of waves of the same subjects."""

from collections.abc import Hashable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from robustggm._options import check_alpha, check_count, check_flag
from robustggm._resources import one_blas_thread
from robustggm._typing import Array
from robustggm.inference._differences import Networks
from robustggm.inference._pairs import adjust
from robustggm.report import _comparison as report
from robustggm.report._summary import Report
from robustggm.results._analysis import analysis_of
from robustggm.results._estimates import Estimates
from robustggm.results._findings import doubts_about_tests
from robustggm.results._matching import Fits, matched_networks, variable_orders
from robustggm.storage._file import save
from robustggm.storage._schema import stored


@stored(
    "ComparisonResults",
    table="_table",
    method="_method",
    nobs="_nobs",
    strength="_strength",
    weights="_weights",
    doubts="_doubts",
)
class ComparisonResults:
    """Tests of whether networks differ. `compare` and ``compare_edges`` make it.

    Attributes
    ----------
    alpha : float
        The error rate of the ``reject`` column.
    names : list
        Of the groups or waves.
    paired : bool
    """

    def __init__(self, fits: Fits, paired: bool, alpha: float, method: str) -> None:
        self.names = list(fits)
        self.paired = paired
        self.alpha = alpha
        self._method = method
        self._networks = matched_networks(fits, paired)
        data = next(iter(fits.values())).data
        self._variables = data.columns.tolist()
        with one_blas_thread():
            columns = _tests(self._networks, alpha, method)
        self._table = data.pair_table(*np.triu_indices(len(data.columns), 1), **columns)
        self._nobs = [fit.pairs.nobs for fit in fits.values()]
        self._weights = [
            _edge_list(fit, order) for fit, order in zip(fits.values(), variable_orders(fits))
        ]
        self._fits = fits

    save = save

    @property
    def table(self) -> pd.DataFrame:
        """A row per pair, of partial correlations without shrinkage.

        For two networks: ``var1``, ``var2``; the ``difference``, first less second, and its
        ``se``; ``pvalue``, ``pvalue_adj`` and ``reject``; the statistic ``z``, from Fisher's
        transform; and ``partial_corr_1`` and ``partial_corr_2``. For more, ``difference`` is the
        largest less the smallest, ``chi2`` replaces ``z``, and there is no ``se``.
        """
        return self._table.copy()

    @property
    def pvalue(self) -> float:
        """The p-value of "the networks are the same": the least one, by Šidák's rule."""
        pvalues = self._table["pvalue"]
        return float(-np.expm1(pvalues.count() * np.log1p(-min(pvalues.min(), 1 - 1e-16))))

    @property
    def strength(self) -> pd.DataFrame:
        """The sum of the absolute partial correlations: ``"global"`` first, then by variable.

        A column per network is followed by the ``pvalue`` of equal strengths, and by
        ``pvalue_adj``, which allows for the number of variables. The sums are over all pairs
        without shrinkage, so they exceed those of ``centrality``.
        """
        if self._strength is None:
            raise ValueError("This comparison was saved without strengths. Compare the fits again.")
        return self._strength.copy()

    @cached_property
    def _strength(self) -> pd.DataFrame | None:
        with one_blas_thread():
            totals, pvalues = self._networks.strengths()
        adjusted = np.r_[pvalues[0], adjust(pvalues[1:], self.alpha, self._method)[1]]
        return pd.DataFrame(
            np.column_stack([*totals, pvalues, adjusted]),
            pd.Index(["global", *self._variables], tupleize_cols=False),
            pd.Index([*self.names, "pvalue", "pvalue_adj"], tupleize_cols=False),
        )

    @cached_property
    def _doubts(self) -> list[tuple[Hashable, str]]:
        return [
            (name, text) for name, fit in self._fits.items() for text in doubts_about_tests(fit)
        ]

    def summary(self, *, max_rows: int = 12) -> Report:
        """Tabulate the global tests and the pairs that differ most.

        Parameters
        ----------
        max_rows : int

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        figures = self._figures(check_count("max_rows", max_rows))
        return report.summarize(figures, self._nobs, self._strength, self._doubts)

    def plot(self, ax: Any = None, *, n_pairs: int = 20) -> Any:
        """Draw the networks on one layout and one scale, above their clearest differences.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Gets the differences alone.
        n_pairs : int
            The most pairs to show. For two networks they have intervals of level 1 - alpha.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return report.plot(self._figures(check_count("n_pairs", n_pairs)), self._weights, ax)

    def _figures(self, count: int) -> report.Compared:
        sizes = self._table["z" if len(self.names) == 2 else "chi2"].dropna().abs()
        shown = self._table.loc[sizes.nlargest(count).index]
        return report.Compared(
            self.names, self.paired, self._table, shown, self.pvalue, self.alpha, self._method
        )

    def __getstate__(self) -> dict[str, Any]:
        computed = {"_strength": self._strength, "_doubts": self._doubts}
        return {**vars(self), **computed, "_networks": None, "_fits": None}

    def __repr__(self) -> str:
        count = self._table["reject"].sum()
        differ = f"{count} of {len(self._table)} pairs differ"
        return f"<ComparisonResults: p = {self.pvalue:.3g}, {differ}>"


def compare(
    results: Mapping[Hashable, Any],
    paired: bool = False,
    *,
    alpha: float = 0.05,
    method: str = "fdr_bh",
) -> ComparisonResults:
    """Test whether two or more networks differ: as a whole, pair by pair, and in strength.

    Parameters
    ----------
    results : dict of results
        By the name of each group or wave. They have the same variables, in any order and units,
        and tests of edges. Their penalties play no part in the tests.
    paired : bool
        Whether rows with the same label are the same subject. A subject may be missing from a
        wave, or be an outlier in it.
    alpha, method
        As in `GGMResults.edge_tests`.

    Returns
    -------
    ComparisonResults
    """
    if isinstance(results, list | tuple):
        results = dict(enumerate(results, 1))
    if not isinstance(results, Mapping) or len(results) < 2:
        raise ValueError("results must be a dict of two or more fitted models, by name.")
    for name, res in results.items():
        if not isinstance(res, Estimates):
            raise ValueError(
                f"A comparison needs fits with tests of edges, but {name!r} is a "
                f"{type(res).__name__}."
            )
    fits = {name: analysis_of(res) for name, res in results.items()}
    return ComparisonResults(fits, check_flag("paired", paired), check_alpha(alpha), method)


def _tests(networks: Networks, alpha: float, method: str) -> dict[str, Array]:
    """Return the columns of the table."""
    chi2 = networks.chi_squared()
    pvalues = chdtrc(len(networks.z) - 1, chi2)
    reject, adjusted = adjust(pvalues, alpha, method)
    corr = np.where(networks.is_tested, np.tanh(networks.z), np.nan)
    verdicts = {"pvalue": pvalues, "pvalue_adj": adjusted, "reject": reject}
    estimates = {f"partial_corr_{i}": values for i, values in enumerate(corr, 1)}
    if len(corr) > 2:
        return {"difference": np.ptp(corr, axis=0), **verdicts, "chi2": chi2, **estimates}
    difference = corr[0] - corr[1]
    slopes = (1 - corr.T**2) * [1, -1]  # of the difference, by each Fisher's z
    se = np.sqrt(np.einsum("ma,mab,mb->m", slopes, networks.covariance, slopes))
    z = np.sign(difference) * np.sqrt(chi2)
    return {"difference": difference, "se": se, **verdicts, "z": z, **estimates}


def _edge_list(fit: Any, order: Array) -> tuple[Array, Array, Array]:
    """Return a fit's edges, with their ends numbered as the first fit's variables are."""
    j, k, partial_corr = fit.ranked_edges()
    places = np.argsort(order)
    return places[j], places[k], partial_corr
