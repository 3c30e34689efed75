"""Repeats whole runs with a guarantee at 1% and 95%, and holds each statement against the truth.

python -m benchmarks.guarantee [--runs 200] [--jobs 2] [--only NAME ...]
"""

import argparse
import contextlib
import io
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

from benchmarks import problems
from verifier import verify

RISK = 0.01
WITH_ROBUSTNESS = ("cl_mrac_saturated",)
SPECKLED = problems.Problem(
    "speckled",
    "1.02% of every region is unsafe, in specks too fine to learn",
    {"a": (0, 1), "b": (0, 1)},
    20,
    lambda theta: theta.sum(axis=1) * 1e6 % 1 - 0.0102,
)
PROBLEMS = problems.PROBLEMS | {"speckled": SPECKLED}
# Problem, budget, and the share of the runs to spend on it. Tiny budgets give the poor maps that test the bound.
CASES = (
    ("islands", 12, 1),
    ("islands", 60, 1),
    ("four_branch", 20, 1),
    ("oscillator", 40, 1),
    ("speckled", 20, 1),
    ("islands", 250, 0.2),
    ("van_der_pol", 250, 0.2),
    ("ring", 250, 0.2),
    ("cl_mrac", 250, 0.2),
    ("cl_mrac_saturated", 500, 0.05),
)


def one_run(name: str, budget: int, seed: int) -> tuple[bool, bool, float, int]:
    """Whether a guarantee was given, whether it was wrong, the share of the safe set certified, and its cost."""
    problem = PROBLEMS[name]
    oracle = problem.outcome if name in WITH_ROBUSTNESS else lambda theta: problem.outcome(theta).label
    with warnings.catch_warnings(), contextlib.redirect_stderr(io.StringIO()):
        warnings.simplefilter("ignore")
        result = verify(oracle, problem.box, budget=budget, seed=seed, risk=RISK)
    theta, labels = problem.truth
    certified, guarantee = result.certified(theta), result.summary["guarantee"]
    wrong = guarantee["holds"] if problem is SPECKLED else np.sum(labels[certified] < 0) > RISK * certified.sum()
    return guarantee["holds"], wrong, certified[labels > 0].mean(), guarantee["samples"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--only", nargs="+", default=list(PROBLEMS))
    arguments = parser.parse_args()
    print("| Problem | Budget | Runs | Guarantee given | Wrong | Safe set certified, mean | Further queries, median |")
    print("|---|--:|--:|--:|--:|--:|--:|")
    for name, budget, share in (case for case in CASES if case[0] in arguments.only):
        runs = max(1, round(share * arguments.runs))
        _ = PROBLEMS[name].truth  # cached before the workers ask for it
        with ProcessPoolExecutor(arguments.jobs) as pool:
            given, wrong, covered, cost = np.array(list(pool.map(partial(one_run, name, budget), range(runs)))).T
        figures = f"{given.sum():.0f} | {wrong.sum():.0f} | {covered.mean():.1%} | {np.median(cost):.0f}"
        print(f"| {name} | {budget} | {runs} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
