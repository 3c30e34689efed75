"""Python code that a study names, as in "model.py:simulate" or "package.module:simulate", run in a child process."""

import gc
import importlib
import importlib.util
import os
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from types import ModuleType
from typing import Any

from oracle_adapters.core.errors import InputError, OracleError, suggest
from oracle_adapters.core.numerics import Numerics, Settings
from oracle_adapters.core.oracle import Oracle
from oracle_adapters.core.parameter import Parameter, Theta
from oracle_adapters.support.capabilities import constants_of, control_points_of, numerics_of, refinable
from oracle_adapters.support.dependencies import with_their_sources
from oracle_adapters.support.isolated import IsolatedOracle
from oracle_adapters.support.running.cleanup import Scratch
from oracle_adapters.support.running.runner import explain
from oracle_adapters.support.running.sandbox import Sandbox


@dataclass(frozen=True)
class Target:
    text: str
    folder: Path

    def __post_init__(self) -> None:
        if not self.source or not all(part.isidentifier() for part in self.text.rpartition(":")[2].split(".")):
            raise InputError(f'"{self.text}" must read like "model.py:simulate" or "package.module:simulate".')
        if self.file is not None and not self.file.is_file():
            near = [path.name for path in self.file.parent.glob("*.py")]
            raise InputError(f"{self.file} does not exist.{suggest(self.file.name, near)}")

    @property
    def source(self) -> str:
        return self.text.rpartition(":")[0]

    @property
    def file(self) -> Path | None:
        return (self.folder / self.source).resolve() if self.source.lower().endswith(".py") else None

    def load(self, *, reuse: bool = False) -> Any:
        """Import the module into this process, unless it is there to `reuse`, and find the named object in it."""
        sys.path.insert(0, str(self.folder))
        sys.dont_write_bytecode = True  # a cached module can hide an edit made within the same second
        try:
            found: Any = self._import(reuse)
        except (Exception, SystemExit) as error:
            if isinstance(error, ModuleNotFoundError) and f"{self.source}.".startswith(f"{error.name}."):
                raise InputError(f'there is no module "{self.source}". A file needs its .py ending.') from None
            raise OracleError(f"{self.source} failed on import: {explain(error)}") from None
        for name in self.text.rpartition(":")[2].split("."):
            if not hasattr(found, name):
                raise InputError(f'{self.source} has no "{name}".{suggest(name, dir(found))}')
            found = getattr(found, name)
        return found

    def _import(self, reuse: bool) -> ModuleType:
        if self.file is None:
            return importlib.import_module(self.source)
        sys.path.insert(0, str(self.file.parent))
        names = self.file.stem, f"safeset_model_{self.file.stem}"
        for name in names if reuse else ():
            if getattr(sys.modules.get(name), "__file__", None) == str(self.file):
                return sys.modules[name]
        name = names[self.file.stem in sys.modules]
        spec = importlib.util.spec_from_file_location(name, self.file)
        assert spec is not None and spec.loader is not None
        module = sys.modules[name] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
        return module


class TargetOracle(IsolatedOracle):
    """`build` makes an oracle of the target's object. `files` are further files that the model reads.

    `others` are the targets that `build` loads, by their keys in the study.
    """

    def __init__(
        self,
        target: Target,
        build: Callable[[Any], Oracle],
        files: Sequence[Path] = (),
        others: Mapping[str, str] | None = None,
    ) -> None:
        self._others = dict(others or {})
        self._target = target
        self._build = build
        self._files = files
        self._numerics: Settings | None = None
        self._settings: dict[str, object] | None = None
        self._shipped: dict[Path, bytes] = {}
        self._scratch: Scratch | None = None

    def label(self, theta: Theta) -> int:
        return int(self._ask(Oracle.label, theta))  # by way of `evaluate`, which checks a user's own label

    def inner(self) -> "_Loader":
        target = self._target
        at_home = all(path.is_file() and path.read_bytes() == content for path, content in self._shipped.items())
        if not at_home or not target.folder.is_dir():
            target = self._unpack()
        return _Loader(target, self._build, self._numerics)

    def numerics(self) -> Numerics | None:
        numerics: Numerics | None = self.call(numerics_of)
        return numerics

    def use_numerics(self, settings: Settings) -> None:
        self._numerics, self._settings = settings, None
        self._end_child()

    def constants(self, theta: Theta) -> dict[str, float]:
        return dict(self.call(constants_of, theta))

    def control_points(self) -> list[Parameter]:
        return list(self.call(control_points_of))

    def model_files(self) -> dict[str, Path]:
        own = {Path(os.path.relpath(path, self._target.folder)).as_posix(): path for path in self._own_files}
        return own | self._imports[1]

    def label_settings(self) -> dict[str, object]:
        return dict(self._settings or {"target": self._target.text, **self.call("label_settings"), **self._others})

    def sandboxes(self, count: int) -> list[Sandbox]:
        """The child is first asked for what a run logs, or the model would be loaded once more just for that."""
        if self._sandbox is not None:
            self._settings, _ = self.label_settings(), self._imports
        return super().sandboxes(count)

    def close(self) -> None:
        super().close()
        self._settings = None
        if self._scratch is not None:
            self._scratch.remove()
            self._scratch = None

    def __getstate__(self) -> dict[str, Any]:
        shipped = self._shipped or {path: path.read_bytes() for path in self._own_files}
        return {**super().__getstate__(), "_shipped": shipped, "_scratch": None}

    @cached_property
    def _imports(self) -> tuple[list[Path], dict[str, Path]]:
        imports: tuple[list[Path], dict[str, Path]] = self.call(_imported_files, self._target)
        return imports

    @property
    def _own_files(self) -> list[Path]:
        listed = [found for path in self._files for found in (path.rglob("*") if path.is_dir() else [path])]
        return sorted({*self._imports[0], *(path.resolve() for path in listed if path.is_file())})

    def _unpack(self) -> Target:
        """Lay out the shipped files as they lay round the study, on a machine that cannot see them."""
        scratch = self._scratch = self._scratch or Scratch()
        root = os.path.commonpath([self._target.folder, *self._shipped])
        for path, content in self._shipped.items():
            copy = scratch.path / path.relative_to(root)
            copy.parent.mkdir(parents=True, exist_ok=True)
            copy.write_bytes(content)
        folder = scratch.path / self._target.folder.relative_to(root)
        folder.mkdir(parents=True, exist_ok=True)
        return replace(self._target, folder=folder)


@dataclass(frozen=True)
class _Loader:
    """It is unpickled as the oracle that the target gives, so the import happens in the child."""

    target: Target
    build: Callable[[Any], Oracle]
    numerics: Settings | None

    def __reduce__(self) -> tuple[Callable[..., Oracle], tuple[object, ...]]:
        return _load, (self.target, self.build, self.numerics)


def _load(target: Target, build: Callable[[Any], Oracle], numerics: Settings | None) -> Oracle:
    gc.freeze()  # as in child.py, and before the user's code
    gc.enable()
    os.chdir(target.folder)
    found = target.load()
    oracle = build(found() if isinstance(found, type) and issubclass(found, Oracle) else found)
    if numerics is not None:
        refinable(oracle).use_numerics(numerics)
    return oracle


def _imported_files(_: Oracle, target: Target) -> tuple[list[Path], dict[str, Path]]:
    """In the child: those from beside the study or the model; and the target's own file, if it is installed."""
    homes = [target.folder.resolve(), *([target.file.parent] if target.file else [])]
    foreign = [Path(path).resolve() for path in (sys.prefix, sys.base_prefix, Path(__file__).parents[1])]
    foreign = [path for path in foreign if not any(home.is_relative_to(path) for home in homes)]
    files = (vars(module).get("__file__") for module in list(sys.modules.values()) if type(module) is ModuleType)
    own = [
        path
        for path in {Path(file).resolve() for file in files if isinstance(file, str)}
        if any(map(path.is_relative_to, homes)) and not any(map(path.is_relative_to, foreign)) and path.is_file()
    ]
    own = sorted(with_their_sources(own, homes))
    main = target.file or sys.modules[target.source].__file__
    return own, {target.source: Path(main)} if main and Path(main).resolve() not in own else {}
