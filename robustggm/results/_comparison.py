"""The comparison of two networks fitted to independent rows."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from robustggm._checks import check_count, listing
from robustggm._typing import Array
from robustggm.inference._pairs import adjust
from robustggm.moments import _complete as moments
from robustggm.report import _graph_plots as plots
from robustggm.report._contents import comparison
from robustggm.report._summary import Report
from robustggm.results._analysis import Analysis
from robustggm.results._overlap import shares_rows
from robustggm.selection._bootstrap import pair_numbers
from robustggm.storage._file import save
from robustggm.storage._schema import stored


@stored("ComparisonResults", table="_table", method="_method", nobs="_nobs")
class ComparisonResults:
    """Tests of whether two networks differ. ``compare_edges`` makes it.

    Attributes
    ----------
    alpha : float
        The error rate of the ``reject`` column.
    """

    def __init__(self, table: pd.DataFrame, alpha: float, method: str, nobs: list[int]) -> None:
        self._table = table
        self.alpha = alpha
        self._method = method
        self._nobs = nobs

    save = save

    @property
    def table(self) -> pd.DataFrame:
        """A row per pair.

        ``var1``, ``var2``; the ``difference`` of the unshrunk partial correlations, first less
        second, and its ``se``; ``pvalue``, ``pvalue_adj`` and ``reject``; the statistic ``z``,
        from Fisher's transform; and ``partial_corr_1`` and ``partial_corr_2``.
        """
        return self._table.copy()

    @property
    def pvalue(self) -> float:
        """The p-value of "the networks are the same": the least one, by Šidák's rule."""
        pvalues = self._table["pvalue"]
        return float(-np.expm1(pvalues.count() * np.log1p(-min(pvalues.min(), 1 - 1e-16))))

    def summary(self, *, max_rows: int = 12) -> Report:
        """Tabulate the global test and the pairs that differ most.

        Parameters
        ----------
        max_rows : int

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        shown = self._most(check_count("max_rows", max_rows))
        return comparison(self._table, shown, self.pvalue, self.alpha, self._method, self._nobs)

    def plot(self, ax: Any = None, *, n_pairs: int = 20) -> Any:
        """Draw the clearest differences, with intervals of level 1 - alpha.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
        n_pairs : int

        Returns
        -------
        matplotlib.figure.Figure
        """
        shown = self._most(check_count("n_pairs", n_pairs))
        margins = np.outer(shown["se"], [1, -1]) * ndtri(self.alpha / 2)
        limits = shown[["difference"]].to_numpy() + margins
        key = f"differs at {self.alpha:g} ({self._method})"
        return plots.intervals(shown, limits, shown["reject"].to_numpy(), key, ax, "difference")

    def _most(self, count: int) -> pd.DataFrame:
        return self._table.loc[self._table["z"].dropna().abs().nlargest(count).index]

    def __repr__(self) -> str:
        counts = self._table["reject"].sum(), len(self._table)
        return (
            f"<ComparisonResults: p = {self.pvalue:.3g}, {counts[0]} of {counts[1]} pairs differ>"
        )


def compare(first: Analysis, second: Analysis, alpha: float, method: str) -> ComparisonResults:
    """Test each pair by the difference of its Fisher's z, matching the variables by name."""
    names = first.data.columns
    p = len(first.data.columns)
    if odd := set(names).symmetric_difference(second.data.columns):
        raise ValueError(
            f"Only one of the fits has {listing(sorted(odd, key=str))}. A partial correlation "
            "depends on all the other variables, so fit both groups to the same ones."
        )
    if (first.fit.moments.latent is None) != (second.fit.moments.latent is None):
        raise ValueError(
            "Only one of the fits is a CopulaGGM, so their correlations differ in kind."
        )
    order = second.data.columns.get_indexer(names)
    j, k = np.triu_indices(p, 1)
    if shares_rows(first.data, second.data) or _are_paired(first, second, order):
        raise ValueError(
            "The two fits share rows, or measure the same subjects, so they are not independent "
            "and this test does not hold. Compare groups that have no row in common."
        )
    places = pair_numbers(np.minimum(order[j], order[k]) * p + np.maximum(order[j], order[k]), p)
    a = first.pairs.partial_corr
    a_se = first.pairs.fisher_se
    b = second.pairs.partial_corr[places]
    b_se = second.pairs.fisher_se[places]
    z = (np.arctanh(a) - np.arctanh(b)) / np.hypot(a_se, b_se)
    reject, adjusted = adjust(pvalues := 2 * ndtr(-np.abs(z)), alpha, method)
    se = np.hypot((1 - a * a) * a_se, (1 - b * b) * b_se)
    table = first.data.pair_table(
        j,
        k,
        difference=a - b,
        se=se,
        pvalue=pvalues,
        pvalue_adj=adjusted,
        reject=reject,
        z=z,
        partial_corr_1=a,
        partial_corr_2=b,
    )
    return ComparisonResults(table, alpha, method, [first.pairs.nobs, second.pairs.nobs])


def _are_paired(first: Analysis, second: Analysis, order: Array) -> bool:
    """Tell whether rows with the same label in both fits are correlated."""
    scores = []
    for own, columns in ((first, slice(None)), (second, order)):
        fit, sample = own.fit.gaussian(own.data.sample)
        z = moments.residuals(sample, fit.moments.coef, fit.moments.scale)[:, columns]
        signs = pd.DataFrame(np.sign(z - np.nanmedian(z, axis=0)), own.data.index.to_flat_index())
        scores.append(signs[~own.flagged & ~signs.index.duplicated()].fillna(0))
    common = scores[0].index.intersection(scores[1].index, sort=False)
    if len(common) < 10:
        return False
    a, b = (own.loc[common].to_numpy() for own in scores)
    products = ((a - a.mean(axis=0)) * (b - b.mean(axis=0))).mean(axis=1)
    return bool(products.mean() > max(0.12, 4.5 * products.std() / np.sqrt(len(common))))
