"""The points that an oracle may be asked: the parameters, fixed ones included, and the constraints between them."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from oracle_adapters.core.parameter import Choice, Parameter, Theta
from oracle_adapters.core.requirements.constraint import Constraint

_SHORTER_MOVES = (1, 0.75, 0.5, 0.25, 0.1, 0.03, 0.01, 0.003, 0.001)
_MOST_COMBINED = 32


@dataclass(frozen=True)
class Domain(Sequence[Parameter]):
    """An array of points has a column for each parameter that is not fixed."""

    parameters: tuple[Parameter, ...]
    constraints: tuple[Constraint, ...] = ()
    samples: Sequence[Sequence[float]] = field(default=(), compare=False)
    """Points spread over the feasible part, if there are constraints."""

    @classmethod
    def of(cls, parameters: Sequence[Parameter]) -> "Domain":
        return parameters if isinstance(parameters, Domain) else cls(tuple(parameters))

    def __len__(self) -> int:
        return len(self.parameters)

    def __getitem__(self, index: Any) -> Any:
        return self.parameters[index]

    @cached_property
    def free(self) -> tuple[Parameter, ...]:
        return tuple(each for each in self.parameters if not each.is_fixed)

    @cached_property
    def fixed(self) -> dict[str, Choice]:
        return {each.name: each.choices[0] for each in self.parameters if each.is_fixed}

    def named(self, point: Sequence[float] | NDArray[np.float64]) -> dict[str, Choice]:
        """One row as oracles receive it, in the declared order."""
        values = self.fixed | {each.name: each.value_of(number) for each, number in zip(self.free, point, strict=True)}
        return {each.name: values[each.name] for each in self.parameters}

    def row(self, theta: Theta) -> list[float]:
        """The inverse of `named`."""
        return [each.number_of(theta[each.name]) for each in self.free]

    def feasible(self, points: NDArray[np.float64]) -> NDArray[np.bool_]:
        """Which points of the box meet every constraint."""
        feasible, columns = np.ones(points.shape[:-1], dtype=bool), self._columns(points)
        for constraint in self.constraints:
            feasible &= constraint.holds(columns)
        return feasible

    def broken_by(self, theta: Theta) -> str:
        """The first constraint that theta breaks, or nothing."""
        columns = self._columns(np.array(self.row(theta))) if self.constraints else {}
        return next((each.source for each in self.constraints if not each.holds(columns)), "")

    def at(self, positions: Sequence[float]) -> Theta:
        """The point at these shares of the free parameters' ranges, or else a feasible one near it."""
        point = [each.number_at(position) for each, position in zip(self.free, positions, strict=True)]
        if not self.broken_by(self.named(point)):
            return self.named(point)

        def distance(sample: Sequence[float]) -> float:
            return sum(
                len(point) * (one != other) if each.choices else (each.position(one) - each.position(other)) ** 2
                for each, one, other in zip(self.free, point, sample, strict=True)
            )

        return self.named(min(self.samples, key=distance))

    def moves(self, theta: Theta, group: Sequence[Parameter], *, both_ways: bool = False) -> list[Theta]:
        """Feasible points that differ from theta in these parameters alone: by each other choice, or else by as
        much as can be, towards the far ends of their ranges first."""
        if (first := group[0]).choices:
            others = [{**theta, first.name: choice} for choice in first.choices if choice != theta[first.name]]
            return [each for each in others if not self.broken_by(each)]
        ways = (next(self._towards_end(theta, group, far), None) for far in (True, False))
        return [each for each in ways if each is not None][: 1 + both_ways]

    def in_other_modes(self, theta: Theta) -> list[Theta]:
        """Theta with other choices, where a parameter that seems idle may be at work. Few are combined in every way."""
        here = [each.position(number) for each, number in zip(self.free, self.row(theta), strict=True)]
        options = [
            [*map(each.position, range(len(each.choices)))] or [position]
            for each, position in zip(self.free, here, strict=True)
        ]
        places: Iterable[Sequence[float]] = product(*options)
        if math.prod(map(len, options)) > _MOST_COMBINED:
            places = ([*here[:at], one, *here[at + 1 :]] for at, each in enumerate(options) for one in each)
        return [self.at(place) for place in places if list(place) != here]

    def _towards_end(self, theta: Theta, group: Sequence[Parameter], far: bool) -> Iterator[Theta]:
        for share in _SHORTER_MOVES:
            moved = dict(theta)
            for each in group:
                here = each.position(each.number_of(theta[each.name]))
                upwards = (here <= 0.5) == far
                end = each.max if upwards else each.min
                moved[each.name] = each.value_of(end if share == 1 else each.number_at(here + share * (upwards - here)))
            if moved == theta:
                return
            if not self.broken_by(moved):
                yield moved

    def _columns(self, points: NDArray[np.float64]) -> Mapping[str, Any]:
        return dict.fromkeys(self.fixed, 0.0) | {each.name: points[..., at] for at, each in enumerate(self.free)}
