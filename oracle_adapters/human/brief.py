"""What a labeller is told and what they can say, whichever way they are asked."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from oracle_adapters.outcome import Outcome
from oracle_adapters.parameter import Parameter, Theta
from oracle_adapters.running.runner import Answer
from oracle_adapters.trace import Trace

VERDICTS = {1: "safe", -1: "unsafe", 0: "can't tell"}


@dataclass(frozen=True)
class Reading:
    """One parameter of a case. Without a box, there is no range."""

    name: str
    value: str
    unit: str = ""
    low: str = ""
    high: str = ""
    position: float | None = None


@dataclass(frozen=True)
class Brief:
    question: str
    labeller: str
    """The name to log for someone who gives none."""
    parameters: Sequence[Parameter] = ()

    def readings(self, theta: Theta) -> list[Reading]:
        known = {parameter.name: parameter for parameter in self.parameters}
        return [
            _reading(known[name], value) if name in known else Reading(name, f"{value:.6g}")
            for name, value in theta.items()
        ]


def answer_of(number: int, verdict: int | None, by: str, comment: str = "", trace: Trace | None = None) -> Answer:
    """A verdict of None takes the earlier one back."""
    if not verdict:
        return Answer(number, "pending" if verdict is None else "skipped", None, comment, by)
    return Answer(number, "ok", Outcome(verdict, trace=trace), comment, by)


def verdict_of(answer: Answer) -> int:
    return answer.outcome.label if answer.outcome else 0


def _reading(parameter: Parameter, value: float) -> Reading:
    # Five digits of the range, so that a narrow range far from zero still shows its cases apart.
    size = max(abs(parameter.min), abs(parameter.max)) / (parameter.max - parameter.min)
    digits = 16 if parameter.type == "int" else min(16, 5 + max(0, math.ceil(math.log10(size))))
    position = parameter.position(min(max(value, parameter.min), parameter.max))
    low, high = (f"{end:.12g}" for end in (parameter.min, parameter.max))
    return Reading(parameter.name, f"{value:.{digits}g}", parameter.unit, low, high, position)
