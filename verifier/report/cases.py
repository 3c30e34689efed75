"""Single queries that a reader should see: counterexamples, failures, and people's labels worth a second look."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path, PureWindowsPath

import numpy as np
from markupsafe import Markup
from scipy.spatial import KDTree

from oracle_adapters.core.errors import InputError, SimulationError
from oracle_adapters.core.parameter import spelled
from oracle_adapters.core.requirements import Requirement
from oracle_adapters.core.requirements.witness import Witness
from oracle_adapters.core.trace import Trace
from oracle_adapters.support.graphics import Breach, line_chart
from oracle_adapters.support.inputs.sampled import logged_inputs
from verifier.findings.doubts import failures_by_cause
from verifier.findings.findings import Findings
from verifier.learning import DataSet
from verifier.learning.auto import Auto
from verifier.log.history import History
from verifier.log.query import Query, labels_of
from verifier.report.summary import PHASES
from verifier.wording import command_for_any_shell, percent

_EACH = 2
_SIGNALS = 4
_NEIGHBOURS = 7
_SURPRISE = 1.0
"""In standard deviations."""


@dataclass(frozen=True)
class Case:
    query: Query
    place: str
    command: str | None
    violated: list[str]
    charts: list[Markup]
    breaches: list[str]
    likelihood: str


def place_of(history: History, query: Query) -> str:
    drawn, named = history.uncertain.space, history.named(query)
    uncertain = [drawn.in_words(query.uncertain[: drawn.dimension])] if drawn else []
    seeds = [f"{name} = {named[name]}" for name in history.uncertain.seeds]
    return ", ".join([history.space.in_words(query.theta), *uncertain, *seeds])


def departure(history: History, query: Query) -> str:
    """A remark on a test that was not made as asked."""
    if query.volunteered:
        return " (the labeller's own test)"
    return f" (asked: {history.space.in_words(query.asked)})" if query.moved else ""


def counterexamples(found: Findings) -> dict[str, list[Case]]:
    """A few under each heading. Among near equals, one whose trace was kept goes first."""
    history = found.history
    unsafe = [query for query in history.queries if query.status == "ok" and query.label < 0]
    decisions = found.map.decision(history.theta(unsafe))
    score = {query.id: value for query, value in zip(unsafe, decisions.tolist(), strict=True)}
    worst = sorted(unsafe, key=lambda query: (np.nan_to_num(query.robustness, nan=math.inf), score[query.id]))
    nearest = sorted(unsafe, key=lambda query: -score[query.id])
    rarity = dict(zip(unsafe, rarities(history, unsafe), strict=True))
    groups = {
        "The likeliest": sorted((each for each in unsafe if rarity[each]), key=lambda query: -rarity[query]),
        "Found inside the region predicted safe": [query for query in nearest if score[query.id] > 0],
        "The worst": worst,
        "Nearest the safe region": sorted(
            [query for query in nearest if score[query.id] <= 0][: 5 * _EACH],
            key=lambda query: query.id not in history.traces,
        ),
    }
    shown: set[int] = set()
    cases = {}
    for heading, queries in groups.items():
        if chosen := [query for query in queries if query.id not in shown][:_EACH]:
            shown.update(query.id for query in chosen)
            cases[heading] = [case_of(found, query) for query in chosen]
    return cases


def rarities(history: History, queries: Sequence[Query]) -> list[float]:
    """For each, the share of all conditions that are at least as unusual. It is 0 where all are equally likely."""
    if not queries or not any(each.distribution or each.table for each in history.joint):
        return [0.0] * len(queries)
    theta = np.hstack([history.theta(queries), history.uncertain_values(queries)])
    return list(history.joint.measure.rarity(theta).tolist())


def repeat_command(history: History, query: Query, *, from_here: bool = False) -> str | None:
    """The command that puts this query to the oracle again, in the study's folder.

    It names no folder of this machine. `from_here` gives the way to a study below the working folder, and no command
    for a run that had no study.
    """
    file = history.session.study_file
    if history.session.by_people or (from_here and not file):
        return None
    study = PureWindowsPath(file or "STUDY").name  # it splits at either kind of slash
    if from_here and file and Path(file).is_relative_to(Path.cwd()):
        study = Path(file).relative_to(Path.cwd()).as_posix()
    free = {name: value for name, value in history.named(query).items() if name not in history.space.fixed}
    assignments = [f"{name}={spelled(value)}" for name, value in free.items()]
    return command_for_any_shell(
        ["safeset", "check", study, *(word for each in assignments for word in ("--at", each))]
    )


def regressions(found: Findings) -> list[Case]:
    """A few, each with the last version's trace before its own, where the log has both."""
    history, traced = found.history, found.history.previous_traces
    queries = sorted(found.change.regressions if found.change else (), key=lambda each: each.id not in traced)
    cases = [case_of(found, query) for query in queries[:_EACH]]
    for at, case in enumerate(cases):
        if record := traced.get(case.query.id):
            old = dict(zip(record.signals, found.log.arrays(record)[str(record.id)], strict=True))
            same = record.theta.items() <= history.named(case.query).items()
            before = _charts(history, case.query, old, f", last version{'' if same else ' (nearest query)'}")
            now = _charts(history, case.query, found.log.trace(record.id) or {}, ", now")
            cases[at] = replace(case, charts=[chart for pair in zip(before, now, strict=False) for chart in pair])
    return cases


def blamed(found: Findings) -> list[Case]:
    """The runs at which a claim about single points has failed."""
    checks = (check for check in found.verdict.checks.values() if check.name in ("safe_points", "design"))
    rows = [row for check in checks for row in check.blamed if row >= 0]
    by_point = {tuple(query.theta): query for query in (found.history.queries[row] for row in reversed(rows))}
    return [case_of(found, query) for query in [*by_point.values()][::-1][:8]]


def failures(found: Findings) -> list[tuple[int, Case]]:
    """The commonest causes, each with its count and its first query."""
    return [(len(group), case_of(found, group[0])) for group in failures_by_cause(found.history)[:8]]


def spending(history: History) -> dict[str, Counter[str]]:
    """Where the queries went: how each phase's came out."""
    purposes = {"initial": "To start from", "active": "Chosen to learn from"}
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    for query in history.answered:
        verdict = {"ok": "Safe" if query.label > 0 else "Unsafe", "skipped": "No verdict"}.get(query.status, "Failed")
        counts[purposes.get(query.phase) or f"For {PHASES[query.phase]}"].update([verdict, "Queries"])
    return {**counts, "All": sum(counts.values(), Counter())}


def labellers(history: History) -> dict[str, Counter[int]]:
    """How often each person gave each label."""
    counts: dict[str, Counter[int]] = defaultdict(Counter)
    for query in history.answered:
        counts[query.by][query.label] += 1
    return counts


def contradictions(history: History) -> list[tuple[Query, int, int]]:
    """The labels that most of their nearest neighbours disagree with: the query, how many do, and of how many.

    Beside the boundary that is common, so the label must also be a surprise to a model of all the others.
    """
    labelled = [query for query in history.queries if query.status == "ok"]
    count = min(_NEIGHBOURS, len(labelled) - 1)
    if count < 3:
        return []
    unit, labels = history.space.to_unit(history.theta(labelled)), labels_of(labelled)
    nearest = KDTree(unit).query(unit, count + 1)[1]
    against = (labels[nearest] != labels[:, None]).sum(axis=1)
    alone = DataSet(history.theta(labelled), labels, np.full(len(labels), np.nan))
    if (warm := Auto(history.space).fit(alone, None).state.warm) and warm.loo_scores is not None:
        against[warm.loo_scores > -_SURPRISE] = 0
    rows = np.argsort(-against, kind="stable")[:10]
    return [(labelled[row], int(against[row]), count) for row in rows if against[row] > 0.7 * count]


def case_of(found: Findings, query: Query) -> Case:
    history, session, trace = found.history, found.history.session, found.log.trace(query.id) or {}
    charts, source = _charts(history, query, trace), session.requirement
    if inputs := inputs_of(found, query):
        charts += [line_chart(inputs["time"], inputs[name], f"{name} (input)") for name in [*inputs][1 : 1 + _SIGNALS]]
    failed = [text if isinstance(source, str) else f"{name}: {text}" for name, text in _failed(history, query).items()]
    breaches = [each.in_words(_axis(history)) for each in _witnesses(history, query, trace)]
    command = repeat_command(history, query)
    (rarity,) = rarities(history, [query])
    likelihood = f"Conditions as unusual as these, or more so, have a probability of {percent(rarity)}." * bool(rarity)
    return Case(query, place_of(history, query), command, failed or query.violated, charts, breaches, likelihood)


def _axis(history: History) -> str:
    return history.requirement.axis.name if history.requirement else "time"


def _failed(history: History, query: Query) -> dict[str, str]:
    source = history.session.requirement or {}
    formulas = {"requirement": source} if isinstance(source, str) else source
    return {name: formulas[name] for name in query.violated if name in formulas}


def _charts(history: History, query: Query, trace: Trace, remark: str = "") -> list[Markup]:
    """The terms that broke the query's requirements, against their limits; or else the signals themselves."""
    axis, failed = _axis(history), _failed(history, query)
    witnesses = _witnesses(history, query, trace)
    plotted = [each for each in witnesses if each.moment is not None]
    charts = [
        line_chart(trace["time"], each.values, each.term + remark, axis, Breach(each.limits, each.sample, each.window))
        for each in plotted
    ]
    for mark in (mark for each in witnesses for mark in each.marks):
        breach = Breach(np.full(len(mark.values), mark.level), mark.sample, mark.window)
        charts.append(line_chart(trace["time"][-len(mark.values) :], mark.values, mark.title + remark, axis, breach))
    read = [name for name in (Requirement(failed).names if failed else ()) if name in trace]
    signals = [name for name in read or trace if name not in ("time", axis, *(each.term for each in plotted))]
    signals = signals[: len(charts) % 2 if charts else _SIGNALS]  # the charts stand two in a row
    return charts + [line_chart(trace["time"], trace[name], name + remark, axis) for name in signals]


def inputs_of(found: Findings, query: Query) -> Trace | None:
    """The signals that drove a query, if the study has inputs and their length is known."""
    with suppress(InputError):
        end = query.answer.span[1] if query.answer.span else math.inf
        return logged_inputs(found.history.session.oracle.settings, found.history.named(query), end)
    return None


def _witnesses(history: History, query: Query, trace: Trace) -> list[Witness]:
    """There is none if the log has not kept the results, or the simulator has judged signals that it did not send."""
    found, results = [], {**query.answer.values, **trace}
    for name in [*_failed(history, query)][:_SIGNALS]:
        with suppress(InputError, SimulationError):
            if history.requirement and results:
                found.append(history.requirement.witness(results, history.named(query), name))
    return [each for each in found if each]
