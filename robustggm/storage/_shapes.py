"""Checking that the arrays of loaded results agree with each other in size.

A file of format 4 also records the shape of every array, which covers the classes and fields that
are not listed here.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from robustggm.storage._schema import MODELS, RESULTS, fields_of, tag_of

Sizes = dict[str, int]  # of the dimensions that have been met so far

# The shape of each field, in rows (n), variables (p), columns of the design (q) and other named
# sizes. "?" is any size, and "|" separates alternatives. A field may also be None or a number.
_SAME = "="  # marks a field whose objects describe the same rows and variables as their owner
_ESTIMATOR = {"start": "p p", "start_coef": "q p", "scales": "p", "graph": "p p"}
_ESTIMATORS = "Trimming Plain Reweighting Refit CellTrimming Copula StudentT CellwiseT DensityPower"
_RESULTS = (*RESULTS, "CellTrimmedGGMResults", "CopulaGGMResults", "RefinedResults")
_SHAPES: dict[str, dict[str, str]] = {
    "Dataset": {
        "endog": "n p",
        "design": "n q",
        "shift": "q",
        "columns": "p",
        "index": "n",
        "covariates": "q",
        "positions": "n",
        "gaps": "dropped",
        "dropped": "dropped",
        "zero_weight": "?",
        "levels": "p",
        "sampling_weights": "n",
        "formula": _SAME,
    },
    "Formula": {"labels": "p", "sources": "p", "training": "n ?", "design_terms": "q"},
    "Dependence": {"units": "n", "strata": _SAME},
    "Strata": {"of_rows": "n", "sizes": "?"},
    "OnMargins": {"kinds": "p", "judged": "p", "inner": _SAME},
    "Margins": dict.fromkeys(("kinds", "judged", "maps", "cuts"), "p"),
    **{
        tag: {"data": _SAME, "scales": "p", "kinds": "p"}
        for tag in (*MODELS, "CellTrimmedGGM", "CopulaGGM")
    },
    **{tag: _ESTIMATOR | {"first": _SAME, "trimming": _SAME} for tag in _ESTIMATORS.split()},
    "Fit": dict.fromkeys(("network", "moments", "rows", "convergence"), _SAME),
    "Network": {"lam": "p p", "precision": "p p", "covariance": "p p"},
    "Moments": {"coef": "q p", "scale": "p", "scatter": "p p", "latent": _SAME, "margins": _SAME},
    "RowWeights": {
        "kept": "n",
        "weights": "n | n p",
        "distances": "n | 0",
        "cells": "n p",
        "excluded": _SAME,
    },
    "Convergence": {"trace": "?"},
    "Latent": {
        "scoring": _SAME,
        "correlation": "p p",
        "cuts": "p",
        "bounded": "? 2",
        "penalty_weights": "p p",
    },
    "Scoring": {"values": "p", "scores": "p", "variances": "p", "bounds": "p", "coef": "q p"},
    "Screen": {"pvalues": "n", "reasons": "n"},
    "PairEstimates": dict.fromkeys(("estimate", "se", "partial_corr", "fisher_se"), "pairs"),
    "Analysis": dict.fromkeys(("data", "estimator", "fit", "dependence", "screen", "pairs"), _SAME),
    **{tag: {"model": _SAME, "analysis": _SAME} for tag in _RESULTS},
    "Replicates": dict.fromkeys(("replicate", "pair", "partial_corr"), "entries"),
    "CaseDroppingResults": {
        "shares": "replicates",
        "correlations": "replicates measures",
        "measures": "measures",
    },
    "GraphicalLassoResults": {"cov": "p p", "labels": "p", "penalty": _SAME, "solution": _SAME},
    "Penalty": {"rows": "p p | 1 p", "diagonal": "p"},
    "Precision": {"matrix": "p p", "inverse": "p p"},
}


def check_shapes(value: Any, sizes: Sizes | None = None) -> None:
    """Raise a ValueError if the arrays of an object, or of any within it, disagree in size."""
    if isinstance(value, list | tuple):
        for part in value:
            check_shapes(part)
    tag = tag_of(value)
    if tag is None:
        return
    sizes = {} if sizes is None else sizes
    fields = fields_of(value)
    for name, part in fields.items():
        pattern = _SHAPES.get(tag, {}).get(name)
        if pattern in (None, _SAME):
            check_shapes(part, sizes if pattern == _SAME else None)
        elif isinstance(part, np.ndarray | pd.Index | pd.DataFrame | list):
            shape = (len(part),) if isinstance(part, list) else part.shape
            if not any(_bind(option.split(), shape, sizes) for option in pattern.split("|")):
                raise ValueError(f"{tag}.{name} has the shape {shape}, which fits no other array")
    if tag in _RULES and not _RULES[tag](fields):
        raise ValueError(f"the arrays of {tag} do not fit each other")


def _bind(dimensions: list[str], shape: tuple[int, ...], sizes: Sizes) -> bool:
    """Tell whether a shape agrees with the sizes so far; if so, record those that are new."""
    known = dict(sizes)
    if len(dimensions) != len(shape):
        return False
    for name, size in zip(dimensions, shape):
        if name != "?" and size != (int(name) if name.isdigit() else known.setdefault(name, size)):
            return False
    if "p" in known:
        known.setdefault("pairs", known["p"] * (known["p"] - 1) // 2)
    sizes.update(known)
    return True


def _rows_and_levels_exist(dataset: dict[str, Any]) -> bool:
    rows = np.concatenate([dataset["positions"], dataset["gaps"], dataset["zero_weight"]])
    coded = (pair for pair in zip(dataset["endog"].T, dataset["levels"]) if pair[1] is not None)
    has_levels = not any((codes >= len(levels)).any() for codes, levels in coded)
    return has_levels and bool(rows.max() < len(dataset["source_index"]))


def _each_value_has_a_score(scoring: dict[str, Any]) -> bool:
    shapes = [(len(values),) for values in scoring["values"]]
    between = [(length + 1,) for (length,) in shapes]
    expected = {"values": shapes, "scores": shapes, "bounds": between}
    stored = (name for name in expected if scoring[name] is not None)
    return all([part.shape for part in scoring[name]] == expected[name] for name in stored)


def _edge_lists_are_whole(comparison: dict[str, Any]) -> bool:
    edge_lists = comparison["weights"] or []
    return all(part.shape == (len(edges[0]),) for edges in edge_lists for part in edges)


_RULES: dict[str, Callable[[dict[str, Any]], bool]] = {
    "Dataset": _rows_and_levels_exist,
    "Scoring": _each_value_has_a_score,
    "Latent": lambda latent: all(cuts.ndim == 1 for cuts in latent["cuts"]),
    "ComparisonResults": _edge_lists_are_whole,
}
