"""The figures of a run, from its log alone."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from oracle_adapters.core.diagnostics import Diagnostic
from oracle_adapters.core.errors import InputError
from verifier.assurance.calibration import Calibration
from verifier.assurance.requirement_maps import RequirementMaps
from verifier.assurance.safe_map import SafeMap, Spare, among
from verifier.assurance.safe_set import Region, SafeSet
from verifier.assurance.tolerances import RangeSearch, with_what_lies_between
from verifier.assurance.validation import ErrorRates, RunRates, measure, measure_runs
from verifier.claims import claim
from verifier.claims.exact_tests import exceeds
from verifier.claims.population import Ranges
from verifier.claims.verdict import Verdict, conclude, decide_all, open_doubts
from verifier.findings.change import Change, change_since
from verifier.findings.claims import Claims, terms_of, whole
from verifier.findings.doubts import doubts_in
from verifier.findings.requirements import data_by_requirement, requirement_names
from verifier.learning.chance import Chance, FailureChance
from verifier.learning.lyapunov import checked_level
from verifier.log.evidence import Evidence
from verifier.log.history import History
from verifier.log.learning import Learning
from verifier.log.query import origins_of
from verifier.log.reader import Log
from verifier.log.records import Proposed
from verifier.settings.plan import Decision
from verifier.settings.schema import parse
from verifier.space import Floats


@dataclass(frozen=True)
class RequirementFigures:
    violations: int
    least_margin: float | None
    unsafe_fraction: float
    limiting_fraction: float


@dataclass(frozen=True)
class Carved:
    points: int
    """The known violations that the model alone would call safe."""
    share: float
    """That all holes take at most."""


@dataclass(frozen=True)
class Carried:
    """What became of the queries of an earlier log."""

    log: str
    kept: int
    judged: int
    asked: int


@dataclass(frozen=True)
class NumericsFigures:
    settings: dict[str, Any]
    chosen: dict[str, Any]
    rechecked: int
    flipped: int


@dataclass(frozen=True)
class LyapunovLevel:
    level: float
    checked_fraction: float


class Provisional(Protocol):
    """What a run that is still learning has not stored yet."""

    def calibration(self) -> Calibration: ...

    def failure_chance(self) -> FailureChance: ...


class Findings:
    """A log, read at one cost of a false safe. `goal_failure` says how the run's goal has failed, if it has."""

    def __init__(
        self,
        log: Log,
        provisional: Callable[[], Provisional],
        goal_failure: Callable[["Findings"], str],
        false_safe_cost: float | None = None,
    ) -> None:
        self.log, self.history, self.space = log, log.history, log.history.space
        self.evidence, self.learning, self.whole = Evidence(log.history), Learning(log.history), whole(self.space)
        self._provisional, self._goal_failure = provisional, goal_failure
        own, conclusion = self.history.plan.decision, self.history.result
        self.cost = own.false_safe_cost
        if false_safe_cost is not None:
            self.cost = parse(Decision, {"false_safe_cost": false_safe_cost}).false_safe_cost
        self._as_stored = conclusion if self.cost == own.false_safe_cost else None
        self._final_calibration = log.calibration()
        if self._as_stored is not None:
            threshold = self._as_stored.threshold
        else:
            threshold = 0.0 if self.cost == 1 else self.calibration.threshold(self.cost)
        self.frozen = log.safe_map(threshold)
        """The map as validation and the guarantee found it."""
        self.proposed = conclusion.proposed if conclusion else {}
        self._regions = log.regions(conclusion, log.arrays(conclusion)) if conclusion else {}
        """They stay as they were tested, at any cost of a false safe."""

    @cached_property
    def open_doubts(self) -> list[str]:
        return open_doubts(self.doubts, self.history.plan.allowed_doubts)

    @cached_property
    def decisions(self) -> dict[str, claim.Decision]:
        return decide_all(Claims(self.log, self.doubts).all(self.proposed, self._regions), self.open_doubts)

    @cached_property
    def verdict(self) -> Verdict:
        if self.as_run is not self:
            return self.as_run.verdict
        main = next(iter(self.history.plan.regions), "")
        return conclude(
            self.decisions,
            self.doubts,
            terms_of(self.history),
            finished=self.history.result is not None,
            certified_share=self.proposed.get(main, Proposed()).certified_fraction,
            whole=self.whole,
            goal_failure=self._goal_failure(self),
        )

    def shown(self, name: str) -> Region | None:
        """The region of that claim, if the run has it, and it is shown."""
        is_shown = name in self.decisions and self.decisions[name].outcome == "shown"
        return self._regions.get(name) if is_shown else None

    @cached_property
    def region(self) -> Region | None:
        """The certified region."""
        return self.shown(signed.name) if (signed := self.verdict.certified) else None

    @cached_property
    def safe_set(self) -> SafeSet:
        return SafeSet(self.map, self.calibration, self.region, self.as_run.map if self.region else None)

    @cached_property
    def as_run(self) -> "Findings":
        """At the run's own cost of a false safe."""
        own = self.cost == self.history.plan.decision.false_safe_cost
        return self if own else Findings(self.log, self._provisional, self._goal_failure)

    @cached_property
    def map(self) -> SafeMap:
        """The frozen map, less a hole round every known violation."""
        history = self.history
        violations, safe = self.evidence.violations, history.theta([each for each in history.queries if each.label > 0])
        return self.frozen.carved(violations, safe[~among(safe, violations)], self._spare())

    @cached_property
    def calibration(self) -> Calibration:
        return self._final_calibration or self._provisional().calibration()

    @cached_property
    def chance(self) -> FailureChance | None:
        """None in a study without chance."""
        return self.log.failure_chance() or (
            self._provisional().failure_chance() if self.history.criterion.level else None
        )

    def check_has_map(self) -> None:
        if self.history.criterion.noisy and not self.history.criterion.level:
            raise InputError(
                "this run is about single runs of a random model, and calls no point safe. For that, run the study with"
                " a failure_probability."
            )

    def p_fail(self, theta: Floats) -> Floats:
        """It is 1 outside the box, and never under the level at a point that is known to exceed it."""
        if self.chance is None:
            raise InputError("this run has no failure_probability, so each of its points is plainly safe or unsafe.")
        found = predicted = self._predicted_p_fail(self.chance, theta)
        for above, rate in self._surprises:
            found = np.where(predicted >= above, np.maximum(found, rate), found)
        return np.where(self.map.rules_out(theta), found.clip(self.history.criterion.level), found)

    def _predicted_p_fail(self, chance: FailureChance, theta: Floats) -> Floats:
        found, inside = np.ones(len(theta)), self.space.contains(theta)
        found[inside] = chance.probability(self.frozen.model, self.space.to_unit(theta[inside]))
        return found

    @cached_property
    def _surprises(self) -> list[tuple[float, float]]:
        """Where runs violated clearly more often than predicted, their own rate stands, also for all that is less safe.

        Each entry is a predicted probability, and the rate that no point from there on falls under.
        """
        assert self.chance is not None
        theta, violated = self.evidence.fair_runs
        predicted, found = self._predicted_p_fail(self.chance, theta), []
        for low, high in pairwise(self.history.criterion.level * np.array([0, 0.01, 0.1, 1])):
            rows = (low <= predicted) & (predicted < high)
            if rows.any() and exceeds(int(violated[rows].sum()), int(rows.sum()), predicted[rows].mean(), 0.02):
                found.append((low, float(violated[rows].mean())))
        return found

    @cached_property
    def safe_fraction(self) -> float:
        return self._as_stored.safe_fraction if self._as_stored else self.map.share_above(0)

    @cached_property
    def expected_error(self) -> float | None:
        """The share of the box that the learner expects the map to have wrong, if it can tell."""
        if self.chance is None:
            return self.learning.expected_error
        return float(ndtr(-abs(self.map.survey[1])).mean())  # a score counts standard errors from the level

    @cached_property
    def validation(self) -> ErrorRates | RunRates | None:
        if self._as_stored:
            return self._as_stored.validation
        return validate(self.frozen, self.history) if self.history.result else None

    @cached_property
    def doubts(self) -> list[Diagnostic]:
        return doubts_in(self.history)

    @cached_property
    def statuses(self) -> Counter[str]:
        return Counter(query.status for query in self.history.queries)

    @property
    def failures(self) -> int:
        return self.statuses["error"] + self.statuses["timeout"]

    @property
    def imported(self) -> int:
        """How many queries came with their answers, from a table or an earlier log."""
        return sum(query.given and not query.volunteered for query in self.history.answered)

    @property
    def simulations(self) -> int:
        """How often the oracle was called: for queries, for trials and for repeats."""
        history = self.history
        answers = sum(
            1 + query.revisions * (not history.session.by_people)
            for query in history.answered
            if query.volunteered or not query.given
        )
        return (
            answers
            + sum(each.simulations for each in history.sessions)
            + sum(each.simulations for each in history.rechecks)
        )

    @cached_property
    def carved(self) -> Carved | None:
        overruled = int((self.map.decision(self.map.refuted) > 0).sum())
        return Carved(overruled, self.map.holes.share) if overruled and self.map.holes else None

    @cached_property
    def carried(self) -> Carried | None:
        if not (origins := origins_of(self.history.queries)):
            return None
        judged = sum(origin.judged for origin in origins)
        brought = sum(query.batch == 0 for query in self.history.queries)
        return Carried(origins[0].log, len(origins) - judged, judged, brought - len(origins))

    @cached_property
    def change(self) -> Change | None:
        last = self.log.last_version()
        return change_since(self.history, last, self.map, self.open_doubts) if last else None

    @cached_property
    def numerics(self) -> NumericsFigures | None:
        history = self.history
        if not (checked := history.session.numerics):
            return None
        rechecked = sum(each.label != 0 for recheck in history.rechecks for each in recheck.finer)
        flipped = sum(len(self.evidence.flipped(recheck, noticeably=False)) for recheck in history.rechecks)
        return NumericsFigures(checked.settings, checked.chosen, rechecked, flipped)

    @cached_property
    def lyapunov(self) -> LyapunovLevel | None:
        function = self.log.lyapunov_function()
        if function is None or (level := checked_level(function, self.space, self.learning.data_set())) is None:
            return None
        return LyapunovLevel(level, float(np.mean(function(self.map.survey[0]) <= level)))

    @cached_property
    def by_requirement(self) -> RequirementMaps:
        if not (data := data_by_requirement(self.history)):
            raise InputError(
                "this log has no verdicts on single requirements. They come from an oracle that is given a table of"
                " named requirements, and judges each of them."
            )
        violated = {name for query in self.history.queries for name in query.violated}
        level, noisy = self.history.criterion.level, self.history.criterion.noisy
        chance = Chance(self.space, self.history.uncertain, level, 0, noisy=noisy) if level else None
        return RequirementMaps(self.map, self.calibration, data, violated, chance)

    def limiting_at(self, theta: Floats) -> NDArray[np.str_]:
        maps = self.by_requirement
        return np.where(self.space.contains(theta), np.array(maps.names)[maps.scores(theta)[1]], "")

    @cached_property
    def range_search(self) -> RangeSearch:
        safe = self.history.theta([query for query in self.history.queries if query.label > 0])
        return RangeSearch(self.map, self.calibration, with_what_lies_between(self.map, self.map.refuted, safe))

    @cached_property
    def ranges(self) -> Ranges | None:
        """The certified ones, or else the widest that the map is confident of."""
        return shown if isinstance(shown := self.shown("ranges"), Ranges) else self.range_search.anywhere()

    @cached_property
    def requirements(self) -> dict[str, RequirementFigures]:
        """Empty unless there are several."""
        queries = self.history.queries
        if len(names := requirement_names(self.history)) < 2:
            return {}
        estimate = self.history.result.goal.get("estimate") if self.history.result else None  # see Goal.conclude
        if estimate is not None and self.history.criterion.stochastic:
            runs = [query for query in queries if query.weight or query.phase == "validation"]
            unsafe = np.array([sum(name in query.violated for query in runs) for name in names]) / max(len(runs), 1)
            limiting = unsafe * estimate / (unsafe.sum() or 1)
        else:
            unsafe, limiting = self.by_requirement.shares(estimate)
        return {
            name: RequirementFigures(
                sum(name in query.violated for query in queries),
                min((each for query in queries if math.isfinite(each := query.margin(name))), default=None),
                float(unsafe[column]),
                float(limiting[column]),
            )
            for column, name in enumerate(names)
        }

    def _spare(self) -> Spare | None:
        name, conclusion = next(iter(self.history.plan.regions), ""), self.history.result
        if (region := self.shown(name)) is None or conclusion is None or (proposed := self.proposed[name]).exhaustive:
            return None
        if isinstance(region, Ranges):
            return Spare(0, lambda low, high, _: np.asarray(((high >= region.low) & (low <= region.high)).all(axis=1)))
        risk = self.history.plan.limit_of(name)
        level = conclusion.threshold - self.frozen.threshold + (0 if region.ranking else region.level)
        # The region's share is an estimate, and half of it is a safe one.
        share = max(0, 1 - (proposed.proved or risk) / risk) * proposed.certified_fraction / 2
        return Spare(share, lambda _, __, highest: highest > level)


def validate(frozen: SafeMap, history: History) -> ErrorRates | RunRates | None:
    """The rates at the points that were asked. To leave a sample out would flatter the map.

    So one without a verdict counts as unsafe, and one that was tested elsewhere also counts as an error.
    """
    if not (samples := [query for query in history.validation_samples if query.weight is None]):
        return None
    called_safe, found_safe = frozen.score(history.asked(samples)) > 0, Evidence(history).shown_safe(samples)
    if history.criterion.stochastic:
        return measure_runs(called_safe, found_safe)
    return measure(called_safe, found_safe, np.array([query.moved for query in samples]))
