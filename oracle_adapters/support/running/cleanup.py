"""Makes sure that no process or temporary folder outlives this process, even if it is killed outright.

While anything is watched, a small reaper process waits on a pipe. The pipe closes however this process ends.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import threading
import weakref
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal

from oracle_adapters.support.running import reaper

_lock = threading.RLock()
_watched: set[tuple[str, str]] = set()
_reapers: list["subprocess.Popen[bytes]"] = []


class Scratch:
    """A temporary folder. It goes with `remove`, with the object, or with the process, whichever is first."""

    def __init__(self) -> None:
        self.path = Path(tempfile.mkdtemp(prefix="safeset-"))
        watch("folder", str(self.path))
        self.remove = weakref.finalize(self, _remove, str(self.path))

    def __enter__(self) -> Path:
        return self.path

    def __exit__(self, *exception: object) -> None:
        self.remove()


def own_session() -> dict[str, Any]:
    """Arguments for Popen that keep Ctrl-C from a child, and let it be killed with all that it starts."""
    if sys.platform == "win32":
        return {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
    return {"start_new_session": True}


def watch(kind: Literal["process", "folder"], name: str) -> None:
    with _lock:
        _watched.add((kind, name))
        if not _reapers:
            command = [sys.executable, "-I", "-S", reaper.__file__]
            quiet = subprocess.DEVNULL
            _reapers.append(
                subprocess.Popen(command, bufsize=0, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet, **own_session())
            )
        _tell("watch", kind, name)


def unwatch(kind: Literal["process", "folder"], name: str) -> None:
    with _lock:
        _watched.discard((kind, name))
        _tell("unwatch", kind, name)
        if _reapers and not _watched:
            with _reapers.pop() as idle:
                idle.kill()


def _tell(action: str, *entry: str) -> None:
    for process in _reapers:
        assert process.stdin is not None
        with suppress(OSError):
            process.stdin.write(f"{action} {json.dumps(entry)}\n".encode())


def _remove(folder: str) -> None:
    if ("folder", folder) in _watched:
        shutil.rmtree(folder, ignore_errors=True)
        unwatch("folder", folder)


def _start_afresh() -> None:
    """A forked process owns nothing of its parent's, and must not hold the pipe of the parent's reaper open."""
    global _lock
    _lock = threading.RLock()
    _watched.clear()
    while _reapers:
        inherited = _reapers.pop()
        assert inherited.stdin is not None
        inherited.stdin.close()
        inherited.returncode = 0  # it is not this process's child to wait for


if sys.platform != "win32":
    os.register_at_fork(after_in_child=_start_afresh)
