"""Compiles an example and packs it, with its sources, as an FMI 2.0 co-simulation FMU."""

import os
import uuid
from pathlib import Path

from fmus.models import MODELS, ExampleModel
from fmus.source_fmu import SOURCES, SourceFmu
from oracle_adapters.core.errors import InputError, suggest


def build(name: str, folder: str | os.PathLike[str]) -> Path:
    """Write folder/NAME.fmu and return its path. Raises OracleError if there is no C compiler."""
    if name not in MODELS:
        hint = suggest(name, MODELS) or f" There are: {', '.join(MODELS)}."
        raise InputError(f'there is no example FMU "{name}".{hint}')
    model = MODELS[name]
    guid = str(uuid.uuid5(uuid.NAMESPACE_OID, repr((name, model))))
    compiled = ["cosimulation.c", model.source]
    sources = {file: (SOURCES / file).read_bytes() for file in [*compiled, "model.h"]}
    fmu = SourceFmu(name, sources | {"variables.h": _header(name, model, guid).encode()}, compiled)
    fmu.compile(f"{name}.fmu")
    groups = {"parameter": model.parameters, "input": model.inputs, "output": model.outputs}
    fmu.describe(groups, model.stop_time, guid=guid, description=model.description)
    path = Path(folder) / f"{name}.fmu"
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(fmu.packed())
    return path


def _header(name: str, model: ExampleModel, guid: str) -> str:
    variables = (*model.parameters, *model.inputs, *model.outputs)
    lines = [
        "#if !defined(FMI2_FUNCTION_PREFIX) && !defined(FMI2_OVERRIDE_FUNCTION_PREFIX)",
        f"#define FMI2_FUNCTION_PREFIX {name}_",
        "#endif",
        f'#define MODEL_NAME "{name}"',
        f'#define GUID "{guid}"',
        f"enum {{ {', '.join(f'V_{variable.name}' for variable in variables)}, N_VARIABLES }};",
        f"#define FIRST_INPUT {len(model.parameters)}",
        f"#define FIRST_OUTPUT {len(model.parameters) + len(model.inputs)}",
        f"#define START_VALUES {{ {', '.join(repr(variable.start) for variable in variables)} }}",
        *(f"#define HAS_{variable.name}" for variable in model.parameters),
    ]
    return "\n".join(lines) + "\n"
