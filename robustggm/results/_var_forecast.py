"""The covariates that go into a forecast, and the labels that go on it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from robustggm._options import listing
from robustggm._typing import Array
from robustggm.data._reading import new_rows
from robustggm.data._tables import to_table
from robustggm.results._var_analysis import VARAnalysis


def future_designs(
    analysis: VARAnalysis, steps: int, exog: Any, eval_env: Mapping[str, Any] | None
) -> Array:
    """Return the design by subject, step and covariate. Stable covariates need not be given."""
    data = analysis.data
    series = analysis.series
    n_subjects = series.timeline.n_subjects
    if exog is None:
        if not series.is_stable_covariate.all():
            changing = data.covariates[~series.is_stable_covariate]
            raise ValueError(
                f"A forecast needs the future values behind the covariate {listing(changing)}. "
                "Pass them as exog, with a row per step."
            )
        last = np.cumsum(series.timeline.sizes()) - 1
        return np.repeat(series.sample.design[last, None], steps, axis=1)
    if not data.terms:
        raise ValueError("The model has no covariates; leave exog out.")
    frame = to_table(exog, "exog", "x").frame
    if len(frame) not in (steps, n_subjects * steps):
        per_subject = f", or {n_subjects * steps} for the subjects in turn" * (n_subjects > 1)
        raise ValueError(f"exog has {len(frame)} rows; give {steps}, one per step{per_subject}.")
    if data.formula is None:
        variables = np.zeros((len(frame), len(data.columns)))
        design = new_rows(data, variables, exog, eval_env, partial=True)[0].design
    else:
        design = new_rows(data, frame, None, eval_env, partial=True)[0].design
    return np.broadcast_to(
        design.reshape(-1, steps, design.shape[1]), (n_subjects, steps, design.shape[1])
    )


def forecast_table(analysis: VARAnalysis, paths: Array) -> Any:
    """Label forecasts that are given by subject, step and variable, in the data's units."""
    index = pd.RangeIndex(1, paths.shape[1] + 1, name="step")
    subjects = analysis.occasions.subject_labels
    if subjects is not None:
        index = pd.MultiIndex.from_product([subjects, index])
    values = paths.reshape(len(index), -1)
    if analysis.margins is not None:
        values = analysis.margins.undo(values)
    return analysis.data.label(values, index)
