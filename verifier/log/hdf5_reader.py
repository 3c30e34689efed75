"""Reads an HDF5 file that may be damaged, foreign or hostile. It never leaves that file."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from oracle_adapters.core.errors import InputError, SafesetError
from verifier.log import views
from verifier.log.chain import AlteredLogError
from verifier.log.hdf5_heaps import HeapCheckingReader
from verifier.log.history import History
from verifier.log.records import FORMAT_VERSION

MAX_DATASET_BYTES = 2**31

_SIGNATURE = b"\x89HDF\r\n\x1a\n"


class StoredLog:
    """An open log file."""

    def __init__(self, path: Path, file: Any) -> None:
        self._path = path
        self._file = file

    def links(self) -> list[tuple[str, str]]:
        """Each record's text and hash."""
        texts, hashes = _texts(self.read("chain/records")), _texts(self.read("chain/hashes"))
        if not texts or len(texts) != len(hashes):
            raise AlteredLogError(f"{self._path} was altered: it has {len(texts)} records and {len(hashes)} hashes.")
        return list(zip(texts, hashes, strict=True))

    def read(self, name: str) -> NDArray[Any]:
        node = self._file
        for part in name.split("/"):
            link = node.get(part, getlink=True) if isinstance(node, h5py.Group) else None
            if link is None:
                raise AlteredLogError(f"{self._path} was altered: /{name} is missing.")
            if not isinstance(link, h5py.HardLink):
                raise InputError(f"{self._path}: /{name} is a link. A log holds no links, and none is followed.")
            node = node[part]
        if not isinstance(node, h5py.Dataset):
            raise AlteredLogError(f"{self._path} was altered: /{name} is not a dataset.")
        if node.is_virtual or node.external:
            raise InputError(f"{self._path}: /{name} links to data in another file, which is not followed.")
        if node.nbytes > MAX_DATASET_BYTES:
            raise InputError(f"{self._path}: /{name} claims {node.nbytes:,} bytes; the limit is {MAX_DATASET_BYTES:,}.")
        return np.asarray(node[()])

    def check_views(self, history: History) -> None:
        """Raise AlteredLogError unless the tables and attributes say just what the records say."""
        differences = []
        for name, expected in views.columns(history).items():
            found = self.read(f"queries/{name}")
            if found.ndim != expected.ndim or found.shape[1:] != expected.shape[1:]:
                raise AlteredLogError(f"{self._path} was altered: /queries/{name} has the wrong shape.")
            if (row := _first_difference(found, expected)) is not None:
                differences.append((row, name))
        if differences:
            row, name = min(differences)
            raise AlteredLogError(f"{self._path} was altered: the {name} of query {row} differs from its record.")
        for name, value in views.attributes(history).items():
            if np.asarray(self._file.attrs.get(name)).tolist() != value:
                raise AlteredLogError(f"{self._path} was altered: the attribute {name} differs from its record.")
        for name, text in views.documents(history).items():
            if _texts(self.read(name)) != [text]:
                raise AlteredLogError(f"{self._path} was altered: /{name} differs from its record.")


@contextmanager
def open_stored(path: Path) -> Iterator[StoredLog]:
    try:
        stream = HeapCheckingReader(path)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    with stream:
        if stream.read(len(_SIGNATURE)) != _SIGNATURE:
            raise InputError(f"{path} is not a safeset log: it is not an HDF5 file.")
        try:
            with h5py.File(stream, "r") as file:
                _check_version(path, file)
                yield StoredLog(path, file)
        except SafesetError:
            raise
        except (OSError, LookupError, RuntimeError, TypeError, ValueError, OverflowError) as error:
            raise InputError(f"{path} is cut short or damaged: {error}") from None


def _check_version(path: Path, file: Any) -> None:
    version = file.attrs.get("format_version")
    if isinstance(version, np.integer) and version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, which is newer than this safeset reads ({FORMAT_VERSION})."
            " Upgrade safeset."
        )
    if not isinstance(version, np.integer) or version < 1 or "chain" not in list(file):
        raise InputError(f"{path} is an HDF5 file, but not a safeset log.")


def _texts(values: NDArray[Any]) -> list[str]:
    return [each.decode(errors="replace") if isinstance(each, bytes) else str(each) for each in values.ravel().tolist()]


def _first_difference(found: NDArray[Any], expected: NDArray[Any]) -> int | None:
    shared = min(len(found), len(expected))
    left, right = found[:shared], expected[:shared]
    if expected.dtype.kind in "SO":
        same = np.array([a == b for a, b in zip(_texts(left), _texts(right), strict=True)], dtype=bool)
    else:
        same = (left == right) | ((left != left) & (right != right))
    if len(rows := np.nonzero(~same)[0]):
        return int(rows[0])
    return None if len(found) == len(expected) else shared
