"""A map's error rates: from random samples that it never learned from, or else by cross-validation.

Cross-validation reuses the learning queries, and is biased if those were chosen actively.
"""

from numbers import Integral
from typing import Literal

import numpy as np
from pydantic import BaseModel

from oracle_adapters.core.errors import InputError
from verifier.claims.exact_tests import interval
from verifier.learning import DataSet, Method, Model
from verifier.space import Floats, Mask, Space

REVISION = 1

CONFIDENCE = 0.95


class ErrorRates(BaseModel, frozen=True):
    """Each rate is a share of all samples, and has its exact interval under the same name."""

    samples: int
    error: float
    false_safe: float
    false_unsafe: float
    safe_fraction: float
    confidence: float
    intervals: dict[str, list[float]]


def measure(called_safe: Mask, found_safe: Mask, void: Mask | bool = False) -> ErrorRates:
    """A `void` sample says nothing of its point, and counts as an error of the map."""
    truth = np.where(void, ~called_safe, found_safe)
    events = {
        "error": called_safe != truth,
        "false_safe": called_safe & ~truth,
        "false_unsafe": ~called_safe & truth,
        "safe_fraction": found_safe,
    }
    samples = len(found_safe)
    counts = {name: int(event.sum()) for name, event in events.items()}
    return ErrorRates(
        samples=samples,
        **{name: count / samples for name, count in counts.items()},
        confidence=CONFIDENCE,
        intervals={name: list(interval(count, samples, CONFIDENCE)) for name, count in counts.items()},
    )


class RunRates(BaseModel, frozen=True):
    """Under chance, one run does not show whether its point is safe. Runs show how often each side fails."""

    samples: int
    safe_runs: int
    """Those on the side that is predicted safe."""
    safe_violations: int
    unsafe_violations: int
    confidence: float
    intervals: dict[str, list[float]]
    """For the share of runs that violate on the `safe` side, and on the `unsafe` one."""


def measure_runs(called_safe: Mask, found_safe: Mask) -> RunRates:
    sides = {"safe": ~found_safe[called_safe], "unsafe": ~found_safe[~called_safe]}
    return RunRates(
        samples=len(found_safe),
        safe_runs=len(sides["safe"]),
        safe_violations=int(sides["safe"].sum()),
        unsafe_violations=int(sides["unsafe"].sum()),
        confidence=CONFIDENCE,
        intervals={name: list(interval(int(side.sum()), len(side), CONFIDENCE)) for name, side in sides.items()},
    )


class CrossValidation(BaseModel, frozen=True):
    folds: int | Literal["leave-one-out"]
    error: float
    false_safe: float
    false_unsafe: float
    biased: bool


def held_out_decisions(
    strategy: Method, model: Model, known: DataSet, space: Space, folds: int, rng: np.random.Generator
) -> Floats:
    """Each labelled point's decision value under a model refitted without its fold."""
    shuffled = rng.permutation(len(known))
    fold_of = np.empty(len(known), dtype=int)
    fold_of[shuffled[np.argsort(known.labels[shuffled], kind="stable")]] = np.arange(len(known)) % folds
    decisions = np.empty(len(known))
    for fold in range(min(folds, len(known))):
        held = fold_of == fold
        decisions[held] = strategy.fit(known.take(~held), model).decision(space.to_unit(known.theta[held]))
    return decisions


def cross_validate(
    strategy: Method, model: Model, data: DataSet, space: Space, folds: int | None, rng: np.random.Generator
) -> dict[str, float]:
    """Stratified k-fold rates, each a share of all labelled points. `folds=None` leaves one out at a time."""
    known = data.labelled()
    if len(known) < 2:
        raise InputError(f"cross-validation needs at least 2 labelled points, but there are {len(known)}.")
    if folds is not None and (not isinstance(folds, Integral) or folds < 2):
        raise InputError(f"folds must be a whole number of at least 2, but is {folds!r}.")
    called_safe = held_out_decisions(strategy, model, known, space, folds or len(known), rng) > 0
    false_safe = float(np.mean(called_safe & (known.labels < 0)))
    false_unsafe = float(np.mean(~called_safe & (known.labels > 0)))
    return {"error": false_safe + false_unsafe, "false_safe": false_safe, "false_unsafe": false_unsafe}
