"""The bootstrap of networks in time."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from robustggm._options import NoFitError, check_count
from robustggm._parallel import Workers
from robustggm._typing import Array, Seed
from robustggm.data._dependence import Dependence
from robustggm.dynamics._resampling import resampled_blocks, resampled_subjects
from robustggm.glasso._linalg import partial_correlations
from robustggm.report._var_plots import arrow_intervals
from robustggm.results._analysis import Analysis, analysis_of
from robustggm.results._var_analysis import VARAnalysis, fit_networks
from robustggm.selection._path import Tally
from robustggm.storage._file import save
from robustggm.storage._schema import stored

Weights = tuple[Array, Array, Array | None]  # of the three networks, with zeros off their graphs


@stored("VARBootstrapResults", tally="_tally")
class VARBootstrapResults:
    """How the networks in time vary when the data are resampled. `VARResults.bootstrap` makes it.

    The intervals describe the weights of the chosen graphs, which are 0 when an edge is left out.
    They show its stability, and do not test it.

    Attributes
    ----------
    table : DataFrame
        A row per coefficient: ``source``, ``target``, ``lag``, the fit's ``weight``, the
        ``frequency`` of selection among the replicates that succeeded, ``ci_lower`` and
        ``ci_upper``.
    contemporaneous, between : DataFrame or None
        As `BootstrapResults.table`. There is none between subjects unless subjects were drawn.
    alpha : float
        The intervals have level 1 - alpha.
    """

    def __init__(
        self,
        table: pd.DataFrame,
        contemporaneous: pd.DataFrame,
        between: pd.DataFrame | None,
        alpha: float,
        tally: Tally,
    ) -> None:
        self.table = table
        self.contemporaneous = contemporaneous
        self.between = between
        self.alpha = alpha
        self._tally = tally

    save = save

    @property
    def n_boot(self) -> int:
        """The number of replicates drawn."""
        return self._tally.n_fits

    @property
    def n_failed(self) -> int:
        """The number of replicates that have no fit, and are left out."""
        return len(self._tally.failures)

    @property
    def failures(self) -> list[str]:
        """Why each of them failed."""
        return list(self._tally.failures)

    def plot(self, ax: Any = None, *, n_pairs: int = 30) -> Any:
        """Draw the strongest temporal weights, with their intervals.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
        n_pairs : int
            The most coefficients to show.

        Returns
        -------
        matplotlib.figure.Figure
        """
        table = self.table
        order = np.lexsort((-table["frequency"], -table["weight"].abs()))
        shown = table.iloc[order[: check_count("n_pairs", n_pairs)]]
        limits = shown[["ci_lower", "ci_upper"]].to_numpy()
        is_stable = (shown["frequency"] >= 0.5).to_numpy()
        key = "chosen in at least half of the replicates"
        return arrow_intervals(shown, "weight", limits, is_stable, key, len(table), ax)

    def __repr__(self) -> str:
        return f"<VARBootstrapResults: {self.n_boot} replicates, {self.n_failed} failed>"


def resample(
    results: Any, n_boot: int, alpha: float, rng: Seed, workers: Workers
) -> VARBootstrapResults:
    """Refit `n_boot` resamples of some `VARResults`."""
    analysis: Any = analysis_of(results)
    has_between = results.between is not None and analysis.settings.dependence.cov_type == "cluster"
    seeds = np.random.default_rng(rng).integers(2**63, size=n_boot)
    outcomes = workers.map(
        _replicate, [(analysis, has_between, seed) for seed in seeds], "bootstrap"
    )
    tally = Tally(n_boot, failures=[outcome for outcome in outcomes if isinstance(outcome, str)])
    found = [outcome for outcome in outcomes if not isinstance(outcome, str)]
    if not found:
        raise tally.give_up("The bootstrap")
    tally.warn()
    temporal, contemporaneous, between = zip(*found)

    def undirected(fitted: Any, replicates: Any) -> pd.DataFrame:
        own = analysis_of(fitted)
        pairs = np.triu_indices(own.fit.n_variables, 1)
        return own.data.pair_table(*pairs, partial_corr=_edges(own), **_spread(replicates, alpha))

    weights = analysis.temporal.standardized(analysis.temporal.sparse)
    return VARBootstrapResults(
        analysis.slope_table(weight=weights, **_spread(temporal, alpha)),
        undirected(results.contemporaneous, contemporaneous),
        undirected(results.between, between) if has_between else None,
        alpha,
        tally,
    )


def _spread(replicates: Any, alpha: float) -> dict[str, Array]:
    values = np.array(replicates)
    lower, upper = np.quantile(values, [alpha / 2, 1 - alpha / 2], axis=0)
    return {"frequency": (values != 0).mean(axis=0), "ci_lower": lower, "ci_upper": upper}


def _edges(analysis: Analysis) -> Array:
    precision = analysis.fit.network.precision
    return partial_correlations(precision)[np.triu_indices(len(precision), 1)]


def _replicate(analysis: VARAnalysis, has_between: bool, seed: int) -> Weights | str:
    """Return the weights of one replicate, or why it has none."""
    random = np.random.default_rng(seed)
    series = analysis.series
    dependence = analysis.settings.dependence
    if dependence.cov_type == "cluster":
        assert dependence.units is not None
        rows, timeline, copies = resampled_subjects(series, dependence.units, random)
        dependence = replace(dependence, units=copies)
    else:
        rows, timeline = resampled_blocks(series, random)
        dependence = Dependence() if dependence.units is not None else dependence
    settings = replace(analysis.settings, dependence=dependence)
    subjects = pd.RangeIndex(timeline.n_subjects) if has_between else None
    try:
        replicate = series.take(rows, timeline)
        networks = fit_networks(replicate, settings, analysis.data, pd.Index(rows), subjects)
    except NoFitError as error:
        return str(error)
    if has_between and networks.between is None:
        return f"There is no network between subjects. {networks.obstacle}"
    temporal = networks.temporal.standardized(networks.temporal.sparse)
    between = None if networks.between is None else _edges(networks.between)
    return temporal, _edges(networks.contemporaneous), between
