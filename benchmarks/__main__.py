"""Run the workloads beside their peers, and print the tables of docs/performance.md."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Callable
from dataclasses import replace
from operator import ge, le

import numpy as np

from benchmarks.catalogue import WORKLOADS
from benchmarks.measure import Entry, Measurement, import_seconds, measure_in_turn
from benchmarks.workloads import Peer


def row(*cells: str) -> None:
    print("| " + " | ".join(cells) + " |", flush=True)


def heading(*cells: str) -> None:
    print()
    row(*cells)
    row(*["---"] * len(cells))


def cost(measurement: Measurement) -> str:
    seconds = measurement.seconds
    time = f"{seconds:.3g} s" if seconds >= 1 else f"{seconds * 1000:.3g} ms"
    return f"{time}, {measurement.megabytes:,.0f} MB"


def verdict(ratio: float, target: float | None, meets: Callable[[float, float], bool] = ge) -> str:
    return "" if target is None else f"{target:.3g}×, {'met' if meets(ratio, target) else 'MISSED'}"


def compare(title: str, ours: Measurement, peer: Peer, theirs: Measurement) -> bool:
    """Print one comparison, and say whether the two answers agree."""
    agrees, difference = True, ""
    if peer.tolerance is not None:
        gap = np.abs(ours.answer - theirs.answer).max() / np.abs(theirs.answer).max()
        agrees = bool(gap <= peer.tolerance)
        difference = f"{gap:.0e}" + " DISAGREES" * (not agrees)
    ratio = theirs.seconds / ours.seconds
    cells = [peer.name, cost(theirs), f"{ratio:.3g}×", verdict(ratio, peer.target)]
    row(title, cost(ours) if title else "", *cells, difference)
    return agrees


def race(key: str, quick: bool) -> bool:
    """Print a workload's rows, and say whether every answer agrees.

    Some peers are slowed by their own threads. So each that sets a target is also timed on one
    thread, and gets a second row if that saves it more than a tenth.
    """
    title, peers = WORKLOADS[key].title, WORKLOADS[key].peers
    usual = [Entry(j) for j, peer in enumerate(peers) if peer.target or not quick]
    entries = [Entry(), *usual, *(Entry(j, True) for j, peer in enumerate(peers) if peer.target)]
    found = dict(zip(entries, measure_in_turn(key, entries), strict=True))
    ours, agree = found[Entry()], True
    for entry in usual:
        peer, alone = peers[entry.peer], found.get(entry._replace(one_thread=True))
        agree &= compare(title, ours, peer, found[entry])
        title = ""
        if alone and alone.seconds < 0.9 * found[entry].seconds:
            peer = replace(peer, name=f"{peer.name}, on one thread", target=None)
            agree &= compare(title, ours, peer, alone)
    return agree


def main() -> int:
    names = [*WORKLOADS, "import"]
    parser = argparse.ArgumentParser(prog="benchmarks", description=__doc__)
    parser.add_argument("workloads", nargs="*", metavar="WORKLOAD", help=", ".join(names))
    parser.add_argument("--quick", action="store_true", help="only what has a target")
    arguments = parser.parse_args()
    if unknown := set(arguments.workloads) - set(names):
        parser.error(f"no workload {unknown.pop()}; choose from {', '.join(names)}")
    chosen = arguments.workloads or names

    heading("Workload", "nbglm", "Peer", "Peer's cost", "Speed-up", "Target", "Answers differ by")
    keys = [key for key in chosen if key in WORKLOADS]
    agreements = [race(key, arguments.quick) for key in keys if WORKLOADS[key].peers]
    if "import" in chosen:
        mine, base = import_seconds("nbglm", "numpy, pandas")
        times = f"{mine * 1000:.0f} ms", "numpy and pandas", f"{base * 1000:.0f} ms"
        row("`import nbglm`", *times, f"{base / mine:.2g}×", verdict(base / mine, 1 / 1.5), "")

    scaling = [key for key in keys if WORKLOADS[key].scales]
    scaling = [key for key in scaling if WORKLOADS[key].growth or not arguments.quick]
    if scaling:
        heading("Workload, at ten times the rows", "nbglm", "Time grows", "At most", "Memory grows")
    for key in scaling:
        small, large = measure_in_turn(key, [Entry(), Entry(scale=10)])
        time, memory = large.seconds / small.seconds, large.megabytes / max(small.megabytes, 1)
        target = verdict(time, WORKLOADS[key].growth, le)
        row(WORKLOADS[key].title, cost(large), f"{time:.1f}×", target, f"{memory:.1f}×")
    return 0 if all(agreements) else 1


if __name__ == "__main__":
    sys.exit(main())
