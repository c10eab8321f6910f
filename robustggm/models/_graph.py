"""A fit seen as a graph: its edges, its nodes and their pictures."""

from typing import Any

import numpy as np
import pandas as pd

from robustggm._checks import check_between, check_flag, optional_module
from robustggm._typing import Array
from robustggm.glasso._linalg import partial_correlations
from robustggm.models._estimates import Estimates
from robustggm.report import _graph_plots as plots


class Graph(Estimates):
    """The views of a fit that depend on its graph alone."""

    def edges(self) -> pd.DataFrame:
        """List the edges, strongest first.

        Returns
        -------
        DataFrame
            A row per edge: ``var1``, ``var2``, ``partial_corr`` and ``precision``.
        """
        j, k, partial_corr = self._ranked_edges()
        scale = self._fit.scale
        entries = self._fit.precision[j, k] / (scale[j] * scale[k])
        return self.model._data.pair_table(j, k, partial_corr=partial_corr, precision=entries)

    def centrality(self) -> pd.DataFrame:
        """Measure how connected each variable is.

        Returns
        -------
        DataFrame
            A row per variable: ``degree`` (its edges), ``strength`` (the sum of their
            absolute partial correlations) and ``expected_influence`` (the signed sum).
        """
        j, k, partial_corr = self._ranked_edges()
        ends, values, p = np.r_[j, k], np.tile(partial_corr, 2), len(self._variables)
        measures = {
            "degree": np.bincount(ends, minlength=p),
            "strength": np.bincount(ends, np.abs(values), p).astype(float),
            "expected_influence": np.bincount(ends, values, p).astype(float),
        }
        return pd.DataFrame(measures, self._variables)

    def to_networkx(self) -> Any:
        """Return the graph for networkx, with every variable as a node.

        Returns
        -------
        networkx.Graph
            Each edge has ``weight`` and ``partial_corr``, both the signed partial
            correlation, and ``strength``, its size.
        """
        graph = optional_module("networkx", "networkx").Graph()
        names = self.model.endog_names
        graph.add_nodes_from(names)
        for j, k, value in zip(*(part.tolist() for part in self._ranked_edges())):
            graph.add_edge(
                names[j], names[k], weight=value, partial_corr=value, strength=abs(value)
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
        j, k, values = self._ranked_edges()
        shown = np.abs(values) >= check_between("threshold", threshold, 0, 1, closed=True)
        title = f"{self.model._title}: {len(values)} edges"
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

    def _ranked_edges(self) -> tuple[Array, Array, Array]:
        """Return both ends and the partial correlation of each edge, strongest first."""
        values = self._fit.edge_partial_corr
        order = np.argsort(-np.abs(values), kind="stable")
        j, k = np.divmod(self._fit.edges[order], len(self._variables))
        return j, k, values[order]
