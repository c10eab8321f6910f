"""The results of a bootstrap."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from robustggm._options import check_choice, check_count, check_seed
from robustggm._typing import Array, Seed
from robustggm.glasso._linalg import partial_correlations
from robustggm.graphs._communities import find_communities, stays_with
from robustggm.graphs._measures import ALL_MEASURES, check_measure, node_measures
from robustggm.report import _graph_plots as plots
from robustggm.results._analysis import analysis_of
from robustggm.results._estimates import Estimates
from robustggm.results._nodes import codes_for_bridges
from robustggm.selection._bootstrap import Replicates, pair_numbers, percentiles
from robustggm.storage._file import save
from robustggm.storage._schema import stored

_MOST_ITEMS = 1000  # whose differences fill half a million rows
_RESTARTS = 3  # of Louvain's method on each replicate; the fit's own communities get more


@stored("BootstrapResults", replicates="_replicates")
class BootstrapResults:
    """How the edges vary when the rows are resampled. ``bootstrap`` makes it.

    The intervals describe the penalized estimate, which is shrunk towards zero. They
    show its stability, and do not test the edges.

    Attributes
    ----------
    results : GraphResults
        The fit that was resampled.
    alpha : float
        The intervals have level 1 - alpha.
    """

    def __init__(self, results: Estimates, replicates: Replicates, alpha: float) -> None:
        self.results = results
        self._replicates = replicates
        self.alpha = alpha

    save = save

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row per pair, in the order of ``np.triu_indices``.

        The columns are ``var1``, ``var2``, the fit's ``partial_corr``, the ``frequency``
        of selection among the replicates that succeeded, ``ci_lower`` and ``ci_upper``.
        """
        analysis = analysis_of(self.results)
        precision = analysis.fit.network.precision
        j, k = np.triu_indices(len(precision), 1)
        lower, upper = self._replicates.quantiles([self.alpha / 2, 1 - self.alpha / 2])
        return analysis.data.pair_table(
            j,
            k,
            partial_corr=partial_correlations(precision)[j, k],
            frequency=self._replicates.frequency,
            ci_lower=lower,
            ci_upper=upper,
        )

    @property
    def n_boot(self) -> int:
        """The number of replicates drawn."""
        return self._replicates.tally.n_fits

    @property
    def n_failed(self) -> int:
        """The number of replicates that have no fit, and are left out."""
        return len(self.failures)

    @property
    def failures(self) -> list[str]:
        """Why each of them failed."""
        return list(self._replicates.tally.failures)

    def communities(self, *, rng: Seed = 0) -> pd.DataFrame:
        """Tell how often each variable stays in its community, over the replicates.

        Parameters
        ----------
        rng : int or Generator
            As in `GraphResults.communities`.

        Returns
        -------
        DataFrame
            By variable: the fit's ``community``, and its ``stability``, the share of the
            replicates that agree once their communities are matched to the fit's.
        """
        analysis = analysis_of(self.results)
        p = analysis.fit.n_variables
        labels = find_communities(*analysis.ranked_edges(), p, check_seed(rng))
        graphs = self._replicates.graphs(p)
        replicates = (find_communities(*graph, p, rng, _RESTARTS) for graph in graphs)
        stability = np.mean([stays_with(labels, other) for other in replicates], axis=0)
        return pd.DataFrame({"community": labels, "stability": stability}, analysis.data.columns)

    def differences(
        self, of: str = "edges", *, n_items: int | None = None, groups: Any = None
    ) -> pd.DataFrame:
        """Test whether one edge is stronger than another, or one variable more central.

        As in R's bootnet, there is no correction for the number of comparisons.

        Parameters
        ----------
        of : str
            "edges", for the fit's signed partial correlations; a column of ``centrality``, the
            bridges included; or "predictability". "centrality" means "strength".
        n_items : int, optional
            Compare only this many, the strongest. More than 1000 are refused.
        groups : dict, Series, list, callable or "communities", optional
            As in ``plot_network``; the bridges need them. All replicates keep the same groups,
            and a variable without one is left out of the differences of bridges.

        Returns
        -------
        DataFrame
            A row for each two: ``first`` and ``second``, which for edges are pairs of names; the
            fit's ``difference``, first less second; its percentile interval from ``lower`` to
            ``upper``; and ``reject``, whether that excludes 0.
        """
        of = check_choice("of", of, ["edges", "centrality", *ALL_MEASURES])
        most = None if n_items is None else check_count("n_items", n_items, 2)
        codes = codes_for_bridges(groups, analysis_of(self.results))
        if of == "edges":
            labels, fitted, draws = self._edges(most)
        else:
            measure = check_measure("of", "strength" if of == "centrality" else of, codes)
            labels, fitted, draws = self._variables(measure, codes, most)
        first, second = np.triu_indices(len(labels), 1)
        levels = [self.alpha / 2, 1 - self.alpha / 2]
        limits = [
            percentiles(draws[:, [i]] - draws[:, i + 1 :], levels) for i in range(len(labels) - 1)
        ]
        lower, upper = np.hstack([np.empty((2, 0)), *limits])
        return pd.DataFrame(
            {
                "first": [labels[i] for i in first],
                "second": [labels[i] for i in second],
                "difference": fitted[first] - fitted[second],
                "lower": lower,
                "upper": upper,
                "reject": (lower > 0) | (upper < 0),
            }
        )

    def _edges(self, most: int | None) -> tuple[list[Any], Array, Array]:
        """Return the labels, the fit's values and the replicates' values of the strongest edges."""
        analysis = analysis_of(self.results)
        j, k, fitted = (part[:most] for part in analysis.ranked_edges())
        _check_few(len(j), "edges")
        names = analysis.data.columns.tolist()
        draws = self._replicates.values(pair_numbers(j * len(names) + k, len(names)))
        return [(names[a], names[b]) for a, b in zip(j, k)], fitted, draws

    def _variables(
        self, measure: str, groups: Array | None, most: int | None
    ) -> tuple[list[Any], Array, Array]:
        """Return the same for the variables that are highest in a measure."""
        analysis = analysis_of(self.results)
        names = analysis.data.columns.tolist()
        p = len(names)
        _check_few(min(p, most or p), "variables")
        graphs = [analysis.ranked_edges(), *self._replicates.graphs(p)]
        values = np.vstack([node_measures(*graph, p, [measure], groups) for graph in graphs])
        measured = np.flatnonzero(~np.isnan(values[0]))
        order = measured[np.argsort(-values[0, measured], kind="stable")][:most]
        return [names[j] for j in order], values[0, order], values[1:, order]

    def plot(self, ax: Any = None, *, n_pairs: int = 30) -> Any:
        """Draw the strongest edges with their percentile intervals.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
        n_pairs : int
            The most pairs to show.

        Returns
        -------
        matplotlib.figure.Figure
        """
        order = np.lexsort((-self.table["frequency"], -self.table["partial_corr"].abs()))
        shown = self.table.iloc[order[: check_count("n_pairs", n_pairs)]]
        limits = shown[["ci_lower", "ci_upper"]].to_numpy()
        stable = shown["frequency"].to_numpy() >= 1 - self.alpha
        key = f"selected in at least {1 - self.alpha:.0%} of replicates"
        note = plots.selection_note(len(shown), len(self.table), "strongest")
        return plots.intervals(shown, limits, stable, key, ax, "partial correlation" + note)

    def __repr__(self) -> str:
        return f"<BootstrapResults: {self.n_boot} replicates, {self.n_failed} failed>"


def _check_few(count: int, things: str) -> None:
    if count > _MOST_ITEMS:
        raise ValueError(
            f"{count} {things} have too many differences to list. Use n_items={_MOST_ITEMS}."
        )
