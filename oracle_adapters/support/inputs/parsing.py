"""Reads the table `inputs` of an oracle, and finds the parameters that its control points make."""

import math
import os
import reprlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np

from oracle_adapters.core.errors import InputError, suggest
from oracle_adapters.core.parameter import Parameter
from oracle_adapters.core.requirements import Expression
from oracle_adapters.core.requirements.syntax import Name
from oracle_adapters.core.units import SAME, Unit, conversion
from oracle_adapters.support.inputs.curves import Polyline
from oracle_adapters.support.inputs.input import LENGTHS, Input, place_of
from oracle_adapters.support.tables import read_table

MAX_CONTROL_POINTS = 100

_PIECEWISE: dict[str, object] = {"points": None, "min": None, "max": None, "start": "", "stop": ""}
# The keys of each kind, with their defaults. None marks a key that must be given.
_KEYS: dict[str, dict[str, object]] = {
    "constant": {"value": None},
    "step": {"at": None, "before": 0, "after": None},
    "ramp": {"start": 0, "duration": None, "before": 0, "after": None},
    "sine": {"amplitude": None, "frequency": None, "phase": 0, "offset": 0},
    "csv": {"path": None, "column": "", "interpolation": "", "scale": 1, "offset": 0},
    "piecewise-constant": {**_PIECEWISE, "type": "float"},
    "piecewise-linear": _PIECEWISE,
    "ticks": {"at": 0, "interval": 0},
}
_TEXTS = ("path", "column", "interpolation")


@dataclass(frozen=True)
class InputTarget:
    """What an input drives, and over which time."""

    name: str
    start: float
    stop: float
    type: str = "Real"
    is_real: bool = True
    is_continuous: bool = True
    unit: Unit | str = ""
    is_relative: bool = False


def entries(table: object, key: str) -> Iterable[tuple[str, object]]:
    """The entries of a table. TOML reads an unquoted plant.gain as a table within a table, so that is undone."""
    if not isinstance(table, Mapping):
        raise InputError(f"oracle.{key} must map variable names to values, but is {reprlib.repr(table)}.")
    for name, value in table.items():
        nested = isinstance(value, Mapping) and value and (key == "fixed" or _holds_inputs(value))
        if nested:
            yield from ((f"{name}.{inner}", each) for inner, each in entries(value, key))
        else:
            yield str(name), value


def _holds_inputs(table: Mapping[str, object]) -> bool:
    return (
        "kind" not in table
        and not {"path", "after", "amplitude", "value"} & set(table)
        and not isinstance(table.get("points"), int)
    )


def control_points(inputs: object) -> list[Parameter]:
    """The parameters that these inputs declare."""
    points = []
    for name, given in entries(inputs, "inputs"):
        kind, keys = _keys(name, given)
        for control in _controls(name, kind, keys):
            low, high = float(keys["min"]), float(keys["max"])
            points.append(Parameter(control, low, high, type=keys.get("type", "float"), input=name))
    return points


def parse_input(port: InputTarget, given: object) -> Input:
    place = place_of(port.name)
    kind, keys = _keys(port.name, given)
    if (kind == "ticks") != (port.type == "Clock"):
        raise InputError(f'{place} is of type {port.type}. A clock takes the kind "ticks", and nothing else does.')
    if kind == "ticks" and isinstance(times := keys["at"], list | tuple):
        keys = {"interval": keys["interval"]} | {f"at[{at}]": time for at, time in enumerate(times, 1)}
    if kind in ("ramp", "sine", "piecewise-linear") and not port.is_real:
        instead = '"piecewise-constant"' if "points" in keys else "a step or a csv"
        raise InputError(f"{place} is of type {port.type}, which cannot follow a {kind}. Use {instead}.")
    if controls := _controls(port.name, kind, keys):
        if not port.is_real and keys["type"] != "int":
            raise InputError(f'{place} is of type {port.type}. Add type = "int" to it.')
        return Input(port.name, kind, _span(port, keys), controls=controls)
    numbers = {key: _number(value, f"{place}.{key}") for key, value in keys.items() if key not in _TEXTS}
    for key in LENGTHS:
        if isinstance(length := numbers.get(key), float) and length < 0:
            raise InputError(f"{place}.{key} must not be negative, but is {length:g}.")
    return _from_csv(port, keys, numbers) if kind == "csv" else Input(port.name, kind, numbers)


def _keys(name: str, given: object) -> tuple[str, dict[str, Any]]:
    place = place_of(name)
    keys = dict(given) if isinstance(given, Mapping) else {"kind": "constant", "value": given}
    kind = keys.pop("kind", None)
    if not isinstance(kind, str) or kind not in _KEYS:
        came = "is missing." if kind is None else f"is {reprlib.repr(kind)}.{suggest(str(kind), _KEYS)}"
        raise InputError(f"{place}.kind must be one of {', '.join(_KEYS)}, but {came}")
    for key in keys:
        if key not in _KEYS[kind]:
            hint = suggest(str(key), _KEYS[kind]) or f" A {kind} has: {', '.join(_KEYS[kind])}."
            raise InputError(f'{place}: unknown key "{key}".{hint}')
    keys = _KEYS[kind] | keys
    for key, value in keys.items():
        if value is None:
            raise InputError(f"{place}.{key} is missing.")
    return kind, keys


def _controls(name: str, kind: str, keys: Mapping[str, Any]) -> tuple[str, ...]:
    if "points" not in keys:
        return ()
    place, count, least = place_of(name), keys["points"], 2 if kind == "piecewise-linear" else 1
    if isinstance(count, bool) or not isinstance(count, Integral) or not least <= int(count) <= MAX_CONTROL_POINTS:
        raise InputError(
            f"{place}.points must be a whole number from {least} to {MAX_CONTROL_POINTS}, but is {reprlib.repr(count)}."
        )
    low, high = keys["min"], keys["max"]
    if not (isinstance(low, Real) and isinstance(high, Real) and 0 < float(high) - float(low) < math.inf):
        raise InputError(f"{place}: min and max must be finite numbers, min the lower, but are {low!r} and {high!r}.")
    if keys.get("type") not in (None, "float", "int"):
        raise InputError(f'{place}.type must be "float" or "int", but is {reprlib.repr(keys["type"])}.')
    return tuple(f"{name}_{number}" for number in range(1, int(count) + 1))


def _span(port: InputTarget, keys: Mapping[str, object]) -> dict[str, float | Expression]:
    place = place_of(port.name)
    start = port.start if keys["start"] == "" else _number(keys["start"], f"{place}.start")
    stop = port.stop if keys["stop"] == "" else _number(keys["stop"], f"{place}.stop")
    if not (isinstance(start, Expression) or isinstance(stop, Expression) or start < stop):
        raise InputError(f"{place}: start must come before stop, but they are {start:g} and {stop:g}.")
    return {"start": start, "stop": stop}


def _number(value: object, place: str) -> float | Expression:
    if isinstance(value, str):
        try:
            return Expression(value)
        except InputError as error:
            raise InputError(f"{place}: {error}") from None
    if not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{place} must be a number or arithmetic on parameters, but is {reprlib.repr(value)}.")
    return float(value)


def _from_csv(port: InputTarget, keys: Mapping[str, object], numbers: Mapping[str, float | Expression]) -> Input:
    place = place_of(port.name)
    path, column = keys["path"], keys["column"] or port.name
    if not isinstance(path, str | os.PathLike) or not isinstance(column, str):
        raise InputError(f"{place}: path and column must be text.")
    allowed = ("linear", "hold") if port.is_real else ("hold",)
    interpolation = keys["interpolation"] or ("linear" if port.is_continuous else "hold")
    if interpolation not in allowed:
        raise InputError(f"{place}.interpolation must be {' or '.join(allowed)}, but is {interpolation!r}.")
    table = read_table(path := Path(path).expanduser(), ["time", column], may_import=False)
    times, values = table.numbers("time"), table.numbers(column, switches=True)
    if not len(times):
        raise InputError(f"{place}: {path} has no rows below its header.")
    if (odd := np.flatnonzero(~np.isfinite([times, values]).all(axis=0))).size:
        row = f"time = {times[odd[0]]:g}, {column} = {values[odd[0]]:g}"
        raise InputError(f"{place}: every number must be finite, but {path} has a row with {row}.")
    if (falls := np.flatnonzero(np.diff(times) < 0)).size:
        raise InputError(f'{place}: "time" must never decrease, but in {path} it does after {times[falls[0]]:g}.')
    to_seconds = conversion(table.unit_of("time"), "s", f"{place}: the time in {path}")
    change = conversion(table.unit_of(column), port.unit, f'{place}: "{column}" in {path}', relative=port.is_relative)
    scale, offset = numbers["scale"], numbers["offset"]
    if (
        isinstance(scale, float)
        and isinstance(offset, float)
        and np.allclose([scale, offset], [change.factor, change.offset], 1e-3, 0)
    ):
        change = SAME  # the study has written the conversion out
    elif change != SAME and not all(
        each == neutral or isinstance(getattr(each, "tree", None), Name) for each, neutral in ((scale, 1), (offset, 0))
    ):
        raise InputError(
            f'{place}: "{column}" is in {table.unit_of(column)}, which safeset converts. If scale or offset converts it'
            " too, it is converted twice. Leave them out, or make each just the name of a parameter."
        )
    polyline = Polyline(to_seconds.convert(times).tolist(), change.convert(values).tolist(), interpolation == "linear")
    return Input(port.name, "csv", numbers, polyline, path.absolute(), column, (to_seconds, change))
