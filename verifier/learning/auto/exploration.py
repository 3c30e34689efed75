"""Points in the gaps, where a region of the other class could hide from the model."""

import numpy as np

from verifier.learning.auto.tuning import Exploring
from verifier.learning.distances import squared_gaps
from verifier.learning.kernel import squared_distances
from verifier.space import Floats


class Exploration:
    """An island hides only if it is smaller than the gap it lies in. So each point of the pool stands to lose the cube
    of its gap, times its `concern`, and the best query lowers that loss the most. `scales` weighs the parameters."""

    def __init__(self, pool: Floats, asked: Floats, concern: Floats, scales: Floats) -> None:
        self._pool, self._concern, self._scales = pool, concern.copy(), scales
        self._scaled = pool * scales
        self._squared_gaps = squared_gaps(self._scaled, asked * scales)
        self._choice: tuple[int, float] | None = None

    @property
    def gain(self) -> float:
        """The share of the box that the best point is expected to set right: its chance of a hit times the prize."""
        return self._choose()[1]

    @property
    def best(self) -> Floats:
        return np.asarray(self._pool[self._choose()[0]])

    def reject(self) -> None:
        self._concern[self._choose()[0]] = 0
        self._choice = None

    def accept(self) -> None:
        row = self._choose()[0]
        self.cover(self._pool[row])
        self._concern[row] = 0

    def cover(self, point: Floats) -> None:
        """Note a query that was chosen elsewhere."""
        squared = ((self._scaled - point * self._scales) ** 2).sum(axis=1)
        np.minimum(self._squared_gaps, squared, out=self._squared_gaps)
        if self._choice and squared[self._choice[0]] <= 4 * self._squared_gaps[self._choice[0]]:
            self._choice = None

    def _choose(self) -> tuple[int, float]:
        if self._choice is None:
            loss = self._squared_gaps * np.sqrt(self._squared_gaps)
            shortlist = np.argsort(-self._concern * loss, kind="stable")[: Exploring.shortlist]
            squared = squared_distances(self._scaled[shortlist], self._scaled)
            saved = np.maximum(loss - squared * np.sqrt(squared), 0)
            best = int(np.argmax((saved @ self._concern) * (self._concern[shortlist] > 0)))
            row = int(shortlist[best])
            share = np.mean(squared[best] < self._squared_gaps[row])
            self._choice = row, float(Exploring.island_chance * self._concern[row] * share**2)
        return self._choice
