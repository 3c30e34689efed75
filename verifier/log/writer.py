"""A log for writing. Each record is on disk, in the journal, before `append` returns."""

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from oracle_adapters.core.errors import InputError, SafesetError
from verifier.log import hdf5_writer
from verifier.log.chain import Arrays
from verifier.log.disk import beside, uninterrupted
from verifier.log.journal import Journal, Line
from verifier.log.reader import Log

# Saving copies the file, so it gets slower as the log grows. Resting this many times as long between saves keeps
# their share of the run's time the same at any size.
_REST = 30
_JOURNAL_LIMIT = 8 * 2**20


class LogWriteError(SafesetError, OSError):
    """The disk refused a write. All that was recorded before it is safe."""


class WritableLog(Log):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._path = path
        self._journal = Journal(path)
        self._next_save = 0.0
        self._journal_is_clean = False

    def append_stored(self, text: str, arrays: Arrays) -> None:
        with uninterrupted():
            super().append_stored(text, arrays)
            if not self._saved:
                self.fold()
            elif time.monotonic() >= self._next_save:
                # The journal has the record, so a save that fails can wait. Windows refuses one during a read.
                with suppress(OSError):
                    self._save()
                    if self._journal.size > _JOURNAL_LIMIT:
                        self._journal.remove()

    def fold(self) -> None:
        """Leave one self-contained file."""
        with uninterrupted(), self._reporting():
            self._journal.close()
            for patience in reversed(range(20)):
                try:
                    self._save()
                    self._journal.remove()
                    break
                except PermissionError:
                    if not patience:
                        raise
                    time.sleep(0.1)
            self._journal_is_clean = True

    def _persist(self, line: Line) -> None:
        if not self._saved:
            return
        if not self._journal_is_clean:
            self.fold()  # nothing may follow a torn line
        with self._reporting():
            self._journal_is_clean = False
            self._journal.append(line)
            self._journal_is_clean = True

    def _save(self) -> None:
        if self._saved == len(self.links):
            return
        started = time.monotonic()
        try:
            unsaved = self.links[self._saved :]
            hdf5_writer.save(self._path, self.history, self._saved, unsaved, self._unsaved_arrays, self._first_changed)
            self._mark_saved()
        finally:
            self._next_save = started + (1 + _REST) * (time.monotonic() - started)

    @contextmanager
    def _reporting(self) -> Iterator[None]:
        try:
            yield
        except LogWriteError:
            raise
        except OSError as error:
            kept = " Every answer recorded so far is kept, in it or in its journal." if self._saved else ""
            raise LogWriteError(f"{self._path} cannot be written: {error.strerror or error}.{kept}") from None


@contextmanager
def open_log(path: Path | None, resume: bool) -> Iterator[Log]:
    """The log to continue, or an empty one. It is locked against a second writer, and never overwritten."""
    if path is None:
        yield Log()
        return
    real = path.resolve()
    with _locked(real):
        if real.exists() and not resume:
            raise InputError(f"{path} already exists, and a log is never overwritten. Resume it, or name another log.")
        if not real.exists() and (journal := Journal(real).path).exists():
            raise InputError(f"{journal} holds records of a log that is gone. Put the log back, or delete the journal.")
        log = WritableLog.read(real) if real.exists() else WritableLog(real)
        try:
            yield log
        finally:
            log.fold()


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a file for the log, such as run.h5.")
    file = beside(path, "lock")
    lock = FileLock(file, timeout=0)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        lock.acquire()
        if not file.exists():  # the last holder removed it just then, so this lock would keep nobody out
            lock.release()
            lock.acquire()
    except Timeout:
        raise InputError(f"{path} is in use: another run is writing to it.") from None
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}.") from None
    try:
        yield
    finally:
        with suppress(OSError):
            file.unlink()
        lock.release()
