"""The reaper process: when its input closes, it ends the processes and removes the folders still on its list.

It runs as a script, on the standard library alone.
"""

import os
import signal
import sys
import time
from contextlib import suppress


def kill_group(leader: int) -> None:
    """Kill a process that leads its own group, and the rest of that group. Windows has job objects instead."""
    if sys.platform != "win32":
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(leader, signal.SIGKILL)


def main() -> None:
    entries: set[bytes] = set()
    for line in sys.stdin.buffer:
        action, _, entry = line.partition(b" ")
        (entries.add if action == b"watch" else entries.discard)(entry)
    import json  # only now, as nearly every reaper is dismissed before this
    import shutil

    watched: dict[str, set[str]] = {"process": set(), "folder": set()}
    for entry in entries:
        with suppress(ValueError):
            kind, name = json.loads(entry)
            watched[kind].add(name)
    for pid in watched["process"]:
        kill_group(int(pid))
    time.sleep(0.1)  # a dying process may still write to its folder, or hold it open
    for folder in watched["folder"]:
        shutil.rmtree(folder, ignore_errors=True)


if __name__ == "__main__":
    main()
