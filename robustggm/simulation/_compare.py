"""Comparing estimators over simulated data sets."""

import time
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from robustggm._options import NoFitError, check_choice, check_count, check_seed
from robustggm._parallel import Workers
from robustggm._typing import Array, Seed
from robustggm.glasso._compile import compile_kernels
from robustggm.report import _fit_plots as plots
from robustggm.simulation._estimators import Estimator, Estimators, by_name, fits_of
from robustggm.simulation._measures import area_under, completed_curve, recovery
from robustggm.simulation._scenarios import SCENARIOS, Simulated, simulate

_KEYS = ["scenario", "estimator", "replicate"]
_MEASURES = ["n_edges", "fpr", "tpr", "f1", "frobenius_error", "l1_error"]
_COLUMNS = [*_KEYS, "step", "lam", *_MEASURES, "converged", "seconds", "error"]
_RATES = np.linspace(0, 1, 401)


def compare(
    estimators: Estimators = None,
    scenarios: str | Sequence[str] = SCENARIOS[:5],
    n_replicates: int = 100,
    *,
    rng: Seed = 0,
    n_jobs: int | None = 1,
    progress: bool = True,
    **design: Any,
) -> pd.DataFrame:
    """Run every estimator on the same simulated data sets.

    Parameters
    ----------
    estimators : str, function, list or dict, optional
        Each estimator is a name from `paper_estimators`, or a function of a `Simulated` that
        returns results, a precision matrix, or a sequence of either, such as a path. The keys
        of a dict label them. By default, all of `paper_estimators` are run.
    scenarios : str or list of str
        Names from `SCENARIOS`, which `simulate` describes.
    n_replicates : int
        The number of data sets in each scenario.
    rng : int or Generator
        The seed. A data set depends only on this, its scenario and its number, so runs with
        other estimators see the same data.
    n_jobs : int
        The number of joblib workers; -1 for all cores.
    progress : bool
        Show a bar once the work has taken a few seconds.
    **design
        Passed to `simulate`, such as `n` and `p`.

    Returns
    -------
    DataFrame
        A row per fit: ``scenario``, ``estimator``, ``replicate``, its ``step`` on the
        path, ``lam``, ``n_edges``, ``fpr``, ``tpr``, ``f1``, ``frobenius_error``,
        ``l1_error``, ``converged``, and the ``seconds`` of the whole path. An estimator
        that raises `NoFitError` leaves one row, with the reason in ``error``.
    """
    functions = by_name(estimators)
    names = [scenarios] if isinstance(scenarios, str) else list(scenarios)
    seed = int(np.random.default_rng(check_seed(rng)).integers(2**63))
    tasks = [
        (functions, check_choice("scenario", name, SCENARIOS), replicate, seed, design)
        for name in names
        for replicate in range(check_count("n_replicates", n_replicates))
    ]
    results = Workers(n_jobs, progress).map(_replicate, tasks, "compare")
    return pd.DataFrame([row for rows in results for row in rows], columns=_COLUMNS)


def _replicate(
    estimators: Mapping[str, Estimator],
    scenario: str,
    replicate: int,
    seed: int,
    design: dict[str, Any],
) -> list[dict[str, Any]]:
    compile_kernels()  # so that no estimator is charged for it
    rows = []
    for name, estimator in estimators.items():
        # Drawn anew, in case an estimator changes its input.
        random = np.random.default_rng([seed, SCENARIOS.index(scenario), replicate])
        key = dict(zip(_KEYS, (scenario, name, replicate)))
        rows += [key | row for row in _run(estimator, simulate(scenario, rng=random, **design))]
    return rows


def _run(estimator: Estimator, sim: Simulated) -> list[dict[str, Any]]:
    began = time.perf_counter()
    try:
        outcome = estimator(sim)
    except NoFitError as error:
        return [{"step": 0, "converged": False, "error": str(error)}]
    seconds = time.perf_counter() - began
    return [
        {
            "step": step,
            "lam": lam if np.ndim(lam := getattr(fit, "lam", np.nan)) == 0 else np.nan,
            **recovery(fit, sim.precision),
            "converged": getattr(fit, "converged", True),
            "seconds": seconds,
        }
        for step, fit in enumerate(fits_of(outcome))
    ]


def _sensitivity(fits: pd.DataFrame, rates: Array | float) -> Any:
    return np.interp(rates, *completed_curve(fits).to_numpy().T)


def path_scores(comparison: pd.DataFrame) -> pd.DataFrame:
    """Score each path of a comparison.

    Parameters
    ----------
    comparison : DataFrame
        From `compare`.

    Returns
    -------
    DataFrame
        A row per scenario, estimator and replicate that did not fail: ``roc_area``,
        ``sensitivity`` at a specificity of 0.9, the best ``f1``, ``frobenius_error``
        and ``l1_error`` along the path, and ``seconds``.
    """
    paths = comparison[comparison["error"].isna()].groupby(_KEYS, sort=False)
    best = {"f1": "max", "frobenius_error": "min", "l1_error": "min", "seconds": "first"}
    scores = paths.agg(best)
    scores.insert(0, "roc_area", [area_under(completed_curve(fits)) for _, fits in paths])
    scores.insert(1, "sensitivity", [_sensitivity(fits, 0.1) for _, fits in paths])
    return scores.reset_index()


def summarize(comparison: pd.DataFrame, measure: str = "roc_area") -> pd.DataFrame:
    """Average one measure of `path_scores` over the replicates.

    Parameters
    ----------
    comparison : DataFrame
        From `compare`.
    measure : str
        A column of `path_scores`.

    Returns
    -------
    DataFrame
        By scenario and estimator: the ``mean``, its Monte Carlo error ``se``, and the
        number ``n`` of replicates that did not fail.
    """
    scores = path_scores(comparison)
    check_choice("measure", measure, list(scores.columns[len(_KEYS) :]))
    groups = scores.groupby(_KEYS[:2], sort=False)[measure]
    return groups.agg(mean="mean", se="sem", n="count")


def plot_roc(comparison: pd.DataFrame, scenario: str | None = None, ax: Any = None) -> Any:
    """Draw each estimator's ROC curve, averaged over the replicates at each specificity.

    Parameters
    ----------
    comparison : DataFrame
        From `compare`.
    scenario : str, optional
        Needed if the comparison has several.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.figure.Figure
    """
    present = list(comparison["scenario"].unique())
    scenario = present[0] if scenario is None and len(present) == 1 else scenario
    scenario = check_choice("scenario", scenario, present)
    rows = comparison[(comparison["scenario"] == scenario) & comparison["error"].isna()]
    curves = {
        name: np.mean([_sensitivity(fits, _RATES) for _, fits in own.groupby("replicate")], 0)
        for name, own in rows.groupby("estimator", sort=False)
    }
    return plots.roc(_RATES, curves, scenario, ax)
