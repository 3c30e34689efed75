"""The functions of SUNDIALS 7 that the solver calls, from the libraries that fmpy ships."""

from ctypes import CFUNCTYPE, POINTER, c_char_p, c_double, c_int, c_int64, c_void_p
from typing import Any

from oracle_adapters.core.errors import OracleError

try:
    from fmpy.sundials import libraries
except (OSError, ImportError) as error:
    raise OracleError(
        f"model exchange needs the solver SUNDIALS, which FMPy does not have for this machine ({error}). It ships for"
        " x86-64 Linux and Windows, and for macOS on Arm. Export the FMU for co-simulation, or serve it from such a"
        " machine with `safeset worker`."
    ) from None

CV_BDF, CV_ONE_STEP, CV_ROOT_RETURN = 2, 2, 2

ErrorHandler = CFUNCTYPE(None, c_int, c_char_p, c_char_p, c_char_p, c_int, c_void_p, c_void_p)


def _declare(library: str, name: str, result: Any, *arguments: Any) -> Any:
    # Indexing gives a function of its own, without the types that fmpy has declared.
    function = getattr(libraries, f"sundials_{library}")[name]
    function.restype, function.argtypes = result, arguments
    return function


SUNContext_Create = _declare("core", "SUNContext_Create", c_int, c_int, c_void_p)
SUNContext_ClearErrHandlers = _declare("core", "SUNContext_ClearErrHandlers", c_int, c_void_p)
SUNContext_PushErrHandler = _declare("core", "SUNContext_PushErrHandler", c_int, c_void_p, ErrorHandler, c_void_p)
SUNContext_Free = _declare("core", "SUNContext_Free", c_int, c_void_p)
N_VNew_Serial = _declare("nvecserial", "N_VNew_Serial", c_void_p, c_int64, c_void_p)
N_VGetArrayPointer = _declare("nvecserial", "N_VGetArrayPointer_Serial", POINTER(c_double), c_void_p)
N_VDestroy = _declare("core", "N_VDestroy", None, c_void_p)
SUNDenseMatrix = _declare("sunmatrixdense", "SUNDenseMatrix", c_void_p, c_int64, c_int64, c_void_p)
SUNMatDestroy = _declare("core", "SUNMatDestroy", None, c_void_p)
SUNLinSol_Dense = _declare("sunlinsoldense", "SUNLinSol_Dense", c_void_p, c_void_p, c_void_p, c_void_p)
SUNLinSolFree = _declare("core", "SUNLinSolFree", c_int, c_void_p)
CVodeCreate = _declare("cvode", "CVodeCreate", c_void_p, c_int, c_void_p)
CVodeInit = _declare("cvode", "CVodeInit", c_int, c_void_p, c_void_p, c_double, c_void_p)
CVodeSetUserData = _declare("cvode", "CVodeSetUserData", c_int, c_void_p, c_void_p)
CVodeWFtolerances = _declare("cvode", "CVodeWFtolerances", c_int, c_void_p, c_void_p)
CVodeRootInit = _declare("cvode", "CVodeRootInit", c_int, c_void_p, c_int, c_void_p)
CVodeSetLinearSolver = _declare("cvode", "CVodeSetLinearSolver", c_int, c_void_p, c_void_p, c_void_p)
CVodeSetMaxStep = _declare("cvode", "CVodeSetMaxStep", c_int, c_void_p, c_double)
CVodeSetStopTime = _declare("cvode", "CVodeSetStopTime", c_int, c_void_p, c_double)
CVodeReInit = _declare("cvode", "CVodeReInit", c_int, c_void_p, c_double, c_void_p)
CVode = _declare("cvode", "CVode", c_int, c_void_p, c_double, c_void_p, c_void_p, c_int)
CVodeGetRootInfo = _declare("cvode", "CVodeGetRootInfo", c_int, c_void_p, c_void_p)
CVodeGetDky = _declare("cvode", "CVodeGetDky", c_int, c_void_p, c_double, c_int, c_void_p)
CVodeFree = _declare("cvode", "CVodeFree", None, c_void_p)
