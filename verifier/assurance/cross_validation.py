"""Error estimates from the learning queries themselves. They are biased under active sampling."""

from numbers import Integral
from typing import Literal

import numpy as np
from pydantic import BaseModel

from oracle_adapters.core.errors import InputError
from verifier.learning import DataSet, Method, Model
from verifier.space import Floats, Space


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
