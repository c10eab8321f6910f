"""Results that can test their edges."""

from collections.abc import Hashable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from robustggm._options import check_alpha, check_count
from robustggm._typing import Array
from robustggm.inference._pairs import adjust
from robustggm.report import _graph_plots as plots
from robustggm.results import _cell_results, _contrasts, _covariates, _planning, _predictions
from robustggm.results._graph import GraphResults
from robustggm.results._refitting import graph_test
from robustggm.results._shown import reported_pairs
from robustggm.storage._schema import stored


@stored("GGMResults", analysis="_analysis")
class GGMResults(GraphResults):
    """A fitted Gaussian network, with a test and an interval for every pair.

    The tests come from the unpenalized inverse or, with few rows, from a de-sparsified fit.
    They are computed on first use, and hardly depend on `lam`. Figures by
    pair are indexed (var1, var2), in the order of ``np.triu_indices(p, 1)``.
    """

    @property
    def params(self) -> pd.Series:
        """The precision entry of each pair, without shrinkage."""
        return self._by_pair(self._analysis.pairs.estimate, "estimate")

    @property
    def bse(self) -> pd.Series:
        """The standard errors of `params`."""
        return self._by_pair(self._analysis.pairs.se, "std_err")

    @property
    def tvalues(self) -> pd.Series:
        """The test statistics by Fisher's z, with the sign of `params`."""
        return self._by_pair(self._analysis.pairs.z, "z")

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values of `tvalues`, not adjusted for their number."""
        return self._by_pair(self._analysis.pairs.pvalues, "pvalue")

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return confidence intervals for `params`.

        An interval excludes 0 exactly when the p-value is below `alpha`. It is not symmetric, since
        the standard error of a precision entry grows with the entry.

        Parameters
        ----------
        alpha : float
            The intervals have level 1 - alpha.

        Returns
        -------
        DataFrame
            Columns 0 and 1 hold the lower and the upper limit, as in statsmodels.
        """
        limits = np.column_stack(self._analysis.pairs.interval(check_alpha(alpha)))
        return pd.DataFrame(limits, self._pair_index)

    def cov_params(self, scale: str = "precision", pairs: Any = None) -> pd.DataFrame:
        """Return the covariance of the pairs' estimates.

        Parameters
        ----------
        scale : {"precision", "partial"}
            Of `params`, so that the diagonal is ``bse**2``; or of the partial correlations.
        pairs : list of pairs or DataFrame, optional
            Pairs of names, texts such as ``"a:b"``, or a table such as `edges`. By default all
            pairs, which are refused if they are more than 3000.

        Returns
        -------
        DataFrame
            A row and a column per pair, labelled as in `params`.
        """
        places = _contrasts.chosen_pairs(self._analysis, pairs)
        covariance = _contrasts.joint_pairs(self._analysis, places, scale).covariance_of_estimate()
        return pd.DataFrame(covariance, self._pair_index[places], self._pair_index[places])

    def t_test(self, r_matrix: Any, scale: str = "partial") -> Any:
        """Test linear hypotheses about the pairs, each one alone.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            Text such as ``"a:b = c:d"`` or ``"a:b = 0, a:c = 0.2"``; a matrix R with a column for
            each pair in `params`, for R x = 0; or the tuple (R, q), for R x = q.
        scale : {"partial", "precision"}
            Whether the hypotheses concern partial correlations or precision entries.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
            The test is made on Fisher's z, so for one pair it agrees with `pvalues` and with the
            intervals of `edge_tests`.
        """
        return _contrasts.t_test(self._analysis, r_matrix, scale)

    def wald_test(self, r_matrix: Any, scale: str = "partial") -> Any:
        """Test several linear hypotheses about the pairs together.

        Parameters
        ----------
        r_matrix, scale
            As in `t_test`.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
            With a chi-squared ``statistic`` and its ``pvalue``.
        """
        return _contrasts.wald_test(self._analysis, r_matrix, scale)

    def coef_table(self, alpha: float = 0.05, method: str = "fdr_bh") -> pd.DataFrame:
        """Test the coefficients of the mean, as estimated from all rows that are not outliers.

        Parameters
        ----------
        alpha, method
            As in `edge_tests`. The intercepts are adjusted apart from the other coefficients.

        Returns
        -------
        DataFrame
            A row per coefficient: ``term``, ``variable``, ``estimate``, ``std_err``, the interval
            from ``lower`` to ``upper``, ``pvalue`` and ``pvalue_adj``. A coefficient that the rows
            do not determine has no test. `CopulaGGM` has no intercepts.
        """
        return _covariates.coef_table(self._analysis, check_alpha(alpha), method)

    def covariate_edges(self, alpha: float = 0.05, method: str = "fdr_bh") -> pd.DataFrame:
        """Test the link of each covariate with each variable, given all others of both kinds.

        This is how a column of several unordered labels joins a network.

        Parameters
        ----------
        alpha, method
            As in `edge_tests`.

        Returns
        -------
        DataFrame
            A row per term of the formula and variable: ``term``, ``variable``, their partial
            correlation as ``weight``, the term's ``df``, ``pvalue`` and ``pvalue_adj``. A term of
            several columns, such as a factor, is tested as a whole, and its weight has no sign.
        """
        return _covariates.covariate_edges(self._analysis, check_alpha(alpha), method)

    def influence(self, pairs: Any = None) -> pd.DataFrame:
        """Tell about how much each row moves each partial correlation.

        Parameters
        ----------
        pairs : list of pairs or DataFrame, optional
            As in `cov_params`.

        Returns
        -------
        DataFrame
            Rows by pairs: to first order, the estimate in `edge_tests` less what it would be
            without the row. Outliers have 0, because they are left out already.
        """
        places = _contrasts.chosen_pairs(self._analysis, pairs)
        moves = _contrasts.influence(self._analysis, places)
        return pd.DataFrame(moves, self._data.index, self._pair_index[places])

    def edge_tests(self, alpha: float = 0.05, method: str = "fdr_bh") -> pd.DataFrame:
        """Test every pair for conditional dependence, allowing for their number.

        Parameters
        ----------
        alpha : float
            The error rate to control. Intervals have level 1 - alpha, each alone.
        method : str
            Any method of ``statsmodels.stats.multitest.multipletests``.

        Returns
        -------
        DataFrame
            A row per pair: ``var1``, ``var2``; ``estimate``, ``std_err``, ``z``,
            ``ci_lower``, ``ci_upper``; ``partial_corr``, ``partial_corr_lower``,
            ``partial_corr_upper``; ``pvalue``, ``pvalue_adj``, ``reject``; and
            ``selected``, whether it is an edge of this fit.
        """
        alpha = check_alpha(alpha)
        pairs = self._analysis.pairs
        p = len(self._data.columns)
        reject, adjusted = adjust(pairs.pvalues, alpha, method)
        lower, upper = pairs.interval(alpha)
        corr_lower, corr_upper = pairs.partial_corr_interval(alpha)
        j, k = np.triu_indices(p, 1)
        return self._data.pair_table(
            j,
            k,
            estimate=pairs.estimate,
            std_err=pairs.se,
            z=pairs.z,
            ci_lower=lower,
            ci_upper=upper,
            partial_corr=pairs.partial_corr,
            partial_corr_lower=corr_lower,
            partial_corr_upper=corr_upper,
            pvalue=pairs.pvalues,
            pvalue_adj=adjusted,
            reject=reject,
            selected=self._fit.network.precision[j, k] != 0,
        )

    def edge_table(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the table for a paper, on the scale of partial correlations.

        Parameters
        ----------
        alpha : float
            The false discovery rate. Intervals have level 1 - alpha, each alone.

        Returns
        -------
        DataFrame
            A row per edge or significant pair, strongest first: ``var1``, ``var2``; the
            ``weight`` in the graph, which is 0 if the pair is no edge; the test's ``estimate``,
            free of shrinkage and selection, from ``lower`` to ``upper``; ``pvalue`` and
            ``pvalue_adj``.
        """
        table = reported_pairs(self._analysis, self.edge_tests(alpha))
        sources = [
            "var1",
            "var2",
            "weight",
            "partial_corr",
            "partial_corr_lower",
            "partial_corr_upper",
        ]
        names = ["var1", "var2", "weight", "estimate", "lower", "upper", "pvalue", "pvalue_adj"]
        return table[[*sources, "pvalue", "pvalue_adj"]].set_axis(names, axis=1)

    def graph_test(self) -> pd.Series:
        """Test whether the graph of ``fit_graph`` is enough, against the complete graph.

        It warns if the graph was chosen on the same rows, as a refined one is.

        Returns
        -------
        Series
            The likelihood ratio ``statistic``, scaled as `cov_type` asks, with its ``df`` and
            ``pvalue``; ``rmsea``, whose 90% interval runs from ``rmsea_lower`` to
            ``rmsea_upper``; ``cfi`` and ``tli``.
        """
        return graph_test(self._analysis)

    get_prediction = _predictions.get_prediction
    outlier_test = _predictions.outlier_test
    impute = _predictions.impute
    plan_sample_size = _planning.plan_sample_size

    @property
    def correlation(self) -> Any:
        """The correlations that the graph was fitted to, before any penalty.

        With `margins` they are those of the columns' scores. For `CopulaGGM` they are the latent
        ones, before any repair.
        """
        return self._by_variable(self._fit.moments.correlation)

    @property
    def thresholds(self) -> dict[Hashable, Array]:
        """By ordinal or binary column, the normal cut points between the categories that occur."""
        positions = self._data.columns.get_indexer(self.model.ordinal)
        return {name: self._fit.moments.cuts(j) for name, j in zip(self.model.ordinal, positions)}

    margins = property(_cell_results.margins)
    cell_outliers = property(_cell_results.cell_outliers)
    cell_resid = property(_cell_results.cell_resid)
    plot_cells = _cell_results.plot_cells

    def plot_edge_intervals(self, ax: Any = None, *, alpha: float = 0.05, n_pairs: int = 30) -> Any:
        """Draw the strongest unshrunk partial correlations, with their intervals.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
        alpha : float
            As in `edge_tests`.
        n_pairs : int
            The most pairs to show.

        Returns
        -------
        matplotlib.figure.Figure
        """
        tests = self.edge_tests(alpha)
        shown = tests.loc[tests["z"].abs().nlargest(check_count("n_pairs", n_pairs)).index]
        limits = shown[["partial_corr_lower", "partial_corr_upper"]].to_numpy()
        key = f"significant at FDR {alpha:g}"
        label = "partial correlation" + plots.selection_note(len(shown), len(tests), "clearest")
        return plots.intervals(shown, limits, shown["reject"].to_numpy(), key, ax, label)

    @cached_property
    def _pair_index(self) -> pd.MultiIndex:
        names = self._data.columns.to_flat_index()
        codes = np.triu_indices(len(names), 1)
        return pd.MultiIndex([names, names], codes, names=["var1", "var2"])

    def _by_pair(self, values: Array, name: str) -> pd.Series:
        return pd.Series(values, self._pair_index, name=name, copy=True)
