"""Monitoring gives the fit at each h, and shows where outliers enter it."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import robustggm as rg


def rows(n=40, n_bad=8):
    truth = rg.simulation.chain_precision(4)
    x = rg.simulation.simulate("clean", n, precision=truth, rng=0).data
    x[:n_bad] += [15, -15, 15, -15]
    return pd.DataFrame(x, [f"r{i}" for i in range(n)], ["a", "b", r"$\c$", "_d"])


@pytest.fixture(scope="module")
def monitored():
    return rg.TrimmedGGM(rows()).monitor()


@pytest.mark.parametrize("lam", ["theory", "cv", 0.1, 0.1 * (1 - np.eye(4))])
def test_each_h_is_the_fit_at_that_h(lam):
    data = rows().assign(x=np.arange(40) % 7)
    data.iloc[20, 1] = np.nan
    model = rg.TrimmedGGM.from_formula(". ~ x", data, missing="drop")
    monitored = model.monitor(lam, [36, 0.6])
    assert monitored.table["h"].tolist() == [23, 36]
    for h in (23, 36):
        res = model.fit(lam, h)
        pd.testing.assert_series_equal(monitored.distances[h], res.distances, check_names=False)
        assert monitored.outliers[h].equals(res.outliers)
        assert monitored.kept[h].equals(res.weights > 0)
        assert monitored.table.set_index("h").loc[h, "n_edges"] == res.n_edges
        for pair, value in monitored.partial_corr[h].items():
            assert value == pytest.approx(res.partial_corr.loc[pair])


def test_the_largest_jump_is_where_the_first_outlier_must_be_kept():
    monitored = rg.TrimmedGGM(rows()).monitor(0.02)
    bad = {f"r{i}" for i in range(8)}
    jump = monitored.jumps().iloc[0]
    assert (jump["h_before"], jump["h"]) == (32, 33) and len(bad & set(jump["entered"])) == 1
    assert jump["change"] == monitored.partial_corr.diff(axis=1).abs().max().max()
    assert set(monitored.outliers.index[monitored.outliers[30]]) >= bad
    assert monitored.table["n_outliers"].iloc[-1] == 0
    assert "between h=32 and h=33" in repr(monitored)


def test_the_grid(monitored):
    assert monitored.table["h"].tolist() == list(range(21, 41))
    coarse = rg.TrimmedGGM(rows(201)).monitor(n_points=5)
    assert coarse.table["h"].tolist() == [101, 126, 151, 176, 201]


def test_an_h_without_a_fit_is_reported(tmp_path):
    data = rows(n_bad=0)
    data.iloc[:28, 0] = 0.0
    model = rg.TrimmedGGM(data)
    with pytest.warns(UserWarning, match="fits failed"):
        monitored = model.monitor(0.1, [22, 39, 40])
    table = monitored.table
    assert "'a'" in table["error"][0] and table["error"][1:].isna().all()
    assert table["converged"].tolist() == [False, True, True]
    assert list(monitored.distances) == [39, 40] and "no fit at h=22" in repr(monitored)
    monitored.plot().canvas.draw()
    plt.close("all")
    monitored.save(tmp_path / "m")
    pd.testing.assert_frame_equal(rg.load(tmp_path / "m").table, table)
    with pytest.raises(rg.NoFitError, match="at h=22"):
        model.monitor(0.1, [22, 23])


def test_workers_and_generators_change_nothing():
    import joblib

    model = rg.TrimmedGGM(rows())
    alone = model.monitor("cv", n_points=3, rng=np.random.default_rng(1))
    with joblib.parallel_backend("threading"):
        shared = model.monitor("cv", n_points=3, rng=np.random.default_rng(1), n_jobs=2)
    pd.testing.assert_frame_equal(alone.table, shared.table)


def test_saving_keeps_everything(monitored, tmp_path):
    monitored.save(tmp_path / "m")
    loaded = rg.load(tmp_path / "m")
    for name in ("table", "distances", "outliers", "kept", "partial_corr"):
        pd.testing.assert_frame_equal(getattr(loaded, name), getattr(monitored, name))


def test_the_plot(monitored):
    figure = monitored.plot()
    figure.canvas.draw()
    distances, _, counts = figure.axes
    assert {text.get_text() for text in distances.texts} == {f"r{i}" for i in range(8)}
    assert counts.lines[0].get_ydata()[0] == monitored.table["n_outliers"][0]
    figure, ax = plt.subplots()
    assert monitored.plot(ax, which="edges") is figure and ax.get_ylabel() == "partial correlation"
    empty = rg.TrimmedGGM(rows().to_numpy()).monitor(50.0, 30)
    assert empty.partial_corr.empty and empty.jumps().empty and "30" in repr(empty)
    empty.plot().canvas.draw()
    plt.close("all")


@pytest.mark.parametrize("bad", [{"lam": "aic"}, {"lam": -1}, {"h": [10]}, {"n_points": 1}])
def test_bad_options_are_named(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        rg.TrimmedGGM(rows()).monitor(**bad)
