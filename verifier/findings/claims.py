"""Puts a study's claims to the kernel: for each, its population, its limit, its runs in the log, and its words."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from oracle_adapters.core.diagnostics import Diagnostic
from verifier.assurance.safe_set import Region
from verifier.claims.claim import SAMPLES, Claim, allowance
from verifier.claims.exact_tests import samples_to_pass
from verifier.claims.population import Population, Ranges, Run
from verifier.claims.verdict import Terms
from verifier.log.evidence import Evidence
from verifier.log.history import History
from verifier.log.learning import Learning
from verifier.log.reader import Log
from verifier.log.records import Proposed
from verifier.space import Floats, Space
from verifier.wording import exact_percent, first_few, percent, range_in_words, setting


class Claims:
    """The claims of a log as it stands. Make a new one once the log has grown."""

    def __init__(self, log: Log, doubts: Sequence[Diagnostic]) -> None:
        self._log, self._history, self._space, self._plan = log, log.history, log.history.space, log.history.plan
        self._evidence = Evidence(log.history)
        varies = self._history.criterion.stochastic or any(doubt.kind == "not-repeatable" for doubt in doubts)
        self.one_run_decides = not varies
        """The model repeats itself, so that a population with few points may be counted in full."""

    def all(self, proposed: Mapping[str, Proposed], regions: Mapping[str, Region]) -> list[Claim]:
        found = [self.on_region(name, proposed.get(name), regions.get(name)) for name in self._plan.regions]
        return found + [claim for name in self._plan.claims[len(found) :] for claim in self.of_accept(name)]

    def of_accept(self, name: str) -> list[Claim]:
        makers: dict[str, Callable[[], list[Claim]]] = {
            "max_unsafe": self._max_unsafe,
            "safe_points": self._safe_points,
            "max_lost": self._max_lost,
        }
        return makers[name]()

    def on_region(self, name: str, proposed: Proposed | None, region: Region | None) -> Claim:
        history, attempt, limit = self._history, self._history.attempt(name), self._plan.limit_of(name)
        if proposed is None or attempt is None:
            obstacle = "it was not tested"
            if self.allowance(name) <= 1e-12 or (attempt and history.result):
                obstacle = (
                    "earlier attempts have left too little of the run's confidence for another. Start a new log, with"
                    " this one as `initial`"
                )
            return Claim(name, self._statement(name, None, 0), None, limit, self._plan.significance, obstacle=obstacle)
        claim = Claim(
            name,
            self._statement(name, region, proposed.certified_fraction, counted=proposed.exhaustive),
            Population(self._space, region) if region else None,
            limit,
            attempt.terms.significance,
            obstacle=proposed.obstacle,
        )
        if proposed.exhaustive and region:
            is_point = isinstance(region, Ranges) and np.array_equal(region.low, region.high)
            points = region.low[None] if isinstance(region, Ranges) and is_point else self._every_point
            return self._counted(replace(claim, limit=0), points[region.contain(points)], region)
        own = set(proposed.evidence)
        return replace(
            claim,
            runs=self._evidence.runs([history.queries[row] for row in proposed.evidence]),
            most=attempt.terms.samples,
            stages=proposed.stages,
            allowance=self.allowance(name),
            challengers=self._evidence.runs([each for each in self._evidence.random_samples if each.id not in own]),
            advice=f"{self._more_samples('guarantee')}. A larger budget may help too",
        )

    def allowance(self, name: str, *, anew: bool = False) -> float:
        """What the run's confidence leaves for the latest attempt at this claim; or for a new one, if `anew`."""
        history = self._history
        latest = {each: history.attempt(each) for each in self._plan.regions if each != name or not anew}
        ended = (each for each in history.attempts if each not in latest.values() and not each.succeeded)
        others = [attempt.terms.significance if attempt else None for each, attempt in latest.items() if each != name]
        return allowance(self._plan.significance, sum(each.terms.significance for each in ended), others)

    def _more_samples(self, table: str) -> str:
        raised = setting(table, "samples", SAMPLES, in_a_study=bool(self._history.session.study_file))
        return f"To leave room for bad luck, set {raised} and resume"

    def _counted(self, claim: Claim, points: Floats, region: Region | None = None) -> Claim:
        obstacle = (
            "" if self.one_run_decides else "the model does not repeat itself, so one run shows nothing of a point"
        )
        runs = self._evidence.runs(self._history.queries)
        return replace(claim, population=Population(self._space, region, points), runs=runs, obstacle=obstacle)

    @cached_property
    def _every_point(self) -> Floats:
        return self._space.first_points(int(self._space.size)) if np.isfinite(self._space.size) else np.empty(0)

    def _open_ended(self, name: str, statement: str, population: Population, runs: Sequence[Run]) -> Claim:
        terms = self._plan.limit_of(name), self._plan.significance
        return Claim(
            name,
            statement,
            population,
            *terms,
            runs,
            self._plan.most_samples(name),
            advice=self._more_samples("accept"),
        )

    def _max_unsafe(self) -> list[Claim]:
        space, limit = self._space, self._plan.limit_of("max_unsafe")
        statement = f"at most {exact_percent(limit)} of {whole(space)} is unsafe"
        if self._history.criterion.stochastic or not space.measure.is_uniform:
            run = "a random run that meets the constraints" if space.constraints else "a random run"
            statement = f"{run} violates with a probability of at most {exact_percent(limit)}"
        runs = self._evidence.runs(self._evidence.random_samples)
        claim = self._open_ended("max_unsafe", statement, Population(space), runs)
        # What lies past the limits of the distributions is never simulated, and counts as unsafe.
        if (outside := space.measure.outside) >= limit:
            obstacle = f"{percent(outside)} lies past the parameters' limits. Give them a wider min and max"
            return [replace(claim, runs=(), obstacle=obstacle)]
        claim = replace(claim, limit=limit - outside)
        is_few = space.size <= samples_to_pass(claim.limit, claim.significance) or Learning(self._history).exhausted
        is_counted = is_few and self.one_run_decides and not space.correlations
        return [self._counted(claim, self._every_point) if is_counted else claim]

    def _safe_points(self) -> list[Claim]:
        points = np.array(self._plan.safe_points)
        if self.one_run_decides:
            statement = f"each of the {len(points)} safe points is safe"
            if len(points) == 1:
                statement = f"the point {self._space.in_words(points[0])} is safe"
            return [self._counted(Claim("safe_points", statement, None, 0, 0), points)]
        runs = defaultdict(list)
        for run in self._evidence.runs([query for query in self._history.queries if query.phase == "required"]):
            runs[tuple(run.theta)].append(run)
        limit = exact_percent(self._plan.limit_of("safe_points"))
        return [
            self._open_ended(
                "safe_points",
                f"the point {self._space.in_words(point)} fails in at most {limit} of its runs",
                Population(self._space, Ranges(point, point)),
                runs[tuple(point.tolist())],
            )
            for point in points
        ]

    def _max_lost(self) -> list[Claim]:
        last, limit = self._log.last_version(), exact_percent(self._plan.limit_of("max_lost"))
        scope = "runs were safe then and are" if self._history.criterion.stochastic else "box was safe then and is"
        statement = f"at most {limit} of the last version's {scope} not safe now"
        population = Population(last.population if last else self._space)
        claim = self._open_ended("max_lost", statement, population, [*self._pairs()])
        if last is None:
            return [replace(claim, obstacle="no earlier version is known. Name its log as sampling.previous")]
        if last.population.by_name.keys() != self._history.joint.by_name.keys():
            obstacle = "the log does not say what chance gave the last version's runs. Start a new log"
            return [replace(claim, obstacle=obstacle)]
        claim = replace(claim, event="lost: safe then, and now unsafe or left out of the study")
        if self._plan.sampling.baseline or last.record.samples >= claim.most:
            return [claim]
        advice = (
            f"The last version's log has {last.record.samples or 'no'} random samples to compare with. Name that"
            " version's study as sampling.baseline, so that its model can give more, and resume"
        )
        return [replace(claim, most=last.record.samples, advice=advice)]

    def _pairs(self) -> Iterator[Run]:
        """One run for each pair, up to the first that is not complete. A point that this study leaves out is lost."""
        history, last = self._history, self._log.last_version()
        if last is None or not history.pairs:
            return
        inside = last.carried_over([pair.point for pair in history.pairs], history.joint)[1]
        runs = {run.id: run for run in self._evidence.runs([pair.query for pair in history.pairs if pair.query])}
        for pair, is_inside in zip(history.pairs, inside.tolist(), strict=True):
            now = runs.get(pair.query.id) if pair.query else None
            if pair.was_safe is False or (now and not now.violated):
                yield Run(now.id if now else -1, pair.point, False, "drawn")
            elif pair.was_safe and (now or not is_inside):
                yield Run(now.id if now else -1, pair.point, True, "drawn")
            else:
                return

    def _statement(self, name: str, region: Region | None, share: float, *, counted: bool = False) -> str:
        space, risk = self._space, exact_percent(self._plan.limit_of(name))
        if name == "design":
            statement = "this design is safe" if counted else f"this design fails in at most {risk} of runs"
            return f"{statement}. It is {space.in_words(region.low, '')}" if isinstance(region, Ranges) else statement
        subject = "the certified region" if region else "the region" if name == "guarantee" else "the ranges"
        if isinstance(region, Ranges):
            ends = region.named(space)
            ranges = (f"{each.name} {range_in_words(*ends[each.name], each)}" for each in space.parameters)
            subject = f"the region with {', '.join(ranges)}"
        statement, covers = f"at most {risk} of {subject} is unsafe", f"It covers {percent(share)} of {whole(space)}"
        if counted:
            statement = f"all of {subject} is safe"
        elif not self.one_run_decides:
            statement = f"a run at a random point of {subject} violates with a probability of at most {risk}"
            covers = f"That is an average over the region, and no bound for each point in it. {covers}"
        elif not space.measure.is_uniform:
            case = "row" if _is_one_table(space) else "case"
            statement = f"a random {case} that falls in {subject} is unsafe with a probability of at most {risk}"
        return f"{statement}. {covers}" if region else statement


def whole(space: Space) -> str:
    """What a share is a share of, in words."""
    if _is_one_table(space):
        return "the feasible rows" if space.constraints else "the rows"
    if not space.measure.is_uniform:
        return (
            "the probability"
            if any(each.distribution for each in space.parameters) or space.correlations
            else "the cases"
        )
    return "the feasible part" if space.constraints else "the box"


def _is_one_table(space: Space) -> bool:
    return len(space.tables) == 1 and len(space.tables[0].names) == space.dimension


def terms_of(history: History) -> Terms:
    plan = history.plan
    least = plan.accept.min_certified if plan.accept else None
    return Terms(plan.confidence, plan.accept is not None, plan.allowed_doubts, least, [*_scope(history)])


def _scope(history: History) -> Iterator[str]:
    """What a reader must know of how each run was judged."""
    requirement = history.requirement
    spans = [span for query in history.queries if query.label > 0 and (span := query.answer.span)]
    if spans and (requirement is None or requirement.is_temporal):
        first, ends = max(start for start, _ in spans), [end for _, end in spans]
        low, high = min(ends), max(ends)
        if requirement and not requirement.unbounded:
            start = requirement.axis.start
            low = high = (first if start == "first" else start or 0) + requirement.horizon
        end = f"{high:.6g}" if low >= 0.999 * high else f"between {low:.6g} and {high:.6g}"
        yield f"Runs were judged from {requirement.axis.name if requirement else 'time'} {first:.6g} to {end}."
    if drawn := [f"{each.name} ({each.law})" for each in history.uncertain.parameters if not each.table]:
        yield f"Chance decides {first_few(drawn)}."
    for table in history.joint.tables:
        feasible = ", as far as the constraints allow" * bool(history.space.constraints)
        yield f"Runs take {first_few(table.names, 6)} from the {len(table.values):,} rows of {table.title}{feasible}."
    if units := history.session.oracle.settings.get("units"):
        yield f"The requirement reads {first_few([f'{name} in {unit}' for name, unit in units.items()])}."
    if history.previous and history.previous.requirement != history.session.requirement:
        yield "The requirement differs from the last version's."
