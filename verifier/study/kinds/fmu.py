"""kind = "fmu": one FMU, or several coupled ones."""

import reprlib
from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import Field, StrictBool, field_validator

from oracle_adapters.core.errors import InputError
from oracle_adapters.fmu import FmuOracle
from verifier.settings.schema import Number, key_path
from verifier.study.kinds.base import Context, SimulatorSection

Positive = Annotated[Number, Field(gt=0)]


class FmuSection(SimulatorSection):
    path: str | dict[str, str]
    start_time: Number | None = None
    stop_time: Number | None = None
    step: Positive | None = None
    tolerance: Positive | None = None
    interface: Literal["co-simulation", "model-exchange"] | None = None
    fixed: dict[str, Any] = Field(default_factory=dict)
    connections: list[str] = Field(default_factory=list)
    record: list[str] = Field(default_factory=list)
    units: dict[str, str] | None = None
    robustness: StrictBool = True
    reuse: Literal["nothing", "process", "instance"] = "process"

    @field_validator("path", mode="before")
    @classmethod
    def _one_path_or_named_ones(cls, value: object) -> object:
        if not all(isinstance(path, str) for path in (value.values() if isinstance(value, Mapping) else [value])):
            raise ValueError(f'must be "model.fmu" or {{ name = "model.fmu", ... }}, but is {reprlib.repr(value)}')
        return value

    def open(self, context: Context) -> FmuOracle:
        if context.requirement is None and not context.preview:
            raise InputError('an FMU needs a requirement, such as requirement = "always[0, 10] abs(y) <= 1".')
        oracle = FmuOracle(
            context.file(self.path, "oracle.path")
            if isinstance(self.path, str)
            else {name: context.file(path, key_path(["oracle", "path", name])) for name, path in self.path.items()},
            None if context.preview else context.requirement,
            files=[context.file(name, "oracle.files") for name in self.files],
            **self.settings(context, "path", "files"),
        )
        oracle.use_units(context.parameters)
        return oracle
