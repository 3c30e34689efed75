"""One formula, or several named ones that must all hold."""

import reprlib
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import suppress
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from oracle_adapters.core.errors import InputError, UndecidedError, suggest
from oracle_adapters.core.outcome import Outcome
from oracle_adapters.core.parameter import Theta
from oracle_adapters.core.requirements.lookahead import bounded, is_open_ended, reach
from oracle_adapters.core.requirements.monitor import Ending, Monitor
from oracle_adapters.core.requirements.parser import parse_condition
from oracle_adapters.core.requirements.parts import Clause, clauses_of
from oracle_adapters.core.requirements.syntax import CONSTANTS, Name, Neighbour, Node, Seconds, Shifted, Temporal, Value
from oracle_adapters.core.requirements.witness import Witness, find_witness
from oracle_adapters.core.trace import Signal, Trace, as_trace

MAX_REQUIREMENTS = 1000

_UNCOVERED = (
    "first sample only, as no temporal operator covers it. Write always (a and b), with brackets, to cover both; or"
    " always[0, 0] if the first sample is meant."
)
_LOOKS_BACK = (
    "first sample only: a formula is judged there, and {} looks back from it. Put always (...) round the formula to"
    " judge it at every sample."
)
_LOOKS_NEXT = "trace's start only, as next moves by one sample. Put always (...) round the formula to cover the rest."


class Requirement:
    """A formula of metric temporal logic, or several named ones that must all hold.

    Args:
        source: the formula, or a mapping from names to formulas. A lone formula goes by the name "requirement".

    Examples:
        >>> outcome = Requirement("always[0, 2] abs(e) <= 1").evaluate({"time": [0, 1, 2], "e": [0, -0.75, 0.5]})
        >>> outcome.label, outcome.robustness
        (1, 0.25)
    """

    def __init__(self, source: str | Mapping[str, str]) -> None:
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
        formulas = self._formulas.values()
        self._read = tuple(dict.fromkeys(name for formula in formulas for name in formula.names()))
        self.names = tuple(name for name in self._read if name != "time" and name not in CONSTANTS)
        """The signals and parameters that it reads."""
        self.horizon = max(reach(formula, {}) for formula in formulas)
        """How far its windows reach from the first sample, as far as their ends are fixed numbers."""
        nodes = [node for formula in formulas for node in formula.walk()]
        windows = [node for node in nodes if isinstance(node, Temporal)]
        ends = (end for node in windows for end in (node.window.start, node.window.end))
        self._in_windows = {name for end in ends for name in end.names()}
        self._open_ended = any(map(is_open_ended, windows))
        self.unbounded = (
            self._open_ended
            or any(None in node.window.ends({}) for node in windows if not node.past)
            or any(isinstance(node, Neighbour | Shifted) and node.step > 0 for node in nodes)
        )
        """It may look past its horizon: an operator has no window, or one that hangs on theta, or is `next`."""
        self.in_seconds = any(isinstance(node, Seconds) for node in nodes)
        """It has units of time, and so takes the trace's time for seconds."""

    def evaluate(
        self, trace: Mapping[str, ArrayLike], theta: Theta | None = None, *, ended_early: bool = False
    ) -> Outcome:
        """The verdict and the robustness. Raises a SimulationError if the trace does not decide the verdict.

        An operator without a window runs to the end of the trace, unless that `ended_early`.
        """
        return self._judge(trace, theta, "early" if ended_early else "complete")

    def decided(self, trace: Mapping[str, ArrayLike], theta: Theta | None = None) -> int | None:
        """The label that this much of a running simulation already forces, if any."""
        try:
            return self._judge(trace, theta, "running").label
        except UndecidedError:
            return None

    def rests_on_end(self, trace: Mapping[str, ArrayLike], theta: Theta | None = None) -> bool:
        """An operator without a window runs to the end of this trace, and a longer one could change the verdict."""
        return self._open_ended and self.decided(trace, theta) is None

    def check_names(self, known: Iterable[str]) -> None:
        known = dict.fromkeys([*known, "time"])
        for name in self.names:
            if name not in known:
                hint = suggest("time" if name == "t" else name, known) or f" Known: {', '.join(list(known)[:20])}."
                raise InputError(f'the requirement reads "{name}", which is not a signal or a parameter.{hint}')

    def cautions(self, constants: Collection[str]) -> list[str]:
        """Warn of signals that nothing carries through time, as in `always x < 1 and y < 1`: a slip that is too lax."""
        return [
            f'{self._title(title)} reads "{name}" at the {where}'
            for title, formula in self._formulas.items()
            for name, where in dict(_read_at_the_start(formula, _UNCOVERED)).items()
            if name in self.names and name not in constants
        ]

    def witness(self, given: Mapping[str, ArrayLike], theta: Theta | None = None) -> Witness | None:
        """What the first formula's robustness comes from."""
        known, lengths = self._values(trace := as_trace(given), theta)
        monitor = Monitor(known, lengths, trace["time"], "complete", float(np.finfo(np.float64).eps))
        return find_witness(next(iter(self._formulas.values())), monitor, known, lengths, trace["time"])

    def part_margins(self, given: Mapping[str, ArrayLike], theta: Theta | None = None) -> tuple[float, ...]:
        """The margin of each clause and stretch of time that must hold. Their least is the robustness."""
        known, lengths = self._values(trace := as_trace(given), theta)
        monitor = Monitor(known, lengths, trace["time"], "complete", float(np.finfo(np.float64).eps))
        margins = (clause.margins(monitor, lengths, trace["time"]) for clause in self._clauses)
        return tuple(margin for each in margins for margin in each.tolist())

    @cached_property
    def _clauses(self) -> list[Clause]:
        return clauses_of(self._formulas.values(), self.horizon)

    def _values(self, trace: Trace, theta: Theta | None) -> tuple[dict[str, Value], dict[str, float]]:
        """All that a formula may read, and those that its windows read."""
        numbers = {name: float(value) for name, value in (theta or {}).items() if not isinstance(value, str)}
        known: dict[str, Value] = {**CONSTANTS, **numbers, **trace}
        if texts := [name for name in self.names if name in (theta or ()) and name not in known]:
            raise InputError(f'the requirement reads "{texts[0]}", which is text and not a number.')
        if not len(trace["time"]):
            raise UndecidedError("the trace has no samples.")
        self.check_names(known)
        if hidden := sorted(self._defined.intersection(theta or ())):
            raise InputError(f'the requirement defines "{hidden[0]}", which is a parameter. Remove or rename one.')
        return known, {name: _constant(name, numbers.get(name, known[name])) for name in self._in_windows}

    def _judge(self, given: Mapping[str, ArrayLike], theta: Theta | None, ending: Ending) -> Outcome:
        known, lengths = self._values(trace := as_trace(given), theta)
        single = np.asarray(given["time"]).dtype == np.float32
        rounding = float(np.finfo(np.float32).eps if single else np.finfo(np.float64).eps)
        outcomes, undecided = {}, []
        for name, formula in self._formulas.items():
            monitor = Monitor(known, lengths, trace["time"], ending, rounding)
            try:
                outcomes[name] = monitor.judge(formula)
            except UndecidedError as error:
                advice = _advice(formula, monitor, lengths, trace["time"]) if ending == "complete" else ""
                undecided.append(f"{self._title(name)} has no verdict: {error}.{advice}")
        label = min((outcome.label for outcome in outcomes.values()), default=1)
        if undecided and label > 0:
            raise UndecidedError(undecided[0])
        robustness = min(outcome.robustness or 0.0 for outcome in outcomes.values())
        return Outcome(label, robustness, trace, outcomes)

    def _title(self, name: str) -> str:
        return "the requirement" if isinstance(self.source, str) else f'requirement "{name}"'

    def __reduce__(self) -> tuple[type[Self], tuple[str | dict[str, str]]]:
        return type(self), (self.source,)

    def __repr__(self) -> str:
        return f"Requirement({self.source!r})"


def as_requirement(given: Requirement | str | Mapping[str, str]) -> Requirement:
    return given if isinstance(given, Requirement) else Requirement(given)


def logged_requirement(source: str | Mapping[str, str], settings: Mapping[str, object]) -> Requirement:
    """The requirement as an oracle with these `label_settings` applies it."""
    return Requirement(source)


def _read_at_the_start(node: Node, where: str) -> Iterator[tuple[str, str]]:
    if isinstance(node, Name):
        yield node.name, where
    elif not isinstance(node, Temporal) or node.past:
        if isinstance(node, Temporal):
            where = _LOOKS_BACK.format(node.word)
        elif isinstance(node, Neighbour | Shifted) and node.step > 0:
            where = _LOOKS_NEXT
        for child in node.children:
            yield from _read_at_the_start(child, where)


def _constant(name: str, value: Value) -> float:
    values = np.unique(value)
    if len(values) > 1:
        raise InputError(f'a window of the requirement reads "{name}", which changes with time. It takes parameters.')
    return float(values[0])


def _advice(formula: Node, monitor: Monitor, lengths: Mapping[str, float], time: Signal) -> str:
    """The windows that would have let this trace decide the formula, if there are any."""
    step = float(np.diff(time).max(initial=0))
    fitting, windows = bounded(formula, lengths, float(time[-1] - time[0]), step)
    if windows:
        with suppress(UndecidedError):
            monitor.judge(fitting)
            return (
                " An operator without a window reaches the last sample of any trace, and the one inside it looks"
                f" past it. Bound the outer one: {' and '.join(dict.fromkeys(windows))} fits a trace of this length."
            )
    return ""
