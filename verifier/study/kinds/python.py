"""kind = "python" and kind = "ode": models written in Python."""

from functools import partial
from pathlib import Path
from typing import Any, Literal

from pydantic import Field

from oracle_adapters.core.errors import InputError
from oracle_adapters.core.oracle import Oracle
from oracle_adapters.core.parameter import Parameter
from oracle_adapters.python.function import FunctionOracle
from oracle_adapters.python.target import Target, TargetOracle
from oracle_adapters.support.inputs.parsing import control_points, entries
from verifier.settings.schema import Number
from verifier.study.kinds.base import Context, Duration, OracleSection


class _TargetSection(OracleSection):
    target: str
    files: list[str] = Field(default_factory=list)
    duration: Duration = None

    def open(self, context: Context) -> Oracle:
        try:
            target = Target(self.target, context.folder)
        except InputError as error:
            raise InputError(f"oracle.target: {error}") from None
        oracle = TargetOracle(target, partial(self._adopt, context), self._files(context), self._other_targets())
        oracle.timeout = self.timeout
        return oracle

    def _files(self, context: Context) -> list[Path]:
        return [context.file(name, "oracle.files") for name in self.files]

    def _other_targets(self) -> dict[str, str]:
        return {}

    def _adopt(self, context: Context, found: Any) -> Oracle:
        """Runs in the child, on the object that the target names."""
        if not isinstance(found, Oracle):
            return self._wrap(context, found)
        if context.requirement is None or found.label_settings().get("requirement") == context.requirement.source:
            if self.duration in (None, found.label_settings().get("duration")):
                return found
            return FunctionOracle(
                found.trace if context.requirement else found.evaluate, context.requirement, duration=self.duration
            )
        if type(found).evaluate is Oracle.evaluate:
            raise InputError(f"{self.target} gives labels only, so the study's requirement cannot be judged on it.")
        return FunctionOracle(found.trace, context.requirement, duration=self.duration)

    def _wrap(self, context: Context, function: Any) -> Oracle:
        raise NotImplementedError


class PythonSection(_TargetSection):
    returns: Literal["label", "robustness"] = "label"

    def _wrap(self, context: Context, function: Any) -> Oracle:
        return FunctionOracle(function, context.requirement, returns=self.returns, duration=self.duration)


class OdeSection(_TargetSection):
    states: dict[str, Number | str] | None = None
    constants: dict[str, Number | str] | None = None
    inputs: dict[str, Any] = Field(default_factory=dict)
    outputs: dict[str, Number | str] | str | None = None
    stop_time: Number | None = None
    step: Number | None = None
    method: str | None = None
    rtol: Number | None = None
    atol: Number | None = None
    max_step: Number | None = None
    divergence: Number | None = None

    def control_points(self) -> list[Parameter]:
        return control_points(self.inputs)

    def _files(self, context: Context) -> list[Path]:
        inputs = (given for _, given in entries(context.with_files(self.inputs), "inputs") if isinstance(given, dict))
        return [*super()._files(context), *(each["path"] for each in inputs if isinstance(each.get("path"), Path))]

    def _other_targets(self) -> dict[str, str]:
        return {"outputs": self.outputs} if isinstance(self.outputs, str) else {}

    def _wrap(self, context: Context, function: Any) -> Oracle:
        from oracle_adapters.python.ode import OdeOracle

        if context.requirement is None and not context.preview:
            raise InputError("an ODE gives traces, so the study needs a requirement above its first table.")
        settings = self.model_dump(exclude=set(_TargetSection.model_fields), exclude_none=True)
        if isinstance(self.outputs, str):
            try:  # from the child's folder, which on a cluster is a copy of the study's
                _, settings["outputs"] = Target(self.outputs, Path.cwd()).load(reuse=True)
            except InputError as error:
                raise InputError(f"oracle.outputs: {error}") from None
        return OdeOracle(function, context.requirement, duration=self.duration, **{"states": {}, **settings})
