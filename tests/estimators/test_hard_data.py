"""Data that are numerically awkward, for every model."""

import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import (
    RIVALS,
    assert_same_fit,
    assert_stationary,
    assert_valid,
    both_solvers,
    chain,
    every_model,
    frame,
)
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import robustggm as rg


def assert_fits(res):
    assert res.converged
    assert_valid(res)


@every_model
def test_more_variables_than_rows_down_to_a_tiny_penalty(model):
    fitter = model(chain(30, 40))
    assert_fits(fitter.fit(0.01 * fitter.fit_path(n_lams=1)[0].lam))


@pytest.mark.parametrize(
    ("model", "share"), [(rg.TrimmedGGM, 0.01), (rg.GGM, 0.01), *((m, 0.4) for m in RIVALS)]
)
def test_thirty_rows_of_five_hundred_variables(model, share):
    fitter = model(chain(30, 500))
    options = {"beta": 0.002} if model is rg.RobustLikelihoodGGM else {}
    assert_fits(fitter.fit(share * fitter.fit_path(n_lams=1, **options)[0].lam, **options))


def test_a_power_too_large_for_the_dimension_is_refused():
    with pytest.raises(rg.NoFitError, match="smaller beta"):
        rg.RobustLikelihoodGGM(chain(30, 500)).fit(0.3)


@every_model
@pytest.mark.parametrize("noise", [0, 1e-7])
def test_duplicated_columns(model, noise):
    x = chain()
    x[:, 4] = x[:, 0] + noise * x[:, 4]
    res = model(x).fit(0.05)
    assert_fits(res)
    assert res.partial_corr[0, 4] > 0.5


@every_model
def test_no_penalty(model):
    res = model(chain()).fit(0)
    assert_fits(res)
    assert res.n_edges == 10


@pytest.mark.parametrize("model", [rg.TrimmedGGM, rg.GGM, rg.TLassoGGM, rg.RobustLikelihoodGGM])
def test_no_penalty_with_too_few_rows(model):
    with pytest.raises(rg.NoFitError, match="larger lam"):
        model(chain(10, 12)).fit(0)


@every_model
@pytest.mark.parametrize("p", [5, 60])
@pytest.mark.parametrize("change", ["units", "tiny", "huge", "mean"])
def test_units_and_means_do_not_matter(model, p, change):
    x = chain(80, p, outliers=6)
    changed = {
        "units": x * np.geomspace(1e-8, 1e8, p),
        "tiny": x * 1e-8,
        "huge": x * 1e8,
        "mean": x + 1e9,
    }[change]
    res = model(changed).fit(0.2)
    assert_fits(res)
    assert np.isfinite(res.llf)
    assert_same_fit(res, model(x).fit(0.2))


@pytest.mark.parametrize("p", [5, 60])
@pytest.mark.parametrize("value", [99999, 1e150, -1e300])
def test_a_wild_row_is_an_ordinary_outlier(p, value):
    mild, wild = chain(80, p), chain(80, p)
    mild[3], wild[3] = 50 * np.sign(value), value
    res, expected = rg.TrimmedGGM(wild).fit(), rg.TrimmedGGM(mild).fit()
    assert res.weights[3] == 0 and res.outliers[3]
    assert_same_fit(res, expected, 1e-6)
    assert "nan" not in str(res.summary())


@pytest.mark.parametrize("model", RIVALS)
@pytest.mark.parametrize("value", [99999, 1e150])
def test_rivals_discount_a_wild_row(model, value):
    x = chain()
    x[3] = value
    res = model(x).fit(0.1)
    assert_fits(res)
    assert res.weights[3].max() < 1e-6


@both_solvers
def test_repeated_rows_break_ties_alike(method):
    x = np.repeat(chain(20, 4), 3, axis=0)
    first, second = (rg.TrimmedGGM(x).fit(0.1, 47, method=method) for _ in range(2))
    assert_stationary(first)
    assert np.array_equal(first.precision, second.precision)


@every_model
def test_repeated_rows_and_likert_items(model):
    assert_fits(model(np.repeat(chain(20, 4), 3, axis=0)).fit(0.1))
    res = model(np.digitize(chain(300), [-1.2, -0.4, 0.4, 1.2])).fit(0.1)
    assert_fits(res)
    assert (np.diag(res.partial_corr, 1) > 0.1).all()


@every_model
def test_constant_column_is_named(model):
    with pytest.raises(ValueError, match="'c' is constant"):
        model(frame().assign(c=3.0))


@pytest.mark.parametrize("others", [1.0, np.arange(1.5, 14)])
def test_column_with_h_equal_values_is_named(others):
    data = frame(100).assign(smoker=0.0)
    data.iloc[:13, -1] = others
    with pytest.raises(ValueError, match="'smoker' has the same value in 87 of 100.*h > 87"):
        rg.TrimmedGGM(data).fit(0.1)
    assert_stationary(rg.TrimmedGGM(data).fit(0.1, 88))


def test_failed_folds_and_replicates_are_counted():
    model = rg.TrimmedGGM(frame(100).assign(smoker=np.arange(100) >= 78))
    with pytest.warns(UserWarning, match="fits failed.*smoker"):
        selection = model.select()
    assert selection.n_failed > 0 and "fits failed" in str(selection.best.summary())
    with pytest.warns(UserWarning, match="of 20 fits failed"):
        boot = selection.best.bootstrap(20)
    assert 0 < boot.n_failed < 20 and "smoker" in boot.failures[0]
    assert boot.table["frequency"].max() == 1


@every_model
def test_rank_deficient_covariates(model):
    data = frame().assign(u=chain(seed=9)[:, 0]).eval("v = 2 * u")
    expected = model.from_formula("a + b + c ~ u", data).fit(0.1)
    assert_same_fit(model.from_formula("a + b + c ~ u + v", data).fit(0.1), expected)
    with pytest.raises(ValueError, match="'a' is on both sides"):
        model.from_formula("a + b ~ a", data)


def test_level_with_all_its_rows_trimmed():
    data = frame(100).assign(site=["rare"] * 4 + ["x", "y"] * 48)
    data.iloc[:4, :5] = 50 * chain(4, 5, seed=4)
    res = rg.TrimmedGGM.from_formula(". ~ site", data).fit(0.1)
    assert_stationary(res)
    assert res.weights[:4].sum() <= 1 and np.isfinite(res.coef).all(axis=None)
    assert res.outliers[:4].sum() >= 3


@pytest.mark.parametrize(
    ("model", "options"),
    [(rg.TrimmedGGM, {"method": "partial"}), (rg.TrimmedGGM, {"start": "identity"})]
    + [(model, {}) for model in (rg.GGM, *RIVALS)],
)
@pytest.mark.parametrize("call", ["fit", "fit_path", "select"])
def test_iteration_limit_warns_once(model, options, call):
    fitter = model(chain(300, 8, outliers=20))
    lams = {"fit": (0.02,), "fit_path": ([0.02, 0.01],), "select": ("cv", [0.02, 0.01])}[call]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        outcome = getattr(fitter, call)(*lams, maxiter=1, **options)
    assert [w.category for w in caught] == [ConvergenceWarning]
    assert caught[0].filename == __file__
    res = outcome[0] if call == "fit_path" else getattr(outcome, "best", outcome)
    assert not res.converged and "NOT CONVERGED" in str(res.summary())
    assert_valid(res)


@every_model
def test_too_many_variables_are_refused_at_once(model):
    with pytest.raises(ValueError, match=r"needs about [\d,]+ GB"):
        model(pd.DataFrame(np.random.default_rng(0).random((4, 400_000))))
