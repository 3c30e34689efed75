"""True error against queries, for auto, classic, passive and scikit-activeml's uncertainty sampling.

    python -m benchmarks.learning [--seeds 20] [--only standard awkward wide odd]

Prints Markdown tables, and draws docs/images/learning-curves.png. It takes about half an hour on one core. Runs are
cached in benchmarks/.cache until the learner's code changes.
"""

import argparse
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator
from threadpoolctl import threadpool_limits

from benchmarks.problems import AWKWARD, PROBLEMS, STANDARD, WIDE, Problem
from benchmarks.runs import CLASSIC, LABELS, METHODS, PASSIVE, ROBUSTNESS, Run, run
from benchmarks.tables import mean_and_error, print_table
from verifier.space import Floats

PICTURE = Path(__file__).parents[1] / "docs" / "images" / "learning-curves.png"
PEER = "scikit-activeml"
_TUNING_SEEDS = (1_000, 1_001)
_STYLES = {
    LABELS: ("#0072b2", "-"),
    ROBUSTNESS: ("#009e73", "--"),
    CLASSIC: ("#e69f00", "-."),
    PASSIVE: ("#666666", ":"),
    PEER: ("#cc79a7", "-"),
}
_ODD_SIZES: dict[str, Callable[[Floats, Floats], Floats]] = {
    "flat": lambda size, unit: np.ones_like(size),
    "jumpy": lambda size, unit: (size + 0.2) * 10 ** (np.floor(5 * unit[:, 0] + 3 * unit[:, -1]) % 3),
    "huge": lambda size, unit: np.expm1(np.minimum(40 * size, 600)),
    "noise": lambda size, unit: np.exp(2 * np.sin(1e5 * unit.sum(axis=1))),
}


def best_peer_setting(problem: Problem) -> tuple[float, float, int]:
    """The peer alone is tuned, for each problem, against the truth."""
    from benchmarks.peer import SETTINGS

    return min(SETTINGS, key=lambda setting: sum(run(problem, setting, seed).errors[-1] for seed in _TUNING_SEEDS))


def final_errors(runs: Iterable[Run]) -> str:
    return mean_and_error([each.errors[-1] for each in runs])


def standard(seeds: Sequence[int]) -> None:
    settings = {problem.name: best_peer_setting(problem) for problem in STANDARD}
    runs = {
        method: {
            problem.name: [run(problem, settings[problem.name] if method == PEER else method, seed) for seed in seeds]
            for problem in STANDARD
        }
        for method in (*METHODS, PEER)
    }
    header = ["", *settings]
    rows = [[method, *map(final_errors, by_problem.values())] for method, by_problem in runs.items()]
    budgets = ["budget", *(problem.budget for problem in STANDARD)]
    print_table("Error, %", header, [budgets, *rows, ["the peer's gamma, C, pool", *settings.values()]])
    rows = [
        [method, *(mean_and_error([each.false_safe for each in some]) for some in by_problem.values())]
        for method, by_problem in runs.items()
    ]
    print_table("False safes, %", header, rows)
    rows = [
        [name, count, mean_and_error([each.errors[each.queries.index(count)] for each in runs[LABELS][name]])]
        for name, count in (("cl_mrac", 140), ("cl_mrac_saturated", 220))
    ]
    print_table("From labels alone, in about half the paper's queries", ["", "queries", "error, %"], rows)
    draw(runs)


def draw(runs: dict[str, dict[str, list[Run]]]) -> None:
    figure = Figure(figsize=(11, 6.5), layout="constrained")
    for axes, problem in zip(figure.subplots(2, 3).flat, STANDARD, strict=True):
        for method, (colour, dashes) in _STYLES.items():
            some = runs[method][problem.name]
            errors = np.array([each.errors for each in some])
            axes.plot(some[0].queries, errors.mean(axis=0), dashes, color=colour, label=method)
            axes.fill_between(some[0].queries, *np.percentile(errors, [10, 90], axis=0), color=colour, alpha=0.15, lw=0)
        axes.set(title=problem.name, xlabel="queries", ylabel="error, %", yscale="log")
        axes.set_ylim(bottom=max(axes.get_ylim()[0], 0.01))
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.yaxis.set_major_formatter("{x:g}")
        axes.minorticks_off()
        axes.grid(alpha=0.3)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=len(_STYLES), frameon=False)
    PICTURE.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(PICTURE, dpi=100)


def awkward(seeds: Sequence[int]) -> None:
    rows = [
        [
            problem.name,
            problem.description,
            problem.budget,
            *(final_errors(run(problem, method, seed) for seed in seeds) for method in METHODS),
        ]
        for problem in AWKWARD
    ]
    print_table("Awkward problems: error, %", ["", "", "budget", *METHODS], rows)


def wide(seeds: Sequence[int]) -> None:
    rows = (
        [
            problem.name,
            problem.space.dimension,
            problem.budget,
            final_errors(run(problem, ROBUSTNESS, seed) for seed in seeds),
            final_errors(run(replace(problem, budget=3 * problem.budget), LABELS, seed) for seed in seeds),
        ]
        for problem in WIDE
    )
    header = ["", "parameters", "budget", ROBUSTNESS, "three times as many labels alone"]
    print_table("Many parameters: error, %", header, rows)


def with_odd_robustness(problem: Problem, kind: str) -> Problem:
    """The same labels, with a robustness whose size says little."""

    def robustness(theta: Floats) -> Floats:
        values = problem.robustness(theta)
        return np.where(values >= 0, 1, -1) * _ODD_SIZES[kind](np.abs(values), problem.space.to_unit(theta))

    return replace(problem, name=f"{problem.name}, {kind}", robustness=robustness)


def odd(seeds: Sequence[int]) -> None:
    rows = [
        [
            problem.name,
            final_errors(run(problem, LABELS, seed) for seed in seeds),
            *(
                final_errors(run(variant, ROBUSTNESS, seed) for seed in seeds)
                for variant in (with_odd_robustness(problem, kind) for kind in _ODD_SIZES)
            ),
        ]
        for problem in (PROBLEMS["four_branch"], PROBLEMS["decades"])
    ]
    print_table("A robustness that says little: error, %", ["", "labels alone", *_ODD_SIZES], rows)


def main() -> None:
    parts = {part.__name__: part for part in (standard, awkward, wide, odd)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    arguments = parser.parse_args()
    with threadpool_limits(1):
        for name in arguments.only:
            parts[name](range(arguments.seeds))


if __name__ == "__main__":
    main()
