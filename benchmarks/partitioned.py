"""Time a logistic regression on Parquet files that are never collected, beside dask-glm's Newton.

Run `python -m benchmarks.partitioned`. The full size writes 5 GB to a temporary folder. Each fit
has its own process and Dask's local threads, and its memory is that whole process's peak.
"""

from __future__ import annotations

import argparse
import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

ROWS_A_FILE = 500_000
READING = {"arrow_to_pandas": {"split_blocks": True}}  # as nbglm reads, which spares a copy
PREDICTORS = [f"x{j}" for j in range(1, 21)]


def write(folder: Path, rows: int) -> list[str]:
    paths = []
    for number in range(rows // ROWS_A_FILE):
        paths.append(path := folder / f"part{number:03}.parquet")
        if not path.exists():
            rng = np.random.default_rng(number)
            X = rng.standard_normal((len(PREDICTORS), ROWS_A_FILE)).T
            chance = 1 / (1 + np.exp(-0.5 - X @ np.linspace(-0.5, 0.5, len(PREDICTORS))))
            y = 1.0 * (rng.random(ROWS_A_FILE) < chance)
            pd.DataFrame(X, columns=PREDICTORS).assign(y=y).to_parquet(path)
    return list(map(str, paths))


def ours(paths: list[str]) -> np.ndarray:
    from nbglm import glm

    return glm("y ~ .", paths, "binomial", engine="dask").tidy()["estimate"].to_numpy()


def dask_glm(paths: list[str]) -> np.ndarray:
    import dask.dataframe as dd
    from dask_glm.estimators import LogisticRegression

    frame = dd.read_parquet(paths, **READING)
    lengths = [ROWS_A_FILE] * frame.npartitions if frame.npartitions == len(paths) else True
    table = frame.to_dask_array(lengths=lengths)  # X and y then come from one read
    fit = LogisticRegression(solver="newton").fit(table[:, :-1], table[:, -1])
    return np.append(fit.intercept_, fit.coef_)


def read_only(paths: list[str]) -> np.ndarray:
    import dask.dataframe as dd

    return (
        dd.read_parquet(paths, **READING).map_partitions(lambda part: part.iloc[0].sum()).compute()
    )


CONTESTANTS = {"nbglm": ours, "dask-glm": dask_glm, "reading": read_only}


def measure(name: str, paths: list[str]) -> tuple[float, float, np.ndarray]:
    """Return the seconds, the peak gigabytes and the answer."""
    command = [sys.executable, "-m", "benchmarks.partitioned", "--run", name, *paths]
    output = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
    seconds, gigabytes, answer = json.loads(output.splitlines()[-1])
    return seconds, gigabytes, np.array(answer)


def run_here(name: str, *paths: str) -> None:
    CONTESTANTS[name](list(paths[:1]))  # to warm up
    start = time.perf_counter()
    answer = CONTESTANTS[name](list(paths))
    seconds, peak = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(json.dumps([seconds, peak * 1024 / 1e9, np.ravel(answer).tolist()]))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=30_000_000)
    parser.add_argument("--folder", type=Path, help="where to keep the files between runs")
    parser.add_argument("--run", nargs="+", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.run:
        run_here(*arguments.run)
        return 0
    print("| Rows | nbglm | One bare read | dask-glm | Speed-up | Answers differ by |")
    print("| --- " * 6 + "|")
    gaps = []
    with tempfile.TemporaryDirectory() as temporary:
        paths = write(arguments.folder or Path(temporary), arguments.rows)
        for count in sorted({max(len(paths) // share, 1) for share in (10, 3, 1)}):
            mine, theirs, reading = (measure(name, paths[:count]) for name in CONTESTANTS)
            gaps.append(np.abs(mine[2] - theirs[2]).max() / np.abs(theirs[2]).max())
            costs = [f"{each[0]:.3g} s, {each[1]:.2f} GB" for each in (mine, reading, theirs)]
            cells = [f"{count * ROWS_A_FILE:,}", *costs, f"{theirs[0] / mine[0]:.2f}×"]
            print(f"| {' | '.join(cells)} | {gaps[-1]:.0e} |", flush=True)
    return int(max(gaps) > 1e-5)


if __name__ == "__main__":
    sys.exit(main())
