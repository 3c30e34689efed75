"""Takes from a related model's run or table what may guide this one, and what the report sets beside it."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from oracle_adapters.core.diagnostics import Diagnostic
from oracle_adapters.core.errors import InputError
from verifier.assurance import census
from verifier.assurance.safe_map import SafeMap
from verifier.assurance.safe_set import SafeSet, model_data
from verifier.findings.change import regressions
from verifier.findings.findings import Findings
from verifier.learning import DataSet
from verifier.learning.auto import Auto
from verifier.learning.transfer import Transfer
from verifier.log.chain import Arrays, Entry, under
from verifier.log.learning import Learning
from verifier.log.query import FAILED, Query
from verifier.log.reader import Log
from verifier.log.records import Previous, PreviousTrace
from verifier.run.old_results import OldResults
from verifier.run.task import Task
from verifier.space.observed import arrays_of

_MOST_GUIDES = 1500
_TRACES = 3


def guide_from_log(found: Findings, task: Task) -> Entry:
    """The record that lets a related model's log guide this run. `found` are the findings of that log."""
    old, log, space = found.space, found.log, task.space
    if odd := sorted(old.by_name.keys() ^ space.by_name.keys()):
        raise InputError(
            f'{log.path} cannot guide this run, as only one of the two has the parameter "{odd[0]}". Their maps cannot'
            " be compared. If it no longer varies, keep it with a fixed value. Otherwise leave out `previous`."
        )
    data = _knowledge(log)
    theta = space.adopt([*map(old.named, data.theta)], old)
    if not len(rows := np.flatnonzero(space.contains(theta))[:_MOST_GUIDES]):
        raise InputError(f"{log.path} holds no labelled point of this box, and so cannot guide this run.")
    history, session = log.history, log.history.session
    samples = [query for query in found.evidence.random_samples if query.is_answered]
    chosen = [query for query in history.learning if query.status == "ok" and not query.given][:_MOST_GUIDES]
    record = Previous(
        **old.definition,
        tails=session.tails,
        requirement=session.requirement,
        safe_set=found.safe_set.to_data(),
        guarantee=(signed.limit, history.plan.confidence) if (signed := found.verdict.certified) else None,
        oracle=session.oracle,
        **history.uncertain.definition,
        doubts=tuple(Diagnostic(each.kind, f"In the last version: {each.text}") for each in found.doubts),
        samples=len(samples),
        limits={name: model_data(found.by_requirement.maps[at].model) for at, name in enumerate(found.requirements)},
        start_values=history.sessions[0].start_values,
    )
    runs = np.reshape([*map(_run, [*samples, *chosen])], (-1, history.joint.dimension + 2))
    return _entry(
        record, replace(data, theta=theta).take(rows), task, {"runs": runs, **arrays_of(history.joint.tables)}
    )


def guide_from_table(table: OldResults, task: Task) -> Entry:
    """The record that lets a table guide this run. The table's map is the default model, fitted to its rows."""
    space, data = task.space, table.data
    if not len(data):
        raise InputError(
            f"{table.name} holds no result, and so cannot guide this run. It needs the values that the requirement"
            ' reads, or a column "robustness" or "label".'
        )
    data = replace(data, theta=data.theta[:, : space.dimension])
    data = data.take(np.unique(np.linspace(0, len(data) - 1, _MOST_GUIDES).astype(np.intp)))
    if task.criterion.stochastic:
        data = DataSet(data.theta, data.labels, np.full(len(data), np.nan))
    mapped = SafeMap(space, Auto(space).fit(data, None), 0.0, data.theta[:0])
    record = Previous(
        **space.definition,
        **task.uncertain.definition,
        tails=task.goal.tails,
        requirement=table.requirement,
        safe_set=SafeSet(mapped, census.CALIBRATION).to_data(),
    )
    return _entry(record, data, task, arrays_of(task.joint.tables))


def _entry(record: Previous, data: DataSet, task: Task, further: Arrays) -> Entry:
    values = {name: column for name, column in data.values.items() if name in task.read_by_cost}
    arrays = {name: getattr(data, name) for name in ("theta", "labels", "robustness", "parts")}
    if values:
        arrays["values"] = np.array([*values.values()])
    return Entry(record.model_copy(update={"values": tuple(values)}), under("previous", {**arrays, **further}))


def _run(query: Query) -> list[float]:
    """A query's point, label and robustness. The label is -2 for a failure, and 0 if it was tested elsewhere."""
    label = -2 if query.status in FAILED else 0 if query.moved else query.label
    return [*query.asked, *query.drawn, label, query.robustness]


def _knowledge(log: Log) -> DataSet:
    """The log's labels, together with the stand-ins that it took from still earlier versions."""
    data, last = Learning(log.history).data_of(log.history.learning, with_values=True).labelled(), log.last_version()
    if log.history.criterion.stochastic:
        return DataSet(data.theta, data.labels, np.full(len(data), np.nan))  # one run's margin says little of its point
    return Transfer(log.history.space, last.data, last.score).guided(data) if last else data


def previous_traces(task: Task, log: Log) -> Iterator[Entry]:
    """The last version's traces at a few regressions, if its log is still there. Points that it simulated
    come first.
    """
    history, last, lineage = log.history, log.last_version(), log.history.sessions[0].lineage
    path = task.file(task.plan.sampling.previous or task.plan.sampling.initial)
    if last is None or lineage is None or path is None or history.previous_traces:
        return
    with suppress(InputError):
        if (earlier := Log.read(path).as_of(lineage.digest)) is None:
            return
        safe = [query for query in earlier.history.queries if query.label > 0 and query.id in earlier.history.traces]
        theta = history.space.adopt([*map(earlier.history.named, safe)], earlier.history.joint)
        if not len(inside := np.flatnonzero(history.space.contains(theta))):
            return
        unit, nearest = history.space.to_unit(theta[inside]), []
        for query in (each for each in regressions(history, last) if each.id in history.traces):
            gaps = np.linalg.norm(unit - history.space.to_unit(history.theta([query])), axis=1)
            nearest.append((bool(gaps.min()), query.id, safe[inside[gaps.argmin()]]))
        for _, query_id, old in sorted(nearest, key=lambda each: each[0])[:_TRACES]:
            trace = earlier.trace(old.id) or {}
            record = PreviousTrace(id=query_id, theta=earlier.history.named(old), signals=tuple(trace))
            yield Entry(record, {f"previous/traces/{query_id}": np.stack(list(trace.values()))})
