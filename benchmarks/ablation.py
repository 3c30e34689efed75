"""What each heuristic of `auto` buys: the result without it, over the result with it.

    python -m benchmarks.ablation [--seeds 8] [--only shears ...]

Each is switched off alone, on the problems that it is meant for. Above 1, it helps. It takes about ten minutes.
"""

import argparse
import math
from collections.abc import Callable
from functools import cache
from unittest import mock

import numpy as np

from benchmarks import falsification, rare_classes, traces
from benchmarks.problems import PROBLEMS, Problem
from benchmarks.rare_problems import BUDGET, RARE, TOO_RARE_TO_SAMPLE, UNHELPFUL
from benchmarks.runs import error_rates, rounds, true_decisions
from benchmarks.tables import print_table
from benchmarks.trace_problems import TRACE_PROBLEMS
from verifier.learning import make_method
from verifier.learning.auto import classification, search, strategy
from verifier.learning.auto.tuning import Batching, Exploring, Flips, Parts, Regions, Searching
from verifier.learning.gp import matern
from verifier.learning.gp.expectation_propagation import Sites

ALL = PROBLEMS | {problem.name: problem for problem in (*RARE, *TOO_RARE_TO_SAMPLE, *UNHELPFUL)}
ALL = {each.name: each.plain for each in TRACE_PROBLEMS} | ALL
_SPECKS = np.array([[0.2, 0.3], [0.75, 0.7], [0.6, 0.15]])
ALL["specks"] = Problem(
    "specks",
    "three unsafe discs, each under 1% of the box",
    dict.fromkeys("ab", (0, 1)),
    200,
    lambda theta: np.linalg.norm(theta[:, None] - _SPECKS, axis=2).min(axis=1) - 0.045,
)


def error(problem: Problem, seed: int, *, robustness: bool = False, of_false_safes: bool = False) -> float:
    method, budget = make_method("auto", problem.space), min(problem.budget, 200)
    *_, (_, model) = rounds(problem, method, seed, robustness=robustness, budget=budget)
    return 0.01 + error_rates(problem, true_decisions(problem, model))[of_false_safes]


def rare_error(problem: Problem, seed: int) -> float:
    found = rare_classes.hunt(problem, seed)
    return 2.01 - found.inside_right - found.rim_right


def trace_error(problem: Problem, seed: int) -> float:
    return traces.errors(next(each for each in TRACE_PROBLEMS if each.name == problem.name), seed, counts=(120,))[0]


def queries(problem: Problem, seed: int) -> float:
    return min(falsification.safeset(problem, seed), 2 * BUDGET)


MEASURES: dict[str, tuple[Callable[[Problem, int], float], str]] = {
    "error": (error, "four_branch thin_band decades rotated"),
    "error where most is unsafe": (lambda *run: error(*run, robustness=True), "four_branch four_branch four_branch"),
    "false safes on islands": (lambda *run: error(*run, of_false_safes=True), "islands islands islands"),
    "error on specks": (error, "specks specks specks specks"),
    "error with flips": (error, "flipped_islands flipped_islands often_flipped"),
    "error from traces": (trace_error, "cl_mrac cl_mrac_saturated reactor"),
    "error of a rare class": (rare_error, "valley gears resonance"),
    "error of two rare regions": (rare_error, "hartmann two_modes"),
    "queries to a violation": (queries, "valley hartmann signal wide_dip misleading"),
    "queries to a violation in a corner": (queries, "signal signal signal signal"),
    "queries to a violation past jumps": (queries, "jumpy jumpy jumpy jumpy"),
}
SWITCHES: dict[str, tuple[str, object, dict[str, object]]] = {
    "the SVM's start": ("error", classification, {"_sites_of_svm": lambda _, __, signs, ___: Sites(signs**2, signs)}),
    "shears": ("error", matern, {"_SHEAR_STEP": 0}),
    "exploring": ("false safes on islands", Batching, {"while_common": (0.1, 0), "most_exploring": 0, "settled": 0}),
    "favouring the safe side": ("error where most is unsafe", Exploring, {"unsafe_side": 1}),
    "counting components": ("false safes on islands", Exploring, {"components_power": 0}),
    "a second fit that expects flips": ("error with flips", Flips, {"suspects": math.inf}),
    "asking beside overruled labels": ("error with flips", strategy._Round, {"_rechecks": lambda *_: []}),
    "exploring less with parts": ("error from traces", Batching, {"discount_with_parts": 1}),
    "dropping poor parts": ("error from traces", Parts, {"lenience": math.inf}),
    "setting divergence aside": ("error from traces", Parts, {"diverged": 700}),
    "mutants and differential moves": (
        "queries to a violation in a corner",
        search,
        dict.fromkeys(["mutants", "differentials"], lambda parents, *_: parents[:0]),
    ),
    "following a thin set": ("error of a rare class", search, {"_WHILE_RARE": search._WHILE_RARE[::2]}),
    "regions as parts": ("error of two rare regions", Regions, {"rare": -1}),
    "exploring more once mapped": ("error on specks", Batching, {"mapped": 0}),
    "evolving the candidates": ("queries to a violation", Searching, {"generations": 0}),
    "other basins": ("error of two rare regions", Searching, {"most_basins": 0}),
    "giving up on a stalled search": ("queries to a violation past jumps", Batching, {"patience": 10**6}),
}


def logarithms(measure: str, seeds: int) -> np.ndarray:
    """A problem that is named twice gets other seeds."""
    run, names = MEASURES[measure]
    return np.log([run(ALL[name], at * seeds + seed) for at, name in enumerate(names.split()) for seed in range(seeds)])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=8)
    parser.add_argument("--only", nargs="+", choices=SWITCHES, default=SWITCHES)
    arguments, usual = parser.parse_args(), cache(logarithms)

    def row(name: str) -> list[str]:
        measure, owner, changes = SWITCHES[name]
        with mock.patch.multiple(owner, **changes):
            without = logarithms(measure, arguments.seeds)
        gains = without - usual(measure, arguments.seeds)
        ratio = math.exp(gains.mean())
        return [name, measure, f"{ratio:.2f} ± {ratio * gains.std(ddof=1) / math.sqrt(len(gains)):.2f}"]

    print_table("Without it, over with it", ["heuristic", "measure", "ratio"], map(row, arguments.only))


if __name__ == "__main__":
    main()
