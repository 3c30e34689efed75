"""Finds the source files and programs that a model depends on, so that the log can hash them.

It reads the model's code, as running it misses late imports. A name that is put together as it runs is missed.
"""

import ast
import os
import re
import shutil
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path

_SHELLS = {".sh", ".bash", ".bat", ".cmd", ".ps1"}
_SCRIPTS = _SHELLS | {".py", ".m", ".pl", ".jl", ".r", ".rb", ".js", ".lua", ".tcl"}
_BINARIES = {".exe", ".jar", ".dll", ".so", ".dylib"}
_MAGIC = (b"#!", b"\x7fELF", b"\xcf\xfa\xed\xfe", b"\xca\xfe\xba\xbe")
_LONGEST_SCRIPT = 2**20

_WORD = re.compile(r"[\w./\\:+~-]+")
_QUOTED = re.compile(r""""([^"\n]*)"|'([^'\n]*)'""")
_STARTED_BY_CALL = re.compile(r"""\b(?:run|[Pp]open|call|check_call|check_output|system)\([\s\[(]*f?["']([\w.+-]+)""")
_STARTED_BY_SHELL = re.compile(r"""(?m)(?:^|[;&|(`]|\b(?:exec|then|do|call)\s)[ \t]*["']?([\w.+-]+)(?![\w=/])""")
_PLUMBING = {"sh", "bash", "env", "cd", "echo", "printf", "test", "true", "cat", "cp", "mv", "rm", "mkdir", "dirname"}


def called_programs(files: Iterable[Path], homes: Iterable[Path] = ()) -> dict[str, Path]:
    """What the scripts among `files` start, however indirectly.

    One in `homes` or beside its script goes by "./name". Any other goes by its name on the PATH, or its whole path.
    """
    waiting, folders = list(files), list(homes)
    seen = {file.resolve() for file in waiting}
    found = {}
    while waiting:
        script = waiting.pop(0)
        for name, path in _named_by(script, [*folders, script.parent]):
            if path.resolve() not in seen:
                seen.add(path.resolve())
                found[name] = path
                if is_local(name):
                    waiting.append(path)
    return found


def is_local(name: str) -> bool:
    """The program of this name belongs to the model, and not to the machine."""
    return name.startswith("./")


def is_program(path: Path) -> bool:
    with suppress(OSError, ValueError):
        return path.is_file() and (path.suffix.lower() in _SCRIPTS | _BINARIES or _head(path).startswith(_MAGIC))
    return False


def _named_by(script: Path, homes: list[Path]) -> Iterator[tuple[str, Path]]:
    if not is_program(script) or script.stat().st_size > _LONGEST_SCRIPT:
        return
    head, suffix = _head(script), script.suffix.lower()
    if suffix not in _SCRIPTS and not head.startswith(b"#!"):
        return
    code = re.sub(r"(?m)^\s*(#|% ).*", "", script.read_text(encoding="utf-8", errors="replace"))
    is_shell = suffix in _SHELLS or bool(re.match(rb"#!.*sh\b", head))
    named = code if is_shell else " ".join(map("".join, _QUOTED.findall(code)))
    for word in dict.fromkeys(_WORD.findall(named)):
        if Path(word).is_absolute() and is_program(Path(word)):
            yield word, Path(word)
            continue
        for home in homes:
            # A path that starts with a slash may follow the script's own folder, as in "$HERE/solver".
            if is_program(path := home / word.lstrip("/\\")):
                yield f"./{Path(os.path.relpath(path, homes[0])).as_posix()}", path
                break
    for word in dict.fromkeys((_STARTED_BY_SHELL if is_shell else _STARTED_BY_CALL).findall(code)):
        if word not in _PLUMBING and (place := shutil.which(word)) and is_program(Path(place)):
            yield word, Path(place)


def _head(path: Path) -> bytes:
    with suppress(OSError), path.open("rb") as stream:
        return stream.read(80)
    return b""


def with_their_sources(files: Iterable[Path], homes: Sequence[Path]) -> set[Path]:
    """The files, and all in `homes` or beside them that they import (Python) or call (MATLAB), however indirectly."""
    found: set[Path] = set()
    waiting = [file.resolve() for file in files]
    while waiting:
        if (file := waiting.pop()) not in found:
            found.add(file)
            with suppress(OSError, SyntaxError, ValueError, RecursionError):
                named = {".py": _imported, ".m": _called}.get(file.suffix, lambda *_: ())(file, homes)
                waiting += [path.resolve() for path in named if path.is_file()]
    return found


def _imported(file: Path, homes: Sequence[Path]) -> Iterator[Path]:
    for node in ast.walk(ast.parse(file.read_bytes())):
        if isinstance(node, ast.Import):
            roots, names = homes, [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            roots = file.parents[node.level - 1 : node.level] if node.level else homes
            names = [f"{node.module or ''}.{alias.name}".strip(".*") for alias in node.names]
        else:
            continue
        for root in roots:
            for parts in (name.split(".") for name in names):
                for module in (root.joinpath(*parts[:count]) for count in range(1, len(parts) + 1)):
                    yield from (module.with_name(f"{module.name}.py"), module / "__init__.py")


def _called(file: Path, homes: Sequence[Path]) -> Iterator[Path]:
    code = re.sub(r"(?m)^\s*[%#].*", "", file.read_text(encoding="latin-1"))
    words = set(re.findall(r"\w+", code))
    for folder in {file.parent, *homes}:
        yield from (path for path in folder.iterdir() if path.stem in words and path.suffix in (".m", ".slx", ".mdl"))
