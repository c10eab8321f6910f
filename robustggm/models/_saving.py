"""What a saved file holds of each class.

The tags and attribute names here are format 1. To change one, raise the format
number and migrate the older files in `storage`.
"""

import os
from typing import Any

from robustggm.data._dataset import Dataset
from robustggm.data._formula import Formula
from robustggm.glasso._linalg import Precision
from robustggm.glasso._penalty import Penalty
from robustggm.inference._desparsified import PairEstimates
from robustggm.inference._reweighting import Reweighting
from robustggm.models._bootstrap import BootstrapResults
from robustggm.models._gaussian_results import GGMResults
from robustggm.models._paths import PathResults, SelectionResults
from robustggm.models._plain import GraphicalLassoResults
from robustggm.models._results import GraphResults
from robustggm.models._rivals import GGM, RobustLikelihoodGGM, TLassoGGM, TStarLassoGGM
from robustggm.models._trimmed import TrimmedGGM
from robustggm.models._trimmed_results import ReweightedResults, TrimmedGGMResults
from robustggm.selection._bootstrap import Replicates
from robustggm.selection._choice import Choice
from robustggm.selection._path import Tally
from robustggm.solvers._fit import Fit
from robustggm.solvers._rivals import CellwiseT, DensityPower, StudentT
from robustggm.solvers._trimming import Trimming
from robustggm.storage._codec import register
from robustggm.storage._file import read

_MODEL = "_data _standardize"
_SETTINGS = "standardize penalize_diagonal tol maxiter start start_coef"
_RESULTS = "model _settings _fit _choice"
_SCREENED = f"{_RESULTS} _pair_estimates _row_pvalues"

register("Formula", Formula, "text labels sources covariates skipped training")
register(
    "Dataset",
    Dataset,
    "endog design shift columns index covariates dropped labelled adds_intercept missing formula",
)
register("TrimmedGGM", TrimmedGGM, _MODEL)
register("GGM", GGM, _MODEL)
register("TLassoGGM", TLassoGGM, _MODEL)
register("TStarLassoGGM", TStarLassoGGM, _MODEL)
register("RobustLikelihoodGGM", RobustLikelihoodGGM, _MODEL)
register("Trimming", Trimming, f"{_SETTINGS} h nobs method radius")
register("Reweighting", Reweighting, f"{_SETTINGS} trimming trimming_lam")
register("StudentT", StudentT, f"{_SETTINGS} df")
register("CellwiseT", CellwiseT, f"{_SETTINGS} df")
register("DensityPower", DensityPower, f"{_SETTINGS} beta refit")
register(
    "Fit",
    Fit,
    "lam precision covariance scatter logdet scale coef weights distances trace count "
    "deviance kkt_residual weight_gap converged multiplier penalty_factor",
)
register("Tally", Tally, "n_fits n_unconverged failures")
register("Choice", Choice, "criterion description table row tally threshold")
register("PairEstimates", PairEstimates, "estimate se partial_corr lam nobs df converged")
register("Replicates", Replicates, "replicate pair partial_corr n_pairs tally")
register("Penalty", Penalty, "rows diagonal")
register("Precision", Precision, "matrix logdet inverse")
register("GraphResults", GraphResults, _RESULTS)
register("GGMResults", GGMResults, f"{_RESULTS} _pair_estimates")
register("TrimmedGGMResults", TrimmedGGMResults, _SCREENED)
register("ReweightedResults", ReweightedResults, _SCREENED)
register("PathResults", PathResults, "_results")
register("SelectionResults", SelectionResults, "best _choice")
register("BootstrapResults", BootstrapResults, "results _replicates alpha")
register(
    "GraphicalLassoResults",
    GraphicalLassoResults,
    "kkt_residual converged n_iter _cov _penalty _solution _labels",
)


def load(path: str | os.PathLike[str]) -> Any:
    """Read results that their ``save`` wrote. No code from the file is run.

    Parameters
    ----------
    path : str or path-like

    Returns
    -------
    results
        Of the kind that was saved, with their model and its data.

    Raises
    ------
    ValueError
        If the file is damaged, foreign, or of a newer format.
    """
    return read(path)
