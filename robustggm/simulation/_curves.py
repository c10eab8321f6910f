"""An estimator's error as one row moves away, and as the share of bad rows grows."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from robustggm._options import NoFitError, check_between, check_choice, check_count, check_seed
from robustggm._parallel import Workers
from robustggm._typing import Array, Seed
from robustggm.glasso._linalg import partial_correlations
from robustggm.report import _fit_plots as plots
from robustggm.simulation._estimators import Estimator, Estimators, by_name, fits_of
from robustggm.simulation._graphs import chain_precision
from robustggm.simulation._measures import as_matrices, kl_divergence, recovery
from robustggm.simulation._scenarios import Simulated, simulate

_USUAL = ("glasso", "t-lasso", "trimmed 0.8")
_DISTANCES = (0, 1, 2, 3, 5, 7, 10, 20, 50, 100, 300, 1000)
_SHARES = (0, 0.02, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.35, 0.4, 0.45)
_MEASURES = {
    "kl_divergence": "Kullback–Leibler divergence",
    "partial_corr_error": "largest partial correlation error",
    "frobenius_error": "Frobenius error",
    "f1": "F1 score of the edges",
    "change": "change in the precision matrix",
}
_AXES = {"distance": "Mahalanobis distance of the bad row", "share": "share of bad rows"}


class CurveResults:
    """The errors of estimators under growing contamination.

    `sensitivity_curve` and `breakdown_curve` make it. It has these measures:

    ``kl_divergence``
        The Kullback-Leibler divergence of the fitted Gaussian from the true one, apart from
        their means. It grows without bound when an estimator breaks down.
    ``partial_corr_error``
        The largest absolute error in a partial correlation. It ignores errors of scale.
    ``frobenius_error``, ``f1``
        As in `frobenius_error` and `f1_score`.
    ``change``
        The Frobenius distance from the precision matrix that the estimator gives for the same
        sample without contamination.

    Attributes
    ----------
    replicates : DataFrame
        A row for each ``estimator``, ``distance`` or ``share``, and ``replicate``, with the
        number ``n_bad`` of bad rows and the measures. Where an estimator raised `NoFitError`,
        they are NaN and ``error`` gives the reason.
    """

    def __init__(self, replicates: pd.DataFrame, varied: str) -> None:
        self.replicates = replicates
        self._varied = varied

    @property
    def table(self) -> pd.DataFrame:
        """A row for each ``estimator`` and ``distance`` or ``share``.

        It gives the mean of each measure over the replicates, its Monte Carlo standard error
        (as ``kl_divergence_se`` and so on), and the number ``n_failed`` of replicates without
        a fit, which the means leave out.
        """
        groups = self.replicates.groupby(["estimator", self._varied, "n_bad"], sort=False)
        measures = groups[list(_MEASURES)]
        table = measures.mean().join(measures.sem().add_suffix("_se"))
        return table.assign(n_failed=groups["error"].count()).reset_index()

    def means(self, measure: str = "kl_divergence") -> pd.DataFrame:
        """Tabulate one measure, with a column for each estimator.

        Parameters
        ----------
        measure : {"kl_divergence", "partial_corr_error", "frobenius_error", "f1", "change"}

        Returns
        -------
        DataFrame
            The means over the replicates, by distance or share.
        """
        return self._by_estimator(check_choice("measure", measure, _MEASURES))

    def plot(self, ax: Any = None, *, measure: str = "kl_divergence") -> Any:
        """Draw each estimator's mean, in a band of one Monte Carlo standard error.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
        measure : str
            As in `means`.

        Returns
        -------
        matplotlib.figure.Figure
        """
        means = self.means(measure)
        errors = self._by_estimator(f"{measure}_se")
        labels = _AXES[self._varied], _MEASURES[measure]
        log_x = self._varied == "distance"
        return plots.error_curves(means, errors, labels, log_x, measure == "kl_divergence", ax)

    def __repr__(self) -> str:
        n_failed = self.replicates["error"].count()
        failed = f"; {n_failed} of {len(self.replicates)} fits failed" if n_failed else ""
        head = f"<CurveResults: mean {_MEASURES['kl_divergence']}{failed}>"
        return f"{head}\n{self.means().round(3)}"

    def _by_estimator(self, column: str) -> pd.DataFrame:
        table = self.table
        wide = table.pivot(index=self._varied, columns="estimator", values=column)
        return wide[table["estimator"].unique()]


def sensitivity_curve(
    estimators: Estimators = _USUAL,
    distances: Sequence[float] = _DISTANCES,
    n_replicates: int = 5,
    *,
    n: int = 100,
    p: int | None = None,
    precision: Any = None,
    direction: Any = None,
    lam: float | None = 0.05,
    rng: Seed = 0,
    n_jobs: int | None = 1,
    progress: bool = True,
) -> CurveResults:
    """Measure each estimator's error as one row moves away from the others.

    The first row of a Gaussian sample is replaced by a point at each distance from the true
    mean. The curve of a robust estimator levels off, and that of the graphical lasso does not.
    The measure ``change``, times n, is the size of Tukey's sensitivity curve.

    Parameters
    ----------
    estimators : str, function, list or dict
        As in `compare`. By default, the graphical lasso, the t-lasso and trimming with h = 0.8.
        Of a path, the fit with the least divergence from the true network is measured.
    distances : list of float
        The row's Mahalanobis distances, not squared, under the true covariance.
    n_replicates : int
        The number of samples. Every estimator and every distance uses the same ones.
    n, p : int
        The numbers of rows and variables. `p` defaults to 10, or to that of `precision`.
    precision : array_like, optional
        The true precision matrix; by default `chain_precision`.
    direction : array_like of shape (p,), optional
        The direction in which the row moves. By default it is the one in which the good rows
        vary least, so that the row contradicts their correlations.
    lam : float or None
        The penalty of the estimators that are given by name. With None they fit whole paths.
    rng : int or Generator
        Draws the samples.
    n_jobs : int
        The number of joblib workers; -1 for all cores.
    progress : bool
        Show a bar once the work has taken a few seconds.

    Returns
    -------
    CurveResults
    """
    design = _Design.of(n, p, precision, direction)
    points = {
        distance: _Contamination(1, distance, is_exact=True)
        for distance in _grid("distances", distances, np.inf)
    }
    workers = Workers(n_jobs, progress)
    return _curves("distance", points, design, estimators, lam, n_replicates, rng, workers)


def breakdown_curve(
    estimators: Estimators = _USUAL,
    shares: Sequence[float] = _SHARES,
    n_replicates: int = 5,
    *,
    distance: float = 100.0,
    n: int = 100,
    p: int | None = None,
    precision: Any = None,
    direction: Any = None,
    lam: float | None = 0.05,
    rng: Seed = 0,
    n_jobs: int | None = 1,
    progress: bool = True,
) -> CurveResults:
    """Measure each estimator's error as the share of bad rows grows.

    The first rows of a Gaussian sample are shifted far along one line, alternately to either
    side. The error jumps once their share passes what the estimator can withstand, which for
    trimming is n - h rows. Another kind of contamination may break an estimator sooner.

    Parameters
    ----------
    estimators : str, function, list or dict
        As in `sensitivity_curve`.
    shares : list of float
        The shares of bad rows, from 0 to below 1. Each is rounded to the nearest number of rows.
    n_replicates : int
        The number of samples. Every estimator and every share uses the same ones.
    distance : float
        The sizes of the shifts are uniform between this and twice this, as Mahalanobis
        distances under the true covariance.
    n, p, precision, direction, lam, rng, n_jobs, progress
        As in `sensitivity_curve`.

    Returns
    -------
    CurveResults
    """
    design = _Design.of(n, p, precision, direction)
    distance = check_between("distance", distance, closed=True)
    points = {
        share: _Contamination(round(share * n), distance, is_exact=False)
        for share in _grid("shares", shares, 1)
    }
    workers = Workers(n_jobs, progress)
    return _curves("share", points, design, estimators, lam, n_replicates, rng, workers)


@dataclass(frozen=True, eq=False)
class _Design:
    """The sample size, the true network, and a step of Mahalanobis length 1 to the outliers."""

    n: int
    precision: Array
    step: Array

    @classmethod
    def of(cls, n: int, p: int | None, precision: Any, direction: Any) -> "_Design":
        if precision is None:
            precision = chain_precision(10 if p is None else p)
        truth = simulate("clean", n, p, precision=precision, rng=0).precision  # checks all three
        if direction is None:
            direction = np.linalg.eigh(truth)[1][:, -1]
            # LAPACK may return either sign, and results must not depend on that.
            direction = direction * np.sign(direction[np.abs(direction) > 1e-8][0])
        vector = np.asarray(direction, float)
        if vector.shape != (len(truth),) or not np.isfinite(vector).all() or not vector.any():
            raise ValueError(f"direction must hold {len(truth)} finite numbers, not all zero.")
        return cls(n, truth, vector / np.sqrt(vector @ truth @ vector))


@dataclass(frozen=True)
class _Contamination:
    """How many rows are bad, and how far out.

    Exact rows are put at that distance. Others are shifted to either side by one to two times
    it. They must not form a tight cluster, which `TrimmedGGM` sets aside before it trims.
    """

    n_bad: int
    distance: float
    is_exact: bool

    def draw(self, design: _Design, seed: list[int]) -> Simulated:
        random = np.random.default_rng(seed)
        clean = simulate("clean", design.n, precision=design.precision, rng=random)
        is_bad = np.arange(design.n) < self.n_bad
        data = clean.data.copy()
        shift = self.distance * design.step
        if self.is_exact:
            data[is_bad] = shift
        else:
            sides = np.resize([1.0, -1.0], self.n_bad)
            data[is_bad] += np.outer(sides * random.uniform(1, 2, self.n_bad), shift)
        return Simulated(data, clean.precision, is_bad, clean.is_bad_cell, clean.data)


def _grid(name: str, values: Any, bound: float) -> list[float]:
    """Return the user's distances or shares, each once and in rising order."""
    listed = list(values) if np.iterable(values) and not isinstance(values, str) else [values]
    if not listed:
        raise ValueError(f"{name} is empty; give at least one number.")
    return sorted({check_between(name, value, 0, bound, closed=True) for value in listed})


def _curves(
    varied: str,
    points: dict[float, _Contamination],
    design: _Design,
    estimators: Estimators,
    lam: float | None,
    n_replicates: int,
    rng: Seed,
    workers: Workers,
) -> CurveResults:
    lams = None if lam is None else [check_between("lam", lam, closed=True)]
    functions = by_name(estimators, lams=lams)
    if not functions:
        raise ValueError("estimators is empty; give at least one name or function.")
    seed = int(np.random.default_rng(check_seed(rng)).integers(2**63))
    replicates = range(check_count("n_replicates", n_replicates))
    keys = [(name, replicate) for name in functions for replicate in replicates]
    tasks = [
        (functions[name], list(points.values()), design, [seed, replicate])
        for name, replicate in keys
    ]
    rows = [
        {"estimator": name, varied: value, "replicate": replicate, **measures}
        for (name, replicate), curve in zip(keys, workers.map(_one_curve, tasks, "curves"))
        for value, measures in zip(points, curve)
    ]
    columns = ["estimator", varied, "replicate", "n_bad", *_MEASURES, "error"]
    return CurveResults(pd.DataFrame(rows, columns=columns), varied)


def _one_curve(
    estimator: Estimator, points: list[_Contamination], design: _Design, seed: list[int]
) -> list[dict[str, Any]]:
    """Measure one estimator on one sample, under each contamination."""
    truth = design.precision
    try:
        on_clean = _estimate(estimator, _Contamination(0, 0.0, True).draw(design, seed))
    except NoFitError:
        on_clean = np.full_like(truth, np.nan)
    curve: list[dict[str, Any]] = []
    for point in points:
        try:
            estimate = _estimate(estimator, point.draw(design, seed))
        except NoFitError as error:
            curve.append({"n_bad": point.n_bad, "error": str(error)})
            continue
        errors = partial_correlations(estimate) - partial_correlations(truth)
        measures = {
            "kl_divergence": kl_divergence(estimate, truth),
            "partial_corr_error": np.abs(errors).max(),
            "change": np.linalg.norm(estimate - on_clean),
        }
        curve.append({"n_bad": point.n_bad, **recovery(estimate, truth), **measures})
    return curve


def _estimate(estimator: Estimator, sim: Simulated) -> Array:
    """Return the estimator's precision matrix; of a path, the one nearest to the true one."""
    truth = sim.precision.copy()  # the estimator may change its input
    path = [as_matrices(fit, truth)[0] for fit in fits_of(estimator(sim))]
    if not path:
        raise NoFitError("The estimator returned no fit.")
    return min(path, key=lambda matrix: kl_divergence(matrix, truth))
