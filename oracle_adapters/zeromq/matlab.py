"""A MATLAB function or a Simulink model, in workers that safeset starts and that need no script of the user's.

with MatlabOracle("simulate.m", "overshoot(y, 1) < 10") as oracle:
    oracle.label({"kp": 2.0})
"""

import os
import re
import secrets
import shutil
import subprocess
import tempfile
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from oracle_adapters.core.diagnostics import Diagnostic
from oracle_adapters.core.errors import InputError, OracleError
from oracle_adapters.core.parameter import Parameter, Theta
from oracle_adapters.core.requirements import Requirement
from oracle_adapters.support.external.command_line import CommandLine, Location, as_words
from oracle_adapters.support.running.runner import Runner, RunOptions
from oracle_adapters.zeromq.job_queue import JobResult
from oracle_adapters.zeromq.oracle import ZmqOracle
from oracle_adapters.zeromq.protocol import Message
from oracle_adapters.zeromq.sockets import BrokerSettings

MODELS = (".slx", ".mdl")

_PARTS = (".m", ".p", ".mlx", ".mat", ".sldd", ".slxp", *MODELS)
"""The kinds of file that a model names without their suffix."""
_DEEPEST = 4
"""How many folders down they are looked for."""
_LONGEST_PART = 2**26
"""The bytes that are searched for names, in a file or in one member of its archive."""
_SEED_RANGE = 0, 2**31 - 1
"""A study's "seed" reaches an oracle as an integer parameter with this range."""
_NO_LICENCE = re.compile(r"licen[sc](e|ing) (checkout|manager|error)|checkouterror|valid licen[sc]e", re.IGNORECASE)


class MatlabOracle(ZmqOracle):
    """Runs a MATLAB function or a Simulink model. It has been tested in Octave only.

    Args:
        target: a .m file whose function takes theta as a struct; or a .slx or .mdl model.
        requirement: judges the trace and the values that it gives.
        setup: a script that runs once in each worker, in the base workspace.
        derive: for a model, a .m file whose function of theta returns a struct of further variables to set.
        command: the program, with any options; by default the MATLAB on the PATH, or else Octave.
        folder: where the workers run, and where these paths start.
        settings: the other keywords of `ZmqOracle`, but for `connect`.

    Examples:
        >>> _ = Path("margin.m").write_text("function r = margin(theta)\\n r.gain = 2 * theta.k;\\nend\\n")
        >>> list(MatlabOracle("margin.m", "gain < 4", command=["matlab"]).model_files())
        ['margin.m']
    """

    def __init__(
        self,
        target: Location,
        requirement: Requirement | str | Mapping[str, str] | None = None,
        *,
        setup: Location | None = None,
        derive: Location | None = None,
        command: Sequence[Location] | None = None,
        folder: Location = ".",
        **settings: Any,
    ) -> None:
        self._home = home = Path(folder).absolute()
        self._roles = {"target": checked_target(home / Path(target).expanduser())}
        if setup is not None:
            self._roles["setup"] = _existing(home / Path(setup).expanduser(), "setup", (".m", ".mlx"))
        if derive is not None:
            if self._roles["target"].suffix not in MODELS:
                raise InputError("derive is for a Simulink model. A function can derive what it needs by itself.")
            self._roles["derive"] = checked_target(home / Path(derive).expanduser(), "derive", (".m",))
        self._program = CommandLine(_installed() if command is None else as_words(command), home)
        self._is_octave = any("octave" in Path(word).name.lower() for word in self._program.words)
        self._scratch = Path(tempfile.gettempdir()) / f"safeset-matlab-{secrets.token_hex(8)}"
        self._seeds: list[str] = []
        self._invites = settings.get("endpoint") is not None
        super().__init__(requirement, command=self._program.words, folder=home, **settings)

    def prepare_for(self, parameters: Sequence[Parameter]) -> list[Diagnostic]:
        self._seeds = [each.name for each in parameters if each.type == "int" and (each.min, each.max) == _SEED_RANGE]
        return super().prepare_for(parameters)

    def how_it_runs(self) -> str:
        program, version = Path(self._program.program()), ""
        with suppress(OSError, subprocess.SubprocessError):
            if self._is_octave:
                asked = [str(program), *self._program.words[1:], "--version"]
                version = subprocess.run(asked, capture_output=True, timeout=30, check=False).stdout.decode("latin-1")
            else:  # to ask MATLAB itself would take a licence and many seconds
                version = (program.resolve().parent.parent / "VersionInfo.xml").read_text(encoding="latin-1")
        found = re.search(r"(?<=version )[\d.]+|R20\d\d[ab]", version)
        name = f"{'Octave' if self._is_octave else 'MATLAB'} {found[0] if found else ''}".strip()
        return f"{self._roles['target'].name} runs in {name}, at {program}."

    def model_files(self) -> dict[str, Path]:
        parts = _with_their_parts([*self._roles.values()], self._home)
        return {self._relative(path): path for path in parts} | self._files | self._judging.inputs.files()

    def label_settings(self) -> dict[str, object]:
        return self._judging.settings() | {role: self._relative(path) for role, path in self._roles.items()}

    @contextmanager
    def open_runner(self, options: RunOptions) -> Iterator[Runner]:
        with self._explaining(), super().open_runner(options) as runner:
            yield runner

    def close(self) -> None:
        super().close()
        shutil.rmtree(self._scratch, ignore_errors=True)

    def _broker_settings(self) -> BrokerSettings:
        """The command names the parameters that a model need not use, as something else reads them."""
        spared = {*self._judging.inputs.judged, *self._judging.inputs.reads()}
        if "derive" in self._roles:
            spared |= set(re.findall(r"\.(\w+)", code_of(self._roles["derive"])))
        paths = [self._roles.get(role, "") for role in ("target", "setup", "derive")]
        arguments = [*map(_quoted, paths), f"{{{', '.join(map(_quoted, sorted(spared)))}}}", _quoted(self._scratch)]
        code = f"addpath({_quoted(Path(__file__).parent)}); safeset_matlab({', '.join(arguments)});"
        options = ["--quiet", "--no-history", "--eval"] if self._is_octave else ["-batch"]
        command = CommandLine([*self._program.words, *options, code], self._home, shown=str(self._program))
        return replace(self._settings, command=command, invites=self._invites)

    def _ask_one(self, theta: Theta) -> JobResult:
        with self._explaining():
            return super()._ask_one(theta)

    def _fields(self, theta: Theta) -> Message:
        """The worker seeds its random numbers from a job's "seed"."""
        seed = sum(int(theta[name]) * (2 * at + 1) for at, name in enumerate(self._seeds) if name in theta) % 2**32
        return ({"seed": seed} if self._seeds else {}) | super()._fields(theta)

    @contextmanager
    def _explaining(self) -> Iterator[None]:
        try:
            yield
        except OracleError as error:
            if not _NO_LICENCE.search(str(error)):
                raise
            raise OracleError(
                f"MATLAB could not get a licence, for itself or for a product that the model needs. Each of the"
                f" workers may take one, so fewer workers may help. In detail, {error}"
            ) from None

    def _relative(self, path: Path) -> str:
        with suppress(ValueError):  # it is on another drive
            path = Path(os.path.relpath(path, self._home))
        return path.as_posix()


def checked_target(path: Path, key: str = "target", suffixes: Sequence[str] = (".m", *MODELS)) -> Path:
    """The path, if MATLAB can call the function or load the model in it."""
    if not re.fullmatch(r"[A-Za-z]\w*", _existing(path, key, suffixes).stem, re.ASCII):
        raise InputError(f'{key}: MATLAB cannot call "{path.stem}". Name the file with letters, digits and _ only.')
    if path.suffix == ".m" and not re.match(r"\W*function\b", code_of(path)):
        raise InputError(
            f"{key}: {path.name} is a script, but must be a function of theta. Begin it with"
            f" `function result = {path.stem}(theta)`."
        )
    return path


def code_of(path: Path) -> str:
    """A .m file without the lines that are comments."""
    text = path.read_text(encoding="utf-8-sig", errors="replace")
    return re.sub(r"(?ms)^[ \t]*%\{\s*?$.*?^[ \t]*%\}|^[ \t]*[%#][^\n]*", "", text)


def _existing(path: Path, key: str, suffixes: Sequence[str]) -> Path:
    if path.suffix not in suffixes:
        raise InputError(f"{key} must be a {' or '.join(suffixes)} file, but is {path.name}.")
    if not path.is_file():
        raise InputError(f"{key}: {path} does not exist.")
    return Path(os.path.normpath(path))


def _installed() -> list[str]:
    for name in ("matlab", "octave-cli", "octave"):
        if shutil.which(name):
            return [name]
    raise InputError(
        'neither matlab nor octave-cli is on the PATH. Name the program, as in command = ["/opt/bin/matlab"].'
    )


def _quoted(text: Location) -> str:
    return "'" + os.fspath(text).replace("'", "''") + "'"


def _with_their_parts(files: Sequence[Path], home: Path) -> list[Path]:
    """The files, and the functions, models, libraries, dictionaries and data that they name, however indirectly.

    Those are looked for in and below `home`, the files' own folders, and the folders that they give to addpath.
    """
    folders = {home, *(file.parent for file in files)}
    for file in (file for file in files if file.suffix == ".m"):
        added = re.findall(r"""['"]([^'"\n]+)['"]""", " ".join(re.findall(r"addpath.*", code_of(file))))
        folders |= {Path(os.path.normpath(file.parent / each)) for each in added}
    by_name: dict[str, set[Path]] = {}
    for top in folders:
        for place, below, names in os.walk(top):
            is_deepest = len(Path(place).relative_to(top).parts) >= _DEEPEST
            below[:] = [name for name in below if not (is_deepest or name.startswith(".") or name == "slprj")]
            for path in (Path(place, name) for name in names if name.endswith(_PARTS) or ".mex" in name):
                by_name.setdefault(path.name if path.suffix == ".mat" else path.stem, set()).add(path)
    found, waiting = set(files), list(files)
    while waiting:
        named = {path for word in _words(waiting.pop()) for path in by_name.get(word, ())} - found
        found |= named
        waiting += named
    return sorted(found)


def _words(file: Path) -> set[str]:
    """The names in a file. A .mat file counts only where it is loaded, as one that is saved changes with each query."""
    text = ""
    with suppress(OSError, zipfile.BadZipFile):
        if file.suffix == ".m":
            text = code_of(file)
        elif zipfile.is_zipfile(file):
            with zipfile.ZipFile(file) as archive:
                members = (archive.open(name) for name in archive.namelist() if name.endswith(".xml"))
                text = "\n".join(member.read(_LONGEST_PART).decode("latin-1") for member in members)
        elif file.suffix in (".mdl", ".sldd"):
            text = file.read_text(encoding="latin-1")
    loading = " ".join(re.findall(r"(?:\bload\b|WSSourceFileName).*", text))
    return {*re.findall(r"\w+", text), *(f"{word}.mat" for word in re.findall(r"[\w-]+", loading))}
