"""What ZeroMQ adds to a query, and how busy it keeps many workers.

    python -m benchmarks.zeromq_speed [--queries 1000] [--rounds 5]

The workers are processes that call `serve`, on loopback. Each figure is the median of the rounds, and leaves start-up
out. The output is the table of docs/external-simulators.md.
"""

import argparse
import statistics
import sys
import tempfile
import time
from pathlib import Path

from oracle_adapters import ZmqOracle
from oracle_adapters.support.running.runner import Job, RunOptions
from verifier import verify

WORKERS, SLEEP = 32, 0.2
BATCHES = (WORKERS, 4 * WORKERS)

INSTANT = "from oracle_adapters import serve; serve(lambda theta: theta['a'] < 0)"
SLEEPER = f"""
import os, time
from oracle_adapters import serve
times = open(f"{{os.getpid()}}.times", "a", buffering=1)
def simulate(theta):
    started = time.time()
    time.sleep({SLEEP})
    print(started, time.time(), file=times)
    return theta["a"] < 0
serve(simulate)
"""


def overhead(queries: int, rounds: int) -> tuple[float, float]:
    """Seconds a query with one worker that takes no time: asked one by one, and as a batch."""
    jobs = [Job(number, {"a": number / queries - 0.5, "b": 0.1}) for number in range(queries)]
    singly, batched = [], []
    oracle = ZmqOracle(command=[sys.executable, "-c", INSTANT])
    with oracle.open_runner(RunOptions(1)) as runner:
        oracle.label(jobs[0].theta)
        for _ in range(rounds):
            started = time.perf_counter()
            labels = [oracle.label(job.theta) for job in jobs]
            between = time.perf_counter()
            answers = list(runner.answer(jobs))
            batched.append((time.perf_counter() - between) / queries)
            singly.append((between - started) / queries)
            assert labels == [answer.outcome.label for answer in answers]
    return statistics.median(singly), statistics.median(batched)


def busy_share(batch: int, rounds: int, folder: Path) -> float:
    """In a logged run, by the workers' clocks: the share spent asleep, from a batch's first start to its last end."""
    oracle = ZmqOracle(command=[sys.executable, "-c", SLEEPER], folder=folder)
    with oracle.open_runner(RunOptions(WORKERS)) as runner:
        while sum(file.stat().st_size > 0 for file in folder.glob("*.times")) < WORKERS:
            list(runner.answer([Job(number, {"a": 0}) for number in range(WORKERS)]))
        # The run takes over the workers that are now up.
        box, log = {"a": (-1, 1), "b": (-1, 1)}, folder / "run.h5"
        verify(oracle, box, budget=batch * rounds, initial=batch, batch=batch, workers=WORKERS, log=log)
    lines = [line for file in folder.glob("*.times") for line in file.read_text().splitlines()]
    spans = sorted(tuple(map(float, line.split())) for line in lines)[-batch * rounds :]
    batches = [spans[first : first + batch] for first in range(0, len(spans), batch)]
    return statistics.median(batch * SLEEP / WORKERS / (max(end for _, end in each) - each[0][0]) for each in batches)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--queries", type=int, default=1000)
    parser.add_argument("--rounds", type=int, default=5)
    options = parser.parse_args()
    singly, batched = overhead(options.queries, options.rounds)
    print("| Measure | Figure |\n|---|--:|")
    print(f"| overhead a query, one `oracle.label` after another | {1000 * singly:.2f} ms |")
    print(f"| overhead a query, within a batch | {1000 * batched:.2f} ms |")
    for batch in BATCHES:
        with tempfile.TemporaryDirectory() as folder:
            share = busy_share(batch, options.rounds, Path(folder))
        print(f"| {WORKERS} workers that sleep {SLEEP} s: time busy within a batch of {batch} | {share:.1%} |")


if __name__ == "__main__":
    main()
