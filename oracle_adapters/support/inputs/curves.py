"""The course of an input over time, once theta has given it its numbers."""

import math
from bisect import bisect_right
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from oracle_adapters.core.requirements.syntax import CONSTANTS, Call, Name, Node, Number, calculate
from oracle_adapters.core.trace import Signal
from oracle_adapters.core.units import Linear

GOLDEN_SECTION = (3 - math.sqrt(5)) / 2
_PROBES_OF_A_FORMULA = 100_000
_PROBES_OF_ANY_CURVE = 1000
"""Fewer, as each takes a call of its own."""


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


def transformed(curve: Curve, change: Linear) -> Curve:
    if isinstance(curve, Polyline):
        return replace(curve, values=[*map(change, curve.values)])
    if isinstance(curve, Sine):
        return replace(curve, amplitude=change.factor * curve.amplitude, offset=change(curve.offset))
    factor, offset = Number((), change.factor), Number((), change.offset)
    formula = curve.formula and (_call("+", _call("*", factor, curve.formula[0]), offset), curve.formula[1])
    return Modulated(lambda time, within: change(curve.at(time, within)), curve.shape, formula)


def values_at(curve: Curve, times: Signal) -> Signal:
    """At a jump it has the later value."""
    if not isinstance(curve, Polyline) and curve.formula:
        with np.errstate(all="ignore"):
            values = np.zeros_like(times) + calculate(
                curve.formula[0], {**CONSTANTS, **curve.formula[1], "time": times}
            )
        if np.isfinite(values).all():  # or else `at` says what is wrong
            return np.asarray(values)
    return np.array([curve.at(now, now) for now in times.tolist()], dtype=float)


def probes_of(curve: Sine | Modulated, start: float, stop: float) -> Signal:
    """Times that are spread over the span without a period, so that no oscillation hides between them."""
    count = _PROBES_OF_A_FORMULA if curve.formula else _PROBES_OF_ANY_CURVE
    return start + (stop - start) * (np.arange(count) + np.arange(count) ** 2 * GOLDEN_SECTION % 1) / count
