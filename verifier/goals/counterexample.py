"""goal = "counterexample": one violation, as soon as can be. Failing that, the closest call."""

import math
from typing import Any

import numpy as np

from oracle_adapters.core.diagnostics import Diagnostic
from oracle_adapters.core.parameter import in_words
from verifier.findings.findings import Findings
from verifier.goal import Block, Goal, Points, Presentation
from verifier.learning.designs import initial_for_search, search_design
from verifier.log.history import History
from verifier.log.query import Query
from verifier.log.reader import Log
from verifier.report.cases import inputs_of, repeat_command
from verifier.space import Space
from verifier.wording import counted, first_line


class Counterexample(Goal):
    keys = "counterexample", "closest_call"
    about_single_runs, has_causes = True, False
    purposes = "up to {} to look for a violation", Goal.purposes[1]
    map_caveat = (
        "The queries went to finding one violation. The map shows where they fell, and is no evidence of safety."
    )

    def first_count(self, space: Space, budget: int) -> int:
        return initial_for_search(space, budget)

    def first_design(self, log: Log, count: int, rng: np.random.Generator) -> Points:
        return Points(search_design(log.history.plan.sampling.design, log.history.space, count, rng), ["design"])

    def is_reached(self, history: History) -> bool:
        return any(query.label < 0 for query in history.learning)

    def notes(self, history: History) -> list[Diagnostic]:
        if not self.is_reached(history):
            return []
        rough = (
            "The run stopped at the first violation, so its map is rough: the region predicted safe may hold others."
        )
        untested = 'No guarantee was attempted, as a violation was found. To certify a region, run with goal = "map".'
        return [Diagnostic("stopped", text) for text in ([rough, untested] if history.plan.guarantee else [rough])]

    def failure(self, found: Findings) -> str:
        return _violation(found.history, unsafe[0]) if (unsafe := _unsafe(found.history)) else ""

    def present(self, found: Findings) -> Presentation:
        history = found.history
        unsafe = _unsafe(history)
        measured = [query for query in history.queries if math.isfinite(query.robustness)]
        case = unsafe[0] if unsafe else min(measured, key=lambda query: query.robustness, default=None)
        tests = counted(found.statuses["ok"], "test")
        statements = {"Violation": f"None was found in {tests}. That proves nothing: there may still be one."}
        verdict = "NO VIOLATION was found, which is no proof that there is none."
        if found.learning.exhausted and not found.imported:
            statements["Violation"] = f"None was found in {tests}, which covered every point that may be asked."
        if case is None:
            return Presentation(verdict, statements)
        figures = _described(history, case)
        if unsafe:
            figures |= {"violated": case.violated, "failure": None if case.status == "ok" else first_line(case.message)}
            statements["Violation"] = _violation(history, case)
            verdict = f"VIOLATED: query {case.id} is a counterexample."
            if case.status != "ok":
                verdict = f"NOT SHOWN SAFE: the simulation of query {case.id} failed."
        else:
            statements["Closest"] = f"The closest call was query {case.id}, {_at(history, case)}."
        return Presentation(
            verdict,
            statements | ({"Repeat": figures["command"]} if figures["command"] else {}),
            {"counterexample" if unsafe else "closest_call": figures},
            blocks=lambda: [Block("The counterexample" if unsafe else "The closest call", case=case, before_map=True)],
            focus=case.theta,
            focus_name="counterexample" if unsafe else "closest call",
            inputs=inputs_of(found, case) if unsafe else None,
        )


def _unsafe(history: History) -> list[Query]:
    """An imported violation, or a failed simulation that counts as unsafe, stands in only where there is no other."""
    return sorted(
        (each for each in history.queries if each.label < 0), key=lambda each: (each.status != "ok", each.given)
    )


def _violation(history: History, query: Query) -> str:
    if query.status != "ok":
        return (
            f"Query {query.id} failed {_at(history, query)}, and a failure counts as unsafe. To search on past"
            ' failures, set on_failure = "skip".'
        )
    named = [name for name in query.violated if name != "requirement"]
    return f"Query {query.id} violates {', '.join(named) or 'the requirement'}, {_at(history, query)}."


def _at(history: History, query: Query) -> str:
    margin = f", with a robustness of {query.robustness:.4g}" if math.isfinite(query.robustness) else ""
    return f"at {in_words(history.named(query))}{margin}"


def _described(history: History, query: Query) -> dict[str, Any]:
    return {
        "id": query.id,
        "theta": history.named(query),
        "robustness": query.robustness if math.isfinite(query.robustness) else None,
        "command": repeat_command(history, query, from_here=True),
    }
