"""The evidence in a log that the oracle's labels may be wrong."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator

from oracle_adapters.core.diagnostics import Diagnostic
from oracle_adapters.core.numerics import in_words
from verifier.log.history import History
from verifier.log.query import FAILED, Query
from verifier.wording import counted, listed_ids

_MOST_KINDS = 20


def doubts_in(history: History) -> list[Diagnostic]:
    recorded = [*(session.doubts for session in history.sessions), *(recheck.doubts for recheck in history.rechecks)]
    found = [
        *_flips(history),
        *(Diagnostic(doubt.kind, doubt.text) for doubts in recorded for doubt in doubts),
        *_of_single_queries(history),
        *_short_traces(history),
        *_signs(history),
    ]
    if any(query.answer.warnings and query.label > 0 for query in history.queries):
        found.append(Diagnostic("model-warnings", model_warnings(history)))
    lineage, kinds = history.lineage, {doubt.kind for doubt in found}
    found += [
        Diagnostic(each.kind, each.text) for each in (lineage.doubts if lineage else ()) if each.kind not in kinds
    ]
    return [each for each in dict.fromkeys(found) if each.is_doubt]


def model_warnings(history: History) -> str:
    """How often the model complained, and of what. Empty if it never did."""
    warned = [query for query in history.queries if query.answer.warnings]
    if not warned:
        return ""
    # Messages that differ only in their numbers are one complaint.
    texts = [{_without_numbers(text): text for text in query.answer.warnings} for query in warned]
    commonest, count = Counter(key for each in texts for key in each).most_common(1)[0]
    example = next(each[commonest] for each in texts if commonest in each)
    safe = [query.id for query in warned if query.label > 0]
    verdicts = f"{len(safe)} of them labelled safe ({listed_ids(safe)})" if safe else "none of them labelled safe"
    return (
        f"The model itself warned in {counted(len(warned), 'simulation')}, {verdicts}. The commonest warning, in"
        f' {count}: "{example[:300]}". Mend its cause, or narrow [parameters] to where the model holds.'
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


def _flips(history: History) -> Iterator[Diagnostic]:
    for recheck in history.rechecks:
        advice = f"with {in_words(recheck.settings)}. Set that in a new run."
        for label, what in ((-1, "that were labelled safe turned out unsafe"), (1, "that blew up turned out safe")):
            if ids := [query.id for query in history.flipped(recheck) if query.label * label <= 0]:
                yield Diagnostic("numerics", f"Queries {what} ({listed_ids(ids)}) when simulated again {advice}")


def _of_single_queries(history: History) -> Iterator[Diagnostic]:
    """Those that differ only in their numbers are one doubt."""
    groups: dict[tuple[str, str], list[tuple[Query, str]]] = defaultdict(list)
    for query in history.queries:
        for doubt in query.answer.doubts:
            groups[doubt.kind, _without_numbers(doubt.text)].append((query, doubt.text))
    stated = {doubt.text for session in history.sessions for doubt in session.doubts}
    for (kind, _), group in list(groups.items())[:_MOST_KINDS]:
        text = group[0][1]
        if contested := [query.id for query, _ in group if query.answer.contested]:
            text += (
                f" Under the other reading, {len(contested)} of the safe queries are violations"
                f" ({listed_ids(contested)}), and validation and the guarantee count them so."
            )
        if text not in stated:
            yield Diagnostic(kind, text)


def _short_traces(history: History) -> Iterator[Diagnostic]:
    if short := history.cut_short():
        spans = [span for query in history.queries if (span := query.answer.span)]
        first, last = short[0].answer.span or (0, 0)
        yield Diagnostic(
            "short-trace",
            f"In {counted(len(short), 'simulation')} ({listed_ids([query.id for query in short])}), a safe verdict"
            f" rests on a trace that may have been cut short. The first runs from time {first:g} to {last:g}, while"
            f" traces reach from {min(span[0] for span in spans):g} to {max(span[1] for span in spans):g}. Validation"
            " and the guarantee count these as violations. Set `duration` to the time that a whole trace covers, or to"
            ' "any" if traces may end when they like.',
        )


def _signs(history: History) -> Iterator[Diagnostic]:
    if odd := sum(query.label > 0 and query.robustness < 0 for query in history.queries):
        yield Diagnostic(
            "sign", f"{counted(odd, 'safe label')} came with a negative robustness. Check the oracle's signs."
        )
