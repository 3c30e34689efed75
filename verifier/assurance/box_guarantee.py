"""Looks for plain ranges round a nominal design, of which at most a share `risk` is unsafe.

1. The design and the box's corners are simulated, and the box is shrunk until they pass.
2. Fresh random samples of the box must then all be safe. That is an exact binomial test.
3. A violation shrinks the box, and both steps start again. Each test is given its part of the significance
   level before it begins, and the parts add up to no more than the whole.
"""

import itertools

import numpy as np

from verifier.assurance.calibration import Calibration
from verifier.assurance.procedure import Procedure, Proposal, Rounds, SearchTerms
from verifier.assurance.safe_map import SafeMap, among
from verifier.assurance.tolerances import RangeSearch
from verifier.claims.exact_tests import least_samples
from verifier.claims.population import Population, Ranges
from verifier.space import Floats

REVISION = 1

CORNER_ALLOWANCE = 160
"""The queries that the corners get by default."""
MOST_CORNERS = 32

_FIRST_RETREAT, _MOST_RETREAT = 0.03, 0.5
"""A box stays short of a violation by this share of its distance from the design, and further each time."""
_SPENT = 0.6
"""A test's part of the significance level that is left, if there are samples for another after it."""
_ROUNDS = 6


class BoxSearch(Procedure):
    """One attempt at such a guarantee, for a frozen map."""

    def __init__(
        self, frozen: SafeMap, calibration: Calibration, violations: Floats, nominal: Floats, terms: SearchTerms
    ) -> None:
        super().__init__(frozen.space, terms)
        self._map, self._calibration, self._violations, self._nominal = frozen, calibration, violations, nominal
        self._risk, self._budget = terms.risk, terms.samples

    def _run(self) -> Rounds[Proposal]:
        rng, nominal = np.random.default_rng(self._terms.seed), self._nominal
        obstacles, passed = self._violations, np.empty((0, len(nominal)))
        spent, significance, retreat = 0, self._terms.significance, _FIRST_RETREAT
        while significance > 0:
            search = RangeSearch(self._map, self._calibration, obstacles)
            if (ranges := search.around(nominal)) is None:
                return Proposal(obstacle=search.refusal(nominal)[0])
            corners = self._corners(ranges, rng)
            points = corners[~among(corners, passed)]
            if spent + len(points) + least_samples(self._risk, significance) > self._budget:
                break
            violated = (yield points).labels < 0 if len(points) else np.zeros(0, dtype=bool)
            spent, passed = spent + len(points), np.vstack([passed, points[~violated]])
            if not violated.any():
                part, count = self._next_test(significance, self._budget - spent)
                if not len(samples := Population(self._space, ranges).draw(count, rng)):
                    return Proposal(obstacle="the box is too unlikely to draw samples from")
                first, significance = spent, significance - part
                for points in np.array_split(samples, min(count, _ROUNDS)):
                    violated = (yield points).labels < 0
                    spent += len(points)
                    if violated.any():
                        break
                else:
                    return Proposal(ranges, tuple(range(first, spent)), (count,))
            if among(points[violated], nominal[None]).any():
                return Proposal(obstacle="the nominal design itself was not safe when it was simulated")
            obstacles = np.vstack([obstacles, points[violated], self._towards_nominal(points[violated], retreat)])
            retreat = min(2 * retreat, _MOST_RETREAT)
        return Proposal(
            obstacle=f"no ranges passed within the {self._budget} samples that are allowed. About {self._budget} more"
            f" would decide it. Allow the guarantee {2 * self._budget} samples, and resume"
        )

    def _next_test(self, significance: float, left: int) -> tuple[float, int]:
        """The next test's part of the significance level, and its number of samples."""
        count, later = (least_samples(self._risk, significance * part) for part in (_SPENT, 1 - _SPENT))
        if count + MOST_CORNERS + later <= left:
            return _SPENT * significance, count
        return significance, least_samples(self._risk, significance)

    def _corners(self, ranges: Ranges, rng: np.random.Generator) -> Floats:
        """The design, and the corners that are likeliest to fail."""
        dimension = len(self._nominal)
        if dimension <= 12:
            upper = np.array(list(itertools.product((False, True), repeat=dimension)))
        else:
            moved = np.eye(dimension, dtype=bool)
            below, above = (self._map.score(np.where(moved, end, self._nominal)) for end in (ranges.low, ranges.high))
            flips = rng.random((4096, dimension)) < np.linspace(0, 0.5, 4096)[:, None]
            upper = (above < below) ^ flips
        corners = np.unique(np.where(upper, ranges.high, ranges.low), axis=0)
        corners = corners[self._space.contains(corners)]
        corners = corners[np.argsort(self._map.score(corners), kind="stable")[:MOST_CORNERS]]
        return np.vstack([self._nominal, corners[~among(corners, self._nominal[None])]])

    def _towards_nominal(self, theta: Floats, share: float) -> Floats:
        scale = self._space.scale
        moved = scale.from_unit((1 - share) * scale.to_unit(theta) + share * scale.to_unit(self._nominal))
        return moved[~among(moved, self._nominal[None])]
