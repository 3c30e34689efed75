"""How many points the rules in `causes` get wrong, either way, for every 100 that are truly unsafe.

python -m benchmarks.causes [--seeds 5] [NAME ...]
"""

import argparse
import time
import warnings

import numpy as np

from benchmarks.problems import PROBLEMS, Problem, cube
from benchmarks.tables import mean_and_error, print_table
from oracle_adapters.core.domain import Domain
from verifier import verify
from verifier.report.page import render
from verifier.result import summary_of
from verifier.space import Floats


def _corner(u: Floats) -> Floats:
    return 3.45 - (u[:, :4].sum(1) + 1 - u[:, 4]) - 0.1 * u[:, 5] + 0.05 * u[:, 6]


def _two_causes(u: Floats) -> Floats:
    first = np.maximum(u[:, 0] - 0.2, 0.55 - u[:, 3])
    return np.minimum(first, np.maximum.reduce([0.7 - u[:, 1], 0.5 - u[:, 4], u[:, 5] - 0.6]))


def _band(u: Floats) -> Floats:
    return np.maximum(abs(u[:, 2] - 0.6) - 0.1, 0.45 - u[:, 6] * (1 + 0.2 * u[:, 0]))


CAUSES = {
    "corner": Problem("corner", "an oblique cut", cube(7), 100, _corner),
    "two_causes": Problem("two_causes", "two boxes", cube(6), 150, _two_causes),
    "band": Problem("band", "a band with a slanted end", cube(8), 150, _band),
}


def measure(problem: Problem, seed: int) -> list[float]:
    """The errors of the map and of the rules, and the rules' share of the time for a report. All are in percent."""
    result, (theta, labels) = verify(problem.outcome, problem.box, budget=problem.budget, seed=seed), problem.truth
    conditions = [Domain(problem.space, [each["condition"]]) for each in result.summary["causes"]]
    covered = np.any([np.zeros(len(theta), bool), *(each.feasible(theta) for each in conditions)], axis=0)
    errors = [np.sum(each != (labels < 0)) / np.sum(labels < 0) for each in (result.predict(theta) < 0, covered)]
    summary, began = summary_of(result._found.log), time.process_time()
    summary.found.map.survey  # noqa: B018 - the report needs it in any case
    surveyed = time.process_time()
    summary.causes  # noqa: B018
    explained = time.process_time()
    render(summary)
    return [100 * each for each in (*errors, (explained - surveyed) / (time.process_time() - began))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(CAUSES))
    parser.add_argument("--seeds", type=int, default=5)
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    runs = {name: [measure((PROBLEMS | CAUSES)[name], seed) for seed in range(given.seeds)] for name in given.names}
    rows = ([name, *map(mean_and_error, np.transpose(each))] for name, each in runs.items())
    print_table("Wrong for every 100 unsafe points", ["problem", "the map", "the rules", "% of a report's time"], rows)


if __name__ == "__main__":
    main()
