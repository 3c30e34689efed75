"""The folder in which a program with an input deck runs: a new one for each query."""

import os
import re
import shutil
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath
from typing import Self

from oracle_adapters.command.arguments import Placeholder
from oracle_adapters.core.diagnostics import Diagnostic
from oracle_adapters.core.errors import InputError, OracleError
from oracle_adapters.core.text_files import encoding_of

MAX_TEMPLATE = 256 * 2**20

_LONG_AGO = 10**9
"""The time of change that every copy gets, so that a write shows however coarse the file system's clock is."""


@dataclass(frozen=True)
class Template:
    name: str
    path: Path
    text: str
    encoding: str

    @classmethod
    def read(cls, name: str, path: Path) -> Self:
        """Its bytes are kept, but for what an editor adds and no solver expects: a byte-order mark, or UTF-16."""
        try:
            if path.stat().st_size > MAX_TEMPLATE:
                raise InputError(f"{path} is past the limit of {MAX_TEMPLATE // 2**20} MiB for a template.")
            content = path.read_bytes()
            text = content.decode(encoding := encoding_of(content), "surrogateescape").lstrip("\ufeff")
        except (OSError, UnicodeError) as error:
            raise InputError(f"{path} cannot be read: {getattr(error, 'strerror', 'its text is cut off')}.") from None
        template = cls(name, path, text, "utf-8" if encoding.startswith("utf") else encoding)
        if not template.text.strip():
            raise InputError(f"the template {path} is empty.")
        return template

    def doubts(self, placeholder: Placeholder) -> Iterator[Diagnostic]:
        """Text that was pasted from a page looks right, but its spaces are none to a solver, and shift its columns."""
        before_a_value = r"[\xa0\u2007\u202f][^\n]{0,80}?" + re.escape(placeholder.opening)
        if self.encoding == "utf-8" and (found := re.search(before_a_value, self.text)):
            line = self.text.count("\n", 0, found.start()) + 1
            yield Diagnostic(
                "template",
                f"{self.name}, line {line}, has a non-breaking space before a value, which the program may misread."
                " Replace it with a plain space.",
            )


@dataclass(frozen=True)
class Deck:
    """`templates` go by the file that each becomes. `output` is the file that the program writes its result to."""

    templates: Mapping[str, Template]
    output: str | None
    placeholder: Placeholder

    def __post_init__(self) -> None:
        for name in self._names():
            if not is_inside(name):
                raise InputError(f'"{name}" must name a file inside the folder of a query, such as "case.inp".')
        if len({Path(name.casefold()) for name in self._names()}) < len(self._names()):
            raise InputError("the output and each template need a file name of their own.")

    def without_its_own(self, files: Mapping[str, Path]) -> dict[str, Path]:
        """Its own are made anew for each query, so a leftover of such a name in the study's folder means nothing."""
        return {name: path for name, path in files.items() if Path(name) not in map(Path, self._names())}

    def lay_out(self, folder: Path, copies: Mapping[str, Path], values: Mapping[str, object]) -> None:
        try:
            folder.mkdir()
            for name in [*copies, *self._names()]:
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
            for name, source in copies.items():
                if source.is_dir():
                    shutil.copytree(source, folder / name, dirs_exist_ok=True, copy_function=_copy)
                else:
                    _copy(source, folder / name)
            for name in self._names():
                (folder / name).unlink(missing_ok=True)
            for name, template in self.templates.items():
                (text,) = self.placeholder.fill([template.text], values, template.name)
                (folder / name).write_bytes(text.encode(template.encoding, "surrogateescape"))
        except UnicodeEncodeError as error:
            letter = error.object[error.start]
            raise InputError(f'{template.name} has no letter "{letter}" in its encoding. Save it as UTF-8.') from None
        except OSError as error:
            raise OracleError(f"the folder for a query could not be made: {error}") from None

    def remove_untouched(self, folder: Path, copies: Mapping[str, Path], kept: Collection[str]) -> None:
        """Remove the copied files that the program has not written to, but for the `kept` ones and the templates.

        Such a file may be the result of a run by hand, which a reader must not take for this query's.
        """
        spared = {folder / name for name in [*kept, *self._names()]}
        for name, source in copies.items():
            for copy in [*(folder / name).rglob("*"), folder / name]:
                if (
                    copy in spared
                    or not (original := source / copy.relative_to(folder / name)).is_file()
                    or not copy.is_file()
                ):
                    continue
                before, now = original.stat(), copy.stat()
                if (now.st_size, now.st_mtime) == (before.st_size, _LONG_AGO):
                    copy.unlink()
                elif now.st_size > before.st_size > 0 and _is_appended(original, copy):
                    raise InputError(
                        f"the program adds to {copy.name}, so the results of every query would begin with what"
                        f" {original} holds."
                        " Remove that file if it is left from a run by hand, or else list it under `files`."
                    )

    def _names(self) -> list[str]:
        return [*self.templates, *([] if self.output is None else [self.output])]


def is_inside(name: str) -> bool:
    """On every platform."""
    path = PureWindowsPath(name)
    return bool(path.parts) and not path.anchor and ".." not in path.parts and "\0" not in name and name[0] != "~"


def _copy(source: str | Path, target: str | Path) -> None:
    if not Path(target).exists():
        shutil.copy(source, target)
        os.utime(target, (_LONG_AGO, _LONG_AGO))


def _is_appended(original: Path, copy: Path) -> bool:
    with copy.open("rb") as stream:
        return stream.read(original.stat().st_size) == original.read_bytes()
