"""The notes that travel with a run's figures. None of them is evidence against a label, so none blocks a claim."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import compress, pairwise

import numpy as np

from oracle_adapters.core.diagnostics import WARNING, Diagnostic
from verifier.claims.exact_tests import exceeds
from verifier.findings.doubts import failures_by_cause, model_warnings, of_single_queries
from verifier.findings.findings import Findings
from verifier.log.history import History
from verifier.log.learning import Learning
from verifier.log.provenance import differences
from verifier.log.query import FAILED, LEARNING, labels_of, origins_of
from verifier.wording import counted, first_line, listed_ids, percent

_SURE = math.log(99)
_RIM = 0.1
"""The layer inside the boundary where hundreds of samples will find some surprise, as a share of the smaller side."""
_MOSTLY_IDLE, _NOTICEABLE_SECONDS = 0.6, 2


def notes_on(found: Findings) -> list[Diagnostic]:
    history = found.history
    texts: dict[str, Iterable[str]] = {
        "failures": _failures(found),
        "no-verdict": _without_verdict(found),
        "unfinished": _unfinished(history),
        "few-labels": _few_labels(history),
        "contradiction": [*_contradictions(found), *_contradicted_imports(history)],
        "departure": _departures(history),
        "level-exceeded": _level_exceeded(found),
        "random-failures": _random_failures(history),
        "unanswered": _unanswered(found),
        "carried": _crowded(history),
        "revision": _switches(history),
        "idle-workers": _idle_workers(history),
        "lyapunov": _without_lyapunov(history),
        "holes": _holes(found),
        WARNING: filter(None, [model_warnings(history)]),
    }
    logged = [*(each for session in history.sessions for each in session.diagnostics), *of_single_queries(history)]
    notes = [*logged, *(Diagnostic(kind, text) for kind, each in texts.items() for text in each)]
    doubted = {doubt.text for doubt in found.doubts}
    return [each for each in dict.fromkeys(notes) if not each.is_doubt and each.text not in doubted]


def _failures(found: Findings) -> Iterator[str]:
    if found.failures:
        late = f", {timeouts} by timeout" if (timeouts := found.statuses["timeout"]) else ""
        cause = first_line(failures_by_cause(found.history)[0][0].message).rstrip(".")
        yield (
            f"{counted(found.failures, 'simulation')} failed{late}, of {len(found.history.answered)}. A failure never"
            " counts as safe, so the figures describe where the model breaks as well as where the requirement does."
            f" The commonest cause: {cause}."
        )


def _without_verdict(found: Findings) -> Iterator[str]:
    if skipped := found.statuses["skipped"]:
        yield f"{counted(skipped, 'case')} got “can't tell”. Such a case never counts as safe."


def _unfinished(history: History) -> Iterator[str]:
    if history.result is None:
        yield "The run is not finished. This is the map so far, and nothing vouches for it."


def _random_failures(history: History) -> Iterator[str]:
    criterion = history.criterion
    if criterion.noisy and criterion.level and any(query.status in FAILED for query in history.learning):
        text = "Some simulations failed. They give no margin, so it takes many queries to learn how often that happens."
        yield f"{text} From labels alone, {history.plan.labels_needed()}"


def _without_lyapunov(history: History) -> Iterator[str]:
    if history.lyapunov and (problem := history.lyapunov.problem):
        yield f"No Lyapunov function could be fitted, so the run went on without: {problem}"


def _holes(found: Findings) -> Iterator[str]:
    if carved := found.carved:
        size = "under 0.001%" if carved.share < 1e-5 else f"at most {percent(carved.share)}"
        yield (
            f"The fitted boundary alone would include {counted(carved.points, 'point')} not found safe. A small hole"
            f" round each is neither called safe nor certified. The holes take {size} of {found.whole}."
        )


def _few_labels(history: History) -> Iterator[str]:
    labels = labels_of(history.learning)
    count = int(np.count_nonzero(labels))
    if not count:
        yield "There is no label yet, so nothing is called safe."
    elif Learning(history).exhausted:
        pass  # no point is left between the labels
    elif history.criterion.level and np.isfinite([query.robustness for query in history.learning]).any():
        pass  # margins show a level that no run has crossed
    elif not (labels < 0).any():
        moved = len({query.robustness for query in history.learning if np.isfinite(query.robustness)}) > 1
        advice = "" if moved else " Check that the parameters reach the model and that the requirement can fail."
        yield (
            f"Only one class was seen: all {count} labels are safe, so no boundary was found. An unsafe region may"
            f" still lie between them.{advice}"
        )
    elif not (labels > 0).any():
        yield (
            f"Only one class was seen: all {count} labels are unsafe, so no safe region was found. Check the"
            " requirement, narrow the box, or give a point that is known to be safe as `initial`."
        )
    learning = Learning(history)
    if history.result and not learning.room and not learning.on_target and count < history.plan.sampling.budget:
        yield (
            f"Only {count} of {len(labels)} learning queries gave a label, so the map rests on less than the budget."
            " Narrow the box to where the oracle can answer."
        )


def _level_exceeded(found: Findings) -> Iterator[str]:
    """Under chance, the map is refuted by runs on its safe side that fail more often than any safe point may."""
    if not (level := found.history.criterion.level):
        return
    theta, violated = found.evidence.fair_runs
    runs = violated[found.frozen.score(theta) > 0]
    if exceeds(violations := int(runs.sum()), len(runs), level, 0.01):
        yield (
            f"{violations} of {len(runs)} runs in the region predicted safe were violations, which is more than the"
            f" level of {percent(level)} explains. Part of that region is not safe. Raise the budget."
        )


def _unanswered(found: Findings) -> Iterator[str]:
    """The model learns nothing from a skipped failure, and may call all its surroundings safe."""
    failed = [query for query in found.history.learning if query.status in FAILED and not query.label]
    if ids := [query.id for query in compress(failed, found.frozen.decision(found.history.theta(failed)) > 0)]:
        yield (
            f"The region predicted safe surrounds {counted(len(ids), 'point')} where the simulation failed"
            f' ({listed_ids(ids)}). With on_failure = "skip" the map guesses there from the neighbours, and the safe'
            ' share includes that guess. With "unsafe" it would leave such places out.'
        )


def _crowded(history: History) -> Iterator[str]:
    if any(origin.judged for origin in origins_of(history.queries)) and history.learning[-1].batch == 0:
        yield (
            "The earlier log's queries fill the budget, and they crowd the boundary of the earlier requirement. Resume"
            " with a larger budget to have some placed on the new boundary."
        )


def _idle_workers(history: History) -> Iterator[str]:
    """Within a round, a worker was busy until its last answer."""
    rounds: dict[tuple[int, float], dict[str, float]] = defaultdict(dict)
    for query in history.learning:
        if query.phase == "active" and query.status != "pending" and query.asked_at > history.session.time:
            last = rounds[query.batch, query.asked_at]
            last[query.by] = max(last.get(query.by, 0), query.answered_at - query.asked_at)
    workers = max(map(len, rounds.values()), default=0)
    seconds = sum(max(last.values()) for last in rounds.values())
    if history.plan.sampling.overlap or history.session.by_people or seconds < _NOTICEABLE_SECONDS:
        return
    if (busy := sum(sum(last.values()) for last in rounds.values()) / (workers * seconds)) < _MOSTLY_IDLE:
        yield (
            f"The {workers} workers were idle for {1 - busy:.0%} of the learning, as each batch waited for its slowest"
            " simulation. With overlap switched on, the next queries are chosen while slow ones still run."
        )


def _switches(history: History) -> Iterator[str]:
    for before, after in pairwise(history.sessions):
        # A release may offer further algorithms, which is no switch.
        offered = {name for name in after.algorithms if name not in before.algorithms and not name.startswith("user:")}
        used = {name: revision for name, revision in after.algorithms.items() if name not in offered}
        if change := "; ".join(differences(before.algorithms, used)):
            yield f"The run was resumed with other revisions of its algorithms, and so chose other points: {change}."


def _departures(history: History) -> Iterator[str]:
    """What people did other than answer the queries as they came."""
    if moved := [query.id for query in history.queries if query.moved and query.phase not in LEARNING]:
        yield (
            f"Samples that were tested elsewhere than asked ({listed_ids(moved)}) count as errors in validation, and as"
            " violations in a claim. Test them as asked, and correct their answers."
        )
    if unlearned := [query.id for query in history.unlearned]:
        yield (
            f"Tests of your own that came after learning had ended ({listed_ids(unlearned)}) are logged, but the map"
            " has not learned from them. It will if you resume with a larger budget."
        )
    if history.late_corrections:
        yield (
            f"Answers were corrected after learning had ended ({listed_ids(sorted(history.late_corrections))}). The"
            " figures use the corrections, and hold only if these were not chosen to improve them."
        )


def _contradicted_imports(history: History) -> Iterator[str]:
    """Only a few rows of a table are simulated again at the start. A later query may meet another."""
    given = {(*each.theta, *each.uncertain): each for each in history.answered if each.given and each.status == "ok"}
    met = ((given.get((*query.theta, *query.uncertain)), query) for query in history.queries if not query.given)
    ids = [old.id for old, now in met if old and not old.volunteered and now.status == "ok" and now.label != old.label]
    if ids and history.criterion.repeatable:
        yield (
            f"The model contradicts {counted(len(ids), 'imported label')} ({listed_ids(ids)}), so others may be stale"
            " too, and the map rests on them. Start a new log, with their source as `previous` in place of `initial`."
        )


def _contradictions(found: Findings) -> Iterator[str]:
    """Near the boundary a violation on the safe side is no surprise. Far inside, it is a sign of a missed region."""
    history, frozen = found.history, found.frozen
    doubtful = [query for query in history.queries if query.not_safe and not history.criterion.stochastic]
    decisions = frozen.model.decision(found.space.to_unit(history.theta(doubtful)))
    if (deep := found.calibration.log_odds(decisions) > _SURE).any():
        scores = frozen.survey[1]
        inside = np.sort(scores[scores > 0])
        rim = inside[: int(_RIM * min(len(inside), len(scores) - len(inside)))].max(initial=0)
        deep &= decisions > frozen.threshold + rim
    for kinds, what in (
        (["ok"], "found unsafe"),
        (FAILED if history.plan.on_failure == "unsafe" else (), "whose simulation failed"),
        (["skipped"], "with no verdict"),
    ):
        if ids := [query.id for query in compress(doubtful, deep) if query.status in kinds]:
            yield (
                f"The map was sure of safety at {counted(len(ids), 'point')} {what} ({listed_ids(ids)}). Only a small"
                " hole round such a point is called unsafe, and more of its surroundings may be. A larger budget would"
                " look there."
            )
