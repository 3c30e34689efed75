"""Mapping a model with `previous`, its last version or a cheaper model, against a new run of the same budget.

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

Margin = Callable[[Floats], Floats]


def changed(name: str, change: Callable[[Problem, Floats], Floats]) -> tuple[Problem, Problem]:
    old = PROBLEMS[name]
    return old, replace(old, robustness=lambda theta: change(old, theta), slow=name in ("cl_mrac", "van_der_pol"))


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
    "shrunk, with a jump": changed("van_der_pol", lambda old, theta: old.robustness(1.1 * theta)),
    "new fault": changed("four_branch", _bump((0.8, -0.5), 4.5, 1.2)),
    "unrelated": changed("four_branch", _unrelated),
    "twisted": changed("islands", lambda old, theta: old.robustness(theta + 0.05 * np.sin(5 * theta[:, ::-1]))),
    "unchanged, labels": changed("four_branch", lambda old, theta: old.robustness(theta)),
    "stricter, labels": changed("four_branch", lambda old, theta: old.robustness(theta) - 0.4),
    "new fault, labels": changed("four_branch", _bump((0.8, -0.5), 4.5, 1.2)),
    "unrelated, labels": changed("four_branch", _unrelated),
}


def _multimodal(theta: Floats) -> Floats:
    a, b = theta.T
    return 2 + np.sin(2.5 * a) - (a * a + 4) * (b - 1) / 20


def _borehole(theta: Floats, top: float = 2 * np.pi, one: float = 1.0) -> Floats:
    rw, r, tu, hu, tl, hl, length, kw = theta.T
    ratio = np.log(r / rw)
    return 110 - top * tu * (hu - hl) / (ratio * (one + 2 * length * tu / (ratio * rw * rw * kw) + tu / tl))


def _pendulum(theta: Floats, step: float = 0.02, linear: bool = False) -> Floats:
    """The peak swing of a driven pendulum."""
    force, rate, damping = theta.T
    angle, speed, peak = np.zeros((3, len(force)))
    for t in np.arange(0, 20, step):
        speed = speed + step * (force * np.sin(rate * t) - damping * speed - (angle if linear else np.sin(angle)))
        angle = angle + step * speed
        peak = np.maximum(peak, abs(angle))
    return 1 - peak


def _pair(
    name: str, ends: list[tuple[float, float]], budget: int, costly: Margin, cheap: Margin
) -> tuple[Problem, Problem]:
    box = {f"x{at}": each for at, each in enumerate(ends)}
    return Problem(f"cheap {name}", "", box, 200, cheap), Problem(
        name, "", box, budget, costly, slow=name == "pendulum"
    )


_WELL = [(0.05, 0.15), (100, 5e4), (63070, 115600), (990, 1110), (63.1, 116), (700, 820), (1120, 1680), (9855, 12045)]
CHEAP = {
    "multimodal": _pair(
        "multimodal",
        [(-4, 7), (-3, 8)],
        20,
        _multimodal,
        lambda x: _multimodal(x) - np.sin(x @ [5 / 22, 5 / 44] + 1.25),
    ),
    "borehole": _pair("borehole", _WELL, 20, _borehole, lambda x: _borehole(x, 5, 1.5)),
    "pendulum": _pair(
        "pendulum", [(0.05, 0.8), (0.3, 2), (0.05, 0.5)], 30, _pendulum, lambda x: _pendulum(x, 0.2, True)
    ),
    "useless": _pair(
        "useless", [(-6, 6)] * 2, 60, PROBLEMS["four_branch"].robustness, lambda x: np.sin(x[:, 0]) + x[:, 1] / 6
    ),
}
"""Each is mapped with 200 queries. The costly model then gets its own budget, in batches of 5."""


def measure(name: str, seed: int, budget: int, folder: Path) -> list[float]:
    """In percent: the errors of the old map, a new run and a guided one; and that of the larger of lost and gained."""
    old, new = (VERSIONS | CHEAP)[name]
    terms = {"budget": new.budget, "batch": 5} if name in CHEAP else {"budget": budget}

    def oracle(problem: Problem) -> Callable[[dict[str, float]], Outcome]:
        return (lambda theta: Outcome(problem.outcome(theta).label)) if "labels" in name else problem.outcome

    log = folder / f"{old.name}-{'labels' in name}-{seed}.h5"
    first = verify(oracle(old), old.box, budget=old.budget, seed=seed, log=log, resume=True)
    results = [
        first,
        *(verify(oracle(new), old.box, **terms, seed=seed + 100, previous=each) for each in (None, log)),
    ]
    (theta, now), before, change = new.truth, old.truth[1], results[-1].summary["change"]
    misjudged = abs(change["lost"] - np.mean(before > now)), abs(change["gained"] - np.mean(before < now))
    return [100 * float(each) for each in (*(np.mean(each.predict(theta) != now) for each in results), max(misjudged))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=[*VERSIONS, *CHEAP])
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
        header = ["the model", "the old map", "a new run", "with previous", "error of lost or gained"]
        print_table("Error in percent", header, ([name, *map(mean_and_error, each.T)] for name, each in runs))


if __name__ == "__main__":
    main()
