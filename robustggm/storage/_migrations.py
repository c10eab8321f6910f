"""Reading the formats of earlier releases."""

import re
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from robustggm.storage._schema import MODELS, RESULTS, fields_of
from robustggm.storage._schema import build as build_today

_MEASURES_OF_FORMAT_3 = ("degree", "strength", "expected_influence", "closeness", "betweenness")
_PLAIN_DEPENDENCE = {"prewhitens": False, "groups_name": None}


def migrated(format_: int, tag: str, fields: dict[str, Any]) -> dict[str, Any]:
    """Return an object's fields as they are today. Its parts are migrated already."""
    for step in (_from_format_1, _from_format_2, _from_format_3)[format_ - 1 :]:
        fields = step(tag, fields)
    return fields


def build(tag: str, /, **fields: Any) -> Any:
    """Make an object from its fields of format 3."""
    return build_today(tag, **_from_format_3(tag, fields))


def _from_format_3(tag: str, old: dict[str, Any]) -> dict[str, Any]:
    """Give the fields that are new in format 4 the values that they stood at before."""
    added: dict[str, dict[str, Any]] = {
        **{model: {"margins": None, "kinds": None} for model in (*MODELS, "CellTrimmedGGM")},
        "Formula": {"design_terms": None},
        "Dataset": {
            "sampling_weights": None,
            "weights_name": None,
            "zero_weight": np.empty(0, int),
            "covariate_dtypes": [],
        },
        "Dependence": {"strata": None},
        "Moments": {"margins": None},
        "PairEstimates": {"scale_se": None, "design_effect": 1.0, "df": np.inf},
        "ComparisonResults": {"measured": None, "fitted": None, "cautions": [], "df": np.inf},
        "CaseDroppingResults": {"measures": list(_MEASURES_OF_FORMAT_3)},
    }
    return added.get(tag, {}) | old


def _from_format_2(tag: str, old: dict[str, Any]) -> dict[str, Any]:
    new = dict(old)
    if tag == "Dependence":
        new |= _PLAIN_DEPENDENCE
    if tag == "ComparisonResults":
        new |= {"names": ["first", "second"], "paired": False, "doubts": []}
        new |= {"strength": None, "weights": None}
    if tag == "Scoring":
        new |= {"bounds": None, "coef": None}
    if tag == "Latent":  # such pairs were stored at the bound itself
        at_bound = np.isclose(np.abs(old["correlation"]), 0.999, rtol=0, atol=1e-6)
        new |= {"bounded": np.argwhere(np.triu(at_bound, 1)), "penalty_weights": None}
    if tag == "Analysis":
        new["model_choice"] = None
    if tag == "Fit":
        weights = old["weights"]
        # Weights of 0 and 1 were stored as booleans, and all others count every row.
        kept = weights if weights.dtype.kind == "b" else np.ones(len(weights), bool)
        new["network"] = build("Network", **old)
        new["moments"] = build("Moments", **old)
        new["rows"] = build("RowWeights", kept=kept, excluded=old["barred"], **old)
        new["convergence"] = build("Convergence", **old)
    return new


def _from_format_1(tag: str, old: dict[str, Any]) -> dict[str, Any]:
    new = {name.lstrip("_"): value for name, value in old.items()}
    if tag == "Dataset":
        new |= _input_rows(new["index"], new["dropped"]) | {"levels": [None] * len(new["columns"])}
    if tag == "Choice":
        new["tuning"] = _tuning(new["description"], new["table"], new["threshold"])
    if tag == "Fit":
        new |= {"barred": None, "cells": None, "latent": None}
    if tag == "PairEstimates":
        new |= {"fisher_se": np.full(len(new["se"]), new["df"] ** -0.5), "strained": False}
    if tag in RESULTS:
        estimator = new["settings"]
        pvalues = new.get("row_pvalues")
        cov_type = "robust" if new.get("pair_estimates") is None else "nonrobust"
        new["analysis"] = build(
            "Analysis",
            data=fields_of(new["model"])["data"],
            estimator=build("Plain", **fields_of(estimator)) if tag == "GGMResults" else estimator,
            fit=new["fit"],
            choice=new["choice"],
            dependence=build(
                "Dependence", cov_type=cov_type, units=None, maxlags=None, **_PLAIN_DEPENDENCE
            ),
            screen=None if pvalues is None else _screen(pvalues),
            pairs=new.get("pair_estimates"),
            findings=None,
            model_choice=None,
        )
    return new


def _tuning(description: str, table: pd.DataFrame, threshold: float | None) -> tuple[Any, ...]:
    """Recover the options of a search from its description. The others were not stored."""
    folds = re.match(r"(\d+)-fold", description)
    gamma = re.search(r"gamma=([^;]+)", description)
    lams = np.unique(table["lam"]) if description.startswith("the user") else None
    return (
        lams,
        int(folds[1]) if folds else 5,
        float(gamma[1]) if gamma else 0.5,
        20,
        threshold or 0.05,
    )


def _screen(pvalues: Any) -> Any:
    reasons = (pvalues < 0.005).astype(np.int8)
    return build("Screen", pvalues=pvalues, reasons=reasons, slope=1.0, obstacle=None)


def _input_rows(used: pd.Index, dropped: pd.Index) -> dict[str, Any]:
    """Put the dropped rows back: in order if the labels were sorted, and else at the end."""
    index = used.append(dropped) if len(dropped) else used
    order = np.arange(len(index))
    if len(dropped) and used.is_monotonic_increasing and dropped.is_monotonic_increasing:
        with suppress(TypeError):
            order = index.argsort()
    places = np.argsort(order)
    return {
        "source_index": index[order],
        "positions": places[: len(used)],
        "gaps": places[len(used) :],
    }
