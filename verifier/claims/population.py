"""What a claim is about: the points that it draws from, and the runs that were made there.

Uncertain parameters and seeds are further coordinates of every population. They are drawn anew for each run.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal, Protocol

import numpy as np

from verifier.claims.exact_tests import exceeds
from verifier.space import Floats, Mask, Space, Uncertain

_CHUNK, _MOST_DRAWS = 8192, 2**25
"""Random points are sifted so many at a time, and up to so many before a region counts as too small to sample."""
_CONDEMNING = 0.01
"""The significance level, over all points together, at which their own runs show that points are not safe."""


class Region(Protocol):
    def contain(self, theta: Floats) -> Mask: ...


@dataclass(frozen=True, eq=False)
class Ranges:
    """A range for each parameter. Where `low` equals `high`, it is one point."""

    low: Floats
    high: Floats

    def contain(self, theta: Floats) -> Mask:
        return np.asarray(((theta >= self.low) & (theta <= self.high)).all(axis=1))

    def named(self, space: Space) -> dict[str, tuple[Any, Any]]:
        low, high = space.named(self.low), space.named(self.high)
        return {name: (low[name], high[name]) for name in space.names}


@dataclass(frozen=True, eq=False)
class Population:
    """The points of the box that lie in `region`, each as likely as the box's measure makes it."""

    space: Space
    region: Region | None = None
    points: Floats | None = None
    """All the population's points, if it is counted in full. That needs a model that repeats itself."""

    def contains(self, theta: Floats) -> Mask:
        return self.space.contains(theta) & (self.region.contain(theta) if self.region else True)

    def stream(self, rng: np.random.Generator) -> Iterator[Floats]:
        """Independent random points, in chunks."""
        space, region = self.space, self.region
        for _ in range(_MOST_DRAWS // _CHUNK):
            if isinstance(region, Ranges):
                theta = space.measure.from_uniform_within(
                    rng.random((_CHUNK, space.dimension)), region.low, region.high
                )
            else:
                theta = space.measure.draw(_CHUNK, rng)
            yield theta[self.contains(theta)] if region else theta

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """Independent random points. There are none if the region is too unlikely to be hit."""
        if self.region is None:
            return self.space.measure.draw(count, rng)
        if isinstance(self.region, Ranges) and np.array_equal(self.region.low, self.region.high):
            return np.tile(self.region.low, (count, 1))
        chunks = []
        for theta in self.stream(rng):
            chunks.append(theta)
            if sum(map(len, chunks)) >= count:
                return np.concatenate(chunks)[:count]
        return np.empty((0, self.space.dimension))


@dataclass(frozen=True, slots=True)
class Run:
    """One answer at one point."""

    id: int
    theta: Sequence[float]
    violated: bool
    """The claim's event happened, or the answer does not show that it did not."""
    source: Literal["drawn", "chosen", "imported"]
    """Whether the model answered at a random point or at a chosen one, or the answer came from elsewhere."""


@dataclass(frozen=True)
class Criterion:
    """When a point is safe, given its runs."""

    level: float = 0.0
    """The share of a safe point's runs that may violate. At 0, one violation makes a point unsafe."""
    stochastic: bool = False
    """Two runs at one point of the box may differ."""
    noisy: bool = False
    """Two runs may differ even where their uncertain parameters are the same."""
    repeatable: bool = True
    """A logged run can be made again, as the study gives the model all that decides it."""

    @classmethod
    def of(cls, level: float | None, uncertain: Uncertain, *, by_people: bool = False) -> "Criterion":
        """A study with a level and nothing uncertain says that its oracle is random by itself, as people always are."""
        by_itself = bool(level) and (by_people or not uncertain)
        noisy = by_itself or bool(uncertain.seeds)
        return cls(level or 0.0, bool(level or uncertain), noisy, repeatable=not by_itself)

    def counts(self, run: Run) -> bool:
        """Whether the run is a fair one for its point. The learner picks uncertain values unless the model is noisy."""
        return not self.level or self.noisy or run.source == "drawn"

    def unsafe_points(self, runs: Iterable[Run]) -> list[tuple[float, ...]]:
        """The points that their own runs show not to be safe."""
        by_point = defaultdict(list)
        for run in filter(self.counts, runs):
            by_point[tuple(run.theta)].append(run.violated)
        significance = _CONDEMNING / max(len(by_point), 1)
        return [point for point, each in by_point.items() if exceeds(sum(each), len(each), self.level, significance)]
