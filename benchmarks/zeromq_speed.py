"""What ZeroMQ adds to a query, and how busy it keeps many workers.

    python -m benchmarks.zeromq_speed [--queries 2000] [--rounds 5]

The workers are processes that the verifier starts, on loopback. Each figure is the median of the rounds, and leaves
start-up out. The output is the table of docs/external-simulators.md.
"""

import argparse
import statistics
import sys
import tempfile
import time
from collections import defaultdict
from pathlib import Path

from oracle_adapters import ZmqOracle
from oracle_adapters.running.runner import Job, RunOptions
from verifier import verify
from verifier.audit.log import Log

WORKERS, SLEEP = 32, 0.2

INSTANT = [sys.executable, "-c", "from oracle_adapters import serve; serve(lambda theta: theta['a'] < 0)"]
SLEEPER = f"""
import os, pathlib, time
from oracle_adapters import serve
pathlib.Path(f"{{os.getpid()}}.up").touch()
serve(lambda theta: time.sleep({SLEEP}) or theta["a"] < 0)
"""


def overhead(queries: int, rounds: int) -> tuple[float, float]:
    """Seconds a query with one worker that takes no time: asked one by one, and as a batch."""
    jobs = [Job(number, {"a": number / queries - 0.5, "b": 0.1}) for number in range(queries)]
    singly, batched = [], []
    oracle = ZmqOracle(command=INSTANT)
    with oracle.open_runner(RunOptions(notify=lambda message: None)) as runner:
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


def busy_share(batch: int, rounds: int) -> float:
    """In a whole run: time asleep over the workers' time, from when the log has a batch until it has its last label."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        oracle = ZmqOracle(command=[sys.executable, "-c", SLEEPER], folder=folder)
        box, log = {"a": (-1, 1), "b": (-1, 1)}, folder / "run.h5"
        # The run takes over the workers that this has started.
        with oracle.open_runner(RunOptions(WORKERS, notify=lambda message: None)):
            while len(list(folder.glob("*.up"))) < WORKERS:
                oracle.label({"a": 0})
            verify(oracle, box, budget=batch * rounds, initial=batch, batch=batch, workers=WORKERS, log=log)
        batches = defaultdict(list)
        for query in Log.read(log).history.queries:
            batches[query.batch].append(query)
    return statistics.median(
        len(queries) * SLEEP / WORKERS / (max(each.answered_at for each in queries) - queries[0].asked_at)
        for queries in batches.values()
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--queries", type=int, default=2000)
    parser.add_argument("--rounds", type=int, default=5)
    options = parser.parse_args()
    singly, batched = overhead(options.queries, options.rounds)
    print("| measure | figure |\n|---|--:|")
    print(f"| overhead a query, one `oracle.label` after another | {1000 * singly:.2f} ms |")
    print(f"| overhead a query, within a batch | {1000 * batched:.2f} ms |")
    for batch in (WORKERS, 4 * WORKERS):
        share = busy_share(batch, options.rounds)
        print(f"| time busy of {WORKERS} workers that sleep {SLEEP} s, in a logged batch of {batch} | {share:.1%} |")


if __name__ == "__main__":
    main()
