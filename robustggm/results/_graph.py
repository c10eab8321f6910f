"""The results that every model returns: a graph, its summary and its pictures."""

from typing import Any

import numpy as np
import pandas as pd

from robustggm._checks import (
    check_alpha,
    check_between,
    check_choice,
    check_count,
    check_flag,
    check_seed,
    listing,
    optional_module,
)
from robustggm._parallel import Workers
from robustggm._resources import one_blas_thread
from robustggm._typing import Seed
from robustggm.glasso._linalg import partial_correlations
from robustggm.graphs._centrality import MEASURES, centralities
from robustggm.report import _fit_plots, _row_plots
from robustggm.report import _graph_plots as plots
from robustggm.report._contents import Layout, summarize
from robustggm.report._layout import LAYOUTS
from robustggm.report._methods import title_of
from robustggm.report._network import network
from robustggm.report._paragraph import describe
from robustggm.report._summary import Report
from robustggm.report._tables import counted
from robustggm.results._analysis import Analysis, analysis_of
from robustggm.results._bootstrap import BootstrapResults
from robustggm.results._comparison import ComparisonResults, compare
from robustggm.results._digest import digest
from robustggm.results._drawing import nodes
from robustggm.results._estimates import Estimates
from robustggm.results._refitting import refitted
from robustggm.results._shown import require_tests, shown_pairs
from robustggm.results._stability import CaseDroppingResults
from robustggm.selection._bootstrap import resample
from robustggm.selection._case_dropping import drop_cases
from robustggm.storage._schema import stored


@stored("GraphResults", analysis="_analysis")
class GraphResults(Estimates):
    """A fitted network. A model's ``fit`` makes it.

    Figures by row or by variable are labelled pandas objects if the data were a
    frame, and arrays otherwise. Tables are always frames.

    Attributes
    ----------
    model : object
        The model that was fitted.
    """

    def edges(self, significant: bool | float = False) -> pd.DataFrame:
        """List the edges, strongest first.

        Parameters
        ----------
        significant : bool or float
            Take instead all pairs that are significant at this false discovery rate; True is
            0.05. One that the penalty removed has its test's estimate as its weight.

        Returns
        -------
        DataFrame
            A row per edge: ``var1``, ``var2``, ``partial_corr`` and ``precision``.
        """
        j, k, partial_corr, precision, _ = shown_pairs(self._analysis, significant)
        return self._data.pair_table(j, k, partial_corr=partial_corr, precision=precision)

    def refine(self) -> Any:
        """Choose the graph to report, with few false edges and without shrinkage.

        A concave penalty and the extended BIC choose it from all the rows and cells that are
        not outliers, and it is then fitted without a penalty. It hardly depends on this fit's
        `lam`. The outliers and the tests of edges stay, and resampling repeats every stage.

        Returns
        -------
        results
            Their `lam` is about the least partial correlation that the penalty kept.
        """
        require_tests(self._analysis, "refine")
        return self._with(refitted(self._analysis))

    def describe_method(self, alpha: float = 0.05) -> str:
        """Write the methods paragraph of a paper.

        Parameters
        ----------
        alpha : float
            The significance level of intervals and tests.

        Returns
        -------
        str
            The model, what was set aside, the penalty, the tests, references and the version.
        """
        alpha = check_alpha(alpha)
        with one_blas_thread():
            return describe(digest(self, alpha, 1, None), alpha)

    def _with(self, analysis: Analysis) -> Any:
        """Return the results of a refit of this model."""
        return type(self)(self.model, analysis)

    def centrality(self, significant: bool | float = False) -> pd.DataFrame:
        """Measure how connected each variable is.

        Parameters
        ----------
        significant : bool or float
            As in `edges`.

        Returns
        -------
        DataFrame
            A row per variable: ``degree`` (its edges), ``strength`` (the sum of their
            absolute partial correlations), ``expected_influence`` (the signed sum),
            ``closeness`` and ``betweenness``.

        Notes
        -----
        As in qgraph, an edge's length is 1 over its strength. Closeness is 1 over the sum of
        the shortest distances to all other variables, so it is 0 throughout a graph that is
        not connected. Betweenness counts the shortest paths through a variable, each pair once.
        """
        columns = self._data.columns
        j, k, partial_corr, *_ = shown_pairs(self._analysis, significant)
        return pd.DataFrame(centralities(j * len(columns) + k, partial_corr, len(columns)), columns)

    def compare_edges(
        self, other: "GraphResults", alpha: float = 0.05, method: str = "fdr_bh"
    ) -> ComparisonResults:
        """Test whether this network differs from one fitted to independent rows.

        Parameters
        ----------
        other : results
            Of the same variables, in any order and units. Both models need tests of edges.
        alpha, method
            As in `GGMResults.edge_tests`.

        Returns
        -------
        ComparisonResults
        """
        if not isinstance(other, GraphResults):
            raise ValueError(
                f"other must be a fit with tests of edges, not {type(other).__name__}."
            )
        for res in (self, other):
            require_tests(analysis_of(res), "compare_edges")
        return compare(self._analysis, analysis_of(other), check_alpha(alpha), method)

    def case_dropping(
        self, n_boot: int = 500, *, rng: Seed = 0, n_jobs: int | None = 1, progress: bool = True
    ) -> CaseDroppingResults:
        """Study the stability of the centralities, by refitting without 5% to 75% of the rows.

        If `lam` was chosen, each replicate chooses it anew; the share `h` stays.

        Parameters
        ----------
        n_boot : int
            The number of replicates in all, dealt evenly to ten shares.
        rng, n_jobs, progress
            As in `bootstrap`.

        Returns
        -------
        CaseDroppingResults
        """
        analysis = self._analysis
        n_boot = check_count("n_boot", n_boot, 10)
        workers = Workers(n_jobs, progress)
        with one_blas_thread():
            estimator = analysis.estimator.for_replicates(analysis.data.sample, analysis.fit)
        study = drop_cases(
            estimator,
            analysis.data.sample,
            analysis.fit,
            analysis.choice,
            analysis.dependence,
            n_boot,
            check_seed(rng),
            workers,
        )
        study[2].warn()
        return CaseDroppingResults(*study)

    def to_networkx(self, significant: bool | float = False) -> Any:
        """Return the graph for networkx, with every variable as a node.

        Parameters
        ----------
        significant : bool or float
            As in `edges`.

        Returns
        -------
        networkx.Graph
            Each edge has ``weight`` and ``partial_corr``, both the signed partial
            correlation; ``strength``, its size; and ``distance``, which is 1 / strength.
        """
        graph = optional_module("networkx", "networkx").Graph()
        names = self.model.endog_names
        graph.add_nodes_from(names)
        for j, k, value in zip(
            *(part.tolist() for part in shown_pairs(self._analysis, significant)[:3])
        ):
            graph.add_edge(
                names[j],
                names[k],
                weight=value,
                partial_corr=value,
                strength=abs(value),
                distance=1 / abs(value),
            )
        return graph

    def layout(
        self, name: str = "spring", *, groups: Any = None, labels: Any = None
    ) -> pd.DataFrame:
        """Place the variables, so that several plots can share their positions.

        Parameters
        ----------
        name : {"spring", "circle"}
        groups, labels
            As in `plot_network`. Groups order a circle, and long labels get more room.

        Returns
        -------
        DataFrame
            ``x`` and ``y`` by variable, between -1 and 1.
        """
        places = nodes(self._analysis, check_choice("name", name, LAYOUTS), groups, labels).places
        return pd.DataFrame(places, self._data.columns, ["x", "y"])

    def plot_network(
        self,
        ax: Any = None,
        *,
        threshold: float = 0.0,
        groups: Any = None,
        layout: Any = "spring",
        significant: bool | float = False,
        max_weight: float | None = None,
        labels: Any = None,
    ) -> Any:
        """Draw the network: positive edges solid and blue, negative dashed and orange.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
        threshold : float
            Leave out edges whose partial correlation is smaller than this in size.
        groups : dict, Series, list or callable, optional
            Colours the nodes: each group's variables, or each variable's group.
        layout : {"spring", "circle"}, DataFrame, dict or array_like
            A name, or each variable's x and y, as from `layout`.
        significant : bool or float
            Draw instead all pairs that are significant at this false discovery rate, as in `edges`.
        max_weight : float, optional
            The partial correlation of the widest line, to share a scale between plots.
        labels : bool, dict, list or callable, optional
            Other names for the nodes, or False for dots. Beyond 120 variables they are dots
            unless asked for.

        Returns
        -------
        matplotlib.figure.Figure
        """
        analysis = self._analysis
        j, k, values, _, alpha = shown_pairs(analysis, significant)
        shown = np.abs(values) >= check_between("threshold", threshold, 0, 1, closed=True)
        title = f"{title_of(analysis.estimator.base.name, analysis.estimator.structure)}: "
        title += counted(self.n_edges, "edge")
        if alpha is not None:
            title += f"\n{counted(len(values), 'pair')} significant at FDR {alpha:g}"
        if not shown.all():
            title += f"\n{shown.sum()} shown, of at least {threshold:g}"
        top = (
            np.abs(values).max(initial=1e-9)
            if max_weight is None
            else check_between("max_weight", max_weight)
        )
        return network(
            nodes(analysis, layout, groups, labels),
            j[shown],
            k[shown],
            values[shown],
            top,
            title,
            ax,
        )

    def plot_centrality(
        self,
        ax: Any = None,
        *,
        measures: Any = ("strength", "closeness", "betweenness"),
        max_rows: int = 40,
    ) -> Any:
        """Draw standardized centralities, in the order of the first.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
        measures : str or list of str
            Columns of `centrality`.
        max_rows : int
            The most variables to show.

        Returns
        -------
        matplotlib.figure.Figure
        """
        names = [check_choice("measures", m, MEASURES) for m in np.atleast_1d(measures).tolist()]
        if not names:
            raise ValueError(f"measures is empty; use one or more of {listing(MEASURES)}.")
        table = self.centrality()[names].sort_values(names[0], ascending=False, kind="stable")
        table = (table - table.mean()) / table.std().replace(0, 1)
        return plots.centrality(table.iloc[: check_count("max_rows", max_rows)], ax)

    def plot_partial_corr(self, ax: Any = None, *, cluster: bool = False) -> Any:
        """Draw the partial correlations as a heat map.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
        cluster : bool
            Put linked variables next to each other.

        Returns
        -------
        matplotlib.figure.Figure
        """
        values = partial_correlations(self._fit.network.precision)
        return plots.heat_map(self.model.endog_names, values, check_flag("cluster", cluster), ax)

    def bootstrap(
        self,
        n_boot: int = 200,
        *,
        alpha: float = 0.05,
        rng: Seed = 0,
        n_jobs: int | None = 1,
        progress: bool = True,
    ) -> BootstrapResults:
        """Refit on rows drawn with replacement, at this `lam`, weighing them anew.

        Parameters
        ----------
        n_boot : int
            The number of replicates.
        alpha : float
            The percentile intervals have level 1 - alpha.
        rng : int or Generator
            The results depend on this, and not on `n_jobs`.
        n_jobs : int
            The number of joblib workers; -1 for all cores.
        progress : bool
            Show a bar once the work has taken a few seconds.

        Returns
        -------
        BootstrapResults
        """
        n_boot = check_count("n_boot", n_boot, 2)
        alpha = check_alpha(alpha)
        sample = self._data.sample
        workers = Workers(n_jobs, progress)
        with one_blas_thread():
            estimator = self._analysis.estimator.for_replicates(sample, self._fit)
        replicates = resample(
            estimator,
            sample,
            self._fit.network.lam,
            self._analysis.dependence,
            n_boot,
            check_seed(rng),
            workers,
        )
        replicates.tally.warn()
        return BootstrapResults(self, replicates, alpha)

    def summary(
        self,
        alpha: float = 0.05,
        *,
        max_rows: int = 12,
        inference: bool | None = None,
        scale: str = "partial",
        detail: bool = False,
    ) -> Report:
        """Summarize the fit on one screen.

        Parameters
        ----------
        alpha : float
            The significance level of intervals and tests.
        max_rows : int
            The most edges, and the most outliers, to tabulate.
        inference : bool, optional
            Whether to test the edges, where the model has tests. By default they are
            left out beyond 1000 variables, where they are slow.
        scale : {"partial", "precision"}
            Show edges and their intervals as partial correlations, or as precision entries.
        detail : bool
            Add the tables of stationarity and of the corollaries' bounds.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            With ``as_text``, ``as_html``, ``as_latex`` and ``as_csv``.
        """
        alpha = check_alpha(alpha)
        max_rows = check_count("max_rows", max_rows)
        scale = check_choice("scale", scale, ("partial", "precision"))
        layout = Layout(alpha, max_rows, scale, check_flag("detail", detail))
        with one_blas_thread():
            return summarize(digest(self, alpha, max_rows, inference), layout)

    def plot_distances(self, ax: Any = None, *, n_labels: int = 25) -> Any:
        """Draw each row's distance, marking trimmed and flagged rows.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
        n_labels : int
            The most rows to name, the farthest first.

        Returns
        -------
        matplotlib.figure.Figure
        """
        fit = self._fit
        labels = self._data.index
        trimmed = ~fit.rows.kept
        n_labels = check_count("n_labels", n_labels, 0)
        return _row_plots.distances(
            fit.rows.distances, labels, trimmed, self._analysis.flagged, n_labels, ax
        )

    def plot_trace(self, ax: Any = None) -> Any:
        """Draw the objective after each iteration.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional

        Returns
        -------
        matplotlib.figure.Figure
        """
        estimator = self._analysis.estimator
        name = (
            estimator.figures(self._fit)["method"]
            if estimator.chooses_rows
            else title_of(estimator.base.name, estimator.structure)
        )
        return _fit_plots.trace(self._fit.convergence.trace, name, ax)
