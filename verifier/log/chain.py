"""The hash chain. These bytes are a promise to auditors: docs/log-format.md states them."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from oracle_adapters.core.errors import InputError
from verifier.log.records import Record

GENESIS = "0" * 64

Arrays: TypeAlias = Mapping[str, NDArray[Any]]


class AlteredLogError(InputError):
    """The log's contents do not agree with its own hash chain."""


@dataclass(frozen=True)
class Entry:
    """A record to append, and the arrays that go with it, by their paths in the HDF5 file."""

    record: Record
    arrays: Arrays = field(default_factory=dict)

    def text(self) -> str:
        digests = {"arrays": {path: digest_of(array) for path, array in self.arrays.items()}} if self.arrays else {}
        return json.dumps(self.record.stored_fields() | digests, separators=(",", ":"), allow_nan=False)


def link(previous: str, text: str) -> str:
    return hashlib.sha256((previous + text).encode()).hexdigest()


def digest_of(array: NDArray[Any]) -> str:
    header = f"{array.dtype.name} {','.join(map(str, array.shape))}\n"
    return hashlib.sha256(header.encode() + np.asarray(array, array.dtype.newbyteorder("<")).tobytes()).hexdigest()


def under(group: str, arrays: Arrays) -> Arrays:
    return {f"{group}/{name}": np.asarray(array) for name, array in arrays.items()}
