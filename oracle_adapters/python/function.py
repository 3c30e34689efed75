"""A Python function as an oracle."""

import inspect
import reprlib
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

from oracle_adapters.core.diagnostics import Diagnostic
from oracle_adapters.core.errors import InputError
from oracle_adapters.core.oracle import Oracle
from oracle_adapters.core.outcome import Outcome, as_label, as_robustness
from oracle_adapters.core.parameter import Parameter, Theta
from oracle_adapters.core.requirements import Requirement
from oracle_adapters.core.requirements.axis import StartTime
from oracle_adapters.core.requirements.requirement import Duration
from oracle_adapters.core.requirements.syntax import Figure
from oracle_adapters.core.trace import Trace, named_results, split_results
from oracle_adapters.support.external.judging import Judging
from oracle_adapters.support.external.report import with_units_apart
from oracle_adapters.support.graphics import Picture, as_picture


class FunctionOracle(Oracle):
    """Calls a function for each theta.

    Args:
        function: takes theta as a dict, and returns a bool, ±1 or an `Outcome`; with a requirement, a dict of
            signals and values.
        requirement: judges those: a formula, a mapping of named ones or a `Requirement`.
        returns: "robustness" if a bare number is one. It has to be said, as 1 and -1 could be labels too.
        duration: the time that a whole trace covers; or "any", if traces may end when they like.
        axis: the signal along which windows run, in place of "time".
        start_time: where windows count from; or "first", for each trace's first sample.
        inputs: signals, declared as those of an `FmuOracle` are. Theta holds each as a function of time.
        units: the unit in which the requirement means each value or signal. Results in others are converted.

    Examples:
        >>> FunctionOracle(lambda theta: theta["gain"] < 4).label({"gain": 2.0})
        1
        >>> ramp = FunctionOracle(lambda theta: {"time": [0, 1], "x": [0, theta["gain"]]}, "always x <= 1")
        >>> ramp.evaluate({"gain": 3.0}).robustness
        -2.0
    """

    def __init__(
        self,
        function: Callable[[Any], Any],
        requirement: Requirement | str | Mapping[str, str] | None = None,
        *,
        returns: Literal["label", "robustness"] = "label",
        duration: Duration = None,
        axis: str | None = None,
        start_time: StartTime = None,
        inputs: Mapping[str, object] | None = None,
        units: Mapping[str, str] | None = None,
    ) -> None:
        check_arguments(function, "theta")
        if returns not in ("label", "robustness"):
            raise InputError(f'returns must be "label" or "robustness", but is {returns!r}.')
        if returns == "robustness" and requirement is not None:
            raise InputError('a function with a requirement returns a trace, so leave out returns = "robustness".')
        self._function = function
        self._returns = returns
        self._judging = Judging(requirement, duration, axis, start_time, inputs, units)

    def evaluate(self, theta: Theta) -> Outcome:
        value = self._call(theta)
        if self._judging.requirement is not None or isinstance(value, Outcome):
            return self._judging.returned(value, theta)
        try:
            return (
                Outcome(robustness=as_robustness(value)) if self._returns == "robustness" else Outcome(as_label(value))
            )
        except InputError as error:
            hint = ""
            if isinstance(value, Mapping):
                hint = " To judge a trace or values, give a requirement."
            elif isinstance(value, float):
                hint = ' For a robustness, return Outcome(robustness=...), or set returns = "robustness".'
            raise InputError(f"{_name(self._function)}({dict(theta)}) returned a wrong value: {error}{hint}") from None

    def trace(self, theta: Theta) -> Trace | None:
        return self._trace_in(self._call(theta))

    def preview(self, theta: Theta) -> Trace | Picture | None:
        value = self._call(theta)
        return as_picture(value) or self._trace_in(value)

    def measure(self, figures: Sequence[Figure]) -> None:
        self._judging.measure(figures)

    def control_points(self) -> list[Parameter]:
        return self._judging.inputs.control_points

    def prepare_for(self, parameters: Sequence[Parameter]) -> list[Diagnostic]:
        return self._judging.check(parameters)

    def model_files(self) -> dict[str, Path]:
        return self._judging.inputs.files()

    def label_settings(self) -> dict[str, object]:
        return {"requirement": None, "returns": self._returns, "duration": None} | self._judging.settings()

    def _call(self, theta: Theta) -> Any:
        signals = self._judging.inputs.signals(theta)
        return self._function({**theta, **signals} if signals else theta)

    def _trace_in(self, value: Any) -> Trace | None:
        return (
            value.trace
            if isinstance(value, Outcome)
            else split_results(with_units_apart(named_results(value))[0], self._judging.axis.name)[0]
        )


def check_arguments(function: Callable[..., Any], *names: str) -> None:
    """Refuse what cannot be called with these arguments, before a query fails on it."""
    if not callable(function):
        raise InputError(f"expected a function of ({', '.join(names)}), but got {reprlib.repr(function)}.")
    try:
        inspect.signature(function, follow_wrapped=False).bind(*names)
    except TypeError as error:
        raise InputError(f"{_name(function)} must take ({', '.join(names)}): {error}.") from None
    except ValueError:
        pass  # a compiled function need not have a signature


def _name(function: object) -> str:
    return str(getattr(function, "__name__", type(function).__name__))
