"""Finds the FMU's shared library for this platform, or compiles it from the FMU's sources."""

import os
import re
import sys
from pathlib import Path
from xml.etree import ElementTree

from oracle_adapters.core.errors import InputError, OracleError
from oracle_adapters.fmu.binaries import cache
from oracle_adapters.fmu.binaries.architecture import architecture, is_foreign
from oracle_adapters.fmu.binaries.compiler import compile_library, compiler_settings
from oracle_adapters.fmu.model.description import Description

_SYSTEMS = {"win32": ("windows", "win", ".dll"), "darwin": ("darwin", "darwin", ".dylib")}
_SYSTEM, _OLD_SYSTEM, _SUFFIX = _SYSTEMS.get(sys.platform, ("linux", "linux", ".so"))
_OLD_PLATFORM = f"{_OLD_SYSTEM}{64 if sys.maxsize > 2**32 else 32}"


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
    key = cache.cache_key(folder, [_platform(3), *compiler_settings(), *sources, *includes, *definitions])
    if cached := cache.load(key):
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
    cache.store(key, library.read_bytes())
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
