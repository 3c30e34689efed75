"""The evidence in a log that the oracle's labels may be wrong. `run/premises.py` simulates for more."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Iterator
from itertools import zip_longest

import numpy as np

from oracle_adapters.core.diagnostics import WARNING, Diagnostic
from oracle_adapters.core.numerics import in_words
from verifier.log.evidence import Evidence
from verifier.log.history import History
from verifier.log.query import FAILED, Query
from verifier.wording import counted, listed_ids

_MOST_OF_A_KIND = 3
_COINCIDENCE = 1e-7
"""Runs count as dependent only where independent ones would agree so well with less than this probability."""


def doubts_in(history: History) -> list[Diagnostic]:
    evidence = Evidence(history)
    found = [
        *_flips(history, evidence),
        *_of_sessions(history),
        *(each for recheck in history.rechecks for each in recheck.doubts),
        *of_single_queries(history),
        *_short_traces(history, evidence),
        *_signs(history),
        *_untriggered(history),
        *_dependent_runs(history),
    ]
    if any(query.label > 0 and _warnings(query) for query in history.queries):
        found.append(Diagnostic("model-warnings", model_warnings(history)))
    lineage, kinds = history.sessions[0].lineage, {doubt.kind for doubt in found}
    found += [each for each in (lineage.doubts if lineage else ()) if each.kind not in kinds]
    if history.previous and "max_lost" in history.plan.claims:  # the last version's answers are evidence then
        found += history.previous.doubts
    return [each for each in dict.fromkeys(found) if each.is_doubt]


def _of_sessions(history: History) -> Iterator[Diagnostic]:
    """A model that was changed and then put back has done no harm, unless it answered a query in between."""
    for session, later in zip_longest(history.sessions, history.sessions[1:]):
        for each in session.diagnostics:
            if (
                each.kind != "changed-model"
                or later is None
                or any(session.time < query.answered_at < later.time for query in history.queries)
            ):
                yield each


def of_single_queries(history: History) -> Iterator[Diagnostic]:
    """What the oracle said with its answers, but for plain warnings. Texts that differ only in numbers are one."""
    groups: dict[tuple[str, str], list[tuple[Query, str]]] = defaultdict(list)
    for query in history.queries:
        for each in query.answer.diagnostics:
            if each.kind != WARNING:
                groups[each.kind, _without_numbers(each.text)].append((query, each.text))
    stated = {each.text for session in history.sessions for each in session.diagnostics}
    shown: Counter[str] = Counter()
    for (kind, _), group in groups.items():
        text, shown[kind] = group[0][1], shown[kind] + 1
        if contested := [query.id for query, _ in group if query.answer.contested]:
            text += (
                f" Under the other reading, {len(contested)} of the safe queries are violations"
                f" ({listed_ids(contested)}), and validation and every claim count them so."
            )
        if text not in stated and shown[kind] <= _MOST_OF_A_KIND:
            yield Diagnostic(kind, text)


def _warnings(query: Query) -> list[str]:
    return [each.text for each in query.answer.diagnostics if each.kind == WARNING]


def model_warnings(history: History) -> str:
    """How often the model complained, and of what. Empty if it never did."""
    warned = [query for query in history.queries if _warnings(query)]
    if not warned:
        return ""
    # Messages that differ only in their numbers are one complaint.
    texts = [{_without_numbers(text): text for text in _warnings(query)} for query in warned]
    commonest, count = Counter(key for each in texts for key in each).most_common(1)[0]
    example = next(each[commonest] for each in texts if commonest in each)
    safe = [query.id for query in warned if query.label > 0]
    verdicts = f"{len(safe)} of them labelled safe ({listed_ids(safe)})" if safe else "none of them labelled safe"
    return (
        f"The model itself warned in {counted(len(warned), 'simulation')}, {verdicts}. The commonest warning, in"
        f' {count}: "{example[:300]}". Mend its cause, or narrow the ranges to where the model holds.'
    )


def failures_by_cause(history: History) -> list[list[Query]]:
    """The commonest cause first. Messages that differ only in their numbers are one cause."""
    causes: dict[str, list[Query]] = defaultdict(list)
    for query in history.queries:
        if query.status in FAILED:
            causes[_without_numbers(query.message)].append(query)
    return sorted(causes.values(), key=len, reverse=True)


def _without_numbers(message: str) -> str:
    return re.sub(r"[-+\d.]+(e[-+]?\d+)?", "", message.partition("\n")[0])


def _flips(history: History, evidence: Evidence) -> Iterator[Diagnostic]:
    for recheck in history.rechecks:
        advice = f"with {in_words(recheck.settings)}. Set that in a new run."
        for label, what in ((-1, "that were labelled safe turned out unsafe"), (1, "that blew up turned out safe")):
            if ids := [query.id for query in evidence.flipped(recheck) if query.label * label <= 0]:
                yield Diagnostic("numerics", f"Queries {what} ({listed_ids(ids)}) when simulated again {advice}")


def _short_traces(history: History, evidence: Evidence) -> Iterator[Diagnostic]:
    if short := evidence.cut_short:
        spans = [span for query in history.queries if (span := query.answer.span)]
        first, last = short[0].answer.span or (0, 0)
        yield Diagnostic(
            "short-trace",
            f"In {counted(len(short), 'simulation')} ({listed_ids([query.id for query in short])}), a safe verdict"
            f" rests on a trace that may have been cut short. The first runs from time {first:g} to {last:g}, while"
            f" traces reach from {min(span[0] for span in spans):g} to {max(span[1] for span in spans):g}. Validation"
            " and every claim count these as violations. Set `duration` to the time that a whole trace covers, or to"
            ' "any" if traces may end when they like.',
        )


def _signs(history: History) -> Iterator[Diagnostic]:
    if odd := sum(query.label > 0 and query.robustness < 0 for query in history.queries):
        yield Diagnostic(
            "sign",
            f"{counted(odd, 'safe label')} came with a negative robustness, which means a violation. One of the two is"
            " wrong. Check the oracle's signs.",
        )


def _untriggered(history: History) -> Iterator[Diagnostic]:
    """An implication whose antecedent never holds is met by any model. That is judged once learning has ended."""
    known = [query.answer.triggered for query in history.queries if query.answer.triggered]
    if history.requirement is None or history.assessment is None or not known:
        return
    for phrase, held in zip(history.requirement.implications, np.any(known, axis=0), strict=False):
        if not held:
            yield Diagnostic(
                "untriggered",
                f"The condition {phrase} held in none of {counted(len(known), 'query', 'queries')}, so what it requires"
                " was never tested. Check the signal's name and values, and that the box and the inputs can bring that"
                " case about.",
            )


def _dependent_runs(history: History) -> Iterator[Diagnostic]:
    """Only a model that is random by itself can draw this doubt. Any other is given a fresh seed for each run."""
    if history.criterion.repeatable or history.session.by_people:
        return
    by_point = defaultdict(list)
    for query in sorted(history.answered, key=lambda query: query.answered_at):
        if not query.given:
            result = query.status, query.label, query.answer.robustness, *query.answer.values.values()
            by_point[tuple(query.theta)].append(((query.session, query.by), result))
    yield from [doubt for runs in by_point.values() for doubt in repeated_noise(runs)][:1]


def repeated_noise(runs: Iterable[tuple[Hashable, Hashable]]) -> Iterator[Diagnostic]:
    """Whether workers gave the same results in the same order. `runs` are workers and their results, at one point.

    Results may well repeat, as counts do. So a shared sequence must be too long for the rate at which each worker's own
    results coincide.
    """
    streams: dict[Hashable, list[Hashable]] = defaultdict(list)
    for worker, result in runs:
        streams[worker].append(result)
    total, equal = sum(map(len, streams.values())), sum(_pairs(Counter(each).values()) for each in streams.values())
    coincidence = (equal + 1) / (_pairs([*map(len, streams.values())]) + 2)
    length = math.ceil(math.log(_COINCIDENCE / total**2) / math.log(coincidence))
    seen: dict[tuple[Hashable, ...], Hashable] = {}
    for worker, results in streams.items() if len(streams) > 1 else ():
        for start in range(len(results) - length + 1):
            if seen.setdefault(tuple(results[start : start + length]), worker) != worker:
                yield Diagnostic(
                    "dependent-runs",
                    f"Two workers gave the same {length} results in the same order, so their runs are not independent,"
                    ' and count for less than they seem to. Add an uncertain "seed" and seed the model from it, or'
                    " else give each worker a generator of its own. Then start a new log.",
                )
                return


def _pairs(counts: Iterable[int]) -> int:
    return sum(math.comb(count, 2) for count in counts)
