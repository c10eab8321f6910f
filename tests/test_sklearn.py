"""The scikit-learn estimator."""

import numpy as np
import pytest
from helpers import chain, frame
from sklearn.covariance import GraphicalLasso
from sklearn.model_selection import GridSearchCV
from sklearn.utils.estimator_checks import parametrize_with_checks

from robustggm.sklearn import CellTrimmedGraphicalLasso, TrimmedGraphicalLasso


@parametrize_with_checks([TrimmedGraphicalLasso(), CellTrimmedGraphicalLasso()])
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("centered", [False, True])
def test_untrimmed_it_replaces_graphical_lasso(centered):
    x, new = chain() + 0.3, chain(seed=1)
    ours = TrimmedGraphicalLasso(0.1, h=1.0, tol=1e-8, assume_centered=centered).fit(x)
    theirs = GraphicalLasso(0.1, tol=1e-9, enet_tol=1e-12, assume_centered=centered).fit(x)
    for name in ("precision_", "covariance_", "location_"):
        np.testing.assert_allclose(getattr(ours, name), getattr(theirs, name), atol=1e-5)
    np.testing.assert_allclose(ours.mahalanobis(new), theirs.mahalanobis(new), atol=1e-4)
    assert ours.score(new) == pytest.approx(theirs.score(new))


def test_support_names_and_grid_search():
    data = frame(100, outliers=8)
    estimator = TrimmedGraphicalLasso(0.1, reweight=True).fit(data)
    assert not estimator.support_[:8].any() and estimator.support_.sum() > 85
    assert list(estimator.feature_names_in_) == list(estimator.results_.precision)
    search = GridSearchCV(TrimmedGraphicalLasso(), {"alpha": [0.05, 5]}, cv=3).fit(chain())
    assert search.best_params_ == {"alpha": 0.05}


def test_cells_and_holes():
    data = frame(100)
    data.iloc[3, 1], data.iloc[4, 2] = 50, np.nan
    estimator = CellTrimmedGraphicalLasso(0.1).fit(data)
    assert not estimator.cell_support_[[3, 4], [1, 2]].any() and estimator.support_[[3, 4]].all()
    np.testing.assert_allclose(estimator.mahalanobis(data), estimator.results_.distances)


def test_polars_names_and_joblibs_configuration_are_heard(monkeypatch):
    import joblib
    from helpers import frame

    from robustggm.sklearn import TrimmedGraphicalLasso

    table = pytest.importorskip("polars").DataFrame(frame().to_dict("list"))
    runs, parallel = [], joblib.Parallel
    monkeypatch.setattr(joblib, "Parallel", lambda *a, **k: runs.append(a) or parallel(*a, **k))
    with joblib.parallel_config("threading", n_jobs=2):
        fitted = TrimmedGraphicalLasso("cv").fit(table)
    assert runs and fitted.results_.model.endog_names == list("abcde")


def test_the_cell_estimator_scores_a_table_with_an_empty_row():
    values = np.random.default_rng(0).normal(size=(60, 3))
    values[3] = np.nan
    estimator = CellTrimmedGraphicalLasso(0.1).fit(values)
    others = np.delete(values, 3, axis=0)
    expected = np.insert(estimator.mahalanobis(others), 3, 0)
    np.testing.assert_allclose(estimator.mahalanobis(values), expected)
    assert estimator.score(values) == estimator.score(others)
