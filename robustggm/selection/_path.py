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

STEP = 0.8  # the ratio of neighbours in a grid that adapts


def check_grid(lams: Any) -> Array:
    """Return the user's penalties as a vector."""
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
    # Without standardizing, a few large variables can set lam_max far above the rest.
    scatter = fitter.fit(lam_max).moments.scatter
    typical = float(np.median(scatter.diagonal()))
    ratio *= typical / max(largest_useful_penalty(scatter), typical)
    return lam_max * np.geomspace(1, ratio, count)


def smallest_sensible(lam_max: float, sample: Sample) -> float:
    """Return the penalty below which a grid is not extended."""
    return lam_max * (1e-3 if sample.nobs > 2 * sample.n_variables else 1e-2)


def below(lam: float, count: int, floor: float) -> Array:
    """Return up to `count` further grid points under `lam`, none under `floor`."""
    grid = lam * STEP ** np.arange(1, count + 1)
    return grid[grid >= floor]


def regular_rows(fitter: Fitter, sample: Sample) -> Mask:
    """Return the rows that are not outliers, on which fits that keep other rows are compared."""
    return ~fitter.fit(0.3 * fitter.lam_max).screen_rows(sample).flagged


def fits_along(
    fitter: Fitter, lams: Iterable[float], previous: Fit | None = None
) -> Iterator[Fit | NoFitError]:
    """Yield the fit at each penalty, or why there is none; each starts the next."""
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
    """Yield `fits_along` for a subsample, which may itself be unfit."""
    try:
        fitter = estimator.bind(sample.take(rows), resampled=True)
    except NoFitError as error:
        yield from [error] * len(lams)
    else:
        yield from fits_along(fitter, lams)


@stored("Tally")
@dataclass
class Tally:
    """How the many fits of a search or a bootstrap went."""

    n_fits: int = 0
    n_unconverged: int = 0
    failures: list[str] = field(default_factory=list)

    def admit(self, outcome: Fit | NoFitError) -> Fit | None:
        """Count an outcome, and return it if it is a fit."""
        self.n_fits += 1
        if isinstance(outcome, NoFitError):
            self.failures.append(str(outcome))
            return None
        self.n_unconverged += not outcome.convergence.converged
        return outcome

    def add(self, other: "Tally") -> None:
        """Count another tally's fits too."""
        self.n_fits += other.n_fits
        self.n_unconverged += other.n_unconverged
        self.failures += other.failures

    def give_up(self, what: str) -> NoFitError:
        """Return the error for a run in which nothing usable was fitted."""
        return NoFitError(
            f"{what} failed in {len(self.failures)} of {self.n_fits} fits and has no result. "
            f"The first failure: {self.failures[0]}"
        )

    def warn(self, final: Fit | None = None) -> None:
        """Warn once of failures, and once of all that did not converge."""
        for note in self.notes():
            warn(note)
        if final is not None and not final.convergence.converged:
            last = final.convergence
            warn_unconverged(
                f"The fit stopped after {len(last.trace)} iteration(s) with a KKT residual "
                f"of {last.kkt_residual:.1e} and a weight gap of {last.weight_gap:.1e}."
            )
        elif self.n_unconverged:
            warn_unconverged(f"{self.n_unconverged} of {self.n_fits} fits did not converge.")

    def notes(self) -> list[str]:
        """Describe the failures, if any."""
        if not self.failures:
            return []
        return [
            f"{len(self.failures)} of {self.n_fits} fits failed and were left out. The first: "
            f"{self.failures[0]}"
        ]


def fit_grid(
    estimator: Estimator, sample: Sample, lams: Array | None, count: int
) -> tuple[list[Fit], Tally]:
    """Fit the user's penalties, in their order, or else those of our own grid that can be."""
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
