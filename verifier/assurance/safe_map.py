"""The map that users are given: a model, held to the box and to what is known for sure.

A small box round each known violation is carved out of it. That happens after validation and the guarantee, so the size
of these holes is what keeps those figures true. docs/trust.md has the argument.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from scipy.spatial import KDTree

from verifier.assurance.calibration import Calibration
from verifier.learning import Model
from verifier.learning.designs import sobol
from verifier.space import Floats, Mask, Space

_OVERRULED, _BORDERING = 5e-3, 1e-4
"""How far a hole reaches, as a share of each range: where the model calls the violation safe, and where it does not."""
_MOST_CARVED = 1e-3
_HALVINGS = 40


@dataclass(frozen=True, eq=False)
class Holes:
    """One row of lower and upper ends for each, in users' units."""

    low: Floats
    high: Floats
    share: float
    """Together they take at most this share of the box."""

    def contain(self, theta: Floats) -> Mask:
        found = np.zeros(len(theta), dtype=bool)
        if not len(self.low):
            return found
        order = np.argsort(theta[:, 0])
        first = theta[order, 0]
        spans = zip(first.searchsorted(self.low[:, 0]), first.searchsorted(self.high[:, 0], "right"), strict=True)
        for low, high, (start, end) in zip(self.low, self.high, spans, strict=True):
            rows = order[start:end]
            found[rows] |= ((theta[rows] >= low) & (theta[rows] <= high)).all(axis=1)
        return found


@dataclass(frozen=True)
class Spare:
    """The holes that `touch` a certified region may together take this `share` of the box, and its bound still holds.

    `touch` gets the holes' lower ends, their upper ends, and the highest score in each.
    """

    share: float
    touch: Callable[[Floats, Floats, Floats], Mask]


def carve(
    space: Space, score: Callable[[Floats], Floats], violations: Floats, safe: Floats, spare: Spare | None = None
) -> Holes:
    """`score` is the model's, and positive where it says safe. No hole reaches a point that was found `safe`."""
    scores = score(violations)
    reach = np.where(scores > 0, _OVERRULED, _BORDERING)
    if len(safe):
        scale = space.scale
        reach = np.minimum(reach, KDTree(scale.to_unit(safe)).query(scale.to_unit(violations), p=np.inf)[0] / 2)
    low, high = _ends(space, violations, reach)
    highest = scores.copy()
    for column in np.arange(space.dimension)[:, None] == np.arange(space.dimension):
        highest += np.maximum(*(score(np.where(column, end, violations)) - scores for end in (low, high))).clip(min=0)
    violations, reach, highest = (values[highest > 0] for values in (violations, reach, highest))
    for _ in range(_HALVINGS):
        low, high = _ends(space, violations, reach)
        shares = space.measure.share_at_most(low, high) * (low < high).any(axis=1)
        touching = spare.touch(low, high, highest) if spare else np.zeros(len(shares), dtype=bool)
        if shares.sum() > _MOST_CARVED:
            reach = reach / 2
        elif spare and shares[touching].sum() > spare.share:
            reach = np.where(touching, reach / 2, reach)
        else:
            break
    return Holes(low, high, float(shares.sum()))


def _ends(space: Space, centres: Floats, reach: Floats) -> tuple[Floats, Floats]:
    scale = space.scale
    low, high = (scale.from_unit(scale.to_unit(centres) + side * reach[:, None]) for side in (-1, 1))
    return np.minimum(low, centres), np.maximum(high, centres)


_CHUNK = 65_536
_JUST_UNSAFE = -1e-9
_REDRAWN = 4096
"""How many points of the survey measure the influence of each parameter."""


@dataclass(frozen=True, eq=False)
class SafeMap:
    space: Space
    model: Model
    threshold: float
    """How far `false_safe_cost` moves the boundary."""
    refuted: Floats
    """Points that were asked and not found safe. A model may overrule a label; the map never does."""
    holes: Holes | None = None

    def carved(self, violations: Floats, safe: Floats, spare: Spare | None = None) -> "SafeMap":
        """This map without the `violations`, nor a hole round each that reaches no point found `safe`."""
        holes = carve(self.space, self.decision, violations, safe, spare)
        return replace(self, refuted=violations, holes=holes)

    def score(self, theta: Floats) -> Floats:
        """Positive means safe. Outside the box it is -inf."""
        scores = np.full(len(theta), -np.inf)
        for rows in (slice(start, start + _CHUNK) for start in range(0, len(theta), _CHUNK)):
            inside = self.space.contains(theta[rows])
            points = theta[rows][inside]
            scores[rows][inside] = self._overruled(points, self.decision(points))
        return scores

    def _overruled(self, theta: Floats, decisions: Floats) -> Floats:
        return np.where(self.rules_out(theta), np.minimum(decisions, _JUST_UNSAFE), decisions)

    def p_safe(self, theta: Floats, scores: Floats, calibration: Calibration) -> Floats:
        possible = np.isfinite(scores) & ~self.rules_out(theta)
        return np.where(possible, calibration.probability(np.where(possible, scores + self.threshold, 0)), 0)

    def rules_out(self, theta: Floats) -> Mask:
        """Which points are known violations, or lie in the hole round one."""
        return among(theta, self.refuted) | (self.holes.contain(theta) if self.holes else False)

    def share_above(self, level: float) -> float:
        """The share of the box where the score exceeds `level`."""
        return float(np.mean(self.survey[1] > level))

    @cached_property
    def survey(self) -> tuple[Floats, Floats]:
        """Quasi-random points of the space, the same every time, and their scores."""
        theta, decisions = _surveyed(self.space, self.model)
        return theta, self._overruled(theta, decisions - self.threshold)

    @cached_property
    def influence(self) -> Floats:
        """The `flips` of this map's own verdict."""
        return flips(self.score, self.survey[0])

    def decision(self, theta: Floats) -> Floats:
        """By the model alone, which may overrule a label. Positive means safe."""
        return self.model.decision(self.space.to_unit(theta)) - self.threshold


@lru_cache(maxsize=1)
def _surveyed(space: Space, model: Model) -> tuple[Floats, Floats]:
    """A run cuts several maps from its last model, which differ only in their threshold and their holes."""
    theta = space.measure.from_uniform(sobol(2**15, space.dimension, np.random.default_rng(0)))
    return theta, SafeMap(space, model, 0.0, theta[:0]).score(theta)


def flips(score: Callable[[Floats], Floats], survey: Floats) -> Floats:
    """For each parameter, the share of the box whose verdict flips when that parameter alone is drawn anew."""
    theta = survey[:_REDRAWN]
    others, scores = theta[np.random.default_rng(0).permutation(len(theta))], score(theta)
    moved = np.array([score(np.where(column, others, theta)) for column in np.eye(theta.shape[1], dtype=bool)])
    feasible = moved > -np.inf
    return np.asarray((feasible & ((moved > 0) != (scores > 0))).sum(axis=1) / np.maximum(feasible.sum(axis=1), 1))


def among(theta: Floats, known: Floats) -> Mask:
    """Which rows of `theta` are rows of `known`."""
    firsts = np.append(np.sort(known[:, 0]), np.nan)  # np.isin would sort all of theta
    found: Mask = firsts[firsts.searchsorted(theta[:, 0])] == theta[:, 0]
    if found.any():
        rows = set(map(tuple, known.tolist()))
        found[found] = [tuple(point) in rows for point in theta[found].tolist()]
    return found
