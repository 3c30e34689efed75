"""The learning loop without its log, and the true error of what it learns."""

import ast
import hashlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
from joblib import Memory

import verifier.learning
from benchmarks.problems import CACHE, STANDARD, Problem
from verifier.learning import DataSet, Method, Model, default_initial, initial_design, make_method
from verifier.space import Floats

METHODS = LABELS, ROBUSTNESS, CLASSIC, PASSIVE = "auto, labels alone", "auto, with robustness", "classic", "passive"
_CHECKPOINTS = (30, 50, 70, 100, 140, 180, 220, 300, 400)
MEMORY = Memory(CACHE, verbose=0)


def rounds(
    problem: Problem,
    strategy: Method,
    seed: int,
    *,
    robustness: bool = False,
    budget: int | None = None,
    batch: int = 10,
    initial: Floats | None = None,
    parts: Callable[[Floats], Floats] | None = None,
) -> Iterator[tuple[DataSet, Model]]:
    """The data and the model after each round, with the defaults of `verify`."""
    space, budget = problem.space, budget or problem.budget
    rng, flips = np.random.default_rng(seed).spawn(2)
    theta = initial_design("sobol", space, default_initial(space, budget), rng) if initial is None else initial
    data, model = DataSet(theta[:0], np.empty(0, dtype=np.int8), np.empty(0)), None
    while len(theta):
        labels, values = problem.evaluate(theta)
        signs = np.where(flips.random(len(theta)) < problem.flip_rate, -1, 1).astype(np.int8)
        values = signs * values if robustness else np.full(len(theta), np.nan)
        data += DataSet(theta, signs * labels, values, *([parts(theta)] if parts else []))
        model = strategy.fit(data, model)
        yield data, model
        room = min(batch, budget - len(data))
        theta = strategy.propose(model, data, room, rng) if room > 0 else theta[:0]


def true_decisions(problem: Problem, model: Model) -> Floats:
    """The model's decision values at the points of the truth."""
    return model.decision(problem.space.to_unit(problem.truth[0]))


def error_rates(problem: Problem, decisions: Floats) -> tuple[float, float]:
    """The total error and the false safes, each in percent of the box."""
    wrong = (decisions > 0) != (problem.truth[1] > 0)
    return 100 * float(wrong.mean()), 100 * float((wrong & (decisions > 0)).mean())


@dataclass(frozen=True, eq=False)
class Run:
    """The error in percent at each count of `queries`, and how the run ended."""

    queries: list[int]
    errors: list[float]
    false_safe: float
    data: DataSet
    model: Model


def run(problem: Problem, method: str | tuple[float, float, int], seed: int) -> Run:
    """One run, from the cache if the learner is unchanged. `method` is one of METHODS, or a setting of the peer."""
    return MEMORY.cache(_run, ignore=["problem"])(problem, problem.name, method, seed, fingerprint())


def strategy_for(problem: Problem, method: str | tuple[float, float, int]) -> Method:
    if isinstance(method, str):
        return make_method(method.partition(",")[0], problem.space)
    from benchmarks.peer import Peer

    return Peer(problem.space, *method)


def _run(problem: Problem, name: str, method: str | tuple[float, float, int], seed: int, code: str) -> Run:
    queries, errors = [], []
    for data, model in rounds(problem, strategy_for(problem, method), seed, robustness=method == ROBUSTNESS):
        if len(data) == problem.budget or (problem in STANDARD and len(data) in _CHECKPOINTS):
            error, false_safe = error_rates(problem, true_decisions(problem, model))
            queries.append(len(data))
            errors.append(error)
    return Run(queries, errors, false_safe, data, model)


@cache
def fingerprint() -> str:
    """Of the code that shapes a run. Comments and layout are left out."""
    learning, here = Path(verifier.learning.__file__).parent, Path(__file__).parent
    paths = [*sorted(set(learning.rglob("*.py")) - {learning / "lyapunov.py"}), here / "problems.py", here / "peer.py"]
    return hashlib.sha256("".join(ast.dump(ast.parse(path.read_bytes())) for path in paths).encode()).hexdigest()
