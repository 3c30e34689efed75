"""The steps after the model is frozen: validation, the samples for each claim, and the conclusion."""

import json
from collections.abc import Sequence
from functools import partial
from operator import methodcaller

import numpy as np

from verifier.assurance.box_guarantee import MOST_CORNERS, BoxSearch
from verifier.assurance.calibration import Calibration
from verifier.assurance.guarantee import RegionSearch
from verifier.assurance.procedure import Procedure, Proposal, SearchTerms
from verifier.assurance.safe_map import SafeMap
from verifier.assurance.safe_set import LevelSet, share_of
from verifier.assurance.tolerances import RangeSearch
from verifier.claims.claim import decide, next_points, significance_of_attempt
from verifier.claims.exact_tests import StagedTest
from verifier.claims.population import Ranges
from verifier.claims.verdict import open_doubts
from verifier.findings.claims import Claims
from verifier.findings.doubts import doubts_in
from verifier.findings.findings import validate
from verifier.goal import Goal, Points
from verifier.learning import DataSet
from verifier.log.chain import Entry, under
from verifier.log.evidence import Evidence
from verifier.log.history import Attempted
from verifier.log.learning import Learning
from verifier.log.query import Query
from verifier.log.reader import Log
from verifier.log.records import Attempt, Conclusion, Pairs, Phase, Proposed
from verifier.run.algorithms import made_by
from verifier.run.logged_learner import LoggedLearner
from verifier.run.recording import ask
from verifier.space import Floats


class Assessor:
    def __init__(self, log: Log, goal: Goal) -> None:
        self._log, self._history, self._goal = log, log.history, goal
        self._searches: dict[str, tuple[object, Procedure]] = {}

    def next_step(self) -> Entry:
        if step := self._validation_samples():
            return step
        if points := self._goal.confirmations(self._log):
            return ask(self._history, "confirm", points)
        plan, doubts = self._history.plan, doubts_in(self._history)
        claims = Claims(self._log, doubts)
        regions = [] if self._goal.is_reached(self._history) else plan.regions
        if not open_doubts(doubts, plan.allowed_doubts):  # else nothing can be signed, and samples would be wasted
            for name in plan.claims[len(plan.regions) :]:
                if step := self._pairs(claims) if name == "max_lost" else self._samples(name, claims):
                    return step
            for name in regions:
                if step := self._region_step(name, claims):
                    return step
        return self._conclusion(regions, claims)

    def _validation_samples(self) -> Entry | None:
        """The validation samples that are still missing."""
        history, wanted = self._history, self._history.plan.validation.samples
        if (drawn := len(history.validation_samples)) >= wanted or self._goal.is_reached(history):
            return None
        points = self._goal.validation_samples(self._log, wanted)
        return ask(history, "validation", Points(points.theta[drawn:], points.made_by, points.weights[drawn:]))

    def _samples(self, name: str, claims: Claims) -> Entry | None:
        """The next samples for a claim of [accept]. Samples of the whole box get a phase that other claims
        can use too.
        """
        history, group = self._history, claims.of_accept(name)
        if any(decide(claim).outcome == "refuted" for claim in group):
            return None
        rng, population = Learning(history).rng("acceptance", len(history.queries)), group[0].population
        wanted = [
            points for each in group if (points := next_points(each, history.plan.sampling.batch, rng)) is not None
        ]
        is_whole_box = population and population.region is None and population.points is None
        phase: Phase = "acceptance" if is_whole_box else "required"
        return ask(history, phase, Points(np.vstack(wanted), ["claims"])) if wanted else None

    def _pairs(self, claims: Claims) -> Entry | None:
        """The next pairs for max_lost. The last version's own samples come first, unless it was not safe there."""
        history, last, (claim,) = self._history, self._log.last_version(), claims.of_accept("max_lost")
        if last is None or claim.obstacle:
            return None
        numbers = [at for at, pair in enumerate(history.pairs) if pair.query is None and pair.was_safe is not False]
        theta, inside = last.carried_over([history.pairs[at].point for at in numbers], history.joint)
        if inside.any():
            return ask(history, "pair", Points(theta[inside], ["claims"]), sources=np.array(numbers)[inside].tolist())
        have, rng = len(history.pairs), Learning(history).rng("pairs", len(history.pairs))
        if len(claim.runs) < have or (fresh := next_points(claim, history.plan.sampling.batch, rng)) is None:
            return None
        rows = slice(have, min(have + len(fresh), last.record.samples))
        was_safe = (last.run_labels[rows] >= 0).tolist()
        points = last.runs[rows] if was_safe else fresh
        return Entry(Pairs(made_by=made_by(history, "claims"), points=points.tolist(), was_safe=was_safe))

    def _region_step(self, name: str, claims: Claims) -> Entry | None:
        """The terms of a new attempt, or the next samples of the present one. None if no step is left."""
        history, attempt = self._history, self._history.attempt(name)
        if attempt is None or (found := self._advance(attempt, claims)) is None:
            return self._new_attempt(name, claims)
        if not isinstance(found, Proposal):
            return ask(history, "guarantee", Points(found, ["claims", *self._makers(name)]), claim=name)
        proposed = self._proposed(attempt, found)
        if name != "design" and not proposed.exhaustive:
            return None
        rng = Learning(history).rng("guarantee", attempt.number)
        points = next_points(claims.on_region(name, proposed, found.region), history.plan.sampling.batch, rng)
        if points is None:
            return None
        if proposed.exhaustive:
            return ask(history, "required", Points(points, ["claims"]))
        return ask(history, "guarantee", Points(points, ["claims"]), claim=name)

    def _new_attempt(self, name: str, claims: Claims) -> Entry | None:
        history, plan = self._history, self._history.plan
        assert plan.guarantee is not None
        risk, significance, samples, around = plan.limit_of(name), 0.0, 0, None
        if not self._is_counted(name, claims):
            left = claims.allowance(name, anew=True)
            samples = plan.most_samples(name, left) if left > 1e-12 else 0
            corners = min(2**history.space.dimension, MOST_CORNERS) + 1 if name == "ranges" else 0
            if not (significance := significance_of_attempt(left, risk, samples - corners)):
                return None
        if name == "ranges":
            around = history.space.as_design(plan.guarantee.around, "around").tolist()
        elif name == "design":
            test = StagedTest.for_a_design(risk, significance, samples) if significance else None
            around = self._goal.design(self._log, test.affordable if test else 0)
        attempt = Attempt(
            made_by=made_by(history, "claims", *self._makers(name)),
            claim=name,
            risk=risk,
            confidence=plan.confidence,
            significance=significance if around or name != "design" else 0,
            samples=samples,
            false_safe_cost=plan.decision.false_safe_cost,
            around=around,
        )
        return Entry(attempt)

    def _is_counted(self, name: str, claims: Claims) -> bool:
        return claims.one_run_decides and (name == "design" or Learning(self._history).exhausted)

    def _makers(self, name: str) -> list[str]:
        """The algorithms that propose a claim's region."""
        if name == "design":
            return list(self._goal.revisions)
        return [name, "census"] if Learning(self._history).exhausted else [name]

    def _stands(self, attempt: Attempted, claims: Claims) -> bool:
        """Whether the attempt is still the one that the study asks for."""
        history, terms, name = self._history, attempt.terms, attempt.terms.claim
        then, now = history.sessions[attempt.session].plan, history.plan
        if (then.guarantee, then.decision) != (now.guarantee, now.decision):
            return False
        if not made_by(history, *self._makers(name)).items() <= terms.made_by.items():
            return False
        if self._is_counted(name, claims) != (not terms.samples):
            return False
        if name == "design" and not history.criterion.level and terms.around != self._goal.design(self._log, 0):
            return False
        return not terms.significance or terms.significance <= claims.allowance(name) * (1 + 1e-9)

    def _advance(self, attempt: Attempted, claims: Claims) -> Floats | Proposal | None:
        """The attempt's next points, or its result. None if the study no longer asks for that attempt."""
        terms, name = attempt.terms, attempt.terms.claim
        if not self._stands(attempt, claims):
            return None
        if name == "design":
            return self._design(attempt)
        if not terms.samples:
            return self._census(terms)
        fresh = self._answers(self._reused(attempt))
        key = attempt.number, fresh.labels.tobytes()
        if name not in self._searches or self._searches[name][0] != key:
            self._searches[name] = key, self._search(attempt, fresh)
        return self._searches[name][1].advance(self._answers(attempt.samples))

    def _search(self, attempt: Attempted, fresh: DataSet) -> Procedure:
        history, frozen, chance = self._history, self._frozen_map(), self._log.failure_chance()
        seed = Learning(history).seed_for("guarantee", attempt.number)
        terms = SearchTerms(attempt.terms.risk, attempt.terms.significance, attempt.terms.samples, seed)
        if attempt.terms.around is None:
            confidence = partial(chance.probit, frozen.model) if chance else None
            return RegionSearch(frozen, Learning(history).data_set(), fresh, terms, confidence)
        known = Evidence(history, attempt.asked_before).violations
        return BoxSearch(frozen, self._calibration(), known, np.array(attempt.terms.around), terms)

    def _design(self, attempt: Attempted) -> Proposal:
        terms = attempt.terms
        if terms.around is None:
            return Proposal(obstacle="no safe design was found")
        point = Ranges(np.array(terms.around), np.array(terms.around))
        if not terms.samples:
            return Proposal(point)
        test = StagedTest.for_a_design(terms.risk, terms.significance, terms.samples)
        return Proposal(point, tuple(range(len(attempt.samples))), test.stages)

    def _census(self, terms: Attempt) -> Proposal:
        frozen = self._frozen_map()
        if terms.around is not None:
            search = RangeSearch(frozen, self._calibration(), Evidence(self._history).violations)
            ranges = search.around(design := np.array(terms.around))
            return Proposal(ranges) if ranges else Proposal(obstacle=search.refusal(design)[0])
        return Proposal(LevelSet(frozen, level=0.0)) if frozen.share_above(0) else Proposal(obstacle="no point is safe")

    def _reused(self, attempt: Attempted) -> list[Query]:
        """The validation samples that count for the guarantee too: those drawn after its terms were fixed.

        Terms that were set later, like a later attempt, may be a reaction to them.
        """
        history = self._history
        if attempt.number > 1 or attempt.terms.claim != "guarantee":
            return []
        terms = [(each.plan.guarantee, each.plan.decision, each.plan.significance) for each in history.sessions]
        earlier = [query for query in history.validation_samples if query.id < attempt.asked_before]
        return [query for query in earlier if query.weight is None and terms[query.session] == terms[attempt.session]]

    def _answers(self, samples: Sequence[Query]) -> DataSet:
        labels = np.where(Evidence(self._history).shown_safe(samples), 1, -1).astype(np.int8)
        return DataSet(self._history.asked(samples), labels, np.array([query.robustness for query in samples]))

    def _proposed(self, attempt: Attempted, found: Proposal) -> Proposed:
        region, rows = found.region, [*self._reused(attempt), *attempt.samples]
        return Proposed(
            level=region.level if isinstance(region, LevelSet) else None,
            box=(region.low.tolist(), region.high.tolist()) if isinstance(region, Ranges) else None,
            exhaustive=not attempt.terms.samples,
            evidence=tuple(rows[row].id for row in found.rows),
            stages=found.stages,
            proved=found.proved,
            obstacle=found.obstacle,
        )

    def _conclusion(self, regions: Sequence[str], claims: Claims) -> Entry:
        history, frozen = self._history, self._frozen_map()
        folds = LoggedLearner(self._log, self._goal).cross_validate()
        figures, makers = self._goal.conclude(self._log)
        makers = [*makers, *(self._goal.method(self._log)[1] if folds else ())]
        proposed, arrays = {}, {}
        for name in regions:
            if (attempt := history.attempt(name)) and isinstance(found := self._advance(attempt, claims), Proposal):
                plain, makers = self._proposed(attempt, found), [*makers, *self._makers(name)]
                holds = decide(claims.on_region(name, plain, found.region)).outcome == "shown"
                share = share_of(found.region, frozen) if found.region else 0.0
                proposed[name] = plain.model_copy(update={"holds": holds, "certified_fraction": share})
                if isinstance(found.region, LevelSet) and found.region.ranking:
                    arrays = dict(under(f"rankings/{len(self._log.links)}", found.region.ranking.to_arrays()))
        record = Conclusion(
            made_by=made_by(history, "claims", "validation", *makers),
            threshold=frozen.threshold,
            safe_fraction=frozen.share_above(0),
            validation=validate(frozen, history),
            cross_validation=folds,
            goal=json.loads(json.dumps(figures, default=methodcaller("tolist")), parse_constant=lambda _: None),
            proposed=proposed,
        )
        return Entry(record, arrays)

    def _calibration(self) -> Calibration:
        calibration = self._log.calibration()
        assert calibration is not None
        return calibration

    def _frozen_map(self) -> SafeMap:
        return self._log.safe_map(self._calibration().threshold(self._history.plan.decision.false_safe_cost))
