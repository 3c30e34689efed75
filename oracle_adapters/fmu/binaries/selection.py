"""Unpacks a study's FMUs, and finds each one's shared library for this processor or compiles it from its sources."""

import os
import platform
import re
import struct
import sys
import sysconfig
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from oracle_adapters.core.errors import InputError, OracleError
from oracle_adapters.fmu.binaries.compiler import (
    cache_key,
    cached_library,
    compile_library,
    compiler_settings,
    keep_library,
)
from oracle_adapters.fmu.model.archive import Archive
from oracle_adapters.fmu.model.description import Description
from oracle_adapters.support.running.cleanup import Scratch

_SYSTEMS = {"win32": ("windows", "win", ".dll"), "darwin": ("darwin", "darwin", ".dylib")}
_SYSTEM, _OLD_SYSTEM, _SUFFIX = _SYSTEMS.get(sys.platform, ("linux", "linux", ".so"))
_OLD_PLATFORM = f"{_OLD_SYSTEM}{64 if sys.maxsize > 2**32 else 32}"

_ELF = {3: "x86", 62: "x86_64", 40: "aarch32", 183: "aarch64"}
_PE = {0x14C: "x86", 0x8664: "x86_64", 0xAA64: "aarch64"}
_MACH_O = {7: "x86", 0x1000007: "x86_64", 0x100000C: "aarch64"}


class Unpacker:
    """Unpacks on first use and again after `remove`."""

    def __init__(self, archives: Mapping[str, Archive], descriptions: Mapping[str, Description]) -> None:
        self._members = [(archives[name], description) for name, description in descriptions.items()]
        self._scratch: Scratch | None = None
        self._places: list[tuple[Path, Path]] = []

    def places(self) -> list[tuple[Path, Path]]:
        """The folder and the binary of each FMU. One that is listed twice gets two, and so two sets of globals."""
        if self._scratch is None:
            scratch = Scratch()
            try:
                self._places = [self._unpack(*each, scratch.path / str(at)) for at, each in enumerate(self._members)]
            except BaseException:
                scratch.remove()
                raise
            self._scratch = scratch
        return self._places

    def remove(self) -> None:
        if self._scratch is not None:
            self._scratch.remove()
            self._scratch = None

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_scratch": None, "_places": []}

    def _unpack(self, archive: Archive, description: Description, folder: Path) -> tuple[Path, Path]:
        archive.unpack(folder)
        return folder, find_binary(folder, description) or compile_binary(folder, description)


def binary_path(version: int, identifier: str) -> str:
    """Where the standard keeps this platform's library."""
    return f"binaries/{_platform(version)}/{identifier}{_SUFFIX}"


def find_binary(folder: Path, description: Description) -> Path | None:
    # Exporters also put FMI 2.0 libraries under the platform names of FMI 3.0, and the other way round.
    platforms = _platform(description.version), _platform(3), _OLD_PLATFORM
    paths = [folder / "binaries" / name / f"{description.identifier}{_SUFFIX}" for name in platforms]
    # Some name the file after the model, with its dots, or in a case that only Windows forgives.
    misspelt = (other for path in paths for other in sorted(path.parent.glob("*")) if _loosely(other) == _loosely(path))
    found = (path for path in (*paths, *misspelt) if path.is_file())
    # The old names mean x86, but exports for Arm have used them for want of another.
    return next((path for path in found if path.parent.name != _OLD_PLATFORM or not is_foreign(path)), None)


def compile_binary(folder: Path, description: Description) -> Path:
    """Compile the sources of an unpacked FMU that has no library for this platform."""
    root = folder / "sources"
    sources, includes, definitions = _recipe(root, description)
    library = folder / binary_path(description.version, description.identifier)
    if not sources:
        others = sorted({path.parent.name for path in folder.glob("binaries/*/*")} - {library.parent.name})
        has = f"It has binaries for {', '.join(others)} only" if others else "It has none for another platform"
        raise OracleError(
            f"{description.file} has no binary for this platform ({library.relative_to(folder).as_posix()}). {has},"
            " and no C sources. Export it for this platform or with its sources, or serve it from a machine that can"
            " run it, with `safeset worker`."
        )
    for name in [*sources, *includes]:
        if not (root / name).resolve().is_relative_to(folder.resolve()):
            raise InputError(f"{description.file} is refused: its source path {name!r} lies outside the FMU.")
    key = cache_key(folder, [_platform(3), *compiler_settings(), *sources, *includes, *definitions])
    if cached := cached_library(key):
        library.parent.mkdir(parents=True, exist_ok=True)
        library.write_bytes(cached)
        return library
    compile_library(
        [root / name for name in sources],
        library,
        purpose=f"{description.file}, which has sources but no binary for {library.parent.name},",
        includes=[root, *(root / name for name in includes)],
        definitions=definitions,
    )
    keep_library(key, library.read_bytes())
    return library


def _loosely(path: Path) -> str:
    return re.sub(r"\W", "_", path.name).casefold()


def _platform(version: int) -> str:
    processor = architecture()
    return _OLD_PLATFORM if version < 3 and processor.startswith("x86") else f"{processor}-{_SYSTEM}"


def _recipe(root: Path, description: Description) -> tuple[list[str], list[str], list[str]]:
    """The source files, include folders and preprocessor definitions."""
    build = _build_configuration(root / "buildDescription.xml", description)
    if build is None:
        listed = [name for name in description.sources if not name.endswith(".h")]
        if not listed and (root / "include/fmi2/fmu2_model_interface.c").is_file():
            return _old_openmodelica_recipe(root)
        return listed or _translation_units(root), ["include"] * (root / "include").is_dir(), []
    definitions = [
        "=".join(filter(None, [element.get("name"), element.get("value")]))
        for element in build.iter("PreprocessorDefinition")
        if element.get("optional") not in ("true", "1")
    ]
    sources = [element.get("name", "") for element in build.iter("SourceFile")]
    return sources, [element.get("name", "") for element in build.iter("IncludeDirectory")], definitions


def _translation_units(root: Path) -> list[str]:
    """For an FMU that does not list its sources: the C files that no other includes."""
    if (root / "all.c").is_file():
        return ["all.c"]
    files = sorted(path for path in root.glob("*.c") if path.is_file())
    included = {name for path in files for name in re.findall(rb'#\s*include\s*"([^"]+)"', path.read_bytes())}
    return [path.name for path in files if os.fsencode(path.name) not in included]


def _old_openmodelica_recipe(root: Path) -> tuple[list[str], list[str], list[str]]:
    """Such an export lists no sources. Its runtime lies among its headers, and its options are in its makefile."""
    makefile = root / "Makefile.in"
    options = " ".join(re.findall(r"CPPFLAGS \+=(.*)", makefile.read_text("latin-1"))) if makefile.is_file() else ""
    files = sorted(path.relative_to(root) for path in root.glob("include/**/*.c"))
    # The model includes the FMI interface itself, and needs no main loop. All else compiles without the OMC_N counts.
    runtime = [path.as_posix() for path in files if not path.name.startswith(("fmu", "perform_"))]
    definitions = [
        "OMC_MINIMAL_RUNTIME=1",
        "OMC_FMI_RUNTIME=1",
        "CMINPACK_NO_DLL",
        *re.findall(r"\s-D(?!OMC_N)(\S+)", options),
    ]
    return [*_translation_units(root), *runtime], ["include", "include/fmi2"], definitions


def _build_configuration(path: Path, description: Description) -> ElementTree.Element | None:
    if not path.is_file():
        return None
    try:
        builds = ElementTree.parse(path).getroot().findall("BuildConfiguration")
    except ElementTree.ParseError as error:
        raise InputError(f"{description.file}: {path.name} cannot be read: {error}.") from None
    own = [build for build in builds if build.get("modelIdentifier") == description.identifier]
    fitting = (build for wanted in (_platform(3), None) for build in own if build.get("platform") == wanted)
    return next(fitting, None)


def architecture() -> str:
    """Its name in FMI 3.0."""
    # Windows names the real processor even to a program that it emulates.
    machine = (sysconfig.get_platform() if sys.platform == "win32" else platform.machine()).lower()
    wide = sys.maxsize > 2**32
    if "arm" in machine or "aarch" in machine:
        return "aarch64" if wide else "aarch32"
    return "x86_64" if wide else "x86"


def is_foreign(library: Path) -> bool:
    """Whether its header shows that it is for another processor. A universal binary of macOS may hold several."""
    with library.open("rb") as file:
        head = file.read(4096)
    built_for: list[str | None] = []
    with suppress(struct.error):
        if head.startswith(b"\x7fELF"):
            built_for = [_ELF.get(struct.unpack_from("<H", head, 18)[0])]
        elif head.startswith(b"MZ"):
            built_for = [_PE.get(struct.unpack_from("<H", head, struct.unpack_from("<I", head, 60)[0] + 4)[0])]
        elif head.startswith(b"\xcf\xfa\xed\xfe"):
            built_for = [_MACH_O.get(struct.unpack_from("<I", head, 4)[0])]
        elif head.startswith(b"\xca\xfe\xba\xbe"):
            parts = range(struct.unpack_from(">I", head, 4)[0])
            built_for = [_MACH_O.get(struct.unpack_from(">I", head, 8 + 20 * part)[0]) for part in parts]
    return any(built_for) and architecture() not in built_for
