"""One formula, or several named ones that must all hold, and the settings with which an oracle applies them.

A duration says how much time a whole trace covers, so that one that was cut short is not taken for a whole one.
"""

import math
import reprlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from copy import copy
from functools import cached_property
from numbers import Real
from typing import Any, Literal, TypeAlias

import numpy as np

from oracle_adapters.core.diagnostics import Diagnostic
from oracle_adapters.core.errors import InputError, MissingValue, UndecidedError, suggest
from oracle_adapters.core.outcome import Outcome
from oracle_adapters.core.parameter import Theta
from oracle_adapters.core.requirements.axis import Axis, StartTime
from oracle_adapters.core.requirements.expression import with_figures_named
from oracle_adapters.core.requirements.monitor import Ending, Monitor
from oracle_adapters.core.requirements.parts import Clause, clauses_of
from oracle_adapters.core.requirements.syntax import (
    CONSTANTS,
    Figure,
    Name,
    Neighbour,
    Node,
    Seconds,
    Shifted,
    Temporal,
    Value,
    bounded,
    figures_in,
    is_open_ended,
    known_value,
    reach,
)
from oracle_adapters.core.requirements.vacuity import antecedents_in, triggered_in
from oracle_adapters.core.requirements.witness import Witness, find_witness
from oracle_adapters.core.rounding import time_slack
from oracle_adapters.core.trace import TIME_COLUMN, Trace, named_results, split_results
from oracle_adapters.core.units import same_unit

MAX_REQUIREMENTS = 1000

Results: TypeAlias = Mapping[str, Any] | None
"""The signals and the values that a simulation gave. None if theta holds all that is read."""

_UNCOVERED = (
    "first sample only, as no temporal operator covers it. Write always (a and b), with brackets, to cover both; or"
    " always[0, 0] if the first sample is meant."
)
_LOOKS_BACK = (
    "first sample only: a formula is judged there, and {} looks back from it. Put always (...) round the formula to"
    " judge it at every sample."
)
_LOOKS_NEXT = "trace's start only, as next moves by one sample. Put always (...) round the formula to cover the rest."

Duration: TypeAlias = float | Literal["any"] | None


class Requirement:
    """A formula of metric temporal logic, or several named ones that must all hold.

    Args:
        source: the formula, or a mapping from names to formulas. A lone formula goes by the name "requirement".
        axis: the signal along which windows run, in place of "time". They then count from 0.
        start_time: where windows count from; or "first", for each trace's first sample.
        measures: further figures to give as values, which `verify` takes from `minimize`.

    Examples:
        >>> outcome = Requirement("always[0, 2] abs(e) <= 1").evaluate({"time": [0, 1, 2], "e": [0, -0.75, 0.5]})
        >>> outcome.label, outcome.robustness
        (1, 0.25)
        >>> Requirement("3 <= gain <= 4").evaluate({"gain": 4.5}).robustness
        -0.5
    """

    def __init__(
        self,
        source: str | Mapping[str, str],
        axis: str | None = None,
        start_time: StartTime = None,
        measures: Sequence[Figure] = (),
    ) -> None:
        from oracle_adapters.core.requirements.parser import parse_condition  # most workers need no parser

        self.axis = Axis("time" if axis is None else axis, start_time)
        texts = {"requirement": source} if isinstance(source, str) else source
        if not isinstance(texts, Mapping) or not 1 <= len(texts) <= MAX_REQUIREMENTS:
            raise InputError(
                f"a requirement is a formula, or a table of 1 to {MAX_REQUIREMENTS} named ones, but got"
                f" {reprlib.repr(source)}."
            )
        self.source = source if isinstance(source, str) else dict(source)
        self._formulas: dict[str, Node] = {}
        self._defined: set[str] = set()
        for name, text in texts.items():
            try:
                formula = parse_condition(text)
            except InputError as error:
                raise InputError(f"{self._title(name)}: {error}") from None
            self._formulas[name] = formula.tree
            self._defined.update(formula.defined)
        self.measures = tuple(measures)
        formulas = [*self._formulas.values(), *measures]
        read = dict.fromkeys(name for formula in formulas for name in formula.names())
        self.names = tuple(name for name in read if name not in ("time", self.axis.name, *CONSTANTS))
        """The signals, values and parameters that it reads."""
        self.horizon = max(reach(formula, {}) for formula in formulas)
        """How far its windows reach from their origin, as far as their ends are fixed numbers."""
        nodes = [node for formula in formulas for node in formula.walk()]
        windows = [node for node in nodes if isinstance(node, Temporal | Figure)]
        self._figures = {node.name: node for node in nodes if isinstance(node, Figure)}
        ends = [end for node in windows for end in (node.window.start, node.window.end)]
        bare = (end for end in ends if not any(isinstance(node, Seconds) for node in end.walk()))
        self.has_bare_times = self.axis.name in read or any(known_value(end) not in (0, np.inf) for end in bare)
        """It reads the axis, or has a window whose end has no unit."""
        self._in_windows = {name for end in ends for name in end.names()}
        self._open_ended = any(is_open_ended(node) for formula in self._formulas.values() for node in formula.walk())
        self.unbounded = (
            self._open_ended
            or any(None in node.window.ends({}) for node in windows if isinstance(node, Figure) or not node.past)
            or any(isinstance(node, Neighbour | Shifted) and node.step > 0 for node in nodes)
        )
        """It may look past its horizon: an operator has no window, or one that hangs on theta, or is `next`."""
        self.in_seconds = any(isinstance(node, Seconds) for node in nodes)
        """It has units of time, and so takes the trace's time for seconds."""
        self._has_windows = any(node.window.ends({}) != (0, np.inf) for formula in formulas for node in _outer(formula))
        self._in_time = {name for node in windows for child in node.children for name in child.names()}
        self.is_temporal = bool(windows)
        """Otherwise it can be judged on plain values."""
        self.implications = tuple(
            f'"{antecedent}" in {"the requirement" if isinstance(source, str) else name}'
            for name, formula in self._formulas.items()
            for antecedent in antecedents_in(formula)
        )
        """A phrase for each implication, also one written `not a or b`, that quotes its antecedent."""
        self._at_the_start = {
            (title, name): where
            for title, formula in self._formulas.items()
            for name, where in _read_at_the_start(formula, _UNCOVERED)
            if name in self.names
        }

    def measuring(self, figures: Sequence[Figure]) -> "Requirement":
        """The same requirement, whose outcomes have these figures among their values."""
        return Requirement(self.source, self.axis.name, self.axis.start, figures)

    def on_values(self) -> "Requirement | None":
        """The same requirement for results without a trace, in which a figure is the value of its name.

        None if it reads the trace in any other way.
        """
        plain = copy(self)
        plain._formulas = {name: with_figures_named(formula) for name, formula in self._formulas.items()}
        nodes = [node for formula in plain._formulas.values() for node in formula.walk()]
        names = dict.fromkeys(name for formula in plain._formulas.values() for name in formula.names())
        plain.names, plain._figures = tuple(name for name in names if name not in CONSTANTS), {}
        plain._in_time, plain.is_temporal = set(), False
        return None if any(isinstance(node, Temporal | Neighbour | Shifted) for node in nodes) else plain

    def evaluate(self, trace: Results, theta: Theta | None = None, *, ended_early: bool = False) -> Outcome:
        """The verdict and the robustness. Raises a SimulationError if the results do not decide the verdict.

        `trace` may hold plain values too, or only those. An operator without a window runs to the end of the trace,
        unless that `ended_early`.
        """
        ending: Ending = "early" if ended_early else "complete"
        given = _Given(self, trace, theta)
        start = self._late_start(given.trace)
        try:
            outcomes = self._judge(given, self.axis, ending)
        except UndecidedError as error:
            raise UndecidedError(f"{error} {start}".strip()) from None
        label = min(outcome.label for outcome in outcomes.values())
        if ended_early and label > 0 and (read := [name for name in self.names if name in given.values]):
            raise UndecidedError(f'the simulation ended early, so its value of "{read[0]}" does not count.')
        doubts = [Diagnostic("start-time", start, label > 0 and self._fails_from_zero(given, ending))] if start else []
        doubts += self._read_too_early(given.trace or {})
        robustness = min(outcome.robustness or 0.0 for outcome in outcomes.values())
        return Outcome(label, robustness, given.trace, outcomes, values=self._values(given, ending), diagnostics=doubts)

    def decided(self, trace: Results, theta: Theta | None = None) -> int | None:
        """The label that this much of a running simulation already forces, if any."""
        try:
            return min(each.label for each in self._judge(_Given(self, trace, theta), self.axis, "running").values())
        except UndecidedError:
            return None

    def rests_on_end(self, trace: Results, theta: Theta | None = None) -> bool:
        """An operator without a window runs to the end of this trace, and a longer one could change the verdict."""
        return self._open_ended and trace is not None and self.decided(trace, theta) is None

    def check_names(self, known: Iterable[str]) -> None:
        known = dict.fromkeys([*known, "time"])
        for name in self.names:
            if name not in known:
                hint = suggest("time" if name == "t" else name, known) or f" Known: {', '.join(list(known)[:20])}."
                raise InputError(f'the requirement reads "{name}", which is not a signal or a parameter.{hint}')

    def triggered(self, trace: Results, theta: Theta | None = None) -> tuple[bool, ...]:
        """For each of the `implications`, whether its antecedent held at a sample on which the verdict depends."""
        if not self.implications:
            return ()
        monitor = _Given(self, trace, theta).monitor(self.axis, "complete")
        return tuple(each for formula in self._formulas.values() for each in triggered_in(formula, monitor))

    def witness(self, trace: Results, theta: Theta | None = None, name: str | None = None) -> Witness | None:
        """What the robustness of the named formula, or of the first, comes from."""
        formula = next(iter(self._formulas.values())) if name is None else self._formulas[name]
        given = _Given(self, trace, theta)
        parameters = {*(theta or ()), *CONSTANTS} - {*given.values, *(given.trace or ())}
        return find_witness(formula, given.monitor(self.axis, "complete"), parameters)

    def part_margins(self, trace: Results, theta: Theta | None = None) -> tuple[float, ...]:
        """The margin of each clause and stretch of time that must hold. See `parts.py`."""
        monitor = _Given(self, trace, theta).monitor(self.axis, "complete")
        return tuple(margin for clause in self._clauses for margin in clause.margins(monitor).tolist())

    @cached_property
    def _clauses(self) -> list[Clause]:
        return clauses_of(self._formulas.values(), self.horizon)

    def _values(self, given: "_Given", ending: Ending) -> dict[str, float]:
        """The simulation's own values, and each figure that its trace gives."""
        values = {name: value for name, value in given.values.items() if name not in self._figures}
        for name, figure in self._figures.items() if given.trace else ():
            with suppress(UndecidedError):
                if not math.isnan(value := given.monitor(self.axis, ending).value(figure)):
                    values[name] = value
        return values

    def _judge(self, given: "_Given", axis: Axis, ending: Ending) -> dict[str, Outcome]:
        """Each formula that is decided. One that is not does no harm, if another is violated."""
        outcomes, undecided = {}, []
        for name, formula in self._formulas.items():
            monitor = given.monitor(axis, ending)
            try:
                if formula.has_figure and not given.trace:
                    raise UndecidedError
                outcomes[name] = monitor.judge(formula)
            except UndecidedError as error:
                advice = _advice(formula, monitor, axis) if ending == "complete" else ""
                cause = f"{error}.{advice}" if given.trace else "it has windows, but the simulation gave no trace."
                undecided.append(f"{self._title(name)} has no verdict: {cause}")
        if undecided and all(outcome.label > 0 for outcome in outcomes.values()):
            raise UndecidedError(undecided[0])
        return outcomes

    def _late_start(self, trace: Trace | None) -> str:
        """What to say if it matters, and is not known, where the windows count from."""
        if trace is None or not self._has_windows or not self.axis.is_ambiguous(trace["time"]):
            return ""
        first = f"{trace['time'][0]:.12g}"
        return (
            f"The trace starts at time {first}, and the requirement's windows were counted from there. If they count"
            f' from 0, labels are wrong: set start_time = 0 for the oracle. If not, set start_time = "first".'
        )

    def _read_too_early(self, trace: Trace) -> list[Diagnostic]:
        """Doubt changing signals that nothing carries through time, as y in `always x < 1 and y < 1`."""
        return [
            Diagnostic("first-sample", f'{self._title(title)} reads "{name}" at the {where}')
            for (title, name), where in self._at_the_start.items()
            if name in trace and np.ptp(trace[name])
        ]

    def _fails_from_zero(self, given: "_Given", ending: Ending) -> bool:
        with suppress(UndecidedError):
            return any(each.label < 0 for each in self._judge(given, Axis(start=0.0), ending).values())
        return False

    def _title(self, name: str) -> str:
        return "the requirement" if isinstance(self.source, str) else f'requirement "{name}"'

    def __getstate__(self) -> dict[str, object]:
        """The leaves go first, so that pickle need not recurse down a deep formula."""
        nodes = [node for formula in self._formulas.values() for node in formula.walk()]
        return {"_nodes": nodes[::-1]} | {key: value for key, value in vars(self).items() if key != "_clauses"}

    def __repr__(self) -> str:
        settings = "".join(f", {key}={value!r}" for key, value in self.axis.settings().items())
        return f"Requirement({self.source!r}{settings})"


class _Given:
    """One simulation's results and its theta, checked against what a requirement reads."""

    def __init__(self, requirement: Requirement, results: Results, theta: Theta | None) -> None:
        named, theta = {} if results is None else named_results(results), theta or {}
        # A trace that was judged or logged before has its axis under "time" already.
        axis = "time" if "time" in named and requirement.axis.name not in named else requirement.axis.name
        self.trace, self.values = split_results(named, axis)
        self._axis_name = requirement.axis.name
        numbers = {name: float(value) for name, value in theta.items() if isinstance(value, float | Real | np.bool_)}
        self._numbers = {**CONSTANTS, **numbers, **self.values}
        known: dict[str, Value] = {**self._numbers, **(self.trace or {})}
        if self.trace and not len(self.trace["time"]):
            raise UndecidedError("the trace has no samples.")
        for name in (name for name in requirement.names if name not in known):
            if name in theta:
                raise InputError(f'the requirement reads "{name}", which is text and not a number.')
            if name in named or self.trace is None or self.values or name not in requirement._in_time:
                hint = "" if name in named else suggest(name, [*self.values, *(self.trace or ()), *theta])
                raise MissingValue(f'the requirement reads "{name}", but the simulation gave no number for it.{hint}')
        requirement.check_names(known)
        if hidden := sorted(requirement._defined.intersection(theta)):
            raise InputError(f'the requirement defines "{hidden[0]}", which is a parameter. Remove or rename one.')
        known |= dict.fromkeys(("time", self._axis_name), self.trace["time"]) if self.trace else {}
        self._lengths = {
            name: _constant(name, numbers[name] if name in numbers else known.get(name, np.nan))
            for name in requirement._in_windows
        }

    def monitor(self, axis: Axis, ending: Ending) -> Monitor:
        """Samples from before a start time that is set are left out."""
        trace = self.trace or {"time": np.array([axis.start if isinstance(axis.start, float) else 0.0])}
        time = trace["time"]
        if isinstance(axis.start, float) and time[0] < axis.start:
            slack = time_slack(axis.start, time)
            if (first := int(time.searchsorted(axis.start - slack))) == len(time):
                raise UndecidedError(
                    f"the trace ends at {time[-1]:g}, before start_time = {axis.start:g}. Set an earlier start_time,"
                    " or simulate for longer."
                )
            trace = {name: signal[first:] for name, signal in trace.items()}
        along = {"time": trace.get(TIME_COLUMN, trace["time"]), self._axis_name: trace["time"]}
        known: dict[str, Value] = {**self._numbers, **trace, **along}
        return Monitor(known, self._lengths, trace["time"], axis, ending)


def as_requirement(
    given: Requirement | str | Mapping[str, str], axis: str | None = None, start_time: StartTime = None
) -> Requirement:
    """An `axis` or a `start_time` takes the place of the requirement's own."""
    if not isinstance(given, Requirement):
        return Requirement(given, axis, start_time)
    if axis is None and start_time is None:
        return given
    start = given.axis.start if start_time is None else start_time
    return Requirement(given.source, given.axis.name if axis is None else axis, start, given.measures)


def as_units(units: object, requirement: Requirement | None) -> dict[str, str]:
    """An oracle's `units`, checked against its requirement. A name that is mistyped would go unconverted."""
    if units is None:
        return {}
    if not isinstance(units, Mapping) or not all(isinstance(each, str) and each.strip() for each in units.values()):
        raise InputError(f'oracle.units must read like {{ ripple = "mV" }}, but is {reprlib.repr(units)}.')
    if requirement is not None:
        known = [*requirement.names, requirement.axis.name]
        if stray := [name for name in units if name not in known]:
            hint = suggest(str(stray[0]), known)
            raise InputError(f'oracle.units has "{stray[0]}", which the requirement does not read.{hint}')
        if requirement.in_seconds and not same_unit(units.get(requirement.axis.name, ""), "s"):
            raise InputError(
                f"oracle.units must leave {requirement.axis.name} in s, as the requirement has units of time."
            )
    return dict(units)


def logged_requirement(source: str | Mapping[str, str], settings: Mapping[str, Any]) -> Requirement:
    """The requirement as an oracle with these `label_settings` applies it."""
    return Requirement(source, settings.get("axis"), settings.get("start_time"))


def _outer(node: Node) -> Iterator[Temporal | Figure]:
    """The operators whose windows count from the origin."""
    yield from figures_in(node)
    if isinstance(node, Temporal):
        yield from () if node.past else (node,)
    elif not isinstance(node, Neighbour):
        for child in node.children:
            yield from _outer(child)


def _read_at_the_start(node: Node, where: str) -> Iterator[tuple[str, str]]:
    if isinstance(node, Name):
        yield node.name, where
    elif not isinstance(node, Figure) and (not isinstance(node, Temporal) or node.past):
        if isinstance(node, Temporal):
            where = _LOOKS_BACK.format(node.word)
        elif isinstance(node, Neighbour | Shifted) and node.step > 0:
            where = _LOOKS_NEXT
        for child in node.children:
            yield from _read_at_the_start(child, where)


def _constant(name: str, value: Value) -> float:
    values = np.unique(value)
    if len(values) > 1:
        raise InputError(
            f'a window of the requirement reads "{name}", which changes with time. The ends of a window may read only'
            " parameters and constants."
        )
    return float(values[0])


def _advice(formula: Node, monitor: Monitor, axis: Axis) -> str:
    """The windows, or else the length of trace, that would have decided the formula, if there are any."""
    time, lengths = monitor.time, monitor.lengths
    step = float(np.diff(time).max(initial=0))
    fitting, windows = bounded(formula, lengths, float(time[-1] - monitor.origin), step)
    if windows:
        with suppress(UndecidedError):
            monitor.judge(fitting)
            return (
                " An operator without a window reaches the last sample of any trace, and the one inside it looks"
                f" past it. Bound the outer one: {' and '.join(dict.fromkeys(windows))} fits a trace of this length."
            )
    needed = monitor.origin + reach(formula, lengths, step)
    if needed > time[-1] and not any(map(is_open_ended, formula.walk())):
        return f" With each window added to those around it, the trace must reach {axis.name} {needed:.10g}."
    return ""


def as_duration(value: object) -> Duration:
    if value is None or (isinstance(value, str) and value == "any"):
        return None if value is None else "any"
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise InputError(f'duration must be a positive number or "any", but is {reprlib.repr(value)}.')
    return float(value)


def held_to(duration: Duration, outcome: Outcome, requirement: Requirement | None, theta: Theta, axis: Axis) -> Outcome:
    """The outcome, unless its trace is cut short and does not already decide the requirement: that is a failure."""
    trace = outcome.trace
    if trace is None or not isinstance(duration, float):
        return outcome
    length = float(trace["time"][-1] - axis.origin(trace["time"])) if len(trace["time"]) else 0.0
    if length and length >= duration - time_slack(max(duration, abs(trace["time"][-1])), trace["time"]):
        return outcome
    cause = f"the trace covers only {length:g} of duration = {duration:g}"
    if requirement is None:
        if outcome.label < 0:
            return outcome
        raise UndecidedError(
            f"{cause}, so its safe verdict does not count. If a trace may be that short, set duration = 'any'."
        )
    try:
        return requirement.evaluate({**outcome.values, **trace}, theta, ended_early=True).noting(outcome.diagnostics)
    except UndecidedError as error:
        raise UndecidedError(f"{cause}, so {error}") from None
