"""Sparse Gaussian graphical models that resist outliers.

Start with `TrimmedGGM`, the Trimmed Graphical Lasso of Yang & Lozano (2015).
"""

from robustggm import simulation, solvers, theory
from robustggm._options import NoFitError
from robustggm._version import __version__
from robustggm.models._cells import CellTrimmedGGM
from robustggm.models._copula import CopulaGGM
from robustggm.models._ggm import GGM
from robustggm.models._graphical_lasso import GraphicalLassoResults, graphical_lasso
from robustggm.models._network import fit_network
from robustggm.models._rivals import RobustLikelihoodGGM, TLassoGGM, TStarLassoGGM
from robustggm.models._trimmed import TrimmedGGM
from robustggm.models._var import TrimmedVAR
from robustggm.results._bootstrap import BootstrapResults
from robustggm.results._comparison import ComparisonResults, compare
from robustggm.results._estimates import Stationarity
from robustggm.results._graph import GraphResults
from robustggm.results._monitoring import MonitorResults
from robustggm.results._paths import PathResults, SelectionResults
from robustggm.results._planning import SampleSizeResults
from robustggm.results._predictions import PredictionResults
from robustggm.results._screened import (
    CellTrimmedGGMResults,
    CopulaGGMResults,
    RefinedResults,
    ReweightedResults,
    TrimmedGGMResults,
)
from robustggm.results._side_by_side import summary_col
from robustggm.results._stability import CaseDroppingResults
from robustggm.results._tested import GGMResults
from robustggm.results._var import VARResults
from robustggm.results._var_bootstrap import VARBootstrapResults
from robustggm.results._var_comparison import VARComparisonResults
from robustggm.storage._file import load

__all__ = [
    "GGM",
    "BootstrapResults",
    "CaseDroppingResults",
    "CellTrimmedGGM",
    "CellTrimmedGGMResults",
    "ComparisonResults",
    "CopulaGGM",
    "CopulaGGMResults",
    "GGMResults",
    "GraphResults",
    "GraphicalLassoResults",
    "MonitorResults",
    "NoFitError",
    "PathResults",
    "PredictionResults",
    "RefinedResults",
    "ReweightedResults",
    "RobustLikelihoodGGM",
    "SampleSizeResults",
    "SelectionResults",
    "Stationarity",
    "TLassoGGM",
    "TStarLassoGGM",
    "TrimmedGGM",
    "TrimmedGGMResults",
    "TrimmedVAR",
    "VARBootstrapResults",
    "VARComparisonResults",
    "VARResults",
    "__version__",
    "compare",
    "fit_network",
    "graphical_lasso",
    "load",
    "simulation",
    "solvers",
    "summary_col",
    "theory",
]
