"""Reads a .mat file: the result of Dymola or OpenModelica, or plain variables that MATLAB or Octave saved.

The Modelica layout is described in OpenModelica's user guide, under "The MATv4 Result File Format".
"""

import math
import re
import struct
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from oracle_adapters.core.errors import InputError
from oracle_adapters.core.trace import Signal

MAX_NUMBERS = 100_000_000
MAX_UNREAD = 100
"""How many signals, and how many values, are kept that the requirement does not read."""

_OCTAVE_TEXT = b"# Created by Octave"
_OCTAVE_VARIABLE = re.compile(r"(?m)^# name: (.+)\n# type: (.+)\n((?:# (?!name:).*\n)*)([^#]*)")


def is_mat_file(path: Path) -> bool:
    """By its content. Version 4 has no mark, and starts with five small integers."""
    with path.open("rb") as stream:
        head = stream.read(20)
    if head.startswith((b"MATLAB 5.0 MAT-file", b"MATLAB 7.3 MAT-file", _OCTAVE_TEXT)):
        return True
    kind, _, _, imaginary, name_length = struct.unpack("<5i", head.ljust(20, b"\xff"))
    return 0 <= kind <= 52 and imaginary in (0, 1) and 0 < name_length < 256


def read_mat_file(path: Path, axis: str, wanted: Collection[str]) -> dict[str, Signal | float]:
    """The signals along the axis, and the single numbers."""
    try:
        variables = dict(_variables(path))
    except InputError:
        raise
    except NotImplementedError:
        raise InputError("it is a .mat file of version 7.3. Save it with -v7.") from None
    except Exception as error:  # SciPy passes on whatever a damaged file makes it raise
        raise InputError(f"it is a damaged .mat file: {str(error)[:100]}.") from None
    if axis not in variables and (other := next((name for name in variables if name.lower() == axis.lower()), None)):
        variables[axis] = variables.pop(other)
    length = variables[axis].size if axis in variables else 1
    results: dict[str, Signal | float] = {}
    room = {True: MAX_UNREAD, False: MAX_UNREAD}
    for name, numbers in variables.items():
        usable = numbers.ndim <= 1 and numbers.size in (1, length) and numbers.dtype.kind != "c"
        if name in wanted and not usable:
            shape = "complex" if numbers.dtype.kind == "c" else f"of size {'×'.join(map(str, numbers.shape))}"
            along = f'a vector as long as "{axis}"' if axis in variables else f'a vector beside one named "{axis}"'
            raise InputError(f'"{name}" is {shape}, but must be one real number, or {along}.')
        if usable and (name == axis or name in wanted or room[numbers.size == 1] > 0):
            room[numbers.size == 1] -= name not in wanted
            results[name] = float(numbers.item()) if numbers.size == 1 else np.array(numbers, dtype=float)
    return results


def _variables(path: Path) -> Iterator[tuple[str, Any]]:
    from scipy.io import loadmat, whosmat

    with path.open("rb") as stream:
        if stream.read(len(_OCTAVE_TEXT)) == _OCTAVE_TEXT:
            yield from _octave_text(path.read_text(encoding="latin-1"))
            return
        listed = whosmat(stream)
        if sum(math.prod(shape) for _, shape, _ in listed) > MAX_NUMBERS:
            raise InputError(f"it holds more than {MAX_NUMBERS:,} numbers, which is the limit.")
        if {"Aclass", "name", "dataInfo", "data_2"} <= {name for name, _, _ in listed}:
            yield from _modelica_result(loadmat(stream, chars_as_strings=False))
        else:
            yield from _flattened(loadmat(stream, simplify_cells=True))


def _flattened(variables: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """A struct's fields go by "struct.field"."""
    for name, value in variables.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{name}.")
        elif (
            isinstance(value, np.ndarray | np.generic | int | float | complex)
            and np.asarray(value).dtype.kind in "biufc"
        ):
            yield prefix + name, np.asarray(value)


def _modelica_result(matrices: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """dataInfo gives each name's matrix, and its row there. Aliases share a row, whose sign says if it is negated."""
    transposed = "".join(matrices["Aclass"][3]).startswith("binTrans")
    names, places = (matrices[key].T if transposed else matrices[key] for key in ("name", "dataInfo"))
    for letters, (matrix, row, *_) in zip(names, places.astype(int).tolist(), strict=True):
        data = matrices[f"data_{matrix or 2}"]
        numbers = (data if transposed else data.T)[abs(row) - 1]
        name = "".join(letters).rstrip("\0 ").encode("latin-1", "replace").decode(errors="replace")
        # data_1 holds what is constant, once at the start and once at the end.
        numbers = numbers[:1] if matrix == 1 else numbers
        yield "time" if matrix == 0 else name, -numbers if row < 0 else numbers


def _octave_text(text: str) -> Iterator[tuple[str, Any]]:
    """What Octave's `save` writes unless it is told a version."""
    if re.search(r"(?m)^# type: (scalar struct|struct|cell)", text):
        raise InputError("it is Octave's own text, with a struct or a cell array. Save it with -v7.")
    for name, kind, header, numbers in _OCTAVE_VARIABLE.findall(text):
        if kind.endswith("range"):
            first, last, step = map(float, numbers.split())
            yield name, first + step * np.arange(math.floor((last - first) / step + 1e-9) + 1)
        elif not re.search("complex|string|sparse|function|diagonal", kind) and kind.endswith(
            ("scalar", "matrix", "bool")
        ):
            lines = numbers.replace("NA", "nan").strip().splitlines()[int("ndims" in header) :]
            yield name, np.squeeze(np.array([line.split() for line in lines], dtype=float))
