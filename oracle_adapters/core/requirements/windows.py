"""Folds an associative operation over many sliding windows, in time linear in the number of samples."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from oracle_adapters.core.trace import Signal

Indices: TypeAlias = NDArray[np.intp]
Join: TypeAlias = Callable[[Signal, Signal], Signal]


def fold(items: Signal, starts: Indices, stops: Indices, join: Join, neutral: Signal) -> Signal:
    """Column i of the result joins `items[:, starts[i]:stops[i]]` in order. Starts and stops never decrease.

    Each level takes the odd items off both ends of every window, and joins the rest in pairs. That halves the items.
    As the windows only slide forward, it halves the number of distinct windows too, so the levels sum to O(n).
    """
    count = items.shape[1]
    padded = np.concatenate([items, neutral], axis=1)
    filled = starts < stops
    result = padded.take(np.where(filled & (starts & 1 == 1), starts, count), axis=1)
    half_starts, half_stops = (starts + 1) >> 1, stops >> 1
    deeper = np.flatnonzero(half_starts < half_stops)
    if len(deeper):
        half_starts, half_stops = half_starts[deeper], half_stops[deeper]
        new = np.ones(len(deeper), dtype=bool)
        new[1:] = (half_starts[1:] != half_starts[:-1]) | (half_stops[1:] != half_stops[:-1])
        pairs = join(items[:, 0 : count - 1 : 2], items[:, 1::2])
        middles = np.concatenate([fold(pairs, half_starts[new], half_stops[new], join, neutral), neutral], axis=1)
        which = np.full(len(starts), middles.shape[1] - 1)
        which[deeper] = np.cumsum(new) - 1
        result = join(result, middles.take(which, axis=1))
    return join(result, padded.take(np.where(filled & (stops & 1 == 1), stops - 1, count), axis=1))
