"""The results of case dropping."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from robustggm._typing import Array
from robustggm.graphs._centrality import MEASURES
from robustggm.report import _graph_plots as plots
from robustggm.selection._path import Tally
from robustggm.storage._file import save
from robustggm.storage._schema import stored

# As in bootnet: the correlation that counts as stable, and the share that must exceed it.
_BAR = 0.7
_SURE = 0.95


@stored(
    "CaseDroppingResults",
    shares="_shares",
    correlations="_correlations",
    tally="_tally",
    measures="_measures",
)
class CaseDroppingResults:
    """How the centralities hold up as rows are dropped. ``case_dropping`` makes it."""

    def __init__(
        self, shares: Array, correlations: Array, tally: Tally, measures: Sequence[str] = MEASURES
    ) -> None:
        self._measures = list(measures)
        self._shares = shares
        self._correlations = correlations
        self._tally = tally

    save = save

    @property
    def table(self) -> pd.DataFrame:
        """A row per ``centrality`` and share ``dropped``.

        Of the correlations with the full sample's centrality it gives the ``mean``, and
        ``lower`` and ``upper``, which enclose 95%. ``stable`` is the share of the ``n_boot``
        replicates in which that is above 0.7. A constant centrality has correlation 0, and the
        ``n_failed`` replicates without a fit are not stable.
        """
        rows = []
        for name, column in zip(self._measures, self._correlations.T):
            for share, values in pd.Series(column).groupby(self._shares):
                figures = (
                    values.mean(),
                    values.quantile(0.025),
                    values.quantile(0.975),
                    (values > _BAR).mean(),
                )
                rows.append((name, share, *figures, len(values), values.isna().sum()))
        names = ["centrality", "dropped", "mean", "lower", "upper", "stable", "n_boot", "n_failed"]
        return pd.DataFrame(rows, columns=names)

    @property
    def cs(self) -> pd.Series:
        """By centrality: the largest share dropped at which over 95% are stable, or 0."""
        table = self.table
        shares = table["dropped"].where(table["stable"] > _SURE, 0.0)
        return shares.groupby(table["centrality"], sort=False).max().rename("cs")

    @property
    def n_failed(self) -> int:
        """The number of replicates that have no fit."""
        return len(self._tally.failures)

    def plot(self, ax: Any = None) -> Any:
        """Draw the correlations against the share of rows dropped.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional

        Returns
        -------
        matplotlib.figure.Figure
        """
        return plots.stability(self.table, self.cs, _BAR, ax)

    def __repr__(self) -> str:
        head = f"<CaseDroppingResults: {len(self._shares)} replicates, {self.n_failed} failed>"
        return f"{head}\n{self.cs.round(2).to_string()}"
