"""Results over many penalties: a path, and a choice among them."""

from collections.abc import Sequence
from typing import Any, Generic, TypeVar

import numpy as np
import pandas as pd

from robustggm._options import check_count
from robustggm.estimators._fit import edge_matrix
from robustggm.report import _fit_plots as plots
from robustggm.report._contents import choice_notes
from robustggm.results._analysis import analysis_of
from robustggm.results._digest import chosen
from robustggm.results._graph import GraphResults
from robustggm.selection._choice import Choice
from robustggm.storage._file import save
from robustggm.storage._schema import stored

Results = TypeVar("Results", bound=GraphResults)

_TABLE = ["lam", "n_edges", "llf", "aic", "bic", "n_iter", "converged"]
_MOST_LINES = 2000


@stored("PathResults", results="_results")
class PathResults(Sequence[Results]):
    """A sequence of results, one for each penalty. ``fit_path`` makes it."""

    def __init__(self, results: Sequence[Results]) -> None:
        self._results = list(results)

    save = save

    def __getitem__(self, position: Any) -> Any:
        return self._results[position]

    def __len__(self) -> int:
        return len(self._results)

    @property
    def table(self) -> pd.DataFrame:
        """A row for each fit, with ``lam``, ``n_edges``, information criteria and convergence."""
        table = pd.DataFrame({name: [getattr(r, name) for r in self] for name in _TABLE})
        table.insert(5, "ebic", [res.ebic() for res in self])
        return table

    def plot(self, ax: Any = None, *, n_labels: int = 8) -> Any:
        """Draw the partial correlations of up to 2000 edges against the penalty.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
        n_labels : int
            The number of edges to colour and name, the strongest first.

        Returns
        -------
        matplotlib.figure.Figure
        """
        fits = sorted(
            (analysis_of(res).fit for res in self), key=lambda fit: float(fit.network.lam)
        )
        edges, values = edge_matrix(fits)
        order = np.argsort(-np.abs(values).sum(axis=0), kind="stable")[:_MOST_LINES]
        names = self._results[0].model.endog_names
        named = edges[order[: check_count("n_labels", n_labels, 0)]]
        pairs = [(names[edge // len(names)], names[edge % len(names)]) for edge in named]
        return plots.path(np.array([fit.network.lam for fit in fits]), values[:, order], pairs, ax)

    def __repr__(self) -> str:
        return f"<PathResults>\n{self.table}"


@stored("SelectionResults", choice="_choice")
class SelectionResults(Generic[Results]):
    """A chosen penalty, with the score of every candidate. ``select`` makes it.

    Attributes
    ----------
    best : GraphResults
        The fit to all rows at the chosen values.
    """

    def __init__(self, best: Results, choice: Choice) -> None:
        self.best = best
        self._choice = choice

    save = save

    @property
    def table(self) -> pd.DataFrame:
        """A row per candidate: ``lam``, its ``score``, ``n_edges`` and ``chosen``.

        Cross-validation adds the standard error ``score_se``, and ``h`` if that was chosen too.
        Stability selection (StARS) adds the ``instability`` of the graph, whose running maximum
        is the score. For both, ``n_edges`` is a mean over the folds or subsamples.
        """
        table = self._choice.table
        return table.assign(chosen=np.arange(len(table)) == self._choice.row)

    @property
    def criterion(self) -> str:
        """The criterion's name: ``"cv"``, ``"ebic"``, ``"stars"`` or ``"theory"``."""
        return self._choice.criterion

    @property
    def lam(self) -> float:
        """The chosen penalty."""
        return self._choice.lam

    @property
    def h(self) -> int:
        """The number of rows that `best` is fitted to."""
        return self.best.h

    @property
    def n_failed(self) -> int:
        """The number of fits that failed during the search."""
        return len(self._choice.tally.failures)

    @property
    def notes(self) -> list[str]:
        """Notes on failed fits, an empty or dense graph, or a choice at an end of the grid."""
        p = len(self.best.scale)
        return list(choice_notes(chosen(self._choice), self.best.n_edges, p * (p - 1) // 2))

    def plot(self, ax: Any = None) -> Any:
        """Draw the criterion against the penalty.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional

        Returns
        -------
        matplotlib.figure.Figure
        """
        choice = self._choice
        return plots.selection(choice.table, choice.row, self.criterion, choice.threshold, ax)

    def __repr__(self) -> str:
        head = f"<SelectionResults: lam {self.lam:.3g} by {self._choice.description}>"
        return "\n".join([head, str(self.table), *self.notes])
