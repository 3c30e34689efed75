"""The widest plain ranges round a nominal design in which the map is confident of every point.

A box grows from the design until each side meets an obstacle: a point that is not confidently safe. A random search
sets the sides' rates of growth, and probes of the box find the obstacles that were missed.
"""

import itertools
import math
from typing import Any

import numpy as np

from oracle_adapters.core.parameter import Parameter, in_words
from verifier.assurance.calibration import Calibration
from verifier.assurance.safe_map import SafeMap
from verifier.claims.population import Ranges
from verifier.space import Floats

_CONFIDENT_ODDS = 19
"""Of being safe, at the worst point of the ranges."""
_OBSTACLES = 512
_PROBES, _QUICK_PROBES, _FEW_PROBES = 4096, 512, 128
_ROUNDS, _TRIES = 5, 60
_FAIRNESS = 0.5
"""The weight of each side's own room, against its parameter's whole width. At 0 the design may end up on a face."""
_MOST_WIDENED = 24
_KEPT = 0.7
"""The share of their volume that ranges must keep, for a choice to be left open."""
_JOINED, _MOST_JOINED = 4, 64
"""Each of up to 64 violations that the model did not expect is joined to so many of the nearest others."""


class RangeSearch:
    """Looks for boxes that hold none of the `violations`. In here, a box is two corners on the parameters' scales.

    A choice has no range, and stays as it is in a design that is given.
    """

    def __init__(self, frozen: SafeMap, calibration: Calibration, violations: Floats) -> None:
        self._map, self._violations = frozen, violations
        self._level = max(0.0, calibration.threshold(_CONFIDENT_ODDS) - frozen.threshold)
        self._space, self._scale = frozen.space, frozen.space.scale
        self._choices = ~self._space.ordered
        self._design = self._space.low
        dimension, rng = self._space.dimension, np.random.default_rng(0)
        corners = list(itertools.product((0.0, 1.0), repeat=dimension)) if dimension <= 8 else []
        self._corners = len(corners)
        inner = rng.random((_PROBES, dimension))
        # Each probe is pushed to the wall in some of its coordinates, which gives faces, edges and corners alike.
        pushed = rng.random(inner.shape) < rng.random((_PROBES, 1)) * 1.2
        self._probes = np.vstack([np.reshape(corners, (-1, dimension)), np.where(pushed, inner.round(), inner)])

    def around(self, nominal: Floats) -> Ranges | None:
        """None if the map is not confident of the design itself."""
        if self._map.score(nominal[None])[0] <= self._level:
            return None
        self._design, anchor = nominal, self._scale.to_unit(nominal)
        even = self._axis_reach(anchor)
        obstacles = self._obstacles(anchor)
        boxes = [self._finished(_grown(anchor, even, obstacles), anchor), self._tuned(anchor, even, obstacles)]
        return self._as_ranges(max(boxes, key=lambda box: _worth(box, anchor)), nominal)

    def anywhere(self) -> Ranges | None:
        """Round the design that seems to have the most room."""
        theta, scores = self._map.survey
        if not len(designs := theta[scores > self._level][:128]):
            return None
        obstacles, rates = self._obstacles(None), np.ones((2, self._space.dimension))
        anchors = self._scale.to_unit(designs)
        worths = [_worth(_grown(anchor, rates, self._alike(obstacles, anchor)), anchor) for anchor in anchors]
        design = designs[np.argmax(worths)]
        ranges = self.around(design)
        for column in np.flatnonzero(self._choices).tolist() if ranges else ():
            ranges = self._with_every_choice(design, column, ranges)
        self._choices = ~self._space.ordered
        return ranges

    def _with_every_choice(self, design: Floats, column: int, ranges: Ranges | None) -> Ranges | None:
        """A choice is left open if that costs the other parameters next to nothing."""
        assert ranges is not None
        self._choices[column], anchor = False, self._scale.to_unit(design)
        box = self._scale.to_unit(np.array([ranges.low, ranges.high]))
        box[:, opened := ~self._space.ordered & ~self._choices] = [[0], [1]]
        core = np.where(
            opened | (np.array([ranges.low, ranges.high]) == [self._space.low, self._space.high]), box, anchor
        )
        if self._is_clear(core, _PROBES):
            found = self._furthest(core, box, _PROBES)
            if np.prod((found[1] - found[0] + 1e-9) / (box[1] - box[0] + 1e-9)) > _KEPT:
                return self._as_ranges(found, design)
        self._choices[column] = True
        return ranges

    def _as_ranges(self, box: Floats, nominal: Floats) -> Ranges:
        ends = np.array(list(map(_rounded_inwards, self._space.parameters, *self._points(box))), dtype=float)
        return Ranges(np.minimum(ends[:, 0], nominal), np.maximum(ends[:, 1], nominal))

    def refusal(self, nominal: Floats) -> tuple[str, dict[str, Any] | None]:
        """Why there are no ranges round this design, and the nearest design that has some."""
        score, nearest = self._map.score(nominal[None])[0], self._nearest(nominal)
        state = "is predicted unsafe" if score <= 0 else "lies too near the boundary for the map to be confident of it"
        cause = f"the nominal design {self._space.fault_of(nominal) if score == -np.inf else state}"
        if nearest is None:
            return f"{cause}. The map is confident of no design", None
        place = in_words(theta := self._space.values(nearest), "")
        return f"{cause}. The nearest design that the map is confident of is {place}", theta

    def _nearest(self, nominal: Floats) -> Floats | None:
        """Each parameter counts by its range."""
        theta, scores = self._map.survey
        if not len(clear := self._scale.to_unit(theta[scores > self._level])):
            return None
        target, rng = self._scale.to_unit(self._scale.rounded(nominal)), np.random.default_rng(0)
        for spread in np.geomspace(0.3, 0.02, 12):
            clear = clear[np.argsort(np.linalg.norm(clear - target, axis=1))[:16]]
            best, gap = clear[0], target - clear[0]
            tried = best + rng.random((256, 1)) * spread * gap
            tried += rng.normal(0, spread * np.linalg.norm(gap) / math.sqrt(len(gap)), tried.shape)
            rounded = np.column_stack(list(map(_plain, self._space.parameters, self._scale.from_unit(tried).T)))
            clear = np.vstack([clear, self._scale.to_unit(rounded[self._map.score(rounded) > self._level])])
        found = self._scale.from_unit(clear[np.argmin(np.linalg.norm(clear - target, axis=1))])
        return np.array([float(f"{value:.12g}") for value in found])

    def _points(self, unit: Floats) -> Floats:
        return np.where(self._choices, self._design, self._scale.from_unit(unit))

    def _alike(self, unit: Floats, anchor: Floats) -> Floats:
        """The points that have the anchor's choices."""
        return np.asarray(unit[(unit == anchor)[:, self._choices].all(axis=1)])

    def _clearances(self, unit: Floats) -> Floats:
        return self._map.score(self._points(unit)) - self._level

    def _obstacles(self, anchor: Floats | None) -> Floats:
        theta, scores = self._map.survey
        unclear, known = (self._scale.to_unit(each) for each in (theta[scores <= self._level], self._violations))
        if anchor is not None:
            unclear, known = self._alike(unclear, anchor), self._alike(known, anchor)
            unclear = unclear[np.argsort(np.abs(unclear - anchor).max(axis=1))[: 16 * _OBSTACLES]]
        return np.vstack([unclear[:: len(unclear) // _OBSTACLES + 1], known])

    def _first_unclear(self, anchor: Floats, targets: Floats) -> Floats:
        """A point just past the boundary, on the way to each target that is not clear."""
        near, far = np.tile(anchor, (len(targets), 1)), targets
        for _ in range(10):
            middle = (near + far) / 2
            clear = self._clearances(middle)[:, None] > 0
            near, far = np.where(clear, middle, near), np.where(clear, far, middle)
        return far

    def _axis_reach(self, anchor: Floats) -> Floats:
        """How far each parameter can go alone. Rates in that proportion share a flat or a round boundary fairly."""
        moved = np.eye(len(anchor), dtype=bool)
        walls = np.vstack([np.where(moved, side, anchor) for side in (0.0, 1.0)])
        reach = np.abs(self._first_unclear(anchor, walls) - anchor).max(axis=1)
        here, there = self._clearances(anchor[None]), self._clearances(walls)
        # A side that is still clear at its wall could go on, for as long as its clearance would last.
        beyond = here / np.maximum(here - there, here / (4 * len(anchor)))
        return np.reshape(np.where(there > 0, beyond, 1) * reach + 1e-9, (2, -1))

    def _tuned(self, anchor: Floats, rates: Floats, obstacles: Floats) -> Floats:
        rng = np.random.default_rng(0)
        for spreads in np.geomspace(1, 0.05, _ROUNDS * _TRIES).reshape(_ROUNDS, -1):
            box = _grown(anchor, rates, obstacles)
            for spread in spreads:
                tried = rates * np.exp(rng.normal(0, spread, rates.shape))
                if _worth(grown := _grown(anchor, tried, obstacles), anchor) > _worth(box, anchor):
                    box, rates = grown, tried
            probes, clearances = self._probed(box, _QUICK_PROBES)
            obstacles = np.vstack([obstacles, self._first_unclear(anchor, probes[clearances <= 0][-128:])])
        return self._finished(_grown(anchor, rates, obstacles), anchor)

    def _finished(self, box: Floats, anchor: Floats) -> Floats:
        """Shrink the box until it is clear. Then free each side that costs the others little, and use what is left."""
        point = np.array([anchor, anchor])
        box = self._furthest(point, box, _QUICK_PROBES)
        sides = list(itertools.product((0, 1), range(min(len(anchor), _MOST_WIDENED))))
        for side, index in sides:
            freed = _with_side(box, side, index)
            core = np.where((freed == 0) | (freed == 1), freed, anchor)
            if box[side, index] != side and self._is_clear(core, _FEW_PROBES):
                box = max(box, self._furthest(core, freed, _FEW_PROBES), key=lambda each: _worth(each, anchor))
        for side, index in sides:
            box = self._furthest(box, _with_side(box, side, index), _FEW_PROBES)
        at_walls = np.where((box == 0) | (box == 1), box, anchor)
        return self._furthest(at_walls if self._is_clear(at_walls, _PROBES) else point, box, _PROBES)

    def _furthest(self, clear: Floats, target: Floats, probes: int) -> Floats:
        if np.array_equal(clear, target) or self._is_clear(target, probes):
            return target
        for _ in range(9):
            middle = (clear + target) / 2
            clear, target = (middle, target) if self._is_clear(middle, probes) else (clear, middle)
        return clear

    def _is_clear(self, box: Floats, probes: int) -> bool:
        if Ranges(*self._points(box)).contain(self._violations).any():
            return False
        return bool((self._probed(box, probes)[1] > 0).all())

    def _probed(self, box: Floats, count: int) -> tuple[Floats, Floats]:
        """Points of the box, and their clearances. The last ones go downhill, to a corner that the others miss."""
        points = box[0] + self._probes[: self._corners + count] * (box[1] - box[0])
        clearances, moved = self._clearances(points), np.eye(box.shape[1], dtype=bool)
        for _ in range(2 * (box.shape[1] > 8)):
            worst = points[clearances.argmin()]
            below, above = (self._clearances(np.where(moved, end, worst)) for end in box)
            corner = np.where(below < above, box[0], box[1])[None]
            points, clearances = np.vstack([points, corner]), np.r_[clearances, self._clearances(corner)]
        return points, clearances


def with_what_lies_between(frozen: SafeMap, violations: Floats, safe: Floats) -> Floats:
    """The violations, and points between those that no `safe` point parts. They may belong to one missed island."""
    scale, found = frozen.space.scale, [violations]
    unit, parting = scale.to_unit(violations), scale.to_unit(safe)
    for here in unit[frozen.decision(violations) > 0][:_MOST_JOINED]:
        alike = unit[(unit == here)[:, ~frozen.space.ordered].all(axis=1)]
        ends = alike[np.argsort(np.linalg.norm(alike - here, axis=1))[1 : 1 + _JOINED]]
        ends = [end for end in ends if not (np.einsum("ij,ij->i", parting - here, parting - end) < 0).any()]
        for end in (*ends, *((one + other) / 2 for one, other in itertools.combinations(ends, 2))):
            found.append(scale.from_unit(np.linspace(here, end, 9)))
    return np.vstack(found)


def _with_side(box: Floats, side: int, index: int) -> Floats:
    """That side moved out to its wall."""
    moved = box.copy()
    moved[side, index] = side
    return moved


def _worth(box: Floats, anchor: Floats) -> float:
    """A product of widths, so that no parameter's unit or range can tilt how they share the room."""
    return float(np.log(box[1] - box[0] + 1e-9).sum() + _FAIRNESS * np.log(np.abs(box - anchor) + 1e-9).sum())


def _grown(anchor: Floats, rates: Floats, obstacles: Floats) -> Floats:
    """Grow a box from `anchor`, each side at its own rate, and stop each side at the first obstacle that it meets."""
    offsets = obstacles - anchor
    times = np.hstack([-offsets / rates[0], offsets / rates[1]])
    stops = np.concatenate([anchor / rates[0], (1 - anchor) / rates[1]]) * (1 + 1e-9) + 1e-9
    sides, entries = times.argmax(axis=1), times.max(axis=1, initial=0)
    for _ in range(len(stops)):
        ahead = np.flatnonzero((times < stops).all(axis=1))
        if not len(ahead):
            break
        times, sides, entries = times[ahead], sides[ahead], entries[ahead]
        stops[sides[entries.argmin()]] = entries.min()
    return np.asarray(np.clip(anchor + stops.reshape(2, -1) * rates * [[-1], [1]], 0, 1))


def _rounded_inwards(parameter: Parameter, low: float, high: float) -> tuple[float, float]:
    def rounded(value: float, direction: int) -> float:
        for wall in (parameter.min, parameter.max):
            if math.isclose(value, wall, rel_tol=1e-12):
                return wall
        size = min(value, high - low) if parameter.scale == "log" else high - low
        digits = 2 - math.floor(math.log10(size))
        return round(direction * math.ceil(direction * value * 10.0**digits) / 10.0**digits, digits) + 0.0

    return (low, high) if parameter.is_discrete or low == high else (rounded(low, 1), rounded(high, -1))


def _plain(parameter: Parameter, values: Floats) -> Floats:
    """To about a ten-thousandth of the range, so that a design that is printed is the one that was judged."""
    size = parameter.min if parameter.scale == "log" else parameter.max - parameter.min
    return values if parameter.is_discrete else values.round(4 - math.ceil(math.log10(size)))
