"""The example models, and how each is compiled and packed, with its sources, as an FMI 2.0 co-simulation FMU."""

import os
import uuid
from dataclasses import dataclass
from pathlib import Path

from fmus.source_fmu import SOURCES, SourceFmu
from fmus.source_fmu import ScalarVariable as Real
from oracle_adapters.core.errors import InputError, suggest


@dataclass(frozen=True)
class ExampleModel:
    source: str
    description: str
    parameters: tuple[Real, ...]
    outputs: tuple[Real, ...]
    inputs: tuple[Real, ...] = ()
    stop_time: float = 40.0


_UNCERTAINTY = (Real("theta1", "Unknown gain on x1"), Real("theta2", "Unknown gain on x2"))
_TRACKING = (
    Real("x1", "Position of the plant"),
    Real("x2", "Velocity of the plant"),
    Real("xm1", "Position of the reference model"),
    Real("xm2", "Velocity of the reference model"),
    Real("e1", "Position error, xm1 - x1"),
    Real("e2", "Velocity error, xm2 - x2"),
    Real("u", "Control input"),
)

MODELS = {
    "van_der_pol": ExampleModel(
        "van_der_pol.c",
        "Van der Pol oscillator in reversed time",
        parameters=(Real("x1_0", "Initial x1", 1.0), Real("x2_0", "Initial x2")),
        outputs=(Real("x1", "First state"), Real("x2", "Second state"), Real("r", "Distance from the origin")),
    ),
    "cl_mrac": ExampleModel("cl_mrac.c", "Concurrent-learning adaptive control", _UNCERTAINTY, _TRACKING),
    "cl_mrac_saturated": ExampleModel(
        "cl_mrac.c",
        "Concurrent-learning adaptive control with saturation and pseudo-control hedging",
        parameters=(*_UNCERTAINTY, Real("x1_0", "Initial position"), Real("u_max", "Limit of the control input", 5.0)),
        outputs=_TRACKING,
    ),
    "cruise_controller": ExampleModel(
        "cruise_controller.c",
        "PI speed controller with a limited force",
        parameters=(
            Real("kp", "Proportional gain", 800.0, "N.s/m"),
            Real("ki", "Integral gain", 150.0, "N/m"),
            Real("max_force", "Limit of the force", 2500.0, "N"),
        ),
        inputs=(Real("target", "Speed to hold", 25.0, "m/s"), Real("speed", "Measured speed", 0.0, "m/s")),
        outputs=(Real("force", "Demanded force", unit="N"),),
        stop_time=60.0,
    ),
    "cruise_vehicle": ExampleModel(
        "cruise_vehicle.c",
        "A car on a slope",
        parameters=(
            Real("mass", "Mass with load", 1500.0, "kg"),
            Real("drag", "Air drag over the square of the speed", 0.4, "kg/m"),
            Real("lag", "Time constant of the engine", 0.5, "s"),
            Real("initial_speed", "Speed at the start", 25.0, "m/s"),
        ),
        inputs=(Real("force", "Demanded force", 0.0, "N"), Real("slope", "Rise of the road", 0.0, "%")),
        outputs=(Real("speed", "Speed", unit="m/s"),),
        stop_time=60.0,
    ),
}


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
