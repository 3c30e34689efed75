"""kind = "python" and kind = "ode": models written in Python."""

from pathlib import Path
from typing import ClassVar, Literal

from oracle_adapters.core.errors import InputError
from oracle_adapters.core.oracle import Oracle
from oracle_adapters.python.adoption import Adoption, OdeAdoption
from oracle_adapters.python.target import Target, TargetOracle
from oracle_adapters.support.inputs.parsing import entries
from verifier.settings.schema import Number
from verifier.study.kinds.base import Context, SimulatorSection


class _TargetSection(SimulatorSection):
    target: str
    adoption: ClassVar[type[Adoption]] = Adoption

    def open(self, context: Context) -> Oracle:
        try:
            target = Target(self.target, context.folder)
        except InputError as error:
            raise InputError(f"oracle.target: {error}") from None
        judging = self.model_dump(include={"duration", "start_time", "axis", "inputs", "units"})
        settings = self.model_dump(exclude={*_TargetSection.model_fields, *judging}, exclude_none=True)
        build = self.adoption(self.target, context.requirement, context.preview, judging, settings)
        others = {"outputs": outputs} if isinstance(outputs := settings.get("outputs"), str) else {}
        oracle = TargetOracle(target, build, self._files(context), others)
        oracle.timeout = self.timeout
        return oracle

    def _files(self, context: Context) -> list[Path]:
        inputs = (given for _, given in entries(context.with_files(self.inputs), "inputs") if isinstance(given, dict))
        tables = (each["path"] for each in inputs if isinstance(each.get("path"), Path))
        return [*(context.file(name, "oracle.files") for name in self.files), *tables]


class PythonSection(_TargetSection):
    returns: Literal["label", "robustness"] = "label"
    axis: str | None = None
    units: dict[str, str] | None = None


class OdeSection(_TargetSection):
    adoption = OdeAdoption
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
