"""Brings the HDF5 file up to date by replacing it atomically, so that it is whole at every moment."""

import io
import shutil
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from verifier.log import views
from verifier.log.chain import Arrays
from verifier.log.disk import beside, sync_file, sync_folder
from verifier.log.history import History

_CHUNK_ROWS = 256


class _Forgiving(io.FileIO):
    """Keeps a failed write from HDF5, which may crash when it cannot close a file, and remembers it instead."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        view = memoryview(data).cast("B")
        try:
            written = 0
            while written < len(view) and self.failure is None:
                written += super().write(view[written:])
        except OSError as error:
            self.failure = error
        return len(view)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = error
            return size or 0


def save(
    path: Path,
    history: History,
    saved: int,
    links: Sequence[tuple[str, str]],
    arrays: Arrays,
    first_changed: int,
) -> None:
    """Add `links` (text and hash) after the `saved` ones, with their arrays, and rewrite the queries that changed."""
    draft = beside(path, "tmp")
    try:
        draft.unlink(missing_ok=True)
        if saved:
            shutil.copyfile(path, draft)
            with suppress(OSError):  # network drives refuse chmod
                shutil.copymode(path, draft)
        with _Forgiving(draft, "r+" if saved else "x+") as stream:
            try:
                with h5py.File(stream, "r+" if saved else "w") as file:
                    _extend(file, "chain/records", saved, np.array([text for text, _ in links], views.TEXT))
                    _extend(file, "chain/hashes", saved, np.array([digest for _, digest in links], "S64"))
                    _write_views(file, history, first_changed)
                    _write_arrays(file, arrays)
            finally:
                if stream.failure is not None:
                    raise stream.failure
            sync_file(stream.fileno())
        draft.replace(path)
        sync_folder(path.parent)
    finally:
        with suppress(OSError):
            draft.unlink(missing_ok=True)


def _write_views(file: Any, history: History, first_changed: int) -> None:
    for name, values in views.columns(history, first_changed).items():
        _extend(file, f"queries/{name}", first_changed, values)
    for name, value in views.attributes(history).items():
        if np.asarray(file.attrs.get(name)).tolist() != value:
            file.attrs[name] = value
    for name, text in views.documents(history).items():
        if name not in file:
            file[name] = text
        elif file[name].asstr()[()] != text:
            file[name][()] = text


def _write_arrays(file: Any, arrays: Arrays) -> None:
    for name, array in arrays.items():
        packing = {"compression": "gzip", "compression_opts": 1, "shuffle": True} if name.startswith("traces/") else {}
        file.create_dataset(name, data=array, **packing)


def _extend(file: Any, name: str, start: int, values: NDArray[Any]) -> None:
    row = values.shape[1:]
    if name not in file:
        file.create_dataset(name, (0, *row), values.dtype, maxshape=(None, *row), chunks=(_CHUNK_ROWS, *row))
    if len(values):
        dataset = file[name]
        dataset.resize(start + len(values), axis=0)
        dataset[start:] = values
