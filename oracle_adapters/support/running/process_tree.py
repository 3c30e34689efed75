"""A child and all that it starts, so that they can be killed together, and do not outlive this process."""

import subprocess
import sys
from contextlib import suppress
from typing import Any

import psutil

from oracle_adapters.support.running.cleanup import own_session, unwatch, watch
from oracle_adapters.support.running.reaper import kill_group

if sys.platform == "win32":
    from oracle_adapters.support.running.job_object import JobObject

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
