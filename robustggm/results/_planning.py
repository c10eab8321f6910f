"""A plan of the sample size. `plan_sample_size` is a method of the results."""

import math
import textwrap
from typing import Any

import numpy as np
import pandas as pd

from robustggm._options import check_between, check_count, check_seed, warn
from robustggm._parallel import Workers
from robustggm._resources import one_blas_thread, require_memory
from robustggm._typing import Array, Seed
from robustggm.data._survey import kish_share, relative_weights
from robustggm.prediction._planning import LEAST_ROWS, MEASURES, Study, simulate_studies
from robustggm.prediction._truth import planning_truth
from robustggm.report._plan_plot import sample_sizes
from robustggm.results._analysis import Analysis, analysis_of
from robustggm.selection._path import Tally
from robustggm.storage._file import save
from robustggm.storage._schema import stored

_MULTIPLES = np.array([0.25, 0.5, 1, 2, 4])  # of the present sample, which are the default sizes
_LARGEST_DEFAULT = 6000  # rows, at which a partial correlation of 0.05 is four standard errors
_FARTHEST = 4  # steps like the last one, beyond which no size is extrapolated
_CAUTION = (
    "A plan from a fitted graph is optimistic. Its edges were shrunk for having been chosen, but "
    "real rows are less tidy than simulated ones, and the edges that this fit missed do not count."
)


@stored(
    "SampleSizeResults",
    **{name: f"_{name}" for name in ("sizes", "measures", "truth", "nobs", "tally")},
)
class SampleSizeResults:
    """What a new study would find, by its number of rows. ``plan_sample_size`` makes it.

    A plan from a fitted graph is optimistic, since it knows only the edges that were found, and
    draws rows that follow the model exactly.

    Attributes
    ----------
    design_effect : float
        The number of rows that were taken to tell as much as one independent row. It is that of
        the fit's clusters, serial dependence and sampling weights.
    """

    def __init__(
        self,
        sizes: Array,
        measures: Array,
        truth: pd.DataFrame,
        nobs: int,
        design_effect: float,
        tally: Tally,
    ) -> None:
        self._sizes = sizes
        self._measures = measures
        self._truth = truth
        self._nobs = nobs
        self.design_effect = design_effect
        self._tally = tally

    save = save

    @property
    def table(self) -> pd.DataFrame:
        """A row per sample size ``nobs``, with means over the simulations.

        ``sensitivity`` is the share of the true edges that are in the graph, and ``false_share``
        the share of its edges that are false. ``power`` is the share of the true edges that are
        significant at a false discovery rate of 5%. ``correlation`` is that of the fitted and the
        true partial correlations of all pairs. ``sensitivity_se`` is the simulation's own error.
        The ``n_failed`` simulations without a fit count as having found nothing.
        """
        measures = np.nan_to_num(self._measures)
        table = pd.DataFrame(measures.mean(axis=1), columns=list(MEASURES))
        table.insert(0, "nobs", self._sizes)
        table["sensitivity_se"] = pd.DataFrame(measures[:, :, 0]).sem(axis=1)
        table["n_failed"] = np.isnan(self._measures[:, :, 0]).sum(axis=1)
        return table

    @property
    def truth(self) -> pd.DataFrame:
        """The fit's edges: ``var1``, ``var2``, their ``fitted`` weight, and the one ``assumed``.

        That is 0 for an edge that is more likely false than real.
        """
        return self._truth.copy()

    def required(self, sensitivity: float = 0.8) -> int:
        """Return the number of rows from which the graph has this share of the true edges.

        It is interpolated between the simulated sizes, on the scale of their logarithms. If the
        least size is already enough, that size is returned.

        Parameters
        ----------
        sensitivity : float

        Returns
        -------
        int
            If no simulated size is enough, a warning says so, and the number is extrapolated
            from the two largest. It is refused if their sensitivity does not rise.
        """
        wanted = 1.0 if sensitivity == 1 else check_between("sensitivity", sensitivity, 0, 1)
        reached = self.table["sensitivity"].to_numpy()
        short = np.flatnonzero(reached < wanted)
        if len(short) == 0:
            return int(self._sizes[0])
        below = min(short[-1], len(reached) - 2)
        if short[-1] == len(reached) - 1:
            problem = (
                f"The sensitivity is only {reached[-1]:.2f} at the largest size, "
                f"{self._sizes[-1]} rows. Plan again with larger nobs"
            )
            if below < 0 or reached[-1] - reached[-2] < (wanted - reached[-1]) / _FARTHEST:
                raise ValueError(f"{problem}, or ask for less than {wanted:g}.")
            warn(f"{problem}; this number is extrapolated, and probably too small.")
        share = (wanted - reached[below]) / (reached[below + 1] - reached[below])
        smaller, larger = self._sizes[below : below + 2]
        return math.ceil(smaller * (larger / smaller) ** share - 1e-6)

    def plot(self, ax: Any = None) -> Any:
        """Draw the columns of `table` against the number of rows.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional

        Returns
        -------
        matplotlib.figure.Figure
        """
        return sample_sizes(self.table, self._nobs, ax)

    def __repr__(self) -> str:
        n_true = np.count_nonzero(self._truth["assumed"])
        head = (
            f"<SampleSizeResults: {self._measures.shape[1]} simulations of each size, with "
            f"{n_true} of the fit's {len(self._truth)} edges as true>"
        )
        notes = [_CAUTION, *self._tally.notes()]
        if self.design_effect > 1.005:
            notes.append(f"The sizes allow for the fit's design effect, {self.design_effect:.2f}.")
        table = self.table.round(3).to_string(index=False)
        return "\n".join([head, table, *(textwrap.fill(note, 88) for note in notes)])


def plan_sample_size(
    self: Any,
    nobs: Any = None,
    n_sim: int = 100,
    rng: Seed = 0,
    *,
    n_jobs: int | None = 1,
    progress: bool = True,
) -> SampleSizeResults:
    """Find by simulation how many rows a new study needs to recover this network.

    Tables are drawn with this one's items, covariates and missing cells, and the whole analysis
    is repeated on each. A chosen `lam` is chosen anew, and so is a refined or a given graph. The
    rows that outliers, clusters and sampling weights cost this fit are allowed for.

    A plan from a fitted graph is optimistic, because its weak edges were chosen for looking
    strong. The true network therefore has these edges shrunk, which lessens that.

    Parameters
    ----------
    nobs : int or list of int, optional
        The sizes to try. By default five, from a quarter of the present size to four times it,
        and all scaled down if that would exceed 6000.
    n_sim : int
        The number of simulations of each size.
    rng, n_jobs, progress
        As in `bootstrap`.

    Returns
    -------
    SampleSizeResults
    """
    analysis = analysis_of(self)
    n, p = analysis.data.endog.shape
    sizes = _sizes(nobs, n)
    n_sim = check_count("n_sim", n_sim)
    workers = Workers(n_jobs, progress)
    check_seed(rng)
    require_memory(64 * int(sizes[-1]) * p, f"Simulating {sizes[-1]} rows", "Try smaller nobs.")
    study = _study(analysis)
    measures, tally = simulate_studies(study, sizes, n_sim, rng, workers)
    tally.warn()
    j, k, weights = analysis.ranked_edges()
    truth = analysis.data.pair_table(j, k, fitted=weights, assumed=0.0 - study.truth[j, k])
    return SampleSizeResults(sizes, measures, truth, n, study.design_effect, tally)


def _sizes(nobs: Any, present: int) -> Array:
    if nobs is None:
        middle = min(present, _LARGEST_DEFAULT / _MULTIPLES[-1])
        least = max(middle * _MULTIPLES[0], 2 * LEAST_ROWS)
        return np.unique(np.maximum(middle * _MULTIPLES, least).round().astype(int))
    given = list(nobs) if np.ndim(nobs) == 1 and len(nobs) else [nobs]
    return np.unique([check_count("nobs", size, LEAST_ROWS) for size in given])


def _study(analysis: Analysis) -> Study:
    with one_blas_thread():
        truth = planning_truth(analysis.fit.network.precision, analysis.pairs)
    if np.count_nonzero(truth) == len(truth):
        raise ValueError(
            "This fit has no edge that is more likely real than false, so there is no network to "
            "plan for. Plan from a larger sample, or from one drawn from the network you expect."
        )
    predictor = analysis.predictor
    weights = relative_weights(analysis.data.sample, predictor.inliers)
    return Study(
        predictor=predictor,
        truth=truth,
        design_effect=analysis.pairs.design_effect / kish_share(weights),
        estimator=analysis.estimator,
        choice=analysis.choice,
        cov_type="nonrobust" if analysis.dependence.cov_type == "nonrobust" else "robust",
    )
