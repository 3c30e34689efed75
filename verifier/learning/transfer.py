"""Maps a new version of a model, guided by the queries of its last version.

The old queries are moved by the change that the new ones show, and stand in for simulations. One does so only where
the new queries round it are predicted better through the old version than without it. Where the versions have nothing
in common, none does, and this is the default strategy.

The change is a small shift and stretch of each parameter, if that explains most of it, and a Gaussian process for the
rest: the discrepancy of Kennedy and O'Hagan (2000).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from verifier.learning.auto import Auto
from verifier.learning.batch import Batch, quota_of
from verifier.learning.data_set import DataSet
from verifier.learning.designs import sobol
from verifier.learning.distances import farthest_points, squared_gaps
from verifier.learning.gp import Regression
from verifier.learning.kernel import squared_distances
from verifier.learning.model import Model
from verifier.learning.scaling import EARLY, compressed, is_distance, part_scales, usual_size
from verifier.learning.threads import one_thread
from verifier.space import Floats, Mask, Space

Score: TypeAlias = Callable[[Floats], Floats]
"""The last version's map, of points in users' units."""

# Tuned on benchmarks.versions.
_BETTER = 0.6
"""The old version guides only if it cuts the error with which new queries are predicted to this share."""
_NEIGHBOURS = 4
"""The new queries whose errors say how far an old one between them can be trusted."""
_LEAST_AGREEMENT = 0.5
"""From labels alone, the old version guides only if Cohen's kappa between its map and the first new labels is this."""
_HUNTING, _CONFIRMING = 0.3, 0.1
"""The shares of a batch that look for new faults inside the safe set, and that check the old boundary."""
_SUSPICIOUS = 3.0
"""A gap counts this much more beside the new query that the old version explains least."""
_MOST_FITTED = 400
"""Past so many new queries the old ones are not needed, and their regressions would be slow."""


@dataclass(frozen=True, eq=False)
class _Guidance:
    stand_ins: DataSet
    suspicion: Callable[[Floats], Floats | float] = lambda unit: 1.0
    """At points of the cube, how much likelier a new fault is than where nothing has changed."""


class Transfer:
    revision: ClassVar[int] = 1

    def __init__(self, space: Space, old: DataSet, score: Score) -> None:
        self._space, self._old, self._score, self._auto = space, old, score, Auto(space)
        self._last: tuple[bytes, _Guidance] | None = None
        self._before: dict[bool, tuple[float, Regression]] = {}
        """The old robustness's usual size and its regression, with the parts in their own units or without."""

    def guided(self, data: DataSet) -> DataSet:
        """The new queries, and after them the old ones that stand in for simulations."""
        return data + stand_ins if len(stand_ins := self._guidance(data).stand_ins) else data

    def fit(self, data: DataSet, previous: Model | None) -> Model:
        return self._auto.fit(self.guided(data), previous)

    @one_thread()
    def propose(self, model: Model, data: DataSet, size: int, rng: np.random.Generator) -> Floats:
        space, guidance = self._space, self._guidance(data)
        if not len(guidance.stand_ins):
            return self._auto.propose(model, data, size, rng)
        batch = Batch(space, data.theta, size)
        hunting, confirming = (quota_of(share, len(data), size) for share in (_HUNTING, _CONFIRMING))
        batch.extend(self._auto.propose(model, self.guided(data), max(size - hunting - confirming, 0), rng))
        pool = space.scatter(sobol(2048, space.dimension, rng))
        safe = model.decision(pool) > 0
        # The boundary is watched by the other queries, so a gap counts only as deep as it lies inside.
        depth = 2 * squared_gaps(pool[safe], pool[~safe])
        self._fill_gaps(batch, data, space.from_unit(pool[safe]), hunting, depth, guidance.suspicion(pool[safe]))
        old = self._old.theta[space.on_steps(self._old.theta)]
        near = old[np.argsort(np.abs(model.decision(space.to_unit(old))), kind="stable")[: max(len(old) // 2, 1)]]
        self._fill_gaps(batch, data, near, batch.missing)
        return batch.completed(rng)

    def _fill_gaps(
        self, batch: Batch, data: DataSet, theta: Floats, count: int, most: ArrayLike = np.inf, worth: ArrayLike = 1
    ) -> None:
        unit = self._space.to_unit(theta)
        for _ in range(count if len(theta) else 0):
            gaps = squared_gaps(unit, self._space.to_unit(np.vstack([data.theta, batch.theta])))
            batch.add(theta[np.argmax(np.minimum(gaps, most) * worth)])

    @one_thread()
    def _guidance(self, data: DataSet) -> _Guidance:
        known = data.labelled()
        key = known.theta.tobytes() + known.labels.tobytes()
        if self._last is None or self._last[0] != key:
            measured = known.take(is_distance(known))
            if not _NEIGHBOURS < len(known) <= _MOST_FITTED:
                found = _Guidance(known.take(slice(0)))
            elif len(measured) > max(len(known) / 4, _NEIGHBOURS) and is_distance(self._old).mean() > 1 / 4:
                found = self._by_robustness(known, measured)
            else:
                found = _Guidance(self._by_labels(known, self._old))
            self._last = key, found
        return self._last[1]

    def _by_labels(self, known: DataSet, old: DataSet) -> DataSet:
        """A new query speaks for an old one on the same side if it agrees with the old map at no greater depth, and
        against it if it disagrees. The nearest that speaks decides."""
        space = self._space
        then, depth = np.clip(self._score(known.theta), -1e9, 1e9), np.abs(self._score(old.theta))
        agrees, same_side = (then > 0) == (known.labels > 0), (old.labels[:, None] > 0) == (then > 0)
        shallow = np.abs(then) <= np.maximum(1.5 * depth, np.median(np.abs(self._score(self._old.theta))))[:, None]
        gaps = squared_distances(space.to_unit(old.theta), space.to_unit(known.theta))
        speaking = np.where(same_side & (shallow | ~agrees), gaps, np.inf)
        unchallenged = np.isinf(speaking.min(axis=1)) & agrees.all()
        kept = (unchallenged | (agrees[speaking.argmin(axis=1)] & np.isfinite(speaking.min(axis=1)))) & _is_new(gaps)
        stand_ins = DataSet(old.theta, old.labels, np.full(len(old), np.nan))
        return stand_ins.take(kept & (_kappa(then[:EARLY] > 0, known.labels[:EARLY] > 0) >= _LEAST_AGREEMENT))

    def _by_robustness(self, known: DataSet, measured: DataSet) -> _Guidance:
        space, old = self._space, self._old_measured
        alike = old.parts.shape[1] == measured.parts.shape[1] > 0
        by_parts = bool(alike and np.isfinite(old.parts).all() and np.isfinite(measured.parts).all())
        units = part_scales(old) if by_parts else None
        old, measured = _in_units(old, units), _in_units(measured, units)
        if by_parts not in self._before:
            scale = usual_size(np.abs(old.robustness[:EARLY]), 0.5) or 1.0
            fitted = Regression.fit(space.to_unit(old.theta), compressed(old.robustness, scale), steps=20)
            self._before[by_parts] = scale, fitted
        scale, before = self._before[by_parts]
        unit, now = space.to_unit(measured.theta), compressed(measured.robustness, scale)
        old_unit = space.to_unit(old.theta)
        slope, offset = _warp(before, unit, now, ~space.discrete)

        def change(then: Floats, values: Floats, of_a_part: bool = False) -> tuple[Regression, Floats]:
            """Its regression on the new queries, and the variance of the old value at each."""
            warped, fitted = slope * unit + offset, before
            if of_a_part:
                fitted = Regression.fit(old_unit, then, start=before.hyperparameters, steps=0)
            mean, variance = fitted.predict(warped)
            gaps = squared_distances(warped, old_unit)
            mean, variance = np.where(_is_new(gaps), [mean, variance], [then[gaps.argmin(axis=1)], 0 * variance])
            return Regression.fit(unit, values - mean, noise=variance, steps=20 if of_a_part else 30), values - mean

        discrepancy, seen = change(compressed(old.robustness, scale), now)
        unexplained = np.abs(seen - discrepancy.loo_mean)
        unpaired = _is_new(squared_distances(slope * unit + offset, old_unit))
        with_old = np.maximum(unexplained - unpaired * np.sqrt(before.predict(slope * unit + offset)[1]), 0)
        without = np.abs(now - Regression.fit(unit, now).loo_mean)
        if np.median(unexplained) > _BETTER * np.median(without):
            return _Guidance(known.take(slice(0)))

        moved = (old_unit - offset) / slope
        values = compressed(old.robustness, scale) + discrepancy.mean(moved)
        parts = np.full((len(old), known.parts.shape[1]), np.nan)
        if by_parts:
            for column, (then, today) in enumerate(zip(compressed(old.parts, scale).T, measured.parts.T, strict=True)):
                parts[:, column] = then + change(then, compressed(today, scale), of_a_part=True)[0].mean(moved)
            values = parts.min(axis=1)
        gaps = squared_distances(moved, unit)
        error, alternative = _around(gaps, with_old), _around(gaps, without)
        kept = (np.abs(values) > error) & (error < alternative) & ((moved >= 0) & (moved <= 1)).all(axis=1)
        # A new query without a robustness, such as a crash, is beyond what the regression can know.
        others = space.to_unit(known.theta[~is_distance(known)])
        kept &= _is_new(gaps) & (squared_gaps(moved, others) >= gaps.min(axis=1))
        theta = old.theta if (slope == 1).all() and not offset.any() else space.from_unit(moved)
        labels = np.where(values >= 0, 1, -1).astype(np.int8)
        stand_ins = DataSet(theta, labels, scale * np.sinh(values), scale * np.sinh(parts))
        stand_ins = _in_units(stand_ins, None if units is None else 1 / units)

        def suspicion(points: Floats) -> Floats:
            nearby = _around(squared_distances(points, unit), with_old)
            return np.asarray(1 + _SUSPICIOUS * nearby / (nearby.max(initial=0) + 1e-9))

        stand_ins = stand_ins.take(kept & space.contains(theta))
        if len(crashes := self._old.take(~is_distance(self._old) & (self._old.labels < 0))):
            stand_ins += self._by_labels(known, crashes)
        return _Guidance(stand_ins, suspicion)

    @cached_property
    def _old_measured(self) -> DataSet:
        """The old queries that have a robustness, or as many of them as a regression can take."""
        old = self._old.take(is_distance(self._old))
        return old.take(np.unique(np.linspace(0, len(old) - 1, 2 * _MOST_FITTED).astype(np.intp)))


def _in_units(data: DataSet, units: Floats | None) -> DataSet:
    """With a unit for each part, so that a change in one is not hidden behind another whose numbers are smaller."""
    if units is None:
        return data
    return replace(data, parts=data.parts / units, robustness=(data.parts / units).min(axis=1))


def _warp(before: Regression, unit: Floats, now: Floats, free: Mask) -> tuple[Floats, Floats]:
    """The slope and offset of each coordinate under which the old version looks most like the new one.

    They are 1 and 0, unless others leave far less to explain.
    """
    from scipy.optimize import least_squares

    def warp(values: Floats) -> tuple[Floats, Floats]:
        stretch, shift = np.zeros((2, len(free)))
        stretch[free], shift[free] = values[1:].reshape(2, -1)
        return 1 + stretch, shift - stretch / 2

    def residuals(values: Floats) -> Floats:
        slope, offset = warp(values)
        return np.asarray(before.mean(slope * unit + offset) + values[0] - now)

    start = np.zeros(1 + 2 * int(free.sum()))
    plain = np.median(np.abs(residuals(start) - np.median(residuals(start))))
    if len(now) < 3 * len(start) or plain < 1e-3:
        return warp(start)

    def penalised(values: Floats) -> Floats:
        """A parameter on which the robustness does not depend is then left as it is."""
        return np.concatenate([residuals(values), plain * values[1:]])

    found = least_squares(penalised, start, loss="cauchy", f_scale=plain / 2, bounds=(-0.3, 0.3), max_nfev=20).x
    return warp(found.round(5) if np.median(np.abs(residuals(found))) < 0.4 * plain else start)


def _kappa(one: Mask, other: Mask) -> float:
    """The agreement beyond chance. It is 1 where both have one and the same class."""
    by_chance = one.mean() * (1 - other.mean()) + other.mean() * (1 - one.mean())
    return float(1 - np.mean(one != other) / by_chance) if by_chance else 1.0


def _is_new(gaps: Floats) -> Mask:
    """Which rows are no column's point, from their squared distances."""
    return np.asarray(gaps.min(axis=1) > 1e-14)


def _around(gaps: Floats, errors: Floats) -> Floats:
    """For each row, the errors of its nearest columns, in a mean that favours the nearest."""
    nearest = np.argsort(gaps, axis=1, kind="stable")[:, :_NEIGHBOURS]
    weights = 1 / (np.take_along_axis(gaps, nearest, axis=1) + 1e-12)
    return np.asarray((weights * errors[nearest]).sum(axis=1) / weights.sum(axis=1))


def asked_before(space: Space, old: DataSet, design: Floats) -> Floats:
    """The design, with each point moved to an old query if one is near. There the change is seen exactly."""
    theta, unit = old.theta[space.on_steps(old.theta)], space.to_unit(design)
    if len(design) < 2 or not len(theta) or not is_distance(old).any():
        return design
    gaps, apart = squared_distances(unit, space.to_unit(theta)), np.sort(squared_distances(unit, unit), axis=1)[:, 1]
    batch = Batch(space, design[:0], len(design))
    for point, nearest, gap in zip(design, theta[gaps.argmin(axis=1)], gaps.min(axis=1), strict=True):
        if gap > np.median(apart) / 4 or not batch.add(nearest):
            batch.add(point)
    return batch.theta


def nearest_to_violating(space: Space, old: DataSet, score: Score, count: int) -> Floats:
    """Old queries that lie far apart, from those that were nearest to the boundary."""
    old = old.take(space.on_steps(old.theta))
    depth = np.abs(np.where(np.isfinite(old.robustness), old.robustness, score(old.theta)))
    theta = old.theta[np.argsort(depth, kind="stable")[: 3 * count]]
    return theta[farthest_points(space.to_unit(theta), count)] if count and len(theta) else theta
