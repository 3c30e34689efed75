"""Makes an oracle of the object that a study's target names. It runs in the child, and so imports little."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from oracle_adapters.core.errors import InputError
from oracle_adapters.core.oracle import Oracle
from oracle_adapters.core.outcome import Outcome
from oracle_adapters.core.parameter import Theta
from oracle_adapters.core.requirements import Requirement, as_requirement
from oracle_adapters.python.function import FunctionOracle
from oracle_adapters.python.target import Target
from oracle_adapters.support.capabilities import Measuring


@dataclass(frozen=True)
class Adoption:
    """`judging` holds the study's keys that apply to any oracle, and `settings` those of its kind.

    The paths of inputs start from the child's folder, which on a cluster is a copy of the study's.
    """

    target: str
    requirement: Requirement | None
    is_preview: bool
    judging: dict[str, Any]
    settings: dict[str, Any]

    def __call__(self, found: Any) -> Oracle:
        if not isinstance(found, Oracle):
            return self._wrap(found)
        own: dict[str, Any] = found.label_settings()
        wanted = dict(self.judging)
        same = self.requirement is None or own.get("requirement") == self.requirement.source
        if same and all(value in (None, {}, own.get(key)) for key, value in wanted.items()):
            adopted: Oracle = found
            if self.requirement and self.requirement.measures and isinstance(found, Measuring):
                found.measure(self.requirement.measures)
            return adopted
        if self.requirement is not None and type(found).evaluate is Oracle.evaluate:
            raise InputError(f"{self.target} gives labels only, so the study's requirement cannot be judged on it.")
        if wanted["start_time"] is None:
            wanted["start_time"] = own.get("start_time")
        if self.requirement is None:
            return FunctionOracle(found.evaluate, **wanted)
        requirement = as_requirement(self.requirement, wanted.pop("axis", None) or own.get("axis"))
        return FunctionOracle(partial(_results, found), requirement, **wanted)

    def _wrap(self, function: Any) -> Oracle:
        return FunctionOracle(function, self.requirement, **self.judging, **self.settings)


class OdeAdoption(Adoption):
    def _wrap(self, function: Any) -> Oracle:
        from oracle_adapters.python.ode import OdeOracle

        if self.requirement is None and not self.is_preview:
            raise InputError("an ODE gives traces, so the study needs a requirement above its first table.")
        settings: dict[str, Any] = {"states": {}, **self.judging, **self.settings}
        if isinstance(outputs := settings.get("outputs"), str):
            try:
                settings["outputs"] = Target(outputs, Path.cwd()).load(reuse=True)
            except InputError as error:
                raise InputError(f"oracle.outputs: {error}") from None
        return OdeOracle(function, self.requirement, **settings)


def _results(oracle: Oracle, theta: Theta) -> Outcome:
    """To be judged by the study's requirement. An oracle that can give a trace without a verdict is asked for that."""
    trace = None if type(oracle).trace is Oracle.trace else oracle.trace(theta)
    return oracle.evaluate(theta) if trace is None else Outcome(1, trace=trace)
