"""The variables of each example FMU. Its model description and its C header are both written from here."""

from dataclasses import dataclass

from fmus.source_fmu import ScalarVariable as Real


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
