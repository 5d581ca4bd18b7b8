import os
import signal
import time
import tracemalloc
import warnings

import joblib
import numpy as np
import pytest

from nbglm import bootstrap, bootstrap_test, coverage, limits, lm
from nbglm.resampling import running
from tests.resampling.shared import DATA, MODELS


def everything(n_jobs):
    """One of each kind of run, as arrays."""
    logit, spline = MODELS["logit"](DATA), MODELS["spline"](DATA)
    normal = {"normal": lambda x: bootstrap(x, np.mean, 9).confint("normal")}
    options = {"seed": 1, "n_jobs": n_jobs}
    return [
        logit.bootstrap(B=1200, **options).replicates,
        logit.bootstrap(B=20, statistic=lambda refit: refit.aic, **options).replicates,
        bootstrap(DATA, lambda d: d["x"].median(), 30, **options).replicates,
        bootstrap_test(logit.update("~ x"), logit, 600, **options).replicates,
        spline.cross_validate(5, **options).predictions,
        coverage(lambda rng: rng.normal(size=9), normal, 0, 12, **options).intervals["lower"],
    ]


def assert_same_as_alone(results):
    for got, want in zip(results, everything(1), strict=True):
        np.testing.assert_array_equal(got, want)


@pytest.mark.parametrize("backend", ["threading", pytest.param("loky", marks=pytest.mark.slow)])
def test_workers_change_nothing(backend):
    everything(1)  # SciPy adds filters of its own as it loads
    filters = list(warnings.filters)
    with joblib.parallel_config(backend=backend):
        assert_same_as_alone(everything(2))
    assert [entry for entry in warnings.filters if entry[0] == "always"] == [
        entry for entry in filters if entry[0] == "always"
    ]


def limits_in_workers():
    """The values of two limits that a run's workers see."""

    def read(x):
        import nbglm

        return [nbglm.limits.formula_depth, nbglm.limits.columns, x.mean()]

    seen = np.asarray(bootstrap(np.arange(9), read, 40, n_jobs=2).replicates)
    return np.unique(seen[:, :2], axis=0).tolist()


def assert_limits_travel_and_do_not_linger(monkeypatch):
    def depth():
        import nbglm

        return nbglm.limits.formula_depth

    with monkeypatch.context() as patch:
        patch.setattr(limits, "formula_depth", 500)
        patch.setattr(limits, "columns", 7)
        assert limits_in_workers() == [[500, 7]]
    assert set(joblib.Parallel(2)(joblib.delayed(depth)() for _ in range(8))) == {50}
    assert limits_in_workers() == [[50, 10_000]]


@pytest.mark.parametrize("backend", ["threading", pytest.param("loky", marks=pytest.mark.slow)])
def test_limits_reach_the_workers(backend, monkeypatch):
    with joblib.parallel_config(backend=backend):
        assert_limits_travel_and_do_not_linger(monkeypatch)


def test_only_a_slow_run_shows_progress(capsys, monkeypatch):
    monkeypatch.setattr(running, "PATIENCE", 1e9)
    bootstrap(np.arange(9), np.mean, 20)
    assert capsys.readouterr().err == ""
    monkeypatch.setattr(running, "PATIENCE", -1)
    bootstrap(np.arange(9), np.mean, 20)
    assert "Bootstrap: 5 of 20" in capsys.readouterr().err


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_an_interrupt_stops_the_run_and_leaves_nothing_behind(n_jobs):
    calls, show = [], warnings.showwarning

    def statistic(x):
        calls.append(1)
        if len(calls) == 8:
            raise KeyboardInterrupt
        time.sleep(0.001)
        return x.mean()

    with joblib.parallel_config(backend="threading"), pytest.raises(KeyboardInterrupt):
        bootstrap(np.arange(9), statistic, 2000, n_jobs=n_jobs)
    time.sleep(0.3)
    assert len(calls) < 1000
    assert bootstrap(np.arange(9), np.mean, 20, n_jobs=1).B == 20
    assert n_jobs > 1 or warnings.showwarning is show


def test_memory_does_not_grow_with_the_resamples():
    x = np.random.default_rng(1).normal(size=2000)
    fit = lm("y ~ x", {"x": x, "y": x[::-1]})
    peaks = []
    for B in (500, 5000):  # the longer run's resamples would take 72 MB more
        tracemalloc.start()
        fit.bootstrap(B=B, seed=1)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] - peaks[0] < 1e6


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_results(client):
    with joblib.parallel_config(backend="dask"):
        results = everything(None)
        workers = bootstrap(np.arange(9), lambda x: os.getpid(), 200).replicates
    assert_same_as_alone(results)
    assert set(workers) <= set(client.run(os.getpid).values())


@pytest.mark.slow
def test_limits_reach_a_dask_cluster(client, monkeypatch):
    with joblib.parallel_config(backend="dask"):
        assert_limits_travel_and_do_not_linger(monkeypatch)


@pytest.mark.slow
def test_a_run_survives_a_killed_worker(client, tmp_path):
    victim, *_ = client.run(os.getpid).values()
    calls = tmp_path / "calls"

    def mean(sample):
        time.sleep(0.002)
        if os.getpid() == victim:
            with calls.open("a") as file:
                file.write(".")
            if calls.stat().st_size > 40:
                os.kill(victim, getattr(signal, "SIGKILL", signal.SIGTERM))
        return sample["x"].mean()

    with joblib.parallel_config(backend="dask"):
        boot = bootstrap(DATA, mean, 600, seed=1)
    assert victim not in client.run(os.getpid).values()
    assert boot.replicates.equals(bootstrap(DATA, lambda d: d["x"].mean(), 600, seed=1).replicates)
