"""Tests what every claim takes for granted of the model, by simulations that are no queries.

It is the model that began the log. It repeats itself, or else its runs are independent. Each parameter and each seed
reaches it. Its numerical settings are fine enough. What fails here is a doubt. People are never asked again.
"""

import math
import time
from collections import Counter
from collections.abc import Hashable, Iterator, Sequence

import numpy as np
from scipy.spatial import KDTree

from oracle_adapters.core.diagnostics import Diagnostic
from oracle_adapters.core.oracle import Oracle
from oracle_adapters.core.outcome import Outcome
from oracle_adapters.core.parameter import Parameter, by_effect, in_words
from oracle_adapters.support.capabilities import SelfChecking
from oracle_adapters.support.running.runner import Runner
from oracle_adapters.support.trials.agreement import NOTICEABLE, yardstick
from oracle_adapters.support.trials.probes import Known, effects, known_at, same_results
from oracle_adapters.support.trials.runner import Trial, TrialRunner
from verifier.claims.exact_tests import exceeds, least_samples
from verifier.findings.doubts import doubts_in, repeated_noise
from verifier.learning.designs import sobol
from verifier.learning.distances import farthest_points
from verifier.log.chain import Entry
from verifier.log.learning import Learning
from verifier.log.provenance import environment
from verifier.log.query import LEARNING, Query, labels_of
from verifier.log.reader import Log
from verifier.log.records import Answered, Recheck, SecondAnswer
from verifier.run.task import Task
from verifier.space import Floats, Mask
from verifier.space.uncertain import LARGEST_SEED

_SAFE, _BLOWN_UP = 4, 1
"""How many queries get finer settings, of each kind, for every 250 queries or part of that."""
_FAR_BEYOND = 100
"""A violation counts as blown up at so many times the usual robustness."""
_REPEATS, _MOST_REPEATS, _LABELS_A_REPEAT = 3, 12, 6
"""A robustness shows noise at once. Labels alone show it only by a flip, so one in six is repeated, up to twelve."""
_SPREAD = 8
"""Before a claim is signed again, so many safe queries that lie far apart are repeated."""
_COUNTED = 30
"""A count in full takes one run for each point's truth. So up to this many safe points are run twice more."""
_NEIGHBOURS = 5
ROUNDING, ANOTHER_MACHINE = 1e-5, 1e-2
"""How far a robustness may move, as a share of its usual size: on this machine, and since it was logged on another."""
_BASES = (9, 27)
"""A parameter may act in a part of the box only. One that seems idle is moved from so many further points, in turn."""
_IDLE = 0.1
"""Without a claim, a parameter is probed only if its influence on the map is under this share of the greatest."""
_MOST_RESEEDED = 500
_RUNS_A_WORKER, _MOST_ROUNDS = 8, 40


class Premises:
    def __init__(self, log: Log, task: Task, oracle: Oracle, runner: Runner) -> None:
        self._log, self._task, self._runner = log, task, runner
        self._probes_itself = isinstance(oracle, SelfChecking)
        self._trials = TrialRunner(runner)

    @property
    def simulations(self) -> int:
        """How many simulations were made since the last recheck."""
        return self._trials.count

    def of_workers(self) -> Iterator[Diagnostic]:
        """Workers that start with the same generator show it best before their first query, while they are in step."""
        task, workers = self._task, self._runner.capacity() or self._task.plan.sampling.batch
        if task.criterion.repeatable or not task.plan.claims or workers == 1:
            return
        trials = [Trial(task.space.named(task.space.spread(np.full((1, task.space.dimension), 0.5))[0]))] * workers
        runs: list[tuple[str, Hashable]] = []
        # A quick worker may take the turn of a slow one, so the rounds go on until two have had enough runs.
        for done in range(_MOST_ROUNDS if self._runner.capacity() else _RUNS_A_WORKER):
            counts = sorted(Counter(by for by, _ in runs).values())
            if done >= _RUNS_A_WORKER and (not runs or (len(counts) > 1 and counts[-2] >= _RUNS_A_WORKER)):
                break
            for answer in self._trials.answers(trials, "comparing the workers"):
                if answer and (each := answer.outcome):
                    runs.append((answer.by, (each.label, each.robustness, *each.values.values())))
        yield from repeated_noise(runs) if runs else ()

    def of_resuming(self) -> Iterator[Diagnostic]:
        """Whether the model still gives the log's answers."""
        history, own = self._log.history, self._own(self._log.history.queries)
        if not history.criterion.repeatable or any(doubt.kind == "not-repeatable" for doubt in doubts_in(history)):
            change = self._fails_more_often(own)
        else:
            change = self._answers_otherwise([query for query in own if not query.overturned])
        if change:
            yield Diagnostic(
                "changed-model",
                f"The model has changed since the log was written: {change}. Put the old model back and resume, or"
                " start a new log with this one as `previous`.",
            )

    def recheck(self) -> Iterator[Entry]:
        """The simulations that are due: once the model is frozen, and then for what later rounds bring."""
        history, assessment = self._log.history, self._log.history.assessment
        assert assessment is not None
        numerics, is_first = history.session.numerics, not assessment.rechecked
        repeated = self._telling() if is_first else self._telling_later()
        if not is_first and not repeated:
            return
        waits = [query.answered_at - query.asked_at for query in history.learning if query.status == "ok"]
        self._trials = trials = TrialRunner(self._runner, float(np.median(waits or [0])))
        settings, unit, refined = numerics.finer if numerics and is_first else None, 0.0, []
        if numerics and settings:
            initial = (query.robustness for query in history.learning if query.phase == "initial")
            unit = yardstick([*numerics.robustness, *initial])
            refined = [*self._nearest_to_violating(), *self._blown_up(unit)]
        finer = [Trial(history.named(query), settings) for query in refined]
        outcomes = trials.together([*finer, *(Trial(history.named(query)) for query in repeated)])
        again = [second_answer(query, found) for query, found in zip([*refined, *repeated], outcomes, strict=True)]
        compared = again[len(refined) :] if history.criterion.repeatable else []
        doubts = [*self._unrepeated(compared)]
        if is_first and not doubts:
            known = known_at([*map(history.named, repeated)], outcomes[len(refined) :])
            doubts = [*self._without_effect(known), *self._not_random(known)]
        record = Recheck(
            time=time.time(),
            settings=settings or {},
            allowance=NOTICEABLE * unit,
            finer=tuple(again[: len(refined)]),
            repeated=tuple(compared),
            doubts=tuple(doubts),
            simulations=trials.count,
        )
        yield Entry(record)

    # Which queries are simulated again

    def _telling(self) -> list[Query]:
        """The queries to repeat: those that fit the map least, those unlike their neighbours, and what the
        goal shows.
        """
        history = self._log.history
        if history.session.by_people or not (own := self._own(history.learning)):
            return []
        carried = [
            each for each in history.learning if each.status == "ok" and (by := each.answer.origin) and not by.judged
        ]
        spread = self._far_apart([each for each in carried if each.label > 0], _SPREAD if history.plan.claims else 0)
        if history.plan.claims and history.criterion.repeatable and Learning(history).exhausted:
            spread += [query for query in own if query.label > 0][:_COUNTED] * 2
        chosen = dict.fromkeys([*self._outliers(own), *self._least_sure(own)[: self._count(own) - 1]])
        return [
            *chosen,
            *self._least_sure(carried)[:2],
            *spread,
            *self._own(self._task.goal.shown(self._log)) * _REPEATS,
        ]

    def _telling_later(self) -> list[Query]:
        """A few violations where the map says safe, and a few of the points for which one run is the only evidence."""
        history = self._log.history
        if history.session.by_people or not history.criterion.repeatable:
            return []
        done = Counter(history.queries[each.id] for recheck in history.rechecks for each in recheck.repeated)
        later = self._own([query for query in history.queries if query.phase not in LEARNING])
        unsafe = [query for query in later if query.label < 0]
        surprising = [query for query, value in zip(unsafe, self._decisions(unsafe), strict=True) if value > 0]
        shown = self._task.goal.shown(self._log)
        alone = [each for each in later if each.label > 0 and (each.phase == "required" or each in shown)]
        if history.criterion.stochastic or any(recheck.doubts for recheck in history.rechecks):
            alone = []
        wanted = []
        for group in (surprising, alone):
            room = max(0, _REPEATS - sum(query in done for query in group))
            wanted += self._least_sure([query for query in group if query not in done])[:room]
        return wanted

    def _own(self, queries: Sequence[Query]) -> list[Query]:
        return [query for query in queries if query.status == "ok" and not query.given]

    def _count(self, queries: Sequence[Query]) -> int:
        """How many of these queries must be repeated, to notice a model that gives other answers."""
        if len({query.robustness for query in queries if math.isfinite(query.robustness)}) > len(queries) / 2:
            return _REPEATS
        return min(max(_REPEATS, len(queries) // _LABELS_A_REPEAT), _MOST_REPEATS)

    def _decisions(self, queries: Sequence[Query]) -> Floats:
        history = self._log.history
        return self._log.model().decision(history.space.to_unit(history.theta(queries)))

    def _least_sure(self, queries: Sequence[Query]) -> list[Query]:
        support = labels_of(queries) * self._decisions(queries)
        return [queries[row] for row in np.argsort(support, kind="stable")]

    def _outliers(self, queries: Sequence[Query]) -> list[Query]:
        """The two queries whose robustness differs most steeply from their neighbours', as a rare glitch would."""
        history, queries = self._log.history, [query for query in queries if math.isfinite(query.robustness)]
        if len(queries) <= _NEIGHBOURS:
            return []
        drawn = history.uncertain.to_unit(history.uncertain_values(queries))
        unit = np.hstack([history.space.to_unit(history.theta(queries)), drawn])
        values = np.arcsinh(np.array([query.robustness for query in queries]) / (usual_robustness(queries) or 1))
        distances, nearest = KDTree(unit).query(unit, _NEIGHBOURS + 1)
        slopes = np.median(np.abs(values[nearest[:, 1:]] - values[:, None]) / (distances[:, 1:] + 1e-9), axis=1)
        return [queries[row] for row in np.argsort(-slopes, kind="stable")[:2]]

    def _far_apart(self, queries: Sequence[Query], count: int) -> list[Query]:
        """The first query, and then each time the query that is farthest from all that are taken."""
        history = self._log.history
        unit = history.space.to_unit(history.theta(queries))
        return [queries[row] for row in farthest_points(unit, count)] if queries and count else []

    def _nearest_to_violating(self) -> list[Query]:
        """The safe query that is nearest to violating, and others from the nearer half that lie far apart."""
        learning = self._log.history.learning
        safe = [query for query in self._own(learning) if query.label > 0]
        order = np.lexsort((self._decisions(safe), np.nan_to_num([query.robustness for query in safe]).round(9)))
        count = _SAFE * math.ceil(len(learning) / 250)
        return self._far_apart([safe[row] for row in order[: max(count, len(safe) // 2)]], min(count, 20))

    def _blown_up(self, unit: float) -> list[Query]:
        """Queries that crashed or diverged. The mildest come first, as finer settings are likeliest to cure them."""
        learning = self._log.history.learning
        blown = [each for each in learning if each.status == "error" or each.robustness < -_FAR_BEYOND * unit]
        blown = sorted((each for each in blown if not each.given), key=lambda each: -np.nan_to_num(each.robustness))
        return self._far_apart(blown, min(_BLOWN_UP * math.ceil(len(learning) / 250), 5))

    # What the second answers show

    def _unrepeated(self, repeated: Sequence[SecondAnswer]) -> Iterator[Diagnostic]:
        history, differing = self._log.history, dict[bool, str]()
        usual = usual_robustness(history.learning)
        for again in repeated:
            query = history.queries[again.id]
            if again.label and differs(query.answer, again, usual * (ANOTHER_MACHINE if query.given else ROUNDING)):
                differing.setdefault(query.given, self._both(query, again))
        if False in differing:
            advice = (
                "A label is then partly chance, and a point that is called safe may fail in half of its runs. If the"
                ' model is meant to be random, give it an uncertain "seed", and say how often a safe point may'
                " fail, with failure_probability. If not, fix its seed, and clear any state that it keeps"
                " from one query to the next."
            )
            if history.criterion.stochastic:
                start = 'Seed every generator from the "seed"'
                start = start if history.uncertain.seeds else 'Add an uncertain "seed", and seed the model from it'
                advice = f"{start}, so that the map allows for all its noise, and any run can be repeated."
            yield Diagnostic("not-repeatable", f"The model does not repeat itself: {differing[False]}. {advice}")
        elif differing:
            yield Diagnostic(
                "stale-labels",
                f"The model no longer gives the earlier log's results: {differing[True]}. If it has changed, name that"
                " log as `previous` in place of `initial`, so that its labels only guide the run.",
            )

    def _both(self, query: Query, again: SecondAnswer) -> str:
        place = in_words(self._log.history.named(query))
        return f"at {place} it gave {in_plain_words(query.answer)}, and then {in_plain_words(again)}"

    def _answers_otherwise(self, own: Sequence[Query]) -> str:
        """An answer that differs counts only if the model sticks to it. Else it is noise, which `recheck` finds."""
        history, count = self._log.history, self._count(own)
        queries = [*dict.fromkeys([*self._least_sure(own)[: count // 2], *self._far_apart(own, count)])][:count]
        if self._task.plan.claims:  # a change in one part of the safe set must not be signed with the rest
            queries = [*dict.fromkeys([*queries, *self._far_apart([each for each in own if each.label > 0], _SPREAD)])]
        usual = usual_robustness(own)
        for query, found in zip(queries, self._trials([*map(history.named, queries)]), strict=True):
            is_here = history.sessions[query.session].environment == environment()
            allowed, again = usual * (ROUNDING if is_here else ANOTHER_MACHINE), second_answer(query, found)
            if differs(query.answer, again, allowed):
                further = self._trials([history.named(query)] * _REPEATS)
                if not any(differs(again, second_answer(query, each), allowed) for each in further):
                    return self._both(query, again)
        return ""

    def _fails_more_often(self, own: Sequence[Query]) -> str:
        """No run of this model can be repeated. But where it was surest to be safe, it should still seldom fail."""
        history, safe = self._log.history, [query for query in own if query.label > 0]
        safe = [query for query, value in zip(safe, self._decisions(safe), strict=True) if value > 0]
        queries = self._least_sure(safe)[::-1][: min(_MOST_REPEATS, len(safe) // 2)]
        failed = sum(not found or found.label < 0 for found in self._trials([*map(history.named, queries)]))
        if not exceeds(failed, len(queries), max(history.criterion.level, 0.1), 1e-3):
            return ""
        return f"{failed} of {len(queries)} runs violated, at the points where it was surest to be safe"

    def _without_effect(self, known: Known) -> Iterator[Diagnostic]:
        """Each parameter is moved until it shows. That can be seen only in numbers, and in a model that repeats."""
        history = self._log.history
        if self._probes_itself or not history.criterion.repeatable or not _has_numbers(known):
            return
        read = history.requirement.names if history.requirement else ()
        groups = by_effect(each for each in self._suspects() if {each.name, each.input}.isdisjoint(read))
        own = sorted(self._own(history.learning), key=lambda query: np.nan_to_num(query.robustness))
        turns = _BASES if history.plan.claims and "no-effect" not in history.plan.allowed_doubts else _BASES[:1]
        bases = [*map(history.named, self._far_apart(own, sum(turns)))]
        idle = effects(self._trials, known[:_REPEATS], history.joint.domain, groups)
        for size in turns:
            if groups := {name: groups[name] for name, each in idle.items() if each.is_doubt}:
                points, bases = bases[:size], bases[size:]
                further = known_at(points, self._trials(points))
                idle = effects(self._trials, further, history.joint.domain, groups) if further else idle
        yield from (each for each in idle.values() if each.is_doubt)

    def _suspects(self) -> list[Parameter]:
        """The parameters to probe. A claim needs all of them, and a plain map only those on which it hardly depends."""
        history = self._log.history
        space, own = history.space, self._own(history.learning)
        measured = [query.robustness for query in own if math.isfinite(query.robustness)]
        if history.plan.claims or (len(measured) > 2 and len(set(measured)) == 1):
            return [*space.parameters, *history.uncertain.parameters]
        unit, model = sobol(2048, space.dimension, np.random.default_rng(0)), self._log.model()

        def calls_safe(design: Floats) -> Mask:
            return model.decision(space.embedding.expand(space.embedding.spread(design))) > 0

        safe, moves = calls_safe(unit), np.eye(space.dimension) / 2
        flips = np.array([np.mean(calls_safe((unit + move) % 1) != safe) for move in moves])
        idle = [space.parameters[at] for at in np.argsort(flips, kind="stable") if flips[at] <= _IDLE * flips.max()]
        return [*idle[: len(own) // (10 * _REPEATS)], *history.uncertain.parameters]

    def _not_random(self, known: Known) -> Iterator[Diagnostic]:
        """Each seed, or else the model's own chance, must change some number. Noise may be as rare as the limits."""
        history, plan = self._log.history, self._log.history.plan
        if not history.criterion.noisy or not _has_numbers(known) or (self._probes_itself and history.uncertain):
            return
        limits = [limit for limit in (plan.level, *map(plan.limit_of, plan.claims)) if limit]
        most = min(
            least_samples(min(limits, default=0.01), 0.01), _MOST_RESEEDED if plan.claims else plan.sampling.budget
        )
        rng = Learning(history).rng("uncertain")
        for seed in history.uncertain.seeds or [""]:
            tried, has_changed = 0, False
            while tried < most and not has_changed:
                bases = [known[(tried + at) % len(known)] for at in range(min(tried + 1, most - tried))]
                fresh = [{seed: int(rng.integers(LARGEST_SEED))} if seed else {} for _ in bases]
                found = self._trials([{**theta, **new} for (theta, _), new in zip(bases, fresh, strict=True)])
                pairs = zip(bases, found, strict=True)
                has_changed = not all(
                    now and same_results(before, now, [seed.casefold()]) for (_, before), now in pairs
                )
                tried += len(bases)
            if not has_changed and seed:
                yield Diagnostic(
                    "no-effect",
                    f'The seed "{seed}" HAS NO EFFECT: {tried} other values of it changed none of the model\'s results.'
                    " All runs at a point are then one run. Seed the model's generators from it.",
                )
            elif not has_changed:
                yield Diagnostic(
                    "dependent-runs",
                    f"The study says that the model is random, but {tried} repeated runs gave the same results as"
                    ' before, so all runs at a point are one run. Add an uncertain "seed" and seed the model from'
                    " it, or leave out failure_probability.",
                )


def second_answer(query: Query, found: Outcome | None) -> SecondAnswer:
    return SecondAnswer(id=query.id, label=found.label if found else 0, robustness=found.robustness if found else None)


def usual_robustness(queries: Sequence[Query]) -> float:
    return float(np.quantile([abs(each.robustness) for each in queries if math.isfinite(each.robustness)] or [0], 0.75))


def differs(first: Answered | SecondAnswer, again: SecondAnswer, allowed: float) -> bool:
    """Whether two answers disagree. A flipped label does not count if the robustness moved by at most `allowed`."""
    shift = (
        math.nan if first.robustness is None or again.robustness is None else abs(again.robustness - first.robustness)
    )
    return shift > allowed or (again.label != first.label and not 0 < shift <= allowed)


def in_plain_words(answer: Answered | SecondAnswer) -> str:
    verdict = {1: "safe", -1: "unsafe", 0: "no result"}[answer.label]
    return verdict if answer.robustness is None else f"{verdict} with a robustness of {answer.robustness:.7g}"


def _has_numbers(known: Known) -> bool:
    return any(each.robustness is not None or each.trace or each.values for _, each in known)
