"""Points on the boundary, each the one whose label is expected to remove the most error."""

from collections.abc import Callable

import numpy as np

from verifier.learning.auto.posterior import LEAST_VARIANCE, Posterior
from verifier.learning.auto.shape import OFFSET
from verifier.space import Floats, Mask, Space

_TARGETS, _MOST_TARGETS = 300, 1_000
_CAUTION = 1.25
_LEAST_DOUBT = 40.0
_OUTWARDS = 1.2
_LONGEST_MOVE = 0.1


class LookAhead:
    """The targets are a sample of the expected error. A candidate gains by how much it would narrow their spread."""

    def __init__(
        self,
        posterior: Posterior,
        space: Space,
        pool: Floats,
        z: Floats,
        answerable: Callable[[Floats], Floats],
        size: int,
        rng: np.random.Generator,
    ) -> None:
        from scipy.special import ndtr

        count = min(max(_TARGETS, 2 * size), _MOST_TARGETS)
        self._posterior, self._space = posterior, space
        # Few points of the pool fall in a thin rim of doubt. So sample a wider rim, and then squeeze it.
        widening, open_to = 1.0, answerable(pool)
        while (doubt := open_to * ndtr(-np.abs(z) / (_CAUTION * widening))).sum() < _LEAST_DOUBT and widening < 1e6:
            widening *= 1.25
        marks = (np.arange(count) + rng.random()) / count * doubt.sum()
        rows, repeats = np.unique(np.searchsorted(np.cumsum(doubt)[:-1], marks), return_counts=True)
        targets = pool[rows]
        if widening > 1:
            targets = self._moved(targets, posterior.mean(targets) / widening, 2)
        # The targets thin out towards the walls, where the boundary is least known.
        outer = np.clip(0.5 + _OUTWARDS * (targets - 0.5), 0, 1)
        self._candidates = self._moved(np.vstack([targets, outer]), 0.0, 2)
        if space.integer.any() or size > len(targets) / 4:
            self._candidates = np.vstack([self._candidates, targets])

        self._points = np.vstack([targets, self._candidates])
        self._split = split = len(targets)
        self._mean, self._variance, self._explained = posterior.at(self._points)
        self._covariance = posterior.shape.kernel(targets, self._candidates) + OFFSET
        self._covariance -= self._explained[:, :split].T @ self._explained[:, split:]
        spread = np.sqrt(self._variance[:split])
        arrived = np.minimum(1, 2 * ndtr(-np.abs(self._mean[:split]) / (_CAUTION * spread)) / (doubt[rows] + 1e-300))
        self._stakes = repeats / count * doubt.mean() / widening * arrived / spread
        self._open = answerable(self._candidates)
        self._updates = np.empty((min(size, len(self._candidates)), len(self._points)))
        self._taken = 0
        self._best: int = 0
        self._rank()

    @property
    def gain(self) -> float:
        """The share of the box that the best candidate is expected to set right."""
        return float(self._gains[self._best])

    @property
    def best(self) -> Floats:
        return np.asarray(self._candidates[self._best])

    def reject(self) -> None:
        self._open[self._best] = self._gains[self._best] = 0
        self._best = int(np.argmax(self._gains))

    def accept(self) -> None:
        """Narrow the belief as the best candidate's label would, whichever it turns out to be."""
        at, done = self._split + self._best, self._updates[: self._taken]
        column = self._posterior.shape.kernel(self._points[at : at + 1], self._points)[0] + OFFSET
        column -= self._explained[:, at] @ self._explained + done[:, at] @ done
        update = self._updates[self._taken] = column * np.sqrt(self._information[self._best])
        self._taken += 1
        self._covariance -= np.outer(update[: self._split], update[self._split :])
        self._variance = np.maximum(self._variance - update**2, LEAST_VARIANCE)
        self._open[self._best] = 0
        self._rank()

    def _rank(self) -> None:
        from scipy.special import log_ndtr

        variance = self._variance[self._split :] + self._posterior.shape.noise
        z = self._mean[self._split :] / np.sqrt(variance)
        self._information = np.exp(-(z**2) - log_ndtr(z) - log_ndtr(-z)) / (2 * np.pi * variance)
        narrowing = (self._stakes / np.sqrt(self._variance[: self._split])) @ self._covariance**2
        self._gains = self._open * self._information * narrowing / 2
        self._best = int(np.argmax(self._gains))

    def _moved(self, unit: Floats, level: Floats | float, steps: int) -> Floats:
        """Points of the box near these, where the mean is near `level`."""
        integer = self._space.integer
        unit = self._space.snap(self._newton(unit, level, steps, np.zeros_like(integer)))
        return self._newton(unit, level, steps, integer) if integer.any() and not integer.all() else unit

    def _newton(self, unit: Floats, level: Floats | float, steps: int, frozen: Mask) -> Floats:
        for _ in range(steps):
            excess, gradient = (self._posterior.mean(unit) - level)[:, None], self._posterior.gradient(unit)
            gradient[frozen | ((unit <= 0) & (excess * gradient > 0)) | ((unit >= 1) & (excess * gradient < 0))] = 0
            steepness = np.linalg.norm(gradient, axis=1, keepdims=True) + 1e-30
            unit = np.clip(
                unit - np.clip(excess / steepness, -_LONGEST_MOVE, _LONGEST_MOVE) * gradient / steepness, 0, 1
            )
        return unit
