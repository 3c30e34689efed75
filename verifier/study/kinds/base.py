"""What every `[oracle]` table has."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, PlainValidator, WithJsonSchema

from oracle_adapters.core.errors import InputError, suggest
from oracle_adapters.core.oracle import Oracle
from oracle_adapters.core.parameter import Parameter
from oracle_adapters.core.requirements import Requirement
from oracle_adapters.core.requirements.axis import as_start_time
from oracle_adapters.core.requirements.requirement import as_duration
from oracle_adapters.support.inputs.parsing import control_points
from verifier.settings.schema import Number, OnFailure, Section, Whole, key_path

MAX_WORKERS = 1024

Workers = Annotated[Whole, Field(ge=1, le=MAX_WORKERS)]
Seconds = Annotated[Number, Field(gt=0, le=4e6)]
Duration = Annotated[
    float | Literal["any"] | None,
    PlainValidator(as_duration),
    WithJsonSchema({"anyOf": [{"type": "number"}, {"const": "any"}]}),
]
StartTime = Annotated[
    float | Literal["first"] | None,
    PlainValidator(as_start_time),
    WithJsonSchema({"anyOf": [{"type": "number"}, {"const": "first"}]}),
]


@dataclass(frozen=True)
class Context:
    """The rest of the study, as far as an oracle needs it."""

    folder: Path
    name: str
    parameters: Sequence[Parameter]
    requirement: Requirement | None
    preview: bool = False
    """The oracle only has to give a trace for a person to look at, so it needs no requirement."""

    def file(self, relative: str, key: str) -> Path:
        """The existing file or folder that the study names under `key`."""
        path = self.folder / Path(relative).expanduser()
        if not path.exists():
            near = [entry.name for entry in path.parent.iterdir()] if path.parent.is_dir() else []
            raise InputError(f"{key}: {path} does not exist.{suggest(path.name, near)}")
        return path

    def with_files(self, inputs: Mapping[str, Any], keys: Sequence[str] = ("oracle", "inputs")) -> dict[str, Any]:
        """The inputs, with the path of each CSV found from the study's folder."""
        if inputs.get("kind") == "csv" and isinstance(inputs.get("path"), str):
            return {**inputs, "path": self.file(inputs["path"], key_path([*keys, "path"]))}
        return {
            name: self.with_files(value, [*keys, name]) if isinstance(value, Mapping) else value
            for name, value in inputs.items()
        }


class OracleSection(Section):
    kind: str
    workers: Workers = 1
    timeout: Seconds | None = None
    on_failure: OnFailure = "unsafe"

    def control_points(self) -> list[Parameter]:
        """The parameters that the control points of its inputs add to the study."""
        return []

    def open(self, context: Context) -> Oracle:
        """Make the oracle. Nothing runs until it is prepared or asked."""
        raise NotImplementedError


class SimulatorSection(OracleSection):
    """The keys of every kind that simulates."""

    files: list[str] = Field(default_factory=list)
    duration: Duration = None
    start_time: StartTime = None
    inputs: dict[str, Any] = Field(default_factory=dict)

    def control_points(self) -> list[Parameter]:
        return control_points(self.inputs)

    def settings(self, context: Context, *without: str) -> dict[str, Any]:
        """The keywords of the oracle's class. The files among them exist."""
        for name in self.files:
            context.file(name, "oracle.files")
        keys = [key for key in type(self).model_fields if key not in ("kind", "workers", "on_failure", *without)]
        return {key: getattr(self, key) for key in keys} | {"inputs": context.with_files(self.inputs)}
