"""How much time a whole trace covers, so that one that was cut short is not taken for a whole one."""

import math
import reprlib
from numbers import Real
from typing import Literal, TypeAlias

from oracle_adapters.core.errors import InputError, UndecidedError
from oracle_adapters.core.outcome import Outcome
from oracle_adapters.core.parameter import Theta
from oracle_adapters.core.requirements.axis import Axis
from oracle_adapters.core.requirements.requirement import Requirement
from oracle_adapters.core.rounding import time_slack

Duration: TypeAlias = float | Literal["any"] | None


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
        raise UndecidedError(f"{cause}, so its safe verdict does not count.")
    try:
        return requirement.evaluate({**outcome.values, **trace}, theta, ended_early=True).noting(outcome.diagnostics)
    except UndecidedError as error:
        raise UndecidedError(f"{cause}, so {error}") from None
