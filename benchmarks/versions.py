"""Mapping version 2 of a model with `previous`, against a new run of the same budget.

python -m benchmarks.versions [--seeds 10] [--budget 60] [NAME ...]
"""

import argparse
import tempfile
import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.problems import PROBLEMS, Problem
from benchmarks.tables import mean_and_error, print_table
from oracle_adapters import Outcome
from verifier import verify
from verifier.space import Floats


def changed(name: str, change: Callable[[Problem, Floats], Floats]) -> tuple[Problem, Problem]:
    old = PROBLEMS[name]
    return old, replace(old, robustness=lambda theta: change(old, theta), slow=name == "cl_mrac")


def _bump(centre: tuple[float, ...], height: float, width: float) -> Callable[[Problem, Floats], Floats]:
    return lambda old, theta: old.robustness(theta) - height * np.exp(-np.square(theta - centre).sum(axis=1) / width**2)


def _stretched(old: Problem, theta: Floats) -> Floats:
    return old.robustness(1.04 * theta + 0.015 * (old.space.high - old.space.low))


def _unrelated(old: Problem, theta: Floats) -> Floats:
    a, b = old.space.to_unit(theta).T
    return np.sin(5 * a + 1) * np.cos(4 * b) + a - 0.4


VERSIONS = {
    "unchanged": changed("cl_mrac", lambda old, theta: old.robustness(theta)),
    "stricter": changed("oscillator", lambda old, theta: old.robustness(theta) - 0.08),
    "stretched": changed("cl_mrac", _stretched),
    "new fault": changed("four_branch", _bump((0.8, -0.5), 4.5, 1.2)),
    "unrelated": changed("four_branch", _unrelated),
    "twisted": changed("islands", lambda old, theta: old.robustness(theta + 0.05 * np.sin(5 * theta[:, ::-1]))),
    "unchanged, labels": changed("four_branch", lambda old, theta: old.robustness(theta)),
    "stricter, labels": changed("four_branch", lambda old, theta: old.robustness(theta) - 0.4),
    "new fault, labels": changed("four_branch", _bump((0.8, -0.5), 4.5, 1.2)),
    "unrelated, labels": changed("four_branch", _unrelated),
}


def measure(name: str, seed: int, budget: int, folder: Path) -> list[float]:
    """In percent: the errors of the old map, a new run and a guided one; and that of the larger of lost and gained."""
    old, new = VERSIONS[name]

    def oracle(problem: Problem) -> Callable[[dict[str, float]], Outcome]:
        return (lambda theta: Outcome(problem.outcome(theta).label)) if "labels" in name else problem.outcome

    log = folder / f"{old.name}-{'labels' in name}-{seed}.h5"
    first = verify(oracle(old), old.box, budget=old.budget, seed=seed, log=log, resume=True)
    results = [
        first,
        *(verify(oracle(new), old.box, budget=budget, seed=seed + 100, previous=each) for each in (None, log)),
    ]
    (theta, now), before, change = new.truth, old.truth[1], results[-1].summary["change"]
    misjudged = abs(change["lost"] - np.mean(before > now)), abs(change["gained"] - np.mean(before < now))
    return [100 * float(each) for each in (*(np.mean(each.predict(theta) != now) for each in results), max(misjudged))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(VERSIONS))
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--budget", type=int, default=60)
    parser.add_argument("--keep", type=Path, help="a folder that keeps the runs of version 1")
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as folder:
        runs = (
            (
                name,
                np.array(
                    [measure(name, seed, given.budget, given.keep or Path(folder)) for seed in range(given.seeds)]
                ),
            )
            for name in given.names
        )
        header = ["version 2", "the old map", "a new run", "with previous", "error of lost or gained"]
        print_table("Error in percent", header, ([name, *map(mean_and_error, each.T)] for name, each in runs))


if __name__ == "__main__":
    main()
