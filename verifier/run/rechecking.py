"""After learning, a few of the queries that matter most are simulated again.

The trials before a run see only a few points, and none near the boundary. So the most telling queries are repeated as
they were, to show whether the model repeats itself. The safe queries nearest to violating, and some that blew up, get
finer settings. And where the labels hint that a parameter does nothing, that is probed.
"""

import math
import time
from collections.abc import Iterator, Sequence

import numpy as np

from oracle_adapters.core.diagnostics import Diagnostic
from oracle_adapters.core.oracle import Oracle
from oracle_adapters.core.parameter import in_words
from oracle_adapters.support.capabilities import SelfChecking
from oracle_adapters.support.running.runner import Runner
from oracle_adapters.support.trials.agreement import NOTICEABLE, yardstick
from oracle_adapters.support.trials.probes import known_at, probe
from oracle_adapters.support.trials.runner import Trial, TrialRunner
from verifier.learning import Model
from verifier.learning.designs import sobol
from verifier.learning.distances import farthest_points
from verifier.log.chain import Entry
from verifier.log.history import History
from verifier.log.query import Query, labels_of
from verifier.log.reader import Log
from verifier.log.records import Answered, LoggedDoubt, Recheck, SecondAnswer
from verifier.space import Floats, Mask

_SAFE, _BLOWN_UP = 4, 1
"""How many are simulated again, of each kind, for every 250 queries or part of that."""
_FAR_BEYOND = 100
_PROBED = 3
_IDLE = 0.1
_REPEATS, _MOST_REPEATS, _LABELS_A_REPEAT = 3, 12, 6
"""A robustness shows noise at once. Labels alone show it only by a flip, so one in six is repeated, up to twelve."""
_ROUNDING, _ANOTHER_MODEL = 1e-5, 1e-2
"""How far a robustness may move, as a share of its usual size: on a repeat, and from an earlier log's."""


def recheck(log: Log, oracle: Oracle, runner: Runner) -> Entry:
    history, model, numerics = log.history, log.model(), log.history.session.numerics
    waits = [query.answered_at - query.asked_at for query in history.learning if query.status == "ok"]
    trials = TrialRunner(runner, float(np.median(waits or [0])))
    settings, unit, refined = numerics.finer if numerics else None, 0.0, []
    if numerics and settings:
        initial = (query.robustness for query in history.learning if query.phase == "initial")
        unit = yardstick([*numerics.robustness, *initial])
        refined = [*_nearest_to_violating(history, model), *_blown_up(history, unit)]
    repeatable = not history.session.by_people and (history.uncertain or not history.plan.level)
    queries = [*refined, *(_most_telling(history, model) if repeatable else ())]
    outcomes = trials.together(
        [Trial(history.named(each), settings if at < len(refined) else None) for at, each in enumerate(queries)]
    )
    again = [
        SecondAnswer(id=query.id, label=found.label if found else 0, robustness=found.robustness if found else None)
        for query, found in zip(queries, outcomes, strict=True)
    ]
    finer, repeated = again[: len(refined)], again[len(refined) :]
    doubts = [*_unrepeated(history, repeated)]
    if not doubts and not history.plan.level and not isinstance(oracle, SelfChecking):
        doubts += _probe(history, model, trials)
    record = Recheck(
        time=time.time(),
        settings=settings or {},
        allowance=NOTICEABLE * unit,
        finer=tuple(finer),
        repeated=tuple(repeated),
        doubts=tuple(LoggedDoubt(kind=doubt.kind, text=doubt.text) for doubt in doubts),
        simulations=trials.count,
    )
    return Entry(record)


def _most_telling(history: History, model: Model) -> list[Query]:
    """Those whose label the map bears out least; and two of an earlier log's, in a run that simulates anyway."""
    own = [query for query in _simulated(history) if query.status == "ok"]
    carried = [
        each for each in history.learning if each.status == "ok" and (by := each.answer.origin) and not by.judged
    ]

    def least_sure(queries: list[Query], count: int) -> list[Query]:
        support = labels_of(queries) * model.decision(history.unit(queries))
        return [queries[row] for row in np.argsort(support, kind="stable")[:count]]

    count = _REPEATS
    if len({query.robustness for query in own if math.isfinite(query.robustness)}) <= len(own) / 2:
        count = min(max(_REPEATS, len(own) // _LABELS_A_REPEAT), _MOST_REPEATS)
    return [*least_sure(own, count), *least_sure(carried, 2)] if own else []


def _unrepeated(history: History, repeated: Sequence[SecondAnswer]) -> Iterator[Diagnostic]:
    sizes = [abs(query.robustness) for query in history.learning if math.isfinite(query.robustness)]
    usual, differing = float(np.quantile(sizes or [0], 0.75)), dict[bool, list[str]]()
    for again in (each for each in repeated if each.label):
        query = history.queries[again.id]
        shift = math.nan if again.robustness is None else abs(again.robustness - query.robustness)
        allowed = usual * (_ANOTHER_MODEL if query.given else _ROUNDING)
        if shift > allowed or (again.label != query.label and not 0 < shift <= allowed):
            differing.setdefault(query.given, []).append(
                f"at {in_words(history.named(query))} it gave {_verdict(query.answer)}, and then {_verdict(again)}"
            )
    if False in differing and history.plan.level:
        advice = 'Seed every generator from the "seed"'
        if not history.uncertain.seeds:
            advice = 'Add a "seed" to [uncertain], and seed the model from it'
        yield Diagnostic(
            "not-repeatable",
            f"The model is random beyond what [uncertain] gives it: {differing[False][0]}. {advice}, so that the map"
            " allows for all its noise, and any run can be repeated.",
        )
    elif False in differing:
        yield Diagnostic(
            "not-repeatable",
            f"The model does not repeat itself: {differing[False][0]}. A label is then partly chance, and a point that"
            " is called safe may fail in half of its runs. If the model is meant to be random, say how often a safe"
            ' point may fail, with failure_probability in [decision], and give it a "seed" in [uncertain]. If not, fix'
            " its seed, and clear any state that it keeps from one query to the next.",
        )
    elif differing:
        yield Diagnostic(
            "stale-labels",
            f"The model no longer gives the earlier log's results: {differing[True][0]}. If it has changed, name that"
            " log as `previous` in place of `initial`, so that its labels only guide the run.",
        )


def _verdict(answer: Answered | SecondAnswer) -> str:
    verdict = "safe" if answer.label > 0 else "unsafe"
    return verdict if answer.robustness is None else f"{verdict} with a robustness of {answer.robustness:.7g}"


def _nearest_to_violating(history: History, model: Model) -> list[Query]:
    """The nearest, and others from the nearer half that lie far apart."""
    safe = [query for query in _simulated(history) if query.label > 0]
    decisions = model.decision(history.unit(safe))
    order = np.lexsort((decisions, np.nan_to_num([query.robustness for query in safe]).round(9)))
    count = _SAFE * math.ceil(len(history.learning) / 250)
    return _far_apart(history, [safe[row] for row in order[: max(count, len(safe) // 2)]], min(count, 20))


def _blown_up(history: History, unit: float) -> list[Query]:
    """The mildest come first: a solver that is only just unstable is the likeliest to be cured."""
    blown = [each for each in _simulated(history) if each.status == "error" or each.robustness < -_FAR_BEYOND * unit]
    blown.sort(key=lambda query: -np.nan_to_num(query.robustness))
    return _far_apart(history, blown, min(_BLOWN_UP * math.ceil(len(history.learning) / 250), 5))


def _probe(history: History, model: Model, trials: TrialRunner) -> Iterator[Diagnostic]:
    """A model whose labels give no cause for suspicion is asked nothing more."""
    space, queries = history.space, [query for query in _simulated(history) if query.status == "ok"]
    measured = [query for query in queries if math.isfinite(query.robustness)]
    informative = [query for query in queries if not math.isnan(query.robustness) or query.answer.span is not None]
    affordable = len(queries) // (10 * _PROBED)
    idle = [space.parameters[column] for column in _idle_columns(history, model)][:affordable] if informative else []
    if len(measured) > 2 and len({query.robustness for query in measured}) == 1:
        idle = list(space.parameters)
    if not idle:
        return
    points = [history.named(query) for query in _far_apart(history, informative, _PROBED)]
    known = known_at(points, trials(points))
    found = probe(trials, known, space.domain, idle, history.requirement.names if history.requirement else ())
    yield from (doubt for doubt in found if doubt.is_doubt)


def _idle_columns(history: History, model: Model) -> list[int]:
    """The parameters that seem to matter least, if the map hardly changes with them."""
    space, unit = history.space, sobol(2048, history.space.dimension, np.random.default_rng(0))

    def calls_safe(design: Floats) -> Mask:
        return model.decision(space.embedding.expand(space.embedding.spread(design))) > 0

    safe = calls_safe(unit)
    flips = []
    for column in range(unit.shape[1]):
        moved: Floats = unit.copy()
        moved[:, column] = (moved[:, column] + 0.5) % 1
        flips.append(float(np.mean(calls_safe(moved) != safe)))
    return [int(column) for column in np.argsort(flips, kind="stable") if flips[column] <= _IDLE * max(flips)]


def _simulated(history: History) -> list[Query]:
    return [query for query in history.learning if not query.given]


def _far_apart(history: History, queries: Sequence[Query], count: int) -> list[Query]:
    """The first, and then each time the one farthest from all that are taken."""
    return [queries[row] for row in farthest_points(history.unit(queries), count)] if queries and count else []
