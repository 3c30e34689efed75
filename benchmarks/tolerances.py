"""Certifies ranges round a nominal design at 1% and 95%, and holds them against the truth.

python -m benchmarks.tolerances [--seeds 20]
"""

import argparse
import itertools
import logging
import warnings

import numpy as np

from benchmarks.problems import CACHE, PROBLEMS, Problem
from verifier import verify
from verifier.learning.designs import sobol
from verifier.space import Floats

RISK = 0.01
GRID = 161
CHECKS = 2048


def largest_safe_box(problem: Problem) -> float:
    """The volume of the largest box that holds the origin and no unsafe node of a grid, out to half a cell further."""
    axes = [np.linspace(*ends, GRID) for ends in problem.box.values()]
    if not (path := CACHE / f"grid-{problem.name}-{GRID}.npy").exists():
        CACHE.mkdir(exist_ok=True)
        np.save(path, problem.evaluate(np.array(list(itertools.product(*axes))))[0].reshape(GRID, GRID) > 0)
    safe, middle, best = np.load(path), GRID // 2, 0
    for first, last in itertools.product(range(middle + 1), range(middle, GRID)):
        clear = safe[first : last + 1].all(axis=0)
        best = max(
            best, (last + 1 - first) * (np.cumprod(clear[middle:]).sum() + np.cumprod(clear[middle::-1]).sum() - 1)
        )
    return float(best * np.prod([axis[1] - axis[0] for axis in axes]))


def one_run(problem: Problem, seed: int) -> Floats:
    """Unsafe corners of the predicted ranges; then whether ranges were certified, wrongly, their volume and cost."""
    nominal = dict.fromkeys(problem.box, 0.0)
    result = verify(problem.outcome, problem.box, budget=problem.budget, seed=seed, risk=RISK, around=nominal)
    first = result._found.history.attempt("ranges").samples[:5]
    failing, guarantee = sum(query.label < 0 for query in first), result.summary["guarantee"]
    if not guarantee["holds"]:
        return np.array([failing, 0, 0, 0, guarantee["samples"]])
    low, high = np.array(list(guarantee["ranges"].values())).T
    labels = problem.evaluate(low + sobol(CHECKS, 2, np.random.default_rng(seed)) * (high - low))[0]
    return np.array([failing, 1, np.mean(labels < 0) > RISK, np.prod(high - low), guarantee["samples"]])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20)
    seeds = parser.parse_args().seeds
    warnings.simplefilter("ignore")
    logging.disable()
    print(
        "| Problem | Unsafe corners, as first predicted | Certified | Wrong | Volume, mean | Further queries, median |"
    )
    print("|---|--:|--:|--:|--:|--:|")
    for problem in (PROBLEMS["van_der_pol"], PROBLEMS["cl_mrac"]):
        corners, given, wrong, volume, cost = np.array([one_run(problem, seed) for seed in range(seeds)]).T
        figures = f"{given.sum():.0f} | {wrong.sum():.0f} | {volume.mean() / largest_safe_box(problem):.0%}"
        print(
            f"| {problem.name} | {corners.sum():.0f} of {4 * seeds} | {figures} | {np.median(cost):.0f} |", flush=True
        )


if __name__ == "__main__":
    main()
