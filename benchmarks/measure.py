"""Time one contestant in a process of its own, so that none inherits another's memory or threads.

In a round it warms up on the first rows, then runs until a second has gone. Peak memory is that of
the first full run, above what the process held before it, and needs Linux.
"""

from __future__ import annotations

import compileall
import json
import os
import re
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from statistics import median
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks.catalogue import WORKLOADS
from nbglm.core.blocks import serial_blas

HERE = Path(__file__).parent
WARM_UP_ROWS = 5_000
ROUNDS = 3
PATIENCE_SECONDS = 10
ONE_THREAD = {f"{pool}_NUM_THREADS": "1" for pool in ["OMP", "OPENBLAS", "MKL", "RAYON"]}


class Entry(NamedTuple):
    """A workload's peer by its position, or nbglm for None, on `scale` times the rows."""

    peer: int | None = None
    one_thread: bool = False
    scale: int = 1


@dataclass(frozen=True)
class Measurement:
    timings: list[float]
    megabytes: float
    answer: np.ndarray

    @property
    def seconds(self) -> float:
        return median(self.timings)


def measure_in_turn(key: str, entries: list[Entry]) -> list[Measurement]:
    """Let the contestants take turns, so that a drift in the machine's speed falls on them all."""
    results = [measure(key, entry) for entry in entries]
    for _ in range(ROUNDS - 1):
        for entry, result in zip(entries, results, strict=True):
            if sum(result.timings) < PATIENCE_SECONDS:
                result.timings.extend(measure(key, entry).timings)
    return results


def measure(key: str, entry: Entry) -> Measurement:
    workload, peer, scale = WORKLOADS[key], entry.peer, entry.scale
    code = None if peer is None else workload.peers[peer].run
    with tempfile.TemporaryDirectory() as folder:
        if isinstance(code, str):
            _write_columns(workload.data(workload.rows * scale), Path(folder))
            with serial_blas() as threads:
                settings = [str(WARM_UP_ROWS), str(1 if entry.one_thread else threads)]
            command = ["Rscript", str(HERE / "measure.R"), folder, code, *settings]
        else:
            task = json.dumps([key, peer, scale, folder])
            command = [sys.executable, "-m", "benchmarks.measure", task]
        environment = os.environ | ONE_THREAD if entry.one_thread else None
        done = subprocess.run(command, capture_output=True, text=True, env=environment, check=False)
    if done.returncode:  # Otherwise its progress bars would break up the table.
        sys.exit(done.stderr)
    result = json.loads(done.stdout.splitlines()[-1])
    return Measurement(result["seconds"], result["megabytes"], np.array(result["answer"]))


def _write_columns(frame: pd.DataFrame, folder: Path) -> None:
    """Write a frame as raw numbers, which R reads far sooner than text, each with R's own type."""
    columns = {}
    for name, column in frame.items():
        is_factor = isinstance(column.dtype, pd.CategoricalDtype)
        values = column.cat.codes if is_factor else column
        is_whole = pd.api.types.is_integer_dtype(values)
        values.to_numpy(np.int32 if is_whole else float).tofile(folder / str(name))
        columns[name] = {
            "type": "integer" if is_whole else "double",
            "rows": len(values),
            "levels": list(column.cat.categories) if is_factor else [],
        }
    (folder / "columns.json").write_text(json.dumps(columns))


def import_seconds(*choices: str) -> list[float]:
    """Return the median time that a new interpreter takes to import each choice of modules."""
    code = "import time; t = time.perf_counter(); import {}; print(time.perf_counter() - t)"
    compileall.compile_dir(HERE.parent / "nbglm", quiet=1)  # as pip does when it installs

    def once(modules: str) -> float:
        return float(subprocess.check_output([sys.executable, "-c", code.format(modules)]))

    return np.median([list(map(once, choices)) for _ in range(11)], axis=0).tolist()


def _megabytes(field: str, reset: bool = False) -> float:
    try:
        if reset:
            Path("/proc/self/clear_refs").write_text("5")
        status = Path("/proc/self/status").read_text()
    except OSError:
        return float("nan")
    return int(re.findall(rf"{field}:\s+(\d+)", status)[0]) * 1024 / 1e6


def _run_here(key: str, peer: int | None, scale: int, folder: str) -> None:
    os.chdir(folder)
    workload = WORKLOADS[key]
    contestant = workload if peer is None else workload.peers[peer]
    frame = workload.data((contestant.rows or workload.rows) * scale)
    run = workload.ours if peer is None else workload.peers[peer].run
    assert not isinstance(run, str)
    prepare = contestant.prepare or (lambda frame: frame)
    run(prepare(frame.head(WARM_UP_ROWS)))
    given = prepare(frame)
    before = _megabytes("VmRSS", reset=True)
    seconds: list[float] = []
    while sum(seconds) < 1:
        start = time.perf_counter()
        answer = run(given)
        seconds.append(time.perf_counter() - start)
        if len(seconds) == 1:
            megabytes = _megabytes("VmHWM") - before
    numbers = np.asarray(answer, dtype=float).ravel().tolist()
    print(json.dumps({"seconds": seconds, "megabytes": megabytes, "answer": numbers}))


if __name__ == "__main__":
    _run_here(*json.loads(sys.argv[1]))
