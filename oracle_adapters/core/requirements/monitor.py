"""Judges one formula on one trace, by the robust semantics of metric temporal logic.

Fainekos and Pappas, "Robustness of temporal logic specifications for continuous-time signals" (2009). The bounds for a
partial trace are those of Deshmukh et al., "Robust online monitoring of signal temporal logic" (2017).

What the trace does not show is unknown, so a formula has a lower and an upper robustness: the first assumes the worst
of the unknown and the second the best. There is a verdict only where both agree.

Window ends forgive the rounding of single precision, up to a tenth of the mean step. The number `prev(x)` is `x` at the
first sample, and what `next` sees after the last is unknown.
"""

import math
from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from oracle_adapters.core.errors import InputError, UndecidedError
from oracle_adapters.core.outcome import Outcome
from oracle_adapters.core.requirements.axis import Axis
from oracle_adapters.core.requirements.figures import FIGURES, Reading, with_ends
from oracle_adapters.core.requirements.syntax import (
    COMPARISONS,
    And,
    Comparison,
    Discrete,
    Figure,
    Flag,
    Name,
    Neighbour,
    Node,
    Not,
    Or,
    Shifted,
    Temporal,
    Truth,
    Value,
    calculate,
    figures_in,
)
from oracle_adapters.core.rounding import time_slack
from oracle_adapters.core.trace import Signal

Indices: TypeAlias = NDArray[np.intp]
Join: TypeAlias = Callable[[Signal, Signal], Signal]

Ending: TypeAlias = Literal["complete", "early", "running"]
"""The simulation ran to its end; it stopped before that; or it goes on, and may even repeat its last time stamp."""

_LEAST_MARGIN = 1e-12
"""A response that never rises or settles violates by at least this much, as a margin of 0 may hold."""

_Windows: TypeAlias = tuple[Indices, Indices, NDArray[np.bool_]]
"""For each sample: its window's first index, the index past it, and whether part of it went unseen."""


class _Semantics(NamedTuple):
    hopeful: bool
    """The unknown counts in favour of the node at hand."""
    crisp: bool = False
    """Comparisons give ±1, not distances. Only that tells < from <= at equality."""
    negated: bool = False
    outer: bool = False
    """No operator has moved away from the origin yet, which need not be the time of a sample."""


class Monitor:
    def __init__(
        self,
        values: Mapping[str, Value],
        lengths: Mapping[str, float],
        time: Signal,
        axis: Axis,
        ending: Ending,
    ) -> None:
        """`lengths` are the values that windows read."""
        self.values = values
        self.lengths = lengths
        self.time = time
        self.origin = axis.origin(time)
        self._axis = axis
        self._ending = ending
        self._gap = ""
        self._figures: dict[Figure, tuple[Reading, bool]] = {}
        self._met_unknown = False
        """Until it has, the lower and the upper robustness are the same."""

    def judge(self, formula: Node) -> Outcome:
        with np.errstate(all="ignore"):
            lower = self._first(formula, _Semantics(hopeful=False))
            if lower > 0 or (lower == 0 and self._first(formula, _Semantics(hopeful=False, crisp=True)) > 0):
                return Outcome(1, lower)
            upper = self._first(formula, _Semantics(hopeful=True)) if self._met_unknown else lower
            if upper < 0 or (upper == 0 and self._first(formula, _Semantics(hopeful=True, crisp=True)) < 0):
                return Outcome(-1, upper)
        end = f"the trace ends at {self._axis.name} {self.time[-1]:g}, before it is decided"
        raise UndecidedError(self._gap or end)

    def upper_robustness(self, node: Node, negated: bool = False, outer: bool = False) -> Signal:
        """At every sample, or if `outer` at the origin alone, of a part that stands under a negation or not."""
        reading = _Semantics(hopeful=not negated, negated=negated, outer=outer)
        with np.errstate(all="ignore"):
            return self._evaluate(node, 1 if outer else len(self.time), reading) + 0.0

    def outer_window(self, node: Temporal | Figure) -> tuple[float, float]:
        """Where the window of an outermost operator opens and closes. Without one, it opens at the first sample."""
        start, end = self._ends(node)
        return float(self.time[0]) if (start, end) == (0, math.inf) else self.origin + start, self.origin + end

    def holds(self, node: Node, outer: bool) -> NDArray[np.bool_]:
        """Where the trace shows a condition to be true: at every sample, or if `outer` at the origin alone."""
        reading = _Semantics(hopeful=False, crisp=True, outer=outer)
        with np.errstate(all="ignore"):
            return self._evaluate(node, 1 if outer else len(self.time), reading) > 0

    def windows(self, node: Temporal, count: int, outer: bool) -> _Windows:
        """The windows of the first `count` samples. Those of a past operator are in the reversed trace."""
        start, end = self._ends(node)
        if node.past:
            return self._windows_behind(start, end, count)
        if outer:
            return self._window_from_origin(*self.outer_window(node))
        return self._windows_ahead(self.time[:count] + start, self.time[:count] + end, count)

    def figure(self, node: Figure) -> tuple[Reading, bool]:
        """What the trace shows of a figure, and whether that is final. If it is not, only its bounds count."""
        if node not in self._figures:
            with np.errstate(all="ignore"):
                self._figures[node] = self._read(node)
        return self._figures[node]

    def value(self, figure: Figure) -> float:
        """Infinite for a response that never rises or settles, and NaN if the trace does not give the figure."""
        reading, is_final = self.figure(figure)
        return math.nan if not is_final else math.inf if reading.is_never else float(reading.value)

    def term(self, node: Node) -> Any:
        """The value of a term: one number, or one for each sample."""
        return calculate(node, {**self.values, **{each.name: self.value(each) for each in figures_in(node)}})

    def _read(self, node: Figure) -> tuple[Reading, bool]:
        unknown, definition, time = (Reading(math.nan), False), FIGURES[node.word], self.time
        opens, closes = self.outer_window(node)
        (start,), (stop,), (is_partial,) = self._window_from_origin(opens, closes)
        if start >= stop or not all(self.figure(each)[1] for each in figures_in(*node.children)):
            return unknown
        signal, *settings = map(self.term, node.children)
        # Bounds hold only where the start was seen. A target that is a signal counts with its last sample.
        if is_partial and (opens + self._slack(opens) < time[0] or any(map(np.ndim, settings))):
            return unknown
        settings = [float(np.broadcast_to(each, time.shape)[stop - 1]) for each in settings]
        signal, inside = np.broadcast_to(signal, time.shape).astype(float), slice(start, stop)
        times, values = time[inside], signal[inside]
        if definition.is_integral:
            times, values = with_ends(time, signal, inside, opens, closes)
        if definition.needs_length and times[0] == times[-1]:
            self._gap = f"{node.name} needs samples at two times or more"
            return unknown
        reading = definition.read(times - self.origin - self._ends(node)[0], values, *settings)
        if is_partial and math.isnan(reading.value):
            return unknown
        sample = None if reading.sample is None else int(start) + reading.sample
        return reading._replace(sample=sample), not is_partial or reading.low == reading.high

    def _first(self, formula: Node, reading: _Semantics) -> float:
        return float(self._evaluate(formula, 1, reading._replace(outer=True))[0]) + 0.0

    def _evaluate(self, node: Node, count: int, reading: _Semantics) -> Signal:
        """The robustness of `node` at each of the first `count` samples."""
        if isinstance(node, Truth):
            return np.full(count, math.inf if node.value else -math.inf)
        if isinstance(node, Comparison):
            return self._compare(node, count, reading)
        if isinstance(node, Flag):
            return self._flag(node, count, reading)
        if isinstance(node, Neighbour):
            return self._neighbour(node, count, reading._replace(outer=False))
        if isinstance(node, Discrete):
            return self._discrete(node, count, reading)
        if isinstance(node, Not):
            opposite = _Semantics(not reading.hopeful, reading.crisp, not reading.negated, reading.outer)
            return -self._evaluate(node.children[0], count, opposite)
        if isinstance(node, And | Or):
            parts = (self._evaluate(child, count, reading) for child in node.children)
            return reduce(np.minimum if isinstance(node, And) else np.maximum, parts)
        assert isinstance(node, Temporal)
        return self._temporal(node, count, reading)

    def _compare(self, node: Comparison, count: int, reading: _Semantics) -> Signal:
        """A figure that is not final counts with one of its bounds, if it is a whole side of the comparison."""
        figures, is_never = {}, False
        for figure in figures_in(node):
            found, is_final = self.figure(figure)
            if is_final:
                figures[figure.name], is_never = found.value, is_never or found.is_never
                continue
            unknown = self._unknown(reading)
            is_greater = (figure is node.children[0]) == (node.operator[0] == ">")
            figures[figure.name] = bound = found.high if is_greater == reading.hopeful else found.low
            # It may yet turn out never to rise or settle, which violates whichever way it is compared.
            may_violate = reading.hopeful == reading.negated
            is_side = node.operator[0] in "<>" and any(figure is side for side in node.children)
            if may_violate or not is_side or not math.isfinite(bound):
                return np.full(count, unknown)
        margins = self._margins(node, figures, count, reading)
        return np.maximum(abs(margins), _LEAST_MARGIN) * (1 if reading.negated else -1) if is_never else margins

    def _margins(self, node: Comparison, figures: Mapping[str, float], count: int, reading: _Semantics) -> Signal:
        ahead = _samples_ahead(node)
        seen = min(count + ahead, len(self.time))
        values = {name: _first_of(self.values[name], seen) for name in node.names()} | dict(figures)
        left, right = (calculate(child, values) for child in node.children)
        is_axis = [isinstance(child, Name) and child.name == self._axis.name for child in node.children]
        if any(is_axis) and np.ndim(moment := right if is_axis[0] else left) == 0:  # it is as a window's end
            left, right = (np.where(abs(side - moment) <= self._slack(moment), moment, side) for side in (left, right))
        distance = np.subtract(right, left) if node.operator[0] == "<" else np.subtract(left, right)
        if node.operator in ("==", "!="):
            distance = np.abs(distance) * (-1 if node.operator == "==" else 1)
        result = np.where(COMPARISONS[node.operator](left, right), 1.0, -1.0) if reading.crisp else distance
        # NaN counts against the whole requirement, so under a negation it has to count in favour.
        if np.count_nonzero(undefined := np.isnan(distance)):
            result = np.where(undefined, math.inf if reading.negated else -math.inf, result)
        result = (result if result.shape == (seen,) else np.broadcast_to(result, (seen,)))[:count]
        if ahead:
            result = np.where(np.arange(count) + ahead < seen, result, self._unknown(reading))
        return np.asarray(result)

    def _flag(self, node: Flag, count: int, reading: _Semantics) -> Signal:
        """It has no distance to being false, so the robustness is left to the comparisons beside it."""
        (name,) = node.names()
        values = np.broadcast_to(self.values[name], self.time.shape)
        if (odd := np.flatnonzero((values != 0) & (values != 1) & ~np.isnan(values))).size:
            raise InputError(
                f'the requirement takes "{name}" for a boolean, but it is {values[odd[0]]:g} at'
                f" {self._axis.name} {self.time[odd[0]]:g}, not 0 or 1. Compare it with a number."
            )
        return np.where(np.where(np.isnan(values), reading.negated, values)[:count], math.inf, -math.inf)

    def _neighbour(self, node: Neighbour, count: int, reading: _Semantics) -> Signal:
        if node.step < 0:
            # Nothing comes before the first sample, so `prev` holds there, as it does in rtamt.
            return np.append(math.inf, self._evaluate(node.children[0], count, reading)[:-1])
        later = self._evaluate(node.children[0], min(count + 1, len(self.time)), reading)[1:]
        return np.append(later, self._unknown(reading))[:count]

    def _discrete(self, node: Discrete, count: int, reading: _Semantics) -> Signal:
        """The time robustness of Donzé and Maler (2010): how long it is to the nearest change of the truth."""
        (condition,), time = node.children, self.time
        holds = self._evaluate(condition, len(time), reading._replace(crisp=True)) > 0
        changes = ((time[1:] + time[:-1]) / 2)[holds[1:] != holds[:-1]]
        span = float(time[-1] - time[0]) or 1.0
        around = np.concatenate([[-math.inf], changes, [math.inf]])
        after = np.searchsorted(around, time)
        since, until = time - around[after - 1], around[after] - time
        distance = np.where(holds, since, until) if node.margin == "time left" else np.minimum(since, until)
        # Without a change it is further than any, and further still where the signal stays far from its value.
        spatial = np.nan_to_num(np.abs(self._evaluate(condition, len(time), reading)), posinf=0)
        distance = np.clip(distance, 1e-9 * span, span * (1 + spatial)) if node.margin != "none" else math.inf
        return np.where(holds, distance, -distance)[:count]

    def _temporal(self, node: Temporal, count: int, reading: _Semantics) -> Signal:
        starts, stops, unknown = self.windows(node, count, reading.outer)
        reading = reading._replace(outer=False)
        self._met_unknown |= bool(np.count_nonzero(unknown))
        # The past is the future of the reversed trace.
        order = slice(None, None, -1 if node.past else 1)
        needed = max(count, int(stops[-1]))
        goal = self._evaluate(node.children[-1], needed, reading)[order]
        if len(node.children) == 1:
            best = _highest(goal, starts, stops)
            return (np.where(unknown, math.inf, best) if reading.hopeful else best)[order]
        held = self._evaluate(node.children[0], needed, reading)[order]
        throughout, best = fold(np.stack([held, goal]), starts, stops, _join_until, np.array([[math.inf], [-math.inf]]))
        if reading.hopeful:
            best = np.where(unknown, np.maximum(best, throughout), best)
        return np.asarray(np.minimum(best, -_highest(-held, np.arange(count), starts))[order])

    def _unknown(self, reading: _Semantics) -> float:
        self._met_unknown = True
        return math.inf if reading.hopeful else -math.inf

    def _ends(self, node: Temporal | Figure) -> tuple[float, float]:
        start, end = node.window.ends(self.lengths)
        assert start is not None and end is not None
        if not 0 <= start <= end or math.isinf(start) or (math.isinf(end) and node.window.end.names()):
            raise UndecidedError(
                f"the window of {node.word} comes out as [{start:g}, {end:g}] at this theta, but its ends must be"
                " finite, in order, and 0 or more"
            )
        return start, end

    def _slack(self, moment: Any) -> Any:
        return time_slack(np.maximum(abs(moment), abs(self.origin)), self.time)

    def _window_from_origin(self, opens: float, closes: float) -> _Windows:
        first = float(self.time[0])
        if self._axis.shows(self.time, opens + self._slack(opens) * (opens != 0), closes - self._slack(closes)):
            return self._windows_ahead(opens, max(closes, first), 1)
        starts, stops, _ = self._windows_ahead(opens, closes, 1)
        self._gap = f"the trace starts at {self._axis.name} {first:g}, after a window has opened at {opens:g}"
        return starts, stops, np.array([True])

    def _windows_ahead(self, opens: Any, closes: Any, count: int) -> _Windows:
        """The ends are arrays; or numbers for one window, on which NumPy is several times quicker."""
        time, slack = self.time, self._slack
        starts = np.maximum(time.searchsorted(opens - slack(opens)), np.arange(count))
        if math.isinf(closes if isinstance(closes, float) else closes[0]):
            stops = np.full(count, len(time))
            overhangs = np.full(count, self._ending != "complete")
        else:
            stops = time.searchsorted(closes + (margin := slack(closes)), side="right").reshape(count)
            overhangs = closes + (margin if self._ending == "running" else -margin) > time[-1]
        if np.count_nonzero(empty := starts >= stops):
            self._note_gap(empty & ~overhangs & (starts < len(time)), *np.atleast_1d(opens, closes))
        return starts, stops, overhangs | empty

    def _windows_behind(self, start: float, end: float, count: int) -> _Windows:
        """In the reversed trace. Nothing happened before the first sample, so that part of a window is not unknown."""
        now = self.time[:count]
        opens, closes, slack = now - end, now - start, self._slack(now)
        starts = np.searchsorted(now, opens - slack)
        stops = np.minimum(np.searchsorted(now, closes + slack, side="right"), np.arange(count) + 1)
        unknown = (starts >= stops) & (stops > 0)
        self._note_gap(unknown, opens, closes)
        return count - stops[::-1], count - starts[::-1], unknown[::-1]

    def _note_gap(self, missed: NDArray[np.bool_], opens: Signal, closes: Signal) -> None:
        if missed.any():
            places = "times" if self._axis.name == "time" else self._axis.name
            self._gap = (
                f"no sample lies between {places} {opens[missed][0]:g} and {closes[missed][0]:g}. Sample more often,"
                " or widen the window"
            )


def _first_of(value: Value, count: int) -> Value:
    return value if isinstance(value, float) else value[:count]


def _samples_ahead(node: Node) -> int:
    if isinstance(node, Figure):
        return 0
    return max([0, *map(_samples_ahead, node.children)]) + (isinstance(node, Shifted) and node.step > 0)


def _highest(values: Signal, starts: Indices, stops: Indices) -> Signal:
    if len(starts) == 1:
        return np.array([values[starts[0] : stops[0]].max(initial=-math.inf)])
    return np.asarray(fold(values[None], starts, stops, np.maximum, np.array([[-math.inf]]))[0])


def _join_until(earlier: Signal, later: Signal) -> Signal:
    """A stretch is (how well the left side holds throughout it, how well `until` is met within it)."""
    joined = np.minimum(earlier[0], later)
    np.maximum(joined[1], earlier[1], out=joined[1])
    return np.asarray(joined)


def fold(items: Signal, starts: Indices, stops: Indices, join: Join, neutral: Signal) -> Signal:
    """Fold an associative operation over many sliding windows, in time linear in the number of samples.

    Column i of the result joins `items[:, starts[i]:stops[i]]` in order. Starts and stops never decrease.

    Each level takes the odd items off both ends of every window, and joins the rest in pairs. That halves the items.
    As the windows only slide forward, it halves the number of distinct windows too, so the levels sum to O(n).
    """
    count = items.shape[1]
    padded = np.concatenate([items, neutral], axis=1)
    filled = starts < stops
    result = padded.take(np.where(filled & (starts & 1 == 1), starts, count), axis=1)
    half_starts, half_stops = (starts + 1) >> 1, stops >> 1
    deeper = np.flatnonzero(half_starts < half_stops)
    if len(deeper):
        half_starts, half_stops = half_starts[deeper], half_stops[deeper]
        new = np.ones(len(deeper), dtype=bool)
        new[1:] = (half_starts[1:] != half_starts[:-1]) | (half_stops[1:] != half_stops[:-1])
        pairs = join(items[:, 0 : count - 1 : 2], items[:, 1::2])
        middles = np.concatenate([fold(pairs, half_starts[new], half_stops[new], join, neutral), neutral], axis=1)
        which = np.full(len(starts), middles.shape[1] - 1)
        which[deeper] = np.cumsum(new) - 1
        result = join(result, middles.take(which, axis=1))
    return join(result, padded.take(np.where(filled & (stops & 1 == 1), stops - 1, count), axis=1))
