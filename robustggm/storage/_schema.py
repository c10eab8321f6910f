"""What a saved file holds of each class.

These tags and fields are the format. To change one, raise `FORMAT` and add a migration.
A class says with `stored` which attribute holds a field, so attributes can be renamed.
"""

from collections.abc import Callable
from typing import Any, TypeVar

FORMAT = 4

_ESTIMATOR = "standardize penalize_diagonal tol maxiter start start_coef"
MODELS = ("TrimmedGGM", "GGM", "TLassoGGM", "TStarLassoGGM", "RobustLikelihoodGGM")
RESULTS = ("GraphResults", "GGMResults", "TrimmedGGMResults", "ReweightedResults")
_FIELDS = {
    "Formula": "text labels sources covariates skipped training design_terms",
    "Dataset": "endog design shift columns index covariates dropped labelled adds_intercept "
    "missing formula source_index positions gaps levels sampling_weights weights_name "
    "zero_weight covariate_dtypes",
    "Dependence": "cov_type units maxlags prewhitens groups_name strata",
    **dict.fromkeys(MODELS, "data standardize margins kinds"),
    "CellTrimmedGGM": "data standardize margins kinds",
    "CopulaGGM": "data standardize scales",
    "Trimming": f"{_ESTIMATOR} h nobs method radius",
    "Plain": f"{_ESTIMATOR} h nobs method radius",
    "Reweighting": f"{_ESTIMATOR} trimming trimming_lam",
    "Refit": f"{_ESTIMATOR} first first_lam graph efficiency is_from_these_rows",
    "CellTrimming": f"{_ESTIMATOR} h nobs cutoff",
    "Copula": f"{_ESTIMATOR} scales screens",
    "StudentT": f"{_ESTIMATOR} df",
    "CellwiseT": f"{_ESTIMATOR} df",
    "DensityPower": f"{_ESTIMATOR} beta refit",
    "Fit": "network moments rows convergence deviance",
    "Network": "lam precision covariance logdet multiplier penalty_factor",
    "Moments": "coef scale scatter latent margins",
    "RowWeights": "kept weights distances excluded cells",
    "Convergence": "trace kkt_residual weight_gap converged",
    "Latent": "scoring correlation cuts least_eigenvalue bounded penalty_weights",
    "Scoring": "values scores variances bounds coef",
    "Screen": "pvalues reasons slope obstacle",
    "PairEstimates": "estimate se partial_corr fisher_se lam nobs converged strained scale_se "
    "design_effect df",
    "Analysis": "data estimator fit choice dependence screen pairs findings model_choice",
    "Tally": "n_fits n_unconverged failures",
    "Choice": "criterion description table row tally threshold tuning",
    "Replicates": "replicate pair partial_corr n_pairs tally",
    "Penalty": "rows diagonal",
    "Precision": "matrix logdet inverse",
    **dict.fromkeys(RESULTS, "model analysis"),
    "CellTrimmedGGMResults": "model analysis",
    "CopulaGGMResults": "model analysis",
    "RefinedResults": "model analysis",
    "PathResults": "results",
    "SelectionResults": "best choice",
    "BootstrapResults": "results replicates alpha",
    "CaseDroppingResults": "shares correlations tally measures",
    "ComparisonResults": "table alpha method nobs names paired strength weights doubts measured "
    "fitted cautions df",
    "GraphicalLassoResults": "kkt_residual converged n_iter cov penalty solution labels",
    # New in format 4.
    "OnMargins": f"{_ESTIMATOR} inner kinds judged",
    "Tail": "origin curvature slope",
    "ColumnScores": "values scores lower upper",
    "Margins": "kinds maps judged judging_maps cuts",
    "Strata": "of_rows sizes name",
    "ComparedFit": "method nobs covariates has_ranks is_desparsified cov_type is_survey",
    "Measured": "tables n_edges obstacle",
    "Timeline": "subjects days steps",
    "Occasions": "keys rows timeline times labels repeats uneven",
    "Temporal": "slopes errors df sparse unexplained innovations is_solved",
    "Forecaster": "slopes coef offsets states",
    "Denoising": f"{_ESTIMATOR} h nobs method radius noise noise_error screens",
    "VARSettings": "lags estimator lam dependence kinds judged",
    "VARAnalysis": "data occasions settings screen margins responses temporal forecaster found",
    "VARComparisonResults": "names alpha table contemporaneous between",
    "SampleSizeResults": "sizes measures truth nobs design_effect tally",
    "MonitoredFit": "h lam converged edges partial_corr kept distances flagged tested",
    "MonitorResults": "fits failures index columns",
    "VARBootstrapResults": "table contemporaneous between alpha tally",
    "VARResults": "model analysis contemporaneous between",
    "TrimmedVAR": "data occasions lags kinds",
}

Class = TypeVar("Class", bound=type)
_classes: dict[str, tuple[type, dict[str, str]]] = {}
_tags: dict[type, str] = {}


def stored(tag: str, **attributes: str) -> Callable[[Class], Class]:
    """Tie a class to a tag. Name the attribute of each field that is not called the same."""

    def tie(cls: Class) -> Class:
        _classes[tag] = cls, {name: attributes.get(name, name) for name in _FIELDS[tag].split()}
        _tags[cls] = tag
        return cls

    return tie


def tag_of(value: Any) -> str | None:
    """Return the tag of an object's class, or of its nearest base that has one."""
    return next((_tags[cls] for cls in type(value).__mro__ if cls in _tags), None)


def fields_of(value: Any) -> dict[str, Any]:
    """Return what is stored of an object."""
    return {name: getattr(value, own) for name, own in _classes[str(tag_of(value))][1].items()}


def build(tag: str, /, **fields: Any) -> Any:
    """Make an object from its fields, running none of its code."""
    cls, attributes = _classes[tag]
    instance: Any = object.__new__(cls)
    vars(instance).update({own: fields[name] for name, own in attributes.items()})
    return instance
