"""The warnings that must travel with a run's figures."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import compress, pairwise
from typing import Literal

import numpy as np

from verifier.assurance.binomial import exceeds
from verifier.findings.doubts import model_warnings
from verifier.findings.findings import Findings
from verifier.log.history import History
from verifier.log.provenance import differences
from verifier.log.query import FAILED, LEARNING, labels_of
from verifier.wording import counted, listed_ids, percent

_SURE = math.log(99)
_RIM = 0.1
"""The layer inside the boundary where hundreds of samples will find some surprise, as a share of the smaller side."""
_MOSTLY_IDLE, _NOTICEABLE_SECONDS = 0.6, 2


@dataclass(frozen=True)
class Notice:
    kind: str
    text: str
    severity: Literal["note", "strong", "urgent"] = "note"
    """What is strong weakens the verdict, and stands beside it. What is urgent also raises a Python warning."""


def notices(found: Findings) -> Iterator[Notice]:
    history = found.history
    yield from (Notice("set-up", warning) for session in history.sessions for warning in session.warnings)
    if history.result is None:
        yield Notice(
            "unfinished", "The run is not finished. This is the map so far, and nothing vouches for it.", "urgent"
        )
    yield from (Notice("few-labels", text, "urgent") for text in _few_labels(history))
    if not history.plan.level:
        yield from (Notice("contradiction", text, "strong") for text in _contradictions(found))
    yield from (Notice("departure", text, "strong") for text in _departures(history))
    yield from (Notice("level-exceeded", text, "urgent") for text in _level_exceeded(found))
    if history.noisy and history.plan.level and any(query.status in FAILED for query in history.learning):
        text = f"A run that fails has no margin, so its chance is learned slowly. {history.plan.labels_needed()}"
        yield Notice("random-failures", text, "strong")
    yield from (Notice("unanswered", text, "urgent") for text in _unanswered(found))
    for kind, texts in {
        "carried": _crowded(history),
        "revision": _switches(history),
        "idle-workers": _idle_workers(history),
        "model-warnings": filter(None, [model_warnings(history)]),
    }.items():
        yield from (Notice(kind, text) for text in texts)
    if history.lyapunov and (problem := history.lyapunov.problem):
        yield Notice("lyapunov", f"No Lyapunov function could be fitted, so the run went on without: {problem}")
    chance = min(1, history.chance_spent)
    if found.guarantee and (attempts := len(history.attempts)) > 1 and chance > 1 - found.guarantee.confidence:
        yield Notice(
            "attempts",
            f"This log holds {attempts} attempts at a guarantee. If you would have stopped at the first that held,"
            f" the confidence over all of them is only {1 - chance:.4g}.",
            "strong",
        )


def _few_labels(history: History) -> Iterator[str]:
    labels = labels_of(history.learning)
    count = int(np.count_nonzero(labels))
    if not count:
        yield "There is no label yet, so nothing is called safe."
    elif history.plan.level and np.isfinite([query.robustness for query in history.learning]).any():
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
    if history.result and not history.room and not history.on_target and count < history.plan.sampling.budget:
        yield f"Only {count} of {len(labels)} learning queries gave a label, short of the budget."


def _level_exceeded(found: Findings) -> Iterator[str]:
    """Under chance, the map is refuted by runs on its safe side that fail more often than any safe point may."""
    history, level = found.history, found.history.plan.level
    drawn = [query for query in history.queries if history.noisy or query.phase not in LEARNING] if level else []
    runs = [each for each, score in zip(drawn, found.frozen.score(history.theta(drawn)), strict=True) if score > 0]
    violations = sum(query.not_safe for query in runs)
    if level and exceeds(violations, len(runs), level, 0.99):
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
    if any(origin.judged for origin in history.origins) and history.learning[-1].batch == 0:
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
            " simulation. With overlap = true in [sampling], the next queries are chosen while slow ones still run."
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
    samples = [*history.validation_samples, *history.guarantee_samples]
    if moved := [query.id for query in samples if query.moved]:
        yield (
            f"Samples that were tested elsewhere than asked ({listed_ids(moved)}) count as errors in validation, and as"
            " violations in the guarantee. Test them as asked, and correct their answers."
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


def _contradictions(found: Findings) -> Iterator[str]:
    """Near the boundary a violation on the safe side is no surprise. Far inside, it is a sign of a missed region."""
    history, frozen = found.history, found.frozen
    doubtful = [query for query in history.queries if query.not_safe]
    decisions = frozen.model.decision(history.unit(doubtful))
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
                f"The model was sure of safety at {counted(len(ids), 'point')} {what} ({listed_ids(ids)}). Only a small"
                " hole round such a point is called unsafe, and more of its surroundings may be."
            )
