"""Learns a model with the help of a related one: its last version, a cheaper model, or a table that has gone stale.

The related model's queries are corrected by what the new queries show (`cokriging.py`), and then stand in for
simulations. Any method can learn from them. They do so only while the new queries are predicted better through the
related model than without it. So where the two have nothing in common, the run is an ordinary one.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from verifier.learning.auto import Auto
from verifier.learning.batch import Batch, quota_of
from verifier.learning.cokriging import MOST_TUNED, CoKriging, Related, best_warp, usual_error
from verifier.learning.data_set import DataSet
from verifier.learning.designs import sobol
from verifier.learning.distances import farthest_points, squared_gaps
from verifier.learning.gp import Regression
from verifier.learning.gp.acquisition import narrow
from verifier.learning.kernel import squared_distances
from verifier.learning.method import Method
from verifier.learning.model import Model
from verifier.learning.scaling import EARLY, compressed, is_distance, usual_size
from verifier.learning.threads import one_thread
from verifier.space import Floats, Mask, Space

Score: TypeAlias = Callable[[Floats], Floats]
"""The related model's map, of points in users' units."""

# Tuned on benchmarks.versions.
_BETTER = 0.6
"""The related model guides only if it cuts the error with which new queries are predicted to this share."""
_LINEAR = 30.0
"""A margin is compressed only beyond so many times its usual size, as models mostly differ by a sum or a factor."""
_NEIGHBOURS = 4
"""The new queries whose errors say how well the related model explains the place between them."""
_LEAST_AGREEMENT = 0.5
"""From labels alone, the related model guides only if Cohen's kappa between its map and the first labels is this."""
_SETTLING, _HUNTING, _CONFIRMING = 0.5, 0.3, 0.1
"""The shares of a batch that settle the boundary, look for new faults inside the safe set, and check old queries."""
_SUSPICIOUS = 3.0
"""A gap counts this much more beside the new query that the related model explains least."""
_MOST_FITTED = 400
"""Past so many new queries the old ones are not needed, and their regressions would be slow."""
_POOL, _IN_DOUBT, _AT_BOUNDARY = 4096, 512, 64
"""Of so many points, those nearest the predicted boundary are weighed for a batch, and some become stand-ins."""


@dataclass(frozen=True, eq=False)
class _Guidance:
    stand_ins: DataSet
    margins: Sequence[CoKriging] = ()
    suspicion: Callable[[Floats], Floats | float] = lambda unit: 1.0
    """At points of the cube, how much likelier a new fault is than where nothing has changed."""


class Transfer:
    """`search` is the method of a goal other than the map. It is given the stand-ins, and chooses the points."""

    revision: ClassVar[int] = 3

    def __init__(self, space: Space, old: DataSet, score: Score, search: Method | None = None) -> None:
        self._space, self._old, self._score, self._search = space, old, score, search
        self._method = search or Auto(space)
        self._last: tuple[bytes, _Guidance] | None = None
        self._related: dict[object, Related] = {}

    def guided(self, data: DataSet) -> DataSet:
        """The new queries, and after them the stand-ins."""
        stand_ins = self._guidance(data).stand_ins
        return data + replace(stand_ins, stands_in=np.ones(len(stand_ins), dtype=bool)) if len(stand_ins) else data

    def fit(self, data: DataSet, previous: Model | None) -> Model:
        return self._method.fit(self.guided(data), previous)

    @one_thread()
    def propose(self, model: Model, data: DataSet, size: int, rng: np.random.Generator) -> Floats:
        space, guidance = self._space, self._guidance(data)
        if self._search or not len(guidance.stand_ins):
            return self._method.propose(model, self.guided(data), size, rng)
        batch, pool = Batch(space, data.theta, size), space.scatter(sobol(_POOL, space.dimension, rng))
        hunting, confirming = (quota_of(share, len(data), size) for share in (_HUNTING, _CONFIRMING))
        if guidance.margins:
            self._settle(batch, guidance.margins, pool, quota_of(_SETTLING, len(data), size))
        batch.extend(self._method.propose(model, self.guided(data), max(batch.missing - hunting - confirming, 0), rng))
        pool = pool[: _POOL // 2]
        safe = model.decision(pool) > 0
        # The boundary is watched by the other queries, so a gap counts only as deep as it lies inside.
        depth = 2 * squared_gaps(pool[safe], pool[~safe])
        self._fill_gaps(batch, data, space.from_unit(pool[safe]), hunting, depth, guidance.suspicion(pool[safe]))
        old = self._old.theta[space.askable(self._old.theta)]
        near = old[np.argsort(np.abs(model.decision(space.to_unit(old))), kind="stable")[: max(len(old) // 2, 1)]]
        self._fill_gaps(batch, data, near, batch.missing)
        return batch.completed(rng)

    def _settle(self, batch: Batch, margins: Sequence[CoKriging], pool: Floats, count: int) -> None:
        """Each query goes where it settles most of the doubt about the margins' signs that those before it leave."""
        unit = _nearest_the_boundary(margins, pool, _IN_DOUBT)
        means, covariances = map(np.array, zip(*(each.joint(unit) for each in margins), strict=True))
        prior = np.einsum("kii->ki", covariances).clip(1e-14)
        # A margin's sign matters only where the others may hold.
        holds = ndtr(means / np.sqrt(prior)).clip(1e-9)
        doubt, tried = np.minimum(holds, 1 - holds) * holds.prod(axis=0) / holds + 1e-12, np.zeros(len(unit), bool)
        for _ in range(min(count, len(unit))):
            left = np.einsum("kii->ki", covariances).clip(0) + 1e-6 * prior
            gains = (np.einsum("kij,kj->ki", covariances**2, doubt / np.sqrt(prior * left)) / left).sum(axis=0)
            tried[row := int(np.argmax(np.where(tried, -1, gains)))] = True
            batch.add(self._space.from_unit(unit[[row]])[0])
            for covariance, variance in zip(covariances, left[:, row], strict=True):
                narrow(covariance, row, variance)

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

    def _by_labels(self, known: DataSet, old: DataSet, warp: Related | None = None) -> DataSet:
        """A new query speaks for an old one on the same side if it agrees with the old map at no greater depth, and
        against it if it disagrees. The nearest that speaks decides."""
        space, depth, there = self._space, np.abs(self._score(old.theta)), known.theta
        if warp and warp.is_warped:
            moved = (space.to_unit(old.theta) - warp.offset) / warp.slope
            inside = np.flatnonzero(((moved >= 0) & (moved <= 1)).all(axis=1))
            old, depth = replace(old, theta=space.from_unit(moved)).take(inside), depth[inside]
            there = space.from_unit(warp.slope * space.to_unit(there) + warp.offset)
        then = np.clip(self._score(there), -1e9, 1e9)
        agrees, same_side = (then > 0) == (known.labels > 0), (old.labels[:, None] > 0) == (then > 0)
        shallow = np.abs(then) <= np.maximum(1.5 * depth, np.median(np.abs(self._score(self._old.theta))))[:, None]
        gaps = squared_distances(space.to_unit(old.theta), space.to_unit(known.theta))
        speaking = np.where(same_side & (shallow | ~agrees), gaps, np.inf)
        unchallenged = np.isinf(speaking.min(axis=1)) & agrees.all()
        kept = (unchallenged | (agrees[speaking.argmin(axis=1)] & np.isfinite(speaking.min(axis=1)))) & _is_new(gaps)
        stand_ins = DataSet(old.theta, old.labels, np.full(len(old), np.nan))
        return stand_ins.take(kept & (_kappa(then[:EARLY] > 0, known.labels[:EARLY] > 0) >= _LEAST_AGREEMENT))

    def _by_robustness(self, known: DataSet, measured: DataSet) -> _Guidance:
        space, old, unit = self._space, self._old_measured, self._space.to_unit(measured.theta)
        alike = old.parts.shape[1] == measured.parts.shape[1] > 0
        by_parts = bool(alike and np.isfinite(old.parts).all() and np.isfinite(measured.parts).all())
        then, now = (each.parts if by_parts else each.robustness[:, None] for each in (old, measured))
        scales = _LINEAR * np.array([usual_size(np.abs(column[:EARLY]), 0.5) or 1.0 for column in then.T])
        then, now = compressed(then, scales), compressed(now, scales)
        related = [self._kriged((by_parts, at), column) for at, column in enumerate(then.T)]
        limiting = int(np.bincount(now.argmin(axis=1)).argmax())
        warp = best_warp(related[limiting], unit, now[:, limiting], ~space.discrete)
        related = [replace(each, slope=warp.slope, offset=warp.offset) for each in related]
        margins = [CoKriging.fit(each, unit, column) for each, column in zip(related, now.T, strict=True)]
        least = np.arange(len(now)), now.argmin(axis=1)
        unexplained = np.column_stack([each.errors for each in margins])[least]
        alone = [Regression.fit(unit, each, most_tuned=MOST_TUNED).loo_mean for each in now.T]
        without = np.abs(now - np.column_stack(alone))[least]
        if usual_error(unexplained) > _BETTER * usual_error(without):
            return _Guidance(known.take(slice(0)))

        if 2 * np.sum(self._old.labels[is_distance(self._old)] > 0) < np.sum(self._old.labels > 0):
            # A robustness that is capped on the safe side does not show the boundary, but it does show the warp.
            return _Guidance(self._by_labels(known, self._old, warp))

        pool = space.scatter(sobol(_POOL, space.dimension, np.random.default_rng(0)))
        further = _nearest_the_boundary(margins, pool, 2 * _AT_BOUNDARY)
        further = further[farthest_points(further, _AT_BOUNDARY)]
        points = np.vstack([warp.moved, further])
        parts = np.column_stack(
            [np.r_[each.mean(warp.moved, each.related.values), each.mean(further)] for each in margins]
        )
        gaps, least_margin = squared_distances(points, unit), parts.min(axis=1)
        unsure = np.column_stack([np.sqrt(each.related.at(unit)[1]) for each in margins])[least]
        with_old = np.maximum(unexplained - unsure, 0)
        kept = ((points >= 0) & (points <= 1)).all(axis=1)
        # Round a new fault, the new queries predict each other better than the related model does.
        kept &= _around(gaps, with_old) < _around(gaps, without)
        # A query without a robustness, such as a crash, is beyond what the regression can know.
        others = space.to_unit(known.theta[~is_distance(known)])
        kept &= _is_new(gaps) & (squared_gaps(points, others) >= gaps.min(axis=1))
        theta = space.from_unit(points)
        if not warp.is_warped:
            theta[: len(old)] = old.theta
        parts = scales * np.sinh(parts)
        stand_ins = DataSet(theta, np.where(least_margin >= 0, 1, -1).astype(np.int8), parts.min(axis=1))
        stand_ins = replace(
            stand_ins, parts=parts[:, : parts.shape[1] * by_parts], values=self._values(measured, points)
        )

        def suspicion(points: Floats) -> Floats:
            nearby = _around(squared_distances(points, unit), with_old)
            return np.asarray(1 + _SUSPICIOUS * nearby / (nearby.max(initial=0) + 1e-9))

        stand_ins = stand_ins.take(kept & space.contains(theta))
        if len(crashes := self._old.take(~is_distance(self._old) & (self._old.labels < 0))):
            stand_ins += self._by_labels(known, crashes)
        return _Guidance(stand_ins, margins, suspicion)

    def _values(self, measured: DataSet, points: Floats) -> dict[str, Floats]:
        """What a cost reads, where both models give it."""
        old, unit = self._old_measured.values, self._space.to_unit(measured.theta)
        return {
            name: CoKriging.fit(self._kriged(name, old[name]), unit, values).mean(points)
            for name, values in measured.values.items()
            if name in old and np.isfinite(old[name]).all() and np.isfinite(values).all()
        }

    def _kriged(self, name: object, values: Floats) -> Related:
        if name not in self._related:
            self._related[name] = Related.of(self._space.to_unit(self._old_measured.theta), values)
        return self._related[name]

    @cached_property
    def _old_measured(self) -> DataSet:
        """The old queries that have a robustness, or as many of them as a regression can take."""
        old = self._old.take(is_distance(self._old))
        return old.take(np.unique(np.linspace(0, len(old) - 1, 2 * _MOST_FITTED).astype(np.intp)))


def _nearest_the_boundary(margins: Sequence[CoKriging], pool: Floats, count: int) -> Floats:
    return pool[np.argsort(np.abs(np.min([each.mean(pool) for each in margins], axis=0)), kind="stable")[:count]]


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


def nearest_to_violating(space: Space, old: DataSet, score: Score, count: int) -> Floats:
    """Old queries that lie far apart, from those that were nearest to the boundary."""
    old = old.take(space.askable(old.theta))
    depth = np.abs(np.where(np.isfinite(old.robustness), old.robustness, score(old.theta)))
    theta = old.theta[np.argsort(depth, kind="stable")[: 3 * count]]
    return theta[farthest_points(space.to_unit(theta), count)] if count and len(theta) else theta
