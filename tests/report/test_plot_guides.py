"""The cutoff among the distances, the place of legends, and covariates in a network."""

import itertools

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from helpers import chain
from scipy.stats import chi2

import robustggm as rg


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def cutoff(res):
    ax = res.plot_distances(n_labels=0).axes[0]
    return ax.lines[0].get_ydata()[0], ax.get_legend().get_texts()[-1].get_text()


@pytest.mark.parametrize(("n", "p", "outliers"), [(80, 6, 8), (80, 6, 0), (30, 40, 3)])
def test_every_row_above_the_cutoff_is_flagged(n, p, outliers):
    res = rg.TrimmedGGM(chain(n, p, outliers=outliers)).fit(0.2)
    height, meaning = cutoff(res)
    above = res.distances > height
    assert res.outliers[above].all() and above[:outliers].all() and "cutoff" in meaning


def test_the_cutoff_of_many_gaussian_rows_is_the_chi_squared_quantile():
    x = chain(5000, 4)
    assert cutoff(rg.TrimmedGGM(x).fit(0.0, 1.0))[0] == pytest.approx(chi2.isf(0.005, 4), rel=0.1)
    height, meaning = cutoff(rg.GGM(x).fit(0.0))
    assert height == pytest.approx(chi2.isf(0.005, 4)) and "no test" in meaning


def test_rows_with_a_bad_cell_do_not_raise_the_cutoff():
    x = chain(100, 8)
    x[0, 0] = 50
    res = rg.CellTrimmedGGM(x).fit(0.1)
    height, meaning = cutoff(res)
    assert height < 50 < res.distances[0] and "bad cell" in meaning


@pytest.mark.parametrize("layout", [None, "constrained"])
def test_legends_lie_beside_the_curves_and_within_the_figure(layout):
    model = rg.TrimmedGGM(pd.DataFrame(chain(40, 4)).add_prefix("variable_"))
    path = model.fit_path(n_lams=3)
    for plot in (path.plot, path[1].plot_trace, model.select("cv", [0.5, 0.1]).plot):
        figure, ax = plt.subplots(layout=layout)
        plot(ax)
        figure.canvas.draw()
        box = ax.get_legend().get_window_extent()
        assert ax.bbox.x1 <= box.x0 and box.x1 <= figure.bbox.x1


@pytest.fixture(scope="module")
def with_covariates():
    random = np.random.default_rng(0)
    data = pd.DataFrame(chain(400, 4), columns=list("abcd"))
    data = data.assign(age=random.normal(size=400), site=random.choice(list("xyz"), 400))
    data["a"] -= data["age"]
    data["d"] += 2 * (data["site"] == "y")
    return rg.TrimmedGGM.from_formula("a + b + c + d ~ age + site", data).fit(0.1)


@pytest.mark.parametrize("options", [{}, {"layout": "circle", "predictability": True}])
def test_significant_covariates_are_square_nodes(with_covariates, options):
    res = with_covariates
    plain = res.plot_network(**options).axes[0]
    ax = res.plot_network(covariates=True, **options).axes[0]
    ax.figure.canvas.draw()
    nodes = {text.get_text(): text for text in ax.texts}
    assert set(nodes) == {*"abcd", "age", "site"}
    assert [t.get_position() for t in ax.texts[:4]] == [t.get_position() for t in plain.texts]
    boxes = [text.get_bbox_patch() for text in ax.texts]
    assert [type(box.get_boxstyle()).__name__ for box in boxes[3:]] == ["Circle", *["Square"] * 2]
    extents = [box.get_window_extent() for box in boxes]
    assert not any(a.overlaps(b) for a, b in itertools.combinations(extents, 2))

    name_at = {tuple(text.get_position()): name for name, text in nodes.items()}
    positive, negative, unsigned = (
        {tuple(name_at[tuple(end)] for end in segment) for segment in lines.get_segments()}
        for lines in ax.collections
    )
    links = res.covariate_edges().query("pvalue_adj <= 0.05")
    significant = set(zip(links["term"], links["variable"]))
    assert unsigned == {link for link in significant if link[0] == "site"} >= {("site", "d")}
    assert significant - unsigned == {link for link in positive | negative if link[0] == "age"}
    assert ("age", "a") in negative


def test_covariates_need_a_model_with_covariates_and_tests(with_covariates):
    assert len(with_covariates.plot_network(covariates=True, threshold=0.99).axes[0].texts) == 4
    with pytest.raises(ValueError, match="this one has none"):
        rg.GGM(chain()).fit(0.1).plot_network(covariates=True)
    with pytest.raises(ValueError, match="TLassoGGM has none"):
        rg.TLassoGGM(chain()).fit(0.1).plot_network(covariates=True)
