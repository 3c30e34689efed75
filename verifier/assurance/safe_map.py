"""The map that users are given: a model, held to the box and to what is known for sure."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from verifier.assurance.calibration import Calibration
from verifier.assurance.holes import Holes, Spare, carve
from verifier.learning import Model
from verifier.learning.designs import sobol
from verifier.space import Floats, Mask, Space

_CHUNK = 65_536
_JUST_UNSAFE = -1e-9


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
            values = self.decision(points)
            scores[rows][inside] = np.where(self.rules_out(points), np.minimum(values, _JUST_UNSAFE), values)
        return scores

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
        theta = self.space.measure.from_uniform(sobol(2**15, self.space.dimension, np.random.default_rng(0)))
        return theta, self.score(theta)

    def decision(self, theta: Floats) -> Floats:
        """By the model alone, which may overrule a label. Positive means safe."""
        return self.model.decision(self.space.to_unit(theta)) - self.threshold


def among(theta: Floats, known: Floats) -> Mask:
    """Which rows of `theta` are rows of `known`."""
    found = np.isin(theta[:, 0], known[:, 0])
    if found.any():
        rows = set(map(tuple, known.tolist()))
        found[found] = [tuple(point) in rows for point in theta[found].tolist()]
    return found
