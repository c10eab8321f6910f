"""Plots draw the right things, on the axes given."""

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
        lambda ax: rg.simulation.plot_roc(comparison, ax=ax),
    ]
    assert len(plots) == 12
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
