"""Running the data checks on the scale on which a fit takes the columns to be Gaussian."""

from robustggm._typing import Mask
from robustggm.checks._finding import Finding
from robustggm.checks._findings import Inspection
from robustggm.checks._groups import Groupings
from robustggm.data._dataset import Dataset
from robustggm.data._dependence import Dependence
from robustggm.estimators._fit import Fit


def inspect_table(
    data: Dataset,
    fit: Fit,
    inliers: Mask,
    groupings: Groupings,
    dependence: Dependence | None = None,
) -> list[Finding]:
    """Return what the checks find in the rows of a fit."""
    of_scores, scores = fit.gaussian(data.sample)
    is_clustered = dependence is not None and dependence.cov_type == "cluster"
    inspection = Inspection(
        sample=data.sample,
        scores=scores,
        coef=of_scores.moments.coef,
        inliers=inliers,
        outlying_cells=fit.rows.cells,
        groupings=groupings,
        clusters=dependence.units if dependence and is_clustered else None,
    )
    found = inspection.findings()
    # A curve in a covariate is no reason to add that covariate again.
    covariates = set(data.covariate_frame().columns)
    return [f for f in found if f.kind != "gradient" or f.figure not in covariates]
