"""Looks for a large part of the map's safe side of which at most a share `risk` is unsafe.

1. The model's own belief picks a ladder of nested regions.
2. Each region has a sequential test, on the points of one fresh random stream that fall in it. So neighbouring regions
   share most of their samples.
3. The regions are tested from the smallest up, and the first failure ends it. A wrong statement needs the smallest
   bad region to pass its own test, so this fixed sequence corrects for every region tried at no cost.
4. If the smallest fails, or the model is too unsure to begin, the samples and a pilot are learned from, and rank the
   regions anew. Each ladder is given its part of the significance level before its first sample.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import ndtr

from verifier.assurance.procedure import Procedure, Proposal, Rounds, SearchTerms
from verifier.assurance.ranking import confidence_at, rank_by_confidence
from verifier.assurance.safe_map import SafeMap
from verifier.assurance.safe_set import LevelSet
from verifier.claims.exact_tests import StagedTest, least_samples
from verifier.claims.population import Population
from verifier.learning import DataSet, Model
from verifier.learning.auto import Auto
from verifier.learning.belief import Belief
from verifier.space import Floats, Rows

REVISION = 4

_AIM = 0.3
"""The unsafe share that the model expects of the largest region worth paying for, as a part of the risk."""
_BACK_OFF, _OVERREACH, _LARGEST_START = 2.2, 0.28, 0.99
"""Models are too sure of themselves. So the smallest region backs off from the boundary at least 2.2 times as far as
that one. A model that expects almost no error overreaches the most, and so the region also shrinks by a share that
follows the cube root of what that one leaves out. Chosen on benchmarks.guarantee."""
_PROMISING = 0.6
"""The share of the safe side that the smallest region must have, for a test to begin without a pilot."""
_RETREAT = 0.6
"""Where nothing can be learned from a failed test, the next starts from this part of its smallest region."""
_SPENT = 0.85
"""A ladder's part of the significance level that is left, if there may be another after it."""
_PILOT, _PILOT_FROM, _PILOT_TO = 0.25, 0.2, 0.9
"""The pilot's share of the samples, and the shares of the safe side between whose boundaries it looks."""
_RUNG, _RUNGS_AT_ONCE, _SMALLEST = 0.995, 10, 0.02
_WORTH = 0.5
"""The growth of the region that all the samples together would be worth."""
_ROUNDS = 6
_REFERENCE_POINTS = 8192


@dataclass(frozen=True)
class _Ladder:
    family: LevelSet
    levels: Floats
    """The smallest region's first."""
    shares: Floats
    """Of the safe side."""
    aim: float


class RegionSearch(Procedure):
    """One attempt at a guarantee for a frozen map.

    `learned` is what the map was fitted to. `fresh` are random samples that nothing was fitted to or chosen by.
    `confidence` gives, for points of the unit cube, the probit of the chance of a safe run. Where it is given, it takes
    the place of the model's own belief, and nothing is learned from the samples.
    """

    def __init__(
        self,
        frozen: SafeMap,
        learned: DataSet,
        fresh: DataSet,
        terms: SearchTerms,
        confidence: Callable[[Floats], Floats] | None = None,
    ) -> None:
        super().__init__(frozen.space, terms)
        self._map, self._learned, self._fresh, self._confidence = frozen, learned, fresh, confidence

    def _run(self) -> Rounds[Proposal]:
        self._rng = np.random.default_rng(self._terms.seed)
        self._known = self._fresh
        """Every sample so far. A proposal's rows are rows of these."""
        risk, significance, model = self._terms.risk, self._terms.significance, self._map.model
        if len(reference := self._reference()) < 10:
            return Proposal(obstacle="too little of the box is predicted safe to draw samples from")
        if self._confidence is None and Belief.of(model) is None:
            model = Auto(self._space).fit(self._learned, None)
        confidence = (self._confidence or partial(confidence_at, model))(self._space.to_unit(reference))
        ladder = self._ladder(LevelSet(self._map), confidence, reference)
        unused, failure = len(self._fresh), Proposal(obstacle="no samples were left for a test")
        while significance > 0 and self._left >= (least := least_samples(risk, significance)):
            learns = bool(failure.rows) or (ladder.shares[0] < _PROMISING and not self._confidence)
            if learns and self._confidence:
                ladder, unused = self._ladder(ladder.family, confidence, reference, ladder.shares[0] * _RETREAT), 0
            elif learns:
                if pilot := min(int(_PILOT * self._terms.samples), (self._left - least) // 2):
                    yield from self._ask(self._pilot(ladder.family, reference, pilot))
                if len(self._known):
                    (model, ladder), unused = self._relearn(model, reference), 0
            last = learns or self._left < 1.5 * least_samples(risk, (1 - _SPENT) * significance)
            part = significance if last else _SPENT * significance
            found = yield from self._climb(ladder, part, unused, may_give_up=not last)
            if found.region is not None or not found.rows:
                return found
            significance, failure = significance - part, found
        return failure

    @property
    def _left(self) -> int:
        return self._terms.samples - (len(self._known) - len(self._fresh))

    def _ask(self, theta: Floats) -> Rounds[Rows]:
        """Returns their rows."""
        first = len(self._known)
        if len(theta):
            self._known += yield theta
        return np.arange(first, len(self._known))

    def _climb(self, ladder: _Ladder, significance: float, unused: int, may_give_up: bool) -> Rounds[Proposal]:
        """The first `unused` known samples head the stream."""
        test = StagedTest.within(self._terms.risk, significance, self._left, patient=not may_give_up)
        if (drawn := self._draw(ladder.family, ladder.levels[0], test.stages[-1])) is None:
            return Proposal(obstacle="the region that looks surely safe is too small to draw samples from")
        theta = np.vstack([self._known.theta[:unused], drawn])
        scores, rows = ladder.family.score(theta), np.r_[np.arange(unused), np.full(len(drawn), -1)]
        best, proved, forgiven = Proposal(), test.proved, 0
        for rung, level in enumerate(ladder.levels):
            inside = np.flatnonzero(scores > level)
            while True:
                members = rows[inside[: test.stages[forgiven]]]
                evidence = members[members >= 0]
                violations = int((self._known.labels[evidence] < 0).sum())
                if violations <= forgiven and len(evidence) == test.stages[forgiven]:
                    break
                # Giving up can only withhold a statement, so it costs no confidence.
                if violations >= len(test.stages) or test.stages[violations] - len(evidence) > self._left:
                    worth_it = False
                elif rung:
                    growth = ladder.aim / ladder.shares[rung] - 1
                    cost = (test.stages[violations] - len(evidence)) / self._terms.samples
                    worth_it = violations <= forgiven or growth > _WORTH * cost
                else:
                    worth_it = not (may_give_up and test.looks_hopeless(len(evidence), violations))
                if not worth_it or not (self._left or violations > forgiven):
                    return best if rung else Proposal(None, tuple(evidence.tolist()))
                if violations > forgiven:
                    forgiven = violations
                    continue
                ahead = ladder.levels[rung : rung + (_RUNGS_AT_ONCE if rung else 1)]
                wanted = np.concatenate([np.flatnonzero(scores > each)[: len(members)] for each in ahead])
                wanted = np.array([*dict.fromkeys(wanted[rows[wanted] < 0].tolist())])
                wanted = wanted[: min(self._left, math.ceil(test.stages[0] / _ROUNDS))]
                rows[wanted] = yield from self._ask(theta[wanted])
            region = replace(ladder.family, level=float(level))
            best = Proposal(region, tuple(evidence.tolist()), test.stages, proved)
        return best

    def _ladder(
        self, family: LevelSet, confidence: Floats, reference: Floats, largest_start: float = _LARGEST_START
    ) -> _Ladder:
        scores = family.score(reference)
        order = np.argsort(-scores, kind="stable")
        expected = np.cumsum(ndtr(-confidence[order])) / np.arange(1, len(order) + 1) / self._terms.risk
        aim = (np.flatnonzero(expected <= max(_AIM, 2 * expected.min()))[-1] + 1) / len(order)
        backed_off = min(float(aim * (1 - _OVERREACH * np.cbrt(1 - aim))), float(aim**_BACK_OFF), largest_start)
        start = max(backed_off, _SMALLEST)
        shares: Floats = np.power(_RUNG, np.arange(math.floor(math.log(start) / math.log(_RUNG)), -1, -1))
        levels, first = np.unique([-_level(scores[order], share) for share in shares], return_index=True)
        return _Ladder(family, -levels, shares[first], aim)

    def _relearn(self, previous: Model, reference: Floats) -> tuple[Model, _Ladder]:
        model, unit = Auto(self._space).fit(self._learned + self._known, previous), self._space.to_unit(reference)
        confidence = confidence_at(model, unit)
        family = LevelSet(self._map, rank_by_confidence(model, unit, confidence))
        return model, self._ladder(family, confidence, reference)

    def _pilot(self, family: LevelSet, reference: Floats, count: int) -> Floats:
        """From the band in which the region's boundary is likely to end up."""
        ranks = np.argsort(np.argsort(-family.score(reference), kind="stable")) / len(reference)
        return np.asarray(self._rng.permutation(reference[(ranks > _PILOT_FROM) & (ranks < _PILOT_TO)])[:count])

    def _reference(self) -> Floats:
        """Random points of the safe side. They cost no query."""
        chunks = []
        for theta, _ in self._stream(LevelSet(self._map)):
            chunks.append(theta)
            if sum(map(len, chunks)) >= _REFERENCE_POINTS or len(chunks) == 128:
                break
        return np.concatenate(chunks)

    def _draw(self, family: LevelSet, level: float, count: int) -> Floats | None:
        """Fresh points of the safe side, until `count` of them lie above `level`."""
        chunks = []
        for theta, scores in self._stream(family):
            chunks.append(theta)
            if (count := count - int((scores > level).sum())) <= 0:
                return np.concatenate(chunks)
        return None

    def _stream(self, family: LevelSet) -> Iterator[tuple[Floats, Floats]]:
        for theta in Population(self._space).stream(self._rng):
            scores = family.score(theta)
            yield theta[scores > -np.inf], scores[scores > -np.inf]


def _level(scores: Floats, share: float) -> float:
    """A level with about `share` of these falling scores above it, midway between two so that ties are safe."""
    lowest = scores[max(0, math.ceil(share * len(scores)) - 1)]
    above = int((scores >= lowest - 1e-9 * abs(lowest)).sum())
    return float(scores[above - 1] + scores[above]) / 2 if above < len(scores) else min(0.0, 2 * float(lowest))
