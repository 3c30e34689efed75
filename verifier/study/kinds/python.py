"""kind = "python" and kind = "ode": models written in Python."""

from functools import partial
from pathlib import Path
from typing import Any, Literal

from oracle_adapters.core.errors import InputError
from oracle_adapters.core.oracle import Oracle
from oracle_adapters.core.outcome import Outcome
from oracle_adapters.core.parameter import Theta
from oracle_adapters.core.requirements import as_requirement
from oracle_adapters.python.function import FunctionOracle
from oracle_adapters.python.target import Target, TargetOracle
from oracle_adapters.support.inputs.parsing import entries
from verifier.settings.schema import Number
from verifier.study.kinds.base import Context, SimulatorSection


class _TargetSection(SimulatorSection):
    target: str

    def open(self, context: Context) -> Oracle:
        try:
            target = Target(self.target, context.folder)
        except InputError as error:
            raise InputError(f"oracle.target: {error}") from None
        oracle = TargetOracle(target, partial(self._adopt, context), self._files(context), self._other_targets())
        oracle.timeout = self.timeout
        return oracle

    def _files(self, context: Context) -> list[Path]:
        inputs = (given for _, given in entries(context.with_files(self.inputs), "inputs") if isinstance(given, dict))
        tables = (each["path"] for each in inputs if isinstance(each.get("path"), Path))
        return [*(context.file(name, "oracle.files") for name in self.files), *tables]

    def _other_targets(self) -> dict[str, str]:
        return {}

    def _adopt(self, context: Context, found: Any) -> Oracle:
        """Runs in the child, on the object that the target names."""
        if not isinstance(found, Oracle):
            return self._wrap(context, found)
        own: dict[str, Any] = found.label_settings()
        wanted = self._judging()
        same = context.requirement is None or own.get("requirement") == context.requirement.source
        if same and all(value in (None, {}, own.get(key)) for key, value in wanted.items()):
            return found
        if context.requirement is not None and type(found).evaluate is Oracle.evaluate:
            raise InputError(f"{self.target} gives labels only, so the study's requirement cannot be judged on it.")
        wanted["start_time"] = own.get("start_time") if self.start_time is None else self.start_time
        if context.requirement is None:
            return FunctionOracle(found.evaluate, **wanted)
        requirement = as_requirement(context.requirement, wanted.pop("axis", None) or own.get("axis"))
        return FunctionOracle(partial(_results, found), requirement, **wanted)

    def _judging(self) -> dict[str, Any]:
        """The paths of inputs start from the child's folder, which on a cluster is a copy of the study's."""
        return self.model_dump(include={"duration", "start_time", "axis", "inputs"})

    def _wrap(self, context: Context, function: Any) -> Oracle:
        raise NotImplementedError


class PythonSection(_TargetSection):
    returns: Literal["label", "robustness"] = "label"
    axis: str | None = None

    def _wrap(self, context: Context, function: Any) -> Oracle:
        return FunctionOracle(function, context.requirement, returns=self.returns, **self._judging())


class OdeSection(_TargetSection):
    states: dict[str, Number | str] | None = None
    constants: dict[str, Number | str] | None = None
    outputs: dict[str, Number | str] | str | None = None
    stop_time: Number | None = None
    step: Number | None = None
    method: str | None = None
    rtol: Number | None = None
    atol: Number | None = None
    max_step: Number | None = None
    divergence: Number | None = None

    def _other_targets(self) -> dict[str, str]:
        return {"outputs": self.outputs} if isinstance(self.outputs, str) else {}

    def _wrap(self, context: Context, function: Any) -> Oracle:
        from oracle_adapters.python.ode import OdeOracle

        if context.requirement is None and not context.preview:
            raise InputError("an ODE gives traces, so the study needs a requirement above its first table.")
        settings = self.model_dump(exclude=set(_TargetSection.model_fields), exclude_none=True)
        if isinstance(self.outputs, str):
            try:  # from the child's folder, which on a cluster is a copy of the study's
                settings["outputs"] = Target(self.outputs, Path.cwd()).load(reuse=True)
            except InputError as error:
                raise InputError(f"oracle.outputs: {error}") from None
        return OdeOracle(function, context.requirement, **{"states": {}, **self._judging(), **settings})


def _results(oracle: Oracle, theta: Theta) -> Outcome:
    """To be judged by the study's requirement. An oracle that can give a trace without a verdict is asked for that."""
    trace = None if type(oracle).trace is Oracle.trace else oracle.trace(theta)
    return oracle.evaluate(theta) if trace is None else Outcome(1, trace=trace)
