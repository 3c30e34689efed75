"""What goal = "counterexample" came to: a violation, or else the closest call."""

import math
import shlex
from typing import Any

from oracle_adapters.core.parameter import spelled
from verifier.log.history import History, Query


def counterexample(history: History) -> dict[str, Any] | None:
    """The first violation. A failed simulation that counts as unsafe stands in only where there is no other."""
    unsafe = [query for query in history.queries if query.label < 0]
    if not history.plan.sampling.seeks_counterexample or not unsafe:
        return None
    query = min(unsafe, key=lambda query: query.status != "ok")
    failure = None if query.status == "ok" else query.message.partition("\n")[0][:300]
    return _described(history, query) | {"violated": query.violated, "failure": failure}


def closest_call(history: History) -> dict[str, Any] | None:
    """The query of least robustness, if none was a violation."""
    if not history.plan.sampling.seeks_counterexample or any(query.label < 0 for query in history.queries):
        return None
    measured = [query for query in history.queries if query.label > 0 and math.isfinite(query.robustness)]
    return _described(history, min(measured, key=lambda query: query.robustness)) if measured else None


def check_command(history: History, query: Query, study: str) -> str:
    """The command that puts this query to the study's oracle again."""
    assignments = [f"{name}={spelled(value)}" for name, value in history.space.values(query.theta).items()]
    return shlex.join(["safeset", "check", study, *(word for each in assignments for word in ("--at", each))])


def _described(history: History, query: Query) -> dict[str, Any]:
    study = history.session.study_file
    by_people = "question" in history.session.oracle.settings
    return {
        "id": query.id,
        "theta": history.space.named(query.theta),
        "robustness": query.robustness if math.isfinite(query.robustness) else None,
        "command": check_command(history, query, study) if study and not by_people else None,
    }
