"""The functions that an FMU calls back, for memory and logging, and what it has said in the present simulation."""

import re
import sys
from collections import deque
from contextlib import suppress
from ctypes import CFUNCTYPE, Structure, byref, c_char_p, c_int, c_void_p, cast
from dataclasses import dataclass, field

import fmpy

MAX_WARNINGS = 5

_NUMBER = re.compile(r"(?<![\w\[])[-+]?\d[\d.]*(?:[eE][-+]?\d+)?")

_FIELDS = [(name, c_void_p) for name in ("logger", "allocateMemory", "freeMemory", "stepFinished", "environment")]


@dataclass
class Messages:
    complaints: deque[str] = field(default_factory=lambda: deque(maxlen=8))
    remarks: deque[str] = field(default_factory=lambda: deque(maxlen=3))
    logged: dict[str, str] = field(default_factory=dict)
    """The first warnings, by their text without its numbers, which often differ at each step."""
    statuses: dict[str, str] = field(default_factory=dict)
    """The calls that returned the warning status."""

    def log(self, status: int, message: bytes | None) -> None:
        text = (message or b"").decode(errors="replace").strip()[:1000]
        kept = self.complaints if status else self.remarks
        if text and text not in kept:
            kept.append(text)
            if status and len(self.logged) < MAX_WARNINGS:
                self.logged.setdefault(_NUMBER.sub("#", text), text)
            # If the process dies next, only what it has printed is left to explain why.
            print(text, file=sys.stderr, flush=True)

    def note_status(self, text: str) -> None:
        self.statuses[text] = text

    def forget_warnings(self, word: str) -> None:
        """Drop the warnings so far that hold `word`, and the statuses that came with them."""
        kept = {key: text for key, text in self.logged.items() if word not in text.casefold()}
        if len(kept) < len(self.logged):
            self.logged = kept
            self.statuses.clear()

    def last(self) -> list[str]:
        """The last warnings and errors, or else the last messages of any kind."""
        return list(self.complaints or self.remarks)

    def warnings(self) -> tuple[str, ...]:
        """A bare status is mentioned only if no message explains it."""
        return tuple((self.logged or self.statuses).values())[:MAX_WARNINGS]

    def add(self, other: "Messages") -> None:
        self.complaints.extend(other.complaints)
        self.remarks.extend(other.remarks)
        self.logged |= other.logged
        self.statuses |= other.statuses

    def clear(self) -> None:
        for kept in (self.complaints, self.remarks, self.logged, self.statuses):
            kept.clear()


MESSAGES = Messages()


class Fmi1ExchangeCallbacks(Structure):
    _fields_ = _FIELDS[:3]


class Fmi1SlaveCallbacks(Structure):
    _fields_ = _FIELDS[:4]


class Fmi2Callbacks(Structure):
    _fields_ = _FIELDS


_LOGGER = CFUNCTYPE(None, c_void_p, c_void_p, c_int, c_void_p, c_char_p)(
    lambda _environment, _name, status, _category, message: MESSAGES.log(status, message)
)
FMI3_LOGGER = CFUNCTYPE(None, c_void_p, c_int, c_void_p, c_char_p)(
    lambda _environment, status, _category, message: MESSAGES.log(status, message)
)
FMI2_CALLBACKS = Fmi2Callbacks(*(cast(function, c_void_p) for function in (_LOGGER, fmpy.calloc, fmpy.free)))

# Messages of FMI 1.0 and 2.0 are printf formats, which only C can fill in. Where fmpy has no proxy, they stay bare.
with suppress(OSError):
    from fmpy.logging import addLoggerProxy

    addLoggerProxy(byref(FMI2_CALLBACKS))

_SHARED = (FMI2_CALLBACKS.logger, FMI2_CALLBACKS.allocateMemory, FMI2_CALLBACKS.freeMemory)
FMI1_EXCHANGE_CALLBACKS = Fmi1ExchangeCallbacks(*_SHARED)
FMI1_SLAVE_CALLBACKS = Fmi1SlaveCallbacks(*_SHARED)
