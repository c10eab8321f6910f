"""The comparison of networks in time between independent groups."""

from collections.abc import Callable, Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import fdtrc, stdtrit

from robustggm._options import check_count, listing
from robustggm._typing import Array
from robustggm.inference._differences import sidak
from robustggm.inference._pairs import adjust
from robustggm.report._summary import Report
from robustggm.report._var_plots import arrow_intervals
from robustggm.report._var_text import summarize_comparison
from robustggm.results._analysis import analysis_of
from robustggm.results._overlap import shared_rows
from robustggm.results._var_analysis import VARAnalysis
from robustggm.storage._file import save
from robustggm.storage._schema import stored

_MOST_SHARED = 0.05  # of the smaller table; fewer shared rows hardly move a test


@stored("VARComparisonResults")
class VARComparisonResults:
    """Tests of whether networks in time differ. `compare` makes it from `VARResults`.

    Attributes
    ----------
    names : list
        Of the groups.
    alpha : float
        The error rate of the ``reject`` columns.
    table : DataFrame
        A row per temporal coefficient, unpenalized and in the data's units: ``source``,
        ``target`` and ``lag``; the ``difference``, first less second; ``pvalue``, ``pvalue_adj``
        and ``reject``; and ``estimate_1``, ``estimate_2`` and so on. For two groups there are
        also ``se``, ``lower`` and ``upper``. For more, ``difference`` is the range.
    contemporaneous : ComparisonResults
    between : ComparisonResults or None
        None unless every group has such a network.
    """

    def __init__(
        self,
        results: Mapping[Hashable, Any],
        alpha: float,
        method: str,
        compare: Callable[..., Any],
    ) -> None:
        fits: dict[Hashable, Any] = {name: analysis_of(res) for name, res in results.items()}
        _check_comparable(fits)
        self.names = list(fits)
        self.alpha = alpha
        innovations = {name: res.contemporaneous for name, res in results.items()}
        self.contemporaneous = compare(innovations, alpha=alpha, method=method)
        levels = {name: res.between for name, res in results.items()}
        has_levels = all(between is not None for between in levels.values())
        self.between = compare(levels, alpha=alpha, method=method) if has_levels else None
        self.table = _temporal_differences(list(fits.values()), alpha, method)

    save = save

    @property
    def pvalues(self) -> pd.Series:
        """By network, the p-value of "it is the same in all groups"."""
        pvalues = {"temporal": sidak(self.table["pvalue"].to_numpy())} if len(self.table) else {}
        pvalues["contemporaneous"] = self.contemporaneous.pvalue
        if self.between is not None:
            pvalues["between"] = self.between.pvalue
        return pd.Series(pvalues, name="pvalue")

    @property
    def pvalue(self) -> float:
        """The p-value of "all the networks are the same": the least one, by Šidák's rule."""
        return sidak(self.pvalues.to_numpy())

    def summary(self, *, max_rows: int = 12) -> Report:
        """Tabulate the test of each network, and the temporal coefficients that differ most.

        Parameters
        ----------
        max_rows : int

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        tables = {"temporal": self.table, "contemporaneous": self.contemporaneous.table}
        if self.between is not None:
            tables["between"] = self.between.table
        shown = self.table.nsmallest(check_count("max_rows", max_rows), "pvalue")
        return summarize_comparison(self.names, self.pvalues, self.pvalue, tables, shown)

    def plot(self, ax: Any = None, *, n_pairs: int = 20) -> Any:
        """Draw the clearest differences of temporal coefficients; for two groups, with intervals.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
        n_pairs : int
            The most coefficients to show.

        Returns
        -------
        matplotlib.figure.Figure
        """
        shown = self.table.nsmallest(check_count("n_pairs", n_pairs), "pvalue")
        ends = ["lower", "upper"] if len(self.names) == 2 else ["difference", "difference"]
        key = f"differs at the level {self.alpha:g}, adjusted"
        marked = shown["reject"].to_numpy()
        limits = shown[ends].to_numpy()
        return arrow_intervals(shown, "difference", limits, marked, key, len(self.table), ax)

    def __repr__(self) -> str:
        differ = f"{self.table['reject'].sum()} of {len(self.table)} temporal coefficients differ"
        return f"<VARComparisonResults: p = {self.pvalue:.3g}, {differ}>"


def is_in_time(results: Mapping[Hashable, Any], paired: bool) -> bool:
    """Tell whether these are fits in time; refuse a mixture, and the same subjects twice."""
    kinds = {isinstance(getattr(res, "_analysis", None), VARAnalysis) for res in results.values()}
    if len(kinds) > 1:
        raise ValueError(
            "Only some of the results are those of a TrimmedVAR. To compare one of its networks "
            "with another fit, pass res.contemporaneous or res.between."
        )
    if paired and True in kinds:
        raise ValueError(
            "paired=True is not supported for TrimmedVAR. The groups must be different subjects, "
            "or different stretches of one series."
        )
    return True in kinds


def _check_comparable(fits: Mapping[Hashable, VARAnalysis]) -> None:
    (first_name, first), *others = fits.items()
    for name, fit in others:
        if odd := set(first.data.columns).symmetric_difference(fit.data.columns):
            raise ValueError(
                f"Only one of {first_name!r} and {name!r} has {listing(sorted(odd, key=str))}. A "
                "coefficient depends on all the other variables, so fit every group to the same."
            )
        if fit.settings.lags != first.settings.lags:
            raise ValueError(f"{first_name!r} and {name!r} differ in their lags; make them equal.")
    if (
        len({fit.series.has_levels for fit in fits.values() if fit.series.timeline.n_subjects > 1})
        > 1
    ):
        raise ValueError(
            "Only some of the fits are cross-lagged regressions of two waves, so their "
            "coefficients differ in kind."
        )
    names = list(fits)
    for place, name in enumerate(names):
        for other in names[:place]:
            one, another = fits[other].data, fits[name].data
            count = shared_rows(one, another)
            if count > max(_MOST_SHARED * min(len(one.endog), len(another.endog)), 2):
                raise ValueError(
                    f"The fits {other!r} and {name!r} share rows ({count} are identical), so they "
                    "are not independent. Compare groups that have no row in common."
                )


def _temporal_differences(fits: list[VARAnalysis], alpha: float, method: str) -> pd.DataFrame:
    """Test each slope by Welch's (1951) analysis of variance, which for two is his t test."""
    first = fits[0]

    def stacked(field: str) -> Array:
        return np.array([_in_order(getattr(fit.temporal, field), fit, first) for fit in fits])

    slopes, errors, df = stacked("slopes"), stacked("errors"), stacked("df")
    k = len(fits)
    precisions = errors**-2
    shares = precisions / precisions.sum(axis=0)
    spread = (precisions * (slopes - (shares * slopes).sum(axis=0)) ** 2).sum(axis=0) / (k - 1)
    unsteadiness = ((1 - shares) ** 2 / df).sum(axis=0) / (k * k - 1)
    df_within = 1 / (3 * unsteadiness)
    pvalues = fdtrc(k - 1, df_within, spread / (1 + 2 * (k - 2) * unsteadiness))
    reject, adjusted = (
        part.reshape(pvalues.shape) for part in adjust(pvalues.ravel(), alpha, method)
    )

    columns = {"difference": np.ptp(slopes, axis=0)}
    if k == 2:
        difference = slopes[0] - slopes[1]
        se = np.hypot(*errors)
        margin = -stdtrit(df_within, alpha / 2) * se
        columns = {
            "difference": difference,
            "se": se,
            "lower": difference - margin,
            "upper": difference + margin,
        }
    estimates = {f"estimate_{i}": own for i, own in enumerate(slopes, 1)}
    verdicts = {"pvalue": pvalues, "pvalue_adj": adjusted, "reject": reject}
    return first.slope_table(**columns, **verdicts, **estimates)


def _in_order(values: Array, fit: VARAnalysis, first: VARAnalysis) -> Array:
    """Return a figure for each slope, with the variables in the order of the first fit."""
    order = fit.data.columns.get_indexer(first.data.columns)
    lagged = (len(order) * np.arange(fit.settings.lags)[:, None] + order).ravel()
    return values[np.ix_(order, lagged)]
