"""The learning loop without its log, and the true error of what it learns."""

from collections.abc import Iterator

import numpy as np

from benchmarks.problems import Problem
from verifier.learning import Evidence, Model, Strategy, default_initial, initial_design
from verifier.space import Floats


def rounds(
    problem: Problem,
    strategy: Strategy,
    seed: int,
    *,
    robustness: bool = False,
    budget: int | None = None,
    batch: int = 10,
    initial: Floats | None = None,
) -> Iterator[tuple[Evidence, Model]]:
    """The evidence and the model after each round, with the defaults of `verify`."""
    space, budget = problem.space, budget or problem.budget
    rng, flips = np.random.default_rng(seed).spawn(2)
    theta = initial_design("sobol", space, default_initial(space, budget), rng) if initial is None else initial
    evidence, model = Evidence(theta[:0], np.empty(0, dtype=np.int8), np.empty(0)), None
    while len(theta):
        labels, values = problem.evaluate(theta)
        signs = np.where(flips.random(len(theta)) < problem.flip_rate, -1, 1).astype(np.int8)
        evidence = Evidence(
            np.vstack([evidence.theta, theta]),
            np.concatenate([evidence.labels, signs * labels]),
            np.concatenate([evidence.robustness, signs * values if robustness else np.full(len(theta), np.nan)]),
        )
        model = strategy.fit(evidence, model)
        yield evidence, model
        room = min(batch, budget - len(evidence))
        theta = strategy.propose(model, evidence, room, rng) if room > 0 else theta[:0]


def true_decisions(problem: Problem, model: Model) -> Floats:
    """The model's decision values at the points of the truth."""
    return model.decision(problem.space.to_unit(problem.truth[0]))


def error_rates(problem: Problem, decisions: Floats) -> tuple[float, float]:
    """The total error and the false safes, each in percent of the box."""
    wrong = (decisions > 0) != (problem.truth[1] > 0)
    return 100 * float(wrong.mean()), 100 * float((wrong & (decisions > 0)).mean())
