"""A child process that takes its own children and temporary files with it when it ends.

Secrets are kept out of what it prints, which ends up in the log.
"""

import logging
import os
import signal
import subprocess
import threading
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import IO

from oracle_adapters.core.errors import OracleError
from oracle_adapters.support.running.cleanup import Scratch
from oracle_adapters.support.running.process_tree import ProcessTree

_logger = logging.getLogger(__name__)

_KEPT_OUTPUT = 2000
_WINDOWS_CRASH = 0xC0000000
_DYING = 30.0
"""Seconds for which a killed process is waited for. One that is stuck in a driver may never end."""

TOKEN_VARIABLE = "SAFESET_TOKEN"


class Process:
    """Starts `command` without a shell, and keeps the end of what it prints.

    With `piped`, the caller writes to `input` and reads `replies`. With `files`, those are its stdin and stdout.
    Either way, only stderr counts as printed. `transcript` is a file that gets all that is printed.
    """

    def __init__(
        self,
        command: Sequence[str],
        *,
        environment: Mapping[str, str] | None = None,
        folder: Path | None = None,
        piped: bool = False,
        files: tuple[IO[bytes], IO[bytes]] | None = None,
        transcript: IO[bytes] | None = None,
    ) -> None:
        self._scratch = Scratch()
        temporary = dict.fromkeys(("TMPDIR", "TEMP", "TMP"), str(self._scratch.path))
        stdin, stdout = files or (subprocess.PIPE if piped else subprocess.DEVNULL, subprocess.PIPE)
        try:
            self._tree = ProcessTree(
                list(command),
                stdin=stdin,
                stdout=stdout,
                stderr=subprocess.PIPE if piped or files else subprocess.STDOUT,
                cwd=folder,
                env={**(environment or os.environ), **temporary},
            )
        except (OSError, ValueError) as error:
            self._scratch.remove()
            cause = str(error)
            if isinstance(error, FileNotFoundError) and error.filename == command[0] and Path(command[0]).is_file():
                cause = "its first line names an interpreter that is missing, or it has Windows line ends"
            raise OracleError(f'"{command[0]}" could not be started: {cause}.') from None
        self._popen = self._tree.root
        self.pid = self._popen.pid
        self._output = b""
        self._stopped = False
        self._stopping = threading.Lock()
        printed = self._popen.stderr or self._popen.stdout
        self._reader = threading.Thread(target=self._drain, args=(printed, transcript), daemon=True)
        self._reader.start()

    @property
    def input(self) -> IO[bytes]:
        assert self._popen.stdin is not None
        return self._popen.stdin

    @property
    def replies(self) -> IO[bytes]:
        assert self._popen.stdout is not None
        return self._popen.stdout

    def status(self, wait: float = 0) -> int | None:
        """The exit status, or None if it still runs after `wait` seconds."""
        with suppress(subprocess.TimeoutExpired):
            return self._popen.wait(wait)
        return None

    def fate(self) -> str:
        """How it ended, to follow "the process"."""
        if (status := self.status(_DYING)) is None:
            return "stopped answering"
        with suppress(ValueError):
            if status < 0:  # on Windows, 0 is the number of a signal too
                return f"was ended by {signal.Signals(-status).name}"
        return f"crashed with code 0x{status:X}" if status >= _WINDOWS_CRASH else f"exited with status {status}"

    def output(self) -> str:
        """The end of what it has printed."""
        return redact(self._output.decode(errors="replace").strip())

    def last_words(self) -> str:
        """The end of its output, to append to a message; empty if it printed nothing."""
        text = self.output()
        return f"\nIts last output:\n{text}" if text else ""

    def forget_output(self) -> None:
        self._output = b""

    def kill(self) -> None:
        """Kill it and all that it started, also what has left its process group."""
        if not self._stopped:
            self._tree.kill()

    def stop(self, grace: float = 0) -> None:
        """Give it `grace` seconds to end by itself, kill what is left, and clean up. Safe to call twice."""
        with self._stopping:
            if self._stopped:
                return
            try:
                if grace:
                    self._tree.note_descendants()
                    self._close(self._popen.stdin)
                    self.status(grace)
            finally:
                self.kill()
                ended = self.status(_DYING) is not None
                self._stopped = True
                self._tree.release()
                self._reader.join(1)
                if not ended:
                    _logger.warning(f"Process {self.pid} was killed, but has not ended after {_DYING:g} s.")
                elif self._popen.stdin is not None:  # a pipe that is still being read cannot be closed
                    self._close(self._popen.stdin)
                    self._close(self._popen.stdout)
                self._scratch.remove()

    def _drain(self, stream: IO[bytes], transcript: IO[bytes] | None) -> None:
        with stream:
            while chunk := os.read(stream.fileno(), 65536):
                self._output = (self._output + chunk)[-_KEPT_OUTPUT:]
                if transcript is not None:
                    with suppress(ValueError):  # a stray child may print after the file is closed
                        transcript.write(chunk)

    @staticmethod
    def _close(stream: IO[bytes] | None) -> None:
        if stream is not None:
            with suppress(OSError):
                stream.close()


def redact(text: str, secrets: Iterable[str] = ()) -> str:
    """Blank out `secrets`, and the token that every child process inherits."""
    for secret in filter(None, [*secrets, os.environ.get(TOKEN_VARIABLE)]):
        text = text.replace(secret, "[secret]")
    return text
