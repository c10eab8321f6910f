"""The estimators of the paper's Section 4, as `compare` takes them."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, TypeAlias

from robustggm._options import NoFitError, check_choice
from robustggm.models._ggm import GGM
from robustggm.models._rivals import RobustLikelihoodGGM, TLassoGGM, TStarLassoGGM
from robustggm.models._trimmed import TrimmedGGM
from robustggm.simulation._scenarios import Simulated

Estimator: TypeAlias = Callable[[Simulated], Any]
Estimators: TypeAlias = (
    str | Estimator | Sequence[str | Estimator] | Mapping[str, str | Estimator] | None
)


def _path(model: Any, sim: Simulated, **options: Any) -> Any:
    return model(sim.data, standardize=False).fit_path(**options)


def _reweighted(sim: Simulated, **options: Any) -> Any:
    return [res.reweight() for res in _path(TrimmedGGM, sim, **options)]


def _oracle(sim: Simulated, **options: Any) -> Any:
    if sim.is_outlier.mean() > 0.5:
        raise NoFitError("The oracle is not fitted when most rows are outliers.")
    return GGM(sim.data[~sim.is_outlier], standardize=False).fit_path(**options)


def paper_estimators(**options: Any) -> dict[str, Estimator]:
    """Return the paper's five methods at each of its settings, and two more.

    The paper's are ``"glasso"``, ``"t-lasso"``, ``"t*-lasso"``, ``"robust-LL 0.005"`` (also with
    beta 0.01, 0.02 and 0.03) and ``"trimmed 0.8"`` (also with h 0.85 and 0.9).
    ``"reweighted"`` refits ``"trimmed 0.8"`` on all rows that pass the outlier test, and
    ``"oracle"`` is the graphical lasso on the rows that are truly clean.

    Each fits its own default path, on
    columns that are not standardized, as in the paper.

    Parameters
    ----------
    **options
        Passed to every ``fit_path``, such as `n_lams` or `tol`.

    Returns
    -------
    dict
        The estimators by name, as `compare` takes them. Add your own, or pick some.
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


def by_name(estimators: Estimators, **options: Any) -> dict[str, Estimator]:
    """Return the user's estimators as functions by name. `options` go to those of the paper."""
    known = paper_estimators(**options)
    if estimators is None:
        return known
    given: list[tuple[Any, Any]]
    if isinstance(estimators, Mapping):
        given = list(estimators.items())
    else:
        listed = estimators if isinstance(estimators, list | tuple) else [estimators]
        given = [(getattr(item, "__name__", str(item)), item) for item in listed]
    functions = {}
    for name, item in given:
        if name in functions:
            raise ValueError(f"Two estimators are called {name!r}; name them in a dict.")
        if isinstance(item, str):
            item = known[check_choice("estimators", item, known)]
        if not callable(item) or isinstance(item, type):
            raise ValueError(
                "estimators must be names, or a list or dict of functions of a Simulated, such "
                f"as lambda sim: GGM(sim.data).fit(0.1); got {name!r}."
            )
        functions[name] = item
    return functions


def fits_of(outcome: Any) -> list[Any]:
    """Return what an estimator gave as a list of fits, whether it was one fit or a path."""
    is_single = hasattr(outcome, "precision") or getattr(outcome, "ndim", None) == 2
    return [outcome] if is_single else list(outcome)
