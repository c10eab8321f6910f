"""Which findings of the data checks are reported, in what order, and with which model.

Code in the advice stands in backticks, and runs as it is pasted.
"""

from collections.abc import Callable, Collection

from robustggm.report import _column_advice as columns
from robustggm.report import _row_advice as rows
from robustggm.report._calls import MODELS_WITH_MARGINS, Call
from robustggm.report._case import Case

# By the number of each `Reason`.
REASONS = (
    "",
    "far from the bulk",
    "identical rows",
    "tight cluster",
    "constant answers",
    "unusual pattern of answers",
    "shifted with other rows",
    "far covariates",
)

# Each kind of finding, with the name of its check. What matters most comes first.
_ADVICE: dict[str, tuple[str, Callable[[Case], str]]] = {
    # The table is not what its owner takes it for, which can cause any later finding.
    "identifier": ("codes", columns.identifier),
    "clusters": ("codes", rows.clusters),
    "group numbers": ("groups", rows.group_numbers),
    "codes": ("codes", columns.codes),
    "non-answers": ("codes", columns.non_answers),
    "spelled": ("codes", columns.spelled),
    "leverage": ("codes", rows.leverage),
    # The edges are biased, which no standard error mends.
    "determined": ("dependence", columns.determined),
    "dependence": ("dependence", columns.dependence),
    "ranks": ("dependence", columns.ranks),
    "bands": ("dependence", columns.bands),
    "indicators": ("dependence", columns.indicators),
    "trend": ("serial", rows.trend),
    "size": ("dependence", columns.size),
    "skips": ("holes", columns.skips),
    "apart": ("holes", columns.apart),
    "grouping": ("groups", rows.grouping),
    "gradient": ("groups", rows.gradient),
    "nominal": ("codes", columns.nominal),
    "order": ("codes", columns.out_of_order),
    "ties": ("ties", columns.ties),
    "skew": ("skew", columns.skew),
    # The p-values are too small.
    "many groups": ("groups", rows.many_groups),
    "wider groups": ("groups", rows.wider_groups),
    "crossed groups": ("groups", rows.crossed_groups),
    "blocks": ("groups", rows.blocks),
    "serial": ("serial", rows.serial),
    "across clusters": ("serial", rows.across_clusters),
    "memory": ("serial", rows.memory),
    "few lags": ("serial", rows.few_lags),
    "unequal": ("groups", rows.unequal),
    "screen": ("groups", rows.unsteady),
    # Power is lost, or something deserves a look.
    "mixture": ("groups", rows.mixture),
    "spread": ("groups", rows.spread),
    "cells": ("cells", columns.cells),
    "scarce": ("holes", columns.scarce),
    "rare": ("ties", columns.rare),
    "copies": ("groups", rows.copies),
    "cluster": ("groups", rows.tight_cluster),
    "heap": ("codes", columns.heap),
    "tails": ("tails", columns.tails),
    "factor": ("", columns.factor),  # no fault of the data, so only the summary mentions it
}

# The findings that others bring about, and whose advice would mislead until those are mended.
_CONSEQUENCES = {
    "trend": ("size", "factor", "screen", "memory", "tails", "cells"),
    "size": ("mixture", "spread"),
    "grouping": ("factor",),
}


def ranked(kinds: Collection[str]) -> list[str]:
    """Return the kinds of finding that are to be reported, the most important first."""
    consequences = {other for kind in kinds for other in _CONSEQUENCES.get(kind, ())}
    return [kind for kind in _ADVICE if kind in kinds and kind not in consequences]


def recommended(call: Call, kinds: Collection[str], is_questionnaire: bool) -> Call:
    """Return the one model that answers all findings about the distribution."""
    needs_margins = "ties" in kinds or "skew" in kinds
    if needs_margins and is_questionnaire:
        return call.with_model("CopulaGGM")
    model = call.model
    if "cells" in kinds:
        model = "CellTrimmedGGM"
    elif "leverage" in kinds or (needs_margins and model not in MODELS_WITH_MARGINS):
        model = "TrimmedGGM"
    return call.with_model(model, "auto" if needs_margins and not call.margins else None)


def advice(kind: str, case: Case) -> tuple[str, str]:
    """Return the name of a finding's check, which is empty for a remark, and its sentences."""
    check, write = _ADVICE[kind]
    return check, write(case)
