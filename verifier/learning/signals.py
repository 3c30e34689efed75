"""Random input signals, and changes to them, that treat control points as neighbours in time.

A system is mostly broken by an input that stays at an extreme for a while. Points drawn one coordinate at a time almost
never do that. The numbers here were chosen on benchmarks.signals.
"""

import numpy as np

from verifier.space import Floats, Space

_FEWEST_POINTS = 4
"""An input with fewer control points has no shape to speak of."""
_SWITCHES = (0.5, 0.6)
"""A random signal switches from about half a time in all, up to at 60% of its control points."""
_ANOTHER_CHANGE, _MOST_CHANGES = 0.4, 4
"""After each change to a signal, the chance of another."""
_LEVELLED = 0.6
"""The share of changes that set a stretch to one level. The others shift it up or down."""
_SHIFTS = (0.03, 0.37)
"""The range of a shift's standard deviation, as a share of the input's range."""
_BLUR = 0.04
"""The share of an input's duration over which a model takes neighbouring control points to act alike."""


class Waveforms:
    """Works on positions: a column for each parameter, from 0 to 1. One that is no control point is a signal of one."""

    def __init__(self, space: Space) -> None:
        owners = [parameter.input or (parameter.name,) for parameter in space.parameters]
        self._same = np.array([[first == second for second in owners] for first in owners])
        self._lengths, self._times = self._same.sum(axis=1), np.tril(self._same, -1).sum(axis=1)
        self.share = float(np.mean(self._lengths >= _FEWEST_POINTS))
        """Of the parameters, those that shape a signal."""

    def random(self, count: int, rng: np.random.Generator) -> Floats:
        """Signals that hold a few levels in turn."""
        positions = np.empty((count, len(self._same)))
        for columns in self._same[self._times == 0]:
            length = int(columns.sum())
            rates = log_uniform(_SWITCHES[0] / length, _SWITCHES[1], count, rng)
            pieces = np.cumsum(rng.random((count, length)) < rates, axis=1).astype(np.intp)
            positions[:, columns] = np.take_along_axis(_levels((count, length + 1), rng), pieces, axis=1)
        return positions

    def changed(self, positions: Floats, rng: np.random.Generator) -> Floats:
        """A copy of each, in which a few stretches of neighbouring control points are levelled or shifted."""
        shape = len(positions), 1
        changes = rng.geometric(1 - _ANOTHER_CHANGE, shape)
        for change in range(_MOST_CHANGES):
            columns = rng.integers(len(self._same), size=len(positions))
            lengths = self._lengths[columns, None]
            spans = ((lengths + 1) ** rng.random(shape)).astype(int)
            since = self._times - rng.integers(1 - spans, lengths)
            shifted = (positions + rng.standard_normal(shape) * log_uniform(*_SHIFTS, len(positions), rng)).clip(0, 1)
            new = np.where(rng.random(shape) < _LEVELLED, _levels(shape, rng), shifted)
            in_stretch = self._same[columns] & (since >= 0) & (since < spans)
            positions = np.where(in_stretch & (changes > change), new, positions)
        return positions

    def blurred(self, positions: Floats) -> Floats:
        """Each control point, averaged with its neighbours."""
        weights = self._same * np.exp(-np.abs(self._times - self._times[:, None]) / (_BLUR * self._lengths))
        return np.asarray(positions @ (weights / weights.sum(axis=0)))


def _levels(shape: tuple[int, int], rng: np.random.Generator) -> Floats:
    """The minimum, the maximum, or uniform between them: a third each."""
    return rng.uniform(-1, 2, shape).clip(0, 1)


def log_uniform(low: float, high: float, count: int, rng: np.random.Generator) -> Floats:
    """A column of them."""
    return np.exp(rng.uniform(np.log(low), np.log(high), (count, 1)))
