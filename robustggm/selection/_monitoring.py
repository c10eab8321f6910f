"""Fits of the trimmed estimator at many values of h, each with its outlier test."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from robustggm._options import NoFitError
from robustggm._parallel import Workers
from robustggm._typing import Array, Mask
from robustggm.data._sample import Sample
from robustggm.estimators._contract import Estimator
from robustggm.selection._path import Tally
from robustggm.selection._search import Search
from robustggm.storage._schema import stored


@stored("MonitoredFit")
@dataclass(frozen=True, eq=False)
class MonitoredFit:
    """What monitoring keeps of one fit. Whole fits would take p^2 numbers at every h.

    Attributes
    ----------
    lam : float
        NaN if the penalty is a matrix.
    edges, partial_corr : ndarray
        The flat position j * p + k of each edge, and its partial correlation.
    kept, distances, flagged : ndarray of shape (n,)
    tested : bool
        Whether the outlier test could be applied to the distances.
    """

    h: int
    lam: float
    converged: bool
    edges: Array
    partial_corr: Array
    kept: Mask
    distances: Array
    flagged: Mask
    tested: bool


def h_grid(nobs: int, most: int) -> list[int]:
    """Return every h above n / 2, or `most` evenly spaced ones that include both ends."""
    least = nobs // 2 + 1
    count = min(most, nobs - least + 1)
    return [round(h) for h in np.linspace(least, nobs, count).tolist()]


def fit_each_h(
    estimators: Mapping[int, Estimator],
    sample: Sample,
    penalty: Search | float | Array,
    workers: Workers,
) -> tuple[list[MonitoredFit], list[tuple[int, str]]]:
    """Return the fits in rising order of h, and each h without a fit with the reason.

    No fit starts from its neighbour, so each is the one that ``fit`` gives at that h.
    """
    counts = sorted(estimators)
    tasks = [(h, estimators[h], sample, penalty) for h in counts]
    fits, failures = [], []
    tally = Tally()
    for h, outcome in zip(counts, workers.map(_fit_at, tasks, "monitor")):
        tally.n_fits += 1
        if isinstance(outcome, MonitoredFit):
            fits.append(outcome)
            tally.n_unconverged += not outcome.converged
        else:
            failures.append((h, outcome))
            tally.failures.append(f"at h={h}: {outcome}")
    if not fits:
        raise tally.give_up("Monitoring")
    tally.warn()
    return fits, failures


def _fit_at(
    h: int, estimator: Estimator, sample: Sample, penalty: Search | float | Array
) -> MonitoredFit | str:
    """Fit one h and test the rows, or return the reason why there is no fit."""
    try:
        if isinstance(penalty, Search):
            estimator, fitter, choice = penalty.run(sample, {h: estimator})
            penalty = choice.lam
        else:
            fitter = estimator.bind(sample)
        fit = estimator.finish(fitter.fit(penalty), sample)
        screen = estimator.screen(sample, fit)
    except NoFitError as error:
        return str(error)
    assert screen is not None
    return MonitoredFit(
        h=h,
        lam=np.nan if isinstance(penalty, np.ndarray) else float(penalty),
        converged=bool(fit.convergence.converged),
        edges=fit.network.edges,
        partial_corr=fit.network.edge_partial_corr,
        kept=fit.rows.kept,
        distances=fit.rows.distances,
        flagged=screen.flagged,
        tested=screen.obstacle is None,
    )
