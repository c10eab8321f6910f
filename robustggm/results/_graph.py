"""The results that every model returns: a graph, its summary and its pictures."""

from typing import Any

import numpy as np
import pandas as pd

from robustggm._checks import (
    check_alpha,
    check_between,
    check_count,
    check_flag,
    check_seed,
    optional_module,
)
from robustggm._parallel import Workers
from robustggm._resources import one_blas_thread
from robustggm._typing import Seed
from robustggm.glasso._linalg import partial_correlations
from robustggm.report import _fit_plots, _row_plots
from robustggm.report import _graph_plots as plots
from robustggm.report._contents import summarize
from robustggm.report._methods import METHODS
from robustggm.report._summary import Report
from robustggm.results._bootstrap import BootstrapResults
from robustggm.results._digest import digest
from robustggm.results._estimates import Estimates
from robustggm.selection._bootstrap import resample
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

    def edges(self) -> pd.DataFrame:
        """List the edges, strongest first.

        Returns
        -------
        DataFrame
            A row per edge: ``var1``, ``var2``, ``partial_corr`` and ``precision``.
        """
        j, k, partial_corr = self._analysis.ranked_edges()
        scale = self._fit.scale
        entries = self._fit.precision[j, k] / (scale[j] * scale[k])
        return self._data.pair_table(j, k, partial_corr=partial_corr, precision=entries)

    def centrality(self) -> pd.DataFrame:
        """Measure how connected each variable is.

        Returns
        -------
        DataFrame
            A row per variable: ``degree`` (its edges), ``strength`` (the sum of their
            absolute partial correlations) and ``expected_influence`` (the signed sum).
        """
        j, k, partial_corr = self._analysis.ranked_edges()
        ends, values, p = np.r_[j, k], np.tile(partial_corr, 2), len(self._data.columns)
        measures = {
            "degree": np.bincount(ends, minlength=p),
            "strength": np.bincount(ends, np.abs(values), p).astype(float),
            "expected_influence": np.bincount(ends, values, p).astype(float),
        }
        return pd.DataFrame(measures, self._data.columns)

    def to_networkx(self) -> Any:
        """Return the graph for networkx, with every variable as a node.

        Returns
        -------
        networkx.Graph
            Each edge has ``weight`` and ``partial_corr``, both the signed partial
            correlation; ``strength``, its size; and ``distance``, which is 1 / strength.
        """
        graph = optional_module("networkx", "networkx").Graph()
        names = self.model.endog_names
        graph.add_nodes_from(names)
        for j, k, value in zip(*(part.tolist() for part in self._analysis.ranked_edges())):
            graph.add_edge(
                names[j],
                names[k],
                weight=value,
                partial_corr=value,
                strength=abs(value),
                distance=1 / abs(value),
            )
        return graph

    def plot_network(self, ax: Any = None, *, threshold: float = 0.0) -> Any:
        """Draw the network: positive edges solid and blue, negative dashed and orange.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
        threshold : float
            Leave out edges whose partial correlation is smaller than this in size.

        Returns
        -------
        matplotlib.figure.Figure
        """
        j, k, values = self._analysis.ranked_edges()
        shown = np.abs(values) >= check_between("threshold", threshold, 0, 1, closed=True)
        title = f"{METHODS[self._analysis.estimator.name].title}: {len(values)} edges"
        if not shown.all():
            title += f", {shown.sum()} of at least {threshold:g} shown"
        names = self.model.endog_names
        return plots.network(names, j[shown], k[shown], values[shown], title, ax)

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
        values = partial_correlations(self._fit.precision)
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
        n_boot, alpha = check_count("n_boot", n_boot, 2), check_alpha(alpha)
        sample = self._data.sample
        workers = Workers(n_jobs, progress)
        with one_blas_thread():
            estimator = self._analysis.estimator.for_replicates(sample, self._fit)
        replicates = resample(
            estimator,
            sample,
            self._fit.lam,
            self._analysis.dependence,
            n_boot,
            check_seed(rng),
            workers,
        )
        replicates.tally.warn()
        return BootstrapResults(self, replicates, alpha)

    def summary(
        self, alpha: float = 0.05, *, max_rows: int = 12, inference: bool | None = None
    ) -> Report:
        """Summarize the fit in at most two screens.

        Parameters
        ----------
        alpha : float
            The significance level of intervals and tests.
        max_rows : int
            The most edges, and the most outliers, to tabulate.
        inference : bool, optional
            Whether to test the edges, where the model has tests. By default they are
            left out beyond 1000 variables, where they are slow.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            With ``as_text``, ``as_html``, ``as_latex`` and ``as_csv``.
        """
        alpha, max_rows = check_alpha(alpha), check_count("max_rows", max_rows)
        with one_blas_thread():
            return summarize(digest(self, alpha, max_rows, inference), alpha, max_rows)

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
        fit, labels = self._fit, self._data.index
        trimmed = ~fit.weights if fit.weights.dtype == bool else np.zeros(self.nobs, bool)
        n_labels = check_count("n_labels", n_labels, 0)
        return _row_plots.distances(
            fit.distances, labels, trimmed, self._analysis.flagged, n_labels, ax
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
        return _fit_plots.trace(self._fit.trace, ax)
