"""A command as a list of words, which no shell ever sees."""

import os
import re
import reprlib
import shlex
import shutil
import sysconfig
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TypeAlias

from oracle_adapters.core.errors import InputError, OracleError
from oracle_adapters.support.dependencies import called_programs, is_program, with_their_sources

MAX_WORDS = 10_000

Location: TypeAlias = str | os.PathLike[str]


class CommandLine:
    """`words` run in `folder`. Messages call it `shown`, if some of the words are not the user's."""

    def __init__(self, words: Sequence[Location], folder: Path, shown: str = "") -> None:
        self.words = as_words(words)
        self.folder = folder
        self._shown = shown

    def __str__(self) -> str:
        return self._shown or shlex.join(self.words)

    def program(self) -> str:
        """The path of the first word. Safeset's own environment is searched last, as it need not be activated."""
        name = self.words[0]
        if not self.folder.is_dir():
            raise OracleError(f'"{name}" could not be started: its folder, {self.folder}, is not on this machine.')
        beside = self.folder / os.path.expanduser(name)  # noqa: PTH111 - Path's own raises on an unknown user
        has_folder = Path(name).name != name
        places = [None] if has_folder else [None, sysconfig.get_path("scripts")]
        for place in places:
            if found := shutil.which(beside if has_folder else name, path=place):
                return str(Path(found).absolute())
        if not os.path.isfile(beside):  # noqa: PTH113
            cause = f"{beside} does not exist" if has_folder else "it is not on the PATH"
            cause += ". Give each word of the command as an item of its own" if " " in name else ""
        elif has_folder:
            cause = "it is not executable. Make it so, or put its interpreter first"
        else:
            cause = f'it is not on the PATH. For the file in {self.folder}, write "./{name}"'
        raise OracleError(f'"{name}" could not be started: {cause}.')

    def files(self) -> dict[str, Path]:
        """The files that the words name, but for logs, which change as it runs; and the code that those call."""
        possible = {name: self.folder / name for name in self._possible_names() if not name.lower().endswith(".log")}
        # Path.is_file raises on a word that is too long for a path.
        named = {name: path for name, path in possible.items() if os.path.isfile(path)}  # noqa: PTH113
        home, direct = self.folder.resolve(), {path.resolve() for path in named.values()}
        local = [path for path in direct if path.is_relative_to(home)]
        further = with_their_sources(local, [home, *(path.parent for path in local)]) - direct
        return named | {Path(os.path.relpath(path, home)).as_posix(): path for path in further}

    def programs(self, files: Iterable[Path]) -> dict[str, Path]:
        """What the scripts among `files` start; and the first word, if it comes from the PATH."""
        found = called_programs(files, [self.folder])
        with suppress(OracleError):
            if Path(name := self.words[0]).name == name and is_program(path := Path(self.program())):
                found[name] = path
        return found

    def _possible_names(self) -> Iterator[str]:
        for word in self.words:
            yield word
            yield word.partition("=")[2]
            if re.fullmatch(r"\w+", word):
                yield f"{word}.m"  # matlab -batch worker


def existing_files(files: Sequence[Location], folder: Path) -> dict[str, Path]:
    """Further files or folders that a model reads, by the names that they were given."""
    if isinstance(files, str | os.PathLike):
        raise InputError(f"files must be a list of paths, but is {files!r}.")
    found = {os.fspath(name): folder / Path(name).expanduser() for name in files}
    if missing := [path for path in found.values() if not path.exists()]:
        raise InputError(f"files: {missing[0]} does not exist.")
    return found


def as_words(command: object) -> tuple[str, ...]:
    if isinstance(command, list | tuple) and 1 <= len(command) <= MAX_WORDS:
        words = tuple(os.fspath(word) if isinstance(word, os.PathLike) else word for word in command)
        if all(isinstance(word, str) and "\0" not in word for word in words) and words[0]:
            return words
    raise InputError(
        f'a command is a list of 1 to {MAX_WORDS:,} quoted words, such as ["octave-cli", "worker.m"], as it runs'
        f" without a shell; but got {reprlib.repr(command)}."
    )
