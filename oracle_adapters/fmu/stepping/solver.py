"""CVode, as fmpy ships it, taken one internal step at a time over a model-exchange FMU.

The absolute tolerance of each continuous state follows the size that the state really has.

Hindmarsh et al., "SUNDIALS: suite of nonlinear and differential/algebraic equation solvers" (2005).
"""

import math
from ctypes import byref, c_double, c_void_p
from typing import Any

from oracle_adapters.core.errors import OracleError
from oracle_adapters.fmu.fmi.instance import DISCARD, CallFailed
from oracle_adapters.fmu.jit import Address, Doubles, Native, callback, compiled
from oracle_adapters.fmu.stepping import sundials
from oracle_adapters.fmu.stepping.equations import Equations
from oracle_adapters.fmu.stepping.sundials import N_VGetArrayPointer

_FROM_ZERO = 1e-6
"""The least scale of a state that starts at 0, as a share of its nominal."""
_ROUNDING = 1e-14
"""A start value below this share of the nominal is taken for 0."""

_TRY_A_SHORTER_STEP, _GIVE_UP = 1, -1


class ErrorWeights(Native):
    """CVode's weights, 1 / (tolerance · (|state| + scale)). The scale is the state's peak so far, at most its nominal.

    Most exporters give a nominal of 1 to whatever the modeller left alone. With that as the scale, the solver would
    damp a small state away, however unstable it is.
    """

    nominals: Doubles
    """For the FMU to fill before each restart."""
    _scales: Doubles
    _size: int
    _inverse: float
    _relaxed: bool

    def __init__(self, size: int, tolerance: float) -> None:
        self._size, self._inverse = size, 1 / tolerance
        self.nominals, self._scales = (c_double * size)(), (c_double * size)()

    @compiled
    def restart(self, states: Doubles) -> None:
        for at in range(self._size):
            nominal, size = abs(self.nominals[at]), abs(states[at])
            if nominal == 0 or not math.isfinite(nominal):
                nominal = 1.0
            self.nominals[at] = nominal
            if self._relaxed:
                self._scales[at] = nominal
            elif self._scales[at] == 0:
                self._scales[at] = size if size > _ROUNDING * nominal else _FROM_ZERO * nominal

    @compiled
    def fill(self, states: Doubles, weights: Doubles) -> None:
        for at in range(self._size):
            size = abs(states[at])
            self._scales[at] = min(max(self._scales[at], size), self.nominals[at])
            weights[at] = self._inverse / (size + self._scales[at])

    @compiled
    def relax(self) -> bool:
        """Fall back on the nominals, for a model too noisy for less. Returns whether that changes anything."""
        tighter, self._relaxed = False, True
        for at in range(self._size):
            tighter = tighter or self._scales[at] < self.nominals[at]
            self._scales[at] = self.nominals[at]
        return tighter


class Solver(Native):
    """No internal step is longer than `step`, so nothing that lasts that long goes unseen."""

    found_root: bool
    """An event indicator has cut the last step short."""
    _equations: Equations
    _weights: ErrorWeights
    _memory: Address
    _end: Address
    """The states at the end of the last step."""
    _between: Address
    _reached: Doubles
    """The time of that end, as its one item."""
    _call_failed: bool

    def __init__(self, equations: Equations, start: float, step: float, tolerance: float) -> None:
        self._equations = equations
        size = max(equations.states, 1)  # CVode needs a state, even to find the roots of functions of time
        self._weights = ErrorWeights(size, tolerance)
        self._reached = (c_double * 1)(start)
        self._said = said = ["no reason given"]

        def note_error(_line: int, _function: bytes, _file: bytes, message: bytes | None, *_: object) -> None:
            said[0] = message.decode(errors="replace").rstrip(".") if message else said[0]

        self._note_error = sundials.ErrorHandler(note_error)
        self._create(size, start, step)

    @compiled
    def restart(self, time: float) -> None:
        """Take the states from the FMU, at the start and after each event."""
        states = N_VGetArrayPointer(self._end)
        self._equations.restart(states, self._weights.nominals)
        self._weights.restart(states)
        self._reached[0] = time
        sundials.CVodeReInit(self._memory, time, self._end)

    @compiled
    def step(self, limit: float) -> float:
        """Take one step, but not past `limit`. Returns its end."""
        self._call_failed = False
        sundials.CVodeSetStopTime(self._memory, limit)
        flag = sundials.CVode(self._memory, limit, self._end, self._reached, sundials.CV_ONE_STEP)
        if flag < 0:
            if self._call_failed or not self._weights.relax():
                self._give_up()
            sundials.CVodeReInit(self._memory, self._reached[0], self._end)
            return self.step(limit)
        self.found_root = flag == sundials.CV_ROOT_RETURN
        if self.found_root:
            sundials.CVodeGetRootInfo(self._memory, self._equations.roots)
        return self._reached[0]

    @compiled
    def place(self, time: float) -> None:
        """Put the FMU at a time within the last step."""
        vector = self._end
        if time < self._reached[0]:
            vector = self._between
            sundials.CVodeGetDky(self._memory, time, 0, vector)
        self._equations.place(time, N_VGetArrayPointer(vector))

    def close(self) -> None:
        sundials.CVodeFree(byref(self._memory))
        sundials.SUNLinSolFree(self._linear_solver)
        sundials.SUNMatDestroy(self._matrix)
        sundials.N_VDestroy(self._end)
        sundials.N_VDestroy(self._between)
        sundials.SUNContext_Free(byref(self._context))
        # A failure's traceback refers back to the solver, and would keep it and the FMU's instance until a collection.
        vars(self).pop("_failure", None)

    def _create(self, size: int, start: float, step: float) -> None:
        self._context = context = c_void_p()
        sundials.SUNContext_Create(0, byref(context))
        sundials.SUNContext_ClearErrHandlers(context)
        sundials.SUNContext_PushErrHandler(context, self._note_error, None)
        self._end, self._between = (_new(sundials.N_VNew_Serial, size, context) for _ in range(2))
        N_VGetArrayPointer(self._end)[0] = 0
        self._matrix = _new(sundials.SUNDenseMatrix, size, size, context)
        self._linear_solver = _new(sundials.SUNLinSol_Dense, self._end, self._matrix, context)
        self._memory = _new(sundials.CVodeCreate, sundials.CV_BDF, context)
        for function, *arguments in (
            (sundials.CVodeInit, self.c_function("_derivatives"), start, self._end),
            (sundials.CVodeSetUserData, self.address),
            (sundials.CVodeWFtolerances, self.c_function("_error_weights")),
            (sundials.CVodeRootInit, self._equations.indicators, self.c_function("_root_functions")),
            (sundials.CVodeSetLinearSolver, self._linear_solver, self._matrix),
            (sundials.CVodeSetMaxStep, step),
        ):
            if function(self._memory, *arguments):
                raise OracleError(f"the solver could not be set up: {function.__name__} failed ({self._said[0]}).")

    @compiled
    def _derivatives(self, time: float, states: Address, values: Address) -> int:
        try:
            self._equations.derivatives(time, N_VGetArrayPointer(states), N_VGetArrayPointer(values))
        except Exception as error:
            return self._keep_failure(error)
        return 0

    @compiled
    def _root_functions(self, time: float, states: Address, values: Doubles) -> int:
        try:
            self._equations.root_functions(time, N_VGetArrayPointer(states), values)
        except Exception as error:
            self._keep_failure(error)
            return _GIVE_UP
        return 0

    @compiled
    def _error_weights(self, states: Address, weights: Address) -> int:
        self._weights.fill(N_VGetArrayPointer(states), N_VGetArrayPointer(weights))
        return 0

    @callback
    def _keep_failure(self, error: Exception) -> int:
        """No exception can pass through CVode. Returns what to tell it instead."""
        self._failure, self._call_failed = error, True
        return _TRY_A_SHORTER_STEP if isinstance(error, CallFailed) and error.status == DISCARD else _GIVE_UP

    @callback
    def _give_up(self) -> None:
        if self._call_failed:
            raise self._failure
        raise CallFailed(f"{self._equations.file}: the solver gave up ({self._said[0]})")


def _new(function: Any, *arguments: object) -> c_void_p:
    if not (address := function(*arguments)):
        raise OracleError(
            f"the solver could not be set up: {function.__name__} failed. The model may have too many states."
        )
    return c_void_p(address)
