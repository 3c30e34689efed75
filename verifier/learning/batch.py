"""A batch in the making, which takes no point twice, none that was asked before, and none that is infeasible."""

import numpy as np

from verifier.space import Floats, Space

_TRIES = 20


class Batch:
    def __init__(self, space: Space, asked: Floats, size: int) -> None:
        self._space = space
        self._taken = set(map(tuple, asked.tolist()))
        self._size = size
        self._points: list[tuple[float, ...]] = []

    @property
    def missing(self) -> int:
        return self._size - len(self._points)

    @property
    def theta(self) -> Floats:
        return np.array(self._points, dtype=float).reshape(-1, self._space.dimension)

    def add(self, point: Floats) -> bool:
        """Take a point in users' units, or a table's nearest row, if it is new and feasible, and there is room."""
        point = self._space.on_rows(point)
        key = tuple(point.tolist())
        if self.missing <= 0 or key in self._taken or not self._space.feasible(point):
            return False
        self._taken.add(key)
        self._points.append(key)
        return True

    def extend(self, theta: Floats) -> None:
        for point in theta:
            if self.missing <= 0:
                return
            self.add(point)

    def completed(self, rng: np.random.Generator) -> Floats:
        """Fill the room that is left with random points. The batch stays short only if the box has run out."""
        space = self._space
        for _ in range(_TRIES):
            if self.missing <= 0:
                return self.theta
            self.extend(space.spread(rng.random((2 * self.missing + 16, space.dimension))))
        if np.isfinite(space.size):
            self.extend(rng.permutation(space.first_points(len(self._taken) + self.missing)))
        return self.theta


def quota_of(share: float, asked: int, size: int) -> int:
    """Quotas run on across batches, so that batches of one get the same share as large ones."""
    return int(share * (asked + size) + 1e-9) - int(share * asked + 1e-9)


def first_distinct(space: Space, count: int, *points: Floats) -> Batch:
    """A first design: up to `count` of these."""
    batch = Batch(space, np.empty((0, space.dimension)), count)
    batch.extend(np.vstack(points))
    return batch
