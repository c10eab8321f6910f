"""The paper's networks and scenarios, measures of recovery, and comparisons of estimators."""

from robustggm.simulation._compare import compare, path_scores, plot_roc, summarize
from robustggm.simulation._curves import CurveResults, breakdown_curve, sensitivity_curve
from robustggm.simulation._estimators import paper_estimators
from robustggm.simulation._graphs import chain_precision, hub_precision, random_precision
from robustggm.simulation._measures import f1_score, frobenius_error, l1_error, roc_area, roc_curve
from robustggm.simulation._scenarios import SCENARIOS, Simulated, simulate

__all__ = [
    "SCENARIOS",
    "CurveResults",
    "Simulated",
    "breakdown_curve",
    "chain_precision",
    "compare",
    "f1_score",
    "frobenius_error",
    "hub_precision",
    "l1_error",
    "paper_estimators",
    "path_scores",
    "plot_roc",
    "random_precision",
    "roc_area",
    "roc_curve",
    "sensitivity_curve",
    "simulate",
    "summarize",
]
