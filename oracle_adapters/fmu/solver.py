"""fmpy's CVode, made to stop at a failed FMI call and to give its memory back."""

from collections.abc import Callable
from ctypes import byref, c_double, c_size_t, c_void_p, cast
from typing import Any

from fmpy.sundials import NV_DATA_S, CVodeSolver, libraries

from oracle_adapters.fmu.instance import DISCARD, CallFailed, Instance

_MAX_INTERNAL_STEPS = 1_000_000
_TRY_A_SHORTER_STEP, _GIVE_UP = 1, -1


class Solver(CVodeSolver):  # type: ignore[misc]
    """No internal step is longer than `step`, so nothing that lasts that long goes unseen."""

    def __init__(
        self, instance: Instance, set_time: Callable[[float], None], start: float, step: float, tolerance: float
    ) -> None:
        def transfer(name: str) -> Callable[[Any, int], None]:
            return lambda values, count: instance.call(name, values, c_size_t(count))

        self._file = instance.description.file
        self._failure: CallFailed | None = None
        states, indicators = instance.sizes()
        super().__init__(
            nx=states,
            nz=indicators,
            get_x=transfer("GetContinuousStates"),
            set_x=transfer("SetContinuousStates"),
            get_dx=transfer(instance.derivatives_function),
            get_z=transfer("GetEventIndicators"),
            get_nominals=transfer(instance.nominals_function),
            set_time=set_time,
            input=None,
            startTime=start,
            maxStep=step,
            relativeTolerance=tolerance,
            maxNumSteps=_MAX_INTERNAL_STEPS,
        )

    def integrate(self, goal: float, limit: float) -> tuple[float, bool]:
        """Go to `goal` or to an earlier zero crossing, and never evaluate the model past `limit`."""
        libraries.sundials_cvode.CVodeSetStopTime(c_void_p(self.cvode_mem), c_double(limit))
        self._failure = None
        try:
            _, roots, time = self.step(None, goal)
        except (RuntimeError, TypeError):  # the TypeError is fmpy's, when CVode fails without a message
            said = self.error_info[-1].rstrip(".") if self.error_info else "no reason given"
            raise self._failure or CallFailed(f"{self._file}: the solver gave up ({said})") from None
        return time, bool(roots.any())

    def restart(self, time: float) -> None:
        self.reset(time)

    # ctypes prints an exception in a callback and carries on, which would integrate stale derivatives.
    def f(self, time: float, states: Any, derivatives: Any, user_data: object) -> int:
        try:
            return int(super().f(time, states, derivatives, user_data))
        except CallFailed as error:
            self._failure = error
            return _TRY_A_SHORTER_STEP if error.status == DISCARD else _GIVE_UP

    def g(self, time: float, states: Any, indicators: Any, user_data: object) -> int:
        try:
            self.set_time(time)
            if not self.discrete:
                self.set_x(NV_DATA_S(states), self.nx)
            self.get_z(indicators, self.nz)
        except CallFailed as error:
            self._failure = error
            return _GIVE_UP
        return 0

    def close(self) -> None:
        core = libraries.sundials_core
        libraries.sundials_cvode.CVodeFree(byref(c_void_p(self.cvode_mem)))
        core.SUNLinSolFree(cast(self.LS, c_void_p))
        core.SUNMatDestroy(cast(self.A, c_void_p))
        core.N_VDestroy(cast(self.x, c_void_p))
        core.N_VDestroy(cast(self.abstol, c_void_p))
        core.SUNContext_Free(byref(self.sunctx))
        # The callbacks refer back to the solver, and would keep it and the FMU's instance until a collection.
        self.__dict__.clear()

    def __del__(self) -> None:
        pass
