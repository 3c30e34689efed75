"""Audits the answers that a run took from an earlier log."""

import math
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from oracle_adapters.core.errors import InputError
from verifier.log.query import FAILED, Query, origins_of
from verifier.log.reader import Log
from verifier.log.records import Origin
from verifier.run.carrying import judge, same_question


def earlier_log(log: Log) -> Log | None:
    """The one that its answers name, if that still lies beside it. It may have grown since."""
    origin = next(iter(origins_of(log.history.queries)), None)
    if origin is None or log.path is None or not (path := log.path.parent / Path(origin.log).name).is_file():
        return None
    with suppress(InputError):
        return Log.read(path).as_of(origin.digest)
    return None


def misfits(log: Log, earlier: Log | None) -> Iterator[str]:
    """The carried answers that their own trace, or the earlier log, does not bear out."""
    history = log.history
    carried = [query for query in history.queries if query.answer.origin]
    traces = log.traces([query.id for query in carried])
    for query, origin, trace in zip(carried, origins_of(carried), traces, strict=True):
        if origin.judged:
            again = judge(history, {**history.named(query), **query.answer.values}, origin, trace)
            if again is None or again.label != query.label or not _same(again.robustness, query.robustness):
                yield f"the label of query {query.id} is not what the requirement gives on its trace"
        if earlier is not None and origin.digest == earlier.digest and not _came_from(log, query, origin, earlier):
            yield f"query {query.id} does not agree with its origin, query {origin.query} of {origin.log}"


def _came_from(log: Log, query: Query, origin: Origin, earlier: Log) -> bool:
    before, now = earlier.history, log.history
    if origin.query >= len(before.queries):
        return False
    source = before.queries[origin.query]
    if not now.named(query).items() <= before.named(source).items():
        return False
    if not origin.judged:
        if source.status in FAILED:
            return query.status == source.status
        return query.label == source.label and same_question(before.session, now.sessions[0])
    ours, theirs = log.trace(query.id) or {}, earlier.trace(source.id) or {}
    return all(
        name in theirs and np.array_equal(values, theirs[name][: len(values)], equal_nan=True)
        for name, values in ours.items()
    )


def _same(derived: float | None, stored: float) -> bool:
    return derived is not None and math.isclose(derived, stored, rel_tol=1e-9, abs_tol=1e-12)
