"""The results of a trimmed graphical VAR."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from robustggm._options import check_alpha, check_count, check_seed, optional_module
from robustggm._parallel import Workers
from robustggm._resources import one_blas_thread
from robustggm._typing import Array, Seed
from robustggm.dynamics import _process as process
from robustggm.inference._pairs import adjust
from robustggm.report import _var_text as text
from robustggm.report._summary import Report
from robustggm.results import _var_plots
from robustggm.results._tested import GGMResults
from robustggm.results._var_analysis import VARAnalysis
from robustggm.results._var_bootstrap import VARBootstrapResults, resample
from robustggm.results._var_digest import check_table, digest, kinds_of, row_table
from robustggm.results._var_forecast import forecast_table, future_designs
from robustggm.storage._file import save
from robustggm.storage._schema import stored


@stored("VARResults", analysis="_analysis")
class VARResults:
    """Fitted networks in time. `TrimmedVAR.fit` makes it.

    Attributes
    ----------
    model : TrimmedVAR
    contemporaneous : RefinedResults
        The network of the innovations. Its rows are the pairs without an outlier among their lags.
    between : RefinedResults or None
        The network of the subjects' own levels. One series and two waves have none, and nor have
        fewer than ten subjects.
    """

    def __init__(
        self,
        model: Any,
        analysis: VARAnalysis,
        contemporaneous: GGMResults,
        between: GGMResults | None,
    ) -> None:
        self.model = model
        self._analysis = analysis
        self.contemporaneous = contemporaneous
        self.between = between

    save = save
    plot_networks = _var_plots.plot_networks

    @property
    def coefs(self) -> Array:
        """The coefficients of the chosen graph, shaped (lags, target, source) as in statsmodels."""
        return process.as_coefs(self._analysis.temporal.sparse).copy()

    @property
    def intercept(self) -> Any:
        """The constant of each equation, beside `coefs`; with a row per subject, if they differ."""
        analysis = self._analysis
        data = analysis.data
        stable = analysis.series.is_stable_covariate
        coef = analysis.forecaster.coef
        constant = data.unshifted(coef)[stable][:1].sum(axis=0)
        if not analysis.series.has_levels:
            return data.label(constant, data.columns, "intercept")
        return data.label(analysis.forecaster.offsets + constant, analysis.occasions.subject_labels)

    @property
    def coefs_exog(self) -> Any:
        """The coefficients of the covariates, beside `coefs`: a row for each.

        With several subjects, a covariate that never changes within one belongs to `between`.
        """
        analysis = self._analysis
        data = analysis.data
        shown = np.concatenate([np.empty(0, int), *data.terms.values()])
        if analysis.series.has_levels:
            shown = shown[~analysis.series.is_stable_covariate[shown]]
        return data.label(analysis.forecaster.coef[shown], data.covariates[shown])

    @property
    def lags(self) -> int:
        """The number of lags."""
        return self._analysis.settings.lags

    @property
    def nobs(self) -> int:
        """The number of pairs of an occasion with its lags that the estimates use."""
        return len(self._analysis.responses)

    @property
    def n_edges(self) -> int:
        """The number of chosen coefficients, own lags included."""
        return int(np.count_nonzero(self._analysis.temporal.sparse))

    @property
    def cov_type(self) -> str:
        """What the tests assume of the pairs."""
        return self._analysis.settings.dependence.cov_type

    @property
    def margins(self) -> pd.Series:
        """How each variable was taken: as measured, skewed, censored, ordinal or binary."""
        return kinds_of(self._analysis)

    @property
    def outliers(self) -> Any:
        """A boolean per row: whether the occasion is an outlier.

        The occasion after it is none, though its pair is set aside too; `rows` shows both.
        """
        data = self._analysis.data
        return data.label(self.rows["outlier"].to_numpy()[data.positions], data.index, "outlier")

    @property
    def rows(self) -> pd.DataFrame:
        """A row per input row, with the input's index.

        ``used`` tells whether it is one of the model's occasions, and ``fitted`` whether its pair
        enters the estimates. ``pvalue`` and ``outlier`` are its test. ``reason`` says why it is
        an outlier, or else why its pair does not count.
        """
        return row_table(self._analysis)

    def temporal_tests(self, alpha: float = 0.05, method: str = "fdr_bh") -> pd.DataFrame:
        """Test every coefficient of the lags, whether or not it was chosen.

        Parameters
        ----------
        alpha : float
            The error rate to control. Intervals have level 1 - alpha, each alone.
        method : str
            Any method of ``statsmodels.stats.multitest.multipletests``.

        Returns
        -------
        DataFrame
            A row per coefficient, in the order of ``coefs.ravel()``: ``source``, ``target`` and
            ``lag``; the ``weight`` that is drawn, which is a partial correlation and is 0 off the
            graph; the ``estimate``, free of selection and in the data's units, from ``lower`` to
            ``upper``; ``pvalue`` and ``pvalue_adj``; ``std_err``, ``reject`` and ``selected``.
        """
        alpha = check_alpha(alpha)
        temporal = self._analysis.temporal
        margins = temporal.margins_of_error(alpha)
        pvalues = temporal.pvalues
        reject, adjusted = adjust(pvalues.ravel(), alpha, method)
        return self._analysis.slope_table(
            weight=temporal.standardized(temporal.sparse),
            estimate=temporal.slopes,
            lower=temporal.slopes - margins,
            upper=temporal.slopes + margins,
            pvalue=pvalues,
            pvalue_adj=adjusted.reshape(pvalues.shape),
            std_err=temporal.errors,
            reject=reject.reshape(pvalues.shape),
            selected=temporal.sparse != 0,
        )

    def temporal_table(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the table for a paper: the chosen or significant coefficients, strongest first.

        Parameters
        ----------
        alpha : float
            The false discovery rate. Intervals have level 1 - alpha, each alone.

        Returns
        -------
        DataFrame
            The columns of `temporal_tests` up to ``pvalue_adj``.
        """
        tests = self.temporal_tests(alpha)
        shown = tests[tests["selected"] | tests["reject"]].loc[:, :"pvalue_adj"]
        order = np.lexsort((shown["pvalue"], -shown["weight"].abs()))
        return shown.iloc[order].reset_index(drop=True)

    def centrality(self) -> pd.DataFrame:
        """Measure how much each variable predicts the others, and is predicted by them.

        Returns
        -------
        DataFrame
            A row per variable. ``in_strength`` and ``out_strength`` sum the absolute weights of
            its arrows from and to other variables, over all lags. ``in_expected_influence`` and
            ``out_expected_influence`` are the signed sums.
        """
        temporal = self._analysis.temporal
        columns = self._analysis.data.columns
        weights = process.as_coefs(temporal.standardized(temporal.sparse))
        weights = weights * (1 - np.eye(len(columns)))
        measures = {
            "in_strength": np.abs(weights).sum(axis=(0, 2)),
            "out_strength": np.abs(weights).sum(axis=(0, 1)),
            "in_expected_influence": weights.sum(axis=(0, 2)),
            "out_expected_influence": weights.sum(axis=(0, 1)),
        }
        return pd.DataFrame(measures, columns)

    def to_networkx(self) -> Any:
        """Return the temporal graph for networkx, with every variable as a node.

        Returns
        -------
        networkx.DiGraph
            Each arrow has its ``weight`` and its ``lag``. With several lags, it is a
            ``MultiDiGraph``.
        """
        networkx = optional_module("networkx", "networkx")
        graph = networkx.MultiDiGraph() if self.lags > 1 else networkx.DiGraph()
        graph.add_nodes_from(self.model.endog_names)
        for row in self.temporal_tests().query("selected").itertuples():
            graph.add_edge(row.source, row.target, weight=row.weight, lag=row.lag)
        return graph

    def forecast(
        self, steps: int = 1, exog: Any = None, *, eval_env: Mapping[str, Any] | None = None
    ) -> Any:
        """Predict the occasions that follow the last one, by the chosen coefficients.

        An outlier or a missed occasion among the last lags is replaced by its own prediction.
        With margins, forecasts are mapped back from the scores, and an item gets its nearest value.

        Parameters
        ----------
        steps : int
        exog : DataFrame or array_like, optional
            The future covariates, or the columns that the right side of the formula reads. It has
            a row per step, or a row per subject and step in the order of the result.
        eval_env : dict, optional
            The user's own functions in the formula, for results that were loaded.

        Returns
        -------
        DataFrame or ndarray
            A column per variable, and a row per step, or per subject and step.
        """
        return forecast_table(self._analysis, self._paths(steps, exog, eval_env))

    def forecast_interval(
        self,
        steps: int = 1,
        alpha: float = 0.05,
        exog: Any = None,
        *,
        eval_env: Mapping[str, Any] | None = None,
    ) -> tuple[Any, Any, Any]:
        """Return the `forecast` with its lower and upper limits, as statsmodels' VAR does.

        The limits allow for Gaussian innovations, and not for the error of the coefficients.

        Parameters
        ----------
        steps, exog, eval_env
            As in `forecast`.
        alpha : float
            The intervals have level 1 - alpha.

        Returns
        -------
        tuple of three DataFrames or ndarrays
        """
        analysis = self._analysis
        paths = self._paths(steps, exog, eval_env)
        temporal = analysis.temporal
        variances = process.forecast_variances(temporal.sparse, temporal.innovations, steps)
        margins = -ndtri(check_alpha(alpha) / 2) * np.sqrt(variances)
        lower, upper = (
            forecast_table(analysis, ends) for ends in (paths - margins, paths + margins)
        )
        return forecast_table(analysis, paths), lower, upper

    def _paths(self, steps: int, exog: Any, eval_env: Mapping[str, Any] | None) -> Array:
        designs = future_designs(self._analysis, check_count("steps", steps), exog, eval_env)
        return self._analysis.forecaster.paths(designs)

    def bootstrap(
        self,
        n_boot: int = 200,
        *,
        alpha: float = 0.05,
        rng: Seed = 0,
        n_jobs: int | None = 1,
        progress: bool = True,
    ) -> VARBootstrapResults:
        """Repeat the whole fit on subjects drawn with replacement, or on blocks of occasions.

        Subjects are drawn if they are the clusters of `cov_type`.

        Parameters
        ----------
        n_boot, alpha, rng, n_jobs, progress
            As in `GraphResults.bootstrap`.

        Returns
        -------
        VARBootstrapResults
        """
        n_boot = check_count("n_boot", n_boot, 2)
        alpha = check_alpha(alpha)
        return resample(self, n_boot, alpha, check_seed(rng), Workers(n_jobs, progress))

    def data_checks(self) -> pd.DataFrame:
        """Look for features of the data that this model does not describe.

        Returns
        -------
        DataFrame
            A row per finding, and none for well-behaved data: the ``check``, the list of
            ``variables``, and ``advice``. Its code, in backticks, calls the table ``data``.
        """
        return check_table(self._analysis)

    def summary(self, alpha: float = 0.05, *, max_rows: int = 10) -> Report:
        """Summarize the three networks, the outliers and the checks.

        Parameters
        ----------
        alpha : float
            The significance level of intervals and tests.
        max_rows : int
            The most edges of each network, and the most outliers, to tabulate.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        max_rows = check_count("max_rows", max_rows)
        with one_blas_thread():
            return text.summarize(digest(self, check_alpha(alpha)), max_rows)

    def describe_method(self, alpha: float = 0.05) -> str:
        """Write the methods paragraph of a paper.

        Parameters
        ----------
        alpha : float
            The significance level of intervals and tests.

        Returns
        -------
        str
        """
        with one_blas_thread():
            return text.describe(digest(self, check_alpha(alpha)))

    def __repr__(self) -> str:
        counts = [f"{self.n_edges} temporal", f"{self.contemporaneous.n_edges} contemporaneous"]
        if self.between is not None:
            counts.append(f"{self.between.n_edges} between-subject")
        p = len(self._analysis.data.columns)
        return f"<VARResults: {', '.join(counts)} edges among {p} variables, {self.nobs} pairs>"
