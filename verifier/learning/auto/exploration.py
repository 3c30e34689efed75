"""Points in the gaps, where a region of the other class could hide from the model."""

import numpy as np
from scipy.sparse import coo_array, csgraph
from scipy.spatial import KDTree

from verifier.learning.auto.tuning import Exploring
from verifier.learning.distances import squared_gaps
from verifier.learning.kernel import squared_distances
from verifier.space import Floats, Mask, Rows


class Exploration:
    """An island hides only if it is smaller than the gap it lies in. So each point of the pool stands to lose the cube
    of its gap, times its `concern`, and the best query lowers that loss the most."""

    def __init__(self, pool: Floats, asked: Floats, concern: Floats) -> None:
        self._pool, self._concern, self._squared_gaps = pool, concern.copy(), squared_gaps(pool, asked)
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
        squared = ((self._pool - point) ** 2).sum(axis=1)
        np.minimum(self._squared_gaps, squared, out=self._squared_gaps)
        if self._choice and squared[self._choice[0]] <= 4 * self._squared_gaps[self._choice[0]]:
            self._choice = None

    def _choose(self) -> tuple[int, float]:
        if self._choice is None:
            loss = self._squared_gaps * np.sqrt(self._squared_gaps)
            shortlist = np.argsort(-self._concern * loss, kind="stable")[: Exploring.shortlist]
            squared = squared_distances(self._pool[shortlist], self._pool)
            saved = np.maximum(loss - squared * np.sqrt(squared), 0)
            best = int(np.argmax((saved @ self._concern) * (self._concern[shortlist] > 0)))
            row = int(shortlist[best])
            share = np.mean(squared[best] < self._squared_gaps[row])
            self._choice = row, float(Exploring.island_chance * self._concern[row] * share**2)
        return self._choice


def concern_at(pool: Floats, safe: Mask) -> Floats:
    """A gap counts for more on the side predicted `safe`, and where the other class has been met in several places."""
    counts = count_components(pool[: Exploring.components_pool], safe[: Exploring.components_pool])
    more_safe, more_unsafe = np.clip(counts, 1, Exploring.most_components) ** Exploring.components_power
    return np.asarray(np.where(safe, more_unsafe, Exploring.unsafe_side * more_safe))


def components(count: int, starts: Rows, ends: Rows) -> Rows:
    """For each of so many points, the number of its connected component under these links."""
    links = coo_array((np.ones(len(starts)), (starts, ends)), shape=(count, count))
    return np.asarray(csgraph.connected_components(links, directed=False)[1])


def count_components(points: Floats, safe: Mask) -> tuple[int, int]:
    """The safe and the unsafe components among evenly spread points, in which near points of one class are joined."""
    points, first = np.unique(points, axis=0, return_index=True)
    safe = safe[first]
    _, near = KDTree(points).query(points, k=list(range(1, min(Exploring.neighbours + 1, len(points)) + 1)))
    rows, columns = np.nonzero(safe[near] == safe[:, None])
    piece = components(len(points), rows, near[rows, columns])
    counted = np.bincount(piece)[piece] >= Exploring.smallest_component
    return len(np.unique(piece[counted & safe])), len(np.unique(piece[counted & ~safe]))
