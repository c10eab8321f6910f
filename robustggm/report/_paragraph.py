"""The methods paragraph of a paper."""

import re
from collections.abc import Hashable, Iterator

import numpy as np

from robustggm._version import __version__
from robustggm.data._terms import split
from robustggm.report._facts import FitFacts, Tests
from robustggm.report._margins import margins_sentences
from robustggm.report._methods import METHODS
from robustggm.report._survey import design_text, survey_sentences
from robustggm.report._tables import counted, in_words, number
from robustggm.screening._screen import LEVEL

_CHOICES = {
    "cv": "chosen by cross-validation",
    "ebic": "chosen by the extended BIC (Foygel & Drton 2010)",
    "stars": "chosen by StARS (Liu, Roeder & Wasserman 2010)",
    "theory": "set in closed form (Banerjee, El Ghaoui & d'Aspremont 2008)",
}
OBSTACLES = {
    "few rows": "too few rows are left once the means have been estimated",
    "no bulk": "it would flag about a third of the rows or more, so they have no Gaussian majority",
    "rare column": "it would flag nearly all the rows that observe one of the columns",
}
# What each function of a formula makes of a covariate. The first five leave it what it is.
_FUNCTIONS = {
    **dict.fromkeys(["C", "center", "standardize", "scale", "Q"], "{}"),
    **dict.fromkeys(["bs", "cr", "cc", "te"], "a spline of {}"),
    **dict.fromkeys(["np.log", "np.log2", "np.log10", "np.log1p"], "the logarithm of {}"),
    "np.sqrt": "the square root of {}",
    "np.square": "the square of {}",
}


def describe(f: FitFacts, alpha: float) -> str:
    """Return the paragraph."""
    sentences = [*_data(f), *_trimming(f), *_outliers(f), *_graph(f), *_tests(f, alpha)]
    if f.survey and (of_design := survey_sentences(f.survey)):
        sentences.append(of_design)
    return " ".join([*sentences, f"We used robustggm {__version__}."])


def assumption(f: FitFacts) -> str:
    """Say what the tests assume of the rows."""
    if f.design:
        return design_text(f.design)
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
    yield from margins_sentences(f)
    if terms := [_term_in_words(term, f.covariate_columns) for term in f.terms]:
        yield f"The means were adjusted for {in_words(list(dict.fromkeys(terms)), 6)}."
    if f.n_dropped:
        yield f"We dropped {counted(f.n_dropped, 'further row')} for missing values."
    if f.n_missing:
        share = f.n_missing / f.nobs / f.n_variables
        yield f"Of the cells, {share:.1%} were missing, and every observed cell was used."


def _term_in_words(term: Hashable, columns: list[Hashable]) -> str:
    """Name a term of a formula as a paper would: C(site) is "site"."""
    if term in columns:
        return str(term)
    parts = [_factor_in_words(part, list(map(str, columns))) for part in split(str(term), ":")]
    return parts[0] if len(parts) == 1 else f"the interaction of {in_words(parts)}"


def _factor_in_words(source: str, columns: list[str]) -> str:
    call = re.fullmatch(r"([\w.]+)\((.*)\)", source, re.DOTALL)
    if source in columns or call is None:
        return source
    function, arguments = call.groups()
    first = arguments if arguments in columns else split(arguments, ",")[0]
    if function in _FUNCTIONS and (first in columns or first.endswith(")")):
        return _FUNCTIONS[function].format(_factor_in_words(first, columns))
    base, _, power = (part.strip() for part in arguments.rpartition("**"))
    if function == "I" and base in columns and power in ("2", "3"):
        return f"the {'square' if power == '2' else 'cube'} of {base}"
    read = [name for name in columns if re.search(rf"(?<!\w){re.escape(name)}(?!\w)", arguments)]
    return f"a function of {in_words(read)}" if read else source


def _trimming(f: FitFacts) -> Iterator[str]:
    if f.trimmed_h is None:
        return
    which = "The fit" if f.chooses_rows else "A first fit"
    how = ", a number chosen by cross-validation" if f.chosen and f.chosen.includes_h else ""
    share = f.trimmed_h / f.nobs
    yield f"{which} kept the {f.trimmed_h} rows ({share:.0%}) that suited it best{how}."


def _outliers(f: FitFacts) -> Iterator[str]:
    later = "the tests" if f.chooses_rows else "the final fit and the tests"
    if f.outliers is None:
        return
    n_outliers = len(f.outliers)
    if not f.of_method.get("screens", True):
        yield "We did not test the rows for outliers."
    elif f.obstacle:
        by_rule = f" but {n_outliers} that other rules had set aside" if n_outliers else ""
        also = ", also those that had been trimmed" if f.trimmed_h else ""
        yield (
            f"The test for outliers could not be used, because {OBSTACLES[f.obstacle]}. So {later} "
            f"used all rows{by_rule}{also}, and are not protected against outliers."
        )
    else:
        found = f"{counted(n_outliers, 'outlier')}, which we left out of {later}"
        yield f"A test of each row at p < {LEVEL:g} found {found if n_outliers else 'no outlier'}."
        if f.trimmed_h and n_outliers < f.nobs - f.trimmed_h:
            yield (
                f"Trimmed rows that passed this test were taken back, so that {later} used "
                f"{f.nobs - n_outliers} rows."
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
            "The graph was chosen by a concave penalty (after Fan, Feng & Wu 2009), with its "
            "threshold set by the extended BIC (Chen & Chen 2008), and corrected by stepwise "
            "regressions of each variable on its neighbours. It was then fitted without a "
            f"penalty, and has {size}."
        )
    else:
        lam = "a value for each pair" if np.ndim(f.lam) else f"lambda = {number(f.lam)}"
        how = "which we fixed"
        if f.chosen and f.chosen.includes_lam:
            how = _CHOICES[f.chosen.criterion]
        yield f"The lasso penalty ({lam}), {how}, gave {size}."


def _tests(f: FitFacts, alpha: float) -> Iterator[str]:
    if not isinstance(f.tests, Tests):
        return
    source = "the unpenalized inverse of the covariance matrix"
    if f.tests.lam:
        source = "a de-sparsified graphical lasso (Janková & van de Geer 2015)"
    significant = counted(f.tests.n_significant, "pair was", "pairs were")
    yield (
        f"The partial correlations of all pairs were estimated from {source}. Their "
        f"{100 * (1 - alpha):.12g}% intervals and their tests use Fisher's z, and assume "
        f"{assumption(f)}. At a false discovery rate of {alpha:g} (Benjamini & Hochberg "
        f"1995), {significant if f.tests.n_significant else 'no pair was'} significant."
    )
