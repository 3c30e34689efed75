"""An FMU's shared library, loaded anew for each simulation, so that no global variable outlives one."""

import _ctypes
import ctypes
import os
import re
import shutil
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

from oracle_adapters.core.errors import OracleError
from oracle_adapters.fmu.model.description import Description

_MAX_STUCK_COPIES = 100
_MAX_STUCK_BYTES = 256 * 2**20

_Function = ctypes.CFUNCTYPE(ctypes.c_int)
"""With no declared arguments, it takes any."""


class _Loaded:
    """A shared library. A CDLL makes a class for itself and leaves cycles to collect, which is slow at each load."""

    def __init__(self, path: Path, mode: int = ctypes.DEFAULT_MODE) -> None:
        if sys.platform == "win32":
            self._library = ctypes.CDLL(str(path))
        else:
            self._handle = _ctypes.dlopen(str(path), mode)

    def find(self, symbol: str) -> Any:
        """The function, or None."""
        if sys.platform == "win32":
            return getattr(self._library, symbol, None)
        try:
            return _Function(_ctypes.dlsym(self._handle, symbol))
        except OSError:
            return None

    def release(self) -> None:
        with suppress(OSError):
            if sys.platform == "win32":
                _ctypes.FreeLibrary(self._library._handle)
            else:
                _ctypes.dlclose(self._handle)


class Library:
    def __init__(self, binary: Path, description: Description) -> None:
        self._binary = binary
        self._description = description
        self._loaded: tuple[_Loaded, Path] | None = None
        self._companions: dict[str, _Loaded] = {}
        self._functions: dict[str, Any] = {}
        self._stuck = 0

    @property
    def crowded(self) -> bool:
        """Whether so many copies have refused to leave memory that it is time for a new process."""
        return self._stuck > 0 and (
            self._stuck >= _MAX_STUCK_COPIES or self._stuck * self._binary.stat().st_size >= _MAX_STUCK_BYTES
        )

    def load(self) -> None:
        path = self._binary
        if self._stuck:
            # Many C++ libraries cannot be unloaded. Under a new name, a copy starts with clean variables.
            path = path.with_stem(f"{path.stem}-{os.getpid()}-{self._stuck}")
            shutil.copyfile(self._binary, path)
        self._loaded = self._open(path), path

    def unload(self) -> None:
        if self._loaded is not None:
            (library, path), self._loaded = self._loaded, None
            self._functions.clear()
            library.release()
            self._stuck += _is_loaded(path)
            if path != self._binary:
                with suppress(OSError):
                    path.unlink()

    def function(self, name: str) -> Any:
        """The FMI function `name`, given without its prefix. It takes ctypes values, and returns an int."""
        if name not in self._functions:
            self._functions[name] = self._find(name)
        return self._functions[name]

    def _find(self, name: str) -> Any:
        assert self._loaded is not None
        version = self._description.version
        plain = f"fmi{version if version > 1 else ''}{name}"
        for symbol in (plain, f"{self._description.identifier}_{plain}"):
            if function := self._loaded[0].find(symbol):
                return function
        raise OracleError(f"{self._description.file} is incomplete: {self._binary.name} has no function {plain}.")

    def _open(self, path: Path) -> _Loaded:
        try:
            return _Loaded(path)
        except OSError as error:
            cause = str(error).replace(str(path), self._binary.name)
        file = self._description.file
        missing = re.match(r"(\S+): cannot open shared object file", cause)
        if missing is None:
            raise OracleError(f"{file}: its binary cannot be loaded on this machine: {cause}.")
        name = missing[1]
        if name in self._companions or not path.with_name(Path(name).name).is_file():
            raise OracleError(
                f"{file} needs the shared library {name}, which this machine does not have. Install it, add its"
                " folder to LD_LIBRARY_PATH, or ask for an export that includes it."
            )
        # The FMU brings this library, but does not tell the loader to look beside itself.
        self._companions[name] = self._open(path.with_name(Path(name).name))
        return self._open(path)


def _is_loaded(path: Path) -> bool:
    if sys.platform == "win32":
        find = ctypes.windll.kernel32.GetModuleHandleW
        find.restype = ctypes.c_void_p
        return bool(find(str(path)))
    try:
        _Loaded(path, os.RTLD_NOLOAD).release()
    except OSError:
        return False
    return True
