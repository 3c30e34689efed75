"""An oracle as bytes for another machine, which has safeset installed but cannot see the user's files."""

import hashlib
import site
import sys
import threading
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Self

import cloudpickle

from oracle_adapters.core.errors import InputError
from oracle_adapters.support.running.sandbox import SandboxProxy, pack

_OWN_PACKAGES = ("oracle_adapters", "verifier", "fmus")
_packing = threading.Lock()


@dataclass(frozen=True, repr=False)
class PickledOracle:
    isolated: bool
    """An isolated oracle is opened by the worker. Any other holds the model, and is opened only in a child."""
    packed: bytes

    @classmethod
    def of(cls, oracle: object) -> Self:
        if isinstance(oracle, SandboxProxy):
            return cls(True, pack(oracle))
        with suppress(InputError):  # a module whose globals do not pickle has to be importable over there
            return cls(False, _pack_with_its_code(oracle))
        return cls(False, pack(oracle))

    @classmethod
    def load(cls, file: str, digest: str) -> Self | None:
        """The saved oracle, if this machine has that very file: another user's must never be unpickled."""
        with suppress(OSError):
            content = Path(file).read_bytes()
            if (pickled := cls(content[:1] == b"\1", content[1:])).digest() == digest:
                return pickled
        return None

    def save(self, file: str) -> None:
        Path(file).write_bytes(bytes([self.isolated]) + self.packed)

    def digest(self) -> str:
        return f"{self.isolated:d}{hashlib.sha256(self.packed).hexdigest()}"


def _pack_with_its_code(oracle: object) -> bytes:
    """Pickle names a function by its module, which is no use where the module is not installed."""
    with _packing:
        registered = cloudpickle.list_registry_pickle_by_value()
        modules = [module for module in _uninstalled_modules() if module.__name__ not in registered]
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
        try:
            return pack(oracle)
        finally:
            for module in modules:
                cloudpickle.unregister_pickle_by_value(module)


def _uninstalled_modules() -> list[ModuleType]:
    installed = (str(Path(site.__file__).parent), site.getusersitepackages(), *site.getsitepackages())
    modules = {name: module for name, module in list(sys.modules.items()) if type(module) is ModuleType}
    files = {name: str(vars(module).get("__file__")) for name, module in modules.items()}
    # Compiled code cannot travel, and so neither can a package that holds some.
    compiled = [name.partition(".")[0] for name, file in files.items() if file.endswith((".so", ".pyd"))]
    staying = {*_OWN_PACKAGES, *compiled, *sys.stdlib_module_names}
    return [
        modules[name]
        for name, file in files.items()
        if file.endswith(".py")
        and modules[name].__name__ == name
        and name.partition(".")[0] not in staying
        and not file.startswith(installed)
        and {"site-packages", "dist-packages"}.isdisjoint(Path(file).parts)
    ]
