"""What the parts of a requirement are worth: the true error from traces, and from their robustness alone.

    python -m benchmarks.traces [--seeds 20] [--only cl_mrac servo ...]

It takes about ten minutes on one core.
"""

import argparse

import numpy as np

from benchmarks.runs import ROBUSTNESS, error_rates, rounds, strategy_for, true_decisions
from benchmarks.tables import mean_and_error, print_table
from benchmarks.trace_problems import TRACE_PROBLEMS, TraceProblem


def errors(problem: TraceProblem, seed: int, *, parts: bool = True, counts: tuple[int, ...] = ()) -> list[float]:
    """In percent, at each count of queries."""
    plain, counts = problem.plain, counts or problem.counts
    run = rounds(
        plain,
        strategy_for(plain, ROBUSTNESS),
        seed,
        robustness=True,
        budget=counts[-1],
        parts=problem.margins if parts else None,
    )
    return [error_rates(plain, true_decisions(plain, model))[0] for data, model in run if len(data) in counts]


def main() -> None:
    problems = {problem.name: problem for problem in TRACE_PROBLEMS}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--only", nargs="+", choices=problems, default=problems)
    arguments, rows = parser.parse_args(), []
    for name in arguments.only:
        both = np.array(
            [[errors(problems[name], seed, parts=parts) for seed in range(arguments.seeds)] for parts in (False, True)]
        )
        rows += [[name, count, *map(mean_and_error, both[..., at])] for at, count in enumerate(problems[name].counts)]
    print_table("Error, %", ["", "queries", "robustness alone", "traces"], rows)


if __name__ == "__main__":
    main()
