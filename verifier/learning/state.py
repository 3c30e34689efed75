"""What a strategy carries from one round to the next. It plays no part in a prediction."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from types import UnionType
from typing import Any, Self, cast, get_args, get_type_hints

import numpy as np
from numpy.typing import NDArray

from verifier.space import Floats

Arrays = Mapping[str, NDArray[Any]]


class Stored:
    """A dataclass of numbers, arrays and other such records, which a log keeps as named arrays."""

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        arrays: dict[str, NDArray[Any]] = {}
        for name, value in vars(self).items():
            if isinstance(value, Stored):
                arrays |= prefixed(f"{name}.", value.to_arrays())
            elif value is not None:
                arrays[name] = np.asarray(value, dtype=float)
        return arrays

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> Self:
        values: dict[str, Any] = {}
        for name, kind in _kinds(cast(type, cls)).items():
            if isinstance(kind, type) and issubclass(kind, Stored):
                values[name] = kind.from_arrays(own) if (own := below(f"{name}.", arrays)) else None
            elif name in arrays:
                values[name] = kind(arrays[name]) if kind in (int, float) else arrays[name]
        return cls(**values)


@dataclass(frozen=True, eq=False)
class Pinning(Stored):
    """What turns a model's first kernel back into the posterior that it came from."""

    hyperparameters: Floats
    precisions: Floats
    """How firmly each centre pins the function. 0 for a centre that only serves another kernel."""
    factor: float
    """The model's weights over the posterior's."""
    shift: float = 0.0
    widths: Floats | None = None
    """Only a prior with a trend has them."""


@dataclass(frozen=True, eq=False)
class WarmStart(Stored):
    """The hyperparameters of the classifier and of the regressor, and what their last fit found."""

    classifier: Floats
    regressor: Floats
    seen: int = 0
    """The labels on which they were tuned."""
    flip_rate: float = 0.0
    share: float = 0.0
    """The regressor's weight in the blend."""
    amplitude: float = 1.0
    """The regressor's prior variance."""
    loo_scores: Floats | None = None
    """By how many standard deviations the other points predict each label. Only an exact fit has them."""


@dataclass(frozen=True, eq=False)
class Receipt(Stored):
    """Which labels a model has taken in, so that an update can add the others."""

    fitted: int
    """The labels at the last full fit."""
    asked: int
    unlabelled: Floats
    checksum: int


@dataclass(frozen=True, eq=False)
class PartStarts(Stored):
    """A row for each part of the requirement."""

    hyperparameters: Floats
    seen: Floats
    """The labels on which each row was tuned."""
    columns: Floats
    """The parts that the map has a model of."""


@dataclass(frozen=True, eq=False)
class State(Stored):
    pinning: Pinning | None = None
    warm: WarmStart | None = None
    receipt: Receipt | None = None
    parts: PartStarts | None = None
    surrogate: Floats | None = None
    """The hyperparameters of the process that guides the search."""
    signals: Floats | None = None
    """Those of the one that guides it among input signals."""
    chance_runs: int | None = None
    """The runs that a map of a probability level was fitted to."""


def prefixed(prefix: str, arrays: Arrays) -> dict[str, NDArray[Any]]:
    return {prefix + name: array for name, array in arrays.items()}


def below(prefix: str, arrays: Arrays) -> dict[str, NDArray[Any]]:
    return {name.removeprefix(prefix): array for name, array in arrays.items() if name.startswith(prefix)}


@cache
def _kinds(record: type) -> dict[str, Any]:
    """Each field's type, without its `| None`."""
    return {
        name: get_args(hint)[0] if isinstance(hint, UnionType) else hint
        for name, hint in get_type_hints(record).items()
    }
