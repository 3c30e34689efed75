"""Bayesian optimisation towards the rarer class, away from where that class is already known.

The criteria are the probability of improvement (Kushner, 1964) and the expected improvement (Jones, Schonlau and
Welch, "Efficient Global Optimization of Expensive Black-Box Functions", 1998).

The search takes turns at the greatest expected improvement on the lowest query, the greatest chance of crossing 0, and
the greatest expected improvement in another local minimum. It gets up to the whole batch until the class is found,
about half while the class fills under 1% of the box, and a tenth after that. The share falls to zero where the
surrogate cannot predict each value from the others. A constant or random robustness thus leaves the whole batch to
exploring.
"""

from collections.abc import Callable
from enum import Enum, auto

import numpy as np
from scipy.special import erfcx, ndtr

from verifier.learning.auto.basins import Basins
from verifier.learning.auto.surrogate import Surrogate
from verifier.learning.auto.tuning import Searching
from verifier.learning.distances import farthest_points, squared_gaps
from verifier.learning.evolution import offspring
from verifier.learning.gp.acquisition import Imagined, expected_improvement
from verifier.space import Floats, Rows, Space


class Criterion(Enum):
    """No one will do alone. A smooth model is sure that a sharp pit stops short of 0, and only descent shows it."""

    CROSS = auto()
    """The chance of being of the rarer class."""
    DESCEND = auto()
    """The expected improvement on the lowest query, as a share of its height above 0."""
    DESCEND_ELSEWHERE = auto()
    """The same, on the lowest query of any other basin."""
    EXTEND = auto()
    """The doubt about the class, times the distance from where the rarer one is known. It follows a thin set."""


# The criteria take turns, each while its gain is above the least given here. Chosen on benchmarks.falsification.
_UNTIL_FOUND = (
    (Criterion.DESCEND, 2e-3),
    (Criterion.CROSS, 1e-3),
    (Criterion.DESCEND, 2e-3),
    (Criterion.DESCEND_ELSEWHERE, 1e-2),
)
_ONCE_COMMON = ((Criterion.CROSS, 0.02), (Criterion.DESCEND_ELSEWHERE, 0.05))
_WHILE_RARE = (
    (Criterion.CROSS, 1e-3),
    (Criterion.EXTEND, 1e-3),
    (Criterion.DESCEND_ELSEWHERE, 1e-2),
    (Criterion.EXTEND, 1e-3),
)


class Search:
    """Each point is chosen as if those before it in the batch had missed, which spreads them out.

    `gain` is 0 once no criterion has a candidate that is worth a query.
    """

    _candidates: Floats
    _imagined: Imagined
    _basin: Rows
    _gaps: Floats

    def __init__(
        self,
        surrogate: Surrogate,
        space: Space,
        pool: Floats,
        answerable: Callable[[Floats], Floats],
        rng: np.random.Generator,
        *,
        rare: bool,
    ) -> None:
        self._posterior, self._level, self._heights = surrogate.posterior, surrogate.level, surrogate.heights
        self._space, self._answerable, self._rng, self._basins = space, answerable, rng, Basins(surrogate)
        heights = surrogate.heights
        self._turns = (_WHILE_RARE if rare else _ONCE_COMMON) if heights.crossed else _UNTIL_FOUND
        self._first_other = 0 if heights.crossed else 1
        # The last floor serves the points that lie in no basin.
        self._floors = np.append(self._basins.floors, max(self._posterior.mean(heights.unit).min(), self._level))
        self._depths = np.maximum(self._floors - self._level, Searching.least_depth)
        self._found = heights.unit[heights.values < 0]
        order = np.argsort(heights.values, kind="stable")
        self._lowest = heights.unit[order[: max(Searching.guides, len(self._found))]]
        self._evolve(self._first_generation(pool, rare))
        # Batches of one would otherwise all have the same turn.
        self._turn = int(rng.integers(len(self._turns)))
        self._best, self.gain = self._choose()

    @property
    def best(self) -> Floats:
        return np.asarray(self._candidates[self._best])

    def reject(self) -> None:
        self._open[self._best] = 0
        self._best, self.gain = self._choose()

    def accept(self) -> None:
        at, prior, imagined = self._best, self._posterior.prior, self._imagined
        z = (self._level - imagined.mean[at]) / np.sqrt(imagined.variance[at] + prior.noise)
        # The mean of a normal value that is known to lie above the level.
        imagined.mean += imagined.observe(at, prior.noise) * np.sqrt(2 / np.pi) / erfcx(max(z / np.sqrt(2), -20))
        self._floors[self._basin[at]] = min(self._floors[self._basin[at]], imagined.mean[at])
        away = np.linalg.norm((self._candidates - self._candidates[at]) @ prior.kernel.metric, axis=1)
        self._gaps = np.minimum(self._gaps, away)
        self._turn += 1
        self.reject()

    def _first_generation(self, pool: Floats, rare: bool) -> Floats:
        if self._heights.crossed:
            starts = self._found[farthest_points(self._found, 2 * Searching.starts)][: None if rare else 0]
        else:
            starts = self._lowest[: Searching.starts]
        mean, variance, _ = self._posterior.at(pool)
        hopeful = pool[np.argsort(mean - 3 * np.sqrt(variance), kind="stable")[: Searching.from_pool]]
        return np.vstack([hopeful, self._offspring(np.vstack([self._basins.minima, starts]), Searching.cloud)])

    def _evolve(self, points: Floats) -> None:
        """Keep each generation as candidates, and breed the next from the best of them all."""
        kernel, basins, generations = self._posterior.prior.kernel, self._basins, []
        count = Searching.generations_once_common if self._turns is _ONCE_COMMON else Searching.generations
        for _ in range(1 + count):
            mean, variance, explained = self._posterior.at(points)
            gaps = np.sqrt(squared_gaps(kernel.embed(points), kernel.embed(self._found)))
            places = basins.unexplored(points, mean), basins.locate(points, mean), gaps
            generations.append((points, mean, variance, explained.T, self._answerable(points), *places))
            columns = [np.concatenate(column) for column in zip(*generations, strict=True)]
            self._candidates, mean, variance, explained, self._open = columns[:5]
            self._imagined = Imagined(self._posterior.prior, self._candidates, mean, variance, explained.T)
            self._unexplored, self._basin, self._gaps = columns[5:]
            rankings = (np.argsort(-self._gains(criterion), kind="stable") for criterion in dict(self._turns))
            best = np.concatenate([ranking[: Searching.parents] for ranking in rankings])
            points = self._offspring(self._candidates[best], Searching.children)

    def _offspring(self, parents: Floats, count: int) -> Floats:
        return offspring(self._space, parents, count, np.vstack([self._lowest, parents]), self._rng)

    def _choose(self) -> tuple[int, float]:
        for _ in self._turns:
            criterion, least = self._turns[self._turn % len(self._turns)]
            gains = self._gains(criterion)
            if gains[best := int(np.argmax(gains))] > least:
                return best, float(gains[best])
            self._turn += 1
        return 0, 0.0

    def _gains(self, criterion: Criterion) -> Floats:
        mean, sd = self._imagined.mean, np.sqrt(self._imagined.variance)
        if criterion is Criterion.CROSS:
            return np.asarray(self._open * self._unexplored * ndtr((self._level - mean) / sd))
        if criterion is Criterion.EXTEND:
            return np.asarray(self._open * self._gaps * ndtr(-np.abs(self._level - mean) / (Searching.boldness * sd)))
        if criterion is Criterion.DESCEND:
            weights, floors = self._open / self._depths.min(), self._floors.min()
        else:
            weights = self._open * self._unexplored * (self._basin >= self._first_other) / self._depths[self._basin]
            floors = self._floors[self._basin]
        return np.asarray(weights * expected_improvement(floors - mean, sd))
