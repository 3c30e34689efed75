"""Times what the log costs a query, beyond the disk's own fsync, and `safeset predict` on long files.

python -m benchmarks.log_speed
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from unittest import mock

import numpy as np
import psutil

from oracle_adapters import Outcome
from oracle_adapters.support.running.runner import Answer
from verifier import verify
from verifier.log.chain import Entry
from verifier.log.reader import Log
from verifier.log.writer import open_log
from verifier.run.recording import answer_entry, ask

BATCH = 10


def log_queries(path: Path, opening: Entry, count: int) -> tuple[float, float]:
    """Seconds a query for all of the log's work, with its final save; and the part of that spent in fsync."""
    real_fsync, syncing = os.fsync, 0.0

    def timed_fsync(descriptor: int) -> None:
        nonlocal syncing
        started = time.perf_counter()
        real_fsync(descriptor)
        syncing += time.perf_counter() - started

    rng = np.random.default_rng(0)
    started = time.perf_counter()
    with mock.patch("os.fsync", timed_fsync), open_log(path, resume=False) as log:
        log.append(opening)
        for first in range(0, count, BATCH):
            log.append(ask(log.history, "active", rng.random((BATCH, 4)), {}))
            for number in range(first, first + BATCH):
                log.append(answer_entry(Answer(number, "ok", Outcome(robustness=rng.normal()), by="rig"), log.history))
    return (time.perf_counter() - started) / count, syncing / count


def predict(log: Path, rows: int) -> tuple[float, float]:
    """Seconds, and the peak of resident MiB."""
    points = log.with_name("points.csv")
    np.savetxt(points, np.random.default_rng(0).random((rows, 4)), "%.6f", ",", header="a,b,c,d", comments="")
    started, peak = time.perf_counter(), 0
    process = psutil.Popen([sys.executable, "-m", "verifier.cli", "predict", log, points], stdout=subprocess.DEVNULL)
    while process.poll() is None:
        peak = max(peak, process.memory_info().rss)
        time.sleep(0.02)
    assert process.returncode == 0
    return time.perf_counter() - started, peak / 2**20


def main() -> None:
    with tempfile.TemporaryDirectory(dir=".") as name:
        run = Path(name) / "run.h5"
        verify(
            lambda theta: sum(np.square(list(theta.values()))) < 1, dict.fromkeys("abcd", (0, 1)), budget=250, log=run
        )
        opening = Entry(Log.read(run).history.sessions[0])
        print("| Queries | Logging, a query | The disk's fsync, a query | File |\n|--:|--:|--:|--:|")
        for count in (1000, 10_000, 100_000):
            path = run.with_name(f"{count}.h5")
            total, syncing = log_queries(path, opening, count)
            size = path.stat().st_size / 2**20
            print(
                f"| {count:,} | {1000 * (total - syncing):.2f} ms | {1000 * syncing:.2f} ms | {size:.1f} MiB |",
                flush=True,
            )
        print("\n| Rows | `safeset predict` | Peak memory |\n|--:|--:|--:|")
        for rows in (100_000, 1_000_000):
            print("| {:,} | {:.1f} s | {:.0f} MiB |".format(rows, *predict(run, rows)))


if __name__ == "__main__":
    main()
