"""After learning, a few of the queries that matter most are simulated again.

The trials before a run see only a few points, and none near the boundary. So the safe queries nearest to violating,
and some that blew up, get finer settings. And where the labels hint that a parameter does nothing, or that the model
does not repeat itself, that is probed.
"""

import math
import time
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.spatial.distance import pdist

from oracle_adapters.core.doubt import Doubt
from oracle_adapters.core.oracle import Oracle
from oracle_adapters.support.capabilities import SelfChecking
from oracle_adapters.support.running.runner import Runner
from oracle_adapters.support.trials.agreement import NOTICEABLE, yardstick
from oracle_adapters.support.trials.preparation import TrialRunner
from oracle_adapters.support.trials.probes import probe
from verifier.learning import Model
from verifier.learning.designs import sobol
from verifier.log.chain import Entry
from verifier.log.history import History
from verifier.log.query import Query, labels_of
from verifier.log.reader import Log
from verifier.log.records import FinerAnswer, LoggedDoubt, Recheck
from verifier.space import Floats, Mask

_SAFE, _BLOWN_UP = 4, 1
"""How many are simulated again, of each kind, for every 250 queries or part of that."""
_FAR_BEYOND = 100
_PROBED = 3
_IDLE = 0.1
_CONTRADICTED = 0.02
_STEEP = 4
_MOST_PAIRED = 1000


def recheck(log: Log, oracle: Oracle, runner: Runner) -> Entry:
    history, model, numerics = log.history, log.model(), log.history.session.numerics
    waits = [query.answered_at - query.asked_at for query in history.learning if query.status == "ok"]
    trials = TrialRunner(runner, float(np.median(waits or [0])))
    settings, unit, finer = numerics.finer if numerics else None, 0.0, []
    if numerics and settings:
        initial = (query.robustness for query in history.learning if query.phase == "initial")
        unit = yardstick([*numerics.robustness, *initial])
        queries = [*_nearest_to_violating(history, model), *_blown_up(history, unit)]
        outcomes = trials([history.space.named(query.theta) for query in queries], settings)
        for query, found in zip(queries, outcomes, strict=True):
            label, robustness = (found.label, found.robustness) if found else (0, None)
            finer.append(FinerAnswer(id=query.id, label=label, robustness=robustness))
    doubts = () if isinstance(oracle, SelfChecking) else _probe(history, model, trials)
    record = Recheck(
        time=time.time(),
        settings=settings or {},
        allowance=NOTICEABLE * unit,
        finer=tuple(finer),
        doubts=tuple(LoggedDoubt(kind=doubt.kind, text=doubt) for doubt in doubts),
        simulations=trials.count,
    )
    return Entry(record)


def _nearest_to_violating(history: History, model: Model) -> list[Query]:
    """The nearest, and others from the nearer half that lie far apart."""
    safe = [query for query in _simulated(history) if query.label > 0]
    decisions = model.decision(history.space.to_unit(history.theta(safe)))
    order = np.lexsort((decisions, np.nan_to_num([query.robustness for query in safe]).round(9)))
    count = _SAFE * math.ceil(len(history.learning) / 250)
    return _far_apart(history, [safe[row] for row in order[: max(count, len(safe) // 2)]], min(count, 20))


def _blown_up(history: History, unit: float) -> list[Query]:
    """The mildest come first: a solver that is only just unstable is the likeliest to be cured."""
    blown = [each for each in _simulated(history) if each.status == "error" or each.robustness < -_FAR_BEYOND * unit]
    blown.sort(key=lambda query: -np.nan_to_num(query.robustness))
    return _far_apart(history, blown, min(_BLOWN_UP * math.ceil(len(history.learning) / 250), 5))


def _probe(history: History, model: Model, trials: TrialRunner) -> Iterator[Doubt]:
    """A model whose labels give no cause for suspicion is asked nothing more."""
    space, queries = history.space, [query for query in _simulated(history) if query.status == "ok"]
    measured = [query for query in queries if math.isfinite(query.robustness)]
    informative = [query for query in queries if not math.isnan(query.robustness) or query.answer.span is not None]
    contradicted = _contradicted(history, model, queries) or _jumps(history, measured)
    affordable = len(queries) // (10 * _PROBED)
    idle = [space.parameters[column] for column in _idle_columns(history, model)][:affordable] if informative else []
    if len(measured) > 2 and len({query.robustness for query in measured}) == 1:
        idle = list(space.parameters)
    if not idle and not contradicted:
        return
    points = [space.named(query.theta) for query in _far_apart(history, contradicted or informative, _PROBED)]
    known = [(theta, outcome) for theta, outcome in zip(points, trials(points), strict=True) if outcome]
    found = probe(trials, known, space.domain, idle, history.requirement.names if history.requirement else ())
    yield from (doubt for doubt in found if isinstance(doubt, Doubt))


def _contradicted(history: History, model: Model, queries: Sequence[Query]) -> list[Query]:
    """The queries whose labels the map overrules, if there are more than a hard boundary explains."""
    decisions = model.decision(history.space.to_unit(history.theta(queries)))
    rows = np.flatnonzero((decisions > 0) != (labels_of(queries) > 0))
    return [queries[row] for row in rows.tolist()] if len(rows) >= max(2, _CONTRADICTED * len(queries)) else []


def _jumps(history: History, queries: Sequence[Query]) -> list[Query]:
    """The closest neighbours, if the robustness is far steeper between them than across the box, as noise makes it."""
    if len(queries := queries[:_MOST_PAIRED]) < 10 * _PROBED:
        return []
    distances = pdist(history.space.to_unit(history.theta(queries)))
    slopes = pdist([[query.robustness] for query in queries]) / np.maximum(distances, 1e-12)
    closest = np.argsort(distances)[: len(queries) // 4]
    if np.median(slopes[closest]) <= _STEEP * np.median(slopes):
        return []
    return [queries[row] for row in np.triu_indices(len(queries), 1)[0][closest]]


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
    unit = history.space.to_unit(history.theta(queries))
    distance, taken = np.full(len(queries), np.inf), []
    for _ in range(min(count, len(queries))):
        taken.append(queries[row := int(np.argmax(distance))])
        distance = np.minimum(distance, np.linalg.norm(unit - unit[row], axis=1))
    return taken
