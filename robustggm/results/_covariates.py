"""The tables of the covariates: their coefficients, and their edges to the variables."""

import numpy as np
import pandas as pd

from robustggm._resources import one_blas_thread
from robustggm.inference._coefficients import estimable, partial_correlation
from robustggm.inference._pairs import adjust
from robustggm.results._analysis import Analysis


def coef_table(analysis: Analysis, alpha: float, method: str) -> pd.DataFrame:
    """Test each coefficient of the mean, for the user's own covariates."""
    data = analysis.data
    covariance = analysis.covariance()
    estimate = covariance.estimate
    q, p = estimate.coef.shape
    unshifting = data.unshifted(np.eye(q))
    has_test = np.where(estimable(unshifting, estimate.design_moments), 1.0, np.nan)
    figures = np.empty((5, q, p))
    with one_blas_thread():
        for j, shifted in enumerate(covariance.coefficients() if q else ()):
            own = shifted.transformed(unshifting)
            figures[0, :, j] = own.estimate
            figures[1:, :, j] = has_test * np.array([own.se, *own.interval(alpha), own.pvalues])

    # A latent variable's intercept is no parameter, since its cut points can stand in for it.
    terms = np.arange(q)
    if estimate.has_unit_variances:
        terms = np.array(sorted(j for columns in data.terms.values() for j in columns), int)
    table = pd.DataFrame(
        {
            "term": data.covariates.to_flat_index()[terms.repeat(p)],
            "variable": data.columns.to_flat_index()[np.tile(np.arange(p), len(terms))],
        }
    )
    for name, values in zip(["estimate", "std_err", "lower", "upper", "pvalue"], figures):
        table[name] = values[terms].ravel()
    # Intercepts are a family of their own. They are seldom 0, and would hide false discoveries.
    is_slope = np.isin(terms, [j for columns in data.terms.values() for j in columns]).repeat(p)
    adjusted = np.empty(len(table))
    for family in (is_slope, ~is_slope):
        adjusted[family] = adjust(table["pvalue"].to_numpy()[family], alpha, method)[1]
    return table.assign(pvalue_adj=adjusted)


def covariate_edges(analysis: Analysis, alpha: float, method: str) -> pd.DataFrame:
    """Test each term against each variable, given all other terms and variables."""
    data = analysis.data
    terms = data.terms
    p = len(data.columns)
    weights, ranks, pvalues = np.empty((3, len(terms), p))
    if terms:
        covariance = analysis.covariance()
        moments = covariance.estimate.design_moments
        with one_blas_thread():
            for j, (effects, per_row) in enumerate(covariance.direct_effects()):
                for i, columns in enumerate(terms.values()):
                    contrasts = np.eye(len(moments))[columns]
                    contrasts = contrasts[estimable(contrasts, moments)]
                    term = effects.transformed(contrasts)
                    ranks[i, j], pvalues[i, j] = term.joint_test()
                    weights[i, j] = partial_correlation(
                        term.estimate, contrasts @ per_row @ contrasts.T, len(columns) == 1
                    )
    labels = pd.Index(list(terms), dtype=object, tupleize_cols=False)
    return pd.DataFrame(
        {
            "term": labels.repeat(p),
            "variable": data.columns.to_flat_index()[np.tile(np.arange(p), len(terms))],
            "weight": weights.ravel(),
            "df": ranks.ravel().astype(int),
            "pvalue": pvalues.ravel(),
            "pvalue_adj": adjust(pvalues.ravel(), alpha, method)[1],
        }
    )
