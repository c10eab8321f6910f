"""The results of a bootstrap."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from robustggm._checks import check_count
from robustggm.glasso._linalg import partial_correlations
from robustggm.report import _graph_plots as plots
from robustggm.results._analysis import analysis_of
from robustggm.results._estimates import Estimates
from robustggm.selection._bootstrap import Replicates
from robustggm.storage._file import save
from robustggm.storage._schema import stored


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
        return plots.intervals(shown, limits, stable, key, ax)

    def __repr__(self) -> str:
        return f"<BootstrapResults: {self.n_boot} replicates, {self.n_failed} failed>"
