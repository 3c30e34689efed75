"""kind = "fmu": one FMU, or several coupled ones."""

import reprlib
from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import Field, StrictBool, field_validator

from oracle_adapters.core.errors import InputError
from oracle_adapters.core.parameter import Parameter
from oracle_adapters.fmu import FmuOracle
from oracle_adapters.support.inputs.parsing import control_points
from verifier.settings.schema import Number, key_path
from verifier.study.kinds.base import Context, Duration, OracleSection

Positive = Annotated[Number, Field(gt=0)]


class FmuSection(OracleSection):
    path: str | dict[str, str]
    start_time: Number | None = None
    stop_time: Number | None = None
    duration: Duration = None
    step: Positive | None = None
    tolerance: Positive | None = None
    interface: Literal["co-simulation", "model-exchange"] | None = None
    fixed: dict[str, Any] = Field(default_factory=dict)
    inputs: dict[str, Any] = Field(default_factory=dict)
    connections: list[str] = Field(default_factory=list)
    record: list[str] = Field(default_factory=list)
    robustness: StrictBool = True
    reuse: Literal["nothing", "process", "instance"] = "process"

    @field_validator("path", mode="before")
    @classmethod
    def _one_path_or_named_ones(cls, value: object) -> object:
        if not all(isinstance(path, str) for path in (value.values() if isinstance(value, Mapping) else [value])):
            raise ValueError(f'must be "model.fmu" or {{ name = "model.fmu", ... }}, but is {reprlib.repr(value)}')
        return value

    def control_points(self) -> list[Parameter]:
        return control_points(self.inputs)

    def open(self, context: Context) -> FmuOracle:
        if context.requirement is None and not context.preview:
            raise InputError('an FMU needs a requirement, such as requirement = "always[0, 10] abs(y) <= 1".')
        return FmuOracle(
            context.file(self.path, "oracle.path")
            if isinstance(self.path, str)
            else {name: context.file(path, key_path(["oracle", "path", name])) for name, path in self.path.items()},
            None if context.preview else context.requirement,
            start_time=self.start_time,
            stop_time=self.stop_time,
            step=self.step,
            tolerance=self.tolerance,
            interface=self.interface,
            fixed=self.fixed,
            inputs=context.with_files(self.inputs),
            connections=self.connections,
            record=self.record,
            robustness=self.robustness,
            reuse=self.reuse,
            timeout=self.timeout,
            duration=self.duration,
        )
