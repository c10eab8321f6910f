"""Sparse Gaussian graphical models that resist outliers.

Start with `TrimmedGGM`, the Trimmed Graphical Lasso of Yang & Lozano (2015).
"""

from robustggm import simulation, solvers, theory
from robustggm._checks import NoFitError
from robustggm._version import __version__
from robustggm.models._bootstrap import BootstrapResults
from robustggm.models._estimates import Stationarity
from robustggm.models._gaussian_results import GGMResults
from robustggm.models._paths import PathResults, SelectionResults
from robustggm.models._plain import GraphicalLassoResults, graphical_lasso
from robustggm.models._results import GraphResults
from robustggm.models._rivals import GGM, RobustLikelihoodGGM, TLassoGGM, TStarLassoGGM
from robustggm.models._saving import load
from robustggm.models._side_by_side import summary_col
from robustggm.models._trimmed import TrimmedGGM
from robustggm.models._trimmed_results import ReweightedResults, TrimmedGGMResults

__all__ = [
    "GGM",
    "BootstrapResults",
    "GGMResults",
    "GraphResults",
    "GraphicalLassoResults",
    "NoFitError",
    "PathResults",
    "ReweightedResults",
    "RobustLikelihoodGGM",
    "SelectionResults",
    "Stationarity",
    "TLassoGGM",
    "TStarLassoGGM",
    "TrimmedGGM",
    "TrimmedGGMResults",
    "__version__",
    "graphical_lasso",
    "load",
    "simulation",
    "solvers",
    "summary_col",
    "theory",
]
