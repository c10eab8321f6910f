"""Results depend on the seed alone, wherever the work runs."""

import time

import joblib
import pytest
from helpers import chain
from pandas.testing import assert_frame_equal
from threadpoolctl import threadpool_info

import robustggm as rg
from robustggm._parallel import Workers


def tables(n_jobs, rng=1):
    model, options = rg.TrimmedGGM(chain(50, 32, outliers=4)), {"n_jobs": n_jobs, "rng": rng}
    return [
        model.select(**options).table,
        model.select("stars", n_subsamples=4, **options).table,
        model.fit(0.2).bootstrap(6, **options).table,
    ]


def assert_same(first, second):
    for a, b in zip(first, second):
        assert_frame_equal(a, b, check_exact=True)


def test_processes():
    assert_same(tables(1), tables(2))
    assert not any(a.equals(b) for a, b in zip(tables(1), tables(1, rng=2)))


def test_dask_cluster_on_loopback():
    distributed = pytest.importorskip("distributed")
    cluster = distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    )
    with cluster, distributed.Client(cluster) as client, joblib.parallel_config(backend="dask"):
        remote = tables(-1)
        executed = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert sum(executed.values()) > 0
    assert_same(tables(1), remote)


def test_a_registered_solver_travels_to_the_workers(monkeypatch):
    solve = rg.solvers.get("alternating")
    monkeypatch.setattr("robustggm.solvers._registry._SOLVERS", {"mine": lambda *a: solve(*a)})
    assert rg.TrimmedGGM(chain()).fit(method="mine", n_jobs=2).converged


def blas_threads():
    return [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]


def test_tasks_use_one_blas_thread_and_restore_the_setting():
    before = blas_threads()
    assert Workers().map(blas_threads, [()], "") == [[1] * len(before)]
    assert blas_threads() == before


@pytest.mark.parametrize(
    ("delay", "progress", "shown"), [(0.01, True, 1), (0.01, False, 0), (60, True, 0)]
)
def test_progress_bar_only_on_long_work(monkeypatch, capsys, delay, progress, shown):
    monkeypatch.setattr("robustggm._progress._QUIET_SECONDS", delay)
    Workers(progress=progress).map(time.sleep, [(0.06,)] * 3, "waiting")
    assert ("waiting" in capsys.readouterr().err) == shown


@pytest.mark.parametrize("count", [0, 1, 13, 150])
def test_batches_return_in_order(count):
    assert Workers(2).map(pow, [(i, 2) for i in range(count)], "") == [i**2 for i in range(count)]


@pytest.mark.parametrize("backend", ["multiprocessing", "threading"])
def test_other_backends_know_registered_solvers_and_pass_on_warnings(backend, monkeypatch):
    solve = rg.solvers.get("partial")
    monkeypatch.setattr("robustggm.solvers._registry._SOLVERS", {"mine": lambda *a: solve(*a)})
    hasty = {"hasty": lambda sim: rg.TrimmedGGM(sim.data).fit(0.02, method="mine", maxiter=1)}

    def edges(n_jobs):
        with pytest.warns(UserWarning, match="stopped after 1") as caught:
            fits = rg.simulation.compare(hasty, "M1", 2, n=40, p=8, n_jobs=n_jobs)
        return list(fits["n_edges"]), sum("stopped" in str(w.message) for w in caught)

    with joblib.parallel_config(backend=backend):
        assert edges(2) == edges(1)


def test_no_error_stream(monkeypatch):
    monkeypatch.setattr("sys.stderr", None)
    assert Workers().map(pow, [(2, 3)], "") == [8]
