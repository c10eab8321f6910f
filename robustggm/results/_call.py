"""Recovering, from what a saved fit holds, the call that made it."""

from collections.abc import Hashable, Iterator

import numpy as np

from robustggm.data._dependence import Dependence
from robustggm.estimators._margins import OnMargins
from robustggm.moments._kinds import Kind, guess_kinds
from robustggm.report._calls import TRIMMED_MODELS, Call
from robustggm.results._analysis import Analysis

_DEFAULT_H = 0.8


def call_of(analysis: Analysis, model: str) -> Call:
    """Return the call of a fit of the class named `model`."""
    data = analysis.data
    has_exog = data.formula is None and len(data.covariates) > data.adds_intercept
    return Call(
        model=model,
        formula=data.formula.text if data.formula else None,
        is_frame=data.labelled,
        missing=data.missing,
        exog="exog" if has_exog else None,
        sampling_weights=_sampling_weights(analysis),
        margins=_margins(analysis),
        lam=_lam(analysis),
        options=dict(_options(analysis, model)),
        cov_kwds=dict(_cov_kwds(analysis.dependence)),
        is_survey=analysis.dependence.is_survey,
        refines=analysis.estimator.structure == "concave",
        is_automatic=analysis.model_choice is not None,
    )


def _margins(analysis: Analysis) -> str | dict[Hashable, str] | None:
    """Return the argument `margins`, with the kinds in which the user overruled the guess."""
    first = analysis.estimator.first_stage(analysis.fit)[0]
    if not isinstance(first, OnMargins):
        return None
    data = analysis.data
    guessed = guess_kinds(data.endog, np.array([own is not None for own in data.levels]))
    kinds = zip(data.columns.tolist(), first.kinds.tolist(), guessed)
    return {name: Kind(kind).name.lower() for name, kind, guess in kinds if kind != guess} or "auto"


def _sampling_weights(analysis: Analysis) -> str | None:
    data = analysis.data
    if data.sampling_weights is None:
        return None
    return "sampling_weights" if data.weights_name is None else repr(data.weights_name)


def _lam(analysis: Analysis) -> str | None:
    """Return the source of the penalty; None leaves it to the model's default."""
    if analysis.estimator.structure == "concave":
        return repr("theory")  # the first penalty hardly affects a refined graph
    choice = analysis.choice
    if choice is not None and choice.criterion != "cv":
        return repr(choice.criterion)
    lam = analysis.fit.network.lam
    is_given = choice is None and analysis.estimator.structure == "lasso"
    return f"{lam:.4g}" if is_given and np.ndim(lam) == 0 else None


def _options(analysis: Analysis, model: str) -> Iterator[tuple[str, str]]:
    """Yield the name and the source of each other argument of `fit` that is not the default."""
    first = analysis.estimator.first_stage(analysis.fit)[0]
    if model in TRIMMED_MODELS and abs(first.share - _DEFAULT_H) > 1 / len(analysis.data.endog):
        yield "h", repr(max(round(first.share, 2), 0.51))
    if not first.facts(analysis.fit).get("screens", True):
        yield "screen", "False"
    if analysis.dependence.cov_type != "robust":
        yield "cov_type", repr(analysis.dependence.cov_type)


def _cov_kwds(dependence: Dependence) -> Iterator[tuple[str, str]]:
    """Yield the source of each value; one that was not a column's name stands as its own key."""
    if dependence.cov_type == "cluster":
        yield "groups", "groups" if dependence.groups_name is None else repr(dependence.groups_name)
    if dependence.strata is not None and dependence.strata.of_rows.max() > 0:
        yield "strata", "strata" if dependence.strata_name is None else repr(dependence.strata_name)
    if dependence.maxlags is not None and not dependence.prewhitens:
        yield "maxlags", str(dependence.maxlags)
