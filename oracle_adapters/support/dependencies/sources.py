"""Finds the other source files that a model's code names, by reading it. Running it misses late imports."""

import ast
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path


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
