"""Whatever the input, there are two outcomes: a valid fit, or a clear refusal."""

import warnings

import numpy as np
from helpers import MODELS, assert_stationary, assert_valid, chain
from hypothesis import given, settings
from hypothesis import strategies as st
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import robustggm as rg


@st.composite
def tables(draw):
    n, p = draw(st.integers(4, 40)), draw(st.integers(2, 12))
    seed = draw(st.integers(0, 10**6))
    x, rng = chain(n, p, draw(st.integers(0, n // 3)), seed), np.random.default_rng(seed)
    if step := draw(st.sampled_from([0, 0, 0.5, 2])):
        x = np.round(x / step)
    if draw(st.booleans()):
        x = x[rng.integers(n, size=n)]
    if draw(st.integers(0, 4)) == 0:
        x[:, -1] = x[:, 0]
    return x * 10 ** (rng.uniform(-1, 1, p) * draw(st.sampled_from([0, 1, 8])))


@settings(max_examples=250, deadline=None, derandomize=True, database=None)
@given(
    x=tables(),
    model=st.sampled_from([rg.TrimmedGGM] * 3 + MODELS),
    lam=st.sampled_from([0, 0.01, 0.1, 0.5, 3]),
    h=st.sampled_from([0.6, 0.8, 1.0]),
    method=st.sampled_from(["alternating", "partial"]),
    center=st.booleans(),
    standardize=st.booleans(),
    diagonal=st.booleans(),
)
def test_valid_fit_or_clear_refusal(x, model, lam, h, method, center, standardize, diagonal):
    options = {"h": h, "method": method} if model is rg.TrimmedGGM else {}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        try:
            fitter = model(x, center=center, standardize=standardize)
            res = fitter.fit(lam, penalize_diagonal=diagonal, maxiter=200, **options)
        except ValueError as error:
            assert type(error) in (ValueError, rg.NoFitError)  # a LinAlgError is a ValueError
            assert any(word in str(error) for word in ("Column", "lam", "h=", "df=", "beta="))
            return
        assert res.converged != any(w.category is ConvergenceWarning for w in caught)
        assert "nan" not in str(res.summary())
    assert_valid(res)
    if res.converged and model in (rg.TrimmedGGM, rg.GGM):
        assert_stationary(res)


@settings(max_examples=150, deadline=None, derandomize=True, database=None)
@given(
    x=tables(),
    model=st.sampled_from([rg.GGM, rg.TrimmedGGM, rg.CellTrimmedGGM, rg.CopulaGGM]),
    lam=st.sampled_from([0.05, 0.5]),
    share=st.sampled_from([0, 0.1, 0.3]),
    cov_type=st.sampled_from(["robust", "nonrobust", "HAC"]),
)
def test_holes_and_the_newer_models(x, model, lam, share, cov_type):
    x = np.where(np.random.default_rng(len(x)).random(x.shape) < share, np.nan, x)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        try:
            res = model(x, missing="keep").fit(lam, maxiter=100, cov_type=cov_type)
        except ValueError as error:
            assert type(error) in (ValueError, rg.NoFitError)
            assert any(word in str(error) for word in ("Column", "lam", "h=", "rows"))
            return
        assert "nan" not in str(res.summary()) and np.isfinite(res.impute()).all()
    assert_valid(res)
