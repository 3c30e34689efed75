"""The steps after the model is frozen: validation, the guarantee, and the conclusion."""

import json
from collections.abc import Sequence
from functools import partial
from operator import methodcaller

import numpy as np

from verifier.assurance.box_guarantee import BoxTest
from verifier.assurance.calibration import Calibration
from verifier.assurance.guarantee import FixedSequenceTest
from verifier.assurance.procedure import Certificate, Decided, Procedure, Terms
from verifier.assurance.region import LevelSet
from verifier.assurance.safe_map import SafeMap
from verifier.assurance.tolerances import Ranges, RangeSearch
from verifier.findings.findings import validate
from verifier.goal import Goal, Points
from verifier.learning import DataSet
from verifier.log.chain import Entry, under
from verifier.log.query import Query
from verifier.log.reader import Log
from verifier.log.records import Attempt, Conclusion, GuaranteeOutcome
from verifier.run.accepting import check_step
from verifier.run.algorithms import made_by
from verifier.run.asking import ask
from verifier.run.logged_learner import LoggedLearner
from verifier.settings.plan import Guarantee
from verifier.space import Floats


class Assessor:
    def __init__(self, log: Log, goal: Goal) -> None:
        self._log, self._history, self._goal = log, log.history, goal
        self._tests: dict[tuple[int, bytes], Procedure] = {}

    def next_step(self) -> Entry:
        if step := self._validation_samples() or check_step(self._history) or self._guarantee_step():
            return step
        if points := self._goal.confirmations(self._log):
            return ask(self._history, "confirm", points)
        return self._conclusion()

    def _validation_samples(self) -> Entry | None:
        """Those that are still missing."""
        history, wanted = self._history, self._history.plan.validation.samples
        if (drawn := len(history.validation_samples)) >= wanted or self._goal.is_reached(history):
            return None
        points = self._goal.validation_samples(self._log, wanted)
        return ask(history, "validation", Points(points.theta[drawn:], points.made_by, points.weights[drawn:]))

    def _guarantee_step(self) -> Entry | None:
        """The terms of an attempt, or its next samples. None once it is decided."""
        history, wanted = self._history, self._history.plan.guarantee
        if wanted is None or self._goal.is_reached(history) or self._wrongly_safe():
            return None
        attempt = Attempt(
            made_by=made_by(history, wanted.method, *self._others()),
            risk=wanted.risk,
            confidence=wanted.confidence,
            samples=wanted.most,
            false_safe_cost=history.plan.decision.false_safe_cost,
            around=None if wanted.around is None else history.space.as_design(wanted.around, "around").tolist(),
        )
        begun = history.open_attempt and history.open_attempt.model_copy(update={"chance": None})
        if begun != attempt or (found := self._advance()) is None:
            chance = history.plan.chance(history.chance_spent)
            return Entry(attempt.model_copy(update={"chance": chance if history.plan.accept else None}))
        return None if isinstance(found, Certificate) else ask(history, "guarantee", Points(found, [wanted.method]))

    def _conclusion(self) -> Entry:
        history, frozen = self._history, self._frozen_map()
        folds = LoggedLearner(self._log, self._goal).cross_validate()
        figures, makers = self._goal.conclude(self._log)
        others = [*makers, *(self._goal.method(self._log)[1] if folds else ())]
        wanted = None if self._goal.is_reached(history) else history.plan.guarantee
        test = wanted.method if wanted else "guarantee"
        found = self._certificate() if wanted else Certificate()
        record = Conclusion(
            made_by=made_by(history, "validation", test, *others, *self._others()),
            threshold=frozen.threshold,
            safe_fraction=frozen.share_above(0),
            validation=validate(frozen, history),
            cross_validation=folds,
            goal=json.loads(json.dumps(figures, default=methodcaller("tolist")), parse_constant=lambda _: None),
            guarantee=None if wanted is None else self._outcome(found, frozen, wanted),
        )
        ranking = found.region.ranking if isinstance(found.region, LevelSet) else None
        return Entry(record, under(f"rankings/{len(self._log.links)}", ranking.to_arrays()) if ranking else {})

    def _calibration(self) -> Calibration:
        calibration = self._log.calibration()
        assert calibration is not None
        return calibration

    def _frozen_map(self) -> SafeMap:
        return self._log.safe_map(self._calibration().threshold(self._history.plan.decision.false_safe_cost))

    def _wrongly_safe(self) -> int:
        history = self._history
        return sum(query.label > 0 for recheck in history.rechecks for query in history.flipped(recheck))

    def _advance(self) -> Floats | Certificate | None:
        history, attempt, fresh = self._history, self._history.attempts[-1], self._answers(self._reused())
        if (key := (len(history.attempts), fresh.labels.tobytes())) not in self._tests:
            terms = history.terms()
            self._tests = {key: self._goal.procedure(self._log, terms) or self._procedure(attempt, terms, fresh)}
        return self._tests[key].advance(self._answers(history.guarantee_samples))

    def _procedure(self, attempt: Attempt, terms: Terms, fresh: DataSet) -> Procedure:
        history, frozen, chance = self._history, self._frozen_map(), self._log.failure_chance()
        if history.exhausted:
            return Decided(self._census(attempt))
        if attempt.around is None:
            return FixedSequenceTest(
                frozen, history.data_set(), fresh, terms, partial(chance.probit, frozen.model) if chance else None
            )
        known = history.violations(before=history.asked_before_attempt)
        return BoxTest(frozen, self._calibration(), known, np.array(attempt.around), terms)

    def _others(self) -> list[str]:
        """The algorithms that may take the place of the usual test."""
        return [*self._goal.revisions, *["census"] * self._history.exhausted]

    def _census(self, attempt: Attempt) -> Certificate:
        frozen = self._frozen_map()
        if attempt.around is not None:
            search = RangeSearch(frozen, self._calibration(), self._history.violations())
            design = np.array(attempt.around)
            if ranges := search.around(design):
                return Certificate(ranges, exhaustive=True)
            return Certificate(reason=search.refusal(design)[0], design_at_fault=True)
        if not frozen.share_above(0):
            return Certificate(reason="no point of the box is safe")
        return Certificate(LevelSet(frozen, level=0.0), exhaustive=True)

    def _reused(self) -> list[Query]:
        """The validation samples that count for the guarantee too: those drawn after its terms were fixed.

        Terms that were set later, like a later attempt, may be a reaction to them.
        """
        history = self._history
        if len(history.attempts) > 1 or history.attempts[-1].around or self._goal.certifies:
            return []
        terms = [(session.plan.guarantee, session.plan.decision, session.plan.chance()) for session in history.sessions]
        fixed = terms[history.session_of_attempt]
        earlier = [query for query in history.validation_samples if query.id < history.asked_before_attempt]
        return [query for query in earlier if query.weight is None and terms[query.session] == fixed]

    def _answers(self, samples: Sequence[Query]) -> DataSet:
        labels = np.where(self._history.shown_safe(samples), 1, -1).astype(np.int8)
        return DataSet(self._history.asked(samples), labels, np.array([query.robustness for query in samples]))

    def _certificate(self) -> Certificate:
        if wrong := self._wrongly_safe():
            reason = f"{wrong} of the safe labels that were simulated again at finer settings turned out unsafe"
            return Certificate(reason=reason)
        found = self._advance()
        assert isinstance(found, Certificate)
        return found

    def _outcome(self, found: Certificate, frozen: SafeMap, wanted: Guarantee) -> GuaranteeOutcome:
        samples, region = self._history.guarantee_samples, found.region
        rows = [*self._reused(), *samples] if found.rows else []
        return GuaranteeOutcome(
            holds=region is not None,
            risk=wanted.risk,
            risk_bound=wanted.risk if region else 1.0,
            confidence=wanted.confidence,
            samples=len(samples),
            certified_fraction=region.share(frozen) if region else 0.0,
            tested=len(found.rows),
            violations=found.violations,
            reason=found.reason,
            level=region.level if isinstance(region, LevelSet) else None,
            evidence=sorted(rows[row].id for row in found.rows),
            withheld=self._wrongly_safe() > 0,
            box=(region.low.tolist(), region.high.tolist()) if isinstance(region, Ranges) else None,
            exhaustive=found.exhaustive,
            design_at_fault=found.design_at_fault,
            proved=found.proved,
        )
