"""Real data sets, which are not distributed with the package; see `helpers.real_data`."""

import numpy as np
from helpers import assert_stationary, real_data

import robustggm as rg


def test_yeast_from_formula_to_summary():
    res = rg.TrimmedGGM.from_formula(".", real_data("yeast_cellcycle")).fit()
    assert_stationary(res)
    assert res.n_edges > 0 and len(str(res.summary()).splitlines()) <= 100


def test_hbk_outliers_are_unmasked():
    model = rg.TrimmedGGM.from_formula("X1 + X2 + X3", real_data("hbk"))
    for res in [model.fit(), *model.fit_path(n_lams=5)]:
        assert not res.weights.loc[1:14].any()
        assert list(res.outliers.index[res.outliers]) == list(range(1, 15))


def test_sachs_with_the_condition_as_covariate():
    data = np.log(real_data("sachs")).join(real_data("sachs_conditions"))
    res = rg.TrimmedGGM.from_formula(". ~ C(condition)", data).fit(progress=False)
    assert_stationary(res)
    assert res.partial_corr.loc["raf", "mek"] > 0.5 and res.coef.shape == (9, 11)


def test_likert_items_with_gaps():
    res = rg.TrimmedGGM.from_formula(".", real_data("bfi")).fit(progress=False)
    assert_stationary(res)
    assert res.nobs == 2436 and list(res.edges().iloc[0, :2]) == ["N1", "N2"]


def test_stock_returns_lose_their_splits():
    returns = np.log(real_data("stock_prices")).diff()[1:]
    res = rg.TrimmedGGM(returns).fit(progress=False)
    assert_stationary(res)
    assert res.weights[returns.abs().gt(0.4).any(axis=1)].mean() < 0.2  # 0.8 by chance
