"""Grids of penalties, and warm-started fits along them."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from robustggm._options import NoFitError, warn, warn_unconverged
from robustggm._typing import Array, Mask
from robustggm.data._sample import Sample
from robustggm.estimators._contract import Estimator, Fitter
from robustggm.estimators._fit import Fit
from robustggm.glasso._optimality import largest_useful_penalty
from robustggm.storage._schema import stored

STEP = 0.8  # the ratio of each penalty to the one before it, in the grid of a search


def check_grid(lams: Any) -> Array:
    """Return the user's penalties as a vector, or refuse them if they are not valid."""
    try:
        grid = np.atleast_1d(np.asarray(lams, dtype=float))
    except (TypeError, ValueError):
        grid = np.empty(0)
    if grid.ndim != 1 or len(grid) == 0 or not (np.isfinite(grid) & (grid >= 0)).all():
        raise ValueError(f"lams={lams!r} is not accepted; use a list of finite numbers >= 0.")
    return grid


def _path_grid(fitter: Fitter, sample: Sample, count: int) -> Array:
    """Return penalties from the empty graph down to a dense one."""
    lam_max = fitter.lam_max
    ratio = 0.01 if sample.nobs > 2 * sample.n_variables else 0.05
    # Without standardizing, a few variables of large variance can make lam_max far too large
    # for the others, so the grid must then reach lower.
    scatter = fitter.fit(lam_max).moments.scatter
    typical = float(np.median(scatter.diagonal()))
    ratio *= typical / max(largest_useful_penalty(scatter), typical)
    return lam_max * np.geomspace(1, ratio, count)


def smallest_sensible(lam_max: float, sample: Sample) -> float:
    """Return the penalty below which a grid is not extended."""
    return lam_max * (1e-3 if sample.nobs > 2 * sample.n_variables else 1e-2)


def below(lam: float, count: int, floor: float) -> Array:
    """Return the next `count` penalties below `lam`, leaving out any that are below `floor`."""
    grid = lam * STEP ** np.arange(1, count + 1)
    return grid[grid >= floor]


def inlier_rows(fitter: Fitter, sample: Sample) -> Mask:
    """Return the rows that are not outliers at a moderate penalty.

    Fits that keep different rows can be compared by scoring them all on these.
    """
    return ~fitter.fit(0.3 * fitter.lam_max).screen_rows(sample).flagged


def fits_along(
    fitter: Fitter, lams: Iterable[float], previous: Fit | None = None
) -> Iterator[Fit | NoFitError]:
    """Yield the fit at each penalty, started from the last, or the error if there is none."""
    for lam in lams:
        try:
            previous = fitter.fit(float(lam), previous)
        except NoFitError as error:
            yield error
        else:
            yield previous


def fits_on_rows(
    estimator: Estimator, sample: Sample, rows: Array, lams: Array
) -> Iterator[Fit | NoFitError]:
    """Yield `fits_along` for a subsample, or one error per penalty if it cannot be fitted."""
    try:
        fitter = estimator.bind(sample.take(rows), resampled=True)
    except NoFitError as error:
        yield from [error] * len(lams)
    else:
        yield from fits_along(fitter, lams)


@stored("Tally")
@dataclass
class Tally:
    """A count of the fits of a search or a bootstrap, and of those that went wrong."""

    n_fits: int = 0
    n_unconverged: int = 0
    failures: list[str] = field(default_factory=list)

    def admit(self, outcome: Fit | NoFitError) -> Fit | None:
        """Count a fit or a failure, and return the fit, or None for a failure."""
        self.n_fits += 1
        if isinstance(outcome, NoFitError):
            self.failures.append(str(outcome))
            return None
        self.n_unconverged += not outcome.convergence.converged
        return outcome

    def add(self, other: "Tally") -> None:
        """Add the counts of another tally to this one."""
        self.n_fits += other.n_fits
        self.n_unconverged += other.n_unconverged
        self.failures += other.failures

    def give_up(self, what: str) -> NoFitError:
        """Return the error for a run in which nothing usable was fitted."""
        return NoFitError(
            f"{what} failed in {len(self.failures)} of {self.n_fits} fits and has no result. "
            f"The first failed for this reason: {self.failures[0]}"
        )

    def warn(self, final: Fit | None = None) -> None:
        """Give one warning for all the failed fits, and one for all that did not converge."""
        for note in self.notes():
            warn(note)
        if final is not None and not final.convergence.converged:
            last = final.convergence
            iterations = "1 iteration" if len(last.trace) == 1 else f"{len(last.trace)} iterations"
            detail = (
                f"The fit stopped after {iterations} without converging. It violates the "
                f"optimality conditions by {last.kkt_residual:.1e} (the KKT residual)."
            )
            if last.weight_gap > 0:
                detail += f" Keeping other rows would lower its objective by {last.weight_gap:.1e}."
            warn_unconverged(detail)
        elif self.n_unconverged:
            warn_unconverged(f"{self.n_unconverged} of {self.n_fits} fits did not converge.")

    def notes(self) -> list[str]:
        """Describe the failures, if any."""
        if not self.failures:
            return []
        return [
            f"{len(self.failures)} of {self.n_fits} fits failed and were left out. The first "
            f"failed for this reason: {self.failures[0]}"
        ]


def fit_grid(
    estimator: Estimator, sample: Sample, lams: Array | None, count: int
) -> tuple[list[Fit], Tally]:
    """Fit the user's penalties and return them in the user's order, or fit the default grid.

    A penalty of the default grid that has no fit is left out. One that the user asked for
    raises `NoFitError`.
    """
    bind = estimator.bind_for_path if lams is None else estimator.bind
    fitter = bind(sample)
    tally = Tally()
    grid = _path_grid(fitter, sample, count) if lams is None else lams
    order = np.argsort(-grid, kind="stable")
    fits = {}
    for position, outcome in zip(order, fits_along(fitter, grid[order])):
        if lams is not None and isinstance(outcome, NoFitError):
            raise NoFitError(f"At lam={grid[position]:g}: {outcome}")
        if fit := tally.admit(outcome):
            fits[position] = fit
    if not fits:
        raise tally.give_up("The path")
    return [fits[position] for position in sorted(fits)], tally
