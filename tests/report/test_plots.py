"""Plots draw the right things, on the axes given."""

import itertools

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from helpers import chain, every_model

import robustggm as rg

NAMES = [r"$\bad$", "_x", "<b>", "a & 50%", "$5"]


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def test_every_plot_takes_axes_and_keeps_names_as_text():
    model = rg.TrimmedGGM(pd.DataFrame(chain(40, outliers=3), NAMES * 8, NAMES))
    res = model.fit(0.05)
    estimators = {NAMES[0]: lambda draw: draw.precision}
    comparison = rg.simulation.compare(estimators, "clean", 2, n=10, p=30)
    plots = [
        *(getattr(res, name) for name in dir(res) if name.startswith("plot_")),
        model.fit_path(n_lams=4).plot,
        model.select("ebic").plot,
        model.select("cv", [0.5, 0.1]).plot,
        model.select("stars", [0.5, 0.1], n_subsamples=3).plot,
        model.select("cv", [0.5, 0.1], h=[0.8, 0.9]).plot,
        res.bootstrap(4).plot,
        res.case_dropping(10).plot,
        res.compare_edges(rg.GGM(pd.DataFrame(chain(seed=1), columns=NAMES)).fit(0.1)).plot,
        lambda ax: rg.simulation.plot_roc(comparison, ax=ax),
    ]
    assert len(plots) == 16
    for plot in plots:
        figure, ax = plt.subplots()
        assert plot(ax=ax) is figure and ax.has_data()
        figure.canvas.draw()  # raises if a name is read as mathematics


def test_network_shows_each_edge_by_its_sign(fitted):
    ax = fitted.plot_network().axes[0]
    signs = np.sign(fitted.edges()["partial_corr"]).value_counts().sort_index(ascending=False)
    assert [len(lines.get_segments()) for lines in ax.collections] == list(signs)
    assert [text.get_text() for text in ax.texts] == list("abcdef")


def test_distances_name_the_outliers(fitted):
    labels = {text.get_text() for text in fitted.plot_distances(n_labels=8).axes[0].texts}
    assert labels == {f"r{i}" for i in range(8)}


def test_heat_map_and_trace_show_the_results(fitted):
    image = fitted.plot_partial_corr().axes[0].images[0].get_array()
    np.testing.assert_array_equal(image.filled(1), fitted.partial_corr)
    line = fitted.plot_trace().axes[0].lines[0]
    np.testing.assert_array_equal(line.get_ydata(), fitted.objective_trace)


@every_model
def test_empty_graph_can_be_drawn(model):
    path = model(chain(40, 15)).fit_path([5])
    assert len(path[0].plot_network().axes[0].texts) == 15
    assert path[0].plot_partial_corr(cluster=True).axes[0].images
    assert path[0].plot_distances().axes[0].collections and path.plot().axes[0].lines


def boxes(figure):
    figure.canvas.draw()
    return [text.get_bbox_patch().get_window_extent() for text in figure.axes[0].texts]


@pytest.mark.parametrize("stem", ["questionnaire_item_", "Q"])
@pytest.mark.parametrize("options", [{}, {"layout": "circle"}, {"small": True}])
def test_labels_do_not_overlap(stem, options):
    res = rg.GGM(pd.DataFrame(chain(200, 25)).add_prefix(stem)).fit(0.1)
    options = {"ax": plt.subplots()[1]} if "small" in options else options
    figure = res.plot_network(**options)
    own = boxes(figure)
    assert len(own) == 25 and not any(a.overlaps(b) for a, b in itertools.combinations(own, 2))
    assert all(figure.bbox.containsx(x) for box in own for x in box.intervalx)


def test_groups_layout_and_scale_can_be_shared(fitted):
    places, groups = fitted.layout(), {"first": ["a", "b"], "$last": ["f"]}
    ax = fitted.plot_network(layout=places[::-1], groups=groups, labels={"a": "A!"}).axes[0]
    np.testing.assert_allclose([text.get_position() for text in ax.texts], places)
    fills = [text.get_bbox_patch().get_facecolor() for text in ax.texts]
    assert ax.texts[0].get_text() == "A!" and fills[0] == fills[1] != fills[2] != fills[5]
    assert "first" in [text.get_text() for text in ax.get_legend().get_texts()]
    wide, thin = (fitted.plot_network(max_weight=w).axes[0].collections[0] for w in (0.5, 1))
    assert max(wide.get_linewidths()) > 1.7 * max(thin.get_linewidths())
    near = np.linalg.norm(places.loc["a"] - places.loc["b"])
    assert near < np.linalg.norm(places.loc["a"] - places.loc["f"])
    with pytest.raises(ValueError, match="'z'"):
        fitted.plot_network(groups={"first": ["z"]})


@pytest.mark.parametrize("significant", [True, np.True_, 0.05])
def test_only_significant_edges(fitted, significant):
    ax = fitted.reweight().plot_network(significant=significant).axes[0]
    shown = sum(len(lines.get_segments()) for lines in ax.collections)
    assert (
        shown == len(fitted.reweight().edge_tests().query("reject and selected")) < fitted.n_edges
    )
    assert ax.get_title().startswith("Reweighted")
    with pytest.raises(ValueError, match="TLassoGGM has none"):
        rg.TLassoGGM(chain()).fit(0.1).plot_network(significant=True)


def test_dark_style_dates_and_the_legend_of_a_path():
    days = pd.date_range("2020-01-01", periods=80)
    model = rg.TrimmedGGM(pd.DataFrame(chain(outliers=3), days).add_prefix("a_very_long_name_" * 3))
    with plt.style.context("dark_background"):
        label = model.fit(0.1).plot_network().axes[0].texts[0]
    assert label.get_color() == "black" and min(label.get_bbox_patch().get_facecolor()) > 0.5
    assert model.fit(0.1).plot_distances().axes[0].get_xticklabels()[0].get_text() == "2020-01-01"
    figure = model.fit_path(n_lams=3).plot()
    figure.canvas.draw()
    assert figure.axes[0].get_legend().get_window_extent().x1 <= figure.bbox.x1
