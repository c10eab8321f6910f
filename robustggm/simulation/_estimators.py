"""The estimators of the paper's Section 4, as `compare` takes them."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

from robustggm._options import NoFitError
from robustggm.models._ggm import GGM
from robustggm.models._rivals import RobustLikelihoodGGM, TLassoGGM, TStarLassoGGM
from robustggm.models._trimmed import TrimmedGGM
from robustggm.simulation._scenarios import Simulated

Estimator: TypeAlias = Callable[[Simulated], Any]


def _path(model: Any, sim: Simulated, **options: Any) -> Any:
    return model(sim.data, standardize=False).fit_path(**options)


def _reweighted(sim: Simulated, **options: Any) -> Any:
    return [res.reweight() for res in _path(TrimmedGGM, sim, **options)]


def _oracle(sim: Simulated, **options: Any) -> Any:
    if sim.is_outlier.mean() > 0.5:
        raise NoFitError("Most rows are corrupted, so there is no oracle.")
    return GGM(sim.data[~sim.is_outlier], standardize=False).fit_path(**options)


def paper_estimators(**options: Any) -> dict[str, Estimator]:
    """Return the paper's five methods at each of its settings, and two more.

    ``"reweighted"`` is the trimmed fit at h = 0.8, reweighted. ``"oracle"`` is the
    graphical lasso on the rows that are truly clean. Each fits its own default path, on
    columns that are not standardized, as in the paper.

    Parameters
    ----------
    **options
        Passed to every ``fit_path``, such as `n_lams` or `tol`.

    Returns
    -------
    dict
        By name, to pass to `compare`. Add to it, or pick from it.
    """
    estimators: dict[str, Estimator] = {
        "glasso": partial(_path, GGM),
        "t-lasso": partial(_path, TLassoGGM),
        "t*-lasso": partial(_path, TStarLassoGGM),
    }
    for beta in (0.005, 0.01, 0.02, 0.03):
        estimators[f"robust-LL {beta}"] = partial(_path, RobustLikelihoodGGM, beta=beta)
    for h in (0.9, 0.85, 0.8):
        estimators[f"trimmed {h}"] = partial(_path, TrimmedGGM, h=h)
    estimators |= {"reweighted": _reweighted, "oracle": _oracle}
    return {name: partial(function, **options) for name, function in estimators.items()}
