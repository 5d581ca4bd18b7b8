"""Fits on a cluster of processes."""

import os
import signal

import dask.dataframe as dd
import pytest

from nbglm import glm
from nbglm.errors import DataError
from tests.models.partitioned.data import DATA, assert_same

pytestmark = pytest.mark.slow

FORMULA = "binary ~ g + ns(z, 3) + poly(x, 2)"


def fit(frame):
    return glm(FORMULA, frame, "binomial", engine="dask")


def watched(log, victim=None, most=0):
    """A frame that notes which process reads a partition. The victim dies at its `most`-th."""

    def noted(part):  # a closure travels whole, where a worker might not find this module
        with (log / str(os.getpid())).open("a") as file:
            file.write(".")
        if os.getpid() == victim and (log / str(victim)).stat().st_size >= most:
            os.kill(victim, getattr(signal, "SIGKILL", signal.SIGTERM))
        return part

    frame = dd.from_pandas(DATA, npartitions=10)
    return frame.map_partitions(noted, meta=frame._meta)


def test_a_cluster_does_the_work(client, tmp_path):
    got, want = fit(watched(tmp_path)), glm(FORMULA, DATA, "binomial")
    assert_same(got.summary(), want.summary())
    assert_same(got.robust_vcov(cluster="firm"), want.robust_vcov(cluster="firm"))
    assert_same(got.marginal_means("~ g"), want.marginal_means("~ g"))
    assert_same(got.binned_residuals(), want.binned_residuals())
    assert_same(got.residuals().compute(), want.residuals())
    assert {int(file.name) for file in tmp_path.iterdir()} == set(client.run(os.getpid).values())
    with pytest.raises(DataError, match="between 0 and 1"):
        got.update("y ~ x")


def test_a_killed_worker_changes_no_result(client, tmp_path):
    (whole := tmp_path / "whole").mkdir()
    want = fit(watched(whole))
    reads = sum(file.stat().st_size for file in whole.iterdir())
    victim, *_ = client.run(os.getpid).values()
    got = fit(watched(tmp_path, victim, reads // 3))  # which is during the iterations
    assert victim not in client.run(os.getpid).values()
    assert got.tidy().equals(want.tidy())
    assert got.glance().equals(want.glance())
