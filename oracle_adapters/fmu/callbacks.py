"""The functions that an FMU calls back: memory, and a logger that keeps what explains a failure."""

import sys
from collections import deque
from contextlib import suppress
from ctypes import CFUNCTYPE, Structure, byref, c_char_p, c_int, c_void_p, cast

import fmpy

_complaints: deque[str] = deque(maxlen=8)
_remarks: deque[str] = deque(maxlen=3)


def messages() -> list[str]:
    """The last warnings and errors of this simulation, or else its last messages of any kind."""
    return list(_complaints or _remarks)


def forget_messages() -> None:
    _complaints.clear()
    _remarks.clear()


def _log(status: int, message: bytes | None) -> None:
    text = (message or b"").decode(errors="replace").strip()[:1000]
    kept = _complaints if status else _remarks
    if text and text not in kept:
        kept.append(text)
        # If the process dies next, only what it has printed is left to explain why.
        print(text, file=sys.stderr, flush=True)


_FIELDS = [(name, c_void_p) for name in ("logger", "allocateMemory", "freeMemory", "stepFinished", "environment")]


class Fmi1ExchangeCallbacks(Structure):
    _fields_ = _FIELDS[:3]


class Fmi1SlaveCallbacks(Structure):
    _fields_ = _FIELDS[:4]


class Fmi2Callbacks(Structure):
    _fields_ = _FIELDS


_LOGGER = CFUNCTYPE(None, c_void_p, c_void_p, c_int, c_void_p, c_char_p)(
    lambda _environment, _name, status, _category, message: _log(status, message)
)
FMI3_LOGGER = CFUNCTYPE(None, c_void_p, c_int, c_void_p, c_char_p)(
    lambda _environment, status, _category, message: _log(status, message)
)
FMI2_CALLBACKS = Fmi2Callbacks(*(cast(function, c_void_p) for function in (_LOGGER, fmpy.calloc, fmpy.free)))

# Messages of FMI 1.0 and 2.0 are printf formats, which only C can fill in. Where fmpy has no proxy, they stay bare.
with suppress(OSError):
    from fmpy.logging import addLoggerProxy

    addLoggerProxy(byref(FMI2_CALLBACKS))

_SHARED = (FMI2_CALLBACKS.logger, FMI2_CALLBACKS.allocateMemory, FMI2_CALLBACKS.freeMemory)
FMI1_EXCHANGE_CALLBACKS = Fmi1ExchangeCallbacks(*_SHARED)
FMI1_SLAVE_CALLBACKS = Fmi1SlaveCallbacks(*_SHARED)
