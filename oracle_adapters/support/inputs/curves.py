"""The course of an input over time, once theta has given it its numbers."""

import math
from bisect import bisect_right
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from oracle_adapters.core.requirements.syntax import Call, Name, Node


def _call(function: str, *operands: Node | str) -> Node:
    return Call(tuple(Name((), each) if isinstance(each, str) else each for each in operands), function)


_SINE = _call("+", "o", _call("*", "a", _call("sin", _call("+", _call("*", "w", "time"), "p"))))


@dataclass(frozen=True)
class Polyline:
    """Straight lines or held values between knots, and constant outside them. A time given twice is a jump."""

    knots: Sequence[float]
    values: Sequence[float]
    linear: bool

    def at(self, time: float, within: float) -> float:
        """The value at `time` of the piece that holds at `within`. So a jump can be read from either side."""
        after = bisect_right(self.knots, within)
        if after == 0 or after == len(self.knots) or not self.linear:
            return self.values[max(after - 1, 0)]
        share = (time - self.knots[after - 1]) / (self.knots[after] - self.knots[after - 1])
        return self.values[after - 1] + share * (self.values[after] - self.values[after - 1])

    def jumps(self) -> list[float]:
        knots, values = self.knots, self.values
        return [
            knots[at]
            for at in range(1, len(knots))
            if values[at] != values[at - 1] and (not self.linear or knots[at] == knots[at - 1])
        ]


@dataclass(frozen=True)
class Sine:
    amplitude: float
    frequency: float
    phase: float
    offset: float
    knots: Sequence[float] = ()

    @property
    def formula(self) -> tuple[Node, Mapping[str, float]]:
        """`at` as a term, and what that reads beside time."""
        return _SINE, {"a": self.amplitude, "w": 2 * math.pi * self.frequency, "p": self.phase, "o": self.offset}

    def at(self, time: float, within: float) -> float:
        return self.offset + self.amplitude * math.sin(2 * math.pi * self.frequency * time + self.phase)

    def jumps(self) -> list[float]:
        return []


@dataclass(frozen=True)
class Modulated:
    """A `shape` whose numbers change with time: `at` gives the value, and `shape` the times of its corners."""

    at: Callable[[float, float], float]
    shape: Polyline | Sine
    formula: tuple[Node, Mapping[str, float]] | None = None
    """Where `at` is no more than arithmetic: its term, and what that reads beside time."""

    @property
    def knots(self) -> Sequence[float]:
        return self.shape.knots

    def jumps(self) -> list[float]:
        return self.shape.jumps()


Curve: TypeAlias = Polyline | Sine | Modulated
