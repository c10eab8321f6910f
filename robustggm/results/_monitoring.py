"""The results of fitting the trimmed model at many values of h."""

from typing import Any

import numpy as np
import pandas as pd

from robustggm._options import check_choice, check_count, listing
from robustggm._typing import Array
from robustggm.report import _monitoring_plots as plots
from robustggm.report._canvas import row_names
from robustggm.selection._monitoring import MonitoredFit
from robustggm.storage._file import save
from robustggm.storage._schema import stored

_FIELDS = {name: f"_{name}" for name in ("fits", "failures", "index", "columns")}


@stored("MonitorResults", **_FIELDS)
class MonitorResults:
    """The trimmed fit at each h, the number of rows kept. `TrimmedGGM.monitor` makes it.

    With far outliers, the network jumps at the h that forces the first of them into the fit.
    Beyond that h their distances fall, until the outlier test no longer finds them: they are
    masked. Choose h below the jump. Near h = n/2 the network can also jump by chance, because
    many sets of rows fit about equally well; the rows that enter there are not outliers.
    """

    def __init__(
        self,
        fits: list[MonitoredFit],
        failures: list[tuple[int, str]],
        index: pd.Index,
        columns: pd.Index,
    ) -> None:
        self._fits = fits
        self._failures = failures
        self._index = index
        self._columns = columns

    save = save

    @property
    def table(self) -> pd.DataFrame:
        """A row for each ``h``, in rising order.

        The columns are ``h``, its ``share`` of the rows, ``n_outliers``, ``lam``, ``n_edges``,
        ``change`` (the largest change in a partial correlation since the h before), and
        ``converged``. ``tested`` is False where the outlier test could not be applied, so that
        ``n_outliers`` says little. An h without a fit has only the reason, in ``error``.
        """
        fitted = pd.DataFrame(
            {
                "n_outliers": [np.count_nonzero(fit.flagged) for fit in self._fits],
                "lam": [fit.lam for fit in self._fits],
                "n_edges": [len(fit.edges) for fit in self._fits],
                "change": [np.nan, *self._changes()],
                "converged": [fit.converged for fit in self._fits],
                "tested": [fit.tested for fit in self._fits],
            },
            self._h,
        )
        errors = dict(self._failures)
        table = fitted.reindex(sorted([*self._h, *errors])).reset_index()
        table.insert(1, "share", table["h"] / len(self._index))
        table[["converged", "tested"]] = table[["converged", "tested"]].eq(True)
        return table.assign(error=[errors.get(h) for h in table["h"]])

    @property
    def distances(self) -> pd.DataFrame:
        """The squared Mahalanobis distance of each row, with a column for each h that has a fit."""
        return self._by_row("distances")

    @property
    def outliers(self) -> pd.DataFrame:
        """Whether the outlier test flags each row, with a column for each h that has a fit."""
        return self._by_row("flagged")

    @property
    def kept(self) -> pd.DataFrame:
        """Whether the fit keeps each row, with a column for each h that has a fit."""
        return self._by_row("kept")

    @property
    def partial_corr(self) -> pd.DataFrame:
        """The partial correlation of each pair that is an edge at some h, with a column for each h.

        The pairs that are strongest on average come first.
        """
        edges, values = self._edges()
        ends = np.divmod(edges, len(self._columns))
        names = self._columns.to_flat_index()
        pairs = pd.MultiIndex.from_arrays([names[end] for end in ends], names=["var1", "var2"])
        return pd.DataFrame(values, pairs, self._h)

    def jumps(self, n_jumps: int = 5) -> pd.DataFrame:
        """List the steps in h at which the network changes most, and the rows behind them.

        Parameters
        ----------
        n_jumps : int
            The number of steps to list.

        Returns
        -------
        DataFrame
            A row for each step from ``h_before`` to ``h``, the largest ``change`` in a partial
            correlation first. ``entered`` lists the labels of the rows that the fit now keeps,
            ``left`` those that it no longer keeps, and ``masked`` the outliers that are no
            longer flagged.
        """
        steps = [
            (
                before.h,
                after.h,
                change,
                self._index[after.kept & ~before.kept].tolist(),
                self._index[before.kept & ~after.kept].tolist(),
                self._index[before.flagged & ~after.flagged].tolist(),
            )
            for before, after, change in zip(self._fits, self._fits[1:], self._changes())
        ]
        steps.sort(key=lambda step: -step[2])
        names = ["h_before", "h", "change", "entered", "left", "masked"]
        return pd.DataFrame(steps[: check_count("n_jumps", n_jumps)], columns=names)

    def plot(self, ax: Any = None, *, which: str | None = None, n_labels: int = 8) -> Any:
        """Draw each row's distance, each edge and the number of outliers against h.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Given axes take one panel, by default that of the distances.
        which : {"distances", "edges", "outliers"}, optional
            Draw only this panel.
        n_labels : int
            The most rows, and the most edges, to name. These are the farthest outliers and the
            edges that change most.

        Returns
        -------
        matplotlib.figure.Figure
        """
        n_labels = check_count("n_labels", n_labels, 0)
        if which is not None:
            panels = [check_choice("which", which, plots.PANELS)]
        else:
            panels = list(plots.PANELS) if ax is None else ["distances"]
        h = self._h.to_numpy()
        for panel, own in zip(panels, plots.stacked_axes(panels) if ax is None else [ax]):
            if panel == "distances":
                values, flagged = self.distances.to_numpy(), self.outliers.to_numpy()
                plots.distances(h, values, flagged, row_names(self._index), n_labels, own)
            elif panel == "edges":
                plots.edges(self.partial_corr, n_labels, own)
            else:
                plots.outliers(self.table, len(self._index), own)
        own.set_xlabel(f"h, the number of rows kept out of {len(self._index)}")
        own.locator_params(axis="x", integer=True)
        return own.figure

    def __repr__(self) -> str:
        table = self.table
        lines = [
            f"<MonitorResults: h from {table['h'].min()} to {table['h'].max()}>",
            table.drop(columns="error").round(3).to_string(index=False),
        ]
        for jump in self.jumps(1).query("change > 0").itertuples():
            lines.append(
                f"A partial correlation changes most, by {jump.change:.2f}, between "
                f"h={jump.h_before} and h={jump.h}. Rows that enter the fit there: "
                f"{listing(jump.entered) or 'none'}."
            )
        if self._failures:
            failed = listing(h for h, _ in self._failures)
            lines.append(f"There is no fit at h={failed}. {self._failures[0][1]}")
        return "\n".join(lines)

    @property
    def _h(self) -> pd.Index:
        return pd.Index([fit.h for fit in self._fits], name="h")

    def _by_row(self, field: str) -> pd.DataFrame:
        values = np.column_stack([getattr(fit, field) for fit in self._fits])
        return pd.DataFrame(values, self._index, self._h)

    def _edges(self) -> tuple[Array, Array]:
        """Return the edges of any fit, strongest first, and their values with a column per fit."""
        edges = np.unique(np.concatenate([fit.edges for fit in self._fits]))
        values = np.zeros((len(edges), len(self._fits)))
        for column, fit in zip(values.T, self._fits):
            column[np.searchsorted(edges, fit.edges)] = fit.partial_corr
        order = np.argsort(-np.abs(values).sum(axis=1), kind="stable")
        return edges[order], values[order]

    def _changes(self) -> Array:
        """Return the largest change in a partial correlation from each fit to the next."""
        return np.abs(np.diff(self._edges()[1], axis=1)).max(axis=0, initial=0.0)
