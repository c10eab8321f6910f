"""All checks of a table for what the model does not describe. They read a few thousand rows.

Each threshold is a size that matters, raised where the rows are too few to tell it from chance.
See docs/methods/checks.md.
"""

from collections.abc import Iterator

import numpy as np

from robustggm.checks._column_checks import dependent_sets
from robustggm.checks._common_factor import common_factor
from robustggm.checks._derived import banded_variables, determined_variables
from robustggm.checks._finding import Finding
from robustggm.checks._inspection import Inspection
from robustggm.checks._row_checks import row_findings
from robustggm.moments._kinds import has_few_values


def findings(table: Inspection) -> list[Finding]:
    """Run the checks."""
    found = [*table.labels, *table.codes, *_dependent_columns(table), *table.shape]
    inliers = table.sample.take(table.rows[table.inliers[table.rows]])
    found += common_factor(inliers.endog, table.order, inliers.design, ~table.is_label)
    return [*found, *row_findings(table)]


def _dependent_columns(table: Inspection) -> Iterator[Finding]:
    """Find variables that follow from other variables, or from the covariates."""
    rows = table.rows[table.inliers[table.rows]]
    values = table.sample.endog[rows]
    scores = table.scores.endog[rows]
    found = list(determined_variables(values, scores, table.sample.design[rows]))
    found += banded_variables(table.values, has_few_values(table.order), ~table.is_label)
    named = set(np.flatnonzero(table.marks(found)).tolist())
    yield from found
    is_transformed = table.scores is not table.sample
    residuals = values if is_transformed else table.z[table.inliers[table.rows]]
    for members in dependent_sets(residuals, values):
        if not named.issuperset(members.tolist()):
            named.update(members.tolist())
            yield Finding("dependence", members)
    if is_transformed:
        for members in dependent_sets(scores, scores):
            if named.isdisjoint(members.tolist()):
                yield Finding("ranks", members)
