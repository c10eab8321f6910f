"""The methods paragraph of a paper."""

from collections.abc import Iterator

import numpy as np

from robustggm._version import __version__
from robustggm.report._facts import FitFacts, Tests
from robustggm.report._methods import METHODS
from robustggm.report._tables import counted, number
from robustggm.screening._screen import LEVEL

_CHOICES = {
    "cv": "chosen by cross-validation",
    "ebic": "chosen by the extended BIC (Foygel & Drton 2010)",
    "stars": "chosen by StARS (Liu, Roeder & Wasserman 2010)",
    "theory": "set in closed form (Banerjee, El Ghaoui & d'Aspremont 2008)",
}


def describe(f: FitFacts, alpha: float) -> str:
    """Return the paragraph."""
    sentences = [*_data(f), *_screening(f), *_graph(f), *_tests(f, alpha)]
    return " ".join([*sentences, f"We used robustggm {__version__}."])


def assumption(f: FitFacts) -> str:
    """Say what the tests assume of the rows."""
    return {
        "robust": "independent rows with any tails",
        "nonrobust": "independent Gaussian rows",
        "cluster": f"{f.n_units} independent groups",
        "HAC": f"dependence up to {f.maxlags} lags",
    }[f.cov_type]


def _data(f: FitFacts) -> Iterator[str]:
    yield (
        f"We estimated the network of partial correlations among {f.n_variables} variables in "
        f"{f.nobs} rows with {METHODS[f.method].citation}."
    )
    if covariates := [str(name) for name in f.covariates if name != "Intercept"]:
        more = f" and {len(covariates) - 6} more" if len(covariates) > 6 else ""
        yield f"The means were adjusted for {', '.join(covariates[:6])}{more}."
    if f.n_dropped:
        yield f"We dropped {counted(f.n_dropped, 'further row')} for missing values."
    if f.n_missing:
        share = f.n_missing / f.nobs / f.n_variables
        yield f"{share:.1%} of the cells were missing, and every observed cell was used."


def _screening(f: FitFacts) -> Iterator[str]:
    if f.chooses_rows:
        yield f"The fit kept the {f.h} rows ({f.h / f.nobs:.0%}) that suited it best."
    if f.outliers is not None and not f.obstacle and f.of_method.get("screens", True):
        fate = "the tests" if f.chooses_rows else "the fit and the tests"
        yield (
            f"A test of each row at p < {LEVEL:g} found {counted(len(f.outliers), 'outlier')}, "
            f"which we set aside from {fate}."
        )
    if f.cells is not None:
        yield (
            f"In the other rows we set aside {counted(f.n_cells, 'cell')} more than "
            f"{f.of_method['cutoff']:g} standard deviations from the value expected."
        )


def _graph(f: FitFacts) -> Iterator[str]:
    size = f"{f.n_edges} of {f.n_pairs} possible edges"
    if f.structure == "given":
        yield f"A given graph with {size} was fitted by maximum likelihood, without a penalty."
    elif f.structure == "concave":
        yield (
            "The graph was chosen by a concave penalty (after Fan, Feng & Wu 2009) and the "
            f"extended BIC (Chen & Chen 2008), and refitted without a penalty. It has {size}."
        )
    else:
        lam = "a value for each pair" if np.ndim(f.lam) else f"lambda = {number(f.lam)}"
        how = f", {_CHOICES[f.chosen.criterion]}," if f.chosen else ""
        yield f"The lasso penalty ({lam}){how} gave {size}."


def _tests(f: FitFacts, alpha: float) -> Iterator[str]:
    if not isinstance(f.tests, Tests):
        return
    source = "the unpenalized inverse of the covariance matrix"
    if f.tests.lam:
        source = "a de-sparsified graphical lasso (Janková & van de Geer 2015)"
    yield (
        f"Estimates, {1 - alpha:.0%} intervals and tests for all pairs come from {source}, and "
        f"assume {assumption(f)}. At a false discovery rate of {alpha:g} (Benjamini & Hochberg "
        f"1995), {counted(f.tests.n_significant, 'pair was', 'pairs were')} significant."
    )
