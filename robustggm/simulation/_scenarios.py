"""Contaminated data from a known network."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from robustggm._options import check_between, check_choice, check_count
from robustggm._typing import Array, Mask, Seed
from robustggm.simulation._graphs import hub_precision

SCENARIOS = ("M1", "M2", "M3", "M4", "M5", "clean", "heavy_tails", "cells", "cluster")
_SHIFTS = {"M1": 1.0, "M2": 1.5, "M3": 1.0, "M4": 1.5, "M5": 2.0}
_CELL_SHARE = 0.2  # of `contamination`: the chance that a cell is corrupted
_CELL_SIZE = 6.0


@dataclass(frozen=True, eq=False)
class Simulated:
    """A simulated data set, with its true network and its true outliers.

    Attributes
    ----------
    data : ndarray of shape (n, p)
    precision : ndarray of shape (p, p)
        The precision matrix of the good rows.
    is_outlier : ndarray of bool, shape (n,)
        The rows that were replaced, or that hold a cell corrupted by the "cells" scenario.
    is_bad_cell : ndarray of bool, shape (n, p)
        The cells that were moved.
    unspoiled : ndarray of shape (n, p)
        The table before any row or cell was changed.
    """

    data: Array
    precision: Array
    is_outlier: Mask
    is_bad_cell: Mask | None = None
    unspoiled: Array | None = None


def _gaussian(precision: Array, n: int, random: np.random.Generator) -> Array:
    root = np.linalg.cholesky(np.linalg.inv(precision))
    return random.standard_normal((n, len(precision))) @ root.T


def _paper_network(p: int, random: np.random.Generator) -> Array:
    return hub_precision(p, max(1, round(9 * p / 150)), rng=random)


def simulate(
    scenario: str = "M1",
    n: int = 100,
    p: int | None = None,
    *,
    contamination: float = 0.1,
    n_outliers: int | None = None,
    precision: Any = None,
    rng: Seed = None,
    bad_cells: float = 0.0,
    cell_shift: float = 5.0,
    missing: float = 0.0,
) -> Simulated:
    """Draw a data set.

    Parameters
    ----------
    scenario : str
        ``"M1"``, ``"M2"``: outliers from a second hub network, shifted by +-1 or
        +-1.5 in every variable. ``"M3"``, ``"M4"``: the same shifts, with independent
        unit noise. ``"M5"``: shifted by +2 only. ``"clean"``: no outliers.
        ``"heavy_tails"``: every row from a t distribution with 3 degrees of freedom
        and the given covariance. ``"cells"``: each cell, with chance
        ``contamination / 5``, is moved by 6 standard deviations. ``"cluster"``:
        the outliers form a tight cluster, with a tenth of the spread of the good rows and
        half a standard deviation from their mean in every variable.
    n, p : int
        The numbers of rows and variables. `p` defaults to 150, or to that of `precision`.
    contamination : float
        Each row's chance of being an outlier.
    n_outliers : int, optional
        An exact number of outlying rows, in place of `contamination`.
    precision : array_like, optional
        The true precision matrix. By default, a new hub network with 9 hubs per 150 variables.
    rng : int or Generator, optional
    bad_cells, cell_shift : float
        In any scenario, each cell is also moved up or down by `cell_shift` standard deviations
        with probability `bad_cells`.
    missing : float
        The probability that a cell is missing, completely at random.

    Returns
    -------
    Simulated
    """
    check_choice("scenario", scenario, SCENARIOS)
    n = check_count("n", n)
    random = np.random.default_rng(rng)
    contamination = check_between("contamination", contamination, 0, 1, closed=True)
    if precision is None:
        precision = _paper_network(check_count("p", 150 if p is None else p, 2), random)
    truth = np.array(precision, dtype=float)
    p = len(truth) if p is None else p
    symmetric = truth.shape == (p, p) and np.allclose(truth, truth.T)
    if not symmetric or np.linalg.eigvalsh(truth)[0] <= 0:
        raise ValueError(f"precision must be a symmetric, positive definite {p} by {p} matrix.")
    data = _gaussian(truth, n, random)
    sd = np.sqrt(np.linalg.inv(truth).diagonal())

    unspoiled = data.copy()
    cells = np.zeros((n, p), bool)
    bad = random.random(n) < contamination
    if n_outliers is not None:
        if check_count("n_outliers", n_outliers, 0) > n or scenario in SCENARIOS[5:8]:
            raise ValueError(
                f"n_outliers must be at most n={n}, and applies only to the scenarios 'M1' to "
                "'M5' and 'cluster'."
            )
        bad = random.permutation(n) < n_outliers
    count = int(bad.sum())
    if scenario in _SHIFTS:
        noise = _paper_network(p, random) if scenario in ("M1", "M2") else np.eye(p)
        sides = 1.0 if scenario == "M5" else random.choice([-1.0, 1.0], (count, 1))
        data[bad] = _gaussian(noise, count, random) + sides * _SHIFTS[scenario]
    elif scenario == "cluster":
        data[bad] = 0.1 * data[bad] + 0.5 * sd
    elif scenario == "cells":
        cells = random.random((n, p)) < _CELL_SHARE * contamination
        data += cells * random.choice([-_CELL_SIZE, _CELL_SIZE], (n, p)) * sd
        bad = np.asarray(cells.any(axis=1))
    else:
        bad[:] = False
        if scenario == "heavy_tails":
            data /= np.sqrt(random.chisquare(3, (n, 1)))
    if check_between("bad_cells", bad_cells, 0, 1, closed=True):
        moved = random.random((n, p)) < bad_cells
        data += (
            moved * random.choice([-1, 1], (n, p)) * check_between("cell_shift", cell_shift) * sd
        )
        cells |= moved
    if check_between("missing", missing, 0, 1, closed=True):
        data[random.random((n, p)) < missing] = np.nan
    return Simulated(data, truth, bad, cells & ~np.isnan(data), unspoiled)
