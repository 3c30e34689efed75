"""Signals sampled on one time axis."""

import reprlib
from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from oracle_adapters.core.errors import InputError

Signal: TypeAlias = NDArray[np.float64]
Trace: TypeAlias = Mapping[str, Signal]


def as_trace(signals: Mapping[str, ArrayLike]) -> dict[str, Signal]:
    """Check a trace at the door. A mapping, a structured array and a pandas DataFrame all serve."""
    if isinstance(signals, np.ndarray) and signals.dtype.names:
        signals = {name: signals[name] for name in signals.dtype.names}
    if not hasattr(signals, "items"):
        raise InputError(f'a trace must map "time" and signal names to values, but got {reprlib.repr(signals)}.')
    trace = {str(name): _as_signal(name, values) for name, values in signals.items()}
    if "time" not in trace:
        raise InputError(f'a trace needs a signal named "time", but has only: {", ".join(trace) or "nothing"}.')
    time = trace["time"]
    if np.count_nonzero(np.isfinite(time)) < len(time) or np.count_nonzero(time[1:] < time[:-1]):
        raise InputError('the "time" of a trace must be finite and must never decrease.')
    for name, values in trace.items():
        if len(values) != len(time):
            raise InputError(f'signal "{name}" has {len(values)} samples, but "time" has {len(time)}.')
    return trace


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
