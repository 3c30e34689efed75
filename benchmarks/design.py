"""goal = "design": under chance against the known optimum, and without it beside Optuna's Gaussian-process sampler.

python -m benchmarks.design chance [--seeds 10]
python -m benchmarks.design plain [--seeds 10] [--optuna]
"""

import argparse
import logging
import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from benchmarks.chance_problems import PROBLEMS
from benchmarks.tables import print_table
from oracle_adapters import Outcome
from verifier import verify

BUDGET = 60


@dataclass(frozen=True)
class Plain:
    """`evaluate` gives the cost, and then the margins. Both are hidden from the optimisers."""

    box: dict[str, tuple[float, float]]
    evaluate: Callable[..., list[float]]
    best: float

    def outcome(self, theta: dict[str, float]) -> Outcome:
        cost, *margins = self.evaluate(**theta)
        parts = {str(at): Outcome(robustness=each) for at, each in enumerate(margins)}
        return Outcome(robustness=min(margins), requirements=parts, values={"cost": cost})


def _spring(d: float, coil: float, n: float) -> list[float]:
    shear = (4 * coil**2 - d * coil) / (12566 * (coil * d**3 - d**4)) + 1 / (5108 * d**2)
    return [
        (n + 2) * coil * d**2,
        coil**3 * n / (71785 * d**4) - 1,
        1 - shear,
        140.45 * d / (coil**2 * n) - 1,
        1.5 - d - coil,
    ]


def _vessel(shell: float, head: float, r: float, length: float) -> list[float]:
    cost = 0.6224 * shell * r * length + 1.7781 * head * r**2 + 3.1661 * shell**2 * length + 19.84 * shell**2 * r
    return [cost, shell - 0.0193 * r, head - 0.00954 * r, np.pi * r**2 * (length + 4 * r / 3) - 1_296_000]


def _welded_beam(weld: float, length: float, height: float, width: float) -> list[float]:
    direct, radius = 6000 / (2**0.5 * weld * length), np.hypot(length, weld + height) / 2
    twist = 6000 * (14 + length / 2) * radius / (8**0.5 * weld * length * (length**2 / 12 + (weld + height) ** 2 / 4))
    return [
        1.10471 * weld**2 * length + 0.04811 * height * width * (14 + length),
        13_600 - np.sqrt(direct**2 + direct * twist * length / radius + twist**2),
        30_000 - 504_000 / (width * height**2),
        width - weld,
        102_372.4 * (1 - 0.0282346 * height) * height * width**3 - 6000,
    ]


def _truss(a: float, b: float) -> list[float]:
    area = 2**0.5 * a**2 + 2 * a * b
    return [100 * (8**0.5 * a + b), 1 - (2**0.5 * a + b) / area, 1 - 1 / (a + 2**0.5 * b)]


def _stepped_beam(**heights: float) -> list[float]:
    return [0.0624 * sum(heights.values()), 1 - np.array([61, 37, 19, 7, 1]) @ np.array([*heights.values()]) ** -3.0]


def _ripples(a: float, b: float, c: float) -> list[float]:
    return [(a - 0.3) ** 2 + (b + 0.4) ** 2 + c**2 + 1, np.sin(3 * a) * np.sin(2 * b) + 0.5 * c - 0.5]


PLAIN = {
    "three_limits": Plain(
        PROBLEMS["three_limits"].box, lambda x, y: [x + y, *PROBLEMS["three_limits"].margins(x, y, 0, 0)], 5.17653
    ),
    "waves": Plain(
        {"a": (0, 1), "b": (0, 1)},
        lambda a, b: [a + b, a + 2 * b + 0.5 * np.sin(2 * np.pi * (a**2 - 2 * b)) - 1.5, 1.5 - a**2 - b**2],
        0.59979,
    ),
    "spring": Plain({"d": (0.05, 0.2), "coil": (0.25, 1.3), "n": (2, 15)}, _spring, 0.012665),
    "vessel": Plain({"shell": (0.5, 3), "head": (0.25, 3), "r": (10, 100), "length": (10, 200)}, _vessel, 5885.33),
    "welded_beam": Plain(
        {"weld": (0.125, 2), "length": (0.1, 10), "height": (0.1, 10), "width": (0.1, 2)}, _welded_beam, 1.724852
    ),
    "truss": Plain({"a": (0.05, 1), "b": (0, 1)}, _truss, 263.89584),
    "stepped_beam": Plain(dict.fromkeys("abcde", (1, 10)), _stepped_beam, 1.339956),
    "ripples": Plain(dict.fromkeys("abc", (-2, 2)), _ripples, 1.25757),
}


def ours(problem: Plain, seed: int) -> float:
    design = verify(problem.outcome, problem.box, goal="design", minimize="cost", budget=BUDGET, seed=seed).summary[
        "design"
    ]
    return float(design["cost"]) if design else np.inf


def optunas(problem: Plain, seed: int) -> float:
    """It chooses one point at a time, where safeset chooses ten."""
    import optuna

    def objective(trial: "optuna.Trial") -> float:
        cost, *margins = problem.evaluate(
            **{name: trial.suggest_float(name, *ends) for name, ends in problem.box.items()}
        )
        trial.set_user_attr("excess", [-float(each) for each in margins])
        return cost

    sampler = optuna.samplers.GPSampler(
        seed=seed, deterministic_objective=True, constraints_func=lambda trial: trial.user_attrs["excess"]
    )
    study = optuna.create_study(sampler=sampler)
    study.optimize(objective, n_trials=BUDGET)
    return min((trial.value for trial in study.trials if max(trial.user_attrs["excess"]) <= 0), default=np.inf)


def under_chance(name: str, seeds: int) -> list[str]:
    problem, figures = PROBLEMS[name], []
    for seed in range(seeds):
        found, signed = (
            problem.run(seed, goal="design", minimize=problem.cost, risk=risk).summary for risk in (None, problem.level)
        )
        probability = problem.probability(np.array([[*found["design"]["theta"].values()]]), 2**20)[0]
        extra = signed["design"]["cost"] / found["design"]["cost"] - 1
        figures.append(
            [
                100 * (found["design"]["cost"] / problem.best - 1),
                probability / problem.level,
                signed["guarantee"]["holds"],
                signed["guarantee"]["samples"],
                100 * extra,
            ]
        )
    cost, ratio, held, samples, extra = np.transpose(figures)
    return [
        name,
        f"{np.median(cost):.2f}",
        f"{np.median(ratio):.2f} ({ratio.max():.2f})",
        f"{held.sum():.0f} of {seeds}",
        f"{np.median(samples):.0f} ({samples.max():.0f})",
        f"{np.median(extra):.1f} ({extra.max():.1f})",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=["chance", "plain"])
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--optuna", action="store_true")
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    logging.disable()
    if given.table == "chance":
        header = [
            "problem",
            "cost over the best, %",
            "probability / level",
            "signed",
            "further queries",
            "further cost, %",
        ]
        print_table(
            "Median (worst)",
            header,
            (under_chance(name, given.seeds) for name, problem in PROBLEMS.items() if problem.cost),
        )
        return
    optimisers = [ours, *[optunas] * given.optuna]
    rows = (
        [
            name,
            *(
                f"{np.median(over):.3g} ({over.max():.3g})"
                for over in (
                    100 * (np.array([each(problem, seed) for seed in range(given.seeds)]) / problem.best - 1)
                    for each in optimisers
                )
            ),
        ]
        for name, problem in PLAIN.items()
    )
    print_table(
        "Cost over the best in percent: median (worst)", ["problem", "safeset", *["Optuna"] * given.optuna], rows
    )


if __name__ == "__main__":
    main()
