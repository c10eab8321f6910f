"""The results that every model returns."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from robustggm._checks import check_alpha, check_count, check_seed
from robustggm._parallel import Workers
from robustggm._resources import one_blas_thread
from robustggm._typing import Mask, Seed
from robustggm.models._bootstrap import BootstrapResults
from robustggm.models._graph import Graph
from robustggm.models._model_data import ModelData
from robustggm.models._sections import Sections, fit_sections
from robustggm.report import _fit_plots as plots
from robustggm.report._summary import Report
from robustggm.report._tables import edges_table
from robustggm.selection._bootstrap import resample
from robustggm.selection._choice import Choice
from robustggm.solvers._fit import Fit, Settings
from robustggm.storage._file import Saveable


class GraphResults(Graph, Saveable):
    """A fitted network. A model's ``fit`` makes it.

    Figures by row or by variable are labelled pandas objects if the data were a
    frame, and arrays otherwise. Tables are always frames.

    Attributes
    ----------
    model : object
        The model that was fitted.
    """

    def __init__(
        self, model: ModelData, settings: Settings, fit: Fit, choice: Choice | None = None
    ) -> None:
        super().__init__(model, settings, fit)
        self._choice = choice

    def mahalanobis(
        self, new: Any, exog: Any = None, *, eval_env: Mapping[str, Any] | None = None
    ) -> Any:
        """Return the squared Mahalanobis distances of new rows.

        Parameters
        ----------
        new : DataFrame or array_like
            In the form of the model's data; a formula's transforms are applied.
            Incomplete rows of a frame follow the model's `missing`.
        exog : DataFrame or array_like, optional
            Their covariates, if the model was given `exog`.
        eval_env : dict, optional
            The user's own functions in the formula, for results that were loaded.

        Returns
        -------
        Series or ndarray
        """
        sample, index = self.model._data.new_rows(new, exog, eval_env)
        distances = self._fit.distances_of(sample)
        return distances if index is None else pd.Series(distances, index, name="distance")

    def score(
        self, new: Any, exog: Any = None, *, eval_env: Mapping[str, Any] | None = None
    ) -> float:
        """Return the mean log-likelihood of new rows, none of them trimmed.

        Parameters
        ----------
        new, exog, eval_env
            As in `mahalanobis`.

        Returns
        -------
        float
        """
        sample, _ = self.model._data.new_rows(new, exog, eval_env)
        return float(self._settings.log_density(self._fit, sample).mean())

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
        sample = self.model._data.sample
        workers = Workers(n_jobs, progress)
        bind = self._settings.binder()
        replicates = resample(bind, sample, self._fit.lam, n_boot, check_seed(rng), workers)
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
            sections = self._sections(alpha, max_rows, inference)
        return Report(sections.tables, sections.notes)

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
        fit, labels = self._fit, self.model._data.index
        trimmed = ~fit.weights if fit.weights.dtype == bool else np.zeros(self.nobs, bool)
        n_labels = check_count("n_labels", n_labels, 0)
        return plots.distances(fit.distances, labels, trimmed, self._flagged, n_labels, ax)

    def plot_trace(self, ax: Any = None) -> Any:
        """Draw the objective after each iteration.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional

        Returns
        -------
        matplotlib.figure.Figure
        """
        return plots.trace(self._fit.trace, ax)

    @property
    def _title(self) -> str:
        return self.model._title

    @property
    def _short_title(self) -> str:
        return type(self.model).__name__

    @property
    def _flagged(self) -> Mask:
        return np.zeros(self.nobs, bool)

    def _sections(self, alpha: float, max_rows: int, inference: bool | None) -> Sections:
        head = fit_sections(self, self._title, self._choice)
        return head + self._theory_section() + self._edge_section(alpha, max_rows, inference)

    def _theory_section(self) -> Sections:
        return Sections()

    def _edge_section(self, alpha: float, max_rows: int, inference: bool | None) -> Sections:
        if inference:
            raise ValueError(
                f"{type(self.model).__name__} has no calibrated tests of edges; leave out "
                "inference, or use bootstrap()."
            )
        if self.n_edges == 0:
            return Sections()
        return Sections([edges_table(self.edges()[:max_rows], self.n_edges, alpha)])
