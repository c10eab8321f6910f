"""The results that every model returns: a graph, its measures and its summary."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from robustggm._options import (
    check_alpha,
    check_choice,
    check_count,
    check_flag,
    check_seed,
    listing,
    optional_module,
)
from robustggm._parallel import Workers
from robustggm._progress import stage
from robustggm._resources import one_blas_thread
from robustggm._typing import Array, Seed
from robustggm.graphs._centrality import MEASURES, centralities
from robustggm.graphs._communities import find_communities
from robustggm.graphs._measures import ALL_MEASURES, bridges, check_measure
from robustggm.report._contents import Layout, summarize
from robustggm.report._paragraph import describe
from robustggm.report._summary import Report
from robustggm.results import _plots
from robustggm.results._bootstrap import BootstrapResults
from robustggm.results._comparison import ComparisonResults, compare
from robustggm.results._digest import digest
from robustggm.results._estimates import Estimates
from robustggm.results._nodes import codes_for_bridges, group_codes
from robustggm.results._refitting import refit
from robustggm.results._shown import require_tests, shown_pairs
from robustggm.results._stability import CaseDroppingResults
from robustggm.selection._bootstrap import resample
from robustggm.selection._case_dropping import Measures, drop_cases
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

    def refine(self, *, progress: bool = True) -> Any:
        """Choose the graph to report, with few false edges and without shrinkage.

        A concave penalty, whose threshold comes from the extended BIC, chooses it from all the
        rows and cells that are not outliers. Stepwise regressions correct it, and it is then
        fitted without a penalty. It hardly depends on this fit's `lam`. The outliers and the
        tests of edges stay, and resampling repeats every stage.

        Parameters
        ----------
        progress : bool
            Say on stderr what is being done, once the call has taken two seconds. Results that
            were fitted with ``progress=False`` stay silent.

        Returns
        -------
        results
            Their `lam` is the threshold: about the least partial correlation that makes an edge.
        """
        require_tests(self._analysis, "refine")
        shows_progress = check_flag("progress", progress) and self._analysis.shows_progress
        with stage("Refining the graph", shows_progress):
            return self._unpenalized_class()(self.model, refit(self._analysis))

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
        with stage("Summarizing", self._analysis.shows_progress), one_blas_thread():
            return describe(digest(self, alpha, 1, None), alpha)

    def centrality(self, groups: Any = None, *, significant: bool | float = False) -> pd.DataFrame:
        """Measure how connected each variable is.

        Parameters
        ----------
        groups : dict, Series, list, callable or "communities", optional
            As in `plot_network`.
        significant : bool or float
            As in `edges`.

        Returns
        -------
        DataFrame
            A row per variable: ``degree`` (its edges), ``strength`` (the sum of their
            absolute partial correlations), ``expected_influence`` (the signed sum),
            ``closeness`` and ``betweenness``. With `groups`, ``bridge_strength`` and
            ``bridge_influence`` are the two sums over its edges to other groups.

        Notes
        -----
        As in qgraph, an edge's length is 1 over its strength. Closeness is 1 over the sum of
        the shortest distances to all other variables, so it is 0 throughout a graph that is
        not connected. Betweenness counts the shortest paths through a variable, each pair once.
        """
        columns = self._data.columns
        shown = shown_pairs(self._analysis, significant)
        j, k, partial_corr = shown[:3]
        measures = centralities(j * len(columns) + k, partial_corr, len(columns))
        if groups is not None:
            measures |= bridges(j, k, partial_corr, group_codes(groups, list(columns), shown)[0])
        return pd.DataFrame(measures, columns)

    def communities(self, *, significant: bool | float = False, rng: Seed = 0) -> pd.Series:
        """Divide the variables into groups that are linked more within than between.

        networkx's Louvain method proposes them, at the best modularity of ten runs. Two of them
        are then merged if their variables correlate with each other more than three quarters as
        strongly as among themselves, so the items of one factor stay together. A variable
        without edges is a community by itself.

        Parameters
        ----------
        significant : bool or float
            As in `edges`.
        rng : int or Generator
            Draws the orders in which the runs visit the variables.

        Returns
        -------
        Series
            By variable, a number from 1.
        """
        columns = self._data.columns
        j, k, partial_corr = shown_pairs(self._analysis, significant)[:3]
        labels = find_communities(j, k, partial_corr, len(columns), check_seed(rng))
        return pd.Series(labels, columns, name="community")

    def predictability(self) -> pd.Series:
        """Return the share of each variable's variance that its neighbours explain.

        It is ``1 - 1 / (precision_jj covariance_jj)``, beyond any covariates, and for
        `CopulaGGM` on the latent scale. A lasso shrinks it; a refined fit does not.

        Returns
        -------
        Series
        """
        network = self._fit.network
        shares = 1 - 1 / (network.precision.diagonal() * network.covariance.diagonal())
        return pd.Series(np.maximum(shares, 0), self._data.columns, name="predictability")

    def compare_edges(
        self, other: "GraphResults", alpha: float = 0.05, method: str = "fdr_bh"
    ) -> ComparisonResults:
        """Test whether this network differs from one fitted to independent rows.

        It is `compare` for two groups, named "first" and "second".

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
        return compare({"first": self, "second": other}, alpha=alpha, method=method)

    def case_dropping(
        self,
        n_boot: int = 500,
        *,
        rng: Seed = 0,
        n_jobs: int | None = 1,
        progress: bool = True,
        groups: Any = None,
        measures: str | Sequence[str] | None = None,
    ) -> CaseDroppingResults:
        """Study the stability of the centralities, by refitting without 5% to 75% of the rows.

        If `lam` was chosen, each replicate chooses it anew; the share `h` stays.

        Parameters
        ----------
        n_boot : int
            The number of replicates in all, dealt evenly to ten shares.
        rng, n_jobs, progress
            As in `bootstrap`.
        groups : dict, Series, list, callable or "communities", optional
            As in `plot_network`; the bridges need them. All replicates keep the same groups.
        measures : str or list of str, optional
            Any columns of `centrality`, and "predictability". The default is the five
            centralities, and with `groups` also both bridges and predictability.

        Returns
        -------
        CaseDroppingResults
        """
        analysis = self._analysis
        n_boot = check_count("n_boot", n_boot, 10)
        codes = codes_for_bridges(groups, analysis)
        studied = Measures(_measure_names(measures, codes), codes)
        workers = Workers(n_jobs, progress)
        with one_blas_thread():
            estimator = analysis.estimator.for_replicates(analysis.data.sample, analysis.fit)
        sample = analysis.data.sample
        source = analysis.fit, analysis.choice, analysis.dependence
        shares, correlations, tally = drop_cases(
            estimator, sample, *source, studied, n_boot, check_seed(rng), workers
        )
        tally.warn()
        return CaseDroppingResults(shares, correlations, tally, studied.names)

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
        progress: bool = True,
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
        progress : bool
            As in `refine`.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            With ``as_text``, ``as_html``, ``as_latex`` and ``as_csv``.
        """
        alpha = check_alpha(alpha)
        max_rows = check_count("max_rows", max_rows)
        scale = check_choice("scale", scale, ("partial", "precision"))
        layout = Layout(alpha, max_rows, scale, check_flag("detail", detail))
        shows_progress = check_flag("progress", progress) and self._analysis.shows_progress
        with stage("Summarizing", shows_progress), one_blas_thread():
            return summarize(digest(self, alpha, max_rows, inference), layout)

    @classmethod
    def _unpenalized_class(cls) -> type["GraphResults"]:
        """Return the class of the results of `refine` and ``fit_graph``."""
        return cls

    layout = _plots.layout
    plot_network = _plots.plot_network
    plot_centrality = _plots.plot_centrality
    plot_partial_corr = _plots.plot_partial_corr
    plot_distances = _plots.plot_distances
    plot_trace = _plots.plot_trace


def _measure_names(measures: Any, groups: Array | None) -> list[str]:
    """Return the measures that case dropping is asked for, each once."""
    if measures is None:
        return list(MEASURES if groups is None else ALL_MEASURES)
    names = list(measures) if pd.api.types.is_list_like(measures) else [measures]
    if not names:
        raise ValueError(f"measures is empty; use one or more of {listing(ALL_MEASURES, 8)}.")
    return list(dict.fromkeys(check_measure("measures", name, groups) for name in names))
