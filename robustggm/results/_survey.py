"""Gathering the facts of a survey's design, for the summary."""

import numpy as np

from robustggm.data._survey import is_weighted, kish_share, relative_weights
from robustggm.report._survey import SurveyFacts
from robustggm.results._analysis import Analysis


def survey_facts(analysis: Analysis) -> SurveyFacts | None:
    """Describe the design; None if the fit has neither sampling weights nor strata."""
    data = analysis.data
    sample = data.sample
    if sample.sampling_weights is None and not analysis.dependence.is_survey:
        return None
    outliers = analysis.flagged
    n_inliers = int(np.count_nonzero(~outliers))
    dependence = analysis.dependence.take(~outliers)
    n_strata = len(np.unique(dependence.strata.of_rows)) if dependence.strata else 0
    weights = None
    if sample.sampling_weights is not None:
        weights = "unequal" if is_weighted(sample) else "equal"
    of_all = relative_weights(sample, np.ones(sample.nobs, bool))
    return SurveyFacts(
        weights=weights,
        weights_name=data.weights_name,
        n_zero_weight=len(data.zero_weight),
        n_inliers=n_inliers,
        effective_n=n_inliers * kish_share(relative_weights(sample, ~outliers)),
        n_outliers=sample.nobs - n_inliers,
        outlier_share=float(of_all[outliers].sum() / sample.nobs),
        n_strata=0 if n_strata == 1 and weights == "unequal" else n_strata,
        n_clusters=dependence.n_units or 0,
        df=dependence.df,
    )
