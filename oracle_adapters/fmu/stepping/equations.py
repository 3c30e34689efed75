"""A model-exchange FMU as a solver sees it: states, their derivatives, and functions whose roots are events."""

from ctypes import c_double, c_int, c_int8

from oracle_adapters.fmu.fmi.instance import Instance, SetTime, VectorAccess
from oracle_adapters.fmu.jit import Bytes, Doubles, Ints, Native, callback, compiled
from oracle_adapters.fmu.stepping.inputs import Inputs


class _Vector(Native):
    """An FMI function that reads or fills an array. An FMU need not have it if the array is empty."""

    _instance: Instance
    _function: VectorAccess
    _count: int

    def __init__(self, instance: Instance, name: str, count: int) -> None:
        self._instance, self._name, self._count = instance, name, count
        if count:
            self._function = instance.function(name)

    @compiled
    def transfer(self, values: Doubles) -> None:
        if self._count and (status := self._function(self._instance.component, values, self._count)):
            self._check(status)

    @callback
    def _check(self, status: int) -> None:
        self._instance.check(self._name, status)


class Equations(Native):
    states: int
    indicators: int
    piece: float
    """A time on the piece of each input's curve that holds until the next event."""
    roots: Ints
    """Nonzero for the indicators that have raised the present event."""
    _instance: Instance
    _smooth: Inputs
    _set_time: SetTime
    _get_states: _Vector
    _set_states: _Vector
    _get_nominals: _Vector
    _get_derivatives: _Vector
    _get_indicators: _Vector
    _at_restart: Doubles
    _at_zero: Bytes
    _at_rest: Bytes

    def __init__(self, instance: Instance, smooth: Inputs, piece: float) -> None:
        self._instance, self._smooth, self.piece = instance, smooth, piece
        self.file = instance.description.file
        self.states, self.indicators = states, indicators = instance.sizes()
        self._set_time = instance.function("SetTime")
        self._get_states = _Vector(instance, "GetContinuousStates", states)
        self._set_states = _Vector(instance, "SetContinuousStates", states)
        self._get_nominals = _Vector(instance, instance.nominals_function, states)
        self._get_derivatives = _Vector(instance, instance.derivatives_function, states)
        self._get_indicators = _Vector(instance, "GetEventIndicators", indicators)
        self.roots, self._at_restart = (c_int * indicators)(), (c_double * indicators)()
        self._at_zero, self._at_rest = (c_int8 * indicators)(), (c_int8 * indicators)()

    @compiled
    def restart(self, states: Doubles, nominals: Doubles) -> None:
        """Read both from the FMU, at the start and after each event."""
        self._get_states.transfer(states)
        self._get_nominals.transfer(nominals)
        self._get_indicators.transfer(self._at_restart)
        for at in range(self.indicators):
            zero = self._at_restart[at] == 0
            # An indicator that its own event has put back on 0 would otherwise raise that event without end.
            self._at_rest[at] = zero and (self._at_rest[at] != 0 or (self._at_zero[at] != 0 and self.roots[at] != 0))
            self._at_zero[at], self.roots[at] = zero, 0

    @compiled
    def set_time(self, time: float) -> None:
        if status := self._set_time(self._instance.component, time):
            self._instance.check("SetTime", status)
        self._smooth.follow_curves(time, self.piece)
        self._smooth.write_all()

    @compiled
    def place(self, time: float, states: Doubles) -> None:
        self.set_time(time)
        self._set_states.transfer(states)

    @compiled
    def derivatives(self, time: float, states: Doubles, values: Doubles) -> None:
        self.place(time, states)
        values[0] = 0.0  # that of the solver's stand-in, where the FMU has no states
        self._get_derivatives.transfer(values)

    @compiled
    def root_functions(self, time: float, states: Doubles, values: Doubles) -> None:
        self.place(time, states)
        self._get_indicators.transfer(values)
        for at in range(self.indicators):
            if self._at_zero[at]:
                # CVode ignores a function that starts at 0, but to the FMU, leaving 0 is the event.
                left = values[at] > 0 if self._at_rest[at] else values[at] != 0
                values[at] = 1.0 if left else -1.0
