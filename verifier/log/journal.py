"""The file beside a log in which each record is made durable at once. HDF5 has no journal of its own.

One line of JSON a record. Only the last line can be torn, as each is synced before the next is written.
"""

import base64
import json
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from oracle_adapters.core.errors import InputError
from verifier.log.chain import Arrays, digest_of, link
from verifier.log.disk import beside, sync_file, sync_folder


@dataclass(frozen=True)
class Line:
    index: int
    previous: str
    text: str
    digest: str
    arrays: Arrays


class Journal:
    def __init__(self, log: Path) -> None:
        self.path = beside(log, "journal")
        self.size = 0
        self._stream: BinaryIO | None = None

    def append(self, line: Line) -> None:
        arrays = {
            name: [array.dtype.str, array.shape, base64.b64encode(array.tobytes()).decode()]
            for name, array in line.arrays.items()
        }
        data = memoryview(json.dumps(vars(line) | {"arrays": arrays}).encode() + b"\n")
        if self._stream is None:
            self._stream = self.path.open("ab", buffering=0)
            sync_folder(self.path.parent)
        self.size += len(data)
        while data:
            data = data[self._stream.write(data) :]
        sync_file(self._stream.fileno())

    def read(self) -> Iterator[Line]:
        """The whole lines. The file is read at once, so that a writer may go on meanwhile."""
        try:
            content = self.path.read_bytes()
        except FileNotFoundError:
            content = b""
        except OSError as error:
            raise InputError(f"{self.path} cannot be read: {error.strerror}.") from None
        return (line for data in content.split(b"\n") if (line := _parse(data)))

    def close(self) -> None:
        if self._stream is not None:
            self._stream.close()
            self._stream = None

    def remove(self) -> None:
        self.close()
        self.path.unlink(missing_ok=True)
        self.size = 0


def _parse(data: bytes) -> Line | None:
    with suppress(ValueError, TypeError, LookupError, AttributeError, RecursionError):
        fields = json.loads(data)
        arrays = {
            name: np.frombuffer(base64.b64decode(content), dtype).reshape(shape)
            for name, (dtype, shape, content) in fields["arrays"].items()
        }
        line = Line(**fields | {"index": int(fields["index"]), "arrays": arrays})
        digests = {name: digest_of(array) for name, array in arrays.items()}
        if link(line.previous, line.text) == line.digest and json.loads(line.text).get("arrays", {}) == digests:
            return line
    return None
