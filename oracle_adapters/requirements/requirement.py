"""One formula, or several named ones that must all hold."""

import math
import reprlib
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from oracle_adapters.errors import InputError, UndecidedError, suggest
from oracle_adapters.outcome import Outcome
from oracle_adapters.parameter import Theta
from oracle_adapters.requirements.monitor import Ending, Monitor
from oracle_adapters.requirements.parser import parse_condition
from oracle_adapters.requirements.syntax import CONSTANTS, Name, Node, Temporal, Value
from oracle_adapters.trace import as_trace

MAX_REQUIREMENTS = 1000


class Requirement:
    """Takes a formula, or a mapping from names to formulas. A lone formula goes by the name "requirement"."""

    def __init__(self, source: str | Mapping[str, str]) -> None:
        texts = {"requirement": source} if isinstance(source, str) else source
        if not isinstance(texts, Mapping) or not 1 <= len(texts) <= MAX_REQUIREMENTS:
            raise InputError(
                f"a requirement is a formula, or a table of 1 to {MAX_REQUIREMENTS} named ones, but got"
                f" {reprlib.repr(source)}."
            )
        self.source = source if isinstance(source, str) else dict(source)
        self._formulas: dict[str, Node] = {}
        for name, text in texts.items():
            try:
                self._formulas[name] = parse_condition(text)
            except InputError as error:
                raise InputError(f"{self._title(name)}: {error}") from None
        formulas = self._formulas.values()
        self._read = tuple(dict.fromkeys(name for formula in formulas for name in formula.names()))
        self.names = tuple(name for name in self._read if name != "time" and name not in CONSTANTS)
        """The signals and parameters that it reads."""
        self.horizon = max(map(_reach, formulas))
        """How far its bounded windows reach from the first sample."""
        self.unbounded = any(
            isinstance(node, Temporal) and math.isinf(node.end) for formula in formulas for node in formula.walk()
        )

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

    def check_names(self, known: Iterable[str]) -> None:
        known = dict.fromkeys([*known, "time"])
        for name in self.names:
            if name not in known:
                hint = suggest("time" if name == "t" else name, known) or f" Known: {', '.join(list(known)[:20])}."
                raise InputError(f'the requirement reads "{name}", which is not a signal or a parameter.{hint}')

    def cautions(self, constants: Collection[str]) -> list[str]:
        """Warn of signals outside every temporal operator, as in `always x < 1 and y < 1`: a slip that is too lax."""
        return [
            f'{self._title(title)} reads "{name}" at the first sample only, as no temporal operator covers it.'
            " Write always (a and b), with brackets, to cover both; or always[0, 0] if the first sample is meant."
            for title, formula in self._formulas.items()
            for name in dict.fromkeys(_read_at_the_start(formula))
            if name in self.names and name not in constants
        ]

    def _judge(self, given: Mapping[str, ArrayLike], theta: Theta | None, ending: Ending) -> Outcome:
        trace = as_trace(given)
        known: dict[str, Value] = {
            **CONSTANTS,
            **{name: float(value) for name, value in (theta or {}).items()},
            **trace,
        }
        if not len(trace["time"]):
            raise UndecidedError("the trace has no samples.")
        self.check_names(known)
        single = np.asarray(given["time"]).dtype == np.float32
        rounding = float(np.finfo(np.float32).eps if single else np.finfo(np.float64).eps)
        outcomes, undecided = {}, []
        for name, formula in self._formulas.items():
            monitor = Monitor({name: known[name] for name in self._read}, trace["time"], ending, rounding)
            try:
                outcomes[name] = monitor.judge(formula)
            except UndecidedError as error:
                undecided.append(f"{self._title(name)} has no verdict: {error}.")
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


def _read_at_the_start(node: Node) -> Iterator[str]:
    if isinstance(node, Name):
        yield node.name
    elif not isinstance(node, Temporal):
        for child in node.children:
            yield from _read_at_the_start(child)


def _reach(node: Node) -> float:
    inner = max(map(_reach, node.children), default=0.0)
    if isinstance(node, Temporal):
        return inner + (node.start if math.isinf(node.end) else node.end)
    return inner
