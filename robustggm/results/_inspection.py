"""Running the data checks on the scale on which a fit takes the columns to be Gaussian."""

from robustggm._typing import Mask
from robustggm.checks._finding import Finding
from robustggm.checks._findings import findings
from robustggm.checks._groups import GroupColumn, Groupings
from robustggm.checks._inspection import Inspection
from robustggm.data._dataset import Dataset
from robustggm.data._dependence import Dependence
from robustggm.estimators._fit import Fit
from robustggm.screening._measurements import columns_with_bad_cells


def inspect_table(
    data: Dataset,
    fit: Fit,
    inliers: Mask,
    groupings: Groupings,
    dependence: Dependence,
) -> list[Finding]:
    """Return what the checks find in the rows of a fit."""
    of_scores, scores = fit.gaussian(data.sample)
    # The columns of a survey's design have their use already.
    design = {data.weights_name, dependence.strata_name} - {None}
    inspection = Inspection(
        sample=data.sample,
        scores=scores,
        coef=of_scores.moments.coef,
        inliers=inliers,
        outlying_cells=fit.rows.cells,
        groupings={name: own for name, own in groupings.items() if name not in design},
        clusters=dependence.units if dependence.cov_type == "cluster" else None,
    )
    found = findings(inspection)
    margins = fit.moments.margins
    if margins is not None and fit.rows.excluded is not None and fit.rows.cells is None:
        # Normal scores pull far cells in, so they are sought on the scale of the outlier test.
        found = [finding for finding in found if finding.kind != "cells"]
        if len(columns := columns_with_bad_cells(data.sample, margins, ~inliers)):
            found.append(Finding("cells", columns))
    # A curve in a covariate is no reason to add that covariate again.
    covariates = set(data.covariate_frame().columns)
    return [
        f for f in found if f.kind != "gradient" or GroupColumn.of(f.figure).name not in covariates
    ]
