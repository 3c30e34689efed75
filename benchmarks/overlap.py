"""How busy eight workers are with log-normal run times (sigma = 1) and batches of 8, and what overlap costs in error.

python -m benchmarks.overlap [--seeds 10] [--median SECONDS]

The busy share comes from real sleeps. For the errors, run times only set the order in which answers come.
"""

import argparse
import heapq
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext

import numpy as np

from benchmarks.problems import PROBLEMS
from benchmarks.tables import print_table
from oracle_adapters import FunctionOracle
from oracle_adapters.support.running.runner import Runner, attempt_here
from verifier import verify

WORKERS = 8


class SimulatedCluster(FunctionOracle, Runner):
    def open_runner(self, options):
        self._rng = np.random.default_rng(0)
        return nullcontext(self)

    def capacity(self):
        return WORKERS

    def answer(self, jobs):
        running, started, now = [], 0, 0.0
        while running or started < len(jobs):
            while started < len(jobs) and len(running) < WORKERS:
                heapq.heappush(running, (now + self._rng.lognormal(), started))
                started += 1
            now, row = heapq.heappop(running)
            yield attempt_here(self, jobs[row], "simulated")


def error(problem, overlap, seed):
    result = verify(
        SimulatedCluster(problem.outcome), problem.box, budget=150, batch=WORKERS, overlap=overlap, seed=seed
    )
    return np.mean(result.predict(problem.truth[0]) != problem.truth[1])


def busy_share(overlap, median):
    problem, rng, spans = PROBLEMS["four_branch"], np.random.default_rng(0), []

    def slow(theta):
        start = time.monotonic()
        time.sleep(median * rng.lognormal())
        spans.append((start, time.monotonic()))
        return problem.outcome(theta).label

    with ThreadPoolExecutor(WORKERS) as pool:
        verify(slow, problem.box, budget=250, batch=WORKERS, overlap=overlap, executor=pool)
    return np.diff(spans).sum() / (WORKERS * np.ptp(spans))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--median", type=float, default=1)
    options = parser.parse_args()
    warnings.simplefilter("ignore")

    def rows():
        yield ["busy share", *(f"{busy_share(overlap, options.median):.0%}" for overlap in (False, True))]
        for name in ("cl_mrac", "four_branch", "islands", "rotated"):
            errors = (
                [error(PROBLEMS[name], overlap, seed) for seed in range(options.seeds)] for overlap in (False, True)
            )
            yield [f"{name}, error at 150 queries", *(f"{np.mean(each):.2%}" for each in errors)]

    print_table("Overlapping batches", ["", "Without", "With overlap"], rows())
