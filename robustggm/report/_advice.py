"""What is said of each finding of the data checks: its check, the trouble and the way out."""

from collections.abc import Hashable, Sequence
from typing import Any

from robustggm._checks import listing

# {names} are the variables, {first} and {rest} split them, and {figure} is the finding's own.
_TEXTS = {
    "dependence": (
        "dependence",
        "{first} is nearly a linear combination of {rest}, as a total score, a twin or a share "
        "of a whole is. That makes false edges among them; leave one out.",
    ),
    "codes": (
        "codes",
        "In {names}, the value {figure} looks like a code for a missing cell. Make it NaN, and "
        "use missing='keep'.",
    ),
    "identifier": (
        "codes",
        "{names} looks like an identifier, not a measurement. Leave it out, or make it the index.",
    ),
    "ties": (
        "ties",
        "There are few values or many ties in {names}, as in ordinal, binary or floored data. "
        "That distorts the trimming and the tests; use CopulaGGM.",
    ),
    "skew": (
        "skew",
        "There is strong skew in {names}, so good rows are flagged and intervals fall short. Use "
        "CopulaGGM, or a transform such as np.log.",
    ),
    "tails": (
        "tails",
        "In {names} the tails are heavy (mean excess kurtosis {figure:.1f}), so good rows "
        "can look like outliers. cov_type='robust' allows for them in the tests of edges, and "
        "TLassoGGM models them; TrimmedGGM removes a few bad rows.",
    ),
    "cells": (
        "cells",
        "{figure:.2%} of the cells are far out in rows that are otherwise ordinary, in {names}. "
        "CellTrimmedGGM sets aside such cells and keeps their rows.",
    ),
    "serial": (
        "serial",
        "Neighbouring rows are correlated (autocorrelation {figure:.2f}) in {names}, which makes "
        "p-values too small. Use cov_type='HAC' for a time series, or 'cluster' for groups.",
    ),
    "blocks": (
        "groups",
        "The rows come in groups of {figure} that are alike in {names}, which makes p-values too "
        "small. Use cov_type='cluster'.",
    ),
    "grouping": (
        "groups",
        "The groups of {figure!r} differ in {names}. For a few groups, put C({figure}) right of "
        "'~'; for many, use cov_type='cluster' with these groups.",
    ),
    "mixture": (
        "groups",
        "The rows fall into two groups, the smaller with {figure:.0%}, that differ in {names}. "
        "That makes false edges; fit each group, or give it as a covariate in C().",
    ),
    "copies": (
        "groups",
        "{figure} rows are in blocks of identical rows, {treatment}. They may be duplicates or "
        "default values.",
    ),
    "cluster": (
        "groups",
        "{figure} rows form a tight cluster, {treatment}. They may come from another source, or be "
        "imputed.",
    ),
}
# By the number of each `Reason`.
REASONS = (
    "",
    "far from the bulk",
    "identical rows",
    "tight cluster",
    "constant answers",
    "random answers",
)
CHECKS = ("dependence", "codes", "ties", "skew", "tails", "serial", "groups", "cells")


def advice(kind: str, names: Sequence[Hashable], figure: Any, excluded: bool) -> tuple[str, str]:
    """Return the name of a finding's check, and its sentences."""
    check, text = _TEXTS[kind]
    treatment = "and were set aside (see rows)" if excluded else "which TrimmedGGM sets aside"
    if kind == "codes":
        figure = listing([int(code) if code % 1 == 0 else code for code in figure], 3)
    parts = {"names": listing(names), "first": listing(names[:1]), "rest": listing(names[1:], 8)}
    return check, text.format(figure=figure, treatment=treatment, **parts)
