"""An FMU's files, packed or in a folder, read with care: an archive may be broken or hostile."""

import io
import os
import shutil
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from lzma import LZMAError
from pathlib import Path, PureWindowsPath
from typing import Any

from oracle_adapters.core.errors import InputError, OracleError

MAX_UNPACKED_BYTES = 2 * 2**30
MAX_FILES = 100_000
MAX_XML_BYTES = 256 * 2**20

_DAMAGE = (zipfile.BadZipFile, zlib.error, LZMAError, EOFError, NotImplementedError, RuntimeError, UnicodeError)


class Archive:
    """When pickled it takes its bytes along, so that it opens on a machine that does not have the file."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path).absolute()
        self.name = self.path.name
        self._carried: bytes | None = None
        if not self.path.exists():
            raise InputError(f"{path} does not exist.")

    def read(self, file: str) -> bytes | None:
        """The content of one XML file, or None if the FMU does not have it."""
        if self._is_folder():
            path = self.path / file
            if not path.is_file():
                return None
            self._limit_xml(file, path.stat().st_size)
            with self._reading():
                return path.read_bytes()
        with self._open() as (archive, entries):
            if file not in entries:
                return None
            self._limit_xml(file, entries[file].file_size)
            with archive.open(entries[file]) as stream:
                return stream.read(entries[file].file_size)

    def inside(self, file: str) -> "Archive | None":
        """The archive or folder of that name in this one, as an SSP holds its FMUs. None if there is none."""
        if self._is_folder():
            return Archive(self.path / file) if (self.path / file).exists() else None
        with self._open() as (archive, entries):
            if file not in entries:
                return None
            inner = Archive.__new__(Archive)
            inner.path = self.path
            inner.name, inner._carried = Path(file).name, archive.read(entries[file])
        return inner

    def unpack(self, folder: Path) -> None:
        """Copy every file into `folder`. A folder is copied too, so that the user's own is never written to."""
        if self._is_folder():
            with self._reading():
                for name, path in self._files().items():
                    with self._writing(folder / name):
                        shutil.copyfile(path, folder / name)
                        (folder / name).chmod(path.stat().st_mode & 0o777 | 0o600)
            return
        with self._open() as (archive, entries):
            for name, entry in entries.items():
                with archive.open(entry) as source, self._writing(folder / name), (folder / name).open("wb") as target:
                    shutil.copyfileobj(source, target)
                if entry.external_attr >> 16 & 0o100:
                    (folder / name).chmod(0o700)

    def __getstate__(self) -> dict[str, Any]:
        with self._reading():
            return {**self.__dict__, "_carried": self._carried or self._packed()}

    def _packed(self) -> bytes:
        if not self._is_folder():
            return self.path.read_bytes()
        buffer = io.BytesIO()
        with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as archive:
            for name, path in self._files().items():
                archive.write(path, name)
        return buffer.getvalue()

    def _is_folder(self) -> bool:
        return self._carried is None and self.path.is_dir()

    def _files(self) -> dict[str, Path]:
        files = {}
        size = 0
        for path in self.path.rglob("*"):
            if path.is_file():
                files[path.relative_to(self.path).as_posix()] = path
                size += path.stat().st_size
                self._limit(len(files), size)
        return files

    @contextmanager
    def _open(self) -> Iterator[tuple[zipfile.ZipFile, dict[str, zipfile.ZipInfo]]]:
        source = self.path if self._carried is None else io.BytesIO(self._carried)
        with self._reading(), zipfile.ZipFile(source) as archive:
            listed = archive.infolist()
            # zipfile reads no more of an entry than its stated size, so the stated sizes are binding.
            self._limit(len(listed), sum(entry.file_size for entry in listed))
            named = {self._safe_name(entry.filename): entry for entry in listed}
            yield archive, {name: entry for name, entry in named.items() if not entry.filename.endswith(("/", "\\"))}

    def _safe_name(self, name: str) -> str:
        # Read as a Windows path, a name splits at both kinds of slash, and shows its drive.
        path = PureWindowsPath(name)
        if path.anchor or ".." in path.parts or any(PureWindowsPath(part).drive for part in path.parts):
            raise InputError(f"{self.name} is refused: its entry {name!r} would be unpacked outside the FMU's folder.")
        return path.as_posix()

    def _limit(self, files: int, size: int) -> None:
        if files > MAX_FILES:
            raise InputError(f"{self.name} is refused: it holds more than the limit of {MAX_FILES:,} files.")
        if size > MAX_UNPACKED_BYTES:
            limit = MAX_UNPACKED_BYTES // 2**30
            raise InputError(f"{self.name} is refused: it unpacks to {size:,} bytes, past the limit of {limit} GiB.")

    def _limit_xml(self, file: str, size: int) -> None:
        if size > MAX_XML_BYTES:
            limit = MAX_XML_BYTES // 2**20
            raise InputError(f"{self.name} is refused: its {file} has {size:,} bytes, past the limit of {limit} MiB.")

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except (InputError, OracleError):
            raise
        except (*_DAMAGE, ValueError) as error:
            kind = "SSP" if self.name.lower().endswith(".ssp") else "FMU"
            raise InputError(
                f"{self.name} is not an intact {kind}, which is a ZIP archive: {error}. Export or download it again."
            ) from None
        except OSError as error:
            raise InputError(f"{self.path} cannot be read: {error.strerror or error}.") from None

    @contextmanager
    def _writing(self, path: Path) -> Iterator[None]:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            yield
        except OSError as error:
            raise OracleError(f"{self.name} could not be unpacked: {error}.") from None
