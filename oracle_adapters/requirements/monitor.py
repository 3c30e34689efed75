"""Judges one formula on one trace.

What the trace does not show is unknown, so a formula has a lower and an upper robustness: the first assumes the worst
of the unknown and the second the best. There is a verdict only where both agree.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import reduce
from typing import Literal, TypeAlias

import numpy as np

from oracle_adapters.errors import UndecidedError
from oracle_adapters.outcome import Outcome
from oracle_adapters.requirements.syntax import And, Comparison, Node, Not, Or, Temporal, Truth, Value, calculate
from oracle_adapters.requirements.windows import Indices, fold
from oracle_adapters.trace import Signal

Ending: TypeAlias = Literal["complete", "early", "running"]
"""The simulation ran to its end; it stopped before that; or it goes on, and may even repeat its last time stamp."""

_RELATIVE_TOLERANCE = 1e-9
_HOLDS = {
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
}


@dataclass(frozen=True)
class _Reading:
    hopeful: bool
    """The unknown counts in favour of the node at hand."""
    crisp: bool = False
    """Comparisons give ±1, not distances. Only that tells < from <= at equality."""
    negated: bool = False


class Monitor:
    def __init__(self, values: Mapping[str, Value], time: Signal, ending: Ending, rounding: float) -> None:
        """`rounding` is the relative precision in which the time stamps were stored."""
        self._values = values
        self._time = time
        self._ending = ending
        self._rounding = rounding
        self._gap = ""

    def judge(self, formula: Node) -> Outcome:
        with np.errstate(all="ignore"):
            lower = self._first(formula, _Reading(hopeful=False))
            if lower > 0 or (lower == 0 and self._first(formula, _Reading(hopeful=False, crisp=True)) > 0):
                return Outcome(1, lower)
            upper = self._first(formula, _Reading(hopeful=True))
            if upper < 0 or (upper == 0 and self._first(formula, _Reading(hopeful=True, crisp=True)) < 0):
                return Outcome(-1, upper)
        raise UndecidedError(self._gap or f"the trace ends at time {self._time[-1]:g}, before it is decided")

    def _first(self, formula: Node, reading: _Reading) -> float:
        return float(self._evaluate(formula, 1, reading)[0]) + 0.0

    def _evaluate(self, node: Node, count: int, reading: _Reading) -> Signal:
        """The robustness of `node` at each of the first `count` samples."""
        if isinstance(node, Truth):
            return np.full(count, math.inf if node.value else -math.inf)
        if isinstance(node, Comparison):
            return self._compare(node, count, reading)
        if isinstance(node, Not):
            opposite = replace(reading, hopeful=not reading.hopeful, negated=not reading.negated)
            return -self._evaluate(node.children[0], count, opposite)
        if isinstance(node, And | Or):
            parts = (self._evaluate(child, count, reading) for child in node.children)
            return reduce(np.minimum if isinstance(node, And) else np.maximum, parts)
        assert isinstance(node, Temporal)
        return self._temporal(node, count, reading)

    def _compare(self, node: Comparison, count: int, reading: _Reading) -> Signal:
        values = {name: value if isinstance(value, float) else value[:count] for name, value in self._values.items()}
        left, right = (calculate(child, values) for child in node.children)
        distance = np.subtract(right, left) if node.operator[0] == "<" else np.subtract(left, right)
        if node.operator in ("==", "!="):
            distance = np.abs(distance) * (-1 if node.operator == "==" else 1)
        result = np.where(_HOLDS[node.operator](left, right), 1.0, -1.0) if reading.crisp else distance
        # NaN counts against the whole requirement, so under a negation it has to count in favour.
        result = np.where(np.isnan(distance), math.inf if reading.negated else -math.inf, result)
        return np.asarray(np.broadcast_to(result, (count,)))

    def _temporal(self, node: Temporal, count: int, reading: _Reading) -> Signal:
        starts, stops, unknown = self._windows(node, count)
        needed = max(count, int(stops[-1]))
        goal = self._evaluate(node.children[-1], needed, reading)
        if len(node.children) == 1:
            best = _highest(goal, starts, stops)
            return np.where(unknown, math.inf, best) if reading.hopeful else best
        held = self._evaluate(node.children[0], needed, reading)
        throughout, best = fold(np.stack([held, goal]), starts, stops, _join_until, np.array([[math.inf], [-math.inf]]))
        if reading.hopeful:
            best = np.where(unknown, np.maximum(best, throughout), best)
        return np.asarray(np.minimum(best, -_highest(-held, np.arange(count), starts)))

    def _windows(self, node: Temporal, count: int) -> tuple[Indices, Indices, np.typing.NDArray[np.bool_]]:
        """For each sample: its window's first index, the index past it, and whether part of it went unseen."""
        time, now = self._time, self._time[:count]

        def slack(moment: Signal) -> Signal:
            return np.asarray(_RELATIVE_TOLERANCE * (moment - time[0]) + 2 * self._rounding * np.abs(moment))

        opens, closes = now + node.start, now + node.end
        starts = np.maximum(np.searchsorted(time, opens - slack(opens)), np.arange(count))
        if math.isinf(node.end):
            stops = np.full(count, len(time))
            overhangs = np.full(count, self._ending != "complete")
        else:
            stops = np.searchsorted(time, closes + slack(closes), side="right")
            overhangs = closes + (1 if self._ending == "running" else -1) * slack(closes) > time[-1]
        empty = starts >= stops
        if (missed := np.flatnonzero(empty & ~overhangs & (starts < len(time)))).size:
            self._gap = f"no sample lies between times {opens[missed[0]]:g} and {closes[missed[0]]:g}"
        return starts, stops, overhangs | empty


def _highest(values: Signal, starts: Indices, stops: Indices) -> Signal:
    if len(starts) == 1:
        return np.array([values[starts[0] : stops[0]].max(initial=-math.inf)])
    return np.asarray(fold(values[None], starts, stops, np.maximum, np.array([[-math.inf]]))[0])


def _join_until(earlier: Signal, later: Signal) -> Signal:
    """A stretch is (how well the left side holds throughout it, how well `until` is met within it)."""
    joined = np.minimum(earlier[0], later)
    np.maximum(joined[1], earlier[1], out=joined[1])
    return np.asarray(joined)
