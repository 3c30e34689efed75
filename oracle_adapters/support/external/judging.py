"""The settings that functions, programs and workers share: what drives the model, and how its results are judged."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from oracle_adapters.core.diagnostics import Diagnostic
from oracle_adapters.core.errors import InputError
from oracle_adapters.core.outcome import Outcome
from oracle_adapters.core.parameter import Parameter, Theta
from oracle_adapters.core.requirements import Requirement, as_requirement
from oracle_adapters.core.requirements.axis import Axis, StartTime
from oracle_adapters.core.requirements.requirement import Duration, as_duration, as_units, held_to
from oracle_adapters.core.requirements.syntax import Figure
from oracle_adapters.core.trace import named_results, refuse_several_objects, split_results
from oracle_adapters.core.units import SAME, conversion, same_unit
from oracle_adapters.support.external.report import Report, with_units_apart
from oracle_adapters.support.inputs.sampled import SampledInputs


class Judging:
    def __init__(
        self,
        requirement: Requirement | str | Mapping[str, str] | None,
        duration: Duration,
        axis: str | None,
        start_time: StartTime,
        inputs: Mapping[str, object] | None,
        units: Mapping[str, str] | None = None,
    ) -> None:
        self.requirement = None if requirement is None else as_requirement(requirement, axis, start_time)
        self.axis = self.requirement.axis if self.requirement else Axis("time" if axis is None else axis, start_time)
        self._duration = as_duration(duration)
        self.inputs = SampledInputs(inputs, self.requirement, self.axis, self._duration)
        self._units = as_units(units, self.requirement)

    def measure(self, figures: Sequence[Figure]) -> None:
        if self.requirement is not None:
            self.requirement = self.requirement.measuring(figures)
            self.inputs.judged = self.requirement.names

    def check(self, parameters: Sequence[Parameter]) -> list[Diagnostic]:
        """Raises if the settings do not fit the box."""
        if own := [each.name for each in parameters if each.name in self._units]:
            raise InputError(f'oracle.units is for results, but "{own[0]}" is a parameter, which has its own `unit`.')
        return self.inputs.check(parameters)

    def reported(self, report: Report, theta: Theta) -> Outcome:
        """For an outside simulator, whose mistakes fail one query. A unit that does not fit stops the run."""
        completed = partial(self.inputs.added_to, theta=theta)
        signals = report.signals and self._converted(report.signals, report.units)
        report = replace(report, signals=signals, values=self._converted(report.values, report.units))
        if self._units.keys() & report.units.keys():  # a worker that has judged these did not know what was meant
            report = replace(report, judged_by=None)
        outcome = report.outcome(self.requirement, theta, self._duration, self.axis, completed)
        return replace(outcome, units=self._unconverted([*report.values, *(signals or ())], report.units))

    def returned(self, value: Any, theta: Theta) -> Outcome:
        """For a function, whose mistakes stop the run. Without a requirement, `value` is an Outcome."""
        if self.requirement is None:
            return held_to(self._duration, value, None, theta, self.axis)
        own = isinstance(value, Outcome)
        results, units = with_units_apart({**value.values, **(value.trace or {})} if own else named_results(value))
        results = self._converted(results, units := {**value.units} if own else units)
        if not own:
            trace, values = split_results(results, self.axis.name)
            if trace:
                refuse_several_objects(trace["time"], trace.items())
            if self.inputs.names or self.axis.name != "time":
                results = {**values, **(self.inputs.added_to(trace, theta) if trace else {})}
        outcome = self.requirement.evaluate(results, theta)
        outcome = outcome.noting(value.diagnostics) if own else outcome
        outcome = held_to(self._duration, outcome, self.requirement, theta, self.axis)
        return replace(outcome, units=self._unconverted(results, units))

    def settings(self) -> dict[str, object]:
        """For `Oracle.label_settings`. Those that are not in use are absent."""
        duration = {} if self._duration is None else {"duration": self._duration}
        units = {"units": self._units} if self._units else {}
        source = self.requirement and self.requirement.source
        return {"requirement": source, **duration, **units, **self.axis.settings(), **self.inputs.settings()}

    def _converted(self, results: Mapping[str, Any], units: Mapping[str, str]) -> dict[str, Any]:
        """In the units that the requirement means."""
        meant, axis = dict(self._units), self.axis.name
        if (
            self.requirement
            and self.requirement.in_seconds
            and not same_unit(units.get(axis, ""), meant.setdefault(axis, "s"))
        ):
            has_bare_times = (
                self.requirement.has_bare_times
                or self._duration not in (None, "any")
                or self.axis.start not in (None, 0, "first")
            )
            if has_bare_times and axis not in self._units:
                raise InputError(
                    f"the trace's {axis} is in {units[axis]}, and only some of the study's times have a unit. If the"
                    f' others are seconds, set units = {{ {axis} = "s" }}. If not, write every time without a unit.'
                )
        changes = {name: conversion(units.get(name, ""), unit, f'"{name}"') for name, unit in meant.items()}
        return {name: changes.get(name, SAME).convert(each) for name, each in results.items()}

    def _unconverted(self, given: Collection[str], units: Mapping[str, str]) -> dict[str, str]:
        """The units of those `given` results that the requirement takes as they come."""
        requirement = self.requirement
        read = [*requirement.names, *[self.axis.name] * (not requirement.in_seconds)] if requirement else []
        return {name: units.get(name, "") for name in read if name in given and name not in self._units}
