"""goal = "counterexample" beside the optimisers of psy-taliro.

    python -m benchmarks.falsification [--seeds 20]

Prints a Markdown table. It takes about five minutes on one core.
"""

import argparse
import math
from collections.abc import Callable
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.problems import Problem
from benchmarks.rare_problems import BUDGET, RARE, TOO_RARE_TO_SAMPLE, UNHELPFUL
from benchmarks.runs import rounds
from benchmarks.tables import first_hits, print_table
from verifier.learning import initial_design, make_method
from verifier.learning.designs import initial_for_search


def safeset(problem: Problem, seed: int) -> float:
    """The queries that a user pays for, which include the rest of the last batch."""
    space = problem.space
    initial = initial_design("sobol", space, initial_for_search(space, BUDGET), np.random.default_rng(seed))
    run = rounds(problem, make_method("auto", space), seed, robustness=True, initial=initial)
    return next((len(data) for data, _ in run if (data.labels < 0).any()), math.inf)


def psy_taliro(optimiser: str, problem: Problem, seed: int) -> float:
    """The queries up to its first violation."""
    import staliro.optimizers

    @staliro.costfunc
    def cost(inputs: staliro.Inputs) -> float:
        return problem.outcome(inputs.static).robustness

    options = staliro.TestOptions(static_inputs=dict(problem.box), iterations=BUDGET, seed=seed + 1)
    evaluations = staliro.test(cost, getattr(staliro.optimizers, optimiser)(min_cost=0), options)[0].evaluations[
        :BUDGET
    ]
    return next((count for count, each in enumerate(evaluations, 1) if each.cost < 0), math.inf)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=20)
    seeds = range(parser.parse_args().seeds)
    searches: dict[str, Callable[[Problem, int], float]] = {
        "safeset": safeset,
        "dual annealing": partial(psy_taliro, "DualAnnealing"),
        "uniform random": partial(psy_taliro, "UniformRandom"),
    }
    rows = (
        [problem.name, *(first_hits([search(problem, seed) for seed in seeds]) for search in searches.values())]
        for problem in (*RARE, *TOO_RARE_TO_SAMPLE, *UNHELPFUL)
        if problem.truth[1].mean() > 0
    )
    with threadpool_limits(1):
        print_table(f"Runs that found a violation within {BUDGET} queries, and the median query", ["", *searches], rows)


if __name__ == "__main__":
    main()
