"""A child and all that it starts, so that they can be killed together, and do not outlive this process."""

import subprocess
import sys
from contextlib import suppress
from typing import Any

import psutil

from oracle_adapters.support.running.cleanup import own_session, unwatch, watch
from oracle_adapters.support.running.reaper import kill_group

if sys.platform == "win32":
    import ctypes
    from ctypes import wintypes

    _EXTENDED_LIMIT_INFORMATION = 9
    _KILL_ON_JOB_CLOSE = 0x2000
    _SET_QUOTA_AND_TERMINATE = 0x0100 | 0x0001
    _kernel = ctypes.WinDLL("kernel32", use_last_error=True)
    _kernel.CreateJobObjectW.restype = _kernel.OpenProcess.restype = wintypes.HANDLE

    class _Limits(ctypes.Structure):
        """JOBOBJECT_EXTENDED_LIMIT_INFORMATION, of which only the flags are set."""

        _fields_ = (
            ("time_limits", ctypes.c_int64 * 2),
            ("flags", wintypes.DWORD),
            ("working_set", ctypes.c_size_t * 2),
            ("active_processes", wintypes.DWORD),
            ("affinity", ctypes.c_size_t),
            ("priority", wintypes.DWORD * 2),
            ("io_counters", ctypes.c_uint64 * 6),
            ("memory", ctypes.c_size_t * 4),
        )

    class JobObject:
        """Holds a process and its descendants. They end when it is closed, also by the death of this process."""

        def __init__(self, pid: int) -> None:
            self._handle = wintypes.HANDLE(_checked(_kernel.CreateJobObjectW(None, None)))
            limits = _Limits(flags=_KILL_ON_JOB_CLOSE)
            size = ctypes.sizeof(limits)
            _checked(
                _kernel.SetInformationJobObject(self._handle, _EXTENDED_LIMIT_INFORMATION, ctypes.byref(limits), size)
            )
            process = wintypes.HANDLE(_checked(_kernel.OpenProcess(_SET_QUOTA_AND_TERMINATE, False, pid)))
            try:
                _checked(_kernel.AssignProcessToJobObject(self._handle, process))
            finally:
                _kernel.CloseHandle(process)

        def terminate(self) -> None:
            _kernel.TerminateJobObject(self._handle, 1)

        def close(self) -> None:
            _kernel.CloseHandle(self._handle)

    def _checked(result: int | None) -> int:
        if not result:
            raise ctypes.WinError(ctypes.get_last_error())
        return result


if sys.platform == "win32":
    from oracle_adapters.support.running.process_tree import JobObject

    _CREATE_SUSPENDED = 0x4

    class ProcessTree:
        """A job object. The child starts suspended, so that it can start nothing before it is inside."""

        def __init__(self, command: list[str], **options: Any) -> None:
            flags = own_session()["creationflags"] | _CREATE_SUSPENDED
            self.root: subprocess.Popen[bytes] = subprocess.Popen(command, creationflags=flags, **options)
            try:
                self._job = JobObject(self.root.pid)
                psutil.Process(self.root.pid).resume()
            except BaseException:
                self.root.kill()
                raise

        def note_descendants(self) -> None:
            """The job object knows them."""

        def kill(self) -> None:
            self._job.terminate()

        def release(self) -> None:
            self._job.close()

else:

    class ProcessTree:
        """A process group, and the descendants that have left it."""

        def __init__(self, command: list[str], **options: Any) -> None:
            self.root: subprocess.Popen[bytes] = subprocess.Popen(command, **own_session(), **options)
            self._descendants: list[psutil.Process] = []
            watch("process", str(self.root.pid))

        def note_descendants(self) -> None:
            """Once the child has ended, those that have left its group can no longer be found."""
            with suppress(psutil.Error):
                if self.root.returncode is None:
                    self._descendants += psutil.Process(self.root.pid).children(recursive=True)

        def kill(self) -> None:
            self.note_descendants()
            kill_group(self.root.pid)
            for process in self._descendants:
                with suppress(psutil.Error):
                    process.kill()

        def release(self) -> None:
            unwatch("process", str(self.root.pid))
