"""The basins of the surrogate, told apart by the hill-valley test (Ursem, 1999)."""

from collections.abc import Callable

import numpy as np

from verifier.learning.auto.surrogate import Surrogate
from verifier.learning.auto.tuning import Searching
from verifier.learning.kernel import squared_distances
from verifier.space import Floats, Mask, Rows


class Basins:
    """`minima` holds the lowest query of each basin in which the rarer class has not been found, the lowest first."""

    def __init__(self, surrogate: Surrogate) -> None:
        self._posterior, self._level = surrogate.posterior, surrogate.level
        self._kernel = surrogate.posterior.prior.kernel
        unit, values = surrogate.heights.unit, surrogate.heights.values
        self._found = unit[values < 0]
        rows = np.flatnonzero(_local_minima(self._kernel.embed(unit), values) & (values >= 0))
        tried = unit[rows[np.argsort(values[rows], kind="stable")][: Searching.basins_tried]]
        self.minima = unit[:0]
        for point in tried[self.unexplored(tried, self._posterior.mean(tried)), None]:
            has_room = len(self.minima) < Searching.most_basins
            if has_room and self._parted(point, self._posterior.mean(point), self.minima, -np.inf)[0]:
                self.minima = np.vstack([self.minima, point])
        self.floors = np.maximum(self._posterior.mean(self.minima), self._level)

    def unexplored(self, points: Floats, mean: Floats) -> Mask:
        """Which points lie in no basin where the rarer class is known."""
        return self._parted(points, mean, self._found, self._level)

    def locate(self, points: Floats, mean: Floats) -> Rows:
        """For each point, the row of its basin's minimum. -1 if it is near none, or a ridge lies between."""
        if not len(self.minima):
            return np.full(len(points), -1)
        nearest = self._nearest(points, self.minima)
        inside = np.linalg.norm((points - self.minima[nearest]) @ self._kernel.metric, axis=1) < Searching.basin_reach
        rims = (self.floors + Searching.lowest_ridge * (self.floors - self._level))[nearest[inside]]
        inside[inside] = ~self._parted(points[inside], mean[inside], self.minima, rims)
        return np.where(inside, nearest, -1)

    def _parted(self, points: Floats, mean: Floats, others: Floats, height: Floats | float) -> Mask:
        """A ridge, above both the point and `height`, lies on the way to the nearest of the others."""
        if not len(others) or not len(points):
            return np.ones(len(points), dtype=bool)
        ridge = highest_between(self._posterior.mean, points, others[self._nearest(points, others)])
        return np.asarray(ridge > np.maximum(mean, height))

    def _nearest(self, points: Floats, others: Floats) -> Rows:
        return np.asarray(squared_distances(self._kernel.embed(points), self._kernel.embed(others)).argmin(axis=1))


def highest_between(function: Callable[[Floats], Floats], starts: Floats, ends: Floats) -> Floats:
    """At a few points on the way from each start to its end."""
    on_the_way = starts + np.reshape(Searching.ridge_probes, (-1, 1, 1)) * (ends - starts)
    return np.asarray(function(np.vstack(on_the_way)).reshape(len(on_the_way), -1).max(axis=0))


def _local_minima(points: Floats, values: Floats) -> Mask:
    """Which points lie no higher than any of their nearest neighbours."""
    count = min(points.shape[1] + 2, len(points) - 1)
    nearest = np.argpartition(squared_distances(points, points), count, axis=1)[:, : count + 1]
    return np.asarray(values <= values[nearest].min(axis=1))
