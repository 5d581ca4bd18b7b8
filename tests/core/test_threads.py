"""Fits in users' threads. Each script gets a process of its own, with two BLAS threads."""

import os
import subprocess
import sys
import textwrap

import pytest

pytestmark = pytest.mark.slow

PRELUDE = """
import atexit, os, sys, threading, time
import numpy as np, scipy.linalg, threadpoolctl
import nbglm
from nbglm.core.blocks import serial_blas, sum_blocks

def blas():
    found = threadpoolctl.threadpool_info()
    return {each["num_threads"] for each in found if each["user_api"] == "blas"}

def hold_in_a_thread():
    holding, may_go = threading.Event(), threading.Event()
    def hold():
        with serial_blas():
            holding.set()
            may_go.wait()
    thread = threading.Thread(target=hold, daemon=True)
    thread.start()
    holding.wait()
    return lambda: (may_go.set(), thread.join())

setter = threading.Thread(target=threadpoolctl.threadpool_limits, args=(2, "blas"))
setter.start()
setter.join()
if blas() != {2}:
    print("no threads")
    sys.exit()
"""


def printed_by(script):
    command = [sys.executable, "-c", PRELUDE + textwrap.dedent(script)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=180)
    if done.stdout == "no threads\n":
        pytest.skip("this BLAS has no count of threads that all threads share")
    assert "Traceback" not in done.stderr, done.stderr
    return done.stdout.splitlines()


def test_blas_is_put_back_when_the_last_of_overlapping_holds_ends():
    script = """
        end_first = hold_in_a_thread()
        with serial_blas() as threads:
            end_first()
            print(threads, blas())
        print(blas())

        with serial_blas():
            end_second = hold_in_a_thread()
        print(blas())
        end_second()
        print(blas())

        with serial_blas():
            threadpoolctl.threadpool_limits(3, "blas")
        print(blas())
    """
    assert printed_by(script) == ["2 {1}", "{2}", "{1}", "{2}", "{3}"]


def test_an_error_or_an_interrupt_leaves_blas_as_it_was_and_no_block_running():
    script = """
        for error in (ValueError, KeyboardInterrupt):
            running = []
            def work(rows):
                if rows.start == 0:
                    raise error
                running.append(1)
                time.sleep(0.05)
                running.pop()
            try:
                sum_blocks(work, 1_000_000)
            except error:
                print(blas(), running)
    """
    assert printed_by(script) == ["{2} []"] * 2


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_fork_during_another_threads_fit_gets_blas_back_and_threads_of_its_own():
    script = """
        count = lambda: sum_blocks(lambda rows: rows.stop - rows.start, 200_000)
        count()
        end = hold_in_a_thread()
        if os.fork() == 0:
            print(blas(), count(), blas(), flush=True)
            os._exit(0)
        os.wait()
        end()
        print(blas())
    """
    assert printed_by(script) == ["{2} 200000 {2}", "{2}"]


@pytest.mark.parametrize(
    "start",
    [
        "threading.Thread(target=lambda: (threading.main_thread().join(), fit())).start()",
        "atexit.register(fit)",
    ],
)
def test_fits_go_on_after_the_main_thread_has_ended(start):
    script = f"""
        def fit():
            x = np.linspace(0, 1, 150_000)
            y = 1 + 2 * x + 1e-3 * np.sin(1000 * x)
            print(nbglm.lm("y ~ x", dict(x=x, y=y)).coef.round(2).tolist(), blas())
            print(nbglm.bootstrap(x[:9], np.mean, 20, n_jobs=2).B)
        {start}
    """
    assert printed_by(script) == ["[1.0, 2.0] {2}", "20"]


def test_workers_finish_a_run_during_which_the_main_thread_ends(tmp_path):
    script = f"""
        begun, main = {str(tmp_path / "begun")!r}, os.getpid()
        def mean(x):
            if os.getpid() != main:
                open(begun, "w").close()
                time.sleep(0.005)
            return x.mean()
        def fit():
            runs = [nbglm.bootstrap(np.arange(9), mean, 300, seed=1, n_jobs=n) for n in (2, 1)]
            print(runs[0].replicates.equals(runs[1].replicates))
        thread = threading.Thread(target=fit)
        thread.start()
        while thread.is_alive() and not os.path.exists(begun):
            time.sleep(0.01)
    """
    assert printed_by(script) == ["True"]
