"""Reads a .mat file as MATLAB, Simulink, Octave, Dymola and OpenModelica save it.

Each layout is turned into one list of variables, in which the requirement's names are then looked up. The Modelica
layout is described in OpenModelica's user guide, under "The MATv4 Result File Format".

A structure with time, a SimulationOutput, a Dataset or a table gives `out.y`, or just `y` if that is unique. A
timeseries has the variable's name, or its own. Signals of different rates are read at the times of all, held or
interpolated as each was logged. Objects and version 7.3 need the package mat-io, which is installed where it has
wheels. A file may hold 100 million numbers, nested 20 deep.
"""

import math
import re
import struct
import warnings
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import reduce
from pathlib import Path
from typing import Any

import numpy as np

from oracle_adapters.core.errors import InputError, suggest
from oracle_adapters.core.rounding import SINGLE
from oracle_adapters.core.text_files import encoding_of, open_text, without_controls
from oracle_adapters.core.trace import Signal
from oracle_adapters.core.units import conversion
from oracle_adapters.support.external.report import Report

MAX_NUMBERS = 100_000_000
MAX_DEPTH = 20
MAX_UNREAD = 100
"""How many signals, and how many values, are kept that the requirement does not read."""

_OCTAVE_TEXT = b"# Created by Octave"
_OCTAVE_VARIABLE = re.compile(r"(?m)^# name: (.+)\n# type: (.+)\n((?:# (?!name:).*\n)*)([^#]*)")
_ELEMENT = re.compile(r"(.+)\[(\d+(?:,\d+)*)\]")
_UNIT_IN_A_DESCRIPTION = re.compile(r"\[([^\[\]|:#]+)[^\[\]]*\]$")


@dataclass(frozen=True)
class _Variable:
    name: str
    """Its whole name, such as "out.logsout.speed"."""
    numbers: Any
    short_name: str = ""
    """What Simulink calls it. That serves too, if no other variable has it."""
    unit: str = ""
    time: Signal | None = None
    """Its own times, as a timeseries has them. They run along the first dimension of `numbers`."""
    time_unit: str = ""
    is_held: bool = True
    """Between its own times it keeps its value, and does not follow a straight line."""
    kind: str = ""
    """The class of an object that is not read."""


def is_mat_file(path: Path) -> bool:
    """By its content. Version 4 has no mark, and starts with five small integers."""
    with path.open("rb") as stream:
        head = stream.read(20)
    if head.startswith((b"MATLAB 5.0 MAT-file", b"MATLAB 7.3 MAT-file", _OCTAVE_TEXT)):
        return True
    kind, _, _, imaginary, name_length = struct.unpack("<5i", head.ljust(20, b"\xff"))
    return 0 <= kind <= 52 and imaginary in (0, 1) and 0 < name_length < 256


def read_mat_file(path: Path, axis: str, wanted: Collection[str], *, needs_axis: bool) -> tuple[Report, str]:
    """The signals along the axis and the single numbers, and a sentence that lists what the file holds."""
    try:
        variables = list(_variables(path))
    except InputError:
        raise
    except Exception as error:  # the libraries pass on whatever a damaged file makes them raise
        raise InputError(f"it is a damaged .mat file ({type(error).__name__}).") from None
    listed = [f"{each.name} ({each.kind or '×'.join(map(str, each.numbers.shape or [1]))})" for each in variables[:30]]
    names = [name for each in variables for name in (each.name, each.short_name) if name]
    hint = "".join(
        [suggest(name, names) for name in wanted if name.partition("[")[0] not in names and name not in names][:1]
    )
    contents = without_controls(
        f"It holds: {', '.join(listed) or 'no numbers'}{', ...' * (len(variables) > 30)}.{hint}"
    )
    if any(each.kind.endswith("Dataset") for each in variables):
        contents += " A Dataset is read only if it was saved with -v7."
    along = _axis(variables := [each for each in variables if not each.kind], axis)
    length = None if along is None else along.numbers.size
    found = {name: each for name in wanted if (each := _named(variables, name, length))}
    signals = {name: each for name, each in found.items() if each.numbers.size != 1}
    for name, each in signals.items():
        if along and each.time is None and each.numbers.shape == (length,):
            signals[name] = replace(each, time=along.numbers, time_unit=along.unit)
        elif each.time is None or each.numbers.ndim != 1:
            size = "×".join(map(str, each.numbers.shape))
            vector = f'as long as "{axis}"' if along else f'beside one named "{axis}", or named as the oracle\'s `axis`'
            raise InputError(
                f'"{name}" is of size {size}, but must be one number, or a vector {vector}. A column or an element is'
                f' written "{name}[1]". {contents}'
            )
    if not signals and needs_axis:
        timed = along and replace(along, time=along.numbers, time_unit=along.unit)
        timed = timed or next((each for each in variables if each.time is not None), None)
        signals = {axis: replace(timed, numbers=timed.time, unit=timed.time_unit)} if timed else {}
    trace = _on_one_axis(signals, axis)
    values = {name: float(each.numbers.item()) for name, each in found.items() if each.numbers.size == 1}
    units = {name: each.unit for name, each in found.items()} | {
        axis: max(["", *(each.time_unit for each in signals.values())])
    }
    others = [each for each in variables if each is not along and each.numbers.dtype.kind != "c"]
    values = {
        each.name: float(each.numbers.item()) for each in [e for e in others if e.numbers.size == 1][:MAX_UNREAD]
    } | values
    beside = [each for each in others if trace and _runs_along(each, along, trace[axis])]
    trace = trace | {each.name: each.numbers.astype(float) for each in beside[:MAX_UNREAD] if each.name not in trace}
    return Report(signals=trace or None, values=values, units=units), contents


def _axis(variables: Sequence[_Variable], axis: str) -> _Variable | None:
    spellings = [each.name for each in variables if each.name.lower() == axis.lower()]
    names = [axis, *spellings, *["tout"] * (axis == "time")]
    found = next(filter(None, (_named(variables, name, None) for name in names)), None)
    return found if found is not None and found.numbers.ndim == 1 else None


def _named(variables: Sequence[_Variable], name: str, length: int | None) -> _Variable | None:
    """The variable of that name, or the column or element of one. The axis has `length` samples."""
    whole = [each for each in variables if each.name == name]
    if len(same := whole or [each for each in variables if each.short_name == name]) > 1:
        if not whole:
            names = ", ".join(each.name for each in same[:9])
            raise InputError(f'it has several signals named "{name}". Read one of: {names}.')
        if not all(np.array_equal(each.numbers, same[0].numbers, equal_nan=True) for each in same):
            raise InputError(f'it has several signals named "{name}", which differ.')
    if same and same[0].numbers.dtype.kind == "c":
        raise InputError(f'"{name}" is complex, but must be real. Save its magnitude, or its parts.')
    if same or not (element := _ELEMENT.fullmatch(name)) or not (array := _named(variables, element[1], length)):
        return same[0] if same else None
    numbers, index = array.numbers, tuple(int(each) - 1 for each in element[2].split(","))
    if len(index) == numbers.ndim - 1 and array.time is None:  # the samples may be its rows or its columns
        samples = numbers.shape.index(length if length in numbers.shape else max(numbers.shape))
        numbers = np.moveaxis(numbers, samples, 0)
    is_signal = array.time is not None or numbers.shape == (length,)
    if is_signal and numbers.ndim == 1:  # the x[1] of a model with one state is no single sample
        numbers = numbers[:, None]
    sizes = numbers.shape[numbers.ndim - len(index) :]
    if len(index) > numbers.ndim - is_signal or not all(0 <= at < size for at, size in zip(index, sizes, strict=True)):
        raise InputError(
            f'"{name}" lies outside "{element[1]}", which is of size {"×".join(map(str, array.numbers.shape))}.'
        )
    return replace(array, numbers=numbers[..., *index])


def _runs_along(variable: _Variable, axis: _Variable | None, time: Signal) -> bool:
    own = axis.numbers if variable.time is None and axis else variable.time
    return variable.numbers.shape == time.shape and own is not None and np.array_equal(own, time)


def _on_one_axis(signals: Mapping[str, _Variable], axis: str) -> dict[str, Signal]:
    """Signals of different rates are read at the times of all, each between its own times as Simulink does."""
    times = {name: np.asarray(each.time, dtype=float) for name, each in signals.items()}
    if not times:
        return {}
    first, *others = times.values()
    if len({conversion(each.time_unit, "s", f'the time of "{name}"') for name, each in signals.items() if others}) > 1:
        raise InputError(f"the times of {', '.join(signals)} are in different units.")
    if all(np.array_equal(first, other) for other in others):
        return {axis: first} | {name: each.numbers.astype(float) for name, each in signals.items()}
    trace = {axis: (every := reduce(np.union1d, times.values()))}
    for name, each in signals.items():
        steps, numbers = np.diff(time := times[name]), each.numbers.astype(float)
        if steps.min() <= 0 or max(time[0] - every[0], every[-1] - time[-1]) > steps.max() * (1 + SINGLE):
            raise InputError(
                f'"{name}" has other times than the signals beside it, and repeats a time or does not cover theirs.'
                " Log them at one rate."
            )
        held = numbers[np.maximum(time.searchsorted(every, side="right") - 1, 0)]
        trace[name] = held if each.is_held else np.interp(every, time, numbers)
    return trace


def _variables(path: Path) -> Iterator[_Variable]:
    with path.open("rb") as stream:
        head = stream.read(128)
    if head.startswith(_OCTAVE_TEXT):
        with open_text(path) as text:
            return _octave_text(text.read())
    is_hdf5, options = head[124:128] in (b"\0\2IM", b"\2\0MI"), {}
    # Version 5 states where the properties of its objects lie, if it has any. SciPy does not read those.
    if is_hdf5 or (head.startswith(b"MATLAB 5.0") and head[116:124].strip(b"\0 ")):
        try:
            from matio import load_from_mat as load
            from matio import whosmat
        except ImportError:
            raise InputError("it has objects or is of version 7.3. To read it, run: pip install mat-io") from None
    else:
        from scipy.io import loadmat as load
        from scipy.io import whosmat
    if is_hdf5:
        import h5py

        with h5py.File(path) as file:  # mat-io stops at the group in which Simulink streams its signals
            options["variable_names"] = [name for name in file if not name.startswith("#")]
    listed = []
    with suppress(Exception):  # it cannot tell the size of an object
        listed = [each for entry in whosmat(str(path)) for each in entry if isinstance(each, tuple)]
    if sum(map(math.prod, listed)) > MAX_NUMBERS:
        raise InputError(f"it holds more than {MAX_NUMBERS:,} numbers, which is the limit.")
    with warnings.catch_warnings(action="ignore"):
        saved = load(str(path), **options)
    if "Aclass" in saved and ({"name", "dataInfo"} <= saved.keys() or {"names", "data"} <= saved.keys()):
        return _modelica_result(load(str(path), chars_as_strings=False))
    return _fields({name: value for name, value in saved.items() if not name.startswith("__")}, "", 0)


def _fields(fields: Mapping[str, Any], prefix: str, depth: int) -> Iterator[_Variable]:
    for name, value in fields.items():
        yield from _flattened(f"{prefix}{name}", value, depth + 1)


def _flattened(name: str, value: Any, depth: int) -> Iterator[_Variable]:
    """A struct's fields go by "struct.field", and the members of an array of structs or cells by "array[1]"."""
    if depth > MAX_DEPTH:
        raise InputError(f"it nests structs or objects more than {MAX_DEPTH} deep, which is the limit.")
    kind, fields = _class(value), _properties(value)
    if kind == "timeseries" and fields:
        yield from _timeseries(name, fields)
    elif kind == "Simulink.SimulationOutput":
        ending = _properties(_properties(fields.get("Metadata")).get("ExecutionInfo")).get("StopEvent")
        if _text(ending) == "DiagnosticError":
            raise InputError(f'"{name}" is of a simulation that Simulink stopped with an error.')
        for each in _fields(_properties(fields.get("Data")), f"{name}.", depth):
            own = each.name.removeprefix(f"{name}.")
            yield each if each.short_name and "." in own else replace(each, short_name=own)
    elif (storage := fields.get("Storage", fields.get("Storage_"))) is not None and _class(storage).endswith(
        "RamDatasetStorage"
    ):
        for at, element in enumerate(np.ravel(_properties(storage).get("Elements", [])), 1):
            label = _text(_properties(element).get("Name"))
            whole = f"{name}.{label}" if label else f"{name}[{at}]"
            for each in _flattened(whole, _properties(element).get("Values", element), depth + 1):
                yield replace(each, short_name=label and label + each.name.removeprefix(whole))
    elif hasattr(value, "columns"):  # a table or a timetable
        is_timed = value.index.dtype.kind == "m"
        time = np.asarray(value.index.total_seconds()) if is_timed else None
        for each in _fields({title: value[title].to_numpy() for title in value.columns}, f"{name}.", depth):
            yield replace(each, short_name=each.name.removeprefix(f"{name}."), time=time, time_unit="s" * is_timed)
    elif "time" in fields and getattr(fields.get("signals"), "dtype", np.dtype(float)).names:
        yield from _structure_with_time(name, fields)
    elif fields and not kind:
        yield from _fields(fields, f"{name}.", depth)
    elif type(value) is np.ndarray and value.dtype.kind in "biufc" and value.size:
        yield _Variable(name, np.squeeze(value))
    elif isinstance(value, np.ndarray) and value.dtype.kind in "OV" and not fields:
        for at, member in enumerate(value.ravel("F"), 1):
            yield from _flattened(f"{name}[{at}]", member, depth + 1)
    elif kind:
        yield _Variable(name, np.empty(0), kind=kind)


def _class(value: Any) -> str:
    return getattr(value, "classname", None) or ""


def _properties(value: Any) -> dict[str, Any]:
    """Those of one object, or the fields of one struct."""
    if isinstance(properties := getattr(value, "properties", None), dict):
        return _properties(properties.get("any")) or properties  # "any" is what a class's saveobj gave
    if (type(value) is np.ndarray or isinstance(value, np.void)) and value.dtype.names and value.size == 1:
        return {name: np.ravel(value)[0][name] for name in value.dtype.names}
    return {}


def _text(value: Any) -> str:
    """A char array, or the name of a unit object."""
    value = _properties(value).get("Name", value)
    return "".join(value.ravel().tolist()).strip() if isinstance(value, np.ndarray) and value.dtype.kind in "UT" else ""


def _by_time(numbers: Any, time: Signal, *, time_first: bool) -> Any:
    numbers = numbers if time_first else np.moveaxis(numbers, -1, 0)
    if len(numbers) != len(time):
        raise ValueError("a signal has more or fewer samples than times")
    return numbers.reshape(len(time), *(size for size in numbers.shape[1:] if size != 1))


def _timeseries(name: str, fields: Mapping[str, Any]) -> Iterator[_Variable]:
    """Evenly spaced times are saved as a start and a step. To File keeps the numbers in a storage of their own."""
    timing, about, storage = (_properties(fields.get(key)) for key in ("TimeInfo", "DataInfo", "Storage_"))
    time = np.ravel(timing.get("Time_", []))
    if not time.size and np.size(timing.get("Increment_", [])):
        time = timing["Start_"].item() + timing["Increment_"].item() * np.arange(int(timing["Length"].item()))
    numbers = storage.get("Data", fields.get("Data_"))
    if time.size and isinstance(numbers, np.ndarray) and numbers.dtype.kind in "biufc":
        time_first = bool(np.all(storage.get("IsTimeStorageFirst", fields.get("IsTimeFirst_", True))))
        yield _Variable(
            name,
            _by_time(numbers, time, time_first=time_first or len(time) == 1 == len(numbers)),
            _text(fields.get("Name")),
            _text(about.get("Units")),
            time,
            _text(timing.get("Units")),
            is_held=_text(about.get("Interpolation")) != "linear",
        )


def _structure_with_time(name: str, fields: Mapping[str, Any]) -> Iterator[_Variable]:
    """A signal goes by its label, or else by its block's name. The only one also goes by the structure's name."""
    time, signals = np.ravel(fields["time"]), [_properties(each) for each in np.ravel(fields["signals"])]
    yield from _flattened(f"{name}.time", time, 0)
    for at, signal in enumerate(signals, 1):
        label = _text(signal.get("label")) or _text(signal.get("blockName")).rpartition("/")[2]
        if (numbers := signal.get("values")) is not None and np.size(numbers):
            time_first = numbers.ndim < 3 and len(numbers) == len(time)
            numbers = _by_time(numbers, time, time_first=time_first) if time.size else np.squeeze(numbers)
            own = f"{name}.{label}" if label else f"{name}[{at}]"
            yield _Variable(name if len(signals) == 1 else own, numbers, label, time=time if time.size else None)
            if len(signals) == 1:
                yield _Variable(f"{name}.signals.values", numbers, time=time if time.size else None)


def _modelica_result(matrices: Mapping[str, Any]) -> Iterator[_Variable]:
    """dataInfo gives each name's matrix, and its column there. Aliases share a column, whose sign may negate it."""
    is_transposed = "".join(matrices["Aclass"][3]).startswith("binTrans")
    tables = {key: each.T if is_transposed else each for key, each in matrices.items() if isinstance(each, np.ndarray)}

    def texts(key: str) -> list[str]:
        content = "\n".join("".join(row).rstrip("\0 ").replace("\n", " ") for row in tables[key]).encode("latin-1")
        return content.decode(encoding_of(content), "replace").split("\n")

    if "dataInfo" not in tables:  # Dymola's "as plotted"
        yield from map(_Variable, ["time", *texts("names")[1:]], tables["data"].T)
        return
    descriptions = texts("description") if "description" in tables else []
    for at, (name, (matrix, column, *_)) in enumerate(zip(texts("name"), tables["dataInfo"].tolist(), strict=True)):
        numbers = tables[f"data_{int(matrix) or 2}"][:, abs(int(column)) - 1]
        # data_1 holds what is constant, once at the start and once at the end.
        numbers = numbers[:1] if matrix == 1 else numbers
        unit = _UNIT_IN_A_DESCRIPTION.search("".join(descriptions[at : at + 1]))
        yield _Variable(name if matrix else "time", -numbers if column < 0 else numbers, unit=unit[1] if unit else "")


def _octave_text(text: str) -> Iterator[_Variable]:
    """What Octave's `save` writes unless it is told a version."""
    if re.search(r"(?m)^# type: (scalar struct|struct|cell)", text):
        raise InputError("it is Octave's own text, with a struct or a cell array. Save it with -v7.")
    for name, kind, header, numbers in _OCTAVE_VARIABLE.findall(text):
        if kind.endswith("range"):
            first, last, step = map(float, numbers.split())
            yield _Variable(name, first + step * np.arange(math.floor((last - first) / step + 1e-9) + 1))
        elif not re.search("complex|string|sparse|function|diagonal", kind) and kind.endswith(
            ("scalar", "matrix", "bool")
        ):
            lines = numbers.replace("NA", "nan").strip().splitlines()[int("ndims" in header) :]
            yield _Variable(name, np.squeeze(np.array([line.split() for line in lines], dtype=float)))
