"""Results on stdout, all else on stderr, and every error as one message and an exit status."""

import io
import logging
import os
import signal
import sys
import textwrap
import traceback
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from oracle_adapters.core.errors import OracleError, SafesetError
from oracle_adapters.core.text_files import without_controls


def show(text: str) -> None:
    print(without_controls(text), flush=True)


def note(text: str) -> None:
    print(without_controls(text), file=sys.stderr, flush=True)


def wrapped(text: str) -> str:
    """Fold "Title:      sentence" lines, but no command, to the terminal's width. A file or a pipe gets them whole."""
    if not sys.stdout.isatty():
        return text
    width = max(76, min(os.get_terminal_size().columns, 120))
    folding = textwrap.TextWrapper(width, subsequent_indent=" " * 12, break_on_hyphens=False, break_long_words=False)
    return "\n".join(line if line.startswith("Repeat:") else folding.fill(line) for line in text.splitlines())


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        note(record.getMessage())


@contextmanager
def _showing_diagnostics() -> Iterator[None]:
    loggers, handler = [logging.getLogger(name) for name in ("oracle_adapters", "verifier")], _Notes()
    for logger in loggers:
        logger.setLevel(logging.INFO)
        logger.addHandler(handler)
    try:
        yield
    finally:
        for logger in loggers:
            logger.removeHandler(handler)


def guarded(command: Callable[[list[str]], object]) -> None:
    arguments = [argument for argument in sys.argv[1:] if argument != "--debug"]
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="replace")
    for name in ("SIGINT", "SIGTERM"):
        signal.signal(getattr(signal, name), signal.default_int_handler)
    if sys.platform != "win32" and signal.getsignal(signal.SIGHUP) == signal.SIG_DFL:  # not under nohup
        signal.signal(signal.SIGHUP, signal.default_int_handler)
    try:
        with warnings.catch_warnings(), _showing_diagnostics():
            warnings.showwarning = lambda message, *_, **__: note(f"Warning: {message}")
            command(arguments)
    except KeyboardInterrupt:
        sys.exit(130)
    except Exception as error:
        if "--debug" in sys.argv:
            traceback.print_exc()
        if isinstance(error, SafesetError | OSError):
            note("\n".join([f"Error: {error}", *getattr(error, "__notes__", [])]))
        else:
            note(f"Error: safeset failed unexpectedly: {type(error).__name__}: {error}. Add --debug to see where.")
        sys.exit(3 if isinstance(error, OracleError) else 2)
