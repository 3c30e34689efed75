"""goal = "counterexample" on input signals: the chasing cars of ARCH-COMP's falsification category, and two others.

    python -m benchmarks.signals [--seeds 20] [--only CC1 CC4 ...]

It needs a C compiler. Random corners put each control point at either end of its range.
"""

import argparse
import ctypes
import math
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import fmpy
import numpy as np

from benchmarks.tables import first_hits, print_table
from oracle_adapters import Requirement
from oracle_adapters.core.parameter import Parameter
from oracle_adapters.fmu.binaries.compiler import compile_library
from verifier.learning import DataSet, make_method
from verifier.learning.designs import initial_for_search, search_design
from verifier.space import Floats, Space

BUDGET, BATCH = 300, 10


@dataclass(frozen=True, eq=False)
class SignalProblem:
    simulate: Callable[[Floats], dict[str, Floats]]
    inputs: dict[str, int]
    """The control points of each input. All lie between 0 and 1."""
    requirement: Requirement

    @property
    def space(self) -> Space:
        return Space(
            [Parameter(f"{name}_{at}", 0, 1, input=name) for name, count in self.inputs.items() for at in range(count)]
        )

    def answers(self, theta: Floats) -> DataSet:
        parts = np.array([self.requirement.part_margins(self.simulate(point)) for point in theta])
        return DataSet(theta, np.where(parts.min(axis=1) < 0, -1, 1).astype(np.int8), parts.min(axis=1), parts)


@cache
def _library() -> ctypes.CDLL:
    with tempfile.TemporaryDirectory(prefix="safeset-", ignore_cleanup_errors=True) as temporary:
        library = Path(temporary) / f"cars{fmpy.sharedLibraryExtension}"
        compile_library([Path(__file__).with_name("chasing_cars.c")], library, purpose="the benchmarks")
        return ctypes.CDLL(str(library))


def _cars(point: Floats) -> dict[str, Floats]:
    inputs, positions = np.array(point, dtype=float), np.empty((1001, 5))
    _library().simulate(*(ctypes.c_void_p(each.ctypes.data) for each in (inputs, positions)))
    return {"time": np.linspace(0, 100, 1001), **{f"y{car + 1}": positions[:, car] for car in range(5)}}


def _lags(point: Floats) -> dict[str, Floats]:
    """Twelve steps of one second each drive a lag and a lightly damped spring."""
    time = np.linspace(0, 12, 121)
    since = np.maximum(time[:, None] - np.arange(13), 0)
    lag, spring = -np.expm1(-since / 1.5), 1 - np.exp(-0.2 * since) * (np.cos(2 * since) + 0.1 * np.sin(2 * since))
    return {"time": time, "level": -np.diff(lag) @ point, "sway": -np.diff(spring) @ (2 * point - 1)}


def _of_cars(requirement: str) -> SignalProblem:
    return SignalProblem(_cars, {"throttle": 20, "brake": 20}, Requirement(requirement))


PROBLEMS = {
    "CC1": _of_cars("always[0, 100] y5 - y4 <= 40"),
    "CC2": _of_cars("always[0, 70] eventually[0, 30] y5 - y4 >= 15"),
    "CC3": _of_cars("always[0, 80] ((always[0, 20] y2 - y1 <= 20) or (eventually[0, 20] y5 - y4 >= 40))"),
    "CC4": _of_cars("always[0, 65] eventually[0, 30] always[0, 5] y5 - y4 >= 8"),
    "CC5": _of_cars(
        "always[0, 72] eventually[0, 8] ((always[0, 5] y2 - y1 >= 9) implies (always[5, 20] y5 - y4 >= 9))"
    ),
    "CCx": _of_cars(" and ".join(f"(always[0, 50] y{car + 1} - y{car} > 7.5)" for car in range(1, 5))),
    "resonance": SignalProblem(_lags, {"u": 12}, Requirement("always[0, 12] abs(sway) <= 4.9")),
    "hold": SignalProblem(_lags, {"u": 12}, Requirement("eventually[4, 12] abs(level - 0.62) >= 0.012")),
}


def first_violation(data: DataSet) -> float:
    return float(np.argmin(data.labels) + 1) if data.labels.min() < 0 else math.inf


def safeset(problem: SignalProblem, seed: int) -> float:
    space, rng, model = problem.space, np.random.default_rng(seed), None
    method = make_method("auto", space)
    data = problem.answers(search_design("sobol", space, initial_for_search(space, BUDGET), rng))
    while data.labels.min() > 0 and len(data) < BUDGET:
        model = method.fit(data, model)
        data += problem.answers(method.propose(model, data, min(BATCH, BUDGET - len(data)), rng))
    return first_violation(data)


def random_corners(problem: SignalProblem, seed: int) -> float:
    corners = np.random.default_rng(seed).integers(2, size=(BUDGET, 1, sum(problem.inputs.values())))
    return next((count for count, point in enumerate(corners, 1) if problem.answers(point).labels[0] < 0), math.inf)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--only", nargs="+", choices=PROBLEMS, default=PROBLEMS)
    arguments = parser.parse_args()
    seeds, searches = range(arguments.seeds), (safeset, random_corners)
    rows = (
        [name, *(first_hits([each(PROBLEMS[name], seed) for seed in seeds]) for each in searches)]
        for name in arguments.only
    )
    print_table(
        f"Runs that found a violation within {BUDGET} queries, and the median query",
        ["", "safeset", "random corners"],
        rows,
    )


if __name__ == "__main__":
    main()
