"""Running the data checks on the scale on which a fit takes the columns to be Gaussian."""

import numpy as np

from robustggm._typing import Mask
from robustggm.checks._finding import Finding
from robustggm.checks._findings import dependent_ranks, findings
from robustggm.checks._groups import Groupings
from robustggm.data._dataset import Dataset
from robustggm.estimators._fit import Fit


def inspect_table(data: Dataset, fit: Fit, inliers: Mask, groupings: Groupings) -> list[Finding]:
    """Return what the checks find in the rows of a fit."""
    sample = data.sample
    coef = fit.moments.coef
    if fit.moments.latent is None:
        return list(findings(sample, inliers, coef, fit.rows.cells, groupings))
    scores = fit.gaussian(sample)[1]
    if sample.has_covariates:
        # Its mean is the latent one, so the checks read what that leaves of the scores.
        of_scores = findings(scores, inliers, coef, None, groupings)
        of_values = findings(sample, inliers, np.zeros_like(coef), None, {})
        by_value = ("codes", "identifier", "dependence")
        found = [finding for finding in of_values if finding.kind in by_value]
        found += [finding for finding in of_scores if finding.kind not in by_value]
    else:
        found = list(findings(sample, inliers, coef, None, groupings))
    return [*found, *dependent_ranks(scores, inliers, found)]
