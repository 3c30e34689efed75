"""The map of a probability level, beside a grid with repeats at ten times the queries.

python -m benchmarks.chance [--seeds 10] [NAME ...]
"""

import argparse
import itertools
import logging
import time
import warnings

import numpy as np
from scipy.interpolate import RegularGridInterpolator

from benchmarks.chance_problems import PROBLEMS, ChanceProblem
from benchmarks.tables import mean_and_error, print_table


def grid_error(problem: ChanceProblem, seed: int) -> float:
    """The best of several grids, each with as many repeats as it can pay for, and linear interpolation."""
    (theta, truth), rng, errors = problem.truth, np.random.default_rng(seed), []
    for nodes in (3, 4, 5, 7, 10, 14):
        axes = [np.linspace(*ends, nodes) for ends in problem.box.values()]
        if (repeats := 10 * problem.budget // nodes ** len(axes)) >= 1:
            runs = (
                problem.margins(*point, *rng.standard_normal((problem.normals, repeats)))
                for point in itertools.product(*axes)
            )
            rates = np.reshape([np.mean(np.min(each, axis=0) < 0) for each in runs], [nodes] * len(axes))
            errors.append(
                np.mean((RegularGridInterpolator(axes, rates)(theta) <= problem.level) != (truth <= problem.level))
            )
    return float(min(errors))


def measure(problem: ChanceProblem, seed: int) -> list[float]:
    theta, truth = problem.truth
    began, result = time.process_time(), problem.run(seed)
    seconds, safe, stated = time.process_time() - began, result.predict(theta) > 0, result.failure_probability(theta)
    near = (stated > problem.level / 2) & (stated < 2 * problem.level)
    errors = (
        np.mean(safe != (truth <= problem.level)),
        np.mean(safe & (truth > problem.level)),
        grid_error(problem, seed),
    )
    return [*(100 * each for each in errors), truth[near].mean() / stated[near].mean(), seconds]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(PROBLEMS))
    parser.add_argument("--seeds", type=int, default=10)
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    logging.disable()
    runs = ((name, np.array([measure(PROBLEMS[name], seed) for seed in range(given.seeds)])) for name in given.names)
    header = ["problem", "queries", "error, %", "false safe, %", "grid, %", "true / stated near the level", "seconds"]
    print_table(
        "Mean over seeds", header, ([name, PROBLEMS[name].budget, *map(mean_and_error, each.T)] for name, each in runs)
    )


if __name__ == "__main__":
    main()
