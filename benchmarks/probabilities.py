"""How well the probabilities match the truth, what a cost of false safes does, and how far k-fold estimates are off.

    python -m benchmarks.probabilities [--seeds 20]

It reads the runs of `benchmarks.learning` from the cache, and makes those that are missing.
"""

import argparse
from collections.abc import Callable
from itertools import pairwise

import numpy as np
from scipy.special import expit
from threadpoolctl import threadpool_limits

from benchmarks.problems import PROBLEMS, STANDARD, Problem
from benchmarks.runs import CLASSIC, LABELS, PASSIVE, ROBUSTNESS, error_rates, run, strategy_for, true_decisions
from benchmarks.tables import mean_and_error, print_table
from verifier.assurance.calibration import Calibration, calibrate
from verifier.assurance.validation import cross_validate, held_out_decisions
from verifier.space import Floats

_EDGES = (0, 0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99, 1)
_COSTS = (1, 5, 20)


def calibration_of(problem: Problem, method: str, seed: int) -> Calibration:
    done = run(problem, method, seed)
    return calibrate(strategy_for(problem, method), done.model, done.data, problem.space, np.random.default_rng(0))


def mended(problem: Problem, method: str, seed: int) -> Callable[[Floats], Floats]:
    return calibration_of(problem, method, seed).probability


def textbook(problem: Problem, method: str, seed: int) -> Callable[[Floats], Floats]:
    """A sigmoid fitted to the queries' own decision values in five folds, with Platt's smoothed targets."""
    done, rng = run(problem, method, seed), np.random.default_rng(0)
    held_out = held_out_decisions(strategy_for(problem, method), done.model, done.data, problem.space, 5, rng)
    safe = done.data.labels > 0
    targets = np.where(safe, 1 - 1 / (safe.sum() + 2), 1 / ((~safe).sum() + 2))
    slopes = np.geomspace(1e-3, 1e4, 211)[:, None]
    slope = slopes[np.argmin((np.logaddexp(0, slopes * held_out) - targets * slopes * held_out).sum(axis=1))]
    return lambda decisions: expit(slope * decisions)


def reliability(seeds: range) -> None:
    rows = []
    for method, scaling in ((LABELS, textbook), (LABELS, mended), (ROBUSTNESS, mended), (CLASSIC, mended)):
        sums = np.zeros((3, len(_EDGES) - 1))
        for problem in STANDARD:
            for seed in seeds:
                stated = scaling(problem, method, seed)(true_decisions(problem, run(problem, method, seed).model))
                sums += [
                    np.histogram(stated, _EDGES, weights=w)[0] for w in (None, stated, 1.0 * (problem.truth[1] > 0))
                ]
        cells = (f"{100 * stated / count:.1f} / {100 * found / count:.1f}" for count, stated, found in sums.T)
        rows.append([f"{method}; {scaling.__name__}", *cells])
    header = ["", *(f"{100 * low:g}–{100 * high:g}" for low, high in pairwise(_EDGES))]
    print_table("Chance of safe in %, stated / found, over the six standard problems", header, rows)


def costs(seeds: range) -> None:
    problem, rows = PROBLEMS["cl_mrac"], []
    for method in (LABELS, ROBUSTNESS, CLASSIC):
        rates = []
        for seed in seeds:
            decisions = true_decisions(problem, run(problem, method, seed).model)
            calibration = calibration_of(problem, method, seed)
            rates.append([error_rates(problem, decisions - calibration.threshold(cost)) for cost in _COSTS])
        rows += [[method, cost, *map(mean_and_error, np.array(rates)[:, at].T)] for at, cost in enumerate(_COSTS)]
    print_table("cl_mrac at each cost of a false safe", ["", "cost", "error, %", "false safes, %"], rows)


def folds(seeds: range) -> None:
    problem, rows = PROBLEMS["cl_mrac"], []
    for method in (LABELS, CLASSIC, PASSIVE):
        strategy, rng = strategy_for(problem, method), np.random.default_rng(0)
        runs = [run(problem, method, seed) for seed in seeds]
        estimates = [cross_validate(strategy, each.model, each.data, problem.space, 5, rng) for each in runs]
        rows.append([method, mean_and_error([100 * estimate["error"] for estimate in estimates])])
    print_table("cl_mrac: the error as five folds estimate it", ["", "estimate, %"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=20)
    seeds = range(parser.parse_args().seeds)
    with threadpool_limits(1):
        for part in (costs, reliability, folds):
            part(seeds)


if __name__ == "__main__":
    main()
