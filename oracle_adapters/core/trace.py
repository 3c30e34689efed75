"""Signals sampled on one axis, which a trace keeps under the name "time", and the plain values beside them."""

import math
import reprlib
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from oracle_adapters.core.errors import InputError

Signal: TypeAlias = NDArray[np.float64]
Trace: TypeAlias = Mapping[str, Signal]

TIME_COLUMN = "time column"
"""Where a signal named "time" goes in a trace that runs along another axis."""


def split_results(results: Any, axis: str = "time") -> tuple[dict[str, Signal] | None, dict[str, float]]:
    """The trace and the values in what a model gave. Arrays are signals, and single numbers are values.

    A trace of one row gives both. None, NaN and text in place of a number are values that are missing.
    """
    signals, values = single_values(named_results(results))
    if not signals and axis in values:
        signals = {name: np.array([value]) for name, value in values.items()}
    trace = as_trace(signals, axis) if signals else None
    if trace is not None and len(trace["time"]) == 1:
        values |= single_values({name: signal[0] for name, signal in trace.items()})[1]
    return trace, {name: value for name, value in values.items() if name not in ("time", axis)}


def single_values(results: Mapping[str, Any]) -> tuple[dict[str, Signal], dict[str, float]]:
    """The arrays, and the single numbers that are not NaN."""
    signals, values = {}, {}
    for name, each in results.items():
        if not _is_single(each):
            signals[name] = _as_signal(name, each)
        elif np.asarray(each).dtype.kind in "biuf" and not math.isnan(each):
            values[name] = float(each)
    return signals, values


def _is_single(given: object) -> bool:
    return given.ndim == 0 if isinstance(given, np.ndarray | np.generic) else isinstance(given, Real | str | None)


def named_results(results: Any) -> dict[str, Any]:
    """A mapping, a structured array and a pandas DataFrame all serve."""
    if isinstance(results, np.ndarray) and results.dtype.names:
        return {name: results[name] for name in results.dtype.names}
    if not hasattr(results, "items"):
        raise InputError(f'a trace must map "time" and signal names to values, but got {reprlib.repr(results)}.')
    return {str(name): each for name, each in results.items()}


def as_trace(signals: Mapping[str, ArrayLike], axis: str = "time") -> dict[str, Signal]:
    """Check a trace at the door. Its `axis` is renamed to "time", and a sweep downwards is turned round."""
    trace = {name: _as_signal(name, values) for name, values in named_results(signals).items()}
    if axis not in trace:
        raise InputError(
            f'a trace needs a signal named "{axis}", but has only: {", ".join(trace) or "nothing"}. If its windows'
            " run along one of those, name that as the oracle's `axis`."
        )
    time = trace[axis]
    for name, values in trace.items():
        if len(values) != len(time):
            raise InputError(f'signal "{name}" has {len(values)} samples, but "{axis}" has {len(time)}.')
    if axis != "time":
        order = slice(None, None, -1 if len(time) and time[-1] < time[0] else 1)
        trace = {{axis: "time", "time": TIME_COLUMN}.get(name, name): each[order] for name, each in trace.items()}
        time = trace["time"]
    if np.count_nonzero(np.isfinite(time)) < len(time) or np.count_nonzero(time[1:] < time[:-1]):
        raise InputError(
            f'the "{axis}" of a trace must be finite and must never decrease. Sort the samples, and leave out those'
            " without a time."
        )
    return trace


def refuse_several_objects(time: Signal, columns: Iterable[tuple[str, NDArray[Any]]]) -> None:
    """Raises if the rows of one time are about different vehicles or probes, and not the two sides of an event.

    Then some column tells them apart: it differs within each time, and comes back with the same entries at the next.
    A signal does not, as it goes on from the value that an event left it with.
    """
    if np.count_nonzero(time[1:] <= time[:-1]) == 0:
        return
    order = np.argsort(time, kind="stable")
    moment = np.append(0, np.cumsum(np.diff(time[order]) > 0))
    crowded = np.bincount(moment) > 1
    if not (crowded[1:] & crowded[:-1]).any():
        return
    is_grid = np.bincount(moment).min() > 3  # of probes, which only several columns together tell apart
    lasts = np.flatnonzero(np.diff(moment))
    suspects: list[tuple[int, bool, int, str]] = []
    for name, entries in columns:
        is_text = entries.dtype == object
        kinds, codes = np.unique((entries.astype(str) if is_text else entries)[order], return_inverse=True)
        keys = moment * len(kinds) + codes
        returning = np.bincount(moment[np.isin(keys + len(kinds), keys)], minlength=len(lasts))
        restarts = np.count_nonzero((returning > 1) & (codes[lasts] != codes[lasts + 1]))
        if restarts > np.count_nonzero(crowded) // 4 and (is_grid or len(np.unique(keys)) == len(keys)):
            suspects.append((len(kinds), not is_text, len(suspects), name))
    if suspects:
        name = min(suspects)[-1]
        raise InputError(
            f'the results have one row for each "{name}" at each time, and so hold no single signal. Give each'
            f' "{name}" a column of its own.'
        )


def _as_signal(name: object, values: ArrayLike) -> Signal:
    if type(values) is np.ndarray and values.ndim == 1 and values.dtype == np.float64:
        return values
    try:
        if np.iscomplexobj(values):
            raise ValueError("it is complex")
        if np.asarray(values).dtype.kind in "mM":
            raise ValueError(
                "it holds dates or durations, whose unit would be a guess. Give seconds, as total_seconds() does"
            )
        signal = np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f'signal "{name}" must hold real numbers: {error}.') from None
    if sum(length != 1 for length in signal.shape) > 1:
        raise InputError(f'signal "{name}" must have one value a sample, but has shape {signal.shape}.')
    return signal.reshape(-1)
