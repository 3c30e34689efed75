"""The settings that functions, programs and workers share: what drives the model, and how its results are judged."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from oracle_adapters.core.outcome import Outcome
from oracle_adapters.core.parameter import Theta
from oracle_adapters.core.requirements import Requirement, as_requirement
from oracle_adapters.core.requirements.axis import Axis, StartTime
from oracle_adapters.core.requirements.duration import Duration, as_duration, held_to
from oracle_adapters.core.trace import named_results, split_results
from oracle_adapters.support.external.report import Report
from oracle_adapters.support.inputs.sampled import SampledInputs


class Judging:
    def __init__(
        self,
        requirement: Requirement | str | Mapping[str, str] | None,
        duration: Duration,
        axis: str | None,
        start_time: StartTime,
        inputs: Mapping[str, object] | None,
    ) -> None:
        self.requirement = None if requirement is None else as_requirement(requirement, axis, start_time)
        self.axis = self.requirement.axis if self.requirement else Axis("time" if axis is None else axis, start_time)
        self._duration = as_duration(duration)
        self.inputs = SampledInputs(inputs, self.requirement, self.axis, self._duration)

    def reported(self, report: Report, theta: Theta) -> Outcome:
        """For an outside simulator, whose mistakes fail one query."""
        completed = partial(self.inputs.added_to, theta=theta)
        return report.outcome(self.requirement, theta, self._duration, self.axis, completed)

    def returned(self, value: Any, theta: Theta) -> Outcome:
        """For a function, whose mistakes stop the run. Without a requirement, `value` is an Outcome."""
        outcome = value
        if self.requirement is not None:
            own = isinstance(value, Outcome)
            results = {**value.values, **(value.trace or {})} if own else named_results(value)
            if not own and (self.inputs.names or self.axis.name != "time"):
                trace, values = split_results(results, self.axis.name)
                results = {**values, **(self.inputs.added_to(trace, theta) if trace else {})}
            outcome = self.requirement.evaluate(results, theta)
            outcome = outcome.noting(value.diagnostics) if own else outcome
        return held_to(self._duration, outcome, self.requirement, theta, self.axis)

    def settings(self) -> dict[str, object]:
        """For `Oracle.label_settings`. Those that are not in use are absent."""
        duration = {} if self._duration is None else {"duration": self._duration}
        source = self.requirement and self.requirement.source
        return {"requirement": source, **duration, **self.axis.settings(), **self.inputs.settings()}
